"""Keep of a frame only the links that last, and then only the particles with enough of those.

These are links.lasting and links.coordination, two common criteria for the solid part of a gel. They work with every
link rule. Bridges have a coordination of their own, which `chemistry/bridges.py` applies.
"""

from collections.abc import Iterator
from dataclasses import replace

import msgspec
import numpy as np

from cpct.clusters.chemistry.sites import sites_of
from cpct.clusters.forest import find_clusters
from cpct.clusters.history import Clock, Spells, is_among, linked_pairs
from cpct.clusters.linking import link
from cpct.errors import Remark
from cpct.model.chemistry import Bridge, Rule
from cpct.model.frame import Frame, Selection
from cpct.model.links import LinkRule
from cpct.numerics import Array


class Selector:
    """Turns the frames of a trajectory into those that are measured. With links.lasting, it must get them in order."""

    def __init__(self, rule: LinkRule, section: Rule | None) -> None:
        self._rule = rule
        self.lasting = (section and section.lasting) or 1
        self._coordination = None if section is None or isinstance(section, Bridge) else section.coordination
        # A bridge lasts whatever the coordination of its centres was before.
        self._rule_of_all_centres = None
        if isinstance(section, Bridge) and section.coordination:
            self._rule_of_all_centres = replace(
                rule, chemistry=msgspec.structs.replace(section, coordination=None)
            )
        self._clock = Clock()
        self._spells = Spells()
        self._frames = 0
        self._ids: Array | None = None  # those of the frame before, sorted
        self._newcomers = 0

    def selected(self, atoms: Frame, step: float) -> Frame | None:
        """The frame with the sites, the links and the units that count; None if it has too few frames before it."""
        frame = sites_of(atoms, self._rule)
        if self.lasting > 1:
            if self._clock.advances(step):
                self._follow(
                    sites_of(atoms, self._rule_of_all_centres) if self._rule_of_all_centres else frame
                )
            if self._frames < self.lasting:
                return None
            lasting = self._spells.pairs[self._spells.began >= self.lasting - 1]
            frame = replace(frame, selection=Selection(lasting, len(self._spells.pairs)))
        return self._with_enough_links(frame, self._coordination) if self._coordination else frame

    def _follow(self, frame: Frame) -> None:
        """Add the links of the next frame to their history."""
        network = link(frame, self._rule)
        self._spells = self._spells.followed_by(linked_pairs(network, network.d), memory=0)
        self._frames += 1
        assert network.frame.ids is not None
        ids = np.unique(network.frame.ids)
        if self._ids is not None:
            self._newcomers += int(np.count_nonzero(~is_among(ids, self._ids)))
        self._ids = ids

    def _with_enough_links(self, frame: Frame, coordination: tuple[int, ...]) -> Frame:
        """Remove the units whose number of links lies outside the range. Kinds that never link stay in the frame."""
        network = link(frame, self._rule)
        degrees = find_clusters(network).degrees
        is_unit = (coordination[0] <= degrees) & (degrees <= coordination[-1])
        if network.bodies:
            is_unit = is_unit[network.bodies.places]
        kept = np.ones(len(frame.positions), bool)
        kept[network.kept] = is_unit[network.points]
        selection = (frame.selection or Selection())._replace(candidates=len(degrees))
        return replace(frame.only(kept), selection=selection)

    def warnings(self) -> Iterator[Remark]:
        """Warn if lasting for so many frames did not mean the same for all links."""
        if self._clock.unevenness:
            yield Remark(
                "uneven-frames",
                f"The frames are not evenly spaced: {self._clock.unevenness}. So the {self.lasting} frames of "
                "links.lasting stand for a time that changes. trajectory.start and trajectory.stop choose a part.",
            )
        if self._newcomers:
            yield Remark(
                "particles-come-and-go",
                f"Particles come and go: {self._newcomers:,} times an id appeared that the frame before lacked. Its "
                f"links count only once it has been there for the {self.lasting} frames of links.lasting, so there "
                "may be too few. If the ids should be the same throughout, name their column in trajectory.columns.",
            )
