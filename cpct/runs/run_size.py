"""The defaults of a simulation: its seed, its cutoff, its bins, its particles and its sweeps."""

import math
import secrets

import numpy as np

from cpct.errors import InputError, Remark
from cpct.machine import limits
from cpct.machine.cpus import available_cpus
from cpct.machine.monitor import Monitor
from cpct.model.potentials import Interaction, Tailed
from cpct.runs.grids import curves_of_shapes, with_field_grid, with_grid
from cpct.runs.observing import observables_of_a_fluid
from cpct.runs.problem import Problem
from cpct.sampling import room
from cpct.sampling.box_size import default_particles
from cpct.sampling.ensemble import Runner
from cpct.sampling.fluid import Fluid
from cpct.sampling.plan import Plan
from cpct.sampling.thresholds import boxes as threshold_sampling

# The default length of a run, in seconds of one typical core.
BULK_SECONDS, FROM_G_SECONDS, FIELD_SECONDS, THRESHOLD_SECONDS = 30.0, 25.0, 15.0, 45.0
_PRECISE_SAMPLES = 1000  # that such a run is expected to take, which sets the size of an ideal gas
_PATIENCE = 20  # times as long may a run take that is to reach a precision

# The default bins, by dimension. Counting pairs costs r_max to the power of the dimension.
_REACH_IN_SIZES = {1: 10, 2: 6, 3: 4}
_REACH_IN_RANGES = {1: 5, 2: 4, 3: 3}
_REACH_OF_A_TABLE = {1: 12, 2: 8, 3: 4}  # in mean spacings or in d, whichever is longer
_BINS_PER_SIZE, _MOST_BINS_PER_RANGE = 50, 200
_PAST_THE_LONGEST = 1.5  # times the longest range of a mixture, if that is affordable
_FIELD_CELLS = 101

# The cutoff of a tail, by dimension: where |βV| is this small, but within so many mean spacings.
_NEGLIGIBLE = {1: 1e-4, 2: 1e-3, 3: 5e-3}
_FURTHEST = {1: 25.0, 2: 8.0, 3: 4.0}
_STILL_STRONG = 4  # times the negligible energy
_NEAREST_CUTOFF, _CUTOFF_IN_A_SMALL_BOX, _USUAL_CUTOFF = 1.1, 1.5, 2.5  # in particle sizes
_SHARE_OF_THE_BOX = 0.47  # under a half, also once the cutoff is rounded to two digits


def patience(problem: Problem) -> int:
    """How many times its default length a run may take."""
    return _PATIENCE if problem.config.simulation.precision else 1


def seeded(problem: Problem) -> Problem:
    settings = problem.config.simulation
    _check_particles(settings.particles or 0)
    return problem.filled({"simulation.seed": secrets.randbits(32)}) if settings.seed is None else problem


def bulk(problem: Problem) -> Problem:
    problem = _with_cutoff(seeded(problem))
    state, settings, fluid = problem.state, problem.config.simulation, fluid_of(problem)
    size = problem.mixture.size or state.d
    r_max = max(_REACH_IN_SIZES[state.dimension] * size, _REACH_IN_RANGES[state.dimension] * state.d)
    r_max = max(r_max, min(_PAST_THE_LONGEST * problem.mixture.rule.furthest(state.d), 2 * r_max))
    dr = size / _BINS_PER_SIZE
    if problem.mixture.shapes:
        longest = max(shape.size or 0.0 for shape in problem.mixture.shapes) + state.d
        r_max, dr = curves_of_shapes(longest, state)
    particles = bulk_particles(problem, fluid, problem.config.grid.r_max or r_max)
    problem = with_grid(problem, min(r_max, max(fluid.half_box(particles), dr)), dr)
    sweeps = settings.sweeps or plan_of(problem, fluid, particles).default_sweeps(
        BULK_SECONDS, patience(problem)
    )
    return problem.filled({"simulation.particles": particles, "simulation.sweeps": sweeps})


def plan_of(problem: Problem, fluid: Fluid, particles: int, is_fitted: bool = False) -> Plan:
    """The plan of a simulation of so many particles. One of a potential that `is_fitted` to a g(r) stops by itself."""
    stops_by_itself = is_fitted or bool(problem.config.simulation.precision)
    return Plan(
        fluid, particles, problem.grid, observables_of_a_fluid(problem), problem.wants_xyz, stops_by_itself
    )


def from_g(problem: Problem) -> Problem:
    """The particles and the sweeps have to wait for the fitted potential."""
    g, state = problem.inputs.g, problem.state
    assert g is not None
    g.require(state.d)
    r_max = min(g.end, _REACH_OF_A_TABLE[state.dimension] * max(state.spacing, state.d))
    return with_grid(seeded(problem), r_max, max(g.step, state.d / _MOST_BINS_PER_RANGE))


def field(problem: Problem) -> Problem:
    """The sweeps have to wait for the number of particles."""
    if problem.config.conduction:
        raise InputError("[conduction] cannot be used in a [field]. Remove one of the two.")
    problem = with_field_grid(seeded(problem), _FIELD_CELLS)
    limits.SAMPLED_FIELD_POINTS.check(
        len(problem.grid),
        "field.length / grid.dr",
        "Raise grid.dr.",
        key="grid.dr",
        related_keys=["field.length"],
    )
    return problem


def threshold(problem: Problem) -> Problem:
    problem = _with_cutoff(seeded(problem))
    particles, sweeps = threshold_size(problem, fluid_of(problem))
    return problem.filled({"simulation.particles": particles, "simulation.sweeps": sweeps})


def loading(problem: Problem) -> Problem:
    """The particles and the sweeps have to wait until the density is roughly known."""
    with_cutoff = _with_cutoff(seeded(problem).at(problem.ladder.ideal_density()))
    return with_cutoff.at(problem.state.density)


def bulk_particles(problem: Problem, fluid: Fluid, r_max: float) -> int:
    settings = problem.config.simulation
    room.check_width(fluid, settings.particles)
    particles = settings.particles or default_particles(
        fluid,
        r_max,
        _PRECISE_SAMPLES if settings.precision else settings.sweeps,
        observables_of_a_fluid(problem),
    )
    _check_particles(particles)
    room.check_counts(fluid, particles)
    return particles


def particles_from_g(fluid: Fluid, reach: float, d: float) -> int:
    """The usual number, with room for the pairs that the fit looks at."""
    return default_particles(fluid, max(reach, d), None)


def threshold_size(problem: Problem, fluid: Fluid, seconds: float = THRESHOLD_SECONDS) -> tuple[int, int]:
    """The particles and the sweeps of the largest box."""
    settings = problem.config.simulation
    room.check_width(fluid, settings.particles)
    particles = settings.particles or threshold_sampling.default_particles(fluid)
    _check_particles(particles)
    room.check_counts(fluid, particles)
    return particles, settings.sweeps or threshold_sampling.default_sweeps(
        fluid, particles, seconds, patience(problem)
    )


def _check_particles(particles: float) -> None:
    limits.PARTICLES.check(
        particles,
        "simulation.particles",
        "Use fewer, or a shorter potential.cutoff.",
        key="simulation.particles",
        related_keys=["potential.cutoff"],
    )


def neighbor_count(problem: Problem) -> int | None:
    """How many particles on each side interact; None for all within reach, as always in 2D and 3D."""
    potential = problem.config.potential
    if potential is None or potential.neighbors == "all" or problem.state.dimension > 1:
        return None
    return potential.neighbors


def fluid_of(problem: Problem) -> Fluid:
    return Fluid(problem.mixture, problem.state, neighbor_count(problem))


def runner_of(problem: Problem, monitor: Monitor) -> Runner:
    settings = problem.config.simulation
    return Runner(np.random.SeedSequence(settings.seed), settings.threads or available_cpus(), monitor)


def _with_cutoff(problem: Problem) -> Problem:
    """A tail that would reach every particle gets a cutoff."""
    endless = _endless(problem)
    if not endless or neighbor_count(problem):
        return problem
    cutoff = max(_cutoff(problem, interaction) for interaction in endless)
    remainder = max(abs(float(interaction.energy(np.array(cutoff)))) for interaction in endless)
    note = Remark(
        "cutoff-chosen",
        f"potential.cutoff is not given; {cutoff:g} was chosen, where |V| is {remainder:.1e} kT.",
    )
    if isinstance(problem.config.potential, Tailed):
        problem = problem.filled({"potential.cutoff": cutoff}, notes=[note])
    if _endless(problem):
        raise InputError(
            "A potential of the mixture has a tail without an end. Give it a species.cutoff or pair.cutoff.",
            key="species.cutoff",
            related_keys=["pair.cutoff"],
        )
    if remainder <= _STILL_STRONG * _NEGLIGIBLE[problem.state.dimension]:
        return problem
    warning = Remark(
        "potential-strong-at-cutoff",
        f"The potential is still {remainder:.2g} kT at the cutoff of {cutoff:g} that was chosen for it. "
        "Set potential.cutoff and potential.shift yourself, and check that the result does not depend on them.",
    )
    shift = {} if problem.document.states("potential.shift") else {"potential.shift": True}
    return problem.filled(shift, [warning])


def _endless(problem: Problem) -> list[Interaction]:
    """Of a distribution of sizes, the potential of the mean size."""
    pairs = {
        id(pair.original or pair): pair.original or pair
        for row in problem.mixture.interactions
        for pair in row
    }
    return [pair for pair in pairs.values() if math.isinf(pair.reach)]


def _cutoff(problem: Problem, interaction: Interaction) -> float:
    """Where the tail becomes negligible, to two digits in units of the particles' size."""
    state = problem.state
    size = interaction.length or state.spacing
    furthest = max(_FURTHEST[state.dimension] * state.spacing, _USUAL_CUTOFF * size)
    if particles := problem.config.simulation.particles:
        side = particles ** (1 / state.dimension) * state.spacing
        furthest = min(furthest, max(_SHARE_OF_THE_BOX * side, _CUTOFF_IN_A_SMALL_BOX * size))
    r = np.geomspace(_NEAREST_CUTOFF * size, furthest, 400)
    felt = r[np.abs(interaction.energy(r)) > _NEGLIGIBLE[state.dimension]]
    last = felt[-1] if len(felt) else r[0]
    return float(f"{last / size:.2g}") * size
