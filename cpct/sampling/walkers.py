"""The Markov chains that sample a fluid in a periodic box. Each makes `Frame`s.

Their unit of length is the mean spacing.
"""

import abc
import functools
import math
from collections.abc import Callable

import numpy as np

from cpct.clusters.cells import links, sort_into_cells
from cpct.errors import InputError
from cpct.model.frame import Box, Frame
from cpct.numerics import Array
from cpct.sampling import bulk_moves, ring_moves
from cpct.sampling.energy import EnergyTable, energy_table
from cpct.sampling.fluid import Fluid
from cpct.sampling.layers import Configuration, Layers, layers_for, sort_shifted
from cpct.sampling.packing import FREEZING, lattice, lattice_shape, pushing, scattered

TRIALS = 4  # that a particle makes on its turn in 2D and 3D
_ACCEPTANCE = 0.33  # the step is tuned to it
_FIRST_STEP, _LATTICE_STEP, _LONGEST_STEP = 0.3, 0.01, 1.5
_SOFT_GAP = 0.8  # the least gap that soft particles start with on a ring, at most
_MOST_PUSHES, _PASSES_PER_PUSH = 150, 4
_SOFTEST, _STIFF, _STIFFEST = 100.0, 1e4, 1e7  # of the springs that push cores apart, in kT
_SLOWLY, _QUICKLY, _DENSE = (
    1.15,
    10.0,
    0.78,
)  # their growth in one push; and slowly from this share of freezing on
_SWAPS_PER_SWEEP = {1: 0.5, 2: 0.02, 3: 0.02}  # for each particle

# The pilot box, which measures the long density waves.
USUAL_FLUCTUATION = 0.1  # of a dense liquid
_PILOT_PARTICLES = {2: 160, 3: 343}
_PILOT_NANOSECONDS, _PILOT_INTERVAL = 4e8, 8
_FEWEST_PILOT_SAMPLES, _MOST_PILOT_SAMPLES = 40, 400


class Walker(abc.ABC):
    """One chain of configurations."""

    def __init__(self, fluid: Fluid, particles: int, rng: np.random.Generator) -> None:
        self.fluid, self.particles, self.rng = fluid, particles, rng
        self.dimension = fluid.state.dimension
        self.side = float(particles) ** (1 / self.dimension)
        self.kinds = fluid.draw_kinds(particles, rng)

    @abc.abstractmethod
    def points(self) -> Array:
        """The configuration, of shape (particles, dimension)."""

    @abc.abstractmethod
    def advance(self, sweeps: int, tune: bool = False) -> None:
        """In a sweep each particle makes one trial move."""

    @abc.abstractmethod
    def order(self) -> Array:
        """Numbers that settle as the chain reaches equilibrium."""

    def frame(self) -> Frame:
        """The configuration in the user's unit."""
        spacing = self.fluid.state.spacing
        return Frame(
            self.points() * spacing, Box.cube(self.side * spacing, self.dimension), self.kinds.copy()
        )

    def _swaps(self, sweeps: int) -> int:
        return (
            math.ceil(_SWAPS_PER_SWEEP[self.dimension] * sweeps * self.particles)
            if self.fluid.is_mixed
            else 0
        )


def _tuned(step: Array, accepted_share: Array | float) -> Array:
    return np.clip(step * np.exp(accepted_share - _ACCEPTANCE), 1e-9, _LONGEST_STEP)


class IdealGas(Walker):
    """Every configuration is a fresh sample."""

    def __init__(self, fluid: Fluid, particles: int, rng: np.random.Generator) -> None:
        super().__init__(fluid, particles, rng)
        # As seen from any one particle, the others are then at exactly the density asked for.
        self.side = float(particles - 1) ** (1 / self.dimension)

    def points(self) -> Array:
        return self.rng.random((self.particles, self.dimension)) * self.side

    def advance(self, sweeps: int, tune: bool = False) -> None:
        """There is nothing to remember."""

    def order(self) -> Array:
        return np.zeros(1)


class Ring(Walker):
    """A 1D fluid, held as the gaps between its particles."""

    def __init__(self, fluid: Fluid, particles: int, rng: np.random.Generator) -> None:
        super().__init__(fluid, particles, rng)
        self.step = np.array(_FIRST_STEP)
        self.kinds = fluid.order_that_fits(self.kinds)
        pairs, free = (self.kinds, np.roll(self.kinds, -1)), rng.exponential(size=particles)
        least = fluid.cores[pairs]
        if not least.any() and fluid.sizes.any():
            least = fluid.sizes[pairs] * min(_SOFT_GAP / fluid.sizes[pairs].mean(), 1.0)
        self.gaps = least + free * ((1 - least.mean()) / free.mean())

    @property
    def neighbors(self) -> int:
        return self.fluid.neighbors or self.particles // 2

    def points(self) -> Array:
        return np.append(0.0, np.cumsum(self.gaps[:-1]))[:, None]

    def advance(self, sweeps: int, tune: bool = False) -> None:
        ring = self.gaps, self.kinds, self.fluid.table, self.neighbors
        trades = min(1.0, 4 / (2 + self.fluid.partners))  # a trade costs as much as partners/2 other moves
        for _ in range(sweeps):
            accepted = ring_moves.sweep_ring(
                *ring, float(self.step), trades, self.rng.random((self.particles, 4))
            )
            if tune:
                self.step = _tuned(self.step, accepted / self.particles)
            if swaps := self._swaps(1):
                ring_moves.swap_on_ring(
                    *ring, self.fluid.sizes, self.rng.random((math.ceil(swaps * trades**2), 3))
                )

    def order(self) -> Array:
        energy = ring_moves.ring_energy(self.gaps, self.kinds, self.fluid.table, self.neighbors)
        return np.array([energy, self.gaps @ self.gaps, np.count_nonzero(np.diff(self.kinds))])


class Bulk(Walker):
    """A 2D or 3D fluid. It starts with the structure factor `fluctuation` at long wavelengths."""

    def __init__(self, fluid: Fluid, particles: int, rng: np.random.Generator, fluctuation: float) -> None:
        super().__init__(fluid, particles, rng)
        self.counts = np.bincount(self.kinds, minlength=len(fluid.cores))
        self.steps = np.full(len(self.counts), _FIRST_STEP)
        self.positions = np.zeros((particles, 3))  # z is 0 in 2D
        self.positions[:, : self.dimension] = (
            scattered(particles, self.dimension, fluctuation, rng) * self.side
        )
        self._seed = rng.integers(2**64, size=1, dtype=np.uint64)
        self._prepared: tuple[Fluid, Layers] | None = None
        is_crystal = not fluid.is_mixed and fluid.packing > FREEZING[self.dimension]
        if fluid.cores.any() and (is_crystal or not self._push_apart()):
            self.positions, self.steps[:] = self._lattice(), _LATTICE_STEP

    def _lattice(self) -> Array:
        _, least_distance = lattice_shape(self.particles, self.dimension)
        if least_distance <= self.fluid.cores.max():
            hint = {2: "a nearly square triangular lattice, such as 3120", 3: "4·n³, such as 4000"}
            other = "" if self.fluid.is_mixed else f", or set simulation.particles to {hint[self.dimension]}"
            raise InputError(
                f"{self.particles} particles cannot be packed into a periodic box at system.density = "
                f"{self.fluid.state.density:g}. Lower the density{other}."
            )
        return lattice(self.particles, self.dimension, self.rng)

    def _push_apart(self) -> bool:
        """Remove the overlaps of a random start, by moves of soft particles a little larger than the cores."""
        cores = self.fluid.cores
        soft, hard = (energy_table(pushing(cores, is_hard), 1.0) for is_hard in (False, True))
        layers = layers_for(np.sqrt(1 / soft.scales), self.counts, self.side, self.dimension)
        # A dense fluid has to arrange itself while it is still soft, or it would start out as a glass.
        is_dense = self.fluid.packing > _DENSE * FREEZING[self.dimension]
        stiffness = _SOFTEST
        for _ in range(_MOST_PUSHES):
            stiffness = min(stiffness * (_SLOWLY if is_dense and stiffness < _STIFF else _QUICKLY), _STIFFEST)
            springs = soft._replace(lines=stiffness * soft.lines)
            for _ in range(_PASSES_PER_PUSH):
                self._pass(layers, springs, TRIALS, tune=True)
            if not self._energy(layers, hard):
                return True
        return False

    def points(self) -> Array:
        return self.positions[:, : self.dimension]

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
        for done in range(0, sweeps, TRIALS):
            self._pass(self._layers, self.fluid.table, min(TRIALS, sweeps - done), tune)

    def _sorted(self, layers: Layers, shift: Array) -> tuple[Configuration, Array]:
        """A copy of the particles, shifted and in their cells, and room for the neighbours of one cell."""
        starts = np.empty(layers.first_cells[-1] + 2, np.int64)
        state = Configuration(np.empty_like(self.positions), np.empty_like(self.kinds), starts)
        old = Configuration(self.positions.copy(), self.kinds, starts)
        sort_shifted(old, layers, shift, np.empty(self.particles, np.int64), state)
        # In a small box a cell may reach two images of a particle along each axis.
        is_small = self.side / layers.cells.min() + 2 * layers.reaches.max() >= self.side
        return state, np.empty((bulk_moves.ROWS, self.particles * (2**self.dimension if is_small else 1) + 1))

    def _pass(self, layers: Layers, table: EnergyTable, trials: int, tune: bool) -> None:
        state, near = self._sorted(layers, self.rng.random(3) * self.side)
        self.positions, self.kinds, accepted = state.points, state.kinds, np.zeros_like(self.counts)
        bulk_moves.move_all(state, layers, table, self.steps, trials, self._seed, near, accepted)
        if swaps := self._swaps(trials):
            bulk_moves.swap_kinds(state, layers, table, swaps, self._seed, near)
        if tune:
            self.steps = _tuned(self.steps, (accepted + _ACCEPTANCE) / (trials * self.counts + 1))

    def _energy(self, layers: Layers, table: EnergyTable) -> float:
        state, near = self._sorted(layers, np.zeros(3))
        return bulk_moves.mean_energy(state, layers, table, near)

    def order(self) -> Array:
        """The energy, the number of close pairs, which also tells of hard particles, and that of unlike ones."""
        cores = self.fluid.cores[self.fluid.cores > 0]
        close = min(0.9 * np.median(cores) + 0.15 if len(cores) else 1.0, self.side / 2)
        cells = sort_into_cells(self.positions, Box.cube(self.side, self.dimension), close)
        kinds, pairs, unlike, energy = self.kinds[cells.order], 0, 0, 0.0
        for batch in links(cells, close):
            pairs, unlike = (
                pairs + len(batch.first),
                unlike + int((kinds[batch.first] != kinds[batch.second]).sum()),
            )
        if not self.fluid.table.is_hard:
            energy = self._energy(self._layers, self.fluid.table)
        return np.array([energy, pairs, unlike])


def walker_maker(fluid: Fluid, particles: int) -> Callable[[np.random.Generator], Walker]:
    """What starts a chain of this fluid from its random numbers."""
    if fluid.is_ideal:
        return functools.partial(IdealGas, fluid, particles)
    if fluid.state.dimension == 1:
        return functools.partial(Ring, fluid, particles)
    return functools.partial(Bulk, fluid, particles, fluctuation=_long_wave_strength(fluid))


@functools.lru_cache(maxsize=1)  # a threshold asks for each of its boxes
def _long_wave_strength(fluid: Fluid) -> float:
    """Roughly the structure factor at long wavelengths, up to 1, from a box small enough to relax quickly.

    In a large box those waves outlast any equilibration, and the clusters feel them, so it has to
    start with the right amount.
    """
    dimension = fluid.state.dimension
    particles = max(_PILOT_PARTICLES[dimension], fluid.fewest_particles)
    affordable = int(_PILOT_NANOSECONDS / (_PILOT_INTERVAL * particles * fluid.move_cost))
    samples = min(affordable, _MOST_PILOT_SAMPLES)
    if samples < _FEWEST_PILOT_SAMPLES or fluid.packing > FREEZING[dimension]:
        return USUAL_FLUCTUATION
    try:
        pilot = Bulk(fluid, particles, np.random.default_rng(0), USUAL_FLUCTUATION)
    except InputError:  # so few cannot be packed
        return USUAL_FLUCTUATION
    powers = []
    for _ in range(samples):
        pilot.advance(_PILOT_INTERVAL, tune=True)
        longest_waves = np.exp(2j * np.pi / pilot.side * pilot.points()).sum(axis=0)
        powers.append(np.abs(longest_waves) ** 2 / particles)
    return min(float(np.mean(powers[samples // 5 :])), 1.0)  # the first fifth is its equilibration
