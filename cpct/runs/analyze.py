"""The method of `cpct analyze`, which counts clusters and pair curves in the frames of a trajectory."""

import collections
import concurrent.futures
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cpct.clusters.chemistry.sites import sites_of
from cpct.clusters.gel_point import GelPoint
from cpct.clusters.measurement import Exported, FrameSums, Measurement
from cpct.clusters.pair_curves import PairCurves
from cpct.clusters.selecting import Selector
from cpct.clusters.series import Series
from cpct.errors import InputError, Remark
from cpct.machine import limits
from cpct.machine.cpus import algebra_on_one_thread, available_cpus
from cpct.machine.monitor import Monitor
from cpct.machine.spool import Spool
from cpct.model.by_kind import kinds_in
from cpct.model.chemistry import SITE, Bonds
from cpct.model.findings import Columns, Findings
from cpct.model.frame import SEGMENT, Frame
from cpct.model.links import LinkRule
from cpct.model.state import shell_volumes
from cpct.numerics.statistics import summed
from cpct.observables import chosen_for
from cpct.observables.declaration import Setup
from cpct.observables.windows.collecting import Windows
from cpct.readers.trajectories.trajectory import Numbered, OpenTrajectory
from cpct.runs.opening import check_box, settled_rule, typical_frames
from cpct.runs.problem import Problem
from cpct.runs.ranges import check_kinds, known_sigmas, thicknesses_in
from cpct.runs.remarks import with_remarks

_PILOT_FRAMES = 3  # the typical frames to which the ranges of the observables are fitted
# To bound the memory, the frames that are measured at one time hold at most this many particles, unless one has more.
_PARTICLES_IN_FLIGHT = 4_000_000
# A frame with fewer particles, and fewer pairs in its curves, is mostly Python's work, for which threads only wait
# on each other.
_FEW_PARTICLES = 2500
_FEW_PAIRS = 60_000


class _Counted(NamedTuple):
    """What was counted in one frame of a trajectory, together with that frame."""

    frame: Frame  # with a chemical rule, only the atoms that are its sites
    sums: FrameSums
    graph: Exported  # empty unless output.formats has "network"


@algebra_on_one_thread()
def count(problem: Problem, monitor: Monitor) -> Findings:
    """Find the clusters in every frame of the run's trajectory, and return the means of all that is measured on them.

    The means come with their errors, warnings and notes. If the `monitor` asks for a stop, as after Ctrl-C, they cover
    the frames counted until then, and are marked as partial.
    """
    config = problem.config
    trajectory = problem.inputs.trajectory
    assert trajectory is not None
    rule = settled_rule(problem)
    pilots = typical_frames(trajectory)[-_PILOT_FRAMES:]
    measurement = _measurement(problem, trajectory, rule, pilots)
    selector = Selector(rule, config.links)

    def measure(numbered: Numbered) -> _Counted | None:
        """Check one frame against the link rule, and count its clusters, curves and observables, if it is to count."""
        check_box(numbered, rule)
        check_kinds(numbered, rule)
        if (frame := selector.selected(numbered.frame, numbered.step)) is None:
            return None
        sums = measurement.count(frame, numbered.step)
        if "network" not in config.output.formats:
            return _Counted(frame, sums, Exported())
        return _Counted(frame, sums, measurement.exported(frame, numbered.number, numbered.edges))

    threads = _threads(problem, measurement, pilots[0])
    series = Series()
    windows = Windows(trajectory.settings.window, series, measurement)
    with Spool() as spool:
        for numbered, counted in _in_order(measure, trajectory.frames(), threads):
            if counted is None:
                continue
            last, sums, graph = counted
            series.add(sums, numbered.number, numbered.step, measurement.per_frame(sums))
            windows.add(sums, last)
            for name, table in graph.tables.items():
                spool.add(name, table)
            monitor.report(f"{series.frames:,} frames", trajectory.progress)
            if monitor.stop.is_set():
                break
        if not series.frames:
            raise InputError(
                f"links.lasting = {selector.lasting} needs at least so many frames, and the run has fewer. Lower it, "
                "or analyse more frames.",
                key="links.lasting",
            )
        drifts = series.drifts()
        windows.end(last, drifts)
        tables = {"frames": series.table(), **windows.tables(), **spool.tables()}

    is_a_cure = trajectory.is_a_cure
    values = measurement.values([series.blocks])
    findings = measurement.findings(
        "trajectory", values, summed([series.blocks]), last, is_a_cure, tables["frames"]
    )
    about_the_network, notes = _about_the_network(rule, tables["frames"], last, is_a_cure, drifts)
    scalars = {**findings.scalars, **about_the_network}
    if trajectory.unit != "particle":
        scalars[f"{trajectory.unit}s"] = _int_if_whole(series.members)
    scalars |= {"frames": series.frames, "independent_frames": round(series.independent_frames(), 1)}
    scalars |= {"drifts": drifts, **windows.scalars(), "partial": monitor.stop.is_set()}
    findings = replace(
        findings,
        scalars=scalars,
        tables={**findings.tables, **tables},
        arrays=measurement.stored(last, (*trajectory.names, "X"), problem.wants_xyz),
        warnings=(*selector.warnings(), *findings.warnings),
        notes=(*findings.notes, *notes, *graph.notes),
    )
    return with_remarks(findings, config, trajectory, series, measurement, last)


def _measurement(
    problem: Problem, trajectory: OpenTrajectory, rule: LinkRule, pilots: list[Frame]
) -> Measurement:
    """Set up what is measured in each frame: pair curves such as g(r), and observables such as the conductivity.

    The distances that they cover are chosen to fit `pilots`, a few typical frames.
    """
    sites = [sites_of(frame, rule) for frame in pilots]
    chosen = chosen_for(_setup(problem, trajectory, rule, sites), problem.state.dimension)
    curves = PairCurves(rule, problem.grid, names=_partial_names(trajectory.names, pilots[-1]))
    return Measurement.suited_to(sites, curves, chosen)


def _setup(problem: Problem, trajectory: OpenTrajectory, rule: LinkRule, frames: list[Frame]) -> Setup:
    """Describe a trajectory to its observables, by a few typical frames."""
    config = problem.config
    names = (*trajectory.names, "")  # the last kind stands for the types that appear after the first frames
    occurs, has_rods = np.zeros((2, len(names)), bool)
    for frame in frames:
        occurs[kinds_in(frame)] = True
        if frame.cores:
            has_rods[kinds_in(frame)[frame.cores.forms == SEGMENT]] = True
    thicknesses = thicknesses_in(config, trajectory, rule)
    return Setup(
        config,
        rule,
        names,
        occurs,
        has_rods,
        thicknesses,
        lambda: known_sigmas(config, trajectory, rule),
        is_a_trajectory=True,
        frames=len(trajectory.opening) if trajectory.is_read_whole else None,
    )


def _threads(problem: Problem, measurement: Measurement, frame: Frame) -> int:
    """Choose how many threads analyse a trajectory's frames, beside the thread that reads the file.

    `frame` is a typical one. The number is 0 if such a frame takes less time to analyse than to hand to another thread,
    and at most 1 if a measured quantity needs the frames in order.
    """
    size = len(frame.positions)
    state = problem.state
    pairs = state.density**2 * frame.box.volume * shell_volumes(problem.grid, state.dimension).sum() / 2
    # The work for each particle decides here, so extra links are left out of the cost.
    is_costly = any(each.observable.cost(lambda rule, d: 0.0).is_high for each in measurement.chosen)
    if size < _FEW_PARTICLES and pairs < _FEW_PAIRS and not (frame.cores or is_costly):
        return 0
    if any(each.needs_order for each in measurement.chosen):
        return 1
    return max(min(problem.config.simulation.threads or available_cpus(), _PARTICLES_IN_FLIGHT // size), 1)


def _partial_names(names: tuple[str, ...], frame: Frame) -> tuple[str, ...]:
    """List the names of the particle types whose pairs get a g(r) and a connectedness P(r) of their own.

    The list is empty if there is only one type, or too many. A chemical link rule, such as hydrogen bonds, links only
    certain atoms; a type without any of those gets an empty name, and so no curves.
    """
    if frame.roles is not None and frame.kinds is not None:
        linked = np.unique(frame.kinds[frame.having(SITE)])
        names = tuple(name if kind in linked else "" for kind, name in enumerate(names))
    return names if sum(map(bool, names)) > 1 and len(names) <= limits.SPECIES.most else ()


def _about_the_network(
    rule: LinkRule, frames: Columns, last: Frame, is_a_cure: bool, drifts: bool
) -> tuple[dict[str, Any], list[Remark]]:
    """Return the summary's entries on a trajectory's gel point and kind of chemical link, and a note on the gel point.

    `frames` is the table of frames.csv. The note is given only if there is a gel point, if the run `drifts`, or if the
    file's bonds change over time (`is_a_cure`).
    """
    gel_point = GelPoint.of(frames, last.box)
    scalars: dict[str, Any] = {"gel_step": gel_point.step, "gel_links": gel_point.links}
    if rule.chemistry:
        scalars["link_rule"] = rule.chemistry.kind
    if isinstance(rule.chemistry, Bonds):
        scalars["cure"] = is_a_cure
    return scalars, [gel_point.remark] if gel_point.step is not None or is_a_cure or drifts else []


def _int_if_whole(mean: float) -> float:
    """Convert a mean to an int if it is a whole number, so that the summary shows a count without a decimal point."""
    return int(mean) if mean == int(mean) else mean


def _in_order(
    work: Callable[[Numbered], _Counted | None], frames: Iterator[Numbered], threads: int
) -> Iterator[tuple[Numbered, _Counted | None]]:
    """Apply `work` to each frame on a pool of threads, and yield each frame with its result in the order of the file.

    The next frames are read meanwhile, and only a few are held at a time. With 0 threads, the calling thread does the
    work.
    """
    if not threads:
        yield from ((numbered, work(numbered)) for numbered in frames)
        return
    waiting = collections.deque[tuple[Numbered, concurrent.futures.Future[_Counted | None]]]()
    with concurrent.futures.ThreadPoolExecutor(threads) as pool:
        for numbered in frames:
            waiting.append((numbered, pool.submit(work, numbered)))
            if len(waiting) > threads:
                done, future = waiting.popleft()
                yield done, future.result()
        for done, future in waiting:
            yield done, future.result()
