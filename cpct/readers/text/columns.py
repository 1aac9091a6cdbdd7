"""The one way to choose a table's columns: by an option, by their headings, or by what their numbers show."""

import re
from collections.abc import Callable, Collection, Iterable, Sequence

import numpy as np

from cpct.errors import InputError, abridge, suggest
from cpct.model.units import tidy
from cpct.numerics import Array
from cpct.readers.text.headings import bare

_CONSTANT = 0.8  # a column that repeats its value in this share of the rows labels them
_LONGEST_LABEL = 60  # characters


def columns_called(wanted: str, names: Sequence[str], by_a_part: bool = False) -> list[int]:
    """The columns that fit a name best. Letter case, punctuation and a unit that it leaves out do not matter.

    With `by_a_part`, a part of a heading will do, and the two halves of a pair such as O-H in either order.
    """
    own = _words(wanted)
    if not own:
        return []
    tests: list[Callable[[str], bool]] = [
        lambda name: name == wanted,
        lambda name: "".join(_words(name)) == "".join(own) and _digits(name) == _digits(wanted),
        lambda name: by_a_part and _words(name) == own[::-1],
        lambda name: bare(name) == wanted.lower(),  # never the reverse: x (px) must not stand in for x (µm)
    ]
    if by_a_part and not wanted.isdecimal():
        tests += [lambda name: _has(name, own), lambda name: _has(name, own[::-1])]
        tests.append(lambda name: tidy(wanted).lower() in tidy(name).lower())
    return next(filter(None, ([at for at, name in enumerate(names) if test(name)] for test in tests)), [])


def _words(name: str) -> list[str]:
    return re.findall(r"[^\s_:,()\[\]=-]+", tidy(name).lower())


def _digits(name: str) -> list[str]:
    return re.findall(r"\d+", name)


def _has(name: str, phrase: list[str]) -> bool:
    return f" {' '.join(phrase)} " in f" {' '.join(_words(name))} "


def chosen_column(
    wanted: int | str, names: Sequence[str], option: str, place: str, by_a_part: bool = False
) -> int:
    """The one column, from 0, that an option gives by its heading or by its number from 1."""
    found = [] if isinstance(wanted, int) else columns_called(wanted, names, by_a_part)
    if not found and re.fullmatch("[0-9]{1,9}", str(wanted)):
        if 1 <= int(wanted) <= len(names):
            return int(wanted) - 1
        found = [
            at for at, name in enumerate(names) if by_a_part and str(wanted) in _digits(name)
        ]  # as in 300 K
        if not found:
            raise InputError(f"{option} = {wanted}: {place} has columns 1 to {len(names)}: {labels(names)}.")
    if len(found) > 1:
        raise InputError(
            f"{option}: '{wanted}' fits several columns of {place}: {labels(names, found)}. Give the whole heading, "
            "or its number from 1."
        )
    if not found:
        advice = suggest(str(wanted), filter(None, names)) if any(names) else f"Give 1 to {len(names)}."
        raise InputError(f"{option}: {place} has no column '{wanted}'. {advice}")
    return found[0]


def fitting(patterns: Iterable[str | re.Pattern[str]], names: Sequence[str]) -> list[int]:
    """The columns whose bare heading is one of these patterns; those of the first pattern come first."""
    plain = [bare(name) for name in names]
    return [at for pattern in patterns for at, name in enumerate(plain) if re.fullmatch(pattern, name)]


def labels(names: Sequence[str], columns: Iterable[int] | None = None) -> str:
    """What a message calls these columns, or all."""
    chosen = range(len(names)) if columns is None else columns
    return abridge([f"'{names[at][:_LONGEST_LABEL]}'" if names[at] else f"column {at + 1}" for at in chosen])


def about_the_unused(names: Sequence[str], unused: Collection[int], options: str) -> list[str]:
    """The note that names the columns which no role took, if there are any. `options` choose columns."""
    remedy = f" To choose other columns, see {options}." if options else ""
    return [f"Not used: {labels(names, unused)}.{remedy}"] if unused else []


def is_row_number(column: Array) -> bool:
    """Whether the numbers count up from 0 or 1, perhaps several times over."""
    steps = np.diff(column)
    return len(column) > 0 and column[0] in (0, 1) and bool(((steps == 1) | (column[1:] == column[0])).all())


def are_row_names(cells: Sequence[float | str]) -> bool:
    """Whether each row has a name or a whole number of its own, over which R and pandas write no heading."""
    return len(set(cells)) == len(cells) and all(isinstance(cell, str) or cell % 1 == 0 for cell in cells)


def is_label(column: Array) -> bool:
    """Whether the numbers stay the same over long runs of rows, as a time step does."""
    return len(column) > 2 and bool((np.diff(column) == 0).mean() > _CONSTANT)
