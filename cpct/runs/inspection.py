"""`inspect`: what is in a file, and how its g(r) is read."""

from typing import Any, NamedTuple

import numpy as np

from cpct.config.sections import Config
from cpct.model.curve import Curve
from cpct.readers.tables.curves import Reading, read_curve
from cpct.runs.tables import Derived, metadata_of

_MOST_LISTED = 1000  # of the lines that are no rows


class Inspection(NamedTuple):
    report: dict[str, Any]
    g: Derived  # as every command will see it


def inspect(path: str, config: Config) -> Inspection:
    reading = read_curve(path, "g", config.input, config.system)
    curve = reading.curve
    columns = {"r": curve.r, "g": curve.values} | ({} if curve.error is None else {"g_err": curve.error})
    report = _structure(reading) | _meaning(curve)
    return Inspection(report, Derived(columns, metadata_of(curve), list(curve.warnings)))


def _structure(reading: Reading) -> dict[str, Any]:
    table, choice, labels = reading.table, reading.choice, reading.table.labels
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
    table, error = reading.table, reading.choice.error
    if error is not None:
        return (table.names[error] or table.labels[error]) if error < len(table.names) else "variance"
    if table.groups is not None:
        return "blocks"
    return None if reading.curve.error is None else "estimated"


def _meaning(curve: Curve) -> dict[str, Any]:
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
