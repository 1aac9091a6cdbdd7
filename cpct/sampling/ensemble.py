"""Independent chains, run side by side on threads.

Their number and their seeds do not depend on the threads, so a seed repeats a run exactly.
"""

import concurrent.futures
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from cpct.machine.monitor import Monitor
from cpct.numerics import Array
from cpct.numerics.statistics import Blocks, Part, S, drift, picked

BLOCKS = 16  # behind every standard error
_SETTLED, _DRIFTING = 2.5, 5.0  # the drift of a chain's order parameters, in standard errors
_PARTICLES_IN_ALL_CHAINS = 400_000  # at most, while there is more than one
_HUGE = 10**7  # particles, from which on one chain has to do
_SWEEPS_PER_STOP_CHECK = 4
_ORDER_SAMPLES = 8  # in each stage of the equilibration
_ROUNDS, _MOST_SAMPLES_PER_ROUND = 32, 200
# A run that may stop early looks at its error after so many samples, and whenever it has grown by this share.
_FEWEST_SAMPLES_PER_BLOCK, _GROWTH = 8, 0.15


class Chain(Protocol):
    def advance(self, sweeps: int, tune: bool = False) -> None: ...
    def order(self) -> Array: ...


C = TypeVar("C", bound=Chain)
T = TypeVar("T")
U = TypeVar("U")
Measure = Callable[[C, int], S]  # of a chain, and of the number of the sample in it
Enough = Callable[[list[list[S]]], bool]  # of the blocks of each chain so far


def chain_count(particles: int) -> int:
    """BLOCKS chains; fewer of a large system, since each has to be equilibrated and stored."""
    if particles >= _HUGE:
        return 1
    return min(BLOCKS, 2 ** max(int(math.log2(_PARTICLES_IN_ALL_CHAINS / particles)), 1))


def whole_sweeps(sweeps: int, interval: int, turn: int = 1) -> int:
    """Rounded up, so that all blocks have the same number of samples.

    Samples are `interval` sweeps apart, or less in a run with one to a block. A chain makes `turn` sweeps at a time.
    """
    step = interval if sweeps > BLOCKS * interval else turn
    return BLOCKS * step * math.ceil(sweeps / (BLOCKS * step))


def rounding_notes(asked: int, made: int) -> tuple[str, ...]:
    if made <= asked:
        return ()
    return (f"simulation.sweeps = {asked} was rounded up to {made}, so that all chains have whole samples.",)


@dataclass(frozen=True)
class Runner:
    seeds: np.random.SeedSequence
    threads: int
    monitor: Monitor

    def generators(self, count: int) -> list[np.random.Generator]:
        return [np.random.default_rng(seed) for seed in self.seeds.spawn(count)]

    def map(self, work: Callable[[T], U], items: Sequence[T]) -> list[U]:
        pool = concurrent.futures.ThreadPoolExecutor(min(self.threads, len(items)))
        try:
            return list(pool.map(work, items))
        except KeyboardInterrupt:
            self.monitor.stop.set()
            raise
        finally:
            pool.shutdown(cancel_futures=True)

    def check_stop(self) -> None:
        if self.monitor.stop.is_set():
            raise KeyboardInterrupt


@dataclass(frozen=True)
class Samples(Generic[S]):
    blocks: list[list[S]]  # of each chain
    sweeps: int  # of all chains together
    partial: bool
    warnings: tuple[str, ...]

    def only(self, part: Callable[[S], Part]) -> "Samples[Part]":
        return Samples(picked(self.blocks, part), self.sweeps, self.partial, self.warnings)


class Ensemble(Generic[C]):
    def __init__(self, create: Callable[[np.random.Generator], C], count: int, runner: Runner) -> None:
        def start(rng: np.random.Generator) -> C:
            runner.check_stop()
            return create(rng)

        self.runner, self.settled, self.equilibration = runner, True, 0
        runner.monitor.report("starting", 0.0)
        self.chains = runner.map(start, runner.generators(count))

    def advance(self, chain: C, sweeps: int, tune: bool = False) -> bool:
        """Returns False if a request to stop came first."""
        for done in range(0, sweeps, _SWEEPS_PER_STOP_CHECK):
            if self.runner.monitor.stop.is_set():
                return False
            chain.advance(min(_SWEEPS_PER_STOP_CHECK, sweeps - done), tune)
        return not self.runner.monitor.stop.is_set()

    def relax(self, sweeps: int) -> None:
        """Run on, tuning: from the start, or after a small change of the forces."""
        self.runner.map(lambda chain: self.advance(chain, sweeps, tune=True), self.chains)

    def equilibrate(self, most: int, least: int = 64) -> None:
        """Tune the step and run on, doubling the length until the last half of it shows no drift."""
        sweeps, most = _ORDER_SAMPLES * math.ceil(least / (2 * _ORDER_SAMPLES)), max(most, least)
        self.relax(sweeps)
        self.runner.check_stop()
        self.equilibration, self.settled = sweeps, False
        self.settle(most)

    def settle(self, most: int) -> None:
        """Go on with the equilibration, until it shows no drift or has made so many sweeps."""
        while not self.settled and self.equilibration < most:
            self.runner.monitor.report("equilibrating", self.equilibration / most)
            self.settled = drift(self._orders_over(self.equilibration)) < _SETTLED
            self.equilibration *= 2

    def _orders_over(self, sweeps: int) -> Array:
        """Run on, tuning; the order parameters on the way have the shape (chains, samples, quantities)."""

        def run(chain: C) -> list[Array]:
            stretch = sweeps // _ORDER_SAMPLES
            return [chain.order() for _ in range(_ORDER_SAMPLES) if self.advance(chain, stretch, tune=True)]

        series = self.runner.map(run, self.chains)
        self.runner.check_stop()
        return np.array(series)

    def sample(
        self,
        measure: Measure[C, S],
        sweeps: int,
        interval: int,
        stage: str = "sampling",
        enough: Enough[S] | None = None,
    ) -> Samples[S]:
        """Measure every `interval` sweeps, until the chains have made `sweeps` between them, or it is enough."""
        sampling = Sampling(self, measure, sweeps, interval, stage)
        sampling.run(enough)
        return sampling.samples()


class Sampling(Generic[C, S]):
    """The chains advance in rounds, so that a run that stops has samples from them all.

    The sums depend on the number of samples alone, and not on the rounds in which those were taken.
    """

    def __init__(
        self, ensemble: Ensemble[C], measure: Measure[C, S], sweeps: int, interval: int, stage: str
    ) -> None:
        self.ensemble, self.measure, self.stage, count = ensemble, measure, stage, len(ensemble.chains)
        self.split = max(BLOCKS // count, 1)  # the fewest blocks of each chain
        self.interval = max(min(interval, sweeps // (count * self.split)), 1)
        # The samples of each chain.
        self.most = self.split * math.ceil(sweeps / (count * self.interval * self.split))
        self._blocks = [Blocks[S](2 * self.split if self.split > 1 else 1) for _ in range(count)]
        self._orders: list[list[Array]] = []
        self.taken = 0

    @property
    def is_over(self) -> bool:
        return self.taken >= self.most or self.ensemble.runner.monitor.stop.is_set()

    @property
    def blocks(self) -> list[list[S]]:
        return [list(chain.sums) for chain in self._blocks]

    def run(self, enough: Enough[S] | None) -> None:
        """On to the end or, if `enough` is given, until it says so."""
        while not self.is_over:
            more = min(math.ceil(self.most / _ROUNDS), _MOST_SAMPLES_PER_ROUND)
            if enough:
                more = max(
                    math.ceil(_GROWTH * self.taken), _FEWEST_SAMPLES_PER_BLOCK * self.split - self.taken, 2
                )
            self.run_to(self.taken + self.split * math.ceil(more / self.split))
            if enough and not self.is_over and enough(self.blocks):
                return

    def run_to(self, samples: int) -> None:
        """One round, until each chain has so many."""
        if samples > self.taken and not self.is_over:
            self.ensemble.runner.monitor.report(self.stage, self.taken / self.most)
            self.taken = min(samples, self.most)
            self._orders.append(self.ensemble.runner.map(self._catch_up, range(len(self._blocks))))

    def _catch_up(self, index: int) -> Array:
        chain, blocks = self.ensemble.chains[index], self._blocks[index]
        while blocks.samples < self.taken and self.ensemble.advance(chain, self.interval):
            blocks.add(self.measure(chain, blocks.samples))
        return chain.order()

    def samples(self) -> Samples[S]:
        taken, count, warnings = sum(chain.samples for chain in self._blocks), len(self._blocks), []
        if not taken:
            raise KeyboardInterrupt
        is_partial = self.ensemble.runner.monitor.stop.is_set() and taken < count * self.most
        if is_partial:
            done = taken / (count * self.most)
            warnings.append(f"The run was stopped after {done:.0%} of its sweeps; this result is partial.")
        if self._still_drifts(taken * self.interval / count):
            warnings.append(
                f"The run has not equilibrated: after {self.ensemble.equilibration} sweeps of each chain its energy "
                "or structure still drifts, so the values themselves may be off, by far more than their errors. Raise "
                "simulation.sweeps, and check whether the fluid freezes or separates at this state."
            )
        return Samples(
            [chain for chain in self.blocks if chain], taken * self.interval, is_partial, tuple(warnings)
        )

    def _still_drifts(self, sweeps: float) -> bool:
        """A run that had not settled is believed only if its own, longer stretch shows no drift."""
        errors = drift(np.array(self._orders).swapaxes(0, 1), is_cautious=True)
        if self.ensemble.settled:
            return errors > _DRIFTING
        return errors > _SETTLED or sweeps < self.ensemble.equilibration / 2


def is_precise(value: float, error: float, precision: float) -> bool:
    return not error > precision * abs(value)  # what is unknown gets no better


def precision_warnings(name: str, value: float, error: float, precision: float | None) -> tuple[str, ...]:
    if precision is None or is_precise(value, error, precision):
        return ()
    return (
        f"simulation.precision = {precision:g} was not reached: the relative error of {name} is {error / value:.3g}. "
        "Raise simulation.sweeps, which is the most that a run makes.",
    )
