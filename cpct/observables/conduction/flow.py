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
from cpct.errors import NoSolutionError
from cpct.numerics import Array
from cpct.numerics.compiled import kernel
from cpct.numerics.kirchhoff import Kirchhoff
from cpct.numerics.star_mesh import Neighbors
from cpct.observables.conduction.tree import (
    Circuit,
    Tree,
    join_along,
    on_wrapping_loops,
    strongest_tree,
    windings,
)

_TOLERANCE = 9e-7  # between the two bounds, relative
# The conductances that are solved for, over the critical one. A wider window is tried if the bounds stay apart.
_WINDOWS = ((1e-12, 1e9), (1e-15, 1e11), (1e-18, 1e13))
_FIRST_SHARE = 5e-4  # of the tolerance: the lower bound closes in later than the upper, by about this factor
_MOST_REFINEMENTS, _SAFETY = 5, 0.1  # each aims at this share of the tolerance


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
        """With `only_axis`, a loop that wraps around the other axes alone does not count."""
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
        circuit, self.tree, self.unit, self.low = backbone.circuit, backbone.tree, unit, low
        self.given = circuit.conductance
        self.is_weak, self.is_shorted = self.given < low * unit, self.given > high * unit
        with np.errstate(over="ignore"):
            self.circuit = circuit._replace(conductance=np.minimum(self.given / unit, np.finfo(float).max))
        self.groups = _groups(circuit, self.tree, self.is_shorted)
        solved = self.circuit.only(~self.is_weak) if self.is_weak.any() else self.circuit
        first, second = self.groups[solved.first], self.groups[solved.second]
        self.network = Kirchhoff(Neighbors.of(self.groups.max() + 1, first, second, solved.conductance))

    def suits(self, low: float, high: float) -> bool:
        is_weak, is_shorted = self.given < low, self.given > high
        return np.array_equal(is_weak, self.is_weak) and np.array_equal(is_shorted, self.is_shorted)

    def flow(self, shifts: Array) -> Flow | None:
        """None if the bounds do not meet."""
        potentials, inflow = np.zeros((2, self.circuit.nodes))
        currents, share = np.empty(len(shifts)), _FIRST_SHARE * _TOLERANCE
        upper, _ = _dissipate(self.circuit, self.low, shifts, potentials, currents, inflow)
        for _ in range(_MOST_REFINEMENTS):
            of_groups = self.network.potentials(np.bincount(self.groups, -inflow), upper, share)
            potentials += of_groups[self.groups]
            upper, in_weak_links = _dissipate(self.circuit, self.low, shifts, potentials, currents, inflow)
            gap = in_weak_links + _conserve(self.circuit, self.tree, self.low, currents, inflow.copy())
            if gap <= _TOLERANCE * upper:
                currents /= upper
                return Flow(upper * self.unit, gap * self.unit, currents)
            share *= max(_SAFETY * _TOLERANCE * upper / gap, _FIRST_SHARE)
        return None


def _groups(circuit: Circuit, tree: Tree, is_shorted: Array) -> Array:
    """A number for each node, which those share that are shorted together. Those without links share the 0."""
    labels, is_used = np.arange(circuit.nodes, dtype=np.int32), np.zeros(circuit.nodes, bool)
    join_along(tree, is_shorted[tree.link], labels)
    is_used[labels[tree.node]] = is_used[labels[tree.parent]] = True
    return (np.cumsum(is_used, dtype=np.int32) * is_used)[labels]


@kernel
def _along(images: Array, period: Array, shifts: Array) -> None:
    """The boxes of each image along the three axes, times these numbers."""
    for link in range(len(images)):
        x, y, z = along_axes(images[link], IMAGE_BITS)
        shifts[link] = x * period[0] + y * period[1] + z * period[2]


@kernel
def _dissipate(
    circuit: Circuit, weak: float, shifts: Array, potentials: Array, currents: Array, inflow: Array
) -> tuple[float, float]:
    """Returns Σ G·v², and the part of the weak links. The others get the current G·v, summed up in `inflow`."""
    total, in_weak_links = 0.0, 0.0
    inflow[:] = 0.0
    for link in range(len(shifts)):
        first, second, conductance = circuit.first[link], circuit.second[link], circuit.conductance[link]
        voltage = potentials[second] - potentials[first] + shifts[link]
        total += conductance * voltage * voltage
        in_weak_links += conductance * voltage * voltage if conductance < weak else 0.0
        currents[link] = 0.0 if conductance < weak else conductance * voltage
        inflow[second] += currents[link]
        inflow[first] -= currents[link]
    return total, in_weak_links


@kernel
def _conserve(circuit: Circuit, tree: Tree, weak: float, currents: Array, inflow: Array) -> float:
    """Pass what is left at each node on along the tree. Returns the gap that this opens, Σ (I − G·v)²/G.

    A weak link of the tree parts the circuit, so that nothing but rounding is left before it.
    """
    gap = 0.0
    for row in range(len(tree.node)):
        link, left = tree.link[row], inflow[tree.node[row]]
        if circuit.conductance[link] >= weak:
            inflow[tree.parent[row]] += left
            currents[link] += left if circuit.second[link] == tree.parent[row] else -left
            gap += left * left / circuit.conductance[link]
    return gap
