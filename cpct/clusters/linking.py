"""A link rule applied to a frame: the one way to a `Network`."""

import itertools
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from cpct.clusters.bodies import bodies_of, without_inner_links
from cpct.clusters.cells import Cells, Links, image_codes, links, sort_into_cells
from cpct.clusters.chemistry.hydrogens import hydrogen_bonds
from cpct.clusters.core_links import core_links
from cpct.clusters.cores import CROSSING, blur_of, particle_table
from cpct.clusters.far_links import Search, far_links
from cpct.clusters.history import is_among, pairs_of
from cpct.clusters.network import Network
from cpct.model.chemistry import HydrogenBond
from cpct.model.frame import Frame
from cpct.model.links import LinkRule, margins_for, strict_limit
from cpct.numerics import Array
from cpct.numerics.compiled import kernel

# The search sorts particles into so many classes of radii within a factor of 2; the lowest takes all smaller ones.
_SIZE_CLASSES = 8

# The cells of a frame, and a function that yields batches of pairs of their points.
Candidates = tuple[Cells, Callable[[], Iterable[Links]]]


def link(frame: Frame, rule: LinkRule, d: float | None = None, depth: float | None = None) -> Network:
    """Find which particles of a frame are linked under a rule, and return that network.

    It has the links up to the range `d`, by default the rule's own. Particles of kinds that do not link are left out.
    Those whose cores lie within `depth` of a non-periodic face of the box are linked to that face; by default, those
    within d. For a chemical rule, the frame must first be prepared by `sites_of` in `chemistry/sites.py`.
    """
    reach = rule.d if d is None else d
    part, kept = rule.linking_part(frame)
    cells, pairs = _listed(part) if rule.is_listed else _by_distance(part, rule, reach)
    bodies = bodies_of(part, cells)

    def between_cores() -> Iterator[Links]:
        if isinstance(rule.chemistry, HydrogenBond):
            yield from hydrogen_bonds(pairs(), part, cells, rule.chemistry.angle)
        elif bodies and part.has_bodies:
            yield from (without_inner_links(batch, bodies, cells.order) for batch in pairs())
        else:
            yield from pairs()

    def batches() -> Iterator[Links]:
        yield from _selected(between_cores(), part, cells)
        for axis, is_periodic in enumerate(part.box.periodic):
            if not is_periodic:
                yield from near_the_faces(part, cells, axis, reach if depth is None else depth)

    def ranges(pairs: Links, d: float) -> Array:
        return rule.ranges_between(part, cells.order[pairs.first], cells.order[pairs.second], d)

    return Network(part, kept, cells, bodies, reach, batches, ranges)


def _selected(batches: Iterator[Links], frame: Frame, cells: Cells) -> Iterator[Links]:
    """Keep of these links those between the pairs of ids that the frame's `selection` allows, if it names any."""
    if frame.selection is None or frame.selection.pairs is None:
        yield from batches
        return
    assert frame.ids is not None
    ids = frame.ids[cells.order]
    for batch in batches:
        is_kept = is_among(pairs_of(batch, ids), frame.selection.pairs)
        yield Links(*(column[is_kept] for column in batch))


def _listed(frame: Frame) -> Candidates:
    """Turn the bonds that a frame lists into links of the length 0, so that they hold at any range d.

    Returns the particles sorted into a grid of cells, and a function that gives the links, which refer to that order.
    """
    assert frame.bonds is not None and frame.bond_vectors is not None
    cells = sort_into_cells(frame.positions, frame.box, 0.0)
    first, second = np.argsort(cells.order).astype(np.int32)[frame.bonds.T.copy()]
    apart = (cells.points[second] - cells.points[first])[:, : frame.box.dimension]
    bonds = Links(
        first, second, np.zeros(len(first)), image_codes((frame.bond_vectors - apart) @ frame.box.inverse)
    )
    return cells, lambda: [bonds]


def _by_distance(frame: Frame, rule: LinkRule, d: float) -> Candidates:
    """Set up the search for the pairs of a frame that are linked by their distance, at the range d.

    The distance is that between centres or, for rods and platelets, the least one between their segments or discs.
    Returns the particles sorted into a grid of cells, and a function that yields the linked pairs in batches.
    """
    cells, candidates = (_between_cores if frame.cores else _between_centres)(frame, rule, d)
    if rule.is_one_range and not frame.cores:
        return cells, candidates
    return cells, lambda: _in_range(candidates(), frame, cells, rule, d)


def _between_centres(frame: Frame, rule: LinkRule, d: float) -> Candidates:
    """Set up the search for the pairs of a frame whose centres may be close enough to be linked, at the range d.

    Returns the particles sorted into a grid of cells, and a function that yields candidate pairs in batches. They
    include all links, and are exactly the links if the rule has one range for all pairs.
    """
    width = max(rule.furthest(d, frame), 0.0)
    if (rule.is_one_range and width <= frame.box.shortest_period) or not width or not len(frame.positions):
        cells = sort_into_cells(frame.positions, frame.box, width)
        return cells, lambda: links(cells, width)
    classes, ranges = _classes(frame, rule, d)
    search = Search.cheapest(ranges, np.bincount(classes, minlength=len(ranges)), frame.box)
    cells = sort_into_cells(frame.positions, frame.box, search.near)
    return cells, lambda: itertools.chain(
        links(cells, search.near), far_links(cells, classes[cells.order], search, frame.box)
    )


def _between_cores(frame: Frame, rule: LinkRule, d: float) -> Candidates:
    """Set up the search for the pairs of rods, platelets or spheres that may be close enough to be linked at this d.

    Returns the particles sorted into a grid of cells by their centres, and a function that yields batches of candidate
    pairs, which include all links. The search itself uses another grid; the returned one only wraps the centres into
    the box, and brings neighbours together in memory.
    """
    cells = sort_into_cells(frame.positions, frame.box, 0.0)

    def pairs() -> Iterator[Links]:
        """Yield the candidates. The table of the cores is large, so it is held only meanwhile."""
        assert frame.cores is not None
        margins = margins_for(rule.ranges(d))
        margins = (
            margins[:1] if rule.ratios is None or frame.kinds is None else margins[frame.kinds[cells.order]]
        )
        if len(added := rule.additions(frame)):
            margins = np.maximum(margins + added[cells.order], 0.0)
        blur = blur_of(frame)
        table = particle_table(cells.points, frame.cores.taken(cells.order), margins + blur)
        for batch in core_links(table, frame.box):
            batch.square[batch.square < blur**2] = 0.0
            yield batch

    return cells, pairs


def _classes(frame: Frame, rule: LinkRule, d: float) -> tuple[Array, Array]:
    """Sort the particles into classes of like range for the search, by their kind or by their radius.

    Returns the class of each particle, and the matrix of the longest range between each two classes.
    """
    if rule.is_one_range:
        return np.zeros(len(frame.positions), np.int32), rule.ranges(d)
    if rule.diameter is None:
        assert frame.kinds is not None
        return frame.kinds, rule.ranges(d)
    assert frame.radii is not None
    largest = frame.radii.max() / 2.0 ** np.arange(_SIZE_CLASSES)[::-1]
    classes = np.searchsorted(largest, frame.radii).astype(np.int32)
    return classes, rule.furthest(d) - rule.diameter + largest + largest[:, None]


def _in_range(
    candidates: Iterable[Links], frame: Frame, cells: Cells, rule: LinkRule, d: float
) -> Iterator[Links]:
    """Filter batches of candidate pairs of particles, and yield those that the rule links at this d.

    Each pair has a range of its own, which may depend on its kinds and radii. Its squared distance, `square`, is
    replaced by the square of the least d at which it is linked.
    """
    if rule.ratios is None or frame.kinds is None:
        kinds = np.zeros(len(cells.order), np.int32)
        ratios = np.ones((1, 1))
    else:
        kinds = frame.kinds[cells.order]
        ratios = rule.ratios
    offsets = rule.ranges(0.0)
    added = rule.additions(frame)
    added = added[cells.order] if len(added) else added
    for batch in candidates:
        count = _keep_in_range(batch, kinds, offsets, ratios, added, strict_limit(d))
        yield Links(*(column[:count] for column in batch))


def at_rest(frame: Frame, cells: Cells) -> tuple[Frame, Array]:
    """The frame that tells what is held at the open faces, and its positions from its origin, in the order of `cells`.

    That is the frame itself, unless it is strained: a face keeps hold of what it held at rest.
    """
    if rest := frame.unstrained:
        return rest, (rest.positions - rest.box.origin)[cells.order]
    return frame, cells.points[:, : frame.box.dimension]


def near_the_faces(frame: Frame, cells: Cells, axis: int, d: float) -> Iterator[Links]:
    """Yield the links of particles to the two faces of the box along a non-periodic axis: the lower, then the upper.

    A particle is linked to a face if its core (its point, segment or disc) is within d of it, or past it. In place of a
    second particle, such a link has the index −1 − axis for the lower face, and −4 − axis for the upper.
    """
    frame, points = at_rest(frame, cells)
    box = frame.box
    height = box.heights[axis]
    above = points @ box.inverse[:, axis] * height
    reaches = frame.cores.reaches(box.inverse[:, axis] * height)[cells.order] if frame.cores else 0.0
    if frame.cores:  # a core that ends on a face touches it, however that was rounded
        reaches = reaches * (1 + CROSSING) + blur_of(frame)
    for face, distance in ((-1 - axis, above - reaches), (-4 - axis, height - above - reaches)):
        near = np.flatnonzero(distance < strict_limit(d)).astype(np.int32)
        squares = np.maximum(distance[near], 0.0) ** 2
        yield Links(near, np.full_like(near, face), squares, np.zeros(len(near), np.int64))


@kernel
def _keep_in_range(batch: Links, kinds: Array, offsets: Array, ratios: Array, added: Array, d: float) -> int:
    """Filter a batch of particle pairs in place: move those that are linked at this d to its front, and count them.

    Returns that count. A pair is linked below the distance offset + d·ratio, both looked up by its two kinds, plus the
    lengths that its two particles have in `added`. Its squared distance, `square`, is replaced by the square of the
    least d at which it is linked.
    """
    count = 0
    for link in range(len(batch.first)):
        i, j = batch.first[link], batch.second[link]
        ratio = ratios[kinds[i], kinds[j]]
        offset = offsets[kinds[i], kinds[j]]
        if len(added):
            offset += added[i] + added[j]
        needed = max(np.sqrt(batch.square[link]) - offset, 0.0) / ratio if ratio > 0 else d
        batch.first[count], batch.second[count] = i, j
        batch.square[count] = needed * needed
        batch.image[count] = batch.image[link]
        count += needed < d
    return count
