"""Take nodes with few links out of a resistor network, exactly.

A star of conductances Gᵢ is the same as a mesh with GᵢGⱼ/ΣG between each two of its ends. Nothing is subtracted,
so the step is accurate at any contrast. It removes dangling ends and links in series as its simplest cases.
"""

from typing import NamedTuple

import numpy as np

from cpct.numerics import Array
from cpct.numerics.compiled import kernel


class Neighbors(NamedTuple):
    """A symmetric sparse matrix of conductances by rows, without a diagonal. Links in parallel may stand apart."""

    starts: Array
    others: Array
    conductances: Array

    @classmethod
    def of(cls, nodes: int, first: Array, second: Array, conductances: Array) -> "Neighbors":
        """Without the links that join a node to itself."""
        starts, room = np.zeros(nodes + 2, np.int64), 2 * len(first)
        others, sorted_conductances = np.empty(room, np.int32), np.empty(room)
        _sort_by_node(first, second, conductances, cls(starts, others, sorted_conductances))
        return cls(starts[:-1], others[: starts[-1]], sorted_conductances[: starts[-1]])

    @property
    def nodes(self) -> int:
        return len(self.starts) - 1


class Step(NamedTuple):
    """No two of its stars are linked."""

    centres: Array
    kept: Array  # the other nodes, which are numbered anew in this order
    starts: Array  # of each star's rays
    ends: Array  # of each ray, in the new numbers
    shares: Array  # Gᵢ/ΣG
    totals: Array  # ΣG of each star; 1 for a node without links


def without_stars(network: Neighbors, most_rays: int) -> tuple[Step, Neighbors]:
    degrees, numbers = np.diff(network.starts), np.zeros(network.nodes, np.int32)
    _choose(network, most_rays, numbers)
    centres, kept = np.flatnonzero(numbers < 0), np.flatnonzero(numbers >= 0)
    numbers[kept], numbers[centres] = np.arange(len(kept)), -1 - np.arange(len(centres))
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
def pass_on(step: Step, own: Array, inflow: Array) -> None:
    """Add the currents that enter at the centres to those that enter at the kept nodes."""
    for star in range(len(own)):
        for ray in range(step.starts[star], step.starts[star + 1]):
            inflow[step.ends[ray]] += step.shares[ray] * own[star]


@kernel
def fill_in(step: Step, own: Array, known: Array, potentials: Array) -> None:
    """The potentials of all nodes, from those of the kept ones and the currents that enter at the centres."""
    for node in range(len(known)):
        potentials[step.kept[node]] = known[node]
    for star in range(len(own)):
        mean = 0.0
        for ray in range(step.starts[star], step.starts[star + 1]):
            mean += step.shares[ray] * known[step.ends[ray]]
        potentials[step.centres[star]] = mean + own[star] / step.totals[star]


@kernel
def _sort_by_node(first: Array, second: Array, conductances: Array, network: Neighbors) -> None:
    """A counting sort. `starts` has one entry to spare, by which it shifts down as it fills."""
    starts = network.starts
    for link in range(len(first)):
        starts[first[link] + 2] += first[link] != second[link]
        starts[second[link] + 2] += first[link] != second[link]
    for node in range(2, len(starts)):
        starts[node] += starts[node - 1]
    for link in range(len(first)):
        for node, other in ((first[link], second[link]), (second[link], first[link])):
            if node != other:
                network.others[starts[node + 1]], network.conductances[starts[node + 1]] = (
                    other,
                    conductances[link],
                )
                starts[node + 1] += 1


@kernel
def _choose(network: Neighbors, most_rays: int, marks: Array) -> None:
    """Mark centres with −1 and their neighbours with 1. A node leaves its turn to a neighbour with fewer links."""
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
    for star, centre in enumerate(step.centres):
        total = 0.0
        for entry in range(network.starts[centre], network.starts[centre + 1]):
            total += network.conductances[entry]
        step.totals[star] = total if total > 0 else 1.0
        for entry in range(network.starts[centre], network.starts[centre + 1]):
            ray = step.starts[star] + entry - network.starts[centre]
            step.ends[ray], step.shares[ray] = (
                numbers[network.others[entry]],
                network.conductances[entry] / total,
            )


@kernel
def _mesh(network: Neighbors, numbers: Array, step: Step, places: Array, rest: Neighbors) -> None:
    """Row by row. `places` holds where each node was last written, so that parallel links add up."""
    count = 0
    for row, node in enumerate(step.kept):
        for entry in range(network.starts[node], network.starts[node + 1]):
            number = numbers[network.others[entry]]
            is_star = number < 0
            for ray in range(step.starts[-1 - number], step.starts[-number]) if is_star else range(1):
                end = step.ends[ray] if is_star else number
                conductance = network.conductances[entry] * (step.shares[ray] if is_star else 1.0)
                if places[end] >= rest.starts[row]:
                    rest.conductances[places[end]] += conductance
                elif end != row:
                    rest.others[count], rest.conductances[count], places[end] = end, conductance, count
                    count += 1
        rest.starts[row + 1] = count
