"""The whole `cpct solve` on a 3D liquid, beside `cpct simulate` on the same config."""

from pathlib import Path

from scripts.bench.timing import CPCT, best_times, command, report

CONFIG = str(Path(__file__).parents[2] / "configs" / "lennard-jones-3d.toml")


def main() -> None:
    (solve,) = best_times(command(CPCT, "solve", CONFIG), repeats=5)
    (simulate,) = best_times(command(CPCT, "simulate", CONFIG), repeats=2)
    report(
        "simulate over solve, 3D liquid", simulate / solve, f"{simulate:.1f} s and {solve:.2f} s", least=20
    )
