"""Time what [mechanics] adds to `analyze`, against SciPy's sparse solvers on the same links, and at ten times the size.

The peers are handed the stiffness matrix of the largest cluster, ready made. SuperLU runs in its symmetric mode with
minimum degree. Conjugate gradients run with the Jacobi and the block-Jacobi preconditioner, and are told beforehand
the fewest iterations that give each diagonal constant to 1e-6, or that bring a floppy strain below cpct's cut.
"""

import functools
import itertools
import math
import sys
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph
import scipy.sparse.linalg
import scipy.spatial

import cpct
from cpct.elastic.moduli import CUT
from cpct.machine.cpus import algebra_on_one_thread
from scripts.bench.timing import best_times, finishes, megabytes, random_spheres, report

_ACCURACY = 1e-6
_PATIENCE = 20  # seconds, after which a peer is given up
_SHIFT = 1e-13  # of the diagonal, without which the matrix is singular
_VOIGT_ORDER = ((0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1))


class _Regime(NamedTuple):
    """Overlapping spheres of unit diameter. They connect at eta = 0.34, and central springs turn rigid near 0.8."""

    name: str
    eta: float
    sliding: float = 0.0
    rolling: float = 0.0


_REGIMES = (
    _Regime("tenuous, with sliding and rolling", 0.37, 0.5, 0.1),
    _Regime("open, with sliding and rolling", 0.5, 0.5, 0.1),
    _Regime("loosely branched, with sliding and rolling", 0.58, 0.5, 0.1),
    _Regime("branched, with sliding and rolling", 0.7, 0.5, 0.1),
    _Regime("well linked, with sliding and rolling", 0.8, 0.5, 0.1),
    _Regime("dense, with sliding and rolling", 1.5, 0.5, 0.1),
    _Regime("central, floppy", 0.7),
    _Regime("central, at the threshold", 0.81),
    _Regime("central, barely rigid", 0.9),
    _Regime("central, rigid", 1.25),
    _Regime("central, dense", 2.0),
)


def _analysis(count: int, regime: _Regime, with_mechanics: bool = True) -> Callable[[], cpct.Result]:
    """A function that runs `analyze` on so many spheres, with or without [mechanics]."""
    points, side = random_spheres(count, regime.eta)
    mechanics = {"sliding": regime.sliding, "rolling": regime.rolling} if with_mechanics else None
    config = {"system": {"d": 1.0}, "grid": {"r_max": 1.0}, "mechanics": mechanics}
    return lambda: cpct.analyze(config, [(points, [side] * 3)])


class _Peers:
    """The equilibrium of the largest cluster under six strains, to be solved by SuperLU or by conjugate gradients."""

    def __init__(self, count: int, regime: _Regime) -> None:
        points, side = random_spheres(count, regime.eta)
        points = points[np.lexsort((points // 1).T)]  # neighbours lie together in memory, as they do for cpct
        pairs = scipy.spatial.KDTree(points, boxsize=side).query_pairs(1.0, output_type="ndarray")
        graph = scipy.sparse.coo_matrix((np.ones(len(pairs)), pairs.T), shape=(count, count))
        labels = scipy.sparse.csgraph.connected_components(graph)[1]
        pairs = pairs[labels[pairs[:, 0]] == np.bincount(labels).argmax()]
        apart = points[pairs[:, 1]] - points[pairs[:, 0]]
        apart -= side * np.rint(apart / side)
        blocks = _blocks(apart, regime)
        self.size = blocks.shape[-1]
        nodes = np.unique(pairs, return_inverse=True)[1].ravel()
        starts = np.arange(0, len(nodes) + 1, 2)
        self.motions = scipy.sparse.bsr_matrix((blocks.reshape(-1, *blocks.shape[2:]), nodes, starts)).tocsr()
        strains = np.zeros((6, 3, 3))
        for strain, (i, j) in zip(strains, _VOIGT_ORDER, strict=True):
            strain[i, j] = strain[j, i] = 1.0 if i == j else 0.5
        self.strained = np.einsum("lkp,spq,lq->lks", blocks[:, 1, :, :3], strains, apart).reshape(-1, 6)
        self.volume = side**3
        matrix = self.motions.T @ self.motions
        self.matrix = (matrix + _SHIFT * scipy.sparse.diags(matrix.diagonal())).tocsr()
        self.by_columns = self.matrix.tocsc()
        self.by_blocks = self.matrix.tobsr((self.size, self.size))
        self.forces = np.ascontiguousarray(-(self.motions.T @ self.strained).T)

    def constant(self, strain: int, motion: np.ndarray) -> float:
        """The diagonal elastic constant of one strain, from the motion of the nodes."""
        return float(((self.motions @ motion + self.strained[:, strain]) ** 2).sum() / self.volume)

    def superlu(self) -> np.ndarray:
        """The motions under all strains, by a SuperLU factorisation."""
        options = {"SymmetricMode": True}
        factors = scipy.sparse.linalg.splu(
            self.by_columns, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options
        )
        return factors.solve(self.forces.T)

    def jacobi(self) -> scipy.sparse.spmatrix:
        """The inverse of the matrix's diagonal."""
        return scipy.sparse.diags(1 / self.matrix.diagonal())

    def block_jacobi(self) -> scipy.sparse.spmatrix:
        """The inverse of each node's own block, with a shift for the nodes that can move freely."""
        matrix = self.by_blocks
        nodes = np.arange(len(matrix.indptr))
        own = matrix.data[matrix.indices == np.repeat(nodes[:-1], np.diff(matrix.indptr))]
        return scipy.sparse.bsr_matrix((np.linalg.inv(own + 1e-8 * np.eye(self.size)), nodes[:-1], nodes))

    def gradients(self, matrix: scipy.sparse.spmatrix, preconditioner: Callable, counts: list[int]) -> None:
        """Run so many conjugate gradients for each strain."""
        inverse = preconditioner()
        for forces, count in zip(self.forces, counts, strict=True):
            scipy.sparse.linalg.cg(matrix, forces, rtol=0, maxiter=count, M=inverse)

    def fewest_iterations(self, preconditioner: Callable, expected: np.ndarray) -> list[int] | None:
        """The iterations after which each strain has its expected constant; None if that takes too long."""
        deadline = time.process_time() + _PATIENCE
        counts = []
        for strain, forces in enumerate(self.forces):
            floppy = CUT * self.constant(strain, 0 * forces)
            counter = itertools.count(1)
            goal = max((1 + _ACCURACY) * expected[strain], floppy)

            def check(motion: np.ndarray, strain: int = strain, goal: float = goal, counter=counter) -> None:
                count = next(counter)
                if self.constant(strain, motion) <= goal:
                    raise StopIteration(count)
                if time.process_time() > deadline:
                    raise StopIteration(None)

            try:
                scipy.sparse.linalg.cg(self.matrix, forces, rtol=0, M=preconditioner(), callback=check)
            except StopIteration as stop:
                counts.append(stop.value)
        return counts if len(counts) == 6 and all(counts) else None

    def solvers(self, expected: np.ndarray) -> dict[str, Callable[[], object]]:
        """The peers that reach the expected diagonal constants in time, by their names."""
        solvers: dict[str, Callable[[], object]] = {}
        for name, preconditioner in (("Jacobi", self.jacobi), ("block-Jacobi", self.block_jacobi)):
            if counts := self.fewest_iterations(preconditioner, expected):
                runs = [
                    functools.partial(self.gradients, matrix, preconditioner, counts)
                    for matrix in (self.matrix, self.by_blocks)
                ]
                solvers[f"{name} CG"] = runs[np.argmin(best_times(*runs, repeats=1))]
        patience = 2 * min(best_times(*solvers.values(), repeats=1), default=_PATIENCE)
        return solvers | ({"SuperLU": self.superlu} if finishes(self.superlu, patience) else {})


def _blocks(apart: np.ndarray, regime: _Regime) -> np.ndarray:
    """How the motion of each end deforms each link, times the root of the stiffness; (links, 2, kinds, unknowns)."""
    normals = apart / np.linalg.norm(apart, axis=1, keepdims=True)
    if not regime.sliding:
        return np.stack([-normals, normals], axis=1)[:, :, None]
    along = normals[:, :, None] * normals[:, None]
    blocks = np.zeros((len(apart), 2, 6, 6))
    for end, sign in enumerate((-1, 1)):
        blocks[:, end, :3, :3] = sign * (along + math.sqrt(regime.sliding) * (np.eye(3) - along))
        blocks[:, end, :3, 3:] = math.sqrt(regime.sliding) / 2 * np.cross(np.eye(3), apart[:, None])
        blocks[:, end, 3:, 3:] = sign * math.sqrt(regime.rolling) * np.eye(3)
    return blocks


def _large(regime: _Regime, peer: float) -> None:
    """Report the time and the memory for 10⁵ spheres, the first against the time of the peer for 10⁴."""
    large = _analysis(10**5, regime)
    assert large().summary["rigid_probability"] == 1
    with_it, without = best_times(large, _analysis(10**5, regime, False), repeats=1)
    report(
        "    10⁵ spheres, over that peer's time",
        (with_it - without) / peer,
        f"{with_it - without:.1f} s",
        most=25,
    )
    code = (
        f"import sys; sys.path = {sys.path!r}; from scripts.bench.mechanics import _analysis, _Regime; "
        f"_analysis(10**5, {regime!r})()"
    )
    report("    10⁵ spheres, GB", megabytes([sys.executable, "-c", code]) / 1024, "the whole process", most=2)


@algebra_on_one_thread()
def main() -> None:
    """Report the time of [mechanics] against its peers in each regime."""
    for regime in _REGIMES:
        runs = [_analysis(10**4, regime, with_mechanics) for with_mechanics in (True, False)]
        solvers = _Peers(10**4, regime).solvers(np.diag(runs[0]().summary["elastic_constants"]))
        with_it, without, *peers = best_times(*runs, *solvers.values(), repeats=3)
        added = with_it - without
        others = ", ".join(f"{name} {seconds:.2f} s" for name, seconds in zip(solvers, peers, strict=True))
        title = f"{regime.name} (eta = {regime.eta}): the time added, over the fastest peer's"
        report(title, added / min(peers), f"{added:.3f} s; {others}", most=1)
        if regime.sliding:
            _large(regime, min(peers))
