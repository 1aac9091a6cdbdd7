"""The conductivity of one frame along each axis: σ = W/V, for the dissipation W under a unit mean field."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cpct.circuit import Backbone, Circuit, Flow, solve
from cpct.errors import NoSolutionError
from cpct.model.frame import Box
from cpct.numerics import Array
from cpct.numerics.compiled import kernel
from cpct.observables.conduction.wiring import Wiring


class Along(NamedTuple):
    """The solved resistor network of a frame under a unit electric field along one axis.

    It holds the dissipated power, in units of the conductor's conductance, and how the current is shared out.
    """

    dissipation: float  # infinite in a short circuit, and nan if it is unknown
    uncertainty: float  # the most by which the dissipation can be off
    through: (
        Array  # for each row of the frame, the share of the whole current that passes its particle or atom
    )
    bottleneck: float  # the largest share of the whole current in any one contact
    potentials: Array | None = None  # of a `Flow` through contacts, at the `nodes_of_rows` if there are any


class Currents(NamedTuple):
    """The conduction of one frame along each of its axes, and the particles that can carry a current."""

    axes: dict[int, Along]
    # For each row, whether its particle or body lies on a loop that can carry a current. None with tunneling.
    on_the_backbone: Array | None
    cutoff: float | None = None  # with tunneling: how far beyond the contact distance pairs were linked


def periods_of(box: Box) -> Array:
    """The voltage across each edge of the box in a unit field along each axis; shape (field's axis, 3).

    The field points along x, y or z if its axis is periodic, and along the normal of the faces if it is open.
    """
    periods = np.zeros((box.dimension, 3))
    is_periodic = np.array(box.periodic)
    periods[:, : box.dimension] = np.where(
        is_periodic[:, None], box.vectors.T * is_periodic, np.diag(box.heights)
    )
    return periods


def currents_of(wiring: Wiring, axes: Sequence[int]) -> Currents:
    """Solve the circuits of a frame under a unit field along each of these axes.

    Raises NoSolutionError if the currents do not converge.
    """
    network = wiring.network
    size = network.size
    points = network.points
    heads = wiring.heads
    periods = periods_of(network.frame.box)
    by_axis = {}
    on_the_backbone = np.zeros(size + 1, bool)  # the last node stands for the electrodes
    has_backbone = not wiring.conductor.barrier
    for shared, its_axes in wirings_by_axes(wiring, axes):
        circuit = shared.circuit()
        flows = _solved(circuit, periods[its_axes])
        # With tunneling, the picture may be wired at a longer cutoff, and has no use for this circuit's potentials.
        nodes = None if wiring.conductor.barrier else shared.nodes_of_rows
        if has_backbone:
            # Among wires, a loop that does not wrap may bridge a part of a rod, so more conducts than the backbone.
            units = shared.between_particles
            carries = flows[0].on_backbone if circuit is units else Backbone.of(units).carries
            carrying = np.flatnonzero(carries)
            on_the_backbone[units.first[carrying]] = on_the_backbone[units.second[carrying]] = True
        for axis, flow in zip(its_axes, flows, strict=True):
            # The whole current is W/V, so a current I is the share V·I/W of it.
            through = np.zeros(size + 1)
            strongest = _add_up_at_nodes(shared.contacts, flow.currents_per_dissipation, through)
            shares: Array = flow.voltage * through.take(points)
            if network.frame.has_bodies:
                shares = np.bincount(heads, shares)[heads]
            potentials = None if nodes is None else flow.potentials.take(nodes)
            by_axis[axis] = Along(
                flow.dissipation, flow.uncertainty, shares, flow.voltage * strongest, potentials
            )
    return Currents(by_axis, on_the_backbone[heads] if has_backbone else None)


def wirings_by_axes(wiring: Wiring, axes: Sequence[int]) -> Iterator[tuple[Wiring, list[int]]]:
    """Group the axes along which a frame's conductivity is wanted by the resistor network that they need.

    Yields each network's `Wiring` with its axes. The periodic axes share one. Each non-periodic axis has its own, with
    electrodes at its two faces.
    """
    is_periodic = wiring.network.frame.box.periodic
    if periodic := [axis for axis in axes if is_periodic[axis]]:
        yield wiring, periodic
    for axis in axes:
        if not is_periodic[axis]:
            yield replace(wiring, open_axis=axis), [axis]


def _solved(circuit: Circuit, voltages: Array) -> list[Flow]:
    """Solve for the currents in a frame's resistor network, once for each row of applied voltages.

    If they do not converge, it raises NoSolutionError with a message in the terms of the user's config.
    """
    try:
        return solve(circuit, voltages)
    except NoSolutionError as error:
        raise NoSolutionError(
            "The currents of a frame have not converged, so no conductivity is reported. Please report "
            "this as a fault, with the config; less extreme values in [conduction] may avoid it."
        ) from error


def nothing_along(size: int, is_known: bool = True) -> Along:
    """Make the result for an axis along which no current flows through a frame's `size` particles.

    The dissipated power is 0 or, if `is_known` is false because it could not be computed, nan.
    """
    return Along(0.0 if is_known else math.nan, 0.0, np.zeros(size), 0.0)


@kernel
def _add_up_at_nodes(contacts: Circuit, currents: Array, through: Array) -> float:
    """Add up the current that passes each node in `through`, and return the strongest current in any contact.

    What enters a node also leaves it, so each contact adds half of its current at each of its ends. `currents`
    begins with those of the contacts.
    """
    strongest = 0.0
    for link in range(len(contacts.first)):
        through[contacts.first[link]] += abs(currents[link]) / 2
        through[contacts.second[link]] += abs(currents[link]) / 2
        strongest = max(strongest, abs(currents[link]))
    return strongest
