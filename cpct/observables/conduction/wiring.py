"""From the links of a frame to a circuit: its nodes, its electrodes, and the resistors along its rods.

The circuit has a cut for each axis of the box. So the code of a link's periodic image is also its winding.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from cpct.circuit import Circuit
from cpct.clusters.cells import Links, sort_into_cells
from cpct.clusters.core_links import places_of_links
from cpct.clusters.cores import particle_table
from cpct.clusters.linking import near_the_faces
from cpct.clusters.network import Network
from cpct.model.conduction import Conductor
from cpct.model.frame import SEGMENT, Frame
from cpct.numerics import Array
from cpct.numerics.packing import PACKED_BITS


@dataclass(frozen=True)
class Wiring:
    """The contacts between the particles of a frame with their conductances, from which resistor networks are built.

    The links of each such circuit begin with those of `contacts`, in their order. If the voltage is applied along a
    non-periodic axis, both its electrodes are one more node, the last. The links to the upper electrode then count as
    crossing that axis's cut, the surface at which the applied voltage drops, as do links through a periodic face.
    """

    network: Network
    conductor: Conductor
    links: Links  # between particles
    conductances: Array  # of those links, in units of the conductor's
    open_axis: int | None = None  # between whose faces the voltage is applied; None for the periodic axes

    @functools.cached_property
    def contacts(self) -> Circuit:
        """The circuit with a node for each particle: the links between particles, then those to the electrodes."""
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

    def of_units(self) -> Circuit:
        """The circuit in which each particle is one node, or each molecule if the frame has molecules.

        A molecule that is bonded to its own periodic image is a short circuit.
        """
        contacts = self.contacts
        molecules = self.network.molecule_points
        if molecules is None:
            return self._without_other_cuts(contacts)
        # The electrodes stand for themselves.
        heads = np.append(molecules.heads, np.int32(len(molecules.heads)))
        images = np.append(molecules.images, 0)
        winding = contacts.winding + images[contacts.first] - images[contacts.second]
        between = Circuit.of(
            heads[contacts.first], heads[contacts.second], contacts.conductance, winding, contacts.nodes
        )
        loops = molecules.loops
        endless = Circuit.of(loops.first, loops.second, np.full(len(loops.first), np.inf), loops.image)
        return self._without_other_cuts(between.joined(endless))

    def of_wires(self) -> Circuit:
        """The circuit in which each rod is a resistive wire, with a node at each place where it has a contact.

        A resistor joins each two neighbouring nodes on a rod. A particle that is no rod is a single node.
        """
        contacts = self.contacts
        owners = np.append(contacts.first, contacts.second)  # the particle at each end of a contact
        places = self._places().ravel()
        order = np.lexsort((places, owners))
        steps = np.diff(places[order])
        is_same_owner = np.diff(owners[order]) == 0
        nodes = np.zeros(len(order), np.int32)
        nodes[order[1:]] = np.cumsum(~is_same_owner | (steps > 0))
        is_wire = is_same_owner & (steps > 0)
        with np.errstate(over="ignore", divide="ignore"):  # places that all but coincide are shorted
            along = 1 / (self.conductor.conductance * self.conductor.resistance_per_length * steps[is_wire])
        starts = nodes[order[:-1][is_wire]]
        wires = Circuit.of(starts, starts + 1, along, np.zeros(len(starts), np.int64))
        first, second = nodes.reshape(2, -1)
        between = Circuit.of(first, second, contacts.conductance, contacts.winding, nodes.max(initial=0) + 1)
        return self._without_other_cuts(between.joined(wires))

    def _without_other_cuts(self, circuit: Circuit) -> Circuit:
        """Return the circuit with the applied voltage acting only between the electrodes, if it has any.

        Its links then no longer count as crossing the periodic faces of the other axes, which carry no voltage. Without
        electrodes, the circuit is returned as it is.
        """
        return circuit if self.open_axis is None else circuit.with_only_cut(self.open_axis)

    def _places(self) -> Array:
        """Where each contact lies on its first and on its second particle; shape (2, contacts).

        A place is a signed distance along a rod from its middle, and 0 on a particle that is no rod.
        """
        cells = self.network.cells
        cores = self.network.frame.cores
        count = len(self.links.first)
        contacts = self.contacts
        places = np.zeros((2, len(contacts.first)))
        if not cores:
            return places
        cores = cores.taken(cells.order)
        places_of_links(particle_table(cells.points, cores, np.zeros(1)), cells.vectors, self.links, places)
        if self.open_axis is None:
            return places
        # The part of a rod within an electrode has that potential, so its contacts move to where it leaves.
        box = self.network.frame.box
        depth = self.conductor.electrode
        height = box.heights[self.open_axis]
        normal = box.inverse[:, self.open_axis] * height
        middles = cells.points[:, : box.dimension] @ normal
        slopes = cores.axes[:, : box.dimension] @ normal
        halves = np.where(cores.forms == SEGMENT, cores.extents, 0.0)
        with np.errstate(divide="ignore", invalid="ignore"):
            exits = np.clip(  # (2, particles): where each leaves the lower electrode, and the upper
                np.nan_to_num((np.array([[depth], [height - depth]]) - middles) / slopes), -halves, halves
            )
        if 2 * depth >= height:  # the electrodes meet
            exits[:] = 0.0
        ends = np.array([self.links.first, self.links.second])
        places[:, :count] = np.clip(places[:, :count], exits.min(axis=0)[ends], exits.max(axis=0)[ends])
        places[0, count:] = exits[np.sign(contacts.winding[count:]), contacts.first[count:]]
        return places


def has_electrodes(frame: Frame, axis: int, conductor: Conductor) -> bool:
    """Whether some particle lies in each of the two electrodes of an axis.

    A periodic axis needs no electrodes, so there it is enough that the frame has a particle.
    """
    if frame.box.periodic[axis]:
        return len(frame.positions) > 0
    cells = sort_into_cells(frame.positions, frame.box, math.inf)
    return all(len(near.first) for near in near_the_faces(frame, cells, axis, conductor.electrode))
