"""Paint the frames of a trajectory or of a simulation into images, measure each, and average over them."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from cpct.errors import InputError, abridge
from cpct.machine.memory import available_bytes
from cpct.machine.monitor import Monitor
from cpct.model.by_kind import Thicknesses, for_each_row
from cpct.model.findings import Findings
from cpct.model.frame import Frame
from cpct.model.image import Lattice
from cpct.numerics import Array
from cpct.readers.images.phases import phases_of
from cpct.readers.remarks import Remarks
from cpct.runs.images.averaging import series_of
from cpct.runs.images.findings import findings_of
from cpct.runs.images.measuring import Measured, Task, Voxels, stoppable
from cpct.voxels.painting import Canvas, painted

MOST_SPECIES = 255  # a voxel's value is one byte
_THINNEST_RESOLVED = 3.0  # voxels across a particle; a thinner rod or platelet may fall apart
_SAME_SIZE = 1e-9  # the relative change of a voxel's size that is only rounding


@dataclass(frozen=True)
class Brush:
    """How the particles of a run are painted: how thick, and with which value."""

    thicknesses: Thicknesses
    names: tuple[str, ...]  # of the kinds, which get the values 1, 2, …; empty if all particles get 1
    silent: tuple[str, ...] = ()  # the names of those that do not link, and so are not of the default phase

    def values(self, frame: Frame) -> Array:
        """The value with which each row of a frame is painted. Kinds past the named ones share the next."""
        return for_each_row(np.arange(len(self.names) + 1) + 1, frame)

    @property
    def default_phase(self) -> list[int]:
        """The values of the particles that link."""
        return [kind + 1 for kind, name in enumerate((*self.names, "")) if name not in self.silent]

    @property
    def legend(self) -> str:
        """What each value of the image stands for, in words."""
        kinds = [f"{kind + 1} for '{name}'" for kind, name in enumerate(self.names)]
        return f"0 between the particles, and {abridge(kinds) or '1 inside them'}"


def measure_frames(
    task: Task,
    brush: Brush,
    frames: Iterable[tuple[Frame, float, Mapping[str, float]]],
    monitor: Monitor,
    is_enough: Callable[[list[Measured]], bool] = lambda measured: False,
) -> Findings:
    """Paint and measure frames until they end, or until `is_enough` says so or the `monitor` asks for a stop.

    Each frame comes with the share of the run that is done before it, and with the first columns of its row in
    frames.csv. One frame has errors from the parts of its image, and several have them from their scatter.
    """
    report = stoppable(monitor)
    remarks = Remarks()
    measured: list[Measured] = []
    rows = []
    grid: dict[str, float] = {}
    try:
        for frame, done, row in frames:
            is_first = not measured
            image = _image_of(task, brush, frame, remarks if is_first else Remarks())
            grid = grid or task.grid_for(image)

            def of_the_frame(stage: str, share: float, done: float = done) -> None:
                report(f"frame {len(measured) + 1}: {stage}", done if measured else share)

            latest = task.measure(image, grid, is_first, of_the_frame)
            measured[-1:] = [*(each._replace(arrays={}) for each in measured[-1:]), latest]
            last = image
            rows.append(row)
            if is_enough(measured):
                break
    except KeyboardInterrupt:
        if not (measured and monitor.stop.is_set()):
            raise
        remarks.warn(
            "partial-run", f"The run was stopped after {len(measured)} frames; this result is partial."
        )
    findings = findings_of(
        task, measured, last, grid, task.config.units.length if task.config.units else None
    )
    table = {name: np.array([row[name] for row in rows]) for name in rows[0]} | series_of(measured)
    return replace(
        findings,
        scalars={**findings.scalars, "frames": len(measured), "partial": monitor.stop.is_set()},
        tables={**findings.tables, "frames": table},
        warnings=(*remarks.warnings, *findings.warnings),
        notes=(*remarks.notes, *findings.notes),
    )


def _image_of(task: Task, brush: Brush, frame: Frame, remarks: Remarks) -> Voxels:
    """Paint one frame, crop its image and find its phase. `remarks` gets what the user should know of that."""
    settings = task.settings
    voxel = settings.for_each_axis("voxel", frame.box.dimension)
    assert voxel is not None
    canvas = Canvas.of(frame.box, voxel)
    _check_memory(task, canvas, voxel)
    thicknesses = brush.thicknesses.of(frame)
    _check_thicknesses(thicknesses, canvas.lattice, remarks)
    values = np.ascontiguousarray(painted(frame, thicknesses, brush.values(frame), canvas)[settings.window])
    if not values.size:
        size = " × ".join(str(canvas.shape[axis]) for axis in canvas.lattice.axes.values())
        raise InputError(f"image.crop leaves nothing of the {size} voxels. Check it.", key="image.crop")
    lattice = _with_periodic_axes(task, canvas, values.shape)
    _describe(canvas, voxel, brush, remarks)
    if canvas.lattice.periodic[::-1][: lattice.dimension] != tuple(frame.box.periodic):
        remarks.note(
            "tilted-box-painted",
            "The box is tilted. The image is an upright box of the same volume, and open along the tilted edges.",
        )
    present = np.flatnonzero(np.bincount(values.ravel(), minlength=1)) if task.conductivities else None
    if not settings.names_a_phase:
        mask = np.isin(np.arange(MOST_SPECIES + 1), brush.default_phase)[values]
        remarks.note(
            "image-phase", "The phase is the particles. image.phase = 0 (--phase 0) gives the pores."
        )
    else:
        phases = phases_of(values, settings, "the painted image")
        mask = phases.mask
        remarks.warnings += phases.warnings
        remarks.notes += phases.notes
    if task.conductivities:
        warnings, notes = task.conductivities.remarks(present, False)
        remarks.warnings += warnings
        remarks.notes += notes
    return Voxels(values, mask, lattice)


def _with_periodic_axes(task: Task, canvas: Canvas, shape: tuple[int, ...]) -> Lattice:
    """The lattice of a painted image that is cropped to `shape`: periodic as the config says, or else as its box is."""
    lattice = canvas.lattice
    if given := task.settings.for_each_axis("periodic", lattice.dimension):
        x, y, z = (*given, False)[:3]
    else:
        z, y, x = (
            flag and size == whole
            for flag, size, whole in zip(lattice.periodic, shape, canvas.shape, strict=True)
        )
    return lattice._replace(periodic=(z, y, x))


def _describe(canvas: Canvas, voxel: tuple[float, ...], brush: Brush, remarks: Remarks) -> None:
    """Note the size and the values of a painted image."""
    axes = canvas.lattice.axes.values()
    sizes = [canvas.lattice.spacing[axis] for axis in axes]
    words = f"Each frame is painted into {' × '.join(str(canvas.shape[axis]) for axis in axes)} voxels"
    if not np.allclose(sizes, voxel, rtol=_SAME_SIZE, atol=0):
        words += f" of {' × '.join(f'{size:.6g}' for size in sizes)}, so that they fill the box"
    remarks.note("frames-painted", f"{words}: {brush.legend}. Particles less than a voxel apart may merge.")


def _check_memory(task: Task, canvas: Canvas, voxel: tuple[float, ...]) -> None:
    """Refuse an image that would not fit in memory, and name the size of a voxel at which it would."""
    needed = math.prod(map(float, canvas.shape)) * (1 + task.bytes_per_voxel())
    if needed > (available := available_bytes()):
        coarser = 1.05 * (needed / available) ** (1 / canvas.lattice.dimension) * max(voxel)
        raise InputError(
            f"With image.voxel = {max(voxel):g}, the image of the box needs {needed / 1e9:.3g} GB of memory, and "
            f"{available / 1e9:.3g} GB are free. Raise it to {coarser:.2g} or more, or take a smaller box, and check "
            "that it has the unit of the positions.",
            key="image.voxel",
        )


def _check_thicknesses(thicknesses: Array, lattice: Lattice, remarks: Remarks) -> None:
    """Refuse particles whose size is unknown or 0, and warn if they are only a few voxels thick."""
    if np.isnan(thicknesses).any() or (len(thicknesses) and not thicknesses.any()):
        raise InputError(
            "Painting needs the thickness of every particle. Give it with --d (system.d), or for each type with "
            'species.sigma, or name a column of radii: trajectory.columns = {radius = "size"}.',
            key="system.d",
        )
    coarsest = max(lattice.spacing[axis] for axis in lattice.axes.values())
    if len(thicknesses) and (across := np.median(thicknesses) / coarsest) < _THINNEST_RESOLVED:
        remarks.warn(
            "particles-not-resolved",
            f"A typical particle is only {across:.2g} voxels thick, so the image has neither its shape nor its "
            "contacts. Lower image.voxel.",
        )
