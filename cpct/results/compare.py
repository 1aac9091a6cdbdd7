"""`compare`: how far two results lie apart."""

import math
from typing import Any

import numpy as np

from cpct.errors import InputError
from cpct.model.curve import Curve
from cpct.model.findings import Record
from cpct.model.state import snap
from cpct.numerics import Array
from cpct.numerics.chebyshev import gauss

_SCALARS = (
    "mean_cluster_size",
    "bond_probability",
    "pressure",
    "decay_length",
    "spanning_probability",
    "d_c",
    "eta_c",
)
_CURVES = ("rho", "g", "nnd", "P", "p_conn", "nnd2")
_FLOOR = 1e-3  # χ² leaves out smaller values, whose counts are too few for a normal error


def compare(a: Record, b: Record) -> dict[str, Any]:
    """For each curve and scalar of both: the largest deviation and, where there are errors, the mean χ².

    A curve's deviation is absolute; a scalar's is absolute below 1 and relative above.
    """
    if ("x" in a.curves) != ("x" in b.curves) or a.summary["dimension"] != b.summary["dimension"]:
        raise InputError(
            "The two results differ in dimension, or only one is in a field. Compare like with like."
        )
    warnings = [
        f"The results differ in {key}: {a.summary[key]:g} and {b.summary[key]:g}."
        for key in ("density", "d")
        if a.summary[key]
        and b.summary[key]
        and not math.isclose(a.summary[key], b.summary[key], rel_tol=1e-2 if "x" in a.curves else 1e-9)
    ]
    scalars = {}
    for key in _SCALARS:
        first, second = a.summary.get(key), b.summary.get(key)
        if first is not None and second is not None:
            variance = sum((record.summary.get(f"{key}_err") or 0.0) ** 2 for record in (a, b))
            scalars[key] = {
                "a": first,
                "b": second,
                "max_deviation": abs(first - second) / max(abs(first), abs(second), 1.0),
                "chi2": (first - second) ** 2 / variance if variance else None,
            }
    curves = {}
    target, source = sorted((a, b), key=_coarseness, reverse=True)
    for name in _CURVES:
        if name in a.curves and name in b.curves and (found := _deviation(name, target, source)):
            curves[name] = found
    if not curves and not scalars:
        raise InputError("The two results have no quantity in common. Compare results of the same kind.")
    largest = max(entry["max_deviation"] for entry in (*curves.values(), *scalars.values()))
    return {"curves": curves, "scalars": scalars, "max_deviation": largest, "warnings": warnings}


def _axis(record: Record) -> Array:
    return record.curves.get("x", record.curves.get("r", np.zeros(1)))


def _coarseness(record: Record) -> tuple[bool, float]:
    """The comparison is made on the rows of the result with bins, or with the wider ones."""
    return record.summary["sampling"] == "bins", float(np.diff(_axis(record)).max(initial=0.0))


def _edges(record: Record) -> Array:
    axis = _axis(record)
    if "x" in record.curves:
        return np.concatenate([axis[:1], (axis[1:] + axis[:-1]) / 2, axis[-1:]])
    return np.arange(len(axis) + 1) * (2 * axis[0])


def _deviation(name: str, target: Record, source: Record) -> dict[str, Any] | None:
    values, error = target.curves[name], target.curves.get(f"{name}_err", 0.0)
    other, other_error = (_in_field if "x" in target.curves else _on_rows)(name, target, source)
    difference, variance = np.abs(values - other), np.broadcast_to(error**2 + other_error**2, values.shape)
    if not np.isfinite(difference).any():
        return None
    worst = np.unravel_index(np.nanargmax(difference), difference.shape)
    weighed = np.isfinite(difference) & (variance > 0) & (np.minimum(values, other) > _FLOOR)
    return {
        "max_deviation": float(difference[worst]),
        "at": [float(_axis(target)[index]) for index in worst],
        "chi2": float(np.mean(difference[weighed] ** 2 / variance[weighed])) if weighed.any() else None,
        "points": int(np.isfinite(difference).sum()),
    }


def _on_rows(name: str, target: Record, source: Record) -> tuple[Array, Array]:
    """The source's curve and its error, sampled as the target is; nan where the source does not reach."""
    r, values = _axis(source), source.curves[name]
    error = source.curves.get(f"{name}_err", np.zeros_like(r))
    binned, onto = source.summary["sampling"] == "bins", _axis(target)
    if source.summary["sampling"] == target.summary["sampling"] and np.allclose(
        r[: len(onto)], onto[: len(r)], 1e-9, 0
    ):
        missing = (0, max(len(onto) - len(r), 0))
        values, error = (np.pad(v[: len(onto)], missing, constant_values=np.nan) for v in (values, error))
        return values, error
    error = np.interp(onto, r, error) * (math.sqrt(min(r[0] / onto[0], 1.0)) if binned else 1.0)
    if name == "p_conn":  # the ratio of the means, as a simulation counts it
        connected, g = (_on_rows(part, target, source)[0] for part in ("P", "g"))
        return np.divide(connected, g, out=np.full_like(g, np.nan), where=g > _FLOOR), error
    known = int(np.argmin(np.append(np.isfinite(values), False)))
    if known < 2:
        return np.full_like(onto, np.nan), error
    jumps = (*source.summary["jumps"], *[source.summary["d"]] * (name == "P"))
    dimension = 1 if name.startswith("nnd") else source.summary["dimension"]
    curve = Curve(r, values, _edges(source) if binned else None, jumps=jumps, dimension=dimension).rows(known)
    if target.summary["sampling"] == "points":
        return np.where(onto <= curve.end * (1 + 1e-12), curve.function()(snap(onto, jumps)), np.nan), error
    return curve.means(_edges(target)), error


def _in_field(name: str, target: Record, source: Record) -> tuple[Array, Array]:
    x, onto = _axis(source), _axis(target)
    values = source.curves[name]
    error = source.curves.get(f"{name}_err", np.zeros_like(values))
    if not math.isclose(x[-1], onto[-1], rel_tol=1e-9):
        raise InputError(
            f"The two boxes differ in length: {x[-1]:g} and {onto[-1]:g}. Compare like with like."
        )
    if source.summary["sampling"] == target.summary["sampling"]:
        rows = np.minimum(np.searchsorted(x, onto - 1e-9 * x[-1]), len(x) - 1)
        shared = np.where(np.abs(x[rows] - onto) < 1e-9 * x[-1], 1.0, np.nan)
        if values.ndim == 1:
            return values[rows] * shared, error[rows]
        return values[np.ix_(rows, rows)] * np.outer(shared, shared), error[np.ix_(rows, rows)]
    # Point values are averaged over the cells along straight lines, which holds away from the jumps.
    edges, (nodes, weights) = _edges(target), gauss(8)
    position = np.interp(edges[:-1, None] + np.diff(edges)[:, None] * nodes, x, np.arange(len(x)))
    below, mean = np.minimum(position.astype(int), len(x) - 2), np.zeros((len(onto), len(x)))
    for index, share in ((below, 1 + below - position), (below + 1, position - below)):
        np.add.at(mean, (np.arange(len(onto))[:, None], index), share * weights)
    if values.ndim == 1:
        return mean @ values, mean @ error
    margin = onto[1] + x[1]
    apart = np.abs(onto[:, None] - onto)
    clear = np.all(
        [
            np.abs(apart - jump) >= 0.999 * margin
            for jump in (0, source.summary["d"], *source.summary["jumps"])
        ],
        axis=0,
    )
    return np.where(clear, mean @ np.nan_to_num(values) @ mean.T, np.nan), mean @ np.nan_to_num(
        error
    ) @ mean.T
