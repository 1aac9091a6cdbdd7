"""From a config to a result: choose the method, and feed it its inputs."""

import importlib
import os
from collections.abc import Mapping
from typing import Any

from cpct.config.document import load_document
from cpct.results.result import Result
from cpct.runs.job import Job

ConfigLike = str | os.PathLike[str] | Mapping[str, Any]
# The module that runs each command; loaded on use, since most runs need neither numba nor SciPy.
COMMANDS = {"solve": "solving", "simulate": "sampling", "threshold": "thresholds"}


def run(command: str, job: Job) -> Result:
    return importlib.import_module(f"cpct.runs.{COMMANDS[command]}").run(job)


def solve(config: ConfigLike) -> Result:
    """g, nnd, P and the cluster statistics from theory.

    `config` is the path of a TOML file, or a mapping of the same shape. Nothing is written until
    `Result.save`. Raises `InputError` for a config or file that cannot be used, and
    `NoSolutionError` where the theory has no answer or misses the tolerance.
    """
    return run("solve", Job(load_document(config)))


def simulate(config: ConfigLike) -> Result:
    """The same quantities as `solve` by Monte Carlo, as bin means with standard errors."""
    return run("simulate", Job(load_document(config)))


def threshold(config: ConfigLike) -> Result:
    """The critical range `d_c` and `eta_c` at the config's density, in 2D or 3D."""
    return run("threshold", Job(load_document(config)))
