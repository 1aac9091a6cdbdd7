"""Random numbers within a kernel. Drawing arrays from NumPy would take a third of a hard sphere's move."""

import math

import numpy as np

from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel
from cpct.numerics.lanes import WIDTH, Lanes, bits_of, converted, load, spread
from cpct.numerics.vectors import Vector

# The generator is SplitMix64 (Steele, Lea and Flood): its state grows by this much, and is then mixed.
_STRIDES = np.uint64(0x9E3779B97F4A7C15) * np.arange(1, WIDTH + 1, dtype=np.uint64)
_BITS = 21  # random bits in a coordinate: enough to place a point in a window whose own place is random
# A polynomial in m − 1.5, from the highest power down, that gives ln m from m = 1 to 2 within single precision.
_LOGARITHM = tuple(
    np.polynomial.Chebyshev.interpolate(lambda x: np.log(x + 1.5), 8, (-0.5, 0.5))
    .convert(kind=np.polynomial.Polynomial)
    .coef[::-1]
)
_MANTISSA = 23  # bits of a float32; above them is its power of two, plus 127


def seed_from(rng: np.random.Generator) -> Array:
    """Draw the state of the random number generator that compiled code uses.

    It is an array of one integer, which each draw advances in place.
    """
    return rng.integers(2**64, size=1, dtype=np.uint64)


@inlined
def _mixed(bits: Lanes) -> Lanes:
    """Scramble one state of the generator SplitMix64, or a SIMD vector of states, into random bits."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def uniform(seed: Array) -> float:
    """Draw one uniform random number, from 0 to just below 1."""
    seed[0] += _STRIDES[0]
    return np.int64(_mixed(seed[0]) >> np.uint64(11)) * 2.0**-53  # type: ignore


@kernel
def in_a_ball(dimension: int, seed: Array) -> Vector:
    """Draw a uniform random vector within the unit ball, or in 2D within the unit disc."""
    while True:
        x, y = 2 * uniform(seed) - 1, 2 * uniform(seed) - 1
        z = 2 * uniform(seed) - 1 if dimension == 3 else 0.0
        if x * x + y * y + z * z < 1:
            return x, y, z


@inlined
def uniform_points(seed: Array) -> tuple[Lanes, Lanes, Lanes]:
    """Draw uniform random points in the unit cube, one for each element of a SIMD vector.

    Returns three such vectors: of x, of y and of z.
    """
    bits = _mixed(load(_STRIDES, 0) + seed[0])
    seed[0] += _STRIDES[WIDTH - 1]
    return _fractions(bits), _fractions(bits >> _BITS), _fractions(bits >> 2 * _BITS)


@inlined
def exponentials(seed: Array) -> Lanes:
    """Draw a SIMD vector of exponential random numbers of mean 1, in single precision.

    They are −ln u, for a uniform u of 31 bits, so one in 10¹⁰ would have been larger than the largest, 22.
    """
    whole = _mixed(load(_STRIDES, 0) + seed[0]) >> np.uint64(33)
    seed[0] += _STRIDES[WIDTH - 1]
    bits = bits_of((converted(whole, np.float32) + 0.5) * 2.0**-31)
    power = converted(bits >> _MANTISSA, np.float32) - 127
    x = converted(bits & 2**_MANTISSA - 1, np.float32) * 2.0**-_MANTISSA - 0.5
    logarithm = spread(np.float32(0))
    for coefficient in _LOGARITHM:
        logarithm = logarithm * x + coefficient
    return converted(power * -math.log(2) - logarithm, np.float64)


@inlined
def _fractions(bits: Lanes) -> Lanes:
    """Convert the lowest `_BITS` bits of each integer in a SIMD vector into a number between 0 and 1."""
    return (converted(bits & 2**_BITS - 1, np.float64) + 0.5) * 2.0**-_BITS
