"""The methods of `cpct threshold` that find the critical loading: the density at which a fluid percolates at its d.

The simulation is imported only where it is used, so that the theories load without numba.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from cpct.errors import CpctError, Remark
from cpct.ladder.verdicts import Verdicts
from cpct.machine.cpus import algebra_on_one_thread
from cpct.machine.monitor import Monitor
from cpct.model.findings import Findings
from cpct.model.state import CRITICAL_ETA
from cpct.runs import liquid, threshold
from cpct.runs.film import film_entries
from cpct.runs.placement import placement_of
from cpct.runs.problem import Problem
from cpct.theory.space import shapes
from cpct.theory.space.loading import estimate_loading, percus_yevick_loading


@algebra_on_one_thread()
def sampled(problem: Problem, monitor: Monitor) -> Findings:
    """Find by Monte Carlo the density at which a fluid percolates at its given link range.

    A search over densities finds it roughly, and simulations near that density then find it precisely. It is also
    reported as a volume fraction and in the other measures of the amount of particles.
    """
    from cpct.runs.run_size import check_box, fluid_of, runner_of, threshold_size, tried_fluid_of
    from cpct.sampling.thresholds.loading import find_crossing, near_the_threshold

    verdicts = Verdicts(problem.ladder, problem.loading)
    runner = runner_of(problem, monitor)
    first = fluid_of(problem.at(_starting_density(problem)))
    # A fluid that no box can hold is refused before the search. Placed particles need not fit at this first guess.
    (check_box if first.placement else threshold_size)(problem, first)
    near = near_the_threshold(first, verdicts, runner)
    fluid = tried_fluid_of(problem.at(near.value))
    size = threshold_size(problem, fluid)
    findings = find_crossing("density", fluid, near, size, problem.config.simulation.precision, runner)
    return _with_fractions(
        problem, replace(findings, chosen={**findings.chosen, "simulation.particles": size[0]})
    )


def _starting_density(problem: Problem) -> float:
    """Guess the density at which a fluid percolates, as the start of a search by simulation.

    For one species of interacting spheres, the guess is the semi-empirical estimate from g(r), if that succeeds.
    Otherwise it is a rough one from the link ranges and the hard cores. The search's result does not rest on it.
    """
    mixture = problem.mixture
    if placement := placement_of(problem):
        # The filler connects in the space that the grains leave, or flocs that are dense enough do as spheres.
        alone = problem.ladder.rough_density() * (1 - placement.grain_fraction)
        dimension = problem.state.dimension
        inside = placement.floc_density(dimension) if placement.floc_share else 0.0
        return (
            min(alone, CRITICAL_ETA[dimension] * inside / placement.floc_share) if inside > alone else alone
        )
    if len(mixture.fractions) == 1 and not problem.interaction.is_ideal and not mixture.shapes:
        try:
            return _estimate(problem.filled({"solver.structure": "blended"})).scalars["density_c"]
        except CpctError:
            pass
    return problem.ladder.rough_density()


def _estimate(problem: Problem) -> Findings:
    """Estimate the density at which one species percolates, from a coarsely computed g(r) at each trial density.

    The semi-empirical "branching" criterion judges from each g(r) whether the fluid is connected.
    """
    verdicts = Verdicts(problem.ladder, problem.loading)
    return estimate_loading(verdicts, lambda state: liquid.structure_of(problem, state, is_rough=True))


@algebra_on_one_thread()
def estimated(problem: Problem, _: Monitor) -> Findings:
    """Estimate the density and volume fraction at which one species percolates, from its potential.

    Nothing is simulated: the semi-empirical "branching" criterion is applied to a computed g(r).
    """
    return _with_fractions(problem, _estimate(problem))


@algebra_on_one_thread()
def percus_yevick(problem: Problem, _: Monitor) -> Findings:
    """Find the density and volume fraction at which one species percolates in 3D, by the Percus-Yevick theory."""
    findings = percus_yevick_loading(
        Verdicts(problem.ladder, problem.loading),
        lambda state: liquid.structure_of(problem, state, is_rough=True),
        lambda state: liquid.structure_of(problem, state),
    )
    return _with_fractions(problem, findings)


@algebra_on_one_thread()
def of_shapes(problem: Problem, _: Monitor) -> Findings:
    """Estimate the density and volume fraction at which rods or platelets percolate, from their excluded volume."""
    return _with_fractions(problem, shapes.critical_loading(Verdicts(problem.ladder, problem.loading)))


def scaled(problem: Problem, monitor: Monitor) -> Findings:
    """Find the density at which the ideal gas percolates, by rescaling the critical link range that a theory gives.

    The ideal gas depends only on η, the density times the volume of a sphere whose diameter is the link range. So the
    critical η found at any density gives the critical density at the config's range.
    """
    theories = {
        "closure": threshold.closure,
        "percus-yevick": threshold.percus_yevick,
        "branching": liquid.branching_threshold,
    }
    state = problem.at(problem.ladder.ideal_density()).state
    findings = theories[problem.config.threshold.method](
        replace(problem, state=replace(state, d=math.nan)), monitor
    )
    scalars = {
        key.replace("eta", "density"): value * state.density / state.eta if "eta" in key else value
        for key, value in findings.scalars.items()
        if not key.startswith("d_c")
    }
    return _with_fractions(problem, replace(findings, scalars=scalars))


def _with_fractions(problem: Problem, findings: Findings) -> Findings:
    """Return a threshold's results with each critical density also as volume fraction, weight fraction and η.

    η is the reduced density. Errors are converted too, and a simulation's tables get the new columns. A warning is
    added if the volume fraction exceeds 1.
    """
    loading = problem.loading
    rule = problem.mixture.rule

    def measures(density: float) -> dict[str, float]:
        """Express a number density as itself, as fractions, as η and as what a film weighs and lets through."""
        eta = problem.mixture.eta(replace(problem.state, density=density), rule.d)
        shares = loading.fractions(density) | loading.of_each_species(density)
        return {"density": density, **shares, "eta": eta, **film_entries(problem, density)}

    def critical(density: float, error: float | None) -> dict[str, float]:
        """Express a critical density as the entries density_c, volume_fraction_c, eta_c and so on of a summary.

        If the density's `error` is given, each entry gets its own error beside it.
        """
        above, below = (measures(density + sign * (error or 0.0)) for sign in (1, -1))
        entries = {}
        for name, value in measures(density).items():
            measure, colon, species = name.partition(":")
            key = f"{measure}_c{colon}{species}"
            entries[key] = value
            if error is not None:
                entries[f"{key}_err"] = abs(above[name] - below[name]) / 2
        return entries

    def columns(rows: list[dict[str, float]]) -> dict[str, Any]:
        """Turn rows, each a dictionary with the same keys, into an array for each key."""
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}

    scalars = critical(findings.scalars["density_c"], findings.scalars.get("density_c_err"))
    tables = {name: dict(table) for name, table in findings.tables.items()}
    if boxes := tables.get("boxes"):
        boxes |= columns(list(map(critical, boxes["density_c"], boxes["density_c_err"])))
        tables["wrapping"] |= columns(list(map(loading.fractions, tables["wrapping"]["density"])))
    warnings = findings.warnings
    if scalars["volume_fraction_c"] > 1:
        warnings += (
            Remark(
                "volume-fraction-above-one",
                "At the threshold the particles overlap so much that their volumes add up to more than the whole, so "
                "only density_c has a meaning. Check their size.",
            ),
        )
    return replace(findings, scalars=scalars | dict(findings.scalars), tables=tables, warnings=warnings)
