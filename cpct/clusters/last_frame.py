"""One frame as a result stores it, for a figure or for clusters.xyz."""

from collections.abc import Sequence

import numpy as np

from cpct.clusters.observable import Sample
from cpct.model.findings import Columns

_PARTICLES_IN_A_VIEW = 30_000  # more would not show in a figure


def stored_frame(sample: Sample, columns: Columns, names: Sequence[str], whole: bool) -> Columns:
    """Make the arrays in which a result stores one frame with its clusters, for a picture or for clusters.xyz.

    Their names start with "frame_", and they hold the box and the particles of the kinds that link. A cluster that does
    not wrap around the box is unwrapped into one piece, and the clusters are numbered from 1 for the largest. `columns`
    are further arrays with a row for each particle, and `names` are the names of the kinds. Unless `whole` is set, a
    large frame is thinned to as many particles as a figure can show.
    """
    network = sample.network
    clusters = sample.clusters
    frame = network.frame
    box = frame.box
    wraps = clusters.wraps[clusters.labels]
    places = np.where(wraps[:, None], network.cells.points, clusters.places)[:, : box.dimension] + box.origin
    rows = np.argsort(network.cells.order)
    if not whole:
        rows = rows[:: 1 + len(rows) // _PARTICLES_IN_A_VIEW]
    kinds = np.zeros(network.size, np.int32) if frame.kinds is None else frame.kinds[network.cells.order]
    particles = network.cells.order[rows]
    extras = {}
    if frame.cores:
        cores = frame.cores.taken(particles)
        extras = {"frame_form": cores.forms, "frame_axis": cores.axes, "frame_extent": cores.extents}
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
