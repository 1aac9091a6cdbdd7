"""The methods of `solve`. Each imports its own theory, since start-up matters in shell loops."""

import math
from dataclasses import replace

from cpct.errors import Remark
from cpct.machine.cpus import algebra_on_one_thread
from cpct.machine.monitor import Monitor
from cpct.model.findings import Findings
from cpct.runs.particles import mixture_of
from cpct.runs.problem import Problem
from cpct.runs.species import SIZE_NODES

# The largest error at which a result is still reported, unless a tolerance is given.
_ROUGHEST = 1e-3  # for a mixture
_ROUGHEST_TRANSFER = 1e-2  # a shifted cutoff leaves nearly this much in g beside it, and far less in S


def chain(problem: Problem, _: Monitor) -> Findings:
    """Solve a uniform 1D fluid of one species from its potential, by the exact theory for nearest-neighbour forces."""
    from cpct.theory.line.chain import solve_chain

    findings = solve_chain(problem.interaction, problem.state, problem.grid, problem.config.solver.tolerance)
    return _with_neighbor_caveat(problem, findings, "solver.method = 'transfer' and `cpct simulate` treat")


def transfer(problem: Problem, _: Monitor) -> Findings:
    """Solve a uniform 1D fluid of one species from its potential, with the forces of all of `potential.neighbors`."""
    from cpct.theory.line.transfer.solve import solve_transfer

    assert problem.config.potential is not None
    neighbors = problem.config.potential.neighbors
    tolerance = problem.config.solver.tolerance
    with algebra_on_one_thread():
        findings = solve_transfer(
            problem.interaction,
            problem.state,
            math.inf if neighbors == "all" else neighbors,
            problem.grid,
            tolerance,
            tolerance if problem.document.states("solver.tolerance") else _ROUGHEST_TRANSFER,
        )
    return _with_tolerance_reached(findings, tolerance)


def _with_tolerance_reached(findings: Findings, tolerance: float) -> Findings:
    """If a default tolerance, which is only an aim, was missed, give run.toml one that can repeat the run."""
    error = findings.scalars["error_estimate"]
    if error <= tolerance:
        return findings
    return replace(findings, chosen={"solver.tolerance": float(f"{1.1 * error:.2g}")})


def mixed_chain(problem: Problem, _: Monitor) -> Findings:
    """Solve a 1D mixture, or a distribution of sizes, by the theory for nearest-neighbour forces."""
    from cpct.theory.accuracy import require_tolerance
    from cpct.theory.line.mixed_chain import solve_mixed_chain

    tolerance = problem.config.solver.tolerance
    with algebra_on_one_thread():
        findings = solve_mixed_chain(problem.mixture, problem.state.density, problem.grid, tolerance)
    error = findings.scalars["error_estimate"]
    require_tolerance(error, tolerance if problem.document.states("solver.tolerance") else _ROUGHEST)
    findings = _with_tolerance_reached(findings, tolerance)
    return _with_neighbor_caveat(problem, _with_sizes_caveat(problem, findings))


def _with_sizes_caveat(problem: Problem, findings: Findings) -> Findings:
    """Mark a 1D theory's results as inexact, with a warning, if a few species stood in for a distribution of sizes.

    The error of the mean cluster size and of the pressure is estimated by solving again with two species fewer. Without
    [sizes], the results are returned unchanged.
    """
    from cpct.theory.accuracy import disagreement
    from cpct.theory.line.mixed_chain import cluster_scalars
    from cpct.theory.line.mixed_gaps import mixed_gaps

    if not problem.config.sizes:
        return findings
    fewer = mixture_of(problem.config, problem.inputs, SIZE_NODES - 2, None)
    rough = cluster_scalars(fewer, mixed_gaps(fewer, problem.state.density))[0]
    error = disagreement(findings.scalars, rough, rough)
    caveat = Remark(
        "sizes-discretised",
        f"{SIZE_NODES} species stand in for the distribution of sizes. That leaves S and the pressure right to about "
        f"{error:.0e}, but gives the curves small steps where the true ones are smooth. `cpct simulate` has those.",
    )
    scalars = {**findings.scalars, "error_estimate": max(findings.scalars["error_estimate"], error)}
    return replace(findings, exact=False, scalars=scalars, warnings=(*findings.warnings, caveat))


def chain_table(problem: Problem, _: Monitor) -> Findings:
    """Compute the pair connectedness and the clusters of a uniform 1D fluid from one table of its structure.

    That is its g(r), or else its nearest-neighbour distribution. Forces are assumed to act between nearest neighbours
    only.
    """
    from cpct.theory.line.chain_tables import solve_tables

    g = problem.inputs.g
    nnd = problem.inputs.nnd
    return _with_neighbor_caveat(problem, solve_tables(g, None if g else nnd, problem.state, problem.grid))


def rescaled(problem: Problem, _: Monitor) -> Findings:
    """Approximate the pair connectedness P(r) of a 1D fluid whose forces reach beyond the nearest neighbours.

    The rescaling of Coupette et al. (2020) is used: P = g·P_nn/g_nn. g is the tabulated g(r), and the nearest-neighbour
    theory gives P_nn and g_nn from the tabulated nearest-neighbour distribution.
    """
    from cpct.theory.line.chain_tables import solve_tables

    return solve_tables(problem.inputs.g, problem.inputs.nnd, problem.state, problem.grid)


def field(problem: Problem, _: Monitor) -> Findings:
    """Solve a 1D fluid in an external field from its potential, by the theory for nearest-neighbour forces."""
    from cpct.theory.line.field import solve_field

    tolerance = problem.config.solver.tolerance
    findings = solve_field(problem.interaction, problem.landscape, problem.state.d, problem.grid, tolerance)
    return _with_neighbor_caveat(problem, findings)


def field_table(problem: Problem, _: Monitor) -> Findings:
    """Compute the pair connectedness of a 1D fluid in an external field from its tabulated density profile and g.

    Both come from the file input.pair.
    """
    from cpct.theory.line.field_tables import solve_pair_table

    assert problem.inputs.pair is not None
    return _with_neighbor_caveat(problem, solve_pair_table(problem.inputs.pair, problem.state.d))


def closure(problem: Problem, _: Monitor) -> Findings:
    """Compute the pair connectedness of the 3D ideal gas by the nearest-neighbour closure of Coupette et al. (2020).

    The closure's kernel is a formula, or was measured in a simulation.
    """
    from cpct.runs.liquid import of_the_ideal_gas
    from cpct.theory.space.closure import CLOSURES, solve_closure, solve_sampled_closure

    solver = problem.config.solver
    if sampled := problem.inputs.closure:
        findings = solve_sampled_closure(sampled, problem.state, problem.grid, solver.tolerance)
    else:
        findings = solve_closure(CLOSURES[solver.closure], problem.state, problem.grid, solver.tolerance)
    return of_the_ideal_gas(problem, findings)


def percus_yevick(problem: Problem, _: Monitor) -> Findings:
    """Solve the 3D ideal gas by the Percus-Yevick theory of connectedness."""
    from cpct.runs.liquid import of_the_ideal_gas
    from cpct.theory.space.percus_yevick import solve_ideal_gas

    return of_the_ideal_gas(
        problem, solve_ideal_gas(problem.state, problem.grid, problem.config.solver.tolerance)
    )


def _with_neighbor_caveat(
    problem: Problem, findings: Findings, remedy: str = "`cpct simulate` treats"
) -> Findings:
    """Mark a nearest-neighbour theory's findings as inexact, with a warning, if the config's forces reach further."""
    potential = problem.config.potential
    if potential is None or potential.neighbors == 1:
        return findings
    caveat = Remark(
        "forces-beyond-neighbors",
        f"potential.neighbors = {potential.neighbors}, but the theory is that of forces between nearest "
        f"neighbours alone, so the result is an approximation. {remedy} all the forces.",
    )
    return replace(findings, exact=False, warnings=(*findings.warnings, caveat))
