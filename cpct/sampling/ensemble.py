"""Independent chains, run side by side on threads.

Their number and their seeds do not depend on the threads, so a seed repeats a run exactly.
"""

import concurrent.futures
import functools
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from cpct.machine.monitor import Monitor
from cpct.numerics import Array
from cpct.numerics.statistics import Sums, add_into, drift

BLOCKS = 16  # behind every standard error
_SETTLED, _DRIFTING = 2.5, 5.0  # the drift of a chain's order parameters, in standard errors
_PARTICLES_IN_ALL_CHAINS = 400_000  # at most, while there is more than one
_HUGE = 10**7  # particles, from which on one chain has to do
_SWEEPS_PER_STOP_CHECK = 4
_ORDER_SAMPLES = 8  # in each stage of the equilibration
_ROUNDS, _MOST_SAMPLES_PER_ROUND = 32, 200


class Chain(Protocol):
    def advance(self, sweeps: int, tune: bool = False) -> None: ...
    def order(self) -> Array: ...


C = TypeVar("C", bound=Chain)
T = TypeVar("T")
U = TypeVar("U")


def chain_count(particles: int) -> int:
    """BLOCKS chains; fewer of a large system, since each has to be equilibrated and stored."""
    if particles >= _HUGE:
        return 1
    return min(BLOCKS, 2 ** max(int(math.log2(_PARTICLES_IN_ALL_CHAINS / particles)), 1))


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
class Samples:
    blocks: list[list[Sums]]  # of each chain
    sweeps: int  # of all chains together
    partial: bool
    warnings: tuple[str, ...]


class Ensemble(Generic[C]):
    def __init__(self, create: Callable[[np.random.Generator], C], count: int, runner: Runner) -> None:
        def start(rng: np.random.Generator) -> C:
            runner.check_stop()
            return create(rng)

        self.runner, self.settled, self.equilibration = runner, True, 0
        runner.monitor.report("starting", 0.0)
        self.chains = runner.map(start, runner.generators(count))

    def _advance(self, chain: C, sweeps: int, tune: bool = False) -> bool:
        """Returns False if a request to stop came first."""
        for done in range(0, sweeps, _SWEEPS_PER_STOP_CHECK):
            if self.runner.monitor.stop.is_set():
                return False
            chain.advance(min(_SWEEPS_PER_STOP_CHECK, sweeps - done), tune)
        return not self.runner.monitor.stop.is_set()

    def relax(self, sweeps: int) -> None:
        """Follow a small change of the forces."""
        self.runner.map(lambda chain: self._advance(chain, sweeps, tune=True), self.chains)

    def equilibrate(self, most: int, least: int = 64) -> None:
        """Tune the step and run on, doubling the length until the last half of it shows no drift."""
        sweeps, most = _ORDER_SAMPLES * math.ceil(least / (2 * _ORDER_SAMPLES)), max(most, least)
        self._orders_over(sweeps)
        self.equilibration, self.settled = sweeps, False
        while not self.settled and self.equilibration < most:
            self.runner.monitor.report("equilibrating", self.equilibration / most)
            self.settled = drift(self._orders_over(self.equilibration)) < _SETTLED
            self.equilibration *= 2

    def _orders_over(self, sweeps: int) -> Array:
        """Run on, tuning; the order parameters on the way have the shape (chains, samples, quantities)."""

        def run(chain: C) -> list[Array]:
            stretch = sweeps // _ORDER_SAMPLES
            return [chain.order() for _ in range(_ORDER_SAMPLES) if self._advance(chain, stretch, tune=True)]

        series = self.runner.map(run, self.chains)
        self.runner.check_stop()
        return np.array(series)

    def sample(
        self, measure: Callable[[C], Sums], sweeps: int, interval: int, stage: str = "sampling"
    ) -> Samples:
        """Measure every `interval` sweeps, until the chains have made `sweeps` between them.

        The chains advance in rounds, so that a run that is stopped has samples from them all.
        """
        count = len(self.chains)
        split = max(BLOCKS // count, 1)  # blocks of each chain
        interval = max(min(interval, sweeps // (count * split)), 1)
        per_block = max(math.ceil(sweeps / (count * interval * split)), 1)
        rounds_per_block = min(per_block, max(_ROUNDS // split, per_block // _MOST_SAMPLES_PER_ROUND))
        shares = [len(part) for part in np.array_split(np.arange(per_block), rounds_per_block)]
        blocks: list[list[Sums]] = [[{} for _ in range(split)] for _ in self.chains]

        def run(block: int, samples: int, index: int) -> tuple[int, Array]:
            chain, taken = self.chains[index], 0
            while taken < samples and self._advance(chain, interval):
                add_into(blocks[index][block], measure(chain))
                taken += 1
            return taken, chain.order()

        taken, series = 0, []
        for turn, (block, samples) in enumerate(itertools.product(range(split), shares)):
            self.runner.monitor.report(stage, turn / (split * len(shares)))
            outcomes = self.runner.map(functools.partial(run, block, samples), range(count))
            taken += sum(number for number, _ in outcomes)
            series.append([order for _, order in outcomes])
            if self.runner.monitor.stop.is_set():
                break
        if not taken:
            raise KeyboardInterrupt
        done, warnings = taken / (count * split * per_block), []
        if done < 1:
            warnings.append(f"The run was stopped after {done:.0%} of its sweeps; this result is partial.")
        if self._still_drifts(np.array(series).swapaxes(0, 1), taken * interval / count):
            warnings.append(
                f"The run has not equilibrated: after {self.equilibration} sweeps of each chain its energy or "
                "structure still drifts, so the errors are too small. Raise simulation.sweeps, and check whether "
                "the fluid freezes or separates at this state."
            )
        filled = [[block for block in chain if block] for chain in blocks]
        return Samples(filled, taken * interval, done < 1, tuple(warnings))

    def _still_drifts(self, series: Array, sweeps: float) -> bool:
        """A run that had not settled is believed only if its own, longer stretch shows no drift."""
        if self.settled:
            return drift(series) > _DRIFTING
        return drift(series) > _SETTLED or sweeps < self.equilibration / 2
