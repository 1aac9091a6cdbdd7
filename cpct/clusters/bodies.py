"""The bodies of a network: which cores make one molecule, aggregate or fibre, and how a fibre runs through them.

A point is a core in the order of `Cells.points`, and the first point of a body is called its head.
"""

from typing import NamedTuple

import numpy as np

from cpct.clusters.cells import Cells, Links, image_codes
from cpct.model.frame import SEGMENT, Frame
from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel
from cpct.numerics.packing import PACKED_BITS
from cpct.numerics.vectors import length, minus, plus, vector_at

# Unit vectors that differ by less than √2 make an acute angle. While all directions along a stretch of a fibre do,
# the distance of two of its points grows with the length between them, so it cannot touch itself there.
_ACUTE = 1.41


class Bodies(NamedTuple):
    """Which body each point of a network belongs to, and which periodic images put each body in one piece."""

    heads: Array  # for each point, the first point of its body
    images: Array  # for each point, the code of its image that lies in one piece with its head
    loops: Links  # from the head of an endless molecule to its own images
    # For each row of the frame, counted from the start of its fibre: the length up to the middle of the piece, and the
    # summed changes of the unit vector along it. Both are empty if the frame has no fibres.
    arcs: Array
    turns: Array

    @property
    def is_head(self) -> Array:
        """A mask of the heads. What is listed for each body, such as its number of links, is in their order."""
        return self.heads == np.arange(len(self.heads))

    @property
    def places(self) -> Array:
        """For each point, the place of its body in such a list."""
        return (np.cumsum(self.is_head) - 1)[self.heads]

    def ties(self) -> Links:
        """Links of the length 0 that hold each body together in one cluster.

        They lead from its head to all its points and, if it is bonded to periodic images of itself, to those images.
        """
        count = len(self.heads)
        inner = Links(self.heads, np.arange(count, dtype=np.int32), np.zeros(count), self.images)
        return Links(*map(np.append, inner, self.loops)) if len(self.loops.first) else inner

    def images_of(self, links: Links) -> Array:
        """For each link, the code of the image of its second point's body, as seen from its first point's body."""
        return links.image + self.images[links.first] - self.images[links.second]


def bodies_of(frame: Frame, cells: Cells) -> Bodies | None:
    """Find the body of each point of `cells`, which holds the rows of the frame.

    Returns None if the frame has no bodies. It does so too for hydrogen bonds if each molecule has only one atom in
    the network, as water has its oxygen, and none is bonded to its own periodic image.
    """
    if frame.bodies is None:
        return None
    if frame.hydrogens and frame.loops is None and np.bincount(frame.bodies).max(initial=0) == 1:
        return None
    box = frame.box
    count = len(frame.bodies)
    loops = np.empty((0, 1 + box.dimension), np.int64) if frame.loops is None else frame.loops
    firsts = np.full(max(frame.bodies.max(initial=0), loops[:, 0].max(initial=0)) + 1, count, np.int32)
    heads, images = np.empty(count, np.int32), np.empty(count, np.int64)
    positions = np.ascontiguousarray(frame.positions, float)
    _find_heads(frame.bodies, positions, box.in_three_dimensions[1], cells, firsts, heads, images)
    loops = loops[firsts[loops[:, 0]] < count]
    endless = firsts[loops[:, 0]]
    to_themselves = Links(endless, endless, np.zeros(len(loops)), image_codes(loops[:, 1:]))
    arcs, turns = np.zeros((2, count if frame.has_fibres else 0))
    if frame.has_fibres and frame.cores:
        _follow_fibres(frame.bodies, *frame.cores, arcs, turns)
    return Bodies(heads, images, to_themselves, arcs, turns)


@kernel
def _find_heads(
    numbers: Array, positions: Array, inverse: Array, cells: Cells, firsts: Array, heads: Array, images: Array
) -> None:
    """Fill in the `heads` and the `images` of `Bodies`, and in `firsts` the head of each body by its number.

    `firsts` starts above every point. The frame's `positions` hold each body in one piece, while the cells have wrapped
    it into the box, whose edges have this `inverse`.
    """
    for point in range(len(heads)):
        row = cells.order[point]
        head = firsts[numbers[row]] = min(firsts[numbers[row]], point)
        x = y = z = 0.0  # the boxes by which the point was wrapped, beyond those of its head
        for axis in range(positions.shape[1]):
            moved = positions[row, axis] - positions[cells.order[head], axis]
            moved -= cells.points[point, axis] - cells.points[head, axis]
            x, y, z = plus((x, y, z), moved, vector_at(inverse, axis))
        heads[point] = head
        images[point] = round(x) + (round(y) << PACKED_BITS) + (round(z) << 2 * PACKED_BITS)


@kernel
def _follow_fibres(
    numbers: Array, forms: Array, axes: Array, extents: Array, arcs: Array, turns: Array
) -> None:
    """Walk along each fibre of a frame, and fill in the `arcs` and the `turns` of `Bodies`, which start as 0."""
    for row in range(1, len(numbers)):
        if numbers[row] == numbers[row - 1] and forms[row] == SEGMENT:
            arcs[row] = arcs[row - 1] + extents[row - 1] + extents[row]
            turns[row] = turns[row - 1] + length(minus(vector_at(axes, row), vector_at(axes, row - 1)))


@inlined
def are_near_along(turns: Array, first: int, second: int) -> bool:
    """Whether the pieces of one fibre in two rows can be close only because the fibre runs from one to the other.

    That is so for successive pieces, and for those between which it turns by less than a right angle. It takes arrays
    of rows too.
    """
    return (np.abs(first - second) <= 1) | (np.abs(turns[first] - turns[second]) < _ACUTE)


def without_inner_links(batch: Links, bodies: Bodies, rows: Array) -> Links:
    """Drop from a batch, in place, the links between cores of one aggregate, and those along one fibre.

    Links to a periodic image of the same body stay, and so do those with which a fibre may touch itself. `rows` holds
    each point's row in the frame.
    """
    count = _keep_outer_links(batch, bodies.heads, bodies.images, bodies.turns, rows)
    return Links(*(column[:count] for column in batch))


@kernel
def _keep_outer_links(batch: Links, heads: Array, images: Array, turns: Array, rows: Array) -> int:
    """Move the links that `without_inner_links` keeps to the front of the batch, and return their number."""
    count = 0
    for link in range(len(batch.first)):
        i, j = batch.first[link], batch.second[link]
        is_within = heads[i] == heads[j] and batch.image[link] + images[i] == images[j]
        if is_within and (len(turns) == 0 or are_near_along(turns, rows[i], rows[j])):
            continue
        batch.first[count], batch.second[count] = i, j
        batch.square[count] = batch.square[link]
        batch.image[count] = batch.image[link]
        count += 1
    return count
