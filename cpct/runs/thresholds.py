"""`threshold`: the range at which a fluid percolates, by simulation or from a theory."""

from dataclasses import replace

from cpct.errors import NoSolutionError
from cpct.model.curve import Curve
from cpct.model.findings import Findings
from cpct.model.state import State
from cpct.results.result import Result
from cpct.runs.job import Job

_SECONDS = 45.0  # of one typical core, for a run of default length


def run(job: Job) -> Result:
    g = job.curve("g") if job.config.input.g else None
    if job.config.field or (job.config.system.dimension or (g.dimension if g else 1)) == 1:
        raise NoSolutionError(
            "In 1D there is no percolation transition: a single gap wider than d breaks the chain, and such gaps "
            "occur at every finite d. `cpct solve` gives the finite cluster size; for a 2D or 3D fluid, "
            "set system.dimension."
        )
    state = replace(job.state(g, needs_d=False), d=float("nan"))
    if job.config.threshold.method == "simulation":
        return job.result(_by_simulation(job, state, g), state)
    from cpct.runs.space import critical_range

    return job.result(critical_range(job, state, g), state)


def _by_simulation(job: Job, state: State, g: Curve | None) -> Findings:
    from cpct.runs import sampling
    from cpct.sampling import inversion, threshold

    runner = sampling.runner_of(job)
    fit = inversion.fit_potential(g, state, runner) if g else None
    fluid = fit.fluid if fit else sampling.fluid_of(job, state)
    particles = job.config.simulation.particles or threshold.default_particles(fluid)
    sampling.check_particles(particles)
    sweeps = job.config.simulation.sweeps or threshold.default_sweeps(fluid, particles, _SECONDS)
    job.fill("simulation", particles=particles, sweeps=sweeps)
    findings = threshold.find_threshold(fluid, particles, sweeps, runner)
    return fit.describe(fit.with_range_error(findings), job.config.system.temperature) if fit else findings
