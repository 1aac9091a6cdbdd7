"""Continuum percolation from a pair potential, from g(r) or from a trajectory.

The names in `__all__` are the public interface; everything else may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

from cpct.errors import CpctError, InputError, NoSolutionError
from cpct.version import __version__

if TYPE_CHECKING:
    from cpct import closed_forms
    from cpct.fitting.api import fit
    from cpct.readers.trajectories.given_frame import Frame
    from cpct.results.plotting import plot
    from cpct.results.result import Result, load_result
    from cpct.runs.api import analyze, simulate, solve, threshold
    from cpct.runs.tables import nnd
    from cpct.sweeps.api import sweep

__all__ = [
    "CpctError",
    "Frame",
    "InputError",
    "NoSolutionError",
    "Result",
    "__version__",
    "analyze",
    "closed_forms",
    "fit",
    "load_result",
    "nnd",
    "plot",
    "simulate",
    "solve",
    "sweep",
    "threshold",
]

# These load on first use, so that a command imports only what it needs.
_HOMES = {
    "Frame": "readers.trajectories.given_frame",
    "Result": "results.result",
    "analyze": "runs.api",
    "fit": "fitting.api",
    "load_result": "results.result",
    "nnd": "runs.tables",
    "plot": "results.plotting",
    "simulate": "runs.api",
    "solve": "runs.api",
    "sweep": "sweeps.api",
    "threshold": "runs.api",
}


def __getattr__(name: str) -> Any:
    if name == "closed_forms":
        return importlib.import_module("cpct.closed_forms")
    if name in _HOMES:
        return getattr(importlib.import_module(f"cpct.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'cpct' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
