"""Grand-canonical sampling of a 1D fluid between walls, in an external field."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from cpct.errors import NoSolutionError
from cpct.model.fields import Landscape
from cpct.model.findings import Findings
from cpct.model.potentials import Interaction
from cpct.numerics import Array
from cpct.numerics.statistics import Sums, jackknife
from cpct.sampling import exchange
from cpct.sampling.energy import pair_table
from cpct.sampling.ensemble import BLOCKS, Ensemble, Runner

_FIELD_CELLS = 1 << 16
_MATRICES = ("g", "nnd", "P", "p_conn")
_PER_PARTICLES = "_dn"  # marks a sum weighted by the excess of particles over the wanted mean


@dataclass(frozen=True)
class Confined:
    interaction: Interaction
    neighbors: int | None
    landscape: Landscape
    d: float
    x: Array  # the cells' centres, from 0 to the length; the two outer cells have half the width

    @property
    def unit(self) -> float:
        return self.interaction.length or self.d

    @property
    def particles(self) -> float:
        """The mean number that is asked for; 0 if the activity is given."""
        return (self.landscape.density or 0.0) * self.landscape.length

    @functools.cached_property
    def model(self) -> exchange.Model:
        length = self.landscape.length
        field = self.landscape.energy(np.linspace(0, length, _FIELD_CELLS + 1))
        return exchange.Model(
            pair_table(self.interaction, self.unit), self.neighbors or 1 << 30, field, length / self.unit
        )

    def estimate(self, sums: Sums) -> dict[str, Any]:
        samples = sums["samples"]
        means = {name: sums[name] / samples for name in ("cells", "pairs", "connected", "next", "scalars")}
        shift = 0.0
        if self.particles:  # to first order, move to the activity that gives the wanted mean exactly
            excess = means["scalars"][0] - self.particles
            covariances = {
                name: sums[name + _PER_PARTICLES] / samples - excess * means[name] for name in means
            }
            shift = -excess / covariances["scalars"][0] if covariances["scalars"][0] > 1e-9 else 0.0
            means = {name: np.maximum(means[name] + shift * covariances[name], 0.0) for name in means}
        widths = np.diff(np.clip(np.append(self.x, np.inf) - self.x[1] / 2, 0, self.x[-1]))
        cells, (particles, squares, spanning) = means["cells"], means["scalars"]
        pairs, connected = (means[name] + means[name].T for name in ("pairs", "connected"))
        linked = np.abs(self.x[:, None] - self.x) + self.x[1] <= self.d * (1 + 1e-9)
        return {
            "rho": cells / widths,
            "g": pairs / np.outer(cells, cells),
            "nnd": means["next"] / np.outer(cells, widths),
            "P": connected / np.outer(cells, cells),
            "p_conn": np.where(linked, 1.0, np.minimum(connected / pairs, 1.0)),
            "density": particles / self.x[-1],
            "mean_cluster_size": squares / particles,
            "spanning_probability": spanning,
            "activity": np.exp(sums["log_activity"] / samples + shift) / self.unit,
        }


class _Chain:
    def __init__(self, system: Confined, rng: np.random.Generator) -> None:
        self.system, self.rng, self.step = system, rng, 0.3
        self.positions, self.count, self.moves = np.empty(256), 0, 8
        landscape = system.landscape
        start = (
            math.log(landscape.activity)
            if landscape.activity
            else math.log(system.particles) - landscape.log_volume
        )
        self.log_activity = start + math.log(system.unit)

    def _run(
        self, sweeps: int, tallies: exchange.Tallies | None = None, interval: int = 1
    ) -> tuple[int, int]:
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
        tried, accepted = self._run(sweeps)
        if tune:
            self.step = min(max(self.step * math.exp((accepted - 0.4 * tried) / (tried + 20)), 1e-6), 2.0)
            self.moves = max(self.moves, 2 * self.count)

    def order(self) -> Array:
        return np.array([self.count, self.positions[: self.count].sum()])

    def moments(self, samples: int) -> Array:
        """The mean of N and of N²."""
        counts = []
        for _ in range(samples):
            self._run(16)
            counts.append(self.count)
        return np.array([np.mean(counts), np.mean(np.square(counts))])

    def measure(self, samples: int, interval: int) -> Sums:
        system = self.system
        tallies = exchange.Tallies.empty(len(system.x), system.d / system.unit, system.particles)
        batch = max(200_000 // (interval * self.moves), 1)
        for done in range(0, samples, batch):
            self._run(min(batch, samples - done) * interval, tallies, interval)
        sums: Sums = {"samples": samples, "log_activity": samples * self.log_activity}
        for name in ("cells", "pairs", "connected", "next", "scalars"):
            sums |= dict(zip((name, name + _PER_PARTICLES), getattr(tallies, name), strict=False))
        return sums


_NO_TALLIES = exchange.Tallies.empty(0, 0.0, 0.0)


def _find_activity(ensemble: Ensemble[_Chain], particles: float) -> None:
    """Newton's method on the sampled mean number, with ever longer samples once it is close."""
    samples = 20
    for turn in range(200):
        ensemble.runner.monitor.report("finding the activity", turn / 30)
        ensemble.runner.check_stop()
        mean, square = np.mean(
            ensemble.runner.map(functools.partial(_Chain.moments, samples=samples), ensemble.chains), 0
        )
        variance = max(square - mean**2, 1e-3 * min(particles, 1.0))
        for chain in ensemble.chains:
            chain.log_activity += float(np.clip((particles - mean) / variance, -3, 3))
            chain.advance(64, tune=True)
        if abs(particles - mean) < 0.3 * math.sqrt(variance):
            samples *= 2
        if samples > 400:
            return
    raise NoSolutionError(
        "The simulation found no activity that gives system.density. Give field.activity instead."
    )


def sample_field(
    system: Confined, sweeps: int | None, seconds: float, runner: Runner
) -> tuple[Findings, int]:
    """The findings, and the number of sweeps asked for: by default, so many seconds of a typical core."""
    ensemble = Ensemble(functools.partial(_Chain, system), BLOCKS, runner)
    ensemble.equilibrate(most=2048, least=512)
    if system.particles:
        _find_activity(ensemble, system.particles)
        ensemble.equilibrate(most=2048, least=512)
    moves = max(chain.moves for chain in ensemble.chains)
    for chain in ensemble.chains:
        chain.moves = moves
    interval = max(moves // 100, 1)  # counting all pairs costs the square of their number
    cost = moves * (40 + moves / interval)  # nanoseconds for a sweep
    sweeps = sweeps or BLOCKS * max(round(seconds * 1e9 / cost / BLOCKS), 256)
    calls = BLOCKS * min(
        max(round(sweeps * cost / 2e8 / BLOCKS), 16), math.ceil(sweeps / (BLOCKS * interval))
    )
    batch = math.ceil(sweeps / (calls * interval))
    samples = ensemble.sample(functools.partial(_Chain.measure, samples=batch, interval=interval), calls, 1)
    values = jackknife(system.estimate, samples.blocks)
    names = ["rho", *_MATRICES, "rho_err", *(f"{name}_err" for name in _MATRICES)]
    curves = {"x": system.x} | {name: values.pop(name) for name in names}
    if system.landscape.activity:
        values["activity"] = system.landscape.activity
    del values["activity_err" if system.landscape.activity else "density_err"]
    return Findings(
        method="simulation",
        exact=False,
        curves={name: np.where(np.isfinite(curve), curve, np.nan) for name, curve in curves.items()},
        scalars=values | {"sweeps": samples.sweeps * batch * interval, "partial": samples.partial},
        sampling="bins",
        jumps=system.interaction.jumps,
        warnings=samples.warnings,
    ), sweeps
