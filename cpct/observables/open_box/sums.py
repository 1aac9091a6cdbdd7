"""Count the clusters that span the open axes of a box, and the links of the particles that lie well inside it.

A cluster spans an open axis if it touches both its faces. A particle near such a face lacks the neighbours beyond it,
so the links per particle are those of the bulk only further inside than a link reaches.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cpct.clusters.observable import Observable, Report, Run, Sample
from cpct.errors import Remark
from cpct.model.frame import Frame
from cpct.model.links import LinkRule
from cpct.numerics import Array
from cpct.numerics.statistics import Sums

_NOBODY_INSIDE = Remark(
    "margin-leaves-nothing",
    "No particle lies as far inside the open faces as trajectory.margin (--margin) asks, so links_per_particle is "
    "unknown. Lower it.",
)


@dataclass(frozen=True)
class OpenBoxSums(Sums):
    """The counts in some frames of a box with open faces. A member is a particle, or a body."""

    frames: int
    open_frames: Array  # for each axis, the frames in which it is open
    share: float  # of the members, in clusters that span any axis
    shares: Array  # the same for each axis
    dimension: int  # the most axes that one cluster spans
    finite: int  # Σs over the clusters that neither wrap nor span
    squares: float  # Σs² over those
    inner_degrees: Array  # the histogram of the members inside the margin by their number of links


@dataclass(frozen=True)
class OpenBox(Observable[OpenBoxSums]):
    """Measures the spanning clusters. With a margin, its links per particle replace those of all the particles.

    Without one, they are counted as far inside as a link reaches, only to tell the user what a margin would change.
    """

    name = "open_box"
    margin: float | None  # trajectory.margin

    def count(self, sample: Sample) -> OpenBoxSums | None:
        box = sample.frame.box
        if all(box.periodic):
            return None
        clusters = sample.clusters
        roots = np.flatnonzero(clusters.sizes)
        sizes = clusters.sizes[roots].astype(float)
        members = max(sizes.sum(), 1)
        spans = clusters.spans[roots, None] >> np.arange(box.dimension) & 1
        is_spanning = spans.any(axis=1)
        finite = sizes[~is_spanning & ~clusters.wraps[roots]]
        is_inside = _depths(sample) >= (self.margin or _reach(sample.frame, sample.rule))
        return OpenBoxSums(
            frames=1,
            open_frames=1 - np.array(box.periodic, int),
            share=sizes[is_spanning].sum() / members,
            shares=sizes @ spans / members,
            dimension=int(spans.sum(axis=1).max(initial=0)),
            finite=int(finite.sum()),
            squares=finite @ finite,
            inner_degrees=np.bincount(clusters.degrees[is_inside], minlength=1),
        )

    def estimate(self, sums: OpenBoxSums) -> dict[str, Any]:
        values: dict[str, Any] = {"spanning_fraction": np.divide(sums.share, sums.frames)}
        for axis, share, is_open in zip("xyz", sums.shares, sums.open_frames, strict=False):
            if is_open or not sums.frames:  # a jackknife over one frame leaves none
                values[f"spanning_fraction_{axis}"] = np.divide(share, sums.frames)
        values["spanning_dimension"] = np.divide(sums.dimension, sums.frames)
        values["mean_finite_size"] = np.divide(sums.squares, sums.finite)
        if self.margin:
            values["links_per_particle"] = _mean_links(sums.inner_degrees)
            values["links_distribution"] = sums.inner_degrees / sums.inner_degrees.sum()
        return values

    def report(self, total: OpenBoxSums, run: Run) -> Report:
        """Say which particles links_per_particle is of."""
        is_anybody_inside = total.inner_degrees.any()
        if self.margin and not is_anybody_inside:
            return Report(warnings=[_NOBODY_INSIDE])
        if self.margin:
            words = (
                f"links_per_particle and its distribution are of the {total.inner_degrees.sum() / total.frames:,.0f} "
                f"units of a frame that lie at least {self.margin:g} inside the open faces."
            )
            return Report(notes=[Remark("links-within-margin", words)])
        words = (
            "links_per_particle includes the particles at the open faces, which lack neighbours. trajectory.margin "
            "(--margin) leaves them out"
        )
        if is_anybody_inside:
            reach = _reach(run.last, run.rule)
            inner = _mean_links(total.inner_degrees)
            whole = run.values["links_per_particle"]
            words += f": a margin of {reach:.4g} turns the run's {whole:.3g} into {inner:.3g}"
        return Report(notes=[Remark("links-include-the-faces", f"{words}.")])


def _mean_links(degrees: Array) -> float:
    """The mean of a histogram of members by their number of links."""
    return np.divide(degrees @ np.arange(len(degrees)), degrees.sum())


def _reach(frame: Frame, rule: LinkRule) -> float:
    """The longest distance between the centres of two linked particles of a frame, taking aggregates for points."""
    cores = frame.particles().cores
    return rule.furthest(rule.d, frame) + (2 * float(cores.extents.max(initial=0.0)) if cores else 0.0)


def _depths(sample: Sample) -> Array:
    """How far the centre of each member lies inside the nearest open face, in the order of `Clusters.degrees`."""
    network = sample.network
    box = network.frame.box
    centres = network.frame.centres()[network.cells.order]
    if network.bodies:  # the centre of a molecule is that of its atoms
        members = network.bodies.places
        counts = np.bincount(members)
        centres = np.column_stack([np.bincount(members, column) / counts for column in centres.T])
    depths = np.full(len(centres), np.inf)
    for axis in np.flatnonzero(~np.array(box.periodic)).tolist():
        above = box.remaining(axis, centres)
        depths = np.minimum(depths, np.minimum(above, box.heights[axis] - above))
    return depths
