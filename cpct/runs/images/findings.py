"""Turn what was measured in a run's images into its `Findings`."""

import math
from collections.abc import Sequence
from typing import Any

from cpct.errors import Remark
from cpct.model.findings import Findings
from cpct.model.grid import centres, grid_points, without_rounding_noise
from cpct.runs.images.averaging import averaged
from cpct.runs.images.doubts import doubts
from cpct.runs.images.measuring import Measured, Task, Voxels

_CURVES = ("g", "P", "p_conn")
_SAMPLED = Remark(
    "pairs-sampled", "g and P are from a random sample of the pairs of voxels; their errors include that."
)


def findings_of(
    task: Task, frames: Sequence[Measured], image: Voxels, grid: dict[str, float], unit: str | None
) -> Findings:
    """Assemble a run's result from what was measured in its images, of which `image` is the last or the only one.

    `grid` has the keys of the bins, and `unit` is that of the lengths, if it is known.
    """
    measured = averaged(frames, task.chains, may_stop=bool(task.config.simulation.precision))
    lattice = image.lattice
    axes = lattice.axes.values()
    scalars: dict[str, Any] = {
        "dimension": lattice.dimension,
        "d": math.nan,
        "eta": math.nan,
        "voxels": [image.mask.shape[axis] for axis in axes],
        "voxel": [lattice.spacing[axis] for axis in axes],
        "periodic": [lattice.periodic[axis] for axis in axes],
        **measured.values,
    }
    if unit:
        scalars["length_unit"] = unit
    if task.conductivities and task.conductivities.unit:
        scalars["conductivity_unit"] = task.conductivities.unit
    if scalars.get("conductivity_unit") == "S/m":
        conductivity = scalars["conductivity"] or math.nan
        scalars["resistivity"] = 1 / conductivity
        scalars["resistivity_err"] = scalars["conductivity_err"] / conductivity / conductivity
    r = without_rounding_noise(centres(grid_points(grid["grid.r_max"], grid["grid.dr"])))
    warnings, notes = doubts(task, frames, lattice)
    return Findings(
        "image",
        False,
        {"r": r, **{name + end: measured.curves[name + end] for end in ("", "_err") for name in _CURVES}},
        scalars,
        measured.tables,
        measured.arrays,
        sampling="bins",
        warnings=tuple(warnings),
        notes=(*notes, *([_SAMPLED] if measured.is_sampled else [])),
        chosen=grid,
    )
