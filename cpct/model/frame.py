"""One configuration of particles, and the box that holds it."""

import functools
from dataclasses import dataclass

import numpy as np

from cpct.numerics import Array


@dataclass(frozen=True, eq=False)
class Box:
    """A parallelepiped in 1, 2 or 3 dimensions, each axis of which is periodic or ends in two faces."""

    vectors: Array  # (dimension, dimension): one edge in each row
    periodic: tuple[bool, ...]
    origin: Array  # (dimension,): the corner from which the edges start

    @classmethod
    def cube(cls, side: float, dimension: int) -> "Box":
        """Periodic along every axis."""
        return cls(side * np.eye(dimension), (True,) * dimension, np.zeros(dimension))

    @property
    def dimension(self) -> int:
        return len(self.vectors)

    @functools.cached_property
    def volume(self) -> float:
        return abs(float(np.linalg.det(self.vectors)))

    @functools.cached_property
    def inverse(self) -> Array:
        """A displacement times this matrix is the same displacement in units of the edges."""
        return np.linalg.inv(self.vectors)

    @functools.cached_property
    def heights(self) -> Array:
        """The distance between the two faces of each axis. In a tilted box it is less than the edge."""
        return 1 / np.linalg.norm(self.inverse, axis=0)

    @functools.cached_property
    def shortest_period(self) -> float:
        """The least height of a periodic axis: no particle is nearer than this to an image of itself."""
        return float(self.heights[list(self.periodic)].min(initial=np.inf))


@dataclass(frozen=True, eq=False)
class Frame:
    positions: Array  # (particles, dimension); they need not lie inside the box
    box: Box
    kinds: Array | None = None  # (particles,): an index from 0 for each; None if all are alike
    molecules: Array | None = (
        None  # (particles,): those with one number are always linked, and lie in one piece
    )

    def only(self, kept: Array) -> "Frame":
        kinds, molecules = (
            None if column is None else column[kept] for column in (self.kinds, self.molecules)
        )
        return Frame(self.positions[kept], self.box, kinds, molecules)
