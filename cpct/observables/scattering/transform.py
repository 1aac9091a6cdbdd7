"""The amplitudes ρ(n) = Σⱼ wⱼ·exp(−2πi·n·sⱼ) of many wave vectors at once, in a time that is linear in the particles.

sⱼ is a particle's position in units of the box's edges, wⱼ its weight, and n a vector of integers. The vectors of one
*comb* are n = offset + stride·k along each axis, for k from −R to R. Since

    ρ(offset + stride·k) = Σⱼ [wⱼ·exp(−2πi·offset·sⱼ)]·exp(−2πi·k·(stride·sⱼ mod 1)),

a small grid reaches any wave number. The terms in brackets are spread over the nearest nodes of a grid by a smooth
bell, the grid is Fourier transformed, and the bell's own transform is divided out. That is the non-uniform FFT, with
the bell exp(β·√(1 − z²)) for |z| < 1 of Barnett, Magland and af Klinteberg.

All arrays here have three axes. In 1D and 2D the first ones are idle: they have a single node, and n = 0.
"""

import functools
import math

import numpy as np

from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel, signed, unsigned
from cpct.numerics.lanes import WIDTH, Lanes, load, store
from cpct.numerics.vectors import dot, vector_at

# The nodes that a particle is spread over along an axis: one SIMD vector of complex numbers.
_BELL = WIDTH // 2
# The fewest nodes for the shortest wave that is read off a grid. S at one vector is then off by about 1%.
_NODES_PER_WAVE = 3
_STEEPNESS = 7.4  # β, for which that error is least
# The bell is tabulated at 2⁹ places between two nodes, and the phase at as many angles, which adds 2·10⁻⁵ to S.
_TABLE_BITS = 9
_STEPS = 1 << _TABLE_BITS
# A position along an edge is an integer of so many bits, whose overflow wraps it into the box.
_FIXED_BITS = 32
_MOST_BY_MATRIX = 128  # nodes along an axis, up to which a product of matrices is faster than an FFT

# The distance of each of the bell's nodes from a particle, for each of its places between two nodes.
_DISTANCES = np.arange(_BELL) - (_BELL / 2 - 1) - (np.arange(_STEPS)[:, None] + 0.5) / _STEPS
_HEIGHTS = np.exp(_STEEPNESS * (np.sqrt(1 - (2 * _DISTANCES / _BELL) ** 2) - 1))
# Both tables have a SIMD vector in each row, which alternates between real and imaginary parts.
_BELLS = np.repeat(_HEIGHTS, 2).astype(np.float32)
_PHASES = (
    np.repeat(np.exp(-2j * np.pi * np.arange(_STEPS) / _STEPS), _BELL).astype(np.complex64).view(np.float32)
)


def harmonics_of(nodes: int) -> int:
    """The highest harmonic R that a grid with so many nodes along an axis gives accurately."""
    return nodes // _NODES_PER_WAVE


def nodes_for(harmonics: float) -> int:
    """The number of nodes along an axis for about so many harmonics, and at least 1. For an FFT it is a power of 2."""
    nodes = _NODES_PER_WAVE * max(round(harmonics), 1)
    return nodes if nodes <= _MOST_BY_MATRIX else 2 ** round(math.log2(nodes))


def amplitudes(
    positions: Array, inverse: Array, weights: Array, nodes: tuple[int, ...], strides: Array, offsets: Array
) -> Array:
    """Compute ρ(n), up to a phase, for all wave vectors of some combs. The shape is (combs, 2R + 1, 2R + 1, 2R + 1).

    Args:
        positions: of the shape (particles, dimension).
        inverse: (3, 3); it times a position is s. Its first rows and its last columns are 0 for the idle axes.
        weights: one for each particle, or none if all are 1.
        nodes: of the grid, along each of the three axes.
        strides, offsets: of the shape (combs, 3).
    """
    # A bell at the end of an axis reaches past it, into nodes that stand for the first ones.
    lengths = [count + _BELL - 1 if count > 1 else 1 for count in nodes]
    grids = np.zeros((len(strides), *lengths), np.complex64)
    flat = grids.reshape(len(strides), -1).view(np.float32)
    _spread(positions, inverse, weights, nodes, strides, offsets, _BELLS, _PHASES, flat)
    # Each turn moves the axis that it transforms to the end.
    for count, length in zip(nodes, lengths, strict=True):
        grids = _transformed(grids.reshape(len(strides), length, -1).swapaxes(1, 2), count)
    return grids.reshape(len(strides), *(2 * harmonics_of(count) + 1 for count in nodes))


def _transformed(grids: Array, nodes: int) -> Array:
    """Fourier transform the last axis for the harmonics from −R to R, and divide by the transform of the bell."""
    if nodes == 1:
        return grids
    if nodes <= _MOST_BY_MATRIX:
        return grids @ _fourier_matrix(nodes)
    grids[..., : _BELL - 1] += grids[..., nodes:]
    harmonics, of_the_bell = _harmonics(nodes)
    return (np.fft.fft(grids[..., :nodes]).take(harmonics, axis=-1) / of_the_bell).astype(np.complex64)


@functools.cache
def _harmonics(nodes: int) -> tuple[Array, Array]:
    """The harmonics from −R to R of an axis with so many nodes, and the Fourier transform of the bell at each."""
    harmonics = np.arange(-harmonics_of(nodes), harmonics_of(nodes) + 1)
    # The transform is so smooth that a few values of it do for a long axis.
    known = np.linspace(0, harmonics[-1], min(harmonics[-1], _MOST_BY_MATRIX) + 1)
    waves = np.cos(np.outer(2 * np.pi * known / nodes, _DISTANCES).astype(np.float32))
    return harmonics, np.interp(np.abs(harmonics), known, waves @ _HEIGHTS.ravel() / _STEPS)


@functools.cache
def _fourier_matrix(nodes: int) -> Array:
    """The matrix that takes the values at the nodes of an axis to its harmonics, with the bell divided out."""
    harmonics, of_the_bell = _harmonics(nodes)
    angles = 2 * np.pi / nodes * np.outer(np.arange(nodes + _BELL - 1), harmonics)
    return (np.exp(-1j * angles) / of_the_bell).astype(np.complex64)


@inlined
def _fixed(share: float) -> int:
    """A share of an edge in fixed point."""
    return signed(share * 2.0**_FIXED_BITS)


@inlined
def _steps(fixed: int, nodes: int) -> int:
    """Wrap a position in fixed point into the box, and count it in the tables' steps along an axis of `nodes`."""
    return (fixed & (1 << _FIXED_BITS) - 1) * nodes >> _FIXED_BITS - _TABLE_BITS


@inlined
def _bell_at(bells: Array, steps: int) -> tuple[float, ...]:
    """The heights of the bell at its four nodes, for a particle so many steps of the table from the grid's start."""
    first = unsigned(WIDTH * (steps % _STEPS))
    return bells[first], bells[first + unsigned(2)], bells[first + unsigned(4)], bells[first + unsigned(6)]


@inlined
def _add_sheet(grid: Array, corner: int, row: int, line: Lanes, bell: tuple[float, ...]) -> None:
    """Add `line`, times each height of a bell, to the grid at `corner` and at the next nodes, which lie `row` apart."""
    for j in range(_BELL):
        store(grid, corner + j * row, load(grid, corner + j * row) + line * bell[j])


@kernel
def _spread(
    positions: Array,
    inverse: Array,
    weights: Array,
    nodes: tuple[int, ...],
    strides: Array,
    offsets: Array,
    bells: Array,
    phases: Array,
    grids: Array,
) -> None:
    """Add each particle's bell, times its weight and the phase of a comb's offset, to that comb's row of `grids`.

    For speed, the positions are in fixed point, and the bell's nodes along the last axis are one SIMD vector.
    """
    dimension = positions.shape[1]
    # What the loop reads is copied out of the arrays, since the compiler cannot tell that they are no part of a grid.
    to_x, to_y, to_z = vector_at(inverse, 0), vector_at(inverse, 1), vector_at(inverse, 2)
    row = 2 * (nodes[2] + _BELL - 1)  # the floats from one node to the next along the second axis,
    layer = row * (nodes[1] + _BELL - 1)  # and along the first
    for comb in range(len(grids)):
        grid = grids[comb]
        stride = strides[comb, 0], strides[comb, 1], strides[comb, 2]
        offset = offsets[comb, 0], offsets[comb, 1], offsets[comb, 2]
        for particle in range(unsigned(len(positions))):
            place = positions[particle]
            # In 1D and 2D, a coordinate is repeated where `inverse` has zeros.
            padded = place[0], place[unsigned(dimension > 1)], place[unsigned(dimension - 1)]
            x, y, z = _fixed(dot(padded, to_x)), _fixed(dot(padded, to_y)), _fixed(dot(padded, to_z))
            angle = _steps(x * offset[0] + y * offset[1] + z * offset[2], 1)
            # From here on, x, y and z count the steps of the table from the start of the grid.
            x = _steps(x * stride[0], nodes[0])
            y = _steps(y * stride[1], nodes[1])
            z = _steps(z * stride[2], nodes[2])
            corner = x // _STEPS * layer + y // _STEPS * row + z // _STEPS * 2
            line = load(phases, WIDTH * angle) * load(bells, WIDTH * (z % _STEPS))
            if len(weights):
                line = line * weights[particle]
            along_x, along_y = _bell_at(bells, x), _bell_at(bells, y)
            if dimension == 1:
                store(grid, corner, load(grid, corner) + line)
            elif dimension == 2:
                _add_sheet(grid, corner, row, line, along_y)
            else:
                for i in range(_BELL):
                    _add_sheet(grid, corner + i * layer, row, line * along_x[i], along_y)
