"""The contacts between particles: what is counted as a link, and what a current passes through.

Two cores that are linked are one contact, unless they are pieces of fibres. A contact of the fibres a(s) and b(t) is
one connected part of the set of (s, t) at which |a(s) − b(t)| is within range. So it does not depend on how finely
they are traced. For a fibre with itself, the part that holds s = t is none.

The pairs of pieces tile the plane of (s, t). Within a tile the distance is convex, so the tile holds at most one part.
That goes on into the next tile if the point between the two pieces is within range too; its distance is the height
of the pass between the tiles. Joining the tiles from the lowest pass upwards finds the parts, and for each local
minimum also how far the distance has to rise before it meets a deeper one.
"""

import math
from typing import NamedTuple

import numpy as np

from cpct.clusters.approaches import CorePairs
from cpct.clusters.bodies import Bodies, are_near_along
from cpct.clusters.cells import Links
from cpct.clusters.cores import CROSSING, blur_of
from cpct.clusters.network import Network
from cpct.model.frame import SEGMENT
from cpct.numerics import Array
from cpct.numerics.compiled import kernel
from cpct.numerics.sets import set_of

# Joining takes some 500 bytes for each link, so the links of a large frame are taken in parts.
_LINKS_AT_A_TIME = 100_000
_MOST_PARTS = 16  # each part also costs a pass over the whole frame
# This direction tells the ends of a fibre apart, whichever it was traced from. No line of a lattice is normal to it.
_FORWARDS = np.array([1.0, math.e, math.pi])


class Contacts(NamedTuple):
    """The contacts of a network, each as a link between the two cores on which it lies."""

    links: Links
    # (2, contacts): where each lies on its first core and on its second, as a signed distance along a segment from its
    # middle. None if that is just where the two cores are closest.
    places: Array | None


class _Tiles(NamedTuple):
    """The linked pairs of pieces. Those between the same two fibres all have the same one first."""

    links: Links
    rows: Array  # (2, tiles): of the two pieces in the frame
    images: Array  # the code of the second fibre's image, as the first fibre sees it
    is_own: Array  # both pieces belong to one fibre, and not to an image of it
    pairs: CorePairs


class _Passes(NamedTuple):
    """The ways between neighbouring tiles. One more tile than there are stands for all that lie along s = t."""

    starts: Array
    ends: Array
    heights: Array


def contacts_of(network: Network, d: float | None = None, rise: float = math.inf) -> Contacts:
    """Find the contacts between the particles of a network, at its own range or at the shorter range d.

    With `rise`, a contact of fibres splits into its local minima of the distance, wherever the distance rises by more
    than that between two of them, counted from the higher one.
    """
    links = network.at(network.d if d is None else d)
    bodies = network.bodies
    if not (network.frame.has_fibres and bodies and len(links.first)):
        return Contacts(links, None)
    count = min(1 + len(links.first) // _LINKS_AT_A_TIME, _MOST_PARTS)
    # All links between two fibres fall into one part.
    parts = np.minimum(bodies.heads[links.first], bodies.heads[links.second]) % count
    found = [
        _of_fibres(network, bodies, Links(*(column[parts == part] for column in links)), d, rise)
        for part in np.flatnonzero(np.bincount(parts))
    ]
    joined = Links(*map(np.concatenate, zip(*(contacts.links for contacts in found), strict=True)))
    return Contacts(joined, np.hstack([contacts.places for contacts in found if contacts.places is not None]))


def _of_fibres(network: Network, bodies: Bodies, links: Links, d: float | None, rise: float) -> Contacts:
    """Join the links between pieces into contacts, as `contacts_of` does. Two fibres have all theirs here, or none."""
    tiles = _tiles(network, bodies, links)
    closest = tiles.pairs.approaches()
    depths = closest.distances
    # Distances that differ by less than this are equal, but for rounding.
    rounding = blur_of(network.frame) + CROSSING * (
        tiles.pairs.first.extents + tiles.pairs.second.extents + depths
    )

    passes = _passes(network, bodies, tiles)
    is_open = passes.heights < network.ranges(tiles.links, network.d if d is None else d)[passes.starts]
    for ends in (passes.starts, passes.ends):  # a tile that is lowest on its edge always goes on beyond it
        is_open |= passes.heights <= np.append(depths + rounding, 0.0)[ends]
    order = np.flatnonzero(is_open)[np.argsort(passes.heights[is_open])]
    roots, bottoms = np.tile(np.arange(len(depths) + 1), (2, 1))
    _join_tiles(_Passes(*(column[order] for column in passes)), np.append(depths, -1.0), rise, roots, bottoms)

    members = np.flatnonzero(bottoms[:-1] < len(depths))
    bottoms = bottoms[members]
    arcs = bodies.arcs[tiles.rows[0, members]]
    is_tied = depths[members] <= depths[bottoms] + rounding[members]
    lows = np.full(len(depths), np.inf)
    highs = np.full(len(depths), -np.inf)
    np.minimum.at(lows, bottoms[is_tied], (arcs + closest.lows[members])[is_tied])
    np.maximum.at(highs, bottoms[is_tied], (arcs + closest.highs[members])[is_tied])
    return _at_places(tiles, members, bottoms, (lows[bottoms] + highs[bottoms]) / 2 - arcs)


def _tiles(network: Network, bodies: Bodies, links: Links) -> _Tiles:
    """Turn the links between cores so that a fibre comes before any other core, and an earlier fibre before a later.

    Of two pieces of one fibre, that comes first which is nearer to the fibre's rear end along `_FORWARDS`.
    """
    frame = network.frame
    whole = frame.particles().cores
    assert frame.cores and whole
    rows = network.cells.order[np.array([links.first, links.second])].astype(np.int64)
    images = bodies.images_of(links)
    is_one_body = bodies.heads[links.first] == bodies.heads[links.second]
    is_a_piece = frame.cores.forms[rows] == SEGMENT
    runs_back = whole.axes[np.searchsorted(frame.first_rows(), rows[0], side="right") - 1] @ _FORWARDS < 0
    is_turned = (rows[0] > rows[1]) != (is_one_body & runs_back)
    is_turned = np.where(is_one_body & (images != 0), images < 0, is_turned)
    is_turned = np.where(is_a_piece[0] == is_a_piece[1], is_turned, is_a_piece[1])
    signs = np.where(is_turned, -1, 1)
    turned = Links(
        np.where(is_turned, links.second, links.first),
        np.where(is_turned, links.first, links.second),
        links.square,
        signs * links.image,
    )
    rows = np.where(is_turned, rows[::-1], rows)
    return _Tiles(turned, rows, signs * images, is_one_body & (images == 0), CorePairs.of(network, turned))


def _passes(network: Network, bodies: Bodies, tiles: _Tiles) -> _Passes:
    """Find the passes from each tile to the next along either fibre, and those that lead to s = t."""
    count = len(tiles.images)
    passes = []
    for side, points, pairs in (
        (0, tiles.links.first, tiles.pairs),
        (1, tiles.links.second, tiles.pairs.swapped()),
    ):
        along, across = tiles.rows[side], tiles.rows[1 - side]
        order = np.lexsort((along, across, tiles.images))
        starts, ends = order[:-1], order[1:]
        is_next = (along[ends] == along[starts] + 1) & (across[ends] == across[starts])
        is_next &= tiles.images[ends] == tiles.images[starts]
        is_next &= (bodies.heads[points[ends]] == bodies.heads[points[starts]]) & (
            pairs.first.forms[starts] == SEGMENT
        )
        passes.append(_Passes(starts[is_next], ends[is_next], _heights(pairs.taken(starts[is_next]), 1)))

        # The tiles beside s = t are not among the links. A step towards the other piece may lead to one.
        own = np.flatnonzero(tiles.is_own)
        steps = np.sign(across[own] - along[own])
        is_beside = are_near_along(bodies.turns, along[own] + steps, across[own])  # type: ignore[arg-type]
        own = own[is_beside]
        passes.append(_Passes(own, np.full_like(own, count), _heights(pairs.taken(own), steps[is_beside])))
    if (joints := network.frame.joints) is not None:  # where a ring closes, it only runs on
        first, second = joints[tiles.rows[0], :, None], joints[tiles.rows[1], None]
        closing = np.flatnonzero(tiles.is_own & ((first == second) & (first >= 0)).any(axis=(1, 2)))
        passes.append(_Passes(closing, np.full_like(closing, count), np.zeros(len(closing))))
    return _Passes(*map(np.concatenate, zip(*passes, strict=True)))


def _heights(pairs: CorePairs, step: Array | int) -> Array:
    """The distance of each second core from the end (`step` 1) or from the start (−1) of the first piece."""
    return pairs.from_places(step * pairs.first.extents).approaches().distances


def _at_places(tiles: _Tiles, members: Array, bottoms: Array, wanted: Array) -> Contacts:
    """Put each contact at its place along its first fibre, and at the nearest point of the second within its tiles.

    `members` are the tiles of all contacts, and `bottoms` the lowest tile of each one's contact. `wanted` is that
    contact's place, counted from the middle of the member's own first piece.
    """
    pairs = tiles.pairs.taken(members)
    halves = np.where(pairs.first.forms == SEGMENT, pairs.first.extents, 0.0)
    places = np.clip(wanted, -halves, halves)
    nearest = pairs.from_places(places).approaches()
    # A step along the fibre shortens the distance by at most its own length. So a piece that holds the place wins.
    order = np.lexsort((nearest.distances + 2 * np.abs(wanted - places), bottoms))
    chosen = order[np.diff(bottoms[order], prepend=-1) > 0]
    links = Links(*(column[members[chosen]] for column in tiles.links))
    links = links._replace(square=tiles.links.square[bottoms[chosen]])
    return Contacts(links, np.array([places[chosen], nearest.on_second[chosen]]))


@kernel
def _join_tiles(passes: _Passes, depths: Array, rise: float, roots: Array, bottoms: Array) -> None:
    """Join tiles over passes of rising height, and leave in `bottoms` the lowest tile of each one's contact.

    `depths` are the least distances within the tiles. Where two basins meet, the shallower one becomes a part of the
    deeper one's contact, unless the pass lies more than `rise` above it. `roots` is scratch space for the basins. Both
    it and `bottoms` start with each tile pointing to itself.
    """
    for step in range(len(passes.heights)):
        deeper, shallower = set_of(roots, passes.starts[step]), set_of(roots, passes.ends[step])
        if depths[shallower] < depths[deeper]:
            deeper, shallower = shallower, deeper
        roots[shallower] = deeper
        if passes.heights[step] - depths[shallower] <= rise and shallower != deeper:
            bottoms[shallower] = deeper
    for tile in range(len(bottoms)):
        bottoms[tile] = set_of(bottoms, tile)
