"""The methods of `solve`. Each imports its own theory, since start-up matters in shell loops."""

from dataclasses import replace

from cpct.machine.monitor import Monitor
from cpct.model.findings import Findings
from cpct.runs.problem import Problem


def chain(problem: Problem, _: Monitor) -> Findings:
    from cpct.theory.chain import solve_chain

    findings = solve_chain(problem.interaction, problem.state, problem.grid, problem.config.solver.tolerance)
    return _with_neighbor_caveat(problem, findings)


def chain_table(problem: Problem, _: Monitor) -> Findings:
    from cpct.theory.chain_tables import solve_tables

    g, nnd = problem.inputs.g, problem.inputs.nnd
    return _with_neighbor_caveat(problem, solve_tables(g, None if g else nnd, problem.state, problem.grid))


def rescaled(problem: Problem, _: Monitor) -> Findings:
    from cpct.theory.chain_tables import solve_tables

    return solve_tables(problem.inputs.g, problem.inputs.nnd, problem.state, problem.grid)


def field(problem: Problem, _: Monitor) -> Findings:
    from cpct.theory.field import solve_field

    tolerance = problem.config.solver.tolerance
    findings = solve_field(problem.interaction, problem.landscape, problem.state.d, problem.grid, tolerance)
    return _with_neighbor_caveat(problem, findings)


def field_table(problem: Problem, _: Monitor) -> Findings:
    from cpct.theory.field_tables import solve_pair_table

    assert problem.inputs.pair is not None
    return _with_neighbor_caveat(problem, solve_pair_table(problem.inputs.pair, problem.state.d))


def closure(problem: Problem, _: Monitor) -> Findings:
    from cpct.runs.liquid import of_the_ideal_gas
    from cpct.theory.closure import CLOSURES, solve_closure, solve_sampled_closure

    solver = problem.config.solver
    if sampled := problem.inputs.closure:
        findings = solve_sampled_closure(sampled, problem.state, problem.grid, solver.tolerance)
    else:
        findings = solve_closure(CLOSURES[solver.closure], problem.state, problem.grid, solver.tolerance)
    return of_the_ideal_gas(problem, findings)


def percus_yevick(problem: Problem, _: Monitor) -> Findings:
    from cpct.runs.liquid import of_the_ideal_gas
    from cpct.theory.percus_yevick import solve_ideal_gas

    return of_the_ideal_gas(
        problem, solve_ideal_gas(problem.state, problem.grid, problem.config.solver.tolerance)
    )


def _with_neighbor_caveat(problem: Problem, findings: Findings) -> Findings:
    """The findings of the nearest-neighbour theory, marked as inexact if the config's forces reach further."""
    potential = problem.config.potential
    if potential is None or potential.neighbors == 1:
        return findings
    caveat = (
        f"potential.neighbors = {potential.neighbors}, but the theory is that of forces between nearest "
        "neighbours alone, so the result is an approximation. `cpct simulate` treats all the forces."
    )
    return replace(findings, exact=False, warnings=(*findings.warnings, caveat))
