"""The errors of the closures, of Percus-Yevick's S and of the neighbour distributions."""

import contextlib

import numpy as np

import cpct
from cpct.config.document import load_document
from cpct.model.state import State
from cpct.runs.settle import settle
from cpct.theory.space import branching
from cpct.theory.space.neighbor_counts import NeighborCounts
from cpct.theory.space.ornstein_zernike import CLOSURES, solve_structure
from cpct.theory.space.overlaps import Neighborhood
from cpct.theory.space.percus_yevick import solve_from_g
from scripts.branching.fluids import Sample, config_of


def _summary(values: list[float]) -> str:
    return f"{np.sqrt(np.mean(np.square(values))):.1%} in the root mean square, {np.abs(values).max():.1%} at most"


def report(samples: list[Sample]) -> None:
    _neighbors(samples)
    misses = []
    for sample in samples:
        for d, true in sample.sizes[::2]:
            state = State(sample.fluid.dimension, sample.fluid.density, d)
            misses.append(
                solve_from_g(sample.curve, state, np.array([0.0, d])).scalars["mean_cluster_size"] / true - 1
            )
    print(f"  Percus-Yevick's S from g: {_summary(misses)}")
    for closure in CLOSURES:
        _closure([sample for sample in samples if "ideal" not in sample.name], closure)


def _neighbors(samples: list[Sample]) -> None:
    corrected, independent = [], []
    for sample in samples:
        g, edges, fluid = sample.curve.function(), sample.curve.edges, sample.fluid
        n = fluid.count(edges)
        poisson = -np.diff([np.exp(-n), (1 + n) * np.exp(-n)]) / np.diff(edges)
        corrected.append(
            np.abs(NeighborCounts(g, fluid.density, fluid.dimension, 2).means(g, edges) - sample.neighbors)
            @ np.diff(edges)
        )
        independent.append(np.abs(poisson - sample.neighbors) @ np.diff(edges))
    for title, misses in (("corrected", corrected), ("independent", independent)):
        median, most = np.median(misses, axis=0).round(3), np.max(misses, axis=0).round(3)
        print(f"  ∫|w − true|, first and second, {title}: median {median}, at most {most}")


def _closure(samples: list[Sample], closure: str) -> None:
    links, per_crowding, sizes, scaled, ranges = [], [], [], [], []
    for sample in samples:
        problem = settle("solve", load_document(config_of(sample.name)))[0]
        state = problem.state
        with contextlib.suppress(cpct.NoSolutionError):
            structure = solve_structure(problem.interaction, state, closure, sample.curve.end)
            at = np.array(sample.critical)
            links.append(
                Neighborhood(structure.g.function(), state.density, state.dimension).count(at)
                / sample.fluid.count(at)
                - 1
            )
            per_crowding.append(abs(links[-1]) / structure.crowding)
            for d, true in sample.sizes[::2]:
                found = branching.estimate(
                    structure.g, State(state.dimension, state.density, d), structure.links_error
                ).scalars
                sizes.append(np.nan_to_num(found["estimated_cluster_size"] / true - 1, nan=1.0))
                scaled.append(abs(sizes[-1]) * true <= found["estimated_cluster_size_err"])
            ranges.append(found["estimated_d_c"] / sample.critical - 1)
    print(f"  {closure}, {len(links)} solved. Links: {_summary(links)}")
    print(f"    two thirds within {np.percentile(per_crowding, 68):.4f} times the crowding")
    print(f"    and all within {max(per_crowding):.3f}")
    print(f"    estimated S: {_summary(sizes)}, {np.mean(scaled):.0%} within one error")
    print(f"    estimated d_c: {_summary(ranges)}")
