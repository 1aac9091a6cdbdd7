"""LAMMPS dumps of the styles `atom` and `custom`."""

import functools
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cpct.errors import InputError
from cpct.machine import limits
from cpct.machine.source import Head, Source
from cpct.numerics import Array
from cpct.readers.trajectories import columns
from cpct.readers.trajectories.column_names import AXES, IMAGES, SIZES, UNWRAPPED
from cpct.readers.trajectories.lines import Lines
from cpct.readers.trajectories.rows import Layout, Rows, frame_rows, leading_numbers
from cpct.readers.trajectories.snapshot import CutShortError, Groups, Request, Snapshot, Snapshots
from cpct.readers.units import of_lammps

ITEM = re.compile(r"item\s*:\s*(.*)", re.IGNORECASE)
_LINES_LOOKED_AT = 30  # the first ITEM must be within this many lines; a title may stand above it
# The suffixes of a coordinate's column, the preferred first: wrapped, unwrapped, scaled, and both of the last two.
_SUFFIXES = ("", "u", "s", "su")
_SCALED = re.compile("[xyz]su?")
_ROLES = ("id", "mol", "type", "typelabel", "element", "mass", *SIZES, *IMAGES)


class _Cell(NamedTuple):
    """The box of one frame of a dump: its edges in rows, its origin, and which axes are periodic, if known."""

    vectors: Array
    origin: Array
    periodic: tuple[bool, ...] | None


class Header(NamedTuple):
    """What one frame of a LAMMPS dump says before its rows: the step, the number of rows, the box and the columns."""

    step: float | None
    rows: int
    cell: _Cell | None
    names: list[str]  # of the columns
    where: str  # the file and the frame
    place: str  # the file, the frame and the frame's first line
    units: str  # the style of ITEM: UNITS, which only the first frame of a file has; empty without it


def recognises(head: Head) -> bool:
    """Whether one of the file's first lines starts with `ITEM:`, as in a LAMMPS dump."""
    return any(map(ITEM.match, head.lines(_LINES_LOOKED_AT)))


def first_step(head: Head) -> float | None:
    """The time step of the first frame of a LAMMPS dump; None for a file that is no dump."""
    step = re.search(
        r"^item\s*:\s*timestep\s+(\d+)", "\n".join(head.lines(_LINES_LOOKED_AT)).lower(), re.MULTILINE
    )
    return float(step[1]) if step else None


def read(source: Source, request: Request) -> Snapshots:
    """Yield for each frame of a LAMMPS dump a function that parses it into a snapshot."""
    lines = Lines(source)
    layouts: dict[tuple[object, ...], Layout] = {}  # most frames have the same columns
    for header in headers(lines, "atoms"):
        if (key := (*header.names, header.cell is None)) not in layouts:
            layouts[key] = _layout(header.names, header.cell, f"{header.where}, line {lines.number}", request)
        text, line_numbers = frame_rows(lines, header.rows, header.place, request.remarks)
        yield functools.partial(_snapshot, header, layouts[key], text, line_numbers)


def headers(lines: Lines, label: str) -> Iterator[Header]:
    """Yield the header of each frame of a dump. The caller must take the frame's rows from `lines` before the next.

    `label` is what the file calls its rows, in lower case: "atoms", or "entries" in a dump of bonds.
    """
    frame = 0
    units = ""
    line = lines.past_the_title(ITEM.match)
    while line is not None:
        yield (header := _header(line, lines, f"{lines.name}, frame {frame}", label, units))
        units = header.units
        frame += 1
        line = lines.filled_line()


def _header(line: str | None, lines: Lines, where: str, label: str, units: str) -> Header:
    """Parse the ITEM blocks of one frame, from `line` up to the ITEM that names the columns of the rows.

    `units` are those of the frame before.
    """
    place = f"{where}, line {lines.number}"
    step = None
    count = None
    cell = None
    while True:
        if line is None or not lines.is_ended:
            raise CutShortError(place)
        item = ITEM.match(line)
        if not item:
            raise InputError(
                f"{where}, line {lines.number}: expected a line `ITEM: ...`, and found '{line[:60]}'. The frame "
                "before may have more rows than it says; remove it."
            )
        words = item[1].lower().split()
        if words[:1] == [label] and count is not None:
            return Header(step, count, cell, words[1:], where, place, units)
        if words[:1] == ["timestep"]:
            step = _numbers(lines, 1, where, place)[0]
        elif words[:3] == ["number", "of", label]:
            count = max(int(_numbers(lines, 1, where, place)[0]), 0)
            limits.FRAME_PARTICLES.check(count, place, "Dump a group of the atoms.")
        elif words[:1] == ["box"]:
            width = 4 if "abc" in words else 3 if "xy" in words else 2
            cell = _cell(np.array([_numbers(lines, width, where, place) for _ in range(3)]), words)
        elif words[:1] == ["units"]:
            units = (lines.filled_line() or "").strip()
        elif words[:1] == ["time"]:
            lines.filled_line()
        else:
            raise InputError(
                f"{where}, line {lines.number}: '{line[:60]}' has no place here. cpct reads the styles `atom` and "
                "`custom`, in which NUMBER OF ATOMS comes before ATOMS, and bonds of the style `local` from "
                "links.file (--bonds, with any pattern in quotes)."
            )
        line = lines.filled_line()


def _numbers(lines: Lines, count: int, where: str, place: str) -> list[float]:
    """Read the next line that has content, which must be exactly `count` finite numbers, and return them."""
    line = lines.filled_line()
    if line is None or not lines.is_ended:
        raise CutShortError(place)
    values = leading_numbers(line)
    if not len(values) == len(line.split()) == count:
        raise InputError(
            f"{where}, line {lines.number}: expected {count} finite number{'s' if count > 1 else ''}, and found "
            f"'{line[:60]}'. Mend the line, or remove the frame."
        )
    return values


def _cell(bounds: Array, words: list[str]) -> _Cell:
    """Build the box from the three rows of numbers under ITEM: BOX BOUNDS, and the words of that heading."""
    flags = [word == "pp" for word in words if re.fullmatch("[pfsm]{2}", word)]
    periodic = tuple(flags) if len(flags) == 3 else None
    if bounds.shape[1] == 4:  # three edges in any orientation, and the origin
        return _Cell(bounds[:, :3], bounds[:, 3], periodic)
    # For a tilted box, the file has the bounds of the upright box around it.
    xy, xz, yz = bounds[:, 2] if bounds.shape[1] == 3 else (0.0, 0.0, 0.0)
    low = bounds[:, 0] - [min(0.0, xy, xz, xy + xz), min(0.0, yz), 0.0]
    x, y, z = bounds[:, 1] - [max(0.0, xy, xz, xy + xz), max(0.0, yz), 0.0] - low
    return _Cell(np.array([[x, 0, 0], [xy, y, 0], [xz, yz, z]]), low, periodic)


def _layout(names: list[str], cell: _Cell | None, place: str, request: Request) -> Layout:
    """Decide from the column names of a dump which columns hold the positions and the other per-atom values.

    Raises an InputError if scaled coordinates come without a box, or are mixed with unscaled ones.
    """
    names = columns.listed_names(request, len(names), place) or names
    roles = {name: names.index(name) for name in _ROLES if name in names}
    for axis, unwrapped in zip(AXES, UNWRAPPED, strict=True):
        for role, styles in ((axis, _SUFFIXES), (unwrapped, ("u", "su"))):
            if present := [axis + style for style in styles if axis + style in names]:
                roles[role] = names.index(present[0])
    layout = columns.layout_of(names, columns.with_assigned(roles, names, request, place), request, place)
    scaled = set(_are_scaled(layout, AXES))
    if True in scaled and (cell is None or len(scaled) > 1):
        raise InputError(
            f"{place}: scaled coordinates need BOX BOUNDS, and cannot be mixed with others. Dump x y z."
        )
    return layout


def _are_scaled(layout: Layout, roles: tuple[str, ...]) -> list[bool]:
    """For each of the given coordinates that has a column, whether the column is in fractions of the box, as xs is."""
    return [
        bool(_SCALED.fullmatch(layout.names[layout.numbers[role]]))
        for role in roles
        if role in layout.numbers
    ]


def _snapshot(header: Header, layout: Layout, text: bytes, line_numbers: range) -> Snapshot:
    """Parse the rows of one frame of a dump into a snapshot, with scaled coordinates converted to lengths."""
    rows = layout.parse(text, header.where, line_numbers)
    cell = header.cell
    box = cell._asdict() if cell else {}
    unit = {"length_unit": of_lammps(header.units)} if header.units else {}
    snapshot = columns.snapshot_of(
        rows, layout, header.place, step=header.step, may_be_shuffled=True, **box, **unit
    )

    def lengths(values: Array | None, roles: tuple[str, ...]) -> Array | None:
        """Convert coordinates from fractions of the box to lengths, if their columns are scaled ones."""
        if values is None or cell is None or not any(_are_scaled(layout, roles)):
            return values
        size = values.shape[1]
        return cell.origin[:size] + values @ cell.vectors[:size, :size]

    positions = lengths(snapshot.positions, AXES)
    assert positions is not None
    unwrapped = lengths(columns.stacked(rows.numbers, UNWRAPPED), UNWRAPPED)
    return with_molecules(replace(snapshot, positions=positions, unwrapped=unwrapped), rows)


def with_molecules(snapshot: Snapshot, rows: Rows) -> Snapshot:
    """A copy of the snapshot with molecule ids and unwrapped positions, where the rows have `mol` and image flags.

    By the conventions of LAMMPS, the molecule 0 stands for none, and image flags count the boxes that were crossed.
    """
    if "mol" in rows.numbers:
        snapshot = replace(snapshot, groups=Groups(rows.numbers["mol"] - 1, "molecule ids"))
    images = columns.stacked(rows.numbers, IMAGES)
    if images is None or snapshot.unwrapped is not None or snapshot.vectors is None:
        return snapshot
    size = images.shape[1]
    return replace(snapshot, unwrapped=snapshot.positions + images @ snapshot.vectors[:size, :size])
