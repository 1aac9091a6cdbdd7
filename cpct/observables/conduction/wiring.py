"""From the contacts of a frame to a circuit: its nodes, its electrodes, and the resistors along its rods and fibres.

The circuit has a cut for each axis of the box. So the code of a link's periodic image is also its winding.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cpct.circuit import Circuit
from cpct.clusters.approaches import CorePairs
from cpct.clusters.cells import Links, image_codes, sort_into_cells
from cpct.clusters.contacts import Contacts
from cpct.clusters.linking import at_rest, near_the_faces
from cpct.clusters.network import Network
from cpct.model.conduction import Conductor
from cpct.model.frame import SEGMENT, Frame
from cpct.numerics import Array
from cpct.numerics.packing import PACKED_BITS


class Nodes(NamedTuple):
    """The nodes of a frame's circuit, in the order of their particles and of their places along those."""

    of_ends: Array  # (2, contacts): the node at each end of each contact
    owners: Array  # for each node, the head of its particle; for the electrodes, one more than the last point
    places: Array  # for each node, the length along its wire from the middle of the first piece

    @property
    def before_a_stretch(self) -> Array:
        """The nodes from which a stretch of wire leads to the next node."""
        return np.flatnonzero(np.diff(self.owners) == 0)


@dataclass(frozen=True)
class Wiring:
    """The contacts between the particles of a frame with their conductances, from which resistor networks are built.

    The links of each such circuit begin with those of `contacts`, in their order. If the voltage is applied along a
    non-periodic axis, both its electrodes are one more node. The links to the upper electrode then count as
    crossing that axis's cut, the surface at which the applied voltage drops, as do links through a periodic face.
    """

    network: Network
    conductor: Conductor
    links: Links  # between cores
    places: Array | None  # of those links on their cores, as in `Contacts`
    conductances: Array  # of those links, in units of the conductor's
    open_axis: int | None = None  # between whose faces the voltage is applied; None for the periodic axes

    @classmethod
    def of(
        cls, network: Network, conductor: Conductor, contacts: Contacts, factors: Array | float = 1.0
    ) -> "Wiring":
        """Wire these contacts of a network, and add the joints of its fibres as links without resistance.

        Each contact has the conductance of its pair of kinds, times its entry in `factors`.
        """
        order = network.cells.order
        conductances = factors * conductor.between(
            network.frame, order[contacts.links.first], order[contacts.links.second]
        )
        if network.frame.joints is None:
            return cls(network, conductor, *contacts, conductances)
        joints = _joints(network)
        links = Links(*map(np.append, contacts.links, joints.links))
        places = np.hstack([each.places for each in (contacts, joints) if each.places is not None])
        return cls(
            network,
            conductor,
            links,
            places,
            np.append(conductances, np.full(len(joints.links.first), np.inf)),
        )

    @functools.cached_property
    def contacts(self) -> Circuit:
        """The circuit with a node for each core: the links between cores, then those to the electrodes."""
        count = self.network.size
        between = Circuit.of(self.links.first, self.links.second, self.conductances, self.links.image, count)
        if self.open_axis is None:
            return between
        lower, upper = near_the_faces(
            self.network.frame, self.network.cells, self.open_axis, self.conductor.electrode
        )
        ends = np.append(lower.first, upper.first)
        winding = np.repeat([0, 1 << PACKED_BITS * self.open_axis], [len(lower.first), len(upper.first)])
        electrodes = Circuit.of(
            ends, np.full_like(ends, count), np.full(len(ends), np.inf), winding, count + 1
        )
        return between.joined(electrodes)

    @property
    def held(self) -> slice:
        """Which of the `contacts` are links to the electrodes."""
        return slice(len(self.links.first), len(self.contacts.first))

    @property
    def heads(self) -> Array:
        """For each row of the frame, the first point of its particle or body."""
        points = self.network.points
        return self.network.bodies.heads[points] if self.network.bodies else points

    def circuit(self) -> Circuit:
        """The circuit of the frame: its contacts, then the stretches of its wires, then the electrodes' resistors.

        Without wires, each particle or body is one node, which has the number of its head.
        """
        circuit = self.between_particles
        if self.conductor.has_wires:
            circuit = self._along_wires(circuit)
        return self._behind_terminals(circuit) if self.has_terminals else circuit

    @property
    def nodes_of_rows(self) -> Array | None:
        """The node of each row of the frame, and then that of any electrodes; None unless those are all the nodes."""
        if self.conductor.has_wires or self.has_terminals or self.network.bodies:
            return None
        points = self.network.points
        return points if self.open_axis is None else np.append(points, self.network.size)

    @property
    def has_terminals(self) -> bool:
        """Whether there are electrodes, and a resistor lies between each of them and the particles that reach it."""
        return self.open_axis is not None and math.isfinite(self.conductor.to_an_electrode)

    @functools.cached_property
    def between_particles(self) -> Circuit:
        """The circuit as it would be without any resistance in the particles and at the electrodes.

        With electrodes, the links no longer count as crossing the periodic faces of the other axes, which carry no
        voltage.
        """
        circuit = self._between_bodies()
        return circuit if self.open_axis is None else circuit.with_only_cut(self.open_axis)

    def _between_bodies(self) -> Circuit:
        """The circuit of the contacts, with all cores of a body as one node.

        A molecule that is bonded to its own periodic image is a short circuit.
        """
        contacts = self.contacts
        if (bodies := self.network.bodies) is None:
            return contacts
        # The electrodes stand for themselves.
        heads = np.append(bodies.heads, np.int32(len(bodies.heads)))
        images = np.append(bodies.images, 0)
        winding = contacts.winding + images[contacts.first] - images[contacts.second]
        between = Circuit.of(
            heads[contacts.first], heads[contacts.second], contacts.conductance, winding, contacts.nodes
        )
        loops = bodies.loops
        return between.joined(
            Circuit.of(loops.first, loops.second, np.full(len(loops.first), np.inf), loops.image)
        )

    @functools.cached_property
    def nodes(self) -> Nodes:
        """Give each wire a node for each place where it has a contact. Any other particle stays a single node."""
        whole = self.between_particles
        if not self.conductor.has_wires:
            return Nodes(np.array([whole.first, whole.second]), np.arange(whole.nodes), np.zeros(whole.nodes))
        owners = np.append(whole.first, whole.second)  # the particle at each end of a contact
        places = self.places_on_cores().ravel()
        if (bodies := self.network.bodies) and len(bodies.arcs):
            arcs = np.append(bodies.arcs[self.network.cells.order], 0.0)
            places = places + arcs[np.append(self.contacts.first, self.contacts.second)]
        places = np.where(self._line_resistances[owners] > 0, places, 0.0)
        order = np.lexsort((places, owners))
        is_new = np.ones(len(order), bool)
        is_new[1:] = (np.diff(owners[order]) > 0) | (np.diff(places[order]) > 0)
        of_ends = np.empty(len(order), np.int32)
        of_ends[order] = np.cumsum(is_new) - 1
        return Nodes(of_ends.reshape(2, -1), owners[order[is_new]], places[order[is_new]])

    @functools.cached_property
    def _line_resistances(self) -> Array:
        """The resistance per length of each point of the network, and then a 0 for the electrodes."""
        return np.append(self.conductor.line_resistances(self.network.frame)[self.network.cells.order], 0.0)

    def _along_wires(self, whole: Circuit) -> Circuit:
        """Move the contacts of the circuit `whole` to their `nodes`, and join the neighbours along each wire."""
        nodes = self.nodes
        starts = nodes.before_a_stretch
        lengths = nodes.places[starts + 1] - nodes.places[starts]
        with np.errstate(over="ignore", divide="ignore"):  # places that all but coincide are shorted
            along = 1 / (self.conductor.conductance * self._line_resistances[nodes.owners[starts]] * lengths)
        wires = Circuit.of(starts, starts + 1, along, np.zeros(len(starts), np.int64))
        first, second = nodes.of_ends
        return Circuit.of(first, second, whole.conductance, whole.winding, max(len(nodes.owners), 1)).joined(
            wires
        )

    def _behind_terminals(self, circuit: Circuit) -> Circuit:
        """Put one resistor between each electrode and each particle that reaches it, however often it does.

        All of a particle that lies within an electrode is tied to one new node, its terminal, where that resistor
        starts.
        """
        held = self.held
        is_upper = circuit.winding[held] != 0
        sides = 2 * self.between_particles.first[held].astype(np.int64) + is_upper
        _, firsts, numbers = np.unique(sides, return_index=True, return_inverse=True)
        resistors = Circuit.of(
            circuit.nodes + np.arange(len(firsts)),
            circuit.second[held][firsts],
            np.full(len(firsts), self.conductor.to_an_electrode / self.conductor.conductance),
            circuit.winding[held][firsts],
        )
        joined = circuit.joined(resistors)
        joined.second[held] = circuit.nodes + numbers
        joined.winding[held] = 0
        return joined

    def places_on_cores(self) -> Array:
        """Where each contact lies on its first and on its second core; shape (2, contacts).

        A place is a signed distance along a segment from its middle, and 0 on a core that is no segment.
        """
        cells = self.network.cells
        cores = self.network.frame.cores
        count = len(self.links.first)
        contacts = self.contacts
        places = np.zeros((2, len(contacts.first)))
        if not cores:
            return places
        places[:, :count] = (
            CorePairs.of(self.network, self.links).approaches().places if self.places is None else self.places
        )
        if self.open_axis is None:
            return places
        frame, points = at_rest(self.network.frame, cells)
        assert frame.cores is not None
        cores = frame.cores.taken(cells.order)
        # The part of a segment within an electrode has that potential, so its contacts move to where it leaves.
        box = frame.box
        depth = self.conductor.electrode
        height = box.heights[self.open_axis]
        normal = box.inverse[:, self.open_axis] * height
        middles = points @ normal
        slopes = cores.axes[:, : box.dimension] @ normal
        halves = np.where(cores.forms == SEGMENT, cores.extents, 0.0)
        with np.errstate(divide="ignore", invalid="ignore"):
            exits = np.clip(  # (2, cores): where each leaves the lower electrode, and the upper
                np.nan_to_num((np.array([[depth], [height - depth]]) - middles) / slopes), -halves, halves
            )
        if 2 * depth >= height:  # the electrodes meet
            exits[:] = 0.0
        ends = np.array([self.links.first, self.links.second])
        places[:, :count] = np.clip(places[:, :count], exits.min(axis=0)[ends], exits.max(axis=0)[ends])
        places[0, count:] = exits[np.sign(contacts.winding[count:]), contacts.first[count:]]
        return places


def _joints(network: Network) -> Contacts:
    """Link the ends of pieces that share a joint, each to the next, at the places of those ends."""
    frame = network.frame
    assert frame.joints is not None and frame.cores is not None
    rows, sides = np.nonzero(frame.joints >= 0)
    numbers = frame.joints[rows, sides]
    order = np.argsort(numbers, kind="stable")
    is_shared = numbers[order[1:]] == numbers[order[:-1]]
    pairs = np.array([order[:-1][is_shared], order[1:][is_shared]])
    rows = rows[pairs]
    places = (2 * sides[pairs] - 1) * frame.cores.extents[rows]
    first, second = points = network.points[rows]
    ends = network.cells.points[points] + places[:, :, None] * frame.cores.axes[rows]
    images = image_codes((ends[0] - ends[1])[:, : frame.box.dimension] @ frame.box.inverse)
    return Contacts(Links(first, second, np.zeros(len(first)), images), places)


def has_electrodes(frame: Frame, axis: int, conductor: Conductor) -> bool:
    """Whether some particle lies in each of the two electrodes of an axis.

    A periodic axis needs no electrodes, so there it is enough that the frame has a particle.
    """
    if frame.box.periodic[axis]:
        return len(frame.positions) > 0
    cells = sort_into_cells(frame.positions, frame.box, math.inf)
    return all(len(near.first) for near in near_the_faces(frame, cells, axis, conductor.electrode))
