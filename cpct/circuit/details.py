"""The potential of every node of a circuit, and the voltage and the current of every link.

`flow.solve` is made for the dissipation of the whole circuit, which hardly depends on the current in a very good link,
or on the potential of a node that hangs on very poor ones. Here those are resolved too, at several times the cost.

Each link keeps its own voltage, since that of a good link would drown in the rounding of two potentials. The voltages
are relaxed scale by scale, from the best links down. At each scale the better links are shorted, so that their nodes
move together, and Kirchhoff's equations are solved for the currents that are not yet conserved. The sweep over the
scales is repeated until nothing changes.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cpct.circuit.flow import conserve, emfs_of, for_all_cuts, shorted_groups
from cpct.circuit.kirchhoff import Kirchhoff
from cpct.circuit.links import Circuit
from cpct.circuit.star_mesh import Neighbors
from cpct.circuit.tree import Backbone
from cpct.errors import NoSolutionError
from cpct.numerics import Array


class _Effort(NamedTuple):
    """How finely a circuit is resolved."""

    tolerance: float  # the last sweep changes no voltage by this share of the applied one
    of_currents: float  # nor any current by this share of the whole
    stride: float  # the least factor between the best links of two scales
    short: float  # links so many times better than the critical one stay shorted
    # Conjugate gradients stop at a step that saves less than this share of the power that they have saved so far.
    share: float


_FINE = _Effort(tolerance=1e-10, of_currents=1e-10, stride=1e4, short=math.inf, share=1e-14)
_ROUGH = _Effort(
    tolerance=1e-3, of_currents=math.inf, stride=1e7, short=1e6, share=1e-7
)  # enough for a picture
# `flow.solve` gives good potentials if no link is poorer than this share of the critical one.
_RESOLVED = 1e-2
_MOST_SWEEPS = 40  # about four are usual
# In the equations of a scale, no link is poorer than this share of the best. It can only slow the relaxation down, and
# only for nodes that a later scale moves as well.
_FLOOR = 1e-10
_ABSENT = (
    1e-16  # links below this share of the best are left out of them, unless they hold the circuit together
)


class Details(NamedTuple):
    """The state of each node and link of a circuit under one set of applied voltages.

    A link from the node i to the node j has the voltage φ_i − φ_j + s, for the potentials φ and its emf s. Its current
    flows from i to j if that is positive.
    """

    potentials: Array  # of the nodes; 0 at one node of each connected part
    parts: Array  # for each node, the number of that one
    voltages: Array
    currents: Array  # in a loop of links without any resistance, one of the many that are possible


def details_of(
    circuit: Circuit, voltages: ArrayLike, is_rough: bool = False, known: Array | None = None
) -> list[Details | None]:
    """Find all potentials and currents of a circuit, once for each row of voltages across its cuts, as in `solve`.

    A short circuit gives None. With `is_rough`, only the potentials and the powers are right, to about 1e-3 of the
    largest. The potentials of this circuit's `Flow` under one row, if `known`, then spare it a second solve, unless
    some links are very poor. Raises NoSolutionError if the potentials do not converge.
    """
    effort = _ROUGH if is_rough else _FINE
    backbone = Backbone.of(circuit)
    tree = backbone.whole_tree
    parts = tree.labels(np.ones(len(tree.link), bool), circuit.nodes)
    on_backbone = np.flatnonzero(backbone.carries)
    scales: dict[float, _Scale] = {}  # by their best conductance; the rows share them
    found: list[Details | None] = []
    for row in for_all_cuts(voltages):
        carrying = emfs_of(backbone.circuit, row)
        critical = backbone.circuit.conductance[carrying != 0].max(initial=0.0)
        if math.isinf(critical):
            found.append(None)
            continue
        emfs = emfs_of(circuit, row)
        across, currents = np.zeros((2, len(circuit.first)))
        if known is not None and critical and backbone.circuit.conductance.min() >= _RESOLVED * critical:
            carrying = (emfs + known.take(circuit.second) - known.take(circuit.first))[on_backbone]
        elif critical:
            bests = list(_bests(backbone.circuit, effort.short * critical, effort.stride))
            scales |= {best: _Scale(backbone, best) for best in bests if best not in scales}
            _relax(backbone.circuit, [scales[best] for best in bests], carrying, np.abs(row).max(), effort)
        across[on_backbone] = carrying
        currents[on_backbone] = _currents(backbone, carrying)
        potentials = tree.summed(circuit, emfs - across)
        found.append(Details(potentials, parts, across, currents))
    return found


def _bests(circuit: Circuit, limit: float, stride: float) -> Iterator[float]:
    """Yield the conductance of the best link of each scale, from the highest below `limit` down."""
    while best := float(circuit.conductance[circuit.conductance < limit].max(initial=0.0)):
        yield best
        limit = best / stride


class _Scale:
    """Kirchhoff's equations of a backbone in which all links above the conductance `best` are shorted."""

    def __init__(self, backbone: Backbone, best: float) -> None:
        circuit = backbone.circuit
        tree = backbone.tree
        self._circuit = circuit
        self._best = best
        self._groups = shorted_groups(circuit, tree, circuit.conductance > best)
        count = int(self._groups.max()) + 1
        self._parts = np.zeros(count, np.int32)  # of each group, the connected part of the backbone
        self._parts[self._groups] = tree.labels(np.ones(len(tree.link), bool), circuit.nodes)

        is_kept = circuit.conductance > _ABSENT * best
        is_kept[tree.link] = True
        is_kept &= self._groups[circuit.first] != self._groups[circuit.second]
        first, second = self._groups[circuit.first[is_kept]], self._groups[circuit.second[is_kept]]
        conductances = np.maximum(circuit.conductance[is_kept] / best, _FLOOR)
        self._equations = Kirchhoff(Neighbors.of(count, first, second, conductances))
        totals = np.bincount(first, conductances, count) + np.bincount(second, conductances, count)
        in_its_part = np.bincount(self._parts, totals)[self._parts]
        self._shares = np.divide(totals, in_its_part, out=np.zeros(count), where=totals > 0)

    def relax(self, voltages: Array, share: float) -> None:
        """Change the links' voltages in place, by the potentials that conserve the current in each shorted group.

        `share` is that of an `_Effort`.
        """
        first, second = self._groups[self._circuit.first], self._groups[self._circuit.second]
        between = np.flatnonzero(first != second)
        first, second = first[between], second[between]
        currents = self._circuit.conductance[between] / self._best * voltages[between]
        count = len(self._parts)
        inflow = np.bincount(second, currents, count) - np.bincount(first, currents, count)
        if not (unit := np.abs(inflow).max()):  # in which the squares of the currents do not underflow
            return
        surplus = (
            self._shares * np.bincount(self._parts, inflow / unit)[self._parts]
        )  # that rounding has left
        potentials = self._equations.potentials(inflow / unit - surplus, 0.0, share)
        voltages[between] += unit * (potentials[first] - potentials[second])


def _relax(circuit: Circuit, scales: list[_Scale], voltages: Array, applied: float, effort: _Effort) -> None:
    """Sweep over the scales until the links' voltages, which are changed in place, have converged."""
    conductances = np.where(np.isinf(circuit.conductance), 0.0, circuit.conductance)
    for _ in range(_MOST_SWEEPS):
        before = voltages.copy()
        for scale in scales:
            scale.relax(voltages, effort.share)
        changes = np.abs(voltages - before)
        whole_current = (conductances * voltages) @ voltages / applied
        are_currents_steady = (conductances * changes).max() / effort.of_currents <= whole_current
        if are_currents_steady and changes.max() <= effort.tolerance * applied:
            return
    raise NoSolutionError("The currents in the single links of a circuit have not converged.")


def _currents(backbone: Backbone, voltages: Array) -> Array:
    """The current in each link of a backbone: by Ohm's law or, in a link without resistance, by Kirchhoff's."""
    circuit = backbone.circuit
    currents = np.where(np.isinf(circuit.conductance), 0.0, circuit.conductance) * voltages
    inflow = np.zeros(circuit.nodes)
    np.add.at(inflow, circuit.second, currents)
    np.subtract.at(inflow, circuit.first, currents)
    conserve(circuit, backbone.tree, math.inf, currents, inflow)
    return currents
