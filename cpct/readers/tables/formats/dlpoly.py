"""DL_POLY's RDFDAT: a title, `npairs ngrid`, then for each pair two names and rows of r, g and perhaps n."""

import itertools
import re

import numpy as np

from cpct.config.sections import Input
from cpct.errors import InputError
from cpct.machine.source import Source
from cpct.readers.tables.raw import RawTable, numbers

_COUNTS = re.compile(r"\s*([1-9]\d{0,8})\s+([1-9]\d{0,8})\s*")
_PAIR = re.compile(r"\s*(?![-+.\d\seEdD]*\d[-+.\d\seEdD]*$)[^\s#,;]+(\s+[^\s,;]+)?\s*")


def recognises(head: list[str]) -> bool:
    lines = [line for line in head if line.strip()]
    return any(
        _COUNTS.fullmatch(a) and _PAIR.fullmatch(b) and re.search(r"[A-Za-z]", b)
        for a, b in itertools.pairwise(lines[:5])
    )


def read(source: Source, options: Input) -> RawTable:
    lines = ((number, line.strip()) for number, line in enumerate(source.text(), 1) if line.strip())
    counts = next(filter(None, (_COUNTS.fullmatch(line) for _, line in lines)), None)
    if counts is None:
        raise InputError(
            f"{source.name} lacks the line `npairs ngrid` of an RDFDAT file. Check input.format."
        )
    pairs, size = map(int, counts.groups())
    tables: list[list[list[float]]] = []
    names, warnings = [], []
    for line_number, line in lines:
        if not _PAIR.fullmatch(line):
            raise InputError(
                f"{source.name}, line {line_number}: expected the names of a pair after {size} rows. "
                "The file is damaged; copy it again."
            )
        rows = list(itertools.islice(lines, size))
        if len(rows) < size:
            raise InputError(
                f"{source.name} is truncated: the pair '{line}' has {len(rows)} of {size} rows. Copy it again."
            )
        width = len(tables[0][0]) if tables else max(len(rows[0][1].split()), 2)
        tables.append([numbers(row, width, source.name, at) for at, row in rows])
        names.append(" ".join(line.split()) if len(line.split()) == 2 else f"{line[:8]} {line[8:]}".strip())
    if not tables:
        raise InputError(f"{source.name} is truncated: it holds no pair. Copy it again.")
    if len(tables) < pairs:
        warnings.append(
            f"{source.name} announces {pairs} pairs and holds {len(tables)}; it may be truncated."
        )
    stack = np.array(tables)
    has_count = stack.shape[2] > 2
    return RawTable(
        "dlpoly",
        ["r", *names],
        np.column_stack([stack[0, :, 0], *stack[:, :, 1], *(stack[:, :, 2] if has_count else ())]),
        r_column=0,
        coordination={1 + index: 1 + len(names) + index for index in range(len(names) * has_count)},
        sampling="bins",
        dimension=3,
        warnings=tuple(warnings),
    )
