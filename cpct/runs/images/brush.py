"""Turn one frame of particles into an image that is ready to be measured, and say what its voxels cannot show."""

import math
from dataclasses import dataclass

import numpy as np

from cpct.errors import InputError, Remark, abridge
from cpct.machine.memory import available_bytes
from cpct.model.by_kind import for_each_row
from cpct.model.frame import Frame
from cpct.model.image import Lattice
from cpct.numerics import Array
from cpct.readers.images.phases import Phases, phases_of
from cpct.readers.remarks import Remarks
from cpct.runs.images.measuring import Task, Voxels
from cpct.voxels.labels import clusters_of
from cpct.voxels.painting import Canvas, painted

MOST_SPECIES = 254  # a voxel's value is one byte, and one value is kept for the types that appear later
_THINNEST_RESOLVED = 3.0  # voxels across a particle; a thinner rod or platelet may fall apart
# Particles that cannot overlap should form at least so many clusters, over their own number.
_STILL_APART = 0.9
_SAME_SIZE = 1e-9  # the relative change of a voxel's size that is only rounding
_OF_PARTICLES = Remark(
    "image-phase", "The phase is the particles. image.phase = 0 (--phase 0) gives the pores."
)


@dataclass(frozen=True)
class Brush:
    """How the particles of a run are painted: how thick, and with which value.

    A particle is as thick as the sigma of its kind, or else as its own radius says, or else as its kind's range.
    """

    names: tuple[str, ...]  # of the kinds; empty if all particles get the value 1
    sigmas: Array  # for each kind or for all, with nan where there is none
    ranges: Array | float = math.nan  # likewise
    silent: tuple[str, ...] = ()  # the names of those that do not link, and so are not of the default phase
    are_apart: bool = False  # no two particles can overlap

    @property
    def values(self) -> list[int]:
        """The value of each kind, and then that of any further one. Types that are numbers keep those."""
        numbers = [int(name) for name in self.names if name.isdecimal() and 0 < int(name) <= MOST_SPECIES]
        if len(set(numbers)) < len(self.names):
            numbers = list(range(1, len(self.names) + 1))
        return [*numbers, max(numbers, default=0) + 1]

    @property
    def links(self) -> Array:
        """For each value that a voxel can have, whether it is that of particles which link."""
        links = np.zeros(MOST_SPECIES + 2, bool)
        links[self.values] = [name not in self.silent for name in (*self.names, "")]
        return links

    def thicknesses(self, frame: Frame) -> Array:
        """The thickness of each row of a frame. Raises InputError unless all are known, and some are above 0."""
        sigmas = for_each_row(self.sigmas, frame)
        otherwise = for_each_row(self.ranges, frame) if frame.radii is None else 2 * frame.radii
        thicknesses = np.where(np.isnan(sigmas), otherwise, sigmas)
        if np.isnan(thicknesses).any() or (len(thicknesses) and not thicknesses.any()):
            raise InputError(
                "Painting needs the thickness of every particle. Give it with --d (system.d), or for each type with "
                'species.sigma, or name a column of radii: trajectory.columns = {radius = "size"}.',
                key="system.d",
            )
        return thicknesses


def image_of(task: Task, brush: Brush, frame: Frame, remarks: Remarks | None) -> Voxels:
    """Paint one frame, crop its image and find its phase. Any `remarks` get what the user should know of that."""
    settings = task.settings
    voxel = settings.for_each_axis("voxel", frame.box.dimension)
    assert voxel is not None
    canvas = Canvas.of(frame.box, voxel)
    _check_memory(task, canvas, voxel)
    whole = painted(frame, brush.thicknesses(frame), for_each_row(np.array(brush.values), frame), canvas)
    values = np.ascontiguousarray(whole[settings.window])
    if not values.size:
        raise InputError(
            f"image.crop leaves nothing of the {_size_of(canvas)} voxels. Check it.", key="image.crop"
        )
    lattice = _lattice(task, frame, canvas, values.shape)
    if settings.names_a_phase:
        phases = phases_of(values, settings, "the painted image")
    else:
        phases = Phases(brush.links[values], None, None, [_OF_PARTICLES], [])
    if remarks:
        _describe(brush, frame, canvas, voxel, remarks)
        _doubt_the_shapes(brush, frame, whole, canvas.lattice, remarks)
        remarks.notes += phases.notes
        remarks.warnings += phases.warnings
        if task.conductivities:
            task.conductivities.describe(np.unique([0, *(brush.values[:-1] or [1])]), False, remarks)
    return Voxels(values, phases.mask, lattice)


def _lattice(task: Task, frame: Frame, canvas: Canvas, shape: tuple[int, ...]) -> Lattice:
    """The lattice of a painted image that is cropped to `shape`: periodic as the config says, or else as its box is."""
    lattice = canvas.lattice
    if given := task.settings.for_each_axis("periodic", lattice.dimension):
        if any(
            flag and is_tilted for flag, is_tilted in zip(given, _tilted_axes(frame, canvas), strict=True)
        ):
            raise InputError(
                "image.periodic joins faces that do not match, since the box is tilted. Leave that key out.",
                key="image.periodic",
            )
        x, y, z = (*given, False)[:3]
    else:
        z, y, x = (
            flag and size == whole
            for flag, size, whole in zip(lattice.periodic, shape, canvas.shape, strict=True)
        )
    if shape[0] == 1 < canvas.shape[0]:  # one page of a stack is a 2D sample
        return Lattice(lattice.spacing, (False, y, x), 2)
    return lattice._replace(periodic=(z, y, x))


def _tilted_axes(frame: Frame, canvas: Canvas) -> list[bool]:
    """For each of x, y and z, whether the box is periodic along it, but its image cannot be."""
    return [
        flag and not kept
        for flag, kept in zip(frame.box.periodic, canvas.lattice.periodic[::-1], strict=False)
    ]


def _size_of(canvas: Canvas) -> str:
    return " × ".join(str(canvas.shape[axis]) for axis in canvas.lattice.axes.values())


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


def _describe(brush: Brush, frame: Frame, canvas: Canvas, voxel: tuple[float, ...], remarks: Remarks) -> None:
    """Note the size and the values of a painted image."""
    sizes = [canvas.lattice.spacing[axis] for axis in canvas.lattice.axes.values()]
    words = f"Each frame is painted into {_size_of(canvas)} voxels"
    if not np.allclose(sizes, voxel, rtol=_SAME_SIZE, atol=0):
        words += f" of {' × '.join(f'{size:.6g}' for size in sizes)}, so that they fill the box"
    remarks.note("frames-painted", f"{words}. Particles less than a voxel apart may merge.")
    kinds = [f"{value} for '{name}'" for value, name in zip(brush.values, brush.names, strict=False)]
    remarks.note(
        "painted-values", f"The values are 0 between the particles, and {abridge(kinds) or '1 inside them'}."
    )
    if any(_tilted_axes(frame, canvas)):
        remarks.note(
            "tilted-box-painted",
            "The box is tilted. The image is an upright box of the same volume, and open along the tilted edges.",
        )


def _doubt_the_shapes(brush: Brush, frame: Frame, values: Array, lattice: Lattice, remarks: Remarks) -> None:
    """Warn if a species is only a few voxels thick, or if the voxels decide which particles touch."""
    thicknesses = brush.thicknesses(frame) / max(lattice.spacing[axis] for axis in lattice.axes.values())
    of_rows = for_each_row(np.array(brush.values), frame)
    for value, name in zip(brush.values, brush.names or ("",), strict=False):
        own = thicknesses[of_rows == value]
        if len(own) and (across := np.median(own)) < _THINNEST_RESOLVED:
            remarks.warn(
                "particles-not-resolved",
                f"A typical particle{f' of {name!r}' if name else ''} is only {across:.2g} voxels thick, so the image "
                "has neither its shape nor its contacts, and it may fall apart. Lower image.voxel.",
            )
    if frame.has_bodies and not frame.cores:
        remarks.warn(
            "aggregates-not-resolved",
            "The spheres of an aggregate touch at points, which the voxels widen or part. So the resolution decides "
            "how well an aggregate holds together and conducts.",
        )
    if brush.are_apart:
        particles = len(frame.particles().positions)
        clusters = len(clusters_of(values > 0, lattice, "faces").sizes) - 1
        if clusters < _STILL_APART * particles:
            remarks.warn(
                "particles-merge",
                f"The {particles:,} hard particles do not touch, but in the first image they form {clusters:,} "
                "clusters. If they conduct far better than the matrix, that makes the conductivity too high, by more "
                "than its error. Sweep image.voxel, and extrapolate to 0.",
            )
