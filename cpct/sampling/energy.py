"""Any pair potential as a table in r², which one kernel can evaluate.

The table is cut into narrow cells, within each of which the continuous part of βV is a straight line in r². Hard cores
and steps are kept apart from that, and are exact. "Rough" means in single precision.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cpct.model.grid import centres
from cpct.model.potentials import Interaction
from cpct.model.wells import narrow_well
from cpct.numerics import Array
from cpct.numerics.compiled import float_bits, inlined, unsigned
from cpct.numerics.lanes import Lanes, below, bits_of, clipped, converted, taken_pairs

# A cell is picked by the exponent and the first bits of r², so cells are 0.05% to 0.1% wide in r.
_BITS = 9
_OCTAVES = 64  # the factors of two in q that a table spans, half of them on each side of q = 1
_CELLS = _OCTAVES << _BITS  # in the table of one potential
# The bits of q, shifted right and less those of the first cell, are the index of its cell.
_SHIFT = 52 - _BITS
_FIRST = (1023 - _OCTAVES // 2) << _BITS
_ROUGH_SHIFT = 23 - _BITS
_ROUGH_FIRST = (127 - _OCTAVES // 2) << _BITS
_LOWEST, _HIGHEST = 2.0 ** (-_OCTAVES // 2), 0.999 * 2.0 ** (_OCTAVES // 2)  # q is clipped to these
_LARGEST_SINGLE = 1e25  # a sum of such numbers does not overflow in single precision
OVERLAP = 1e9  # the βV of two hard cores that overlap
_STEEP = 1e12  # past this energy a wall grows only as its logarithm, which still drives particles apart
_ACROSS_A_WELL = 2048  # the distances at which a table is compared with its potential
_NEVER = 40  # a rise in βU that no random number of 53 bits accepts


class EnergyTable(NamedTuple):
    """The pair potentials βV of all pairs of particle kinds, tabulated for the compiled Monte Carlo moves.

    A kind is one species, or one size of a distribution. Pairs of kinds whose potentials differ in their unit of length
    alone share one reduced potential. That is a function of q = r²·scale, and q is 1 where the potential ends, if it
    does.
    """

    lines: Array  # a and b of each cell of each reduced potential: there the continuous part of βV is a + b·q
    steps: Array  # (potentials, n, 2): the q of each step, and what βV gains below it
    hard_diameters_as_q: Array  # (potentials,)
    potentials: Array  # (kinds, kinds): the index of each pair's reduced potential
    scales: Array  # (kinds, kinds): q/r²
    least_hard_diameter_squared: float
    reach_squared: float  # of the pair that reaches furthest
    is_hard: bool  # whether there are hard cores and no other forces
    rough_lines: Array  # in single precision: βV where each cell starts, and its rise from one q to the next
    rough_scales: Array  # `scales` in single precision
    first_cells: Array  # (kinds, kinds): the cell at which each pair's reduced potential starts

    def times(self, factor: float) -> "EnergyTable":
        """A copy of this table of pair potentials, with the energies multiplied by a factor.

        It is valid only for potentials without discontinuous steps.
        """
        return self._replace(lines=factor * self.lines, rough_lines=np.float32(factor) * self.rough_lines)

    @property
    def sharp_share(self) -> float:
        """The distance beyond which all pair potentials are continuous, as a fraction of the potential's reach.

        It is that of the outermost hard core or step of any of them.
        """
        return math.sqrt(max(self.hard_diameters_as_q.max(), self.steps[..., 0].max(initial=0.0)))


def energy_table(interactions: Sequence[Sequence[Interaction]], unit: float) -> EnergyTable:
    """Tabulate the interaction of each pair of kinds, for distances that are measured in the given unit."""
    pairs = [pair for row in interactions for pair in row]
    originals = list({id(pair.original or pair): pair.original or pair for pair in pairs}.values())
    indices = {id(original): index for index, original in enumerate(originals)}
    lines, rough_lines, steps = zip(*map(_tabulated, originals), strict=True)
    padded = np.zeros((len(steps), max(map(len, steps)), 2))
    for row, steps_of_one in zip(padded, steps, strict=True):
        row[: len(steps_of_one)] = steps_of_one
    potentials = np.reshape([indices[id(pair.original or pair)] for pair in pairs], (len(interactions), -1))
    scales = np.reshape([(unit / _unit_length(pair)) ** 2 for pair in pairs], (len(interactions), -1))
    return EnergyTable(
        np.concatenate(lines),
        padded,
        np.array([(pair.hard_diameter / _unit_length(pair)) ** 2 for pair in originals]),
        potentials,
        scales,
        (min(pair.hard_diameter for pair in pairs) / unit) ** 2,
        min(max(pair.reach for pair in pairs) / unit, 1e100) ** 2,
        all(pair.hard_diameter == pair.reach for pair in pairs),
        np.concatenate(rough_lines).clip(-_LARGEST_SINGLE, _LARGEST_SINGLE).astype(np.float32),
        np.minimum(scales, _LARGEST_SINGLE).astype(np.float32),
        (potentials * _CELLS).astype(np.int32),
    )


def _unit_length(interaction: Interaction) -> float:
    """The length by which distances are divided when a pair potential is tabulated.

    It is the distance at which the potential ends or, if that is infinite, the particles' size; and 1 in place of 0.
    """
    return (interaction.reach if interaction.reach < math.inf else interaction.length) or 1.0


def _finite_energy(interaction: Interaction, r: Array) -> Array:
    """A pair potential βV at the distances r, with values above `_STEEP` damped so that they stay finite.

    Above that limit the result grows only as the logarithm of βV.
    """
    with np.errstate(over="ignore", divide="ignore"):
        energy = np.minimum(interaction.between(r), np.finfo(float).max)
    return np.minimum(energy, _STEEP * (1 + np.log(np.maximum(energy / _STEEP, 1.0))))


def _tabulated(interaction: Interaction) -> tuple[Array, Array, Array]:
    """Tabulate one pair potential against q, the squared distance in units of its `_unit_length`.

    Returns three arrays for an `EnergyTable`: the straight segments of the continuous part (`lines`), the same for
    single precision (`rough_lines`), and the place and the height of each discontinuity (`steps`).
    """
    squares = ((np.arange(_CELLS + 1, dtype=np.int64) + _FIRST) << _SHIFT).view(np.float64)
    r = np.sqrt(squares) * _unit_length(interaction)
    inner = np.array(
        [radius for radius in interaction.jumps if interaction.hard_diameter < radius < interaction.reach]
    )
    heights = _finite_energy(interaction, inner * (1 - 1e-14)) - _finite_energy(interaction, inner)
    # Within the hard core βV is flat, or an attraction that grows inwards could outweigh the overlap.
    nearest = r[r <= interaction.hard_diameter].max(initial=0.0)

    def continuous(r: Array) -> Array:
        """βV without its steps."""
        return _finite_energy(interaction, np.maximum(r, nearest)) - (r[:, None] < inner) @ heights

    energy = continuous(r)
    is_within = squares[:-1] < min(interaction.reach / _unit_length(interaction), 1e100) ** 2
    start, rise = np.where(is_within, [energy[:-1], np.diff(energy)], 0.0)
    if well := narrow_well(interaction):
        # In so tight a curve the chords would lose up to a percent of the bonds. So each is moved to the mean of βV
        # over its cell, by Simpson's rule.
        cells = np.flatnonzero(is_within & (r[1:] > well.inner) & (r[:-1] < well.outer))
        middles = continuous(np.hypot(r[cells], r[cells + 1]) / math.sqrt(2))
        start[cells] += np.clip(2 / 3 * (middles - start[cells] - rise[cells] / 2), -1.0, 1.0)
    rise[[0, -1]] = 0.0
    slope = rise / np.diff(squares)
    return (
        np.column_stack([start - slope * squares[:-1], slope]).ravel(),
        np.column_stack([start, rise / 2**_ROUGH_SHIFT]).ravel(),
        np.column_stack([(inner / _unit_length(interaction)) ** 2, heights]),
    )


def well_error(interaction: Interaction) -> float:
    """The relative error of ∫exp(−βV)dr across a narrow well, once that is tabulated; 0 without such a well."""
    well = narrow_well(interaction)
    if not well:
        return 0.0
    lines, _, steps = _tabulated(interaction)
    r = centres(np.linspace(well.inner, well.outer, _ACROSS_A_WELL + 1))
    q = np.clip((r / _unit_length(interaction)) ** 2, _LOWEST, _HIGHEST)
    offsets, slopes = lines.reshape(-1, 2)[(q.view(np.int64) >> _SHIFT) - _FIRST].T
    tabulated = offsets + slopes * q + (q[:, None] < steps[:, 0]) @ steps[:, 1]
    exact = interaction.energy(r)
    return float(np.exp(exact.min() - tabulated).sum() / np.exp(exact.min() - exact).sum() - 1)


@inlined
def pair_energy(table: EnergyTable, square: float, first: int, second: int) -> float:
    """βV of two particles of the kinds `first` and `second`, at the distance whose square is given."""
    potential = table.potentials[first, second]
    q = square * table.scales[first, second]
    within = min(max(q, _LOWEST), _HIGHEST)
    cell = unsigned(2 * (potential * _CELLS + (float_bits(within) >> _SHIFT) - _FIRST))
    energy = (
        OVERLAP
        if q < table.hard_diameters_as_q[potential]
        else table.lines[cell] + table.lines[cell + unsigned(1)] * within
    )
    for step in range(table.steps.shape[1]):
        energy += table.steps[potential, step, 1] * (q < table.steps[potential, step, 0])
    return energy


@inlined
def sharp_energies(table: EnergyTable, potential: int, q: Lanes) -> Lanes:
    """The part of a tabulated pair potential βV that comes from its hard core and its discontinuous steps.

    It is evaluated for each element of the SIMD vector `q`, which holds squared distances in the potential's own unit.
    """
    energies = below(q, table.hard_diameters_as_q[potential], OVERLAP)
    for step in range(unsigned(table.steps.shape[1])):
        energies += below(q, table.steps[potential, step, 0], table.steps[potential, step, 1])
    return energies


@inlined
def smooth_energies(table: EnergyTable, first_cells: Lanes | int, q: Lanes) -> Lanes:
    """The continuous part of a tabulated pair potential βV in single precision, interpolated linearly.

    It is evaluated for each element of the SIMD vector `q`, which holds squared distances in the potential's own unit.
    Each straight segment is measured from the start of its interval, so that a steep one cannot round into a well.
    """
    bits = bits_of(clipped(q, _LOWEST, _HIGHEST))
    places = ((bits >> _ROUGH_SHIFT) + (first_cells - _ROUGH_FIRST)) * 2
    into_the_cell = converted(bits & ((1 << _ROUGH_SHIFT) - 1), np.float32)
    starts, rises = taken_pairs(table.rough_lines, places)
    return starts + rises * into_the_cell


@inlined
def accepts(rise: float, random: float) -> bool:
    """Whether the Metropolis rule accepts a rise in βU, given a uniform random number."""
    return rise <= 0 or (rise < _NEVER and random < math.exp(-rise))
