"""A table of coordinates with an optional column of frames, as particle tracking writes it."""

import functools
import itertools
import re
from collections.abc import Iterator

import numpy as np

from cpct.errors import InputError, abridge
from cpct.machine import limits
from cpct.machine.source import Head, Source
from cpct.numerics import Array
from cpct.readers.remarks import Remarks
from cpct.readers.text.dialects import SUMMARY, is_content
from cpct.readers.trajectories import columns
from cpct.readers.trajectories.column_names import AXES, FIBRE
from cpct.readers.trajectories.formats.table_header import SAMPLED_LINES, is_a_table, layout_of
from cpct.readers.trajectories.lines import Lines
from cpct.readers.trajectories.rows import Layout, Rows
from cpct.readers.trajectories.snapshot import CutShortError, Labels, Request, Snapshot, Snapshots

_ROWS_PER_CHUNK = 200_000  # a long table is parsed this many rows at a time
# The rows of pandas' `describe` that SUMMARY does not match.
_PANDAS_SUMMARIES = ("count", "25%", "50%", "75%")
_NUMBER_CHARACTERS = b"0123456789.-+"
# A table for `bytes.translate` that keeps the letters, and turns every other byte into a space.
_LETTERS_ALONE = bytes(byte if bytes([byte]).isalpha() else ord(" ") for byte in range(256))
# Rows with a label such as "mean" sum up others only if they are few: at most this share of all rows, and one more for
# each kind of summary. If there are more, the label names a kind of particle.
_SHARE_OF_SUMMARIES = 0.1
_KINDS_OF_SUMMARY = 8  # as many as pandas' `describe` writes
_FEWEST_SUMMED = 5  # with fewer rows above it, a last row might equal their total or mean by chance
_ROUNDED = 1e-3  # the relative tolerance for a total or a mean, which the file may have rounded
_BLOCKS = re.compile(rb"\n[ \t\r]*(#.*)?\n[ \t]*[^\s#]")  # a row after a blank line or a comment


def recognises(head: Head) -> bool:
    """Whether the first lines of the file look like a table of particle positions."""
    return is_a_table(head.text.split("\n", SAMPLED_LINES)[:SAMPLED_LINES])


def read(source: Source, request: Request) -> Snapshots:
    """Yield for each frame of a table of positions a function that builds its snapshot.

    A table that is sorted by frame is streamed. One in another order, such as by track, or without frames, is read
    whole.
    """
    lines = Lines(source)
    text, count = lines.block(_ROWS_PER_CHUNK)
    top = [line.decode(errors="replace") for line in text.split(b"\n", SAMPLED_LINES)[:-1]]
    last = text.rstrip().rpartition(b"\n")[2].decode(errors="replace") if count < _ROWS_PER_CHUNK else None
    layout, skipped = layout_of(top, last, lines.name, request)
    text = text.split(b"\n", skipped)[-1]
    if "frame" not in layout.numbers and FIBRE not in layout.words and _BLOCKS.search(text):
        request.remarks.warn(
            "may-be-several-frames",
            f"{lines.name} has blocks of rows, and all were taken for one frame. If each is one, add a column `frame`.",
        )
    chunks = _chunks(text, count - skipped, lines, layout, source, request.remarks)
    rows = next(chunks)
    in_order = "frame" in rows.numbers and (np.diff(rows.numbers["frame"]) >= 0).all()
    if not in_order:
        rows = _read_whole(rows, chunks, lines.name)
        if source.is_cut_short:
            raise InputError(
                f"{lines.name} is cut short, and its rows are not sorted by frame, so none is known to be whole. Copy "
                "it again."
            )
    sizes: set[int] = set()
    while True:
        frames = _frame_numbers(rows)
        following = next(chunks, None)
        starts = np.flatnonzero(np.diff(frames, prepend=-np.inf))
        for start, stop in itertools.pairwise(starts):
            sizes.add(int(stop - start))
            yield functools.partial(_snapshot, _taken(rows, slice(start, stop)), layout, lines.name)
        rows = _taken(rows, slice(starts[-1] if len(starts) else 0, None))
        if following is None:
            break
        rows = _to_the_next_frame([rows, following], chunks, lines.name)
        if (np.diff(_frame_numbers(rows)) < 0).any():
            raise InputError(
                f"{lines.name}: shortly before line {lines.number}, the frames go back. Sort the rows by frame."
            )
    if source.is_cut_short:
        raise CutShortError(lines.name)
    if len(starts) > 2 and len(sizes) == 1 and len(_frame_numbers(rows)) < min(sizes):
        request.remarks.warn(
            "may-be-cut-short",
            f"{lines.name}: the last frame has fewer particles than all the others. If the file is cut short, leave "
            "it out with trajectory.stop = -1 (--stop -1).",
        )
    if len(starts):
        rows = _without_a_total(rows, request.remarks)
        yield functools.partial(_snapshot, rows, layout, lines.name)


def _chunks(
    text: bytes, count: int, lines: Lines, layout: Layout, source: Source, remarks: Remarks
) -> Iterator[Rows]:
    """Parse a table in chunks of rows, and yield each. The first chunk is `text`, which has `count` lines.

    A last line that has no line end and is no whole row is dropped, and marks the file as cut short.
    """
    while count:
        line_numbers = range(lines.number - count + 1, lines.number + 1)
        text = _without_summaries(text, line_numbers, layout, remarks)
        try:
            yield layout.parse(text, lines.name, line_numbers)
        except InputError:
            if lines.is_ended:
                raise
            yield layout.parse(text[: text.rfind(b"\n", 0, -1) + 1], lines.name, line_numbers[:-1])
            source.is_cut_short = True
        text, count = lines.block(_ROWS_PER_CHUNK)


def _without_summaries(text: bytes, line_numbers: range, layout: Layout, remarks: Remarks) -> bytes:
    """Blank out the rows of a table's text that are labelled as a total, a mean or the like, and warn of them."""
    # A quick look at the distinct words, which spares most tables the rest.
    words = set(text.translate(_LETTERS_ALONE, _NUMBER_CHARACTERS).split())
    if not any(SUMMARY.fullmatch(word.decode()) for word in words):
        return text
    lines = text.decode(errors="replace").split("\n")
    label_by_line = {
        at: cell.strip()
        for at, line in enumerate(lines)
        for cell in layout.dialect.cells(line)
        if is_content(line) and (SUMMARY.fullmatch(cell.strip()) or cell.strip() in _PANDAS_SUMMARIES)
    }
    if not label_by_line or len(label_by_line) > _SHARE_OF_SUMMARIES * len(line_numbers) + _KINDS_OF_SUMMARY:
        return text
    remarks.warn(
        "summary-rows",
        f"The rows labelled {abridge(list(dict.fromkeys(label_by_line.values())))}, as in line "
        f"{line_numbers[min(label_by_line)]}, sum up others, and were left out. If they are particles, label them "
        "otherwise.",
    )
    return "\n".join("" if at in label_by_line else line for at, line in enumerate(lines)).encode()


def _without_a_total(rows: Rows, remarks: Remarks) -> Rows:
    """Return the rows of a table's frame without the last one, if that is an unlabelled total and no particle.

    It is a total if its coordinates are the sums of those in the other rows. A last row at the mean of the others is
    kept. Either case gives a warning.
    """
    points = np.column_stack([rows.numbers[axis] for axis in AXES if axis in rows.numbers])
    last, others = points[-1], points[:-1]
    if len(others) < _FEWEST_SUMMED or len(last) < 2:
        return rows
    is_total = (
        np.allclose(last, others.sum(axis=0), _ROUNDED, 0) and (abs(last) > 2 * abs(others).max(axis=0)).all()
    )
    if is_total:
        remarks.warn("summary-rows", "The last row is the total of the others, and was left out.")
        return _taken(rows, slice(-1))
    # A row at the mean stays, since it may be a particle, such as the centre of a star.
    if (abs(last - others.mean(axis=0)) < _ROUNDED * others.std(axis=0)).all():
        remarks.warn(
            "may-be-summary-row",
            "The last row lies at the mean of the others, and was counted. If it is no particle, remove it.",
        )
    return rows


def _to_the_next_frame(parts: list[Rows], chunks: Iterator[Rows], name: str) -> Rows:
    """Join the `parts` of a table with as many further chunks as it takes to pass the end of their first frame.

    They are joined once, so that the time for a long frame is proportional to its size.
    """
    frame = _frame_numbers(parts[0])[:1]
    while len(frame) and (_frame_numbers(parts[-1]) == frame).all():
        size = sum(len(part.numbers["x"]) for part in parts)
        limits.FRAME_PARTICLES.check(size, name, "Keep a part of each frame.")
        if (chunk := next(chunks, None)) is None:
            break
        parts.append(chunk)
    return _joined(parts)


def _read_whole(first: Rows, chunks: Iterator[Rows], name: str) -> Rows:
    """Join the first chunk of a table and all the remaining ones, and sort the rows by frame."""
    parts = [first]
    for chunk in chunks:
        parts.append(chunk)
        size = sum(len(part.numbers["x"]) for part in parts)
        limits.FRAME_PARTICLES.check(size, name, "Give it a column `frame`, and sort the rows by that.")
    rows = _joined(parts)
    parts.clear()
    return _taken(rows, np.argsort(rows.numbers["frame"], kind="stable")) if "frame" in rows.numbers else rows


def _frame_numbers(rows: Rows) -> Array:
    """The frame number of each row; zeros if the table has no column of frames."""
    return rows.numbers.get("frame", np.zeros(len(rows.numbers["x"])))


def _snapshot(rows: Rows, layout: Layout, name: str) -> Snapshot:
    """Build a snapshot from the rows of one frame, whose frame number becomes its step."""
    step = _frame_numbers(rows)[0]
    return columns.snapshot_of(rows, layout, f"{name}, frame {step:g}", step=step, is_from_a_table=True)


def _taken(rows: Rows, which: Array | slice) -> Rows:
    """The rows that an array of indices or a slice selects, with all their columns."""
    words = {name: labels.taken(which) for name, labels in rows.words.items()}
    return Rows({name: column[which] for name, column in rows.numbers.items()}, words)


def _joined(parts: list[Rows]) -> Rows:
    """Concatenate several chunks of rows that have the same columns."""
    return Rows(
        {name: np.concatenate([part.numbers[name] for part in parts]) for name in parts[0].numbers},
        {name: Labels.joined([part.words[name] for part in parts]) for name in parts[0].words},
    )
