"""The method of `cpct simulate` that paints the configurations of a fluid."""

import math
from dataclasses import replace

import numpy as np

from cpct.errors import Remark
from cpct.machine.monitor import Monitor
from cpct.model.findings import Findings
from cpct.model.mixing import Grains
from cpct.runs import run_size
from cpct.runs.images.averaging import mean_and_error
from cpct.runs.images.brush import Brush
from cpct.runs.images.measuring import Measured, Task
from cpct.runs.images.painted import measure_frames
from cpct.runs.particles import needed_thicknesses
from cpct.runs.problem import Problem
from cpct.sampling import room
from cpct.sampling.ensemble import BLOCKS, is_precise, precision_warnings
from cpct.sampling.snapshots import Snapshots, sweeps_apart
from cpct.sampling.width import fewest_for_room

_USUAL_VOXELS = 500_000  # of the default box, so that a run of `BLOCKS` images takes about half a minute
_FEWEST_PARTICLES = 100
_MOST_PARTICLES = 20_000
_LINKS_ACROSS = 6.0  # the least width of the default box, in typical links; that is 1.4 lengths of a long rod
_GRAINS = Remark(
    "grains-not-painted", "The grains are not painted: they have the value 0, as the matrix has."
)


def defaults(problem: Problem) -> Problem:
    """Fill in the seed, the cutoff, the particles and the sweeps of a simulation whose configurations are painted."""
    problem = run_size.with_its_particles_settled(problem)
    settings = problem.config.simulation
    state = problem.state
    fluid = run_size.tried_fluid_of(problem)
    voxel = Task.of(problem.config).settings.for_each_axis("voxel", state.dimension)
    assert voxel is not None
    usual = np.clip(state.density * _USUAL_VOXELS * math.prod(voxel), _FEWEST_PARTICLES, _MOST_PARTICLES)
    roomy = max(usual, fluid.fewest_particles, fewest_for_room(fluid, state.d, _LINKS_ACROSS))
    particles = settings.particles or math.ceil(roomy)
    room.check_counts(fluid, particles)
    sweeps = settings.sweeps or BLOCKS * sweeps_apart(fluid) * run_size.patience(problem)
    return problem.filled({"simulation.particles": particles, "simulation.sweeps": sweeps})


def measure(problem: Problem, monitor: Monitor) -> Findings:
    """Simulate the fluid, paint its configurations, and return the means of what is measured in their images."""
    config = problem.config
    settings = config.simulation
    assert settings.particles and settings.sweeps
    mixture = problem.mixture
    silent = tuple(entry.name for entry in config.species or () if not entry.links)
    thicknesses = needed_thicknesses(config, mixture, "to paint them")
    are_apart = bool(mixture.matrix("hard_diameter").all())
    brush = Brush(mixture.names, thicknesses, silent=silent, are_apart=are_apart)
    runner = run_size.runner_of(problem, monitor)
    snapshots = Snapshots(run_size.fluid_of(problem), settings.particles, settings.sweeps, runner)
    frames = ((frame, number / snapshots.count, {"frame": number}) for number, frame in enumerate(snapshots))
    lead = "conductivity" if config.conduction else "spanning_fraction"

    def is_enough(measured: list[Measured]) -> bool:
        if not settings.precision or len(measured) < BLOCKS:
            return False
        values = np.array([each.values[lead] for each in measured])
        value, error = mean_and_error(values, BLOCKS, may_stop=True)
        return is_precise(float(value), float(error), settings.precision)

    findings = measure_frames(Task.of(config, BLOCKS), brush, frames, monitor, is_enough)
    scalars = {**findings.scalars, "particles": settings.particles, "sweeps": snapshots.sweeps}
    words = f"the {lead.replace('_', ' ')}"
    missed = precision_warnings(words, scalars[lead], scalars[f"{lead}_err"], settings.precision)
    return replace(
        findings,
        scalars=scalars,
        warnings=(*snapshots.warnings(), *missed, *findings.warnings),
        notes=(*findings.notes, *([_GRAINS] if isinstance(config.mixing, Grains) else [])),
    )
