"""The method of `cpct analyze` that paints the frames of a trajectory."""

import math
from dataclasses import replace

import numpy as np

from cpct.config.entries import Species
from cpct.config.sections import Config
from cpct.errors import InputError, Remark
from cpct.machine.monitor import Monitor
from cpct.model.by_kind import Thicknesses
from cpct.model.findings import Findings
from cpct.readers.trajectories.trajectory import OpenTrajectory
from cpct.runs.images.measuring import Task
from cpct.runs.images.painted import MOST_SPECIES, Brush, measure_frames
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
    """Settle how a trajectory's particles are painted, and return that with a note on where their sizes come from.

    They are as thick as the config's sigma, or else as the file's radii say, or else as their range d.
    """
    names = trajectory.names
    if len(names) >= MOST_SPECIES:
        raise InputError(
            f"The frames have {len(names)} types, and an image tells {MOST_SPECIES - 1} apart. Choose some with "
            "trajectory.types (--types).",
            key="trajectory.types",
        )
    given = {entry.name: entry for entry in config.species or ()}
    silent = tuple(name for name, entry in given.items() if not entry.links)
    if trajectory.has_radii:
        note = Remark("painted-sizes", "The particles are painted with the radii that the frames have.")
        return Brush(Thicknesses(None), names, silent), note
    sigma = getattr(config.potential, "sigma", None)
    entries = [given.get(name, Species(name=name)) for name in (*names, "")]
    sizes = [
        entry.potential.get("sigma", sigma) or entry.d or config.system.d or math.nan for entry in entries
    ]
    distinct = ", ".join(dict.fromkeys(f"{size:g}" for size in sizes[: len(names) or 1]))
    note = Remark(
        "painted-sizes", f"The particles are painted as thick as the config's sigma or d: {distinct}."
    )
    return Brush(Thicknesses(np.array(sizes, float)), names, silent), note
