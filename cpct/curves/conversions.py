"""Conversions to g that need the state of the fluid: its dimension and its density."""

from dataclasses import replace

from cpct.curves import relatives, sense
from cpct.curves.state import Given, Stated, with_density
from cpct.errors import InputError, Remark
from cpct.model.curve import Curve


def from_reduced(curve: Curve, file: Stated, system: Given, is_stated: bool) -> Curve:
    """Convert the reduced pair distribution G(r) = 4πρr(g − 1) to g, at the density of the config or the file.

    G is defined in 3D, so any other dimension is an InputError. `is_stated` tells that input.quantity says the curve is
    G.
    """
    if (system.dimension or file.dimension or 3) != 3:
        raise InputError(
            f"{curve.name} holds the reduced G(r) = 4πρr(g − 1), which is 3D. Check system.dimension.",
            key="system.dimension",
        )
    curve = with_density(replace(curve, dimension=3), file.density_in(3), file, system)
    return relatives.g_from_reduced(curve, curve.density, is_stated)


def from_structure_factor(structure_factor: Curve, file: Stated, system: Given) -> Curve:
    """Convert a structure factor S(k) to g(r), in the dimension and at the density of the config or the file.

    If neither gives the dimension, 3 is assumed with a warning. Raises InputError in 1D, or without a density.
    """
    from cpct.curves.scattering import g_from_structure_factor

    dimension = system.dimension or file.dimension
    if dimension is None:
        dimension = 3
        structure_factor = structure_factor.doubting(
            Remark(
                "dimension-guessed",
                f"Nothing fixes the dimension of {structure_factor.name}; 3 is assumed, as for most S(k).",
            )
        )
    structure_factor = with_density(
        replace(structure_factor, dimension=dimension), file.density_in(dimension), file, system
    )
    if dimension == 1 or structure_factor.density is None:
        raise InputError(
            f"{structure_factor.name} holds the structure factor S(k). To convert it to g(r), give the density, "
            'and a dimension of 2 or 3. If the column is a g(r), set input.quantity = "g".',
            key="system.dimension" if dimension == 1 else "system.density",
        )
    g = g_from_structure_factor(structure_factor, structure_factor.density, dimension)
    return replace(g, dimension=dimension, density=structure_factor.density, d=structure_factor.d)


def normalized(curve: Curve, density_is_from_coordination: bool) -> Curve:
    """Divide g(r) by its limit at large r, so that it tends to 1, and correct a density derived from the unscaled g.

    A density that was fitted to the coordination number n(r) = ρ∫g is multiplied by the same limit, since the counted
    neighbours do not change.
    """
    scaled = sense.normalized(curve)
    if density_is_from_coordination and curve.density:
        return replace(
            scaled, density=float(f"{curve.density * curve.values.max() / scaled.values.max():.6g}")
        )
    return scaled
