"""The density at which a sample of placed particles wraps around its box, found by adding them until it does."""

import math
from typing import NamedTuple

import numpy as np

from cpct.clusters.forest import wrapping_counts
from cpct.clusters.linking import link
from cpct.clusters.wrapping import CRITICAL_WRAPPING
from cpct.errors import CpctError, NoSolutionError
from cpct.numerics import Array
from cpct.observables.orientation.sums import OrientationSums
from cpct.sampling.ensemble import Measure, Runner
from cpct.sampling.fluid import Fluid
from cpct.sampling.placement.filling import Filling
from cpct.sampling.placement.fitting import MOST_TRIES
from cpct.sampling.placement.jamming import loading_in_words, no_room
from cpct.sampling.thresholds.crossings import Crossings
from cpct.sampling.thresholds.probes import box_size
from cpct.sampling.walkers import Placed, Walker


class _Appetite(NamedTuple):
    """How many particles are drawn for a sample."""

    spare: float  # at first, this times the most that a recent sample needed in order to wrap
    recalled: float  # the factor by which that record fades with each sample
    more: float  # the share that is added, again and again, while they do not wrap


# Ideal particles are quicker to draw than to link again. The last hard ones are the slowest to place.
_FOR_IDEAL = _Appetite(spare=1.02, recalled=0.99, more=0.15)
_FOR_HARD = _Appetite(spare=1.0, recalled=0.97, more=0.05)
# Grains may leave no way through a box. One counts as closed once it has so many times the particles it was sized for.
_CLOSED = 3.0
# The pilot box, which finds the threshold roughly.
_PILOT_PARTICLES = 2000
_PILOT_SAMPLES = 8  # in each round
_PILOT_ROUNDS = 2  # the second starts at the density that the first has found
_CLOSED_PILOT = 30.0  # as `_CLOSED`, for a first guess that may be far too low
# Hard particles start with this share of that guess, since too many are slow to place.
_CAUTIOUS_START = 0.25
_HOPELESS = 3  # if so many samples in a row wrap around no axis, the pilot gives up


class _Adder:
    """Fills the box of one walker, again and again, until clusters wrap around all its axes."""

    def __init__(self, walker: Placed, closed: float, first_share: float = 1.0) -> None:
        """The first sample starts with `first_share` of the walker's particles.

        A box with grains is given up once it has `closed` times that number.
        """
        placement = walker.fluid.placement
        self._walker = walker
        self._appetite = _FOR_IDEAL if walker.fluid.is_ideal else _FOR_HARD
        self._most = closed * walker.particles if placement and placement.grain_fraction else math.inf
        self._first = first_share * walker.particles
        self._needed = 0.0

    def sample(self) -> tuple[Filling, Array]:
        """Make a sample, and return it with the densities at which it first wraps around the axes, in rising order.

        A density is infinite if no more particles fit before that, or if the box is given up.
        """
        spare, recalled, more = self._appetite
        filling = self._walker.empty_box()
        filling.add_about(math.ceil(spare * (self._needed or self._first)))
        while True:
            counts = wrapping_counts(link(filling.frame, self._walker.fluid.mixture.rule))
            if np.isfinite(counts).all() or filling.is_jammed or filling.particles > self._most:
                break
            filling.add_about(math.ceil(more * filling.particles))
        self._needed = max(counts.max(where=np.isfinite(counts), initial=0), recalled * self._needed)
        return filling, _densities(self._walker, filling, counts)


def added_one_by_one() -> Measure[Walker, Crossings]:
    """Return a function that fills an empty box with particles until a cluster wraps around each axis.

    That function gives the density at which this happens for each axis.
    """
    adders: dict[Walker, _Adder] = {}

    def measure(walker: Walker, _: int) -> Crossings:
        assert isinstance(walker, Placed)
        if walker not in adders:
            adders[walker] = _Adder(walker, _CLOSED)
        filling, densities = adders[walker].sample()
        return Crossings([densities], OrientationSums.of(filling.frame))

    return measure


def _densities(walker: Placed, filling: Filling, counts: Array) -> Array:
    """Convert numbers of particles in a sample into the densities at which they have arrived, in rising order.

    Flocs and free particles arrive as a Poisson process while the density rises, so their number varies as it does in
    a part of a large sample. With it fixed, a box would shift the threshold more.
    """
    finite = np.sort(counts[np.isfinite(counts)]).astype(int)
    times = np.cumsum(walker.rng.gamma(np.diff(filling.arrivals[finite - 1], prepend=0)))
    per_particle = walker.fluid.placement.arrivals_per_particle if walker.fluid.placement else 1.0
    return np.append(times / per_particle / filling.frame.box.volume, counts[np.isinf(counts)])


def pilot_density(fluid: Fluid, runner: Runner) -> float:
    """A rough critical density of placed particles, from a few samples of a small box.

    It is good enough that a box which is sized for some number of particles has about as many at its threshold. Raises
    an error that says why, if the particles do not connect.
    """
    (rng,) = runner.generators(1)
    level = CRITICAL_WRAPPING[fluid.state.dimension]
    share = 1.0 if fluid.is_ideal else _CAUTIOUS_START
    for _ in range(_PILOT_ROUNDS):
        adder = _Adder(Placed(fluid, box_size(fluid, _PILOT_PARTICLES), rng), _CLOSED_PILOT, share)
        crossings = []
        for _ in range(_PILOT_SAMPLES):
            runner.check_stop()
            filling, densities = adder.sample()
            crossings.append(densities)
            if np.isinf(densities).any():
                failed = filling
            if len(crossings) == _HOPELESS and np.isinf(crossings).all():
                break
        if np.isinf(np.quantile(crossings, level, method="higher")):
            raise _why_not_connected(fluid, failed)
        density = float(np.quantile(np.nan_to_num(crossings), level))
        fluid = fluid.at(density)
        share = 1.0
    return fluid.state.density


def _why_not_connected(fluid: Fluid, filling: Filling) -> CpctError:
    """The error for a sample of placed particles that has not come to wrap around its box."""
    if not filling.is_jammed:
        return NoSolutionError(
            "There is no threshold: the pores that the particles can enter do not connect, or only just, at any "
            "loading. Lower mixing.fraction, or raise mixing.diameter.",
            key="mixing.fraction",
            related_keys=["mixing.diameter"],
        )
    if fluid.is_ideal or not filling.particles:
        return no_room(fluid, filling)
    return NoSolutionError(
        f"There is no threshold: no more particles fit beyond {loading_in_words(fluid, filling.density)}, where the "
        f"next found no place in {MOST_TRIES:,} tries, and they are not yet connected there. A longer range connects "
        "them sooner.",
        key="system.d",
        related_keys=["mixing.kind"],
    )
