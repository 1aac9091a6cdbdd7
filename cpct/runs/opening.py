"""The defaults of `analyze`, and its rule: what the first frames of a trajectory settle."""

import math
from dataclasses import replace

import numpy as np

from cpct.clusters.chemistry.sites import sites_of
from cpct.clusters.shell import first_minimum
from cpct.errors import InputError, Remark
from cpct.machine import limits
from cpct.model.chemistry import SITE, Bonds, HydrogenBond
from cpct.model.frame import Frame
from cpct.model.links import LinkRule
from cpct.model.state import State, eta_per_density
from cpct.readers.trajectories.trajectory import Numbered, OpenTrajectory
from cpct.runs.chemistry import about_the_hydrogens, depth_of_the_faces
from cpct.runs.grids import curves_of_shapes, with_grid
from cpct.runs.problem import Problem
from cpct.runs.ranges import about_the_sizes, has_own_ranges, rule_of

_REACH_IN_RANGES = {1: 10, 2: 6, 3: 4}
_THREE_SHELLS = 2.3  # for hydrogen bonds: in water, d ends the first shell, and this many d the third
_MOST_SPACINGS = {1: 200, 2: 20, 3: 6}  # that the curves reach by default, since their cost grows with that
_BINS_PER_RANGE = 50


def typical_frames(trajectory: OpenTrajectory) -> list[Frame]:
    """The first frames that hold particles, but for the very first, which may be a lattice."""
    frames = [numbered.frame for numbered in trajectory.opening if _candidates(numbered.frame)]
    if not frames:
        raise InputError(
            "trajectory.types and trajectory.where keep no particle of the first frames that could link. Check them, "
            "or start later.",
            key="trajectory.types",
            related_keys=["trajectory.where", "trajectory.start"],
        )
    return frames[1:] or frames


def _candidates(frame: Frame) -> int:
    """The particles or, of the atoms of a chemical rule, those that may be its sites."""
    return len(frame.positions) if frame.roles is None else int(frame.having(SITE).sum())


def settled_rule(problem: Problem) -> LinkRule:
    config, trajectory = problem.config, problem.inputs.trajectory
    assert trajectory is not None
    frames = typical_frames(trajectory)
    if isinstance(config.chemistry, Bonds):
        depth, _ = depth_of_the_faces(config, frames[-1], problem.state.spacing)
        return LinkRule(depth, chemistry=config.chemistry)
    return replace(rule_of(config, trajectory, frames), chemistry=config.chemistry)


def defaults(problem: Problem) -> Problem:
    config, trajectory = problem.config, problem.inputs.trajectory
    assert trajectory is not None
    frames = typical_frames(trajectory)
    density = float(np.mean([_candidates(frame) / frame.box.volume for frame in frames]))
    problem = replace(problem, state=State(trajectory.dimension, density, math.nan))
    problem = problem.filled({"system.dimension": trajectory.dimension})
    if config.trajectory:
        problem = problem.filled({"trajectory.unit": trajectory.unit})
    config.system.check_range(frames[-1].cores is not None)
    if isinstance(config.chemistry, Bonds):
        problem = problem.filled({}, notes=depth_of_the_faces(config, frames[-1], problem.state.spacing)[1])
        return _with_curves(problem, frames[-1], LinkRule(problem.state.spacing))
    problem = _with_range(problem, trajectory, frames)
    rule = settled_rule(problem)
    problem = replace(problem, state=replace(problem.state, d=rule.d))
    problem = problem.filled({}, *about_the_sizes(problem.config, trajectory))
    for numbered in trajectory.opening:
        check_box(numbered, rule)
    problem = problem.filled({}, *about_the_hydrogens(frames[-1], sites_of(frames[-1], rule), rule.d))
    return _with_curves(problem, frames[-1], rule)


def _with_range(problem: Problem, trajectory: OpenTrajectory, frames: list[Frame]) -> Problem:
    system, state = problem.config.system, problem.state
    if system.d is not None:
        return problem
    has_ranges = has_own_ranges(problem.config, trajectory.names)
    if frames[-1].cores and not has_ranges:
        raise InputError(
            "system.d is missing, and the g of rods or platelets does not suggest one. Give the distance of two "
            "cores below which they link, with --d: their thickness if they must touch, or 0 if they must cross.",
            key="system.d",
        )
    if system.eta:
        d = (system.eta / state.density / eta_per_density(1.0, state.dimension)) ** (1 / state.dimension)
        return problem.filled({"system.d": d})
    if has_ranges:
        return problem
    d = first_minimum(frames, trajectory.names)
    note = Remark(
        "range-from-first-minimum",
        f"system.d is not given; the first minimum of g, {d:g}, was taken. S depends strongly on d.",
    )
    return problem.filled({"system.d": d}, notes=[note])


def _with_curves(problem: Problem, frame: Frame, rule: LinkRule) -> Problem:
    """With their grid, which follows the rule's ranges."""
    state, d, furthest, box = problem.state, rule.d, rule.furthest(rule.d, frame), frame.box
    reach = _THREE_SHELLS if isinstance(rule.chemistry, HydrogenBond) else _REACH_IN_RANGES[state.dimension]
    r_max = min(
        reach * furthest,
        max(_MOST_SPACINGS[state.dimension] * state.spacing, furthest),
    )
    half_box = min(box.shortest_period, float(np.linalg.norm(box.vectors, axis=1).max())) / 2
    if cores := frame.cores:
        r_max, dr = curves_of_shapes(2 * cores.extents.max() + furthest or state.spacing, state)
        return with_grid(problem, max(min(r_max, half_box), problem.config.grid.dr or 0.0), dr)
    r_max = min(r_max, half_box)
    dr = float(f"{d / _BINS_PER_RANGE:.12g}")
    grid = problem.config.grid
    if grid.dr is None and _BINS_PER_RANGE / 5 <= (grid.r_max or r_max) / dr <= 40 * _BINS_PER_RANGE:
        problem = problem.filled({"grid.dr": dr})  # so that d lies on an edge
    return with_grid(problem, max(r_max, grid.dr or 0.0), dr)


def check_box(numbered: Numbered, rule: LinkRule) -> None:
    box, furthest = numbered.frame.box, rule.furthest(rule.d, numbered.frame)
    if furthest > box.shortest_edge and not isinstance(rule.chemistry, Bonds):
        raise InputError(
            f"{numbered.place}: the box repeats after {box.shortest_edge:g}, less than the range {furthest:g}, so "
            "particles would link to their own images. Check that d is in the file's unit (nm for GROMACS), and the "
            "dimension.",
            key="system.d",
        )
    if cores := numbered.frame.cores:
        boxes = 2 * cores.extents.max(initial=0.0) / min(box.shortest_period, box.heights.max())
        limits.BOXES_ALONG_A_CORE.check(
            boxes, numbered.place, "Check that the shapes and the box share a unit."
        )
