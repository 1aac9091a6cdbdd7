"""Create the observables of a simulation, by telling them its link rule, and its kinds of particle with their sizes."""

import numpy as np

from cpct.clusters.observable import Chosen
from cpct.errors import InputError, joined_with_and
from cpct.model.by_kind import Thicknesses
from cpct.model.frame import SEGMENT
from cpct.model.links import LinkRule
from cpct.numerics import Array
from cpct.observables import chosen_for
from cpct.observables.declaration import Setup
from cpct.runs.particles import diameter_warnings, needed_thicknesses
from cpct.runs.problem import Problem


def observables_of_a_fluid(problem: Problem) -> tuple[Chosen, ...]:
    """Create the objects that measure a simulation's further quantities, such as the conductivity, as the config asks.

    They serve both a fluid whose potential is given and one whose potential is fitted to a g(r).
    """
    chosen = chosen_for(_setup(problem), problem.state.dimension)
    if in_order := [each.observable.name for each in chosen if each.needs_order]:
        raise InputError(
            f"Measuring {joined_with_and(in_order)} needs frames in the order of time, which Monte Carlo does not "
            "give. Run `cpct analyze` on a trajectory, or leave that out."
        )
    return chosen


def _setup(problem: Problem) -> Setup:
    """Describe a simulated fluid to its observables.

    The particles of one that was fitted to a g(r) are spheres, whose size is unknown unless the config gives one.
    """
    config = problem.config
    if problem.inputs.g:
        sigma = np.array([[getattr(config.potential, "sigma", np.nan)]])
        rule = LinkRule(problem.state.d)
        return Setup(
            config, rule, ("",), np.array([True]), np.array([False]), Thicknesses(sigma[0]), lambda: sigma
        )
    mixture = problem.mixture
    kinds = len(mixture.fractions)
    return Setup(
        config,
        mixture.rule,
        names=mixture.names or ("",) * kinds,
        occurs=np.ones(kinds, bool),
        has_rods=np.array([shape.form == SEGMENT for shape in mixture.shapes] or [False] * kinds),
        thicknesses=Thicknesses(needed_thicknesses(config, mixture, "to simulate them")),
        contact_distances=lambda: _contact_distances(problem),
    )


def _contact_distances(problem: Problem) -> Array:
    """Return the matrix of the distances at which particles of each two species touch.

    That is their thickness or, for ideal particles, their link range. It is nan for a potential that was read from a
    table that shows no diameter, unless the config gives one.
    """
    mixture = problem.mixture
    thickness = mixture.matrix("thickness")
    distances = np.where(thickness > 0, thickness, mixture.rule.ranges(mixture.rule.d))
    is_guessed = bool(diameter_warnings(problem.config, mixture))
    return distances * np.nan if is_guessed else distances
