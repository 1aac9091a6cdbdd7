"""Clusters by union-find, with those that wrap around the periodic box told apart.

Each point keeps the boxes that lie between it and its parent. A link that closes a loop whose
displacements do not cancel wraps the cluster (Machta et al.). Adding the links in the order of
their length gives the clusters at every d from one pass (Newman and Ziff). The displacements of a cluster's
loops span a line, a plane or all space: its wrapping dimension.

At one d the order of the links is free. Most of them cross no face of the box, and so need no account of boxes. They
first join the points into pieces, by a plain union-find, and the few others then join those pieces.
"""

import math
from typing import NamedTuple

import numpy as np

from cpct.clusters.cells import Links, empty_links, in_one_table
from cpct.clusters.contacts import contacts_of
from cpct.clusters.network import Network
from cpct.model.links import strict_limit
from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel, signed, unsigned
from cpct.numerics.packing import PACKED_BITS, unpack
from cpct.numerics.sets import unite

# A root's marks have a bit for each axis that its cluster wraps around, and then one for each face it touches.
_WRAPS = 0b111
_AXES_OF_BITS = (np.arange(_WRAPS + 1)[:, None] >> np.arange(3) & 1).astype(bool)
# The entries of a forest's totals, which mean what they do in `Growth`. The last has a bit for each crossed axis.
_SQUARES, _WRAPPED, _LARGEST, _CROSSED = range(4)
# The links are sorted into so many steps of length; within a step, they are added in any order.
_CROSSING_STEPS = 8192


class Forest(NamedTuple):
    """The union-find structure of the clusters: a tree of points for each cluster, whose root stands for it."""

    parent: Array  # for a root, minus the size of its cluster
    image: Array  # the image code of each point, as seen from its parent
    marks: Array  # for a root, the axes that its cluster wraps around and the faces that it touches
    loops: Array  # (points, 3): for a root, the codes of independent loops that wrap, and then 0
    totals: Array  # over all clusters, kept up to date as links are added
    crossings: Array  # for each axis, the square of the link that first wrapped around it or spanned it


class Pieces(NamedTuple):
    """The sets of points that are linked without crossing a face of the box. A cluster is made of one or several.

    They are numbered in the order of their first points. The root of a cluster is the first point of one of them.
    """

    numbers: Array  # for each point, its piece
    shifts: Array  # (pieces, 3): to the periodic image of each piece that is joined to its cluster's root
    # (pieces, 5): for the piece of a root, Σ1, Σx, Σy, Σz and Σr² over the centres of its cluster's particles or atoms,
    # measured from the root
    moments: Array


class Clusters(NamedTuple):
    """The clusters that the links of one frame form: their members, sizes and shapes, and whether they wrap.

    Unless its comment says otherwise, an array has a row for each point, which is a core in the order of
    `Cells.points`. A cluster is named by one of its points, its root. Its members are particles, or bodies if the frame
    has them.
    """

    labels: Array  # the point's root
    sizes: Array  # of the cluster of which the point is the root; 0 for other points
    wraps: Array  # for a root, whether its cluster wraps
    spans: Array  # for a root, the bit 1 << axis for each open axis whose two faces its cluster touches
    points: Array  # (points, 3): the positions in the box
    pieces: Pieces
    crossed: Array  # for each axis, whether a cluster wraps around it or, if it is open, spans it
    wrapping_dimension: int  # the most independent directions in which one cluster wraps
    degrees: Array  # for each member, in the order of their first points, its number of links; see `links`

    @property
    def links(self) -> int:
        """The number of links in the network, between its particles or, if it has molecules, between those.

        A particle's links to its own periodic images count, and so do a fibre's contacts with itself. Those of a
        molecule do not.
        """
        return int(self.degrees.sum()) // 2

    @property
    def places(self) -> Array:
        """The positions, moved so that each cluster that does not wrap is whole; shape (points, 3)."""
        return self.points + self.pieces.shifts.take(self.pieces.numbers, axis=0)

    @property
    def moments(self) -> Array:
        """For each root, the `moments` of its piece, and 0 for other points; shape (5, points)."""
        return self.pieces.moments.T[:, self.pieces.numbers] * (self.sizes > 0)

    def gyration(self, roots: Array) -> Array:
        """The squared radius of gyration of each of these clusters, given by the indices of their root particles."""
        points, x, y, z, squares = self.pieces.moments.take(self.pieces.numbers[roots], axis=0).T
        return np.maximum(squares - (x * x + y * y + z * z) / points, 0.0) / points * (points > 1)

    @property
    def numbers(self) -> Array:
        """For each point, the rank of its cluster by size, from 1 for the largest."""
        roots = np.flatnonzero(self.sizes)
        ranks = np.empty(len(self.sizes), np.int32)
        ranks[roots[np.argsort(-self.sizes[roots], kind="stable")]] = np.arange(1, len(roots) + 1)
        return ranks.take(self.labels)


class Growth(NamedTuple):
    """The statistics of a network's clusters as d grows. Each array has a row for each evenly spaced d from 0 on."""

    members: int  # particles, or bodies
    links: Array  # how many hold at each d
    squares: Array  # Σs² over the clusters that do not wrap
    wrapped: Array  # the members of the clusters that wrap
    largest: Array  # the size of the largest cluster
    crossed: Array  # (rows, dimension): whether a cluster wraps around each axis or, if it is open, spans it


def _unlinked_forest(parent: Array) -> Forest:
    """Make a union-find structure in which each point is a root; `parent` holds minus the size of each."""
    count = len(parent)
    image = np.zeros(count, np.int64)
    marks = np.zeros(count, np.int16)
    loops = np.zeros((count, 3), np.int64)
    return Forest(parent, image, marks, loops, np.array([count, 0, min(count, 1), 0]), np.full(3, np.inf))


def _initial_forest(network: Network) -> Forest:
    """Make the union-find structure before any link is added: each particle, or body, is a cluster of size 1."""
    forest = _unlinked_forest(np.full(network.size, -1, np.int32))
    if network.bodies:
        parent = forest.parent
        _join_all(forest, network.bodies.ties())
        np.maximum(parent, -1, out=parent)
        members = np.count_nonzero(parent < 0)
        wrapped = np.count_nonzero(forest.marks[parent < 0])
        forest.totals[[_SQUARES, _WRAPPED, _LARGEST]] = members - wrapped, wrapped, min(network.size, 1)
    return forest


def _axes(bits: Array, dimension: int) -> Array:
    """Turn integers with a bit for each axis into booleans, along a new last axis of the length `dimension`."""
    return _AXES_OF_BITS.take(bits, axis=0)[..., :dimension]


def find_clusters(network: Network, d: float | None = None) -> Clusters:
    """Find the clusters of linked particles in a network, by union-find.

    By default all its links count. With `d`, only those count that hold at this shorter range.
    """
    cells = network.cells
    bodies = network.bodies
    numbers, at_faces, degrees = _link_inside(network, d)
    firsts = np.empty(network.size, np.int32)
    parent = np.zeros(network.size, np.int32)
    count = _number_pieces(numbers, firsts, parent, at_faces.first, at_faces.second)
    forest = _unlinked_forest(parent[:count])
    _join_all(forest, at_faces)

    firsts = firsts[:count]
    roots = np.empty(count, np.int32)
    shifts = np.empty((count, 3))
    labels = np.empty(network.size, np.int32)
    sizes = np.zeros(network.size, np.int32)
    _unwrap(forest.parent, forest.image, cells.vectors, numbers, firsts, roots, shifts, labels, sizes)
    moments = np.zeros((count, 5))
    _add_moments(*_centres(network, numbers), cells.points, firsts, roots, shifts, moments)
    if bodies:
        sizes = np.bincount(labels[bodies.is_head], minlength=network.size).astype(np.int32)
        degrees = degrees[bodies.is_head]
    wraps, spans, wrapping_dimension = _crossing_clusters(forest, firsts, network.size)
    pieces = Pieces(numbers, shifts, moments)
    crossed = _axes(forest.totals[_CROSSED], network.frame.box.dimension)
    return Clusters(labels, sizes, wraps, spans, cells.points, pieces, crossed, wrapping_dimension, degrees)


def _crossing_clusters(forest: Forest, firsts: Array, points: int) -> tuple[Array, Array, int]:
    """The `wraps`, `spans` and `wrapping_dimension` of `Clusters`, from the forest of pieces and their first points."""
    wraps = np.zeros(points, bool)
    spans = np.zeros(points, np.int16)
    if not forest.totals[_CROSSED]:
        return wraps, spans, 0
    marked = np.flatnonzero(forest.marks)
    marks = forest.marks[marked]
    wraps[firsts[marked]] = marks & _WRAPS
    spans[firsts[marked]] = marks >> 3 & marks >> 6
    return wraps, spans, int(np.count_nonzero(forest.loops[marked].any(axis=0)))


def _link_inside(network: Network, d: float | None) -> tuple[Array, Links, Array]:
    """Go once through the links that hold at d, and join the points along those that stay inside the box.

    Returns for each point an earlier one of its piece, as `_unite_inside` leaves it; the links that cross or touch a
    face; and each point's number of links.
    """
    limit = math.inf if d is None else strict_limit(d) ** 2
    bodies = network.bodies
    frame = network.frame
    earlier = np.arange(network.size, dtype=np.uint32)
    degrees = np.zeros(network.size, np.int32)
    heads = bodies.heads if bodies else np.empty(0, np.int32)
    at_faces = [_merge_inside(earlier, bodies.ties(), math.inf)] if bodies else []
    for batch in network.batches() if d is None and not frame.has_fibres else [network.stored]:
        at_faces.append(_merge_inside(earlier, batch, limit))
        counted = contacts_of(network, d).links if frame.has_fibres else batch
        _count_links(counted, limit, heads, frame.has_bodies, degrees)
    return earlier, in_one_table(at_faces), degrees


def _merge_inside(earlier: Array, batch: Links, limit: float) -> Links:
    """Merge pieces along the links below the limit that stay inside the box, and return a copy of the others."""
    rows = np.empty(len(batch.first), np.intp)
    rows = rows[: _unite_inside(earlier, batch, limit, rows)]
    return Links(batch.first[rows], batch.second[rows], batch.square[rows], batch.image[rows])


def _centres(network: Network, numbers: Array) -> tuple[Array, Array]:
    """The piece and the centre of each particle or atom, given the piece of each point."""
    frame = network.frame
    if not frame.has_bodies:
        return numbers, network.cells.points
    rows = frame.first_rows()
    points = network.points[rows]
    centres = network.cells.points[points]
    centres[:, : frame.box.dimension] += frame.particles().positions - frame.positions[rows]
    return numbers[points], centres


def grow(network: Network, steps: int) -> Growth:
    """Follow the statistics of the clusters from d = 0 up to the network's d, in so many equal steps."""
    ordered, ends = _by_length(network.stored, steps / network.d, steps)
    forest = _initial_forest(network)
    totals = np.empty((steps + 1, 4), np.int64)
    members = int(forest.totals[_SQUARES] + forest.totals[_WRAPPED])
    dimension = network.frame.box.dimension
    _join(forest, ordered, math.inf, ends, totals)
    squares, wrapped, largest, crossed = totals.T
    return Growth(members, ends, squares, wrapped, largest, _axes(crossed, dimension))


def crossing_ranges(network: Network) -> Array:
    """For each axis, the least d at which a cluster wraps around it or spans it; infinite if past the network's d."""
    return _crossings(network, _by_length(network.stored, _CROSSING_STEPS / network.d, _CROSSING_STEPS)[0])


def wrapping_counts(network: Network) -> Array:
    """For each axis, how many of a frame's particles must be added, one by one, until a cluster wraps around the box.

    It is infinite if no cluster ever does. The particles are added in the order of the whole frame, and those of kinds
    that do not link count too. Bodies must be numbered from 0 in that order.
    """
    links = network.stored
    order = network.cells.order
    turns = np.arange(network.size) if isinstance(network.kept, slice) else np.flatnonzero(network.kept)
    if network.frame.bodies is not None:
        turns = network.frame.bodies
    counts = np.maximum(turns[order[links.first]], turns[order[links.second]]) + 1.0
    return wrapping_turns(network, counts)


def wrapping_turns(network: Network, turns: Array) -> Array:
    """Add a network's links in a given order, and return when a cluster first wraps around or spans each axis.

    `turns` holds a whole number for each link of `network.stored`: the time at which it is added. The result is such a
    time, or infinite if no cluster ever crosses the box along that axis.
    """
    links = network.stored._replace(square=turns**2)  # a link's turn stands in for its length
    return _crossings(network, _by_length(links, 1.0, int(turns.max(initial=0)) + 1)[0])


def _crossings(network: Network, ordered: Links) -> Array:
    """For each axis, the length of the link that first makes a cluster wrap around the box or span it, or else inf.

    The links are added one by one to the unlinked particles of the network, in the order in which they are given.
    """
    forest = _initial_forest(network)
    _join_all(forest, ordered)
    return np.sqrt(forest.crossings[: network.frame.box.dimension])


def _join_all(forest: Forest, batch: Links, limit: float = math.inf) -> None:
    """Merge the clusters of a union-find structure along each given link whose squared length is below the limit."""
    _join(forest, batch, limit, np.array([len(batch.first)]), forest.totals[None])


def _by_length(links: Links, scale: float, steps: int) -> tuple[Links, Array]:
    """Sort links by their length into `steps` bins of the width 1/scale; within a bin they keep their order.

    Returns the sorted links and `steps` + 1 running counts: the links of length 0, and then all those up to the end of
    each bin.
    """
    ends = np.zeros(steps + 2, np.int64)
    ordered = empty_links(len(links.first))
    _sort_by_length(links, scale, np.empty(len(links.first), np.uint32), ends, ordered)
    return ordered, ends[:-1]


@kernel
def _sort_by_length(links: Links, scale: float, steps: Array, ends: Array, ordered: Links) -> None:
    """Copy links into `ordered`, sorted by their length into bins of the width 1/scale, by a counting sort.

    Links of length 0 come first, in a bin of their own. `ends` gets the row after each bin's last link. It has one
    entry to spare, because its entries move down by one place during the sort. `steps` is scratch space.
    """
    last = len(ends) - 3.0
    counts = ends[1:]
    for link in range(unsigned(len(steps))):
        length = math.sqrt(links.square[link]) * scale
        steps[link] = int(length if length < last else last) + (length > 0)
    for step in steps:
        counts[step] += 1
    for step in range(len(counts)):
        counts[step] += ends[step]
    for link in range(unsigned(len(steps))):
        to = unsigned(ends[steps[link]])
        ends[steps[link]] += 1
        ordered.first[to], ordered.second[to] = links.first[link], links.second[link]
        ordered.square[to] = links.square[link]
        ordered.image[to] = links.image[link]


@inlined
def _find(parent: Array, image: Array, point: int) -> tuple[int, int]:
    """Find the root of a particle's cluster in the union-find trees, and halve the path to it on the way.

    Returns the root, and the whole periodic boxes by which the particle is displaced when it is joined to the root,
    packed into one integer.
    """
    boxes = 0
    while parent[point] >= 0:
        above = unsigned(parent[point])
        if parent[above] >= 0:
            parent[point] = parent[above]
            image[point] += image[above]
        boxes += image[point]
        point = unsigned(parent[point])
    return point, boxes


@inlined
def _add_loop(loops: Array, code: int) -> None:
    """Record a new direction in which a cluster wraps around the periodic box.

    `code` is the displacement in whole boxes around a closed path of links, packed into one integer. It is written into
    `loops`, which holds up to three of them, only if it is linearly independent of those there.
    """
    x, y, z = unpack(code, PACKED_BITS)
    ax, ay, az = unpack(loops[0], PACKED_BITS)
    bx, by, bz = unpack(loops[1], PACKED_BITS)
    nx, ny, nz = ay * z - az * y, az * x - ax * z, ax * y - ay * x
    if not loops[0]:
        loops[0] = code
    elif not loops[1] and nx | ny | nz:
        loops[1] = code
    elif nx * bx + ny * by + nz * bz:
        loops[2] = code


@kernel
def _join(forest: Forest, batch: Links, limit: float, ends: Array, totals: Array) -> None:
    """Merge the clusters of a union-find structure along each link of a batch whose squared length is below the limit.

    It also records which clusters wrap around the box or touch its open faces. The links are taken in stages that stop
    at the rows in `ends`. After each stage, a row of `totals` gets Σs² over the sizes s of the clusters that do not
    wrap, the members of those that do, the largest size, and a bit for each axis that a cluster crosses.
    """
    parent, image, marks, loops, (squares, wrapped, largest, crossed), crossings = forest
    for step in range(len(ends)):
        for link in range(unsigned(ends[step - 1] if step else 0), unsigned(ends[step])):
            if batch.square[link] >= limit:
                continue
            first, second = batch.first[link], batch.second[link]
            a, from_a = _find(parent, image, unsigned(first))
            b, from_b = _find(parent, image, unsigned(second if second >= 0 else first))
            boxes = from_a + batch.image[link] - from_b
            if a == b and second >= 0 and (boxes == 0 or loops[a, 2]):  # a loop that adds nothing
                continue
            if parent[a] > parent[b]:  # the smaller cluster joins the larger
                a, b, boxes = b, a, -boxes
            size_a, size_b = -signed(parent[a]), -signed(parent[b])
            mark = signed(marks[a] | marks[b])
            if a != b:
                parent[a] = -size_a - size_b
                parent[b] = a
                image[b] = boxes
            elif second < 0:  # a link to an open face
                size_b = 0
                mark |= 4 << -second
            else:
                x, y, z = unpack(boxes, PACKED_BITS)
                size_b = 0
                mark |= (x != 0) + 2 * (y != 0) + 4 * (z != 0)
            size = size_a + size_b
            largest = size if size > largest else largest
            if not mark & _WRAPS:
                squares += 2 * size_a * size_b
            else:
                finite_a, finite_b = size_a * (not marks[a] & _WRAPS), size_b * (not marks[b] & _WRAPS)
                squares = squares - finite_a**2 - finite_b**2
                wrapped = wrapped + finite_a + finite_b
                for loop in range(1 if a == b else 3 * (not finite_b)):
                    _add_loop(loops[a], boxes if a == b else loops[b, loop])
            marks[a] = mark
            # An axis is crossed by wrapping around it, or by touching both its faces.
            newly = (mark | (mark >> 3 & mark >> 6)) & _WRAPS & ~crossed
            if newly:
                crossed |= newly
                for axis in range(3):
                    if newly >> axis & 1:
                        crossings[axis] = batch.square[link]
        totals[step, _SQUARES] = squares
        totals[step, _WRAPPED] = wrapped
        totals[step, _LARGEST] = largest
        totals[step, _CROSSED] = crossed


@kernel
def _unite_inside(earlier: Array, batch: Links, limit: float, others: Array) -> int:
    """Merge pieces along the links below the limit that stay inside the box. List the others, and return their number.

    In `earlier`, each point names an earlier point of its piece, or itself if it is the first. A link is left out if it
    is seen to join the same pieces across the same faces as the last listed one, as most do in a dense frame.
    """
    count = 0
    last = (signed(0), signed(0), signed(0))
    for link in range(unsigned(len(batch.first))):
        if batch.square[link] >= limit:
            continue
        first, second, image = batch.first[link], batch.second[link], batch.image[link]
        if second >= 0 and not image:
            unite(earlier, first, second)
            continue
        joined = signed(earlier[first]), signed(earlier[second]) if second >= 0 else signed(second), image
        others[count] = link
        count += (joined[0] != last[0]) | (joined[1] != last[1]) | (joined[2] != last[2])
        last = joined
    return count


@kernel
def _number_pieces(earlier: Array, firsts: Array, parent: Array, first: Array, second: Array) -> int:
    """Number the pieces, and return how many there are. In `earlier`, each point gets the number of its piece.

    So do the ends `first` and `second` of some links. `firsts` gets the first point of each piece, and `parent` minus
    its size. For speed, no branch asks whether a point is a first one: each is written down as the next piece's, and
    only a true one is then counted.
    """
    found = 0
    for point in range(unsigned(len(earlier))):
        above = earlier[point]
        earlier[point] = found
        firsts[unsigned(found)] = point
        found += above == point
        earlier[point] = earlier[above]
        parent[earlier[point]] -= 1
    for link in range(unsigned(len(first))):
        first[link] = earlier[unsigned(first[link])]
        if second[link] >= 0:
            second[link] = earlier[unsigned(second[link])]
    return found


@kernel
def _count_links(batch: Links, limit: float, heads: Array, counts_own: bool, degrees: Array) -> None:
    """Add to `degrees` each particle's number of links in a batch whose squared length is below the limit.

    If there are bodies, `heads` holds the first point of each point's body, and a link counts for that one. A link of a
    body with itself counts only with `counts_own`, and one to a non-periodic face of the box never does.
    """
    for link in range(unsigned(len(batch.first))):
        if batch.second[link] >= 0:
            i, j = unsigned(batch.first[link]), unsigned(batch.second[link])
            counts = batch.square[link] < limit
            if len(heads):
                i, j = unsigned(heads[i]), unsigned(heads[j])
                counts &= counts_own | (i != j)
            degrees[i] += counts
            degrees[j] += counts


@kernel
def _unwrap(
    parent: Array,
    image: Array,
    vectors: Array,
    numbers: Array,
    firsts: Array,
    roots: Array,
    shifts: Array,
    labels: Array,
    sizes: Array,
) -> None:
    """Follow each piece to the root of its union-find tree, which unwraps the clusters across the periodic faces.

    `firsts` holds the first point of each piece, and `roots` gets the piece that is its root. `numbers` and `shifts`
    are those of `Pieces`, and `labels` and `sizes` those of `Clusters`.
    """
    for piece in range(unsigned(len(roots))):
        root, boxes = _find(parent, image, unsigned(piece))
        roots[piece] = root
        sizes[unsigned(firsts[root])] = -parent[root]
        x, y, z = unpack(boxes, PACKED_BITS)
        for axis in range(3):
            shifts[piece, axis] = x * vectors[0, axis] + y * vectors[1, axis] + z * vectors[2, axis]
    for point in range(unsigned(len(labels))):
        labels[point] = firsts[unsigned(roots[numbers[point]])]


@kernel
def _add_moments(
    numbers: Array, centres: Array, points: Array, firsts: Array, roots: Array, shifts: Array, moments: Array
) -> None:
    """Add each centre, which lies in the piece that `numbers` gives, to the `moments` of that piece's root."""
    for particle in range(unsigned(len(numbers))):
        piece = numbers[particle]
        root = unsigned(roots[piece])
        first = unsigned(firsts[root])
        x = centres[particle, 0] + shifts[piece, 0] - points[first, 0]
        y = centres[particle, 1] + shifts[piece, 1] - points[first, 1]
        z = centres[particle, 2] + shifts[piece, 2] - points[first, 2]
        moments[root, 0] += 1
        moments[root, 1] += x
        moments[root, 2] += y
        moments[root, 3] += z
        moments[root, 4] += x * x + y * y + z * z
