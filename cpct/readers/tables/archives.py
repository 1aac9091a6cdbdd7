"""The inputs that come as NPZ archives: ρ(x) with g(x₁,x₂), and a sampled closure."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cpct.config.sections import Input
from cpct.errors import InputError
from cpct.machine import limits
from cpct.machine.source import open_source
from cpct.model.curve import PairTable
from cpct.numerics import Array
from cpct.readers.tables.formats.arrays import read_archive
from cpct.readers.tables.jumps import find_jumps
from cpct.readers.tables.metadata import Stated, stated


def _arrays(path: str, needed: Sequence[str], remedy: str) -> tuple[dict[str, Any], Stated, str, str]:
    with open_source(path) as source:
        arrays, metadata = read_archive(source)
    arrays = {name.lower(): array for name, array in arrays.items()}
    if missing := [name for name in needed if name not in arrays]:
        raise InputError(f"{source.name} has no array named {' or '.join(missing)}. {remedy}")
    return arrays, stated(metadata, source.name, set()), source.name, source.sha256


def read_pair(path: str, options: Input) -> tuple[PairTable, Stated, str, list[str]]:
    """The table, what the file states, its checksum, and warnings."""
    remedy = (
        "It needs x and rho of shape (n,) and g of shape (n, n), as `cpct simulate` writes them in a field."
    )
    arrays, file, name, sha256 = _arrays(path, ("x", "rho", "g"), remedy)
    x, density, g = arrays["x"], arrays["rho"], arrays["g"]
    error = arrays.get("g_err")
    if (
        x.ndim != 1
        or len(x) < 4
        or density.shape != x.shape
        or any(m.shape != 2 * x.shape for m in (g, arrays.get("g_err", g)))
    ):
        raise InputError(f"{name} has x {x.shape}, rho {density.shape} and g {g.shape}. {remedy}")
    limits.FIELD_POINTS.check(len(x), name, "Use wider cells.")
    if not (np.isfinite(x).all() and x[1] > x[0] and np.ptp(np.diff(x)) < 1e-3 * (x[1] - x[0])):
        raise InputError(f"{name}: x must ascend in equal steps. Bin the data on an even grid.")
    if not ((density >= 0) & np.isfinite(density)).all() or not density.any():
        raise InputError(f"{name}: rho holds a negative, infinite or NaN value, or only zeros. Correct it.")
    g = np.triu(g) + np.triu(g, 1).T if np.nansum(np.triu(g, 1)) else np.tril(g) + np.tril(g, -1).T
    if ((~np.isfinite(g) | (g < 0)) & (np.outer(density, density) > 0)).any():
        raise InputError(f"{name}: g holds a negative, infinite or NaN value where rho is not 0. Correct it.")

    centred = abs(x[0] / (x[1] - x[0]) - 0.5) < 1e-3
    sampling = (
        options.sampling if options.sampling != "auto" else file.sampling or ("bins" if centred else "points")
    )
    step = (x[-1] - x[0]) / (len(x) - 1)
    edges = x[0] + step * (np.arange(len(x) + 1) - 0.5)
    edges = edges if centred and sampling == "bins" else np.clip(edges, x[0], x[-1])
    jumps, warnings = file.jumps if options.jumps is None else options.jumps, []
    if jumps is None:
        pairs = np.outer(density, density)
        mean = np.array(
            [np.nansum(np.diag(g * pairs, k)) / (np.diag(pairs, k).sum() or 1.0) for k in range(len(x))]
        )
        r = step * np.arange(len(x))
        jumps = find_jumps(r, mean, np.append(r, r[-1] + step) - step / 2 if sampling == "bins" else None)
        if jumps:
            radii = ", ".join(f"{radius:g}" for radius in jumps)
            warnings.append(
                f"{name}: g seems to jump at the distances {radii}. If you know them, set input.jumps."
            )
    table = PairTable(
        x, edges, density, np.where(np.isinf(g), np.nan, g), error, sampling, tuple(sorted(jumps))
    )
    return table, file, sha256, warnings


def read_closure(path: str) -> tuple[Array, Array, Stated, str]:
    """The sampled c(r − u, u) and its error, the state at which it was sampled, and the file's checksum."""
    remedy = "Name the result.npz of `cpct simulate` for the 3D ideal gas."
    arrays, file, name, sha256 = _arrays(path, ("closure_c", "closure_c_err"), remedy)
    c, error = arrays["closure_c"], arrays["closure_c_err"]
    if (
        c.ndim != 2
        or c.shape != error.shape
        or len(c) % 2
        or not 0 < len(c) < c.shape[1] < 200
        or not (np.isfinite(c) & (c >= 0)).all()
    ):
        raise InputError(f"{name} holds a damaged closure_c. {remedy}")
    return c, np.nan_to_num(error), file, sha256
