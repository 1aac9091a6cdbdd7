"""From [conduction] to the `Conductor` of a simulation or of a trajectory."""

import numpy as np

from cpct.errors import InputError
from cpct.model.conduction import Barrier, Conductor, Tunneling
from cpct.model.links import LinkRule
from cpct.model.potentials import Ideal
from cpct.numerics import Array
from cpct.observables.declaration import Setup


def conductor_of(setup: Setup) -> Conductor:
    """Check the config's section [conduction] against the run, and return its settings with the defaults filled in.

    Those defaults are the depth of the electrodes and, for tunneling, the distance at which each pair of particles
    touches. Raises InputError if the section does not fit the run.
    """
    config, rule, has_rods, contact_distances = setup
    section = config.conduction
    assert section is not None
    if section.resistance_per_length and not has_rods:
        raise InputError(
            "conduction.resistance_per_length is that of a rod, and there are none. Describe them under [shape], "
            "or remove the key.",
            key="conduction.resistance_per_length",
        )
    if section.resistance_per_length and config.trajectory and config.trajectory.unit == "molecule":
        raise InputError(
            "conduction.resistance_per_length cannot be used with trajectory.unit = 'molecule', where all of a "
            "molecule has one potential. Remove one of the two.",
            key="conduction.resistance_per_length",
            related_keys=["trajectory.unit"],
        )
    barrier = None
    if isinstance(section, Tunneling):
        sigmas = contact_distances()
        if section.contact is not None:
            sigmas = np.array([[section.contact]])
        elif sigmas is not None and isinstance(config.potential, Ideal):
            sigmas = np.where(np.isnan(sigmas), rule.ranges(rule.d), sigmas)
        barrier = Barrier(_touching_rule(rule, sigmas), section.decay_length)
    electrode = rule.d if section.electrode is None else section.electrode
    return Conductor(
        section.contact_conductance or 1.0, section.resistance_per_length or 0.0, electrode, barrier
    )


def _touching_rule(rule: LinkRule, contacts: Array | None) -> LinkRule:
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
