"""An image of a sample: the section [image], and the lattice on which its voxels lie.

The config lists the axes as x, y, z. An array of voxels has them as [z, y, x]: pages, rows and columns. It always has
these three, so a 2D image is an array of one page.
"""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from cpct.errors import InputError
from cpct.model.dimensions import Length
from cpct.model.schema import Count, Index, Place, Section

Neighbors = Literal["faces", "edges", "corners"]
_LEVELS = ("above", "below")


class Image(Section, frozen=True):
    """The section [image]: the file of voxels and how to read it, their size, and which of them are the phase."""

    file: tuple[str, ...] = ()
    voxel: tuple[Length, ...] | None = None
    phase: tuple[int | float, ...] | None = None
    above: int | float | str | None = None  # a grey value, or "otsu"
    below: int | float | str | None = None
    crop: tuple[tuple[int, ...], ...] | None = None
    neighbors: Neighbors = "faces"
    periodic: tuple[bool, ...] | None = None
    channel: Index | str | None = None
    time: Index | None = None
    # Of a raw file.
    shape: tuple[Count, ...] | None = None
    dtype: str | None = None
    offset: Index | None = None

    def check(self, place: Place) -> None:
        for name in _LEVELS:
            level = getattr(self, name)
            if isinstance(level, str) and level.strip().lower() != "otsu":
                raise place.error(
                    f"{place.key(name)} = {level!r} cannot be used: it must be a number, or 'otsu'.", name
                )
            if level is not None and self.phase is not None:
                raise place.error(
                    f"{place.key('phase')} and {place.key(name)} are both given. Keep one of them.",
                    name,
                    "phase",
                )
        if self.phase == ():
            raise place.error(
                f"{place.key('phase')} lists no value. Give those that link, such as [255].", "phase"
            )
        for name in ("voxel", "periodic"):
            if (values := getattr(self, name)) is not None and not 1 <= len(values) <= 3:
                raise place.error(
                    f"{place.key(name)} has {len(values)} values. Give one, or one for each of x, y and z.",
                    name,
                )
        if self.crop is not None and not (
            1 <= len(self.crop) <= 3 and all(len(ends) in (0, 1, 2) for ends in self.crop)
        ):
            raise place.error(
                f"{place.key('crop')} cannot be used. Give [low, high] in voxels for each of x, y and z, such as "
                "[[0, 200], [0, 200], [50, 150]].",
                "crop",
            )

    @property
    def names_a_phase(self) -> bool:
        """Whether any key says which voxels are the phase."""
        return any(value is not None for value in (self.phase, self.above, self.below))

    def for_each_axis(self, key: Literal["voxel", "periodic"], dimension: int) -> tuple[Any, ...] | None:
        """The value of a key for each of x, y and, in 3D, z; None if it is not given. A single value is that of all."""
        values = getattr(self, key)
        if values is not None and 1 < len(values) < dimension:
            raise InputError(
                f"image.{key} has {len(values)} values, and the image is 3D. Give one, or one for each of x, y and z.",
                key=f"image.{key}",
            )
        return values and (values * dimension)[:dimension]

    @property
    def window(self) -> tuple[slice, slice, slice]:
        """The crop as slices of an array, in the order [z, y, x]. [low] runs to the end, and [] keeps a whole axis."""
        x, y, z = (slice(*(*ends, None, None)[:2]) for ends in (*(self.crop or ()), (), (), ())[:3])
        return z, y, x


class Lattice(NamedTuple):
    """How the voxels of an image lie: their size, and which axes are periodic. Both are in the order [z, y, x]."""

    spacing: tuple[float, float, float] = (1.0, 1.0, 1.0)
    periodic: tuple[bool, bool, bool] = (False, False, False)
    dimension: int = 3  # a 2D image has one page, whose z is never periodic

    @classmethod
    def of(cls, voxel: Sequence[float], periodic: Sequence[bool]) -> "Lattice":
        """The lattice with these sizes and flags, which are given for x, y and, in 3D, z."""
        x, y, z = (*voxel, voxel[0])[:3]
        along_x, along_y, along_z = (*periodic, False)[:3]
        return cls((z, y, x), (along_z, along_y, along_x), len(voxel))

    @property
    def axes(self) -> dict[str, int]:
        """The axis of the array for each of "x", "y" and, in 3D, "z"."""
        return dict(zip("xyz"[: self.dimension], (2, 1, 0), strict=False))
