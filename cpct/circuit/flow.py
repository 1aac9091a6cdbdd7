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
from cpct.circuit.tree import Backbone, Tree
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
    """The currents in a resistor network under one set of applied voltages, and the power that they dissipate.

    Each voltage is applied across a cut, such as a periodic boundary: every link that crosses it holds a battery.
    """

    voltage: float  # the largest in magnitude across any cut
    dissipation: float  # the upper bound on W; infinite in a short circuit
    uncertainty: float  # by how much the lower bound is less
    # For each link, I/W, which cannot underflow as a tiny I would. All are 0 where W is 0 or infinite.
    currents_per_dissipation: Array
    on_backbone: Array  # for each link, whether it can carry a current under any voltages
    # The u of the upper bound. They hold on the backbone, and only roughly behind very poor links.
    potentials: Array

    @property
    def conductance(self) -> float:
        """The circuit's conductance W/V², from the dissipated power W and the largest applied voltage V.

        It is nan if no voltage is applied. Otherwise it is 0 if no closed path is driven by the voltages, and infinite
        in a short circuit.
        """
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
    """Find the conductance of a resistor network and its currents, once for each row of applied voltages.

    A voltage is applied across a cut, such as a periodic boundary: every link that crosses it holds a battery. A row
    holds the voltages across the cuts 0, 1, … in order; cuts past its end have none. By default there is one row, with
    a unit voltage across the first cut. The rows share the work of setting up the solver wherever they can.

    Raises NoSolutionError if the lower and the upper bound on a conductance do not meet, and ValueError for unusable
    voltages.
    """
    rows = for_all_cuts(voltages)
    backbone = Backbone.of(circuit)
    carrying = np.flatnonzero(backbone.carries)
    solver: _Solver | None = None
    flows = []
    for row in rows:
        emfs = emfs_of(backbone.circuit, row)
        critical = backbone.circuit.conductance[emfs != 0].max(initial=0.0)
        if critical in (0, math.inf):
            solution = _Solution(critical, 0.0, np.zeros(len(emfs)), np.zeros(circuit.nodes))
        else:
            solver, solution = _in_widening_windows(backbone, emfs, critical, solver)
        currents = np.zeros(len(circuit.first))
        currents[carrying] = solution.currents_per_dissipation
        voltage = float(np.abs(row).max())
        dissipation, uncertainty = float(solution.dissipation), float(solution.uncertainty)
        potentials = solution.potentials - emfs_of(circuit._replace(winding=backbone.from_root), row)
        flows.append(Flow(voltage, dissipation, uncertainty, currents, backbone.carries, potentials))
    return flows


def for_all_cuts(voltages: ArrayLike) -> Array:
    """Return the rows of applied voltages as an array, padded with zeros to `MOST_CUTS` columns.

    A column stands for one cut, a surface across which a voltage is applied. Raises ValueError unless the voltages are
    rows of at most that many finite numbers.
    """
    given = np.asarray(voltages, float)
    if given.ndim != 2 or given.shape[1] > MOST_CUTS:
        raise ValueError(f"The voltages must be rows of at most {MOST_CUTS} numbers, one for each cut.")
    if not np.isfinite(given).all():
        raise ValueError("The voltages must be finite.")
    rows = np.zeros((len(given), MOST_CUTS))
    rows[:, : given.shape[1]] = given
    return rows


def emfs_of(circuit: Circuit, voltages: Array) -> Array:
    """The electromotive force of each link, under one of the rows of voltages that `for_all_cuts` returns."""
    emfs = np.empty(len(circuit.winding))
    _find_emfs(circuit.winding, voltages, emfs)
    return emfs


class _Solution(NamedTuple):
    """The dissipated power, its uncertainty and the currents of a circuit, for one set of applied voltages.

    The fields are as in `Flow`, but the currents are only those of the backbone, the links that can carry one.
    """

    dissipation: float
    uncertainty: float
    currents_per_dissipation: Array
    potentials: Array


def _in_widening_windows(
    backbone: Backbone, emfs: Array, critical: float, solver: "_Solver | None"
) -> tuple["_Solver", _Solution]:
    """Solve for a circuit's currents, treating ever fewer links as shorted or absent until the result is accurate.

    Only links whose conductance lies in a window around `critical` are solved for; stronger ones are shorted and weaker
    ones left out. `critical` is the conductance of the bottleneck of the best path that the voltages drive. The window
    widens until the lower and the upper bound on the dissipated power meet; `NoSolutionError` is raised if they never
    do.

    `solver` is the one used for the previous voltages, and is used again if it treats the same links in the same way.
    Returns the last solver with the result.
    """
    for low, high in _WINDOWS:
        if solver is None or not solver.suits(low * critical, high * critical):
            solver = _Solver(backbone, critical, low, high)
        if solution := solver.solve(emfs):
            return solver, solution
    raise NoSolutionError("The two bounds on the conductance of a circuit have not converged.")


class _Solver:
    """Solves for the currents in a circuit's backbone, with very strong links shorted and very weak ones left out.

    The backbone is the links that can carry a current. Those with conductances from `low` to `high` times `unit` are
    solved for. `unit` is the conductance of the bottleneck of the best path, and the algebra is done in that unit.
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
        self.groups = shorted_groups(circuit, self.tree, self.is_shorted)
        solved = self.circuit.only(~self.is_weak) if self.is_weak.any() else self.circuit
        first, second = self.groups[solved.first], self.groups[solved.second]
        self.network = Kirchhoff(Neighbors.of(self.groups.max() + 1, first, second, solved.conductance))

    def suits(self, low: float, high: float) -> bool:
        """Tell whether this solver can be reused for the range of conductances from `low` to `high`.

        It can if the links that it shorts are just those above `high`, and the links that it leaves out just those
        below `low`.
        """
        is_weak = self.unscaled < low
        is_shorted = self.unscaled > high
        return np.array_equal(is_weak, self.is_weak) and np.array_equal(is_shorted, self.is_shorted)

    def solve(self, emfs: Array) -> _Solution | None:
        """Solve for the currents and the dissipated power, given the electromotive force in each link.

        The nodes' potentials are refined until the lower and the upper bound on the power meet. Returns None if they
        have not met after `_MOST_REFINEMENTS` passes.
        """
        potentials = np.zeros(self.circuit.nodes)
        inflow = np.zeros(self.circuit.nodes)
        currents = np.empty(len(emfs))
        share = _FIRST_SHARE * _TOLERANCE
        upper, _ = _dissipate(self.circuit, self.low, emfs, potentials, currents, inflow)
        for _ in range(_MOST_REFINEMENTS):
            of_groups = self.network.potentials(np.bincount(self.groups, -inflow), upper, share)
            potentials += of_groups.take(self.groups)
            upper, in_weak_links = _dissipate(self.circuit, self.low, emfs, potentials, currents, inflow)
            gap = in_weak_links + conserve(self.circuit, self.tree, self.low, currents, inflow.copy())
            if gap <= _TOLERANCE * upper:
                currents /= upper
                return _Solution(upper * self.unit, gap * self.unit, currents, potentials)
            share *= max(_SAFETY * _TOLERANCE * upper / gap, _FIRST_SHARE)
        return None


def shorted_groups(circuit: Circuit, tree: Tree, is_shorted: Array) -> Array:
    """Number the nodes anew, so that nodes that are shorted together share a number. Nodes without links get 0."""
    labels = tree.labels(is_shorted[tree.link], circuit.nodes)
    is_used = np.zeros(circuit.nodes, bool)
    is_used[labels[tree.node]] = is_used[labels[tree.parent]] = True
    return (np.cumsum(is_used, dtype=np.int32) * is_used)[labels]


@kernel
def _find_emfs(windings: Array, voltages: Array, emfs: Array) -> None:
    """Write the electromotive force of each link into `emfs`: the sum of the applied voltages that it crosses.

    `windings` holds, packed into one integer, each link's signed number of crossings of the three cuts across which the
    `voltages` are applied.
    """
    for link in range(len(windings)):
        a, b, c = unpack(windings[link], PACKED_BITS)
        emfs[link] = a * voltages[0] + b * voltages[1] + c * voltages[2]


@kernel
def _dissipate(
    circuit: Circuit, weak: float, emfs: Array, potentials: Array, currents: Array, inflow: Array
) -> tuple[float, float]:
    """Return the power Σ G·v² that a circuit dissipates at these potentials, and its part in links with G below `weak`.

    G is a link's conductance, and v the voltage across it, including its electromotive force. Writes each link's
    current G·v into `currents` (0 if G is below `weak`), and the net current into each node into `inflow`.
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
def conserve(circuit: Circuit, tree: Tree, weak: float, currents: Array, inflow: Array) -> float:
    """Correct the currents in place to obey Kirchhoff's current law, by passing each node's net inflow up a tree.

    The tree spans the circuit. Returns Σ (I − G·v)²/G, with I the corrected current of a link and G·v the one before:
    the gap that the correction opens between the upper and the lower bound on the dissipated power. A link of the tree
    with a conductance G below `weak` passes nothing on: it counts as absent and so splits the circuit, and the net
    inflow that reaches it is only rounding.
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
