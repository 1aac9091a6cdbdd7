"""What a method finds. A run adds its state, its inputs and its config, which makes a `Result`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cpct.errors import Remark
from cpct.model.grid import Sampling
from cpct.numerics import Array

Columns = Mapping[str, Array]


@dataclass(frozen=True)
class Findings:
    """The curves, numbers, tables and remarks that a theory, a simulation or an analysis has produced in one run."""

    method: str
    exact: bool
    curves: Columns  # r, g, nnd, P, p_conn, then others; in a field x, rho and matrices
    scalars: Mapping[str, Any]  # entries of the summary; nan and infinity become null
    tables: Mapping[str, Columns] = field(default_factory=dict)  # each becomes <name>.csv
    arrays: Columns = field(default_factory=dict)  # stored in result.npz alone
    sampling: Sampling = "points"
    jumps: tuple[float, ...] = ()  # of g
    warnings: tuple[Remark, ...] = ()  # what may make the result wrong
    notes: tuple[Remark, ...] = ()  # what was assumed or chosen
    # Keys of the config, such as "simulation.sweeps", whose values could not be known before the run.
    chosen: Mapping[str, Any] = field(default_factory=dict)


def connection_probability(r: Array, d: float, g: Array, connected: Array) -> Array:
    """The chance p = P/g that a pair at the distance r is in one cluster: 1 below d, and nan where g is 0."""
    ratio = np.divide(connected, g, out=np.full_like(g, np.nan), where=g > 0)
    return np.where(r < d, 1.0, ratio)


def partial_name(curve: str, first: str, second: str) -> str:
    """The name of the column that holds a curve for one pair of species, such as "g:A:B"."""
    return f"{curve}:{first}:{second}"
