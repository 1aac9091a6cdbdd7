"""Put the sections of a file into one table.

Sections that are labelled as steps of one run are blocks, and are averaged. Any others are separate
curves, and stand side by side.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cpct.config.sections import Input
from cpct.curves.blocks import Block, combine
from cpct.errors import InputError
from cpct.numerics import Array
from cpct.readers.tables.names import STEP
from cpct.readers.tables.raw import RawTable, Section
from cpct.readers.text.columns import is_label
from cpct.readers.text.dialects import BLANK
from cpct.readers.text.headings import without_marks

_NUMBER = r"\d+(?:\.\d*)?(?:[eE][-+]?\d+)?"
_STEP = re.compile(rf"(?:(?i:(?<![a-z])(?:{STEP})s?)|\bt(?= ?=|\s\d))[\W_]*({_NUMBER})")
_SAME_R = 1e-4
_MOST_CELLS = 10**8  # of sections side by side, the short ones padded


class Part(NamedTuple):
    data: Array
    lines: Array
    names: list[str]
    in_pairs: bool  # each name stands over a curve and its errors, or its n(r)
    names_line: int | None
    label: list[str]  # the lines that introduce it
    metadata: Mapping[str, str]


def assemble(parts: list[Part], key: int, options: Input, name: str) -> RawTable:
    """`key` is the column of r in each part."""
    if len(parts) == 1:
        return _single(parts[0])
    steps = _steps(parts)
    if steps is None and options.blocks != "auto":  # the user knows them to be blocks
        steps = [(float(index), [part]) for index, part in enumerate(parts, 1)]
    if steps and (table := _averaged(steps, key, options, name)):
        return table
    if options.blocks != "auto":
        raise InputError(
            f"The sections of {name} have different rows of r, so they cannot be blocks. Leave out input.blocks, "
            "and choose one with input.column."
        )
    table = _side_by_side(parts, key, name)
    note = (
        f"{name} holds {len(parts)} tables one below the other, which are read as separate curves. "
        'If they are repeated samples of one curve, blocks = "mean" averages them.'
    )
    return replace(table, warnings=(note,))


def _single(part: Part) -> RawTable:
    errors = {}
    if part.in_pairs:
        seconds = range(2, len(part.names), 2)
        # n(r) never falls and ends high; an error does neither.
        errors = {column - 1: column for column in seconds if not accumulates(part.data[:, column])}
    return RawTable("table", part.names, part.data, part.lines, errors=errors, metadata=part.metadata)


def accumulates(column: Array) -> bool:
    return bool((np.diff(column) >= 0).all() and column[-1] > max(2 * column[0], 1))


def _steps(parts: list[Part]) -> list[tuple[float, list[Part]]] | None:
    """Each step with its parts, which keep only the rest of their labels; None if these are not steps."""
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


def _averaged(steps: list[tuple[float, list[Part]]], key: int, options: Input, name: str) -> RawTable | None:
    """None if the blocks differ in their r."""
    tables = [_side_by_side(parts, key, name) if len(parts) > 1 else _single(parts[0]) for _, parts in steps]
    first, warnings = tables[0], []
    if np.isfinite(tables[-1].data).sum() < np.isfinite(first.data).sum():
        warnings.append(
            f"The last block of {name}, from line {steps[-1][1][0].lines[0]}, is cut short and was dropped."
        )
        tables.pop()
    for table in tables:
        if table.data.shape != first.data.shape:
            return None
        if not np.allclose(table.data[:, key], first.data[:, key], _SAME_R, 0, equal_nan=True):
            return None
    blocks = (Block(step, table.data) for (step, _), table in zip(steps, tables, strict=False))
    values = [column for column in range(first.data.shape[1]) if not is_label(first.data[:, column])]
    mean = combine(blocks, values or [key], options, name)
    warnings.append(f"The sections of {name} are read as {mean.blocks} blocks of one run.")
    names = first.names if steps[0][1][0].names == steps[1][1][0].names else [""] * len(first.names)
    return replace(
        first,
        names=names,
        data=mean.data,
        groups=mean.groups,
        blocks=mean.blocks,
        warnings=(*warnings, *mean.warnings),
    )


def _side_by_side(parts: list[Part], key: int, name: str) -> RawTable:
    """A part with the same r as the one before it brings only its values."""
    rows = max(len(part.data) for part in parts)
    if rows * len(parts) * len(parts[0].names) > _MOST_CELLS:
        raise InputError(
            f"{name} has too many sections of very different lengths. Keep the one that you need."
        )
    names: list[str] = []
    errors: dict[int, int] = {}
    columns, lines, sections, r_columns = [], [], [], []
    previous = np.empty(0)
    for part, label in zip(parts, _labels(parts), strict=True):
        start, padding = len(names), (0, rows - len(part.data))
        kept = range(len(part.names))
        if np.array_equal(part.data[:, key], previous) and key < len(kept) - 1:
            kept = kept[key + 1 :]
        else:
            r_columns.append(start + key)
        previous, shift = part.data[:, key], start - kept[0]
        names += [part.names[index] for index in kept]
        columns += [np.pad(part.data[:, index], padding, constant_values=np.nan) for index in kept]
        lines += [np.pad(part.lines, padding, mode="edge")] * len(kept)
        errors |= {value + shift: error + shift for value, error in _single(part).errors.items()}
        own = range(start if key == len(part.names) - 1 else max(start, key + shift), len(names))
        sections.append(Section(label, own, (int(part.lines[0]), int(part.lines[-1])), part.metadata))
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
    """What tells each part from the others."""
    common = set.intersection(*(set(part.label) for part in parts))
    own = [
        [without_marks(line).strip(BLANK + "&") for line in part.label if line not in common]
        for part in parts
    ]
    labels = [" ".join(" ".join(lines).split())[:80] for lines in own]
    return [label or f"section {index}" for index, label in enumerate(labels, 1)]
