"""Which column of a table is which."""

import re
from dataclasses import dataclass

import numpy as np

from cpct.config.sections import Input
from cpct.errors import InputError, abridge, suggest
from cpct.readers.tables.raw import RawTable

_DISTANCE = re.compile(
    r"r|x|r(nm|a|å|ang\w*|sigma|mid|center|centre)|dist\w*|radi\w+|bin(cent\w+)?s?|position|separation"
)
_ERROR = r"(std?)?err(or)?s?|std(dev)?|sd|se|sem|sigma|unc\w*|e"
_COORDINATION = re.compile(r"n|nr|cn|ncoord|coord\w*|int(egral)?\w*|cumul\w*|running\w*")
_WANTED = {
    "g": re.compile(r"g|gr|gofr|rdf|pair(distribution|correlation)\w*|radialdistribution\w*"),
    "nnd": re.compile(r"nnd|w|wr|nearestneighbou?r\w*"),
    "P": re.compile(r"p|pr|(pair)?connectedness"),
    "energy": re.compile(r"v|vr|u|ur|phi|φ|potential|energy|field"),
}
_OTHER = re.compile(r"pconn|nnd\d+|inhomogeneity|gsubstitute|ginput|count|counts|index|row")


@dataclass(frozen=True)
class Choice:
    r: int
    value: int
    error: int | None
    coordination: int | None  # a candidate; its numbers have yet to show that it is one
    warnings: tuple[str, ...]


def labels(table: RawTable) -> list[str]:
    return [name or f"column {index}" for index, name in enumerate(table.names, 1)]


def _bare(name: str) -> str:
    """The name in lower case, without its unit, its argument and its punctuation."""
    return re.sub(r"[\W_]", "", re.sub(r"\(.*?\)|\[\D*?\]|/.*|\sin\s.*", "", name.lower()))


def choose(table: RawTable, quantity: str, options: Input, source: str) -> Choice:
    """The columns of r, of the quantity ("g", "nnd", "P" or "energy"), and of its error and n(r)."""
    bare = [_bare(name) for name in table.names]
    if len(bare) < 2:
        raise InputError(f"{source} has one column. It needs a column of r and a column of values.")
    r = _find(table, options.r_column, "r_column", source)
    r = _distance_column(table, bare) if r is None else r
    value = _find(table, options.column, "column", source)
    warnings: list[str] = []
    if value is None:
        value, warnings = _first_candidate(table, bare, r, quantity, source)
    if value == r:
        raise InputError(
            f"input.column and input.r_column both mean '{labels(table)[r]}' of {source}. "
            f"Columns count from 1: {abridge(labels(table))}."
        )
    error = _find(table, options.error_column, "error_column", source)
    if error is None:
        error = next(
            (index for index in range(len(bare)) if index != r and _is_error(bare, index, value)), None
        )
    coordination = _find(table, options.coordination_column, "coordination_column", source)
    if coordination is None and quantity == "g":
        coordination = table.coordination.get(value, _counting_column(table, bare, value))
    return Choice(r, value, error, None if coordination == error else coordination, tuple(warnings))


def _find(table: RawTable, wanted: int | str | None, key: str, source: str) -> int | None:
    if wanted is None:
        return None
    names = labels(table)
    if isinstance(wanted, str):
        words = re.split(r"[\s_:-]+", wanted.lower().strip())
        for matches in (
            lambda name: name == wanted,
            lambda name: re.split(r"[\s_:-]+", name.lower()) == words,
            lambda name: re.split(r"[\s_:-]+", name.lower()) == words[::-1],
            lambda name: _bare(name) == wanted.lower(),
        ):
            if found := [index for index, name in enumerate(names) if matches(name)]:
                return found[0]
        if not re.fullmatch(r"[0-9]{1,9}", wanted):
            raise InputError(f"input.{key}: {source} has no column '{wanted}'. {suggest(wanted, names)}")
    if not 1 <= int(wanted) <= len(names):
        raise InputError(f"input.{key} = {wanted}: {source} has columns 1 to {len(names)}: {abridge(names)}.")
    return int(wanted) - 1


def _distance_column(table: RawTable, bare: list[str]) -> int:
    if table.r_column is not None:
        return table.r_column
    filled = [index for index in range(len(bare)) if np.isfinite(table.data[:, index]).any()] or [0]
    named = [
        index
        for index in filled
        if _DISTANCE.fullmatch(bare[index]) and not _WANTED["g"].fullmatch(bare[index])
    ]
    candidates = named or filled
    if len(filled) > 2 and len(candidates) > 1 and _is_row_number(table, candidates[0]):
        steps = np.diff(table.data[:, candidates[1]])
        if len(steps) and (steps > 0).all() and np.ptp(steps) < 0.1 * steps.mean():
            return candidates[1]
    return candidates[0]


def _is_row_number(table: RawTable, index: int) -> bool:
    column = table.data[:, index]
    return len(column) > 0 and column[0] in (0, 1) and bool((np.diff(column) == 1).all())


def _is_error(bare: list[str], index: int, value: int) -> bool:
    own = re.escape(bare[value])
    named = bare[value] and re.fullmatch(rf"{own}({_ERROR})|({_ERROR}|d|delta|δ|σ){own}", bare[index])
    return bool(
        named or (index == value + 1 and re.fullmatch(rf"{_ERROR}|d[gy]|[gy]({_ERROR})|σ", bare[index]))
    )


def _counting_column(table: RawTable, bare: list[str], value: int) -> int | None:
    """The column after g if it never falls and has no other name, or else one that is named as n(r)."""
    after = value + 1
    if (
        after < len(bare)
        and table.format != "gromacs"
        and (not bare[after] or re.match(r"n|cn|coord", bare[after]))
    ):
        column = table.data[:, after]
        if (
            len(column) > 2
            and (np.diff(column) >= 0).all()
            and column[-1] > column[0]
            and bare[after][:3] != "nnd"
        ):
            return after
    return next(
        (index for index, name in enumerate(bare) if index != value and _COORDINATION.fullmatch(name)), None
    )


def _first_candidate(
    table: RawTable, bare: list[str], r: int, quantity: str, source: str
) -> tuple[int, list[str]]:
    others = [index for index in range(len(bare)) if index != r]
    candidates = [index for index in others if _WANTED[quantity].fullmatch(bare[index])]
    if not candidates:
        taken = [_COORDINATION, _OTHER, *_WANTED.values()]
        auxiliary = {_counting_column(table, bare, index) for index in others} | set(
            table.coordination.values()
        )
        candidates = [
            index
            for index in others
            if (
                table.format in ("dlpoly", "gromacs")
                or not any(name.fullmatch(bare[index]) for name in taken)
            )
            and (table.format == "dlpoly" or not any(_is_error(bare, index, v) for v in others if v != index))
            and (table.format == "dlpoly" or index not in auxiliary)
            and not _is_row_number(table, index)
            and np.isfinite(table.data[:, index]).any()
        ]
        candidates = [
            index for index in candidates if re.match(r"g|rdf", bare[index]) and table.format == "table"
        ] or candidates
    if (
        not candidates
        and len(others) == 1
        and not any(name.fullmatch(bare[others[0]]) for name in _WANTED.values())
    ):
        candidates = others
    names = labels(table)
    if not candidates:
        raise InputError(
            f"{source} has no column of {quantity}; it has {abridge(names)}. Choose one with --column or input.column."
        )
    if len(candidates) == 1:
        return candidates[0], []
    first, *rest = candidates
    return first, [
        f"{source}: took '{names[first]}' as {quantity}. The others are {abridge([names[i] for i in rest])}; "
        "choose with --column or input.column."
    ]
