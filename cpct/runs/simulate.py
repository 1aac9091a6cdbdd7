"""The methods of `simulate`."""

from dataclasses import replace

from cpct.machine.monitor import Monitor
from cpct.model.findings import Findings
from cpct.runs import run_size
from cpct.runs.problem import Problem
from cpct.sampling.bulk import Plan, sample_fluid
from cpct.sampling.field import Confined, sample_field
from cpct.sampling.inversion import fit_potential, sample_fitted


def bulk(problem: Problem, monitor: Monitor) -> Findings:
    settings = problem.config.simulation
    assert settings.particles and settings.sweeps
    plan = Plan(run_size.fluid_of(problem), settings.particles, problem.grid, problem.wants_xyz)
    return sample_fluid(plan, settings.sweeps, run_size.runner_of(problem, monitor))


def from_g(problem: Problem, monitor: Monitor) -> Findings:
    assert problem.inputs.g is not None
    runner = run_size.runner_of(problem, monitor)
    fit = fit_potential(problem.inputs.g, problem.state, runner)
    particles = run_size.bulk_particles(problem, fit.fluid, problem.grid[-1])
    plan = Plan(fit.fluid, particles, problem.grid, problem.wants_xyz)
    sweeps = problem.config.simulation.sweeps or plan.default_sweeps(run_size.FROM_G_SECONDS)
    findings = fit.describe(sample_fitted(fit, plan, sweeps, runner), problem.config.system.temperature)
    return replace(findings, chosen={"simulation.particles": plan.particles, "simulation.sweeps": sweeps})


def field(problem: Problem, monitor: Monitor) -> Findings:
    neighbors = run_size.neighbor_count(problem)
    system = Confined(problem.interaction, neighbors, problem.landscape, problem.state.d, problem.grid)
    runner = run_size.runner_of(problem, monitor)
    return sample_field(system, problem.config.simulation.sweeps, run_size.FIELD_SECONDS, runner)
