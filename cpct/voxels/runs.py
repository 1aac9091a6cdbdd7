"""Write a labelled image as runs: stretches of a row that lie in the phase, and in one part of the image."""

from typing import NamedTuple

import numpy as np

from cpct.numerics import Array
from cpct.voxels.parts import Part
from cpct.voxels.workers import stretches


class Runs(NamedTuple):
    """The runs of an image in the order of its voxels. The rows are numbered through all pages."""

    rows: Array  # int32, as are the next three
    starts: Array  # the first column
    stops: Array  # the column after the last
    labels: Array  # of the cluster
    parts: Array  # int8: the index of the part
    firsts: Array  # for each row, and for one more at the end, the number of runs before it


def runs_of(labels: Array, parts: list[Part]) -> Runs:
    """Find the runs of an image [z, y, x] whose voxels hold the label of their cluster, or 0."""
    owners: Array = np.empty(labels.shape, np.int8)
    for index, part in enumerate(parts):
        owners[part] = index
    owners = owners.reshape(-1, labels.shape[2])
    labels = labels.reshape(owners.shape)
    # Whether a run would end between two columns, because the image or a part does.
    is_border = np.diff(owners[0], prepend=-1, append=-1) != 0
    is_outside = labels == 0
    is_start = ~is_outside
    is_start[:, 1:] &= is_outside[:, :-1] | is_border[1:-1]
    firsts = np.concatenate([[0], np.count_nonzero(is_start, axis=1).cumsum()])
    columns = np.empty((4, firsts[-1]), np.int32)
    runs = Runs(columns[0], columns[1], columns[2], columns[3], np.empty(firsts[-1], np.int8), firsts)
    for rows in stretches(len(labels), labels.shape[1]):
        is_end = ~is_outside[rows]
        is_end[:, :-1] &= is_outside[rows, 1:] | is_border[1:-1]
        voxels = np.flatnonzero(is_start[rows]) + rows.start * labels.shape[1]
        found = slice(firsts[rows.start], firsts[rows.stop])
        runs.rows[found], runs.starts[found] = np.divmod(voxels, labels.shape[1])
        runs.stops[found] = np.flatnonzero(is_end) % labels.shape[1] + 1
        runs.labels[found] = labels.take(voxels)
        runs.parts[found] = owners.take(voxels)
    return runs
