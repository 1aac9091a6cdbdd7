"""This checkout beside cpct 0.1, which is taken from the git history and run with the same packages."""

import json
import os
import subprocess
import sys
import tarfile
from pathlib import Path
from typing import Any

from scripts.bench.timing import report

ROOT, RELEASE = Path(__file__).parents[2], "0a0770f"
# One short run first, so that the kernels are compiled and loaded.
PROGRAM = """
import json, sys, time
import cpct
config = json.loads(sys.argv[1])
warm_up = {"system": {"dimension": 3, "density": 0.3, "d": 1.1}, "potential": {"kind": "hard-core"}}
cpct.simulate(warm_up | {"simulation": {"particles": 200, "sweeps": 64}})
start = time.perf_counter()
summary = cpct.simulate(config).summary
print(time.perf_counter() - start, summary["mean_cluster_size_err"] / summary["mean_cluster_size"])
"""
SPHERES = {"system": {"dimension": 3, "density": 0.5, "d": 1.1}, "potential": {"kind": "hard-core"}}
LIQUID = {
    "system": {"dimension": 3, "density": 0.8, "d": 1.03},
    "potential": {"kind": "lennard-jones", "epsilon": 1.0, "cutoff": 2.5},
}
# The table of each fluid, with the largest d of its reference at which S is below 15.
FROM_G = {
    "lj-liquid": 1.036,
    "charged": 2.56,
    "spheres-0.85": 1.025,
    "discs": 1.15,
    "salr": 1.266,
    "lj-gas": 1.524,
}


def timed(source: Path, config: dict[str, Any], **simulation: float) -> tuple[float, float]:
    """The seconds of one run, and the relative error of its S."""
    arguments = [sys.executable, "-c", PROGRAM, json.dumps(config | {"simulation": simulation})]
    environment = os.environ | {"PYTHONPATH": str(source)}
    seconds, error = subprocess.run(
        arguments, env=environment, check=True, capture_output=True
    ).stdout.split()
    return float(seconds), float(error)


def unpacked_release() -> Path:
    subprocess.run(
        ["git", "-C", ROOT, "archive", "-o", Path("release.tar").absolute(), RELEASE, "cpct"], check=True
    )
    with tarfile.open("release.tar") as archive:
        archive.extractall("release", filter="data")
    return Path("release").absolute()


def to_one_percent(release: Path) -> None:
    """The release cannot stop by itself. It is given the sweeps that reach 1% on average, found by a longer run."""
    trial = 6400
    sweeps = round(
        trial * sum((timed(release, SPHERES, seed=seed, sweeps=trial)[1] / 0.01) ** 2 for seed in (1, 2)) / 2
    )
    pairs = [
        (
            timed(ROOT, SPHERES, seed=seed, precision=0.01)[0],
            timed(release, SPHERES, seed=seed, sweeps=sweeps)[0],
        )
        for seed in range(4)
    ]
    own, old = (sum(times) / len(pairs) for times in zip(*pairs, strict=True))
    report("hard spheres to 1% in S, over the release", own / old, f"{own:.1f} s and {old:.1f} s", most=0.5)


def equal_sweeps(release: Path) -> None:
    """One species, which must not pay for mixtures."""
    for name, config in (("hard spheres", SPHERES), ("a Lennard-Jones liquid", LIQUID)):
        own, old = (
            min(timed(source, config, seed=seed, particles=4000, sweeps=1600)[0] for seed in (1, 2))
            for source in (ROOT, release)
        )
        report(f"equal sweeps of {name}, over the release", own / old, f"{own:.1f} s and {old:.1f} s", most=1)


def main() -> None:
    release = unpacked_release()
    equal_sweeps(release)
    to_one_percent(release)
    for name, d in FROM_G.items():
        config = {"system": {"d": d}, "input": {"g": str(ROOT / "tests/data/fluids" / f"{name}.csv")}}
        own, old = (timed(source, config, seed=1)[0] for source in (ROOT, release))
        report(
            f"S from the g of {name}, over the release", own / old, f"{own:.0f} s and {old:.0f} s", most=1 / 3
        )
