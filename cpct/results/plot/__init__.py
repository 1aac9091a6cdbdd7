"""Figures of results and sweeps. They need no display."""

from collections.abc import Sequence
from typing import IO

from matplotlib.figure import Figure

from cpct.errors import InputError
from cpct.model.findings import Record
from cpct.results.plot.curves import curves_figure, field_figure, threshold_figure
from cpct.results.plot.style import Options, save, styled


def results_figure(records: Sequence[Record], labels: Sequence[str], options: Options) -> Figure:
    kinds = {
        "field" if "x" in record.curves else "curves" if record.curves else "threshold" for record in records
    }
    if len(kinds) > 1:
        raise InputError(
            "Results in a field, uniform ones and thresholds cannot share a figure. Plot them apart."
        )
    with styled():
        return {"field": field_figure, "curves": curves_figure, "threshold": threshold_figure}[kinds.pop()](
            records, labels, options
        )


def write_figure(stream: IO[bytes], record: Record, suffix: str) -> None:
    save(results_figure([record], [record.summary["method"]], Options()), stream, suffix)
