"""The cores of a trajectory's particles: from the file's ends of rods, or from its axes and the config's shapes.

A core is the point, segment or disc inside a sphere, rod or platelet.
"""

import re
from collections.abc import Sequence

import numpy as np

from cpct.config.sections import Config
from cpct.errors import InputError, abridge
from cpct.model.frame import POINT, SEGMENT, Cores
from cpct.model.shapes import Shape
from cpct.numerics import Array
from cpct.readers.remarks import Remarks
from cpct.readers.text.columns import labels
from cpct.readers.trajectories.column_names import of_a_shape
from cpct.readers.trajectories.geometry import Geometry
from cpct.readers.trajectories.snapshot import Snapshot

_NOT_A_UNIT = 0.05  # by which a quaternion's norm may miss 1; columns that miss it by more are something else
# A body has a long (or short) axis if that extent differs from the next by more than this share.
_UNLIKE = 0.01
# The headings of columns that may hold the extents of a body.
_MAY_BE_A_BODY = re.compile(r"(?!c_q\[[1-4]\])[cf]_.*\[\d+\]|[abc]|.*(shape|semi).*")
_IN_THE_PLANE = 1e-4  # the most that an axis may lean out of a 2D system


class CoreReader:
    """Builds the geometric core of each particle, for the frames of one trajectory.

    The core is a sphere's centre point, a rod's line segment or a platelet's flat disc, without any thickness.
    """

    def __init__(self, config: Config, names: Sequence[str], geometry: Geometry, remarks: Remarks) -> None:
        """Look up the shape that the config gives each particle type in `names`, and the shape for any other type."""
        given = {entry.name: entry for entry in config.species or ()}
        self._shapes = [config.shape_of(given.get(name)) for name in names] + [config.shape_of(None)]
        self._given = [shape for shape in (config.shape, *(entry.shape for entry in given.values())) if shape]
        self._has_shapes = any(shape.form != POINT for shape in config.shapes)
        self._geometry = geometry
        self._remarks = remarks
        if any(shape.alignment or shape.cv for shape in self._shapes):
            remarks.note(
                "unused-key", "shape.alignment and shape.cv are not used; the frames have their own."
            )
        if any(shape.persistence_length or shape.pieces for shape in self._shapes):
            remarks.warn(
                "unused-key",
                "shape.persistence_length and shape.pieces are not used: each row of the frames is a straight rod. "
                'Bent fibres need a column `fibre`, or molecules and trajectory.unit = "fibre".',
            )

    def cores(self, snapshot: Snapshot, kinds: Array | None) -> Cores | None:
        """Build the centre point of each sphere, the segment of each rod and the disc of each platelet in one frame.

        Returns None if the config has only spheres and the file gives no ends of rods. `kinds` holds each particle's
        index in the list of type names, or is None if the particles have no types.
        """
        if snapshot.spans is not None:
            return self._in_the_space(self._from_the_ends(snapshot.spans), snapshot.place)
        if not self._has_shapes:
            return None
        count = len(snapshot.positions)
        kinds = np.full(count, len(self._shapes) - 1) if kinds is None else kinds
        cores = Cores(np.full(count, POINT), np.tile([1.0, 0.0, 0.0], (count, 1)), np.zeros(count))
        for kind, shape in enumerate(self._shapes):
            if shape.form != POINT and (is_of_kind := kinds == kind).any():
                shape.check_dimension(len(self._geometry.axes))
                cores.forms[is_of_kind] = shape.form
                cores.axes[is_of_kind] = self._axes(snapshot, shape, is_of_kind)
                cores.extents[is_of_kind] = self._sizes(snapshot, shape, is_of_kind) / 2
        return self._in_the_space(cores, snapshot.place)

    def _from_the_ends(self, spans: Array) -> Cores:
        """Convert the end-to-end vectors of rods into line segments, each given by a unit axis and a half-length.

        A rod of length 0 becomes a point. Warns if the config gives shapes, sizes or axes, since they are not used.
        """
        if any(shape.size is not None or shape.axis or shape.kind != "rod" for shape in self._given):
            self._remarks.warn(
                "shape-from-rod-ends",
                "The file holds the ends of rods, so the config's shapes, sizes and axes are not used.",
            )
        spans = np.pad(spans, [(0, 0), (0, 3 - spans.shape[1])])
        lengths = np.linalg.norm(spans, axis=1)
        axes = (
            np.where(lengths[:, None] > 0, spans, [1.0, 0.0, 0.0])
            / np.where(lengths > 0, lengths, 1.0)[:, None]
        )
        return Cores(np.where(lengths > 0, SEGMENT, POINT), axes, lengths / 2)

    def _axes(self, snapshot: Snapshot, shape: Shape, is_of_kind: Array) -> Array:
        """The unit vector along each rod, or normal to each platelet, for the particles in the mask `is_of_kind`.

        The vectors come from the frame's directions, or from its quaternions if it has no directions or shape.axis is
        set. The result has the shape (particles in the mask, 3).
        """
        if snapshot.quaternions is not None and (shape.axis or snapshot.directions is None):
            return self._turned(
                snapshot.quaternions[is_of_kind],
                self._body_axes(snapshot, shape, is_of_kind),
                shape,
                snapshot.place,
            )
        if snapshot.directions is None:
            vague = sorted(of_a_shape(snapshot.columns))
            has = f" cpct cannot tell how to read {labels(snapshot.columns, vague)}." if vague else ""
            remedy = snapshot.advice(
                "Write its axis as mux, muy and muz, or its quaternion as quatw, quati, quatj and quatk, or name such "
                "columns with trajectory.columns. Angles in degrees take the roles polar (from z) and azimuth "
                f"(about z, from x), as in --columns polar=NAME,azimuth=NAME.{has}",
                "axes",
            )
            raise InputError(f"{snapshot.place} does not say which way each {shape.kind} points. {remedy}")
        if snapshot.angles is not None and snapshot.angles.shape[1] == 1 and len(self._geometry.axes) == 3:
            raise InputError(
                f"{snapshot.place} is 3D, and has an azimuth but no polar angle. Name its column with "
                "trajectory.columns (--columns polar=NAME).",
                key="trajectory.columns",
            )
        if shape.axis:
            self._remarks.warn(
                "unused-key", "shape.axis is not used: it needs quaternions, and the frames hold axes."
            )
        directions = np.pad(snapshot.directions[is_of_kind], [(0, 0), (0, 3 - snapshot.directions.shape[1])])
        norms = np.linalg.norm(directions, axis=1)
        if not (np.isfinite(norms) & (norms > 0)).all():
            raise InputError(
                f"{snapshot.place}: the axis of a {shape.kind} is 0 or no number. If some types are spheres, give "
                "only the others a shape, under [[species]]."
            )
        return directions / norms[:, None]

    def _body_axes(self, snapshot: Snapshot, shape: Shape, is_of_kind: Array) -> Array:
        """Choose the axis of a rod, or the normal of a platelet, in the particle's body-fixed frame of reference.

        It is the setting shape.axis if that is given. Otherwise it follows from the particle's three dimensions in the
        file: the longest for a rod, and the shortest for a platelet. The last resort is z. The result is one unit
        vector for all, or one for each particle in the mask `is_of_kind`.
        """
        phrase = "A rod lies along" if shape.form == SEGMENT else "A platelet is normal to"
        stated = None
        if snapshot.bodies is not None:
            extents = snapshot.bodies[is_of_kind] if shape.form == SEGMENT else -snapshot.bodies[is_of_kind]
            second, first = np.sort(extents, axis=1)[:, 1:].T
            if (first - second > _UNLIKE * np.abs(second)).all():
                stated = np.eye(3)[extents.argmax(axis=1)]
            elif shape.axis is None:
                self._remarks.warn(
                    "unlike-file-shapes",
                    f"By the file, some particles do not have the shape of a {shape.kind} along an axis of their body. "
                    "Check shape.kind, and name the axis with shape.axis.",
                )
        if shape.axis is None and stated is not None:
            names = " or ".join("xyz"[axis] for axis in np.flatnonzero(stated.any(axis=0)))
            self._remarks.note(
                "body-axis-from-file", f"{phrase} the {names} axis of its body, as the file's shapes say."
            )
            return stated
        if shape.axis is None:
            others = [name for name in snapshot.columns if _MAY_BE_A_BODY.fullmatch(name)]
            if len(others) >= 3:
                self._remarks.warn(
                    "body-axis-guessed",
                    f"{phrase} the z axis of its body, which is a guess. If {abridge(others)} give its extents, name "
                    "the axis with shape.axis, or give them the roles shapex, shapey and shapez.",
                )
            else:
                self._remarks.note(
                    "body-axis-default", f"{phrase} the z axis of its body. shape.axis names another."
                )
        named = shape.axis or "z"
        axis = (
            np.eye(3)["xyz".index(named)]
            if isinstance(named, str)
            else np.array(named) / np.linalg.norm(named)
        )
        if stated is not None and not np.allclose(np.abs(stated @ axis), 1):
            self._remarks.warn(
                "body-axis-overruled",
                "shape.axis is used, though the file's shapes have another. Leave it out for that.",
            )
        return axis

    def _turned(self, quaternions: Array, body: Array, shape: Shape, place: str) -> Array:
        """Rotate the axis `body` from each particle's own frame of reference into that of the box.

        A quaternion (w, v) takes the axis u to u + 2·v × (v × u + w·u). Raises InputError if a norm is far from 1.
        """
        norms = np.linalg.norm(quaternions, axis=1, keepdims=True)
        if not (np.abs(norms - 1) < _NOT_A_UNIT).all():
            raise InputError(
                f"{place}: the quaternion of a {shape.kind} does not have the norm 1. Check the columns; if some "
                "types are spheres, give only the others a shape, under [[species]]."
            )
        scalar, vector = np.split(quaternions / norms, [1], axis=1)
        return body + 2 * np.cross(vector, np.cross(vector, body) + scalar * body)

    def _sizes(self, snapshot: Snapshot, shape: Shape, is_of_kind: Array) -> Array | float:
        """The length of each rod, or the diameter of each platelet, among the particles in the mask `is_of_kind`.

        If the config gives a size and no polydispersity (shape.cv), that one number is returned for all. Otherwise each
        particle's size comes from the frame, and InputError is raised if the frame has none.
        """
        own_sizes = "write each one's own into a column `length`"
        if snapshot.is_from_python:
            own_sizes = "give axes that are as long as each one's own size"
        if shape.size is not None and shape.cv and snapshot.lengths is None:
            raise InputError(
                f"shape.cv does not say which {shape.kind} of {snapshot.place} has which size. Remove it, and "
                f"{own_sizes}.",
                key="shape.cv",
            )
        if shape.size is not None and not shape.cv:
            if snapshot.lengths is not None and not np.allclose(
                snapshot.lengths[is_of_kind], shape.size, atol=0
            ):
                self._remarks.warn(
                    "file-lengths-overruled",
                    f"{shape.size_key} is used, and not the frames' own lengths. Leave it out for those.",
                )
            return shape.size
        if snapshot.lengths is None:
            raise InputError(
                f"{shape.size_key} is missing. Add it, or {own_sizes}.",
                key=shape.size_key,
            )
        if not (np.isfinite(snapshot.lengths[is_of_kind]) & (snapshot.lengths[is_of_kind] >= 0)).all():
            raise InputError(
                f"{snapshot.place}: a length is negative or no number. Mend it, or give {shape.size_key}."
            )
        return snapshot.lengths[is_of_kind]

    def _in_the_space(self, cores: Cores, place: str) -> Cores:
        """Reduce the axes and lengths of rods from three dimensions to the plane of a 2D system; in 3D nothing changes.

        Where the config projects the particles onto a plane, each rod shortens to its projection. Raises InputError for
        rods in 1D, and for rods that lean out of the plane without such a projection.
        """
        kept = list(self._geometry.axes)
        if len(kept) == 3:
            return cores
        axes = np.pad(cores.axes[:, kept], [(0, 0), (0, 3 - len(kept))])
        shares = np.linalg.norm(axes, axis=1)
        lost = np.linalg.norm(np.delete(cores.axes, kept, axis=1), axis=1)[cores.extents > 0]
        is_projected = self._geometry.is_projected and (lost < 1 - _IN_THE_PLANE).any()
        if len(kept) == 1:
            raise InputError(
                f"{place}: the rods lie on one line, and need 2D or 3D. Set system.dimension.",
                key="system.dimension",
            )
        if (lost > _IN_THE_PLANE).any() and not is_projected:
            raise InputError(
                f"{place}: the rods' centres lie in a plane, and their axes lead out of it. Set system.dimension; "
                'or, if the rods lie along x in their own frame, shape.axis = "x".',
                key="system.dimension",
                related_keys=["shape.axis"],
            )
        axes[shares == 0, 0] = 1.0
        return Cores(cores.forms, axes / np.where(shares > 0, shares, 1.0)[:, None], cores.extents * shares)
