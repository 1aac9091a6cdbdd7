"""What the first frames of a trajectory settle for `cpct analyze`: the state, the link rule and the default grid."""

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

# How far the curves reach by default, in units of the longest range, by dimension.
_REACH_IN_RANGES = {1: 10, 2: 6, 3: 4}
# The reach for hydrogen bonds: in water, d ends the first shell, and this many d the third.
_THREE_SHELLS = 2.3
# The most mean spacings that the curves reach by default, by dimension, since their cost grows with the reach.
_MOST_SPACINGS = {1: 200, 2: 20, 3: 6}
_BINS_PER_RANGE = 50  # the default number of bins from 0 to d
# Bins of that width put d on an edge, so they are taken without rounding as long as their number is within these.
_FEWEST_BINS, _MOST_BINS = 10, 2000


def typical_frames(trajectory: OpenTrajectory) -> list[Frame]:
    """Pick the frames at the start of a trajectory from which the defaults of its analysis are chosen.

    They are those that hold any particle which could be linked. The first such frame is left out unless it is the only
    one, since it may be a starting lattice. Raises InputError if there is none.
    """
    frames = [numbered.frame for numbered in trajectory.opening if _count_candidates(numbered.frame)]
    if not frames:
        raise InputError(
            "trajectory.types and trajectory.where keep no particle of the first frames that could link. Check them, "
            "or start later.",
            key="trajectory.types",
            related_keys=["trajectory.where", "trajectory.start"],
        )
    return frames[1:] or frames


def _count_candidates(frame: Frame) -> int:
    """Count the particles of a frame that could be linked.

    That is all of them, unless the links are chemical: then only such atoms count as a hydrogen bond's donors and
    acceptors.
    """
    return len(frame.particles().positions) if frame.roles is None else int(frame.having(SITE).sum())


def settled_rule(problem: Problem) -> LinkRule:
    """Build the rule that links the particles of the problem's trajectory, from the config and the first frames."""
    config = problem.config
    trajectory = problem.inputs.trajectory
    assert trajectory is not None
    frames = typical_frames(trajectory)
    if isinstance(config.chemistry, Bonds):
        depth, _ = depth_of_the_faces(config, frames[-1], problem.state.spacing)
        return LinkRule(depth, chemistry=config.chemistry)
    return replace(rule_of(config, trajectory, frames), chemistry=config.chemistry)


def defaults(problem: Problem) -> Problem:
    """Fill in what the config of `analyze` leaves out, from the first frames: dimension, density, range and grid.

    The box and the hydrogens of those frames are checked too, so that a fault shows before the long count.
    """
    config = problem.config
    trajectory = problem.inputs.trajectory
    assert trajectory is not None
    frames = typical_frames(trajectory)
    density = float(np.mean([_count_candidates(frame) / frame.box.volume for frame in frames]))
    problem = replace(problem, state=State(trajectory.dimension, density, math.nan))
    problem = problem.filled({"system.dimension": trajectory.dimension})
    if config.trajectory:
        problem = problem.filled({"trajectory.unit": trajectory.unit})
    config.system.check_range(frames[-1].cores is not None)
    if isinstance(config.chemistry, Bonds):
        problem = problem.filled({}, notes=depth_of_the_faces(config, frames[-1], problem.state.spacing)[1])
        return _with_default_grid(problem, frames[-1], LinkRule(problem.state.spacing))
    problem = _with_range(problem, trajectory, frames)
    rule = settled_rule(problem)
    problem = replace(problem, state=replace(problem.state, d=rule.d))
    problem = problem.filled({}, *about_the_sizes(problem.config, trajectory))
    for numbered in trajectory.opening:
        check_box(numbered, rule)
    problem = problem.filled({}, *about_the_hydrogens(frames[-1], sites_of(frames[-1], rule), rule.d))
    return _with_default_grid(problem, frames[-1], rule)


def _with_range(problem: Problem, trajectory: OpenTrajectory, frames: list[Frame]) -> Problem:
    """Fill in a missing link range system.d, from the reduced density system.eta or the first minimum of g(r).

    g is measured in `frames`, typical ones of the trajectory, and only if there is no eta. Without eta, a config that
    gives all ranges by species.d, pair.d or system.shell is left as it is. Raises InputError for rods or platelets
    without a range.
    """
    system = problem.config.system
    state = problem.state
    if system.d is not None:
        return problem
    has_ranges = has_own_ranges(problem.config, trajectory.names)
    if frames[-1].cores and not has_ranges:
        raise InputError(
            "system.d is missing, and the g of rods, fibres or platelets does not suggest one. Give the distance of "
            "two cores below which they link, with --d: their thickness if they must touch, or 0 if they must cross.",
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


def _with_default_grid(problem: Problem, frame: Frame, rule: LinkRule) -> Problem:
    """Fill in the default grid of a trajectory's pair curves, to suit the rule's ranges and a typical frame's box."""
    state = problem.state
    d = rule.d
    furthest = rule.furthest(d, frame)
    box = frame.box
    reach = _THREE_SHELLS if isinstance(rule.chemistry, HydrogenBond) else _REACH_IN_RANGES[state.dimension]
    r_max = min(
        reach * furthest,
        max(_MOST_SPACINGS[state.dimension] * state.spacing, furthest),
    )
    half_box = min(box.shortest_period, float(np.linalg.norm(box.vectors, axis=1).max())) / 2
    if cores := frame.particles().cores:
        r_max, dr = curves_of_shapes(2 * cores.extents.max() + furthest or state.spacing, state)
        return with_grid(problem, max(min(r_max, half_box), problem.config.grid.dr or 0.0), dr)
    r_max = min(r_max, half_box)
    dr = float(f"{d / _BINS_PER_RANGE:.12g}")
    grid = problem.config.grid
    if grid.dr is None and _FEWEST_BINS <= (grid.r_max or r_max) / dr <= _MOST_BINS:
        problem = problem.filled({"grid.dr": dr})  # so that d lies on an edge
    return with_grid(problem, max(r_max, grid.dr or 0.0), dr)


def check_box(numbered: Numbered, rule: LinkRule) -> None:
    """Refuse a frame whose periodic box is shorter than the link range, or far shorter than a rod or platelet."""
    box = numbered.frame.box
    furthest = rule.furthest(rule.d, numbered.frame)
    if furthest > box.shortest_edge and not isinstance(rule.chemistry, Bonds):
        raise InputError(
            f"{numbered.place}: the box repeats after {box.shortest_edge:g}, less than the range {furthest:g}, so "
            "particles would link to their own images. Check the dimension, and the unit of d: a bare one is in the "
            "file's, which is nm for GROMACS.",
            key="system.d",
        )
    if cores := numbered.frame.cores:
        boxes = 2 * cores.extents.max(initial=0.0) / min(box.shortest_period, box.heights.max())
        limits.BOXES_ALONG_A_CORE.check(
            boxes, numbered.place, "Check that the shapes and the box share a unit."
        )
