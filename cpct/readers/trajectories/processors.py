"""LAMMPS dumps with one file for each processor, which hold parts of the same frames.

They are told from repeated runs, which have the same steps too, by holding different atoms.
"""

import contextlib
import functools
import itertools
import os
from collections.abc import Iterable, Sequence

import numpy as np

from cpct.errors import InputError, abridge
from cpct.machine.source import Source
from cpct.readers.trajectories.formats import lammps_dump
from cpct.readers.trajectories.snapshot import CutShortError, Load, Request, Snapshot, Snapshots, merged

# Without ids: the bounding boxes of two processors' atoms share less than this of their extent along some axis.
_OVERLAP = 0.25


def by_first_step(paths: Iterable[str], *, skips_others: bool = False) -> dict[float, list[str]]:
    """The dumps that start at each step. A file that is no dump makes this empty, unless it `skips_others`."""
    by_step: dict[float, list[str]] = {}
    for path in paths:
        with Source(path) as source:
            step = lammps_dump.first_step(source.head)
        if step is not None:
            by_step.setdefault(step, []).append(path)
        elif not skips_others:
            return {}
    return by_step


def parts_of(paths: Sequence[str], request: Request) -> list[list[str]]:
    """The files that are read side by side, for each stretch of the run."""
    apart = [[path] for path in paths]
    if len(paths) < 2 or not all(map(os.path.isfile, paths)):  # a pipe can be read only once
        return apart
    by_step = by_first_step(paths)
    together = max(by_step.values(), key=len, default=[])
    if len(together) < 2 or not _are_of_one_frame(together, request):
        return apart
    if any(len(part) != len(together) for part in by_step.values()):
        step, part = min(by_step.items(), key=lambda entry: len(entry[1]))
        raise InputError(
            f"The dump has a file for each of {len(together)} processors, but only {len(part)} for step {step:.12g}: "
            f"{abridge(part)}. Name them all, or leave that step out."
        )
    request.remarks.note(f"Each frame was put together from the files of {len(together)} processors.")
    return list(by_step.values())


def _are_of_one_frame(paths: Sequence[str], request: Request) -> bool:
    pieces = _first_to_compare(paths, request)
    are_disjoint = [_are_disjoint(pieces[0], piece) for piece in pieces[1:]]
    if any(are_disjoint) and not all(are_disjoint):
        raise InputError(
            f"Of {abridge(list(paths))}, some hold other atoms of the same step, as the files of several processors "
            "do, and some the same. Name the files of one run."
        )
    return all(are_disjoint)


def _first_to_compare(paths: Sequence[str], request: Request) -> list[Snapshot]:
    """The pieces of the first frame in which several have atoms. A run may start with none."""
    with contextlib.ExitStack() as stack, contextlib.suppress(CutShortError):
        readers = [lammps_dump.read(stack.enter_context(Source(path)), request) for path in paths]
        for loads in zip(*readers, strict=False):
            pieces = [piece for load in loads if len((piece := load()).positions)]
            if len(pieces) > 1:
                return pieces
    return []


def _are_disjoint(first: Snapshot, second: Snapshot) -> bool:
    if first.ids is not None and second.ids is not None:
        return not np.isin(first.ids, second.ids).any()
    if first.vectors is None or first.positions.shape[1] != second.positions.shape[1]:
        return False
    size = first.positions.shape[1]
    shares = [piece.positions @ np.linalg.pinv(first.vectors[:size, :size]) for piece in (first, second)]
    lows, highs = np.array([own.min(axis=0) for own in shares]), np.array([own.max(axis=0) for own in shares])
    return bool(
        (highs.min(axis=0) - lows.max(axis=0) < _OVERLAP * (highs.max(axis=0) - lows.min(axis=0))).any()
    )


def side_by_side(readers: Sequence[Snapshots], paths: Sequence[str]) -> Snapshots:
    for loads in itertools.zip_longest(*readers):
        if None in loads:
            raise CutShortError(paths[loads.index(None)])
        yield functools.partial(_whole_frame, loads)


def _whole_frame(loads: Sequence[Load]) -> Snapshot:
    pieces = [load() for load in loads]
    for piece in pieces:
        if piece.step != pieces[0].step or piece.columns != pieces[0].columns:
            raise InputError(
                f"{piece.place} has another step or other columns than {pieces[0].place}, though the two began as the "
                "files of two processors. Name the files of one dump."
            )
    whole = merged(pieces)
    if whole.ids is not None and len(np.unique(whole.ids)) < len(whole.ids):
        raise InputError(
            f"{whole.place}: the files began as those of several processors, but here two hold the same atom. If "
            "they are separate runs, analyse each by itself."
        )
    return whole
