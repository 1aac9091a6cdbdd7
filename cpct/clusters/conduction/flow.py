"""The currents in a circuit under a unit mean field, and two bounds on their dissipation W.

    Σ G·v²  ≥  W  ≥  Σ (2·I·s − I²/G)

The first holds for the voltages v = u_j − u_i + s of any potentials u, where s is the shift across the box. The
second holds for any currents I that are conserved at each node. A solve ends when the two meet.

The shifts are moved off the strongest spanning tree, so that a link has one only if it closes a loop that wraps.
The best such link is the critical one. Links far above it are shorted and those far below left out, which keeps
the algebra well scaled. The bounds are those of the whole circuit, so they include what that changes.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cpct.clusters.cells import IMAGE_BITS, along_axes
from cpct.clusters.conduction.tree import (
    Circuit,
    Tree,
    join_along,
    on_wrapping_loops,
    strongest_tree,
    windings,
)
from cpct.errors import NoSolutionError
from cpct.numerics import Array
from cpct.numerics.compiled import kernel
from cpct.numerics.kirchhoff import Kirchhoff

TOLERANCE = 3e-7  # between the two bounds, relative
# The conductances that are solved for, over the critical one. A wider window is tried if the bounds stay apart.
_WINDOWS = ((1e-12, 1e9), (1e-15, 1e11), (1e-18, 1e13))
_FIRST_SHARE = 1e-3  # of the tolerance: the lower bound closes in later than the upper, by about this factor
_MOST_REFINEMENTS = 5


class Flow(NamedTuple):
    dissipation: float  # the upper bound; infinite in a short circuit
    uncertainty: float  # by how much the lower bound is less
    currents: Array  # in each link that carries any, over the dissipation


@dataclass(frozen=True)
class Backbone:
    """The links of a circuit that can carry a current."""

    carries: Array  # for each link of the whole circuit
    circuit: Circuit  # of those alone, with their windings for images
    tree: Tree

    @classmethod
    def of(cls, whole: Circuit, only_axis: int | None = None) -> "Backbone":
        tree = strongest_tree(whole)
        winding = windings(whole, tree)
        if only_axis is not None:
            _along(winding, np.eye(3, dtype=np.int64)[only_axis] << IMAGE_BITS * only_axis, winding)
        carries = on_wrapping_loops(whole, tree, winding)
        rows = carries[tree.link]
        places = np.cumsum(carries, dtype=np.int32) - 1
        tree = Tree(tree.node[rows], tree.parent[rows], places[tree.link[rows]])
        return cls(carries, whole._replace(image=winding).only(carries), tree)

    def flows(self, periods: Array) -> Iterator[Flow]:
        """For each row of three numbers, which are the shifts that one box along each axis makes."""
        solver: _Solver | None = None
        for period in periods:
            shifts = np.empty(len(self.circuit.image))
            _along(self.circuit.image, period, shifts)
            critical = self.circuit.conductance[shifts != 0].max(initial=0.0)
            if critical in (0, math.inf):
                yield Flow(critical, 0.0, np.zeros(len(shifts)))
                continue
            for low, high in _WINDOWS:
                if solver is None or not solver.suits(low * critical, high * critical):
                    solver = _Solver(self, critical, low, high)
                if flow := solver.flow(shifts):
                    break
            else:
                raise NoSolutionError(
                    "The currents of a frame have not converged, so no conductivity is reported. Please report "
                    "this as a fault, with the config; less extreme values in [conduction] may avoid it."
                )
            yield flow


class _Solver:
    """For one window of conductances, which it holds in units of the critical one."""

    def __init__(self, backbone: Backbone, unit: float, low: float, high: float) -> None:
        circuit, self.tree, self.unit, self.given = (
            backbone.circuit,
            backbone.tree,
            unit,
            backbone.circuit.conductance,
        )
        self.low, self.is_weak, self.is_shorted = low, self.given < low * unit, self.given > high * unit
        with np.errstate(over="ignore"):
            self.circuit = circuit._replace(conductance=np.minimum(self.given / unit, np.finfo(float).max))
        labels, is_used = np.arange(circuit.nodes, dtype=np.int32), np.zeros(circuit.nodes, bool)
        join_along(self.tree, self.is_shorted[self.tree.link], labels)
        is_used[labels[circuit.first]] = is_used[labels[circuit.second]] = True
        self.groups = (np.cumsum(is_used, dtype=np.int32) - 1)[labels]
        self.first, self.second, self.size = (
            self.groups[circuit.first],
            self.groups[circuit.second],
            is_used.sum(),
        )
        solved = (self.first != self.second) & ~self.is_weak
        self.network = Kirchhoff(
            self.size, self.first[solved], self.second[solved], self.circuit.conductance[solved]
        )

    def suits(self, low: float, high: float) -> bool:
        return np.array_equal(self.given < low, self.is_weak) and np.array_equal(
            self.given > high, self.is_shorted
        )

    def flow(self, shifts: Array) -> Flow | None:
        """None if the bounds do not meet."""
        voltages, currents, inflow = shifts.copy(), np.empty(len(shifts)), np.empty(self.circuit.nodes)
        upper, share = (
            _dissipate(self.circuit, self.low, voltages, currents, inflow),
            _FIRST_SHARE * TOLERANCE,
        )
        for _ in range(_MOST_REFINEMENTS):
            into_groups = np.bincount(self.groups + 1, inflow, self.size + 1)[1:]
            potentials = self.network.potentials(-into_groups, upper, share)
            voltages += potentials[self.second] - potentials[self.first]
            upper = _dissipate(self.circuit, self.low, voltages, currents, inflow)
            gap = _conserve(self.circuit, self.tree, self.low, voltages, currents, inflow.copy())
            if gap <= TOLERANCE * upper:
                return Flow(upper * self.unit, gap * self.unit, currents / upper)
            share *= max(0.1 * TOLERANCE * upper / gap, _FIRST_SHARE)
        return None


@kernel
def _along(images: Array, period: Array, shifts: Array) -> None:
    """The boxes of each image along the three axes, times these numbers."""
    for link in range(len(images)):
        x, y, z = along_axes(images[link], IMAGE_BITS)
        shifts[link] = x * period[0] + y * period[1] + z * period[2]


@kernel
def _dissipate(circuit: Circuit, weak: float, voltages: Array, currents: Array, inflow: Array) -> float:
    """Returns Σ G·v². The currents are G·v, but none in weak links, and `inflow` is their sum at each node."""
    total = 0.0
    inflow[:] = 0.0
    for link in range(len(voltages)):
        current = circuit.conductance[link] * voltages[link]
        total += current * voltages[link]
        currents[link] = current if circuit.conductance[link] >= weak else 0.0
        inflow[circuit.second[link]] += currents[link]
        inflow[circuit.first[link]] -= currents[link]
    return total


@kernel
def _conserve(
    circuit: Circuit, tree: Tree, weak: float, voltages: Array, currents: Array, inflow: Array
) -> float:
    """Pass what is left at each node on along the tree. Returns the gap between the bounds, Σ (I − G·v)²/G.

    A weak link of the tree parts the circuit, so that nothing but rounding is left before it.
    """
    gap = 0.0
    for row in range(len(tree.node)):
        link, left = tree.link[row], inflow[tree.node[row]]
        if circuit.conductance[link] >= weak:
            inflow[tree.parent[row]] += left
            currents[link] += left if circuit.second[link] == tree.parent[row] else -left
            gap += left * left / circuit.conductance[link]
    for link in range(len(voltages)):
        if circuit.conductance[link] < weak:
            gap += circuit.conductance[link] * voltages[link] ** 2
    return gap
