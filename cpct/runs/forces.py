"""What a run says about its pair potentials as such: where a kind does not apply, and how sticky it is."""

import itertools

from cpct.config.loadings import present
from cpct.config.mixing import pair_potential
from cpct.config.sections import Config
from cpct.errors import InputError, Remark
from cpct.model.potentials import AnyPotential, AsakuraOosawa
from cpct.model.virial import stickiness_entries
from cpct.runs.problem import Problem
from cpct.runs.species import is_mixed

_PAIRS_ONLY = 2 / 3**0.5 - 1  # up to this size ratio, no polymer is excluded by three particles at once


def potentials_of(config: Config) -> list[AnyPotential]:
    """List the potential of each pair of the config's species, or its one potential."""
    if not config.species:
        return [config.potential] if config.potential else []
    pairs = itertools.combinations_with_replacement(present(config), 2)
    return [pair_potential(config, first, second) for first, second in pairs]


def with_forces_checked(problem: Problem) -> Problem:
    """Refuse a potential whose formula does not hold for this fluid, and note one that holds only for pairs."""
    config = problem.config
    dimension = problem.state.dimension
    for potential in potentials_of(config):
        if getattr(potential, "stickiness", None) and dimension != 3:
            raise InputError(
                f"The stickiness is defined for spheres in 3D, and this fluid is {dimension}D. Set system.dimension = "
                "3, or give the depth of the well as epsilon.",
                key="potential.stickiness",
                related_keys=["system.dimension"],
            )
        if isinstance(potential, AsakuraOosawa):
            if is_mixed(config):
                raise InputError(
                    "The kind 'asakura-oosawa' is for one species, since depletion between unlike spheres has another "
                    "form. Give each pair a table of V(r), or keep one size.",
                    key="potential.kind",
                )
            if potential.size_ratio > _PAIRS_ONLY:
                note = Remark(
                    "depletion-by-pairs",
                    f"Above a size_ratio of {_PAIRS_ONLY:.3f} the polymers also bring forces between three particles. "
                    "These results are those of the pair potential, which attracts somewhat more.",
                )
                problem = problem.filled({}, notes=[note])
    return problem


def stickiness_of(problem: Problem) -> dict[str, float]:
    """The summary's entries on B₂ and the stickiness, if the run is of one 3D potential of spheres in equilibrium."""
    config = problem.config
    inputs = problem.inputs
    is_given = inputs.g or inputs.nnd or inputs.trajectory or inputs.image
    if is_given or problem.state.dimension != 3 or config.has_shapes or config.is_placed:
        return {}
    if len(present(config)) > 1:
        return {}
    pair = problem.mixture.interactions[0][0]
    return stickiness_entries(pair.original or pair)
