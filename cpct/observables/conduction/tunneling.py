"""Tunneling between every pair, up to a cutoff that is chosen for each frame.

The links beyond a cutoff would add less to the dissipation than they have under the potentials found without them.
No link feels more than the voltage across the box and its own length, and the number of links is taken to grow no
faster than the volume within their reach. The cutoff moves out until that much is negligible.
"""

import math
from collections.abc import Sequence

import numpy as np

from cpct.clusters.contacts import contacts_of
from cpct.clusters.forest import find_clusters
from cpct.clusters.linking import link
from cpct.clusters.network import Network
from cpct.machine import limits
from cpct.model.conduction import Barrier, Conductor
from cpct.model.frame import Frame
from cpct.model.state import UNIT_BALL
from cpct.observables.conduction.currents import Currents, currents_of, nothing_along, periods_of
from cpct.observables.conduction.wiring import Wiring, has_electrodes

# Cutoffs count from the contact distance, in decay lengths.
_FIRST_CUTOFF = math.e  # short, so that the first try is cheap
_LAST_CUTOFF = 345.0  # here the conductance is 1e-300, near the least that a float holds
_WIDER = 1.2  # the factor by which the reach grows while no path along an axis conducts
# Decay lengths that are added to an estimated cutoff, since a longer one has more links at its edge.
_SPARE = 0.6
_MOST_LINKS = 2e7  # in a frame; they take 200 bytes each
_MOST_LINKS_ACROSS_A_GAP = 2e6  # the search across a wide gap, which would hardly conduct, gives up sooner
_MOST_LINKS_PER_PARTICLE = 200  # a large frame may have so many, if that is more than the two limits above
_POINTS, _WEIGHTS = np.polynomial.laguerre.laggauss(3)  # exact for the mean of a fifth power


def tunneling_currents(frame: Frame, conductor: Conductor, barrier: Barrier, axes: Sequence[int]) -> Currents:
    """Solve for the currents along these axes of a frame in which electrons tunnel between every pair of particles.

    Only the pairs within a cutoff are included, and that is raised until those beyond it would add a negligible share
    to the conductivity. The frame holds only the particles of the kinds that link. Along an axis that would need too
    many pairs, the dissipated power is nan, which stands for unknown.
    """
    size = len(frame.positions)
    dimension = frame.box.dimension
    periods = periods_of(frame.box)
    settled = {axis: nothing_along(size) for axis in axes if not has_electrodes(frame, axis, conductor)}
    cutoff = _FIRST_CUTOFF
    used_cutoff = math.nan
    allowed = _MOST_LINKS
    while pending := [axis for axis in axes if axis not in settled]:
        d = barrier.touching.d + cutoff * barrier.decay_length
        reach = barrier.touching.furthest(d, frame)
        most = max(allowed, _MOST_LINKS_PER_PARTICLE * size)
        if _is_out_of_reach(frame, reach, most):
            break
        network = link(frame, barrier.touching, d, conductor.electrode)
        clusters = find_clusters(network)  # which stores no links, except for fibres
        if clusters.links > most:
            break
        crossed = [axis for axis in pending if periods[axis, :dimension][clusters.crossed].any()]
        solved = currents_of(_wiring(network, conductor, barrier), crossed).axes if crossed else {}
        wanted = []  # the cutoffs that the unsettled axes are estimated to need
        for axis, along in solved.items():
            rest = _beyond(frame, barrier, cutoff, clusters.links, np.abs(periods[axis]).max())
            rest *= conductor.best_contact(frame)
            if rest <= barrier.negligible * along.dissipation:
                settled[axis] = along._replace(uncertainty=along.uncertainty + rest)
                used_cutoff = cutoff
            elif along.dissipation:
                excess = math.log(rest / barrier.negligible) - math.log(along.dissipation)
                wanted.append(cutoff + excess / 2 + _SPARE)
        if cutoff == _LAST_CUTOFF:
            settled = dict.fromkeys(pending, nothing_along(size)) | settled
        cutoff = min(max(wanted, default=cutoff + (_WIDER - 1) * reach / barrier.decay_length), _LAST_CUTOFF)
        allowed = _MOST_LINKS if wanted else _MOST_LINKS_ACROSS_A_GAP
    unknown = dict.fromkeys(axes, nothing_along(size, is_known=False))
    return Currents(unknown | settled, None, used_cutoff * barrier.decay_length)


def wiring_within(frame: Frame, conductor: Conductor, barrier: Barrier, gap: float) -> Wiring:
    """Make the resistor network of the pairs of a frame that lie less than `gap` beyond their contact."""
    return _wiring(
        link(frame, barrier.touching, barrier.touching.d + gap, conductor.electrode), conductor, barrier
    )


def _wiring(network: Network, conductor: Conductor, barrier: Barrier) -> Wiring:
    """Make the resistor network in which each linked pair conducts exp(−2·gap/decay length) as well as in contact.

    The gap is the pair's distance beyond that at which it touches. Two fibres tunnel at each local minimum of their
    distance, if that rises by more than a decay length on the way to a deeper one.
    """
    contacts = contacts_of(network, rise=barrier.decay_length)
    gaps = np.maximum(np.sqrt(contacts.links.square) - barrier.touching.d, 0.0)
    return Wiring.of(network, conductor, contacts, np.exp(-2 * gaps / barrier.decay_length))


def _is_out_of_reach(frame: Frame, reach: float, most: float) -> bool:
    """Whether a search for all pairs within `reach` would be too large to start.

    That is so if evenly spread centres would give more than `most` pairs, or if the frame has rods or platelets and
    the reach spans too many boxes.
    """
    box = frame.box
    boxes = np.where(box.periodic, reach / box.heights, np.minimum(reach / box.heights, 0.5))
    pairs = len(frame.positions) ** 2 / 2 * UNIT_BALL[box.dimension] * np.prod(boxes)
    return bool(pairs > most or (frame.cores and boxes.max() > limits.BOXES_ALONG_A_CORE.most))


def _beyond(frame: Frame, barrier: Barrier, cutoff: float, links: int, period: float) -> float:
    """An upper bound on the dissipated power that tunneling between the pairs beyond the cutoff would add.

    `cutoff` is in decay lengths, `links` is the number of pairs within it, and `period` the voltage across the box. The
    bound is ∫ n·v² dG over the conductances G beyond the cutoff, from an integration by parts. There n is the number of
    pairs that conduct better than G, and v the highest voltage across one of them. It is in units of the conductance
    of a contact.
    """
    edge = barrier.touching.furthest(barrier.touching.d + cutoff * barrier.decay_length, frame)
    reaches = edge + barrier.decay_length * _POINTS / 2
    cores = frame.particles().cores
    across = period + (2 * cores.extents.max() if cores else 0.0)
    counts = max(links, len(frame.positions)) * (reaches / edge) ** frame.box.dimension
    return math.exp(-2 * cutoff) * float(_WEIGHTS @ (counts * (across + reaches) ** 2))
