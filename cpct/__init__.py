"""Continuum percolation from a pair potential or from g(r).

The names below are the public interface; everything else may change.
"""

from cpct import closed_forms
from cpct.api import simulate, solve, threshold
from cpct.api.result import Result, load_result
from cpct.api.tables import nnd
from cpct.errors import CpctError, InputError, NoSolutionError
from cpct.version import __version__

__all__ = [
    "CpctError",
    "InputError",
    "NoSolutionError",
    "Result",
    "__version__",
    "closed_forms",
    "load_result",
    "nnd",
    "simulate",
    "solve",
    "threshold",
]
