"""What is counted in each frame, and the curves and statistics that follow from the sums of those counts.

The clusters and the pair curves are always measured. Everything else is an `Observable`.
"""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from cpct.clusters.cluster_sums import ClusterSums
from cpct.clusters.forest import find_clusters
from cpct.clusters.graph import graph_tables, merged
from cpct.clusters.last_frame import stored_frame
from cpct.clusters.linking import link
from cpct.clusters.observable import Chosen, Observable, Run, Sample
from cpct.clusters.pair_curves import DistanceSums, PairCurves, PairSums
from cpct.clusters.triples import TripleSums, closure_kernel, count_triples
from cpct.errors import Remark
from cpct.model.findings import Columns, Findings
from cpct.model.frame import Frame
from cpct.model.grid import centres, without_rounding_noise
from cpct.model.links import LinkRule
from cpct.model.quantities import Quantity
from cpct.numerics import Array
from cpct.numerics.statistics import Sums, jackknife, picked

_CURVES = ("g", "nnd", "P", "p_conn", "nnd2")
_BY_SIZE = ("fraction", "fraction_err", "gyration_radius", "gyration_radius_err")
_ARRAYS = ("closure_c", "closure_c_err")
_LISTS = ("links_distribution", "links_distribution_err")


class ObservedSums(dict[str, Any]):
    """What each observable, such as the conductivity, has summed over some frames, keyed by the observable's name.

    Two of these add up name by name, and either may lack any name.
    """

    def __add__(self, other: "ObservedSums") -> "ObservedSums":
        shared = {name: sums + other[name] for name, sums in self.items() if name in other}
        return ObservedSums({**self, **other, **shared})

    def __neg__(self) -> "ObservedSums":
        return ObservedSums({name: -sums for name, sums in self.items()})


@dataclass(frozen=True)
class FrameSums(Sums):
    """The counts of clusters, pair distances and observables in one frame, or their totals over several frames."""

    clusters: ClusterSums
    observed: ObservedSums
    pairs: PairSums | None = None
    triples: TripleSums | None = None


class Exported(NamedTuple):
    """The tables of the output format "network" for one frame, and the notes that explain them."""

    tables: Mapping[str, Columns] = {}
    notes: Sequence[Remark] = ()


def lead_of(chosen: Iterable[Chosen]) -> tuple[Observable[Any], Quantity] | None:
    """Find the main quantity of a run, such as the conductivity, among those that its observables report.

    Returns the observable and the quantity. It is None if no observable has one that `leads`; the run's main quantity
    is then the mean cluster size.
    """
    leads = ((each.observable, quantity) for each in chosen for quantity in each.quantities if quantity.leads)
    return next(leads, None)


@dataclass(frozen=True)
class Measurement:
    """The analysis of frames that simulations and trajectories share.

    It counts the clusters, pair distances and observables of each frame, and turns the totals of those counts into the
    curves and statistics of a run.
    """

    curves: PairCurves
    chosen: tuple[Chosen, ...]
    with_triples: bool = False  # for the kernel of the paper's closure

    @classmethod
    def suited_to(
        cls, frames: Iterable[Frame], curves: PairCurves, chosen: Sequence[Chosen], with_triples: bool = False
    ) -> "Measurement":
        """Set up the analysis of a run's frames, with each observable's bins or ranges fitted to a few typical ones."""
        # This way the frames are made once, and only if an observable looks at them.
        copies = itertools.tee(frames, len(chosen))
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
        """Find the links and clusters of one frame, and return the counts that it adds to the averages of a run.

        They are those of the clusters, of the observables, and of the pair distances for curves such as g(r). To save
        work, the curves may be left out, and so may the observables that `without` names.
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
        """Find the links of a frame and its clusters at the rule's range d, and bundle them for the observables.

        If `reach` is longer than d, the links are found up to that range, and the clusters still at d.
        """
        if reach and reach >= self.rule.d:
            network = link(frame, self.rule, reach)
            return Sample(frame, self.rule, network, find_clusters(network, self.rule.d), step)
        network = link(frame, self.rule)
        return Sample(frame, self.rule, network, find_clusters(network), step)

    def _count_pairs(self, sample: Sample) -> PairSums:
        """The histograms of all pairs of a frame, and of those that share a cluster."""
        frame, _, network, clusters, _ = sample
        # A particle of a kind that does not link has a negative label of its own.
        labels = -1 - np.arange(len(frame.positions), dtype=np.int32)
        labels[network.kept] = clusters.labels[network.points]
        is_by_distance = self.rule.is_one_range and not (
            self.rule.chemistry or frame.cores or frame.has_bodies
        )
        return self.curves.count(
            frame, labels, network if is_by_distance and network.frame is frame else None
        )

    def _counted(self, sums: FrameSums) -> Iterator[tuple[Chosen, Any]]:
        """Yield each observable that has counted anything in the frames behind `sums`, with its part of those sums."""
        for each in self.chosen:
            if each.observable.name in sums.observed:
                yield each, sums.observed[each.observable.name]

    def estimate(self, sums: FrameSums, finer: DistanceSums | None = None) -> dict[str, Any]:
        """Compute the curves, such as g(r), the cluster statistics and the observables' values from counts over frames.

        They are keyed by their names, and have no errors. `finer` is as in `PairCurves.estimate`.
        """
        assert sums.pairs
        values = self.curves.estimate(sums.pairs, finer) | sums.clusters.statistics()
        for each, observed in self._counted(sums):
            values |= each.observable.estimate(observed)
        if sums.triples:
            values["closure_c"] = closure_kernel(sums.triples)
        return values

    def values(self, chains: Sequence[Sequence[FrameSums]]) -> dict[str, Any]:
        """Compute all curves and statistics of a run, with their standard errors by the jackknife.

        `chains` holds, for each independent sequence of frames, the counts summed over its consecutive blocks.
        """
        return jackknife(self.estimate, chains)

    def per_frame(self, sums: FrameSums) -> dict[str, float]:
        """Compute the observables' values in one frame, such as its conductivity, for its row of frames.csv."""
        row: dict[str, float] = {}
        for each, observed in self._counted(sums):
            if names := [quantity.name for quantity in each.quantities if quantity.per_frame]:
                with np.errstate(divide="ignore", invalid="ignore"):
                    values = each.observable.estimate(observed)
                row |= {name: values[name] for name in names if name in values}
        return row

    def leading_value(self, chains: Sequence[Sequence[FrameSums]]) -> tuple[float, float]:
        """Compute only the main quantity and its standard error, by which a run decides whether to stop.

        That is the mean cluster size, unless an observable has a quantity that `leads`, as the conductivity does.
        """
        if lead := lead_of(self.chosen):
            observable, quantity = lead
            observed = picked(chains, lambda sums: sums.observed.get(observable.name))
            values = jackknife(observable.estimate, observed, may_stop=True)
            return values[quantity.name], values[f"{quantity.name}_err"]
        clusters = picked(chains, lambda sums: sums.clusters)
        values = jackknife(lambda sums: {"S": sums.mean_size}, clusters, may_stop=True)
        return values["S"], values["S_err"]

    def findings(
        self,
        method: str,
        values: Mapping[str, Any],
        total: FrameSums,
        last: Frame,
        is_a_cure: bool = False,
        series: Columns | None = None,
        is_a_window: bool = False,
    ) -> Findings:
        """Assemble the findings of a run: its curves, tables, entries of the summary, warnings and notes.

        They come from `values`, the estimates with their errors, and from the report of each observable. `method` is
        "simulation" or "trajectory", `total` the counts summed over all frames, and `last` the last frame. `is_a_cure`
        marks a trajectory whose bonds change, as in a curing resin, and `series` holds its rows of frames.csv.
        `is_a_window` marks the frames as only a stretch of it.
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
            series,
            is_a_window,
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
        """Return the findings with these doubts about the cluster statistics added as warnings.

        They are added as mere notes if the run's main quantity is not the mean cluster size S. A run for the
        conductivity, say, is meant to be past the percolation threshold, where S depends on the box.
        """
        if lead_of(self.chosen):
            return replace(findings, notes=(*findings.notes, *doubts))
        return replace(findings, warnings=(*doubts, *findings.warnings))

    def stored(self, frame: Frame, names: Sequence[str], whole: bool) -> Columns:
        """Find the clusters of a run's last frame, and make the arrays in which the result stores that frame.

        They include the observables' values for each particle, and what their panels need. See `stored_frame` for the
        arguments.
        """
        sample = self._sample(frame)
        columns: dict[str, Array] = {}
        others: dict[str, Array] = {}
        for each in self.chosen:
            picture = each.observable.picture(sample)
            columns |= {**each.observable.per_particle(sample), **picture.of_particles}
            others |= {f"frame_{name}": values for name, values in picture.others.items()}
        return stored_frame(sample, columns, names, whole) | others

    def exported(self, frame: Frame, number: int, edges: Array) -> Exported:
        """Make the tables "units" and "links" of the frame with this number, with the columns of the observables.

        `edges` are those of the box, in which the lattice vectors of the links are counted.
        """
        sample = self._sample(frame)
        added = merged([*filter(None, (each.observable.network_columns(sample) for each in self.chosen))])
        tables = {
            name: {"frame": np.full(len(next(iter(table.values()))), number), **table}
            for name, table in graph_tables(sample.network, edges, added).items()
        }
        return Exported(tables, added.notes if added else ())
