"""The time to a given error in the g(r) of a 3D Lennard-Jones fluid, beside molecular dynamics in LAMMPS.

The variance falls as 1/time, so the cost is the whole run's wall time, equilibration included,
times the mean squared standard error of g. LAMMPS runs as one independent process on each core,
which is faster than sharing one small box between them, and with its optimised pair style.
"""

import shutil
import subprocess
import time
from pathlib import Path

import numpy as np

import cpct
from cpct.config.sections import Input, System
from cpct.machine.cores import available_cores
from cpct.readers.tables.curves import read_curve
from scripts.bench.timing import report

SCRIPT = """
units lj
lattice fcc {density}
region box block 0 10 0 10 0 10
create_box 1 box
create_atoms 1 box
mass 1 1.0
pair_style lj/cut 2.5
pair_coeff 1 1 1.0 1.0
pair_modify shift yes
neigh_modify every 1 delay 4 check yes
velocity all create {hot} {seed}
timestep 0.005
fix thermostat all nvt temp {temperature} {temperature} 0.5
run 2000
reset_timestep 0
compute rdf all rdf 125
fix mean all ave/time 10 {repeats} {block} c_rdf[*] file {seed}.rdf mode vector
run {steps}
"""


def with_lammps(density: float, temperature: float, steps: int) -> tuple[float, np.ndarray, np.ndarray]:
    seeds, start, runs = range(1, available_cores() + 1), time.perf_counter(), []
    for seed in seeds:
        lengths = {"steps": steps, "block": steps // 8, "repeats": steps // 80}
        script = SCRIPT.format(
            density=density, temperature=temperature, hot=2 * temperature, seed=seed, **lengths
        )
        Path(f"{seed}.in").write_text(script)
        options = ["-suffix", "opt", "-log", "none", "-screen", "none"]
        runs.append(subprocess.Popen(["lmp", "-in", f"{seed}.in", *options]))
    if any(run.wait() for run in runs):
        raise RuntimeError("LAMMPS failed")
    elapsed = time.perf_counter() - start
    curves = [read_curve(f"{seed}.rdf", "g", Input(), System()).curve for seed in seeds]
    variance = np.mean([np.square(curve.error) for curve in curves], axis=0) / len(curves)
    return elapsed, np.mean([curve.values for curve in curves], axis=0), variance


def with_cpct(density: float, temperature: float, **simulation: int) -> tuple[float, np.ndarray, np.ndarray]:
    start = time.perf_counter()
    curves = cpct.simulate(
        {
            "system": {"dimension": 3, "density": density, "d": 1.0, "temperature": temperature},
            "potential": {"kind": "lennard-jones", "epsilon": 1.0, "cutoff": 2.5, "shift": True},
            "grid": {"r_max": 2.5, "dr": 0.02},
            "simulation": {"seed": 1, **simulation},
        }
    ).curves
    return time.perf_counter() - start, curves["g"], curves["g_err"] ** 2


def main() -> None:
    if not shutil.which("lmp"):
        print("LAMMPS is not installed, so it is left out. On Debian: apt-get install lammps")
        return
    with_cpct(0.3, 2.0, particles=200, sweeps=16)  # compile
    for density, temperature, steps in ((0.3, 2.0, 32_000), (0.8, 1.0, 16_000)):
        slow, theirs, their_variance = with_lammps(density, temperature, steps)
        fast, ours, our_variance = with_cpct(density, temperature)
        rows = ours > 0.1
        errors = [np.sqrt(variance[rows].mean()) for variance in (their_variance, our_variance)]
        chi2 = np.mean((ours - theirs)[rows] ** 2 / (our_variance + their_variance)[rows])
        detail = f"LAMMPS {errors[0]:.1e} in {slow:.0f} s, cpct {errors[1]:.1e} in {fast:.0f} s; mean chi² {chi2:.1f}"
        ratio = slow * errors[0] ** 2 / (fast * errors[1] ** 2)
        report(f"LAMMPS over cpct, time to equal error, density {density}", ratio, detail)
