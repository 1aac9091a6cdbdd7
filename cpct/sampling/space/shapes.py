"""The chain of hard rods and platelets, alone or among spheres."""

import functools
from dataclasses import replace

import numpy as np

from cpct.clusters.core_cells import CoreCells, empty_cells, enter_all
from cpct.clusters.cores import EXTENT, U, particle_table
from cpct.clusters.linking import link
from cpct.errors import InputError
from cpct.model.alignment import alignment_of, leaning
from cpct.model.frame import DISC, POINT, SEGMENT, Box, Cores
from cpct.model.links import LinkRule, margins_for
from cpct.model.shapes import draw_cores
from cpct.numerics import Array
from cpct.observables.orientation.sums import OrientationSums, order_of
from cpct.sampling.fluid import Fluid
from cpct.sampling.space.random_numbers import seed_from
from cpct.sampling.space.shape_moves import JUMP, Moves, Particles, find_depths, move_all
from cpct.sampling.walkers import ACCEPTANCE, Walker

_FEWEST_JUMPS, _MOST_JUMPS = 0.15, 0.8  # as shares of the trials
_JUMPS_PER_ACCEPTANCE = 15.0  # so they take the most once a twentieth of them finds room
_SHARE_OF_THE_BOX = 0.5  # the longest step

# The particles start so small that a random place is often free, and grow in stages.
_FIRST_CROWDING, _GROWTH, _SWEEPS_PER_ROUND = 2.0, 1.025, 4
# If the largest find no place within so many rounds, all start smaller still.
_FIRST_ROUNDS, _SHRINKING = 30, 0.8
_FEW_OVERLAP, _MOST_ROUNDS = 0.02, 200  # a stage ends with so many overlapping; the first and last with none
# No stage ends with an overlap of this share of a contact: once two cores cross, small steps hardly part them.
_DEEP = 0.5
_CLOSE = 1.3  # times their contact: the pairs within it tell whether the fluid has settled

# The pilot box, which finds the order.
_SURELY_ISOTROPIC = 2.0  # below this crowding: the first to order are thin platelets, near 4.5
_PILOT_PARTICLES, _PILOT_SAMPLES = 300, 32  # the samples are those of one stage
_FEWEST_AXES, _LARGEST_PILOT = 100, 2000  # among spheres, it grows so far to hold so many rods or platelets
# Its stages double from and to so many sweeps. Rods of aspect ratio 10 take 10,000 to melt just below their
# transition. Where jumps are easy, it ends after so many times the fluid's settling.
_FIRST_STAGE, _LAST_STAGE, _PILOT_SETTLINGS = 128, 16_384, 16
_FIRST_ALIGNMENT = 0.6  # unless the theory expects more: that of the weakest nematic
_MELTED = 0.3  # so small a box of an isotropic fluid shows less
_BY_CHANCE = 2.0  # and a few axes show less than this over the root of their number


class HardShapes(Walker):
    """Its particles start with these alignments, by kind."""

    _state: Particles

    def __init__(
        self, fluid: Fluid, particles: int, rng: np.random.Generator, start: tuple[float, ...]
    ) -> None:
        super().__init__(fluid, particles, rng)
        aligned = replace(fluid, mixture=fluid.mixture.aligned(start))
        self.stretch = aligned.stretch
        self._box = Box.upright(self.sides)
        cores = draw_cores(aligned.shapes, self.kinds, self.dimension, rng, is_even=True)
        points = np.zeros((particles, 3))
        points[:, : self.dimension] = rng.random((particles, self.dimension)) * self.sides
        self._seed, self._forms = seed_from(rng), cores.forms
        kinds, self._groups = _groups(fluid, self.kinds, cores)
        self._steps = (
            np.full(
                (len(kinds), JUMP), np.diag(fluid.hard_diameters)[kinds, None] + fluid.hard_diameters.max()
            )
            / 4
        )
        self._jumps = np.full(len(kinds), _MOST_JUMPS)
        self._depths = np.zeros(particles)
        self._grow(points, cores, aligned)

    def _grow(self, points: Array, cores: Cores, aligned: Fluid) -> None:
        """A move has to leave a particle free, or overlapping less deeply than it did."""
        scale = min((_FIRST_CROWDING / aligned.crowding) ** (1 / self.dimension), 1.0)
        self._resize(scale, points, cores, aligned)

        def resize(scale: float) -> None:
            table = self._state.table
            self._resize(scale, table[:, :U], cores._replace(axes=table[:, U:EXTENT]), aligned)

        while not self._frees(0.0, _FIRST_ROUNDS):
            scale *= _SHRINKING
            resize(scale)
        while scale < 1:
            scale = min(scale * _GROWTH, 1.0)
            resize(scale)
            if not self._frees(_FEW_OVERLAP if scale < 1 else 0.0, _MOST_ROUNDS):
                raise InputError(
                    f"These particles cannot be packed at system.density = {self.fluid.state.density:g}: they jam "
                    f"at {scale**self.dimension:.0%} of their volume. Lower the loading."
                )

    def _resize(self, scale: float, points: Array, cores: Cores, aligned: Fluid) -> None:
        contacts, cores = scale * self.fluid.hard_diameters, cores._replace(extents=scale * cores.extents)
        table = particle_table(points, cores, margins_for(contacts)[self.kinds])
        # A field holds their alignment, and fades as their own crowding takes over.
        first, last = _strengths(aligned), _strengths(self.fluid)
        strengths = first + (last - first) * scale**self.dimension
        self._state = Particles(table, self.kinds, contacts, strengths, self.dimension)

    def _frees(self, share: float, rounds: int) -> bool:
        deep = _DEEP * self._state.contacts[self._state.contacts > 0].min()
        for _ in range(rounds):
            find_depths(self._cells(), self._state, self._depths)
            if np.count_nonzero(self._depths) <= share * self.particles and self._depths.max() < deep:
                return True
            self.advance(_SWEEPS_PER_ROUND, tune=True)
        return False

    def _cells(self) -> CoreCells:
        cells = empty_cells(self._state.table, self._box, with_spare_room=True)
        enter_all(cells, self._state.table)
        return cells

    def advance(self, sweeps: int, tune: bool = False) -> None:
        tried, accepted = np.zeros((2, len(self._jumps), JUMP + 1), np.int64)
        moves, done = Moves(self._groups, self._steps, self._jumps, tried, accepted, self._depths), 0
        while done < sweeps * self.particles:
            done = move_all(self._cells(), self._state, moves, done, sweeps * self.particles, self._seed)
        if tune:
            shares = (accepted + ACCEPTANCE) / (tried + 1)
            steps = self._steps * np.exp(2 * (shares[:, :JUMP] - ACCEPTANCE))
            self._steps = np.minimum(steps, _SHARE_OF_THE_BOX * self.side)
            self._jumps = np.clip(_JUMPS_PER_ACCEPTANCE * shares[:, JUMP], _FEWEST_JUMPS, _MOST_JUMPS)

    def points(self) -> Array:
        return self._state.table[:, : self.dimension]

    def cores(self) -> Cores:
        table = self._state.table
        return Cores(self._forms, table[:, U:EXTENT].copy(), table[:, EXTENT])

    def order(self) -> Array:
        """The close pairs, also weighted by their sizes for the few large ones; and the two nematic orders."""
        frame = self.frame()
        close = link(frame, LinkRule(_CLOSE, self.fluid.mixture.matrix("hard_diameter")))
        orientation = OrientationSums.of(frame)
        assert orientation is not None
        pairs, extents = close.stored, self._state.table[close.cells.order, EXTENT]
        return np.array([len(pairs.first), extents[pairs.first] @ extents[pairs.second], *orientation.orders])


def _groups(fluid: Fluid, kinds: Array, cores: Cores) -> tuple[Array, Array]:
    """The kind of each group, and the group of each particle. The largest need shorter steps than the others."""
    means = np.array([(shape.size or 1.0) / 2 for shape in fluid.shapes])[kinds]
    doublings = np.log2(np.maximum(cores.extents / means, 1.0)).round().astype(int)
    found, groups = np.unique(np.column_stack([kinds, doublings]), axis=0, return_inverse=True)
    return found[:, 0], groups.ravel()


def _strengths(fluid: Fluid) -> Array:
    return np.array([leaning(shape.alignment, fluid.state.dimension).strength for shape in fluid.shapes])


@functools.lru_cache(maxsize=1)  # a threshold asks for each of its boxes
def settled_alignments(fluid: Fluid) -> tuple[float, ...]:
    """Of each kind, from a box small enough to relax quickly.

    A large box would not order within any run, so it has to start in the right phase. The small one starts in
    order, since a nematic that is not stable melts far sooner than a stable one forms.
    """
    fields = tuple(shape.alignment for shape in fluid.shapes)
    if not any(fields) and fluid.crowding < _SURELY_ISOTROPIC:
        return fields
    expected = fluid.mixture.ordered(fluid.state).alignments.clip(1 / (1 - fluid.state.dimension), 1).tolist()
    start = tuple(
        own if field < 0 else max(own, _FIRST_ALIGNMENT) for field, own in zip(fields, expected, strict=True)
    )
    shaped = fluid.mixture.fractions @ [shape.form != POINT for shape in fluid.shapes]
    particles = int(np.clip(_FEWEST_AXES / shaped, _PILOT_PARTICLES, _LARGEST_PILOT))
    pilot, sweeps = HardShapes(fluid, particles, np.random.default_rng(0), start), _FIRST_STAGE
    counts = np.bincount(pilot.kinds, pilot.cores().forms != POINT, len(fields))
    melted = max(_MELTED * counts.sum(), _BY_CHANCE * np.sqrt(counts.sum()))
    while True:
        found = _mean_alignments(pilot, sweeps, has_field=any(fields))
        if not any(fields) and np.abs(found) @ counts <= melted:
            return fields
        if sweeps >= min(_LAST_STAGE, _PILOT_SETTLINGS * fluid.settling):
            return tuple(np.where(counts > 0, found, fields).clip(1 / (1 - pilot.dimension), 1).tolist())
        sweeps *= 2


def _mean_alignments(pilot: HardShapes, sweeps: int, has_field: bool) -> Array:
    """Of each kind over so many sweeps: with the field's axis, or else with the director, which wanders."""
    dimension, samples = pilot.dimension, []
    for _ in range(_PILOT_SAMPLES):
        pilot.advance(sweeps // _PILOT_SAMPLES, tune=True)
        cores = pilot.cores()
        commoner = max((SEGMENT, DISC), key=lambda form: np.count_nonzero(cores.forms == form))
        director = (
            np.eye(3)[dimension - 1]
            if has_field
            else order_of(cores.axes[cores.forms == commoner], dimension)[1]
        )
        samples.append(alignment_of((cores.axes @ director) ** 2, dimension))
    kinds = len(pilot.fluid.shapes)
    totals = np.bincount(pilot.kinds, np.mean(samples, axis=0), kinds)
    return totals / np.maximum(np.bincount(pilot.kinds, minlength=kinds), 1)
