"""Write columns as CSV whose numbers read back exactly."""

import json
from collections.abc import Mapping
from typing import IO, Any

import msgspec

from cpct.model.findings import Columns

_ROWS = 20_000  # formatted at a time


def _quoted(name: str) -> str:
    """A column may carry a user's name for a species."""
    return '"' + name.replace('"', '""') + '"' if set(name) & set(',"#') else name


def write_csv(stream: IO[bytes], columns: Columns, metadata: Mapping[str, Any] | None = None) -> None:
    """The header, then `# key = value` for each entry that is known, then the rows."""
    lines = [",".join(map(_quoted, columns))]
    for key, value in (metadata or {}).items():
        if value is not None:
            lines.append(f"# {key} = {value if isinstance(value, str) else json.dumps(value)}")
    stream.write("\n".join([*lines, ""]).encode())
    for start in range(0, next(iter(columns.values())).size, _ROWS):
        rows = zip(*(column.flat[start : start + _ROWS].tolist() for column in columns.values()), strict=True)
        # The JSON encoder prints the shortest exact form of a float ten times as fast as repr.
        text = msgspec.json.encode(list(rows))
        stream.write(text[2:-2].replace(b"],[", b"\n").replace(b"null", b"nan") + b"\n")
