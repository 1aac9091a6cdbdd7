"""The Markov chain of spheres or discs with any pair potential."""

import functools
from typing import NamedTuple

import numpy as np

from cpct.clusters.cells import links, sort_into_cells
from cpct.errors import InputError
from cpct.model.frame import Box
from cpct.numerics import Array
from cpct.numerics.lanes import ROUGHNESS, columns_of
from cpct.sampling.energy import EnergyTable, energy_table
from cpct.sampling.fluid import Fluid
from cpct.sampling.space.bond_moves import BondMoves, Insertions
from cpct.sampling.space.distances import Distances
from cpct.sampling.space.layers import Configuration, Layers, Nearby, layers_for, sort_shifted
from cpct.sampling.space.linked_cells import LinkedCells
from cpct.sampling.space.mixing_moves import (
    ClusterMoves,
    energy_of_pairs,
    mean_energy,
    move_cluster,
    swap_kinds,
)
from cpct.sampling.space.packing import FREEZING, lattice, lattice_shape, pushing, scattered
from cpct.sampling.space.random_numbers import seed_from
from cpct.sampling.space.sphere_moves import PLACES, Tuning, Work, move_all
from cpct.sampling.space.trail import Trail
from cpct.sampling.space.wells import narrow_wells
from cpct.sampling.walkers import FIRST_STEP, Walker, tuned

# In one pass each particle has a turn, in which it tries seven places. A pass counts as this many sweeps.
SWEEPS_PER_PASS = 4
# The share of its places that a particle should accept. Gases and liquids in 2D and 3D then lose their density waves
# 1.2 to 1.8 times as fast as with the third that suits single trials. With less, too many stay put for a whole turn.
_PLACES_ACCEPTED = 0.2
_KEPT = 0.9  # the share of the turns that the distant neighbours should let stand
_ALMOST = 0.99  # of the box's side: a margin, so that rounding cannot hide a second image of a particle
_LATTICE_STEP = 0.01  # the first step of particles that start on a lattice, in mean spacings

# Springs push the hard cores of a random start apart. A push is some passes of moves at one stiffness, in kT.
_MOST_PUSHES = 150  # after which the particles start on a lattice instead
_PASSES_PER_PUSH = 4
_SOFTEST, _STIFFEST = 100.0, 1e7
_QUICKLY = 10.0  # the usual factor by which the stiffness grows in one push
_SLOWLY = 1.15  # that factor in a dense fluid
_STIFF = 1e4  # the stiffness from which on it grows quickly in a dense fluid too
_DENSE = 0.78  # the share of the freezing density from which on a fluid counts as dense

# The pilot box: a small, short simulation that measures the long density waves.
USUAL_FLUCTUATION = 0.1  # the structure factor of a dense liquid at long wavelengths
_PILOT_PARTICLES = {2: 160, 3: 343}
_PILOT_NANOSECONDS = 2e8  # the most work that it may take
_FEWEST_PILOT_SAMPLES, _MOST_PILOT_SAMPLES = 40, 400


class _Prepared(NamedTuple):
    """What the moves of a Markov chain need for one fluid."""

    fluid: Fluid
    layers: Layers  # the cell grids for finding neighbours, one for each size class of particles
    bond_moves: BondMoves | None  # None without a narrow well


class Spheres(Walker):
    """The Markov chain of a 2D or 3D fluid of discs or spheres.

    It starts without overlaps, with the structure factor `fluctuation` at long wavelengths; or as a crystal if it is
    too dense for that.
    """

    def __init__(self, fluid: Fluid, particles: int, rng: np.random.Generator, fluctuation: float) -> None:
        super().__init__(fluid, particles, rng)
        self.counts = np.bincount(self.kinds, minlength=len(fluid.hard_diameters))
        self.steps = np.full(len(self.counts), FIRST_STEP)
        self.close_shares = np.ones(len(self.counts))
        self._prepared: _Prepared | None = None
        self.trail = Trail()  # only sticky particles leave one
        self.distances = Distances.empty(0)  # give it bins, and the moves count the pairs in them
        self.columns = columns_of(scattered(particles, self.dimension, fluctuation, rng) * self.side)
        self._cluster_moves = [ClusterMoves(self.side, particles) for _ in self._layers.cells[1:]]
        self._seed = seed_from(rng)
        is_crystal = not fluid.is_mixed and fluid.packing > FREEZING[self.dimension]
        if fluid.hard_diameters.any() and (is_crystal or not self._push_apart()):
            self.columns = columns_of(self._lattice())
            self.steps[:] = _LATTICE_STEP

    def _lattice(self) -> Array:
        """Starting positions on a triangular or fcc lattice. Raises InputError if the hard cores do not fit on it."""
        _, least_distance = lattice_shape(self.particles, self.dimension)
        if least_distance <= self.fluid.hard_diameters.max():
            hint = {2: "a nearly square triangular lattice, such as 3120", 3: "4·n³, such as 4000"}
            other = "" if self.fluid.is_mixed else f", or set simulation.particles to {hint[self.dimension]}"
            raise InputError(
                f"{self.particles} particles cannot be packed into a periodic box at system.density = "
                f"{self.fluid.state.density:g}. Lower the density{other}.",
                key="system.density",
                related_keys=["simulation.particles"],
            )
        return lattice(self.particles, self.dimension, self.rng)

    def _push_apart(self) -> bool:
        """Remove the overlaps of a random start, by moves of soft particles a little larger than the hard cores.

        Returns whether all overlaps are gone.
        """
        hard_diameters = self.fluid.hard_diameters
        soft, hard = (energy_table(pushing(hard_diameters, is_hard), 1.0) for is_hard in (False, True))
        layers = layers_for(np.sqrt(1 / soft.scales), self.counts, self.side, self.dimension)
        # A dense fluid has to arrange itself while it is still soft, or it would start out as a glass.
        is_dense = self.fluid.packing > _DENSE * FREEZING[self.dimension]
        stiffness = _SOFTEST
        for _ in range(_MOST_PUSHES):
            stiffness = min(stiffness * (_SLOWLY if is_dense and stiffness < _STIFF else _QUICKLY), _STIFFEST)
            springs = soft.times(stiffness)
            for _ in range(_PASSES_PER_PUSH):
                self._make_pass(layers, springs, np.ones(len(hard_diameters)), tune=True)
            if not self._energy(layers, hard):
                return True
        return False

    def points(self) -> Array:
        return self.columns[: self.dimension, : self.particles].T

    @property
    def _present(self) -> _Prepared:
        """What the moves need for the present fluid. It is made anew when a fit of g(r) replaces the fluid."""
        fluid = self.fluid
        if self._prepared is None or self._prepared.fluid is not fluid:
            wells = narrow_wells(fluid.mixture.interactions, fluid.state.spacing)
            self._prepared = _Prepared(
                fluid,
                layers_for(fluid.reaches, self.counts, self.side, self.dimension),
                BondMoves(fluid, wells, self.particles) if wells else None,
            )
        return self._prepared

    @property
    def _layers(self) -> Layers:
        return self._present.layers

    @property
    def is_sticky(self) -> bool:
        """Whether some particles make and break their bonds by moves of their own."""
        moves = self._present.bond_moves
        return bool(moves and moves.is_sticky.any())

    def advance(self, sweeps: int, tune: bool = False) -> None:
        layers = self._layers
        table = self.fluid.table
        bond_moves = self._present.bond_moves if self.is_sticky else None
        for _ in range(0, sweeps, SWEEPS_PER_PASS):
            shares = np.maximum(self.close_shares, table.sharp_share)
            state, counted = self._make_pass(layers, table, shares, tune)
            if tune:
                kept = (counted.moved - counted.refused + _KEPT) / (counted.moved + 1)
                self.close_shares = np.minimum(shares * np.exp(_KEPT - kept), 1.0)
            for layer, moves in enumerate(self._cluster_moves, start=1):
                state = self._move_clusters(state, layer, moves, tune)
            if bond_moves:
                box = LinkedCells.of(self.columns, self.kinds, layers)
                bond_moves.make(box, self.rng, self._seed, tune)
                self.columns = columns_of(box.points)
                self.trail.add_pass(self.points(), bond_moves.is_sticky[self.kinds])

    def insertions(self) -> Insertions | None:
        """Measure the sums that give the chemical potential of a fluid with narrow wells; None for any other."""
        moves = self._present.bond_moves
        if not moves:
            return None
        return moves.insertions(LinkedCells.of(self.columns, self.kinds, self._layers), self._seed)

    def _sorted(self, layers: Layers, shift: Array) -> Configuration:
        """A copy of the configuration, shifted by a vector and sorted by cell."""
        starts = np.empty(layers.first_cells[-1] + 2, np.int64)
        rough = np.empty(self.columns.shape, np.float32)
        state = Configuration(np.empty_like(self.columns), rough, np.empty_like(self.kinds), starts)
        old = state._replace(columns=self.columns.copy(), kinds=self.kinds)
        sort_shifted(old, layers, shift, np.empty(self.particles, np.int64), state)
        return state

    def _most_neighbours(self, layers: Layers) -> int:
        """An upper bound on the number of particles in and around one grid cell, which sets the size of buffers.

        It is the number of all particles or, in a small box, that times two periodic images along each axis.
        """
        is_small = self.side / layers.cells.min() + 2 * layers.reaches.max() >= _ALMOST * self.side
        return self.particles * (2**self.dimension if is_small else 1)

    def _make_pass(
        self, layers: Layers, table: EnergyTable, shares: Array, tune: bool
    ) -> tuple[Configuration, Tuning]:
        """Make one Monte Carlo pass: a series of trial moves for each particle, then some swaps of particles' kinds.

        The particles are first shifted at random against the cell grid. `shares` are the `close_shares` of `Tuning`,
        which part the close neighbours from the distant ones. Returns the configuration sorted by cell, and the
        acceptance counts.
        """
        shift = self.rng.random(3) * self.side
        state = self._sorted(layers, shift)
        self.trail.shift = (self.trail.shift + shift) % self.side
        work = Work.empty(self._most_neighbours(layers))
        self.columns = state.columns
        self.kinds = state.kinds
        tuning = Tuning(ROUGHNESS * self.side, self.steps, shares, *np.zeros((3, len(shares)), np.int64))
        move_all(state, layers, table, tuning, self._seed, work, self.distances)
        if swaps := self._swaps(SWEEPS_PER_PASS):
            swap_kinds(state, layers, table, swaps, self._seed, work.near)
        if tune:
            accepted = (tuning.accepted + _PLACES_ACCEPTED) / (PLACES * self.counts + 1)
            self.steps = tuned(self.steps, accepted, _PLACES_ACCEPTED)
        return state, tuning

    def _move_clusters(
        self, state: Configuration, layer: int, moves: ClusterMoves, tune: bool
    ) -> Configuration:
        """Make the geometric cluster moves of one size class (layer) of particles that follow one ordinary pass.

        Each reflects a particle, and those that it would push, through a point; `moves` says how many to make. Returns
        the configuration, sorted by cell again.
        """
        layers = self._layers
        table = self.fluid.table
        first, end = state.starts[layers.first_cells[layer : layer + 2]]
        if first == end:
            return state
        count = int(moves.count(self.steps[layers.of_kind == layer].max()) + self.rng.random())
        near = Nearby.empty(self._most_neighbours(layers))
        for particle in self.rng.integers(first, end, max(count, 1) if tune else count):
            size = move_cluster(state, layers, table, particle, moves.step, moves.members, self._seed, near)
            if size < len(moves.members):
                state = self._sorted(layers, np.zeros(3))
                self.columns = state.columns
                self.kinds = state.kinds
            if tune:
                moves.tune(size)
        return state

    def _energy(self, layers: Layers, table: EnergyTable) -> float:
        """βU per particle of the present configuration, under the given tabulated pair potentials."""
        # The general search for pairs is faster, unless it has to reach as far for small particles as for large ones.
        if len(layers.cells) > 1:
            near = Nearby.empty(self._most_neighbours(layers))
            return mean_energy(self._sorted(layers, np.zeros(3)), layers, table, near)
        reach = float(layers.reaches[0, 0])
        cells = sort_into_cells(self.points(), Box.cube(self.side, self.dimension), reach)
        kinds = self.kinds[cells.order]
        total = sum(energy_of_pairs(table, kinds, *batch[:3]) for batch in links(cells, reach))
        return total / self.particles

    def order(self) -> Array:
        """The order parameters: the energy, the number of close pairs, and the number of those of unlike kinds.

        The close pairs also tell of hard particles, whose energy is always 0.
        """
        hard_diameters = self.fluid.hard_diameters[self.fluid.hard_diameters > 0]
        close = min(0.9 * np.median(hard_diameters) + 0.15 if len(hard_diameters) else 1.0, self.side / 2)
        cells = sort_into_cells(self.points(), Box.cube(self.side, self.dimension), close)
        kinds = self.kinds[cells.order]
        pairs = 0
        unlike = 0
        energy = 0.0
        for batch in links(cells, close):
            pairs += len(batch.first)
            unlike += int((kinds[batch.first] != kinds[batch.second]).sum())
        if not self.fluid.table.is_hard:
            energy = self._energy(self._layers, self.fluid.table)
        return np.array([energy, pairs, unlike])


@functools.lru_cache(maxsize=1)  # a threshold asks for each of its boxes
def long_wave_strength(fluid: Fluid) -> float:
    """Estimate a fluid's structure factor at long wavelengths, up to 1, from a box small enough to relax quickly.

    In a large box those density waves outlast any equilibration, and the clusters depend on them, so it has to start
    with waves of the right strength.
    """
    dimension = fluid.state.dimension
    particles = max(_PILOT_PARTICLES[dimension], fluid.fewest_particles)
    affordable = int(_PILOT_NANOSECONDS / (SWEEPS_PER_PASS * particles * fluid.move_cost))
    samples = min(affordable, _MOST_PILOT_SAMPLES)
    if samples < _FEWEST_PILOT_SAMPLES or fluid.packing > FREEZING[dimension]:
        return USUAL_FLUCTUATION
    try:
        pilot = Spheres(fluid, particles, np.random.default_rng(0), USUAL_FLUCTUATION)
    except InputError:  # so few cannot be packed
        return USUAL_FLUCTUATION
    powers = []
    for _ in range(samples):
        pilot.advance(SWEEPS_PER_PASS, tune=True)
        longest_waves = np.exp(2j * np.pi / pilot.side * pilot.points()).sum(axis=0)
        powers.append(np.abs(longest_waves) ** 2 / particles)
    return min(float(np.mean(powers[samples // 5 :])), 1.0)  # the first fifth is its equilibration
