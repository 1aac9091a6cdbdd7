"""Bent fibres: their thresholds beside those of straight rods, and the cost of many traced ones."""

import json
import math
from pathlib import Path

import numpy as np

from cpct.model.shapes import Shape
from cpct.sampling.placement.fibres import draw_fibres
from scripts.bench.timing import CPCT, best_times, command, megabytes, report

_LENGTH = 100.0  # in thicknesses
_PERSISTENCE_LENGTHS = (100.0, 25.0, 10.0)
_HARD_RANGES = (2.0, 1.5, 1.3, 1.2)  # d, where sigma is 1
_POINTS = 30  # of a traced fibre
_TRACED_DENSITY = 1.6e-4  # twice the threshold


def _threshold(name: str, d: float, potential: str, shape: str = "", mixing: str = "") -> list[str]:
    """Write a config for the critical loading of rods to 1%, and return the command that finds it."""
    Path(f"{name}.toml").write_text(
        f'system = {{dimension = 3, d = {d}}}\npotential.kind = "{potential}"\n{mixing}\n'
        f'shape = {{kind = "rod", length = {_LENGTH}{shape}}}\nsimulation = {{seed = 1, precision = 0.01}}\n'
    )
    return [CPCT, "threshold", f"{name}.toml"]


def _compare(title: str, first: list[str], second: list[str], most: float | None) -> None:
    """Report the time of the first threshold over that of the second. The quicker of two runs has no compiling."""
    times = best_times(command(*first), command(*second), repeats=2)
    details = []
    for arguments, time in zip((first, second), times, strict=True):
        summary = json.loads(Path("out", Path(arguments[-1]).stem, "summary.json").read_text())
        details.append(f"{time:.1f} s, to {summary['density_c_err'] / summary['density_c']:.2%}")
    report(title, times[0] / times[1], "; and ".join(details), most=most)


def _thresholds() -> None:
    for persistence_length in _PERSISTENCE_LENGTHS:
        _compare(
            f"the threshold of fibres of {_LENGTH / persistence_length:g} persistence lengths over that of rods",
            _threshold("wavy", 1.0, "ideal", f", persistence_length = {persistence_length}"),
            _threshold("straight", 1.0, "ideal"),
            most=5,
        )
    wavy = f", persistence_length = {_PERSISTENCE_LENGTHS[1]}"
    for d in _HARD_RANGES:
        _compare(
            f"the threshold of hard fibres with d = {d:g} sigma over that of overlapping ones",
            _threshold("hard", d, "hard-core", wavy),
            _threshold("wavy", 1.0, "ideal", wavy),
            most=5,
        )
    _compare(
        "the threshold of hard rods with d = 1.5 sigma, placed sequentially, over that in equilibrium",
        _threshold("placed", 1.5, "hard-core", mixing='mixing.kind = "sequential"'),
        _threshold("moved", 1.5, "hard-core"),
        most=None,
    )


def _traced(count: int) -> list[str]:
    """Write a table of so many worm-like fibres, and return the command that finds their clusters."""
    rng = np.random.default_rng(0)
    side = (count / _TRACED_DENSITY) ** (1 / 3)
    shape = Shape(kind="rod", length=_LENGTH, persistence_length=_PERSISTENCE_LENGTHS[1], pieces=_POINTS)
    with Path(f"{count}.csv").open("w") as table:
        table.write("fibre,x,y,z\n")
        for first in range(0, count, 1000):  # in parts, since a command's peak memory includes this process's
            middles = draw_fibres(shape, 1000, 3, rng)[1]
            points = middles + np.repeat(side * rng.random((1000, 3)), _POINTS, axis=0)
            numbers = np.repeat(first + np.arange(1000), _POINTS)
            np.savetxt(table, np.column_stack([numbers, points]), "%d,%.4f,%.4f,%.4f")
    return [CPCT, "analyze", f"{count}.csv", "--d", "1", "--box", ",".join([f"{math.ceil(side)}"] * 3)]


def _many_fibres() -> None:
    few, many = _traced(10_000), _traced(100_000)
    wires = ["--set", "conduction.resistance_per_length=0.01"]
    for what, options in (("clusters", []), ("conductivity", wires)):
        slow, quick = best_times(command(*many, *options), command(*few, *options), repeats=2)
        report(
            f"the {what} of 100,000 traced fibres of {_POINTS} points, over those of 10,000",
            slow / quick,
            f"{slow:.1f} s and {quick:.1f} s",
            most=15,
        )
        gigabytes = megabytes([*many, *options]) * 2**20 / 1e9
        report(f"the memory for the {what} of those 100,000, in GB", gigabytes, "the whole process", most=2)


def main() -> None:
    _many_fibres()
    _thresholds()
