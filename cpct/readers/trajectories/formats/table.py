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
from cpct.readers.trajectories.column_names import AXES
from cpct.readers.trajectories.formats.table_header import SAMPLED_LINES, is_a_table, layout_of
from cpct.readers.trajectories.lines import Lines
from cpct.readers.trajectories.rows import Layout, Rows
from cpct.readers.trajectories.snapshot import CutShortError, Labels, Request, Snapshot, Snapshots

_ROWS = 200_000  # at a time
_OF_PANDAS = ("count", "25%", "50%", "75%")  # the other rows of its `describe`
_OF_NUMBERS = b"0123456789.-+"
_LETTERS_ALONE = bytes(byte if bytes([byte]).isalpha() else ord(" ") for byte in range(256))
_SUMMARIES, _KINDS_OF_SUMMARY = 0.1, 8  # rows that sum up others: at most this share of all, and so many more
_FEWEST_SUMMED, _ROUNDED = 5, 1e-3  # rows; and how well a total must fit them
_BLOCKS = re.compile(rb"\n[ \t\r]*(#.*)?\n[ \t]*[^\s#]")  # a row after a blank line or a comment


def recognises(head: Head) -> bool:
    return is_a_table(head.text.split("\n", SAMPLED_LINES)[:SAMPLED_LINES])


def read(source: Source, request: Request) -> Snapshots:
    """Frames that follow each other are streamed. A table in another order, as by track, is read whole."""
    lines = Lines(source)
    text, count = lines.block(_ROWS)
    top = [line.decode(errors="replace") for line in text.split(b"\n", SAMPLED_LINES)[:-1]]
    last = text.rstrip().rpartition(b"\n")[2].decode(errors="replace") if count < _ROWS else None
    layout, skipped = layout_of(top, last, lines.name, request)
    text = text.split(b"\n", skipped)[-1]
    if "frame" not in layout.numbers and _BLOCKS.search(text):
        request.remarks.warn(
            f"{lines.name} has blocks of rows, and all were taken for one frame. If each is one, add a column `frame`."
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
        frames, following = _frames(rows), next(chunks, None)
        starts = np.flatnonzero(np.diff(frames, prepend=-np.inf))
        for start, stop in itertools.pairwise(starts):
            sizes.add(int(stop - start))
            yield functools.partial(_snapshot, _taken(rows, slice(start, stop)), layout, lines.name)
        rows = _taken(rows, slice(starts[-1] if len(starts) else 0, None))
        if following is None:
            break
        rows = _joined([rows, following])
        limits.FRAME_PARTICLES.check(
            len(frames) - starts[-1:].sum(), lines.name, "Keep a part of each frame."
        )
        if (np.diff(_frames(rows)) < 0).any():
            raise InputError(
                f"{lines.name}: shortly before line {lines.number}, the frames go back. Sort the rows by frame."
            )
    if source.is_cut_short:
        raise CutShortError(lines.name)
    if len(starts) > 2 and len(sizes) == 1 and len(_frames(rows)) < min(sizes):
        request.remarks.warn(
            f"{lines.name}: the last frame has fewer particles than all the others. If the file is cut short, leave "
            "it out with trajectory.stop = -1 (--stop -1)."
        )
    if len(starts):
        rows = _without_a_total(rows, request.remarks)
        yield functools.partial(_snapshot, rows, layout, lines.name)


def _chunks(
    text: bytes, count: int, lines: Lines, layout: Layout, source: Source, remarks: Remarks
) -> Iterator[Rows]:
    """A last line that has no end and is no whole row marks the file as cut short."""
    while count:
        numbers = range(lines.number - count + 1, lines.number + 1)
        text = _without_summaries(text, numbers, layout, remarks)
        try:
            yield layout.parse(text, lines.name, numbers)
        except InputError:
            if lines.is_ended:
                raise
            yield layout.parse(text[: text.rfind(b"\n", 0, -1) + 1], lines.name, numbers[:-1])
            source.is_cut_short = True
        text, count = lines.block(_ROWS)


def _without_summaries(text: bytes, numbers: range, layout: Layout, remarks: Remarks) -> bytes:
    """The text with the rows blanked that are labelled as a total, a mean or the like."""
    # A quick look at the distinct words, which spares most tables the rest.
    words = set(text.translate(_LETTERS_ALONE, _OF_NUMBERS).split())
    if not any(SUMMARY.fullmatch(word.decode()) for word in words):
        return text
    lines = text.decode(errors="replace").split("\n")
    found = {
        at: cell.strip()
        for at, line in enumerate(lines)
        for cell in layout.dialect.cells(line)
        if is_content(line) and (SUMMARY.fullmatch(cell.strip()) or cell.strip() in _OF_PANDAS)
    }
    if (
        not found or len(found) > _SUMMARIES * len(numbers) + _KINDS_OF_SUMMARY
    ):  # then it is a kind of particle
        return text
    remarks.warn(
        f"The rows labelled {abridge(list(dict.fromkeys(found.values())))}, as in line {numbers[min(found)]}, sum up "
        "others, and were left out. If they are particles, label them otherwise."
    )
    return "\n".join("" if at in found else line for at, line in enumerate(lines)).encode()


def _without_a_total(rows: Rows, remarks: Remarks) -> Rows:
    """Without a last row that has no label, but whose coordinates are the sums of the others'."""
    points = np.column_stack([rows.numbers[axis] for axis in AXES if axis in rows.numbers])
    last, others = points[-1], points[:-1]
    if len(others) < _FEWEST_SUMMED or len(last) < 2:
        return rows
    is_total = (
        np.allclose(last, others.sum(axis=0), _ROUNDED, 0) and (abs(last) > 2 * abs(others).max(axis=0)).all()
    )
    if is_total:
        remarks.warn("The last row is the total of the others, and was left out.")
        return _taken(rows, slice(-1))
    if (abs(last - others.mean(axis=0)) < _ROUNDED * others.std(axis=0)).all():  # as is the centre of a star
        remarks.warn(
            "The last row lies at the mean of the others, and was counted. If it is no particle, remove it."
        )
    return rows


def _read_whole(first: Rows, chunks: Iterator[Rows], name: str) -> Rows:
    parts = [first]
    for chunk in chunks:
        parts.append(chunk)
        size = sum(len(part.numbers["x"]) for part in parts)
        limits.FRAME_PARTICLES.check(size, name, "Give it a column `frame`, and sort the rows by that.")
    rows = _joined(parts)
    return _taken(rows, np.argsort(_frames(rows), kind="stable"))


def _frames(rows: Rows) -> Array:
    return rows.numbers.get("frame", np.zeros(len(rows.numbers["x"])))


def _snapshot(rows: Rows, layout: Layout, name: str) -> Snapshot:
    step = _frames(rows)[0]
    return columns.snapshot_of(rows, layout, f"{name}, frame {step:g}", step=step)


def _taken(rows: Rows, which: Array | slice) -> Rows:
    words = {name: labels.taken(which) for name, labels in rows.words.items()}
    return Rows({name: column[which] for name, column in rows.numbers.items()}, words)


def _joined(parts: list[Rows]) -> Rows:
    return Rows(
        {name: np.concatenate([part.numbers[name] for part in parts]) for name in parts[0].numbers},
        {name: Labels.joined([part.words[name] for part in parts]) for name in parts[0].words},
    )
