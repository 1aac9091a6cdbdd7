"""From a config to a `Problem`: read its files, fix its state, choose its method and fill in its defaults."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np

from cpct.config.document import Document
from cpct.config.sections import Config
from cpct.errors import InputError, Remark
from cpct.machine.limits import LARGEST_NUMBER
from cpct.model.potentials import Ideal
from cpct.model.state import State
from cpct.runs.chemistry import check_links
from cpct.runs.file_units import with_unit_of_the_files
from cpct.runs.film import film_entries
from cpct.runs.forces import with_forces_checked
from cpct.runs.images.source import Source, source_of_images, with_a_range
from cpct.runs.inputs import Inputs, open_image, open_trajectory, read_inputs
from cpct.runs.methods import OF_AN_IMAGE, Method, Start, choose, painting
from cpct.runs.particles import diameter_warnings
from cpct.runs.placement import with_mixing
from cpct.runs.problem import Problem
from cpct.runs.species import needs_a_mixture
from cpct.runs.unused import unused_keys

_NO_RANGE = "system.d is missing. Add the range below which two particles are linked."


def settle(command: str, document: Document, frames: Iterable[Any] | None = None) -> tuple[Problem, Method]:
    """Prepare a run: validate the config, read its files, choose the method and fill in all defaults.

    Returns the complete description of the run, a `Problem`, and the method. `frames` are passed from Python in place
    of a trajectory's file. The problem carries a warning or a note for the config keys that have no effect.
    """
    document = with_unit_of_the_files(command, document, frames is not None)
    config = document.validated()
    source = source_of_images(command, config, frames)
    if source is None:
        check_links(command, config)
    if source is Source.FILE:
        problem, method = _of_an_image(document, config, frames)
    elif command == "analyze":
        problem, method = _of_a_trajectory(document, config, frames)
    else:
        problem, method = _of_a_fluid(command, document, config, paints=source is Source.PAINTING)
    problem = problem.filled({}, *unused_keys(config, problem, method, frames is not None))
    if source:
        return problem, method
    if config.conduction and not (config.conduction.contact_conductance or config.metres):
        problem = problem.filled({"conduction.conductance": 1.0})
    if config.mechanics and not (config.mechanics.stiffness or config.metres):
        problem = problem.filled({"mechanics.stiffness": 1.0})
    if command == "threshold":
        problem = problem.filled({}, notes=_about_the_other_threshold(problem, method))
    return problem, method


def _of_a_fluid(command: str, document: Document, config: Config, paints: bool) -> tuple[Problem, Method]:
    """Prepare a run of `solve`, `simulate` or `threshold`, and return its description and the method chosen for it.

    This reads the input tables, determines the dimension, the density and the link range, and fills in the defaults.
    `paints` says that the particles are painted into images.
    """
    config.system.check_range(any(shape.form for shape in config.shapes))
    inputs = read_inputs(command, config, document)
    curve = inputs.g or inputs.nnd
    vary = _what_is_varied(config, inputs) if command == "threshold" else ""
    dimension = config.system.dimension or (curve.dimension if curve else 1)
    method = choose(command, config, dimension, vary or "range")
    if paints:
        method = painting(method, dimension)
        config = with_a_range(config)
    state = State(1, math.nan, math.nan)
    problem = Problem(command, document, config, inputs, state, varies=vary)
    problem = _in_a_field(problem) if config.field or inputs.pair else _uniform(problem)
    if not (curve or inputs.pair):
        problem = with_forces_checked(problem)
    if method.start in (Start.BODIES, Start.PLACED):
        problem = with_mixing(problem)
    has_loading = problem.varies_density or config.has_fractions
    if has_loading and inputs.potentials:
        problem = problem.filled({}, diameter_warnings(config, problem.mixture))
    film_entries(problem, 0.0)  # a fault in its keys is reported before the run
    if command == "solve":
        problem = problem.filled({"solver.method": method.name})
    return method.with_defaults(_with_numbers_kept(problem)), method


def _what_is_varied(config: Config, inputs: Inputs) -> str:
    """Return what the search for a percolation threshold varies: the "range", the "density" or the "temperature".

    threshold.vary decides, unless it is "auto". Then it is the range if the config or the table of g(r) gives a
    density, or if a g(r) comes without a range, and otherwise the density. The species' own loadings also say what the
    blend is made of, so with a range they are scaled together.
    """
    if config.threshold.vary != "auto":
        return config.threshold.vary
    if config.has_own_loadings and config.has_ranges:
        return "density"
    has_density = config.amount_key or (config.trajectory and not config.potential)
    if inputs.g and (inputs.g.density or not config.system.d):
        return "range"
    return "range" if has_density else "density"


def _about_the_other_threshold(problem: Problem, method: Method) -> list[Remark]:
    """Make the note that says whether a run finds the critical link range or the critical density.

    The note also tells the user how to get the other. A run from a g(r) gets none, since only its range can be varied.
    One that finds the temperature says what system.temperature still does.
    """
    config = problem.config
    amount = config.amount_key
    if problem.varies == "temperature":
        words = "system.temperature only gives the unit of energy here. An energy in kT keeps its size at that value."
        return [Remark("temperature-is-a-unit", words)] if config.units and config.units.energy else []
    if method.start is Start.G:
        return []
    if problem.varies_density:
        steps = [] if amount else ["give system.density or system.volume_fraction"]
        if config.threshold.vary == "density" or config.has_own_loadings:
            steps.append("add --set threshold.vary=range")
        lead_in = "This is the critical loading at the given range. For the critical range at a given loading"
    else:
        steps = [] if config.has_ranges else ["give system.d"]
        steps.append("add --set threshold.vary=density")
        lead_in = (
            f"This is the critical range at the given {amount}. For the critical loading at a given range"
        )
    return [Remark("other-threshold-available", f"{lead_in}, {' and '.join(steps)}.")]


def _of_an_image(document: Document, config: Config, values: Any) -> tuple[Problem, Method]:
    """Prepare a run of `analyze` on the config's image, or on the array of `values` that takes its place."""
    inputs = open_image(config, values)
    assert inputs.image is not None
    state = State(3 if inputs.image.shape[0] > 1 else 2, math.nan, math.nan)
    return _with_numbers_kept(Problem("analyze", document, config, inputs, state)), OF_AN_IMAGE


def _of_a_trajectory(
    document: Document, config: Config, frames: Iterable[Any] | None
) -> tuple[Problem, Method]:
    """Prepare a run of `analyze`, and return its description and its method.

    The density and the other defaults are taken from the trajectory's first frames.
    """
    # A chemical rule would reduce the frames to some of their atoms, and an image shows all.
    inputs = open_trajectory(
        msgspec.structs.replace(config, links=None) if config.image else config, frames, document
    )
    assert inputs.trajectory is not None
    state = State(inputs.trajectory.dimension, math.nan, math.nan)
    _check_unit(config.system.d, "system.d")
    method = choose("analyze", config, state.dimension)
    if config.image:
        method = painting(method, state.dimension)
    problem = Problem("analyze", document, config, inputs, state)
    return method.with_defaults(_with_numbers_kept(problem)), method


def _range(problem: Problem) -> float | None:
    """Return the distance d within which the config links two particles, or None if it gives none.

    In a mixture each pair of species has its own range, and this is the reference range from which those follow.
    """
    return problem.mixture.rule.d if needs_a_mixture(problem.config) else problem.config.system.d


def _with_range(problem: Problem, d: float | None) -> Problem:
    """Return the problem with the link range d in its config as system.d. A mixture is returned unchanged."""
    return problem if needs_a_mixture(problem.config) else problem.filled({"system.d": d})


def _in_a_field(problem: Problem) -> Problem:
    """Return the problem with the dimension and the link range of a 1D fluid in an external field filled in.

    The density is set to nan, since the run computes it. Raises InputError if neither the config nor input.pair gives a
    range.
    """
    d = _range(problem) or (problem.inputs.pair.d if problem.inputs.pair else None)
    if d is None:
        raise InputError(_NO_RANGE, key="system.d")
    return _with_range(replace(problem, state=State(1, math.nan, d)), d).filled({"system.dimension": 1})


def _uniform(problem: Problem) -> Problem:
    """Return the problem with the dimension, the density and the link range of a uniform fluid filled in.

    Each comes from the config, or else from the input table. In a search for the percolation threshold, the density or
    the range that is sought is set to nan. Raises InputError if one that is needed is missing.
    """
    system = problem.config.system
    curve = problem.inputs.g or problem.inputs.nnd
    notes = []
    dimension: int | None = system.dimension
    density = system.density
    d = _range(problem)
    needs_d = problem.varies != "range"
    if curve:
        dimension = dimension or curve.dimension
        density = density or curve.density
        if needs_d:
            d = d or curve.d
    if dimension is None:
        dimension = 1
        notes.append(Remark("default-dimension", "system.dimension is not given; 1 is assumed."))
    if problem.config.has_shapes:
        _check_shapes(problem, dimension)
    if d is None and problem.varies_density and problem.config.amount_key is None:
        raise InputError(
            "system.density is missing, and so is system.d. Give the range (d or shell) to find the critical "
            "loading, or the density (or a fraction) to find the critical range.",
            key="system.density",
            related_keys=["system.d"],
        )
    if d is None and (needs_d or system.eta):
        raise InputError(_NO_RANGE, key="system.d")
    _check_unit(d, "system.d")
    _check_unit(getattr(problem.config.mixing, "diameter", None), "mixing.diameter")
    _check_unit(density, "system.density", dimension, system.amount_key)
    if problem.varies_density:
        density = math.nan
    elif system.eta or problem.config.has_fractions:
        density = _density_from_eta_or_fraction(
            replace(problem, state=State(dimension, 1.0, math.nan if d is None else d))
        )
    if density is None:
        raise InputError(_missing_density_message(problem, dimension), key="system.density")
    problem = _with_range(
        replace(problem, state=State(dimension, density, d if d is not None and needs_d else math.nan)), d
    )
    from_the_table = {"system.density": density} if curve and not system.amount_key else {}
    return problem.filled({"system.dimension": dimension, **from_the_table}, notes=notes)


def _check_shapes(problem: Problem, dimension: int) -> None:
    """Refuse rods or platelets that do not suit the dimension, have an absurd size, or are given an η but no range."""
    config = problem.config
    system = config.system
    for shape in problem.mixture.shapes:
        shape.check_dimension(dimension)
        _check_unit(shape.size, shape.size_key if shape.form else "")
        _check_unit(shape.persistence_length, "shape.persistence_length")
    has_ranges = system.d or system.shell or any(entry.d for entry in config.species or ())
    if system.eta and not has_ranges and not problem.varies_density:
        raise InputError(
            "system.eta needs a d above 0, by which the cores are grown. Give it, or system.density.",
            key="system.eta",
            related_keys=["system.d"],
        )


def _density_from_eta_or_fraction(problem: Problem) -> float:
    """Convert the config's reduced density η, or its fraction by volume or by weight, to a number density.

    `problem.state` must hold the dimension, the link range and a density of 1, since it serves to compute the η of a
    unit density.
    """
    config = problem.config
    state = problem.state
    curve = problem.inputs.g or problem.inputs.nnd
    if config.system.eta:
        return config.system.eta / (
            problem.mixture.eta(state, state.d) if needs_a_mixture(config) else state.eta
        )
    if curve:  # its reader has converted the fraction, if it knew a diameter
        density = curve.density if curve.d or not isinstance(config.potential, Ideal) else None
    else:
        is_sized = (np.diag(problem.mixture.matrix("length")) > 0)[problem.mixture.rule.linking].all()
        has_ranges = config.system.d or any(entry.d for entry in config.species or ())
        fraction = problem.volume_fraction if is_sized or has_ranges else None
        density = problem.loading.density(fraction) if fraction else None
    if density is None:
        raise InputError(
            f"{config.amount_key} needs the thickness of the ideal particles. Add system.d, above 0.",
            key=config.amount_key,
            related_keys=["system.d"],
        )
    _check_unit(density, "system.density", state.dimension, config.amount_key)
    return density


def _missing_density_message(problem: Problem, dimension: int) -> str:
    """The message of the error for a missing density, with the remedies that suit this run."""
    curve = problem.inputs.g or problem.inputs.nnd
    where = f"{curve.name} does not state it. " if curve else ""
    message = f"system.density is missing. {where}Add density (or eta, or volume_fraction) under [system]."
    if not curve and dimension > 1 and problem.command != "threshold":
        message += " Without one, `cpct threshold` finds the loading at which the particles connect."
    return message


def _check_unit(value: float | None, key: str, power: int = 1, given_as: str | None = None) -> None:
    """Refuse a length, or a density, that is so large or so small that its powers would overflow.

    `key` names the value in the message, and `power` is the dimension for a density. `given_as` is the key at fault if
    the config gives the value in another form, as system.volume_fraction gives a density.
    """
    if value and not 1 / LARGEST_NUMBER < value ** (1 / power) < LARGEST_NUMBER:
        raise InputError(
            f"{key} is past the limit of 1e±60 in length. Choose another unit.", key=given_as or key
        )


def _with_numbers_kept(problem: Problem) -> Problem:
    """Add "npz" to output.formats, with a note, if no format that the config lists would store the numbers."""
    formats = problem.config.output.formats
    if "csv" in formats or "npz" in formats:
        return problem
    note = Remark(
        "npz-format-added", "output.formats names neither csv nor npz; result.npz keeps the numbers."
    )
    return problem.filled({"output.formats": (*formats, "npz")}, notes=[note])
