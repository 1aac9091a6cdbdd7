"""VMD's g(r) plugin: r, g and optionally n at bin centres, with no header.

Tcl writes every number with a decimal point, and one space between them. Nothing else marks the format.
"""

import re
from dataclasses import replace

from cpct.config.sections import Input
from cpct.machine.source import Source
from cpct.readers.tables.formats import plain
from cpct.readers.tables.raw import RawTable

_FLOAT = r"\d+(?:\.\d+(?:e[+-]?\d+)?|e[+-]?\d+)"
_ROW = re.compile(rf"{_FLOAT}(?: {_FLOAT}){{1,2}} ?")


def recognises(head: list[str]) -> bool:
    rows = [line for line in head if line.strip()]
    if len(rows) < 3 or not all(map(_ROW.fullmatch, rows[:-1])):
        return False
    first, second = (float(line.split()[0]) for line in rows[:2])
    return abs(second - 3 * first) < 1e-3 * first


def read(source: Source, options: Input) -> RawTable:
    table = plain.read(source, options)
    count = len(table.names)
    return replace(table, format="vmd", names=["r", "g", *[""] * (count - 2)], sampling="bins", dimension=3)
