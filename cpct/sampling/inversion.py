"""The pair potential that reproduces a given g(r), by inverse Monte Carlo (Lyubartsev and Laaksonen).

At a given density g fixes the pair potential (Henderson's theorem). A change δu of βV in each bin
changes the mean pair counts n by −C·δu, where C is the covariance of the counts. So each round
samples n and C, and takes a damped Newton step towards the input's counts. The same linear response
later corrects S for the misfit that remains, and carries the input's noise into its error.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cpct.clusters.histograms import Bins, count_pairs
from cpct.errors import NoSolutionError
from cpct.model.curve import Curve
from cpct.model.findings import Columns, Findings
from cpct.model.frame import Box, Frame
from cpct.model.potentials import tabulated
from cpct.model.state import State, shell_volumes
from cpct.numerics import Array
from cpct.numerics.statistics import Sums, jackknife, summed
from cpct.sampling.bulk import Plan, findings_of, pair_cost, start
from cpct.sampling.ensemble import Ensemble, Runner, Samples
from cpct.sampling.fluid import Fluid
from cpct.sampling.target import Target
from cpct.sampling.walkers import Walker, walker_maker

_CHAINS = 4
_PARTICLES = {1: 1000, 2: 900, 3: 1000}
_ROUND_SECONDS = 6.0  # of one typical core
_MOST_ROUNDS = 26
_AVERAGED = 4  # the rounds in a row that must fit; their potentials are averaged
_FLOOR = 0.003  # of g: a misfit below it counts as none, however small the noise
_FITS, _FAILS = 1.6, 12.0  # mean χ²
# Potentials that differ at long range can give the same g within its noise, and linear response does not
# see what that does to S. These shares of S − 1 allow for it; they come from round trips with known fluids.
_UNDETERMINED, _UNCORRECTED = 0.015, 0.05
_ASSUMPTION = (
    "The clusters are those of the equilibrium fluid with pair forces that has this g(r). That is exact for a "
    "simple fluid, and an approximation for molecules, polymers, mixtures and gels."
)


@dataclass(frozen=True)
class Fit:
    target: Target
    fluid: Fluid
    potential: Columns  # r, and V in units of kT
    rounds: int
    g: Array  # what the last rounds reproduced in the target's bins
    chi2: float
    scale: float  # by which the input's g was found to be off

    def describe(self, findings: Findings, temperature: float) -> Findings:
        """The findings of a run of this fluid, with the potential and the quality of the fit."""
        warnings = [_ASSUMPTION]
        if self.chi2 > 2 * _FITS:
            warnings.append(
                f"The fitted fluid misses the input g by more than its noise (mean χ² {self.chi2:.1f}), "
                f"{self.target.worst_misfit(self.g * self.scale)}. Check the density and the normalisation."
            )
        notes = []
        if abs(self.scale - 1) > 1e-3:
            notes.append(
                f"The input's tail lies {self.scale - 1:+.2%} off the fluid's; g was rescaled by that."
            )
        if self.fluid.state.dimension == 1:
            notes.append('To simulate potential.csv as a table, set potential.neighbors = "all".')
        return replace(
            findings,
            method="inverse-monte-carlo",
            scalars={"fit_chi2": self.chi2, "fit_rounds": self.rounds, **findings.scalars},
            tables={
                **findings.tables,
                "potential": {"r": self.potential["r"], "V": self.potential["V"] * temperature},
            },
            warnings=(*findings.warnings, *warnings),
            notes=(*findings.notes, *notes),
        )

    def with_range_error(self, findings: Findings) -> Findings:
        """A threshold's findings, with what the links up to d_c may be off by added to its error."""
        target, scalars = self.target, dict(findings.scalars)
        shells, d = shell_volumes(target.edges, self.fluid.state.dimension), scalars["d_c"]
        weights = shells * np.clip((d - target.edges[:-1]) / np.diff(target.edges), 0, 1)
        links = math.hypot(weights @ (self.g - target.g / self.scale), target.uncertainty(weights))
        row = min(int(np.searchsorted(target.edges[1:], d)), len(shells) - 1)
        error = math.hypot(
            scalars["d_c_err"], links * np.diff(target.edges)[row] / (shells[row] * max(self.g[row], 0.1))
        )
        scalars |= {"d_c_err": error, "eta_c_err": self.fluid.state.dimension * scalars["eta_c"] * error / d}
        return replace(findings, scalars=scalars)


def _count(walker: Walker, bins: Bins) -> Array:
    """Pairs in the target's bins, which start after one for the core."""
    return (
        count_pairs(Frame(walker.points(), Box.cube(walker.side, walker.dimension)), bins)
        .counts[0, 0, 1, 1:]
        .astype(float)
    )


def _moments(counts: Array) -> Sums:
    return {"fit_samples": 1, "counts": counts, "products": np.outer(counts, counts)}


def _covariance(samples: Samples) -> tuple[Sums, Array]:
    total = summed(samples.blocks)
    mean = total["counts"] / total["fit_samples"]
    return total, total["products"] / total["fit_samples"] - np.outer(mean, mean)


def _bins(target: Target, state: State) -> tuple[Bins, Array]:
    """The bins in units of the mean spacing, and the pairs for each particle that an ideal gas has in them."""
    edges = target.edges / state.spacing
    return Bins.between(np.append(0.0, edges)), shell_volumes(edges, state.dimension) / 2


def _response(covariance: Array, counts: Array, damping: float, change: Array) -> Array:
    """The δu that takes `change` off the counts. Damping holds back the modes that barely answer to u."""
    return np.linalg.solve(covariance + np.diag(damping * counts + 1e-3 * counts.min() + 1e-6), change)


def fit_potential(curve: Curve, state: State, runner: Runner) -> Fit:
    """Iterate until the sampled g has matched the input within the noise for several rounds."""
    target = Target.of(curve, state)
    bins, ideal = _bins(target, state)
    particles = max(_PARTICLES[state.dimension], math.ceil((2.05 * bins.edges[-1]) ** state.dimension))
    ideal, free = ideal * particles, slice(target.free)

    def fluid_with(energy: Array) -> Fluid:
        return Fluid(tabulated(*target.rows(energy)), state)

    energy = np.minimum(-np.log(np.maximum(target.g[free], 1e-5)), 12.0)
    fluid = fluid_with(energy)
    ensemble = Ensemble(walker_maker(fluid, particles), _CHAINS, runner)
    measuring = pair_cost(bins.edges[-1], state.dimension) + 3e4 / particles
    interval = max(round(measuring / fluid.move_cost), 2)
    sweeps = round(_ROUND_SECONDS * 1e9 / (particles * (fluid.move_cost + measuring / interval)))
    sweeps = min(sweeps, interval * 6000)
    history: list[tuple[Array, Array, float]] = []
    fitting, scale, pooled, best = 0, 1.0, np.empty(0), math.inf
    for turn in range(1, _MOST_ROUNDS + 1):
        length = max(round(sweeps * min(0.15 + 0.1 * turn, 1.0)), 64 * interval)
        ensemble.relax(max(length // (8 * _CHAINS), 24))
        samples = ensemble.sample(
            lambda walker: _moments(_count(walker, bins)), length, interval, f"fitting g, round {turn}"
        )
        runner.check_stop()
        total, covariance = _covariance(samples)
        sampled = jackknife(
            lambda sums: {"g": sums["counts"] / (sums["fit_samples"] * ideal)}, samples.blocks
        )
        g, grain = sampled["g"], 3 / (total["fit_samples"] * ideal) + 1e-4
        scale = target.offset(g) if turn > 5 else 1.0
        wanted = target.g / scale
        chi2 = target.misfit(g * scale, np.hypot(sampled["g_err"], _FLOOR * np.maximum(g, 1)))
        fitting, best = (
            fitting + 1 if chi2 < _FITS * (1 + fitting) ** 0.5 and turn > 5 else 0,
            min(best, chi2),
        )

        # In the logarithm, the step is Boltzmann inversion wherever the counts are independent.
        pooled = covariance if turn < 4 else (pooled + covariance) / 2
        counts = (g + grain) * ideal
        excess = counts * np.log((g + grain) / (wanted + grain))
        damping = max(0.3 * 0.55**turn, target.damping)
        step = _response(pooled[free, free], counts[free], damping, excess[free])
        largest = float(np.abs(step * np.minimum(wanted[free], 1)).max())
        energy = np.minimum(energy + np.clip(step * min(0.7, 0.6 / largest), -1.5, 1.5), 14.0)
        history.append((energy, g, chi2))
        if fitting == _AVERAGED or energy.min() < -25 or (turn >= 14 and best > 10 * _FAILS):
            break
        fluid = fluid_with(energy)
        for chain in ensemble.chains:
            chain.fluid = fluid

    energy, g, chi2 = (np.mean(column, axis=0) for column in zip(*history[-_AVERAGED:], strict=True))
    if chi2 > _FAILS:
        raise NoSolutionError(
            f"No fluid with pair forces was found that reproduces {curve.name} at the density {state.density:g}: after "
            f"{turn} rounds the mean χ² is {chi2:.3g}, {target.worst_misfit(g * scale)}. Check the density, the "
            "dimension and the unit, and that the sample was a fluid in equilibrium, not a crystal."
        )
    r, values = target.rows(energy)
    return Fit(target, fluid_with(energy), {"r": r, "V": values}, turn, g, float(chi2), scale)


def sample_fitted(fit: Fit, plan: Plan, sweeps: int, runner: Runner) -> Findings:
    """Sample the fitted fluid, and move S along its linear response to the input's pair counts."""
    target, free = fit.target, slice(fit.target.free)
    bins, ideal = _bins(target, plan.fluid.state)
    ideal = ideal * plan.particles

    def measure(walker: Walker) -> Sums:
        sums, counts = measurement.count(walker.frame()), _count(walker, bins)
        size = np.arange(len(sums["sizes"]), dtype=float)
        mean_size = size**2 @ sums["sizes"] / max(size @ sums["sizes"], 1.0)
        return sums | _moments(counts) | {"size": mean_size, "size_counts": mean_size * counts}

    ensemble = start(plan.fluid, plan.particles, sweeps, runner)
    measurement = plan.measurement(ensemble.chains[0])
    samples = ensemble.sample(measure, sweeps, plan.interval)
    findings = findings_of(plan, measurement, samples, ensemble.chains[0])
    total, covariance = _covariance(samples)
    counts, number = total["counts"] / total["fit_samples"], total["fit_samples"]
    slopes = np.zeros_like(counts)
    if number > 3 * target.free:  # fewer samples do not determine the response
        joint = (total["size_counts"] - total["size"] * counts) / number
        slopes[free] = _response(covariance[free, free], counts[free] + 1, target.damping, joint[free])

    def estimate(sums: Sums) -> dict[str, Any]:
        g = sums["counts"] / (sums["fit_samples"] * ideal)
        shift = slopes @ ((target.g / fit.scale - g) * ideal)
        return {"g": g, "shift": shift, "size": sums["squares"] / sums["finite"] + shift}

    values = jackknife(estimate, samples.blocks)
    size = values["size"]
    errors = [values["size_err"], values["shift"] / 2, target.uncertainty(slopes * ideal, fit.scale)]
    errors.append((_UNDETERMINED if slopes.any() else _UNCORRECTED) * (size - 1))
    noise = np.hypot(values["g_err"], _FLOOR * np.maximum(values["g"], 1))
    scalars = {"mean_cluster_size": size, "mean_cluster_size_err": math.hypot(*errors)}
    scalars["fit_chi2"] = target.misfit(values["g"] * fit.scale, noise)
    curves = {**findings.curves, "g_input": target.curve.means(plan.edges)}
    return replace(findings, curves=curves, scalars={**findings.scalars, **scalars})
