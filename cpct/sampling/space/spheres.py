"""The chain of spheres or discs with any pair potential."""

import functools

import numpy as np

from cpct.clusters.cells import links, sort_into_cells
from cpct.errors import InputError
from cpct.model.frame import Box
from cpct.numerics import Array
from cpct.numerics.lanes import ROUGHNESS, WIDTH, columns_of
from cpct.sampling.energy import EnergyTable, energy_table
from cpct.sampling.fluid import Fluid
from cpct.sampling.space.layers import Configuration, Layers, Nearby, layers_for, sort_shifted
from cpct.sampling.space.mixing_moves import Leaps, leap, mean_energy, swap_kinds
from cpct.sampling.space.packing import FREEZING, lattice, lattice_shape, pushing, scattered
from cpct.sampling.space.random_numbers import seed_from
from cpct.sampling.space.sphere_moves import PLACES, Tuning, Work, move_all
from cpct.sampling.walkers import FIRST_STEP, Walker, tuned

TURN = 4  # the sweeps for which a turn of each particle counts
# The share of its places that a particle should accept. Gases and liquids in 2D and 3D then lose their density waves
# 1.2 to 1.8 times as fast as with the third that suits single trials. With less, too many stay put for a whole turn.
_PLACES_ACCEPTED = 0.2
_KEPT = 0.9  # the share of the turns that the distant neighbours should let stand
_ALMOST = 0.99  # so that rounding cannot matter
_LATTICE_STEP = 0.01
_MOST_PUSHES, _PASSES_PER_PUSH = 150, 4
_SOFTEST, _STIFF, _STIFFEST = 100.0, 1e4, 1e7  # of the springs that push cores apart, in kT
_SLOWLY, _QUICKLY = 1.15, 10.0  # their growth in one push
_DENSE = 0.78  # the share of the freezing density from which on they grow slowly

# The pilot box, which measures the long density waves.
USUAL_FLUCTUATION = 0.1  # of a dense liquid
_PILOT_PARTICLES = {2: 160, 3: 343}
_PILOT_NANOSECONDS = 2e8
_FEWEST_PILOT_SAMPLES, _MOST_PILOT_SAMPLES = 40, 400


class Spheres(Walker):
    """A 2D or 3D fluid. It starts with the structure factor `fluctuation` at long wavelengths."""

    def __init__(self, fluid: Fluid, particles: int, rng: np.random.Generator, fluctuation: float) -> None:
        super().__init__(fluid, particles, rng)
        self.counts = np.bincount(self.kinds, minlength=len(fluid.hard_diameters))
        self.steps, self.close_shares = np.full(len(self.counts), FIRST_STEP), np.ones(len(self.counts))
        self._prepared: tuple[Fluid, Layers] | None = None
        self.columns = columns_of(scattered(particles, self.dimension, fluctuation, rng) * self.side)
        self._leaps = [Leaps(self.side, particles) for _ in self._layers.cells[1:]]
        self._seed = seed_from(rng)
        is_crystal = not fluid.is_mixed and fluid.packing > FREEZING[self.dimension]
        if fluid.hard_diameters.any() and (is_crystal or not self._push_apart()):
            self.columns, self.steps[:] = columns_of(self._lattice()), _LATTICE_STEP

    def _lattice(self) -> Array:
        _, least_distance = lattice_shape(self.particles, self.dimension)
        if least_distance <= self.fluid.hard_diameters.max():
            hint = {2: "a nearly square triangular lattice, such as 3120", 3: "4·n³, such as 4000"}
            other = "" if self.fluid.is_mixed else f", or set simulation.particles to {hint[self.dimension]}"
            raise InputError(
                f"{self.particles} particles cannot be packed into a periodic box at system.density = "
                f"{self.fluid.state.density:g}. Lower the density{other}."
            )
        return lattice(self.particles, self.dimension, self.rng)

    def _push_apart(self) -> bool:
        """Remove the overlaps of a random start, by moves of soft particles a little larger than the cores."""
        cores = self.fluid.hard_diameters
        soft, hard = (energy_table(pushing(cores, is_hard), 1.0) for is_hard in (False, True))
        layers = layers_for(np.sqrt(1 / soft.scales), self.counts, self.side, self.dimension)
        # A dense fluid has to arrange itself while it is still soft, or it would start out as a glass.
        is_dense = self.fluid.packing > _DENSE * FREEZING[self.dimension]
        stiffness = _SOFTEST
        for _ in range(_MOST_PUSHES):
            stiffness = min(stiffness * (_SLOWLY if is_dense and stiffness < _STIFF else _QUICKLY), _STIFFEST)
            springs = soft.times(stiffness)
            for _ in range(_PASSES_PER_PUSH):
                self._turn(layers, springs, np.ones(len(cores)), tune=True)
            if not self._energy(layers, hard):
                return True
        return False

    def points(self) -> Array:
        return self.columns[: self.dimension, : self.particles].T

    @property
    def _layers(self) -> Layers:
        """For the fluid as it is now; a fit changes it."""
        if self._prepared is None or self._prepared[0] is not self.fluid:
            self._prepared = (
                self.fluid,
                layers_for(self.fluid.reaches, self.counts, self.side, self.dimension),
            )
        return self._prepared[1]

    def advance(self, sweeps: int, tune: bool = False) -> None:
        layers, table = self._layers, self.fluid.table
        for _ in range(0, sweeps, TURN):
            shares = np.maximum(self.close_shares, table.sharp_share)
            state, counted = self._turn(layers, table, shares, tune)
            if tune:
                kept = (counted.moved - counted.refused + _KEPT) / (counted.moved + 1)
                self.close_shares = np.minimum(shares * np.exp(_KEPT - kept), 1.0)
            for layer, leaps in enumerate(self._leaps, start=1):
                state = self._leap(state, layer, leaps, tune)

    def _sorted(self, layers: Layers, shift: Array) -> Configuration:
        """A copy of the particles, shifted and in the order of their cells."""
        starts = np.empty(layers.first_cells[-1] + 2, np.int64)
        rough = np.empty(self.columns.shape, np.float32)
        state = Configuration(np.empty_like(self.columns), rough, np.empty_like(self.kinds), starts)
        old = state._replace(columns=self.columns.copy(), kinds=self.kinds)
        sort_shifted(old, layers, shift, np.empty(self.particles, np.int64), state)
        return state

    def _room(self, layers: Layers) -> int:
        """For the neighbours of a cell, which in a small box may be two images of a particle along each axis."""
        is_small = self.side / layers.cells.min() + 2 * layers.reaches.max() >= _ALMOST * self.side
        return self.particles * (2**self.dimension if is_small else 1)

    def _turn(
        self, layers: Layers, table: EnergyTable, shares: Array, tune: bool
    ) -> tuple[Configuration, Tuning]:
        state, work = self._sorted(layers, self.rng.random(3) * self.side), Work.empty(self._room(layers))
        self.columns, self.kinds = state.columns, state.kinds
        tuning = Tuning(ROUGHNESS * self.side, self.steps, shares, *np.zeros((3, len(shares)), np.int64))
        allowed = self.rng.standard_exponential((1 if table.is_hard else self.particles, WIDTH))
        move_all(state, layers, table, tuning, allowed, self._seed, work)
        if swaps := self._swaps(TURN):
            swap_kinds(state, layers, table, swaps, self._seed, work.near)
        if tune:
            accepted = (tuning.accepted + _PLACES_ACCEPTED) / (PLACES * self.counts + 1)
            self.steps = tuned(self.steps, accepted, _PLACES_ACCEPTED)
        return state, tuning

    def _leap(self, state: Configuration, layer: int, leaps: Leaps, tune: bool) -> Configuration:
        """Of some particles of this layer. Returns the particles, sorted anew."""
        layers, table = self._layers, self.fluid.table
        first, end = state.starts[layers.first_cells[layer : layer + 2]]
        if first == end:
            return state
        count = int(leaps.count(self.steps[layers.of_kind == layer].max()) + self.rng.random())
        near = Nearby.empty(self._room(layers))
        for own in self.rng.integers(first, end, max(count, 1) if tune else count):
            size = leap(state, layers, table, own, leaps.step, leaps.members, self._seed, near)
            if size < len(leaps.members):
                state = self._sorted(layers, np.zeros(3))
                self.columns, self.kinds = state.columns, state.kinds
            if tune:
                leaps.tune(size)
        return state

    def _energy(self, layers: Layers, table: EnergyTable) -> float:
        return mean_energy(self._sorted(layers, np.zeros(3)), layers, table, Nearby.empty(self._room(layers)))

    def order(self) -> Array:
        """The energy, the number of close pairs, which also tells of hard particles, and that of unlike ones."""
        cores = self.fluid.hard_diameters[self.fluid.hard_diameters > 0]
        close = min(0.9 * np.median(cores) + 0.15 if len(cores) else 1.0, self.side / 2)
        cells = sort_into_cells(self.points(), Box.cube(self.side, self.dimension), close)
        kinds, pairs, unlike, energy = self.kinds[cells.order], 0, 0, 0.0
        for batch in links(cells, close):
            pairs, unlike = (
                pairs + len(batch.first),
                unlike + int((kinds[batch.first] != kinds[batch.second]).sum()),
            )
        if not self.fluid.table.is_hard:
            energy = self._energy(self._layers, self.fluid.table)
        return np.array([energy, pairs, unlike])


@functools.lru_cache(maxsize=1)  # a threshold asks for each of its boxes
def long_wave_strength(fluid: Fluid) -> float:
    """Roughly the structure factor at long wavelengths, up to 1, from a box small enough to relax quickly.

    In a large box those waves outlast any equilibration, and the clusters feel them, so it has to
    start with the right amount.
    """
    dimension = fluid.state.dimension
    particles = max(_PILOT_PARTICLES[dimension], fluid.fewest_particles)
    affordable = int(_PILOT_NANOSECONDS / (TURN * particles * fluid.move_cost))
    samples = min(affordable, _MOST_PILOT_SAMPLES)
    if samples < _FEWEST_PILOT_SAMPLES or fluid.packing > FREEZING[dimension]:
        return USUAL_FLUCTUATION
    try:
        pilot = Spheres(fluid, particles, np.random.default_rng(0), USUAL_FLUCTUATION)
    except InputError:  # so few cannot be packed
        return USUAL_FLUCTUATION
    powers = []
    for _ in range(samples):
        pilot.advance(TURN, tune=True)
        longest_waves = np.exp(2j * np.pi / pilot.side * pilot.points()).sum(axis=0)
        powers.append(np.abs(longest_waves) ** 2 / particles)
    return min(float(np.mean(powers[samples // 5 :])), 1.0)  # the first fifth is its equilibration
