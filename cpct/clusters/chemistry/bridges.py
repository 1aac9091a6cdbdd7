"""Centres that share bridging atoms, as the silicons of a glass share their oxygens."""

from dataclasses import replace

import numpy as np

from cpct.clusters.cells import Links, separations
from cpct.clusters.linking import link
from cpct.machine import limits
from cpct.model.chemistry import SITE, VIA, Bridge
from cpct.model.frame import Frame
from cpct.model.links import LinkRule
from cpct.model.state import shell_volumes
from cpct.numerics import Array


def bridged_centres(frame: Frame, rule: LinkRule, bridge: Bridge) -> Frame:
    """Return a frame of only the central atoms, with a bond between each two that share enough bridging atoms.

    In silica, say, the centres are the silicons, and the oxygens bridge them. Each periodic image of a pair counts by
    itself. If `bridge` asks for a coordination, a number of bridging atoms around a centre, only the centres that have
    it are kept.
    """
    atoms = frame.only(frame.having(SITE | VIA))
    is_unit = atoms.having(SITE)
    box = atoms.box
    in_range = is_unit.sum() / box.volume * shell_volumes(np.array([0.0, rule.d]), box.dimension)[0]
    # Estimate the number of bridges as in a uniform system, before the search can fill the memory.
    _check_the_count(atoms.having(VIA).sum() * in_range * (in_range - 1) / 2)
    arms, vectors = _arms(atoms, rule)
    if bridge.coordination:
        coordination = np.bincount(arms.first, minlength=len(is_unit))
        is_unit &= (bridge.coordination[0] <= coordination) & (coordination <= bridge.coordination[-1])
    # In this order, each pair of centres and images comes out the same way round at every atom that it shares.
    order = np.lexsort((arms.image, arms.first, arms.second))
    order = order[is_unit[arms.first[order]]]
    one, other = order[_pairs_of_equals(arms.second[order])]
    keys = np.array([arms.image[one] - arms.image[other], arms.first[other], arms.first[one]])
    alike = np.lexsort(keys)
    starts = np.flatnonzero(np.diff(keys[:, alike], prepend=-1).any(axis=0))
    kept = alike[starts[np.diff(starts, append=len(alike)) >= bridge.shared]]
    one, other = one[kept], other[kept]
    bonds = np.column_stack([arms.first[one], arms.first[other]])
    return replace(atoms, bonds=bonds, bond_vectors=vectors[one] - vectors[other]).only(is_unit)


def _arms(atoms: Frame, rule: LinkRule) -> tuple[Links, Array]:
    """Find the pairs of a central atom, such as Si, and a bridging atom, such as O, that lie within the rule's range.

    Returns the pairs with the centre first, and the vector from the centre to the bridging atom of each. The pairs name
    their atoms by the rows of the frame, and not by their sorted order in the neighbour search.
    """
    network = link(atoms, replace(rule, chemistry=None))
    pairs = network.between_cores()
    order = network.cells.order
    back = Links(pairs.second, pairs.first, pairs.square, -pairs.image)
    both = Links(*map(np.append, pairs, back))
    is_arm = atoms.having(SITE)[order[both.first]] & atoms.having(VIA)[order[both.second]]
    arms = Links(*(column[is_arm] for column in both))
    vectors = separations(network.cells, arms)[:, : atoms.box.dimension]
    return arms._replace(first=order[arms.first], second=order[arms.second]), vectors


def _pairs_of_equals(values: Array) -> Array:
    """All pairs of indices i < j at which a sorted array holds the same value; shape (2, pairs)."""
    places = np.arange(len(values))
    later = np.searchsorted(values, values, side="right") - places - 1
    _check_the_count(later.sum())
    first = np.repeat(places, later)
    return np.array([first, first + 1 + np.arange(len(first)) - np.repeat(np.cumsum(later) - later, later)])


def _check_the_count(bridges: float) -> None:
    """Raise InputError if a frame has too many bridges, such as Si–O–Si, to hold in memory; see `limits.BRIDGES`."""
    limits.BRIDGES.check(
        bridges, "links.via", "Check that d is the length of one bond, in the file's unit.", key="links.via"
    )
