"""Lower the power that a network dissipates, by conjugate gradients with an aggregation multigrid.

    E(u) = Σ g·v² − 2·Σ b·u

is least at the potentials u that obey Kirchhoff's law; the symbols are those of `networks`. One step makes a trial from
the potentials: a Gauss-Seidel sweep, a correction from the next coarser network, and a sweep back. It then goes to the
least E in the plane of that change and the previous step. The coarser network is itself solved by two such steps (the
K-cycle of Notay and Vassilevski, Numer. Linear Algebra Appl. 15, 473, 2008).

Every sum is over the voltages of links, never over a matrix's diagonal, so no digits cancel at a high contrast.
"""

import numpy as np

from cpct.numerics import Array
from cpct.numerics.compiled import kernel, unsigned
from cpct.voxels.conduction.aggregation import Aggregates, aggregate, coarsened
from cpct.voxels.conduction.elimination import eliminate, substitute
from cpct.voxels.conduction.networks import (
    Graph,
    Network,
    Stencil,
    follow,
    imbalance_at,
    inlined_in_order,
    is_node,
    links_of,
    source_at,
    voltage,
)
from cpct.voxels.conduction.slabs import Slab, Team, in_turns, slabs_of

# Up to so many nodes, elimination takes less time than calling the kernels of one more level.
_SOLVED_EXACTLY = 300
# A level gets two steps only if it has so many times fewer nodes than the last one that did. Then the work on all
# levels is a convergent series, however slowly they shrink.
_SHRINKAGE = 2.5
# The sin² of the angle between two directions below which rounding hides the plane that they span.
_PARALLEL = 1e-10
# A slab's length is a multiple of so many times the reach of the links. So links join only adjacent slabs, which never
# have the same turn, and a slab's ends cut no regular aggregate of voxels.
_SLAB_REACHES = 4
_IN_CUBE = 8  # the nodes to which an aggregate grows in a 3D image
_IN_SQUARE = 4  # and in a flat one

_Products = tuple[float, float, float, float, float, float]


class Level:
    """One network of the multigrid, with its aggregates and its potentials."""

    def __init__(self, network: Network, slabs: list[Slab], aggregates: Aggregates, steps: int) -> None:
        self.network = network
        self.slabs = slabs
        self.turns = in_turns(slabs)
        self.aggregates = aggregates
        self.steps = steps  # that it gets each time the next finer level asks for a correction
        self.potentials = np.zeros(network.ground + 1)
        self.trial = np.zeros(network.ground + 1)  # equal to the potentials between steps
        # Two steps from 0 need no array for the previous one: it is the potentials.
        self.previous = np.zeros(network.ground + 1) if isinstance(network, Stencil) else self.potentials


class Multigrid:
    """The levels from an image's voxels down to a network that is small enough to be solved exactly.

    Each `step` improves the given potentials of the voxels, in place.
    """

    def __init__(self, stencil: Stencil, potentials: Array, team: Team) -> None:
        self.team = team
        self.stencil = stencil
        self.levels: list[Level] = []
        size = _IN_CUBE if all(stencil.strides) else _IN_SQUARE
        network: Network = stencil
        reach = max(stencil.strides)
        last_doubled = 0
        while not self.levels or network.ground > _SOLVED_EXACTLY:
            slabs = slabs_of(network.ground, _SLAB_REACHES * reach)
            aggregates = aggregate(network, slabs, size, team)
            nodes = len(aggregates.members)
            is_doubled = not self.levels or nodes * _SHRINKAGE <= last_doubled
            if is_doubled:
                last_doubled = nodes
            self.levels.append(Level(network, slabs, aggregates, 2 if is_doubled else 1))
            network, reach = coarsened(network, aggregates, team)
        self.levels[0].potentials = potentials
        self.levels[0].trial[:] = potentials
        assert isinstance(network, Graph)
        self.coarsest = network
        self.eliminated = np.zeros((network.ground, network.ground + 1))
        rows = np.repeat(np.arange(network.ground), np.diff(network.first_link))
        self.eliminated[rows, network.neighbors] = network.conductances
        eliminate(self.eliminated, network.ground)

    def network_below(self, depth: int) -> Graph:
        """The network of the aggregates of the level at this depth."""
        network = self.levels[depth + 1].network if depth + 1 < len(self.levels) else self.coarsest
        assert isinstance(network, Graph)
        return network

    def restrict(self, depth: int, potentials: Array) -> None:
        """Make the imbalances of a level at these potentials the sources of the network below it."""
        level = self.levels[depth]
        sources = self.network_below(depth).sources
        sources.fill(0.0)
        self.team.run(_restrict, level.slabs, level.network, level.aggregates.of_node, potentials, sources)

    def solve_coarsest(self) -> Array:
        """The exact potentials of the coarsest network under its sources."""
        potentials = self.coarsest.sources.copy()
        substitute(self.eliminated, self.coarsest.ground, potentials)
        return potentials

    def step(self, depth: int = 0) -> tuple[float, float]:
        """Improve the potentials of a level. Return Σ g·v² before the step, and by how much the step lowered E."""
        level = self.levels[depth]
        run = self.team.run
        for turn in level.turns:
            run(_sweep, turn, level.network, level.trial, False)
        self.restrict(depth, level.trial)
        run(_prolong, level.slabs, level.aggregates.of_node, self._correction(depth + 1), level.trial)
        for turn in reversed(level.turns):
            run(_sweep, turn, level.network, level.trial, True)
        vectors = level.potentials, level.trial, level.previous
        power, *sums = map(sum, zip(*run(_sum_products, level.slabs, level.network, *vectors), strict=True))
        of_change, of_previous, gain = _least_in_plane(*sums)
        run(_advance, level.slabs, *vectors, of_change, of_previous)
        return power, gain

    def _correction(self, depth: int) -> Array:
        """Approximate potentials of the network at this depth under its sources."""
        if depth == len(self.levels):
            return self.solve_coarsest()
        level = self.levels[depth]
        level.potentials.fill(0.0)
        level.trial.fill(0.0)
        for _ in range(level.steps):
            self.step(depth)
        return level.potentials


def _least_in_plane(cc: float, cp: float, pp: float, c: float, p: float) -> tuple[float, float, float]:
    """The α and β that maximise the gain 2·(α·c + β·p) − (α²·cc + 2·α·β·cp + β²·pp), and that gain.

    That is by how much E falls in a step of α times the change to the trial (c) and β times the previous step (p).
    """
    if not cc > 0:
        return 0.0, 0.0, 0.0
    across = pp - cp * (cp / cc)
    beta = (p - c * (cp / cc)) / across if across > _PARALLEL * pp else 0.0
    alpha = (c - beta * cp) / cc
    return alpha, beta, alpha * c + beta * p


@kernel
def _sweep(start: int, stop: int, network: Network, potentials: Array, backwards: bool) -> None:
    """Give each node of a slab in turn the potential at which it obeys Kirchhoff's law (Gauss-Seidel).

    The two halves of the slab alternate, so that the CPU works on one while it waits for a result in the other.
    """
    half = (stop - start + 1) // 2
    for index in range(stop - start):
        place = stop - start - 1 - index if backwards else index
        node = start + (place >> 1) + (place & 1) * half
        if is_node(network, node):
            imbalance, total = imbalance_at(network, potentials, node)
            if total > 0:
                potentials[unsigned(node)] += imbalance * (1 / total)


@kernel
def _restrict(
    start: int, stop: int, network: Network, of_node: Array, potentials: Array, sources: Array
) -> None:
    """Add the imbalance of each node of a slab to the source of its aggregate."""
    for node in range(start, stop):
        if is_node(network, node):
            sources[unsigned(of_node[unsigned(node)])] += imbalance_at(network, potentials, node)[0]


@kernel
def _prolong(start: int, stop: int, of_node: Array, correction: Array, potentials: Array) -> None:
    """Add the correction of its aggregate to the potential of each node of a slab."""
    for node in range(start, stop):
        if of_node[unsigned(node)] >= 0:
            potentials[unsigned(node)] += correction[unsigned(of_node[unsigned(node)])]


@kernel
def _sum_products(
    start: int, stop: int, network: Network, potentials: Array, trial: Array, previous: Array
) -> _Products:
    """A slab's share of Σ g·v², and of the arguments of `_least_in_plane`."""
    sums = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    for node in range(start, stop):
        if is_node(network, node):
            sums = _add_products(sums, network, node, potentials, trial, previous)
    return sums


@inlined_in_order
def _add_products(
    sums: _Products, network: Network, node: int, potentials: Array, trial: Array, previous: Array
) -> _Products:
    """Add the terms of one node, and of its links to later nodes, to the sums of `_sum_products`.

    The change is taken at each node first, as `_advance` does. Once it is as small as the rounding, any other order
    would describe a different change, and the step would be wild.
    """
    power, cc, cp, pp, c, p = sums
    own_change = trial[unsigned(node)] - potentials[unsigned(node)]
    c += source_at(network, node) * own_change
    p += source_at(network, node) * previous[unsigned(node)]
    first, last = links_of(network, node)
    for link in range(first, last):
        other, conductance, emf = follow(network, node, link)
        if other > node:
            present = voltage(potentials, node, other, emf)
            change = (trial[unsigned(other)] - potentials[unsigned(other)]) - own_change
            earlier = previous[unsigned(other)] - previous[unsigned(node)]
            power += conductance * present * present
            cc += conductance * change * change
            cp += conductance * change * earlier
            pp += conductance * earlier * earlier
            c -= conductance * change * present
            p -= conductance * earlier * present
    return power, cc, cp, pp, c, p


@kernel
def _advance(
    start: int,
    stop: int,
    potentials: Array,
    trial: Array,
    previous: Array,
    of_change: float,
    of_previous: float,
) -> None:
    """Take a step in a slab: these multiples of the change to the trial and of the previous step."""
    for index in range(start, stop):
        node = unsigned(index)
        step = of_change * (trial[node] - potentials[node]) + of_previous * previous[node]
        potential = potentials[node] + step
        previous[node] = step
        potentials[node] = potential
        trial[node] = potential
