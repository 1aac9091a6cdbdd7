"""One configuration of particles, and the box that holds it."""

import functools
import itertools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cpct.numerics import Array

# An edge is replaced only by one that is this much shorter, so that a hexagonal box keeps its edges
# whichever way its numbers were rounded.
_SHORTER = 0.99

POINT, SEGMENT, DISC = range(3)  # the forms of a core, each numbered by its dimension


@dataclass(frozen=True, eq=False)
class Box:
    """A parallelepiped in 1, 2 or 3 dimensions, each axis of which is periodic or ends in two faces."""

    vectors: Array  # (dimension, dimension): one edge in each row
    periodic: tuple[bool, ...]
    origin: Array  # (dimension,): the corner from which the edges start

    @classmethod
    def cube(cls, side: float, dimension: int) -> "Box":
        """A cubic box (in 2D a square, in 1D a ring) that starts at the origin and is periodic along every axis."""
        return cls.upright(np.full(dimension, side, float))

    @classmethod
    def upright(cls, sides: Array) -> "Box":
        """A rectangular box with these sides that starts at the origin and is periodic along every axis."""
        return cls(np.diag(sides), (True,) * len(sides), np.zeros(len(sides)))

    @property
    def dimension(self) -> int:
        return len(self.vectors)

    @functools.cached_property
    def volume(self) -> float:
        return abs(float(np.linalg.det(self.vectors)))

    @functools.cached_property
    def inverse(self) -> Array:
        """The inverse of the matrix of edges. A displacement times it is that displacement in units of the edges."""
        return np.linalg.inv(self.vectors)

    @functools.cached_property
    def heights(self) -> Array:
        """The distance between the two faces of each axis. In a tilted box it is less than the edge."""
        return 1 / np.linalg.norm(self.inverse, axis=0)

    @functools.cached_property
    def shortest_period(self) -> float:
        """The least distance between two opposite periodic faces of the box; infinite if no axis is periodic.

        No particle is nearer than this to an image of itself.
        """
        return float(self.heights[list(self.periodic)].min(initial=np.inf))

    @functools.cached_property
    def shortest_edge(self) -> float:
        """The length of the shortest edge among the periodic axes; infinite if no axis is periodic.

        In a `reduced` box, that is how far a particle lies from its nearest image.
        """
        return float(np.linalg.norm(self.vectors[list(self.periodic)], axis=1).min(initial=np.inf))

    @functools.cached_property
    def in_three_dimensions(self) -> tuple[Array, Array, tuple[bool, bool, bool]]:
        """The box's edge vectors, their inverse and its periodic flags, padded with zeros to 3D for compiled code."""
        size = self.dimension
        vectors = np.zeros((3, 3))
        vectors[:size, :size] = self.vectors
        inverse = np.zeros((3, 3))
        inverse[:size, :size] = self.inverse
        x, y, z = (*map(bool, self.periodic), False, False)[:3]
        return vectors, inverse, (x, y, z)

    def nearest_images(self, positions: Array, pairs: Array) -> tuple[Array, Array]:
        """Find the periodic image of the second particle of each pair that lies nearest to the first.

        Returns the whole boxes by which that image is displaced, and the vector from the first particle to it;
        both have the shape (pairs, dimension). The box must be `reduced`.
        """
        from cpct.numerics.nearest_image import find_nearest_images  # numba loads slowly

        boxes = np.zeros((len(pairs), 3), np.int64)
        apart = np.zeros((len(pairs), 3))
        if len(pairs):
            positions = np.ascontiguousarray(positions, float)
            pairs = np.ascontiguousarray(pairs, np.int64)
            sure_square = (self.shortest_period / 2) ** 2
            find_nearest_images(positions, pairs, *self.in_three_dimensions, sure_square, boxes, apart)
        return boxes[:, : self.dimension], apart[:, : self.dimension]

    def reduced(self) -> "Box":
        """An equivalent box, with the same periodic images and open faces, whose edges are shortest and least tilted.

        From each edge in turn the nearest whole multiple of the other periodic edges is subtracted (greedy
        reduction).
        """
        vectors = self.vectors.copy()
        has_changed = bool(np.count_nonzero(self.vectors) > self.dimension)  # an upright box needs no round
        while has_changed:
            has_changed = False
            for axis in range(self.dimension):
                others = vectors[[flag and other != axis for other, flag in enumerate(self.periodic)]]
                if not len(others):
                    continue
                multiples = np.rint(np.linalg.lstsq(others.T, vectors[axis], rcond=None)[0])
                edges = vectors[axis] - (multiples + _steps(len(others))) @ others
                lengths = np.linalg.norm(edges, axis=1)
                if lengths.min() < _SHORTER * np.linalg.norm(vectors[axis]):
                    vectors[axis] = edges[lengths.argmin()]
                    has_changed = True
        return self if (vectors == self.vectors).all() else Box(vectors, self.periodic, self.origin)


def _steps(axes: int) -> Array:
    """The offsets, in whole boxes along this many axes, to a box itself and to each of its neighbours."""
    return np.array(list(itertools.product((0, -1, 1), repeat=axes)))


class Cores(NamedTuple):
    """The cores of all particles: the point, segment or disc inside each sphere, rod or platelet.

    Distances are measured between cores, and not between their centres.
    """

    forms: Array  # (particles,): POINT, SEGMENT or DISC
    axes: Array  # (particles, 3), also in 2D: unit vectors along a segment, and normal to a disc
    extents: Array  # (particles,): half the length of a segment, the radius of a disc, and 0 for a point

    def taken(self, rows: Array) -> "Cores":
        """The cores of the particles that these indices, or this mask, select."""
        return Cores(*(column[rows] for column in self))

    def reaches(self, direction: Array) -> Array:
        """How far each core extends from its centre along the unit vector `direction`."""
        along = np.abs(self.axes[:, : len(direction)] @ direction)
        across = np.linalg.norm(np.cross(self.axes, np.pad(direction, (0, 3 - len(direction)))), axis=1)
        return self.extents * np.where(self.forms == DISC, across, along)


class Hydrogens(NamedTuple):
    """The hydrogen atoms of a frame that sit on donors of hydrogen bonds, sorted by the index of their donor."""

    donors: Array  # (hydrogens,): the index of each one's donor
    vectors: Array  # (hydrogens, dimension): from the donor to the hydrogen


@dataclass(frozen=True, eq=False)
class Frame:
    """One configuration of particles in a box, from a simulation or a trajectory. A field that is not known is None."""

    positions: Array  # (particles, dimension); they need not lie inside the box
    box: Box
    kinds: Array | None = None  # (particles,): an index from 0 for each; None if all are alike
    # (particles,): each one's molecule; the atoms of a molecule are always linked, and lie in one piece
    molecules: Array | None = None
    # (loops, 1 + dimension): a molecule that is bonded to an image of itself, and the boxes to that image
    loops: Array | None = None
    bonds: Array | None = None  # (bonds, 2): the two particles of each chemical bond
    radii: Array | None = None  # (particles,)
    cores: Cores | None = None  # None if all are points
    ids: Array | None = None  # (particles,): the numbers by which the user knows them
    # What chemical links need.
    roles: Array | None = None  # (particles,): the bits of `model/chemistry.py`
    hydrogens: Hydrogens | None = None
    # (bonds, dimension): from each bond's first particle to its second, if the bonds are the links.
    bond_vectors: Array | None = None

    def only(self, kept: Array) -> "Frame":
        """A copy of the frame with only the particles that the mask `kept` selects, and the bonds among them.

        What is left of a molecule remains one molecule, even if the atoms that joined its parts are gone.
        """
        rows = np.cumsum(kept) - 1  # the new index of each particle that is kept
        columns = {name: getattr(self, name) for name in _PER_PARTICLE}
        changes = {
            name: column.compress(kept, axis=0) for name, column in columns.items() if column is not None
        }
        if self.bonds is not None:
            is_whole = kept[self.bonds[:, 0]] & kept[self.bonds[:, 1]]
            changes["bonds"] = rows[self.bonds[is_whole]]
            changes["bond_vectors"] = None if self.bond_vectors is None else self.bond_vectors[is_whole]
        if self.hydrogens:
            donors, vectors = self.hydrogens
            changes["hydrogens"] = Hydrogens(
                rows[donors][kept[donors]], vectors.compress(kept[donors], axis=0)
            )
        return replace(self, cores=self.cores and self.cores.taken(kept), **changes)

    def having(self, role: int) -> Array:
        """A mask of the atoms that have any of the bits of `role`, such as DONOR | ACCEPTOR."""
        assert self.roles is not None
        return self.roles & role > 0


_PER_PARTICLE = ("positions", "kinds", "molecules", "radii", "ids", "roles")
