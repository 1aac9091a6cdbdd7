"""`gmx rdf` output (.xvg): bins centred on i·Δr, the first of half width, with r rounded."""

import re

import numpy as np

from cpct.config.sections import Input
from cpct.errors import InputError
from cpct.machine.source import Source
from cpct.numerics import Array
from cpct.readers.tables.raw import RawTable, numbers

_DIRECTIVE = re.compile(r"\s*@\s*(title|[xy]axis|type|s\d+|subtitle)\b", re.IGNORECASE)
_LEGEND = re.compile(r'@\s*s(\d+)\s+legend\s+"(.*)"', re.IGNORECASE)


def recognises(head: list[str]) -> bool:
    return any(map(_DIRECTIVE.match, head))


def read(source: Source, options: Input) -> RawTable:
    rows: list[list[float]] = []
    lines, preamble, ended = [], [], False
    for line_number, line in enumerate(source.text(), 1):
        line = line.strip()
        if line.startswith(("#", "@")):
            preamble.append(line)
        elif line == "&":
            ended = True
        elif line and ended:
            raise InputError(
                f"{source.name}, line {line_number}: a second data set begins. Keep one to a file."
            )
        elif line and (rows or not line[0].isalpha()):
            rows.append(numbers(line, len(rows[0]) if rows else None, source.name, line_number))
            lines.append(line_number)
    if not rows:
        raise InputError(
            f"{source.name} has a GROMACS header but no data; it is truncated. Run gmx rdf again."
        )
    header, data = "\n".join(preamble), np.array(rows)
    legends = {int(index) + 1: name for index, name in _LEGEND.findall(header)}
    command = " ".join(re.findall(r"^#\s+\S*(?:gmx\S*\s+|g_)rdf\S*\s+-.*", header, re.MULTILINE))
    objection = None
    if re.search(r'@\s*title\s+"cumulative|@\s*yaxis\s+label\s+"number', header, re.IGNORECASE):
        objection = "holds the cumulative number from `gmx rdf -cn`, not g(r). Use the file that -o names."
    elif norm := re.search(r"\s(-nonorm|-norm\s+n\w+|-surf\s+(?:mol|res))", command):
        objection = f"was written with `{norm[1]}`, so it is not a normalised g(r). Run gmx rdf without that."
    data[:, 0] = _unrounded(data[:, 0])
    return RawTable(
        "gromacs",
        ["r", *(legends.get(index, "") for index in range(1, data.shape[1]))],
        data,
        np.array(lines),
        r_column=0,
        sampling="bins",
        dimension=2 if re.search(r"\s-xy\b(?!\s+no)", command) else 3,
        objection=objection,
    )


def _unrounded(r: Array) -> Array:
    """The even spacing that r had before it was printed to three decimals."""
    if len(r) < 3 or not np.isfinite(r).all():
        return r
    index = np.arange(len(r)) + 0.0
    fitted = (r - r[0]) @ index / (index @ index)
    for digits in range(1, 10):
        even = r[0] + float(f"{fitted:.{digits}g}") * index
        if np.abs(even - r).max() <= 5.1e-4 and (np.abs(np.round(r, 3) - r) < 1e-9).all():
            return np.round(even, 12)
    return r
