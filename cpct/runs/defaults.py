"""The defaults of the theories: where each reports, and to what tolerance.

A grid shows the structure of its system: it reaches a number of particle sizes or ranges d, and
has a number of points to each. It never limits a solver's accuracy.
"""

import math
from dataclasses import replace

from cpct.errors import InputError, Remark
from cpct.runs.grids import with_field_grid, with_grid
from cpct.runs.inputs import with_closure
from cpct.runs.problem import Problem

_POINTS_PER_LENGTH = 100
_SIZES_IN_1D, _RANGES_IN_1D, _RANGES_IN_3D = 20, 10, 8
_FIELD_POINTS = 401  # at most, along each axis of a matrix
_ROUGH_TOLERANCE = 1e-4  # a table with many kinks has too many sums of them to follow
_LIQUID_TOLERANCE = 1e-2  # the numerical error is reported, and is of no account beside the theory's own
_FEW_SPECIES, _TOLERANCE_OF_MANY = 3, 1e-6  # the work grows as the cube of their number
_SAME_ETA = 1e-3


def none(problem: Problem) -> Problem:
    return problem


def chain(problem: Problem) -> Problem:
    state, interaction = problem.state, problem.interaction
    size = interaction.length or state.d
    r_max = max(_SIZES_IN_1D * size, _RANGES_IN_1D * state.d)
    problem = with_grid(problem, r_max, min(size, state.spacing) / _POINTS_PER_LENGTH)
    return _with_rough_tolerance(problem) if interaction.has_many_pieces else problem


def mixed_chain(problem: Problem) -> Problem:
    state, mixture = problem.state, problem.mixture
    mixture.check_packing(state)
    size = mixture.size or state.d
    problem = with_grid(
        problem,
        max(_SIZES_IN_1D * size, _RANGES_IN_1D * state.d),
        min(size, state.spacing) / _POINTS_PER_LENGTH,
    )
    if len(mixture.fractions) <= _FEW_SPECIES or problem.document.states("solver.tolerance"):
        return problem
    return problem.filled({"solver.tolerance": _TOLERANCE_OF_MANY})


def chain_table(problem: Problem) -> Problem:
    table, d = problem.inputs.g or problem.inputs.nnd, problem.state.d
    assert table is not None
    return with_grid(problem, max(table.end, _RANGES_IN_1D * d), min(table.step, d / _POINTS_PER_LENGTH))


def rescaled(problem: Problem) -> Problem:
    """This P is unknown past the end of g."""
    g = problem.inputs.g
    assert g is not None
    return with_grid(problem, g.end, min(g.step, problem.state.d / _POINTS_PER_LENGTH))


def field(problem: Problem) -> Problem:
    problem = with_field_grid(problem, _FIELD_POINTS)
    rough = problem.interaction.has_many_pieces or len(problem.landscape.breaks) > 0
    return _with_rough_tolerance(problem) if rough else problem


def percus_yevick(problem: Problem) -> Problem:
    g, d = problem.inputs.g, problem.state.d
    if problem.inputs.nnd:
        raise InputError(
            f"input.nnd serves in 1D only, and this system is {problem.state.dimension}D. Give input.g alone.",
            key="input.nnd",
            related_keys=["system.dimension"],
        )
    return with_grid(problem, max(_RANGES_IN_3D * d, g.end if g else 0.0), d / _POINTS_PER_LENGTH)


def structure(problem: Problem) -> Problem:
    """The blended closure comes closest to simulation; docs/accuracy.md has the figures."""
    return (
        problem.filled({"solver.structure": "blended"})
        if problem.config.solver.structure == "auto"
        else problem
    )


def liquid(problem: Problem) -> Problem:
    d, size = problem.state.d, problem.interaction.length or problem.state.d
    problem = with_grid(structure(problem), _RANGES_IN_3D * max(d, size), min(d, size) / _POINTS_PER_LENGTH)
    if problem.document.states("solver.tolerance"):
        return problem
    return problem.filled({"solver.tolerance": _LIQUID_TOLERANCE})


def closure(problem: Problem) -> Problem:
    d, path = problem.state.d, problem.config.input.closure
    problem = with_grid(problem, _RANGES_IN_3D * d, d / _POINTS_PER_LENGTH)
    if problem.config.solver.closure == "sampled":
        return _with_sampled_closure(problem, path)
    return problem


def _with_sampled_closure(problem: Problem, path: str | None) -> Problem:
    if not path:
        raise InputError(
            "solver.closure = 'sampled' needs input.closure. Name the result.npz that `cpct simulate` writes.",
            key="input.closure",
            related_keys=["solver.closure"],
        )
    inputs, eta, warnings = with_closure(problem.inputs, path), problem.state.eta, []
    assert inputs.closure is not None
    if not math.isclose(inputs.closure.eta, eta, rel_tol=_SAME_ETA):
        warnings.append(
            Remark(
                "closure-eta-mismatch",
                f"The closure was sampled at eta = {inputs.closure.eta:.4g}, and is used at {eta:.4g}.",
            )
        )
    return replace(problem, inputs=inputs).filled({}, warnings)


def _with_rough_tolerance(problem: Problem) -> Problem:
    if problem.document.states("solver.tolerance"):
        return problem
    return problem.filled({"solver.tolerance": _ROUGH_TOLERANCE})
