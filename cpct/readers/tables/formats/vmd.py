"""Read tables without a header that hold r, g and perhaps n at bin centres, as VMD's g(r) plugin writes them.

Nothing marks the format, so its dimension, 3, is a guess. VMD is named only if the numbers are spelled as its Tcl
spells them: with the fewest digits, and one space between them.
"""

import itertools
import re
from dataclasses import replace

from cpct.config.sections import Input
from cpct.machine.source import Source
from cpct.readers.tables.formats import plain
from cpct.readers.tables.raw import RawTable

_FLOAT = r"\d+(?:\.\d+(?:e[+-]?\d+)?|e[+-]?\d+)"
_ROW = re.compile(rf"{_FLOAT}(?: {_FLOAT}){{1,2}} ?")
_NOT_TCL = re.compile(r"\.\d+0\b|0e|e\+0|e-0[0-4]")  # spellings of a number that Tcl never writes
_EXAMINED_LINES = 500  # the number of lines that are searched for such spellings


def recognises(head: list[str]) -> bool:
    """Whether a file's first lines look like the g(r) output of VMD.

    That has no header, and rows of two or three floats of which the first is r = (i + ½)·Δr, from i = 0.
    """
    rows = [line for line in head if line.strip()]
    if len(rows) < 3 or not all(map(_ROW.fullmatch, rows[:-1])):
        return False
    first, second = (float(line.split()[0]) for line in rows[:2])
    return abs(second - 3 * first) < 1e-3 * first


def read(source: Source, options: Input) -> RawTable:
    """Read a table without a header as the g(r) output of VMD: bin centres r, g and perhaps the coordination number.

    The spatial dimension is set to 3, and is marked as a guess unless input.format is "vmd".
    """
    table = plain.read(source, options)
    is_named = options.format == "vmd"
    is_tcl = not any(map(_NOT_TCL.search, itertools.islice(source.text(), _EXAMINED_LINES)))
    names = table.names if table.sections else ["r", "g", *[""] * (len(table.names) - 2)]
    return replace(
        table,
        format="vmd" if is_named or is_tcl else "table",
        names=names,
        titles=None if is_named else table.names,
        sampling="bins",
        dimension=3,
        dimension_is_guess=not is_named,
    )
