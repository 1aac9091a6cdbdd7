"""Label the clusters of a phase, and find those that span the image or wrap around it.

A cluster spans an open axis if it has a voxel in the first and in the last layer. It wraps along a periodic axis if
it holds a loop whose steps along that axis do not cancel (Machta et al., Phys. Rev. E 54, 1332).

The image is labelled as an open one, with a copy of the first layer after the last along each periodic axis. Every
link across a seam then lies inside it, and what is left is to join each piece in the copy to its original.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from cpct.model.image import Lattice, Neighbors
from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel
from cpct.numerics.packing import PACKED_BITS, unpack
from cpct.voxels.parts import whole_of
from cpct.voxels.workers import stretches

# For each kind of neighbours, the 3·3·3 voxels around one, with those marked that it links to.
_LINKED = {
    name: ndimage.generate_binary_structure(3, steps)
    for steps, name in enumerate(("faces", "edges", "corners"), start=1)
}


class Clusters(NamedTuple):
    """The clusters of a phase, numbered from 1 by falling size. The entry 0 of `sizes` and of `spans` is 0."""

    labels: Array  # int32 [z, y, x]: the cluster of each voxel, or 0 outside the phase
    sizes: Array  # in voxels
    spans: Array  # uint8: the bits 0, 1 and 2 say whether the cluster spans or wraps along x, y and z


def bit_of(axis: int) -> int:
    """The bit of `Clusters.spans` that stands for an axis of the array [z, y, x]."""
    return 1 << (2 - axis)


def clusters_of(mask: Array, lattice: Lattice, neighbors: Neighbors) -> Clusters:
    """Label the clusters of the voxels that are true in a mask [z, y, x]."""
    pieces, roots, spans = _pieces(mask, lattice, neighbors)
    labels = np.ascontiguousarray(pieces[whole_of(mask.shape)])
    del pieces
    _renumber(labels, roots)
    sizes = tally(labels, len(roots))
    sizes[0] = 0
    order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    order = np.concatenate([[0], order])
    numbers = np.zeros(len(roots), np.int32)
    numbers[order] = np.arange(len(order), dtype=np.int32)
    _renumber(labels, numbers)
    return Clusters(labels, sizes[order], spans[order])


def spanned_axes(mask: Array, lattice: Lattice, neighbors: Neighbors) -> int:
    """The bits of the axes along which any cluster of a mask spans or wraps."""
    return int(np.bitwise_or.reduce(_pieces(mask, lattice, neighbors)[2]))


def tally(numbers: Array, length: int) -> Array:
    """Count how often each of 0, 1, ..., length − 1 occurs in an array. np.bincount would copy it to 64 bits."""
    counts = np.zeros(length, np.int64)
    flat = numbers.ravel()
    for stretch in stretches(len(flat)):
        np.add.at(counts, flat[stretch], 1)
    return counts


def _renumber(labels: Array, numbers: Array) -> None:
    """Replace each label by its entry in `numbers`, in place."""
    flat = labels.reshape(-1)
    for stretch in stretches(len(flat)):
        flat[stretch] = numbers.take(flat[stretch])


def _pieces(mask: Array, lattice: Lattice, neighbors: Neighbors) -> tuple[Array, Array, Array]:
    """Label the pieces into which the seams cut the clusters, and join them.

    Returns the labels, with one more layer along each periodic axis; for each piece its root, which is the piece that
    stands for its cluster; and for each root the bits of the axes along which that cluster spans or wraps.
    """
    if any(lattice.periodic):
        mask = np.pad(mask, [(0, int(is_periodic)) for is_periodic in lattice.periodic], "wrap")
    pieces = np.empty(mask.shape, np.int32)
    count = ndimage.label(mask, _LINKED[neighbors], pieces)
    roots = np.arange(count + 1, dtype=np.int32)
    spans = np.zeros(count + 1, np.uint8)
    windings = np.zeros(count + 1, np.int64)
    faces = {
        axis: (pieces.take(0, axis).ravel(), pieces.take(-1, axis).ravel()) for axis in lattice.axes.values()
    }
    for axis, (first, last) in faces.items():
        if lattice.periodic[axis]:
            _join(first, last, 1 << PACKED_BITS * (2 - axis), roots, windings, spans)
    for axis, (first, last) in faces.items():
        if not lattice.periodic[axis]:
            is_at_first = np.zeros(count + 1, bool)
            is_at_first[roots[first]] = True
            at_last = roots[last]
            spans[at_last[is_at_first[at_last]]] |= bit_of(axis)
    spans[0] = 0
    return pieces, roots, spans


@inlined
def _root_of(piece: int, roots: Array, windings: Array) -> tuple[int, int]:
    """Follow the pointers from a piece to its root, and halve the way. Returns it, and the sum of the windings."""
    total = 0
    while roots[piece] != piece:
        windings[piece] += windings[roots[piece]]
        roots[piece] = roots[roots[piece]]
        total += windings[piece]
        piece = roots[piece]
    return piece, total


@kernel
def _join(originals: Array, copies: Array, turn: int, roots: Array, windings: Array, spans: Array) -> None:
    """Join the pieces in the first layer of a periodic axis to those in its copy, and mark the clusters that wrap.

    A piece's winding says by how many periods along x, y and z it is shifted from the piece that it points to, packed
    into one integer. `turn` is one period along this axis. In the end, every piece points straight to its root.
    """
    for voxel in range(len(originals)):
        if originals[voxel] == 0:
            continue
        root, winding = _root_of(originals[voxel], roots, windings)
        other, other_winding = _root_of(copies[voxel], roots, windings)
        mismatch = other_winding + turn - winding
        if root == other:
            x, y, z = unpack(mismatch, PACKED_BITS)
            spans[root] |= (x != 0) + 2 * (y != 0) + 4 * (z != 0)
        else:
            roots[root] = other
            windings[root] = mismatch
            spans[other] |= spans[root]
    for piece in range(len(roots)):
        root, winding = _root_of(piece, roots, windings)
        roots[piece] = root
        windings[piece] = winding
