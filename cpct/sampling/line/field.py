"""Grand-canonical sampling of a 1D fluid between walls, in an external field."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from cpct.errors import NoSolutionError
from cpct.model.fields import Landscape
from cpct.model.findings import Findings
from cpct.model.grid import cell_edges
from cpct.model.potentials import Interaction
from cpct.numerics import Array
from cpct.numerics.statistics import Sums, jackknife, picked
from cpct.sampling.energy import energy_table
from cpct.sampling.ensemble import (
    BLOCKS,
    Ensemble,
    Runner,
    is_precise,
    precision_warnings,
    rounding_notes,
    whole_sweeps,
)
from cpct.sampling.line import exchange

_FIELD_CELLS = 1 << 16  # the intervals in which the field is tabulated, from wall to wall
_MATRICES = ("g", "nnd", "P", "p_conn")  # the curves that depend on two positions
_ALL_NEIGHBORS = 1 << 30  # more than any box holds
_ACCEPTANCE = 0.4  # the share of the displacements that should succeed
_FIRST_STEP = 0.3  # of a displacement, in particle sizes
_LONGEST_STEP = 2.0
_SHORTEST_EQUILIBRATION, _LONGEST_EQUILIBRATION = 512, 2048  # sweeps
_MOVES_PER_BATCH = 200_000  # whose random numbers are drawn at once
_MOVE_COST = 40  # nanoseconds; counting one pair takes one
_NANOSECONDS_PER_CALL = 2e8  # between two looks at a request to stop
_QUICK_CALL = 5e6  # the nanoseconds of a call, in a run that stops when S is precise enough
_FEWEST_SWEEPS_PER_BLOCK = 256  # in a run of the default length
_FEWEST_CALLS_PER_BLOCK = 16  # the fewest batches into which the samples of a chain are cut

# The search for the activity that gives the wanted mean number of particles N.
_CLOSE = 0.3  # the samples of an iteration double once N is within this many of its standard deviations
_FIRST_SAMPLES, _LAST_SAMPLES = 20, 400  # of each chain; the search ends once they pass the second
_SWEEPS_PER_SAMPLE = 16
_SWEEPS_TO_FOLLOW = 64  # in which a chain adapts to a new activity
_LONGEST_NEWTON_STEP = 3  # in ln(activity)
_USUAL_ITERATIONS = 30  # the scale of the progress that is shown
_MOST_ITERATIONS = 200


@dataclass(frozen=True)
class _ClusterSums(Sums):
    """The sums over samples that give the mean cluster size, the spanning probability and the activity."""

    samples: int
    log_activity: float  # summed over the samples
    scalars: Array  # as in `exchange.Tallies`


@dataclass(frozen=True)
class _FieldSums(Sums):
    """The cluster totals and the histograms of positions and pairs of a 1D fluid between walls, over some samples.

    The arrays are those of `exchange.Tallies`.
    """

    clusters: _ClusterSums
    cells: Array
    pairs: Array
    connected: Array
    next: Array


@dataclass(frozen=True)
class Confined:
    """A 1D fluid between two walls in an external field, with the grid on which it is measured."""

    interaction: Interaction
    neighbors: int | None
    landscape: Landscape
    d: float
    x: Array  # the cells' centres, from 0 to the length; the two outer cells have half the width

    @property
    def unit(self) -> float:
        """The simulation's unit of length: the particles' size or, for the ideal gas, the connectivity range d."""
        return self.interaction.length or self.d

    @property
    def particles(self) -> float:
        """The mean number of particles that is asked for; 0 if the activity is given instead."""
        return self.landscape.particles

    @functools.cached_property
    def model(self) -> exchange.Model:
        """The pair forces, the external field and the box length in the simulation's units, for the compiled moves."""
        length = self.landscape.length
        field = self.landscape.energy(np.linspace(0, length, _FIELD_CELLS + 1))
        return exchange.Model(
            energy_table([[self.interaction]], self.unit),
            self.neighbors or _ALL_NEIGHBORS,
            field,
            length / self.unit,
        )

    def _shift(self, sums: _ClusterSums) -> tuple[float, float]:
        """How far the sampled mean number of particles exceeds the wanted one, and how to correct the activity.

        Returns that excess, and the change of ln(activity) that would remove it to first order. Both are 0 if the
        activity is given instead of a number of particles.
        """
        if not self.particles:
            return 0.0, 0.0
        mean, weighted = sums.scalars[:, 0] / sums.samples
        excess = mean - self.particles
        variance = weighted - excess * mean
        return excess, -excess / variance if variance > 1e-9 else 0.0

    def _mean(self, layers: Array, sums: _ClusterSums) -> Array:
        """Turn a count that is summed over samples into its mean, at the wanted mean number of particles.

        `layers` holds the plain sum and, if such a number is wanted, the sum weighted by the excess of particles. The
        second corrects the mean to the activity that gives that number, to first order.
        """
        mean = layers[0] / sums.samples
        if not self.particles:
            return mean
        excess, shift = self._shift(sums)
        return np.maximum(mean + shift * (layers[1] / sums.samples - excess * mean), 0.0)

    def size(self, sums: _ClusterSums) -> dict[str, Any]:
        """Estimate only the mean cluster size from the summed samples, which is quicker than estimating all results.

        Returns a dictionary with the one key "S".
        """
        particles, squares, _ = self._mean(sums.scalars, sums)
        return {"S": squares / particles}

    def estimate(self, sums: _FieldSums) -> dict[str, Any]:
        """Estimate the density profile, the pair functions and the scalar results from the summed samples, by name."""
        widths = np.diff(cell_edges(self.x))
        clusters = sums.clusters
        cells, pairs, connected, following, (particles, squares, spanning) = (
            self._mean(layers, clusters)
            for layers in (sums.cells, sums.pairs, sums.connected, sums.next, clusters.scalars)
        )
        pairs = pairs + pairs.T
        connected = connected + connected.T
        linked = np.abs(self.x[:, None] - self.x) + self.x[1] <= self.d * (1 + 1e-9)
        return {
            "rho": cells / widths,
            "g": pairs / np.outer(cells, cells),
            "nnd": following / np.outer(cells, widths),
            "P": connected / np.outer(cells, cells),
            "p_conn": np.where(linked, 1.0, np.minimum(connected / pairs, 1.0)),
            "density": particles / self.x[-1],
            "mean_cluster_size": squares / particles,
            "spanning_probability": spanning,
            "activity": np.exp(clusters.log_activity / clusters.samples + self._shift(clusters)[1])
            / self.unit,
        }


class _Chain:
    """One grand-canonical Markov chain of a 1D fluid between walls. A sweep is `moves` trial moves."""

    def __init__(self, system: Confined, rng: np.random.Generator) -> None:
        self.system = system
        self.rng = rng
        self.step = _FIRST_STEP
        self.positions = np.empty(256)
        self.count = 0
        self.moves = 8
        landscape = system.landscape
        if landscape.activity:
            start = math.log(landscape.activity)
        else:  # as for an ideal gas
            start = math.log(system.particles) - landscape.log_volume
        self.log_activity = start + math.log(system.unit)

    def _run(
        self, sweeps: int, tallies: exchange.Tallies | None = None, interval: int = 1
    ) -> tuple[int, int]:
        """Make a number of Monte Carlo sweeps, and return the numbers of displacements tried and accepted.

        If the histograms `tallies` are given, the configuration is added to them after every `interval` sweeps.
        """
        if len(self.positions) < 2 * self.count + 200:
            self.positions = np.resize(self.positions, 4 * self.count + 400)
        randoms = self.rng.random((sweeps // interval, interval * self.moves, 3))
        self.count, tried, accepted = exchange.run(
            self.system.model,
            self.positions,
            self.count,
            self.log_activity,
            self.step,
            randoms,
            tallies or _NO_TALLIES,
        )
        return tried, accepted

    def advance(self, sweeps: int, tune: bool = False) -> None:
        """Make a number of Monte Carlo sweeps.

        With `tune`, also adapt the step size, and raise the number of trial moves in a sweep to two for each particle.
        """
        tried, accepted = self._run(sweeps)
        if tune:
            # With the 20, a few trials count for little.
            excess_acceptance = (accepted - _ACCEPTANCE * tried) / (tried + 20)
            self.step = min(max(self.step * math.exp(excess_acceptance), 1e-6), _LONGEST_STEP)
            self.moves = max(self.moves, 2 * self.count)

    def order(self) -> Array:
        """The order parameters: the number of particles and the sum of their positions."""
        return np.array([self.count, self.positions[: self.count].sum()])

    def moments(self, samples: int) -> Array:
        """Sample the number of particles N a number of times, and return the means of N and of N²."""
        counts = []
        for _ in range(samples):
            self._run(_SWEEPS_PER_SAMPLE)
            counts.append(self.count)
        return np.array([np.mean(counts), np.mean(np.square(counts))])

    def measure(self, samples: int, interval: int) -> _FieldSums:
        """Take a number of samples, `interval` sweeps apart, and return their summed histograms and cluster totals."""
        system = self.system
        tallies = exchange.Tallies.empty(len(system.x), system.d / system.unit, system.particles)
        batch = max(_MOVES_PER_BATCH // (interval * self.moves), 1)
        for done in range(0, samples, batch):
            self._run(min(batch, samples - done) * interval, tallies, interval)
        clusters = _ClusterSums(samples, samples * self.log_activity, tallies.scalars)
        return _FieldSums(clusters, tallies.cells, tallies.pairs, tallies.connected, tallies.next)


_NO_TALLIES = exchange.Tallies.empty(0, 0.0, 0.0)


def _find_activity(ensemble: Ensemble[_Chain], particles: float) -> None:
    """Adjust the chains' activity until they hold the wanted mean number of particles.

    It is Newton's method on the sampled mean, with ever longer samples once that is close. Raises NoSolutionError if it
    does not converge.
    """
    samples = _FIRST_SAMPLES
    for iteration in range(_MOST_ITERATIONS):
        ensemble.runner.monitor.report("finding the activity", iteration / _USUAL_ITERATIONS)
        ensemble.runner.check_stop()
        mean, square = np.mean(
            ensemble.runner.map(functools.partial(_Chain.moments, samples=samples), ensemble.chains), 0
        )
        variance = max(square - mean**2, 1e-3 * min(particles, 1.0))
        for chain in ensemble.chains:
            chain.log_activity += float(
                np.clip((particles - mean) / variance, -_LONGEST_NEWTON_STEP, _LONGEST_NEWTON_STEP)
            )
            chain.advance(_SWEEPS_TO_FOLLOW, tune=True)
        if abs(particles - mean) < _CLOSE * math.sqrt(variance):
            samples *= 2
        if samples > _LAST_SAMPLES:
            return
    raise NoSolutionError(
        "The simulation found no activity that gives system.density. Give field.activity instead.",
        key="system.density",
    )


def sample_field(
    system: Confined, asked: int | None, seconds: float, precision: float | None, runner: Runner
) -> Findings:
    """Simulate a 1D fluid between walls, and return its density profile, pair functions and cluster statistics.

    `asked` is simulation.sweeps; by default the run makes as many as a typical CPU does in `seconds`. With a
    `precision`, it stops once the relative error of the mean cluster size is that small.
    """
    ensemble = _equilibrated(system, runner)
    moves = max(chain.moves for chain in ensemble.chains)  # to a sweep
    for chain in ensemble.chains:
        chain.moves = moves
    interval = max(moves // 100, 1)  # counting all pairs costs the square of their number
    cost = moves * (_MOVE_COST + moves / interval)
    wanted = asked or BLOCKS * max(round(seconds * 1e9 / cost / BLOCKS), _FEWEST_SWEEPS_PER_BLOCK)
    sweeps = whole_sweeps(wanted, interval, per_pass=interval)
    per_chain = sweeps // (BLOCKS * interval)  # samples

    # One sweep is too little work for a call from Python, so each call takes a batch of samples.
    per_block = max(round(sweeps * cost / _NANOSECONDS_PER_CALL / BLOCKS), _FEWEST_CALLS_PER_BLOCK)
    batch = math.ceil(per_chain / per_block)
    if precision:  # the batches must not depend on where the run stops
        batch = math.ceil(_QUICK_CALL / (cost * interval))
    calls = BLOCKS * math.ceil(per_chain / batch)

    def measure(chain: _Chain, call: int) -> _FieldSums:
        return chain.measure(min(batch, per_chain - call * batch), interval)

    def enough(blocks: list[list[_FieldSums]]) -> bool:
        values = jackknife(system.size, picked(blocks, lambda sums: sums.clusters), may_stop=True)
        return is_precise(values["S"], values["S_err"], precision or 0.0)

    samples = ensemble.sample(measure, calls, 1, "sampling", enough if precision else None)
    made = min(samples.sweeps * batch * interval, sweeps)  # the last batch may be short

    values = jackknife(system.estimate, samples.blocks, may_stop=bool(precision))
    names = ["rho", *_MATRICES, "rho_err", *(f"{name}_err" for name in _MATRICES)]
    curves = {"x": system.x} | {name: values.pop(name) for name in names}
    if system.landscape.activity:  # what was given has no error
        values["activity"] = system.landscape.activity
        del values["activity_err"]
    else:
        del values["density_err"]
    return Findings(
        method="simulation",
        exact=False,
        curves={name: np.where(np.isfinite(curve), curve, np.nan) for name, curve in curves.items()},
        scalars=values | {"sweeps": made, "partial": samples.partial},
        sampling="bins",
        jumps=system.interaction.jumps,
        warnings=(
            *samples.warnings,
            *precision_warnings("S", values["mean_cluster_size"], values["mean_cluster_size_err"], precision),
        ),
        notes=rounding_notes(asked, made) if asked else (),
        chosen={"simulation.sweeps": made},
    )


def _equilibrated(system: Confined, runner: Runner) -> Ensemble[_Chain]:
    """Start and equilibrate the chains, at the given activity or at the one that gives the wanted density."""
    ensemble = Ensemble(functools.partial(_Chain, system), BLOCKS, runner)
    ensemble.equilibrate(_LONGEST_EQUILIBRATION, _SHORTEST_EQUILIBRATION)
    if system.particles:
        _find_activity(ensemble, system.particles)
        ensemble.equilibrate(_LONGEST_EQUILIBRATION, _SHORTEST_EQUILIBRATION)
    return ensemble
