"""The Cholesky factor L of a stiffness matrix, complete or in part, as a preconditioner.

K is singular if anything can move freely. So it is K + shift·W that is factorised, with the linkage's weights W.

The kernels trade clarity for speed: SuperLU takes three to ten times as long. A panel is stored in tiles of WIDTH rows,
each of which holds its columns one after the other, so that one SIMD vector is a column of a tile.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cpct.elastic.elimination import WIDEST, Pattern
from cpct.elastic.linkage import SHIFTS, Linkage, aligned_zeros
from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel, prefetch, unsigned
from cpct.numerics.lanes import WIDTH, load, spread, store

_LARGER_SHIFT = 100.0  # the factor by which a shift grows if rounding has made a pivot negative
# A substitution in a large partial factor would wait for memory: its panels are small, their rows scattered, and the
# CPU does not foresee the way back. So it asks for the first rows and values of a panel so many panels early.
_PANELS_EARLY = 4
_ROWS_EARLY = 64
_VALUES_EARLY = 512


class Panels(NamedTuple):
    """A lower triangular matrix. Its first four arrays are those of a `Pattern`, for unknowns in place of nodes."""

    firsts: Array
    starts: Array
    rows: Array
    is_whole: Array
    owners: Array  # the panel of each column
    offsets: Array  # where the values of each panel begin, and the end
    values: Array


class Factor(NamedTuple):
    """A factor of K + shift·W, which approximates the motions that some forces cause."""

    panels: Panels
    places: Array  # for each row of each panel, where its lanes begin in a flat array of motions
    shift: float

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
            if _factorise(panels, np.empty_like(columns), aligned_zeros(WIDEST**2)):
                return cls(panels, (unknowns * WIDTH)[panels.rows], shift)
            panels.values[:] = 0.0
            shift *= _LARGER_SHIFT

    def solve(self, forces: Array, motions: Array) -> None:
        """Write (L·Lᵀ)⁻¹·forces into `motions`."""
        motions[:-1] = forces[:-1]
        motions[-1] = 0.0
        own = aligned_zeros(WIDEST * WIDTH)
        _substitute(self.panels, self.places, motions.reshape(-1), own, aligned_zeros(WIDTH * WIDTH))


def _empty_panels(pattern: Pattern, size: int) -> Panels:
    """A matrix of zeros with this pattern, in which each node has `size` unknowns."""
    firsts = pattern.firsts * size
    starts = pattern.starts * size
    rows = (pattern.rows[:, None] * size + np.arange(size)).ravel()
    widths = np.diff(firsts)
    tiles = -(-np.diff(starts) // WIDTH)
    offsets = np.append(0, np.cumsum(tiles * WIDTH * widths))
    owners = np.repeat(np.arange(len(widths)), widths)
    return Panels(firsts, starts, rows, pattern.is_whole, owners, offsets, aligned_zeros(offsets[-1]))


@inlined
def _address(width: Any, row: Any, column: Any) -> Any:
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
def _factorise(panels: Panels, targets: Array, scratch: Array) -> bool:
    """Replace a matrix by its factor, and return whether all pivots were positive. The other arrays are scratch space.

    Each panel is finished in turn, its products with itself are subtracted from the later panels, and it is inverted.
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
                    _multiply(own[down * width :], own[across * width :], width, scratch)
                    for column in range(max(across, low), min(across + WIDTH, high)):
                        aside = own_rows[unsigned(column)] * WIDTH
                        source = (column - across) * WIDTH - down
                        for row in range(max(down, column), min(down + WIDTH, end)):
                            values[unsigned(targets[unsigned(row)] + aside)] -= scratch[
                                unsigned(source + row)
                            ]
            low = high
        _invert(own, width, scratch)
    return True


@inlined
def _finish(panel: Array, width: int) -> bool:
    """Factorise one panel from which all earlier ones have been subtracted. Return whether its pivots were positive.

    The diagonal gets the inverses of its entries.
    """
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
def _invert(panel: Array, width: int, triangle: Array) -> None:
    """Turn a finished panel, the triangle T above the rectangle R, into T⁻¹ above −R·T⁻¹. `triangle` is scratch space.

    A substitution is then a plain product.
    """
    for row in range(width):
        for column in range(width):
            at = _address(width, row, column)
            triangle[column * width + row] = panel[at]
            panel[at] = -1.0 if row == column else 0.0
    for tile in range(0, len(panel), width * WIDTH):
        for column in range(width - 1, -1, -1):
            entries = load(panel, tile + column * WIDTH)
            for k in range(column + 1, width):
                entries = entries + load(panel, tile + k * WIDTH) * triangle[unsigned(column * width + k)]
            store(panel, tile + column * WIDTH, entries * -triangle[column * width + column])


@inlined
def _multiply(first: Array, second: Array, width: int, product: Array) -> None:
    """Multiply the tile with which `first` begins by the transpose of that of `second`. The sums stay in registers."""
    s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = spread(0.0)
    for k in range(width):
        column = load(first, k * WIDTH)
        other = second[unsigned(k * WIDTH) :]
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
def _substitute(panels: Panels, places: Array, motions: Array, own: Array, tile: Array) -> None:
    """Multiply the motions by L⁻¹ and then by its transpose. `own` and `tile` are scratch space."""
    firsts, starts, _, is_whole, _, offsets, values = panels
    for panel in range(len(is_whole)):
        _fetch_rows(motions, places, starts, min(panel + _PANELS_EARLY, len(is_whole) - 1))
        width = firsts[panel + 1] - firsts[panel]
        rows = places[unsigned(starts[panel]) : unsigned(starts[panel + 1])]
        for k in range(width):
            store(own, k * WIDTH, load(motions, rows[k]))
            store(motions, rows[k], 0.0)
        for down in range(0, len(rows), WIDTH):
            _multiply(own, values[unsigned(offsets[panel] + down * width) :], width, tile)
            for row in range(min(WIDTH, len(rows) - down)):
                place = rows[unsigned(down + row)]
                store(motions, place, load(motions, place) + load(tile, row * WIDTH))
    for panel in range(len(is_whole) - 1, -1, -1):
        coming = max(panel - _PANELS_EARLY, 0)
        _fetch_rows(motions, places, starts, coming)
        for at in range(offsets[coming], min(offsets[coming + 1], offsets[coming] + _VALUES_EARLY), WIDTH):
            prefetch(values, at)
        width = firsts[panel + 1] - firsts[panel]
        rows = places[unsigned(starts[panel]) : unsigned(starts[panel + 1])]
        for down in range(0, len(rows), WIDTH):
            for row in range(WIDTH):  # past the last row, the panel has zeros
                store(tile, row * WIDTH, load(motions, rows[unsigned(min(down + row, len(rows) - 1))]))
            for k in range(width):
                column = values[unsigned(offsets[panel] + down * width + k * WIDTH) :]
                sums = load(own, k * WIDTH) if down else spread(0.0)
                for row in range(WIDTH):
                    sums = sums + load(tile, row * WIDTH) * column[row]
                store(own, k * WIDTH, sums)
        for k in range(width):
            store(motions, rows[k], load(own, k * WIDTH))


@inlined
def _fetch_rows(motions: Array, places: Array, starts: Array, panel: int) -> None:
    """Have the CPU fetch the motions of a panel's first rows into its cache."""
    for at in range(starts[panel], min(starts[panel + 1], starts[panel] + _ROWS_EARLY)):
        prefetch(motions, places[unsigned(at)])
