"""Sample the curves and the cluster statistics of a fluid in a periodic box, as a `Plan` lays out."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from cpct.clusters.cluster_sums import FEELS_THE_BOX
from cpct.clusters.measurement import FrameSums, Measurement, lead_of
from cpct.clusters.pair_curves import DistanceSums
from cpct.errors import Remark
from cpct.machine.cpus import algebra_on_one_thread
from cpct.model.findings import Findings
from cpct.model.frame import Frame
from cpct.numerics.statistics import Sums, jackknife, picked, summed
from cpct.observables.orientation.sums import Orientation
from cpct.sampling.ensemble import (
    CHAINS_FOR_A_PRECISION,
    Runner,
    Samples,
    is_precise,
    precision_warnings,
    rounding_notes,
    whole_sweeps,
)
from cpct.sampling.plan import Plan
from cpct.sampling.room import count_warnings
from cpct.sampling.space.distances import Distances
from cpct.sampling.space.order import shape_warnings
from cpct.sampling.space.phases import phase_warnings
from cpct.sampling.space.spheres import Spheres
from cpct.sampling.starting import start, sweeps_per_pass
from cpct.sampling.trial import floc_warnings
from cpct.sampling.walkers import Walker


@dataclass(frozen=True)
class _SampleSums(Sums):
    """The counts in some frames and, if `Plan.bins_of_the_moves` says so, the pairs that the moves to them counted."""

    of_frames: FrameSums
    of_moves: DistanceSums | None


@algebra_on_one_thread()
def sample_fluid(plan: Plan, asked: int, precision: float | None, runner: Runner) -> Findings:
    """Equilibrate the fluid, and sample it for the `asked` number of sweeps or until the precision is reached.

    The precision is a relative error: of the quantity that an observable declares as the run's main result, if one does
    (see `lead_of`), and else of the mean cluster size S. Returns the run's results and warnings.
    """
    sweeps = whole_sweeps(asked, plan.interval, sweeps_per_pass(plan.fluid))
    are_blocks_independent = bool(precision) and plan.fluid.forgets_quickly
    if precision:
        chains = None if are_blocks_independent else CHAINS_FOR_A_PRECISION
        ensemble = start(plan.fluid, plan.particles, None, runner, chains)
    else:
        ensemble = start(plan.fluid, plan.particles, sweeps, runner)
    measurement = plan.measurement(ensemble.chains[0])
    if plan.bins_of_the_moves:
        _let_the_moves_count(plan, ensemble.chains)

    def measure(walker: Walker, number: int) -> _SampleSums:
        of_moves = walker.distances.drain(walker.dimension) if isinstance(walker, Spheres) else None
        return _SampleSums(plan.count(measurement, walker.frame(), number), of_moves)

    def independent(blocks: list[list[_SampleSums]]) -> list[list[_SampleSums]]:
        """Group the blocks into series that know nothing of each other. More series tell their scatter better."""
        return [[block] for chain in blocks for block in chain] if are_blocks_independent else blocks

    def enough(blocks: list[list[_SampleSums]]) -> bool:
        series = picked(independent(blocks), lambda sums: sums.of_frames)
        return is_precise(*measurement.leading_value(series), precision or 0.0)

    def estimate(sums: _SampleSums) -> dict[str, Any]:
        return measurement.estimate(sums.of_frames, sums.of_moves)

    samples = ensemble.sample(measure, sweeps, plan.interval, "sampling", enough if precision else None)
    values = jackknife(estimate, independent(samples.blocks), may_stop=bool(precision))
    findings = findings_of(
        plan, measurement, values, samples.only(lambda sums: sums.of_frames), ensemble.chains
    )
    lead = lead_of(plan.chosen)
    key, words = (lead[1].name, f"the {lead[1].label}") if lead else ("mean_cluster_size", "S")
    missed = precision_warnings(words, findings.scalars[key], findings.scalars[f"{key}_err"], precision)
    return replace(
        findings,
        warnings=(*findings.warnings, *missed),
        notes=(*findings.notes, *rounding_notes(asked, samples.sweeps)),
        chosen={"simulation.sweeps": samples.sweeps},
    )


def _let_the_moves_count(plan: Plan, chains: Sequence[Walker]) -> None:
    """Give each Markov chain of spheres a histogram of pair distances, which its moves fill from then on."""
    width = plan.edges[1] / plan.fluid.state.spacing
    for chain in chains:
        assert isinstance(chain, Spheres)
        chain.distances = Distances.empty(plan.bins_of_the_moves, width, plan.fluid.hard_diameters.max())


def findings_of(
    plan: Plan,
    measurement: Measurement,
    values: dict[str, Any],
    samples: Samples[FrameSums],
    chains: Sequence[Walker],
) -> Findings:
    """Assemble the result of a finished simulation of a fluid in a periodic box.

    It holds the measured `values`, the numbers of particles and of sweeps, the last configuration, and all warnings.
    """
    total = summed(samples.blocks)
    last = chains[0].frame()
    findings = measurement.findings("simulation", values, total, last)
    findings = measurement.with_doubts_about_the_clusters(findings, _cluster_warnings(plan, findings))
    if plan.exports_network:
        findings = _with_network(findings, measurement, last)
    mixture = plan.fluid.mixture
    names = mixture.names or [str(kind + 1) for kind in range(len(mixture.fractions))]
    size = {"particles": plan.particles, "sweeps": samples.sweeps, "partial": samples.partial}
    return replace(
        findings,
        scalars={**findings.scalars, **size},
        arrays={**findings.arrays, **measurement.stored(last, names, plan.keeps_whole_frame)},
        jumps=mixture.jumps if (mixture.names or not plan.fluid.is_mixed) and not mixture.shapes else (),
        warnings=(
            *samples.warnings,
            *phase_warnings(chains),
            *floc_warnings(chains),
            *shape_warnings(plan.fluid, plan.particles, total.observed.get(Orientation.name)),
            *count_warnings(plan.fluid, plan.particles),
            *_grid_warnings(plan),
            *findings.warnings,
        ),
    )


def _with_network(findings: Findings, measurement: Measurement, last: Frame) -> Findings:
    """Add the tables of the links and the units of the last sample. Those of all samples would fill a disk."""
    tables, notes = measurement.exported(last, 0, last.box.vectors)
    sides = " × ".join(f"{side:.12g}" for side in last.box.heights)
    note = Remark(
        "network-of-one-sample",
        f"links.csv and units.csv hold only the last sample, which the pictures show too. Its box is periodic, and "
        f"measures {sides} in the unit of its coordinates.",
    )
    return replace(findings, tables={**findings.tables, **tables}, notes=(*findings.notes, note, *notes))


def _grid_warnings(plan: Plan) -> Iterator[Remark]:
    """Yield a warning if the distance bins of the pair functions reach beyond half the box.

    No pairs are counted there.
    """
    if plan.edges[-1] > plan.half_box:
        yield Remark(
            "curves-beyond-box",
            f"The box is too small for grid.r_max: curves are unknown (nan) beyond half its side, {plan.half_box:.4g}. "
            "Raise simulation.particles, or lower grid.r_max.",
        )


def _cluster_warnings(plan: Plan, findings: Findings) -> Iterator[Remark]:
    """Warn if the mean cluster size depends on the box, because clusters wrap around it or are not far smaller."""
    if wrapped := findings.scalars["wrapping_probability"]:
        yield Remark(
            "clusters-wrap",
            f"In {wrapped:.2%} of the samples a cluster wraps around the box. The mean cluster size and the size "
            "distribution exclude such clusters, so they depend on the box: the fluid is near or past its "
            "percolation threshold, or needs more simulation.particles.",
        )
    elif findings.scalars["mean_cluster_size"] > FEELS_THE_BOX * plan.particles:
        yield Remark(
            "clusters-feel-box",
            "The clusters are so large that their mean size feels the box. Raise simulation.particles.",
        )
