"""The dimension and the box of a trajectory: from the config, else from the file."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from cpct.errors import InputError
from cpct.machine.limits import LARGEST_NUMBER, SMALLEST_NUMBER
from cpct.model.frame import Box, Cores
from cpct.numerics import Array
from cpct.readers.remarks import Remarks
from cpct.readers.trajectories.snapshot import Request, Snapshot

_FLAT = 1e-6  # particles lie in a plane if they spread along an axis by less than this share of their largest extent
# A box is flat if it has less than this share of the volume of an upright one with such edges.
_NO_VOLUME = 1e-9
OUTSIDE = 0.02  # a particle may lie this share of the box past a face and still count as inside
_STRAYS = 0.01  # an open box is not moved from 0 to take in just this share of the particles
_MOST = 0.9  # strays are ignored only if the box holds at least this share of the particles
_UNWRAPPED = 1.25  # particles that spread over more than this many boxes were not folded into one
_MOST_BOXES = 1e5  # even an unwrapped coordinate lies within this many boxes of the origin


def _spread_axes(positions: Array) -> set[int]:
    """The coordinate axes along which the points differ by more than rounding noise."""
    extents = np.ptp(positions, axis=0) if len(positions) else np.zeros(0)
    return set(np.flatnonzero(extents > _FLAT * extents.max(initial=0.0)).tolist())


@dataclass(frozen=True)
class Intervals:
    """The range of one coordinate that each particle covers: a single value, or from one end of a rod to the other."""

    lows: Array
    highs: Array

    @property
    def count(self) -> int:
        return len(self.lows)

    def inside(self, start: float, width: float) -> Array:
        """Whether each particle overlaps the range from `start` to `start + width` along this coordinate axis."""
        return (self.highs >= start) & (self.lows <= start + width)

    def fullest(self, width: float) -> tuple[float, int]:
        """Find the range of one coordinate, `width` long, that overlaps the most particles.

        Returns the start of that range, and the number of those particles.
        """
        if self.lows.max() - self.highs.min() <= width:
            return float(self.highs.min()), self.count
        starts = np.sort(self.highs)
        held = np.searchsorted(np.sort(self.lows), starts + width, side="right") - np.arange(self.count)
        return float(starts[held.argmax()]), int(held.max())


@dataclass(frozen=True)
class Geometry:
    """The axes along which a trajectory's particles spread, and the region that they occupy in its first frames.

    Its methods use these to reduce each frame's positions to the system's dimension, and to build the frame's box.
    """

    axes: tuple[int, ...]  # of the file, along which the particles spread
    is_projected: bool  # whether system.dimension asks for fewer axes than the particles spread along
    periodic: tuple[bool, ...] | None  # as trajectory.periodic gives it
    centre: Array  # of the first frames' particles, for a box that has no origin
    extent: Array  # of the same particles; negative along an axis on which all the rods overlap
    intervals: list[Intervals]  # that the first frames' particles cover, along each of `axes`
    remarks: Remarks
    tips: Array | None = None  # (2, coordinates): the least and the greatest coordinates of traced fibres
    _last: dict[object, tuple[Box, Box]] = field(default_factory=dict)  # the last box, which most runs keep

    @classmethod
    def of(cls, opening: Sequence[Snapshot], request: Request, has_fibres: bool = False) -> "Geometry":
        """Work out the dimension and the extent of a trajectory from its first frames and the config.

        Without system.dimension, the system's axes are those along which the particles spread. `has_fibres` says that
        the rows are the points or pieces of fibres.
        """
        first = opening[0]
        settings = request.settings
        dimension = request.dimension
        remarks = request.remarks
        columns = first.positions.shape[1]
        points = np.vstack([s.positions for s in opening if s.positions.shape[1] == columns])
        points = points if np.isfinite(points).all() else points[np.isfinite(points).all(axis=1)]
        # With no more distinct points than coordinates, any system looks flat, however many frames repeat them.
        places = len(points) if len(first.positions) > columns else len(np.unique(points, axis=0))
        spread = sorted(_spread_axes(points)) if places > columns else []
        along = first.directions if first.spans is None else first.spans
        if spread and along is not None:  # rods fill a direction in which their centres do not differ
            both_ways = np.nan_to_num(np.vstack([along, -along])[:, :columns], posinf=0.0, neginf=0.0)
            spread = sorted(_spread_axes(both_ways).union(spread))
        axes = spread or list(range(columns))
        if dimension and dimension > columns:
            raise InputError(
                f"system.dimension = {dimension}, but {first.place} has {columns} coordinates. Remove it.",
                key="system.dimension",
            )
        is_projected = bool(dimension and dimension < len(axes))
        if dimension and dimension != len(axes):
            axes = axes[:dimension] if is_projected else list(range(columns if dimension == 3 else dimension))
        if is_projected:
            kept = " and ".join("xyz"[axis] for axis in axes)
            remarks.warn(
                "particles-projected",
                f"system.dimension = {dimension}, so the particles were projected onto {kept}.",
            )
        periodic = (
            settings.periodic * 3 if settings.periodic and len(settings.periodic) == 1 else settings.periodic
        )
        if periodic is None and first.periodic is None:
            remarks.warn(
                "periodic-assumed",
                "Nothing says which axes are periodic, so all are taken to be. For a sample with edges, as under a "
                "microscope, set trajectory.periodic = false (--periodic no).",
            )
        lows = highs = points if len(points) else np.zeros((1, columns))
        if ends := [
            (s.positions, np.abs(s.spans) / 2) for s in opening if s.spans is not None and len(s.spans)
        ]:
            lows = np.vstack([centres - half for centres, half in ends])
            highs = np.vstack([centres + half for centres, half in ends])
        tips = None
        if traced := [
            _bounds_of_fibres(s) for s in opening if has_fibres and s.fibres is not None and len(s.fibres)
        ]:
            lows, highs = map(np.vstack, zip(*traced, strict=True))
            tips = np.array([lows.min(axis=0), highs.max(axis=0)])
        # A rod or a fibre need only reach into the box, so each counts with the end that lies furthest inside.
        low, high = highs.min(axis=0), lows.max(axis=0)
        intervals = [Intervals(lows[:, axis], highs[:, axis]) for axis in axes]
        return cls(
            tuple(axes), is_projected, periodic, (low + high) / 2, high - low, intervals, remarks, tips
        )

    def positions(self, snapshot: Snapshot) -> Array:
        """A frame's positions, less any coordinate that a 1D or 2D system does not use; shape (particles, dimension).

        Raises InputError if a coordinate is not finite, or if the particles leave the plane or line of the first
        frames.
        """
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
                f"{snapshot.place}: the particles leave the plane or line in which they began. Set system.dimension.",
                key="system.dimension",
            )
        return positions[:, self.axes]

    def unwrapped(self, snapshot: Snapshot, positions: Array, box: Box) -> Array | None:
        """A frame's positions without folding into the periodic box; None if they are not known.

        They are the file's unwrapped coordinates, or else `positions` if those spread far beyond the box.
        """
        if snapshot.unwrapped is not None:
            _check_near(snapshot.unwrapped[:, self.axes], box, snapshot.place)
            return snapshot.unwrapped[:, self.axes]
        # Measure along x, y and z, not along the edges: GROMACS folds a tilted box into an upright brick.
        widest = _UNWRAPPED * np.abs(box.vectors).sum(axis=0)
        if not len(positions) or positions.max() - positions.min() <= widest.min():
            return None
        spills = np.ptp(positions, axis=0) > widest
        return positions if spills[list(box.periodic)].any() else None

    def boxes(self, snapshot: Snapshot, positions: Array, cores: Cores | None) -> tuple[Box, Box]:
        """A frame's box as it is given, and the least tilted box with the same periodic images."""
        given = (snapshot.vectors, snapshot.origin)
        key = (snapshot.periodic, *(None if array is None else array.tobytes() for array in given))
        # An edge that the box lacks is fitted to the particles, and so anew in each frame.
        if key not in self._last or not (all(self._last[key][0].periodic) or _has_every_edge(snapshot)):
            box = self._box(snapshot, positions, cores)
            self._last.clear()
            self._last[key] = box, box.reduced()
        _check_near(positions, self._last[key][0], snapshot.place)
        return self._last[key]

    def _box(self, snapshot: Snapshot, positions: Array, cores: Cores | None) -> Box:
        """Build a frame's box in the dimension of the system, from its edges, origin and periodic axes.

        A missing origin is chosen so that the particles fit. Along an axis for which no edge is given, the box is not
        periodic and ends at the outermost particles. Raises InputError if the box has no volume, or is periodic and has
        no edges at all.
        """
        whole = np.zeros((3, 3)) if snapshot.vectors is None else snapshot.vectors
        entries = self._entries_for_axes(len(whole), "trajectory.box")
        vectors = whole[np.ix_(entries, entries)]
        flags = self.periodic or snapshot.periodic or (True,) * 3
        periodic = np.array(
            [flags[axis] for axis in self._entries_for_axes(len(flags), "trajectory.periodic")]
        )
        has_length = vectors.any(axis=1)
        if not has_length.any() and periodic.any():
            lengths = self.extent if self.tips is None else self.tips[1] - self.tips[0]
            extent = ", ".join(f"{abs(length):.4g}" for length in lengths[list(self.axes)])
            raise InputError(
                f"{snapshot.place} has no box. Give its sides with trajectory.box (--box), and for a sample with edges "
                f"trajectory.periodic = false (--periodic no). The particles extend over {extent}.",
                key="trajectory.box",
                related_keys=["trajectory.periodic"],
            )
        is_contradicted = self.periodic is not None and (periodic & ~has_length).any()
        if is_contradicted or not _are_independent(vectors[has_length]):
            raise InputError(
                f"{snapshot.place}: the box has no volume. Give it with trajectory.box (--box).",
                key="trajectory.box",
                related_keys=["trajectory.periodic"],
            )
        origin = (
            self._origin(vectors, ~periodic & has_length)
            if snapshot.origin is None
            else snapshot.origin[list(self.axes)]
        )
        if snapshot.origin is None and origin[~periodic & has_length].any():
            self.remarks.note(
                "box-centred",
                "The particles do not fit into a box that starts at 0, so it is centred on them.",
            )
        for axis in np.flatnonzero(~has_length).tolist():
            vectors, origin = self._around_the_particles(vectors, origin, axis, positions, cores)
        return Box(vectors, tuple((periodic & has_length).tolist()), origin)

    def _around_the_particles(
        self, vectors: Array, origin: Array, axis: int, positions: Array, cores: Cores | None
    ) -> tuple[Array, Array]:
        """Add the missing edge vector to a box that has no length along `axis`, and return the new edges and origin.

        The edge is normal to the others, and just long enough to enclose the particles, up to the tips of rods and the
        rims of platelets. A warning says so.
        """
        # This matrix projects onto the directions that are normal to all the known edges.
        free = np.eye(len(vectors)) - np.linalg.pinv(vectors) @ vectors
        lengths = np.linalg.norm(free, axis=1)
        row = axis if lengths[axis] > lengths.max() / 2 else lengths.argmax()
        normal = free[row] / lengths[row]
        heights = (positions - origin) @ normal if len(positions) else np.zeros(1)
        if cores and len(positions):
            heights = np.append(heights - cores.reaches(normal), heights + cores.reaches(normal))
        vectors = vectors.copy()
        vectors[axis] = normal * (np.ptp(heights) or np.abs(self.extent).max() or 1.0)
        self.remarks.warn(
            "box-without-edge",
            f"The box has no length along {'xyz'[self.axes[axis]]}, so it is open there and ends at the outermost "
            f"{'tips' if cores else 'particles'} of each frame. The density, g and spanning refer to that; "
            "trajectory.box gives another.",
        )
        return vectors, origin + heights.min() * normal

    def _entries_for_axes(self, given: int, key: str) -> list[int]:
        """The indices of the entries in a per-axis list, such as the box's sides, that apply to the system's axes.

        The list is `given` entries long. It may have one for each coordinate in the file or, where a 1D or 2D system
        uses fewer, only for those used. If it is too short for either, an InputError names the config setting `key`.
        """
        if given == len(self.axes):
            return list(range(given))
        if given <= max(self.axes):
            raise InputError(
                f"{key} has {given} entries, and the particles are {len(self.axes)}D. Give one for each axis.",
                key=key,
                related_keys=["system.dimension"],
            )
        return list(self.axes)

    def _origin(self, vectors: Array, is_open: Array) -> Array:
        """Choose the origin (the lower corner) of a box for which neither the file nor the config gives one.

        Along each axis it is 0 if the particles fit into a box that starts at 0; otherwise the box is centred on them.
        Along the non-periodic axes, which `is_open` marks, a few outlying particles are ignored.
        """
        centre = self.centre[list(self.axes)]
        extent = self.extent[list(self.axes)]
        low, high = np.minimum(vectors, 0).sum(axis=0), np.maximum(vectors, 0).sum(axis=0)
        if self.tips is not None:  # fibres that fit into the box whole are all placed inside it
            lowest, highest = self.tips[:, self.axes]
            are_held = highest - lowest <= (high - low) * (1 + 2 * OUTSIDE)
            centre = np.where(are_held, (lowest + highest) / 2, centre)
            extent = np.where(are_held, highest - lowest, extent)
            is_open = is_open & ~are_held
        fits = np.abs(centre - (low + high) / 2) + extent / 2 <= (high - low) * (0.5 + OUTSIDE)
        for axis in np.flatnonzero(is_open & ~fits):
            intervals = self.intervals[axis]
            side = high[axis] - low[axis]
            width = side * (1 + 2 * OUTSIDE)
            start, most = intervals.fullest(width)
            if most < _MOST * intervals.count:
                continue
            from_zero = np.count_nonzero(intervals.inside(low[axis] - OUTSIDE * side, width))
            fits[axis] = from_zero >= max(
                most - math.ceil(_STRAYS * intervals.count), _MOST * intervals.count
            )
            held = intervals.inside(start, width)
            centre[axis] = (intervals.highs[held].min() + intervals.lows[held].max()) / 2
        return np.where(fits, 0.0, centre - vectors.sum(axis=0) / 2)


def _bounds_of_fibres(snapshot: Snapshot) -> tuple[Array, Array]:
    """The least and the greatest coordinates of each traced fibre; both have the shape (fibres, coordinates)."""
    assert snapshot.fibres is not None
    order = np.argsort(snapshot.fibres, kind="stable")
    firsts = np.flatnonzero(np.append(True, np.diff(snapshot.fibres[order]) != 0))
    lows = []
    highs = []
    for axis, column in enumerate(snapshot.positions.T):
        half = 0.0 if snapshot.spans is None else np.abs(snapshot.spans[:, axis]) / 2
        lows.append(np.minimum.reduceat((column - half)[order], firsts))
        highs.append(np.maximum.reduceat((column + half)[order], firsts))
    return np.column_stack(lows), np.column_stack(highs)


def _has_every_edge(snapshot: Snapshot) -> bool:
    """Whether the snapshot has a box whose edges all have a length."""
    return snapshot.vectors is not None and bool(snapshot.vectors.any(axis=1).all())


def _are_independent(edges: Array) -> bool:
    """Whether the box edges are linearly independent, and neither too short nor too long to compute with."""
    sides = np.abs(edges).max(axis=1)
    if not ((sides > SMALLEST_NUMBER) & (sides < LARGEST_NUMBER)).all():
        return False
    if len(edges) == edges.shape[1]:
        return abs(np.linalg.det(edges / sides[:, None])) > _NO_VOLUME
    return not len(edges) or np.linalg.svd(edges / sides[:, None], compute_uv=False).prod() > _NO_VOLUME


def _check_near(positions: Array, box: Box, place: str) -> None:
    """Raise InputError if a particle lies absurdly many boxes away, as when a simulation has blown up."""
    furthest = max(positions.max(initial=0.0), -positions.min(initial=0.0)) + np.abs(box.origin).max()
    may_be_far = furthest > _MOST_BOXES * box.heights.min()
    if may_be_far and np.abs((positions - box.origin) @ box.inverse).max(initial=0.0) > _MOST_BOXES:
        raise InputError(
            f"{place}: a particle lies over {_MOST_BOXES:g} boxes away. Check the box's unit; if the simulation blew "
            "up there, end before that frame with trajectory.stop (--stop)."
        )
