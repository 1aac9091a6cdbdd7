"""Read the inputs that come as NPZ archives: ρ(x) with g(x₁,x₂), and a sampled closure."""

import math
from collections.abc import Sequence

import numpy as np

from cpct.config.sections import Input
from cpct.curves.jumps import jumps_of_the_mean
from cpct.curves.state import Stated
from cpct.errors import InputError
from cpct.machine import limits
from cpct.machine.source import Provenance, Source
from cpct.model.grid import Sampling, cell_edges
from cpct.model.state import eta_per_density
from cpct.model.tables import PairTable, SampledClosure
from cpct.numerics import Array
from cpct.readers.remarks import Remarks
from cpct.readers.tables.formats.arrays import read_archive
from cpct.readers.tables.lengths import stated_by_cpct
from cpct.readers.tables.metadata import stated
from cpct.readers.units import NO_UNITS, RunUnits

_EVEN = 1e-3  # the share of a step by which rounding may move x
_FEWEST_CELLS = 4  # of a density profile
_MOST_CLOSURE_BINS = 200  # a closure with this many columns or more is taken for damaged
_PAIR_REMEDY = (
    "It needs x and rho of shape (n,) and g of shape (n, n), as `cpct simulate` writes them in a field."
)
_CLOSURE_REMEDY = "Name the result.npz of `cpct simulate` for the 3D ideal gas."


def _opened(path: str, needed: Sequence[str], remedy: str) -> tuple[Source, dict[str, Array], Stated, str]:
    """Read an NPZ file; return its `Source`, its arrays by lower-case name, metadata such as the density, and x's unit.

    Raises an InputError that ends with the advice `remedy` if one of the `needed` arrays is missing.
    """
    with Source(path) as source:
        arrays, metadata = read_archive(source)
    arrays = {name.lower(): array for name, array in arrays.items()}
    if missing := [name for name in needed if name not in arrays]:
        raise InputError(f"{source.name} has no array named {' or '.join(missing)}. {remedy}")
    return source, arrays, stated(metadata, source.name, set()), stated_by_cpct(metadata, "x")


def read_pair(path: str, options: Input, units: RunUnits = NO_UNITS) -> tuple[PairTable, Provenance]:
    """Read the density profile ρ(x) and the pair distribution g(x₁,x₂) of a 1D fluid in a field from an NPZ file.

    Whether g holds point values or bin means, and the distances at which it jumps, come from `options`, else from the
    file, and else are inferred from the numbers. Returns the data in `units`, and a record of the file with any
    warnings.
    """
    source, arrays, file, unit = _opened(path, ("x", "rho", "g"), _PAIR_REMEDY)
    _check_profile(arrays, source.name)
    remarks = Remarks()
    factor = units.length_factor(unit, source.name, remarks)
    file = file.in_another_unit(factor)
    x = arrays["x"] * factor
    density = arrays["rho"] / factor
    g = _symmetric(arrays["g"])
    if ((~np.isfinite(g) | (g < 0)) & (np.outer(density, density) > 0)).any():
        raise InputError(
            f"{source.name}: g holds a negative, infinite or NaN value where rho is not 0. Correct it."
        )
    centred = abs(x[0] / (x[1] - x[0]) - 0.5) < _EVEN  # the first cell starts at 0
    sampling: Sampling = file.sampling or ("bins" if centred else "points")
    if options.sampling != "auto":
        sampling = options.sampling
    edges = cell_edges(x, walls_at_ends=not (centred and sampling == "bins"))

    jumps = file.jumps if options.jumps is None else options.jumps
    if jumps is None:
        jumps = jumps_of_the_mean(x, density, g, sampling)
        if jumps:
            radii = ", ".join(f"{radius:g}" for radius in jumps)
            remarks.warn(
                "jumps-guessed",
                f"{source.name}: g seems to jump at the distances {radii}. If you know them, set input.jumps.",
            )
    g = np.where(np.isinf(g), np.nan, g)
    table = PairTable(x, edges, density, g, arrays.get("g_err"), sampling, tuple(sorted(jumps)), file.d)
    return table, source.provenance(remarks.warnings, remarks.notes)


def _check_profile(arrays: dict[str, Array], name: str) -> None:
    """Raise InputError unless x ascends evenly, rho is a valid density on x, and g has a value for each pair of x."""
    x = arrays["x"]
    density = arrays["rho"]
    g = arrays["g"]
    is_profile = x.ndim == 1 and len(x) >= _FEWEST_CELLS and density.shape == x.shape
    if not is_profile or not g.shape == arrays.get("g_err", g).shape == (len(x), len(x)):
        raise InputError(f"{name} has x {x.shape}, rho {density.shape} and g {g.shape}. {_PAIR_REMEDY}")
    limits.FIELD_POINTS.check(len(x), name, "Use wider cells.")
    if not (np.isfinite(x).all() and x[1] > x[0] and np.ptp(np.diff(x)) < _EVEN * (x[1] - x[0])):
        raise InputError(f"{name}: x must ascend in equal steps. Bin the data on an even grid.")
    if not ((density >= 0) & np.isfinite(density)).all() or not density.any():
        raise InputError(f"{name}: rho holds a negative, infinite or NaN value, or only zeros. Correct it.")


def _symmetric(g: Array) -> Array:
    """The symmetric matrix that has the upper triangle of g or, if that is empty, its lower triangle."""
    upper = g if np.nansum(np.triu(g, 1)) else g.T
    return np.triu(upper) + np.triu(upper, 1).T


def read_closure(path: str) -> tuple[SampledClosure, Provenance]:
    """Read the correction factor c of the nearest-neighbour closure from the NPZ result of a simulated 3D ideal gas.

    That closure approximates the probability that two particles are connected by that of one of them and the other's
    nearest neighbour, times c. Returns the binned c with its errors, and a record of the file.
    """
    source, arrays, file, _ = _opened(path, ("closure_c", "closure_c_err"), _CLOSURE_REMEDY)
    c, error = arrays["closure_c"], arrays["closure_c_err"]
    has_shape = c.ndim == 2 and c.shape == error.shape and len(c) % 2 == 0
    if not (has_shape and 0 < len(c) < c.shape[1] < _MOST_CLOSURE_BINS and (np.isfinite(c) & (c >= 0)).all()):
        raise InputError(f"{source.name} holds a damaged closure_c. {_CLOSURE_REMEDY}")
    eta = file.density * eta_per_density(file.d, 3) if file.density and file.d else math.nan
    return SampledClosure(c, np.nan_to_num(error), eta), source.provenance()
