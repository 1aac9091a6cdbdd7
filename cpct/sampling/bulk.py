"""Sample the curves and the cluster statistics of a fluid in a periodic box."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from cpct.clusters.measurement import Bins, measure
from cpct.errors import InputError
from cpct.model.findings import Findings
from cpct.model.state import UNIT_BALL
from cpct.numerics import Array
from cpct.numerics.statistics import Sums, jackknife
from cpct.sampling import triples
from cpct.sampling.ensemble import BLOCKS, Ensemble, Runner, Samples, chain_count
from cpct.sampling.walkers import Fluid, Walker

_CURVES = ("g", "nnd", "P", "p_conn", "nnd2")
_CLOSURE = ("closure_c", "closure_c_err")


def shell_volumes(edges: Array, dimension: int) -> Array:
    return UNIT_BALL[dimension] * np.diff(edges**dimension)


def pair_cost(reach: float, dimension: int) -> float:
    """The work per particle of a histogram up to `reach`, in the unit of `Fluid.move_cost`."""
    return 150 + (3, 4, 6)[dimension - 1] * UNIT_BALL[dimension] * reach**dimension


def default_particles(fluid: Fluid, r_max: float, sweeps: int | None) -> int:
    """Enough that the size of the box shows in S less than the noise, and if affordable, room for r_max."""
    dimension = fluid.state.dimension
    usual = (20_000, 3120, 4000)[dimension - 1]
    if fluid.interaction.is_ideal:  # every sweep is a new sample, so few large ones do best
        usual = min(max(20_000_000 // (sweeps or 1), usual), 200_000)
    roomy = min((2.05 * max(r_max, fluid.state.d) / fluid.state.spacing) ** dimension, 3 * usual)
    count = max(usual, math.ceil(roomy), fluid.fewest_particles)
    return 4 * math.ceil((count / 4) ** (1 / 3) - 1e-9) ** 3 if dimension == 3 and fluid.packing else count


def start(
    fluid: Fluid, particles: int, sweeps: int, runner: Runner, chains: int | None = None
) -> Ensemble[Walker]:
    """Equilibrated chains for a run of so many sweeps."""
    if particles < fluid.fewest_particles:
        raise InputError(
            f"simulation.particles = {particles} is too few: the box must be twice as long as the forces reach, "
            f"which takes {fluid.fewest_particles}. Raise it, or lower potential.cutoff or potential.neighbors."
        )
    chains = chains or chain_count(particles)
    ensemble = Ensemble(functools.partial(fluid.walker, particles), chains, runner)
    if not fluid.interaction.is_ideal:
        # Small systems can afford to settle whatever the length of the run.
        affordable = min(int(4e9 / (chains * particles * fluid.move_cost)), 4096)
        ensemble.equilibrate(
            most=max(sweeps // (2 * chains), affordable), least=max(sweeps // (5 * chains), 64)
        )
    return ensemble


@dataclass(frozen=True)
class Plan:
    """The size of a run, and the bins in which it reports."""

    fluid: Fluid
    particles: int
    edges: Array  # in the user's unit

    def __post_init__(self) -> None:
        if self.fluid.state.d > self.half_box or self.edges[1] > self.half_box:
            raise InputError(
                f"With simulation.particles = {self.particles}, half the box is {self.half_box:.4g}, less than "
                "system.d or grid.dr. Use more particles."
            )

    @property
    def half_box(self) -> float:
        return (self.particles - 1) ** (1 / self.fluid.state.dimension) * self.fluid.state.spacing / 2

    @functools.cached_property
    def bins(self) -> Bins:
        return Bins.between(self.edges[self.edges <= self.half_box] / self.fluid.state.spacing)

    @property
    def has_triples(self) -> bool:
        return self.fluid.interaction.is_ideal and self.fluid.state.dimension == 3

    @property
    def sample_cost(self) -> float:
        return pair_cost(self.bins.edges[-1], self.fluid.state.dimension) + 500 * self.has_triples

    @property
    def interval(self) -> int:
        """Sweeps between samples: about as much work goes into moving as into measuring."""
        if self.fluid.interaction.is_ideal:
            return 1
        return max(round(self.sample_cost / self.fluid.move_cost), 4)

    def default_sweeps(self, seconds: float) -> int:
        """What a typical core does in so many seconds, but no more than gives S to about 0.05%."""
        sweep = self.particles * (self.fluid.move_cost + self.sample_cost / self.interval)
        samples = min(seconds * 1e9 / sweep / self.interval, 3e7 / self.particles)
        return (
            BLOCKS * self.interval * max(round(samples / BLOCKS), 1 if self.fluid.interaction.is_ideal else 8)
        )

    def measure(self, walker: Walker) -> Sums:
        d = self.fluid.state.d / self.fluid.state.spacing
        sums, cells, clusters = measure(walker, d, self.bins)
        return sums | (triples.count_triples(cells, clusters, d) if self.has_triples else {})

    def estimate(self, sums: Sums) -> dict[str, Any]:
        state, particles = self.fluid.state, sums["particles"]
        shells, widths = (
            shell_volumes(self.bins.edges, state.dimension),
            np.diff(self.bins.edges) * state.spacing,
        )
        size = np.arange(len(sums["sizes"]), dtype=float)
        linked = self.bins.edges[1:] * state.spacing <= state.d * (1 + 1e-12)
        values = {
            "g": 2 * sums["pairs"] / (particles * shells),
            "nnd": sums["first"] / (particles * widths),
            "P": 2 * sums["connected"] / (particles * shells),
            "p_conn": np.where(linked, 1.0, sums["connected"] / sums["pairs"]),
            "nnd2": sums["second"] / (particles * widths),
            "mean_cluster_size": size**2 @ sums["sizes"] / (size @ sums["sizes"]),
            "wrapping_probability": np.divide(sums["wrapped"], sums["samples"]),
            "fraction": sums["sizes"][1:] / sums["sizes"].sum(),
        }
        if state.dimension == 1:
            values["bond_probability"] = np.divide(sums["bonds"], particles)
        return values | ({"closure_c": triples.closure_kernel(sums)} if self.has_triples else {})


def sample_fluid(plan: Plan, sweeps: int, runner: Runner) -> Findings:
    return findings_of(
        plan, start(plan.fluid, plan.particles, sweeps, runner).sample(plan.measure, sweeps, plan.interval)
    )


def findings_of(plan: Plan, samples: Samples) -> Findings:
    values = jackknife(plan.estimate, samples.blocks)
    unknown = len(plan.edges) - len(plan.bins.edges)
    curves = {"r": np.array([float(f"{r:.13g}") for r in ((plan.edges[1:] + plan.edges[:-1]) / 2).tolist()])}
    for name in (*_CURVES, *(f"{name}_err" for name in _CURVES)):
        curves[name] = np.pad(values.pop(name), (0, unknown), constant_values=np.nan)
    fractions = {name: values.pop(name) for name in ("fraction", "fraction_err")}
    arrays = {name: values.pop(name) for name in _CLOSURE if name in values}

    warnings = list(samples.warnings)
    if unknown:
        warnings.append(
            f"The box is too small for grid.r_max: curves are unknown (nan) beyond half its side, {plan.half_box:.4g}. "
            "Raise simulation.particles, or lower grid.r_max."
        )
    if wrapped := values["wrapping_probability"]:
        warnings.append(
            f"In {wrapped:.2%} of the samples a cluster wraps around the box. The mean cluster size and the size "
            "distribution exclude such clusters, so they depend on the box: the fluid is near or past its "
            "percolation threshold, or needs more simulation.particles."
        )
    elif values["mean_cluster_size"] > plan.particles / 100:
        warnings.append(
            "The clusters are so large that their mean size feels the box. Raise simulation.particles."
        )
    scalars = values | {"particles": plan.particles, "sweeps": samples.sweeps, "partial": samples.partial}
    return Findings(
        method="simulation",
        exact=False,
        curves=curves,
        scalars=scalars,
        tables={"clusters": {"size": np.arange(1, len(fractions["fraction"]) + 1), **fractions}},
        arrays=arrays,
        sampling="bins",
        jumps=plan.fluid.interaction.jumps,
        warnings=tuple(warnings),
    )
