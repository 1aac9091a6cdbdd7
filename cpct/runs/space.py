"""The theories in three dimensions: which of them fits a config."""

import math

import numpy as np

from cpct.errors import InputError
from cpct.model.curve import Curve
from cpct.model.findings import Findings
from cpct.model.state import State, eta_per_density, grid_points
from cpct.runs.job import Job
from cpct.theory.closure import CLOSURES, Closure, closure_threshold, solve_closure
from cpct.theory.percus_yevick import percus_yevick_threshold, solve_percus_yevick

_REPLICAS = 16


def _require_a_theory(job: Job, state: State, g: Curve | None, method: str, remedy: str) -> None:
    if state.dimension != 3:
        raise InputError(f"cpct has no theory in 2D, neither from a potential nor from g(r). {remedy}")
    if g is None and not job.interaction().is_ideal:
        raise InputError(
            f"In 3D the theories need the ideal gas or a g(r), and this config has only a potential. {remedy} "
            "The curves.csv of `cpct simulate` also serves as input.g for Percus-Yevick."
        )
    if g and method == "closure":
        raise InputError(
            "The closure holds for the ideal gas alone. With input.g, choose the method 'percus-yevick'."
        )


def solve(job: Job, state: State, g: Curve | None, method: str) -> Findings:
    _require_a_theory(job, state, g, method, "Run `cpct simulate` on this config for its clusters.")
    r = grid_points(*job.grid(state, max(8 * state.d, g.end if g else 0.0), state.d / 100))
    tolerance = job.config.solver.tolerance
    if method == "percus-yevick":
        return solve_percus_yevick(g, state, r, tolerance)
    if job.config.solver.closure in CLOSURES:
        if job.config.input.closure:
            job.warnings.append("input.closure is not used unless solver.closure = 'sampled'.")
        return solve_closure(CLOSURES[job.config.solver.closure], state, r, tolerance)
    closure, replicas = _sampled_closure(job, state)
    return solve_closure(closure, state, r, tolerance, replicas)


def _sampled_closure(job: Job, state: State) -> tuple[Closure, list[Closure]]:
    from cpct.readers.tables.archives import read_closure

    if not (path := job.config.input.closure):
        raise InputError(
            "solver.closure = 'sampled' needs input.closure. Name the result.npz that `cpct simulate` writes."
        )
    table, error, file, sha256 = read_closure(path)
    job.record_input("input.closure", path, sha256)
    sampled_at = file.density * eta_per_density(file.d, 3) if file.density and file.d else math.nan
    if not math.isclose(sampled_at, state.eta, rel_tol=1e-3):
        job.warnings.append(
            f"The closure was sampled at eta = {sampled_at:.4g}, and is used at {state.eta:.4g}."
        )
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_REPLICAS, *table.shape)) / math.sqrt(_REPLICAS)
    return Closure("sampled", table=table), [Closure("sampled", table=table + sign * error) for sign in signs]


def critical_range(job: Job, state: State, g: Curve | None) -> Findings:
    method = job.config.threshold.method
    _require_a_theory(job, state, g, method, "Run `cpct threshold` with threshold.method = 'simulation'.")
    if method == "percus-yevick":
        return percus_yevick_threshold(g, state)
    if job.config.solver.closure not in CLOSURES:
        raise InputError(
            "A sampled closure holds at one eta, so it has no threshold. Use solver.closure = 'volume'."
        )
    return closure_threshold(CLOSURES[job.config.solver.closure], state.density)
