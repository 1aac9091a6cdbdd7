"""`solve`: choose the theory that fits a config."""

from __future__ import annotations

from typing import TYPE_CHECKING

from cpct.errors import InputError
from cpct.model.findings import Findings
from cpct.model.state import State, grid_points
from cpct.results.result import Result
from cpct.runs.job import Job
from cpct.theory.chain import solve_chain

if TYPE_CHECKING:
    from cpct.model.curve import Curve

_DIMENSIONS = {"volterra": 1, "rescaled": 1, "closure": 3, "percus-yevick": 3}


def run(job: Job) -> Result:
    if job.config.field or job.config.input.pair:
        from cpct.runs import confined

        if job.config.solver.method not in ("auto", "volterra"):
            raise InputError(
                f"solver.method = '{job.config.solver.method}' does not work in a field. Use 'volterra'."
            )
        job.fill("solver", method="volterra")
        return confined.solve(job)
    g = job.curve("g") if job.config.input.g else None
    if g and job.config.input.nnd and not job.config.system.dimension:
        job.fill("system", dimension=g.dimension)
    nnd = job.curve("nnd") if job.config.input.nnd else None
    state = job.state(g or nnd)
    method = _method(job, state, g, nnd)
    if state.dimension > 1:
        from cpct.runs import space

        return job.result(space.solve(job, state, g, method), state)
    if method == "rescaled":
        return job.result(_on_line(job, state, g, nnd), state)
    return job.result(job.with_neighbor_caveat(_on_line(job, state, g, None if g else nnd)), state)


def _method(job: Job, state: State, g: Curve | None, nnd: Curve | None) -> str:
    method = job.config.solver.method
    if nnd and state.dimension > 1:
        raise InputError(
            f"input.nnd serves in 1D only, and this system is {state.dimension}D. Give input.g alone."
        )
    if method == "auto" and state.dimension == 1:
        method = "rescaled" if g and nnd else "volterra"
    elif method == "auto":
        method = "percus-yevick" if g else "closure"
    elif _DIMENSIONS[method] != state.dimension:
        raise InputError(
            f"solver.method = '{method}' works in {_DIMENSIONS[method]}D, and this system is {state.dimension}D. "
            "Change the method or system.dimension; `cpct simulate` works in every dimension."
        )
    if method == "rescaled" and not (g and nnd):
        raise InputError(
            "solver.method = 'rescaled' needs both input.g and input.nnd. "
            "`cpct simulate` writes a curves.csv that serves as both."
        )
    job.fill("solver", method=method)
    return method


def _on_line(job: Job, state: State, g: Curve | None, nnd: Curve | None) -> Findings:
    if table := g or nnd:
        from cpct.theory.chain_tables import solve_tables

        r_max = table.end if g and nnd else max(table.end, 10 * state.d)
        return solve_tables(
            g, nnd, state, grid_points(*job.grid(state, r_max, min(table.step, state.d / 100)))
        )
    interaction = job.interaction()
    size = interaction.length or state.d
    r = grid_points(*job.grid(state, max(20 * size, 10 * state.d), min(size, state.spacing) / 100))
    return solve_chain(interaction, state, r, job.tolerance(rough=interaction.has_many_pieces))
