"""A table of coordinates with an optional column of frames, as particle tracking writes it."""

import functools
import re
from collections.abc import Iterator

import numpy as np

from cpct.errors import InputError
from cpct.machine import limits
from cpct.numerics import Array
from cpct.readers.tables.formats.dialects import Dialect, filled, is_content, layout_of
from cpct.readers.tables.formats.headers import without_marks
from cpct.readers.tables.names import bare
from cpct.readers.trajectories.rows import Layout, Rows
from cpct.readers.trajectories.snapshot import Labels, Snapshot, Snapshots
from cpct.readers.trajectories.stream import Lines

_ROWS = 200_000  # at a time
_SAMPLED_LINES = 200
_UNIT = "(px|pixels?|[uµμnm]m|microns?)?"
# For each role the names that a column may have, the preferred first.
_NUMBERS = {
    **{axis: [f"(pos(ition)?|cent(er|re|roid)|r)?{axis}(pos(ition)?|c|m)?{_UNIT}"] for axis in "xyz"},
    "frame": ["frames?(n[or]|number|id|index)?", "(time)?step|slice|snapshot|image", "t|time|positiont"],
    "mol": ["mol(ecule)?(id)?"],
}
_WORDS = {"type": ["(particle)?type(id)?", "species|kind|element|name|class"]}


def read(lines: Lines) -> Snapshots:
    """Frames that follow each other are streamed. A table in another order, as by track, is read whole."""
    chunks = _chunks(lines)
    rows = next(chunks)
    in_order = "frame" in rows.numbers and (np.diff(rows.numbers["frame"]) >= 0).all()
    if not in_order:
        parts = [rows]
        for chunk in chunks:
            parts.append(chunk)
            size = sum(len(part.numbers["x"]) for part in parts)
            limits.FRAME_PARTICLES.check(
                size, lines.name, "Give it a column `frame`, and sort the rows by that."
            )
        rows = _joined(parts)
        rows = _taken(rows, np.argsort(_frames(rows), kind="stable"))
    while True:
        frames, following = _frames(rows), next(chunks, None)
        starts = np.flatnonzero(np.diff(frames, prepend=-np.inf))
        stops = [*starts[1:], len(frames)]
        for start, stop in list(zip(starts, stops, strict=True))[: None if following is None else -1]:
            yield functools.partial(_snapshot, _taken(rows, slice(start, stop)), lines.name)
        if following is None:
            return
        rows = _joined([_taken(rows, slice(starts[-1] if len(starts) else 0, None)), following])
        limits.FRAME_PARTICLES.check(
            len(frames) - starts[-1:].sum(), lines.name, "Keep a part of each frame."
        )
        if (np.diff(_frames(rows)) < 0).any():
            raise InputError(
                f"{lines.name}: shortly before line {lines.number}, the frames go back. Sort the rows by frame."
            )


def _frames(rows: Rows) -> Array:
    return rows.numbers.get("frame", np.zeros(len(rows.numbers["x"])))


def _snapshot(rows: Rows, name: str) -> Snapshot:
    positions, step = np.column_stack([rows.numbers[a] for a in "xyz" if a in rows.numbers]), _frames(rows)[0]
    return Snapshot(
        f"{name}, frame {step:g}", positions, step, labels=rows.words, molecules=rows.numbers.get("mol")
    )


def _taken(rows: Rows, which: Array | slice) -> Rows:
    words = {name: Labels(labels.words, labels.codes[which]) for name, labels in rows.words.items()}
    return Rows({name: column[which] for name, column in rows.numbers.items()}, words)


def _joined(parts: list[Rows]) -> Rows:
    words = {}
    for name in parts[0].words:
        each = [part.words[name] for part in parts]
        codes = {
            word: code for code, word in enumerate(dict.fromkeys(w for labels in each for w in labels.words))
        }
        recoded = [np.array([codes[word] for word in labels.words], int)[labels.codes] for labels in each]
        words[name] = Labels(tuple(codes), np.concatenate(recoded))
    return Rows(
        {name: np.concatenate([part.numbers[name] for part in parts]) for name in parts[0].numbers}, words
    )


def _chunks(lines: Lines) -> Iterator[Rows]:
    text, count = lines.block(_ROWS)
    top = [line.decode(errors="replace") for line in text.split(b"\n", _SAMPLED_LINES)[:-1]]
    layout, skipped = _layout(top, lines.name)
    text, count = text.split(b"\n", skipped)[-1], count - skipped
    while count:
        yield layout.parse(text, count, lines.name, lines.number - count + 1)
        text, count = lines.block(_ROWS)


def _layout(top: list[str], name: str) -> tuple[Layout, int]:
    """The layout, and the number of lines above the rows."""
    try:
        dialect, _, numeric = layout_of(list(filter(is_content, top)), name)
    except InputError:
        dialect, numeric = Dialect(","), [0]
    for index, line in enumerate(top):
        for names in _possible_names(without_marks(line), dialect):
            numbers = _roles(_NUMBERS, names)
            if "x" in numbers and ("y" in numbers or "z" not in numbers):
                # TrackMate repeats the names, and adds their units.
                below = (
                    i
                    for i in range(index + 1, len(top))
                    if is_content(top[i]) and filled(dialect.row(top[i]))
                )
                first = next(below, None)
                if first is not None and len(dialect.row(top[first])) >= len(names) - 1:
                    width = len(dialect.row(top[first].rstrip("\r")))
                    shift = int(
                        width == len(names) + 1 and dialect.cells(top[first])[-1].strip() != ""
                    )  # as by R
                    numbers, words = (_roles(roles, [""] * shift + names) for roles in (_NUMBERS, _WORDS))
                    return Layout(max(width, len(names)), numbers, words, dialect, may_have_gaps=True), first
    return _unnamed_layout(top, dialect, numeric, name)


def _possible_names(line: str, dialect: Dialect) -> Iterator[list[str]]:
    yield [bare(cell) for cell in dialect.cells(re.sub(r"\s+(?=[(\[])", "", line))]
    if dialect.separator:
        yield [bare(cell) for cell in line.split()]


def _roles(patterns: dict[str, list[str]], names: list[str]) -> dict[str, int]:
    found = {
        role: [
            index for pattern in options for index, name in enumerate(names) if re.fullmatch(pattern, name)
        ]
        for role, options in patterns.items()
    }
    return {role: columns[0] for role, columns in found.items() if columns}


def _unnamed_layout(top: list[str], dialect: Dialect, numeric: list[int], name: str) -> tuple[Layout, int]:
    """Two or three coordinates; a column of whole numbers that repeat, before or after them, is the frame."""
    rows = {index: dialect.row(line) for index, line in enumerate(top) if is_content(line)}
    rows = {index: row for index, row in rows.items() if len(filled(row)) == len(row) == len(numeric) > 1}
    data = np.array(list(rows.values()), float).reshape(-1, len(numeric))
    whole = [column for column in numeric if len(data) and (data[:, column] % 1 == 0).all()] if rows else []
    ends = [
        c
        for c in whole
        if c in (0, numeric[-1]) and len(numeric) > 2 and len(set(data[:, c])) <= len(data) / 2
    ]
    coordinates = [column for column in numeric if column not in ends[:1]]
    counts_rows = any((np.diff(data[:, column]) == 1).all() for column in whole)
    is_named = any(
        len(dialect.cells(line)) == len(numeric) for line in top[: min(rows, default=0)] if is_content(line)
    )
    if not rows or len(coordinates) > 3 or counts_rows or is_named:
        raise InputError(
            f"{name} is no trajectory that cpct knows: no LAMMPS dump, XYZ, GRO, XTC, TRR, TPR, DCD, NetCDF or GSD. "
            "A table needs a header that names its columns x, y, z and frame. A g(r) goes to `cpct solve`."
        )
    numbers = dict(zip("xyz", coordinates, strict=False)) | ({"frame": ends[0]} if ends else {})
    return Layout(len(numeric), numbers, {}, dialect, may_have_gaps=True), min(rows)
