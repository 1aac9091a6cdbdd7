"""The 1D solver on hard rods with d off the grid, beside the bare imports and beside voles."""

import compileall
import functools
import sys
from pathlib import Path

import numpy as np
import tomli_w
import voles

import cpct
from cpct import closed_forms
from scripts.bench.timing import CPCT, best_times, command, peak_memory, report

DENSITY, D = 0.7, 1.4142


def rods(r_max: float = 20.0) -> dict[str, dict[str, object]]:
    return {
        "system": {"density": DENSITY, "d": D},
        "potential": {"kind": "hard-core"},
        "grid": {"r_max": r_max, "dr": 0.01},
    }


# voles is fastest with `quadrature="collocation"`. With its default nodes P is then right to 5e-4; of its 56
# compiled sets of nodes, the second here is the fastest that keeps P within 1e-3. Others are faster, and cruder.
VOLES_NODES = {"default nodes": {}, "fewest nodes for 1e-3": {"coll_divs": 3, "coll_choices": [1, 3]}}


def with_voles(**nodes: object) -> np.ndarray:
    r = np.linspace(0, 20, 200_001)
    kernel = closed_forms.hard_rods_nnd(r, DENSITY) * (r < D)
    settings = {"time_step": r[1], "quadrature": "collocation", **nodes}
    return voles.solve_VIE_2(kernel_values=kernel, g_values=kernel, **settings) / DENSITY


def main() -> None:
    compileall.compile_dir(Path(cpct.__file__).parent, quiet=1)  # as installing it does
    Path("rods.toml").write_bytes(tomli_w.dumps(rods()).encode())
    whole, imports = best_times(
        command(CPCT, "solve", "rods.toml"),
        command(sys.executable, "-c", "import numpy, typer, rich.table"),
        repeats=40,
    )
    report(
        "cpct solve over the bare imports", whole / imports, f"{whole:.3f} s and {imports:.3f} s", most=1.35
    )

    curves, rows = cpct.solve(rods()).curves, np.arange(13, 2000, 37)
    exact = closed_forms.hard_rods_connectedness(curves["r"][rows], DENSITY, D)
    error = max(
        np.abs(curves["P"][rows] - exact).max(),
        np.abs(curves["g"][rows] - closed_forms.hard_rods_g(curves["r"][rows], DENSITY)).max(),
    )
    for name, nodes in VOLES_NODES.items():
        own, peer = best_times(lambda: cpct.solve(rods()), functools.partial(with_voles, **nodes), repeats=25)
        peer_error = np.abs(with_voles(**nodes)[100 * rows] - exact).max()
        detail = (
            f"{own * 1e3:.1f} ms for g and P to {error:.0e}; {peer * 1e3:.1f} ms for P to {peer_error:.0e}"
        )
        report(f"cpct.solve over voles, {name}", own / peer, detail, most=None if nodes else 0.5)

    long, short = (lambda: cpct.solve(rods(2000))), (lambda: cpct.solve(rods(200)))
    times, memory = best_times(long, short), (peak_memory(long), peak_memory(short))
    report(
        "r_max 2,000 over 200, time", times[0] / times[1], f"{times[0]:.3f} s and {times[1]:.3f} s", most=12
    )
    report(
        "r_max 2,000 over 200, memory",
        memory[0] / memory[1],
        f"{memory[0] / 1e6:.1f} and {memory[1] / 1e6:.1f} MB",
        most=12,
    )
