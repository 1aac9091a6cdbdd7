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
from cpct.runs.placement import placement_of
from cpct.runs.problem import Problem
from cpct.runs.scales import check_scales
from cpct.sampling import room
from cpct.sampling.box_size import default_particles
from cpct.sampling.energy import well_error
from cpct.sampling.ensemble import Runner
from cpct.sampling.fluid import Fluid
from cpct.sampling.placement import laws
from cpct.sampling.placement.aggregate_remarks import remarks_about
from cpct.sampling.plan import Plan
from cpct.sampling.thresholds import boxes as threshold_sampling
from cpct.sampling.trial import check_flocs, tried

# The default length of each kind of run, in seconds of one typical CPU.
BULK_SECONDS = 30.0
FROM_G_SECONDS = 25.0
FIELD_SECONDS = 15.0
THRESHOLD_SECONDS = 45.0

# For a run that is to reach a simulation.precision.
_PATIENCE = 20  # it may take this many times the default length
_PRECISE_SAMPLES = 1000  # the samples that it is expected to take, which set the size of an ideal gas

_FEWEST_BODIES = 4000  # that a default box holds, however many cores each has

# The default r_max, by dimension. Counting pairs costs r_max to the power of the dimension.
_REACH_IN_SIZES = {1: 10, 2: 6, 3: 4}  # in particle sizes
_REACH_IN_RANGES = {1: 5, 2: 4, 3: 3}  # in ranges d, if that is further
_REACH_OF_A_TABLE = {1: 12, 2: 8, 3: 4}  # for a given g(r): in mean spacings or in d, whichever is longer
_PAST_THE_LONGEST = 1.5  # r_max grows to this many times the longest range of a mixture, but at most doubles

# The default width of the bins.
_BINS_PER_SIZE = 50  # bins to one particle size
_MOST_BINS_PER_RANGE = 200  # a given g(r) keeps its own step, unless that puts more bins than this below d
_FIELD_CELLS = 101  # the most grid points along the box, in a field

# The default cutoff of a potential's tail.
_NEGLIGIBLE = {1: 1e-4, 2: 1e-3, 3: 5e-3}  # it lies where |βV| falls to this, by dimension
_FURTHEST = {1: 25.0, 2: 8.0, 3: 4.0}  # but within this many mean spacings, which bounds the cost of a move
_USUAL_CUTOFF = 2.5  # in particle sizes: this much is allowed however dense the fluid is
_NEAREST_CUTOFF = 1.1  # in particle sizes: the shortest cutoff that is chosen
# In a box of a given number of particles, the cutoff stays within this share of the side. That is under a half, also
# once the cutoff is rounded to two digits.
_SHARE_OF_THE_BOX = 0.47
_CUTOFF_IN_A_SMALL_BOX = 1.5  # in particle sizes: this much is allowed however small that box is
_STEEP = 2.0  # rounding the cutoff may raise the energy there by this factor
_STILL_STRONG = 4  # more than this many times the negligible energy at the cutoff draws a warning

_WELL_ERROR = 2e-3  # a larger relative error in the strength of a tabulated well draws a warning


def patience(problem: Problem) -> int:
    """Return the factor by which a simulation may run longer than by default: 1, unless simulation.precision is set."""
    return _PATIENCE if problem.config.simulation.precision else 1


def seeded(problem: Problem) -> Problem:
    """Fill in a random simulation.seed if the config has none, and refuse a number of particles past the limit."""
    settings = problem.config.simulation
    _check_particles(settings.particles or 0)
    return problem.filled({"simulation.seed": secrets.randbits(32)}) if settings.seed is None else problem


def with_its_particles_settled(problem: Problem) -> Problem:
    """Fill in the seed and the potential's cutoff, and check that any aggregates can be grown."""
    return _with_aggregates_checked(_with_wells_checked(with_cutoff(seeded(problem))))


def bulk(problem: Problem) -> Problem:
    """Fill in the defaults for simulating a uniform fluid: seed, cutoff, bins, particles and sweeps."""
    problem = with_its_particles_settled(problem)
    state = problem.state
    settings = problem.config.simulation
    fluid = tried_fluid_of(problem)
    size = problem.mixture.size or state.d
    r_max = max(_REACH_IN_SIZES[state.dimension] * size, _REACH_IN_RANGES[state.dimension] * state.d)
    r_max = max(r_max, min(_PAST_THE_LONGEST * problem.mixture.rule.furthest(state.d), 2 * r_max))
    dr = size / _BINS_PER_SIZE
    if problem.mixture.shapes:
        longest = max(shape.size or 0.0 for shape in problem.mixture.stand_ins) + state.d
        r_max, dr = curves_of_shapes(longest, state)
    particles = bulk_particles(problem, fluid, problem.config.grid.r_max or r_max)
    problem = with_grid(problem, min(r_max, max(fluid.half_box(particles), dr)), dr)
    sweeps = settings.sweeps or plan_of(problem, fluid, particles).default_sweeps(
        BULK_SECONDS, patience(problem)
    )
    return problem.filled({"simulation.particles": particles, "simulation.sweeps": sweeps})


def plan_of(problem: Problem, fluid: Fluid, particles: int, is_fitted: bool = False) -> Plan:
    """Make the plan of what a simulation of this fluid, with this number of particles, measures and how often.

    `is_fitted` says that the potential was fitted to a g(r). Such a run may stop before its last Monte Carlo sweep, as
    may one that has reached simulation.precision.
    """
    stops_by_itself = is_fitted or bool(problem.config.simulation.precision)
    return Plan(
        fluid,
        particles,
        problem.grid,
        observables_of_a_fluid(problem),
        problem.wants_xyz,
        stops_by_itself,
        exports_network="network" in problem.config.output.formats,
    )


def from_g(problem: Problem) -> Problem:
    """Fill in the seed and the bins for simulating a fluid that is given by its g(r).

    The particles and the sweeps are chosen later, once the potential has been fitted.
    """
    g = problem.inputs.g
    state = problem.state
    assert g is not None
    g.require(state.d)
    r_max = min(g.end, _REACH_OF_A_TABLE[state.dimension] * max(state.spacing, state.d))
    return with_grid(seeded(problem), r_max, max(g.step, state.d / _MOST_BINS_PER_RANGE))


def field(problem: Problem) -> Problem:
    """Fill in the seed and the grid for simulating a 1D fluid in a field.

    The sweeps are chosen later, once the number of particles is known.
    """
    if problem.config.conduction:
        raise InputError("[conduction] cannot be used in a [field]. Remove one of the two.")
    if problem.config.mechanics:
        raise InputError("[mechanics] cannot be used in a [field]. Remove one of the two.", key="mechanics")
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
    """Fill in the defaults for a simulation that finds the link range at which a fluid percolates.

    They are the seed, the potential's cutoff, and the numbers of particles and of Monte Carlo sweeps.
    """
    problem = with_its_particles_settled(problem)
    particles, sweeps = threshold_size(problem, tried_fluid_of(problem))
    return problem.filled({"simulation.particles": particles, "simulation.sweeps": sweeps})


def loading(problem: Problem) -> Problem:
    """Fill in the seed and the potential's cutoff for a simulation that finds the density at which a fluid percolates.

    The cutoff is chosen at the density at which the ideal gas would percolate. The numbers of particles and of Monte
    Carlo sweeps are chosen later, once the critical density is roughly known.
    """
    problem = _with_aggregates_checked(_with_wells_checked(problem))
    return with_cutoff(seeded(problem).at(problem.ladder.ideal_density())).at(problem.state.density)


def _with_aggregates_checked(problem: Problem) -> Problem:
    """Refuse aggregates that cannot be grown, and add the warnings and notes about those that can."""
    for each in problem.mixture.aggregates.values():
        laws.check(each, problem.state.dimension)
        warnings, notes = remarks_about(each, problem.state.dimension)
        problem = problem.filled({}, warnings, [note for note in notes if note not in problem.notes])
    return problem


def check_box(problem: Problem, fluid: Fluid) -> None:
    """Refuse a fluid that no box of a sensible size can hold, for its ranges, its cores, its flocs or its grains."""
    asked = problem.config.simulation.particles
    room.check_width(fluid, asked)
    _check_cores(fluid, asked or _FEWEST_BODIES)
    check_scales(problem, fluid)
    check_flocs(fluid)


def bulk_particles(problem: Problem, fluid: Fluid, r_max: float) -> int:
    """The number of particles for simulating a uniform fluid: the config's, or a default for curves up to `r_max`.

    Raises InputError if that number is past the limit, or too low for a rare species.
    """
    settings = problem.config.simulation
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
    """Return the default number of particles for simulating a fluid whose potential was fitted to a g(r).

    The box is sized for pair distances up to the link range `d` or up to `reach`, as far as the fit compares g.
    """
    return default_particles(fluid, max(reach, d), None)


def threshold_size(problem: Problem, fluid: Fluid, seconds: float = THRESHOLD_SECONDS) -> tuple[int, int]:
    """The numbers of particles and of sweeps for the largest box of a simulation that finds a threshold.

    Each is the config's, or else a default; `seconds` is the time that the default sweeps should take. Raises
    InputError if the box cannot hold the fluid.
    """
    settings = problem.config.simulation
    check_box(problem, fluid)
    particles = settings.particles or threshold_sampling.default_particles(fluid)
    _check_particles(particles)
    room.check_counts(fluid, particles)
    return particles, settings.sweeps or threshold_sampling.default_sweeps(
        fluid, particles, seconds, patience(problem)
    )


def _check_particles(particles: float) -> None:
    """Refuse a simulation whose number of particles is past the limit."""
    limits.PARTICLES.check(
        particles,
        "simulation.particles",
        "Use fewer, or a shorter potential.cutoff.",
        key="simulation.particles",
        related_keys=["potential.cutoff"],
    )


def _check_cores(fluid: Fluid, particles: int) -> None:
    """Refuse a box of so many fibres or aggregates, if their pieces and spheres are past the limit."""
    if fluid.mixture.has_bodies:
        limits.CORES.check(
            particles * fluid.cores_per_particle,
            f"A box of {particles:,} particles",
            "Lower simulation.particles, shape.pieces or shape.primaries, and check the unit of "
            "shape.persistence_length.",
            key="simulation.particles",
            related_keys=["shape.pieces", "shape.primaries", "shape.persistence_length"],
        )


def neighbor_count(problem: Problem) -> int | None:
    """The number of neighbours on each side with which a particle in 1D interacts.

    None means all particles within the potential's reach, as always in 2D and 3D.
    """
    potential = problem.config.potential
    if potential is None or potential.neighbors == "all" or problem.state.dimension > 1:
        return None
    return potential.neighbors


def fluid_of(problem: Problem) -> Fluid:
    """The problem's mixture and state, as the `Fluid` that a simulation samples."""
    return Fluid(problem.mixture, problem.state, neighbor_count(problem), placement_of(problem))


def tried_fluid_of(problem: Problem) -> Fluid:
    """The problem's `Fluid` with the tries that placing it takes. Raises InputError if no box can hold it."""
    fluid = fluid_of(problem)
    check_box(problem, fluid)
    return tried(fluid)


def runner_of(problem: Problem, monitor: Monitor) -> Runner:
    """Make the runner of a simulation's Markov chains, with the config's seed and number of threads."""
    settings = problem.config.simulation
    return Runner(np.random.SeedSequence(settings.seed), settings.threads or available_cpus(), monitor)


def with_cutoff(problem: Problem) -> Problem:
    """Fill in potential.cutoff for a potential whose tail has no end, so that not every pair has to interact.

    A note gives the cutoff. If the potential is still strong there, a warning says so, and potential.shift defaults to
    true. Raises InputError if a species or pair has an endless tail that this cutoff does not cover.
    """
    endless = _endless_potentials(problem)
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
    if _endless_potentials(problem):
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


def _with_wells_checked(problem: Problem) -> Problem:
    """Add a warning if a smooth well is too narrow for the table from which a simulation takes its energies."""
    error = max(abs(well_error(pair)) for pair in _distinct_potentials(problem))
    if error <= _WELL_ERROR:
        return problem
    warning = Remark(
        "well-too-narrow",
        "The well is too narrow for the simulation's table of the potential, whose steps are up to 0.1% of r. Its "
        f"bonds are off by about {error:.1%}, which the errors do not cover. A square well of the same stickiness is "
        "exact at any width.",
    )
    return problem.filled({}, [warning])


def _endless_potentials(problem: Problem) -> list[Interaction]:
    """List the distinct pair potentials of the fluid whose tails have no end."""
    return [pair for pair in _distinct_potentials(problem) if math.isinf(pair.reach)]


def _distinct_potentials(problem: Problem) -> list[Interaction]:
    """List the distinct pair potentials of the fluid.

    The scaled copies that make up a distribution of sizes count as one, the potential of the mean size.
    """
    pairs = {
        id(pair.original or pair): pair.original or pair
        for row in problem.mixture.interactions
        for pair in row
    }
    return list(pairs.values())


def _cutoff(problem: Problem, interaction: Interaction) -> float:
    """Choose the cutoff of one potential: the distance at which its tail becomes negligible, if that is affordable.

    The cutoff is rounded to two digits in units of the particles' size, or to three if the tail is so steep that two
    would cut off much more of it.
    """
    state = problem.state
    size = interaction.length or state.spacing
    furthest = max(_FURTHEST[state.dimension] * state.spacing, _USUAL_CUTOFF * size)
    if particles := problem.config.simulation.particles:
        side = particles ** (1 / state.dimension) * state.spacing
        furthest = min(furthest, max(_SHARE_OF_THE_BOX * side, _CUTOFF_IN_A_SMALL_BOX * size))
    r = np.geomspace(_NEAREST_CUTOFF * size, furthest, 400)
    felt = r[np.abs(interaction.energy(r)) > _NEGLIGIBLE[state.dimension]]
    last = felt[-1] if len(felt) else r[0]
    rounded, finer = (float(f"{last / size:.{digits}g}") * size for digits in (2, 3))
    at_rounded, at_finer = np.abs(interaction.energy(np.array([rounded, finer])))
    return finer if at_rounded > _STEEP * at_finer else rounded
