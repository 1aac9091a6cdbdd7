"""What is counted in each frame, and the curves and statistics that follow from the sums of those counts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cpct.clusters.cluster_sums import ClusterSums
from cpct.clusters.forest import find_clusters
from cpct.clusters.linking import link
from cpct.clusters.orientation import OrientationSums
from cpct.clusters.pair_curves import PairCurves, PairSums
from cpct.clusters.scan import Scan, ScanSums
from cpct.clusters.triples import TripleSums, closure_kernel, count_triples
from cpct.model.findings import Columns, Findings
from cpct.model.frame import Frame
from cpct.model.grid import centres, without_rounding_noise
from cpct.model.links import LinkRule
from cpct.numerics.statistics import Sums, jackknife

_CURVES = ("g", "nnd", "P", "p_conn", "nnd2")
_BY_SIZE = ("fraction", "fraction_err", "gyration_radius", "gyration_radius_err")
_ARRAYS = ("closure_c", "closure_c_err")
_PARTICLES_IN_A_VIEW = 30_000  # more would not show in a figure


@dataclass(frozen=True)
class FrameSums(Sums):
    clusters: ClusterSums
    orientation: OrientationSums | None
    pairs: PairSums | None = None
    scan: ScanSums | None = None
    triples: TripleSums | None = None


@dataclass(frozen=True)
class Measurement:
    curves: PairCurves
    scan: Scan
    with_triples: bool = False  # for the kernel of the paper's closure

    @property
    def rule(self) -> LinkRule:
        return self.scan.rule

    def count(self, frame: Frame, with_curves: bool = True) -> FrameSums:
        """The curves and the scan cost several times as much as the clusters at d, and may be left out."""
        scanned = self.scan.network(frame) if with_curves else None
        network = scanned if scanned and scanned.d >= self.rule.d else link(frame, self.rule)
        clusters = find_clusters(network, self.rule.d if network is scanned else None)
        at_d, orientation = ClusterSums.of(network.frame, clusters, self.rule), OrientationSums.of(frame)
        if scanned is None:
            return FrameSums(at_d, orientation)
        labels, own = -1 - np.arange(len(frame.positions), dtype=np.int32), np.empty_like(clusters.labels)
        own[network.cells.order] = clusters.labels
        labels[network.kept] = own
        triples = count_triples(network.cells, clusters, self.rule.d) if self.with_triples else None
        return FrameSums(
            at_d, orientation, self.curves.count(frame, labels), self.scan.count(scanned), triples
        )

    def estimate(self, sums: FrameSums) -> dict[str, Any]:
        assert sums.pairs and sums.scan
        values = self.curves.estimate(sums.pairs) | sums.clusters.statistics() | self.scan.estimate(sums.scan)
        if sums.orientation:
            values |= sums.orientation.statistics()
        if sums.triples:
            values["closure_c"] = closure_kernel(sums.triples)
        return values

    def values(self, chains: Sequence[Sequence[FrameSums]]) -> dict[str, Any]:
        """With standard errors, from the consecutive blocks of each independent series of frames."""
        return jackknife(self.estimate, chains)

    def findings(self, method: str, values: dict[str, Any]) -> Findings:
        partials = [name for name in values if name[:2] in ("g:", "P:") and f"{name}_err" in values]
        names = [
            *_CURVES,
            *(f"{name}_err" for name in _CURVES),
            *partials,
            *(f"{name}_err" for name in partials),
        ]
        curves = {"r": without_rounding_noise(centres(self.curves.edges))} | {
            name: values[name] for name in names
        }
        by_size = {"size": np.arange(1, len(values["fraction"]) + 1)} | {
            name: values[name] for name in _BY_SIZE
        }
        tables = {"clusters": by_size, "percolation": self.scan.table(values)}
        arrays = {name: values[name] for name in _ARRAYS if name in values}
        scalars = {name: value for name, value in values.items() if np.ndim(value) == 0}
        return Findings(method, False, curves, scalars, tables, arrays, sampling="bins")


def portrait(frame: Frame, rule: LinkRule, names: Sequence[str], whole: bool) -> Columns:
    """The frame as a result stores it: each cluster in one piece, numbered from 1 for the largest."""
    network, box = link(frame, rule), frame.box
    frame = network.frame
    clusters = find_clusters(network)
    rank = np.empty(network.size, np.int32)
    rank[np.argsort(-clusters.sizes, kind="stable")] = np.arange(1, network.size + 1)
    wraps = clusters.wraps[clusters.labels]
    places = np.where(wraps[:, None], network.cells.points, clusters.places)[:, : box.dimension] + box.origin
    rows = np.argsort(network.cells.order)
    if not whole:
        rows = rows[:: 1 + len(rows) // _PARTICLES_IN_A_VIEW]
    kinds = np.zeros(network.size, np.int32) if frame.kinds is None else frame.kinds[network.cells.order]
    shapes = {}
    if frame.cores:
        cores = frame.cores.taken(network.cells.order[rows])
        thickness = rule.own_ranges(frame)[network.cells.order[rows]]
        shapes = {"frame_form": cores.forms, "frame_axis": cores.axes, "frame_extent": cores.extents}
        shapes["frame_thickness"] = thickness
    return shapes | {
        "frame_positions": places[rows],
        "frame_cluster": rank[clusters.labels[rows]],
        "frame_size": clusters.sizes[clusters.labels[rows]],
        "frame_wraps": wraps[rows],
        "frame_kind": kinds[rows],
        "frame_names": np.array(names or ["X"]),
        "frame_box": np.vstack([box.vectors, box.origin]),
        "frame_periodic": np.array(box.periodic),
    }
