"""The protocol of a measurement that is made beside the clusters, such as the conductivity.

An observable counts sums in each frame. The run adds them up in blocks, and the observable estimates its numbers
from any such total. So the errors, the stop at a precision and the rows of frames.csv need no code of its own.
"""

import abc
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, NamedTuple, Self

from cpct.clusters.cells import Links
from cpct.clusters.forest import Clusters
from cpct.clusters.network import Network
from cpct.errors import Remark
from cpct.model.findings import Columns
from cpct.model.frame import Frame
from cpct.model.links import LinkRule
from cpct.model.quantities import Quantity
from cpct.numerics.statistics import S

_HIGH_WORK = 1000.0  # nanoseconds for each particle


class Sample(NamedTuple):
    """One frame with its links and its clusters, which all observables share."""

    frame: Frame  # with all particles; `network.frame` has those of the kinds that link
    rule: LinkRule
    network: Network  # up to the rule's d, or further if an observable's `reach` asks for that
    clusters: Clusters  # at the rule's d
    step: float | None = None  # of a trajectory


class Cost(NamedTuple):
    """The time and the extra links, per particle, that an observable needs to measure one frame.

    A run plans its length, samples and threads by it.
    """

    work: float = 0.0  # in nanoseconds of a typical CPU; the clusters take about 130
    extra_links: float = 0.0  # that are searched for and held beyond the rule's own, as for tunneling
    work_per_extra_link: float = 0.0
    copies: int = 0  # of the frame, such as strained ones, in each of which the links are searched for anew

    @property
    def is_high(self) -> bool:
        """Whether the observable takes several times as long as finding a frame's links, clusters and curves does."""
        return self.work > _HIGH_WORK


# The expected number of links for each particle of a fluid, under a rule at a given d.
LinkCount = Callable[[LinkRule, float], float]


class Run(NamedTuple):
    """The facts about a finished run, such as its estimates and errors, from which an observable writes its report."""

    values: Mapping[str, Any]  # all estimates, each with its standard error as `<name>_err`
    rule: LinkRule
    last: Frame
    frames: int
    is_a_trajectory: bool  # or else a simulation
    is_a_cure: bool  # a trajectory whose bonds change, which is meant to pass its threshold
    is_for_the_clusters: bool  # no other quantity leads, so doubts about the clusters deserve warnings
    series: Columns | None = None  # of a trajectory: the rows of frames.csv for these frames
    is_a_window: bool = False  # these frames are only a stretch of the trajectory

    @property
    def linking_part(self) -> Frame:
        """The last frame without the particles of kinds that do not link."""
        return self.rule.linking_part(self.last)[0]


@dataclass(frozen=True)
class Report:
    """The tables, entries of the summary and remarks that an observable adds to a result, beyond its estimates."""

    scalars: Mapping[str, Any] = field(default_factory=dict)  # further entries of the summary
    tables: Mapping[str, Columns] = field(default_factory=dict)  # each becomes <name>.csv
    warnings: Sequence[Remark] = ()
    notes: Sequence[Remark] = ()


class Picture(NamedTuple):
    """The arrays that an observable's own panels need of the last frame. They are stored as "frame_<name>"."""

    of_particles: (
        Columns  # with a row for each of `sample.network.frame`; they are thinned with a large frame
    )
    others: Columns  # which are stored as they are


class NetworkColumns(NamedTuple):
    """What an observable adds to the tables of the output format "network", for one frame."""

    network: Network  # of the same frame as the sample's; it may reach further
    links: Links  # of that network. They become the rows of links.csv, and must include those of the sample.
    of_links: Columns
    of_units: Columns  # with a row for each of the network's frame, alike within a unit
    notes: Sequence[Remark] = ()


class Observable(abc.ABC, Generic[S]):
    """The base class of something that is measured in each frame beside the clusters, such as the conductivity.

    `count` turns a frame into sums of the type S, which add up over frames, and `estimate` turns such sums into values.
    A subclass has to write only those two.

    `count` is called from several threads and in any order, unless the observable's `Declaration` asks for the frames
    in order. Then it gets them one after the other, with `frame.ids` and `step`, and may remember earlier ones.
    """

    name: ClassVar[str]  # under which its sums are kept
    # If set, a simulation measures it only once for so many samples that give curves.
    curves_apart: ClassVar[int | None] = None

    def cost(self, link_count: LinkCount) -> Cost:
        """Estimate the time and the extra links, per particle, that this observable needs to measure one frame.

        By default they are negligible beside those of finding the clusters.
        """
        return Cost()

    def suited_to(self, frames: Iterable[Frame]) -> Self:
        """This observable with any bins or ranges chosen to fit a few typical frames, before the counting starts."""
        return self

    def reach(self, frame: Frame) -> float:
        """The range d up to which this observable needs the links of the frame, if that is longer than the run's own d.

        By default it is 0, which asks for no further links.
        """
        return 0.0

    @abc.abstractmethod
    def count(self, sample: Sample) -> S | None:
        """Measure one frame, and return numbers that can be summed over frames; None if there is nothing to measure."""

    @abc.abstractmethod
    def estimate(self, sums: S) -> Mapping[str, Any]:
        """Compute the observable's values, by their names, from what `count` returned, summed over one or more frames.

        The caller adds the errors. Each number goes to the summary with its error. Arrays get their errors too, but are
        only passed on to `report`.
        """

    def report(self, total: S, run: Run) -> Report:
        """Make the tables, further entries of the summary and remarks that this observable adds to a run's result.

        `total` is what `count` returned, summed over all frames.
        """
        return Report()

    def per_particle(self, sample: Sample) -> Columns:
        """Compute the observable's values for each particle of a frame, for its picture and for clusters.xyz.

        Each array has a row for each particle of `sample.network.frame`. By default there are none.
        """
        return {}

    def picture(self, sample: Sample) -> Picture:
        """Compute what the observable's own panels need to draw a frame, beyond `per_particle`. By default nothing."""
        return Picture({}, {})

    def network_columns(self, sample: Sample) -> NetworkColumns | None:
        """Compute the observable's values for each link and unit of a frame, for links.csv and units.csv.

        By default there are none. The first observable of a run that has any chooses the rows.
        """
        return None


class Chosen(NamedTuple):
    """An observable that a run measures, with the quantities that it reports and whether it needs frames in order."""

    observable: Observable[Any]
    quantities: tuple[Quantity, ...]
    needs_order: bool = False  # it has to see the frames one after the other
