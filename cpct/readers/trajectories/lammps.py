"""LAMMPS dumps of the styles `atom` and `custom`."""

import functools
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cpct.errors import InputError
from cpct.machine import limits
from cpct.numerics import Array
from cpct.readers.tables.raw import number
from cpct.readers.trajectories.rows import Layout, Rows, frame_rows
from cpct.readers.trajectories.snapshot import CutShortError, Snapshot, Snapshots
from cpct.readers.trajectories.stream import Lines

_ITEM = re.compile(r"item\s*:\s*(.*)", re.IGNORECASE)
_STYLES = ("", "u", "s", "su")  # of a coordinate, the preferred first: wrapped, unwrapped, scaled, both
_LABELS = ("type", "typelabel", "element")


class _Cell(NamedTuple):
    vectors: Array
    origin: Array
    periodic: tuple[bool, ...] | None


def recognises(head: list[str]) -> bool:
    return any(map(_ITEM.match, head))


def read(lines: Lines) -> Snapshots:
    line = lines.filled_line()
    while line is not None and not _ITEM.match(line):  # a title
        line = lines.filled_line()
    frame = 0
    while line is not None:
        where = f"{lines.name}, frame {frame}"
        place = f"{where}, line {lines.number}"
        step, count, cell, names = _header(line, lines, where, place)
        layout, first = _layout(names, cell, f"{where}, line {lines.number}"), lines.number + 1
        rows = functools.partial(layout.parse, frame_rows(lines, count, place), count, where, first)
        yield functools.partial(_snapshot, rows, place, step, cell)
        frame, line = frame + 1, lines.filled_line()


def _header(
    line: str | None, lines: Lines, where: str, place: str
) -> tuple[float | None, int, _Cell | None, list[str]]:
    """The items up to that of the atoms: the step, the number of atoms, the box and the names of the columns."""
    step, count, cell = None, None, None
    while True:
        if line is None or not lines.is_ended:
            raise CutShortError(place)
        item = _ITEM.match(line)
        if not item:
            raise InputError(
                f"{where}, line {lines.number}: expected a line `ITEM: ...`, and found '{line[:60]}'. The file is "
                "damaged there, or the frame before has more rows than it says. Remove that frame."
            )
        words = item[1].lower().split()
        if words[:1] == ["atoms"] and count is not None:
            return step, count, cell, words[1:]
        if words[:1] == ["timestep"]:
            step = _numbers(lines, 1, where, place)[0]
        elif words[:3] == ["number", "of", "atoms"]:
            count = max(int(_numbers(lines, 1, where, place)[0]), 0)
            limits.FRAME_PARTICLES.check(count, place, "Dump a group of the atoms.")
        elif words[:1] == ["box"]:
            columns = 4 if "abc" in words else 3 if "xy" in words else 2
            cell = _cell(np.array([_numbers(lines, columns, where, place) for _ in range(3)]), words)
        elif words[:1] in (["time"], ["units"]):
            lines.filled_line()
        else:
            raise InputError(
                f"{where}, line {lines.number}: '{line[:60]}' has no place here. cpct reads the styles `atom` and "
                "`custom`, in which NUMBER OF ATOMS comes before ATOMS."
            )
        line = lines.filled_line()


def _numbers(lines: Lines, count: int, where: str, place: str) -> list[float]:
    line = lines.filled_line()
    if line is None or not lines.is_ended:
        raise CutShortError(place)
    try:
        values = [number(cell.replace(",", ".")) for cell in line.split()]
    except ValueError:
        values = []
    if len(values) != count or not np.isfinite(values).all():
        raise InputError(
            f"{where}, line {lines.number}: expected {count} finite number{'s' if count > 1 else ''}, and found "
            f"'{line[:60]}'. The file is damaged there; remove the frame."
        )
    return values


def _cell(bounds: Array, words: list[str]) -> _Cell:
    flags = [word == "pp" for word in words if re.fullmatch("[pfsm]{2}", word)]
    periodic = tuple(flags) if len(flags) == 3 else None
    if bounds.shape[1] == 4:  # three edges in any orientation, and the origin
        return _Cell(bounds[:, :3], bounds[:, 3], periodic)
    # Of a tilted box, the file has the bounds of the upright box around it.
    xy, xz, yz = bounds[:, 2] if bounds.shape[1] == 3 else (0.0, 0.0, 0.0)
    low = bounds[:, 0] - [min(0.0, xy, xz, xy + xz), min(0.0, yz), 0.0]
    x, y, z = bounds[:, 1] - [max(0.0, xy, xz, xy + xz), max(0.0, yz), 0.0] - low
    return _Cell(np.array([[x, 0, 0], [xy, y, 0], [xz, yz, z]]), low, periodic)


def _layout(names: list[str], cell: _Cell | None, place: str) -> Layout:
    found = [next((axis + style for style in _STYLES if axis + style in names), "") for axis in "xyz"]
    coordinates = [name for name in found if name]
    if not coordinates or found[: len(coordinates)] != coordinates:
        raise InputError(
            f"{place}: the columns are '{' '.join(names)[:80]}', without coordinates. Dump x y z too."
        )
    scaled = {"s" in name for name in coordinates}
    if True in scaled and (cell is None or len(scaled) > 1):
        raise InputError(
            f"{place}: scaled coordinates need BOX BOUNDS, and cannot be mixed with others. Dump x y z."
        )
    numbers = [*coordinates, *(name for name in ("id", "mol") if name in names)]
    words = [name for name in _LABELS if name in names]
    return Layout(len(names), {n: names.index(n) for n in numbers}, {n: names.index(n) for n in words})


def _snapshot(parse: Callable[[], Rows], place: str, step: float | None, cell: _Cell | None) -> Snapshot:
    rows = parse()
    names = [name for name in rows.numbers if name[0] in "xyz"]
    positions, size = np.column_stack([rows.numbers[name] for name in names]), len(names)
    if cell and "s" in names[0]:
        positions = cell.origin[:size] + positions @ cell.vectors[:size, :size]
    molecules = rows.numbers["mol"] - 1 if "mol" in rows.numbers else None  # 0 stands for none
    vectors, origin, periodic = cell or (None, None, None)
    return Snapshot(
        place, positions, step, vectors, origin, periodic, rows.words, rows.numbers.get("id"), molecules
    )
