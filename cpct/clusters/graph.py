"""The network of one frame as two tables, for other programs: its units and its links."""

import numpy as np

from cpct.clusters.cells import Links, separations
from cpct.clusters.contacts import contacts_of
from cpct.clusters.forest import find_clusters
from cpct.clusters.network import Network
from cpct.model.findings import Columns
from cpct.numerics import Array


def graph_tables(network: Network, edges: Array) -> dict[str, Columns]:
    """Make the tables "units" and "links", the nodes and the edges of a frame's network, for export to other programs.

    A unit is a particle, or a body if the frame has them. A molecule goes by the lowest id among its atoms. The
    periodic image that a link leads to is given in whole multiples of `edges`, the edge vectors of the box.
    """
    frame = network.frame
    order = network.cells.order
    clusters = find_clusters(network)
    assert frame.ids is not None
    ids = frame.ids[order]
    positions = frame.centres()[order]
    points = np.arange(network.size)
    heads = network.bodies.heads if network.bodies else points
    by_id = np.argsort(ids)
    _, firsts, members = np.unique(heads[by_id], return_index=True, return_inverse=True)
    namesakes = by_id[firsts]  # for each unit, the point whose id it goes by
    units = np.empty_like(ids)  # for each point, the id of its unit
    units[by_id] = ids[namesakes][members]

    rows = np.argsort(ids[namesakes])
    shown = namesakes[rows]
    about_units = {
        "unit": ids[shown],
        "cluster": clusters.numbers[shown],
        "size": clusters.sizes[clusters.labels[shown]],
        "wraps": clusters.wraps[clusters.labels[shown]].astype(np.int32),
        "links": clusters.degrees[rows],
        **dict(zip("xyz", positions[shown].T, strict=False)),
    }
    return {"units": about_units, "links": _links(network, ids, units, edges)}


def _links(network: Network, ids: Array, units: Array, edges: Array) -> Columns:
    """Make the edge list of a frame's network for export: each link's two ends, its periodic image and its length.

    The ends are the ids of particles, or of molecules if the frame has them, and the rows are sorted by them. `ids`
    holds each particle's own id, and `units` that under which it appears as an end. Links within a molecule are left
    out, unless they lead to a periodic image of it. Each contact of a fibre is a link, also one with itself.
    """
    frame = network.frame
    pairs = contacts_of(network).links
    if network.bodies:
        pairs = Links(*map(np.append, pairs, network.bodies.loops))
    first, second = network.cells.order[pairs.first], network.cells.order[pairs.second]
    vectors = separations(network.cells, pairs)[:, : len(edges)]
    shifts = vectors - (frame.positions[second] - frame.positions[first])
    if frame.has_bodies:
        centres = frame.centres()
        vectors = centres[second] + shifts - centres[first]
    boxes = np.rint(shifts @ np.linalg.inv(edges)).astype(np.int32)
    columns = {
        "source": units[pairs.first],
        "target": units[pairs.second],
        **{f"n{axis}": column for axis, column in zip("abc", boxes.T, strict=False)},
        "distance": np.linalg.norm(vectors, axis=1),
    }
    if frame.has_atoms:
        columns |= {"source_atom": ids[pairs.first], "target_atom": ids[pairs.second]}
    rows = np.lexsort((columns["target"], columns["source"]))
    rows = rows[((columns["source"] != columns["target"]) | boxes.any(axis=1) | frame.has_bodies)[rows]]
    return {name: column[rows] for name, column in columns.items()}
