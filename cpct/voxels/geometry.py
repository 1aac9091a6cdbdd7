"""The geometry of one phase of an image: its clusters, what spans, g and P, the bottleneck, the gap, the thickness."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cpct.model.image import Lattice, Neighbors
from cpct.numerics import Array
from cpct.numerics.notation import plus_minus
from cpct.voxels.curves import curves_of
from cpct.voxels.depths import depths_of
from cpct.voxels.labels import clusters_of
from cpct.voxels.necks import necks_of, uniform_necks
from cpct.voxels.parts import parts_of, whole_of
from cpct.voxels.scales import amounts_of, default_edges, finite_extents
from cpct.voxels.shares import finite_sizes, shares_of
from cpct.voxels.thickness import no_thickness, thickness_of
from cpct.voxels.workers import silent, working

__all__ = ["BYTES_PER_VOXEL", "Geometry", "default_edges", "geometry_of", "too_small"]

# The peak of `geometry_of` beyond the mask. Blobs and noise take 13, and a chessboard of single voxels takes 22.
BYTES_PER_VOXEL = 22

# The limits of `too_small`. At each, the volume fractions or the spanning fractions of random fields scatter by 10%.
_FEWEST_LENGTHS = {2: 25, 3: 10}  # covariance lengths across the image, in each dimension
_LARGEST_FINITE = 0.5  # the share of the image's width that the typical finite cluster takes up
_LARGEST_SPANNING_ERROR = 0.1
_LARGEST_VOLUME_ERROR = 0.2  # relative; twice those 10%, since an error from so few parts is itself uncertain


class Geometry(NamedTuple):
    """What is measured of one phase. A value that does not exist is nan."""

    values: dict[str, float]  # each with "<name>_err", but for "clusters", which is their number
    curves: dict[str, Array]  # g, P and p_conn = P/g for each bin, with their errors
    thickness: dict[str, Array]  # for each diameter, the fraction of the phase that is at least so thick
    clusters: dict[str, Array]  # for each size, the fraction and the count of the finite clusters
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
    """Measure the phase that is true in a mask [z, y, x].

    `edges` are those of the bins of distance, ascending from 0; a bin holds its lower edge. Without `with_errors`, or
    in an image too tiny to cut, the errors are nan. `report` is told the stage and the fraction of the job that is
    done, and may raise KeyboardInterrupt. The result depends on `seed`, but not on `threads`.
    """
    mask = np.ascontiguousarray(mask, bool)
    parts = parts_of(mask.shape) if with_errors else [whole_of(mask.shape)]
    values = amounts_of(mask, lattice, parts)
    with working(threads, report) as workers:
        # The distances come first, since they take the most memory, and are not needed afterwards.
        if 0 < values["volume_fraction"] < 1:
            depths = depths_of(mask, lattice, workers.at("distances", 0.0, 0.2))
            necks = necks_of(depths, lattice, neighbors, parts, seed, workers.at("bottlenecks", 0.2, 0.55))
            thickness = thickness_of(depths, lattice, parts, workers.at("thickness", 0.55, 0.7))
            del depths
        else:
            necks = uniform_necks(bool(mask.any()), lattice, parts)
            thickness = no_thickness()
        workers.at("clusters", 0.7, 0.75).begin()
        clusters = clusters_of(mask, lattice, neighbors)
        values |= shares_of(clusters, lattice, parts, necks.chances)
        curves, is_sampled = curves_of(
            clusters.labels, lattice, edges, parts, seed, workers.at("pairs", 0.75, 1.0)
        )
    values |= necks.values | {"mean_thickness": thickness.mean, "mean_thickness_err": thickness.mean_err}
    values = {name: float(value) for name, value in values.items()}
    values["clusters"] = len(clusters.sizes) - 1
    sizes = finite_sizes(clusters)
    return Geometry(values, curves, thickness.table, sizes, clusters.labels, clusters.spans, is_sampled)


def too_small(geometry: Geometry, shape: tuple[int, ...], lattice: Lattice) -> str | None:
    """Say why the image is too small to stand for the material, or return None if it is large enough."""
    values = geometry.values
    length = values["covariance_length"]
    widths = {name: shape[axis] * lattice.spacing[axis] for name, axis in lattice.axes.items()}
    narrowest = min(widths, key=widths.__getitem__)
    if widths[narrowest] < _FEWEST_LENGTHS[lattice.dimension] * length:
        return (
            f"Along {narrowest} the image is only {widths[narrowest] / length:.3g} covariance lengths of {length:.3g} "
            f"wide, and should be at least {_FEWEST_LENGTHS[lattice.dimension]}."
        )
    if values["volume_fraction_err"] > _LARGEST_VOLUME_ERROR * values["volume_fraction"]:
        fraction = plus_minus(values["volume_fraction"], values["volume_fraction_err"])
        return (
            f"The parts of the image hold very different amounts of the phase: volume_fraction is {fraction}."
        )
    extents = finite_extents(geometry.labels, geometry.spans)
    for name, axis in lattice.axes.items():
        if extents[axis] > _LARGEST_FINITE * shape[axis]:
            return (
                f"The finite clusters are nearly as large as the image: a typical one takes up {extents[axis]} of its "
                f"{shape[axis]} voxels along {name}."
            )
    for name in lattice.axes:
        key = f"spanning_fraction_{name}"
        if values[f"{key}_err"] > _LARGEST_SPANNING_ERROR:
            return (
                f"The parts of the image disagree on whether the phase spans along {name}, or how much of it does: "
                f"{key} is {plus_minus(values[key], values[f'{key}_err'])}."
            )
    return None
