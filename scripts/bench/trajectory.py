"""The whole command `cpct analyze` beside OVITO's Python module, on a dump of random points.

OVITO is timed as a process too, on the same cores. Its cluster analysis runs without the optional
sorting, unwrapping and radii, which is its fastest setting; cpct gives those and the scan over d.
"""

import os
import subprocess
import sys
import tempfile

import numpy as np

from scripts.bench.timing import CPCT, best_times, command, megabytes, report

FRAMES, PARTICLES, DENSITY = 40, 100_000, 0.55
STREAMED_FRAMES, STREAMED_PARTICLES = 40, 20_000
_EDGES = "{side} 0 0\n0 {side} 0\n0 0 {side}\n"
# What opens the file, and each frame's head, row and foot. A row has the position and then its share of the box.
TEXT_FORMATS = {
    "XYZ": ("", "{count}\nbox = {side}\n", "Ar {0:.3f} {1:.3f} {2:.3f}\n", ""),
    "GRO": (
        "",
        "\n{count}\n",
        "{id:5d}AR      AR{id:5d}{0:8.3f}{1:8.3f}{2:8.3f}\n",
        "{side} {side} {side}\n",
    ),
    "PDB": (
        "CRYST1{side:9.3f}{side:9.3f}{side:9.3f}  90.00  90.00  90.00\n",
        "MODEL {step}\n",
        "ATOM  {id:5d} AR   AR  A   1    {0:8.3f}{1:8.3f}{2:8.3f}\n",
        "ENDMDL\n",
    ),
    "XDATCAR": (
        "\n1\n" + _EDGES + "Ar\n{count}\n",
        "Direct configuration= {step}\n",
        "{3:.8f} {4:.8f} {5:.8f}\n",
        "",
    ),
    "HISTORY": (
        "\n0 1\n",
        "timestep {step} {count} 0 1\n" + _EDGES,
        "Ar {id}\n{0:.3f} {1:.3f} {2:.3f}\n",
        "",
    ),
    "table": ("frame,x,y,z\n", "", "@,{0:.3f},{1:.3f},{2:.3f}\n", ""),
}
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


def write_text(form: str, frames: int) -> None:
    """One frame of random points, so many times."""
    side, rng = (STREAMED_PARTICLES / DENSITY) ** (1 / 3), np.random.default_rng(0)
    opening, head, row, foot = TEXT_FORMATS[form]
    shares, sizes = rng.random((STREAMED_PARTICLES, 3)), {"count": STREAMED_PARTICLES, "side": side}
    rows = "".join(row.format(*side * own, *own, id=index + 1) for index, own in enumerate(shares))
    with open(form, "w") as file:
        file.write(opening.format(**sizes))
        for step in range(frames):
            file.write(head.format(step=step, **sizes) + rows.replace("@", str(step)) + foot.format(**sizes))


def compiling() -> None:
    """The first run after an install finds no compiled kernel."""
    one_frame = [*analyze("1"), "--stop", "1"]

    def first_run() -> None:
        with tempfile.TemporaryDirectory() as cache:
            subprocess.run(
                one_frame, check=True, capture_output=True, env=os.environ | {"NUMBA_CACHE_DIR": cache}
            )

    first, later = best_times(first_run, command(*one_frame), repeats=4)
    detail = f"{first - later:.1f} s and {later:.2f} s"
    report("compiling over a later run on one frame", (first - later) / later, detail, most=5)


def main() -> None:
    write_dump()
    compiling()
    for reach, title, most in (("1", "clusters", 0.45), ("4", "clusters and curves to 4d", 0.2)):
        own, peer = best_times(
            command(*analyze(reach)), command(sys.executable, "-c", OVITO, reach), repeats=2
        )
        report(f"cpct over OVITO, {title}", own / peer, f"{own:.1f} s and {peer:.1f} s", most=most)
    short, long = megabytes(analyze("1")), megabytes(analyze("1", parts=10))
    report("ten times the frames, memory", long / short, f"{long:.0f} MB and {short:.0f} MB", most=1.1)
    for form in TEXT_FORMATS:
        peaks = []
        for frames in (STREAMED_FRAMES, 10 * STREAMED_FRAMES):
            write_text(form, frames)
            box = ["--box", str((STREAMED_PARTICLES / DENSITY) ** (1 / 3))] if form == "table" else []
            peaks.append(
                megabytes([CPCT, "analyze", form, *box, "--d", "1", "--set", "grid.r_max=1", "--quiet"])
            )
        os.remove(form)
        report(
            f"the same in {form}", peaks[1] / peaks[0], f"{peaks[1]:.0f} MB and {peaks[0]:.0f} MB", most=1.1
        )
