"""The pieces that pairs of particles join, each made whole across the faces of the box."""

from typing import NamedTuple

import numpy as np

from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel


class Pieces(NamedTuple):
    numbers: Array  # of each particle's piece, in the order of their first particles
    # (particles, dimension): the boxes by which each is displaced to join the first of its piece
    images: Array
    unclosed: Array  # (pairs, dimension): those that the loop which this pair closes leads through; else 0


def pieces_of(count: int, pairs: Array, boxes: Array | None = None) -> Pieces:
    """`boxes` displace the second particle of each pair to lie beside the first."""
    unclosed = np.zeros((len(pairs), 0), np.int64) if boxes is None else boxes.astype(np.int64, order="C")
    pieces = Pieces(
        np.arange(count, dtype=np.int32), np.zeros((count, unclosed.shape[1]), np.int64), unclosed
    )
    _join(np.ascontiguousarray(pairs, np.int64), *pieces)
    return pieces


@inlined
def _skip_the_parent(parents: Array, images: Array, particle: int) -> None:
    parent = parents[particle]
    for axis in range(images.shape[1]):
        images[particle, axis] += images[parent, axis]
    parents[particle] = parents[parent]


@inlined
def _root(parents: Array, images: Array, particle: int, boxes: Array, sign: int) -> int:
    """On its way it halves the path, and adds the particle's image, times the sign, to these boxes."""
    while parents[particle] != particle:
        _skip_the_parent(parents, images, particle)
        for axis in range(images.shape[1]):
            boxes[axis] += sign * images[particle, axis]
        particle = parents[particle]
    return particle


@kernel
def _join(pairs: Array, parents: Array, images: Array, unclosed: Array) -> None:
    """Union-find, in which a parent comes before its children. In the end the parents give way to the numbers."""
    for pair in range(len(pairs)):
        boxes = unclosed[pair]
        a, b = (
            _root(parents, images, pairs[pair, 0], boxes, 1),
            _root(parents, images, pairs[pair, 1], boxes, -1),
        )
        if a != b:
            parents[max(a, b)] = min(a, b)
            for axis in range(len(boxes)):
                images[max(a, b), axis], boxes[axis] = boxes[axis] if a < b else -boxes[axis], 0
    pieces = 0
    for particle in range(len(parents)):
        if parents[particle] == particle:
            parents[particle], pieces = pieces, pieces + 1
        else:
            _skip_the_parent(parents, images, particle)
