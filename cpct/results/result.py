"""The outcome of a run, as the public functions return it."""

import functools
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

from cpct.errors import abridge
from cpct.model.contents import Contents, Kind
from cpct.numerics.notation import plus_minus
from cpct.observables import leading_quantity
from cpct.results import files, folder
from cpct.results.frozen import frozen

# The number that `repr` shows, where that is not the mean cluster size.
_MAIN_NUMBERS = {
    Kind.IMAGE: "spanning_fraction",
    Kind.CRITICAL_RANGE: "d_c",
    Kind.CRITICAL_LOADING: "density_c",
    Kind.CRITICAL_TEMPERATURE: "temperature_c",
    Kind.FIT: "threshold",
}


@dataclass(frozen=True, eq=False, repr=False)
class Result(Contents):
    """The outcome of a run. Immutable.

    Attributes:
        curves: the arrays of curves.csv by name: r, g, nnd, P, p_conn and their `_err` where known.
            In a field: x and rho of shape (n,), and the others of shape (n, n).
        summary: the content of summary.json.
        tables: the columns of the other CSV files, such as `tables["clusters"]["fraction"]`.
        kind: what sort of result it is, such as "theory", "trajectory" or "critical-range".
    """

    _config: Mapping[str, Any] = field(repr=False)  # the content of run.toml
    _config_path: Path | None = None  # the config file that the run started from, which is never overwritten

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            object.__setattr__(self, name, frozen(value))

    def __repr__(self) -> str:
        """Describe the result in a few lines: its kind, method, main number, curves, tables and count of warnings."""
        lines = [f"cpct.Result: {self.kind}, by the method {self.summary['method']}"]
        main = leading_quantity(self.summary) or _MAIN_NUMBERS.get(self.kind, "mean_cluster_size")
        if (value := self.summary.get(main)) is not None:
            error = self.summary.get(f"{main}_err")
            lines.append(f"  {main} = {plus_minus(value, error) if error else format(value, '.6g')}")
        curves = [name for name in self.curves if not name.endswith("_err")]
        for title, names in (("curves", curves), ("tables", list(self.tables))):
            if names:
                lines.append(f"  {title}: {abridge(names)}")
        if count := len(self.summary["warnings"]):
            lines.append(f"  {count} warning{'s' * (count > 1)} in summary['warnings']")
        return "\n".join(lines)

    def save(self, directory: str | os.PathLike[str]) -> None:
        """Write this result's files into a folder. An earlier result there is replaced whole, or not at all."""
        writers = files.writers(self, self._config)
        for suffix in files.FIGURE_FORMATS:
            writers[f"curves.{suffix}"] = functools.partial(_write_figure, result=self, suffix=suffix)
        inputs = [Path(entry["path"]) for entry in self.summary["inputs"].values()]
        if self._config_path:
            inputs.append(self._config_path)
        wanted = {name: writers[name] for name in self.summary["files"] if name in writers}
        folder.save(Path(directory), wanted, files.config_text(self._config), inputs)


def _write_figure(stream: IO[bytes], result: Result, suffix: str) -> None:
    """Draw the default figure of a result, and write it to a stream in the format `suffix`: png, pdf or svg."""
    from cpct.results.plot import write_figure  # matplotlib loads slowly

    write_figure(stream, result, suffix)


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read back the result in a folder; `path` is the folder or one of its files."""
    with folder.opened(Path(path)) as (directory, summary):
        curves, tables, arrays = files.read_numbers(directory, summary["files"])
        is_a_fit = Contents(curves, summary, tables, arrays).kind is Kind.FIT  # a fit has no run.toml
        return Result(curves, summary, tables, arrays, {} if is_a_fit else files.read_config(directory))
