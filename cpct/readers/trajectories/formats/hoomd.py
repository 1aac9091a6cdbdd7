"""HOOMD-blue's GSD, through the library gsd."""

import contextlib
import functools
from typing import Any

import numpy as np

from cpct.errors import InputError
from cpct.machine.source import Head, Source
from cpct.numerics import Array
from cpct.readers.trajectories.columns import filtered
from cpct.readers.trajectories.formats.libraries import Library
from cpct.readers.trajectories.snapshot import Groups, Labels, Request, Snapshot, Snapshots

_LIBRARY = Library("GSD")
# A shape whose extents differ by less than this share of the longest is round, and no rod or platelet.
_ROUND = 0.2
# If a shape's products of inertia exceed this share of its largest second moment, its principal axes are not those of
# the particle's own frame.
_ASKEW = 0.01
_FREE = -1  # the `body` of a particle that is in none; lower numbers stand for floppy bodies


def recognises(head: Head) -> bool:
    """Whether the file starts with the signature of GSD."""
    return head.data.startswith(b"\xdfe" * 4)


def read(source: Source, request: Request) -> Snapshots:
    """Open a GSD file, and yield for each frame a function that reads it into a snapshot."""
    hoomd = _LIBRARY.imported("gsd.hoomd", source)
    with source.on_disk() as path, contextlib.ExitStack() as stack:
        with _LIBRARY.reporting(source.name):
            file = stack.enter_context(hoomd.open(path, "r"))
            # The library fills in what a file leaves out, such as diameters of 1.
            count = len(file)
            written = set(file.file.find_matching_chunk_names(""))
        yield from _LIBRARY.frames(source, count, functools.partial(_snapshot, file, written, request))


def _snapshot(file: Any, written: set[str], request: Request, index: int, place: str) -> Snapshot:
    """Read one frame of a GSD file into a snapshot.

    `written` has the names of the data chunks that the file really holds, as against the library's defaults.
    """
    frame = file[index]
    x, y, z, xy, xz, yz = map(float, frame.configuration.box)
    dimension = int(frame.configuration.dimensions)
    particles = frame.particles
    vectors = np.array([[x, 0, 0], [xy * y, y, 0], [xz * z, yz * z, z]])[:dimension, :dimension]
    positions = np.array(particles.position[:, :dimension], float)
    if particles.N and particles.typeid.max() >= len(particles.types):
        raise InputError(
            f"{place}: a particle has the type id {particles.typeid.max()}, and particles.types has only "
            f"{len(particles.types)} names. Write the file with a name for each type."
        )
    bonds = np.vstack([np.reshape(part.group, (-1, 2)) for part in (frame.bonds, frame.constraints)]).astype(
        np.int64
    )
    if bonds.max(initial=-1) >= particles.N:
        raise InputError(
            f"{place}: a bond names particle {bonds.max()}, of only {particles.N}. Write the file again."
        )
    groups, ties = _bodies(np.array(particles.body, np.int32).astype(np.int64))
    columns = {name: getattr(particles, name) for name in ("mass", "charge", "diameter", "typeid")} | {
        name.rpartition("/")[2]: values
        for name, values in frame.log.items()
        if name.startswith("particles/") and np.shape(values) == (particles.N,)
    }
    extents = _extents(particles)
    if extents is not None and (np.ptp(extents[:, :dimension], axis=1) > _ROUND * extents.max(axis=1)).any():
        request.doubt_the_spheres("The file has type_shapes that are long or flat")
    return Snapshot(
        place,
        positions,
        float(frame.configuration.step),
        vectors,
        -vectors.sum(axis=0) / 2,
        (True,) * dimension,
        {"type": Labels(tuple(particles.types), np.array(particles.typeid, np.int32))},
        groups=groups,
        # A run that forms bonds, such as the curing of a resin, may start with none.
        bonds=bonds if len(bonds) or "bonds/group" in written else None,
        masses=np.array(particles.mass, float) if "particles/mass" in written else None,
        ties=ties,
        unwrapped=positions + particles.image[:, :dimension] @ vectors
        if "particles/image" in written
        else None,
        radii=_radii(particles, written, request) if request.reads_radii else None,
        quaternions=_quaternions(particles, written, request) if request.wants_axes else None,
        bodies=extents[particles.typeid] if request.wants_axes and extents is not None else None,
        values={name: list(columns.values())[at] for name, at in filtered(columns, request).items()},
        columns=tuple(columns),
    )


def _bodies(body: Array) -> tuple[Groups | None, Array | None]:
    """Convert HOOMD's `body` number of each particle into a group number for each, and the pairs in rigid bodies.

    HOOMD gives the particles of a rigid body the index of its central particle; these become the pairs (centre,
    particle). Other numbers, such as those of floppy bodies, only say which particles belong together, and become the
    group numbers. Either result is None if it would be empty.
    """
    rigid = np.flatnonzero(body > _FREE)
    ties = None
    if len(rigid) and body.max() < len(body) and (body[body[rigid]] == body[rigid]).all():
        ties = np.column_stack([body[rigid], rigid])
        body = np.minimum(body, _FREE)
    numbers = np.where(body == _FREE, -1, body - body.min(initial=0))
    return Groups(numbers, "bodies") if (numbers >= 0).any() else None, ties


def _extents(particles: Any) -> Array | None:
    """The dimensions of each particle type along its three body-fixed axes, from a GSD's type_shapes; (types, 3).

    Returns None unless the file has a list of shapes with an entry for each type, not all empty. A shape whose
    principal axes are not the body-fixed ones gets three equal dimensions, as a sphere does, since no body-fixed axis
    could serve as its long or short axis.
    """
    shapes = particles.type_shapes or []
    if len(shapes) != len(particles.types) or not any(shapes):
        return None
    extents = np.ones((len(shapes), 3))
    for of_this_type, shape in zip(extents, shapes, strict=True):
        if shape and shape.keys() >= set("abc"):
            of_this_type[:] = [2 * shape[axis] for axis in "abc"]
        elif shape and len(points := shape.get("vertices") or shape.get("centers") or ()) > 1:
            corners = np.array([[*point, 0.0][:3] for point in points], float)
            spread = np.cov(corners.T)
            if np.abs(spread - np.diag(spread.diagonal())).max() <= _ASKEW * spread.max():
                of_this_type[:] = np.ptp(corners, axis=0) + 2 * shape.get("rounding_radius", 0.0)
    return extents


def _quaternions(particles: Any, written: set[str], request: Request) -> Array:
    """The orientation of each particle as a quaternion, of shape (particles, 4). Warns if the file stores none."""
    if "particles/orientation" not in written:
        request.remarks.warn(
            "no-orientations",
            "The file holds no orientations, which in GSD means that no particle is turned.",
        )
    return np.array(particles.orientation, float)


def _radii(particles: Any, written: set[str], request: Request) -> Array | None:
    """The radius of each particle, from its diameter or else from spherical type_shapes; None without either."""
    if "particles/diameter" in written:
        request.remarks.note("sizes-from-file", "Each particle's diameter is taken from particles/diameter.")
        return np.array(particles.diameter, float) / 2
    shapes = particles.type_shapes or []
    if len(shapes) == len(particles.types) and all(
        shape and shape.get("type") == "Sphere" for shape in shapes
    ):
        request.remarks.note("sizes-from-file", "Each type's diameter is taken from particles/type_shapes.")
        return np.array([shape["diameter"] for shape in shapes], float)[particles.typeid] / 2
    return None
