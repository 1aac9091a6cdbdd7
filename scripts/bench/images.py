"""Time the three conductivities of a porous image of 128³ against pyamg, PoreSpy and TauFactor, and at 256³.

Each peer runs at the fastest of several settings, and stops as soon as its actual error is within 1e-4, which it could
not know by itself. cpct goes on until its bounds prove that. pyamg starts from the potentials of a uniform image, on
the spanning clusters only, and its σ is taken from the dissipated power, whose error is the least.
"""

import functools
import importlib.util
import logging
import sys
from collections.abc import Callable
from types import SimpleNamespace

import numpy as np
import scipy.ndimage
import scipy.sparse

import cpct
from cpct.machine.cpus import algebra_on_one_thread, available_cpus
from cpct.model.image import Lattice
from cpct.voxels.conduction import conduct
from scripts.bench.conduction import HIERARCHIES
from scripts.bench.timing import best_times, command, megabytes, report

_ERROR = 1e-4
_POROSITY = 0.35
_PORE_WIDTH = 2.5  # voxels: of the Gaussian that smooths the noise
_AXES = (2, 1, 0)  # of the array, in the order in which cpct solves
_MOST_CYCLES = 30  # of pyamg
_PORESPY_TOLERANCES = 10 ** -np.arange(3, 9, 0.5)
_SWEEPS_PER_CHECK = 50  # of TauFactor, which by itself checks every 100
_MOST_SWEEPS = 5000
# TauFactor over-relaxes by 2 − π/(k·L). Its default is k = 1.5, and tortuous pores favour more.
_PATH_FACTORS = (1.5, 3, 5)

Action = Callable[[], object]


def _pores(size: int) -> np.ndarray:
    """A cube of smoothed noise, with 1 in its pores and 0 in its solid."""
    noise = np.random.default_rng(1).standard_normal((size,) * 3, np.float32)
    field = scipy.ndimage.gaussian_filter(noise, _PORE_WIDTH, mode="wrap")
    return (field < np.quantile(field, _POROSITY)).astype(np.uint8)


def _by_cpct(image: np.ndarray, threads: int, tolerance: float = _ERROR) -> list[float]:
    found = conduct(image, np.array([0.0, 1.0]), Lattice(), tolerance=tolerance, threads=threads)
    return [conducted.conductivity for _, conducted in found]


def _each(actions: list[Action]) -> Action:
    return lambda: [action() for action in actions]


class _Equations:
    """Kirchhoff's equations for the clusters of a cubic image that span one axis, to be solved by pyamg."""

    def __init__(self, image: np.ndarray, axis: int) -> None:
        labels = np.moveaxis(scipy.ndimage.label(image)[0], axis, 0)
        spans = np.zeros(labels.max() + 1, bool)
        spans[np.intersect1d(labels[0], labels[-1])] = True
        spans[0] = False
        inside = spans[labels]
        count = np.count_nonzero(inside)
        nodes = np.full(image.shape, -1, np.int32)
        nodes[inside] = np.arange(count)
        pairs = []
        for along in range(3):
            layers = np.moveaxis(nodes, along, 0)
            is_link = (layers[:-1] >= 0) & (layers[1:] >= 0)
            pairs.append((layers[:-1][is_link], layers[1:][is_link]))
        first, second = np.concatenate(pairs, axis=1)
        links = scipy.sparse.csr_matrix((np.ones(len(first)), (first, second)), (count, count))
        links += links.T
        self.size = len(image)
        self.sources = 2.0 * np.bincount(nodes[-1][inside[-1]], minlength=count)
        grounded = 2.0 * np.bincount(nodes[0][inside[0]], minlength=count)
        self.matrix = (scipy.sparse.diags(links @ np.ones(count) + grounded + self.sources) - links).tocsr()
        self.start = (np.nonzero(inside)[0] + 0.5) / self.size

    def conductivity(self, potentials: np.ndarray) -> float:
        return (potentials @ (self.matrix @ potentials - 2 * self.sources) + self.sources.sum()) / self.size

    def solve(self, hierarchy: Callable, cycles: int, callback: Callable | None = None) -> np.ndarray:
        solver = hierarchy(self.matrix, max_coarse=500, coarse_solver="splu")
        return solver.solve(self.sources, self.start, tol=1e-6, maxiter=cycles, accel="cg", callback=callback)

    def shortest_solve(self, hierarchy: Callable, exact: float) -> Action:
        """A solve with this multigrid that takes just enough cycles."""
        found = []
        self.solve(hierarchy, _MOST_CYCLES, lambda potentials: found.append(self.conductivity(potentials)))
        cycles = next((n for n, value in enumerate(found, 1) if value / exact - 1 < _ERROR), _MOST_CYCLES)
        return functools.partial(self.solve, hierarchy, cycles)


def _pyamg(image: np.ndarray, exact: list[float]) -> Action:
    """The three solves with the fastest of pyamg's multigrids, from matrices that are ready made."""
    equations = [_Equations(image, axis) for axis in _AXES]
    times = best_times(*(equations[0].shortest_solve(each, exact[0]) for each in HIERARCHIES), repeats=1)
    fastest = HIERARCHIES[np.argmin(times)]
    return _each([each.shortest_solve(fastest, value) for each, value in zip(equations, exact, strict=True)])


def _porespy(image: np.ndarray, axis: int, _: float) -> Action:
    """PoreSpy's solve along an axis. Its electrodes lie in the outer voxels, so it is held to its own limit.

    It is given conjugate gradients, which are faster than its default of plain multigrid cycles.
    """
    import porespy

    logging.getLogger("porespy").setLevel(logging.ERROR)

    def formation_factor(tolerance: float) -> float:
        def solve(matrix: scipy.sparse.csr_matrix, sources: np.ndarray) -> tuple[np.ndarray, int]:
            return HIERARCHIES[1](matrix).solve(sources, tol=tolerance, accel="cg", return_info=True)

        return porespy.simulations.tortuosity_fd(
            image > 0, axis, SimpleNamespace(solve=solve)
        ).formation_factor

    limit = formation_factor(1e-10)
    enough = next(each for each in _PORESPY_TOLERANCES if abs(limit / formation_factor(each) - 1) < _ERROR)
    return functools.partial(formation_factor, enough)


def _taufactor(image: np.ndarray, axis: int, exact: float) -> Action:
    """TauFactor's solve along an axis, on all CPUs. Its network is the same as cpct's, and so is its limit."""
    import taufactor

    turned = np.ascontiguousarray(np.moveaxis(image, axis, 0))

    def sweeps_needed(path_factor: float, most: int) -> int:
        solver = taufactor.Solver(turned, omega=2 - np.pi / (path_factor * len(image)), device="cpu")
        solver._end_simulation = lambda *_: None  # it would print that it has not converged
        for sweeps in range(_SWEEPS_PER_CHECK, most + 1, _SWEEPS_PER_CHECK):
            solver.solve(iter_limit=sweeps, verbose=False, conv_crit=0)
            solver.compute_metrics()
            if abs(solver.D_rel[0] / exact - 1) < _ERROR:
                return sweeps
        return most

    fewest, best = _MOST_SWEEPS, _PATH_FACTORS[0]
    for path_factor in _PATH_FACTORS:
        fewest, best = min((fewest, best), (sweeps_needed(path_factor, fewest), path_factor))
    return functools.partial(sweeps_needed, best, fewest)


def _analyzing(image: np.ndarray, *options: str) -> list[str]:
    """The command that analyses an image, which is saved for it."""
    np.save(name := f"pores-{len(image)}.npy", image)
    return [sys.executable, "-m", "cpct", "analyze", name, "--quiet", *options]


def _growth(small: np.ndarray, threads: int) -> None:
    """Report the memory and the time for an image of twice the edge."""
    large = _pores(2 * len(small))
    for solid, title in ((0, "the pores conduct"), (0.1, "all conduct")):
        peak = megabytes(_analyzing(large, "--conductivities", f"0={solid},1=1")) * 2**20
        title = f"bytes a voxel of the whole `cpct analyze` at 256³, where {title}"
        report(title, peak / large.size, f"{peak / 1e6:.0f} MB", most=100)
    for title, actions in {
        "the solver": [functools.partial(_by_cpct, each, threads) for each in (small, large)],
        "the whole `cpct analyze`": [command(*_analyzing(each, "--conductivity")) for each in (small, large)],
    }.items():
        few, many = best_times(*actions, repeats=3)
        report(
            f"eight times the voxels, time of {title}", many / few, f"{few:.2f} s and {many:.2f} s", most=12
        )


def main() -> None:
    """Report how time and memory grow with the image, and the time against each peer that is installed."""
    threads = available_cpus()
    image = _pores(128)
    exact = _by_cpct(image, threads, tolerance=1e-8)
    _growth(image, threads)
    ours = functools.partial(_by_cpct, image, threads)
    with algebra_on_one_thread():
        own, alone, solving, assembly, with_conduction, without = best_times(
            ours,
            functools.partial(_by_cpct, image, 1),
            _pyamg(image, exact),
            lambda: [_Equations(image, axis) for axis in _AXES],
            lambda: cpct.analyze({"image": {}, "conduction": {}}, image),
            lambda: cpct.analyze({"image": {}}, image),
            repeats=3,
        )
    detail = f"{own:.2f} s on {threads} CPUs, {alone:.2f} s on one; pyamg {solving:.2f} s"
    report("the time over pyamg's, whose matrices are ready made", own / solving, detail, most=0.25)
    report(
        "the time over pyamg's, from the image",
        own / (solving + assembly),
        f"its matrices take {assembly:.2f} s",
    )
    report(
        "the time that [conduction] adds to a run, with its errors and pictures, over that",
        (with_conduction - without) / (solving + assembly),
        f"{with_conduction:.2f} s with it, and {without:.2f} s without",
    )
    for name, modules, prepare in (
        ("PoreSpy", ("porespy", "openpnm"), _porespy),
        ("TauFactor", ("taufactor", "torch"), _taufactor),
    ):
        if missing := [module for module in modules if not importlib.util.find_spec(module)]:
            print(f"{name} is skipped: {missing[0]} is not installed.")
            continue
        peer = _each([prepare(image, axis, value) for axis, value in zip(_AXES, exact, strict=True)])
        own, theirs = best_times(ours, peer, repeats=2)
        report(f"the time over {name}'s", own / theirs, f"{own:.2f} s and {theirs:.1f} s", most=1)
