"""What a film of wires on a substrate weighs, and how much light passes it.

    areal mass = Σ mᵢ·Vᵢ / A        transmittance = exp(−extinction·Σ aᵢ / A)

The sums are over the particles on the area A. mᵢ is a particle's mass density, and Vᵢ its volume as a round body in 3D.
Its projected area aᵢ is length × diameter for a wire, and that of a disc for a bead.
"""

import math

import numpy as np

from cpct.errors import InputError
from cpct.numerics import Array


def projected_areas(lengths: Array, thicknesses: Array) -> Array:
    """The area with which each wire shades the substrate or, where its length is 0, each bead."""
    return np.where(lengths > 0, lengths * thicknesses, math.pi / 4 * thicknesses**2)


def film_values(
    mass: float | None, shaded: float, extinction: float | None, metres: float | None
) -> dict[str, float]:
    """A film's `areal_mass` in kg/m² and its `transmittance`, as far as they can be known.

    `mass` is Σ mᵢ·Vᵢ / A, in kg/m³ times the unit of length, which has so many `metres`. `shaded` is Σ aᵢ / A.
    """
    values = {}
    if mass is not None and metres:
        values["areal_mass"] = mass * metres
    if extinction:
        values["transmittance"] = math.exp(-extinction * shaded)
    return values


def no_thickness() -> InputError:
    """Make the error for a transmittance of particles whose thickness is 0, or is not known."""
    return InputError(
        "material.extinction needs the wires' diameter. Give it as system.d for wires that lie across each other, "
        "or as potential.sigma, or remove the key.",
        key="material.extinction",
        related_keys=["system.d"],
    )
