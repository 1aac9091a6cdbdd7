"""Bring a curve of one result onto the points, bins or cells of another, so that the two can be compared."""

import math

import numpy as np

from cpct.errors import InputError
from cpct.model.contents import Kind
from cpct.model.curve import Curve
from cpct.model.grid import cell_edges, snap
from cpct.numerics import Array
from cpct.numerics.chebyshev import gauss
from cpct.results.result import Result

SMALLEST_COUNTED = 1e-3  # a sampled value below this rests on too few counts for a normal error
_SAME_PLACE = 1e-9  # the relative difference up to which two positions count as the same
_POINTS_PER_CELL = 8  # the points of the Gauss rule that averages point values over a cell


def axis(result: Result) -> Array:
    """Return the positions at which a result's curves are given: the distances r, or x for a fluid in a field.

    The result of a search for a percolation threshold has no curves, and gets the single position 0.
    """
    return (
        np.zeros(1)
        if result.kind.is_a_threshold
        else result.curves["x" if result.kind is Kind.FIELD else "r"]
    )


def resampled(name: str, source: Result, target: Result) -> tuple[Array, Array]:
    """Resample the named curve of the result `source` onto the grid of the result `target`; return it and its error.

    The curve is nan where the source does not reach. Raises `InputError` if the two are fluids in an external field
    whose boxes differ in length.
    """
    values = source.curves[name]
    error = source.curves.get(f"{name}_err", np.zeros_like(values))
    x, onto = axis(source), axis(target)
    alike = source.summary["sampling"] == target.summary["sampling"]
    if target.kind is Kind.FIELD:
        if not math.isclose(x[-1], onto[-1], rel_tol=_SAME_PLACE):
            raise InputError(
                f"The two boxes differ in length: {x[-1]:g} and {onto[-1]:g}. Compare like with like."
            )
        if alike:
            return _at_shared_points(values, x, onto), _at_shared_points(error, x, onto)
        return _over_cells(values, error, source, onto)
    if alike and np.allclose(x[: len(onto)], onto[: len(x)], _SAME_PLACE, 0):
        return _to_length(values, len(onto)), _to_length(error, len(onto))
    if source.kind is Kind.IMAGE:  # its bins hold the distances of a lattice, which are not spread evenly
        return np.full_like(onto, np.nan), np.zeros_like(onto)
    error = np.interp(onto, x, error)
    if source.summary["sampling"] == "bins":  # a wider bin averages the noise of several
        error *= math.sqrt(min(x[0] / onto[0], 1.0))
    return _interpolated(name, source, target), error


def _to_length(values: Array, length: int) -> Array:
    """The values, cut off or padded with nan at the end to have the given length."""
    return np.pad(values[:length], (0, max(length - len(values), 0)), constant_values=np.nan)


def _bin_edges(r: Array) -> Array:
    """The edges of the equal bins that start at 0 and have their centres at r."""
    return np.arange(len(r) + 1) * (2 * r[0])


def _interpolated(name: str, source: Result, target: Result) -> Array:
    """Interpolate the named curve of the result `source` at the r of the result `target`, or average it over its bins.

    The interpolation respects the curve's jumps, and uses its values up to the first nan. Beyond them it gives nan.
    """
    if name == "p_conn":  # the ratio of the means, as a simulation counts it
        connected, g = (_interpolated(part, source, target) for part in ("P", "g"))
        return np.divide(connected, g, out=np.full_like(g, np.nan), where=g > SMALLEST_COUNTED)
    r, values = axis(source), source.curves[name]
    onto = axis(target)
    known_rows = int(np.argmin(np.append(np.isfinite(values), False)))
    if known_rows < 2:
        return np.full_like(onto, np.nan)
    jumps = tuple(source.summary["jumps"])
    if name.startswith("P") and source.summary.get("link_rule") not in ("bridge", "bonds"):
        jumps += tuple(source.summary.get("ranges") or [source.summary["d"]])
    # A density of distances is averaged over r, and a pair function over the volume of the shell.
    dimension = 1 if name.startswith("nnd") else source.summary["dimension"]
    edges = _bin_edges(r) if source.summary["sampling"] == "bins" else None
    curve = Curve(r, values, edges, jumps=jumps, dimension=dimension).rows(0, known_rows)
    if target.summary["sampling"] == "bins":
        return curve.means(_bin_edges(onto))
    return np.where(onto <= curve.end * (1 + 1e-12), curve.function()(snap(onto, jumps)), np.nan)


def _at_shared_points(values: Array, x: Array, onto: Array) -> Array:
    """Pick from a function of one or two positions, tabulated at x, its values at the positions `onto`.

    Nothing is interpolated: a position that is not among x gets nan.
    """
    rows = np.minimum(np.searchsorted(x, onto - _SAME_PLACE * x[-1]), len(x) - 1)
    shared = np.abs(x[rows] - onto) < _SAME_PLACE * x[-1]
    if values.ndim == 1:
        return np.where(shared, values[rows], np.nan)
    return np.where(np.outer(shared, shared), values[np.ix_(rows, rows)], np.nan)


def _over_cells(values: Array, error: Array, source: Result, cells: Array) -> tuple[Array, Array]:
    """Average a 1D fluid's function of one or two positions, and its error, over the cells of another grid.

    The values are given at the positions of the result `source`, and `cells` are the centres of the cells. The values
    are interpolated linearly, which holds only away from jumps. So a function of two positions is nan where |x₁ − x₂|
    is near 0, the link range d or another jump.
    """
    x = axis(source)
    mean = _averaging_matrix(x, cell_edges(cells))
    if values.ndim == 1:
        return mean @ values, mean @ error
    values, error = (mean @ np.nan_to_num(matrix) @ mean.T for matrix in (values, error))
    apart = np.abs(cells[:, None] - cells)
    blur = 0.999 * (cells[1] + x[1])  # a cell exactly this far from a jump only touches it
    for jump in (0, source.summary["d"], *source.summary["jumps"]):
        values[np.abs(apart - jump) < blur] = np.nan
    return values, error


def _averaging_matrix(x: Array, edges: Array) -> Array:
    """The matrix that turns values at the points x into the means of their linear interpolation over each cell.

    `edges` bound the cells. The shape is (cells, points).
    """
    nodes, weights = gauss(_POINTS_PER_CELL)
    position = np.interp(edges[:-1, None] + np.diff(edges)[:, None] * nodes, x, np.arange(len(x)))
    below = np.minimum(position.astype(int), len(x) - 2)
    cell = np.arange(len(edges) - 1)[:, None]
    matrix = np.zeros((len(edges) - 1, len(x)))
    np.add.at(matrix, (cell, below), (1 + below - position) * weights)
    np.add.at(matrix, (cell, below + 1), (position - below) * weights)
    return matrix
