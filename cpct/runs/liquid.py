"""The methods of `solve` and `threshold` that work from the g of a 2D or 3D fluid, given or computed."""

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

_REACH = 8.0  # in mean spacings or in d: so far g is needed, whatever the grid


def structure_of(problem: Problem, state: State, is_rough: bool = False) -> Structure:
    interaction = problem.interaction
    longest = max(state.spacing, interaction.length or 0.0, state.d if state.d > 0 else 0.0)
    end = max(_REACH * longest, problem.config.grid.r_max or 0.0)
    if interaction.is_ideal:
        return Structure(ComputedCurve.ideal(end, state.dimension), 1.0, 0.0, 1.0, 0.0, 0.0, 0.0, ())
    structure = solve_structure(interaction, state, problem.config.solver.structure, end, is_rough)
    caveat = Remark(
        "structure-approximate",
        f"g is from the Ornstein-Zernike equation with the closure '{problem.config.solver.structure}', an "
        f"approximation; its links per particle are good to about {max(structure.links_error, 0.001):.1%}.",
    )
    return replace(structure, warnings=(*structure.warnings, caveat))


def _joined(findings: Findings, estimate: Findings) -> Findings:
    """With the estimate right after the theory's own S."""
    return replace(
        findings,
        scalars={**estimate.scalars, **findings.scalars},
        warnings=(*findings.warnings, *estimate.warnings),
        notes=(*findings.notes, *estimate.notes),
    )


def of_the_ideal_gas(problem: Problem, findings: Findings) -> Findings:
    findings = replace(findings, scalars={**findings.scalars, "compressibility": 1.0})
    with algebra_on_one_thread():
        return _joined(findings, branching.estimate(structure_of(problem, problem.state).g, problem.state))


@algebra_on_one_thread()
def from_g(problem: Problem, _: Monitor) -> Findings:
    g = problem.inputs.g
    assert g is not None
    return _joined(
        percus_yevick.solve_from_g(g, problem.state, problem.grid), branching.estimate(g, problem.state)
    )


@algebra_on_one_thread()
def from_potential(problem: Problem, _: Monitor) -> Findings:
    structure, state = structure_of(problem, problem.state), problem.state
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
    return _joined(findings, branching.estimate(structure.g, state, structure.links_error))


@algebra_on_one_thread()
def branching_threshold(problem: Problem, _: Monitor) -> Findings:
    if g := problem.inputs.g:
        return branching.threshold(g, problem.state)
    structure = structure_of(problem, problem.state)
    findings = branching.threshold(structure.g, problem.state, structure.links_error)
    return replace(findings, warnings=(*structure.warnings, *findings.warnings))


@algebra_on_one_thread()
def theory_threshold(problem: Problem, _: Monitor) -> Findings:
    structure = structure_of(problem, problem.state)
    findings = percus_yevick.threshold_from_g(structure.g, problem.state)
    return replace(findings, warnings=(*structure.warnings, *findings.warnings))
