"""The job of `cpct inspect`, which reports what a table file holds and how its g(r) is read."""

from typing import Any, NamedTuple

import numpy as np

from cpct.config.document import Document
from cpct.model.curve import Curve
from cpct.readers.tables.curves import Reading
from cpct.runs.tables import Derived, metadata_of, read, with_units

_MOST_LISTED = 1000  # a report lists at most this many of the lines that are not rows of numbers


class Inspection(NamedTuple):
    """A report on how a table file was read, with the g(r) that came of it."""

    report: dict[str, Any]
    g: Derived  # the curve as every command will see it


def inspect(path: str, document: Document) -> Inspection:
    """Read a file as a table of g(r) with the config's options, and report on its layout and on the curve."""
    reading = read(path, "g", document)
    curve = reading.curve
    columns = {"r": curve.r, "g": curve.values} | ({} if curve.error is None else {"g_err": curve.error})
    report = _about_the_file(reading) | _about_the_curve(curve)
    if reading.length_unit:
        report["length_unit"] = reading.length_unit
    return Inspection(report, with_units(Derived(columns, metadata_of(curve), list(curve.warnings)), reading))


def _about_the_file(reading: Reading) -> dict[str, Any]:
    """The entries of an inspection's report on the file's layout: its format, columns, sections and other lines."""
    table = reading.table
    choice = reading.choice
    labels = table.labels
    return {
        "format": table.format,
        "rows": len(reading.curve.r),
        "blocks": table.blocks,
        "columns": labels,
        "curves": [labels[column] for column in choice.curves],
        "sections": [{"label": section.label, "lines": list(section.lines)} for section in table.sections],
        "other_lines": [
            {"line": line, "text": text, "read_as": role} for line, text, role in table.asides[:_MOST_LISTED]
        ],
        "r_column": labels[choice.r],
        "column": labels[choice.value],
        "quantity": reading.quantity,
        "errors": _source_of_errors(reading),
    }


def _source_of_errors(reading: Reading) -> str | None:
    """Say where the standard errors of an inspected curve come from; None if it has none.

    The answer is the name of the file's error column, or "variance", "blocks" (their scatter) or "estimated".
    """
    table = reading.table
    error = reading.choice.error
    if error is not None:
        return (table.names[error] or table.labels[error]) if error < len(table.names) else "variance"
    if table.groups is not None:
        return "blocks"
    return None if reading.curve.error is None else "estimated"


def _about_the_curve(curve: Curve) -> dict[str, Any]:
    """The entries of an inspection's report on the g(r) that was read: its extent, peak, jumps, state and warnings."""
    return {
        "sampling": curve.sampling,
        "r_min": float(curve.r[0]),
        "r_max": float(curve.r[-1]),
        "g_max": float(curve.values.max()),
        "r_at_g_max": float(curve.r[np.argmax(curve.values)]),
        "jumps": [float(radius) for radius in curve.jumps],
        "dimension": curve.dimension,
        "density": curve.density,
        "warnings": list(curve.warnings),
    }
