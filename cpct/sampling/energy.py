"""Any pair potential as a table in r², which one kernel can evaluate."""

import math
from typing import NamedTuple

import numpy as np

from cpct.model.potentials import Interaction
from cpct.numerics import Array
from cpct.numerics.compiled import float_bits, inlined

# A cell is picked by the exponent and the first bits of r², so cells are 0.05% to 0.1% wide in r.
_BITS, _OCTAVES = 9, 64
_SHIFT, _CELLS = 52 - _BITS, _OCTAVES << _BITS
_FIRST = (1023 - _OCTAVES // 2) << _BITS
OVERLAP = 1e3  # the least cost of an overlap of cores; it slopes, so that a random start can push them apart
_STEEP = 1e12  # that slope, and the energy near which a soft wall is flattened
_NEVER = 40  # a rise in βU that no random number of 53 bits accepts


class EnergyTable(NamedTuple):
    lines: Array  # a and b of each cell in turn: there the continuous part of βV is a + b·r²
    steps: Array  # (n, 2): r², and what βV gains below it
    core: float  # squared, as is the reach
    reach: float


def energy_table(interaction: Interaction, unit: float) -> EnergyTable:
    """The table for lengths in the given unit."""
    squares = ((np.arange(_CELLS + 1, dtype=np.int64) + _FIRST) << _SHIFT).view(np.float64)
    r = np.sqrt(squares) * unit
    inner = np.array(
        [radius for radius in interaction.jumps if interaction.core < radius < interaction.reach]
    )
    with np.errstate(over="ignore", divide="ignore"):
        heights = interaction.between(inner * (1 - 1e-14)) - interaction.between(inner)
        # Steep walls keep a slope at any height, so that particles that start too close still move apart.
        energy = np.minimum(interaction.between(r), _STEEP * (2 - np.log(squares) / 30))
    for radius, height in zip(inner, heights, strict=True):
        energy -= height * (r < radius)
    slope = np.diff(energy) / np.diff(squares)
    slope[[0, -1]] = 0.0
    return EnergyTable(
        np.column_stack([energy[:-1] - slope * squares[:-1], slope]).ravel(),
        np.column_stack([(inner / unit) ** 2, heights]),
        (interaction.core / unit) ** 2,
        min(interaction.reach / unit, 1e100) ** 2,
    )


@inlined
def stepless_energy(table: EnergyTable, square: float) -> float:
    """`pair_energy` without the steps; a loop over it is vectorised."""
    cell = np.uint64(2 * min(max((float_bits(square) >> _SHIFT) - _FIRST, 0), _CELLS - 1))
    energy = table.lines[cell] + table.lines[cell + np.uint64(1)] * square
    energy = energy if square < table.reach else 0.0
    return OVERLAP + (table.core - square) * _STEEP if square < table.core else energy


@inlined
def pair_energy(table: EnergyTable, square: float) -> float:
    """βV at the distance whose square is given."""
    energy = stepless_energy(table, square)
    for step in range(len(table.steps)):
        energy += table.steps[step, 1] * (square < table.steps[step, 0])
    return energy


@inlined
def accepts(rise: float, random: float) -> bool:
    """The Metropolis rule for a rise in βU, given a uniform random number."""
    return rise <= 0 or (rise < _NEVER and random < math.exp(-rise))
