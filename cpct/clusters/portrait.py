"""One frame as a result stores it, for a figure or for clusters.xyz."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from cpct.clusters.forest import find_clusters
from cpct.clusters.network import Network
from cpct.model.findings import Columns
from cpct.model.links import LinkRule

if TYPE_CHECKING:
    from cpct.observables.conduction.currents import Currents

_PARTICLES_IN_A_VIEW = 30_000  # more would not show in a figure


def portrait(
    network: Network, rule: LinkRule, currents: "Currents | None", names: Sequence[str], whole: bool
) -> Columns:
    """Each cluster in one piece, numbered from 1 for the largest."""
    frame, box = network.frame, network.frame.box
    clusters = find_clusters(network)
    wraps = clusters.wraps[clusters.labels]
    places = np.where(wraps[:, None], network.cells.points, clusters.places)[:, : box.dimension] + box.origin
    rows = np.argsort(network.cells.order)
    if not whole:
        rows = rows[:: 1 + len(rows) // _PARTICLES_IN_A_VIEW]
    kinds = np.zeros(network.size, np.int32) if frame.kinds is None else frame.kinds[network.cells.order]
    particles, extras = network.cells.order[rows], {}
    if frame.cores:
        cores = frame.cores.taken(particles)
        extras = {"frame_form": cores.forms, "frame_axis": cores.axes, "frame_extent": cores.extents}
        extras["frame_thickness"] = rule.own_ranges(frame)[particles]
    if currents:
        shares = [currents.axes[axis].through[particles] for axis in range(box.dimension)]
        extras["frame_current"] = np.column_stack(shares)
        if currents.on_the_backbone is not None:
            extras["frame_backbone"] = currents.on_the_backbone[particles]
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
