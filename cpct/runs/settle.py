"""From a config to a `Problem`: read its files, fix its state, choose its method and fill in its defaults."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from cpct.config.document import Document
from cpct.config.sections import Config
from cpct.config.validation import validate
from cpct.errors import InputError
from cpct.model.state import State, eta_per_density
from cpct.runs.inputs import Inputs, open_trajectory, read_inputs
from cpct.runs.methods import Method, choose
from cpct.runs.problem import Problem
from cpct.runs.species import needs_a_mixture

_LONGEST = 1e60  # of any length, or its inverse; the fifth power of this is still a float
_NO_RANGE = "system.d is missing. Add the range below which two particles are linked."


def settle(command: str, document: Document, frames: Iterable[Any] | None = None) -> tuple[Problem, Method]:
    """`frames` take the place of a trajectory's file."""
    config = validate(document.tables)
    if command == "analyze":
        return _of_a_trajectory(document, config, open_trajectory(config, frames))
    inputs = read_inputs(command, config)
    curve = inputs.g or inputs.nnd
    method = choose(command, config, config.system.dimension or (curve.dimension if curve else 1))
    problem = Problem(command, document, config, inputs, State(1, math.nan, math.nan))
    problem = _in_a_field(problem) if config.field or inputs.pair else _uniform(problem)
    if command == "solve":
        problem = problem.filled({"solver.method": method.name})
    return method.with_defaults(_with_numbers_kept(problem)), method


def _of_a_trajectory(document: Document, config: Config, inputs: Inputs) -> tuple[Problem, Method]:
    """There the method's defaults find the state in the first frames."""
    assert inputs.trajectory is not None
    state = State(inputs.trajectory.dimension, math.nan, math.nan)
    _check_unit(config.system.d, None, state.dimension)
    method = choose("analyze", config, state.dimension)
    return method.with_defaults(
        _with_numbers_kept(Problem("analyze", document, config, inputs, state))
    ), method


def _range(problem: Problem) -> float | None:
    """That of the config. In a mixture each pair has its own, and this is the rule's."""
    return problem.mixture.rule.d if needs_a_mixture(problem.config) else problem.config.system.d


def _with_range(problem: Problem, d: float | None) -> Problem:
    return problem if needs_a_mixture(problem.config) else problem.filled({"system.d": d})


def _in_a_field(problem: Problem) -> Problem:
    """There the density is a result."""
    d = _range(problem) or (problem.inputs.pair.d if problem.inputs.pair else None)
    if d is None:
        raise InputError(_NO_RANGE)
    return _with_range(replace(problem, state=State(1, math.nan, d)), d).filled({"system.dimension": 1})


def _uniform(problem: Problem) -> Problem:
    """Dimension, density and range come from the config, or else from the input table."""
    system, curve, notes = problem.config.system, problem.inputs.g or problem.inputs.nnd, []
    dimension: int | None = system.dimension
    density, d, needs_d = system.density, _range(problem), problem.command != "threshold"
    if curve:
        dimension, density = dimension or curve.dimension, density or curve.density
        if needs_d:
            d = d or curve.d
    if dimension is None:
        dimension = 1
        notes.append("system.dimension is not given; 1 is assumed.")
    if d is None and (needs_d or system.eta):
        raise InputError(_NO_RANGE)
    _check_unit(d, density, dimension)
    if system.eta and d:
        is_mixture = needs_a_mixture(problem.config)
        density = system.eta / (
            problem.mixture.eta(State(dimension, 1.0, d), d) if is_mixture else eta_per_density(d, dimension)
        )
    if density is None:
        where = f"{curve.name} does not state it. " if curve else ""
        raise InputError(f"system.density is missing. {where}Add density (or eta) under [system].")
    problem = _with_range(
        replace(problem, state=State(dimension, density, d if d and needs_d else math.nan)), d
    )
    return problem.filled(
        {"system.dimension": dimension, "system.density": None if system.eta else density}, notes=notes
    )


def _check_unit(d: float | None, density: float | None, dimension: int) -> None:
    for key, value, power in (("d", d, 1), ("density", density, dimension)):
        if value and not 1 / _LONGEST < value ** (1 / power) < _LONGEST:
            raise InputError(f"system.{key} is past the limit of 1e±60 in length. Choose another unit.")


def _with_numbers_kept(problem: Problem) -> Problem:
    formats = problem.config.output.formats
    if "csv" in formats or "npz" in formats:
        return problem
    note = "output.formats names neither csv nor npz; result.npz keeps the numbers."
    return problem.filled({"output.formats": (*formats, "npz")}, notes=[note])
