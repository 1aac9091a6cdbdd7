"""The narrow attractive wells of a fluid's pair potentials, as tables from which the lengths of bonds are drawn.

Two particles are bonded if their distance lies within the well of their potential. That is a notion of the Monte Carlo
moves alone: it has nothing to do with the links of percolation, and no result depends on where a well is taken to end.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cpct.model.grid import centres
from cpct.model.potentials import Interaction
from cpct.numerics import Array
from cpct.numerics.compiled import inlined, unsigned

# With f = exp(−βV) − 1, a well counts if the peak of f is at least the first of these, and if its width, ∫f dr over
# that peak, is at most the second times its radius. Small steps enter and leave any other with ease.
_SHALLOWEST = 2.0
_WIDEST = 0.12
# From this peak on, moves that make and break bonds do more for their work than small steps. They gain about in
# proportion to it: that was measured for square wells of 0.1% to 10%, at 3% to 40% by volume.
_DEEP = 5.0
_RIM = 0.02  # a well ends where f has fallen to this share of its peak
_DEEPEST = 200.0  # in kT: a deeper well is cut off here, far from overflow

_PROBES = 2000  # the distances at which a potential is searched for its well
_NEAREST, _FURTHEST = 0.05, 30.0  # the bounds of that search, in units of the particles' size
_BINS = 64  # across a well; the lengths of bonds are uniform within each
_SLOTS = 1024  # of equal probability, which are dealt to the bins


class Wells(NamedTuple):
    """The narrow wells of all pairs of particle kinds. The first five arrays have the shape (kinds, kinds)."""

    inner: Array  # the distance at which the well begins
    outer: Array  # and ends; both are 0 for a pair without one
    strengths: Array  # ∫exp(−βV)dr across the well: the thickness of a free shell that has the same weight
    is_deep: Array  # whether moves that make and break these bonds pay
    profiles: (
        Array  # the row of the next two arrays; pairs that differ in their unit of length alone share one
    )
    bin_of_slot: Array
    shares: Array  # the probability of each bin, which is its share of the slots


class _Well(NamedTuple):
    """The narrow well of one potential."""

    inner: float
    outer: float
    boltzmann: Array  # exp(−βV) in the middle of each of its bins


def _boltzmann(interaction: Interaction, r: Array) -> Array:
    """exp(−βV) at the distances r."""
    return np.exp(np.minimum(-interaction.energy(r), _DEEPEST))


def _narrow_well(interaction: Interaction) -> _Well | None:
    """Find the well around the lowest energy of a potential; None unless it is narrow and deep."""
    if not interaction.length or interaction.hard_diameter == interaction.reach:
        return None
    inner = max(interaction.hard_diameter, _NEAREST * interaction.length)
    outer = min(interaction.reach, _FURTHEST * interaction.length)
    for _ in range(2):  # the second search lies within what the first has found
        breaks = [radius for radius, _ in interaction.breaks if inner < radius < outer]
        r = np.union1d(np.geomspace(inner, outer, _PROBES), breaks)
        mayer = _boltzmann(interaction, r) - 1
        peak = int(np.argmax(mayer))
        if mayer[peak] < _SHALLOWEST:
            return None
        outside = np.flatnonzero(mayer < _RIM * mayer[peak])
        inner = float(r[outside[outside < peak].max(initial=0)])
        outer = float(r[outside[outside > peak].min(initial=len(r) - 1)])
    boltzmann = _boltzmann(interaction, centres(np.linspace(inner, outer, _BINS + 1)))
    width = (outer - inner) * (boltzmann.mean() - 1) / mayer[peak]
    return _Well(inner, outer, boltzmann) if 0 < width <= _WIDEST * r[peak] else None


def _slots_of_bins(weights: Array) -> Array:
    """Deal the slots to the bins in proportion to their weights, but at least one to each; return each bin's count."""
    ends = np.rint(np.cumsum(weights) / weights.sum() * (_SLOTS - _BINS)).astype(np.int64)
    return 1 + np.diff(ends, prepend=0)


def narrow_wells(interactions: Sequence[Sequence[Interaction]], unit: float) -> Wells | None:
    """Tabulate the narrow well of each pair of kinds, with lengths in the given unit; None if no pair has one."""
    originals = {id(pair.original or pair): pair.original or pair for row in interactions for pair in row}
    wells = {key: well for key, original in originals.items() if (well := _narrow_well(original))}
    if not wells:
        return None
    shape = (len(interactions), len(interactions))
    inner, outer, strengths = np.zeros((3, *shape))
    is_deep = np.zeros(shape, bool)
    profiles = np.zeros(shape, np.int64)
    for a, b in np.ndindex(shape):
        pair = interactions[a][b]
        original = pair.original or pair
        if well := wells.get(id(original)):
            scale = (pair.length or math.nan) / (original.length or math.nan) / unit
            inner[a, b] = scale * well.inner
            outer[a, b] = scale * well.outer
            strengths[a, b] = scale * (well.outer - well.inner) * well.boltzmann.mean()
            is_deep[a, b] = well.boltzmann.max() - 1 >= _DEEP
            profiles[a, b] = list(wells).index(id(original))
    slots = np.array([_slots_of_bins(well.boltzmann) for well in wells.values()])
    bin_of_slot = np.array([np.repeat(np.arange(_BINS), row) for row in slots])
    return Wells(inner, outer, strengths, is_deep, profiles, bin_of_slot, slots / _SLOTS)


@inlined
def is_bonded(wells: Wells, a: int, b: int, distance: float) -> bool:
    """Whether particles of the kinds a and b lie within their well at this distance."""
    return (wells.inner[a, b] <= distance) & (distance < wells.outer[a, b])


@inlined
def bond_length(wells: Wells, a: int, b: int, random: float) -> float:
    """Turn a uniform random number into the length of a bond between the kinds a and b, roughly by Boltzmann's law."""
    slot = int(random * _SLOTS)
    bins = wells.bin_of_slot[unsigned(wells.profiles[a, b]), unsigned(slot)] + (random * _SLOTS - slot)
    return wells.inner[a, b] + (wells.outer[a, b] - wells.inner[a, b]) * bins / _BINS


@inlined
def length_density(wells: Wells, a: int, b: int, distance: float) -> float:
    """The exact probability density with which `bond_length` gives this distance, which must lie within the well."""
    per_length = _BINS / (wells.outer[a, b] - wells.inner[a, b])
    index = min(int((distance - wells.inner[a, b]) * per_length), _BINS - 1)
    return wells.shares[unsigned(wells.profiles[a, b]), unsigned(index)] * per_length
