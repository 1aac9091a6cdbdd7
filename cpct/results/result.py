"""The outcome of a run, as the public functions return it."""

import functools
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

from cpct.results import files, folder
from cpct.results.contents import Contents
from cpct.results.frozen import frozen


@dataclass(frozen=True, eq=False)
class Result(Contents):
    """The outcome of a run. Immutable.

    Attributes:
        curves: the arrays of curves.csv by name: r, g, nnd, P, p_conn and their `_err` where known.
            In a field: x and rho of shape (n,), and the others of shape (n, n).
        summary: the content of summary.json.
        tables: the columns of the other CSV files, such as `tables["clusters"]["fraction"]`.
    """

    _config: Mapping[str, Any] = field(repr=False)  # the content of run.toml
    _config_path: Path | None = None  # of the file that the run started from; never overwritten

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            object.__setattr__(self, name, frozen(value))

    def save(self, directory: str | os.PathLike[str]) -> None:
        """Write the result files. An earlier result in the folder is replaced whole, or not at all."""
        writers = files.writers(self.curves, self.summary, self.tables, self._arrays, self._config)
        for suffix in files.FIGURE_FORMATS:
            writers[f"curves.{suffix}"] = functools.partial(_write_figure, result=self, suffix=suffix)
        inputs = [Path(entry["path"]) for entry in self.summary["inputs"].values()]
        if self._config_path:
            inputs.append(self._config_path)
        wanted = {name: writers[name] for name in self.summary["files"] if name in writers}
        folder.save(Path(directory), wanted, files.config_text(self._config), inputs)


def _write_figure(stream: IO[bytes], result: Result, suffix: str) -> None:
    from cpct.results.plot import write_figure  # matplotlib loads slowly

    write_figure(stream, result, suffix)


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read back the result in a folder; `path` is the folder or one of its files."""
    with folder.opened(Path(path)) as (directory, summary):
        curves, tables, arrays = files.read_numbers(directory, summary["files"])
        is_a_fit = summary.get("method") == files.FIT_METHOD  # which comes from no config
        return Result(curves, summary, tables, arrays, {} if is_a_fit else files.read_config(directory))
