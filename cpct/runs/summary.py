"""A problem and its findings, put together as a `Result`."""

import math
from typing import Any

import msgspec
import numpy as np

from cpct.config.sections import with_values
from cpct.config.validation import plain
from cpct.model.findings import Findings
from cpct.model.state import eta_per_density
from cpct.results.files import FORMAT, file_names
from cpct.results.result import Result
from cpct.runs.problem import Problem
from cpct.version import __version__


def result_of(problem: Problem, findings: Findings) -> Result:
    summary = _strict(_summary(problem, findings))
    config = _repeating_config(problem, findings)
    return Result(findings.curves, summary, findings.tables, findings.arrays, config, problem.document.path)


def _summary(problem: Problem, findings: Findings) -> dict[str, Any]:
    state, files = problem.state, problem.inputs.files()
    density = findings.scalars.get("density", state.density)
    about_files = [warning for file in files.values() for warning in file.warnings]
    notes = [*problem.notes, *findings.notes]
    if problem.config.sweep:
        notes.append("[sweep] is ignored here; `cpct sweep` runs it.")
    return {
        "format": FORMAT,
        "version": __version__,
        "method": findings.method,
        "exact": findings.exact,
        "dimension": state.dimension,
        "density": density,
        "d": state.d,
        "eta": density * eta_per_density(state.d, state.dimension),
        "mean_cluster_size": None,
        **findings.scalars,
        "sampling": findings.sampling,
        "jumps": findings.jumps,
        "warnings": list(dict.fromkeys([*about_files, *problem.warnings, *findings.warnings])),
        "notes": notes,
        "inputs": {key: {"path": file.path, "sha256": file.sha256} for key, file in files.items()},
        "files": file_names(findings.curves, findings.tables, problem.config.output.formats),
    }


def _repeating_config(problem: Problem, findings: Findings) -> dict[str, Any]:
    """The content of run.toml. It names no folder, so that repeating a run does not overwrite it."""
    config = with_values(problem.config, {**findings.chosen, "output.directory": None})
    tables = plain(msgspec.to_builtins(config))
    tables.pop("sweep", None)
    tables.pop("slurm", None)
    if not any(key.startswith("input.") for key in problem.inputs.provenance):
        del tables["input"]
    return tables


def _strict(value: Any) -> Any:
    """The value in the types of strict JSON."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value
