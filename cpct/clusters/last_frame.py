"""One frame as a result stores it, for a figure or for clusters.xyz."""

from collections.abc import Sequence

import numpy as np

from cpct.clusters.observable import Sample
from cpct.model.findings import Columns
from cpct.model.frame import Frame
from cpct.numerics import Array

_PARTICLES_IN_A_VIEW = 30_000  # more would not show in a figure
_CORES_IN_A_VIEW = 150_000  # of fibres or aggregates; more would take long to draw


def stored_frame(sample: Sample, columns: Columns, names: Sequence[str], whole: bool) -> dict[str, Array]:
    """Make the arrays in which a result stores one frame with its clusters, for a picture or for clusters.xyz.

    Their names start with "frame_", and they hold the box and each core of the kinds that link. A cluster that
    does not wrap around the box is unwrapped into one piece, as is every fibre and aggregate. The clusters are numbered
    from 1 for the largest. `columns` are further arrays with a row for each core, and `names` are the names of the
    kinds. Unless `whole` is set, a large frame is thinned to as many particles as a figure can show.
    """
    network = sample.network
    clusters = sample.clusters
    frame = network.frame
    box = frame.box
    shown, extras = _shown_rows(frame, whole)
    points = network.points[shown]
    wraps = clusters.wraps[clusters.labels[points]]
    in_the_box = network.cells.points[points, : box.dimension] + box.origin
    if frame.has_bodies:  # each is moved whole, so that its centre lies in the box
        centres = frame.particles().positions[extras["frame_body"] - 1]
        boxes = np.floor((centres - box.origin) @ box.inverse) * box.periodic
        in_the_box = frame.positions[shown] - boxes @ box.vectors
    places = np.where(wraps[:, None], in_the_box, clusters.places[points, : box.dimension] + box.origin)
    if frame.cores:
        cores = frame.cores.taken(shown)
        extras |= {"frame_form": cores.forms, "frame_axis": cores.axes, "frame_extent": cores.extents}
        extras["frame_thickness"] = sample.rule.own_ranges(frame)[shown]
    extras |= {f"frame_{name}": values[shown] for name, values in columns.items()}
    return extras | {
        "frame_positions": places,
        "frame_cluster": clusters.numbers[points],
        "frame_size": clusters.sizes[clusters.labels[points]],
        "frame_wraps": wraps,
        "frame_kind": np.zeros(len(shown), np.int32) if frame.kinds is None else frame.kinds[shown],
        "frame_names": np.array(names or ["X"]),
        "frame_box": np.vstack([box.vectors, box.origin]),
        "frame_periodic": np.array(box.periodic),
    }


def _shown_rows(frame: Frame, whole: bool) -> tuple[Array, dict[str, Array]]:
    """Choose the rows of a frame that are stored: all if `whole` is set, and else those of every nth particle.

    With them come "frame_stride", which is that n, and for fibres and aggregates "frame_body", the numbers of their
    bodies from 1.
    """
    count = len(frame.positions)
    if not frame.has_bodies:
        stride = 1 if whole else 1 + count // _PARTICLES_IN_A_VIEW
        return np.arange(0, count, stride), {"frame_stride": np.array(stride)}
    firsts = frame.first_rows()
    numbers = np.repeat(np.arange(len(firsts)), np.diff(firsts, append=count))
    stride = 1 if whole else 1 + max(len(firsts) // _PARTICLES_IN_A_VIEW, count // _CORES_IN_A_VIEW)
    rows = np.flatnonzero(numbers % stride == 0)
    return rows, {"frame_stride": np.array(stride), "frame_body": 1 + numbers[rows]}
