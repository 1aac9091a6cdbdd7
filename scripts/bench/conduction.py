"""Time what [conduction] adds to `analyze`, against SuperLU and pyamg on the same links, and at ten times the size.

The two peers are handed the matrix of the largest cluster, ready made. pyamg runs at the fastest of several settings
that meets 1e-6.
"""

import functools
import math
import time
from collections.abc import Callable

import numpy as np
import pyamg
import scipy.sparse
import scipy.sparse.csgraph
import scipy.sparse.linalg
import scipy.spatial

import cpct
from cpct.clusters.linking import link
from cpct.machine.cpus import algebra_on_one_thread
from cpct.model.conduction import Conductor
from cpct.model.frame import Box, Frame
from cpct.model.links import LinkRule
from cpct.observables.conduction.sums import currents_in
from scripts.bench.timing import best_times, finishes, peak_memory, random_spheres, report

_PATIENCE = 5  # times pyamg's time, after which SuperLU is stopped
# Gauss-Seidel sweeps in one direction each, which cost half as much as pyamg's symmetric ones.
_ONE_WAY = {
    "presmoother": ("gauss_seidel", {"sweep": "forward"}),
    "postsmoother": ("gauss_seidel", {"sweep": "backward"}),
}
HIERARCHIES = [
    pyamg.ruge_stuben_solver,
    functools.partial(pyamg.ruge_stuben_solver, **_ONE_WAY),
    functools.partial(pyamg.ruge_stuben_solver, CF=("RS", {"second_pass": True}), **_ONE_WAY),
    pyamg.smoothed_aggregation_solver,
]


def _analysis(points: np.ndarray, side: float, conducts: bool) -> Callable[[], cpct.Result]:
    """A function that runs `analyze` on these points, with or without [conduction]."""
    config = {"system": {"d": 1.0}, "grid": {"r_max": 1.0}, "conduction": {} if conducts else None}
    return lambda: cpct.analyze(config, [(points, [side] * 3)])


class _Peers:
    """Kirchhoff's equations for the largest cluster of the points, to be solved by SuperLU or by pyamg."""

    def __init__(self, points: np.ndarray, side: float) -> None:
        points = points[np.lexsort((points // 1).T)]  # neighbours lie together in memory, as they do for cpct
        pairs = scipy.spatial.KDTree(points, boxsize=side).query_pairs(1.0, output_type="ndarray")
        rows = np.repeat(np.arange(len(pairs)), 2)
        ends = scipy.sparse.csr_matrix((np.tile([-1.0, 1.0], len(pairs)), (rows, pairs.ravel())))
        labels = scipy.sparse.csgraph.connected_components(ends.T @ ends)[1]
        largest = np.flatnonzero(labels == np.bincount(labels).argmax())
        inside = np.isin(pairs[:, 0], largest)
        apart = points[pairs[inside, 1]] - points[pairs[inside, 0]]
        # The potentials are solved for as deviations from the mean field, which makes 0 a good start.
        self.shifts = apart - side * np.rint(apart / side)
        self.volume = side**3
        self.ends = ends[inside][:, largest[1:]]
        self.matrix = (self.ends.T @ self.ends).tocsr()
        self.sources = -(self.ends.T @ self.shifts)

    def conductivities(self, potentials: np.ndarray) -> np.ndarray:
        """The conductivity along each axis, from the potentials of the nodes; those have the shape (nodes, 3)."""
        return ((self.ends @ potentials + self.shifts) ** 2).sum(axis=0) / self.volume

    def superlu(self) -> np.ndarray:
        """The potentials under a field along each axis, by a SuperLU factorisation."""
        options = {"SymmetricMode": True}
        factors = scipy.sparse.linalg.splu(
            self.matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options
        )
        return factors.solve(self.sources)

    def multigrid(self, hierarchy: Callable, tolerance: float) -> np.ndarray:
        """The potentials under a field along each axis, by conjugate gradients with this multigrid of pyamg."""
        solver = hierarchy(self.matrix, max_coarse=500, coarse_solver="splu")
        return np.transpose(
            [solver.solve(b.copy(), tol=tolerance, accel="cg", maxiter=300) for b in self.sources.T]
        )

    def best_multigrid(self, expected: list[float]) -> Callable[[], np.ndarray]:
        """The fastest solve by pyamg, among several settings, that gives the expected conductivities to 1e-6."""
        timed = []
        for hierarchy in HIERARCHIES:
            for tolerance in (1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 1e-6):
                start = time.perf_counter()
                solve = functools.partial(self.multigrid, hierarchy, tolerance)
                if np.allclose(self.conductivities(solve()), expected, rtol=1e-6, atol=0):
                    timed.append((time.perf_counter() - start, solve))
                    break
        return min(timed, key=lambda entry: entry[0])[1]


def _conduction(points: np.ndarray, side: float) -> Callable[[], object]:
    """A function that solves for the currents among these points, and does nothing else.

    The rest of a large analysis would drown that time in its noise.
    """
    network = link(Frame(points, Box.cube(side, 3)), LinkRule(1.0))
    return lambda: currents_in(network, 1.0, Conductor(1.0, 0.0, 1.0))


@algebra_on_one_thread()
def main() -> None:
    """Report the time of [conduction] against its peers, and how its time and memory grow with the particles."""
    for eta in (0.4, 0.7):
        small = random_spheres(10**5, eta)
        runs = [_analysis(*small, conducts) for conducts in (True, False)]
        summary = runs[0]().summary
        peers = _Peers(*small)
        multigrid = peers.best_multigrid([summary[f"conductivity_{name}"] for name in "xyz"])
        with_it, without, by_pyamg = best_times(*runs, multigrid)
        added = with_it - without
        by_superlu = math.inf
        text = f"over {_PATIENCE * by_pyamg:.0f} s"
        if finishes(peers.superlu, _PATIENCE * by_pyamg):
            (by_superlu,) = best_times(peers.superlu)
            text = f"{by_superlu:.2f} s"
        detail = f"{added:.3f} s; SuperLU {text}, pyamg {by_pyamg:.2f} s"
        report(
            f"the time added at eta = {eta}, over the faster peer's",
            added / min(by_superlu, by_pyamg),
            detail,
            most=1,
        )
        sizes = _conduction(*small), _conduction(*random_spheres(10**6, eta))
        few, many = best_times(*sizes, repeats=5)
        report("ten times the particles, time", many / few, f"{few:.3f} s and {many:.2f} s", most=15)
        few, many = map(peak_memory, sizes)
        report(
            "ten times the particles, memory", many / few, f"{few / 1e6:.0f} and {many / 1e6:.0f} MB", most=12
        )
