"""LAMMPS dumps with one file for each processor, which hold parts of the same frames.

A processor is LAMMPS's word for an MPI process. Such files are told from repeated runs, which have the same steps too,
by holding different atoms.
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
    """Group the paths of LAMMPS dumps by the time step at which each starts.

    A file that is no dump makes the result empty, or with `skips_others` is left out.
    """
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
    """Group a trajectory's files into consecutive stretches of time, and return the list of files for each stretch.

    A stretch has several files only where LAMMPS wrote one dump for each MPI process, each with some of the atoms of
    the same frames. Raises InputError if a stretch lacks one of those files.
    """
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
            f"{abridge(part)}. Name them all, or leave that step out.",
            key="trajectory.file",
        )
    request.remarks.note(
        "processor-files-merged", f"Each frame was put together from the files of {len(together)} processors."
    )
    return list(by_step.values())


def _are_of_one_frame(paths: Sequence[str], request: Request) -> bool:
    """Whether LAMMPS dumps that start at the same step hold different atoms, as those of one run's MPI processes do.

    If they hold the same atoms, they are separate runs. Raises InputError if some differ and some do not.
    """
    pieces = _first_to_compare(paths, request)
    are_disjoint = [_are_disjoint(pieces[0], piece) for piece in pieces[1:]]
    if any(are_disjoint) and not all(are_disjoint):
        raise InputError(
            f"Of {abridge(list(paths))}, some hold other atoms of the same step, as the files of several processors "
            "do, and some the same. Name the files of one run.",
            key="trajectory.file",
        )
    return all(are_disjoint)


def _first_to_compare(paths: Sequence[str], request: Request) -> list[Snapshot]:
    """Read several LAMMPS dumps in parallel up to the first frame in which at least two of them have atoms.

    Returns that frame's snapshot from each dump that has atoms in it, or an empty list if there is no such frame. The
    very first frame may not do, since a run may start without atoms.
    """
    with contextlib.ExitStack() as stack, contextlib.suppress(CutShortError):
        readers = [lammps_dump.read(stack.enter_context(Source(path)), request) for path in paths]
        for loads in zip(*readers, strict=False):
            pieces = [piece for load in loads if len((piece := load()).positions)]
            if len(pieces) > 1:
                return pieces
    return []


def _are_disjoint(first: Snapshot, second: Snapshot) -> bool:
    """Whether two snapshots hold different atoms: by their ids, or else by lying in different parts of the box."""
    if first.ids is not None and second.ids is not None:
        return not np.isin(first.ids, second.ids).any()
    if first.vectors is None or first.positions.shape[1] != second.positions.shape[1]:
        return False
    size = first.positions.shape[1]
    shares = [piece.positions @ np.linalg.pinv(first.vectors[:size, :size]) for piece in (first, second)]
    lows = np.array([share.min(axis=0) for share in shares])
    highs = np.array([share.max(axis=0) for share in shares])
    return bool(
        (highs.min(axis=0) - lows.max(axis=0) < _OVERLAP * (highs.max(axis=0) - lows.min(axis=0))).any()
    )


def side_by_side(readers: Sequence[Snapshots], paths: Sequence[str]) -> Snapshots:
    """Read the dumps of several processors in step, and yield for each frame a function that loads it whole.

    Raises CutShortError if one file ends before the others.
    """
    for loads in itertools.zip_longest(*readers):
        if None in loads:
            raise CutShortError(paths[loads.index(None)])
        yield functools.partial(_whole_frame, loads)


def _whole_frame(loads: Sequence[Load]) -> Snapshot:
    """Load every processor's part of one frame, and merge the parts into one snapshot.

    Raises InputError if the parts differ in their step or columns, or share an atom.
    """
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
