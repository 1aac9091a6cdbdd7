"""The method of `analyze`, and its defaults: the clusters are counted in a trajectory's own frames."""

import collections
import concurrent.futures
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cpct.clusters.gel_point import GelPoint
from cpct.clusters.measurement import FrameSums, Measurement
from cpct.clusters.pair_curves import PairCurves
from cpct.clusters.scan import Scan
from cpct.clusters.series import Series
from cpct.clusters.shell import first_minimum
from cpct.errors import InputError
from cpct.machine import limits
from cpct.machine.cores import algebra_on_one_thread, available_cores
from cpct.machine.monitor import Monitor
from cpct.model.findings import Findings
from cpct.model.frame import SEGMENT, Frame
from cpct.model.links import LinkRule
from cpct.model.shapes import grown_volumes
from cpct.model.state import State, eta_per_density
from cpct.numerics.statistics import summed
from cpct.readers.trajectories.trajectory import Numbered, OpenTrajectory
from cpct.runs.conduction import conductor_of
from cpct.runs.grids import curves_of_shapes, with_grid
from cpct.runs.problem import Problem
from cpct.runs.ranges import about_the_sizes, check_kinds, has_own_ranges, known_sigmas, rule_of

_REACH_IN_RANGES = {1: 10, 2: 6, 3: 4}
_MOST_SPACINGS = {1: 200, 2: 20, 3: 6}  # that the curves reach by default, since their cost grows with that
_BINS_PER_RANGE = 50
_PILOT_FRAMES = 3
_PARTICLES_IN_FLIGHT = 4_000_000  # in the frames that are being measured at one time, unless that is one
_FEELS_THE_BOX = 0.01  # S over the number of particles


def _typical(trajectory: OpenTrajectory) -> list[Frame]:
    """The first frames that hold particles, but for the very first, which may be a lattice."""
    frames = [numbered.frame for numbered in trajectory.opening if len(numbered.frame.positions)]
    if not frames:
        raise InputError(
            "trajectory.types and trajectory.where keep no particle of the first frames. Check them, or start later."
        )
    return frames[1:] or frames


def defaults(problem: Problem) -> Problem:
    trajectory, system = problem.inputs.trajectory, problem.config.system
    assert trajectory is not None
    frames, notes = _typical(trajectory), []
    density = float(np.mean([len(frame.positions) / frame.box.volume for frame in frames]))
    d, has_shapes = system.d, frames[-1].cores is not None
    system.check_range(has_shapes)
    if d is None and has_shapes and not has_own_ranges(problem.config, trajectory.names):
        raise InputError(
            "system.d is missing, and the g of rods or platelets does not suggest one. Give the distance of two "
            "cores below which they link, with --d: their thickness if they must touch, or 0 if they must cross."
        )
    if system.eta and d is None:
        d = (system.eta / density / eta_per_density(1.0, trajectory.dimension)) ** (1 / trajectory.dimension)
    if d is None and not has_own_ranges(problem.config, trajectory.names):
        d = first_minimum(frames, trajectory.names)
        notes.append(
            f"system.d is not given; the first minimum of g, {d:g}, was taken. S depends strongly on d."
        )
    problem = problem.filled({"system.dimension": trajectory.dimension, "system.d": d})
    rule = rule_of(problem.config, trajectory, frames)
    problem = problem.filled({}, *about_the_sizes(problem.config, trajectory))
    d = rule.d
    if system.density or system.fraction:
        notes.append(f"{system.amount_key} is not used; the frames have their own.")
    if problem.config.threshold.vary == "density":
        notes.append("threshold.vary is not used: frames belong to one density, so d_c is what they give.")
    state = State(trajectory.dimension, density, d)
    problem = replace(problem, state=state).filled({}, notes=notes)
    for numbered in trajectory.opening:
        _check_box(numbered, rule)
    furthest, box = rule.furthest(d, frames[-1]), frames[-1].box
    r_max = min(
        _REACH_IN_RANGES[state.dimension] * furthest,
        max(_MOST_SPACINGS[state.dimension] * state.spacing, furthest),
    )
    half_box = min(box.shortest_period, float(np.linalg.norm(box.vectors, axis=1).max())) / 2
    if cores := frames[-1].cores:
        r_max, dr = curves_of_shapes(2 * cores.extents.max() + furthest or state.spacing, state)
        return with_grid(problem, max(min(r_max, half_box), problem.config.grid.dr or 0.0), dr)
    r_max = min(r_max, half_box)
    dr = float(f"{d / _BINS_PER_RANGE:.12g}")
    grid = problem.config.grid
    if grid.dr is None and _BINS_PER_RANGE / 5 <= (grid.r_max or r_max) / dr <= 40 * _BINS_PER_RANGE:
        problem = problem.filled({"grid.dr": dr})  # so that d lies on an edge
    return with_grid(problem, max(r_max, grid.dr or 0.0), dr)


def _check_box(numbered: Numbered, rule: LinkRule) -> None:
    box, furthest = numbered.frame.box, rule.furthest(rule.d, numbered.frame)
    if furthest > box.shortest_edge:
        raise InputError(
            f"{numbered.place}: the box repeats after {box.shortest_edge:g}, less than the range {furthest:g}, so "
            "particles would link to their own images. Check that d is in the file's unit (nm for GROMACS), and the "
            "dimension."
        )
    if cores := numbered.frame.cores:
        boxes = 2 * cores.extents.max(initial=0.0) / min(box.shortest_period, box.heights.max())
        limits.BOXES_ALONG_A_CORE.check(
            boxes, numbered.place, "Check that the shapes and the box share a unit."
        )


@algebra_on_one_thread()
def count(problem: Problem, monitor: Monitor) -> Findings:
    trajectory = problem.inputs.trajectory
    assert trajectory is not None
    rule = rule_of(problem.config, trajectory, _typical(trajectory))
    pilots = _typical(trajectory)[-_PILOT_FRAMES:]
    names = trajectory.names if 1 < len(trajectory.names) <= limits.SPECIES.most else ()
    conductor = None
    if problem.config.conduction:
        has_rods = any(frame.cores and (frame.cores.forms == SEGMENT).any() for frame in pilots)
        sigmas = known_sigmas(problem.config, trajectory, rule)
        conductor = conductor_of(problem.config, rule, has_rods, sigmas)
    curves, scan = PairCurves(rule, problem.grid, names=names), Scan.suited_to(pilots, rule)
    measurement = Measurement(curves, scan, conductor=conductor)

    def measure(numbered: Numbered) -> FrameSums:
        _check_box(numbered, rule)
        check_kinds(numbered, rule)
        return measurement.count(numbered.frame)

    threads = problem.config.simulation.threads or available_cores()
    threads = max(min(threads, _PARTICLES_IN_FLIGHT // len(pilots[0].positions)), 1)
    series, particles, density, eta, last = Series(), 0, 0.0, 0.0, pilots[0]
    for numbered, sums in _in_order(measure, trajectory.frames(), threads):
        series.add(sums, numbered.number, numbered.step)
        last = numbered.frame
        particles, density = particles + len(last.positions), density + len(last.positions) / last.box.volume
        eta += _eta_of_shapes(last, rule)
        monitor.report(f"{series.frames:,} frames", trajectory.progress)
        if monitor.stop.is_set():
            break

    values = measurement.values([series.blocks])
    findings = measurement.findings("trajectory", values, summed([series.blocks]))
    scalars = {"density": density / series.frames, **findings.scalars}
    if last.cores:
        scalars["eta"] = eta / series.frames
    if last.box.dimension > 1:
        scalars["d_c"], scalars["d_c_err"] = measurement.scan.threshold(values, last.box, series.frames)
    if shell := problem.config.system.shell:
        scalars["shell"] = shell
        if "d_c" in scalars:
            scalars["shell_c"], scalars["shell_c_err"] = scalars["d_c"] - (rule.d - shell), scalars["d_c_err"]
    gel_point = GelPoint.of(series.table(), sum(last.box.periodic))
    scalars |= {"gel_step": gel_point.step, "gel_links": gel_point.links}
    scalars |= {"frames": series.frames, "independent_frames": round(series.independent_frames(), 1)}
    scalars["particles"] = _whole_if_so(particles / series.frames)
    members = sum(block.clusters.members for block in series.blocks) / series.frames
    if trajectory.settings.unit == "molecule":
        scalars["molecules"] = _whole_if_so(members)
    scalars["partial"] = monitor.stop.is_set()
    findings = replace(
        findings,
        scalars=scalars,
        tables={**findings.tables, "frames": series.table()},
        arrays=measurement.portrait(last, (*trajectory.names, "X"), problem.wants_xyz),
    )
    findings = findings.with_cluster_warnings(_cluster_warnings(findings, members, values))
    warnings = (*trajectory.warnings, *series.warnings(), *_run_warnings(findings), *findings.warnings)
    notes = (*trajectory.notes, *_notes(findings, last, trajectory), *findings.notes)
    return replace(findings, warnings=warnings, notes=notes)


def _eta_of_shapes(frame: Frame, rule: LinkRule) -> float:
    if not frame.cores:
        return 0.0
    volumes = grown_volumes(
        frame.cores.forms, frame.cores.extents, rule.own_ranges(frame), frame.box.dimension
    )
    return volumes.sum() / frame.box.volume


def _whole_if_so(mean: float) -> float:
    return int(mean) if mean == int(mean) else mean


def _in_order(
    work: Callable[[Numbered], FrameSums], frames: Iterator[Numbered], threads: int
) -> Iterator[tuple[Numbered, FrameSums]]:
    """The work is done on threads while the next frames are read, and only a few are held at a time."""
    waiting: collections.deque[tuple[Numbered, concurrent.futures.Future[FrameSums]]] = collections.deque()
    with concurrent.futures.ThreadPoolExecutor(threads) as pool:
        for numbered in frames:
            waiting.append((numbered, pool.submit(work, numbered)))
            if len(waiting) > threads:
                done, future = waiting.popleft()
                yield done, future.result()
        for done, future in waiting:
            yield done, future.result()


def _run_warnings(findings: Findings) -> Iterator[str]:
    if findings.scalars["partial"]:
        yield f"The run was stopped after {findings.scalars['frames']} frames; this result is partial."
    if np.isnan(findings.curves["nnd"][-1]):
        yield "The curves are unknown (nan) beyond half the box. Lower grid.r_max."


def _cluster_warnings(findings: Findings, members: float, values: Mapping[str, Any]) -> Iterator[str]:
    scalars = findings.scalars
    if wrapped := scalars["wrapping_probability"]:
        yield (
            f"In {wrapped:.1%} of the frames a cluster wraps around the box. S and the size distribution exclude such "
            "clusters, so they depend on the box: the system is near or past its threshold."
        )
    elif scalars["mean_cluster_size"] > max(_FEELS_THE_BOX * members, 2):
        yield "S is over 1% of the whole system, so it feels the size of the box."
    if math.isnan(scalars.get("d_c", 0.0)) and values["scan_crossing"][0] > 0:
        linked = (
            "The cores that cross each other percolate"
            if "alignment" in scalars
            else "Some molecules cross the box"
        )
        yield f"{linked} by themselves, at any d, so there is no d_c."
    elif math.isnan(scalars.get("d_c", 0.0)):
        end = findings.tables["percolation"]["d"][-1]
        yield f"The system does not percolate up to d = {end:.4g}, where the scan ends, so d_c is unknown."


def _notes(findings: Findings, last: Frame, trajectory: OpenTrajectory) -> Iterator[str]:
    if math.isfinite(findings.scalars.get("d_c_err", math.nan)):
        yield (
            "d_c is from one box size, which cannot show how the threshold shifts with it. Its error allows for that "
            "by the width of the transition; runs of several sizes would tell more."
        )
    if not all(last.box.periodic):
        yield "g and P are corrected for the open faces of the box; the cluster sizes and nnd are as counted."
    if len(trajectory.names) > limits.SPECIES.most:
        yield f"With over {limits.SPECIES.most} types there are no partial curves; choose some with trajectory.types."
