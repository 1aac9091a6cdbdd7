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
_ROUND = 0.2  # of the longest extent: a shape whose extents differ by less is no rod or platelet
_ASKEW = 0.01  # of a shape's largest second moment: with larger products of inertia it lies askew in its body
_FREE = -1  # as a particle's body; one below that is floppy


def recognises(head: Head) -> bool:
    return head.data.startswith(b"\xdfe" * 4)


def read(source: Source, request: Request) -> Snapshots:
    hoomd = _LIBRARY.imported("gsd.hoomd", source)
    with source.on_disk() as path, contextlib.ExitStack() as stack:
        with _LIBRARY.reporting(source.name):
            file = stack.enter_context(hoomd.open(path, "r"))
            # The library fills in what a file leaves out, such as diameters of 1.
            count, written = len(file), set(file.file.find_matching_chunk_names(""))
        yield from _LIBRARY.frames(source, count, functools.partial(_snapshot, file, written, request))


def _snapshot(file: Any, written: set[str], request: Request, index: int, place: str) -> Snapshot:
    frame = file[index]
    x, y, z, xy, xz, yz = map(float, frame.configuration.box)
    size, particles = int(frame.configuration.dimensions), frame.particles
    vectors = np.array([[x, 0, 0], [xy * y, y, 0], [xz * z, yz * z, z]])[:size, :size]
    positions = np.array(particles.position[:, :size], float)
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
    bodies = _extents(particles)
    if bodies is not None and (np.ptp(bodies[:, :size], axis=1) > _ROUND * bodies.max(axis=1)).any():
        request.doubt_the_spheres("The file has type_shapes that are long or flat")
    return Snapshot(
        place,
        positions,
        float(frame.configuration.step),
        vectors,
        -vectors.sum(axis=0) / 2,
        (True,) * size,
        {"type": Labels(tuple(particles.types), np.array(particles.typeid, np.int32))},
        groups=groups,
        bonds=bonds if len(bonds) or "bonds/group" in written else None,  # a cure may start with none
        masses=np.array(particles.mass, float) if "particles/mass" in written else None,
        ties=ties,
        unwrapped=positions + particles.image[:, :size] @ vectors if "particles/image" in written else None,
        radii=_radii(particles, written, request) if request.wants_radii else None,
        quaternions=_quaternions(particles, written, request) if request.wants_axes else None,
        bodies=bodies[particles.typeid] if request.wants_axes and bodies is not None else None,
        values={name: list(columns.values())[at] for name, at in filtered(columns, request).items()},
        columns=tuple(columns),
    )


def _bodies(body: Array) -> tuple[Groups | None, Array | None]:
    """HOOMD gives a rigid body the index of its centre. Other numbers, also a floppy body's, only name a group."""
    rigid = np.flatnonzero(body > _FREE)
    ties = None
    if len(rigid) and body.max() < len(body) and (body[body[rigid]] == body[rigid]).all():
        ties, body = np.column_stack([body[rigid], rigid]), np.minimum(body, _FREE)
    numbers = np.where(body == _FREE, -1, body - body.min(initial=0))
    return Groups(numbers, "bodies") if (numbers >= 0).any() else None, ties


def _extents(particles: Any) -> Array | None:
    """Of each type's shape along the axes of its body, as (types, 3); None if the file has no shapes.

    A shape whose principal axes are others counts as round, since no axis of the body would do for it.
    """
    shapes = particles.type_shapes or []
    if len(shapes) != len(particles.types) or not any(shapes):
        return None
    extents = np.ones((len(shapes), 3))
    for own, shape in zip(extents, shapes, strict=True):
        if shape and shape.keys() >= set("abc"):
            own[:] = [2 * shape[axis] for axis in "abc"]
        elif shape and len(points := shape.get("vertices") or shape.get("centers") or ()) > 1:
            corners = np.array([[*point, 0.0][:3] for point in points], float)
            spread = np.cov(corners.T)
            if np.abs(spread - np.diag(spread.diagonal())).max() <= _ASKEW * spread.max():
                own[:] = np.ptp(corners, axis=0) + 2 * shape.get("rounding_radius", 0.0)
    return extents


def _quaternions(particles: Any, written: set[str], request: Request) -> Array:
    if "particles/orientation" not in written:
        request.remarks.warn("The file holds no orientations, which in GSD means that no particle is turned.")
    return np.array(particles.orientation, float)


def _radii(particles: Any, written: set[str], request: Request) -> Array | None:
    if "particles/diameter" in written:
        request.remarks.note("system.shell lies on each particle's diameter, from particles/diameter.")
        return np.array(particles.diameter, float) / 2
    shapes = particles.type_shapes or []
    if len(shapes) == len(particles.types) and all(
        shape and shape.get("type") == "Sphere" for shape in shapes
    ):
        request.remarks.note("system.shell lies on each type's diameter, from particles/type_shapes.")
        return np.array([shape["diameter"] for shape in shapes], float)[particles.typeid] / 2
    return None
