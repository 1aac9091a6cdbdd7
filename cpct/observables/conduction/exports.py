"""What a result keeps of where the current goes: the columns of links.csv and units.csv, and the arrays of pictures."""

import math
from contextlib import suppress

import numpy as np

from cpct.clusters.approaches import CorePairs
from cpct.clusters.cells import Links, separations
from cpct.clusters.contacts import contacts_of
from cpct.clusters.cores import blur_of
from cpct.clusters.observable import NetworkColumns, Picture, Sample
from cpct.errors import NoSolutionError, Remark
from cpct.model.conduction import Barrier, Conductor
from cpct.model.findings import Columns
from cpct.model.links import strict_limit
from cpct.numerics import Array
from cpct.observables.conduction.currents import Currents
from cpct.observables.conduction.distribution import Distribution, distributions_of
from cpct.observables.conduction.tunneling import wiring_within
from cpct.observables.conduction.wiring import Wiring

_SPOTS = 2000  # the hottest contacts that are kept; more would hide each other in a picture


def network_columns(sample: Sample, conductor: Conductor, currents: Currents) -> NetworkColumns:
    """The conductance, current and power of each link of a solved frame, and the potential of each of its units.

    They are for a field of 1 V/m along each axis or, without units, of 1. Along an axis whose conductivity is infinite
    or unknown they are nan. With tunneling, the links are all pairs within its cutoff or within d.
    """
    wiring = _wiring(sample, conductor, currents, with_all_links=True)
    network = wiring.network
    known = [axis for axis, along in currents.axes.items() if math.isfinite(along.dissipation)]
    distributions = distributions_of(wiring, known)
    links = wiring.links
    if network.bodies:  # the bonds of a molecule to its own images have no resistance
        links = Links(*map(np.append, links, network.bodies.loops))
    loops = len(links.first) - len(wiring.links.first)
    of_links: dict[str, Array] = {}
    if conductor.barrier:
        of_links["linked"] = np.append(_are_within_d(sample, wiring), np.ones(loops)).astype(np.int32)
    of_links["conductance"] = conductor.conductance * np.append(wiring.conductances, np.full(loops, np.inf))
    of_units: dict[str, Array] = {}
    for axis in range(network.frame.box.dimension):
        suffix = ("", "_y", "_z")[axis]
        its_links, its_units = _along(wiring, axis, loops, distributions.get(axis))
        of_links |= {name + suffix: column for name, column in its_links.items()}
        of_units |= {name + suffix: column for name, column in its_units.items()}
    return NetworkColumns(network, links, of_links, of_units, [_about_the_field(conductor)])


def _along(wiring: Wiring, axis: int, loops: int, found: Distribution | None) -> tuple[Columns, Columns]:
    """The columns of the links and of the units for the field along one axis; nan if nothing was `found`.

    After the links of the wiring come so many `loops`, which carry a current only in a short circuit.
    """
    conductor = wiring.conductor
    volts = conductor.metres  # across the unit of length, in a field of 1 V/m
    amperes = conductor.conductance * volts
    count = len(wiring.links.first)
    if found is None:
        currents = powers = np.full(count + loops, np.nan)
        potentials = in_wires = fed = in_electrodes = np.full(wiring.network.size, np.nan)
    else:
        currents, powers = (np.pad(each[:count], (0, loops)) for each in (found.currents, found.powers))
        potentials, in_wires = found.particle_potentials, found.wire_powers
        fed = found.at_the_electrodes(-found.currents)
        in_electrodes = found.at_the_electrodes(found.powers)
    of_units = {"potential": volts * potentials}
    if conductor.has_wires:
        of_units["wire_power"] = amperes * volts * in_wires
    if not wiring.network.frame.box.periodic[axis]:
        of_units["electrode_current"] = amperes * fed
        if math.isfinite(conductor.to_an_electrode):
            of_units["electrode_power"] = amperes * volts * in_electrodes
    return {"current": amperes * currents, "power": amperes * volts * powers}, of_units


def _about_the_field(conductor: Conductor) -> Remark:
    """The note that says which field the exported currents belong to."""
    field = "in A, W and V, for a mean field of 1 V/m" if conductor.length_unit else "for a mean field of 1"
    return Remark(
        "field-of-the-network",
        f"The currents, powers and potentials in links.csv and units.csv are {field}. It lies along x, or along the "
        "axis that ends a column's name. Currents and potentials grow as the field, and powers as its square.",
    )


def picture_of(sample: Sample, conductor: Conductor, currents: Currents) -> Picture:
    """The arrays for the pictures of a solved frame's potential and hot spots.

    They are for the first axis that conducts, or else for the first whose conductivity is 0. Only "field_axis" is there
    if no axis has a value; it is then −1.
    """
    dissipations = {axis: currents.axes[axis].dissipation for axis in sorted(currents.axes)}
    known = [axis for axis, value in dissipations.items() if math.isfinite(value)]
    if known and len(sample.network.frame.positions):
        axis = next((axis for axis in known if dissipations[axis]), known[0])
        with suppress(
            NoSolutionError
        ):  # the conductivity has converged, so the run goes on without these pictures
            wiring = _wiring(sample, conductor, currents, with_all_links=False)
            solved = currents.axes[axis].potentials
            return _picture(distributions_of(wiring, [axis], is_rough=True, known=solved)[axis], axis)
    return Picture({}, {"field_axis": np.array(-1)})


def _picture(found: Distribution, axis: int) -> Picture:
    """Make the arrays of `picture_of`. Potentials are over the voltage across the box, and powers over their sum."""
    wiring = found.wiring
    frame = wiring.network.frame
    # The excess over the applied potential is the same in every image, so a picture may move the particles.
    excess = found.potentials - frame.box.remaining(axis, frame.positions)
    of_particles = {"excess_potential": np.where(found.is_floating, np.nan, excess) / frame.box.heights[axis]}
    rows_of_its_wire = np.bincount(wiring.heads)[wiring.heads]  # each of which has the whole wire's power
    heat = np.array(
        [
            found.powers[: wiring.held.start].sum(),
            (found.wire_powers / rows_of_its_wire).sum(),
            found.powers[wiring.held].sum(),
        ]
    )
    whole = heat.sum() or 1.0
    if wiring.conductor.has_wires:
        of_particles["wire_heat"] = found.wire_powers / whole
    hottest = np.flatnonzero(found.powers > 0)
    if len(hottest) > _SPOTS:
        hottest = hottest[np.argpartition(-found.powers[hottest], _SPOTS)[:_SPOTS]]
    hottest = hottest[np.argsort(-found.powers[hottest])]
    return Picture(
        of_particles,
        {
            "field_axis": np.array(axis),
            "heat": heat / whole,  # in the contacts, in the wires, and at the electrodes
            "spot_heat": found.powers[hottest] / whole,
            "spot_shares": _positions_of(wiring, hottest) @ frame.box.inverse,  # of the edges
        },
    )


def _positions_of(wiring: Wiring, contacts: Array) -> Array:
    """Where these of a wiring's contacts lie, from the box's origin: between their two cores, or at an electrode."""
    network = wiring.network
    circuit = wiring.contacts
    is_between = contacts < wiring.held.start
    first = circuit.first[contacts]
    ends = np.array([first, np.where(is_between, circuit.second[contacts], first)])
    positions = network.cells.points[first]
    links = Links(*(column[contacts[is_between]] for column in wiring.links))
    positions[is_between] += separations(network.cells, links) / 2
    if cores := network.frame.cores:
        places = wiring.places_on_cores()[:, contacts]
        places[1] = np.where(is_between, places[1], places[0])
        positions += (places[:, :, None] * cores.axes[network.cells.order[ends]]).mean(axis=0)
    return positions[:, : network.frame.box.dimension]


def _wiring(sample: Sample, conductor: Conductor, currents: Currents, with_all_links: bool) -> Wiring:
    """Wire a solved frame once more. With tunneling and `with_all_links`, the cutoff is widened to hold its links."""
    barrier = conductor.barrier
    if barrier is None:
        return Wiring.of(sample.network, conductor, contacts_of(sample.network, sample.rule.d))
    gap = float(np.nan_to_num(currents.cutoff or 0.0))
    if with_all_links:
        gap = max(gap, _widest_gap(sample, barrier))
    return wiring_within(sample.network.frame, conductor, barrier, gap)


def _widest_gap(sample: Sample, barrier: Barrier) -> float:
    """How far beyond their contact the range d reaches at most, among the linked pairs of a frame."""
    network = sample.network
    links = network.between_cores()
    first, second = network.cells.order[links.first], network.cells.order[links.second]
    touching = barrier.touching.ranges_between(network.frame, first, second, barrier.touching.d)
    return float((network.ranges(links, sample.rule.d) - touching).max(initial=0.0))


def _are_within_d(sample: Sample, wiring: Wiring) -> Array:
    """Whether each pair that tunnels is also a link of the clusters."""
    network = wiring.network
    frame = network.frame
    links = wiring.links
    if frame.cores:
        distances = CorePairs.of(network, links).approaches().distances
        distances[distances < blur_of(frame)] = 0.0
    else:
        distances = np.linalg.norm(separations(network.cells, links), axis=1)
    first, second = network.cells.order[links.first], network.cells.order[links.second]
    return distances < sample.rule.ranges_between(frame, first, second, strict_limit(sample.rule.d))
