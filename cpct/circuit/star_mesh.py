"""Take nodes with few links out of a resistor network, exactly.

A star of conductances Gᵢ is the same as a mesh with GᵢGⱼ/ΣG between each two of its ends. Nothing is subtracted,
so the step is accurate at any contrast. It removes dangling ends and links in series as its simplest cases.
"""

from typing import NamedTuple

import numpy as np

from cpct.numerics import Array
from cpct.numerics.compiled import kernel


class Neighbors(NamedTuple):
    """A resistor network as the list of each node's neighbours: a symmetric sparse matrix by rows, with no diagonal.

    Links in parallel may be separate entries.
    """

    starts: Array  # of each node's entries, and the end
    others: Array  # for each entry, the node at the other end
    conductances: Array

    @classmethod
    def of(cls, nodes: int, first: Array, second: Array, conductances: Array) -> "Neighbors":
        """Sort a list of links into the neighbours of each node. Links that join a node to itself are dropped."""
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
    """One star-mesh step: the stars that it takes out of a network, no two of whose centres are linked."""

    centres: Array  # the nodes that are taken out
    kept: Array  # the other nodes, which are numbered anew in this order
    starts: Array  # of each star's rays, which are the links of its centre, and the end
    ends: Array  # the far node of each ray, in the new numbers
    shares: Array  # Gᵢ/ΣG of each ray
    totals: Array  # ΣG of each star; 1 for a node without links


def without_stars(network: Neighbors, most_rays: int) -> tuple[Step, Neighbors]:
    """Replace stars of at most `most_rays` links by meshes, as far as their centres are not linked to each other.

    Returns the step, and the network of the nodes that are left.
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
    """Share out the currents that enter at the centres of a step's stars, and add them to the kept nodes' `inflow`."""
    for star in range(len(centre_inflow)):
        for ray in range(step.starts[star], step.starts[star + 1]):
            inflow[step.ends[ray]] += step.shares[ray] * centre_inflow[star]


@kernel
def fill_in(step: Step, centre_inflow: Array, known: Array, potentials: Array) -> None:
    """Write the potentials of all nodes, from the `known` ones of the kept nodes and the currents into the centres."""
    for node in range(len(known)):
        potentials[step.kept[node]] = known[node]
    for star in range(len(centre_inflow)):
        mean = 0.0
        for ray in range(step.starts[star], step.starts[star + 1]):
            mean += step.shares[ray] * known[step.ends[ray]]
        potentials[step.centres[star]] = mean + centre_inflow[star] / step.totals[star]


@kernel
def _sort_by_node(first: Array, second: Array, conductances: Array, network: Neighbors) -> None:
    """Enter each link among the neighbours of both its nodes, by a counting sort.

    `network.starts` has one entry to spare, by which it shifts down as it fills.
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
    """Choose the centres of the stars to take out: mark them with −1, and their neighbours with 1.

    A node leaves its turn to a later neighbour with fewer links.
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
    """Fill in the total conductance of each star of a step, and the far node and the share of each of its rays."""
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
    """Write the network that is left after a step into `rest`, row by row, with a mesh in the place of each star.

    `numbers` holds the new number of each kept node, and −1 − star for a centre. `last_entry` holds where each node
    was last written, so that parallel links add up.
    """
    count = 0
    for row, node in enumerate(step.kept):
        for entry in range(network.starts[node], network.starts[node + 1]):
            number = numbers[network.others[entry]]
            is_star = number < 0
            for ray in range(step.starts[-1 - number], step.starts[-number]) if is_star else range(1):
                end = step.ends[ray] if is_star else number
                conductance = network.conductances[entry] * (step.shares[ray] if is_star else 1.0)
                if last_entry[end] >= rest.starts[row]:
                    rest.conductances[last_entry[end]] += conductance
                elif end != row:
                    rest.others[count] = end
                    rest.conductances[count] = conductance
                    last_entry[end] = count
                    count += 1
        rest.starts[row + 1] = count
