"""How far in d a scan has to go to pass the threshold."""

import numpy as np

from cpct.clusters.forest import Growth, grow
from cpct.clusters.linking import link
from cpct.clusters.wrapping import WIDER, first_guess, longest_d
from cpct.model.frame import Box, Frame
from cpct.model.links import LinkRule
from cpct.numerics import Array

STEPS = 2000  # of d at which the clusters are counted
_LARGE_SHARE = 0.6  # a scan ends past a cluster that holds this share of the particles
_LARGE_CHAIN = 100  # or, in 1D, where nothing percolates, past a cluster of this size
_MOST_LINKS = 60  # of a particle, on average: drops that only touch beyond that are not scanned to the end
# The number of links at which N particles percolate varies from frame to frame as about N^−0.38, in 2D and 3D. The
# scan goes on by this many times that spread.
_SPREAD_EXPONENT = -0.38
_SPREADS = 3.0


def deciding_axes(box: Box) -> Array:
    """A mask of the axes by which the threshold is judged: the periodic ones, or all in a box that has none."""
    return np.array(box.periodic) if any(box.periodic) else np.ones(box.dimension, bool)


def past_the_threshold(frame: Frame, rule: LinkRule) -> float:
    """Find a link range d at which frames like this one are almost sure to percolate, for a scan over d to end at.

    It stops short of that where the particles have `_MOST_LINKS` links each, or at the longest d that the box allows.
    """
    d = first_guess(frame, rule)
    longest = longest_d(frame, rule)
    while d < longest:
        growth = grow(link(frame, rule, d), STEPS)
        percolated = np.flatnonzero(_has_percolated(growth, frame.box))
        enough = _MOST_LINKS / 2 * len(frame.positions)
        if len(percolated):
            margin = 1 + _SPREADS * growth.members**_SPREAD_EXPONENT
            enough = min(enough, growth.links[percolated[0]] * margin)
        if growth.links[-1] > enough:
            return d * max(int(np.argmax(growth.links > enough)), 1) / STEPS
        d *= WIDER
    return longest


def _has_percolated(growth: Growth, box: Box) -> Array:
    """Whether a frame counts as percolated, at each of the link ranges d for which `growth` has its clusters.

    It does if one cluster is large and, in 2D and 3D, one wraps around the box or spans it.
    """
    if box.dimension == 1:
        return growth.largest >= min(_LARGE_CHAIN, _LARGE_SHARE * growth.members)
    crosses = growth.crossed[:, deciding_axes(box)].any(axis=1)
    return (growth.largest >= _LARGE_SHARE * growth.members) & crosses
