"""The methods of `cpct threshold` that find the critical range d_c at a given density.

Each method imports what it needs, so that the theories load without numba.
"""

from dataclasses import replace

from cpct.errors import InputError
from cpct.machine.monitor import Monitor
from cpct.model.findings import Findings
from cpct.runs.problem import Problem


def sampled(problem: Problem, monitor: Monitor) -> Findings:
    """Find the link range at which a fluid percolates, by simulating its potentials in boxes of several sizes."""
    from cpct.runs.run_size import runner_of, tried_fluid_of
    from cpct.sampling.thresholds.boxes import find_threshold

    settings = problem.config.simulation
    assert settings.particles and settings.sweeps
    runner = runner_of(problem, monitor)
    return find_threshold(
        tried_fluid_of(problem), settings.particles, settings.sweeps, settings.precision, runner
    )


def from_g(problem: Problem, monitor: Monitor) -> Findings:
    """Fit a pair potential to the g(r) in input.g, and simulate it to find the link range at which it percolates."""
    from cpct.runs.run_size import FROM_G_SECONDS, runner_of, threshold_size
    from cpct.sampling.inversion.rounds import fit_potential
    from cpct.sampling.inversion.runs import Goal, threshold_of_fitted

    assert problem.inputs.g is not None
    runner = runner_of(problem, monitor)
    settings = problem.config.simulation
    fit = fit_potential(problem.inputs.g, problem.state, runner)
    particles, sweeps = threshold_size(problem, fit.fluid, FROM_G_SECONDS)
    findings = threshold_of_fitted(
        fit, particles, Goal(sweeps, settings.precision, may_stop=not settings.sweeps), runner
    )
    findings = fit.describe(findings, problem.config.system.temperature)
    return replace(findings, chosen={**findings.chosen, "simulation.particles": particles})


def closure(problem: Problem, _: Monitor) -> Findings:
    """Find the link range at which the 3D ideal gas percolates, by the nearest-neighbour closure.

    That closure is the one of Coupette et al. (2020).
    """
    from cpct.theory.space.closure import CLOSURES, closure_threshold

    if problem.config.solver.closure == "sampled":
        raise InputError(
            "A sampled closure holds at one eta, so it has no threshold. Use solver.closure = 'volume'.",
            key="solver.closure",
        )
    return closure_threshold(CLOSURES[problem.config.solver.closure], problem.state.density)


def percus_yevick(problem: Problem, _: Monitor) -> Findings:
    """Find the link range at which a fluid percolates, by the Percus-Yevick theory of connectedness.

    The fluid is that of the g(r) in input.g, or else the ideal gas.
    """
    from cpct.theory.space.percus_yevick import threshold_from_g, threshold_of_ideal_gas

    if g := problem.inputs.g:
        return threshold_from_g(g, problem.state)
    return threshold_of_ideal_gas(problem.state)


def of_shapes(problem: Problem, _: Monitor) -> Findings:
    """Estimate the link range at which rods or platelets percolate, from their excluded volume."""
    from cpct.theory.space.shapes import critical_range

    return critical_range(problem.ladder, problem.state)
