"""The second virial coefficient of a pair potential, B₂ = ½∫(1 − exp(−βV)) dV, and Baxter's stickiness.

Fluids with short attractions behave alike at the same B₂ over that of their cores, whatever the shape of the well
(Noro and Frenkel, J. Chem. Phys. 113, 2941).
"""

import math

import numpy as np

from cpct.model.potentials import Interaction
from cpct.model.state import UNIT_BALL
from cpct.numerics import Array
from cpct.numerics.chebyshev import gauss

# The panels of an integral end at these multiples of the particles' size. They crowd at 1, where a potential is steep.
_EDGES = np.concatenate([1 - np.geomspace(1, 1e-5, 120), 1 + np.geomspace(1e-5, 1e4, 220)])
_NODES = 8  # Gauss points in a panel
_DEEPEST = 200.0  # in kT: a deeper well is cut off here, far from overflow
_IMPASSABLE = 10.0  # in kT: a soft potential has a core if it rises this high
_ROUNDING = 1e-9  # a reduced B₂ that lies nearer to 1 is that of the core


def _quadrature(pair: Interaction, end: float) -> tuple[Array, Array]:
    """The points and the weights for an integral of a function of the pair's energy over r, from 0 to `end`."""
    assert pair.length is not None
    edges = np.union1d(pair.length * _EDGES, [end, *(radius for radius, _ in pair.breaks)])
    edges = edges[edges <= end]
    nodes, weights = gauss(_NODES)
    widths = np.diff(edges)[:, None]
    return (edges[:-1, None] + widths * nodes).ravel(), (widths * weights).ravel()


def virial_within(pair: Interaction, dimension: int, sizes: float, attraction: bool = True) -> float:
    """The part of B₂ that comes from distances up to so many `sizes` of the particles.

    Without `attraction`, only the positive part of the potential counts.
    """
    if not pair.length:
        return 0.0
    r, weights = _quadrature(pair, min(pair.reach, sizes * pair.length))
    energy = np.maximum(pair.energy(r), -_DEEPEST if attraction else 0.0)
    return dimension * UNIT_BALL[dimension] / 2 * float(-np.expm1(-energy) @ (weights * r ** (dimension - 1)))


def _whole_virial(pair: Interaction) -> float:
    """B₂ in 3D. Far out, an endless tail is taken as a power of r; if that falls too slowly, the result is nan."""
    assert pair.length is not None
    end = float(_EDGES[-1]) * pair.length
    here, further = pair.energy(np.array([end, 2 * end])).tolist()
    tail = 0.0
    if further:
        exponent = math.log2(here / further)
        tail = 2 * math.pi * here * end**3 / (exponent - 3) if exponent > 3 + _ROUNDING else math.nan
    return virial_within(pair, 3, float(_EDGES[-1])) + tail


def core_diameter(pair: Interaction) -> float | None:
    """The diameter of a potential's core; None if it has none.

    That of a soft core is Barker and Henderson's, ∫(1 − exp(−βV₀))dr. V₀ is the repulsion up to the potential's first
    minimum, raised to end at 0 there.
    """
    if not pair.length or pair.hard_diameter == pair.length:
        return pair.length
    r, _ = _quadrature(pair, min(pair.reach, float(_EDGES[-1]) * pair.length))
    energy = pair.energy(r)
    if energy[0] < _IMPASSABLE:
        return None
    rises = np.flatnonzero((energy[1:] > energy[:-1]) & (energy[:-1] < _IMPASSABLE))
    lowest = int(rises[0]) if len(rises) else len(r) - 1
    r, weights = _quadrature(pair, float(r[lowest]))
    return float(-np.expm1(np.minimum(energy[lowest] - pair.energy(r), 0.0)) @ weights)


def stickiness_entries(pair: Interaction) -> dict[str, float]:
    """The summary's `reduced_b2` and `stickiness` of a 3D potential, with `core_diameter` if its core is soft.

    The stickiness is nan unless the potential attracts. There are no entries without a core, or if B₂ is infinite.
    """
    diameter = core_diameter(pair)
    if not diameter or math.isnan(virial := _whole_virial(pair)):
        return {}
    reduced = virial / (2 * math.pi / 3 * diameter**3)
    entries = {
        "reduced_b2": float(f"{reduced:.12g}"),  # so that a given stickiness comes back as it was
        "stickiness": float(f"{1 / (4 * (1 - reduced)):.12g}") if reduced < 1 - _ROUNDING else math.nan,
    }
    return entries if diameter == pair.hard_diameter else entries | {"core_diameter": diameter}
