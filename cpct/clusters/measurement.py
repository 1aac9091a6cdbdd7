"""What is counted in each frame, and the curves and statistics that follow from the sums of those counts.

The clusters and the pair curves are always measured. Everything else is an `Observable`.
"""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cpct.clusters.cluster_sums import ClusterSums
from cpct.clusters.forest import find_clusters
from cpct.clusters.last_frame import stored_frame
from cpct.clusters.linking import link
from cpct.clusters.observable import Chosen, Observable, Run, Sample
from cpct.clusters.pair_curves import PairCurves, PairSums
from cpct.clusters.triples import TripleSums, closure_kernel, count_triples
from cpct.errors import Remark
from cpct.model.findings import Columns, Findings
from cpct.model.frame import Frame
from cpct.model.grid import centres, without_rounding_noise
from cpct.model.links import LinkRule
from cpct.model.quantities import Quantity
from cpct.numerics.statistics import Sums, jackknife, picked

_CURVES = ("g", "nnd", "P", "p_conn", "nnd2")
_BY_SIZE = ("fraction", "fraction_err", "gyration_radius", "gyration_radius_err")
_ARRAYS = ("closure_c", "closure_c_err")
_LISTS = ("links_distribution", "links_distribution_err")


class ObservedSums(dict[str, Any]):
    """The sums of the observables, by their names. They add up name by name, and a frame may lack any of them."""

    def __add__(self, other: "ObservedSums") -> "ObservedSums":
        shared = {name: sums + other[name] for name, sums in self.items() if name in other}
        return ObservedSums({**self, **other, **shared})

    def __neg__(self) -> "ObservedSums":
        return ObservedSums({name: -sums for name, sums in self.items()})


@dataclass(frozen=True)
class FrameSums(Sums):
    """Everything that was counted in one frame, or the total of several."""

    clusters: ClusterSums
    observed: ObservedSums
    pairs: PairSums | None = None
    triples: TripleSums | None = None


def lead_of(chosen: Iterable[Chosen]) -> tuple[Observable[Any], Quantity] | None:
    """The quantity that a run with these observables is made for, with its observable; None for the cluster size."""
    leads = ((each.observable, quantity) for each in chosen for quantity in each.quantities if quantity.leads)
    return next(leads, None)


@dataclass(frozen=True)
class Measurement:
    """Turns frames into sums, and sums into the findings of a run. Simulations and trajectories share it."""

    curves: PairCurves
    chosen: tuple[Chosen, ...]
    with_triples: bool = False  # for the kernel of the paper's closure

    @classmethod
    def suited_to(
        cls, frames: Iterable[Frame], curves: PairCurves, chosen: Sequence[Chosen], with_triples: bool = False
    ) -> "Measurement":
        """The measurement of these observables, each with its ranges chosen to fit a few typical frames."""
        copies = itertools.tee(
            frames, len(chosen)
        )  # so the frames are made once, and only if one looks at them
        suited = tuple(
            each._replace(observable=each.observable.suited_to(copy))
            for each, copy in zip(chosen, copies, strict=True)
        )
        return cls(curves, suited, with_triples)

    @property
    def rule(self) -> LinkRule:
        return self.curves.rule

    def count(
        self, frame: Frame, step: float | None = None, with_curves: bool = True, without: Sequence[str] = ()
    ) -> FrameSums:
        """Link one frame, and count its clusters, its observables and its pairs.

        To save work, the curves may be left out, and so may the observables that `without` names.
        """
        observables = [each.observable for each in self.chosen if each.observable.name not in without]
        reach = max((observable.reach(frame) for observable in observables), default=0.0)
        sample = self._sample(frame, step, reach)
        network = sample.network
        at_d = ClusterSums.of(network.frame, sample.clusters, self.rule)
        counted = {observable.name: observable.count(sample) for observable in observables}
        observed = ObservedSums({name: sums for name, sums in counted.items() if sums is not None})
        if not with_curves:
            return FrameSums(at_d, observed)
        triples = count_triples(network.cells, sample.clusters, self.rule.d) if self.with_triples else None
        return FrameSums(at_d, observed, self._count_pairs(sample), triples)

    def _sample(self, frame: Frame, step: float | None = None, reach: float = 0.0) -> Sample:
        """Link a frame up to the rule's d, or up to `reach` if that is further, and find its clusters at d."""
        if reach and reach >= self.rule.d:
            network = link(frame, self.rule, reach)
            return Sample(frame, self.rule, network, find_clusters(network, self.rule.d), step)
        network = link(frame, self.rule)
        return Sample(frame, self.rule, network, find_clusters(network), step)

    def _count_pairs(self, sample: Sample) -> PairSums:
        """The histograms of all pairs of a frame, and of those that share a cluster."""
        frame, _, network, clusters, _ = sample
        of_linking_particles = np.empty_like(clusters.labels)
        of_linking_particles[network.cells.order] = clusters.labels
        # A particle of a kind that does not link has a negative label of its own.
        labels = -1 - np.arange(len(frame.positions), dtype=np.int32)
        labels[network.kept] = of_linking_particles
        is_by_distance = self.rule.is_one_range and not (self.rule.chemistry or frame.cores)
        return self.curves.count(
            frame, labels, network if is_by_distance and network.frame is frame else None
        )

    def _counted(self, sums: FrameSums) -> Iterator[tuple[Chosen, Any]]:
        """Each observable that has counted anything in these frames, with its sums."""
        for each in self.chosen:
            if each.observable.name in sums.observed:
                yield each, sums.observed[each.observable.name]

    def estimate(self, sums: FrameSums) -> dict[str, Any]:
        """All curves and statistics that follow from these sums, without errors."""
        assert sums.pairs
        values = self.curves.estimate(sums.pairs) | sums.clusters.statistics()
        for each, observed in self._counted(sums):
            values |= each.observable.estimate(observed)
        if sums.triples:
            values["closure_c"] = closure_kernel(sums.triples)
        return values

    def values(self, chains: Sequence[Sequence[FrameSums]]) -> dict[str, Any]:
        """All estimates with their standard errors, from the consecutive blocks of each independent run of frames."""
        return jackknife(self.estimate, chains)

    def per_frame(self, sums: FrameSums) -> dict[str, float]:
        """The observables' columns of frames.csv, for the sums of one frame."""
        row: dict[str, float] = {}
        for each, observed in self._counted(sums):
            if names := [quantity.name for quantity in each.quantities if quantity.per_frame]:
                with np.errstate(divide="ignore", invalid="ignore"):
                    values = each.observable.estimate(observed)
                row |= {name: values[name] for name in names if name in values}
        return row

    def leading_value(self, chains: Sequence[Sequence[FrameSums]]) -> tuple[float, float]:
        """The quantity that the run is made for, and its standard error. It is quicker than `values`."""
        if lead := lead_of(self.chosen):
            observable, quantity = lead
            values = jackknife(
                observable.estimate, picked(chains, lambda sums: sums.observed.get(observable.name))
            )
            return values[quantity.name], values[f"{quantity.name}_err"]
        values = jackknife(lambda sums: {"S": sums.mean_size}, picked(chains, lambda sums: sums.clusters))
        return values["S"], values["S_err"]

    def findings(
        self, method: str, values: Mapping[str, Any], total: FrameSums, last: Frame, is_a_cure: bool = False
    ) -> Findings:
        """Sort the `values` of a run into curves, tables and entries of the summary, and add the observables' reports.

        `method` is "simulation" or "trajectory", `total` the sums of all frames, and `last` the last of them.
        """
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
        tables: dict[str, Columns] = {"clusters": by_size}
        arrays = {name: values[name] for name in _ARRAYS if name in values}
        scalars = {name: value for name, value in values.items() if np.ndim(value) == 0}
        scalars |= {name: values[name].tolist() for name in _LISTS}

        run = Run(
            values,
            self.rule,
            last,
            total.clusters.frames,
            method == "trajectory",
            is_a_cure,
            not lead_of(self.chosen),
        )
        reports = [each.observable.report(observed, run) for each, observed in self._counted(total)]
        for report in reports:
            scalars |= report.scalars
            tables |= report.tables
        warnings = tuple(warning for report in reports for warning in report.warnings)
        notes = tuple(note for report in reports for note in report.notes)
        return Findings(
            method, False, curves, scalars, tables, arrays, "bins", warnings=warnings, notes=notes
        )

    def with_doubts_about_the_clusters(self, findings: Findings, doubts: Iterable[Remark]) -> Findings:
        """Add these remarks as warnings, or as notes if the run is made for another quantity than the cluster size.

        A run for the conductivity, say, is meant to be past the threshold, where S depends on the box.
        """
        if lead_of(self.chosen):
            return replace(findings, notes=(*findings.notes, *doubts))
        return replace(findings, warnings=(*doubts, *findings.warnings))

    def stored(self, frame: Frame, names: Sequence[str], whole: bool) -> Columns:
        """The arrays in which a result keeps its last frame; see `stored_frame` for the arguments."""
        sample = self._sample(frame)
        columns = {
            name: values
            for each in self.chosen
            for name, values in each.observable.per_particle(sample).items()
        }
        return stored_frame(sample, columns, names, whole)
