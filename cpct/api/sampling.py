"""`simulate`: choose the defaults of a Monte Carlo run, and start it."""

import math
import secrets

import numpy as np

from cpct import limits
from cpct.api.job import Job
from cpct.api.result import Result
from cpct.errors import InputError
from cpct.potentials import Interaction, Tailed
from cpct.simulation.bulk import Plan, default_particles, sample_fluid
from cpct.simulation.ensemble import Runner, available_cores
from cpct.simulation.walkers import Fluid
from cpct.state import State, grid_points

_SECONDS = 40.0  # of one typical core, for a run of default length
# By dimension: the |βV| below which a tail is dropped, and the furthest cutoff in mean spacings.
_NEGLIGIBLE = {1: 1e-4, 2: 1e-3, 3: 5e-3}
_FURTHEST = {1: 25.0, 2: 8.0, 3: 4.0}


def run(job: Job) -> Result:
    if job.config.input.g:
        raise InputError("x")
    state = job.state()
    fluid = fluid_of(job, state)
    size = fluid.interaction.length or state.d
    r_max = (max(10 * size, 5 * state.d), max(6 * size, 4 * state.d), max(4 * size, 3 * state.d))[
        state.dimension - 1
    ]
    plan, sweeps = plan_of(job, fluid, r_max, size / 50, _SECONDS)
    return job.result(sample_fluid(plan, sweeps, runner_of(job))[0], state)


def plan_of(job: Job, fluid: Fluid, r_max: float, dr: float, seconds: float) -> tuple[Plan, int]:
    """The size of the run and its number of sweeps, with the given defaults."""
    state, settings = fluid.state, job.config.simulation
    particles = settings.particles or default_particles(fluid, job.config.grid.r_max or r_max)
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
