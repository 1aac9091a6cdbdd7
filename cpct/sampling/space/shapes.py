"""The Markov chain of hard rods and platelets, alone or among spheres."""

import functools
from dataclasses import replace

import numpy as np

from cpct.clusters.core_lists import CoreLists, enlarged, filled_lists
from cpct.clusters.cores import EXTENT, U, core_at, particle_table
from cpct.clusters.linking import link
from cpct.errors import InputError
from cpct.model.alignment import alignment_of, leaning
from cpct.model.frame import DISC, POINT, SEGMENT, Box, Cores
from cpct.model.links import LinkRule, margins_for
from cpct.model.shapes import draw_cores
from cpct.numerics import Array
from cpct.observables.orientation.sums import OrientationSums, order_of
from cpct.sampling.fluid import Fluid
from cpct.sampling.own_images import box_too_short, depth_in_images
from cpct.sampling.space.random_numbers import seed_from
from cpct.sampling.space.shape_moves import EXCHANGE, JUMP, Moves, Particles, find_depths, move_all
from cpct.sampling.walkers import ACCEPTANCE, Walker

_FEWEST_JUMPS, _MOST_JUMPS = 0.15, 0.9  # as shares of the trials, with the exchanges
_JUMPS_PER_ACCEPTANCE = 15.0  # that share over their acceptance: it is largest once 6% find room
_LEAST_PART = 0.05  # of that share, for the jumps and for the exchanges alike
_SHARE_OF_THE_BOX = 0.5  # the longest step, over the side of the box

# The particles start so small that a random place is often free, and grow in stages.
_FIRST_CROWDING = 2.0  # the `Fluid.crowding` at which they start
_GROWTH = 1.025  # the factor on all their lengths from one stage to the next
_SWEEPS_PER_ROUND = 4  # between two looks at the overlaps
_FIRST_ROUNDS = 30  # if the largest particles find no place within this many rounds, all start smaller still
_SHRINKING = 0.8  # the factor on their lengths then
# The share of the particles that may overlap when a stage ends; none in the first and last.
_FEW_OVERLAP = 0.02
_MOST_ROUNDS = 200  # of a stage, after which the particles count as jammed
# No stage ends with an overlap of this share of a contact: once two cores cross, small steps hardly part them.
_DEEP = 0.5
_CLOSE = 1.3  # times their contact: the pairs within it tell whether the fluid has settled

# The pilot box: a small simulation that finds the nematic order with which a large box starts.
_SURELY_ISOTROPIC = 2.0  # below this crowding: the first to order are thin platelets, near 4.5
_PILOT_PARTICLES = 300
_PILOT_SAMPLES = 32  # in each stage
_FEWEST_AXES = 100  # among spheres, the box grows until it holds this many rods or platelets
_LARGEST_PILOT = 2000  # the most particles to which it grows for that
# The sweeps of its stages, which double. Rods of aspect ratio 10 take 10,000 to melt just below their transition.
_FIRST_STAGE, _LAST_STAGE = 128, 16_384
_PILOT_SETTLINGS = 16  # where jumps are easy, it ends with a stage of this many times `Fluid.settling_sweeps`
_FIRST_ALIGNMENT = 0.6  # unless the theory expects more: that of the weakest nematic
_MELTED = 0.3  # an isotropic fluid in so small a box shows a lower alignment than this
_BY_CHANCE = 2.0  # and a few isotropic axes show less than this over the root of their number


class HardShapes(Walker):
    """The Markov chain of hard rods or platelets, alone or among spheres, in 2D or 3D.

    `start` is the alignment with which the particles of each kind start.
    """

    _state: Particles
    _lists: CoreLists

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
        self._seed = seed_from(rng)
        self._forms = cores.forms
        kinds, self._groups = _groups(fluid, self.kinds, cores)
        self._steps = (
            np.full(
                (len(kinds), JUMP), np.diag(fluid.hard_diameters)[kinds, None] + fluid.hard_diameters.max()
            )
            / 4
        )
        self._shares = np.full((len(kinds), 2), _MOST_JUMPS / 2)
        self._depths = np.zeros(particles)
        self._grow(points, cores, aligned)

    def _grow(self, points: Array, cores: Cores, aligned: Fluid) -> None:
        """Start the particles small and grow them in stages to their full size, removing overlaps on the way.

        Meanwhile a move has to leave a particle free of overlaps, or overlapping less deeply than it did. `aligned` is
        the fluid with the starting alignments. Raises InputError if the particles jam.
        """
        scale = min((_FIRST_CROWDING / aligned.crowding) ** (1 / self.dimension), 1.0)
        self._resize(scale, points, cores, aligned)

        def resize(scale: float) -> None:
            table = self._state.table
            self._resize(scale, table[:, :U], cores._replace(axes=table[:, U:EXTENT]), aligned)

        while not self._remove_overlaps(0.0, _FIRST_ROUNDS):
            scale *= _SHRINKING
            resize(scale)
        while scale < 1:
            scale = min(scale * _GROWTH, 1.0)
            resize(scale)
            if not self._remove_overlaps(_FEW_OVERLAP if scale < 1 else 0.0, _MOST_ROUNDS):
                raise self._why_jammed(scale)

    def _why_jammed(self, scale: float) -> InputError:
        """The error for particles that keep overlapping at `scale` times their full lengths."""
        state = self._state
        for i in np.flatnonzero(self._depths).tolist():
            core = core_at(state.table, i)
            contact = state.contacts[self.kinds[i], self.kinds[i]]
            if depth_in_images(core, core, (0.0, 0.0, 0.0), self._lists.grid.vectors, contact):
                return box_too_short()
        return InputError(
            f"These particles cannot be packed at system.density = {self.fluid.state.density:g}: they jam "
            f"at {scale**self.dimension:.0%} of their volume. Lower the loading.",
            key="system.density",
        )

    def _resize(self, scale: float, points: Array, cores: Cores, aligned: Fluid) -> None:
        """Place the particles at these points, with all their lengths at `scale` times the full ones."""
        contacts = scale * self.fluid.hard_diameters
        cores = cores._replace(extents=scale * cores.extents)
        table = particle_table(points, cores, margins_for(contacts)[self.kinds])
        # A field holds their alignment, and fades as their own crowding takes over.
        first, last = _strengths(aligned), _strengths(self.fluid)
        strengths = first + (last - first) * scale**self.dimension
        self._state = Particles(
            table, self.kinds, contacts, strengths, self.dimension, float(self.sides.min())
        )
        self._lists = filled_lists(table, self._box)

    def _remove_overlaps(self, share: float, rounds: int) -> bool:
        """Make Monte Carlo moves until at most the fraction `share` of the particles overlap, and none deeply.

        Returns whether that was reached within `rounds` rounds of a few sweeps each.
        """
        deep = _DEEP * self._state.contacts[self._state.contacts > 0].min()
        for _ in range(rounds):
            find_depths(self._lists, self._state, self._depths)
            if np.count_nonzero(self._depths) <= share * self.particles and self._depths.max() < deep:
                return True
            self.advance(_SWEEPS_PER_ROUND, tune=True)
        return False

    def advance(self, sweeps: int, tune: bool = False) -> None:
        tried, accepted = np.zeros((2, len(self._shares), EXCHANGE + 1), np.int64)
        moves = Moves(self._groups, self._steps, self._shares, tried, accepted, self._depths)
        trials = sweeps * self.particles
        done = 0
        while (done := move_all(self._lists, self._state, moves, done, trials, self._seed)) < trials:
            self._lists = enlarged(self._lists)
        if tune:
            acceptances = (accepted + ACCEPTANCE) / (tried + 1)
            steps = self._steps * np.exp(2 * (acceptances[:, :JUMP] - ACCEPTANCE))
            self._steps = np.minimum(steps, _SHARE_OF_THE_BOX * self.side)
            self._shares = _shares_of_jumps(acceptances[:, JUMP:])

    def points(self) -> Array:
        return self._state.table[:, : self.dimension]

    def cores(self) -> Cores:
        table = self._state.table
        return Cores(self._forms, table[:, U:EXTENT].copy(), table[:, EXTENT])

    def order(self) -> Array:
        """The order parameters: two counts of the close pairs, and the nematic orders of rods and of platelets.

        The second count weights each pair by its particles' sizes, so that the few large ones show.
        """
        frame = self.frame()
        close = link(frame, LinkRule(_CLOSE, self.fluid.mixture.matrix("hard_diameter")))
        orientation = OrientationSums.of(frame)
        assert orientation is not None
        pairs = close.stored
        extents = self._state.table[close.cells.order, EXTENT]
        return np.array([len(pairs.first), extents[pairs.first] @ extents[pairs.second], *orientation.orders])


def _shares_of_jumps(acceptances: Array) -> Array:
    """The shares of each group's trials that should be jumps and exchanges, from how often those are accepted.

    Most go to the better of the two: exchanges in an isotropic fluid, and jumps, which keep near the old axis, in a
    nematic.
    """
    total = np.clip(_JUMPS_PER_ACCEPTANCE * acceptances.max(axis=1), _FEWEST_JUMPS, _MOST_JUMPS)
    parts = acceptances**3 / np.sum(acceptances**3, axis=1, keepdims=True)
    return total[:, None] * parts.clip(_LEAST_PART, 1 - _LEAST_PART)


def _groups(fluid: Fluid, kinds: Array, cores: Cores) -> tuple[Array, Array]:
    """Group the particles by kind and by size, since the largest need shorter steps than the others.

    Returns the kind of each group, and the group of each particle.
    """
    means = np.array([(shape.size or 1.0) / 2 for shape in fluid.shapes])[kinds]
    doublings = np.log2(np.maximum(cores.extents / means, 1.0)).round().astype(int)
    kinds_and_doublings, groups = np.unique(np.column_stack([kinds, doublings]), axis=0, return_inverse=True)
    return kinds_and_doublings[:, 0], groups.ravel()


def _strengths(fluid: Fluid) -> Array:
    """The strength K of the field exp(K·cos²θ) that would give free particles of each kind their alignment."""
    return np.array([leaning(shape.alignment, fluid.state.dimension).strength for shape in fluid.shapes])


@functools.lru_cache(maxsize=1)  # a threshold asks for each of its boxes
def settled_alignments(fluid: Fluid) -> tuple[float, ...]:
    """Estimate the equilibrium alignment (nematic order) of each kind of hard rod or platelet, in a small box.

    A large box would not order within any run, so it has to start in the right phase. The small one starts in order,
    since a nematic that is not stable melts far sooner than a stable one forms.
    """
    fields = tuple(shape.alignment for shape in fluid.shapes)
    if not any(fields) and fluid.crowding < _SURELY_ISOTROPIC:
        return fields
    expected = fluid.mixture.ordered(fluid.state).alignments.clip(1 / (1 - fluid.state.dimension), 1).tolist()
    start = tuple(
        predicted if field < 0 else max(predicted, _FIRST_ALIGNMENT)
        for field, predicted in zip(fields, expected, strict=True)
    )
    shaped = fluid.mixture.fractions @ [shape.form != POINT for shape in fluid.shapes]
    particles = int(np.clip(_FEWEST_AXES / shaped, _PILOT_PARTICLES, _LARGEST_PILOT))
    pilot = HardShapes(fluid, particles, np.random.default_rng(0), start)
    sweeps = _FIRST_STAGE
    counts = np.bincount(pilot.kinds, pilot.cores().forms != POINT, len(fields))
    melted = max(_MELTED * counts.sum(), _BY_CHANCE * np.sqrt(counts.sum()))
    while True:
        measured = _mean_alignments(pilot, sweeps, has_field=any(fields))
        if not any(fields) and np.abs(measured) @ counts <= melted:
            return fields
        if sweeps >= min(_LAST_STAGE, _PILOT_SETTLINGS * fluid.settling_sweeps):
            return tuple(np.where(counts > 0, measured, fields).clip(1 / (1 - pilot.dimension), 1).tolist())
        sweeps *= 2


def _mean_alignments(pilot: HardShapes, sweeps: int, has_field: bool) -> Array:
    """Simulate the small box `pilot` for some sweeps, and return each particle kind's mean nematic alignment.

    The alignment is with the field's axis, or without a field with the director, which wanders.
    """
    dimension = pilot.dimension
    samples = []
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
