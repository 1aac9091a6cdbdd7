"""The methods of `solve` and `threshold` that work from the g of a 2D or 3D fluid, given or computed."""

import math
from dataclasses import replace

from cpct.errors import Remark
from cpct.machine.cpus import algebra_on_one_thread
from cpct.machine.monitor import Monitor
from cpct.model.curve import ComputedCurve
from cpct.model.findings import Findings
from cpct.model.state import State
from cpct.runs.problem import Problem
from cpct.theory.accuracy import mixed_error, require_tolerance
from cpct.theory.space import branching, percus_yevick
from cpct.theory.space.ornstein_zernike import Structure, solve_structure

# Whatever the grid, g is computed up to this many times the longest of the mean spacing, the particles' size and d.
_REACH = 8.0


def structure_of(
    problem: Problem, state: State, is_rough: bool = False, tolerance: float = math.inf
) -> Structure:
    """Compute g(r) and the compressibility of the problem's fluid at a given state, by the Ornstein-Zernike equation.

    The result carries a warning that the closure is approximate; the ideal gas simply has g = 1. With `is_rough`, the
    equation is solved on its coarsest grid only, which is enough for a search. `tolerance` is for g at single
    distances, where a narrow well needs a far finer grid than for any integral.
    """
    interaction = problem.interaction
    longest = max(state.spacing, interaction.length or 0.0, state.d if state.d > 0 else 0.0)
    end = max(_REACH * longest, problem.config.grid.r_max or 0.0)
    if interaction.is_ideal:
        return Structure(ComputedCurve.ideal(end, state.dimension), 1.0, 0.0, 1.0, 0.0, 0.0, 0.0, ())
    structure = solve_structure(interaction, state, problem.config.solver.structure, end, is_rough, tolerance)
    caveat = Remark(
        "structure-approximate",
        f"g is from the Ornstein-Zernike equation with the closure '{problem.config.solver.structure}', an "
        f"approximation; its links per particle are good to about {max(structure.links_error, 0.001):.1%}.",
    )
    return replace(structure, warnings=(*structure.warnings, caveat))


def _with_estimate(findings: Findings, estimate: Findings) -> Findings:
    """Return a theory's results together with a semi-empirical `estimate` of the true cluster size and threshold.

    The estimate's numbers come first, so that the summary shows them right after the theory's own mean cluster size.
    Its warnings and notes are added too.
    """
    return replace(
        findings,
        scalars={**estimate.scalars, **findings.scalars},
        warnings=(*findings.warnings, *estimate.warnings),
        notes=(*findings.notes, *estimate.notes),
    )


def of_the_ideal_gas(problem: Problem, findings: Findings) -> Findings:
    """Return a theory's results for the ideal gas, with its compressibility of 1 and a semi-empirical estimate added.

    That "branching" estimate gives the true mean cluster size and the link range at which the gas percolates.
    """
    findings = replace(findings, scalars={**findings.scalars, "compressibility": 1.0})
    with algebra_on_one_thread():
        return _with_estimate(
            findings, branching.estimate(structure_of(problem, problem.state).g, problem.state)
        )


@algebra_on_one_thread()
def from_g(problem: Problem, _: Monitor) -> Findings:
    """Solve the Percus-Yevick theory of connectedness for the tabulated g(r) of a 2D or 3D fluid in input.g.

    The results also hold the semi-empirical "branching" estimate of the true mean cluster size and threshold.
    """
    g = problem.inputs.g
    assert g is not None
    return _with_estimate(
        percus_yevick.solve_from_g(g, problem.state, problem.grid), branching.estimate(g, problem.state)
    )


@algebra_on_one_thread()
def from_potential(problem: Problem, _: Monitor) -> Findings:
    """Compute g(r) from the pair potential, and solve the Percus-Yevick theory of connectedness for it.

    The results also hold the semi-empirical "branching" estimate of the true mean cluster size and threshold. Raises
    NoSolutionError if the numerical error of g, of the compressibility or of the theory exceeds solver.tolerance.
    """
    state = problem.state
    # Half of the tolerance is left for what the same error does to P.
    structure = structure_of(problem, state, tolerance=problem.config.solver.tolerance / 2)
    findings = percus_yevick.solve_from_g(structure.g, state, problem.grid)
    fine, rough = (g(problem.grid) for g in (structure.g.function(), *structure.g.variants()))
    error = max(
        findings.scalars["error_estimate"],
        mixed_error(abs(fine - rough), fine),
        mixed_error(structure.compressibility_error, structure.compressibility),
    )
    require_tolerance(error, problem.config.solver.tolerance)
    scalars = {"compressibility": structure.compressibility, "error_estimate": error}
    findings = replace(
        findings, scalars={**findings.scalars, **scalars}, warnings=(*structure.warnings, *findings.warnings)
    )
    return _with_estimate(findings, branching.estimate(structure.g, state, structure.links_error))


@algebra_on_one_thread()
def branching_threshold(problem: Problem, _: Monitor) -> Findings:
    """Estimate the link range at which a fluid percolates, from input.g or else from the g(r) of its potential.

    The semi-empirical "branching" criterion is used: it asks how fast a cluster grows from one shell of linked
    neighbours to the next.
    """
    if g := problem.inputs.g:
        return branching.threshold(g, problem.state)
    structure = structure_of(problem, problem.state)
    findings = branching.threshold(structure.g, problem.state, structure.links_error)
    return replace(findings, warnings=(*structure.warnings, *findings.warnings))


@algebra_on_one_thread()
def theory_threshold(problem: Problem, _: Monitor) -> Findings:
    """Find the link range at which a fluid percolates, by the Percus-Yevick theory of connectedness.

    The theory's g(r) is first computed from the pair potential.
    """
    structure = structure_of(problem, problem.state)
    findings = percus_yevick.threshold_from_g(structure.g, problem.state)
    return replace(findings, warnings=(*structure.warnings, *findings.warnings))
