"""The rule by which two particles are linked."""

from dataclasses import dataclass

import numpy as np

from cpct.model.by_kind import for_each_row
from cpct.model.chemistry import Bonds, Bridge, Chemistry
from cpct.model.frame import Frame
from cpct.numerics import Array


def strict_limit(d: float) -> float:
    """The distance below which a pair of particles is linked at the range d: d itself, or a tiny number if d is 0.

    So at d = 0, rods or platelets that cross, and so have the distance 0, are still linked.
    """
    return max(d, 1e-150)


def margins_for(ranges: Array) -> Array:
    """Give each kind of particle a search radius, such that the radii of any two add up to at least their link range.

    `ranges` is the matrix of the link ranges between the kinds.
    """
    halves = np.maximum(np.diag(ranges), 0.0) / 2
    return halves + (ranges - halves - halves[:, None]).max(axis=1, initial=0.0) / 2


@dataclass(frozen=True, eq=False)
class LinkRule:
    """The rule that links particles of the kinds i and j below the distance offsets[i, j] + d·ratios[i, j].

    d is the one number that is varied to find a percolation threshold. Without the matrices, d is the range of every
    pair. With a `diameter`, each particle adds to its ranges the excess of its own radius over half that diameter. With
    a `chemistry`, such as hydrogen bonds, being within range is only one condition of a link. For bonds from a list, d
    only says how near a particle must be to a non-periodic face of the box to touch it.
    """

    d: float
    ratios: Array | None = None  # (kinds, kinds); 0 for a pair that never links
    offsets: Array | None = None
    counted: Array | None = None  # (kinds,): false for a kind that is left out of the clusters
    diameter: float | None = None
    chemistry: Chemistry | None = None

    @property
    def is_one_range(self) -> bool:
        """Whether every pair of particles has the same range, d."""
        return self.ratios is None and self.diameter is None

    @property
    def is_listed(self) -> bool:
        """Whether each frame's links are a fixed list, so that the clusters cannot be followed as the range d grows.

        That is so for chemical bonds. It is so too for bridges by shared atoms, because a longer d can take a bridge
        away.
        """
        return isinstance(self.chemistry, Bridge | Bonds)

    def ranges(self, d: float) -> Array:
        """The range of each pair of kinds at this d; shape (kinds, kinds), or (1, 1) if the kinds do not differ."""
        if self.ratios is None:
            return np.array([[d]])
        return d * self.ratios if self.offsets is None else self.offsets + d * self.ratios

    def additions(self, frame: Frame | None) -> Array:
        """The length that each particle of the frame adds to the link range of its pairs, because of its own radius.

        It is the radius less half of `diameter`. The array is empty if the rule ignores radii, or if there is no frame.
        """
        if self.diameter is None or frame is None:
            return np.empty(0)
        assert frame.radii is not None
        return frame.radii - self.diameter / 2

    def ranges_between(self, frame: Frame, first: Array, second: Array, d: float) -> Array:
        """The distance below which each pair of the frame's rows `first` and `second` is linked, at this d."""
        ranges = np.full(len(first), d)
        if self.ratios is not None and frame.kinds is not None:
            ranges = self.ranges(d)[frame.kinds[first], frame.kinds[second]]
        added = self.additions(frame)
        return ranges + added[first] + added[second] if len(added) else ranges

    @property
    def like_ranges(self) -> Array:
        """For each kind, the range within it or, if it does not link to itself, its longest range towards any other."""
        ranges = self.ranges(self.d)
        return np.where(np.diag(self.may_link), np.diag(ranges), ranges.max(axis=1))

    def own_ranges(self, frame: Frame) -> Array:
        """For each particle of the frame, the range of `like_ranges` with what its own radius adds."""
        added = self.additions(frame)
        return for_each_row(self.like_ranges, frame) + (2 * added if len(added) else 0.0)

    def furthest(self, d: float, frame: Frame | None = None) -> float:
        """The longest distance over which any pair of particles can be linked at this d.

        Given a frame, it includes what the radii of its largest particles add.
        """
        return float(self.ranges(d).max() + 2 * self.additions(frame).max(initial=0.0))

    @property
    def always_linked(self) -> float:
        """The distance below which any pair is linked, whatever its kinds and radii; 0 for a chemical rule."""
        return 0.0 if self.chemistry else float(self.ranges(self.d).min()) - (self.diameter or 0.0)

    def largest_d(self, distance: float, frame: Frame) -> float:
        """The value of d at which the longest range of any pair in the frame equals `distance`."""
        distance -= 2 * float(self.additions(frame).max(initial=0.0))
        if self.ratios is None:
            return distance
        linked = self.ratios > 0
        return float(((distance - self.ranges(0.0))[linked] / self.ratios[linked]).min())

    @property
    def linking(self) -> Array:
        """A mask of the kinds of particle that belong to the clusters."""
        return np.ones(len(self.ranges(0.0)), bool) if self.counted is None else self.counted

    @property
    def may_link(self) -> Array:
        """A matrix that says for each pair of kinds whether its particles can be linked at all."""
        return np.ones((1, 1), bool) if self.ratios is None else self.ratios > 0

    def linking_part(self, frame: Frame) -> tuple[Frame, Array | slice]:
        """Remove from a frame the particles of kinds that take no part in clusters.

        Returns the new frame, and a mask or a slice that selects its particles from the given one.
        """
        if frame.kinds is None or self.linking.all() or (kept := self.linking[frame.kinds]).all():
            return frame, slice(None)
        return frame.only(kept), kept
