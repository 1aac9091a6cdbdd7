"""Take nodes with few links out of a resistor network, exactly.

A star of conductances Gᵢ is the same as a mesh with GᵢGⱼ/ΣG between each two of its ends. Nothing is subtracted,
so the step is accurate at any contrast. It removes dangling ends and links in series as its simplest cases.
"""

from typing import NamedTuple

import numpy as np

from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel, unsigned


class Neighbors(NamedTuple):
    """A resistor network as the list of each node's neighbours: a symmetric sparse matrix by rows, with no diagonal.

    Links in parallel may be separate entries.
    """

    starts: Array  # of each node's entries, and the end
    others: Array  # for each entry, the node at the other end
    conductances: Array

    @classmethod
    def of(cls, nodes: int, first: Array, second: Array, conductances: Array) -> "Neighbors":
        """Build each node's list of neighbours from a list of links. Links that join a node to itself are dropped."""
        starts = np.zeros(nodes + 2, np.int64)
        room = 2 * len(first)
        others = np.empty(room, np.int32)
        sorted_conductances = np.empty(room)
        _sort_by_node(first, second, conductances, cls(starts, others, sorted_conductances))
        return cls(starts[:-1], others[: starts[-1]], sorted_conductances[: starts[-1]])

    @property
    def nodes(self) -> int:
        return len(self.starts) - 1


class Step(NamedTuple):
    """The record of one round of star-mesh transforms: the nodes removed from a resistor network, and their links.

    A star is a removed node (its centre) with its links (its rays). No two centres of one round are linked.
    """

    centres: Array  # the nodes that are taken out
    kept: Array  # the other nodes, which are numbered anew in this order
    starts: Array  # of each star's rays, which are the links of its centre, and the end
    ends: Array  # the far node of each ray, in the new numbers
    shares: Array  # Gᵢ/ΣG of each ray
    totals: Array  # ΣG of each star; 1 for a node without links


def without_stars(network: Neighbors, most_rays: int) -> tuple[Step, Neighbors]:
    """Remove nodes with at most `most_rays` links from a resistor network, by one round of star-mesh transforms.

    No two nodes that are linked to each other are removed in the same round. Returns the record of the round, and the
    equivalent network of the nodes that are left.
    """
    degrees = np.diff(network.starts)
    numbers = np.zeros(network.nodes, np.int32)
    _choose(network, most_rays, numbers)
    centres = np.flatnonzero(numbers < 0)
    kept = np.flatnonzero(numbers >= 0)
    numbers[kept] = np.arange(len(kept))
    numbers[centres] = -1 - np.arange(len(centres))
    rays = degrees[centres].astype(np.int64)
    starts = np.append(0, np.cumsum(rays))
    step = Step(
        centres, kept, starts, np.empty(starts[-1], np.int32), np.empty(starts[-1]), np.empty(len(centres))
    )
    room = len(network.others) + int((rays * (rays - 3)).sum())
    rest = Neighbors(np.zeros(len(kept) + 1, np.int64), np.empty(room, np.int32), np.empty(room))
    _store_stars(network, numbers, step)
    _mesh(network, numbers, step, np.full(len(kept), -1, np.int64), rest)
    return step, Neighbors(rest.starts, rest.others[: rest.starts[-1]], rest.conductances[: rest.starts[-1]])


@kernel
def pass_on(step: Step, centre_inflow: Array, inflow: Array) -> None:
    """Move the currents injected at the nodes that a star-mesh step removes to those nodes' neighbours.

    Each current in `centre_inflow` is split in proportion to the conductances of the node's links, and added in place
    to `inflow`, the currents injected at the nodes that are kept.
    """
    for star in range(len(centre_inflow)):
        for ray in range(step.starts[star], step.starts[star + 1]):
            inflow[step.ends[ray]] += step.shares[ray] * centre_inflow[star]


@kernel
def fill_in(step: Step, centre_inflow: Array, known: Array, potentials: Array) -> None:
    """Undo a star-mesh step: write the potentials of all nodes, the removed ones included, into `potentials`.

    They follow from the `known` potentials of the kept nodes, and the currents `centre_inflow` that are injected at the
    removed ones.
    """
    for node in range(len(known)):
        potentials[step.kept[node]] = known[node]
    for star in range(len(centre_inflow)):
        mean = 0.0
        for ray in range(step.starts[star], step.starts[star + 1]):
            mean += step.shares[ray] * known[step.ends[ray]]
        potentials[step.centres[star]] = mean + centre_inflow[star] / step.totals[star]


@kernel
def _sort_by_node(first: Array, second: Array, conductances: Array, network: Neighbors) -> None:
    """Fill the neighbour lists of `network` from a list of links, by a counting sort; a link is entered at both nodes.

    Links that join a node to itself are skipped. `network.starts` must be all 0, and one entry longer than in the
    result: it serves as the write positions, and the lists' starts end up in all but its last entry.
    """
    starts = network.starts
    for link in range(len(first)):
        starts[first[link] + 2] += first[link] != second[link]
        starts[second[link] + 2] += first[link] != second[link]
    for node in range(2, len(starts)):
        starts[node] += starts[node - 1]
    for link in range(len(first)):
        for node, other in ((first[link], second[link]), (second[link], first[link])):
            if node != other:
                network.others[starts[node + 1]] = other
                network.conductances[starts[node + 1]] = conductances[link]
                starts[node + 1] += 1


@kernel
def _choose(network: Neighbors, most_rays: int, marks: Array) -> None:
    """Choose the nodes that a star-mesh step removes: set `marks` to −1 for them, and to 1 for their neighbours.

    The nodes are visited in order. One is chosen if it has at most `most_rays` links, no chosen neighbour, and no
    unmarked later neighbour with fewer links.
    """
    starts, others, _ = network
    for node in range(len(marks)):
        rays = starts[node + 1] - starts[node]
        if marks[node] or rays > most_rays:
            continue
        for entry in range(starts[node], starts[node + 1]):
            other = others[entry]
            if not marks[other] and other > node and starts[other + 1] - starts[other] < rays:
                break
        else:
            marks[node] = -1
            for entry in range(starts[node], starts[node + 1]):
                marks[others[entry]] = 1


@kernel
def _store_stars(network: Neighbors, numbers: Array, step: Step) -> None:
    """Record in `step` the links of each node that a star-mesh step removes.

    It gets the node's total conductance and, for each link, its share of that total and the new number of the node at
    its other end.
    """
    for star, centre in enumerate(step.centres):
        total = 0.0
        for entry in range(network.starts[centre], network.starts[centre + 1]):
            total += network.conductances[entry]
        step.totals[star] = total if total > 0 else 1.0
        for entry in range(network.starts[centre], network.starts[centre + 1]):
            ray = step.starts[star] + entry - network.starts[centre]
            step.ends[ray] = numbers[network.others[entry]]
            step.shares[ray] = network.conductances[entry] / total


@kernel
def _mesh(network: Neighbors, numbers: Array, step: Step, last_entry: Array, rest: Neighbors) -> None:
    """Write the resistor network that is left after a star-mesh step into `rest`, node by node.

    Each removed node is replaced by links between all its neighbours. `numbers` holds the new number of each kept node,
    and −1 − k for the k-th removed one. `last_entry` holds where each node was last written as a neighbour, so that
    parallel links add up.
    """
    count = 0
    for row, node in enumerate(step.kept):
        row_start = count
        for entry in range(unsigned(network.starts[node]), unsigned(network.starts[node + 1])):
            number = numbers[unsigned(network.others[entry])]
            conductance = network.conductances[entry]
            if number >= 0:
                count = _add_link(rest, row_start, count, last_entry, number, conductance)
                continue
            for ray in range(unsigned(step.starts[-1 - number]), unsigned(step.starts[-number])):
                if step.ends[ray] != row:
                    share = step.shares[ray]
                    count = _add_link(rest, row_start, count, last_entry, step.ends[ray], conductance * share)
        rest.starts[row + 1] = count


@inlined
def _add_link(
    rest: Neighbors, row_start: int, count: int, last_entry: Array, end: int, conductance: float
) -> int:
    """Add a link to the node `end` to the last row of `rest`, which has `count` entries; return the new count."""
    entry = last_entry[unsigned(end)]
    if entry >= row_start:
        rest.conductances[unsigned(entry)] += conductance
        return count
    rest.others[unsigned(count)] = end
    rest.conductances[unsigned(count)] = conductance
    last_entry[unsigned(end)] = count
    return count + 1
