"""The whole command `cpct analyze` beside OVITO's Python module, on a dump of random points.

OVITO is timed as a process too, on the same cores. Its cluster analysis runs without the optional
sorting, unwrapping and radii, which is its fastest setting; cpct gives those and the scan over d.
"""

import os
import subprocess
import sys

import numpy as np

from scripts.bench.timing import CPCT, best_times, command, report

FRAMES, PARTICLES, DENSITY = 40, 100_000, 0.55
OVITO = """
import sys
from ovito.io import import_file
from ovito.modifiers import ClusterAnalysisModifier, CoordinationAnalysisModifier
pipeline = import_file("dump", multiple_frames=True)
pipeline.modifiers.append(ClusterAnalysisModifier(cutoff=1.0))
if sys.argv[1] == "4":
    pipeline.modifiers.append(CoordinationAnalysisModifier(cutoff=4.0, number_of_bins=200))
for frame in range(pipeline.num_frames):
    pipeline.compute(frame)
"""


def write_dump() -> None:
    side, rng = (PARTICLES / DENSITY) ** (1 / 3), np.random.default_rng(0)
    with open("dump", "w") as file:
        for step in range(FRAMES):
            file.write(
                f"ITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ATOMS\n{PARTICLES}\nITEM: BOX BOUNDS pp pp pp\n"
            )
            file.write(f"0 {side}\n" * 3 + "ITEM: ATOMS id type x y z\n")
            rows = np.column_stack([np.arange(PARTICLES) + 1, side * rng.random((PARTICLES, 3))])
            np.savetxt(file, rows, "%d 1 %g %g %g")


def analyze(reach: str, parts: int = 1) -> list[str]:
    return [CPCT, "analyze", *["dump"] * parts, "--d", "1", "--set", f"grid.r_max={reach}", "--quiet"]


def megabytes(arguments: list[str]) -> float:
    """The most memory that the process held."""
    process = subprocess.Popen(arguments, stderr=subprocess.DEVNULL)
    return os.wait4(process.pid, 0)[2].ru_maxrss / 1024


def main() -> None:
    write_dump()
    for reach, title, most in (("1", "clusters", 0.75), ("4", "clusters and curves to 4d", 0.2)):
        own, peer = best_times(
            command(*analyze(reach)), command(sys.executable, "-c", OVITO, reach), repeats=2
        )
        report(f"cpct over OVITO, {title}", own / peer, f"{own:.1f} s and {peer:.1f} s", most=most)
    short, long = megabytes(analyze("1")), megabytes(analyze("1", parts=10))
    report("ten times the frames, memory", long / short, f"{long:.0f} MB and {short:.0f} MB", most=1.1)
