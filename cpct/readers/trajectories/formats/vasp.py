"""VASP's POSCAR, CONTCAR and XDATCAR.

A header has a title, a scale, three edges, the elements and their counts. A line that names the kind of
coordinates opens each frame. An XDATCAR repeats that line or, if the cell changes, the header too.
"""

import collections
import functools
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cpct.errors import InputError
from cpct.machine import limits
from cpct.machine.source import Head, Source
from cpct.numerics import Array
from cpct.readers.trajectories.lines import Lines
from cpct.readers.trajectories.rows import frame_rows, leading_numbers, vectors_in
from cpct.readers.trajectories.snapshot import CutShortError, Labels, Request, Snapshot, Snapshots

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?"
_THREE = rf"{_NUMBER}[ \t]+{_NUMBER}[ \t]+{_NUMBER}"
# The end of a line, after an optional comment.
_LINE_END = r"(?:[ \t]+[^\s\d.+-].*|[ \t]*[!#].*)?\n"
_MODE = r"(?:[A-RT-Za-rt-z].*|)\n"  # for VASP, any word but Cartesian means fractions of the edges
_HEADER = re.compile(
    rf"^(?P<title>.*)\n(?P<scale>{_THREE}|{_NUMBER}){_LINE_END}(?P<edges>(?:{_THREE}{_LINE_END}){{3}})"
    rf"(?P<names>(?:[A-Za-z].*\n)*)(?P<counts>(?:\d+(?:[ \t]+\d+)*{_LINE_END})+)(?:[Ss].*\n)?(?P<mode>{_MODE})",
    re.MULTILINE,
)
_LONGEST_HEADER = 14  # lines; those of the elements and of the counts go on after 20 entries
# The step in the line that opens a frame of an XDATCAR. Stars stand for a number that is too long for its field.
_SERIES = re.compile(r"[ck]onfig\w*\s*=\s*(\d+|\*+)", re.IGNORECASE)


class _Cell(NamedTuple):
    """What the header of a VASP file says: the edges of the box in rows, the scale, and the element of each atom."""

    vectors: Array
    scale: Array  # the factor for Cartesian positions: one number, or one for each axis
    elements: Labels


def recognises(head: Head) -> bool:
    """Whether the file starts with VASP's header: a title, a scale, three edges and the counts of the atoms."""
    return bool(_HEADER.match("\n".join(head.lines(_LONGEST_HEADER))))


def read(source: Source, request: Request) -> Snapshots:
    """Yield for each frame of a POSCAR, CONTCAR or XDATCAR a function that parses it into a snapshot."""
    lines = Lines(source)
    frame = 0
    cell = None
    is_series = False
    steps: collections.deque[float | None] = collections.deque(maxlen=2)
    # The lines since the last frame. After a CONTCAR's come its velocities, which are passed over.
    since: collections.deque[str] = collections.deque(maxlen=_LONGEST_HEADER + 1)
    while (line := lines.line()) is not None:
        since.append(line + "\n")
        where = f"{lines.name}, frame {frame}"
        place = f"{where}, line {lines.number}"
        if is_series and len(since) == since.maxlen:
            raise InputError(
                f"{place}: no frame begins after the last one, which may have more rows than it says. Remove it."
            )
        if not re.fullmatch(_MODE, since[-1]):
            continue
        if header := _HEADER.search("".join(since)):
            cell = _cell(header, place, request)
            is_series = not line or bool(_SERIES.search(line))  # old versions leave the line blank
        elif not (
            is_series and len(since) == 1 and (_SERIES.search(line) or (not line and lines.has_more()))
        ):
            continue
        assert cell is not None
        text, line_numbers = frame_rows(lines, len(cell.elements.codes), place, request.remarks)
        steps.append(_step(line, steps, request))
        yield functools.partial(_snapshot, text, line_numbers, cell, line, steps[-1], where, place)
        frame += 1
        since.clear()
    if (is_series or not frame) and "".join(since).strip():
        raise CutShortError(f"{lines.name}, frame {frame}")


def _cell(header: re.Match[str], place: str, request: Request) -> _Cell:
    """Parse the header of a VASP file into the scaled edges of the box and the element of each atom.

    Without a line of elements, the names come from the title if that lists them; otherwise the types are numbered.
    """
    edges = [leading_numbers(re.sub("[!#].*", "", line))[:3] for line in header["edges"].splitlines()]
    scale = np.array(leading_numbers(header["scale"]))
    if len(scale) not in (1, 3) or any(len(edge) != 3 for edge in edges):
        raise InputError(f"{place}: the scale or an edge above is no finite number. Mend it.")
    vectors = np.array(edges)
    if len(scale) == 1 and scale[0] < 0:  # a negative scale gives the volume of the cell
        scale = (-scale / (abs(np.linalg.det(vectors)) or 1.0)) ** (1 / 3)
    counts = [
        int(count)
        for line in header["counts"].splitlines()
        for count in re.findall(r"\d+", re.split(r"[^\d\s]", line)[0])
    ]
    limits.FRAME_PARTICLES.check(sum(counts), place, "Check the counts.")
    # Since version 6 a name may go on with that of its potential, as in Si_sv/6b6a.
    names = [re.split("[_/]", name)[0] for name in re.sub("[!#].*", "", header["names"]).split()]
    if len(names) != len(counts):
        title = header["title"].split()
        is_in_the_title = len(title) == len(counts) and all(
            re.fullmatch("[A-Z][a-z]?", word) for word in title
        )
        names = title if is_in_the_title else [str(number + 1) for number in range(len(counts))]
        request.remarks.note(
            "no-element-names",
            f"The file has no line of elements, so its types are called {' '.join(names)}.",
        )
    return _Cell(vectors * scale, scale, Labels.of(names).taken(np.repeat(np.arange(len(counts)), counts)))


def _step(mode: str, before: Sequence[float | None], request: Request) -> float | None:
    """The simulation step in the line that opens a frame of an XDATCAR; None if the line gives none.

    Where the number has overflowed its field and shows as stars, it is extrapolated from the last two steps, `before`.
    """
    match = _SERIES.search(mode)
    if not match or match[1].isdecimal():
        return float(match[1]) if match else None
    request.remarks.note(
        "steps-extrapolated",
        "Some frames have stars for their step, so the steps before them were continued.",
    )
    known = [step for step in before if step is not None]
    return None if not known else 2 * known[1] - known[0] if len(known) > 1 else known[0] + 1


def _snapshot(
    text: bytes, line_numbers: range, cell: _Cell, mode: str, step: float | None, where: str, place: str
) -> Snapshot:
    """Parse the positions of one VASP frame into a snapshot.

    `mode` is the line above them, which says whether they are Cartesian or in fractions of the cell's edges.
    """
    given = vectors_in(text, where, line_numbers)
    is_cartesian = mode[:1] in ("C", "c", "K", "k") and not _SERIES.match(mode)
    return Snapshot(
        place,
        given * cell.scale if is_cartesian else given @ cell.vectors,
        step,
        cell.vectors,
        np.zeros(3),
        (True,) * 3,
        {"element": cell.elements},
    )
