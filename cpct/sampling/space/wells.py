"""The narrow attractive wells of a fluid's pair potentials, as tables from which the lengths of bonds are drawn.

Two particles are bonded if their distance lies within the well of their potential. That is a notion of the Monte Carlo
moves alone: it has nothing to do with the links of percolation, and no result depends on where a well is taken to end.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cpct.model.potentials import Interaction
from cpct.model.wells import BINS, narrow_well
from cpct.numerics import Array
from cpct.numerics.compiled import inlined, unsigned

# From this peak of exp(−βV) − 1 on, moves that make and break bonds do more for their work than small steps. They gain
# about in proportion to it: that was measured for square wells of 0.1% to 10%, at 3% to 40% by volume.
_DEEP = 5.0
_SLOTS = 1024  # of equal probability, which are dealt to a well's bins; within a bin, lengths are uniform


class Wells(NamedTuple):
    """The narrow wells of all pairs of particle kinds. The first five arrays have the shape (kinds, kinds)."""

    inner: Array  # the distance at which the well begins
    outer: Array  # and ends; both are 0 for a pair without one
    strengths: Array  # ∫exp(−βV)dr across the well
    is_deep: Array  # whether moves that make and break these bonds pay
    profiles: Array  # the row of the next two arrays; pairs that differ only in their size share one
    bin_of_slot: Array
    shares: Array  # the probability of each bin, which is its share of the slots


def _slots_of_bins(weights: Array) -> Array:
    """Deal the slots to the bins in proportion to their weights, but at least one to each; return each bin's count."""
    ends = np.rint(np.cumsum(weights) / weights.sum() * (_SLOTS - BINS)).astype(np.int64)
    return 1 + np.diff(ends, prepend=0)


def narrow_wells(interactions: Sequence[Sequence[Interaction]], unit: float) -> Wells | None:
    """Tabulate the narrow well of each pair of kinds, with lengths in the given unit; None if no pair has one."""
    originals = {id(pair.original or pair): pair.original or pair for row in interactions for pair in row}
    wells = {key: well for key, original in originals.items() if (well := narrow_well(original))}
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
            strengths[a, b] = scale * well.strength
            is_deep[a, b] = well.peak >= _DEEP
            profiles[a, b] = list(wells).index(id(original))
    slots = np.array([_slots_of_bins(well.boltzmann) for well in wells.values()])
    bin_of_slot = np.array([np.repeat(np.arange(BINS), row) for row in slots])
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
    return wells.inner[a, b] + (wells.outer[a, b] - wells.inner[a, b]) * bins / BINS


@inlined
def length_density(wells: Wells, a: int, b: int, distance: float) -> float:
    """The exact probability density with which `bond_length` gives this distance, which must lie within the well."""
    per_length = BINS / (wells.outer[a, b] - wells.inner[a, b])
    index = min(int((distance - wells.inner[a, b]) * per_length), BINS - 1)
    return wells.shares[unsigned(wells.profiles[a, b]), unsigned(index)] * per_length
