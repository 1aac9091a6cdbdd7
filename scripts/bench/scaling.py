"""How the cost grows: with the particles, with a box in a field, and with the blocks of a file."""

import functools
import itertools
import time
from pathlib import Path

import numpy as np

import cpct
from cpct.config.sections import Input, System
from cpct.model.links import LinkRule
from cpct.model.mixture import Mixture
from cpct.model.potentials import HardCore, Interaction, LennardJones
from cpct.model.state import State
from cpct.readers.tables.curves import read_curve
from cpct.sampling.fluid import Fluid
from cpct.sampling.starting import walker_maker
from cpct.sampling.walkers import Walker
from scripts.bench.timing import best_times, peak_memory, report


def _walker(
    interactions: list[list[Interaction]], fractions: list[float], state: State, count: int
) -> Walker:
    mixture = Mixture(np.array(fractions), tuple(map(tuple, interactions)), LinkRule(state.d))
    walker = walker_maker(Fluid(mixture, state), count)(np.random.default_rng(0))
    walker.advance(80, tune=True)
    return walker


def _sweep_times(*walkers: Walker) -> list[float]:
    """In nanoseconds for each move."""
    times = best_times(*(functools.partial(walker.advance, 8) for walker in walkers), repeats=9)
    return [1e9 * own / (8 * walker.particles) for own, walker in zip(times, walkers, strict=True)]


def sweeps() -> None:
    interaction = LennardJones(epsilon=1.0, cutoff=2.5).interaction(2.0)
    for dimension in (1, 2, 3):
        state = State(dimension, 0.5, 1.1)
        large, small = _sweep_times(*(_walker([[interaction]], [1.0], state, n) for n in (100_000, 10_000)))
        detail = f"{large:.0f} ns and {small:.0f} ns for each move"
        report(f"a sweep of 100,000 over 10,000 particles, {dimension}D", 10 * large / small, detail, most=13)


def mixtures() -> None:
    """Beside one species that fills the same share of space."""
    potentials = {"hard spheres": HardCore(), "Lennard-Jones": LennardJones(epsilon=0.5, cutoff=2.5)}
    for (name, potential), (ratio, large) in itertools.product(
        potentials.items(), [(2, 0.5), (2, 0.1), (10, 0.001)]
    ):
        unit, middle = potential.interaction(1.0), (1 + ratio) / 2
        pairs = [[unit, unit.scaled(middle)], [unit.scaled(middle), unit.scaled(ratio)]]
        state, count = State(3, 0.5 / (1 - large + large * ratio**3), 1.1), 10_000 if ratio == 2 else 40_000
        pure = _walker([[unit]], [1.0], State(3, 0.5, 1.1), count)
        mixed, one = _sweep_times(_walker(pairs, [1 - large, large], state, count), pure)
        title = f"{name}, size ratio {ratio}, {large:.1%} large, over one species"
        report(
            title,
            mixed / one,
            f"{mixed:.0f} ns and {one:.0f} ns for each move",
            most=2 if ratio == 2 else None,
        )


def cluster_moves() -> None:
    """Report how much faster hard spheres of the size ratio 5 mix with cluster moves than without.

    The measure is how quickly the longest density waves of the large spheres change. Each size fills a tenth of space.
    """
    unit, large = HardCore().interaction(1.0), 1 / (1 + 5**3)
    pairs, rates = [[unit, unit.scaled(3)], [unit.scaled(3), unit.scaled(5)]], []
    for with_cluster_moves in (True, False):
        walker = _walker(pairs, [1 - large, large], State(3, 0.6 / np.pi / (1 - large), 1.1), 4000)
        walker.advance(600, tune=True)
        if not with_cluster_moves:
            walker._cluster_moves = []
        start, waves = time.perf_counter(), []
        for _ in range(2000):
            walker.advance(4)
            waves.append(
                np.abs(np.exp(2j * np.pi / walker.side * walker.points()[walker.kinds == 1]).sum(axis=0))
            )
        rates.append(np.mean(np.diff(waves, axis=0) ** 2) / (time.perf_counter() - start))
    report(
        "mixing at the size ratio 5, with cluster moves over without",
        rates[0] / rates[1],
        "in equal times",
        least=10,
    )


def field() -> None:
    def solve(length: float) -> cpct.Result:
        box = {"length": length, "activity": 2.0, "kind": "periodic", "amplitude": 1.0, "period": 2.3}
        return cpct.solve(
            {"system": {"d": 1.47}, "potential": {"kind": "hard-core"}, "field": box, "grid": {"dr": 0.05}}
        )

    long, short = functools.partial(solve, 80.0), functools.partial(solve, 20.0)
    times, memory = best_times(long, short, repeats=3), (peak_memory(long), peak_memory(short))
    detail = (
        f"{times[0]:.2f} s for 1601², {times[1]:.2f} s for 401², to {short().summary['error_estimate']:.0e}"
    )
    report("four times the box in a field, time", times[0] / times[1], detail, most=16)
    report(
        "four times the box, memory",
        memory[0] / memory[1],
        f"{memory[0] / 1e6:.0f} and {memory[1] / 1e6:.0f} MB",
        most=16,
    )


def blocks() -> None:
    rng, r = np.random.default_rng(0), np.arange(1, 201)
    some = "".join(
        "1000 200\n"
        + "".join(
            f"{i} {0.02 * i - 0.01:g} {g:g} {i**3 * 1e-5:g}\n"
            for i, g in zip(r, rng.normal(1, 0.02, 200), strict=True)
        )
        for _ in range(100)
    )
    readers = []
    for megabytes in (100, 10):
        Path(f"{megabytes}.rdf").write_text(some * round(megabytes * 1e6 / len(some)))
        readers.append(functools.partial(read_curve, f"{megabytes}.rdf", "g", Input(), System()))
    memory = [peak_memory(reader) for reader in readers]
    detail = f"{memory[0] / 1e6:.1f} MB of memory and {best_times(readers[0], repeats=2)[0]:.1f} s for 100 MB"
    report("a LAMMPS file of 100 MB over 10 MB, memory", memory[0] / memory[1], detail, most=1.2)


def main() -> None:
    sweeps()
    mixtures()
    cluster_moves()
    field()
    blocks()
