"""Continuum percolation from a pair potential, from g(r) or from a trajectory.

The names in `__all__` are the public interface; everything else may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

from cpct.errors import CpctError, InputError, NoSolutionError
from cpct.version import __version__

if TYPE_CHECKING:
    from cpct import closed_forms
    from cpct.results.result import Result, load_result
    from cpct.runs.api import analyze, simulate, solve, threshold
    from cpct.runs.tables import nnd

__all__ = [
    "CpctError",
    "InputError",
    "NoSolutionError",
    "Result",
    "__version__",
    "analyze",
    "closed_forms",
    "load_result",
    "nnd",
    "simulate",
    "solve",
    "threshold",
]

# These load on first use, so that a command imports only what it needs.
_HOMES = {
    "Result": "results.result",
    "analyze": "runs.api",
    "load_result": "results.result",
    "nnd": "runs.tables",
    "simulate": "runs.api",
    "solve": "runs.api",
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
