"""What a method finds, and the record of a whole run."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NoReturn

import numpy as np

from cpct.numerics import Array

FORMAT = 1  # of the result files
Sampling = Literal["points", "bins"]
Columns = Mapping[str, Array]


@dataclass(frozen=True)
class Findings:
    """What the theory or the simulation hands back."""

    method: str
    exact: bool
    curves: Columns  # r, g, nnd, P, p_conn, then others; in a field x, rho and matrices
    scalars: Mapping[str, Any]  # entries of the summary; nan and infinity become null
    tables: Mapping[str, Columns] = field(default_factory=dict)  # each becomes <name>.csv
    arrays: Columns = field(default_factory=dict)  # stored in result.npz alone
    sampling: Sampling = "points"
    jumps: tuple[float, ...] = ()  # of g
    warnings: tuple[str, ...] = ()  # what may make the result wrong
    notes: tuple[str, ...] = ()  # what was assumed or chosen


@dataclass(frozen=True, eq=False)
class Record:
    """Everything that a result folder holds. Nothing in it can be changed."""

    curves: Columns
    summary: Mapping[str, Any]
    tables: Mapping[str, Columns]
    _arrays: Columns = field(repr=False)
    _config: Mapping[str, Any] = field(repr=False)

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            object.__setattr__(self, name, _frozen(value))


def connection_probability(r: Array, d: float, g: Array, connected: Array) -> Array:
    """p = P/g: 1 below d, and unknown where there are no pairs."""
    ratio = np.divide(connected, g, out=np.full_like(g, np.nan), where=g > 0)
    return np.where(r < d, 1.0, ratio)


def _refuse(*_: object, **__: object) -> NoReturn:
    raise TypeError("A cpct result is immutable. Change a copy.")


# Subclasses, not proxies, so that json.dumps and comparisons with literals work on a summary.
class _FrozenDict(dict[str, Any]):
    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return _frozen, (dict(self),)


class _FrozenList(list[Any]):
    __setitem__ = __delitem__ = __iadd__ = __imul__ = _refuse
    append = clear = extend = insert = pop = remove = reverse = sort = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return _frozen, (list(self),)


def _frozen(value: Any) -> Any:
    if isinstance(value, Mapping):
        return _FrozenDict({key: _frozen(item) for key, item in value.items()})
    if isinstance(value, list | tuple):
        return _FrozenList(map(_frozen, value))
    if isinstance(value, np.ndarray):
        value = value.view()
        value.flags.writeable = False
    return value
