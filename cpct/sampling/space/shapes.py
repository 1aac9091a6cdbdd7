"""The chain of hard rods and platelets, alone or among spheres."""

import functools
from dataclasses import replace

import numpy as np

from cpct.clusters.core_cells import CoreCells, empty_cells, enter_all
from cpct.clusters.cores import EXTENT, U, particle_table
from cpct.clusters.linking import link
from cpct.clusters.orientation import OrientationSums, order_of
from cpct.errors import InputError
from cpct.model.alignment import alignment_of, leaning
from cpct.model.frame import DISC, POINT, SEGMENT, Box, Cores
from cpct.model.links import LinkRule, margins_for
from cpct.model.shapes import draw_cores
from cpct.numerics import Array
from cpct.sampling.fluid import Fluid
from cpct.sampling.space.random_numbers import seed_from
from cpct.sampling.space.shape_moves import JUMP, Moves, Particles, count_overlapping, move_all
from cpct.sampling.walkers import ACCEPTANCE, Walker

_FEWEST_JUMPS, _MOST_JUMPS = 0.15, 0.8  # as shares of the trials
_JUMPS_PER_ACCEPTANCE = 15.0  # so they take the most once a twentieth of them finds room
_SHARE_OF_THE_BOX = 0.5  # the longest step

# The particles start so small that a random place is often free, and grow in stages.
_FIRST_CROWDING, _GROWTH, _SWEEPS_PER_STAGE = 2.0, 1.025, 4
_FEW_OVERLAP, _MOST_ROUNDS = 0.03, 100  # a stage ends with this share of them overlapping, the last with none
_CLOSE = 1.3  # times their contact: the pairs within it tell whether the fluid has settled

# The pilot box, which finds the order.
_SURELY_ISOTROPIC = 2.0  # below this crowding: the first to order are thin platelets, near 4.5
_PILOT_PARTICLES, _PILOT_SAMPLES, _PILOT_SETTLINGS = 500, 32, 8
_LONGEST_PILOT = 3000  # sweeps
_FIRST_ALIGNMENT = 0.9
_ORDERED = 0.35  # so small a box of an isotropic fluid shows less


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
        self._seed, self._forms, kinds = seed_from(rng), cores.forms, len(fluid.cores)
        self._steps = np.full((kinds, JUMP), np.diag(fluid.cores)[:, None] + fluid.cores.max()) / 4
        self._jumps = np.full(kinds, _MOST_JUMPS)
        self._grow(points, cores, aligned)
        self._state = self._state._replace(strengths=_strengths(fluid))

    def _grow(self, points: Array, cores: Cores, aligned: Fluid) -> None:
        """Only moves that leave a particle free are made, so its overlaps can only get fewer."""
        scale = min((_FIRST_CROWDING / aligned.crowding) ** (1 / self.dimension), 1.0)
        while True:
            contacts = scale * self.fluid.cores
            table = particle_table(
                points, cores._replace(extents=scale * cores.extents), margins_for(contacts)[self.kinds]
            )
            self._state = Particles(table, self.kinds, contacts, _strengths(aligned), self.dimension)
            if not self._frees(_FEW_OVERLAP if scale < 1 else 0.0):
                raise InputError(
                    f"These particles cannot be packed at system.density = {self.fluid.state.density:g}: they jam "
                    f"at {scale**self.dimension:.0%} of their volume. Lower the loading."
                )
            if scale == 1:
                return
            points, cores, scale = (
                table[:, :U],
                cores._replace(axes=table[:, U:EXTENT]),
                min(scale * _GROWTH, 1.0),
            )

    def _frees(self, share: float) -> bool:
        for _ in range(_MOST_ROUNDS):
            self.advance(_SWEEPS_PER_STAGE, tune=True)
            if count_overlapping(self._cells(), self._state) <= share * self.particles:
                return True
        return False

    def _cells(self) -> CoreCells:
        cells = empty_cells(self._state.table, self._box, with_spare_room=True)
        enter_all(cells, self._state.table)
        return cells

    def advance(self, sweeps: int, tune: bool = False) -> None:
        tried, accepted = np.zeros((2, len(self._jumps), JUMP + 1), np.int64)
        moves, done = Moves(self._steps, self._jumps, tried, accepted), 0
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
        """The number of close pairs, and the nematic order of the rods and of the platelets."""
        frame = self.frame()
        close = link(frame, LinkRule(_CLOSE, self.fluid.mixture.matrix("core")))
        orientation = OrientationSums.of(frame)
        assert orientation is not None
        return np.array([sum(len(batch.first) for batch in close.batches()), *orientation.orders])


def _strengths(fluid: Fluid) -> Array:
    return np.array([leaning(shape.alignment, fluid.state.dimension).strength for shape in fluid.shapes])


@functools.lru_cache(maxsize=1)  # a threshold asks for each of its boxes
def settled_alignments(fluid: Fluid) -> tuple[float, ...]:
    """Of each kind, from a box small enough to relax quickly.

    A large box would not order within any run, so it has to start in the right phase. The small one starts in
    order, since a nematic that is not stable melts far sooner than a stable one forms.
    """
    fields, dimension = tuple(shape.alignment for shape in fluid.shapes), fluid.state.dimension
    if not any(fields) and fluid.crowding < _SURELY_ISOTROPIC:
        return fields
    start = tuple(field if field < 0 else max(field, _FIRST_ALIGNMENT) for field in fields)
    pilot = HardShapes(fluid, _PILOT_PARTICLES, np.random.default_rng(0), start)
    sweeps, samples = min(_PILOT_SETTLINGS * fluid.settling, _LONGEST_PILOT), []
    counts = np.bincount(pilot.kinds, minlength=len(fields))
    for _ in range(_PILOT_SAMPLES):
        pilot.advance(max(round(sweeps / _PILOT_SAMPLES), 1), tune=True)
        cores = pilot.cores()
        orders = (order_of(cores.axes[cores.forms == form], dimension) for form in (SEGMENT, DISC))
        director = np.eye(3)[dimension - 1] if any(fields) else max(orders, key=lambda pair: pair[0])[1]
        own = alignment_of((cores.axes @ director) ** 2, dimension) * (cores.forms != POINT)
        samples.append(np.bincount(pilot.kinds, own, len(fields)) / np.maximum(counts, 1))
    found = np.where(counts > 0, np.mean(samples[_PILOT_SAMPLES // 2 :], axis=0), fields)
    is_isotropic = not any(fields) and found @ counts < _ORDERED * np.count_nonzero(cores.forms)
    return fields if is_isotropic else tuple(found.clip(1 / (1 - dimension), 1).tolist())
