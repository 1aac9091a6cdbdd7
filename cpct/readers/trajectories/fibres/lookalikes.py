"""Warn of a table whose rows look like centrelines, but are counted one by one as spheres or loose rods."""

import numpy as np

from cpct.model.frame import SEGMENT, Frame
from cpct.numerics import Array
from cpct.readers.remarks import Remarks
from cpct.readers.text.columns import fitting
from cpct.readers.trajectories.column_names import OF_CENTRELINES, PARENT
from cpct.readers.trajectories.fibres.chains import SAME_END
from cpct.readers.trajectories.snapshot import Snapshot

_SAMPLED = 20_000  # the first rows of a table, which are looked at
_FEWEST_ROWS = 12  # fewer may line up by chance
# Two steps go on in the same direction if their cosine is above this. Those of a line of voxels mostly do, and of the
# steps between the particles of a fluid fewer than a quarter, however they are sorted.
_ONWARDS = 0.45
_JUMP = 3.0  # a step of this many median steps leads from one line to the next
# In a lattice, one row of particles is followed by a parallel one close beside it.
_PARALLEL = 0.9  # the least cosine between them
_BESIDE = 4.0  # the greatest distance between them, in median steps
_SHARED_ENDS = 0.4  # fibres of two pieces share half of their ends, and those of more pieces more
# The headings of columns that may label the lines, the likeliest first.
_LABELS = [
    r"\w*(fibre|fiber|filament)\w*",
    r"(track|trace|segment|line|curve|path|chain|wire|tube|branch|strand|edge|spline|mol|molecule|object|label)"
    r"(id|n[or]|num(ber)?|index|idx)?",
    "id",
]
_SETTLED = (
    'If the rows are particles of their own, say so with trajectory.unit = "particle" (--unit particle).'
)


def doubt_the_particles(snapshot: Snapshot, frame: Frame, remarks: Remarks) -> None:
    """Warn if the rows of a table's frame seem to be the points or the pieces of fibres, and name the remedy."""
    names = snapshot.columns
    label = next((names[at] for at in fitting(_LABELS, names)), "NAME")
    by_label = f"name the column that labels them, as in --columns 'fibre={label}' (trajectory.columns)"
    if frame.cores:
        if not _share_their_ends(frame):
            return
        sign = (
            "Many rods share their ends, as the pieces of bent fibres do, but each was counted as a loose rod"
        )
        remedy = 'chain them with trajectory.unit = "fibre" (--unit fibre)' + f", or {by_label}" * (
            label != "NAME"
        )
    elif parents := fitting(OF_CENTRELINES[PARENT], names):
        sign = f"The column '{names[parents[0]]}' suggests traced lines, but each row was counted as a sphere"
        remedy = 'join each point to its parent with trajectory.unit = "fibre" (--unit fibre)'
    elif _form_lines(frame.positions[:_SAMPLED]):
        sign = "The rows lie along lines, as the points of traced fibres do, but each was counted as a sphere"
        remedy = by_label if label != "NAME" else f"add a column `fibre`, or {by_label}"
    else:
        return
    remarks.warn("may-be-fibres", f"{sign}. If they are fibres, the result is wrong: {remedy}. {_SETTLED}")


def _form_lines(points: Array) -> bool:
    """Whether most points continue the direction of the two before them, in several lines that are no lattice."""
    steps = np.diff(points, axis=0)
    lengths = np.linalg.norm(steps, axis=1)
    if len(points) < _FEWEST_ROWS or points.shape[1] < 2 or not (usual := np.median(lengths)):
        return False
    goes_on = np.einsum("ij,ij->i", steps[1:], steps[:-1]) > _ONWARDS * lengths[1:] * lengths[:-1]
    jumps = np.flatnonzero(lengths > _JUMP * usual)
    starts = points[np.append(0, jumps + 1)]
    spans = points[np.append(jumps, len(points) - 1)] - starts
    norms = np.linalg.norm(spans, axis=1)
    if goes_on.mean() <= 0.5 or np.count_nonzero(norms) < 2:
        return False
    starts = starts[norms > 0]
    axes = spans[norms > 0] / norms[norms > 0, None]
    offsets = np.diff(starts, axis=0)
    across = offsets - axes[1:] * np.einsum("ij,ij->i", offsets, axes[1:])[:, None]
    is_parallel = np.abs(np.einsum("ij,ij->i", axes[1:], axes[:-1])) > _PARALLEL
    return bool((is_parallel & (np.linalg.norm(across, axis=1) < _BESIDE * usual)).mean() < 0.5)


def _share_their_ends(frame: Frame) -> bool:
    """Whether many ends of the frame's rods meet exactly one other end. At the nodes of a lattice, more meet."""
    assert frame.cores
    rods = np.flatnonzero(frame.cores.forms == SEGMENT)[:_SAMPLED]
    if len(rods) < _FEWEST_ROWS:
        return False
    from scipy.spatial import KDTree

    _, axes, extents = frame.cores.taken(rods)
    halves = axes[:, : frame.box.dimension] * extents[:, None]
    ends = np.vstack([frame.positions[rods] - halves, frame.positions[rods] + halves])
    distances, _ = KDTree(ends).query(ends, [2, 3], distance_upper_bound=SAME_END * 2 * np.median(extents))
    return bool((np.isfinite(distances).sum(axis=1) == 1).mean() >= _SHARED_ENDS)
