"""The warnings and notes on what an image can tell of its material: by its size, and by its resolution."""

from collections.abc import Iterator

import numpy as np

from cpct.errors import Remark, joined_with_and
from cpct.model.image import Lattice
from cpct.runs.images.measuring import Measured, Task

# In voxels. A bottleneck reads up to a voxel too wide, so one that reads 4 is 3 or 4 wide: a voxel more or less at
# its wall changes its section by half.
_NARROWEST_RESOLVED = 4.0
_NARROWEST_GAP = (
    3.0  # one that reads less is a wall of one or two voxels, which another segmentation may lack
)
_ROUNDING = 1 + 1e-9
_LARGEST_ERROR = (
    0.15  # of the conductivity, relative; with more, the parts of the image differ by a factor of two
)


def doubts(task: Task, measured: Measured, lattice: Lattice) -> tuple[list[Remark], list[Remark]]:
    """Return the warnings and the notes that follow from the values which were measured in a run's images."""
    warnings = [*_about_the_size(measured), *_about_the_resolution(measured.values, lattice)]
    notes = []
    if task.conductivities and task.settings.neighbors != "faces":
        words = (
            f"Voxels that share only {task.settings.neighbors} are in one cluster, but current passes through faces "
            "alone. So a cluster may span and yet not conduct."
        )
        notes.append(Remark("current-through-faces", words))
    if np.isnan(measured.curves["g"]).any() and measured.values["volume_fraction"]:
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
