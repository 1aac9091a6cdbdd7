"""The methods of `cpct simulate`. `run_size.py` has filled in their defaults."""

from dataclasses import replace

from cpct.machine.monitor import Monitor
from cpct.model.findings import Findings
from cpct.runs import run_size
from cpct.runs.observing import observables_of_a_fluid
from cpct.runs.problem import Problem
from cpct.sampling.bulk import sample_fluid


def bulk(problem: Problem, monitor: Monitor) -> Findings:
    """Simulate a uniform fluid from its potentials by Monte Carlo, and measure its curves and clusters."""
    settings = problem.config.simulation
    assert settings.particles and settings.sweeps
    plan = run_size.plan_of(problem, run_size.fluid_of(problem), settings.particles)
    return sample_fluid(plan, settings.sweeps, settings.precision, run_size.runner_of(problem, monitor))


def from_g(problem: Problem, monitor: Monitor) -> Findings:
    """Fit a pair potential to the g(r) in input.g, then simulate that fluid and measure its curves and clusters."""
    from cpct.sampling.inversion.rounds import fit_potential
    from cpct.sampling.inversion.runs import Goal, sample_fitted

    assert problem.inputs.g is not None
    runner = run_size.runner_of(problem, monitor)
    settings = problem.config.simulation
    observables_of_a_fluid(problem)  # a fault in their sections is reported before the long fit
    fit = fit_potential(problem.inputs.g, problem.state, runner)
    particles = settings.particles or run_size.particles_from_g(fit.fluid, fit.target.reach, problem.state.d)
    plan = run_size.plan_of(problem, fit.fluid, particles, is_fitted=True)
    sweeps = settings.sweeps or fit.affordable_sweeps(
        particles, run_size.FROM_G_SECONDS * run_size.patience(problem)
    )
    findings = sample_fitted(
        fit, plan, Goal(sweeps, settings.precision, may_stop=not settings.sweeps), runner
    )
    findings = fit.describe(findings, problem.config.system.temperature)
    return replace(findings, chosen={**findings.chosen, "simulation.particles": particles})


def field(problem: Problem, monitor: Monitor) -> Findings:
    """Simulate a 1D fluid in an external field by Monte Carlo, and measure its density, pairs and clusters."""
    from cpct.sampling.line.field import Confined, sample_field

    neighbors = run_size.neighbor_count(problem)
    settings = problem.config.simulation
    system = Confined(problem.interaction, neighbors, problem.landscape, problem.state.d, problem.grid)
    seconds = run_size.FIELD_SECONDS * run_size.patience(problem)
    runner = run_size.runner_of(problem, monitor)
    return sample_field(system, settings.sweeps, seconds, settings.precision, runner)
