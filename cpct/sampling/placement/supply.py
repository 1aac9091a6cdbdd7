"""The particles that are waiting to be placed: their sizes, conformations and directions, but not yet their places."""

from typing import NamedTuple

import numpy as np

from cpct.model.frame import POINT, Cores
from cpct.model.mixture import Mixture
from cpct.model.shapes import draw_cores
from cpct.numerics import Array
from cpct.sampling.placement.aggregates import Stock
from cpct.sampling.placement.fibres import draw_fibres


class Drawn(NamedTuple):
    """Some particles, each about its own centre. The cores of one particle follow each other."""

    counts: Array  # (particles,): the cores in each
    offsets: (
        Array | None
    )  # (cores, 3): from the particle's centre to the core's; None if no particle is a body
    cores: Cores | None  # None if all are points

    @property
    def starts(self) -> Array:
        """The first core of each particle, and the end."""
        return np.append(0, np.cumsum(self.counts))

    def with_replaced(self, particles: Array, others: "Drawn") -> "Drawn":
        """A copy in which the `others` take the places of the particles with these indices."""
        owners = np.repeat(np.arange(len(self.counts)), self.counts)
        kept = np.flatnonzero(~np.isin(owners, particles))
        owners = np.append(owners[kept], np.repeat(particles, others.counts))
        order = np.argsort(owners, kind="stable")

        def merged(own: Array, new: Array) -> Array:
            return np.concatenate([own[kept], new])[order]

        offsets = (
            None if self.offsets is None or others.offsets is None else merged(self.offsets, others.offsets)
        )
        cores = self.cores and others.cores and Cores(*map(merged, self.cores, others.cores))
        return Drawn(np.bincount(owners), offsets, cores)


def points(count: int) -> Cores:
    """The cores of so many spheres."""
    return Cores(np.full(count, POINT), np.tile([1.0, 0.0, 0.0], (count, 1)), np.zeros(count))


class Supply:
    """Draws the particles of a mixture, independently of each other."""

    def __init__(self, mixture: Mixture, dimension: int, rng: np.random.Generator) -> None:
        self.mixture = mixture
        self.dimension = dimension
        self.rng = rng
        self._stocks = {kind: Stock(each, dimension, rng) for kind, each in mixture.aggregates.items()}

    def draw(self, kinds: Array) -> Drawn:
        """Draw one particle for each entry of `kinds`, in that order."""
        shapes = self.mixture.shapes
        if not self.mixture.has_bodies:
            cores = draw_cores(shapes, kinds, self.dimension, self.rng) if shapes else None
            return Drawn(np.ones(len(kinds), np.int64), None, cores)
        members = [np.flatnonzero(kinds == kind) for kind in range(len(shapes))]
        parts = [self._of_kind(kind, len(own)) for kind, own in enumerate(members)]
        if len(parts) == 1:
            return Drawn(*parts[0])
        counts = np.empty(len(kinds), np.int64)
        counts[np.concatenate(members)] = np.concatenate([part[0] for part in parts])
        owners = np.concatenate([np.repeat(own, counts[own]) for own in members])
        rows = np.argsort(owners, kind="stable")
        offsets = np.concatenate([part[1] for part in parts])[rows]
        if not any(shape.form for shape in shapes):
            return Drawn(counts, offsets, None)
        of_kinds = [cores or points(len(own)) for _, own, cores in parts]
        return Drawn(counts, offsets, Cores(*map(np.concatenate, zip(*of_kinds, strict=True))).taken(rows))

    def _of_kind(self, kind: int, count: int) -> tuple[Array, Array, Cores | None]:
        """Draw `count` particles of one kind, and return the fields of `Drawn` for them."""
        shape = self.mixture.shapes[kind]
        if kind in self._stocks:
            return *self._stocks[kind].draw(count), None
        if shape.is_bent:
            return draw_fibres(shape, count, self.dimension, self.rng)
        cores = draw_cores([shape], np.zeros(count, int), self.dimension, self.rng)
        return np.ones(count, np.int64), np.zeros((count, 3)), cores
