"""The public function `fit` with the checks on its arguments, and `run_fit`, which the command `cpct fit` calls too."""

import contextlib
import math
import numbers
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from cpct.config.document import Document, load_document
from cpct.errors import InputError
from cpct.fitting.run import Request, fit_table
from cpct.fitting.tables.columns import Choices
from cpct.fitting.tables.mappings import ColumnsByHeading, entries_of, sheet_of
from cpct.fitting.tables.sheets import Sheet
from cpct.machine.limits import MEASURED_CELLS
from cpct.machine.monitor import Monitor
from cpct.machine.source import STDIN
from cpct.results.files import SWEEP_TABLE
from cpct.results.result import Result

__all__ = ["fit"]


def fit(
    table: str | os.PathLike[str] | ColumnsByHeading,
    *,
    above: float | None = None,
    shape: str | None = None,
    filler_density: float | None = None,
    matrix_density: float | None = None,
    loading_column: str | int | None = None,
    column: str | int | Sequence[str | int] | None = None,
    error_column: str | int | None = None,
    quantity: str | None = None,
    measure: str | None = None,
    sheet: str | int | None = None,
    model: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    vary: str | None = None,
) -> Result:
    """Fit the percolation law σ = σ₀·(φ − φ_c)^t to measured conductivities σ against the loading φ.

    It does what `cpct fit` does: it finds the insulating plateau, leaves it out, and fits the other rows by least
    squares in ln σ. With a `model`, it calibrates that config on the table instead. Nothing is written until
    `Result.save`.

    Args:
        table: the path of a CSV file, an xlsx workbook or a sweep's folder. Or a mapping from headings to columns,
            such as a dict or a pandas DataFrame, in which each column is a list or an array of shape (rows,). A
            mapping is read as a file with those headings is: they tell the columns and their units, an entry may be
            text such as "<1e-12", None and nan are empty cells, and the first row is line 2.
        above: use only the rows above this loading, in the table's unit.
        shape: "rod" or "platelet", to estimate also the aspect ratio that has the fitted threshold.
        filler_density: the density of the filler, which `shape` needs if the loading is by weight.
        matrix_density: the density of the matrix, in the same unit.
        loading_column: the column of the loading: its heading, a part of that, or its number from 1. A number
            that is itself a heading means that heading's column.
        column: the column of the conductivity or resistivity, named likewise; or a list of several that are repeats.
        error_column: the column of its errors, named likewise; or "none" to ignore the errors.
        quantity: "conductivity" or "resistivity", with "log10-" or "ln-" before it for logarithms.
        measure: what the loadings are: "wt%", "vol%", "weight_fraction", "volume_fraction", "phr", "density" or "eta".
        sheet: the sheet of a workbook: its name, or its number from 1.
        model: a config, as a path or a mapping. The conductance of its contacts is fitted in place of the law, by
            simulations that take seconds to minutes.
        vary: one more key of the model to fit, such as "shape.length".

    The six from `loading_column` to `sheet` are needed only where the table leaves them open.

    Returns:
        A `Result` without curves. Its `summary` holds, among others:

            threshold, exponent, prefactor   φ_c in the table's unit, t and σ₀; each with a standard error in `_err`
            threshold_low, threshold_high    the 95% interval of φ_c; likewise exponent_low and exponent_high
            threshold_fixed                  False if the data do not fix φ_c; then only its interval has a meaning
            measure, loading_unit,           the table's units; None where it does not say
              prefactor_unit
            points, left_out                 the number of values fitted; the line, loading and reason of other rows
            aspect_ratio                     with `shape`; also with `_err`, `_low` and `_high`
            warnings, notes                  lists of sentences, whose codes are in warning_codes and note_codes
            inputs                           the path and the checksum of the file; empty for a mapping

        `tables["fit"]` holds the arrays line, loading, conductivity, conductivity_err, is_limit, fitted and law. Each
        has the shape (values,), with an entry for every value that was read.

        With a model, the summary has `fitted` in place of the law's numbers. It maps "conduction.conductance" and the
        varied key each to its value, err, low, high and unit. `model_fits` is False if no value meets the data.
        `tables["model"]` has the model's curve, and `Result.save` writes the config as calibrated.toml.

    Raises:
        InputError: the table or an argument cannot be used, or too few rows conduct. A message may call an argument
            by the command's option, such as --loading-column for `loading_column`.
        NoSolutionError: the conductivity does not rise, or no such law describes it; or the model is far from it.

    Example:
        >>> import cpct
        >>> result = cpct.fit({
        ...     "CNT (wt%)": [0.2, 0.5, 1, 1.5, 2, 3, 4, 5],
        ...     "sigma (S/m)": [1e-12, 2e-12, 0.12, 1.5, 4.2, 15, 30, 53],
        ... })
        >>> print("{threshold:.2f} {loading_unit}, t = {exponent:.1f}".format(**result.summary))
        0.80 wt%, t = 2.0
        >>> result.tables["fit"]["fitted"].tolist()
        [0, 0, 1, 1, 1, 1, 1, 1]
    """
    choices = Choices(
        sheet=None if sheet is None else _name_or_number("sheet", sheet),
        loading_column=None if loading_column is None else _name_or_number("loading_column", loading_column),
        column=_column_names(column),
        error_column=None if error_column is None else _name_or_number("error_column", error_column),
        quantity=_word("quantity", quantity, "resistivity"),
        measure=_word("measure", measure, "wt%"),
    )
    request = Request(
        choices,
        above=_number("above", above),
        shape=_word("shape", shape, "rod"),
        filler_density=_number("filler_density", filler_density),
        matrix_density=_number("matrix_density", matrix_density),
    )
    document = None if model is None else load_document(model)
    return run_fit(table, request, document, _word("vary", vary, "shape.length"), Monitor())


def run_fit(
    table: object, request: Request, model: Document | None, vary: str | None, monitor: Monitor
) -> Result:
    """Fit the percolation law to a table or, if there is a `model`, calibrate that on it."""
    path_or_sheet = _path_or_sheet(table)
    if model is None:
        if vary is not None:
            raise InputError("--vary fits a key of a config. Name that with --model, or leave it out.")
        return fit_table(path_or_sheet, request)
    from cpct.fitting.model.run import calibrate  # the simulation loads slowly

    return calibrate(path_or_sheet, request, model, vary, monitor)


def _path_or_sheet(table: object) -> str | Sheet:
    """Turn the `table` argument of a fit into the path of a file or, for a mapping of columns, into rows of text.

    A folder stands for the sweep.csv in it. Raises `InputError` for an argument that is neither a path nor a mapping.
    """
    if isinstance(table, str | os.PathLike):
        return _table_path(os.fsdecode(table))
    if isinstance(table, ColumnsByHeading):
        return sheet_of(table)
    raise _wrong_type("table", table, "a path, or a mapping from headings to columns")


def _table_path(path: str) -> str:
    """The file to read for a path: the sweep.csv in it if the path is a folder, and otherwise the path itself."""
    if "\0" in path:
        raise InputError(f"{path!r} is not a path. Name a table, or a sweep's folder.")
    with contextlib.suppress(OSError):  # reading it will say why
        if path != STDIN and Path(path).is_dir():
            if not (Path(path) / SWEEP_TABLE).exists():
                raise InputError(
                    f"{path} is a folder without a {SWEEP_TABLE}. Name a table, or a sweep's folder."
                )
            return str(Path(path) / SWEEP_TABLE)
    return path


def _number(argument: str, value: object) -> float | None:
    """The value of a numeric argument as a plain float, or None if it is not given."""
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise _wrong_type(argument, value, "a number")
    try:
        return float(value)
    except OverflowError:  # an integer past the largest float, which `Request` then refuses
        return -math.inf if value < 0 else math.inf


def _word(argument: str, value: object, example: str) -> str | None:
    """The value of an argument that takes one of several words, as a plain string; None if it is not given."""
    if value is None:
        return None
    if not isinstance(value, str):
        raise _wrong_type(argument, value, f'a string, such as "{example}"')
    return str(value)


def _name_or_number(argument: str, value: object) -> str:
    """Convert an argument that picks a column or a worksheet, by its name or its number, to a string.

    The result is what one would type on the command line. Raises `InputError`, which names the `argument`, for a value
    that is neither a string nor an integer, and for a number that is negative or too large for any table.
    """
    if isinstance(value, str):
        return str(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise _wrong_type(argument, value, "a name as a string, or a number from 1 as an integer")
    if not 0 <= int(value) <= MEASURED_CELLS.most:
        raise InputError(
            f"{argument} is negative, or past the end of any table. Give a name, or a number from 1."
        )
    return str(int(value))


def _column_names(column: object) -> tuple[str, ...]:
    """Convert the `column` argument of a fit, which picks the columns of conductivities, to a tuple of strings.

    The argument may be None, one heading or column number, or a list of them.
    """
    if column is None:
        return ()
    names = entries_of(column)
    return tuple(_name_or_number("column", name) for name in ([column] if names is None else names))


def _wrong_type(argument: str, value: object, wanted: str) -> InputError:
    """The error for an argument of a type that cannot be used; `wanted` says what to give instead."""
    return InputError(f"{argument} cannot be of type {type(value).__name__}. Give {wanted}.")
