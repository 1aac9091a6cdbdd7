"""The whole `cpct simulate` from the g(r) of each reference fluid, beside the release."""

import json
from pathlib import Path

import numpy as np

from scripts.bench.timing import CPCT, best_times, command, release, report

DATA = Path(__file__).parents[2] / "tests" / "data"
LARGEST_SIZE = 15  # d is the largest of the reference's at which S stays below this
SEEDS = (1, 2, 3, 4)  # one run stops a third sooner or later than another


def _write_config(fluid: dict) -> None:
    d = max(d for d, size in zip(fluid["d"], fluid["mean_cluster_size"], strict=True) if size < LARGEST_SIZE)
    table = json.dumps(str(DATA / "fluids" / fluid["file"]))
    Path("fluid.toml").write_text(f"system.d = {d}\ninput.g = {table}\n")


def main() -> None:
    """Each run stops by itself, once its sampling error is 0.5% of S or adds little to that of the table."""
    fluids = json.loads((DATA / "fluids.json").read_text())
    ours = (CPCT, "simulate", "fluid.toml", "--set")
    released = ("env", f"PYTHONPATH={release()}", *ours)
    for name in ("lj-gas", "discs"):  # so that the kernels are compiled
        _write_config(fluids[name])
        for arguments in (ours, released):
            command(*arguments, "simulation.sweeps=128")()
    times = {}
    for name, fluid in fluids.items():
        _write_config(fluid)
        turns = [
            best_times(*(command(*each, f"simulation.seed={seed}") for each in (ours, released)), repeats=1)
            for seed in SEEDS
        ]
        times[name] = np.mean(turns, axis=0)
    now, before = np.sum(list(times.values()), axis=0)
    detail = "; ".join(f"{name} {new:.1f} s and {old:.1f} s" for name, (new, old) in times.items())
    report(f"S from the g(r) of {len(times)} fluids, over the release's time", now / before, detail, most=0.5)
