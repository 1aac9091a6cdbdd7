"""A sweep of 1,000 hard-rod points beside a plain loop, and two jobs beside one."""

import csv
import sys
import tempfile
from pathlib import Path

from cpct.closed_forms import hard_rods_mean_cluster_size
from scripts.bench.timing import CPCT, best_times, command, report

CONFIG = """
potential.kind = "hard-core"
grid = { r_max = 10.0, dr = 0.01 }
[sweep]
"system.density" = { start = 0.1, stop = 0.7, num = 40 }
"system.d" = { start = 1.5, stop = 2.7, num = 25 }
"""
LOOP = """
import cpct, numpy
for density in numpy.linspace(0.1, 0.7, 40):
    for d in numpy.linspace(1.5, 2.7, 25):
        config = {"system": {"density": density, "d": d}, "potential": {"kind": "hard-core"}}
        cpct.solve(config | {"grid": {"r_max": 10.0, "dr": 0.01}}).save(f"loop/{density}-{d}")
"""


def _sweep(jobs: str) -> None:
    if Path("swept").exists():  # or nothing would be left to do
        Path("swept").rename(tempfile.mkdtemp(dir="."))
    command(CPCT, "sweep", "sweep.toml", "--jobs", jobs, "-o", "swept")()


def main() -> None:
    Path("sweep.toml").write_text(CONFIG)
    sweeps = (lambda jobs=jobs: _sweep(jobs) for jobs in "12")
    loop, one, two = best_times(command(sys.executable, "-c", LOOP), *sweeps, repeats=2)
    with Path("swept/sweep.csv").open() as stream:
        error = max(
            abs(
                float(row["mean_cluster_size"])
                / hard_rods_mean_cluster_size(float(row["density"]), float(row["d"]))
                - 1
            )
            for row in csv.DictReader(stream)
        )
    report(
        "a sweep over a plain loop", one / loop, f"{one:.1f} s and {loop:.1f} s; S to {error:.0e}", most=1.5
    )
    report("one job over two", one / two, f"{one:.1f} s and {two:.1f} s", least=1.6)
