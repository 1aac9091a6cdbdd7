"""Where the current of a frame goes: the solved circuit, read back onto its contacts and its particles.

The field is 1 along one axis, and conductances are in units of the conductor's. The applied potential falls from the
box's height at its lower face to 0 at the upper, and so do those of the electrodes. In a periodic box, the image of a
particle at the lattice vector a has a potential that is lower by the field times a. A cluster that touches no electrode
could have any constant added. It is given the one with which its cores have, on average, the applied potential.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cpct.circuit import Circuit, Details, details_of
from cpct.numerics import Array
from cpct.observables.conduction.currents import periods_of, wirings_by_axes
from cpct.observables.conduction.wiring import Nodes, Wiring


class Distribution(NamedTuple):
    """The currents, powers and potentials of one frame under a unit field along one axis."""

    wiring: Wiring  # with the electrodes of that axis
    # For each of `wiring.contacts`, from its first core to its second or to an electrode. Of a particle's links to
    # one electrode, the first has all the power.
    currents: Array
    powers: Array
    # The others have an entry for each row of the frame. Potentials are those at its position there.
    potentials: Array  # at the middle of the core
    particle_potentials: Array  # of its particle; of a wire, halfway along it
    is_floating: Array  # its cluster carries no current and touches no electrode
    wire_powers: Array  # within its whole particle

    def at_the_electrodes(self, values: Array) -> Array:
        """For each row of the frame, sum the `currents` or the `powers` over its particle's links to the electrodes."""
        held = self.wiring.held
        heads = self.wiring.between_particles.first[held]
        return np.bincount(heads, values[held], self.wiring.network.size)[self.wiring.heads].astype(float)


def distributions_of(
    wiring: Wiring, axes: Sequence[int], is_rough: bool = False, known: Array | None = None
) -> dict[int, Distribution]:
    """Find where the current goes under a field along each of these axes, but for those that are a short circuit.

    `is_rough` is as in `details_of`, and so is the NoSolutionError. For one axis, the potentials of its `Along` may be
    `known`.
    """
    box = wiring.network.frame.box
    found = {}
    for shared, its_axes in wirings_by_axes(wiring, axes):
        circuit = shared.circuit()
        at_nodes = None
        if known is not None:  # the frame's points may be in another order than when it was solved
            at_nodes = np.empty(circuit.nodes)
            at_nodes[shared.nodes_of_rows] = known
        solved = details_of(circuit, periods_of(box)[its_axes], is_rough, at_nodes)
        for axis, details in zip(its_axes, solved, strict=True):
            if details is not None:
                found[axis] = _read_back(shared, circuit, details, axis)
    return found


def _read_back(wiring: Wiring, circuit: Circuit, details: Details, axis: int) -> Distribution:
    """Turn the state of the nodes and links of a wiring's circuit into that of its contacts and particles."""
    network = wiring.network
    frame = network.frame
    nodes = wiring.nodes
    heads = wiring.heads
    powers = details.currents * details.voltages
    contacts = len(wiring.contacts.first)

    starts = nodes.before_a_stretch
    stretches = slice(len(wiring.between_particles.first), len(wiring.between_particles.first) + len(starts))
    in_wires = np.bincount(nodes.owners[starts], powers[stretches], network.size).astype(float)
    if wiring.has_terminals:
        firsts = np.unique(circuit.second[wiring.held], return_index=True)[1]
        powers[wiring.held.start + firsts] = powers[stretches.stop :]

    if wiring.conductor.has_wires:
        places, halfway = _places_along_wires(wiring)
        potentials, at_nodes = _along_wires(nodes, details.potentials, heads, places)
        of_particles = (
            _along_wires(nodes, details.potentials, heads, halfway)[0] if halfway.any() else potentials
        )
    else:  # each particle is the node with the number of its head
        potentials = of_particles = details.potentials.take(heads)
        at_nodes = heads
    # A particle without any node is a part of its own.
    parts = np.where(
        at_nodes < 0, circuit.nodes + heads, details.parts.take(at_nodes) if circuit.nodes else 0
    )

    # The circuit has each particle where its head is wrapped into the box, and the frame may have it in another image.
    applied = frame.box.remaining(axis, frame.positions)
    direction = frame.box.direction(axis)
    when_wrapped = frame.box.heights[axis] - network.cells.points[:, : frame.box.dimension] @ direction
    shifts = (applied.take(network.cells.order) - when_wrapped).take(heads)
    count = circuit.nodes + network.size
    sizes = np.maximum(np.bincount(parts, minlength=count), 1)
    constants = np.bincount(parts, applied - potentials - shifts, count) / sizes  # for each connected part
    is_floating = np.ones(count, bool)
    is_floating[details.parts[circuit.first[details.currents != 0]]] = False
    # The part with the electrodes takes its constant from the lower one.
    if wiring.held.stop > wiring.held.start:
        electrodes = nodes.of_ends[1, wiring.held.start]
        constants[details.parts[electrodes]] = frame.box.heights[axis] - details.potentials[electrodes]
        is_floating[details.parts[electrodes]] = False
    shifts += constants[parts]
    return Distribution(
        wiring,
        details.currents[:contacts],
        powers[:contacts],
        potentials + shifts,
        of_particles + shifts,
        is_floating[parts],
        in_wires.take(heads),
    )


def _places_along_wires(wiring: Wiring) -> tuple[Array, Array]:
    """For each row of the frame, the place of its own middle and of the middle of its fibre, as `Nodes` count them."""
    frame = wiring.network.frame
    bodies = wiring.network.bodies
    if not (bodies and len(bodies.arcs) and frame.cores):
        return np.zeros(len(frame.positions)), np.zeros(len(frame.positions))
    firsts = frame.first_rows()
    halfway = np.add.reduceat(frame.cores.extents, firsts) - frame.cores.extents[firsts]
    return bodies.arcs, np.repeat(halfway, np.diff(firsts, append=len(frame.positions)))


def _along_wires(nodes: Nodes, potentials: Array, heads: Array, places: Array) -> tuple[Array, Array]:
    """Interpolate the potentials of the nodes to these places on the particles with these heads.

    Also returns a node of each particle. One that has none gets the potential 0 and the node −1.
    """
    values = np.zeros(len(heads))
    lowest = np.searchsorted(nodes.owners, heads)
    highest = np.searchsorted(nodes.owners, heads, side="right") - 1
    has_nodes = highest >= lowest
    # Complex numbers are ordered by their real parts, and then by their imaginary ones.
    following = np.searchsorted(nodes.owners + 1j * nodes.places, heads + 1j * places)
    before, after = (np.clip(each, lowest, highest)[has_nodes] for each in (following - 1, following))
    lengths = nodes.places[after] - nodes.places[before]
    shares = np.divide(
        places[has_nodes] - nodes.places[before], lengths, np.zeros(len(lengths)), where=lengths > 0
    )
    values[has_nodes] = potentials[before] + shares * (potentials[after] - potentials[before])
    return values, np.where(has_nodes, lowest, -1)
