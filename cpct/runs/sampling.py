"""`simulate`: choose the defaults of a Monte Carlo run, and start it."""

import math
import secrets

import numpy as np

from cpct.errors import InputError
from cpct.machine import limits
from cpct.machine.cores import available_cores
from cpct.model.potentials import Interaction, Tailed
from cpct.model.state import State, grid_points
from cpct.results.result import Result
from cpct.runs.job import Job
from cpct.sampling.bulk import Plan, default_particles, sample_fluid
from cpct.sampling.ensemble import Runner
from cpct.sampling.walkers import Fluid

_SECONDS = 30.0  # of one typical core, for a run of default length
# By dimension: the |βV| below which a tail is dropped, and the furthest cutoff in mean spacings.
_NEGLIGIBLE = {1: 1e-4, 2: 1e-3, 3: 5e-3}
_FURTHEST = {1: 25.0, 2: 8.0, 3: 4.0}


def run(job: Job) -> Result:
    if job.config.input.nnd and not job.config.input.g:
        raise InputError("input.nnd serves `cpct solve` only. Give a potential or input.g to simulate.")
    if job.config.field:
        return _in_field(job)
    if job.config.input.g:
        return _from_g(job)
    state = job.state()
    fluid = fluid_of(job, state)
    size = fluid.interaction.length or state.d
    r_max = max((10, 6, 4)[state.dimension - 1] * size, (6 - state.dimension) * state.d)
    plan, sweeps = plan_of(job, fluid, r_max, size / 50, _SECONDS)
    return job.result(sample_fluid(plan, sweeps, runner_of(job)), state)


def _from_g(job: Job) -> Result:
    from cpct.sampling.inversion import fit_potential, sample_fitted

    g = job.curve("g")
    state, runner = job.state(g), runner_of(job)
    g.require(state.d)
    job.grid(
        state,
        min(g.end, (12, 8, 4)[state.dimension - 1] * max(state.spacing, state.d)),
        max(g.step, state.d / 200),
    )
    fit = fit_potential(g, state, runner)
    plan, sweeps = plan_of(job, fit.fluid, g.end, g.step, 1.5 * _SECONDS)
    return job.result(
        fit.describe(sample_fitted(fit, plan, sweeps, runner), job.config.system.temperature), state
    )


def _in_field(job: Job) -> Result:
    from cpct.runs.confined import box_of
    from cpct.sampling.field import Confined, sample_field

    state, interaction, landscape, x = box_of(job, points=101)
    limits.SAMPLED_FIELD_POINTS.check(len(x), "field.length / grid.dr", "Raise grid.dr.")
    if job.config.simulation.particles:
        job.notes.append("simulation.particles is ignored in a field, where their number fluctuates.")
    counted = job.config.potential.neighbors if job.config.potential else "all"
    system = Confined(interaction, None if counted == "all" else counted, landscape, state.d, x)
    findings, sweeps = sample_field(system, job.config.simulation.sweeps, _SECONDS / 2, runner_of(job))
    job.fill("simulation", sweeps=sweeps)
    return job.result(findings, state)


def plan_of(job: Job, fluid: Fluid, r_max: float, dr: float, seconds: float) -> tuple[Plan, int]:
    """The size of the run and its number of sweeps, with the given defaults."""
    state, settings = fluid.state, job.config.simulation
    particles = settings.particles or default_particles(
        fluid, job.config.grid.r_max or r_max, settings.sweeps
    )
    check_particles(particles)
    half_box = (particles - 1) ** (1 / state.dimension) * state.spacing / 2
    plan = Plan(fluid, particles, grid_points(*job.grid(state, min(r_max, max(half_box, dr)), dr)))
    sweeps = settings.sweeps or plan.default_sweeps(seconds)
    job.fill("simulation", particles=particles, sweeps=sweeps)
    return plan, sweeps


def check_particles(particles: float) -> None:
    limits.PARTICLES.check(particles, "simulation.particles", "Use fewer, or a shorter potential.cutoff.")


def runner_of(job: Job) -> Runner:
    settings = job.config.simulation
    check_particles(settings.particles or 0)
    seed = secrets.randbits(32) if settings.seed is None else settings.seed
    job.fill("simulation", seed=seed)
    return Runner(np.random.SeedSequence(seed), settings.threads or available_cores(), job.monitor)


def fluid_of(job: Job, state: State) -> Fluid:
    """The config's fluid. A tail that would reach every particle gets a cutoff, which is recorded."""
    interaction, potential = job.interaction(), job.config.potential
    counted = potential.neighbors if potential and state.dimension == 1 else "all"
    if counted == "all" and isinstance(potential, Tailed) and math.isinf(interaction.reach):
        cutoff = _cutoff(interaction, state, job.config.simulation.particles)
        remainder = abs(float(interaction.energy(np.array(cutoff))))
        job.fill("potential", cutoff=cutoff)
        job.notes.append(
            f"potential.cutoff is not given; {cutoff:g} was chosen, where |V| is {remainder:.1e} kT."
        )
        if remainder > 4 * _NEGLIGIBLE[state.dimension]:
            if "shift" not in job.document.tables["potential"]:
                job.fill("potential", shift=True)
            job.warnings.append(
                f"The potential is still {remainder:.2g} kT at the cutoff of {cutoff:g} that was chosen for it. "
                "Set potential.cutoff and potential.shift yourself, and check that the result does not depend on them."
            )
        interaction = job.interaction()
    return Fluid(interaction, state, None if counted == "all" else counted)


def _cutoff(interaction: Interaction, state: State, particles: int | None) -> float:
    size = interaction.length or state.spacing
    furthest = max(_FURTHEST[state.dimension] * state.spacing, 2.5 * size)
    if particles:
        furthest = min(furthest, max(0.47 * particles ** (1 / state.dimension) * state.spacing, 1.5 * size))
    r = np.geomspace(1.1 * size, furthest, 400)
    felt = np.flatnonzero(np.abs(interaction.energy(r)) > _NEGLIGIBLE[state.dimension])
    return float(f"{r[felt[-1] if len(felt) else 0] / size:.2g}") * size
