"""What is counted in each frame, and the curves and statistics that follow from the sums of those counts."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np

from cpct.clusters.cluster_sums import ClusterSums
from cpct.clusters.forest import find_clusters
from cpct.clusters.linking import link
from cpct.clusters.network import Network
from cpct.clusters.orientation import OrientationSums
from cpct.clusters.pair_curves import PairCurves, PairSums
from cpct.clusters.portrait import portrait
from cpct.clusters.scan import Scan, ScanSums
from cpct.clusters.triples import TripleSums, closure_kernel, count_triples
from cpct.model.conduction import Conductor
from cpct.model.findings import Columns, Findings
from cpct.model.frame import Frame
from cpct.model.grid import centres, without_rounding_noise
from cpct.model.links import LinkRule
from cpct.numerics.statistics import Sums, jackknife

if TYPE_CHECKING:
    from cpct.observables.conduction.currents import Currents
    from cpct.observables.conduction.sums import ConductionSums

_CURVES = ("g", "nnd", "P", "p_conn", "nnd2")
_BY_SIZE = ("fraction", "fraction_err", "gyration_radius", "gyration_radius_err")
_ARRAYS = ("closure_c", "closure_c_err")
_LISTS = ("links_distribution", "links_distribution_err")


@dataclass(frozen=True)
class FrameSums(Sums):
    clusters: ClusterSums
    orientation: OrientationSums | None
    pairs: PairSums | None = None
    scan: ScanSums | None = None
    triples: TripleSums | None = None
    conduction: "ConductionSums | None" = None


@dataclass(frozen=True)
class Measurement:
    curves: PairCurves
    scan: Scan | None  # None where d does not decide the links
    with_triples: bool = False  # for the kernel of the paper's closure
    conductor: Conductor | None = None
    # Those of each frame that is still held, so that the picture of the last one needs no second solve.
    _currents: "WeakKeyDictionary[Frame, Currents]" = field(default_factory=WeakKeyDictionary, repr=False)

    @property
    def rule(self) -> LinkRule:
        return self.curves.rule

    def count(self, frame: Frame, with_curves: bool = True, with_scan: bool = True) -> FrameSums:
        """The scan, and the curves with the conduction, cost more than the clusters at d, and may be left out."""
        scanned = self.scan.network(frame) if with_scan and self.scan else None
        network = scanned if scanned and scanned.d >= self.rule.d else link(frame, self.rule)
        clusters = find_clusters(network, self.rule.d if network is scanned else None)
        at_d, orientation = ClusterSums.of(network.frame, clusters, self.rule), OrientationSums.of(frame)
        scan = self.scan.count(scanned) if self.scan and scanned else None
        if not with_curves:
            return FrameSums(at_d, orientation, scan=scan)
        labels, own = -1 - np.arange(len(frame.positions), dtype=np.int32), np.empty_like(clusters.labels)
        own[network.cells.order] = clusters.labels
        labels[network.kept] = own
        triples = count_triples(network.cells, clusters, self.rule.d) if self.with_triples else None
        is_by_distance = self.rule.is_one_range and not (self.rule.chemistry or frame.cores)
        pairs = self.curves.count(
            frame, labels, network if is_by_distance and network.frame is frame else None
        )
        return FrameSums(at_d, orientation, pairs, scan, triples, self._conduction(frame, network))

    def _conduction(self, frame: Frame, network: Network) -> "ConductionSums | None":
        if not self.conductor:
            return None
        from cpct.observables.conduction.sums import ConductionSums, currents_in  # SciPy loads slowly

        self._currents[frame] = currents = currents_in(network, self.rule.d, self.conductor)
        return ConductionSums.of(network.frame, currents, self.conductor)

    def estimate(self, sums: FrameSums) -> dict[str, Any]:
        assert sums.pairs
        values = self.curves.estimate(sums.pairs) | sums.clusters.statistics()
        if self.scan and sums.scan:
            values |= self.scan.estimate(sums.scan)
        if sums.orientation:
            values |= sums.orientation.statistics()
        if sums.conduction:
            values |= sums.conduction.statistics()
        if sums.triples:
            values["closure_c"] = closure_kernel(sums.triples)
        return values

    def values(self, chains: Sequence[Sequence[FrameSums]]) -> dict[str, Any]:
        """With standard errors, from the consecutive blocks of each independent series of frames."""
        return jackknife(self.estimate, chains)

    def findings(
        self, method: str, values: dict[str, Any], total: FrameSums, is_a_cure: bool = False
    ) -> Findings:
        """A cure passes its threshold, so what the box does there is only a note."""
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
        tables = {"clusters": by_size} | ({"percolation": self.scan.table(values)} if self.scan else {})
        arrays = {name: values[name] for name in _ARRAYS if name in values}
        scalars = {name: value for name, value in values.items() if np.ndim(value) == 0}
        scalars |= {name: values[name].tolist() for name in _LISTS}
        findings = Findings(method, False, curves, scalars, tables, arrays, sampling="bins")
        if not (own := total.conduction):
            return findings
        return replace(
            findings,
            scalars=scalars | own.accuracy(),
            warnings=(*own.warnings(), *(() if is_a_cure else own.box_warnings())),
            notes=(*own.notes(values), *(own.box_warnings() if is_a_cure else ())),
        )

    def portrait(self, frame: Frame, names: Sequence[str], whole: bool) -> Columns:
        network = link(frame, self.rule)
        if frame not in self._currents:
            self._conduction(frame, network)
        return portrait(network, self.rule, self._currents.get(frame), names, whole)
