"""From [conduction] to the `Conductor` of a simulation or of a trajectory."""

import numpy as np

from cpct.config.sections import Config
from cpct.errors import InputError
from cpct.model.conduction import Barrier, Conductor, Tunneling
from cpct.model.frame import SEGMENT
from cpct.model.links import LinkRule
from cpct.model.potentials import Ideal
from cpct.numerics import Array
from cpct.runs.problem import Problem
from cpct.runs.species import diameter_warnings


def conductor_of_a_fluid(problem: Problem) -> Conductor | None:
    """A potential that was fitted to a g(r), or read from a table, has no sigma unless the config gives one."""
    config = problem.config
    if config.conduction is None:
        return None
    if problem.inputs.g:
        sigma = getattr(config.potential, "sigma", np.nan)
        return conductor_of(config, LinkRule(problem.state.d), False, np.array([[sigma]]))
    mixture = problem.mixture
    sigmas = mixture.matrix("thickness")
    sigmas = np.where(sigmas > 0, sigmas, mixture.rule.ranges(mixture.rule.d))
    has_rods = any(shape.form == SEGMENT for shape in mixture.shapes)
    is_guessed = bool(diameter_warnings(config, mixture))
    return conductor_of(config, mixture.rule, has_rods, sigmas * np.nan if is_guessed else sigmas)


def conductor_of(config: Config, rule: LinkRule, has_rods: bool, sigmas: Array | None) -> Conductor:
    """`sigmas` are those of each pair of kinds, and nan where unknown; None if the particles have their own radii."""
    section = config.conduction
    assert section is not None
    if section.resistance_per_length and not has_rods:
        raise InputError(
            "conduction.resistance_per_length is that of a rod, and there are none. Describe them under [shape], "
            "or remove the key."
        )
    if section.resistance_per_length and config.trajectory and config.trajectory.unit == "molecule":
        raise InputError(
            "conduction.resistance_per_length cannot be used with trajectory.unit = 'molecule', where all of a "
            "molecule has one potential. Remove one of the two."
        )
    barrier = None
    if isinstance(section, Tunneling):
        if section.contact is not None:
            sigmas = np.array([[section.contact]])
        elif sigmas is not None and isinstance(config.potential, Ideal):
            sigmas = np.where(np.isnan(sigmas), rule.ranges(rule.d), sigmas)
        barrier = Barrier(_touching_rule(rule, sigmas), section.decay_length)
    electrode = rule.d if section.electrode is None else section.electrode
    return Conductor(section.conductance, section.resistance_per_length or 0.0, electrode, barrier)


def _touching_rule(rule: LinkRule, contacts: Array | None) -> LinkRule:
    """For the pairs that the rule may link."""
    ratios = None if rule.ratios is None else rule.may_link.astype(float)
    if contacts is None:
        return LinkRule(0.0, ratios, counted=rule.counted, diameter=0.0)
    contacts = np.where(rule.may_link, contacts, 0.0)
    if np.isnan(contacts).any():
        raise InputError(
            "conduction.contact is missing, and the sizes of the particles are not known. Give the distance of two "
            "centres, or cores, at which the particles touch."
        )
    if rule.may_link.all() and np.ptp(contacts) == 0:
        return LinkRule(float(contacts[0, 0]))
    return LinkRule(0.0, ratios, contacts, rule.counted)
