"""The dimension and the box of a trajectory: from the config, else from the file."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cpct.config.sections import Trajectory
from cpct.errors import InputError
from cpct.model.frame import Box
from cpct.numerics import Array
from cpct.readers.trajectories.snapshot import Snapshot

_FLAT = 1e-6  # of the largest extent: particles that spread less along an axis lie in a plane
_OUTSIDE = 0.02  # of the box: particles further past an open face are worth a warning
_MOST_BOXES = 1e5  # away from the box, for an unwrapped coordinate
_SHORTEST, _LONGEST = 1e-60, 1e60


def vectors_of(box: Any, key: str, columns: int) -> Array:
    """From one side, a side for each axis, or a vector for each axis."""
    try:
        values = np.array(box, float)
    except (TypeError, ValueError):
        values = np.empty(0)
    values = np.full(columns, values.item()) if values.size == 1 else values
    if values.ndim == 1 and len(values) in (4, 9):
        values = values.reshape(round(len(values) ** 0.5), -1)
    is_negative = values.ndim == 1 and (values < 0).any()
    values = np.diag(values) if values.ndim == 1 else values
    if is_negative or values.shape not in ((1, 1), (2, 2), (3, 3)) or not np.isfinite(values).all():
        raise InputError(
            f"{key} cannot be used. Give the side lengths, such as [10, 10, 12], or a vector for each axis."
        )
    return values


def _spread_axes(positions: Array) -> set[int]:
    extents = np.ptp(positions, axis=0) if len(positions) else np.zeros(0)
    return set(np.flatnonzero(extents > _FLAT * extents.max(initial=0.0)).tolist())


@dataclass(frozen=True)
class Geometry:
    axes: tuple[int, ...]  # of the file, along which the particles spread
    is_projected: bool  # the config asks for fewer
    vectors: Array | None  # the config's, as are the flags
    periodic: tuple[bool, ...] | None
    centre: Array  # of the first frames' particles, for a box that has no origin
    extent: Array
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, opening: Sequence[Snapshot], settings: Trajectory, dimension: int | None) -> "Geometry":
        first = opening[0]
        columns = first.positions.shape[1]
        points = np.vstack([s.positions for s in opening if s.positions.shape[1] == columns])
        # So few particles lie in a plane whatever their dimension.
        spread = sorted(_spread_axes(points)) if len(points) > columns else []
        axes, warnings = spread or list(range(columns)), []
        if dimension and dimension > columns:
            raise InputError(
                f"system.dimension = {dimension}, but {first.place} has {columns} coordinates. Remove it."
            )
        is_projected = bool(dimension and dimension < len(axes))
        if dimension and dimension != len(axes):
            axes = axes[:dimension] if is_projected else list(range(columns if dimension == 3 else dimension))
        if is_projected:
            kept = " and ".join("xyz"[axis] for axis in axes)
            warnings.append(f"system.dimension = {dimension}, so the particles were projected onto {kept}.")
        vectors = None if settings.box is None else vectors_of(settings.box, "trajectory.box", columns)
        periodic = (
            settings.periodic * 3 if settings.periodic and len(settings.periodic) == 1 else settings.periodic
        )
        if periodic is None and first.periodic is None:
            warnings.append(
                "Nothing says which axes are periodic, so all are taken to be. For a sample with edges, as under a "
                "microscope, set trajectory.periodic = false (--periodic no)."
            )
        low, high = (points.min(axis=0), points.max(axis=0)) if len(points) else np.zeros((2, columns))
        return cls(
            tuple(axes), is_projected, vectors, periodic, (low + high) / 2, high - low, tuple(warnings)
        )

    def positions(self, snapshot: Snapshot) -> Array:
        positions = snapshot.positions
        if not np.isfinite(positions).all():
            raise InputError(
                f"{snapshot.place}: particle {np.argmin(np.isfinite(positions).all(axis=1)) + 1} has a coordinate "
                "that is NaN or infinite. End before that frame with trajectory.stop (--stop)."
            )
        if positions.shape[1] != len(self.centre):
            raise InputError(
                f"{snapshot.place} has other coordinates than the first frame. Analyse the parts apart."
            )
        if len(self.axes) == positions.shape[1]:
            return positions
        if not self.is_projected and not _spread_axes(positions) <= set(self.axes):
            raise InputError(
                f"{snapshot.place}: the particles leave the plane or line in which they began. Set system.dimension."
            )
        return positions[:, self.axes]

    def box(self, snapshot: Snapshot, positions: Array) -> Box:
        whole = snapshot.vectors if self.vectors is None else self.vectors
        if whole is None or not whole.any():
            extent = ", ".join(f"{length:.4g}" for length in self.extent[list(self.axes)])
            raise InputError(
                f"{snapshot.place} has no box. Give its sides with trajectory.box (--box), and for a sample with edges "
                f"trajectory.periodic = false (--periodic no). The particles extend over {extent}."
            )
        own = self._own_axes(len(whole), "trajectory.box")
        vectors = whole[np.ix_(own, own)]
        flags = self.periodic or snapshot.periodic or (True,) * 3
        periodic = tuple(flags[axis] for axis in self._own_axes(len(flags), "trajectory.periodic"))
        sides = np.abs(vectors).max(axis=1)
        if (
            not ((sides > _SHORTEST) & (sides < _LONGEST)).all()
            or abs(np.linalg.det(vectors / sides[:, None])) < _FLAT
        ):
            raise InputError(f"{snapshot.place}: the box has no volume. Give it with trajectory.box (--box).")
        has_origin = snapshot.origin is not None and self.vectors is None
        origin = (
            snapshot.origin[list(self.axes)]
            if snapshot.origin is not None and has_origin
            else self._origin(vectors)
        )
        box = Box(vectors, periodic, origin)
        _check_near(positions, box, snapshot.place)
        return box

    def _own_axes(self, given: int, key: str) -> list[int]:
        """Of entries for the file's axes, or for those of the lower dimension alone."""
        if given == len(self.axes):
            return list(range(given))
        if given <= max(self.axes):
            raise InputError(
                f"{key} has {given} entries, and the particles are {len(self.axes)}D. Give one for each axis."
            )
        return list(self.axes)

    def _origin(self, vectors: Array) -> Array:
        """0 along an axis where the particles fit from there on; else the box is centred on them."""
        centre, extent = self.centre[list(self.axes)], self.extent[list(self.axes)]
        low, high = np.minimum(vectors, 0).sum(axis=0), np.maximum(vectors, 0).sum(axis=0)
        fits = np.abs(centre - (low + high) / 2) + extent / 2 <= (high - low) * (0.5 + _OUTSIDE)
        return np.where(fits, 0.0, centre - vectors.sum(axis=0) / 2)


def _check_near(positions: Array, box: Box, place: str) -> None:
    furthest = max(positions.max(initial=0.0), -positions.min(initial=0.0)) + np.abs(box.origin).max()
    may_be_far = furthest > _MOST_BOXES * box.heights.min()
    if may_be_far and np.abs((positions - box.origin) @ box.inverse).max(initial=0.0) > _MOST_BOXES:
        raise InputError(
            f"{place}: a particle lies over {_MOST_BOXES:g} boxes away. Check the box's unit; if the simulation blew "
            "up there, end before that frame with trajectory.stop (--stop)."
        )


def filling_warnings(positions: Array, box: Box) -> list[str]:
    """Whether the particles stick out of the box's open faces, or leave much of it empty."""
    if len(positions) < 100:
        return []
    shares = (positions - box.origin) @ box.inverse
    if np.abs(shares[:, ~np.array(box.periodic)] - 0.5).max(initial=0.0) > 0.5 + _OUTSIDE:
        return [
            "Some particles lie outside the open faces of the box, so g, P and the density are off. Check the box."
        ]
    gaps = np.diff(np.sort(shares % 1, axis=0), axis=0, append=(shares % 1).min(axis=0, keepdims=True) + 1)
    if (empty := gaps.max()) > 0.25:
        return [
            f"Along one axis, {empty:.0%} of the box is empty. The density, g and P refer to the whole box; check "
            "that it is the right one."
        ]
    return []
