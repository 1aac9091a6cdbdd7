"""The one way to choose a table's columns: by an option, by their headings, or by what their numbers show."""

import re
from collections.abc import Callable, Collection, Iterable, Sequence

import numpy as np

from cpct.errors import InputError, Remark, abridge, suggest
from cpct.model.units import tidy
from cpct.numerics import Array
from cpct.readers.text.headings import bare

_CONSTANT = 0.8  # a column that repeats its value in this share of the rows labels them
_LONGEST_LABEL = 60  # characters of a heading that a message shows


def columns_called(wanted: str, names: Sequence[str], by_a_part: bool = False) -> list[int]:
    """The indices of the columns whose headings best match the name `wanted`; empty if none matches.

    Letter case, punctuation and a unit that the name leaves out do not matter. With `by_a_part`, the name may match
    just a part of a heading, and the two halves of a pair such as O-H may come in either order.
    """
    wanted_words = _words(wanted)
    if not wanted_words:
        return []
    tests: list[Callable[[str], bool]] = [
        lambda name: name == wanted,
        lambda name: "".join(_words(name)) == "".join(wanted_words) and _digits(name) == _digits(wanted),
        lambda name: by_a_part and _words(name) == wanted_words[::-1],
        lambda name: bare(name) == wanted.lower(),  # never the reverse: x (px) must not stand in for x (µm)
    ]
    if by_a_part and not wanted.isdecimal():
        tests += [lambda name: _has(name, wanted_words), lambda name: _has(name, wanted_words[::-1])]
        tests.append(lambda name: tidy(wanted).lower() in tidy(name).lower())
    return next(filter(None, ([at for at, name in enumerate(names) if test(name)] for test in tests)), [])


def _words(name: str) -> list[str]:
    """The words of a heading in lower case, split at white space and punctuation."""
    return re.findall(r"[^\s_:,()\[\]=-]+", tidy(name).lower())


def _digits(name: str) -> list[str]:
    """The runs of digits in a heading."""
    return re.findall(r"\d+", name)


def _has(name: str, phrase: list[str]) -> bool:
    """Whether the words of a heading contain those of the phrase, in order and next to each other."""
    return f" {' '.join(phrase)} " in f" {' '.join(_words(name))} "


def chosen_column(
    wanted: int | str, names: Sequence[str], option: str, place: str, by_a_part: bool = False
) -> int:
    """The index, from 0, of the one column that the user asks for by its heading or by its number from 1.

    Raises InputError if no column fits, or several do. For that error, `option` is the config's key or the flag that
    gave `wanted`, and `place` names the file. `by_a_part` is as in `columns_called`.
    """
    key = None if option.startswith("--") else option
    columns = [] if isinstance(wanted, int) else columns_called(wanted, names, by_a_part)
    if not columns and re.fullmatch("[0-9]{1,9}", str(wanted)):
        if 1 <= int(wanted) <= len(names):
            return int(wanted) - 1
        # The number may be part of a heading, as in 300 K.
        columns = [at for at, name in enumerate(names) if by_a_part and str(wanted) in _digits(name)]
        if not columns:
            raise InputError(
                f"{option} = {wanted}: {place} has columns 1 to {len(names)}: {labels(names)}.", key=key
            )
    if len(columns) > 1:
        raise InputError(
            f"{option}: '{wanted}' fits several columns of {place}: {labels(names, columns)}. Give the whole heading, "
            "or its number from 1.",
            key=key,
        )
    if not columns:
        advice = suggest(str(wanted), filter(None, names)) if any(names) else f"Give 1 to {len(names)}."
        raise InputError(f"{option}: {place} has no column '{wanted}'. {advice}", key=key)
    return columns[0]


def fitting(patterns: Iterable[str | re.Pattern[str]], names: Sequence[str]) -> list[int]:
    """The indices of the columns whose heading, without unit and punctuation, matches one of the patterns in full.

    The columns of the first pattern come first.
    """
    plain = [bare(name) for name in names]
    return [at for pattern in patterns for at, name in enumerate(plain) if re.fullmatch(pattern, name)]


def labels(names: Sequence[str], columns: Iterable[int] | None = None) -> str:
    """List columns for a message, by their quoted headings or else their numbers; all of them if `columns` is None."""
    chosen = range(len(names)) if columns is None else columns
    return abridge([f"'{names[at][:_LONGEST_LABEL]}'" if names[at] else f"column {at + 1}" for at in chosen])


def about_the_unused(names: Sequence[str], unused: Collection[int], options: str) -> list[Remark]:
    """Return a list with one note to the user that names a table's `unused` columns; an empty list if there are none.

    `options` names the flags or config keys with which the user can choose other columns.
    """
    remedy = f" To choose other columns, see {options}." if options else ""
    return [Remark("unused-columns", f"Not used: {labels(names, unused)}.{remedy}")] if unused else []


def is_row_number(column: Array) -> bool:
    """Whether a column merely numbers the rows: it counts up from 0 or 1, perhaps several times over."""
    steps = np.diff(column)
    return len(column) > 0 and column[0] in (0, 1) and bool(((steps == 1) | (column[1:] == column[0])).all())


def are_row_names(cells: Sequence[float | str]) -> bool:
    """Whether a column could name the rows: its cells are all different, and each is text or a whole number.

    R and pandas write no heading over such a column.
    """
    return len(set(cells)) == len(cells) and all(isinstance(cell, str) or cell % 1 == 0 for cell in cells)


def is_label(column: Array) -> bool:
    """Whether a column's numbers stay the same over long runs of rows, as a time step does."""
    return len(column) > 2 and bool((np.diff(column) == 0).mean() > _CONSTANT)
