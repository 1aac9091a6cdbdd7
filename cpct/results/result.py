"""The result that the public functions return."""

import functools
import os
from dataclasses import dataclass
from pathlib import Path

from cpct.machine.atomic import Writer
from cpct.model.findings import Record
from cpct.results.files import load_record, save_record


@dataclass(frozen=True, eq=False)
class Result(Record):
    """The outcome of a run. Immutable.

    Attributes:
        curves: the arrays of curves.csv by name: r, g, nnd, P, p_conn and their `_err` where known.
            In a field: x and rho of shape (n,), and the others of shape (n, n).
        summary: the content of summary.json.
        tables: the columns of the other CSV files, such as `tables["clusters"]["fraction"]`.
    """

    _config_path: Path | None = None

    def save(self, directory: str | os.PathLike[str]) -> None:
        """Write the result files. An earlier result in the folder is replaced whole, or not at all."""
        figures: dict[str, Writer] = {}
        for name in self.summary["files"]:
            if name.endswith((".png", ".pdf", ".svg")):
                from cpct.results.plot import write_figure

                figures[name] = functools.partial(write_figure, record=self, suffix=name[-3:])
        inputs = [Path(entry["path"]) for entry in self.summary["inputs"].values()]
        save_record(self, Path(directory), figures, [*inputs, *filter(None, [self._config_path])])


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read back the result in a folder; `path` is the folder or one of its files."""
    return Result(**vars(load_record(Path(path))))
