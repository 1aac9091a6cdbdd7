"""Runs in an external field: the box that a config describes, and `solve` in it."""

import math

import numpy as np

from cpct.errors import InputError
from cpct.machine import limits
from cpct.model.fields import Harmonic, Landscape, TableField, tabulated_field
from cpct.model.potentials import Interaction
from cpct.model.state import State, grid_points, round_down
from cpct.numerics import Array
from cpct.results.result import Result
from cpct.runs.job import Job


def _state(job: Job, d: float | None = None) -> State:
    """The state, but for its density, which is a result."""
    system, d = job.config.system, job.config.system.d or d
    if (system.dimension or 1) != 1:
        raise InputError(
            f"A field works in 1D only, and system.dimension is {system.dimension}. Remove one of them."
        )
    if d is None:
        raise InputError("system.d is missing. Add the range below which two particles are linked.")
    job.fill("system", dimension=1, d=d)
    return State(1, math.nan, d)


def box_of(job: Job, points: int) -> tuple[State, Interaction, Landscape, Array]:
    """The state, the forces, the field, and the grid, which by default has at most so many points."""
    field, system, state = job.config.field, job.config.system, _state(job)
    assert field is not None
    if job.config.input.g or job.config.input.nnd:
        raise InputError(
            "input.g and input.nnd describe a uniform fluid. With a field, give input.pair to `solve`."
        )
    density = system.eta / state.d if system.eta else system.density
    if (density is None) == (field.activity is None):
        given = "both given" if density else "both missing"
        raise InputError(f"field.activity and system.density are {given}. Give exactly one of them.")
    interaction, length = job.interaction(), field.length
    most = math.ceil(length / interaction.core * (1 - 1e-12)) if interaction.core else math.inf
    if density and density * length >= most * (1 - 1e-12):
        raise InputError(
            f"system.density = {density:g} does not fit: field.length = {length:g} holds at most {most} particles "
            f"at close packing. Lower the density below {most / length:g}."
        )
    x = _grid(job, length, min(interaction.length or state.d, length) / 20, points)
    if isinstance(field, TableField):
        landscape = tabulated_field(field, density, *job.energy_table("field.file", field.file, radial=False))
    else:
        landscape = field.landscape(system.temperature, density)
    if isinstance(field, Harmonic) and field.center is None:
        job.fill("field", center=length / 2)
    ideal = math.exp(min(math.log(field.activity or 1.0) + landscape.log_volume, 700))
    particles = density * length if density else min(ideal, length / (interaction.length or 1e-300))
    limits.MEAN_SPACINGS.check(
        particles, "field.length", "Shorten the box, or lower the activity or the field."
    )
    limits.MEAN_SPACINGS.check(
        length / (interaction.length or length), "field.length over sigma", "Shorten the box."
    )
    return state, interaction, landscape, x


def _grid(job: Job, length: float, dr: float, points: int) -> Array:
    wanted = job.config.grid.dr or (
        round_down(dr) if length / round_down(dr) < points else length / (points - 1)
    )
    limits.FIELD_POINTS.check(
        round(min(length / wanted, 1e18)) + 1, "field.length / grid.dr", "Raise grid.dr."
    )
    steps = round(length / wanted)
    if steps < 1:
        raise InputError(f"grid.dr = {wanted:g} exceeds field.length = {length:g}. Lower it.")
    dr = wanted if math.isclose(steps * wanted, length, rel_tol=1e-13) else length / steps
    if job.config.grid.dr and not math.isclose(dr, wanted, rel_tol=1e-9):
        job.warnings.append(f"grid.dr = {wanted:g} does not divide field.length; {dr:.6g} is used.")
    job.fill("grid", dr=dr)
    return np.append(grid_points(length, dr)[:steps], length)


def solve(job: Job) -> Result:
    if job.config.input.pair:
        from cpct.readers.tables.archives import read_pair
        from cpct.theory.field_tables import solve_pair_table

        table, file, sha256, warnings = read_pair(job.config.input.pair, job.config.input)
        job.record_input("input.pair", job.config.input.pair, sha256)
        job.warnings += warnings
        state = _state(job, file.d)
        return job.result(job.with_neighbor_caveat(solve_pair_table(table, state.d)), state)
    from cpct.theory.field import solve_field

    state, interaction, landscape, x = box_of(job, points=401)
    tolerance = job.tolerance(rough=interaction.has_many_pieces or len(landscape.breaks) > 0)
    return job.result(
        job.with_neighbor_caveat(solve_field(interaction, landscape, state.d, x, tolerance)), state
    )
