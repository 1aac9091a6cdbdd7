"""A problem and its findings, put together as a `Result`."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from cpct.config.sections import Config, with_values
from cpct.model.contents import Kind
from cpct.model.findings import Findings, partial_name
from cpct.model.loading import about_the_loading
from cpct.model.state import eta_per_density
from cpct.observables import UNIT_KEYS, units_in
from cpct.results.files import FORMAT, file_names, remark_entries
from cpct.results.result import Result
from cpct.runs.film import film_entries
from cpct.runs.forces import stickiness_of
from cpct.runs.problem import Problem
from cpct.runs.species import about_the_ranges, needs_a_mixture
from cpct.version import __version__


def result_of(problem: Problem, kind: Kind, findings: Findings) -> Result:
    """Build the `Result` of a run from what it computed, its summary, and the config that would repeat it.

    If the fluid has one named species A, its curves g and P are also stored as g:A:A and P:A:A, as in a mixture.
    """
    if _has_species(problem, kind) and len(names := problem.mixture.names) == 1 and not kind.is_a_threshold:
        partials = {partial_name(name, names[0], names[0]): findings.curves[name] for name in ("g", "P")}
        findings = replace(findings, curves={**findings.curves, **partials})
    summary = _as_strict_json(_summary(problem, kind, findings))
    config = _repeating_config(problem, findings)
    return Result(findings.curves, summary, findings.tables, findings.arrays, config, problem.document.path)


def _has_species(problem: Problem, kind: Kind) -> bool:
    """Whether the run is of a uniform mixture from the config, whose summary lists ranges and sums over the species.

    It is false for a trajectory, which has its own particle types, for a fluid in an external field, which has no one
    density, and for an image, which has no ranges.
    """
    is_uniform = problem.command != "analyze" and kind not in (Kind.FIELD, Kind.IMAGE)
    return needs_a_mixture(problem.config) and is_uniform


def _summary(problem: Problem, kind: Kind, findings: Findings) -> dict[str, Any]:
    """The content of summary.json: the method, the state, the numbers found, the remarks and the files."""
    state = problem.state
    files = problem.inputs.files()
    density = findings.scalars.get("density", state.density)
    about_files = [warning for file in files.values() for warning in file.warnings]
    fractions = _fractions(problem)
    scalars = {**fractions, **findings.scalars}
    notes = [note for file in files.values() for note in file.notes]
    notes += [*problem.notes, *findings.notes]
    notes += [] if kind is Kind.IMAGE else about_the_loading(scalars, state.dimension)
    numbers = {
        "format": FORMAT,
        "version": __version__,
        "kind": kind.value,
        "method": findings.method,
        "exact": findings.exact,
        "dimension": state.dimension,
        "density": density,
        "d": state.d,
        "eta": density * eta_per_density(state.d, state.dimension),
        **fractions,
        **film_entries(problem, density),
        **({} if kind is Kind.CRITICAL_TEMPERATURE else stickiness_of(problem)),
        "mean_cluster_size": None,
        **findings.scalars,
        **(
            about_the_ranges(problem.config, problem.mixture, state, findings.scalars)
            if _has_species(problem, kind)
            else {}
        ),
        "sampling": findings.sampling,
        "jumps": findings.jumps,
    }
    return {
        **numbers,
        **_about_the_units(problem.config, numbers),
        **remark_entries(dict.fromkeys([*about_files, *problem.warnings, *findings.warnings]), notes),
        "inputs": {key: {"path": file.path, "sha256": file.sha256} for key, file in files.items()},
        "files": file_names(kind, findings.tables, problem.config.output.formats, findings.arrays),
    }


def _about_the_units(config: Config, numbers: dict[str, Any]) -> dict[str, Any]:
    """The summary's units of length and of energy, and the unit of each of its `numbers`; empty without units."""
    given = {"length_unit": config.units.length, "energy_unit": config.units.energy} if config.units else {}
    # An image takes its units from its file and from its phases' conductivities.
    given |= {name: numbers[name] for name in UNIT_KEYS if name in numbers}
    known = {name: unit for name, unit in given.items() if unit}
    return known | {"units": units_in(numbers | known, numbers)} if known else {}


def _fractions(problem: Problem) -> dict[str, float]:
    """The summary's volume and weight fractions, for a run whose density was given as one of them; otherwise empty."""
    config = problem.config
    if problem.command == "analyze" or problem.varies_density or problem.inputs.pair:
        return {}
    if not (by_volume := problem.volume_fraction):
        return {}
    if config.is_a_blend:
        loading = problem.loading
        density = loading.density(by_volume)
        shares = loading.fractions(density) | loading.of_each_species(density)
        by_number = zip(problem.mixture.names, problem.mixture.fractions, strict=True)
        shares |= {f"fraction:{name}": share for name, share in by_number}
        return {
            name: float(f"{share:.12g}") for name, share in shares.items()
        }  # the given ones come back as they were
    fractions = {"volume_fraction": by_volume}
    if config.material and config.material.relates_weight_and_volume:
        fractions["weight_fraction"] = config.system.weight_fraction or config.material.by_weight(by_volume)
    return fractions


def _repeating_config(problem: Problem, findings: Findings) -> dict[str, Any]:
    """The content of run.toml: the config with every default and every choice of the run filled in.

    It names no output folder, so that repeating a run does not overwrite the first result.
    """
    config = with_values(problem.config, {**findings.chosen, "output.directory": None})
    tables = problem.document.tables_of(config)
    tables.pop("sweep", None)
    tables.pop("slurm", None)
    if not any(key.startswith("input.") for key in problem.inputs.provenance):
        del tables["input"]
    return tables


def _as_strict_json(value: Any) -> Any:
    """Convert a value, and all that it holds, to the types of strict JSON. Nan and infinity become None."""
    if isinstance(value, dict):
        return {key: _as_strict_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_strict_json(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value
