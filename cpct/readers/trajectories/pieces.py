"""The pieces (connected components) that pairs of particles form, each made whole across the faces of the box."""

from typing import NamedTuple

import numpy as np

from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel


class Pieces(NamedTuple):
    """The connected components of a set of particles, and the periodic shifts that make each component contiguous."""

    numbers: Array  # of each particle's piece, in the order of their first particles
    # (particles, dimension): the whole boxes by which each particle is displaced to join the first of its piece
    images: Array
    # (pairs, dimension): for a pair that completes a loop, the net boxes through which that loop leads; else 0
    unclosed: Array


def pieces_of(count: int, pairs: Array, boxes: Array | None = None) -> Pieces:
    """Find the connected components of a graph of `count` particles whose edges are `pairs`.

    `boxes`, of shape (pairs, dimension), holds the shift in whole box vectors that puts the second particle of each
    pair beside the first. Without it, no periodic images are tracked.
    """
    unclosed = np.zeros((len(pairs), 0), np.int64) if boxes is None else boxes.astype(np.int64, order="C")
    pieces = Pieces(
        np.arange(count, dtype=np.int32), np.zeros((count, unclosed.shape[1]), np.int64), unclosed
    )
    _join(np.ascontiguousarray(pairs, np.int64), *pieces)
    return pieces


@inlined
def _skip_the_parent(parents: Array, images: Array, particle: int) -> None:
    """Attach a particle to its grandparent in a union-find tree, as one step of path compression.

    `images` holds each particle's periodic shift relative to its parent, so the old parent's shift is added to it.
    """
    parent = parents[particle]
    for axis in range(images.shape[1]):
        images[particle, axis] += images[parent, axis]
    parents[particle] = parents[parent]


@inlined
def _root(parents: Array, images: Array, particle: int, boxes: Array, sign: int) -> int:
    """Find the root of a particle's union-find tree, halving the path on the way.

    The particle's periodic shift relative to the root, in whole box vectors, is multiplied by `sign` and added to the
    array `boxes`.
    """
    while parents[particle] != particle:
        _skip_the_parent(parents, images, particle)
        for axis in range(images.shape[1]):
            boxes[axis] += sign * images[particle, axis]
        particle = parents[particle]
    return particle


@kernel
def _join(pairs: Array, parents: Array, images: Array, unclosed: Array) -> None:
    """Merge pairs of particles into connected components by union-find, in place, tracking periodic images.

    A parent always has a lower index than its children. On entry, `unclosed` holds the shift in whole box vectors that
    puts the second particle of each pair beside the first. On return, `parents` holds the number of each particle's
    component, `images` each particle's shift relative to the first of its component, and `unclosed` the net shift
    around the loop that a pair closes, or else 0.
    """
    for pair in range(len(pairs)):
        boxes = unclosed[pair]
        a = _root(parents, images, pairs[pair, 0], boxes, 1)
        b = _root(parents, images, pairs[pair, 1], boxes, -1)
        if a != b:
            parents[max(a, b)] = min(a, b)
            for axis in range(len(boxes)):
                images[max(a, b), axis] = boxes[axis] if a < b else -boxes[axis]
                boxes[axis] = 0
    pieces = 0
    for particle in range(len(parents)):
        if parents[particle] == particle:
            parents[particle] = pieces
            pieces += 1
        else:
            _skip_the_parent(parents, images, particle)
