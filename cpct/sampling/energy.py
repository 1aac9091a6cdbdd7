"""Any pair potential as a table in r², which one kernel can evaluate."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cpct.model.potentials import Interaction
from cpct.numerics import Array
from cpct.numerics.compiled import float_bits, inlined, unsigned
from cpct.numerics.lanes import Lanes, below, bits_of, clipped, converted, taken_pairs

# A cell is picked by the exponent and the first bits of r², so cells are 0.05% to 0.1% wide in r.
_BITS, _OCTAVES = 9, 64
_SHIFT, _CELLS = 52 - _BITS, _OCTAVES << _BITS
_FIRST = (1023 - _OCTAVES // 2) << _BITS
_ROUGH_SHIFT, _ROUGH_FIRST = 23 - _BITS, (127 - _OCTAVES // 2) << _BITS  # the same in single precision
_LOWEST, _HIGHEST = 2.0 ** (-_OCTAVES // 2), 0.999 * 2.0 ** (_OCTAVES // 2)
_LARGEST_SINGLE = 1e25  # a sum of such numbers is still one in single precision
OVERLAP = 1e9  # what an overlap of cores costs
_STEEP = 1e12  # past this energy a wall grows only as its logarithm, which still drives particles apart
_NEVER = 40  # a rise in βU that no random number of 53 bits accepts


class EnergyTable(NamedTuple):
    """Pairs of kinds whose potentials differ in their unit of length alone share one shape.

    A shape is a function of q = r²·scale, which is 1 where the potential ends, if it does.
    """

    lines: Array  # a and b of each cell of each shape in turn: there the continuous part of βV is a + b·q
    steps: Array  # (shapes, n, 2): q, and what βV gains below it
    cores: Array  # (shapes,), as q
    shapes: Array  # (kinds, kinds)
    scales: Array  # (kinds, kinds)
    core: float  # the least, squared
    reach: float  # the longest, squared
    is_hard: bool  # there are cores and nothing else
    rough_lines: Array  # in single precision: βV where each cell starts, and its rise from one q to the next
    rough_scales: Array
    first_cells: Array  # (kinds, kinds): of their shape

    def times(self, factor: float) -> "EnergyTable":
        """Of potentials without steps."""
        return self._replace(lines=factor * self.lines, rough_lines=np.float32(factor) * self.rough_lines)

    @property
    def sharp_share(self) -> float:
        """Beyond this share of its reach, no potential has a core or a step."""
        return math.sqrt(max(self.cores.max(), self.steps[..., 0].max(initial=0.0)))


def energy_table(interactions: Sequence[Sequence[Interaction]], unit: float) -> EnergyTable:
    """From the interaction of each pair of kinds, for lengths in the given unit."""
    pairs = [pair for row in interactions for pair in row]
    originals = list({id(pair.original or pair): pair.original or pair for pair in pairs}.values())
    places = {id(original): place for place, original in enumerate(originals)}
    lines, rough_lines, steps = zip(*map(_shape, originals), strict=True)
    padded = np.zeros((len(steps), max(map(len, steps)), 2))
    for row, own in zip(padded, steps, strict=True):
        row[: len(own)] = own
    shapes = np.reshape([places[id(pair.original or pair)] for pair in pairs], (len(interactions), -1))
    scales = np.reshape([(unit / _length(pair)) ** 2 for pair in pairs], (len(interactions), -1))
    return EnergyTable(
        np.concatenate(lines),
        padded,
        np.array([(pair.hard_diameter / _length(pair)) ** 2 for pair in originals]),
        shapes,
        scales,
        (min(pair.hard_diameter for pair in pairs) / unit) ** 2,
        min(max(pair.reach for pair in pairs) / unit, 1e100) ** 2,
        all(pair.hard_diameter == pair.reach for pair in pairs),
        np.concatenate(rough_lines).clip(-_LARGEST_SINGLE, _LARGEST_SINGLE).astype(np.float32),
        np.minimum(scales, _LARGEST_SINGLE).astype(np.float32),
        (shapes * _CELLS).astype(np.int32),
    )


def _length(interaction: Interaction) -> float:
    return (interaction.reach if interaction.reach < math.inf else interaction.length) or 1.0


def _tamed(interaction: Interaction, r: Array) -> Array:
    with np.errstate(over="ignore", divide="ignore"):
        energy = np.minimum(interaction.between(r), np.finfo(float).max)
    return np.minimum(energy, _STEEP * (1 + np.log(np.maximum(energy / _STEEP, 1.0))))


def _shape(interaction: Interaction) -> tuple[Array, Array, Array]:
    """Its lines, its rough lines and its steps."""
    squares = ((np.arange(_CELLS + 1, dtype=np.int64) + _FIRST) << _SHIFT).view(np.float64)
    r = np.sqrt(squares) * _length(interaction)
    inner = np.array(
        [radius for radius in interaction.jumps if interaction.hard_diameter < radius < interaction.reach]
    )
    heights = _tamed(interaction, inner * (1 - 1e-14)) - _tamed(interaction, inner)
    # Within the core it is flat, or an attraction that grows inwards could outweigh the overlap.
    energy = _tamed(interaction, np.maximum(r, r[r <= interaction.hard_diameter].max(initial=0.0)))
    for radius, height in zip(inner, heights, strict=True):
        energy -= height * (r < radius)
    is_within = squares[:-1] < min(interaction.reach / _length(interaction), 1e100) ** 2
    start, rise = np.where(is_within, [energy[:-1], np.diff(energy)], 0.0)
    rise[[0, -1]] = 0.0
    slope = rise / np.diff(squares)
    return (
        np.column_stack([start - slope * squares[:-1], slope]).ravel(),
        np.column_stack([start, rise / 2**_ROUGH_SHIFT]).ravel(),
        np.column_stack([(inner / _length(interaction)) ** 2, heights]),
    )


@inlined
def pair_energy(table: EnergyTable, square: float, first: int, second: int) -> float:
    """βV of these two kinds at the distance whose square is given."""
    shape, q = table.shapes[first, second], square * table.scales[first, second]
    within = min(max(q, _LOWEST), _HIGHEST)
    cell = unsigned(2 * (shape * _CELLS + (float_bits(within) >> _SHIFT) - _FIRST))
    energy = (
        OVERLAP if q < table.cores[shape] else table.lines[cell] + table.lines[cell + unsigned(1)] * within
    )
    for step in range(table.steps.shape[1]):
        energy += table.steps[shape, step, 1] * (q < table.steps[shape, step, 0])
    return energy


@inlined
def sharp_energies(table: EnergyTable, shape: int, q: Lanes) -> Lanes:
    """The core and the steps of βV."""
    energies = below(q, table.cores[shape], OVERLAP)
    for step in range(unsigned(table.steps.shape[1])):
        energies += below(q, table.steps[shape, step, 0], table.steps[shape, step, 1])
    return energies


@inlined
def smooth_energies(table: EnergyTable, first_cells: Lanes | int, q: Lanes) -> Lanes:
    """The rest of βV, in single precision. From the start of its cell, a steep line cannot round into a well."""
    bits = bits_of(clipped(q, _LOWEST, _HIGHEST))
    places = ((bits >> _ROUGH_SHIFT) + (first_cells - _ROUGH_FIRST)) * 2
    into_the_cell = converted(bits & ((1 << _ROUGH_SHIFT) - 1), np.float32)
    starts, rises = taken_pairs(table.rough_lines, places)
    return starts + rises * into_the_cell


@inlined
def accepts(rise: float, random: float) -> bool:
    """The Metropolis rule for a rise in βU, given a uniform random number."""
    return rise <= 0 or (rise < _NEVER and random < math.exp(-rise))
