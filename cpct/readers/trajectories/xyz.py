"""XYZ, and extended XYZ, whose second line gives the box and the columns."""

import functools
import re

import numpy as np

from cpct.errors import InputError
from cpct.machine import limits
from cpct.numerics import Array
from cpct.readers.tables.raw import number
from cpct.readers.trajectories.rows import Layout, frame_rows
from cpct.readers.trajectories.snapshot import CutShortError, Snapshot, Snapshots
from cpct.readers.trajectories.stream import Lines

_COUNT = re.compile(r"(\d{1,12})(\s+(atoms|particles))?", re.IGNORECASE)
_ROW = re.compile(r"\S+(\s+\S+)*(\s+[-+\u2212]?[.,]?\d\S*){2}(\s+\S+)*")
_KEY_AND_VALUE = re.compile(r"""(\w+)\s*=\s*("[^"]*"|'[^']*'|\[[^=]*\]|\{[^}]*\}|\S+)""")
_STEP = re.compile(r"\b(?:timestep|step|i)\s*[:=]\s*\"?(\d+)", re.IGNORECASE)
_LABELS = ("species", "type", "element", "name", "z")
_MOLECULE = re.compile(r"mol(ecule)?([_-]?(id|identifier))?")
_TITLE_LINES = 4


def recognises(head: list[str]) -> bool:
    starts = [index for index, line in enumerate(head[:-2]) if _COUNT.fullmatch(line)]
    if not starts or sum(map(bool, head[: starts[0]])) > _TITLE_LINES:
        return False
    comment, row = head[starts[0] + 1 : starts[0] + 3]
    return "lattice" in comment.lower() or bool(
        _ROW.fullmatch(row) and (len(row.split()) > 3 or row[0].isalpha())
    )


def read(lines: Lines) -> Snapshots:
    line = lines.filled_line()
    while line is not None and not _COUNT.fullmatch(line):  # a title
        line = lines.filled_line()
    frame = 0
    while line is not None:
        where = f"{lines.name}, frame {frame}"
        place, match = f"{where}, line {lines.number}", _COUNT.fullmatch(line)
        if not match:
            raise InputError(
                f"{place}: expected the number of particles, and found '{line[:60]}'. The file is damaged there, "
                "or the frame before has more rows than it says. Remove that frame."
            )
        count, comment, first = int(match[1]), lines.line(), lines.number + 1
        limits.FRAME_PARTICLES.check(count, place, "Write a part of the particles.")
        if comment is None:
            raise CutShortError(place)
        yield functools.partial(_snapshot, frame_rows(lines, count, place), count, comment, where, first)
        frame, line = frame + 1, lines.filled_line()


def _snapshot(text: bytes, count: int, comment: str, where: str, first_line: int) -> Snapshot:
    place = f"{where}, line {first_line - 1}"
    keys = {key.lower(): value.strip("\"'") for key, value in _KEY_AND_VALUE.findall(comment)}
    first_row = text[: text.find(b"\n")].decode(errors="replace").split() or ["X", "0", "0", "0"]
    layout = (
        _stated_layout(keys["properties"], place) if "properties" in keys else _plain_layout(len(first_row))
    )
    rows = layout.parse(text, count, where, first_line)
    positions = np.column_stack([rows.numbers[axis] for axis in "xyz" if axis in rows.numbers])
    vectors = _numbers(keys, "lattice", 9, place)
    periodic: tuple[bool, ...] | None = None if vectors is None else (True,) * 3
    if "pbc" in keys:
        periodic = tuple(word in ("t", "true", "1") for word in re.findall(r"\w+", keys["pbc"].lower()))
        if len(periodic) != 3:
            raise InputError(f'{place}: pbc needs three flags, such as pbc="T T F". Mend the line.')
    step = _STEP.search(comment)
    return Snapshot(
        place,
        positions,
        float(step[1]) if step else None,
        None if vectors is None else vectors.reshape(3, 3),
        _numbers(keys, "origin", 3, place),
        periodic,
        rows.words,
        rows.numbers.get("id"),
        rows.numbers.get("mol"),
    )


def _plain_layout(width: int) -> Layout:
    width = max(width, 3)
    return Layout(width, dict(zip("xyz", range(1, width), strict=False)), {"species": 0})


def _stated_layout(properties: str, place: str) -> Layout:
    """From entries name:type:columns."""
    numbers: dict[str, int] = {}
    words, width = {}, 0
    for name, size in re.findall(r"([^:]+):[a-z]:(\d{1,4})", properties.lower()):
        if name in ("pos", "position", "positions"):
            numbers |= dict(zip("xyz", range(width, width + int(size)), strict=False))
        elif int(size) == 1 and name in _LABELS:
            words[name] = width
        elif int(size) == 1 and (name == "id" or _MOLECULE.fullmatch(name)):
            numbers["id" if name == "id" else "mol"] = width
        width += int(size)
    if "x" not in numbers:
        raise InputError(f"{place}: Properties has no positions. It needs an entry pos:R:3.")
    return Layout(width, numbers, words)


def _numbers(keys: dict[str, str], key: str, count: int, place: str) -> Array | None:
    if key not in keys:
        return None
    try:
        values = np.array([number(cell) for cell in re.findall(r"[^\s,\[\]{}]+", keys[key])])
    except ValueError:
        values = np.empty(0)
    if len(values) != count or not np.isfinite(values).all():
        raise InputError(
            f"{place}: {key} needs {count} finite numbers, and has '{keys[key][:80]}'. Mend the line."
        )
    return values
