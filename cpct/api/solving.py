"""`solve`: choose the theory that fits a config."""

from dataclasses import replace

from cpct.api.job import Job
from cpct.api.result import Result
from cpct.curve import Curve
from cpct.errors import InputError
from cpct.result import Findings
from cpct.state import State, grid_points
from cpct.theory.chain import has_many_pieces, solve_chain

_TABLE_TOLERANCE = 1e-4  # the default for a potential from a long table


def run(job: Job) -> Result:
    g = job.curve("g") if job.config.input.g else None
    nnd = job.curve("nnd") if job.config.input.nnd else None
    state = job.state(g or nnd)
    method = _method(job, state, g, nnd)
    findings = _on_line(job, state, g, None if g and method == "volterra" else nnd)
    return job.result(findings, state)


def _method(job: Job, state: State, g: Curve | None, nnd: Curve | None) -> str:
    method = job.config.solver.method
    if method == "auto":
        method = "rescaled" if g and nnd else "volterra"
    if method == "rescaled" and not (g and nnd):
        raise InputError(
            "solver.method = 'rescaled' needs both input.g and input.nnd. "
            "`cpct simulate` writes a curves.csv that serves as both."
        )
    job.fill("solver", method=method)
    return method


def _on_line(job: Job, state: State, g: Curve | None, nnd: Curve | None) -> Findings:
    if table := g or nnd:
        from cpct.theory.tabulated import solve_tables

        r_max = table.end if g and nnd else max(table.end, 10 * state.d)
        findings = solve_tables(
            g, nnd, state, grid_points(*job.grid(state, r_max, min(table.step, state.d / 100)))
        )
    else:
        interaction = job.interaction()
        size = interaction.length or state.d
        r = grid_points(*job.grid(state, max(20 * size, 10 * state.d), min(size, state.spacing) / 100))
        if has_many_pieces(interaction) and "tolerance" not in job.document.tables.get("solver", {}):
            job.fill("solver", tolerance=_TABLE_TOLERANCE)
        findings = solve_chain(interaction, state, r, job.config.solver.tolerance)
    if findings.method == "volterra" and (caveat := job.neighbor_caveat()):
        return replace(findings, exact=False, warnings=(*findings.warnings, caveat))
    return findings
