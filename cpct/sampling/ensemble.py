"""Independent Markov chains, run side by side on threads: their equilibration and their sampling.

Their number and their seeds do not depend on the threads, so a seed repeats a run exactly.
"""

import concurrent.futures
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from cpct.errors import Remark
from cpct.machine.monitor import Monitor
from cpct.numerics import Array
from cpct.numerics.statistics import Blocks, Part, S, drift, picked

BLOCKS = 16  # the fewest blocks of samples from whose scatter a standard error is taken
# Long density waves may outlast a whole run, and then show only in how the chains differ. Fewer chains than this tell
# that too roughly to stop a run on, and more take longer to equilibrate than a short run takes to sample.
CHAINS_FOR_A_PRECISION = 8
# Limits on the drift of the chains' order parameters, in standard errors.
_SETTLED = 2.5  # below it, the equilibration ends
_DRIFTING = 5.0  # above it, even a run that had settled gets a warning
_PARTICLES_IN_ALL_CHAINS = 400_000  # at most, while there is more than one
_HUGE = 10**7  # particles, from which on one chain has to do
_SWEEPS_PER_STOP_CHECK = 4
_ORDER_SAMPLES = 8  # of the order parameters, in each stage of the equilibration
_ROUNDS = 32  # into which a run of a fixed length is cut; progress and drift are recorded once in each
_MOST_SAMPLES_PER_ROUND = 200  # of each chain, so a long run has more rounds
FIRST_LOOK = 8  # the samples in each block, before a run that may stop early first looks at its error
_GROWTH = 0.15  # such a run looks again whenever it has grown by this share


class Chain(Protocol):
    """A Markov chain that can make sweeps, and can report order parameters which settle as it equilibrates."""

    def advance(self, sweeps: int, tune: bool = False) -> None: ...
    def order(self) -> Array: ...


C = TypeVar("C", bound=Chain)
T = TypeVar("T")
U = TypeVar("U")
Measure = Callable[[C, int], S]  # takes a chain and the number of the sample in it, and measures that sample
Enough = Callable[[list[list[S]]], bool]  # takes the blocks of each chain so far, and says whether to stop


def chain_count(particles: int) -> int:
    """The number of independent Markov chains to run for a box of this many particles.

    It is `BLOCKS`, or fewer for a large box, since each chain has to be equilibrated and stored.
    """
    if particles >= _HUGE:
        return 1
    return min(BLOCKS, 2 ** max(int(math.log2(_PARTICLES_IN_ALL_CHAINS / particles)), 1))


def whole_sweeps(sweeps: int, interval: int, per_pass: int = 1) -> int:
    """Round a run's number of Monte Carlo sweeps up, so that it divides into `BLOCKS` equal blocks of samples.

    Samples are `interval` sweeps apart, or less in a run so short that each block has one sample. A Markov chain makes
    `per_pass` sweeps at a time.
    """
    step = interval if sweeps > BLOCKS * interval else per_pass
    return BLOCKS * step * math.ceil(sweeps / (BLOCKS * step))


def rounding_notes(asked: int, made: int) -> tuple[Remark, ...]:
    """A note for the user that simulation.sweeps was rounded up, if more sweeps were `made` than `asked` for.

    Otherwise the tuple is empty.
    """
    if made <= asked:
        return ()
    return (
        Remark(
            "sweeps-rounded-up",
            f"simulation.sweeps = {asked} was rounded up to {made}, so that all chains have whole samples.",
        ),
    )


@dataclass(frozen=True)
class Runner:
    """What a simulation runs with: its random seeds, its threads, and the monitor of progress and requests to stop."""

    seeds: np.random.SeedSequence
    threads: int
    monitor: Monitor

    def generators(self, count: int) -> list[np.random.Generator]:
        """Spawn `count` independent random generators. Each call gives new ones, so the order of the calls matters."""
        return [np.random.default_rng(seed) for seed in self.seeds.spawn(count)]

    def map(self, work: Callable[[T], U], items: Sequence[T]) -> list[U]:
        """Apply `work` to each item on a pool of threads, and return the results in the order of the items.

        A KeyboardInterrupt also asks the other threads to stop.
        """
        pool = concurrent.futures.ThreadPoolExecutor(min(self.threads, len(items)))
        try:
            return list(pool.map(work, items))
        except KeyboardInterrupt:
            self.monitor.stop.set()
            raise
        finally:
            pool.shutdown(cancel_futures=True)

    def check_stop(self) -> None:
        """Raise KeyboardInterrupt if the run has been asked to stop."""
        if self.monitor.stop.is_set():
            raise KeyboardInterrupt


@dataclass(frozen=True)
class Samples(Generic[S]):
    """The outcome of sampling some Markov chains: the summed measurements, the sweeps made, and the warnings.

    The measurements are summed by block. A block is a stretch of consecutive samples of one chain, and the scatter of
    the blocks gives the errors.
    """

    blocks: list[list[S]]  # of each chain
    sweeps: int  # of all chains together
    partial: bool  # whether the run was stopped before its end
    warnings: tuple[Remark, ...]

    def only(self, part: Callable[[S], Part | None]) -> "Samples[Part]":
        """A copy of this sampling's outcome that keeps only what `part` picks from each block's summed measurements."""
        return Samples(picked(self.blocks, part), self.sweeps, self.partial, self.warnings)


class Ensemble(Generic[C]):
    """A set of independent Markov chains of one system, which are equilibrated and sampled together.

    Attributes:
        settled: False while an equilibration has begun and still shows a drift.
        equilibration: the sweeps that each chain has made in that equilibration.
        watched: the number of chains whose drift decides when it ends; the others make as many sweeps.
    """

    def __init__(self, create: Callable[[np.random.Generator], C], count: int, runner: Runner) -> None:
        """Start `count` Markov chains, by calling `create` with a random generator for each."""

        def start(rng: np.random.Generator) -> C:
            runner.check_stop()
            return create(rng)

        self.runner = runner
        self.settled = True
        self.equilibration = 0
        self.watched = count
        runner.monitor.report("starting", 0.0)
        self.chains = runner.map(start, runner.generators(count))

    def advance(self, chain: C, sweeps: int, tune: bool = False) -> bool:
        """Let one chain make a number of sweeps. Returns False if the run was asked to stop meanwhile."""
        for done in range(0, sweeps, _SWEEPS_PER_STOP_CHECK):
            if self.runner.monitor.stop.is_set():
                return False
            chain.advance(min(_SWEEPS_PER_STOP_CHECK, sweeps - done), tune)
        return not self.runner.monitor.stop.is_set()

    def relax(self, sweeps: int) -> None:
        """Let all Markov chains make a number of sweeps without sampling, while they tune their step sizes.

        It serves at the start, or after a small change of the forces.
        """
        self.runner.map(lambda chain: self.advance(chain, sweeps, tune=True), self.chains)

    def equilibrate(self, most: int, least: int = 64) -> None:
        """Equilibrate the Markov chains and tune their step sizes.

        The number of sweeps doubles until the order parameters show no drift in its last half. Each chain makes at
        least `least` sweeps, and the doubling ends once it has made `most`.
        """
        sweeps = _ORDER_SAMPLES * math.ceil(least / (2 * _ORDER_SAMPLES))
        most = max(most, least)
        self.relax(sweeps)
        self.runner.check_stop()
        self.equilibration = sweeps
        self.settled = False
        self.settle(most)

    def settle(self, most: int) -> None:
        """Continue the equilibration until the chains show no drift, or each has made at least `most` sweeps."""
        while not self.settled and self.equilibration < most:
            self.runner.monitor.report("equilibrating", self.equilibration / most)
            self.settled = drift(self._orders_over(self.equilibration)) < _SETTLED
            self.equilibration *= 2

    def _orders_over(self, sweeps: int) -> Array:
        """Advance all Markov chains by some sweeps, tuning their step sizes, and record their order parameters.

        Returns an array of the shape (watched chains, samples, quantities).
        """

        def run(index: int) -> list[Array]:
            chain = self.chains[index]
            if index >= self.watched:
                self.advance(chain, sweeps, tune=True)
                return []
            stretch = sweeps // _ORDER_SAMPLES
            return [chain.order() for _ in range(_ORDER_SAMPLES) if self.advance(chain, stretch, tune=True)]

        series = self.runner.map(run, range(len(self.chains)))
        self.runner.check_stop()
        return np.array(series[: self.watched])

    def sample(
        self,
        measure: Measure[C, S],
        sweeps: int,
        interval: int,
        stage: str = "sampling",
        enough: Enough[S] | None = None,
    ) -> Samples[S]:
        """Sample the Markov chains, calling `measure` on each every `interval` sweeps, and return the summed results.

        The run ends once all chains together have made `sweeps` sweeps, or `enough` returns True. `stage` is the name
        under which the progress is shown.
        """
        sampling = Sampling(self, measure, sweeps, interval, stage)
        sampling.run(enough)
        return sampling.samples()


class Sampling(Generic[C, S]):
    """A sampling of an ensemble's chains that is under way, and can be continued.

    The chains advance in rounds, so that a run that stops has samples from them all. The sums depend on the number of
    samples alone, and not on the rounds in which those were taken.
    """

    def __init__(
        self, ensemble: Ensemble[C], measure: Measure[C, S], sweeps: int, interval: int, stage: str
    ) -> None:
        self.ensemble = ensemble
        self.measure = measure
        self.stage = stage
        count = len(ensemble.chains)
        self.split = max(BLOCKS // count, 1)  # the fewest blocks of each chain
        self.interval = max(min(interval, sweeps // (count * self.split)), 1)
        # The number of samples that each chain has at the end.
        self.most = self.split * math.ceil(sweeps / (count * self.interval * self.split))
        self._blocks = [Blocks[S](2 * self.split if self.split > 1 else 1) for _ in range(count)]
        self._orders: list[list[Array]] = []
        self.taken = 0  # the samples that each chain has after the present round

    @property
    def is_over(self) -> bool:
        """Whether all samples have been taken, or the run has been asked to stop."""
        return self.taken >= self.most or self.ensemble.runner.monitor.stop.is_set()

    @property
    def blocks(self) -> list[list[S]]:
        """The measurements so far: for each Markov chain, a list of their sums over blocks of consecutive samples."""
        return [list(chain.sums) for chain in self._blocks]

    def run(self, enough: Enough[S] | None, first_look: int = FIRST_LOOK) -> None:
        """Take samples in rounds until all are taken or, if `enough` is given, until it returns True.

        That is first asked once each block has `first_look` samples.
        """
        while not self.is_over:
            more = min(math.ceil(self.most / _ROUNDS), _MOST_SAMPLES_PER_ROUND)
            if enough:
                more = max(math.ceil(_GROWTH * self.taken), first_look * self.split - self.taken, 2)
            self.run_to(self.taken + self.split * math.ceil(more / self.split))
            if enough and not self.is_over and enough(self.blocks):
                return

    def run_to(self, samples: int) -> None:
        """Go on sampling until each Markov chain has `samples` samples in all, or the run's full number if less."""
        if samples > self.taken and not self.is_over:
            self.ensemble.runner.monitor.report(self.stage, self.taken / self.most)
            self.taken = min(samples, self.most)
            self._orders.append(self.ensemble.runner.map(self._catch_up, range(len(self._blocks))))

    def _catch_up(self, index: int) -> Array:
        """Advance and measure one Markov chain until it has `taken` samples, or the run is asked to stop.

        Returns the chain's order parameters at the end.
        """
        chain = self.ensemble.chains[index]
        blocks = self._blocks[index]
        while blocks.samples < self.taken and self.ensemble.advance(chain, self.interval):
            blocks.add(self.measure(chain, blocks.samples))
        return chain.order()

    def samples(self) -> Samples[S]:
        """The samples taken so far, with warnings if the run was stopped early or still drifts.

        Raises KeyboardInterrupt if the run was stopped before its first sample.
        """
        taken = sum(chain.samples for chain in self._blocks)
        count = len(self._blocks)
        warnings = []
        if not taken:
            raise KeyboardInterrupt
        is_partial = self.ensemble.runner.monitor.stop.is_set() and taken < count * self.most
        if is_partial:
            done = taken / (count * self.most)
            warnings.append(
                Remark(
                    "partial-run",
                    f"The run was stopped after {done:.0%} of its sweeps; this result is partial.",
                )
            )
        if self._still_drifts(taken * self.interval / count):
            warnings.append(
                Remark(
                    "not-equilibrated",
                    f"The run has not equilibrated: after {self.ensemble.equilibration} sweeps of each chain its "
                    "energy or structure still drifts, so the values themselves may be off, by far more than their "
                    "errors. Raise simulation.sweeps, and check whether the fluid freezes or separates at this state.",
                )
            )
        return Samples(
            [chain for chain in self.blocks if chain], taken * self.interval, is_partial, tuple(warnings)
        )

    def _still_drifts(self, sweeps: float) -> bool:
        """Whether the chains' order parameters drifted during the sampling, a sign that they are not in equilibrium.

        `sweeps` is the number that each chain made in the sampling. If the equilibration ended while they still
        drifted, the test is stricter, and a sampling less than half as long as the equilibration counts as drifting.
        """
        errors = drift(np.array(self._orders).swapaxes(0, 1), is_cautious=True)
        if self.ensemble.settled:
            return errors > _DRIFTING
        return errors > _SETTLED or sweeps < self.ensemble.equilibration / 2


def is_precise(value: float, error: float, precision: float) -> bool:
    """Whether a value's relative error is within the precision.

    An error that is nan counts as within it, since more samples would not make it known.
    """
    return not error > precision * abs(value)


def precision_warnings(name: str, value: float, error: float, precision: float | None) -> tuple[Remark, ...]:
    """A warning if simulation.precision is given and the relative error of the quantity `name` exceeds it.

    Otherwise the tuple is empty.
    """
    if precision is None or is_precise(value, error, precision):
        return ()
    return (
        Remark(
            "precision-not-reached",
            f"simulation.precision = {precision:g} was not reached: the relative error of {name} is "
            f"{error / value:.3g}. Raise simulation.sweeps, which is the most that a run makes.",
        ),
    )
