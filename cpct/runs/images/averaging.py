"""The mean of what was measured in the images of several frames, with errors from their scatter."""

import math
from collections.abc import Sequence

import numpy as np

from cpct.model.findings import Columns
from cpct.numerics import Array
from cpct.numerics.statistics import correlation_factor, padded, stopping_error
from cpct.runs.images.measuring import Measured
from cpct.voxels.parts import ratio

_MOST_DIAMETERS = 400  # rows of the mean thickness.csv


def averaged(frames: Sequence[Measured], chains: int | None, may_stop: bool = False) -> Measured:
    """Average the values, the curves and the tables of some frames. The arrays are those of the last.

    `chains` and `may_stop` are as in `mean_and_error`.
    """
    last = frames[-1]
    if len(frames) == 1:
        return last
    series = series_of(frames)
    values = {}
    for name, column in series.items():
        values[name], values[f"{name}_err"] = map(float, mean_and_error(column, chains, may_stop))
    for name in (name for name in series if name.startswith("tortuosity_factor")):
        values[name], values[f"{name}_err"] = _tortuosity(
            series[name], series[f"conductivity{name[-2:]}"], chains
        )
    if "conductivity_bound" in values:
        values["conductivity_bound"] = series["conductivity_bound"].max()
        del values["conductivity_bound_err"]
    curves = {}
    for name in (name for name in last.curves if not name.endswith("_err")):
        curves[name], curves[f"{name}_err"] = mean_and_error(
            np.array([each.curves[name] for each in frames]), chains
        )
    curves["p_conn"] = ratio(curves["P"], curves["g"])
    tables = {
        "thickness": _thickness([each.tables["thickness"] for each in frames], chains),
        "clusters": _clusters([each.tables["clusters"] for each in frames]),
    }
    return last._replace(values=values, curves=curves, tables=tables)


def series_of(frames: Sequence[Measured]) -> dict[str, Array]:
    """Each value without its error, as a column with a row for each frame."""
    names = [name for name in frames[0].values if not name.endswith("_err")]
    return {name: np.array([each.values[name] for each in frames]) for name in names}


def mean_and_error(rows: Array, chains: int | None, may_stop: bool = False) -> tuple[Array, Array]:
    """The mean over the first axis of the entries that are known, and its standard error.

    If the rows come from so many independent `chains` in turn, the error is from the scatter of those. Otherwise they
    are one series, whose correlation is measured. `may_stop` says that the chains run until the error of such
    a single number is small enough.
    """
    known = np.isfinite(rows).sum(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.nansum(rows, axis=0) / known
        deviations = np.nan_to_num(rows - mean)
        if chains and may_stop and known >= chains:
            by_chain = padded(deviations, chains * math.ceil(len(rows) / chains)).reshape(-1, chains).T
            return mean, np.divide(stopping_error(by_chain), known)
        factor = 1.0 if chains else correlation_factor(deviations[None])
        groups = np.minimum(known, chains or len(rows))
        if chains:
            deviations = np.array([deviations[chain::chains].sum(axis=0) for chain in range(chains)])
        return mean, np.sqrt(factor * (deviations**2).sum(axis=0) * groups / (groups - 1)) / known


def _tortuosity(factors: Array, conductivities: Array, chains: int | None) -> tuple[float, float]:
    """The tortuosity factor φ·σ_phase/σ for the mean σ of the frames, and its error.

    A frame that does not conduct has no factor of its own, but it does lower the mean σ.
    """
    open_parts = factors * conductivities  # φ·σ_phase
    if np.isnan(open_parts).all():
        return math.nan, math.nan
    open_parts = np.nan_to_num(open_parts, nan=np.nanmean(open_parts))
    factor = open_parts.mean() / conductivities.mean()
    changes = open_parts / open_parts.mean() - conductivities / conductivities.mean()
    return factor, factor * float(mean_and_error(changes, chains)[1])


def _thickness(tables: Sequence[Columns], chains: int | None) -> Columns:
    """The mean share of the phase that is at least so thick, at the diameters that any frame has."""
    diameters = np.unique(np.concatenate([table["diameter"] for table in tables]))
    if len(diameters) > _MOST_DIAMETERS:
        diameters = diameters[np.linspace(0, len(diameters) - 1, _MOST_DIAMETERS).astype(int)]
    shares = [
        np.append(table["fraction"], 0.0)[np.searchsorted(table["diameter"], diameters)] for table in tables
    ]
    fraction, error = mean_and_error(np.array(shares), chains)
    return {"diameter": diameters, "fraction": fraction, "fraction_err": error}


def _clusters(tables: Sequence[Columns]) -> Columns:
    """The share of the finite clusters of all frames that have each size, and their mean number in a frame."""
    sizes, rows = np.unique(np.concatenate([table["size"] for table in tables]), return_inverse=True)
    counts = np.bincount(rows, np.concatenate([table["count"] for table in tables]), len(sizes))
    return {"size": sizes, "fraction": counts / max(counts.sum(), 1), "count": counts / len(tables)}
