"""The conductivity of an image along each of its axes.

    σ = G·L/A

G is the conductance of a resistor network with a node at each voxel's centre, L the image's length and A its section.
Face neighbours are joined by the harmonic mean of their conductivities, times their face over their distance. Along an
open axis the electrodes are the image's outer faces, half a voxel from the nodes, and other open faces insulate. Along
a periodic axis the voltage lies across the periodic cut, and none across the cuts of the other axes.
"""

from collections.abc import Callable, Iterator

import numpy as np

from cpct.errors import NoSolutionError
from cpct.model.image import Lattice
from cpct.numerics import Array
from cpct.voxels.conduction.axis import Axis, Conducted
from cpct.voxels.conduction.slabs import Team

_MOST_VOXELS = np.iinfo(np.int32).max - 1  # nodes are numbered with 32 bits
# The peak of memory beside the image, as measured on noise with flat voxels that all conduct, whose coarse networks are
# the largest. Cubes need about 75, and pores that fill a third of the image 45.
BYTES_PER_VOXEL = 88


def conduct(
    materials: Array,
    conductivities: Array,
    lattice: Lattice,
    *,
    tolerance: float = 1e-4,
    threads: int = 1,
    current_error: float | None = None,
    report: Callable[[str, float], None] = lambda axis, fraction: None,
) -> Iterator[tuple[str, Conducted]]:
    """Yield the name of each axis of an image, "x", "y" and in 3D "z", with the conductivity along it.

    Args:
        materials: uint8 [z, y, x], the index of each voxel in `conductivities`.
        conductivities: of each material, from 0 on.
        lattice: the voxels' size, and which axes are periodic.
        tolerance: the most by which the upper bound may exceed the lower one, relative.
        threads: how many share the work. The results do not depend on it.
        current_error: if it is given, so is the current density, with about this relative error as a root mean square.
        report: is called at each iteration, with the axis and the fraction of the whole job that is done.

    Raises NoSolutionError if the bounds do not meet, and ValueError for an unusable conductivity.
    """
    if materials.size > _MOST_VOXELS:
        raise NoSolutionError(
            f"The image has {materials.size} voxels, but a conductivity can be found for at most {_MOST_VOXELS}. "
            "Crop the image."
        )
    # Threads share the array's first axis, so the longest one is put there.
    order = sorted(range(3), key=lambda axis: -materials.shape[axis])
    ranks, values = _ranked(materials.transpose(order), np.asarray(conductivities, float))
    turned = lattice._replace(
        spacing=tuple(lattice.spacing[axis] for axis in order),  # type: ignore[arg-type]
        periodic=tuple(lattice.periodic[axis] for axis in order),  # type: ignore[arg-type]
    )

    def along(name: str, done: int) -> Conducted:
        progress = 0.0

        def advance(fraction: float) -> None:
            nonlocal progress
            progress = max(progress, fraction)
            report(name, (done + progress) / lattice.dimension)

        advance(0.0)
        driven = order.index(lattice.axes[name])
        if (ranks == ranks.take([0], driven)).all():
            found = _in_parallel(ranks, values, driven, bool(current_error))
        else:
            with Team(threads) as team:
                found = Axis(ranks, values, turned, driven, team).solve(tolerance, current_error, advance)
        advance(1.0)
        if found.current is None:
            return found
        return found._replace(current=np.ascontiguousarray(found.current.transpose(np.argsort(order))))

    for done, name in enumerate(lattice.axes):
        yield name, along(name, done)


def _ranked(materials: Array, conductivities: Array) -> tuple[Array, Array]:
    """A contiguous image of indices into the distinct conductivities that occur, and those in ascending order."""
    occurs = np.zeros(len(conductivities), bool)
    occurs[materials] = True
    values = np.unique(conductivities[occurs])
    if not (np.isfinite(values) & (values >= 0)).all():
        raise ValueError("A conductivity is negative, infinite or nan.")
    ranks = np.searchsorted(values, conductivities).astype(np.uint8)
    return np.ascontiguousarray(ranks[materials]), values


def _in_parallel(ranks: Array, values: Array, driven: int, with_current: bool) -> Conducted:
    """The exact result for an image that does not change along the driven axis: the mean of its conductivities."""
    layer = ranks.take(0, driven)
    mean = float(np.bincount(layer.ravel(), minlength=len(values)) / layer.size @ values)
    current = (values / mean).astype(np.float32)[ranks] if with_current and mean > 0 else None
    return Conducted(mean, mean, mean, current)
