"""The network of one frame as two tables, for other programs: its units and its links."""

import numpy as np

from cpct.clusters.cells import Links, separations
from cpct.clusters.forest import find_clusters
from cpct.clusters.network import Network
from cpct.model.findings import Columns
from cpct.numerics import Array


def graph_tables(network: Network, edges: Array) -> dict[str, Columns]:
    """A molecule goes by its particle of the lowest id. Lattice vectors are in units of these edges of the box."""
    frame, order, clusters = network.frame, network.cells.order, find_clusters(network)
    assert frame.ids is not None
    ids, positions, points = frame.ids[order], frame.positions[order], np.arange(network.size)
    molecules = network.molecule_points
    heads, by_id = points if molecules is None else molecules.heads, np.argsort(ids)
    _, firsts, members = np.unique(heads[by_id], return_index=True, return_inverse=True)
    namesakes, units = by_id[firsts], np.empty_like(ids)  # a point for each member; the unit of each point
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
    """Those within a molecule are left out, unless they lead to an image of it."""
    found, molecules = network.between_particles(), network.molecule_points
    if molecules is not None:
        found = Links(*map(np.append, found, molecules.loops))
    positions = network.frame.positions[network.cells.order]
    vectors = separations(network.cells, found)[:, : len(edges)]
    shifts = vectors - (positions[found.second] - positions[found.first])
    boxes = np.rint(shifts @ np.linalg.inv(edges)).astype(np.int32)
    columns = {
        "source": units[found.first],
        "target": units[found.second],
        **{f"n{axis}": own for axis, own in zip("abc", boxes.T, strict=False)},
        "distance": np.linalg.norm(vectors, axis=1),
    }
    if network.frame.molecules is not None:
        columns |= {"source_atom": ids[found.first], "target_atom": ids[found.second]}
    rows = np.lexsort((columns["target"], columns["source"]))
    rows = rows[((columns["source"] != columns["target"]) | boxes.any(axis=1))[rows]]
    return {name: column[rows] for name, column in columns.items()}
