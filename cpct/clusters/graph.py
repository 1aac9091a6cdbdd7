"""The network of one frame as two tables, for other programs: its units and its links."""

from collections.abc import Sequence

import numpy as np

from cpct.clusters.cells import Links, separations
from cpct.clusters.contacts import contacts_of
from cpct.clusters.forest import find_clusters
from cpct.clusters.network import Network
from cpct.clusters.observable import NetworkColumns
from cpct.model.findings import Columns
from cpct.model.frame import Frame
from cpct.numerics import Array


def graph_tables(network: Network, edges: Array, added: NetworkColumns | None = None) -> dict[str, Columns]:
    """Make the tables "units" and "links", the nodes and the edges of a frame's network, for export to other programs.

    A unit is a particle, or a body if the frame has them. A molecule goes by the lowest id among its atoms. The
    periodic image that a link leads to is given in whole multiples of `edges`, the edge vectors of the box.
    `added` holds the further columns of an observable, and the links that they are for.
    """
    frame = network.frame
    order = network.cells.order
    clusters = find_clusters(network)
    ids = _ids(frame)[order]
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
    added = added or NetworkColumns(network, _pairs(network), {}, {})
    about_units |= {name: column[order[shown]] for name, column in added.of_units.items()}
    return {"units": about_units, "links": _links(added, units[network.points], edges)}


def merged(added: Sequence[NetworkColumns]) -> NetworkColumns | None:
    """Put the columns of several observables side by side; None if there are none.

    The first chooses the rows. The columns of the others are 0 in the rows that those lack.
    """
    if not added:
        return None
    whole, *others = added
    for other in others:
        names = np.concatenate([_names_of_the_links(whole), _names_of_the_links(other)])
        wanted, given = np.split(
            np.unique(names, axis=0, return_inverse=True)[1].ravel(), [len(whole.links.first)]
        )
        of_links = dict(whole.of_links)
        for name, column in other.of_links.items():
            by_name = np.zeros(len(names), column.dtype)
            by_name[given] = column
            of_links[name] = by_name[wanted]
        of_units = {**whole.of_units, **other.of_units}
        whole = whole._replace(of_links=of_links, of_units=of_units, notes=[*whole.notes, *other.notes])
    return whole


def _names_of_the_links(added: NetworkColumns) -> Array:
    """Three numbers for each link that are the same in any network of its frame, and for both of its directions."""
    first, second = added.network.cells.order[[added.links.first, added.links.second]]
    image = np.where(first == second, np.abs(added.links.image), np.sign(second - first) * added.links.image)
    return np.column_stack([np.minimum(first, second), np.maximum(first, second), image])


def _ids(frame: Frame) -> Array:
    """The id of each row of a frame. The particles of one that has none are numbered from 1."""
    if frame.ids is not None:
        return frame.ids
    if frame.bodies is not None and frame.has_bodies:
        return 1 + np.unique(frame.bodies, return_inverse=True)[1]
    return np.arange(1, len(frame.positions) + 1)


def _pairs(network: Network) -> Links:
    """The contacts of a network, and the bonds of its molecules to their own images."""
    pairs = contacts_of(network).links
    return Links(*map(np.append, pairs, network.bodies.loops)) if network.bodies else pairs


def _links(added: NetworkColumns, units: Array, edges: Array) -> Columns:
    """Make the edge list of a frame's network for export: each link's two ends, its periodic image and its length.

    The ends are the ids of particles, or of molecules if the frame has them, and the rows are sorted by them. `units`
    holds the id under which each row of the frame appears as an end. Links within a molecule are left out, unless they
    lead to a periodic image of it. Each contact of a fibre is a link, also one with itself.
    """
    network = added.network
    frame = network.frame
    pairs = added.links
    first, second = network.cells.order[pairs.first], network.cells.order[pairs.second]
    vectors = separations(network.cells, pairs)[:, : len(edges)]
    shifts = vectors - (frame.positions[second] - frame.positions[first])
    if frame.has_bodies:
        centres = frame.centres()
        vectors = centres[second] + shifts - centres[first]
    boxes = np.rint(shifts @ np.linalg.inv(edges)).astype(np.int32)
    columns = {
        "source": units[first],
        "target": units[second],
        **{f"n{axis}": column for axis, column in zip("abc", boxes.T, strict=False)},
        "distance": np.linalg.norm(vectors, axis=1),
    }
    if frame.has_atoms:
        columns |= {"source_atom": _ids(frame)[first], "target_atom": _ids(frame)[second]}
    columns |= added.of_links
    rows = np.lexsort((columns["target"], columns["source"]))
    rows = rows[((columns["source"] != columns["target"]) | boxes.any(axis=1) | frame.has_bodies)[rows]]
    return {name: column[rows] for name, column in columns.items()}
