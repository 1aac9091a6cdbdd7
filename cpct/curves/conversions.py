"""Conversions to g that need the state of the fluid: its dimension and its density."""

from dataclasses import replace

from cpct.curves import relatives, sense
from cpct.curves.state import Given, Stated, with_density
from cpct.errors import InputError
from cpct.model.curve import Curve


def from_reduced(curve: Curve, file: Stated, system: Given, is_stated: bool) -> Curve:
    if (system.dimension or file.dimension or 3) != 3:
        raise InputError(
            f"{curve.name} holds the reduced G(r) = 4πρr(g − 1), which is 3D. Check system.dimension."
        )
    curve = with_density(replace(curve, dimension=3), file.density, file, system)
    return relatives.g_from_reduced(curve, curve.density, is_stated)


def from_structure_factor(factor: Curve, file: Stated, system: Given) -> Curve:
    from cpct.curves.scattering import g_from_structure_factor

    dimension = system.dimension or file.dimension
    if dimension is None:
        dimension = 3
        factor = factor.doubting(
            f"Nothing fixes the dimension of {factor.name}; 3 is assumed, as for most S(k)."
        )
    factor = with_density(replace(factor, dimension=dimension), file.density, file, system)
    if dimension == 1 or factor.density is None:
        raise InputError(
            f"{factor.name} holds the structure factor S(k). To convert it to g(r), give the density, and a dimension "
            'of 2 or 3. If the column is a g(r), set input.quantity = "g".'
        )
    g = g_from_structure_factor(factor, factor.density, dimension)
    return replace(g, dimension=dimension, density=factor.density, d=factor.d)


def normalized(curve: Curve, density_is_from_count: bool) -> Curve:
    """A density that was taken from n(r) = ρ∫g changes with g, since the counted neighbours do not."""
    scaled = sense.normalized(curve)
    if density_is_from_count and curve.density:
        return replace(
            scaled, density=float(f"{curve.density * curve.values.max() / scaled.values.max():.6g}")
        )
    return scaled
