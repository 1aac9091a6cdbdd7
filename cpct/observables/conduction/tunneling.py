"""Tunneling between every pair, up to a cutoff that is chosen for each frame.

The links beyond a cutoff would add less to the dissipation than they have under the potentials found without them.
No link feels more than the voltage across the box and its own length, and the number of links is taken to grow no
faster than the volume within their reach. The cutoff moves out until that much is negligible.
"""

import math

import numpy as np

from cpct.clusters.forest import find_clusters
from cpct.clusters.linking import link
from cpct.clusters.network import Network
from cpct.machine import limits
from cpct.model.conduction import Barrier, Conductor
from cpct.model.frame import Frame
from cpct.model.state import UNIT_BALL
from cpct.observables.conduction.currents import Currents, currents_of, nothing_along, periods_of
from cpct.observables.conduction.wiring import Wiring, has_electrodes

_NEGLIGIBLE = 5e-4  # of σ, for the links beyond the cutoff; half of what is promised
# Cutoffs count from the contact, in decay lengths. At the last one, the conductance is 1e-300.
_FIRST_CUTOFF, _LAST_CUTOFF = math.e, 345.0
_WIDER = 1.2  # times the reach, while an axis does not conduct
_SPARE = 0.6  # decay lengths, since a longer cutoff has more links at its edge
# A frame may have so many links, or so many for each particle, whichever allows more. They take 200 bytes each.
# The search across a wide gap, which would hardly conduct, gives up sooner.
_MOST_LINKS, _MOST_LINKS_ACROSS_A_GAP, _MOST_LINKS_PER_PARTICLE = 2e7, 2e6, 200
_POINTS, _WEIGHTS = np.polynomial.laguerre.laggauss(3)  # exact for the mean of a fifth power


def tunneling_currents(frame: Frame, conductor: Conductor, barrier: Barrier) -> Currents:
    """The frame holds the particles that link. Along an axis that would need too many links, σ is unknown."""
    size, dimension, periods = len(frame.positions), frame.box.dimension, periods_of(frame.box)
    found = {
        axis: nothing_along(size) for axis in range(dimension) if not has_electrodes(frame, axis, conductor)
    }
    cutoff, used, allowed = _FIRST_CUTOFF, math.nan, _MOST_LINKS
    while pending := [axis for axis in range(dimension) if axis not in found]:
        d = barrier.touching.d + cutoff * barrier.decay_length
        reach = barrier.touching.furthest(d, frame)
        most = max(allowed, _MOST_LINKS_PER_PARTICLE * size)
        if _is_out_of_reach(frame, reach, most):
            break
        network = link(frame, barrier.touching, d, conductor.electrode)
        clusters = find_clusters(network)  # which stores no links
        if clusters.links > most:
            break
        crossed = [axis for axis in pending if periods[axis, :dimension][clusters.crossed].any()]
        solved = currents_of(_wiring(network, conductor, barrier), crossed).axes if crossed else {}
        wanted = []
        for axis, along in solved.items():
            rest = _beyond(frame, barrier, cutoff, clusters.links, np.abs(periods[axis]).max())
            if rest <= _NEGLIGIBLE * along.dissipation:
                found[axis], used = along._replace(uncertainty=along.uncertainty + rest), cutoff
            elif along.dissipation:
                excess = math.log(rest / _NEGLIGIBLE) - math.log(along.dissipation)
                wanted.append(cutoff + excess / 2 + _SPARE)
        if cutoff == _LAST_CUTOFF:
            found = dict.fromkeys(pending, nothing_along(size)) | found
        cutoff = min(max(wanted, default=cutoff + (_WIDER - 1) * reach / barrier.decay_length), _LAST_CUTOFF)
        allowed = _MOST_LINKS if wanted else _MOST_LINKS_ACROSS_A_GAP
    unknown = dict.fromkeys(range(dimension), nothing_along(size, is_known=False))
    return Currents(unknown | found, None, used * barrier.decay_length)


def _wiring(network: Network, conductor: Conductor, barrier: Barrier) -> Wiring:
    links = network.between_particles()
    gaps = np.maximum(np.sqrt(links.square) - barrier.touching.d, 0.0)
    return Wiring(network, conductor, links, np.exp(-2 * gaps / barrier.decay_length))


def _is_out_of_reach(frame: Frame, reach: float, most: float) -> bool:
    """Whether so many pairs of centres would be within it, if they were spread evenly, that no search should start."""
    box = frame.box
    boxes = np.where(box.periodic, reach / box.heights, np.minimum(reach / box.heights, 0.5))
    pairs = len(frame.positions) ** 2 / 2 * UNIT_BALL[box.dimension] * np.prod(boxes)
    return bool(pairs > most or (frame.cores and boxes.max() > limits.BOXES_ALONG_A_CORE.most))


def _beyond(frame: Frame, barrier: Barrier, cutoff: float, links: int, period: float) -> float:
    """The most that the links past the cutoff add, if so many are within it. That is ∫ n·v² dG by parts."""
    edge = barrier.touching.furthest(barrier.touching.d + cutoff * barrier.decay_length, frame)
    reaches = edge + barrier.decay_length * _POINTS / 2
    across = period + (2 * frame.cores.extents.max() if frame.cores else 0.0)
    counts = max(links, len(frame.positions)) * (reaches / edge) ** frame.box.dimension
    return math.exp(-2 * cutoff) * float(_WEIGHTS @ (counts * (across + reaches) ** 2))
