"""The protocol of a measurement that is made beside the clusters, such as the conductivity.

An observable counts sums in each frame. The run adds them up in blocks, and the observable estimates its numbers
from any such total. So the errors, the stop at a precision and the rows of frames.csv need no code of its own.
"""

import abc
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, NamedTuple, Self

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
    """What counting one frame takes for each particle. A run plans its length, samples and threads by it."""

    work: float = 0.0  # in nanoseconds of a typical CPU; the clusters take about 130
    extra_links: float = 0.0  # that are searched for and held beyond the rule's own, as for tunneling
    work_per_extra_link: float = 0.0

    @property
    def is_high(self) -> bool:
        """Whether the work is several times that of linking a frame and counting its clusters and curves."""
        return self.work > _HIGH_WORK


# The expected number of links for each particle of a fluid, under a rule at a given d.
LinkCount = Callable[[LinkRule, float], float]


class Run(NamedTuple):
    """What an observable may know of the finished run on which it reports."""

    values: Mapping[str, Any]  # all estimates, each with its standard error as `<name>_err`
    rule: LinkRule
    last: Frame
    frames: int
    is_a_trajectory: bool  # or else a simulation
    is_a_cure: bool  # a trajectory whose bonds change, which is meant to pass its threshold
    is_for_the_clusters: bool  # no other quantity leads, so doubts about the clusters deserve warnings

    @property
    def linking_part(self) -> Frame:
        """The last frame without the particles of kinds that do not link."""
        return self.rule.linking_part(self.last)[0]


@dataclass(frozen=True)
class Report:
    """What an observable adds to a result, beyond the numbers of its `estimate`."""

    scalars: Mapping[str, Any] = field(default_factory=dict)  # further entries of the summary
    tables: Mapping[str, Columns] = field(default_factory=dict)  # each becomes <name>.csv
    warnings: Sequence[Remark] = ()
    notes: Sequence[Remark] = ()


class Observable(abc.ABC, Generic[S]):
    """One measurement of a run, whose sums have the type S. Only `count` and `estimate` have to be written.

    `count` is called from several threads and in any order, unless the observable's `Declaration` asks for the frames
    in order. Then it gets them one after the other, with `frame.ids` and `step`, and may remember earlier ones.
    """

    name: ClassVar[str]  # under which its sums are kept

    def cost(self, link_count: LinkCount) -> Cost:
        """What counting one frame takes. By default it is negligible beside the clusters."""
        return Cost()

    def suited_to(self, frames: Iterable[Frame]) -> Self:
        """This observable with any bins or ranges chosen to fit a few typical frames, before the counting starts."""
        return self

    def reach(self, frame: Frame) -> float:
        """The d up to which `count` needs the links of this frame, if that is beyond the rule's own."""
        return 0.0

    @abc.abstractmethod
    def count(self, sample: Sample) -> S | None:
        """The sums of one frame; None if it has nothing to count."""

    @abc.abstractmethod
    def estimate(self, sums: S) -> Mapping[str, Any]:
        """The values that follow from the sums of one or more frames.

        Each number goes to the summary with its error. Arrays get their errors too, and reach only `report`.
        """

    def report(self, total: S, run: Run) -> Report:
        """The tables, further entries of the summary and remarks for a run with this total."""
        return Report()

    def per_particle(self, sample: Sample) -> Columns:
        """Arrays with a row for each particle of `sample.network.frame`, for the view and clusters.xyz."""
        return {}


class Chosen(NamedTuple):
    """An observable that a run measures, with what is declared of it."""

    observable: Observable[Any]
    quantities: tuple[Quantity, ...]
    needs_order: bool = False  # it has to see the frames one after the other
