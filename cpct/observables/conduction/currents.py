"""The conductivity of one frame along each axis: σ = W/V, for the dissipation W under a unit mean field."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cpct.model.frame import Box
from cpct.numerics import Array
from cpct.numerics.compiled import kernel
from cpct.observables.conduction.flow import Backbone
from cpct.observables.conduction.tree import Circuit
from cpct.observables.conduction.wiring import Wiring


class Along(NamedTuple):
    """One axis. The conductances are in units of the conductor's."""

    dissipation: float  # infinite in a short circuit, and nan if it is unknown
    uncertainty: float
    through: Array  # for each particle, the share of the whole current that passes it
    bottleneck: float  # the largest such share of a contact


class Currents(NamedTuple):
    axes: dict[int, Along]
    on_the_backbone: Array | None  # for each particle; all of a molecule are, or none
    cutoff: float | None = None  # of tunneling: the gap beyond the contact


def periods_of(box: Box) -> Array:
    """Row a holds the shift of the potential across each edge of the box, in a unit field along the axis a.

    That is x, y or z if the axis is periodic, and the normal of its faces if it is open.
    """
    periods, is_periodic = np.zeros((box.dimension, 3)), np.array(box.periodic)
    periods[:, : box.dimension] = np.where(
        is_periodic[:, None], box.vectors.T * is_periodic, np.diag(box.heights)
    )
    return periods


def currents_of(wiring: Wiring, axes: Sequence[int]) -> Currents:
    box, size = wiring.network.frame.box, wiring.network.size
    rows = np.empty(size, np.int32)  # of the frame's particles among the points of the cells
    rows[wiring.network.cells.order] = np.arange(size)
    periods, found, on_the_backbone = periods_of(box), {}, np.zeros(size + 1, bool)
    has_wires, has_backbone = wiring.conductor.resistance_per_length > 0, not wiring.conductor.barrier
    for own, together in _circuits(wiring, axes):
        # Among wires, a loop that does not wrap may bridge a part of a rod, so more conducts than the backbone.
        backbone = Backbone.of(own.of_wires() if has_wires else own.of_units(), own.open_axis)
        if has_backbone:
            units = Backbone.of(own.of_units(), own.open_axis) if has_wires else backbone
            on_the_backbone[units.circuit.first] = on_the_backbone[units.circuit.second] = True
        for axis, flow in zip(together, backbone.flows(periods[together]), strict=True):
            through, period = np.zeros(size + 1), np.abs(periods[axis]).max()
            most = _add_up(own.contacts, backbone.carries, flow.currents, through)
            found[axis] = Along(flow.dissipation, flow.uncertainty, period * through[rows], period * most)
    if not has_backbone:
        return Currents(found, None)
    molecules = wiring.network.molecule_points
    return Currents(found, on_the_backbone[rows if molecules is None else molecules.heads[rows]])


def _circuits(wiring: Wiring, axes: Sequence[int]) -> Iterator[tuple[Wiring, list[int]]]:
    """The periodic axes share one circuit. Each open axis has its own, with its electrodes."""
    is_periodic = wiring.network.frame.box.periodic
    if periodic := [axis for axis in axes if is_periodic[axis]]:
        yield wiring, periodic
    for axis in axes:
        if not is_periodic[axis]:
            yield replace(wiring, open_axis=axis), [axis]


def nothing_along(size: int, is_known: bool = True) -> Along:
    return Along(0.0 if is_known else math.nan, 0.0, np.zeros(size), 0.0)


@kernel
def _add_up(contacts: Circuit, carries: Array, currents: Array, through: Array) -> float:
    """Half of the current in each contact passes each of its ends. Returns the strongest current."""
    most, row = 0.0, 0
    for link in range(len(contacts.first)):
        if carries[link]:
            through[contacts.first[link]] += abs(currents[row]) / 2
            through[contacts.second[link]] += abs(currents[row]) / 2
            most, row = max(most, abs(currents[row])), row + 1
    return most
