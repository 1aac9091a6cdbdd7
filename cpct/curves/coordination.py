"""What a column of the coordination number n(r) = ρ∫g beside g says about the dimension and the density.

A "chain" is a system whose particles lie on a line, simulated in a 2D or 3D box.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cpct.model.curve import Curve
from cpct.model.state import UNIT_BALL
from cpct.numerics import Array

_MISFIT = 0.02  # the share of n by which ρ∫g may miss it, summed over the bins
_FEWEST_ROWS = 12  # a shorter table cannot show that n grows linearly
_CHAIN_NEIGHBOURS = 5.0  # the n that a table must reach to show a chain
_CHAIN_SLOPE = 0.12  # the share by which the slope of a chain's n may change
_CHAIN_OFFSET = (-1.3, 2.0)  # where the line of a chain's n may meet r = 0: in 1D n tends to 2ρr + S(0) − 1


class Normalisation(NamedTuple):
    """The dimension and the number density with which a g was normalised."""

    dimension: int
    density: float


def normalisation(edges: Array, g: Array, n_of_r: Array) -> Normalisation | None:
    """Find the dimension and the density at which g integrates to the coordination number n(r); None if none fit.

    `g` and `n_of_r` have one value for each bin between `edges`. Past half the simulation box the program VMD corrects
    g but not n, so if all bins give no fit, those at smaller r are tried by themselves.
    """
    for rows in (len(g), round(0.65 * len(g))):
        misfit, dimension, density = min(
            _density_fits(edges[: rows + 1], g[:rows], n_of_r[:rows]), default=(1.0, 0, 0.0)
        )
        if misfit < _MISFIT:
            return Normalisation(dimension, float(f"{density:.6g}"))
    return None


def _density_fits(edges: Array, g: Array, n_of_r: Array) -> list[tuple[float, int, float]]:
    """Fit the density ρ so that ρ∫g over each bin matches the growth of the coordination number, in 1D, 2D and 3D.

    Returns (relative misfit, dimension, density) for each dimension and each convention for the coordination number:
    counted up to a bin's outer edge, its centre or its inner edge. Fits with too little data are left out.
    """
    gained = np.diff(n_of_r)
    fits = []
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


def _fitted_line(x: Array, y: Array) -> tuple[float, float]:
    """The slope and the offset of the least-squares straight line through the points (x, y)."""
    slope = float((x - x.mean()) @ y / ((x - x.mean()) @ x))
    return slope, float(y.mean() - slope * x.mean())


def line_density(edges: Array, n_of_r: Array) -> float | None:
    """The 1D density ρ, if the coordination number n(r) grows roughly as 2ρr at large r; else None.

    That growth does not prove that the particles lie on a line: the clusters of a dilute fluid can show it too.
    """
    if len(n_of_r) < _FEWEST_ROWS:
        return None
    r = edges[1:][len(n_of_r) // 2 :]
    outer = n_of_r[len(n_of_r) // 2 :]
    if not (outer > 0).all():
        return None
    power = _fitted_line(np.log(r), np.log(outer))[0]
    slope, offset = _fitted_line(r, outer)
    # On a line n strays from its trend by less than the two particles of one shell.
    is_straight = np.abs(slope * r + offset - outer).max() < 1.2
    return float(f"{slope / 2:.3g}") if is_straight and 0.8 < power < 1.45 and n_of_r[-1] > 1.5 else None


def is_clearly_a_chain(edges: Array, n_of_r: Array) -> bool:
    """Whether the coordination number n(r) shows beyond doubt that the particles lie on a line.

    For that, n(r) must grow linearly and reach several neighbours. In 2D its slope would grow by two thirds from the
    middle third of the range of r to the last.
    """
    if line_density(edges, n_of_r) is None or n_of_r[-1] < _CHAIN_NEIGHBOURS:
        return False
    r = edges[1:]
    third = len(n_of_r) // 3
    middle_slope, last_slope = (
        _fitted_line(r[part], n_of_r[part])[0] for part in (slice(third, -third), slice(-third, None))
    )
    offset = _fitted_line(r[third:], n_of_r[third:])[1]
    return (
        abs(last_slope - middle_slope) < _CHAIN_SLOPE * last_slope
        and _CHAIN_OFFSET[0] < offset < _CHAIN_OFFSET[1]
    )


def chain_g(curve: Curve, n_of_r: Curve, edges: Array, density: float) -> Curve:
    """The 1D g = n′/(2ρ) in each bin, with its errors, from the coordination number n at the bins' outer edges."""
    per_count = 1 / (2 * density * np.diff(edges))
    values = np.maximum(np.diff(n_of_r.values, prepend=0.0), 0.0) * per_count
    g = replace(curve, values=values, error=None, shifts=None)
    return g if n_of_r.shifts is None else g.with_shifts(np.diff(n_of_r.shifts, prepend=0.0) * per_count)
