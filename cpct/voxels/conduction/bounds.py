"""Two bounds on the power W that an image dissipates under a unit voltage, from any potentials.

    Σ g·v²  ≥  W  ≥  Σ g·v² − Σ J²/g

The first is Dirichlet's principle. The second is Thomson's, and holds for any currents J that carry away each node's
imbalance, so that g·v + J obeys Kirchhoff's law.

Such currents are built down the multigrid. Those of the coarsest network are exact. The current of a coarse link is
shared among the finer links that make it up, in proportion to their conductances. What that leaves at the members of
an aggregate is then passed among them, and to the ground, by solving the aggregate's own small network exactly.
"""

from typing import NamedTuple

import numpy as np

from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel, signed, unsigned
from cpct.voxels.conduction.aggregation import MOST_MEMBERS, Aggregates
from cpct.voxels.conduction.elimination import eliminate, substitute
from cpct.voxels.conduction.multigrid import Multigrid
from cpct.voxels.conduction.networks import (
    FACES,
    Network,
    Stencil,
    follow,
    is_node,
    links_of,
    source_at,
    voltage,
)
from cpct.voxels.conduction.slabs import Team, slabs_of


class _Pedigree(NamedTuple):
    """The nodes of all coarse networks in one list, from the finest on. It stands in for a table of their currents."""

    parents: Array  # the place in this list of each node's aggregate; −1 in the coarsest network
    potentials: Array  # that drive the currents J between the members of one aggregate


def power_at(stencil: Stencil, potentials: Array, team: Team) -> float:
    """The upper bound Σ g·v², over the links of the stencil's nodes."""
    return sum(team.run(_sum_power, slabs_of(stencil.ground), stencil, potentials))


def gap_of(multigrid: Multigrid) -> float:
    """The difference Σ J²/g between the bounds, at the potentials of the multigrid's finest level."""
    levels = multigrid.levels
    # A coarse level passes its sources on unchanged, which are its imbalances at the potentials 0.
    for depth, level in enumerate(levels):
        if depth:
            level.potentials.fill(0.0)
        multigrid.restrict(depth, level.potentials)
    starts = np.cumsum([0] + [level.aggregates.total for level in levels])
    pedigree = _Pedigree(np.full(starts[-1], -1, np.int32), np.empty(starts[-1]))
    pedigree.potentials[starts[-2] :] = multigrid.solve_coarsest()

    def carry(start: int, stop: int, depth: int, solved: Array) -> float:
        level = levels[depth]
        matrix = np.empty((MOST_MEMBERS, MOST_MEMBERS + 1))
        values = np.empty(MOST_MEMBERS)
        return _carry(
            start,
            stop,
            level.network,
            level.aggregates,
            level.potentials,
            pedigree,
            starts[depth],
            solved,
            matrix,
            values,
        )

    for depth in range(len(levels) - 1, 0, -1):
        own = slice(starts[depth - 1], starts[depth])
        pedigree.parents[own] = levels[depth].aggregates.of_node[:-1] + starts[depth]
        multigrid.team.run(carry, slabs_of(levels[depth].aggregates.total), depth, pedigree.potentials[own])
    return sum(multigrid.team.run(carry, slabs_of(levels[0].aggregates.total), 0, np.empty(0)))


@kernel
def _sum_power(start: int, stop: int, stencil: Stencil, potentials: Array) -> float:
    """A slab's share of Σ g·v²."""
    power = 0.0
    for node in range(start, stop):
        if is_node(stencil, node):
            for face in range(FACES):
                other, conductance, emf = follow(stencil, node, face)
                if other > node:
                    power += conductance * voltage(potentials, node, other, emf) ** 2
    return power


@inlined
def _coarse_voltage(pedigree: _Pedigree, node: int, other: int) -> float:
    """J/g of the link between two coarse nodes. It was settled in the first aggregate that holds them both."""
    while pedigree.parents[unsigned(node)] != pedigree.parents[unsigned(other)]:
        node = signed(pedigree.parents[unsigned(node)])
        other = signed(pedigree.parents[unsigned(other)])
    return voltage(pedigree.potentials, node, other, -0.0)


@kernel
def _carry(
    start: int,
    stop: int,
    network: Network,
    aggregates: Aggregates,
    potentials: Array,
    pedigree: _Pedigree,
    offset: int,
    solved: Array,
    matrix: Array,
    values: Array,
) -> float:
    """Find the currents J within a slab of aggregates, and return its share of Σ J²/g.

    The aggregates stand in the pedigree from `offset` on. The potentials that drive J are written into `solved`, unless
    that is empty. `matrix` and `values` are room for the network of one aggregate.
    """
    gap = 0.0
    for coarse in range(start, stop):
        head = aggregates.first_member[coarse]
        size = signed(aggregates.first_member[coarse + 1] - head)
        for row in range(size):
            for column in range(row, size + 1):
                matrix[row, unsigned(column)] = 0.0
            node = signed(aggregates.members[unsigned(head + row)])
            imbalance = source_at(network, node)
            first, last = links_of(network, node)
            for link in range(first, last):
                other, conductance, emf = follow(network, node, link)
                if conductance == 0:
                    continue
                imbalance += conductance * voltage(potentials, node, other, emf)
                neighbor = aggregates.of_node[unsigned(other)]
                if other == network.ground:
                    matrix[row, unsigned(size)] += conductance
                elif neighbor != coarse:
                    drop = _coarse_voltage(pedigree, offset + coarse, offset + neighbor)
                    imbalance += conductance * drop
                    gap += conductance * drop * drop / 2  # the other end counts the other half
                elif other > node:  # the members are in ascending order
                    column = row + 1
                    while aggregates.members[unsigned(head + column)] != other:
                        column += 1
                    matrix[row, unsigned(column)] += conductance
            values[row] = imbalance
        eliminate(matrix, size)
        gap += substitute(matrix, size, values)
        if len(solved):
            for row in range(size):
                solved[unsigned(aggregates.members[unsigned(head + row)])] = values[row]
    return gap
