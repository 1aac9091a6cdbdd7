"""Create the observables of a simulation, by telling them its link rule, its shapes and its contact distances."""

import numpy as np

from cpct.clusters.observable import Chosen
from cpct.errors import InputError, joined_with_and
from cpct.model.frame import SEGMENT
from cpct.model.links import LinkRule
from cpct.numerics import Array
from cpct.observables import chosen_for
from cpct.observables.declaration import Setup
from cpct.runs.particles import diameter_warnings
from cpct.runs.problem import Problem


def observables_of_a_fluid(problem: Problem) -> tuple[Chosen, ...]:
    """Create the objects that measure a simulation's further quantities, such as the conductivity, as the config asks.

    They serve both a fluid whose potential is given and one whose potential is fitted to a g(r).
    """
    if problem.inputs.g:
        rule = LinkRule(problem.state.d)
        has_rods = False
    else:
        rule = problem.mixture.rule
        has_rods = any(shape.form == SEGMENT for shape in problem.mixture.shapes)
    setup = Setup(problem.config, rule, has_rods, lambda: _contact_distances(problem))
    chosen = chosen_for(setup, problem.state.dimension)
    if in_order := [each.observable.name for each in chosen if each.needs_order]:
        raise InputError(
            f"Measuring {joined_with_and(in_order)} needs frames in the order of time, which Monte Carlo does not "
            "give. Run `cpct analyze` on a trajectory, or leave that out."
        )
    return chosen


def _contact_distances(problem: Problem) -> Array:
    """Return the matrix of the distances at which particles of each two species touch.

    That is their thickness or, for ideal particles, their link range. It is nan for a potential that was fitted to a
    g(r), or read from a table that shows no diameter, unless the config gives one.
    """
    if problem.inputs.g:
        return np.array([[getattr(problem.config.potential, "sigma", np.nan)]])
    mixture = problem.mixture
    thickness = mixture.matrix("thickness")
    distances = np.where(thickness > 0, thickness, mixture.rule.ranges(mixture.rule.d))
    is_guessed = bool(diameter_warnings(problem.config, mixture))
    return distances * np.nan if is_guessed else distances
