"""What is counted in each frame, and the curves and statistics that follow from the sums of those counts."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cpct.clusters import triples
from cpct.clusters.cells import sort_into_cells
from cpct.clusters.forest import find_clusters
from cpct.clusters.histograms import Bins, count_pairs
from cpct.model.findings import Findings
from cpct.model.frame import Frame
from cpct.model.grid import centres, without_rounding_noise
from cpct.model.state import shell_volumes
from cpct.numerics import Array
from cpct.numerics.statistics import Sums, jackknife

_CURVES = ("g", "nnd", "P", "p_conn", "nnd2")
_ARRAYS: tuple[str, ...] = ("closure_c", "closure_c_err")


@dataclass(frozen=True)
class Measurement:
    dimension: int
    d: float
    edges: Array  # of the bins in which the curves are reported
    reach: float  # half the box: past it, the curves are unknown
    density: float | None = None  # by which g is normalised; by default each frame's own
    with_triples: bool = False  # for the kernel of the paper's closure

    @functools.cached_property
    def bins(self) -> Bins:
        return Bins.between(self.edges[self.edges <= self.reach])

    def count(self, frame: Frame) -> Sums:
        particles = len(frame.positions)
        cells = sort_into_cells(frame.positions, frame.box, self.d)
        clusters = find_clusters(cells, self.d)
        labels = np.empty_like(clusters.labels)
        labels[cells.order] = clusters.labels
        pairs, connected, nearest = count_pairs(frame, self.bins, labels)
        finite = clusters.sizes[(clusters.sizes > 0) & ~clusters.wraps]
        sums = {
            "frames": 1,
            "particles": particles,
            "ideal_pairs": particles
            * (self.density or particles / frame.box.volume)
            / 2,  # to a unit of volume
            "sizes": np.bincount(finite, minlength=2),
            "wrapped": int(clusters.wraps.any()),
            "pairs": pairs,
            "connected": connected,
        }
        if self.dimension == 1:
            nearest = _to_the_right(cells.points[:, 0], frame.box.volume)
            sums["bonds"] = int((nearest[:, 0] < self.d).sum())
        sums |= {"first": self.bins.histogram(nearest[:, 0]), "second": self.bins.histogram(nearest[:, 1])}
        if self.with_triples:
            sums |= triples.count_triples(cells, clusters, self.d)
        return sums

    def estimate(self, sums: Sums) -> dict[str, Any]:
        edges, particles = self.bins.edges, sums["particles"]
        ideal = sums["ideal_pairs"] * shell_volumes(edges, self.dimension)
        size = np.arange(len(sums["sizes"]), dtype=float)
        linked = edges[1:] <= self.d * (1 + 1e-12)
        values = {
            "g": sums["pairs"] / ideal,
            "nnd": sums["first"] / (particles * np.diff(edges)),
            "P": sums["connected"] / ideal,
            "p_conn": np.where(linked, 1.0, sums["connected"] / sums["pairs"]),
            "nnd2": sums["second"] / (particles * np.diff(edges)),
            "mean_cluster_size": size**2 @ sums["sizes"] / (size @ sums["sizes"]),
            "wrapping_probability": np.divide(sums["wrapped"], sums["frames"]),
            "fraction": sums["sizes"][1:] / sums["sizes"].sum(),
        }
        if self.dimension == 1:
            values["bond_probability"] = np.divide(sums["bonds"], particles)
        if self.with_triples:
            values["closure_c"] = triples.closure_kernel(sums)
        return values

    def findings(self, method: str, chains: Sequence[Sequence[Sums]]) -> Findings:
        """With standard errors, from the consecutive blocks of each independent series of frames."""
        values = jackknife(self.estimate, chains)
        unknown = len(self.edges) - len(self.bins.edges)
        curves = {"r": without_rounding_noise(centres(self.edges))}
        for name in (*_CURVES, *(f"{name}_err" for name in _CURVES)):
            curves[name] = np.pad(values.pop(name), (0, unknown), constant_values=np.nan)
        fractions = {name: values.pop(name) for name in ("fraction", "fraction_err")}
        tables = {"clusters": {"size": np.arange(1, len(fractions["fraction"]) + 1), **fractions}}
        arrays = {name: values.pop(name) for name in _ARRAYS if name in values}
        return Findings(method, False, curves, values, tables, arrays, sampling="bins")


def _to_the_right(x: Array, length: float) -> Array:
    """The distance from each point on a ring to the next and to the one after it; (points, 2)."""
    x = np.sort(x)
    gaps = np.diff(x, append=x[0] + length)
    return np.column_stack([gaps, gaps + np.roll(gaps, -1)])
