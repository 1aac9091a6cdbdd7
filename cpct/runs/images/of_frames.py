"""The method of `cpct analyze` that paints the frames of a trajectory."""

import math
from dataclasses import replace

import numpy as np

from cpct.clusters import trends
from cpct.config.entries import Species
from cpct.config.sections import Config
from cpct.errors import InputError, Remark
from cpct.machine.monitor import Monitor
from cpct.model.by_kind import Thicknesses
from cpct.model.findings import Columns, Findings
from cpct.numerics.statistics import correlation_factor
from cpct.readers.trajectories.trajectory import OpenTrajectory
from cpct.runs.images.measuring import Task
from cpct.runs.images.painted import MOST_SPECIES, Brush, measure_frames
from cpct.runs.problem import Problem

_WATCHED = ("volume_fraction", "mean_thickness", "conductivity")  # for a drift, and for their correlation
_FEW_INDEPENDENT = 10  # from fewer independent frames, an error is itself uncertain by a quarter or more
_FEWEST_FOR_A_TREND = 8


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
        warnings=(*trajectory.warnings, *_about_the_series(findings.tables["frames"]), *findings.warnings),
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


def _about_the_series(table: Columns) -> list[Remark]:
    """Warn if the images of a trajectory drift, or if there are several but too few independent ones."""
    count = len(table["frame"])
    columns = [table[name][np.isfinite(table[name])] for name in _WATCHED if name in table]
    varying = [column for column in columns if len(column) > 1 and np.ptp(column) > 0]
    if count >= _FEWEST_FOR_A_TREND and any(trends.has_a_trend(column / column.max()) for column in varying):
        words = (
            "The images drift over the run, so the summary has means over a changing system, whose errors say little. "
            "frames.csv has the course, and trajectory.start (--start) chooses a stage."
        )
        return [Remark("not-equilibrated", words)]
    factor = max((correlation_factor(column[None] - column.mean()) for column in varying), default=1.0)
    if count > 1 and count / factor < _FEW_INDEPENDENT:
        words = (
            f"The {count} frames count as only about {max(round(count / factor), 1)} independent ones, too few for "
            "reliable errors. Analyse a longer run, or one frame, whose errors come from the parts of its image."
        )
        return [Remark("few-independent-frames", words)]
    return []
