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
from cpct.voxels.conduction.networks import Graph, Network, follow, is_node, links_of
from cpct.voxels.conduction.slabs import Slab, Team, slabs_of

_WEAKEST_TIE = 0.1  # lets a voxel join a cube by one of its six faces, with some room
_FARTHEST = 3  # links from an aggregate's first node: the far corner of a cube, or the end of a chain of four
_MOST_CANDIDATES = 128  # neighbours that a growing aggregate keeps track of
MOST_MEMBERS = 32  # of an aggregate, with the nodes that were left over and joined it later
_GROUNDED_SPAN = (
    1024  # of the indices of grounded nodes that are put together: more would lengthen the links' reach
)
_FREE = (
    -1
)  # in place of the aggregate of a node that has none. Candidate k of the growing one is marked _FREE − 1 − k
_HASH_SIZE = 1024  # slots for the neighbours of one aggregate: so many that they seldom collide


class Aggregates(NamedTuple):
    """A partition of the nodes of a network."""

    of_node: (
        Array  # the aggregate of each node. That of the ground is the number of aggregates: the coarse ground
    )
    first_member: Array  # for each aggregate, where its nodes start in `members`; and then the length of that
    members: Array

    @property
    def total(self) -> int:
        """The number of aggregates."""
        return len(self.first_member) - 1


def aggregate(network: Network, slabs: list[Slab], size: int, team: Team) -> Aggregates:
    """Partition the nodes into aggregates that grow to `size` nodes, each within one slab."""
    of_node = np.full(network.ground + 1, _FREE, np.int32)

    def grow(start: int, stop: int) -> int:
        weights = np.empty(stop - start)
        candidates = np.empty((2, _MOST_CANDIDATES), np.int64)
        ties = np.empty((2, _MOST_CANDIDATES))
        return _grow(start, stop, network, size, of_node, weights, *candidates, *ties)

    nodes = sum(team.run(grow, slabs))
    sizes = np.zeros(network.ground + 1, np.int32)
    members = np.empty(nodes, np.int32)
    first_member = np.zeros(nodes + 2, np.int32)
    total = _gather(network, of_node, sizes, first_member, members)
    return Aggregates(of_node, first_member[: total + 1].copy(), members)


def coarsened(network: Network, aggregates: Aggregates, team: Team) -> tuple[Graph, int]:
    """The network in which each aggregate is shorted to one node, and the reach of its links.

    The reach is the greatest difference between the indices of two linked nodes, with the last one next to the first.
    """
    first_link = np.zeros(aggregates.total + 1, np.int64)

    def merge(start: int, stop: int) -> tuple[Array, Array, int]:
        members = aggregates.members[aggregates.first_member[start] : aggregates.first_member[stop]]
        if isinstance(network, Graph):
            most = (network.first_link[members + 1] - network.first_link[members]).sum()
        else:
            most = 6 * len(members)
        neighbors = np.empty(most, np.int32)
        conductances = np.empty(most)
        slots = np.full(_HASH_SIZE, -1)
        links, reach = _merge_links(
            start, stop, network, aggregates, first_link, neighbors, conductances, slots
        )
        return neighbors[:links].copy(), conductances[:links].copy(), reach

    neighbors, conductances, reaches = zip(*team.run(merge, slabs_of(aggregates.total)), strict=True)
    np.cumsum(first_link, out=first_link)
    sources = np.zeros(aggregates.total)
    graph = Graph(
        aggregates.total, first_link, np.concatenate(neighbors), np.concatenate(conductances), sources
    )
    return graph, max(1, *reaches)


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
    size: int,
    of_node: Array,
    inverse_weights: Array,
    candidates: Array,
    distances: Array,
    ties: Array,
    inverses: Array,
) -> int:
    """Grow aggregates in a slab, name each in `of_node` by its first node, and return the number of nodes.

    The arrays from `inverse_weights` on are room to work in. The last four describe the free neighbours of the growing
    aggregate: the node, its distance from the first one, its conductance to the aggregate, and 1 over its weight.
    """
    nodes = 0
    for node in range(start, stop):
        if is_node(network, node):
            inverse_weights[unsigned(node - start)] = 1 / max(_weight(network, node), 1e-300)
            nodes += 1
    for seed in range(start, stop):
        if not is_node(network, seed) or of_node[unsigned(seed)] != _FREE:
            continue
        node = seed
        distance = 0
        weight = 0.0
        count = 0
        for member in range(size):
            of_node[unsigned(node)] = seed
            if member == size - 1:
                break
            weight += 1 / inverse_weights[unsigned(node - start)]
            first, last = links_of(network, node)
            for link in range(first, last):
                other, conductance, _ = follow(network, node, link)
                if conductance == 0 or not start <= other < stop:
                    continue
                mark = of_node[unsigned(other)]
                if mark < _FREE:
                    ties[unsigned(_FREE - 1 - mark)] += conductance
                elif mark == _FREE and distance < _FARTHEST and count < _MOST_CANDIDATES:
                    of_node[unsigned(other)] = _FREE - 1 - count
                    candidates[unsigned(count)] = other
                    distances[unsigned(count)] = distance + 1
                    ties[unsigned(count)] = conductance
                    inverses[unsigned(count)] = inverse_weights[unsigned(other - start)]
                    count += 1
            best = -1
            strongest = _WEAKEST_TIE
            for index in range(count):
                strength = ties[index] * (1 / weight + inverses[index])
                if strength > strongest:
                    best = index
                    strongest = strength * 1.001
            if best < 0:
                break
            node = candidates[unsigned(best)]
            distance = distances[unsigned(best)]
            ties[unsigned(best)] = 0.0
        for index in range(count):
            if of_node[unsigned(candidates[index])] < _FREE:
                of_node[unsigned(candidates[index])] = _FREE
    return nodes


@kernel
def _gather(network: Network, of_node: Array, sizes: Array, first_member: Array, members: Array) -> int:
    """Place the nodes that were left alone, number the aggregates, list their members, and return their number.

    A lone node joins the aggregate at the end of its best link. Those for which that is the ground, and those
    without a link, need no help from a coarser network, and are put together.
    """
    for node in range(network.ground):
        if is_node(network, node):
            sizes[unsigned(of_node[node])] += 1
    grounded = -_GROUNDED_SPAN  # the aggregate that collects such nodes
    for node in range(network.ground):
        if sizes[node] != 1:
            continue
        partner = network.ground
        best = 0.0
        first, last = links_of(network, node)
        for link in range(first, last):
            other, conductance, _ = follow(network, node, link)
            if conductance > best:
                partner = other
                best = conductance
        if partner == network.ground and (
            node - grounded >= _GROUNDED_SPAN or sizes[grounded] == MOST_MEMBERS
        ):
            grounded = node
            continue
        target = grounded if partner == network.ground else of_node[partner]
        if sizes[target] < MOST_MEMBERS:
            of_node[node] = target
            sizes[target] += 1
            sizes[node] = 0
    # A counting sort. Each size gives way to its aggregate's number, and the starts move into place as they are used.
    total = 0
    for node in range(network.ground):
        if sizes[node]:
            first_member[total + 2] = first_member[total + 1] + sizes[node]
            sizes[node] = total
            total += 1
    for node in range(network.ground):
        if is_node(network, node):
            number = sizes[unsigned(of_node[node])]
            of_node[node] = number
            members[unsigned(first_member[unsigned(number + 1)])] = node
            first_member[unsigned(number + 1)] += 1
    of_node[network.ground] = total
    return total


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
