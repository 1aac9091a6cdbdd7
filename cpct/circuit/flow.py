"""The currents in a circuit under given voltages across its cuts, and two bounds on their dissipation W.

    Σ G·v²  ≥  W  ≥  Σ (2·I·s − I²/G)

The sums run over the links. G is the conductance of a link from the node i to the node j, and s its electromotive
force (emf): its winding times the voltages across the cuts. The first bound holds for the voltages v = u_j − u_i + s
of any potentials u, whose sign is such that a current flows towards the higher one. The second holds for any
currents I that are conserved at each node. A solve ends when the two meet.

The windings are moved off the strongest spanning tree, so that a link has an emf only if it closes a loop that wraps.
The best such link is the critical one. Links far above it are shorted and those far below left out, which keeps
the algebra well scaled. The bounds are those of the whole circuit, so they include what that changes.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cpct.circuit.kirchhoff import Kirchhoff
from cpct.circuit.links import MOST_CUTS, Circuit
from cpct.circuit.star_mesh import Neighbors
from cpct.circuit.tree import Backbone, Tree, join_along
from cpct.errors import NoSolutionError
from cpct.numerics import Array
from cpct.numerics.compiled import kernel
from cpct.numerics.packing import PACKED_BITS, unpack

_TOLERANCE = 9e-7  # the relative gap between the two bounds at which a solve ends: just within 1e-6
# The range of the conductances that are solved for, over the critical one. A wider window is tried if the bounds
# stay apart.
_WINDOWS = ((1e-12, 1e9), (1e-15, 1e11), (1e-18, 1e13))
# The first pass aims at this share of the tolerance: the lower bound closes in later than the upper, by about so much.
_FIRST_SHARE = 5e-4
_MOST_REFINEMENTS = 5  # passes in one window, before a wider one is tried
_SAFETY = 0.1  # each later pass aims at this share of the tolerance, so that it seldom falls just short


class Flow(NamedTuple):
    """The currents in a circuit under one set of voltages across its cuts, and the power that they dissipate."""

    voltage: float  # the largest in magnitude across any cut
    dissipation: float  # the upper bound on W; infinite in a short circuit
    uncertainty: float  # by how much the lower bound is less
    # For each link, I/W, which cannot underflow as a tiny I would. All are 0 where W is 0 or infinite.
    currents_per_dissipation: Array
    on_backbone: Array  # for each link, whether it can carry a current under any voltages

    @property
    def conductance(self) -> float:
        """The conductance W/V² of the circuit: 0 if no loop wraps, infinite in a short, and nan without a voltage."""
        return self.conductance_bounds[1]

    @property
    def conductance_bounds(self) -> tuple[float, float]:
        """A lower and an upper bound on the circuit's exact conductance, which agree to 1e-6, relative."""
        square = self.voltage**2 or math.nan
        return (self.dissipation - self.uncertainty) / square, self.dissipation / square

    @property
    def currents(self) -> Array:
        """The current in each link, from its first node to its second. All are nan in a short circuit."""
        return self.currents_per_dissipation * (
            math.nan if math.isinf(self.dissipation) else self.dissipation
        )


def solve(circuit: Circuit, voltages: ArrayLike = ((1.0,),)) -> list[Flow]:
    """Find the conductance of a circuit and its currents, once for each row of voltages.

    A row holds the voltages across the first cuts; the others have none. By default there is one row, with a unit
    voltage across the first cut. The rows share the work of setting up the solver wherever they can.

    Raises NoSolutionError if the two bounds on a conductance do not meet, and ValueError for unusable voltages.
    """
    rows = _for_all_cuts(voltages)
    backbone = Backbone.of(circuit)
    solver: _Solver | None = None
    flows = []
    for row in rows:
        emfs = np.empty(len(backbone.circuit.winding))
        _find_emfs(backbone.circuit.winding, row, emfs)
        critical = backbone.circuit.conductance[emfs != 0].max(initial=0.0)
        if critical in (0, math.inf):
            solution = _Solution(critical, 0.0, np.zeros(len(emfs)))
        else:
            solver, solution = _in_widening_windows(backbone, emfs, critical, solver)
        currents = np.zeros(len(circuit.first))
        currents[backbone.carries] = solution.currents_per_dissipation
        voltage = float(np.abs(row).max())
        flows.append(
            Flow(
                voltage, float(solution.dissipation), float(solution.uncertainty), currents, backbone.carries
            )
        )
    return flows


def _for_all_cuts(voltages: ArrayLike) -> Array:
    """Check the rows of voltages, and fill them up with zeros to one for each cut."""
    given = np.asarray(voltages, float)
    if given.ndim != 2 or given.shape[1] > MOST_CUTS:
        raise ValueError(f"The voltages must be rows of at most {MOST_CUTS} numbers, one for each cut.")
    if not np.isfinite(given).all():
        raise ValueError("The voltages must be finite.")
    rows = np.zeros((len(given), MOST_CUTS))
    rows[:, : given.shape[1]] = given
    return rows


class _Solution(NamedTuple):
    """The result of one solve, as in `Flow`, but with currents for the links of the backbone alone."""

    dissipation: float
    uncertainty: float
    currents_per_dissipation: Array


def _in_widening_windows(
    backbone: Backbone, emfs: Array, critical: float, solver: "_Solver | None"
) -> tuple["_Solver", _Solution]:
    """Solve for the currents in ever wider windows around the critical conductance, until the two bounds meet.

    `solver` is that of the previous voltages, which is used again if it suits. Returns the last solver with the result.
    """
    for low, high in _WINDOWS:
        if solver is None or not solver.suits(low * critical, high * critical):
            solver = _Solver(backbone, critical, low, high)
        if solution := solver.solve(emfs):
            return solver, solution
    raise NoSolutionError("The two bounds on the conductance of a circuit have not converged.")


class _Solver:
    """Solves a backbone in which the links above one window of conductances are shorted, and those below left out.

    The window runs from `low` to `high` times `unit`, the critical conductance. The algebra is done in that unit.
    """

    def __init__(self, backbone: Backbone, unit: float, low: float, high: float) -> None:
        circuit = backbone.circuit
        self.tree = backbone.tree
        self.unit = unit
        self.low = low
        self.unscaled = circuit.conductance
        self.is_weak = self.unscaled < low * unit
        self.is_shorted = self.unscaled > high * unit
        with np.errstate(over="ignore"):
            self.circuit = circuit._replace(conductance=np.minimum(self.unscaled / unit, np.finfo(float).max))
        self.groups = _shorted_groups(circuit, self.tree, self.is_shorted)
        solved = self.circuit.only(~self.is_weak) if self.is_weak.any() else self.circuit
        first, second = self.groups[solved.first], self.groups[solved.second]
        self.network = Kirchhoff(Neighbors.of(self.groups.max() + 1, first, second, solved.conductance))

    def suits(self, low: float, high: float) -> bool:
        """Whether the window of conductances from `low` to `high` shorts and leaves out the same links as this one."""
        is_weak = self.unscaled < low
        is_shorted = self.unscaled > high
        return np.array_equal(is_weak, self.is_weak) and np.array_equal(is_shorted, self.is_shorted)

    def solve(self, emfs: Array) -> _Solution | None:
        """Refine the potentials under these emfs until the bounds on the dissipation meet; None if they do not."""
        potentials, inflow = np.zeros((2, self.circuit.nodes))
        currents = np.empty(len(emfs))
        share = _FIRST_SHARE * _TOLERANCE
        upper, _ = _dissipate(self.circuit, self.low, emfs, potentials, currents, inflow)
        for _ in range(_MOST_REFINEMENTS):
            of_groups = self.network.potentials(np.bincount(self.groups, -inflow), upper, share)
            potentials += of_groups[self.groups]
            upper, in_weak_links = _dissipate(self.circuit, self.low, emfs, potentials, currents, inflow)
            gap = in_weak_links + _conserve(self.circuit, self.tree, self.low, currents, inflow.copy())
            if gap <= _TOLERANCE * upper:
                currents /= upper
                return _Solution(upper * self.unit, gap * self.unit, currents)
            share *= max(_SAFETY * _TOLERANCE * upper / gap, _FIRST_SHARE)
        return None


def _shorted_groups(circuit: Circuit, tree: Tree, is_shorted: Array) -> Array:
    """Number the nodes anew, so that nodes that are shorted together share a number. Nodes without links get 0."""
    labels = np.arange(circuit.nodes, dtype=np.int32)
    is_used = np.zeros(circuit.nodes, bool)
    join_along(tree, is_shorted[tree.link], labels)
    is_used[labels[tree.node]] = is_used[labels[tree.parent]] = True
    return (np.cumsum(is_used, dtype=np.int32) * is_used)[labels]


@kernel
def _find_emfs(windings: Array, voltages: Array, emfs: Array) -> None:
    """Write the emf of each link: its crossings of the three cuts, times the voltages across those."""
    for link in range(len(windings)):
        a, b, c = unpack(windings[link], PACKED_BITS)
        emfs[link] = a * voltages[0] + b * voltages[1] + c * voltages[2]


@kernel
def _dissipate(
    circuit: Circuit, weak: float, emfs: Array, potentials: Array, currents: Array, inflow: Array
) -> tuple[float, float]:
    """Return the dissipation Σ G·v² under these potentials, and the part of it in links with G below `weak`.

    Writes the current G·v of each other link into `currents`, and the net current into each node into `inflow`.
    """
    total = 0.0
    in_weak_links = 0.0
    inflow[:] = 0.0
    for link in range(len(emfs)):
        first, second = circuit.first[link], circuit.second[link]
        conductance = circuit.conductance[link]
        voltage = potentials[second] - potentials[first] + emfs[link]
        total += conductance * voltage * voltage
        in_weak_links += conductance * voltage * voltage if conductance < weak else 0.0
        currents[link] = 0.0 if conductance < weak else conductance * voltage
        inflow[second] += currents[link]
        inflow[first] -= currents[link]
    return total, in_weak_links


@kernel
def _conserve(circuit: Circuit, tree: Tree, weak: float, currents: Array, inflow: Array) -> float:
    """Make the currents conserved at each node, by passing its net inflow on along the tree towards the root.

    Returns the gap that this opens between the two bounds, Σ (I − G·v)²/G. A link of the tree with G below `weak`
    passes nothing on: it parts the circuit, so that nothing but rounding is left before it.
    """
    gap = 0.0
    for row in range(len(tree.node)):
        link = tree.link[row]
        excess = inflow[tree.node[row]]
        if circuit.conductance[link] >= weak:
            inflow[tree.parent[row]] += excess
            currents[link] += excess if circuit.second[link] == tree.parent[row] else -excess
            gap += excess * excess / circuit.conductance[link]
    return gap
