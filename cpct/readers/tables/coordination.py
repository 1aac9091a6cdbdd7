"""What a coordination number n(r) = ρ∫g beside g says about the dimension and the density."""

from typing import NamedTuple

import numpy as np

from cpct.model.state import UNIT_BALL
from cpct.numerics import Array


class Normalisation(NamedTuple):
    dimension: int
    density: float


def normalisation(edges: Array, g: Array, count: Array) -> Normalisation | None:
    """The dimension and density at which each bin's g gives its share of n; None if there are none."""
    gained = np.diff(count)
    fits = []
    for dimension, ball in UNIT_BALL.items():
        expected = g * ball * np.diff((edges / edges[-1]) ** dimension)
        # n may be counted to a bin's outer edge, to its centre or to its inner edge.
        for shares in (expected[1:], (expected[1:] + expected[:-1]) / 2, expected[:-1]):
            rows = (shares > 0.02 * shares.max()) & np.isfinite(gained)
            if rows.sum() >= 4 and (total := gained[rows].sum()) > 0:
                density = total / shares[rows].sum()
                misfit = np.abs(gained[rows] - density * shares[rows]).sum() / total
                fits.append((misfit, dimension, density / edges[-1] ** dimension))
    misfit, dimension, density = min(fits, default=(1.0, 0, 0.0))
    return Normalisation(dimension, float(f"{density:.6g}")) if misfit < 0.02 else None


def line_density(edges: Array, count: Array) -> float | None:
    """ρ if n(r) grows as 2ρr at large r, as it does for particles on a line; else None."""
    r, half = edges[1:], len(count) // 2
    if half < 6 or not (count[half:] > 0).all():
        return None
    power = np.polyfit(np.log(r[half:] / r[-1]), np.log(count[half:]), 1)[0]
    line = np.polyfit(r[half:] / r[-1], count[half:], 1)
    # On a line n strays from its trend by less than the two particles of one shell.
    straight = np.abs(np.polyval(line, r[half:] / r[-1]) - count[half:]).max() < 1.2
    return (
        float(f"{line[0] / r[-1] / 2:.3g}") if straight and 0.8 < power < 1.45 and count[-1] > 1.5 else None
    )


def line_g(edges: Array, count: Array, density: float) -> Array:
    """g = n′/(2ρ) in each bin, from n at the bins' outer edges along the last axis."""
    return np.maximum(np.diff(count, prepend=0.0), 0.0) / (2 * density * np.diff(edges))
