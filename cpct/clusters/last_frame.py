"""One frame as a result stores it, for a figure or for clusters.xyz."""

from collections.abc import Sequence

import numpy as np

from cpct.clusters.observable import Sample
from cpct.model.findings import Columns
from cpct.model.frame import Frame
from cpct.numerics import Array

_PARTICLES_IN_A_VIEW = 30_000  # more would not show in a figure
_CORES_IN_A_VIEW = 150_000  # of fibres or aggregates; more would take long to draw


def stored_frame(sample: Sample, columns: Columns, names: Sequence[str], whole: bool) -> Columns:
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
    wraps = clusters.wraps[clusters.labels]
    in_the_box = network.cells.points[:, : box.dimension] + box.origin
    rows = network.points
    extras = {}
    if frame.has_bodies:
        in_the_box = _with_centres_in_the_box(frame)[network.cells.order]
        firsts = frame.first_rows()
        numbers = np.repeat(np.arange(len(firsts)), np.diff(firsts, append=len(rows)))
        stride = 1 if whole else 1 + max(len(firsts) // _PARTICLES_IN_A_VIEW, len(rows) // _CORES_IN_A_VIEW)
        rows = rows[numbers % stride == 0]
        extras["frame_body"] = 1 + numbers[numbers % stride == 0]
    elif not whole:
        rows = rows[:: 1 + len(rows) // _PARTICLES_IN_A_VIEW]
    places = np.where(wraps[:, None], in_the_box, clusters.places[:, : box.dimension] + box.origin)
    kinds = np.zeros(network.size, np.int32) if frame.kinds is None else frame.kinds[network.cells.order]
    particles = network.cells.order[rows]
    if frame.cores:
        cores = frame.cores.taken(particles)
        extras |= {"frame_form": cores.forms, "frame_axis": cores.axes, "frame_extent": cores.extents}
        extras["frame_thickness"] = sample.rule.own_ranges(frame)[particles]
    extras |= {f"frame_{name}": values[particles] for name, values in columns.items()}
    return extras | {
        "frame_positions": places[rows],
        "frame_cluster": clusters.numbers[rows],
        "frame_size": clusters.sizes[clusters.labels[rows]],
        "frame_wraps": wraps[rows],
        "frame_kind": kinds[rows],
        "frame_names": np.array(names or ["X"]),
        "frame_box": np.vstack([box.vectors, box.origin]),
        "frame_periodic": np.array(box.periodic),
    }


def _with_centres_in_the_box(frame: Frame) -> Array:
    """The positions of a frame's cores, with each body moved by whole periods so that its centre lies in the box."""
    box = frame.box
    return (
        frame.positions - np.floor((frame.centres() - box.origin) @ box.inverse) * box.periodic @ box.vectors
    )
