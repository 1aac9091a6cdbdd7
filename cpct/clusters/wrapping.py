"""The range at which a cluster first wraps around the box of one frame, from which thresholds are found."""

import math

import numpy as np

from cpct.clusters.forest import crossing_ranges, wrapping_turns
from cpct.clusters.linking import link
from cpct.clusters.network import Network
from cpct.model.frame import DISC, Frame
from cpct.model.links import LinkRule, strict_limit
from cpct.numerics import Array

# At the threshold a cluster wraps around a given axis of a square or a cube with this probability.
# 2D: Pinson, J. Stat. Phys. 75, 1167 (1994). 3D: Wang et al., Phys. Rev. E 87, 052107 (2013).
CRITICAL_WRAPPING = {2: 0.521058290, 3: 0.25780}
PAST_THE_LAST = 1.02  # a search for the wrapping ranges starts at this times those of the frame before
WIDER = 1.15  # times as far does the next search go, if one was too short


def first_guess(frame: Frame, rule: LinkRule) -> float:
    """Guess a link range d somewhat below that at which this frame percolates, as the start of a search upwards."""
    dimension = frame.box.dimension
    spacing = (frame.box.volume / max(len(frame.positions), 1)) ** (1 / dimension)
    if not frame.cores:
        return max(rule.largest_d(0.7 * spacing, frame), spacing / 100)
    # The range at which the shapes would have one link each. Where their cores cross, it adds little to those links.
    forms, _, extents = frame.particles().cores or frame.cores
    per_particle = frame.box.volume / max(len(forms), 1)
    size = float(np.mean(extents))
    area = float(np.mean(np.where(forms == DISC, extents**2, 0.0)))
    per_range = 2 * math.pi * (size**2 + 2 * area) if dimension == 3 else 8 * size
    distance = min(0.7 * spacing, per_particle / (per_range or 1e-300))
    return max(rule.largest_d(distance, frame), distance / 4)


def longest_d(frame: Frame, rule: LinkRule) -> float:
    """The largest link range d that is worth trying in this frame's box.

    At that d, the longest range of any pair is half the shortest period of the box or, if that is less, the sum of its
    edges, which reaches across a box that is not periodic.
    """
    box = frame.box
    furthest = min(box.shortest_period / 2, float(np.linalg.norm(box.vectors, axis=1).sum()))
    return max(rule.largest_d(furthest, frame), 1e-6 * furthest)


def _until_it_wraps(frame: Frame, rule: LinkRule, guess: float | None, least: float) -> tuple[Network, Array]:
    """Find the links of a frame at an ever longer range d, until clusters wrap around every axis or d outgrows the box.

    The search starts at `guess` or at an estimate, and at `least` or more. Returns the last network, and for each axis
    the least d at which a cluster wraps around it, which is infinite if none does.
    """
    frame = rule.linking_part(frame)[0]
    d = max(guess or first_guess(frame, rule), least)
    longest = max(longest_d(frame, rule), least)
    while True:
        network = link(frame, rule, min(d, longest))
        ranges = crossing_ranges(network)
        if np.isfinite(ranges).all() or d >= longest:
            return network, ranges
        d *= WIDER


def wrapping_ranges(frame: Frame, rule: LinkRule, guess: float | None) -> Array:
    """For each axis, the least d at which a cluster wraps around it; infinite if that exceeds half the box."""
    return _until_it_wraps(frame, rule, guess, 0.0)[1]


def link_shortfalls(frame: Frame, rule: LinkRule, guess: float | None) -> tuple[Array, float]:
    """Measure how far a frame is from percolating along each axis, by the number of links that it lacks.

    The measure is ln(n/m), where a cluster first wraps around the axis with the n shortest links, and the frame has m
    links at the rule's range d. So it is negative where the frame wraps. Unlike the range at which a cluster wraps, it
    changes smoothly with the density, also where g(r) jumps. Returns it for each axis, and a d to pass as the `guess`
    for the next frame, at which the search for wrapping starts.
    """
    network, ranges = _until_it_wraps(frame, rule, guess, rule.d)
    squares = network.stored.square
    present = np.count_nonzero(squares < strict_limit(rule.d) ** 2)
    # The link that wraps counts half, so that the sign says whether the frame wraps at d.
    needed = np.array([np.count_nonzero(squares <= reach**2 * (1 + 1e-12)) - 0.5 for reach in ranges])
    if not ranges.all():
        # The links of cores that cross all have the length 0, so they are added in a random order.
        order = np.where(squares == 0, np.random.default_rng(0).permutation(len(squares)), np.inf)
        turns = order.argsort().argsort()
        needed = np.where(ranges == 0, wrapping_turns(network, turns + 1.0) - 0.5, needed)
    shortfalls = np.where(np.isfinite(ranges), np.log(np.maximum(needed, 0.5) / max(present, 0.25)), np.inf)
    return shortfalls, PAST_THE_LAST * float(ranges.max())
