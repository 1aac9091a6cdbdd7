"""The whole `cpct threshold` for a loading, beside that for the range of the same fluid at that loading."""

from pathlib import Path

from scripts.bench.timing import CPCT, best_times, command, report

_LENNARD_JONES = 'potential = {kind = "lennard-jones", epsilon = 1, cutoff = 2.5, shift = true}'
# Each fluid in 3D with a range, and with its critical density.
_FLUIDS = {
    "overlapping spheres": ('potential.kind = "ideal"', 1.0, 0.653),
    "hard spheres": ('potential.kind = "hard-core"', 1.03472, 0.85),
    "a Lennard-Jones liquid beyond its gap": (_LENNARD_JONES, 1.05202, 0.8),
}


def main() -> None:
    for name, (potential, d, density) in _FLUIDS.items():
        Path("fluid.toml").write_text(f"system.dimension = 3\nsimulation.seed = 1\n{potential}\n")
        run = (CPCT, "threshold", "fluid.toml", "--set")
        for_the_loading, for_the_range = (*run, f"system.d={d}"), (*run, f"system.density={density}")
        for arguments in (for_the_loading, for_the_range):  # so that the kernels are compiled
            command(*arguments, "--set", "simulation.particles=1000", "--set", "simulation.sweeps=128")()
        loading, ranged = best_times(command(*for_the_loading), command(*for_the_range), repeats=1)
        report(
            f"a loading over a range, {name}", loading / ranged, f"{loading:.1f} s and {ranged:.1f} s", most=3
        )
