"""From [conduction] to the `Conductor` of a simulation or of a trajectory."""

import math

import numpy as np

from cpct.errors import InputError, abridge
from cpct.model.conduction import Barrier, Conductor, Tunneling
from cpct.model.frame import SEGMENT
from cpct.model.links import LinkRule
from cpct.model.potentials import Ideal
from cpct.numerics import Array
from cpct.observables.declaration import Setup

_OF_A_WIRE = ("resistance_per_length", "resistivity")  # the keys, of [conduction] and of a species


def conductor_of(setup: Setup) -> Conductor:
    """Check what the config says of conduction against the run, and return it with the defaults filled in.

    Those defaults are the depth of the electrodes and, for tunneling, the distance at which each pair of particles
    touches. Raises InputError if the config does not fit the run.
    """
    config = setup.config
    section = config.conduction
    assert section is not None
    metres = config.metres or 1.0
    resistances, resistivities = _wires(setup)
    barrier = _barrier(setup, section) if isinstance(section, Tunneling) else None
    conductance, of_pairs = _contacts(setup, section.contact_conductance)
    return Conductor(
        conductance,
        resistances,
        electrode=setup.rule.d if section.electrode is None else section.electrode,
        barrier=barrier,
        of_pairs=of_pairs,
        resistivity=resistivities / metres,
        thicknesses=setup.thicknesses,
        to_an_electrode=section.to_an_electrode or math.inf,
        length_unit=config.units.length if config.units else None,
        metres=metres,
        rule=setup.rule,
    )


def _contacts(setup: Setup, general: float | None) -> tuple[float, Array | None]:
    """Return the `conductance` and the `of_pairs` of a `Conductor`. `general` is the conductance in [conduction].

    Without units, that is 1 by default. With them it has no default, and raises InputError if a pair needs it.
    """
    config = setup.config
    own = np.full((len(setup.names),) * 2, np.nan)
    for pair in config.pair or ():
        if pair.contact_conductance and set(pair.species) <= set(setup.names):
            i, j = map(setup.names.index, pair.species)
            own[i, j] = own[j, i] = pair.contact_conductance
    has_own = ~np.isnan(own)
    if general or config.metres is None:
        return general or 1.0, own if has_own.any() else None
    is_lacking = ~has_own & setup.rule.may_link & np.outer(setup.occurs, setup.occurs)
    if is_lacking.any() or not has_own.any():
        pairs = [f"{setup.names[i]}–{setup.names[j]}" for i, j in np.argwhere(np.triu(is_lacking))]
        whose = f", and no [[pair]] gives one for {abridge(pairs)}" if has_own.any() else ""
        raise InputError(
            f"conduction.conductance is missing{whose}. With units it has no default. Give that of a contact, such "
            'as "100 nS", or conduction.resistance, such as "10 MΩ".',
            key="conduction.conductance",
            related_keys=["conduction.resistance"],
        )
    return float(np.nanmax(own)), np.nan_to_num(own)


def _wires(setup: Setup) -> Array:
    """The resistance per length and the resistivity of each kind of particle; shape (2, kinds), with 0 for none.

    A species that gives either takes neither from [conduction]. Raises InputError if one of them cannot be used.
    """
    config = setup.config
    values = np.zeros((len(_OF_A_WIRE), len(setup.names)))
    takes_the_general = np.ones(len(setup.names), bool)
    for entry in config.species or ():
        is_its_kind = np.array(setup.names) == entry.name
        for row, key in enumerate(_OF_A_WIRE):
            if (value := getattr(entry, key)) is not None:
                takes_the_general &= ~is_its_kind
                values[row, is_its_kind] = value
                if value and (is_its_kind & setup.occurs & setup.rule.linking).any():
                    _check_wire(setup, f"species.{entry.name}.{key}", is_its_kind, is_its_kind)
    # A sweep over a blend may reach the loading 0 of its only rods.
    rods = [entry for entry in config.species or () if config.shape_of(entry).form == SEGMENT]
    if rods and all(entry.amount == 0 for entry in rods) and not setup.has_rods.any():
        return values
    for row, key in enumerate(_OF_A_WIRE):
        if value := getattr(config.conduction, key):
            values[row, takes_the_general] = value
            _check_wire(setup, f"conduction.{key}", np.ones_like(takes_the_general), takes_the_general)
    return values


def _check_wire(setup: Setup, key: str, meant: Array, applied: Array) -> None:
    """Refuse a key that gives wires a resistance, if there are no rods, or if a resistivity meets no thickness.

    `meant` marks the kinds of which the key speaks, and `applied` those of them that have no value of their own.
    """
    trajectory = setup.config.trajectory
    if not setup.has_rods[meant].any():
        raise InputError(
            f"{key} is that of a rod, and there are none{'' if meant.all() else ' in that species'}. Describe them "
            "under [shape], or remove the key.",
            key=key,
        )
    if trajectory and trajectory.unit == "molecule":
        raise InputError(
            f"{key} cannot be used with trajectory.unit = 'molecule', where all of a molecule has one potential. "
            "Remove one of the two.",
            key=key,
            related_keys=["trajectory.unit"],
        )
    thicknesses = setup.thicknesses.by_kind
    if not key.endswith(".resistivity") or thicknesses is None:
        return
    if (applied & setup.has_rods & setup.rule.linking & ~(thicknesses > 0)).any():
        raise InputError(
            f"{key} needs the wires' diameter, and their thickness is 0: that of particles without a sigma is their "
            "range d. Give system.d the diameter, or give a resistance_per_length in place of the resistivity.",
            key=key,
            related_keys=["system.d"],
        )


def _barrier(setup: Setup, section: Tunneling) -> Barrier:
    """The barrier of tunneling, which begins at conduction.contact, or else where the particles touch."""
    rule = setup.rule
    sigmas = setup.contact_distances()
    if section.contact is not None:
        sigmas = np.array([[section.contact]])
    elif sigmas is not None and isinstance(setup.config.potential, Ideal):
        sigmas = np.where(np.isnan(sigmas), rule.ranges(rule.d), sigmas)
    return Barrier(touching_rule(rule, sigmas), section.decay_length)


def touching_rule(rule: LinkRule, contacts: Array | None) -> LinkRule:
    """Make a link rule whose range for each pair of particles is the distance at which they touch, for tunneling.

    Pairs of kinds that the run's `rule` never links stay unlinked. `contacts` holds the distance at which each pair of
    kinds touches; with None, it is the sum of the two particles' own radii.
    """
    ratios = None if rule.ratios is None else rule.may_link.astype(float)
    if contacts is None:
        return LinkRule(0.0, ratios, counted=rule.counted, diameter=0.0)
    contacts = np.where(rule.may_link, contacts, 0.0)
    if np.isnan(contacts).any():
        raise InputError(
            "conduction.contact is missing, and the sizes of the particles are not known. Give the distance of two "
            "centres, or cores, at which the particles touch.",
            key="conduction.contact",
        )
    if rule.may_link.all() and np.ptp(contacts) == 0:
        return LinkRule(float(contacts[0, 0]))
    return LinkRule(0.0, ratios, contacts, rule.counted)
