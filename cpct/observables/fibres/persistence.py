"""The persistence length, from how the directions of chords along the fibres lose their correlation.

A chord is the straight line between two points of a fibre. Take a chord A and, further along, two chords B and C that
follow each other, with their middles a length Δ apart. Directions along a worm-like chain have no memory, so

    ⟨cos(A, C)⟩ = ⟨cos(A, B)⟩ · exp(−Δ / persistence_length).

That holds for chords of any length, on a smooth fibre and on one of a few straight pieces. Whatever the length of the
chords and the jitter of their ends take from a cosine, they take from both sides alike, provided that A shares no point
with B.

Jitter also lengthens the traced line, and so Δ. That is measured too, since a worm-like chord of the contour length ℓ
has the mean square ℓ²·2(x − 1 + exp(−x))/x², with x = ℓ / persistence_length.
"""

import math
from typing import NamedTuple

import numpy as np

from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel

# Pieces that go on in the same direction count as one, so it does not matter how a straight stretch is divided.
# The turns that are passed over on one fibre add up to at most this angle, in radians.
_NO_TURN = 0.01
_GAP = 3  # between A and B lies a stretch this many times shorter than a chord, which outlasts the jitter of voxels

# What is summed over the triples of chords. The first three are cos(A, B) times 1, Δ and Δ². The last three are the
# square of A, and the square and the cube of its contour length.
NEAR, NEAR_LAG, NEAR_LAG_SQUARED, FAR, CHORD_SQUARED, ARC_SQUARED, ARC_CUBED = range(7)
COLUMNS = 7


class Bending(NamedTuple):
    """What follows from the sums over triples of chords."""

    rate: float  # the decay of the correlation for each length of traced line; nan if it cannot be told
    roughness: float  # how many times longer the traced line is than a worm-like one with the same chords; 1 at least

    @property
    def persistence_length(self) -> float:
        """The persistence length along the line without its jitter; nan for fibres that do not bend."""
        return 1 / (self.rate * self.roughness) if self.rate > 0 else math.nan


def bending_of(sums: Array) -> Bending:
    """Solve Σ cos(A, C) = Σ cos(A, B)·exp(−rate·Δ) for the rate, and compare the chords with their contour lengths.

    Δ differs among the triples. It is taken to have a gamma distribution with the measured mean m and variance v, for
    which the mean of the exponential is (1 + rate·v/m)^(−m²/v).
    """
    if not (sums[FAR] > 0 and sums[NEAR] > 0 and sums[NEAR_LAG] > 0):
        return Bending(math.nan, 1.0)
    mean = sums[NEAR_LAG] / sums[NEAR]
    # This is v/m², kept from 0 for the division.
    spread = max(sums[NEAR_LAG_SQUARED] / sums[NEAR] / mean**2 - 1, 1e-9)
    with np.errstate(over="ignore"):
        rate = float(np.expm1(spread * math.log(sums[NEAR] / sums[FAR])) / (spread * mean))
    x = max(rate * sums[ARC_CUBED] / sums[ARC_SQUARED], 1e-6)  # below that the formula would lose its digits
    expected = 2 * (x + math.expm1(-x)) / x / x
    return Bending(rate, math.sqrt(max(1.0, expected * sums[ARC_SQUARED] / sums[CHORD_SQUARED])))


def sum_the_chords(axes: Array, extents: Array, firsts: Array, counts: Array, chord: float) -> Array:
    """Sum the triples of chords along each of some fibres, and return an array of the shape (fibres, COLUMNS).

    The fibres start at the rows `firsts` of a frame's `axes` and `extents`, and have `counts` pieces. The chords are
    about as long as `chord`, but at least one piece, and short enough for three to fit.
    """
    sums = np.zeros((len(firsts), COLUMNS))
    corners = np.zeros((counts.max(initial=0) + 1, 4))
    _sum_along(
        np.ascontiguousarray(axes), np.ascontiguousarray(extents), firsts, counts, chord, corners, sums
    )
    return sums


@inlined
def _find_the_corners(axes: Array, extents: Array, first: int, count: int, corners: Array) -> int:
    """Fill the rows of `corners` with the ends of a fibre and the points where it turns, and return its number of legs.

    A row holds x, y and z from the fibre's start, and the contour length up to there.
    """
    least_turn = (_NO_TURN / count) ** 2
    legs = 0
    x = y = z = arc = 0.0
    for row in range(first, first + count):
        length = 2 * extents[row]
        x += length * axes[row, 0]
        y += length * axes[row, 1]
        z += length * axes[row, 2]
        arc += length
        turn = math.inf
        if row < first + count - 1:
            turn = 0.0
            for axis in range(3):
                turn += (axes[row + 1, axis] - axes[row, axis]) ** 2
        if turn > least_turn:
            legs += 1
            corners[legs, 0] = x
            corners[legs, 1] = y
            corners[legs, 2] = z
            corners[legs, 3] = arc
    return legs


@inlined
def _dot(corners: Array, first: int, second: int, step: int) -> float:
    """The scalar product of the two chords that lead from these corners to those `step` further on."""
    total = 0.0
    for axis in range(3):
        total += (corners[first + step, axis] - corners[first, axis]) * (
            corners[second + step, axis] - corners[second, axis]
        )
    return total


@inlined
def _add_a_triple(corners: Array, a: int, b: int, step: int, sums: Array, fibre: int) -> None:
    """Add to a fibre's sums the chords A and B that start at the corners `a` and `b`, and C, which follows B."""
    c = b + step
    square = _dot(corners, a, a, step)
    with_b = square * _dot(corners, b, b, step)
    with_c = square * _dot(corners, c, c, step)
    if with_b == 0 or with_c == 0:  # a chord that closes a loop has no direction
        return
    near = _dot(corners, a, b, step) / math.sqrt(with_b)
    lag = abs(corners[c + step, 3] - corners[b, 3]) / 2
    arc = abs(corners[a + step, 3] - corners[a, 3])
    sums[fibre, NEAR] += near
    sums[fibre, NEAR_LAG] += near * lag
    sums[fibre, NEAR_LAG_SQUARED] += near * lag * lag
    sums[fibre, FAR] += _dot(corners, a, c, step) / math.sqrt(with_c)
    sums[fibre, CHORD_SQUARED] += square
    sums[fibre, ARC_SQUARED] += arc * arc
    sums[fibre, ARC_CUBED] += arc * arc * arc


@kernel
def _sum_along(
    axes: Array, extents: Array, firsts: Array, counts: Array, chord: float, corners: Array, sums: Array
) -> None:
    """Fill each fibre's row of `sums`, going along it from both ends. `corners` is room for the longest fibre's."""
    for fibre in range(len(firsts)):
        legs = _find_the_corners(axes, extents, firsts[fibre], counts[fibre], corners)
        if legs < 2:
            continue
        wanted = int(chord * legs / corners[legs, 3] + 0.5)
        step = max(min(wanted, legs * _GAP // (3 * _GAP + 1)), 1)
        # With only two legs, B has to be A itself.
        to_b = 0 if legs == 2 else step + min((step + 1) // _GAP, legs - 3 * step)
        for start in range(0, legs - to_b - 2 * step + 1, max(step // 2, 1)):
            _add_a_triple(corners, start, start + to_b, step, sums, fibre)
            _add_a_triple(corners, legs - start, legs - start - to_b, -step, sums, fibre)
