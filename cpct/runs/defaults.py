"""The defaults of the theories: the grid on which each reports its curves, and the tolerance to which it solves.

Each public function belongs to rows of `methods.METHODS`, and returns the problem with the defaults filled in. A grid
is chosen to show the structure of its system: it reaches a number of particle sizes or ranges d, and has a number of
points to each. It never limits a solver's accuracy.
"""

import math
from dataclasses import replace

from cpct.errors import InputError, Remark
from cpct.runs.grids import with_field_grid, with_grid
from cpct.runs.inputs import with_closure
from cpct.runs.problem import Problem

_POINTS_PER_LENGTH = 100  # grid points to the shortest length of the system, such as the particles' size or d
# How far a default grid reaches.
_SIZES_IN_1D = 20  # particle sizes
_RANGES_IN_1D = 10  # ranges d, if that is further
_RANGES_IN_3D = 8  # ranges d, also in 2D; or particle sizes, for a liquid whose particles are larger than d
_FIELD_POINTS = 401  # the most points of a default grid in a field, along each axis of its matrices
_ROUGH_TOLERANCE = 1e-4  # a table with many kinks puts a kink at every sum of them, too many to follow
_TRANSFER_TOLERANCE = 1e-8  # two more digits would take ten times as long
_LIQUID_TOLERANCE = 1e-2  # the numerical error is reported, and is of no account beside the theory's own
# A mixture of more than a few species gets a looser tolerance, since the work grows as the cube of their number.
_FEW_SPECIES = 3
_TOLERANCE_OF_MANY = 1e-6
_SAME_ETA = 1e-3  # the relative difference up to which a sampled closure counts as being for the run's η


def none(problem: Problem) -> Problem:
    """Return the run's settings unchanged. This is the step that fills in defaults, for a method that needs none."""
    return problem


def chain(problem: Problem) -> Problem:
    """Fill in the default grid for a 1D fluid of one species, and a looser tolerance if V(r) has many kinks."""
    state = problem.state
    interaction = problem.interaction
    size = interaction.length or state.d
    r_max = max(_SIZES_IN_1D * size, _RANGES_IN_1D * state.d)
    problem = with_grid(problem, r_max, min(size, state.spacing) / _POINTS_PER_LENGTH)
    return _with_rough_tolerance(problem) if interaction.has_many_pieces else problem


def transfer(problem: Problem) -> Problem:
    """Fill in the default grid and tolerance for a 1D fluid whose forces may reach beyond the nearest neighbours."""
    problem = chain(problem)
    if problem.interaction.has_many_pieces or problem.document.states("solver.tolerance"):
        return problem
    return problem.filled({"solver.tolerance": _TRANSFER_TOLERANCE})


def mixed_chain(problem: Problem) -> Problem:
    """Fill in the default grid for a 1D mixture, and a looser tolerance if it has many species.

    Raises InputError if the hard cores cannot fit at this density.
    """
    state = problem.state
    mixture = problem.mixture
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
    """Fill in the default grid for a 1D fluid from a table of g or nnd, at least as long and as fine as the table."""
    table = problem.inputs.g or problem.inputs.nnd
    d = problem.state.d
    assert table is not None
    return with_grid(problem, max(table.end, _RANGES_IN_1D * d), min(table.step, d / _POINTS_PER_LENGTH))


def rescaled(problem: Problem) -> Problem:
    """Fill in the default grid of r for the 1D theory that rescales the pair connectedness P(r) by a tabulated g(r).

    That is the method 'rescaled'. The grid ends with the table of g, past which P is unknown.
    """
    g = problem.inputs.g
    assert g is not None
    return with_grid(problem, g.end, min(g.step, problem.state.d / _POINTS_PER_LENGTH))


def field(problem: Problem) -> Problem:
    """Fill in the default grid for a 1D fluid in an external field, and loosen the default tolerance for kinks.

    A single kink in the field loosens the solver's tolerance; the pair potential has to have many.
    """
    problem = with_field_grid(problem, _FIELD_POINTS)
    rough = problem.interaction.has_many_pieces or len(problem.landscape.breaks) > 0
    return _with_rough_tolerance(problem) if rough else problem


def percus_yevick(problem: Problem) -> Problem:
    """Fill in the default grid for the Percus-Yevick theory of the ideal gas, or of a table of g, in 2D or 3D.

    Raises InputError if the config gives input.nnd, which serves in 1D only.
    """
    g = problem.inputs.g
    d = problem.state.d
    if problem.inputs.nnd:
        raise InputError(
            f"input.nnd serves in 1D only, and this system is {problem.state.dimension}D. Give input.g alone.",
            key="input.nnd",
            related_keys=["system.dimension"],
        )
    return with_grid(problem, max(_RANGES_IN_3D * d, g.end if g else 0.0), d / _POINTS_PER_LENGTH)


def structure(problem: Problem) -> Problem:
    """Replace solver.structure = 'auto' by the blended closure of the Ornstein-Zernike equation.

    That closure comes closest to simulation; docs/accuracy.md has the figures.
    """
    return (
        problem.filled({"solver.structure": "blended"})
        if problem.config.solver.structure == "auto"
        else problem
    )


def liquid(problem: Problem) -> Problem:
    """Fill in the default closure, grid and tolerance for a 2D or 3D fluid whose g is computed from its potential."""
    d = problem.state.d
    size = problem.interaction.length or problem.state.d
    problem = with_grid(structure(problem), _RANGES_IN_3D * max(d, size), min(d, size) / _POINTS_PER_LENGTH)
    if problem.document.states("solver.tolerance"):
        return problem
    return problem.filled({"solver.tolerance": _LIQUID_TOLERANCE})


def closure(problem: Problem) -> Problem:
    """Fill in the default grid of r for the nearest-neighbour closure of the 3D ideal gas (Coupette et al., 2020).

    With solver.closure = 'sampled', also read the closure's kernel, as a simulation measured it, from input.closure.
    """
    d = problem.state.d
    problem = with_grid(problem, _RANGES_IN_3D * d, d / _POINTS_PER_LENGTH)
    if problem.config.solver.closure == "sampled":
        return _with_sampled_closure(problem, problem.config.input.closure)
    return problem


def _with_sampled_closure(problem: Problem, path: str | None) -> Problem:
    """Return the problem with the kernel of the nearest-neighbour closure, which a simulation saved in `path`.

    A warning is added if the simulation was at another reduced density η. Raises InputError if there is no path.
    """
    if not path:
        raise InputError(
            "solver.closure = 'sampled' needs input.closure. Name the result.npz that `cpct simulate` writes.",
            key="input.closure",
            related_keys=["solver.closure"],
        )
    inputs = with_closure(problem.inputs, path)
    eta = problem.state.eta
    warnings = []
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
    """Set the looser solver.tolerance that suits an input with many kinks, unless the config gives a tolerance."""
    if problem.document.states("solver.tolerance"):
        return problem
    return problem.filled({"solver.tolerance": _ROUGH_TOLERANCE})
