"""Write columns as CSV whose numbers read back exactly."""

import json
from collections.abc import Mapping
from typing import IO, Any

import msgspec
import numpy as np

from cpct.model.findings import Columns
from cpct.numerics import Array

_ROWS = 20_000  # the rows that are formatted at a time, which bounds the memory for a large table


def _quoted(name: str) -> str:
    """A column's name as the header of a CSV has it: in quotes if it holds a comma, a quote or #.

    The name may contain a user's name for a species, and so any character.
    """
    return '"' + name.replace('"', '""') + '"' if set(name) & set(',"#') else name


def _cells(values: Array) -> list[Any]:
    """The numbers of a column for the JSON encoder, with any infinity spelled out, since JSON has none."""
    cells = values.tolist()
    for row in np.flatnonzero(np.isinf(values)):
        cells[row] = msgspec.Raw(repr(cells[row]).encode())
    return cells


def write_csv(stream: IO[bytes], columns: Columns, metadata: Mapping[str, Any] | None = None) -> None:
    """Write columns of equal size as CSV: the header, the metadata as lines `# key = value`, then the rows.

    Entries of `metadata` that are None are left out. A column of several dimensions is flattened.
    """
    lines = [",".join(map(_quoted, columns))]
    for key, value in (metadata or {}).items():
        if value is not None:
            lines.append(
                f"# {key} = {value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)}"
            )
    stream.write("\n".join([*lines, ""]).encode())
    for start in range(0, next(iter(columns.values())).size, _ROWS):
        rows = zip(*(_cells(column.flat[start : start + _ROWS]) for column in columns.values()), strict=True)
        # The JSON encoder prints the shortest exact form of a float ten times as fast as repr.
        text = msgspec.json.encode(list(rows))
        stream.write(text[2:-2].replace(b"],[", b"\n").replace(b"null", b"nan") + b"\n")
