"""The time to a given error in the g(r) and in the S of a 3D Lennard-Jones fluid, beside molecular dynamics in LAMMPS.

The variance falls as 1/time, so the cost is the whole run's wall time, equilibration included,
times the mean squared standard error. LAMMPS runs as one independent process on each core,
which is faster than sharing one small box between them, and with its optimised pair style. For S it only
writes frames, and the time in which `cpct.analyze` then counts them is left out.
"""

import functools
import shutil
import subprocess
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import cpct
from cpct.config.sections import Input, System
from cpct.machine.cpus import available_cpus
from cpct.readers.tables.curves import read_curve
from scripts.bench.timing import best_times, report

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
{output}
run {steps}
"""
FOR_G = (
    "compute rdf all rdf 125\nfix mean all ave/time 10 {repeats} {block} c_rdf[*] file {seed}.rdf mode vector"
)
FOR_S = "dump frames all custom 25 {seed}.dump x y z"  # closer frames tell no more, and take time to write
SEEDS = range(1, available_cpus() + 1)
TURNS = 3  # on a shared machine the same run can take a third longer, so the least of a few times counts
THRESHOLD_AIM = 0.28  # a third of the time, over LAMMPS's, of a sampler that tries one place at a time


class Case(NamedTuple):
    density: float
    temperature: float
    d: float  # at which S is 3 to 5
    steps: int
    aim: float  # for S: twice the speed, over LAMMPS's, of a sampler that tries one place at a time

    def config(self, **simulation: float) -> dict[str, Any]:
        return {
            "system": {"dimension": 3, "density": self.density, "d": self.d, "temperature": self.temperature},
            "potential": {"kind": "lennard-jones", "epsilon": 1.0, "cutoff": 2.5, "shift": True},
            "grid": {"r_max": 2.5, "dr": 0.02},
            "simulation": {"seed": 1, **simulation},
        }


def run_lammps(case: Case, output: str) -> None:
    runs = []
    for seed in SEEDS:
        own = output.format(seed=seed, block=case.steps // 8, repeats=case.steps // 80)
        script = SCRIPT.format(**case._asdict(), hot=2 * case.temperature, seed=seed, output=own)
        Path(f"{seed}.in").write_text(script)
        options = ["-suffix", "opt", "-log", "none", "-screen", "none"]
        runs.append(subprocess.Popen(["lmp", "-in", f"{seed}.in", *options]))
    if any(run.wait() for run in runs):
        raise RuntimeError("LAMMPS failed")


def race(case: Case, output: str, configs: list[dict[str, Any]]) -> tuple[list[float], list[cpct.Result]]:
    """The times of LAMMPS and of cpct, and cpct's results. The seeds make every turn the same work."""
    results: list[cpct.Result] = []

    def run_cpct() -> None:
        results[:] = map(cpct.simulate, configs)

    return best_times(lambda: run_lammps(case, output), run_cpct, repeats=TURNS), results


def compare(title: str, times: list[float], values: Any, variances: Any, least: float) -> None:
    """Each has an entry for LAMMPS and one for cpct."""
    theirs, ours = (np.mean(variance) for variance in variances)
    chi2 = np.mean((values[0] - values[1]) ** 2 / (variances[0] + variances[1]))
    detail = f"LAMMPS {theirs**0.5:.1e} in {times[0]:.0f} s, cpct {ours**0.5:.1e} in {times[1]:.0f} s; chi² {chi2:.1f}"
    report(
        f"LAMMPS over cpct, time to equal error in {title}",
        times[0] * theirs / (times[1] * ours),
        detail,
        least=least,
    )


def pair_distribution(case: Case) -> float:
    """Returns the time of LAMMPS."""
    times, (result,) = race(case, FOR_G, [case.config()])
    curves = [read_curve(f"{seed}.rdf", "g", Input(), System()).curve for seed in SEEDS]
    values = np.array([np.mean([curve.values for curve in curves], axis=0), result.curves["g"]])
    their_variance = np.mean([np.square(curve.error) for curve in curves], axis=0) / len(curves)
    variances, rows = np.array([their_variance, result.curves["g_err"] ** 2]), result.curves["g"] > 0.1
    compare(f"g, density {case.density}", times, values[:, rows], variances[:, rows], least=3)
    return times[0]


def cluster_size(case: Case) -> None:
    """The error of one number is itself uncertain, so cpct makes several short runs, each with its equilibration."""
    times, results = race(case, FOR_S, [case.config(precision=0.005, seed=seed) for seed in range(16)])
    counted = [
        cpct.analyze({"system": {"d": case.d}, "trajectory": {"file": f"{seed}.dump"}}).summary
        for seed in SEEDS
    ]
    groups = counted, [result.summary for result in results]
    values = [np.mean([each["mean_cluster_size"] for each in group]) for group in groups]
    variances = [
        np.mean([each["mean_cluster_size_err"] ** 2 for each in group]) / len(group) for group in groups
    ]
    compare(f"S, density {case.density}", times, values, variances, case.aim)


def threshold(yardstick: float) -> None:
    """No peer finds one, so the last run of LAMMPS serves as a fixed amount of work."""
    config = {"system": {"dimension": 3, "density": 0.5}, "potential": {"kind": "hard-core"}}
    errors = {}

    def find(seed: int) -> None:
        errors[seed] = cpct.threshold(config | {"simulation": {"seed": seed}}).summary["d_c_err"]

    own = np.mean(best_times(*(functools.partial(find, seed) for seed in (1, 2, 3)), repeats=TURNS))
    detail = f"d_c to {np.mean(list(errors.values())):.1e} in {own:.0f} s, and {yardstick:.0f} s"
    report("a threshold of hard spheres over that run of LAMMPS", own / yardstick, detail, most=THRESHOLD_AIM)


def main() -> None:
    if not shutil.which("lmp"):
        print("LAMMPS is not installed, so it is left out. On Debian: apt-get install lammps")
        return
    cases = Case(0.3, 2.0, 1.13, 32_000, 6.8), Case(0.8, 1.0, 1.02, 16_000, 2.9)
    for case in cases:
        yardstick = pair_distribution(case)
        cluster_size(case)
    threshold(yardstick)
