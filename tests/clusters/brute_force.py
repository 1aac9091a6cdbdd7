"""Clusters from all pairs in all nearby images, and a walk through each; random boxes to try it on."""

import itertools

import numpy as np

from cpct.model.frame import Box, Frame


def random_frame(seed):
    """A tilted, thin or partly open box with points in and around it, and a d up to its shortest period."""
    rng = np.random.default_rng(seed)
    dimension = int(rng.integers(1, 4))
    sides = rng.choice([1.0, 2.0, 5.0], dimension) * rng.uniform(0.9, 1.1, dimension)
    vectors = np.diag(sides) + np.tril(rng.uniform(-0.7, 0.7, (dimension, dimension)) * sides, -1)
    turn = np.linalg.qr(rng.normal(size=(dimension, dimension)))[0]
    box = Box(vectors @ turn, tuple(rng.random(dimension) < 0.75), rng.normal(size=dimension))
    count = int(rng.integers(2, 70))
    shares = (
        rng.uniform(-0.1, 1.1, (count, dimension)) + rng.integers(-2, 3, (count, dimension)) * box.periodic
    )
    d = min(rng.uniform(0.5, 1.6) * (box.volume / count) ** (1 / dimension), 0.999 * box.shortest_period)
    return Frame(box.origin + shares @ box.vectors, box), d


def all_pairs(frame):
    """The shifts by whole boxes, and the displacements from i to each image of j; (shifts, i, j, dimension)."""
    box = frame.box
    shares = (frame.positions - box.origin) @ np.linalg.inv(box.vectors)
    points = (shares - np.floor(shares) * box.periodic) @ box.vectors
    shifts = np.array(list(itertools.product(*[range(-2, 3) if flag else [0] for flag in box.periodic])))
    return shifts, points[None, None] + (shifts @ box.vectors)[:, None, None] - points[None, :, None]


def clusters(frame, d):
    """The members of each cluster, each with its unwrapped place; and the boxes that its wrapping loops pass.

    `d` may be a matrix with the range of each pair.
    """
    shifts, apart = all_pairs(frame)
    linked = np.linalg.norm(apart, axis=-1) < d
    found, seen = [], set()
    for first in range(len(frame.positions)):
        if first in seen:
            continue
        images, places, waiting, loops = {first: 0 * shifts[0]}, {first: 0.0 * shifts[0]}, [first], set()
        while waiting:
            i = waiting.pop()
            for shift, j in zip(*np.nonzero(linked[:, i]), strict=True):
                if j in images:
                    loops.add(tuple(images[i] + shifts[shift] - images[j]))
                else:
                    images[j], places[j] = images[i] + shifts[shift], places[i] + apart[shift, i, j]
                    waiting.append(j)
        seen |= set(images)
        found.append((places, [loop for loop in loops if any(loop)]))
    return found


def crossed(frame, found, d):
    """The axes that one of the clusters wraps around, or along which it comes within d of both faces."""
    box, axes = frame.box, set()
    heights = (frame.positions - box.origin) @ np.linalg.inv(box.vectors) * box.heights
    for places, loops in found:
        own = heights[list(places)]
        spans = (own.min(axis=0) < d) & (own.max(axis=0) > box.heights - d) & ~np.array(box.periodic)
        axes |= {axis for loop in loops for axis in np.flatnonzero(loop)} | set(np.flatnonzero(spans))
    return axes
