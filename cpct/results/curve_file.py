"""Read a CSV of curves that belongs to no result, as `cpct nnd`, `invert`, `inspect -o` and `-o -` write it."""

import contextlib
import re
from pathlib import Path

from cpct.errors import InputError
from cpct.machine.source import STDIN, Source
from cpct.model.contents import Contents, Kind
from cpct.results.files import SWEEP_TABLE, parse_csv
from cpct.results.folder import read_summary

_USUAL_CURVES = {"g", "nnd", "P"}
_UNIT_OF_R = re.compile(r'# units = .*"r": "(\w+)"')
_REMEDY = (
    "Name the folder of a result, a sweep or a fit, or a CSV that `cpct nnd` wrote. `cpct inspect FILE -o g.csv` makes "
    "such a CSV of any table of g."
)


def stands_alone(path: Path) -> bool:
    """Whether a path names standard input, or a file that is not among the saved output of a run or parameter sweep."""
    if str(path) == STDIN:
        return True
    if not path.is_file() or path.name == SWEEP_TABLE:
        return False
    with contextlib.suppress(InputError, KeyError, TypeError):
        return path.name not in read_summary(path.parent)["files"]
    return True


def load_curves(path: Path) -> Contents:
    """Read a lone CSV of curves that cpct wrote, from a file or standard input, so that it can be drawn like a result.

    Raises `InputError` unless its first column is r, and it has a column g, nnd (the nearest-neighbour distribution) or
    P (the pair connectedness).
    """
    with Source(str(path), with_checksum=False) as source:
        lines = source.text().read().splitlines()
    has_rows = any(line.strip() and not line.startswith("#") for line in lines[1:])
    try:
        curves = parse_csv("\n".join(lines)) if has_rows and lines[0].startswith("r,") else {}
    except ValueError:
        curves = {}
    if not _USUAL_CURVES & set(curves):
        raise InputError(
            f"{source.name} is not part of a result, and no table of curves from cpct. {_REMEDY}"
        )
    summary = {"kind": Kind.TABLE.value, "method": "table"}
    if unit := next(filter(None, map(_UNIT_OF_R.match, lines)), None):
        summary["length_unit"] = unit[1]
    return Contents(curves, summary, {}, {})
