"""What a coordination number n(r) = ρ∫g beside g says about the dimension and the density."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cpct.model.curve import Curve
from cpct.model.state import UNIT_BALL
from cpct.numerics import Array

_MISFIT = 0.02
_FEWEST_ROWS = 12
# A chain shows itself by so many neighbours, by a slope that stays within this share, and by a line
# that passes this close to the origin: in 1D n tends to 2ρr + S(0) − 1.
_CHAIN_NEIGHBOURS, _CHAIN_SLOPE, _CHAIN_OFFSET = 5.0, 0.12, (-1.3, 2.0)


class Normalisation(NamedTuple):
    dimension: int
    density: float


def normalisation(edges: Array, g: Array, count: Array) -> Normalisation | None:
    """The dimension and density at which each bin's g gives its share of n; None if there are none.

    Past half the box VMD corrects g and not n, so the inner rows are tried by themselves too.
    """
    for rows in (len(g), round(0.65 * len(g))):
        misfit, dimension, density = min(
            _fits(edges[: rows + 1], g[:rows], count[:rows]), default=(1.0, 0, 0.0)
        )
        if misfit < _MISFIT:
            return Normalisation(dimension, float(f"{density:.6g}"))
    return None


def _fits(edges: Array, g: Array, count: Array) -> list[tuple[float, int, float]]:
    gained, fits = np.diff(count), []
    for dimension, ball in UNIT_BALL.items():
        expected = g * ball * np.diff((edges / edges[-1]) ** dimension)
        # n may be counted to a bin's outer edge, to its centre or to its inner edge.
        for shares in (expected[1:], (expected[1:] + expected[:-1]) / 2, expected[:-1]):
            rows = shares > 0.02 * shares.max(initial=0.0)
            if rows.sum() >= 4 and (total := gained[rows].sum()) > 0:
                density = total / shares[rows].sum()
                misfit = np.abs(gained[rows] - density * shares[rows]).sum() / total
                fits.append((misfit, dimension, density / edges[-1] ** dimension))
    return fits


def _line(r: Array, count: Array) -> tuple[float, float]:
    """The slope and the offset of the best straight line."""
    slope = float((r - r.mean()) @ count / ((r - r.mean()) @ r))
    return slope, float(count.mean() - slope * r.mean())


def line_density(edges: Array, count: Array) -> float | None:
    """ρ if n(r) grows roughly as 2ρr at large r; else None. The clusters of a dilute fluid can do that too."""
    if len(count) < _FEWEST_ROWS:
        return None
    r, outer = edges[1:][len(count) // 2 :], count[len(count) // 2 :]
    if not (outer > 0).all():
        return None
    power, (slope, offset) = _line(np.log(r), np.log(outer))[0], _line(r, outer)
    # On a line n strays from its trend by less than the two particles of one shell.
    is_straight = np.abs(slope * r + offset - outer).max() < 1.2
    return float(f"{slope / 2:.3g}") if is_straight and 0.8 < power < 1.45 and count[-1] > 1.5 else None


def is_clearly_a_chain(edges: Array, count: Array) -> bool:
    """Whether n(r) is one straight line over several neighbours. In 2D its slope would grow by two thirds."""
    if line_density(edges, count) is None or count[-1] < _CHAIN_NEIGHBOURS:
        return False
    r, third = edges[1:], len(count) // 3
    middle, last = (_line(r[part], count[part])[0] for part in (slice(third, -third), slice(-third, None)))
    offset = _line(r[third:], count[third:])[1]
    return abs(last - middle) < _CHAIN_SLOPE * last and _CHAIN_OFFSET[0] < offset < _CHAIN_OFFSET[1]


def chain_g(curve: Curve, count: Curve, edges: Array, density: float) -> Curve:
    """g = n′/(2ρ) in each bin, from n at the bins' outer edges."""
    per_count = 1 / (2 * density * np.diff(edges))
    values = np.maximum(np.diff(count.values, prepend=0.0), 0.0) * per_count
    g = replace(curve, values=values, error=None, shifts=None)
    return g if count.shifts is None else g.with_shifts(np.diff(count.shifts, prepend=0.0) * per_count)
