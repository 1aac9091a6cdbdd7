"""Merge the nodes of a network into small, well connected aggregates, which are the nodes of a coarser network.

The multigrid moves an aggregate's potentials together, so its nodes must be tied to each other by links that matter
to them. Call the sum of a node's conductances its weight. An aggregate of the weight D is tied to a node of the weight
d, by links of the total conductance g, with the strength

    g·(1/D + 1/d)

(the inverse of the quality of a pair in Napov and Notay, SIAM J. Sci. Comput. 34, A1079, 2012). An aggregate grows from
its first node by taking the neighbour that is tied most strongly. In a uniform image that gives cubes of 2·2·2 voxels.
It never joins two pores across a wall, or two good conductors through a poor one, or flat voxels by their narrow faces.
"""

from typing import NamedTuple

import numpy as np

from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel, signed, unsigned
from cpct.voxels.conduction.networks import FACES, Graph, Network, follow, is_node, links_of
from cpct.voxels.conduction.slabs import Slab, Team, slabs_of

_WEAKEST_TIE = 0.1  # lets a voxel join a cube by one of its six faces, with some room
_FARTHEST = 3  # links from an aggregate's first node: the far corner of a cube, or the end of a chain of four
# Rounding must not choose among equal ties, or a uniform image would get irregular aggregates.
_CLEARLY_MORE = 1.001
_MOST_CANDIDATES = 128  # neighbours that a growing aggregate keeps track of
MOST_MEMBERS = 32  # of an aggregate, with the nodes that were left over and joined it later
# Grounded nodes are put together only if their indices differ by less than this, which keeps the links' reach short.
_GROUNDED_SPAN = 1024
# Stands for the aggregate of a node that has none. The candidate k of the growing aggregate is marked _FREE − 1 − k.
_FREE = -1
_HASH_SIZE = 1024  # slots for the neighbours of one aggregate: so many that they seldom collide


class Aggregates(NamedTuple):
    """A partition of the nodes of a network."""

    # The aggregate of each node, and a negative number where there is no node. That of the ground is the number of
    # aggregates, which is the coarse network's ground.
    of_node: Array
    first_member: Array  # for each aggregate, where its nodes start in `members`; and then the length of that
    members: Array  # those of one aggregate in ascending order

    @property
    def total(self) -> int:
        """The number of aggregates."""
        return len(self.first_member) - 1


class _Candidates(NamedTuple):
    """Room for the free neighbours of a growing aggregate."""

    nodes: Array
    distances: Array  # in links from the aggregate's first node
    ties: Array  # the conductance to the aggregate
    inverse_weights: Array


def aggregate(network: Network, slabs: list[Slab], size: int, team: Team) -> Aggregates:
    """Partition the nodes into aggregates that grow to `size` nodes, each within one slab."""
    of_node = np.full(network.ground + 1, _FREE, np.int32)

    def partition(start: int, stop: int) -> tuple[Array, Array]:
        sizes = np.zeros(stop - start, np.int32)  # of each aggregate, at the place of its first node
        candidates = _Candidates(*np.empty((2, _MOST_CANDIDATES), np.int64), *np.empty((2, _MOST_CANDIDATES)))
        _grow(start, stop, network, size, of_node, sizes, np.empty(stop - start), candidates)
        _place_lone_nodes(start, stop, network, of_node, sizes)
        members = np.empty(sizes.sum(), np.int32)
        _list_members(start, stop, of_node, np.cumsum(sizes) - sizes, members)
        return sizes[sizes > 0], members

    sizes, members = team.collect(partition, slabs)
    of_node[members] = np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)
    of_node[-1] = len(sizes)
    return Aggregates(of_node, np.append(0, sizes.cumsum()).astype(np.int32), members)


def coarsened(network: Network, aggregates: Aggregates, team: Team) -> tuple[Graph, int]:
    """The network in which each aggregate is shorted to one node, and the reach of its links.

    The reach is the greatest difference between the indices of two linked nodes, with the last one next to the first.
    """
    degrees = np.zeros(aggregates.total + 1, np.int64)

    def merge(start: int, stop: int) -> tuple[Array, Array, Array]:
        members = aggregates.members[aggregates.first_member[start] : aggregates.first_member[stop]]
        if isinstance(network, Graph):
            most = (network.first_link[members + 1] - network.first_link[members]).sum()
        else:
            most = FACES * len(members)
        neighbors = np.empty(most, np.int32)
        conductances = np.empty(most)
        slots = np.full(_HASH_SIZE, -1)
        links, reach = _merge_links(start, stop, network, aggregates, degrees, neighbors, conductances, slots)
        return neighbors[:links], conductances[:links], np.array([reach])

    neighbors, conductances, reaches = team.collect(merge, slabs_of(aggregates.total))
    graph = Graph(aggregates.total, degrees.cumsum(), neighbors, conductances, np.zeros(aggregates.total))
    return graph, int(reaches.max(initial=1))


@inlined
def _weight(network: Network, node: int) -> float:
    """The sum of the conductances of a node."""
    weight = 0.0
    first, last = links_of(network, node)
    for link in range(first, last):
        weight += follow(network, node, link)[1]
    return weight


@kernel
def _grow(
    start: int,
    stop: int,
    network: Network,
    most: int,
    of_node: Array,
    sizes: Array,
    weights: Array,
    candidates: _Candidates,
) -> None:
    """Grow aggregates of at most `most` nodes in a slab, and name each in `of_node` by its first node.

    `sizes` and `weights` have an entry for each node of the slab.
    """
    for node in range(start, stop):
        if is_node(network, node):
            weights[unsigned(node - start)] = _weight(network, node)
    for seed in range(start, stop):
        if not is_node(network, seed) or of_node[unsigned(seed)] != _FREE:
            continue
        node = seed
        distance = 0
        weight = 0.0
        count = 0
        while True:
            of_node[unsigned(node)] = seed
            sizes[unsigned(seed - start)] += 1
            if sizes[unsigned(seed - start)] == most:
                break
            weight += weights[unsigned(node - start)]
            first, last = links_of(network, node)
            for link in range(first, last):
                other, conductance, _ = follow(network, node, link)
                if conductance == 0 or not start <= other < stop:
                    continue
                mark = of_node[unsigned(other)]
                if mark < _FREE:
                    candidates.ties[unsigned(_FREE - 1 - mark)] += conductance
                elif mark == _FREE and distance < _FARTHEST and count < _MOST_CANDIDATES:
                    of_node[unsigned(other)] = _FREE - 1 - count
                    candidates.nodes[unsigned(count)] = other
                    candidates.distances[unsigned(count)] = distance + 1
                    candidates.ties[unsigned(count)] = conductance
                    candidates.inverse_weights[unsigned(count)] = 1 / weights[unsigned(other - start)]
                    count += 1
            best = _strongest(candidates, count, weight)
            if best < 0:
                break
            node = candidates.nodes[unsigned(best)]
            distance = candidates.distances[unsigned(best)]
            candidates.ties[unsigned(best)] = 0.0
        for index in range(count):
            if of_node[unsigned(candidates.nodes[index])] < _FREE:
                of_node[unsigned(candidates.nodes[index])] = _FREE


@inlined
def _strongest(candidates: _Candidates, count: int, weight: float) -> int:
    """The first of the candidates that are tied most strongly to an aggregate of this weight; −1 if none is fit."""
    best = -1
    to_beat = _WEAKEST_TIE
    for index in range(count):
        strength = candidates.ties[index] * (1 / weight + candidates.inverse_weights[index])
        if strength > to_beat:
            best = index
            to_beat = strength * _CLEARLY_MORE
    return best


@kernel
def _place_lone_nodes(start: int, stop: int, network: Network, of_node: Array, sizes: Array) -> None:
    """Let each node of a slab that was left alone join the aggregate at the end of its best link.

    Those for which that is the ground, and those without a link, need no help from a coarser network, and are put
    together.
    """
    grounded = -_GROUNDED_SPAN  # the aggregate that collects them
    for node in range(start, stop):
        if sizes[unsigned(node - start)] != 1:
            continue
        partner = network.ground
        best = 0.0
        first, last = links_of(network, node)
        for link in range(first, last):
            other, conductance, _ = follow(network, node, link)
            if conductance > best:
                partner = other
                best = conductance
        if partner == network.ground:
            if node - grounded >= _GROUNDED_SPAN or sizes[grounded - start] == MOST_MEMBERS:
                grounded = node
            partner = grounded
        if partner != node and start <= partner < stop and sizes[of_node[partner] - start] < MOST_MEMBERS:
            of_node[node] = of_node[partner]
            sizes[of_node[partner] - start] += 1
            sizes[node - start] = 0


@kernel
def _list_members(start: int, stop: int, of_node: Array, places: Array, members: Array) -> None:
    """Sort the nodes of a slab by their aggregates. `places` tells where each of those starts in `members`."""
    for node in range(start, stop):
        if of_node[unsigned(node)] >= 0:
            seed = unsigned(of_node[unsigned(node)] - start)
            members[unsigned(places[seed])] = node
            places[seed] += 1


@kernel
def _merge_links(
    start: int,
    stop: int,
    network: Network,
    aggregates: Aggregates,
    degrees: Array,
    neighbors: Array,
    conductances: Array,
    slots: Array,
) -> tuple[int, int]:
    """List the links of a slab of aggregates, with parallel ones added up. Return their number and their reach.

    The number of links of the aggregate k goes into degrees[k + 1]. `slots` is a hash table of the latest links.
    """
    ground = len(aggregates.first_member) - 1
    links = 0
    reach = 0
    for coarse in range(start, stop):
        row = links
        for index in range(aggregates.first_member[coarse], aggregates.first_member[coarse + 1]):
            node = signed(aggregates.members[unsigned(index)])
            first, last = links_of(network, node)
            for link in range(first, last):
                other, conductance, _ = follow(network, node, link)
                neighbor = aggregates.of_node[unsigned(other)]
                if conductance == 0 or neighbor == coarse:
                    continue
                slot = unsigned(neighbor & (_HASH_SIZE - 1))
                place = slots[slot] if slots[slot] >= row else links
                while place < links and neighbors[unsigned(place)] != neighbor:
                    place += 1
                if place < links:
                    conductances[unsigned(place)] += conductance
                    continue
                if slots[slot] < row:
                    slots[slot] = links
                neighbors[unsigned(links)] = neighbor
                conductances[unsigned(links)] = conductance
                links += 1
                if neighbor != ground:
                    apart = abs(neighbor - coarse)
                    reach = max(reach, min(apart, ground - apart))
        degrees[coarse + 1] = links - row
    return links, reach
