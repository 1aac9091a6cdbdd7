"""From the links of a frame to a circuit: its nodes, its electrodes, and the resistors along its rods."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from cpct.clusters.cells import IMAGE_BITS, Links, sort_into_cells
from cpct.clusters.cores import particle_table
from cpct.clusters.linking import near_the_faces
from cpct.clusters.network import Network
from cpct.model.conduction import Conductor
from cpct.model.frame import SEGMENT, Frame
from cpct.numerics import Array
from cpct.observables.conduction.places import closest_places
from cpct.observables.conduction.tree import Circuit


@dataclass(frozen=True)
class Wiring:
    """The links of a circuit begin with these contacts, in their order.

    With an open axis, both its faces are one more node, the last, and the upper face lies one box further.
    """

    network: Network
    conductor: Conductor
    links: Links  # between particles
    conductances: Array  # in units of the conductor's
    open_axis: int | None = None

    @functools.cached_property
    def contacts(self) -> Circuit:
        """With a node for each particle."""
        count = self.network.size
        between = Circuit(count, self.links.first, self.links.second, self.conductances, self.links.image)
        if self.open_axis is None:
            return between
        lower, upper = near_the_faces(
            self.network.frame, self.network.cells, self.open_axis, self.conductor.electrode
        )
        ends = np.append(lower.first, upper.first)
        images = np.repeat([0, 1 << IMAGE_BITS * self.open_axis], [len(lower.first), len(upper.first)])
        faces = Circuit(count + 1, ends, np.full_like(ends, count), np.full(len(ends), np.inf), images)
        return _joined(between, faces)

    def of_units(self) -> Circuit:
        """With one node for each molecule, if there are any. One that is bonded to its own image is a short."""
        contacts, molecules = self.contacts, self.network.molecule_points
        if molecules is None:
            return contacts
        heads, boxes, loops = molecules
        heads, boxes = np.append(heads, np.int32(len(heads))), np.append(boxes, 0)
        images = contacts.image + boxes[contacts.first] - boxes[contacts.second]
        between = contacts._replace(first=heads[contacts.first], second=heads[contacts.second], image=images)
        endless = Circuit(0, loops.first, loops.second, np.full(len(loops.first), np.inf), loops.image)
        return _joined(between, endless)

    def of_wires(self) -> Circuit:
        """With a node for each place on a particle that has a contact, and a resistor between those on one rod."""
        contacts = self.contacts
        owners, places = np.append(contacts.first, contacts.second), self._places().ravel()
        order = np.lexsort((places, owners))
        steps, is_same = np.diff(places[order]), np.diff(owners[order]) == 0
        nodes = np.zeros(len(order), np.int32)
        nodes[order[1:]] = np.cumsum(~is_same | (steps > 0))
        is_wire = is_same & (steps > 0)
        with np.errstate(over="ignore", divide="ignore"):  # places that all but coincide are shorted
            along = 1 / (self.conductor.conductance * self.conductor.resistance_per_length * steps[is_wire])
        before, (first, second) = nodes[order[:-1][is_wire]], nodes.reshape(2, -1)
        wires = Circuit(nodes.max(initial=0) + 1, before, before + 1, along, np.zeros(len(before), np.int64))
        return _joined(Circuit(0, first, second, contacts.conductance, contacts.image), wires)

    def _places(self) -> Array:
        """Of both ends of each contact, along the rod from its middle; 0 on other particles."""
        cells, cores, count = self.network.cells, self.network.frame.cores, len(self.links.first)
        contacts = self.contacts
        places = np.zeros((2, len(contacts.first)))
        if not cores:
            return places
        cores = cores.taken(cells.order)
        closest_places(particle_table(cells.points, cores, np.zeros(1)), cells.vectors, self.links, places)
        if self.open_axis is None:
            return places
        # The part of a rod within an electrode has that potential, so its contacts move to where it leaves.
        box, depth = self.network.frame.box, self.conductor.electrode
        height = box.heights[self.open_axis]
        normal = box.inverse[:, self.open_axis] * height
        middles, slopes = cells.points[:, : box.dimension] @ normal, cores.axes[:, : box.dimension] @ normal
        halves = np.where(cores.forms == SEGMENT, cores.extents, 0.0)
        with np.errstate(divide="ignore", invalid="ignore"):
            leaves = np.clip(
                np.nan_to_num((np.array([[depth], [height - depth]]) - middles) / slopes), -halves, halves
            )
        if 2 * depth >= height:  # the electrodes meet
            leaves[:] = 0.0
        ends = np.array([self.links.first, self.links.second])
        places[:, :count] = np.clip(places[:, :count], leaves.min(axis=0)[ends], leaves.max(axis=0)[ends])
        places[0, count:] = leaves[np.sign(contacts.image[count:]), contacts.first[count:]]
        return places


def has_electrodes(frame: Frame, axis: int, conductor: Conductor) -> bool:
    """A periodic axis needs none."""
    if frame.box.periodic[axis]:
        return len(frame.positions) > 0
    cells = sort_into_cells(frame.positions, frame.box, math.inf)
    return all(len(near.first) for near in near_the_faces(frame, cells, axis, conductor.electrode))


def _joined(first: Circuit, second: Circuit) -> Circuit:
    return Circuit(max(first.nodes, second.nodes), *map(np.append, first[1:], second[1:]))
