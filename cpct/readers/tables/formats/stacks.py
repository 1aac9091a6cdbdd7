"""Put the sections of a file, which are tables one below the other, into one table.

Sections that are labelled as time steps of one simulation are blocks, and are averaged. Any others are separate curves,
and stand side by side.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cpct.config.sections import Input
from cpct.curves.blocks import Block, combine
from cpct.errors import InputError, Remark
from cpct.numerics import Array
from cpct.readers.tables.names import STEP
from cpct.readers.tables.raw import RawTable, Section
from cpct.readers.text.columns import is_label
from cpct.readers.text.dialects import BLANK
from cpct.readers.text.headings import without_marks

_NUMBER = r"\d+(?:\.\d*)?(?:[eE][-+]?\d+)?"
_STEP = re.compile(rf"(?:(?i:(?<![a-z])(?:{STEP})s?)|\bt(?= ?=|\s\d))[\W_]*({_NUMBER})")
_SAME_R = 1e-4  # the relative tolerance between the r of two blocks
_MOST_CELLS = 10**8  # the largest table that sections may fill side by side, with the short ones padded


class Part(NamedTuple):
    """One of the tables that stand one below the other in a file, before they are averaged or put side by side."""

    data: Array  # (rows, columns)
    lines: Array  # the line in the file of each row
    names: list[str]
    in_pairs: bool  # each name stands over a curve and its errors, or its n(r)
    names_line: int | None  # the line in the file that names the columns
    label: list[str]  # the lines that introduce the section
    metadata: Mapping[str, str]


def assemble(parts: list[Part], r_column: int, options: Input, name: str) -> RawTable:
    """Join the tables that stand one below the other in a file into one table.

    They are averaged if they are time steps of one simulation, by their labels or because input.blocks is set.
    Otherwise they are put side by side as separate curves. `r_column` is the column of r in each. Raises InputError if
    input.blocks is set and the tables differ in r.
    """
    if len(parts) == 1:
        return _single(parts[0])
    steps = _steps(parts)
    if steps is None and options.blocks != "auto":  # the user knows them to be blocks
        steps = [(float(index), [part]) for index, part in enumerate(parts, 1)]
    if steps and (table := _averaged(steps, r_column, options, name)):
        return table
    if options.blocks != "auto":
        raise InputError(
            f"The sections of {name} have different rows of r, so they cannot be blocks. Leave out input.blocks, "
            "and choose one with input.column.",
            key="input.blocks",
        )
    table = _side_by_side(parts, r_column, name)
    warning = Remark(
        "stacked-tables",
        f"{name} holds {len(parts)} tables one below the other, which are read as separate curves. "
        'If they are repeated samples of one curve, blocks = "mean" averages them.',
    )
    return replace(table, warnings=(warning,))


def _single(part: Part) -> RawTable:
    """Convert one table of a text file to the `RawTable` that all formats share, marking its columns of errors.

    Where one heading stands over two columns, the second holds the errors of the first, unless it grows as a
    coordination number n(r) does.
    """
    errors = {}
    if part.in_pairs:
        second_columns = range(2, len(part.names), 2)
        # n(r) never falls and ends high; an error does neither.
        errors = {column - 1: column for column in second_columns if not accumulates(part.data[:, column])}
    return RawTable("table", part.names, part.data, part.lines, errors=errors, metadata=part.metadata)


def accumulates(column: Array) -> bool:
    """Whether a column never falls and ends high, as a coordination number n(r) does."""
    return bool((np.diff(column) >= 0).all() and column[-1] > max(2 * column[0], 1))


def _steps(parts: list[Part]) -> list[tuple[float, list[Part]]] | None:
    """Group the tables of a file by the simulation time step that their labels name, as pairs (step, its tables).

    The result is None unless every label names a step, there are several steps, and each has the same kinds of tables;
    the last may lack some. Where a step has several tables, the step is removed from their labels.
    """
    labels = [" ".join(part.label) for part in parts]
    matches = [match for match in map(_STEP.search, labels) if match]
    if len(matches) < len(parts):
        return None
    numbers = [float(match[1]) for match in matches]
    if (
        len(set(numbers)) == len(numbers)
        and len({re.sub(rf"[-\s]*{_NUMBER}", "", text) for text in labels}) == 1
    ):
        return [(number, [part]) for number, part in zip(numbers, parts, strict=True)]
    steps: dict[float, list[Part]] = {}
    for number, part, label in zip(numbers, parts, labels, strict=True):
        steps.setdefault(number, []).append(part._replace(label=[_STEP.sub("", label).strip(" ,;")]))
    kinds = [[part.label for part in members] for members in steps.values()]
    is_regular = all(kind == kinds[0] for kind in kinds[:-1]) and kinds[-1] == kinds[0][: len(kinds[-1])]
    return list(steps.items()) if len(steps) > 1 and is_regular else None


def _averaged(
    steps: list[tuple[float, list[Part]]], r_column: int, options: Input, name: str
) -> RawTable | None:
    """Average the tables that a file holds for the time steps of a simulation into one table.

    Returns None if the steps differ in their r or their columns. An incomplete last step is dropped with a warning.
    """
    tables = [
        _side_by_side(parts, r_column, name) if len(parts) > 1 else _single(parts[0]) for _, parts in steps
    ]
    first = tables[0]
    warnings: list[Remark] = []
    if np.isfinite(tables[-1].data).sum() < np.isfinite(first.data).sum():
        warnings.append(
            Remark(
                "file-cut-short",
                f"The last block of {name}, from line {steps[-1][1][0].lines[0]}, is cut short and was dropped.",
            )
        )
        tables.pop()
    for table in tables:
        if table.data.shape != first.data.shape:
            return None
        if not np.allclose(table.data[:, r_column], first.data[:, r_column], _SAME_R, 0, equal_nan=True):
            return None
    blocks = (Block(step, table.data) for (step, _), table in zip(steps, tables, strict=False))
    value_columns = [column for column in range(first.data.shape[1]) if not is_label(first.data[:, column])]
    mean = combine(blocks, value_columns or [r_column], options, name)
    warnings.append(
        Remark(
            "sections-read-as-blocks", f"The sections of {name} are read as {mean.blocks} blocks of one run."
        )
    )
    names = first.names if steps[0][1][0].names == steps[1][1][0].names else [""] * len(first.names)
    return replace(
        first,
        names=names,
        data=mean.data,
        groups=mean.groups,
        blocks=mean.blocks,
        warnings=(*warnings, *mean.warnings),
    )


def _side_by_side(parts: list[Part], r_column: int, name: str) -> RawTable:
    """Put the tables that stand one below the other in a file side by side in one table, padding short ones with nan.

    A table with the same r as the one before it adds only the columns to the right of its r.
    """
    rows = max(len(part.data) for part in parts)
    if rows * len(parts) * len(parts[0].names) > _MOST_CELLS:
        raise InputError(
            f"{name} has too many sections of very different lengths. Keep the one that you need."
        )
    names: list[str] = []
    errors: dict[int, int] = {}
    columns = []
    lines = []
    sections = []
    r_columns = []
    previous_r = np.empty(0)
    for part, label in zip(parts, _labels(parts), strict=True):
        start = len(names)
        padding = (0, rows - len(part.data))
        kept = range(len(part.names))
        if np.array_equal(part.data[:, r_column], previous_r) and r_column < len(kept) - 1:
            kept = kept[r_column + 1 :]
        else:
            r_columns.append(start + r_column)
        previous_r = part.data[:, r_column]
        shift = start - kept[0]
        names += [part.names[index] for index in kept]
        columns += [np.pad(part.data[:, index], padding, constant_values=np.nan) for index in kept]
        lines += [np.pad(part.lines, padding, mode="edge")] * len(kept)
        errors |= {value + shift: error + shift for value, error in _single(part).errors.items()}
        section_columns = range(
            start if r_column == len(part.names) - 1 else max(start, r_column + shift), len(names)
        )
        sections.append(
            Section(label, section_columns, (int(part.lines[0]), int(part.lines[-1])), part.metadata)
        )
    return RawTable(
        "table",
        names,
        np.column_stack(columns),
        np.column_stack(lines),
        sections=tuple(sections),
        r_columns=tuple(r_columns),
        errors=errors,
    )


def _labels(parts: list[Part]) -> list[str]:
    """A short label for each of a file's tables: the lines above it that not all tables share, or else its number."""
    common = set.intersection(*(set(part.label) for part in parts))
    distinct_lines = [
        [without_marks(line).strip(BLANK + "&") for line in part.label if line not in common]
        for part in parts
    ]
    labels = [" ".join(" ".join(lines).split())[:80] for lines in distinct_lines]
    return [label or f"section {index}" for index, label in enumerate(labels, 1)]
