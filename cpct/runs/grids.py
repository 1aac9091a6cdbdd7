"""Settle the grid of a run: the config's own, or else a default, within the limits."""

import math

from cpct.errors import InputError, Remark
from cpct.machine import limits
from cpct.model.fields import Harmonic
from cpct.model.grid import round_down
from cpct.model.state import State
from cpct.runs.problem import Problem

_FEWEST_POINTS, _MOST_POINTS = 10, 20_000  # the bounds on the number of points of a default grid
_FIELD_POINTS_PER_SIZE = 20  # the default grid points to one particle size, in a field
# The default curves of rods and platelets.
_SHAPE_LENGTHS = 2.5  # they reach this many times the distance up to which two centres can be linked
# They end within this many mean spacings, by dimension, since counting pairs is costly.
_SHAPE_SPACINGS = {2: 15, 3: 5}
_SHAPE_BINS = 100
_LARGEST_EXPONENT = 700  # exp of a much larger number would overflow


def with_grid(problem: Problem, r_max: float, dr: float) -> Problem:
    """Fill in grid.r_max and grid.dr with the given defaults, where the config leaves them out.

    The defaults are first brought within the limits, and dr is rounded down. Raises InputError if the config's own
    values are past a limit, or if dr exceeds r_max.
    """
    grid = problem.config.grid
    spacing = problem.state.spacing
    r_max = min(r_max, 0.99 * limits.MEAN_SPACINGS.most * spacing)
    r_max = grid.r_max or float(f"{r_max:.12g}")
    dr = grid.dr or round_down(min(max(dr, r_max / _MOST_POINTS), r_max / _FEWEST_POINTS))
    check_step(dr, r_max)
    limits.GRID_POINTS.check(
        r_max / dr,
        "grid.r_max / grid.dr",
        "Raise grid.dr or lower grid.r_max.",
        key="grid.dr",
        related_keys=["grid.r_max"],
    )
    limits.MEAN_SPACINGS.check(
        r_max / spacing,
        "grid.r_max",
        "Lower it, and check that it and the density share a unit.",
        key="grid.r_max",
        related_keys=["system.density"],
    )
    return problem.filled({"grid.r_max": r_max, "grid.dr": dr})


def check_step(dr: float, r_max: float) -> None:
    """Refuse a grid whose step is longer than the whole of it."""
    if dr > r_max:
        raise InputError(
            f"grid.dr = {dr:g} exceeds grid.r_max = {r_max:g}. Lower dr or raise r_max.",
            key="grid.dr",
            related_keys=["grid.r_max"],
        )


def curves_of_shapes(length: float, state: State) -> tuple[float, float]:
    """Return the default end r_max and step dr of the grid for the pair curves of rods or platelets.

    `length` is the largest distance between the centres of two particles that can be linked.
    """
    r_max = min(_SHAPE_LENGTHS * length, max(_SHAPE_SPACINGS[state.dimension] * state.spacing, 2 * state.d))
    return r_max, r_max / _SHAPE_BINS


def with_field_grid(problem: Problem, most_points: int) -> Problem:
    """Fill in the grid of a fluid in a field, with a dr that divides the length of the box.

    A default grid has at most `most_points` points. A dr of the config that does not divide the box is adjusted, with a
    warning. A harmonic field without a centre gets the middle of the box.
    """
    field = problem.config.field
    given = problem.config.grid.dr
    assert field is not None
    _check_filling(problem)
    length = field.length
    wanted = given or round_down(
        min(problem.interaction.length or problem.state.d, length) / _FIELD_POINTS_PER_SIZE
    )
    if not given and length / wanted >= most_points:
        wanted = length / (most_points - 1)
    steps = round(min(length / wanted, 1e18))
    limits.FIELD_POINTS.check(
        steps + 1, "field.length / grid.dr", "Raise grid.dr.", key="grid.dr", related_keys=["field.length"]
    )
    if steps < 1:
        raise InputError(
            f"grid.dr = {wanted:g} exceeds field.length = {length:g}. Lower it.",
            key="grid.dr",
            related_keys=["field.length"],
        )
    dr = wanted if math.isclose(steps * wanted, length, rel_tol=1e-13) else length / steps

    values = {"grid.dr": dr}
    warnings = []
    if given and not math.isclose(dr, given, rel_tol=1e-9):
        warnings.append(
            Remark(
                "grid-step-adjusted", f"grid.dr = {given:g} does not divide field.length; {dr:.6g} is used."
            )
        )
    if isinstance(field, Harmonic) and field.center is None:
        values["field.center"] = length / 2
    return problem.filled(values, warnings)


def _check_filling(problem: Problem) -> None:
    """Raise `InputError` unless a 1D box in an external field is given a usable amount of particles.

    Exactly one of the density and the activity must be given, hard particles must fit into the box, and the box must
    not be longer than the limit, in mean spacings or in particle sizes.
    """
    landscape = problem.landscape
    interaction = problem.interaction
    length = landscape.length
    density = landscape.density
    activity = landscape.activity
    if (density is None) == (activity is None):
        key = problem.config.system.amount_key or "system.density"
        given = "both given" if density else "both missing"
        raise InputError(
            f"field.activity and {key} are {given}. Give exactly one of them.",
            key="field.activity",
            related_keys=[key],
        )
    room = (
        math.ceil(length / interaction.hard_diameter * (1 - 1e-12)) if interaction.hard_diameter else math.inf
    )
    if density and density * length >= room * (1 - 1e-12):
        raise InputError(
            f"system.density = {density:g} does not fit: field.length = {length:g} holds at most {room} particles "
            f"at close packing. Lower the density below {room / length:g}.",
            key="system.density",
            related_keys=["field.length"],
        )
    if activity:
        particles = math.exp(min(math.log(activity) + landscape.log_volume, _LARGEST_EXPONENT))
        if interaction.length:
            particles = min(particles, length / interaction.length)
    else:
        particles = landscape.particles
    limits.MEAN_SPACINGS.check(
        particles,
        "field.length",
        "Shorten the box, or lower the activity or the field.",
        key="field.length",
        related_keys=["field.activity", "system.density"],
    )
    if interaction.length:
        limits.MEAN_SPACINGS.check(
            length / interaction.length,
            "field.length over sigma",
            "Shorten the box.",
            key="field.length",
            related_keys=["potential.sigma"],
        )
