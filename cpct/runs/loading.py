"""The methods of `threshold` that vary the density. The theories load without numba, as in `threshold.py`."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from cpct.errors import CpctError, Remark
from cpct.ladder.verdicts import Verdicts
from cpct.machine.cpus import algebra_on_one_thread
from cpct.machine.monitor import Monitor
from cpct.model.findings import Findings
from cpct.runs import liquid, threshold
from cpct.runs.problem import Problem
from cpct.theory.space import shapes
from cpct.theory.space.loading import estimate_loading


@algebra_on_one_thread()
def sampled(problem: Problem, monitor: Monitor) -> Findings:
    from cpct.runs.run_size import fluid_of, runner_of, threshold_size
    from cpct.sampling.thresholds.loading import find_loading, near_the_threshold

    verdicts, runner = Verdicts(problem.ladder, problem.loading), runner_of(problem, monitor)
    first = fluid_of(problem.at(_start(problem)))
    threshold_size(problem, first)  # a fluid that no box can hold is refused before the search
    near = near_the_threshold(first, verdicts, runner)
    fluid = fluid_of(problem.at(near.density))
    particles, sweeps = threshold_size(problem, fluid)
    findings = find_loading(fluid, near, particles, sweeps, problem.config.simulation.precision, runner)
    return _with_fractions(
        problem, replace(findings, chosen={**findings.chosen, "simulation.particles": particles})
    )


def _start(problem: Problem) -> float:
    """The branching estimate, where there is one. The simulation's result does not rest on it."""
    mixture = problem.mixture
    if len(mixture.fractions) == 1 and not problem.interaction.is_ideal and not mixture.shapes:
        try:
            return _estimate(problem.filled({"solver.structure": "blended"})).scalars["density_c"]
        except CpctError:
            pass
    return problem.ladder.rough_density()


def _estimate(problem: Problem) -> Findings:
    verdicts = Verdicts(problem.ladder, problem.loading)
    return estimate_loading(verdicts, lambda state: liquid.structure_of(problem, state, is_rough=True))


@algebra_on_one_thread()
def estimated(problem: Problem, _: Monitor) -> Findings:
    return _with_fractions(problem, _estimate(problem))


@algebra_on_one_thread()
def of_shapes(problem: Problem, _: Monitor) -> Findings:
    return _with_fractions(problem, shapes.critical_loading(Verdicts(problem.ladder, problem.loading)))


def scaled(problem: Problem, monitor: Monitor) -> Findings:
    """The ideal gas depends on η alone, so a theory's threshold at any density gives that at its range."""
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
    """Beside each density, the same loading by volume, by weight and as η."""
    loading, rule = problem.loading, problem.mixture.rule

    def measures(density: float) -> dict[str, float]:
        eta = problem.mixture.eta(replace(problem.state, density=density), rule.d)
        return {"density": density, **loading.fractions(density), "eta": eta}

    def critical(density: float, error: float | None) -> dict[str, float]:
        above, below = (measures(density + sign * (error or 0.0)) for sign in (1, -1))
        found = {}
        for name, value in measures(density).items():
            found[f"{name}_c"] = value
            if error is not None:
                found[f"{name}_c_err"] = (above[name] - below[name]) / 2
        return found

    def columns(rows: list[dict[str, float]]) -> dict[str, Any]:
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
