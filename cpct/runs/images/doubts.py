"""The warnings and notes on what an image can tell of its material: by its size, and by its resolution."""

from collections.abc import Iterator, Sequence

import numpy as np

from cpct.clusters import trends
from cpct.errors import Remark, joined_with_and
from cpct.model.image import Lattice
from cpct.numerics import Array
from cpct.numerics.statistics import correlation_factor
from cpct.runs.images.averaging import series_of
from cpct.runs.images.measuring import Measured, Task

# In voxels. A bottleneck reads up to a voxel too wide, so one that reads 4 is 3 or 4 wide: a voxel more or less at
# its wall changes its section by half.
_NARROWEST_RESOLVED = 4.0
# One that reads less is a wall of one or two voxels, which another segmentation may lack.
_NARROWEST_GAP = 3.0
_WATCHED = ("volume_fraction", "mean_thickness", "conductivity")  # for a drift, and for their correlation
_ROUNDING = 1 + 1e-9
# Of the conductivity, relative; with more, the parts of the image differ by a factor of two.
_LARGEST_ERROR = 0.15


def doubts(task: Task, frames: Sequence[Measured], lattice: Lattice) -> tuple[list[Remark], list[Remark]]:
    """Return the warnings and the notes that follow from the values which were measured in a run's images."""
    first = frames[0]  # the one whose parts were measured
    series = series_of(frames)
    typical = {name: float(np.sort(column)[len(column) // 2]) for name, column in series.items()}
    warnings = [*_about_the_size(first), *_about_the_resolution(typical, lattice)]
    warnings += _about_the_series(series, is_in_time=not task.chains) if len(frames) > 1 else []
    if first.phase_insulates and not task.settings.names_a_phase:
        words = (
            "The phase does not conduct, so its share, clusters and bottleneck say nothing of where the current flows. "
            "For those of the conductor, name its value with image.phase (--phase)."
        )
        warnings.append(Remark("phase-insulates", words))
    notes = []
    if task.conductivities and task.settings.neighbors != "faces":
        words = (
            f"Voxels that share only {task.settings.neighbors} are in one cluster, but current passes through faces "
            "alone. So a cluster may span and yet not conduct."
        )
        notes.append(Remark("current-through-faces", words))
    if np.isnan(first.curves["g"][1:]).any() and first.values["volume_fraction"]:
        words = "g and P are unknown (nan) in the bins that hold no distance of two voxels."
        notes.append(Remark("empty-bins", words))
    return warnings, notes


def _about_the_size(measured: Measured) -> Iterator[Remark]:
    """Warn if the image is too small to stand for its material."""
    reason = measured.too_small
    conductivity = measured.values.get("conductivity")
    if not reason and conductivity and measured.values["conductivity_err"] > _LARGEST_ERROR * conductivity:
        share = measured.values["conductivity_err"] / conductivity
        reason = (
            f"Its conductivity is uncertain by {share:.0%}, since that differs so much from place to place."
        )
    if reason:
        yield Remark(
            "image-too-small",
            f"The image is too small to stand for the material. {reason} The numbers are right for this image, but "
            "another piece of the sample may give others. Take a larger one, or several.",
        )


def _about_the_resolution(values: dict[str, float], lattice: Lattice) -> Iterator[Remark]:
    """Warn if the bottleneck of the phase, or the gap in it, is only a few voxels wide."""
    narrow = {}
    thin = {}
    for name, axis in lattice.axes.items():
        across = max(lattice.spacing[other] for other in lattice.axes.values() if other != axis)
        if 0 < (width := values[f"bottleneck_{name}"] / across) < _NARROWEST_RESOLVED * _ROUNDING:
            narrow[name] = width
        if 0 < (width := values[f"gap_{name}"] / lattice.spacing[axis]) < _NARROWEST_GAP:
            thin[name] = width
    remedy = "Image or paint it with smaller voxels, and sweep the grey level if there is one."
    if narrow:
        yield Remark(
            "bottleneck-not-resolved",
            f"Along {joined_with_and(list(narrow))} the bottleneck is at most {max(narrow.values()):.2g} voxels wide, "
            f"so the resolution decides how well the phase connects and conducts. {remedy}",
        )
    if thin:
        yield Remark(
            "gap-not-resolved",
            f"Along {joined_with_and(list(thin))} a gap of at most {max(thin.values()):.2g} voxels keeps the phase "
            f"from spanning, so the resolution decides whether it does. {remedy}",
        )


def _about_the_series(table: dict[str, Array], is_in_time: bool) -> list[Remark]:
    """Warn if the images of several frames drift, or if too few of them are independent."""
    count = len(table["volume_fraction"])
    columns = [table[name][np.isfinite(table[name])] for name in _WATCHED if name in table]
    varying = [column for column in columns if is_in_time and len(column) > 1 and np.ptp(column) > 0]
    if count >= trends.FEWEST_FOR_A_TREND and any(
        trends.has_a_trend(column / column.max()) for column in varying
    ):
        words = (
            "The images drift over the run, so the summary has means over a changing system, whose errors say little. "
            "frames.csv has the course, and trajectory.start (--start) chooses a stage."
        )
        return [Remark("not-equilibrated", words)]
    correlated = filter(trends.is_correlated, varying)
    factor = max((correlation_factor(column[None] - column.mean()) for column in correlated), default=1.0)
    if count / factor < trends.FEW_INDEPENDENT:
        words = (
            f"The {count} frames count as only about {max(round(count / factor), 1)} independent ones, too few for "
            "reliable errors. Take a longer run, or one frame, whose errors come from the parts of its image."
        )
        return [Remark("few-independent-frames", words)]
    return []
