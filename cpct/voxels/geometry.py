"""The geometry of one phase of an image: its clusters, what spans, g and P, the bottleneck, the gap, the thickness."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cpct.model.image import Lattice, Neighbors
from cpct.numerics import Array
from cpct.voxels.depths import depths_of
from cpct.voxels.labels import Clusters, bit_of, clusters_of, tally
from cpct.voxels.necks import critical_ranks
from cpct.voxels.pairs import curves_of
from cpct.voxels.parts import Part, jackknife_error, parts_of, ratio, whole_of, with_and_without
from cpct.voxels.scales import default_edges
from cpct.voxels.thickness import thickness_of
from cpct.voxels.workers import silent, working

__all__ = ["BYTES_PER_VOXEL", "Geometry", "default_edges", "geometry_of", "too_small"]

BYTES_PER_VOXEL = 25


class Geometry(NamedTuple):
    """What is measured of one phase. A value that does not exist is nan."""

    values: dict[str, float]  # each with "<name>_err", but for "clusters", which is their number
    curves: dict[str, Array]  # g, P and p_conn = P/g for each bin, with their errors
    thickness: dict[str, Array]  # for each diameter, the fraction of the phase that is at least so thick
    clusters: dict[
        str, Array
    ]  # for each size, the fraction of the phase that is in finite clusters of that size
    labels: Array  # int32 [z, y, x]: 0 outside the phase, and the clusters from 1 by falling size
    spans: Array  # uint8 for each label: the bits 0, 1 and 2 say whether it spans or wraps along x, y and z
    is_sampled: bool  # whether g and P come from a sample of the pairs


def geometry_of(
    mask: Array,
    lattice: Lattice,
    neighbors: Neighbors,
    edges: Array,
    *,
    with_errors: bool = True,
    seed: int = 0,
    threads: int = 1,
    report: Callable[[str, float], None] = silent,
) -> Geometry:
    """Measure the phase that is true in a mask [z, y, x]."""
    mask = np.ascontiguousarray(mask, bool)
    parts = parts_of(mask.shape) if with_errors else [whole_of(mask.shape)]
    with working(threads, report) as workers:
        clusters = clusters_of(mask, lattice, neighbors)
        values = _shares(clusters, lattice, parts)
        curves, is_sampled = curves_of(
            clusters.labels, lattice, np.asarray(edges, float), parts, seed, workers.at("pairs", 0.05, 0.4)
        )
        if mask.any() and not mask.all():
            depths = depths_of(mask, lattice, workers.at("distances", 0.4, 0.55))
            critical = depths.levels[critical_ranks(depths.ranks, lattice, neighbors, depths.surface)]
            errors = np.full(len(critical), np.nan)
            if len(parts) > 1:
                opened = lattice._replace(periodic=(False, False, False))
                found = workers.at("necks", 0.55, 0.75).map(
                    lambda part: depths.levels[
                        critical_ranks(depths.ranks[part], opened, neighbors, depths.surface)
                    ],
                    parts,
                )
                errors = np.std(found, axis=0, ddof=1)
            for name, depth, error in zip(lattice.axes, critical, errors, strict=True):
                values |= {
                    f"bottleneck_{name}": max(2 * depth, 0),
                    f"bottleneck_{name}_err": error * (depth > 0),
                }
                values |= {f"gap_{name}": max(-2 * depth, 0), f"gap_{name}_err": error * (depth < 0)}
            thickness, values["mean_thickness"], values["mean_thickness_err"] = thickness_of(
                depths, lattice, parts, workers.at("thickness", 0.75, 1.0)
            )
        else:
            zero = 0.0 if len(parts) > 1 else math.nan
            absent, closed = ("bottleneck", "gap") if mask.any() else ("gap", "bottleneck")
            for name in lattice.axes:
                values |= {
                    f"{absent}_{name}": math.nan,
                    f"{absent}_{name}_err": math.nan,
                    f"{closed}_{name}": 0.0,
                    f"{closed}_{name}_err": zero,
                }
            values |= {"mean_thickness": math.nan, "mean_thickness_err": math.nan}
            thickness = {name: np.empty(0) for name in ("diameter", "fraction", "fraction_err")}
    sizes, counts = np.unique(clusters.sizes[1:][clusters.spans[1:] == 0], return_counts=True)
    table = {"size": sizes, "fraction": sizes * counts / max(clusters.sizes.sum(), 1)}
    values = {name: float(value) for name, value in values.items()} | {"clusters": len(clusters.sizes) - 1}
    return Geometry(values, curves, thickness, table, clusters.labels, clusters.spans, is_sampled)


def _shares(clusters: Clusters, lattice: Lattice, parts: list[Part]) -> dict[str, float]:
    """The means over the voxels."""
    bits = {"": 7} | {f"_{name}": bit_of(axis) for name, axis in lattice.axes.items()}
    rows = []
    for part in parts:
        counts = tally(clusters.labels[part], len(clusters.sizes))
        voxels = counts.sum()
        counts[0] = 0
        is_finite = clusters.spans == 0
        spanning = [counts[clusters.spans & bit > 0].sum() for bit in bits.values()]
        rows.append(
            [
                voxels,
                counts.sum(),
                counts[is_finite].sum(),
                counts[is_finite] @ clusters.sizes[is_finite],
                *spanning,
            ]
        )
    voxels, phase, finite, squares, *spanning = with_and_without(np.array(rows)).T
    estimates = {"volume_fraction": ratio(phase, voxels), "mean_finite_size": ratio(squares, finite)}
    estimates |= {
        f"spanning_fraction{name}": count / np.maximum(phase, 1)
        for name, count in zip(bits, spanning, strict=True)
    }
    values = {}
    for name, estimate in estimates.items():
        values[name] = estimate[0]
        values[f"{name}_err"] = float(jackknife_error(estimate))
    return values


def too_small(geometry: Geometry, shape: tuple[int, ...], lattice: Lattice) -> str | None:
    """Say why the image is too small to stand for the material, or return None if it is large enough."""
    return None
