"""One configuration of particles, and the box that holds it."""

import functools
import itertools
from dataclasses import dataclass, field, replace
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

    def direction(self, axis: int) -> Array:
        """The unit vector along an axis: x, y or z if it is periodic, and else the normal of its faces."""
        return (
            np.eye(self.dimension)[axis]
            if self.periodic[axis]
            else self.inverse[:, axis] * self.heights[axis]
        )

    def remaining(self, axis: int, positions: Array) -> Array:
        """How far it is from each position to the upper end of the box, in the `direction` of an axis."""
        direction = self.direction(axis)
        return self.heights[axis] + self.origin @ direction - positions @ direction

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
    """The cores of a frame: the point, segment or disc inside each sphere, rod, platelet or piece of a fibre.

    Distances are measured between cores, and not between their centres.
    """

    forms: Array  # (cores,): POINT, SEGMENT or DISC
    axes: Array  # (cores, 3), also in 2D: unit vectors along a segment, and normal to a disc
    extents: Array  # (cores,): half the length of a segment, the radius of a disc, and 0 for a point

    def taken(self, rows: Array) -> "Cores":
        """The cores that these indices, or this mask, select."""
        indices = np.flatnonzero(rows) if rows.dtype == bool else rows
        return Cores(*(column.take(indices, axis=0) for column in self))

    def reaches(self, direction: Array) -> Array:
        """How far each core extends from its centre along the unit vector `direction`."""
        along = np.abs(self.axes[:, : len(direction)] @ direction)
        across = np.linalg.norm(np.cross(self.axes, np.pad(direction, (0, 3 - len(direction)))), axis=1)
        return self.extents * np.where(self.forms == DISC, across, along)


class Hydrogens(NamedTuple):
    """The hydrogen atoms of a frame that sit on donors of hydrogen bonds, sorted by the index of their donor."""

    donors: Array  # (hydrogens,): the index of each one's donor
    vectors: Array  # (hydrogens, dimension): from the donor to the hydrogen


class Selection(NamedTuple):
    """What links.lasting and links.coordination have kept of a frame. The fields of a key that is not set are None."""

    # The pairs of ids that may be linked, sorted, as `clusters/history.py` writes them.
    pairs: Array | None = None
    all_pairs: int | None = None  # the number of pairs that were linked, lasting or not
    candidates: int | None = None  # the number of units before those with another coordination were removed


@dataclass(frozen=True, eq=False)
class Frame:
    """One configuration in a box, from a simulation or a trajectory. A field that is not known is None.

    Each row is one core. Without `bodies`, each core is a particle. With them, a particle is a body: all the cores of
    one number, which are always in one cluster, and are given in one piece, not folded into the box.

    A body is a molecule if the frame `has_atoms`. Otherwise its rows follow each other, its number is higher than
    those before it, and its cores share one kind, radius and id. Points then make a rigid aggregate. Segments are the
    pieces of a fibre, in their order: each has its axis along the fibre, and starts where the one before it ends.
    """

    positions: Array  # (cores, dimension): their centres, which need not lie inside the box
    box: Box
    kinds: Array | None = None  # (cores,): an index from 0 for each; None if all are alike
    bodies: Array | None = None  # (cores,): the number of each one's body
    # (loops, 1 + dimension): a molecule that is bonded to an image of itself, and the boxes to that image
    loops: Array | None = None
    bonds: Array | None = None  # (bonds, 2): the two rows of each chemical bond
    radii: Array | None = None  # (cores,)
    cores: Cores | None = None  # None if all are points
    ids: Array | None = None  # (cores,): the numbers by which the user knows them
    # Whether the bodies are molecules, whose atoms count one by one in the density and the curves.
    has_atoms: bool = False
    # (cores, 2): a number for the start and for the end of each piece of a fibre, or −1. Ends with the same number
    # lie at one point, or at periodic images of it, and are joined without resistance.
    joints: Array | None = None
    # What chemical links need.
    roles: Array | None = None  # (particles,): the bits of `model/chemistry.py`
    hydrogens: Hydrogens | None = None
    # (bonds, dimension): from each bond's first particle to its second, if the bonds are the links.
    bond_vectors: Array | None = None
    # Of a strained frame: the same rows at rest, which tell what is held at the open faces.
    unstrained: "Frame | None" = None
    selection: Selection | None = None
    # What `particles` returns, once it has been asked for.
    _particles: list["Frame"] = field(default_factory=list, init=False, repr=False)

    @property
    def has_bodies(self) -> bool:
        """Whether the particles are fibres or aggregates. It is false for molecules, whose atoms are particles."""
        return self.bodies is not None and not self.has_atoms

    @property
    def has_fibres(self) -> bool:
        """Whether some particles may be lines of several pieces."""
        return self.has_bodies and self.cores is not None

    def first_rows(self) -> Array:
        """The first row of each fibre, aggregate or other particle of a frame that `has_bodies`."""
        assert self.bodies is not None
        return np.flatnonzero(np.append(True, self.bodies[1:] != self.bodies[:-1])[: len(self.bodies)])

    def particles(self) -> "Frame":
        """The frame with one row for each particle, for what counts particles or needs only their centres and sizes.

        A fibre or an aggregate lies at its centre of mass. A fibre gets the core of a rod that is as long as it is, and
        points from its first end to its last. A frame without such bodies is returned as it is.
        """
        if not self.has_bodies or not len(self.positions):
            return self
        if not self._particles:
            self._particles.append(self._with_a_row_for_each_body())
        return self._particles[0]

    def centres(self) -> Array:
        """For each row, the centre of its fibre or aggregate, or else its own position."""
        if not self.has_bodies:
            return self.positions
        counts = np.diff(self.first_rows(), append=len(self.positions))
        return np.repeat(self.particles().positions, counts, axis=0)

    def _with_a_row_for_each_body(self) -> "Frame":
        firsts = self.first_rows()
        columns = {name: getattr(self, name) for name in ("kinds", "radii", "ids")}
        of_firsts = {name: column[firsts] for name, column in columns.items() if column is not None}
        if not self.cores:
            counts = np.diff(firsts, append=len(self.positions))
            return Frame(np.add.reduceat(self.positions, firsts) / counts[:, None], self.box, **of_firsts)
        forms, axes, extents = self.cores
        masses = np.where(forms == POINT, 1.0, extents)
        centres = np.add.reduceat(self.positions * masses[:, None], firsts)
        centres /= np.add.reduceat(masses, firsts)[:, None]
        spans = np.add.reduceat(axes * extents[:, None], firsts)
        norms = np.linalg.norm(spans, axis=1, keepdims=True)
        directions = np.divide(spans, norms, out=axes[firsts], where=norms > 0)
        cores = Cores(forms[firsts], directions, np.add.reduceat(extents, firsts))
        return Frame(centres, self.box, cores=cores, **of_firsts)

    def only(self, kept: Array) -> "Frame":
        """A copy of the frame with only the rows that the mask `kept` selects, and the bonds among them.

        What is left of a molecule remains one molecule, even if the atoms that joined its parts are gone. A fibre has
        to be kept whole or not at all.
        """
        rows = np.cumsum(kept) - 1  # the new index of each row that is kept
        columns = {name: getattr(self, name) for name in _PER_CORE}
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
        changes["unstrained"] = self.unstrained and self.unstrained.only(kept)
        return replace(self, cores=self.cores and self.cores.taken(kept), **changes)

    def having(self, role: int) -> Array:
        """A mask of the atoms that have any of the bits of `role`, such as DONOR | ACCEPTOR."""
        assert self.roles is not None
        return self.roles & role > 0


_PER_CORE = ("positions", "kinds", "bodies", "radii", "ids", "roles", "joints")
