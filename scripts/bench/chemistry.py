"""The whole command on hydrogen bonds, beside MDAnalysis and against the size. It needs `gmx` on the PATH.

MDAnalysis is told its atoms, does not update its selections, and runs on one core or on all, whichever is faster.
Its angle is that at the hydrogen, which at 130° gives about as many bonds. It only lists them.
"""

import os
import shutil
import sys

import MDAnalysis
import numpy as np

from scripts.bench.timing import CPCT, best_times, command, report
from scripts.water import gmx, run_water

FRAMES = 1000
MDANALYSIS = """
import sys
import MDAnalysis
from MDAnalysis.analysis.hydrogenbonds import HydrogenBondAnalysis
universe = MDAnalysis.Universe("md.gro", "md.xtc")
analysis = HydrogenBondAnalysis(
    universe, "name OW", "name HW1 HW2", "name OW", d_a_cutoff=3.5, d_h_a_angle_cutoff=130, update_selections=False
)
workers = int(sys.argv[1])
analysis.run(**({"backend": "multiprocessing", "n_workers": workers} if workers > 1 else {}))
"""


def analyze(name: str) -> list[str]:
    return [
        CPCT,
        "analyze",
        f"{name}.xtc",
        "--topology",
        f"{name}.gro",
        "--links",
        "hydrogen-bond",
        "--d",
        "0.35",
    ]


def write_ten_copies() -> None:
    """Side by side, as large.xtc and large.gro."""
    gmx("genconf -f md.gro -nbox 5 2 1 -o large.gro")
    small, large = MDAnalysis.Universe("md.gro", "md.xtc"), MDAnalysis.Universe("large.gro")
    shifts = np.array([(x, y, 0) for x in range(5) for y in range(2)])
    with MDAnalysis.Writer("large.xtc", len(large.atoms)) as writer:
        for frame in small.trajectory:
            whole = small.atoms.positions.reshape(-1, 3, 3)
            whole -= np.rint((whole - whole[:, :1]) / frame.dimensions[:3]) * frame.dimensions[:3]
            large.atoms.positions = (whole.reshape(-1, 3) + (shifts * frame.dimensions[:3])[:, None]).reshape(
                -1, 3
            )
            large.dimensions, large.trajectory.ts.frame = frame.dimensions * [5, 2, 1, 1, 1, 1], frame.frame
            writer.write(large.atoms)


def main() -> None:
    if not shutil.which("gmx"):
        print("hydrogen bonds: skipped, since there is no gmx on the PATH")
        return
    run_water("spce", FRAMES)
    write_ten_copies()
    peers = [command(sys.executable, "-c", MDANALYSIS, str(workers)) for workers in (1, os.cpu_count())]
    own, large, *peer = best_times(command(*analyze("md")), command(*analyze("large")), *peers, repeats=3)
    detail = f"{own:.1f} s; and {peer[0]:.1f} s on one core, {peer[1]:.1f} s on all"
    report("cpct over MDAnalysis, hydrogen bonds of 512 waters", own / min(peer), detail, most=0.2)
    report("ten times the atoms", large / own, f"{large:.1f} s and {own:.1f} s", most=12)
