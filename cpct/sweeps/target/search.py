"""Run a sweep in rounds, each with the points that the results so far propose, until its target is settled."""

import math
from dataclasses import replace
from typing import NamedTuple

from cpct.config.sections import Slurm
from cpct.machine.monitor import Monitor
from cpct.results.sweep_files import check_room_for_a_target, write_target
from cpct.sweeps.ledger import Row
from cpct.sweeps.points import Sweep, is_simulated
from cpct.sweeps.running import prepare, run_and_collect
from cpct.sweeps.target.answer import Answer, answer_of
from cpct.sweeps.target.crossing import brackets_of, crossing_in, narrowing_values
from cpct.sweeps.target.request import Request, wanted_number
from cpct.sweeps.target.series import Probe, Series, with_errors_of_rare_events
from cpct.sweeps.target.widening import widening_values

_MOST_ROUNDS = 50  # a safeguard: widening to a pole and narrowing down a jump together take about 30


class Found(NamedTuple):
    """The outcome of a search for a target."""

    grid: Sweep  # with the added points, in the order of the varied key
    rows: list[Row]
    runs: int  # the number of points that the folder did not hold yet
    added: set[int]  # the indices of the points that were not listed
    answer: Answer


def search(request: Request, jobs: int, cluster: Slurm | None, monitor: Monitor) -> Found:
    """Add points to a sweep until its target is found or is out of reach, and store the answer in its folder.

    Each round goes to Slurm if `cluster` gives its settings, and otherwise to `jobs` local processes. The search stops
    early if a point is left pending, or if none of the listed ones has succeeded.
    """
    check_room_for_a_target(request.grid.directory)
    listed = sorted(set(request.grid.axes[request.key]))
    values = listed
    # A few points go first, so that a misspelt quantity or a wrong unit is refused before the long work.
    new = listed if cluster else listed[:jobs]
    tried: set[float] = set()
    runs = 0
    for _ in range(_MOST_ROUNDS):
        values = sorted({*values, *new})
        grid = replace(request.grid, axes=request.grid.axes | {request.key: values})
        missing = prepare(grid, [values.index(value) for value in new])
        rows = run_and_collect(grid, missing, jobs, cluster, monitor)
        runs += len(missing)
        tried.update(new)
        series = _series_of(request, rows)
        new = [value for value in listed if value not in tried]
        if not new and series and all(row.status != "pending" for row in rows):
            new = next_values(series)
        if not new:
            break
    answer = answer_of(request, series, rows)
    write_target(grid.directory, answer.entries)
    return Found(
        grid, rows, runs, {index for index, value in enumerate(values) if value not in listed}, answer
    )


def next_values(series: Series) -> list[float]:
    """The values of the key to run next; none if the search has ended. It follows the first crossing."""
    if brackets := brackets_of(series):
        return narrowing_values(series, crossing_in(series, brackets[0]))
    return widening_values(series)


def _series_of(request: Request, rows: list[Row]) -> Series | None:
    """Take the numbers for the search from the rows of a sweep; None if no point has succeeded."""
    grid = request.grid
    if not (finished := [row for row in rows if row.status == "ok"]):
        return None
    wanted = wanted_number(request.goal, finished, grid.command)
    if request.goal.is_an_inverse:
        wanted = 1 / wanted
    probes = with_errors_of_rare_events([_probe_of(request, row) for row in rows])
    has_own_seeds = is_simulated(grid.command, grid.point(0).document) and "simulation.seed" not in grid.axes
    return Series(probes, wanted, request.scale, grid.axes[request.key], has_own_seeds)


def _probe_of(request: Request, row: Row) -> Probe:
    """Take the quantity of a target, its error, and the size of the run from one row of a sweep."""
    cells = row.cells
    value = cells[request.key]
    name = "conductivity" if request.goal.is_an_inverse else request.goal.quantity
    result = math.nan if cells.get(name) is None else cells[name]
    # A theory has no sampling error, but a relative numerical one.
    error = cells.get(f"{name}_err") or (cells.get("error_estimate") or 0.0) * abs(cells.get(name) or 0.0)
    particles = (cells.get("particles") or 0) * (cells.get("sweeps") or cells.get("frames") or 1)
    links = cells.get("links_per_particle") or 0.0
    return Probe(value, request.scale.place(value), result, error, particles, links)
