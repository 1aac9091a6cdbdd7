"""How the voxels of a phase are shared among its clusters: the spanning fractions and the mean finite size.

The errors have two sources. One is how many clusters there are, and how large: a jackknife over the parts of the image
gives it. The other is whether a cluster spans at all, which near the threshold is a matter of chance.
"""

import numpy as np

from cpct.model.image import Lattice
from cpct.numerics import Array
from cpct.voxels.labels import Clusters, bit_of, tally
from cpct.voxels.parts import Part, jackknife_error, ratio, with_and_without


def shares_of(clusters: Clusters, lattice: Lattice, parts: list[Part], chances: Array) -> dict[str, float]:
    """Compute the spanning fractions and the mean finite size Σs²/Σs, with their errors.

    `chances` has, for each of x, y and z, the probability that another image like this one spans.
    """
    bits = [bit_of(axis) for axis in lattice.axes.values()]
    names = [f"spanning_fraction_{axis}" for axis in lattice.axes]
    names.append("spanning_fraction")
    bits.append(sum(bits))  # any axis, which is at least as likely as the likeliest
    chances = np.append(chances, chances.max())
    phase, finite, squares, *spanning = with_and_without(_sums_by_part(clusters, parts, bits)).T
    # An image comes to span when its two largest clusters join, and stops when the one that spans breaks in two.
    largest = clusters.sizes[1:3].astype(float)
    values = {}
    for name, voxels, chance in zip(names, spanning, chances, strict=True):
        fractions = voxels / np.maximum(phase, 1)
        values[name] = fractions[0]
        if voxels[0]:
            values[f"{name}_err"] = _error(fractions, 0.0, 1 - chance)
        else:
            values[f"{name}_err"] = _error(fractions, largest.sum() / max(phase[0], 1), chance)
    sizes = ratio(squares, finite)
    values["mean_finite_size"] = sizes[0]
    if broken := spanning[-1][0]:
        otherwise = (squares[0] + broken**2 / 2) / phase[0]
        values["mean_finite_size_err"] = _error(sizes, otherwise, 1 - chances[-1])
    else:
        otherwise = (squares[0] - largest @ largest) / max(finite[0] - largest.sum(), 1)
        values["mean_finite_size_err"] = _error(sizes, otherwise, chances[-1])
    return values


def finite_sizes(clusters: Clusters) -> dict[str, Array]:
    """List the sizes of the finite clusters, with the share and the number of those that have each."""
    sizes, counts = np.unique(clusters.sizes[1:][clusters.spans[1:] == 0], return_counts=True)
    return {"size": sizes, "fraction": counts / max(counts.sum(), 1), "count": counts}


def _error(estimates: Array, otherwise: float, chance: float) -> float:
    """Add to the jackknife's error that from the chance that the value jumps to another."""
    return float(np.sqrt(jackknife_error(estimates) ** 2 + chance * (otherwise - estimates[0]) ** 2))


def _sums_by_part(clusters: Clusters, parts: list[Part], bits: list[int]) -> Array:
    """For each part: its voxels in the phase, Σs and Σs² of its finite clusters, and its voxels that span, by `bits`.

    A finite cluster comes and goes as a whole, so all of it counts for one part: the one that holds the most of it.
    """
    owners = np.zeros(len(clusters.sizes), np.int8)
    most = np.zeros(len(clusters.sizes), np.int64)
    spanning = np.flatnonzero(clusters.spans)
    does_span = clusters.spans[spanning, None] & np.array(bits) > 0
    voxels = []
    for index, part in enumerate(parts):
        counts = tally(clusters.labels[part], len(clusters.sizes))
        owners[counts > most] = index
        np.maximum(most, counts, out=most)
        voxels.append(counts[spanning] @ does_span)
    owners[spanning] = -1
    rows = []
    for index, spanning_voxels in enumerate(voxels):
        sizes = clusters.sizes[owners == index].astype(float)
        finite = sizes.sum()
        rows.append([finite + spanning_voxels[-1], finite, np.square(sizes).sum(), *spanning_voxels])
    return np.array(rows)
