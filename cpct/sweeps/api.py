"""The public function that starts a sweep, and the table that it returns."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cpct.config.document import load_document
from cpct.errors import InputError, abridge
from cpct.machine.monitor import Monitor
from cpct.numerics import Array
from cpct.results.frozen import frozen
from cpct.runs.api import ConfigLike
from cpct.sweeps import ledger
from cpct.sweeps.points import sweep_of
from cpct.sweeps.running import prepare, run_and_collect, slurm_settings
from cpct.sweeps.target.request import request_of
from cpct.sweeps.target.search import search

_FOLDER_OF_A_MAPPING = "out/sweep"  # a config that is no file has no name to give its folder


class SweepTable(Mapping[str, Array]):
    """The table of results of a parameter sweep: a mapping from each column of sweep.csv to an array over its runs.

    It can also be passed wherever a path is expected, and then stands for the sweep's folder.

    Attributes:
        target: the answer to the sweep's target, as in target.json; None if it had none.
    """

    def __init__(
        self, directory: Path, rows: Sequence[ledger.Row], target: Mapping[str, Any] | None = None
    ) -> None:
        self.target = target
        self.directory = directory.absolute()
        names = ledger.column_names(rows)
        self._columns = frozen({name: _column([row.cells.get(name) for row in rows]) for name in names})

    def __getitem__(self, name: str) -> Array:
        return self._columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def __fspath__(self) -> str:
        return str(self.directory)

    def __repr__(self) -> str:
        status = self["status"]
        return (
            f"cpct sweep in {self.directory}: {np.count_nonzero(status == 'ok')} of {len(status)} points are ok\n"
            f"  columns: {abridge(list(self))}"
        ) + (f"\n  target: {self.target['message']}" if self.target else "")


def _column(values: list[Any]) -> Array:
    """Convert the values of one column of a table to an array. None becomes nan among numbers, and "" among strings."""
    known = [value for value in values if value is not None]
    if all(isinstance(value, int | float) for value in known):
        return np.array([math.nan if value is None else value for value in values])
    if all(isinstance(value, str) for value in known):
        return np.array([value or "" for value in values])
    return np.fromiter(values, object, len(values))  # such as swept lists


def sweep(
    config: ConfigLike,
    directory: str | os.PathLike[str] | None = None,
    *,
    jobs: int = 1,
    slurm: bool = False,
    target: str | Mapping[str, float | str] | None = None,
) -> SweepTable:
    """Make one run for each point of the config's [sweep], as `cpct sweep` does, and return their table.

    Each point's result is saved in a folder of its own, beside sweep.csv. Points that are there already are not run
    again, so a sweep that was interrupted goes on where it stopped. A point that fails raises nothing: its `status` is
    "failed", and its `message` says why.

    Args:
        config: the path of a TOML file, or a mapping of the same shape.
        directory: the sweep's folder. By default output.directory, or else out/<the file's name> or out/sweep.
        jobs: the number of local processes. With more than 1, a script must start the sweep under
            `if __name__ == "__main__":`, since each process imports it.
        slurm: submit a Slurm job array as [slurm] describes it, and wait for it.
        target: a quantity of the summary and the value that it is to reach, as "conductivity=1 S/m" or
            {"conductivity": "1 S/m"}. Points are added until the one swept key is known at which it does.

    Returns:
        A mapping from each column of sweep.csv to an array of the shape (points,), in which the last swept key varies
        fastest: the swept keys, `status`, `message`, the numbers of the summary, `folder` and `warning_codes`. Its
        `directory` is the sweep's folder, and `plot` and `fit` take it as they take that. Its `target` has
        that key's `value`, `err` and `unit`. A target out of reach raises nothing: `reached` is then False.

    Example:
        >>> rods = {"system": {"d": 1.5}, "potential": {"kind": "hard-core"}}
        >>> table = cpct.sweep(rods | {"sweep": {"system.density": [0.2, 0.5]}}, "out/densities")
        >>> table["mean_cluster_size"].round(3).tolist()
        [1.266, 2.297]
        >>> table = cpct.sweep(rods | {"sweep": {"system.density": [0.2]}}, "out/five", target="mean_cluster_size=5")
        >>> round(table.target["value"], 4)
        0.6872
    """
    if not isinstance(directory, str | os.PathLike | None):
        raise InputError(f"directory = {directory!r} cannot be used. Give the path of a folder.")
    if not isinstance(jobs, int | np.integer) or jobs < 1:
        raise InputError(f"jobs = {jobs!r} cannot be used. Give a whole number from 1 on.")
    document = load_document(config)
    if directory is None and not (document.path or document.states("output.directory")):
        directory = _FOLDER_OF_A_MAPPING
    folder = None if directory is None else os.fspath(directory)
    settings = slurm_settings(document)
    cluster = settings if slurm else None
    if target is not None:
        found = search(request_of(document, target, folder), jobs, cluster, Monitor())
        return SweepTable(found.grid.directory, found.rows, found.answer.entries)
    grid = sweep_of(document, folder)
    wanted = prepare(grid, range(len(grid)))
    return SweepTable(grid.directory, run_and_collect(grid, wanted, jobs, cluster, Monitor()))
