"""The Cholesky factor L of a stiffness matrix, complete or in part, as a preconditioner.

K is singular if anything can move freely. So it is K + shift·W that is factorised, with the linkage's weights W.

The kernels trade clarity for speed: SuperLU takes about ten times as long. A panel is stored in tiles of WIDTH rows,
each of which holds its columns one after the other, so that one SIMD vector is a column of a tile.
"""

import math
from typing import NamedTuple

import numpy as np

from cpct.elastic.elimination import Pattern
from cpct.elastic.linkage import SHIFTS, Linkage
from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel, unsigned
from cpct.numerics.lanes import WIDTH, load, spread, store

_LARGER_SHIFT = 100.0  # the factor by which a shift grows if rounding has made a pivot negative


class Panels(NamedTuple):
    """A lower triangular matrix. Its first four arrays are those of a `Pattern`, for unknowns in place of nodes."""

    firsts: Array
    starts: Array
    rows: Array
    is_whole: Array
    owners: Array  # the panel of each column
    offsets: Array  # where the values of each panel begin, and the end
    values: Array  # a factor has the inverses of its diagonal


class Factor(NamedTuple):
    """A factor of K + shift·W, which approximates the motions that some forces cause."""

    panels: Panels
    places: Array  # for each unknown, where its lanes begin in a flat array of motions
    shift: float
    is_complete: bool
    scratch: Array

    @classmethod
    def of(cls, linkage: Linkage, pattern: Pattern, shift: float) -> "Factor":
        """Factorise the matrix of a linkage within a pattern, with this shift or, if that fails, a larger one."""
        panels = _empty_panels(pattern, len(linkage.parts))
        unknowns = (np.argsort(pattern.ranks)[:, None] * linkage.weights.shape[1] + linkage.parts).ravel()
        columns = np.arange(len(unknowns))
        within = columns - panels.firsts[panels.owners]
        widths = np.diff(panels.firsts)[panels.owners]
        diagonal = panels.offsets[panels.owners] + _address(widths, within, within)
        ranks = np.append(pattern.ranks, -1)
        while True:
            panels.values[diagonal] = shift * linkage.weights.ravel()[unknowns]
            _assemble(linkage, ranks, panels)
            if _factorise(panels, np.empty_like(columns), np.empty(WIDTH * WIDTH)):
                scratch = np.empty(len(unknowns) * WIDTH)
                return cls(panels, unknowns * WIDTH, shift, bool(pattern.is_whole.all()), scratch)
            panels.values[:] = 0.0
            shift *= _LARGER_SHIFT

    def solve(self, forces: Array, motions: Array) -> None:
        """Write (L·Lᵀ)⁻¹·forces into `motions`. Its parts that are no unknowns stay as they are."""
        _substitute(self.panels, self.places, forces.ravel(), self.scratch, motions.reshape(-1))


def _empty_panels(pattern: Pattern, size: int) -> Panels:
    """A matrix of zeros with this pattern, in which each node has `size` unknowns."""
    firsts = pattern.firsts * size
    starts = pattern.starts * size
    rows = (pattern.rows[:, None] * size + np.arange(size)).ravel()
    widths = np.diff(firsts)
    tiles = -(-np.diff(starts) // WIDTH)
    offsets = np.append(0, np.cumsum(tiles * WIDTH * widths))
    owners = np.repeat(np.arange(len(widths)), widths)
    return Panels(firsts, starts, rows, pattern.is_whole, owners, offsets, np.zeros(offsets[-1]))


@inlined
def _address(width: Array, row: Array, column: Array) -> Array:
    """Where an entry lies among the values of a panel with so many columns. Row and column count within the panel."""
    return (row // WIDTH * width + column) * WIDTH + row % WIDTH


@inlined
def _find(rows: Array, low: int, high: int, row: int) -> int:
    """The index of a row in the ascending `rows[low:high]`, which has it."""
    while rows[low] != row:
        middle = (low + high + 1) // 2
        if middle < high and rows[middle] <= row:
            low = middle
        else:
            high = middle
    return low


@kernel
def _assemble(linkage: Linkage, ranks: Array, panels: Panels) -> None:
    """Add the blocks of K on and below the diagonal to the panels that have room for them. Held nodes rank as −1."""
    firsts, starts, rows, is_whole, owners, offsets, values = panels
    first, second, levers, rolling, parts, _ = linkage
    size = len(parts)
    for link in range(len(first)):
        for ends in range(4):  # each end of the link with each
            row_sign = 1.0 if ends & 1 else -1.0
            column_sign = 1.0 if ends & 2 else -1.0
            row = size * ranks[second[link] if ends & 1 else first[link]]
            column = size * ranks[second[link] if ends & 2 else first[link]]
            if column < 0 or row < column or (row > column and not is_whole[owners[column]]):
                continue
            panel = owners[column]
            width = firsts[panel + 1] - firsts[panel]
            row = _find(rows, starts[panel], starts[panel + 1], row) - starts[panel]
            for a in range(size):
                p = unsigned(parts[a])
                at = offsets[panel] + _address(width, row + a, column - firsts[panel])
                for b in range(size):
                    q = unsigned(parts[b])
                    entry = 0.0
                    for kind in range(levers.shape[1]):
                        entry += levers[link, kind, p] * levers[link, kind, q]
                    entry *= (row_sign if p < SHIFTS else 1.0) * (column_sign if q < SHIFTS else 1.0)
                    if a == b and p >= SHIFTS:
                        entry += row_sign * column_sign * rolling * rolling
                    values[unsigned(at + b * WIDTH)] += entry


@kernel
def _factorise(panels: Panels, targets: Array, product: Array) -> bool:
    """Replace a matrix by its factor, and return whether all pivots were positive. The other arrays are scratch space.

    Each panel is finished in turn, and its products with itself are subtracted from the later panels.
    """
    firsts, starts, rows, is_whole, owners, offsets, values = panels
    for panel in range(len(is_whole)):
        width = firsts[panel + 1] - firsts[panel]
        height = starts[panel + 1] - starts[panel]
        own = values[offsets[panel] : offsets[panel + 1]]
        own_rows = rows[starts[panel] : starts[panel + 1]]
        if not _finish(own, width):
            return False
        low = width
        while low < height:  # the rows from `low` to `high` are columns of one later panel
            later = owners[own_rows[low]]
            high = low
            while high < height and own_rows[high] < firsts[later + 1]:
                high += 1
            end = height if is_whole[later] else high
            found = starts[later]
            for row in range(low, end):  # where the entry for each row and the matrix's column 0 would lie
                found = _find(rows, found, starts[later + 1], own_rows[row])
                place = _address(firsts[later + 1] - firsts[later], found - starts[later], -firsts[later])
                targets[row] = offsets[later] + place
                found += 1
            for down in range(low - low % WIDTH, end, WIDTH):
                for across in range(low - low % WIDTH, min(high, down + 1), WIDTH):
                    _multiply(own, down * width, across * width, width, product)
                    for column in range(max(across, low), min(across + WIDTH, high)):
                        aside = own_rows[unsigned(column)] * WIDTH
                        source = (column - across) * WIDTH - down
                        for row in range(max(down, column), min(down + WIDTH, end)):
                            values[unsigned(targets[unsigned(row)] + aside)] -= product[unsigned(source + row)]
            low = high
    return True


@inlined
def _finish(panel: Array, width: int) -> bool:
    """Factorise one panel from which all earlier ones have been subtracted. Return whether its pivots were positive."""
    for column in range(width):
        own_row = _address(width, column, 0)
        pivot = panel[own_row + column * WIDTH]
        for k in range(column):
            pivot -= panel[unsigned(own_row + k * WIDTH)] ** 2
        if pivot <= 0:
            return False
        inverse = 1 / math.sqrt(pivot)
        for tile in range(own_row - column % WIDTH, len(panel), width * WIDTH):
            entries = load(panel, tile + column * WIDTH)
            for k in range(column):
                entries = entries - load(panel, tile + k * WIDTH) * panel[unsigned(own_row + k * WIDTH)]
            store(panel, tile + column * WIDTH, entries * inverse)
        for above in range(column % WIDTH):
            panel[own_row + column * WIDTH - 1 - above] = 0.0
        panel[own_row + column * WIDTH] = inverse
    return True


@inlined
def _multiply(panel: Array, first: int, second: int, width: int, product: Array) -> None:
    """Multiply the tile that begins at `first` by the transpose of that at `second`; the sums stay in registers."""
    s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = spread(0.0)
    for k in range(width):
        column = load(panel, first + k * WIDTH)
        other = panel[unsigned(second + k * WIDTH) :]
        s0 = s0 + column * other[0]
        s1 = s1 + column * other[1]
        s2 = s2 + column * other[2]
        s3 = s3 + column * other[3]
        s4 = s4 + column * other[4]
        s5 = s5 + column * other[5]
        s6 = s6 + column * other[6]
        s7 = s7 + column * other[7]
    for index, sums in enumerate((s0, s1, s2, s3, s4, s5, s6, s7)):
        store(product, index * WIDTH, sums)


@kernel
def _substitute(panels: Panels, places: Array, forces: Array, work: Array, motions: Array) -> None:
    """Solve L·Lᵀ·motions = forces, forwards and then backwards. `work` holds the unknowns in the factor's order."""
    firsts, starts, rows, is_whole, _, offsets, values = panels
    for unknown in range(len(places)):
        store(work, unknown * WIDTH, load(forces, places[unknown]))
    for panel in range(len(is_whole)):
        first = firsts[panel]
        width = firsts[panel + 1] - first
        for row in range(starts[panel + 1] - starts[panel]):
            at = offsets[panel] + _address(width, row, 0)
            unknown = rows[unsigned(starts[panel] + row)]
            lanes = load(work, unknown * WIDTH)
            for k in range(min(row, width)):
                lanes = lanes - load(work, (first + k) * WIDTH) * values[unsigned(at + k * WIDTH)]
            if row < width:
                lanes = lanes * values[unsigned(at + row * WIDTH)]
            store(work, unknown * WIDTH, lanes)
    for panel in range(len(is_whole) - 1, -1, -1):
        first = firsts[panel]
        width = firsts[panel + 1] - first
        for row in range(starts[panel + 1] - starts[panel] - 1, -1, -1):
            at = offsets[panel] + _address(width, row, 0)
            unknown = rows[unsigned(starts[panel] + row)]
            lanes = load(work, unknown * WIDTH)
            if row < width:
                lanes = lanes * values[unsigned(at + row * WIDTH)]
                store(work, unknown * WIDTH, lanes)
                store(motions, places[unsigned(unknown)], lanes)
            for k in range(min(row, width)):
                to = (first + k) * WIDTH
                store(work, to, load(work, to) - lanes * values[unsigned(at + k * WIDTH)])
