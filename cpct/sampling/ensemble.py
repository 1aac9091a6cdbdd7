"""Independent chains, run side by side on threads.

Their number and their seeds do not depend on the threads, so a seed repeats a run exactly.
"""

import concurrent.futures
import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from cpct.machine.monitor import Monitor
from cpct.numerics import Array
from cpct.numerics.statistics import Sums, add_into, drift

BLOCKS = 16  # behind every standard error
_DRIFTING = 5.0  # standard errors


class Chain(Protocol):
    def advance(self, sweeps: int, tune: bool = False) -> None: ...
    def order(self) -> Array: ...


C = TypeVar("C", bound=Chain)
T = TypeVar("T")
U = TypeVar("U")


def chain_count(particles: int) -> int:
    """BLOCKS chains; fewer of a large system, since each has to be equilibrated and stored."""
    return min(BLOCKS, 2 ** max(int(math.log2(400_000 / particles)), int(particles < 10**7)))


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
        for done in range(0, sweeps, 4):
            if self.runner.monitor.stop.is_set():
                return False
            chain.advance(min(4, sweeps - done), tune)
        return not self.runner.monitor.stop.is_set()

    def relax(self, sweeps: int) -> None:
        """Follow a small change of the forces."""
        self.runner.map(lambda chain: self._advance(chain, sweeps, tune=True), self.chains)

    def equilibrate(self, most: int, least: int = 64) -> None:
        """Tune the step and run on, doubling the length until the last half of it shows no drift."""

        def stage(chain: C) -> list[Array]:
            return [chain.order() for _ in range(8) if self._advance(chain, sweeps // 8, tune=True)]

        sweeps = 8 * math.ceil(least / 16)
        self.runner.map(stage, self.chains)
        self.equilibration, self.settled = sweeps, False
        while not self.settled and self.equilibration < max(most, least):
            self.runner.monitor.report("equilibrating", self.equilibration / max(most, least))
            sweeps = self.equilibration
            series = self.runner.map(stage, self.chains)
            self.runner.check_stop()
            self.equilibration, self.settled = 2 * sweeps, drift(np.array(series)) < 2.5

    def sample(
        self, measure: Callable[[C], Sums], sweeps: int, interval: int, stage: str = "sampling"
    ) -> Samples:
        """Measure every `interval` sweeps, until the chains have made `sweeps` between them.

        The chains advance in rounds, so that a run that is stopped has samples from them all.
        """
        count, split = len(self.chains), max(BLOCKS // len(self.chains), 1)
        interval = max(min(interval, sweeps // (count * split)), 1)
        samples = split * max(math.ceil(sweeps / (count * interval * split)), 1)
        rounds = split * min(samples // split, max(32 // split, samples // (split * 200)))
        blocks: list[list[Sums]] = [[{} for _ in range(split)] for _ in self.chains]
        taken, lock = 0, threading.Lock()

        def run(index: int) -> Array:
            nonlocal taken
            for _ in range(samples * (turn + 1) // rounds - samples * turn // rounds):
                if self._advance(self.chains[index], interval):
                    add_into(blocks[index][turn * split // rounds], measure(self.chains[index]))
                    with lock:
                        taken += 1
            return self.chains[index].order()

        series = []
        for turn in range(rounds):
            self.runner.monitor.report(stage, turn / rounds)
            series.append(self.runner.map(run, range(count)))
            if self.runner.monitor.stop.is_set():
                break
        if not taken:
            raise KeyboardInterrupt
        partial = taken < samples * count
        warnings = [
            f"The run was stopped after {taken / (samples * count):.0%} of its sweeps; this result is partial."
        ]
        moved = drift(np.array(series).swapaxes(0, 1))
        # A run that had not settled is believed only if its own, longer stretch shows no drift.
        doubtful = not self.settled and (moved > 2.5 or taken * interval < count * self.equilibration / 2)
        if moved > _DRIFTING or doubtful:
            warnings.append(
                f"The run has not equilibrated: after {self.equilibration} sweeps of each chain its energy or "
                "structure still drifts, so the errors are too small. Raise simulation.sweeps, and check whether "
                "the fluid freezes or separates at this state."
            )
        filled = [[block for block in chain if block] for chain in blocks]
        return Samples(filled, taken * interval, partial, tuple(warnings[not partial :]))
