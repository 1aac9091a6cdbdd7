"""The method of `cpct analyze` that paints the frames of a trajectory."""

import math
from dataclasses import replace

import numpy as np

from cpct.config.entries import Species
from cpct.config.sections import Config
from cpct.errors import InputError, Remark, joined_with_and
from cpct.machine.monitor import Monitor
from cpct.model.findings import Findings
from cpct.readers.trajectories.trajectory import OpenTrajectory
from cpct.runs.images.brush import MOST_SPECIES, Brush
from cpct.runs.images.measuring import Task
from cpct.runs.images.painted import measure_frames
from cpct.runs.problem import Problem


def measure(problem: Problem, monitor: Monitor) -> Findings:
    """Paint each frame of the run's trajectory into an image, and return the means of what is measured in those."""
    trajectory = problem.inputs.trajectory
    assert trajectory is not None
    frames = (
        (each.frame, trajectory.progress, {"frame": each.number, "step": each.step})
        for each in trajectory.frames()
    )
    brush, about_the_sizes = _brush(problem.config, trajectory)
    findings = measure_frames(Task.of(problem.config), brush, frames, monitor)
    return replace(
        findings,
        warnings=(*trajectory.warnings, *findings.warnings),
        notes=(*trajectory.notes, about_the_sizes, *findings.notes),
    )


def _brush(config: Config, trajectory: OpenTrajectory) -> tuple[Brush, Remark]:
    """Settle how a trajectory's particles are painted, and return that with a note on where their sizes come from."""
    names = trajectory.names
    if len(names) > MOST_SPECIES:
        raise InputError(
            f"The frames have {len(names)} types, and an image tells {MOST_SPECIES} apart. Choose some with "
            "trajectory.types (--types).",
            key="trajectory.types",
        )
    given = {entry.name: entry for entry in config.species or ()}
    silent = tuple(name for name, entry in given.items() if not entry.links)
    entries = [given.get(name, Species(name=name)) for name in (*names, "")]
    sigmas = [entry.potential.get("sigma", getattr(config.potential, "sigma", math.nan)) for entry in entries]
    ranges = [entry.d or config.system.d or math.nan for entry in entries]
    sources = []
    for sigma, reach in zip(sigmas[: len(names) or 1], ranges, strict=False):
        otherwise = "the radii in the frames" if trajectory.has_radii else f"d = {reach:g}"
        sources.append(otherwise if math.isnan(sigma) else f"sigma = {sigma:g}")
    words = (
        f"The particles are painted with the thickness from {joined_with_and(list(dict.fromkeys(sources)))}."
    )
    return Brush(names, np.array(sigmas, float), np.array(ranges, float), silent), Remark(
        "painted-sizes", words
    )
