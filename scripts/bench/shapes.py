"""Rods: the sampling of hard ones beside HOOMD-blue's and the release's, their search, and their thresholds.

HOOMD-blue comes from conda-forge, so HOOMD_PYTHON names the Python of an environment that has it.
"""

import functools
import json
import os
import resource
import subprocess
from pathlib import Path

import numpy as np

from cpct.clusters.forest import find_clusters
from cpct.clusters.linking import link
from cpct.config.document import load_document
from cpct.runs.run_size import fluid_of
from cpct.runs.settle import settle
from cpct.sampling.starting import walker_maker
from cpct.sampling.walkers import Walker
from scripts.bench.timing import CPCT, best_times, command, release, report

_CRITICAL = {10: 8.1e-3, 100: 7.6e-5, 1000: 6.7e-7}  # densities, by aspect ratio
_TIME_ALLOWED = {10: 1 / 3, 100: 1 / 2, 1000: 1}
_RODS, _SWEEPS = 4000, 40
_PRECISION = 0.002  # of the S of hard rods
_SEEDS = 8  # one run stops a third sooner or later than another


def _rods(kind: str, length: float, count: int, **system: float) -> Walker:
    config = {
        "system": {"dimension": 3, **system},
        "potential": {"kind": kind},
        "shape": {"kind": "rod", "length": length},
    }
    fluid = fluid_of(settle("simulate", load_document(config))[0])
    return walker_maker(fluid, count)(np.random.default_rng(0))


def _moves() -> None:
    walker = _rods("hard-core", 10, _RODS, volume_fraction=0.08, shell=0.2)
    for _ in range(_SWEEPS):
        walker.advance(4, tune=True)
    (seconds,) = best_times(lambda: [walker.advance(4) for _ in range(_SWEEPS // 4)])
    ours, frame, python = _RODS * _SWEEPS / seconds, walker.frame(), os.environ.get("HOOMD_PYTHON")
    if not python:
        print(
            f"hard rods: {ours:,.0f} trial moves a second. Set HOOMD_PYTHON to compare that with HOOMD-blue."
        )
        return
    assert frame.cores is not None
    np.savez(
        "rods.npz", positions=frame.positions, axes=frame.cores.axes, side=frame.box.heights[0], length=10
    )
    script = Path(__file__).with_name("hoomd_rods.py")
    theirs = float(subprocess.run([python, script, "rods.npz"], check=True, capture_output=True).stdout)
    report(
        "trial moves of hard rods over HOOMD-blue's",
        ours / theirs,
        f"{ours:,.0f} and {theirs:,.0f} a second",
        least=4,
    )


def _hard_rods() -> None:
    Path("hard.toml").write_text(
        'system = {dimension = 3, volume_fraction = 0.02, shell = 0.2}\npotential.kind = "hard-core"\n'
        f'shape = {{kind = "rod", length = 50}}\nsimulation.precision = {_PRECISION}\n'
    )
    ours = (CPCT, "simulate", "hard.toml", "--set")
    released = ("env", f"PYTHONPATH={release()}", *ours)
    for arguments in (ours, released):  # so that the kernels are compiled
        command(*arguments, "simulation.precision=0.1", "--set", "simulation.particles=1000")()
    times = [
        best_times(*(command(*each, f"simulation.seed={seed}") for each in (ours, released)), repeats=1)
        for seed in range(_SEEDS)
    ]
    now, before = np.mean(times, axis=0)
    report(
        f"S to {_PRECISION:.1%} of hard rods of aspect ratio 50 at 2% by volume, over the release's time",
        now / before,
        f"{now:.1f} s and {before:.1f} s, as means over {_SEEDS} seeds",
        most=0.4,
    )


def _search() -> None:
    def clusters(frame, rule) -> None:
        find_clusters(link(frame, rule))

    cases = [(10, 100_000), (10, 800_000), (1000, 100_000), (1000, 800_000)]
    walkers = [_rods("ideal", length, count, density=_CRITICAL[length], d=1) for length, count in cases]
    actions = (functools.partial(clusters, walker.frame(), walker.fluid.mixture.rule) for walker in walkers)
    times = {
        case: 1e9 * time / case[1] for case, time in zip(cases, best_times(*actions, repeats=3), strict=True)
    }
    for title, slow, quick, most in (
        ("8 times the rods of aspect ratio 10", cases[1], cases[0], 2),
        ("8 times the rods of aspect ratio 1,000", cases[3], cases[2], 2),
        ("100 times the length", cases[3], cases[1], 100),
    ):
        detail = f"{times[slow]:.0f} ns and {times[quick]:.0f} ns"
        report(f"the clusters' time for each rod, at {title}", times[slow] / times[quick], detail, most=most)


def _thresholds() -> None:
    Path("spheres.toml").write_bytes(subprocess.check_output([CPCT, "init", "hard-spheres"]))
    Path("rods.toml").write_text(
        'system = {dimension = 3, d = 1}\npotential.kind = "ideal"\nshape = {kind = "rod", length = 10}\n'
        "simulation = {seed = 1, precision = 0.005}\n"
    )
    for name in ("spheres.toml", "rods.toml"):  # so that the kernels are compiled
        command(
            CPCT, "threshold", name, "--set", "simulation.particles=1000", "--set", "simulation.sweeps=128"
        )()
    (spheres,) = best_times(command(CPCT, "threshold", "spheres.toml"), repeats=1)
    for length, most in _TIME_ALLOWED.items():
        (rods,) = best_times(
            command(CPCT, "threshold", "rods.toml", "--set", f"shape.length={length}"), repeats=1
        )
        summary = json.loads(Path("out/rods/summary.json").read_text())
        memory = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6
        detail = (
            f"{rods:.1f} s and {spheres:.1f} s; to {summary['density_c_err'] / summary['density_c']:.2%}, "
            f"within {memory:.2f} GB"
        )
        report(
            f"the threshold of rods of aspect ratio {length} over that of hard spheres",
            rods / spheres,
            detail,
            most,
        )


def main() -> None:
    _thresholds()  # first, since a child counts the memory of its parent
    _hard_rods()
    _moves()
    _search()
