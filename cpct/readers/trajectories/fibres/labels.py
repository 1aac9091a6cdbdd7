"""Which fibre each row of a table belongs to: by its label, or by the parent that it hangs from."""

from dataclasses import replace

import numpy as np

from cpct.errors import InputError
from cpct.numerics import EXACT_INTEGERS, Array
from cpct.readers.trajectories.pieces import pieces_of
from cpct.readers.trajectories.snapshot import Labels, Snapshot

_MISSING = frozenset(("", "nan", "na", "n/a", "#n/a", "null", "none"))  # what programs write for no label


def fibre_numbers(labels: Labels, heading: str, place: str) -> Array:
    """The number of each row's fibre: its label if all labels are whole numbers, and else 1, 2, 3 in the file's order.

    Raises InputError if a row has no label. `heading` names the column, and `place` the frame.
    """
    codes = labels.codes
    of_runs = codes[np.flatnonzero(np.diff(codes, prepend=-1))]
    used = of_runs[np.sort(np.unique(of_runs, return_index=True)[1])]
    words = [labels.words[code] for code in used.tolist()]
    if any(word.lower() in _MISSING for word in words):
        raise InputError(
            f"{place}: some rows have nothing in the column '{heading}'. Give every row the label of its fibre. If the "
            'rows are no fibres, set trajectory.unit = "particle" (--unit particle).',
            key="trajectory.unit",
        )
    numbers = np.zeros(len(labels.words), np.int64)
    numbers[used] = _whole_numbers(words) or range(1, len(words) + 1)
    return numbers[codes]


def _whole_numbers(words: list[str]) -> list[int] | None:
    """The numbers that the words spell, as "7" and "7.0" do; None unless all are whole numbers."""
    try:
        values = [float(word) for word in words]
    except ValueError:
        return None
    are_whole = all(value.is_integer() and abs(value) < EXACT_INTEGERS for value in values)
    return [int(value) for value in values] if are_whole else None


def with_trees(snapshot: Snapshot, parents: Array) -> Snapshot:
    """A copy of the snapshot in which each row hangs from the row whose id is its entry in `parents`.

    A root has a parent of 0 or less that is no id, or is its own parent. Raises InputError if ids repeat, or if a
    parent is missing.
    """
    ids = snapshot.serials
    if (repeats := np.diff(ids[snapshot.order]) == 0).any():
        raise InputError(
            f"{snapshot.place}: several points have the id {ids[snapshot.order][1:][repeats][0]:.12g}, so it is not "
            "clear which is the parent of another. If the file holds several trees, number their points throughout."
        )
    rows = snapshot.rows_of(parents)
    if (is_lost := (rows < 0) & (parents > 0)).any():
        raise InputError(
            f"{snapshot.place}: the point {ids[is_lost][0]:.12g} has the parent {parents[is_lost][0]:.12g}, which is "
            "missing. If the file is not cut short, make that point a root by the parent -1."
        )
    rows[rows == np.arange(len(rows))] = -1
    children = np.flatnonzero(rows >= 0)
    trees = pieces_of(len(rows), np.column_stack([rows[children], children])).numbers
    return replace(snapshot, parents=rows, fibres=trees + 1)
