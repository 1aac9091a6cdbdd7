"""One sample in the making: a periodic box, with its grains, to which particles are added."""

import numpy as np

from cpct.clusters.core_lists import CoreLists, empty_lists, enlarged, filled_lists, ready_for
from cpct.clusters.cores import U, particle_table
from cpct.model.frame import Box, Cores, Frame
from cpct.model.links import margins_for
from cpct.model.mixing import Placement
from cpct.numerics import Array
from cpct.sampling.own_images import box_too_short
from cpct.sampling.placement.fitting import FULL, Queue, find_self_overlaps, place_groups
from cpct.sampling.placement.supply import Drawn, Supply, points
from cpct.sampling.space.random_numbers import seed_from

_MOST_DRAWS = 1000  # of a hard particle that overlaps its own periodic images


class Filling:
    """A box to which particles are added, in such a way that the first so many of them are a sample too.

    Attributes:
        frame: the particles so far, in the order in which they came.
        particles: their number.
        arrivals: for each of them, how many flocs and free particles have come up to it.
        is_jammed: whether one has found no place.
    """

    def __init__(self, supply: Supply, placement: Placement | None, box: Box, tally: Array) -> None:
        """Start with an empty box, but for its grains. Without a `placement`, the particles lie anywhere.

        The counts of the placing are added to `tally`.
        """
        self.frame = Frame(np.empty((0, box.dimension)), box)
        self.particles = 0
        self.arrivals = np.empty(0, np.int64)
        self.is_jammed = False
        self._supply = supply
        self._rng = supply.rng
        self._placement = placement
        self._crowd = placement and _Crowd(supply, placement, box, tally)

    @property
    def density(self) -> float:
        return self.particles / self.frame.box.volume

    def add_about(self, count: int) -> None:
        """Add `count` particles of random kinds, and as many more as fill the last floc; or as many as fit."""
        groups, radii = self._groups(count)
        fractions = self._supply.mixture.fractions
        kinds = np.zeros(groups[-1], np.int32)
        if len(fractions) > 1:
            kinds = self._rng.choice(len(fractions), groups[-1], p=fractions).astype(np.int32)
        self._add(kinds, groups, radii)

    def add(self, kinds: Array) -> None:
        """Add one particle for each entry of `kinds`, or as many as fit. The last floc may stay incomplete."""
        groups, radii = self._groups(len(kinds))
        self._add(kinds, np.minimum(groups, len(kinds)), radii)

    def _groups(self, count: int) -> tuple[Array, Array]:
        """Draw flocs and free particles until they make `count` particles or more.

        Returns the first particle of each and the end, and the radius of each; that of a free particle is 0.
        """
        placement = self._placement
        if not (placement and placement.floc_share):
            return np.arange(count + 1), np.zeros(count)
        chance = placement.floc_share / placement.floc_particles / placement.arrivals_per_particle
        is_a_floc = self._rng.random(count) < chance
        # A mean that is no whole number is rounded up or down at random.
        sizes = np.where(is_a_floc, placement.floc_particles + self._rng.random(count), 1).astype(np.int64)
        ends = np.cumsum(sizes)
        needed = np.searchsorted(ends, count) + 1
        return np.append(0, ends[:needed]), placement.diameter / 2 * is_a_floc[:needed]

    def _add(self, kinds: Array, groups: Array, radii: Array) -> None:
        """Draw particles of these kinds, place them group by group, and append those that fit to the frame."""
        box = self.frame.box
        dimension = box.dimension
        if self._crowd:
            drawn = self._crowd.draw(kinds)
            positions, fitting = self._crowd.place(drawn, kinds, groups, radii)
            self.is_jammed = fitting < len(radii)
            groups = groups[: fitting + 1]
        else:
            positions = self._rng.random((len(kinds), dimension)) * np.diag(box.vectors)
            drawn = self._supply.draw(kinds)
            if drawn.offsets is not None:
                positions = np.repeat(positions, drawn.counts, axis=0) + drawn.offsets[:, :dimension]
        count = int(groups[-1])
        kinds = kinds[:count]
        bodies = None
        if drawn.offsets is not None:
            bodies = np.repeat(
                np.arange(self.particles, self.particles + count, dtype=np.int32), drawn.counts[:count]
            )
            kinds = np.repeat(kinds, drawn.counts[:count])
        cores = drawn.cores and Cores(*(column[: len(kinds)] for column in drawn.cores))
        added = Frame(positions, box, kinds, bodies, cores=cores)
        self.frame = _joined(self.frame, added) if self.particles else added
        before = self.arrivals[-1] if self.particles else 0
        self.arrivals = np.append(
            self.arrivals, before + np.repeat(np.arange(1, len(groups)), np.diff(groups))
        )
        self.particles += count


def _joined(first: Frame, second: Frame) -> Frame:
    """One frame with the rows of two that a `Filling` has made."""
    assert first.kinds is not None and second.kinds is not None
    bodies = None if first.bodies is None or second.bodies is None else np.append(first.bodies, second.bodies)
    cores = (
        first.cores
        and second.cores
        and Cores(*map(np.concatenate, zip(first.cores, second.cores, strict=True)))
    )
    positions = np.vstack([first.positions, second.positions])
    return Frame(positions, first.box, np.append(first.kinds, second.kinds), bodies, cores=cores)


class _Crowd:
    """The grains and the hard particles that are in a box, between which further particles have to find room.

    All are rows of one table. The grains come first, as spheres of one more kind.
    """

    def __init__(self, supply: Supply, placement: Placement, box: Box, tally: Array) -> None:
        """Scatter the grains over the empty box. Their number varies as that in any part of a large sample does."""
        rng = supply.rng
        hard_diameters = supply.mixture.matrix("hard_diameter")
        halves = np.array(placement.thicknesses) / 2 * bool(placement.grain_fraction)
        self._is_hard = bool(hard_diameters.any())
        self._contacts = np.pad(hard_diameters, (0, 1))
        self._contacts[:-1, -1] = halves + placement.diameter / 2
        self._margins = np.maximum(margins_for(hard_diameters), halves)
        self._supply = supply
        self._box = box
        self._seed = seed_from(rng)
        self._tally = tally

        count = rng.poisson(placement.grain_density(box.dimension) * box.volume)
        centres = rng.random((count, 3)) * np.diag(box.in_three_dimensions[0])
        self._table = particle_table(centres, points(count), np.full(count, placement.diameter / 2))
        self._kinds = np.full(count, len(halves), np.int32)
        self._grains = filled_lists(self._table, box)
        self._has_grains = bool(count)
        are_obstacles = np.append(np.full(len(halves), self._is_hard), self._has_grains)
        self._least_contact = float(self._contacts[:-1, are_obstacles].min(initial=np.inf))
        self._placed: CoreLists | None = None

    def draw(self, kinds: Array) -> Drawn:
        """Draw particles of these kinds that keep clear of their own periodic images.

        One that overlaps an image of itself would do so at every place, so it is drawn anew. That happens only to one
        which is longer than the box. Raises InputError if it happens again and again.
        """
        drawn = self._supply.draw(kinds)
        if not self._is_hard:
            return drawn
        unfit = np.flatnonzero(self._overlap_themselves(drawn, kinds))
        for _ in range(_MOST_DRAWS):
            if not len(unfit):
                return drawn
            others = self._supply.draw(kinds[unfit])
            drawn = drawn.with_replaced(unfit, others)
            unfit = unfit[self._overlap_themselves(others, kinds[unfit])]
        raise box_too_short()

    def _overlap_themselves(self, drawn: Drawn, kinds: Array) -> Array:
        """Whether each of these particles overlaps one of its own periodic images."""
        overlap = np.zeros(len(kinds), bool)
        contacts = np.diag(self._contacts)[kinds]
        edges = self._box.in_three_dimensions[0]
        find_self_overlaps(
            self._table_of(drawn, kinds), drawn.starts, contacts, edges, self._box.shortest_period, overlap
        )
        return overlap

    def _table_of(self, drawn: Drawn, kinds: Array) -> Array:
        """The `particle_table` of the cores of these particles, each of which has its centre at the origin."""
        kinds = np.repeat(kinds, drawn.counts)
        offsets = np.zeros((len(kinds), 3)) if drawn.offsets is None else drawn.offsets
        return particle_table(offsets, drawn.cores or points(len(kinds)), self._margins[kinds])

    def place(self, drawn: Drawn, kinds: Array, groups: Array, radii: Array) -> tuple[Array, int]:
        """Place particles group by group until one does not fit, as `Queue` describes the arguments.

        Returns the positions of the cores that were placed, and the number of their groups.
        """
        before = len(self._table)
        added = self._table_of(drawn, kinds)
        offsets = np.vstack([np.zeros((before, 3)), added[:, :U]])
        starts = before + drawn.starts
        table = np.vstack([self._table, added])
        kinds = np.append(self._kinds, np.repeat(kinds, drawn.counts))
        dimension = self._box.dimension
        queue = Queue(
            table,
            kinds,
            self._contacts,
            offsets,
            starts,
            groups,
            radii,
            dimension,
            self._is_hard,
            self._has_grains,
            self._least_contact,
        )

        grains = ready_for(self._grains, added)
        placed = ready_for(self._placed or empty_lists(added[: len(added) * self._is_hard], self._box), added)
        group, outcome = place_groups(placed, grains, queue, 0, self._seed, self._tally)
        while outcome == FULL:
            placed = enlarged(placed)
            group, outcome = place_groups(placed, grains, queue, group, self._seed, self._tally)
        end = starts[groups[group]]
        self._placed, self._table, self._kinds = placed, table[:end], kinds[:end]
        return table[before:end, :dimension].copy(), group
