"""Worm-like fibres: chains of straight pieces whose directions a length s apart have ⟨cos θ⟩ = exp(−s/l_p).

Successive pieces make the angle θ with the weight exp(κ·cos θ). Its mean cosine is coth κ − 1/κ in 3D, and
I₁(κ)/I₀(κ) in 2D.
"""

import functools
import math

import numpy as np

from cpct.model.shapes import Shape
from cpct.numerics import Array

# With n pieces, a fibre of x persistence lengths has a threshold below the smooth one's by about (a·x + b·x²)/n². These
# are a and b by the dimension. They cover the measured shifts of fibres whose l_p is no less than their thickness.
_COARSENESS = {2: (0.15, 0.055), 3: (0.06, 0.036)}
_ALLOWED = 0.0075  # of that shift, by default; it leaves a margin to the 1% that is promised
# The values of κ between which its mean cosine is tabulated. Beyond them, κ times the length of a piece is constant
# for stiff fibres, and the directions are as good as independent for floppy ones.
_STIFFNESSES = np.geomspace(1e-6, 1e7, 4000)
_STIFF = 1e-2  # below this length/l_p, a series gives the radius of gyration, since the closed form cancels


def pieces_of(shape: Shape, dimension: int) -> int:
    """The number of pieces in a fibre of the mean length: shape.pieces, or enough for a smooth fibre's threshold."""
    assert shape.length and shape.persistence_length
    x = shape.length / shape.persistence_length
    a, b = _COARSENESS[dimension]
    return shape.pieces or math.ceil(math.sqrt((a * x + b * x**2) / _ALLOWED))


def compactness(shape: Shape) -> float:
    """The radius of gyration of a worm-like fibre of the mean length, over that of a straight one (Benoit and Doty)."""
    assert shape.length and shape.persistence_length
    x = shape.length / shape.persistence_length
    if x < _STIFF:
        return math.sqrt(1 - x / 5)
    return math.sqrt(12 / x * (1 / 3 + (-1 + 2 * (1 + math.expm1(-x) / x) / x) / x))


def stiffness_for(steps: Array, dimension: int) -> Array:
    """The κ at which successive pieces have ⟨cos θ⟩ = exp(−step), for each `step`: a piece's length over l_p."""
    known = _steps_of_stiffnesses(dimension)
    return np.exp(np.interp(np.log(steps), np.log(known[::-1]), np.log(_STIFFNESSES * known)[::-1])) / steps


@functools.cache
def _steps_of_stiffnesses(dimension: int) -> Array:
    """−ln⟨cos θ⟩ at each of `_STIFFNESSES`, from the Bessel functions that give that mean in any dimension."""
    from scipy import special

    return -np.log(special.ive(dimension / 2, _STIFFNESSES) / special.ive(dimension / 2 - 1, _STIFFNESSES))
