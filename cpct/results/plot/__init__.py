"""Figures of results and sweeps. They need no display."""

from collections.abc import Callable, Sequence
from typing import IO

from matplotlib.figure import Figure

from cpct.errors import InputError
from cpct.results.contents import Contents
from cpct.results.files import FIT_METHOD
from cpct.results.plot.curves import curves_figure, field_figure
from cpct.results.plot.fitting import fit_figure
from cpct.results.plot.style import Options, save, styled
from cpct.results.plot.thresholds import loading_figure, range_figure


def results_figure(results: Sequence[Contents], labels: Sequence[str], options: Options) -> Figure:
    drawers = {_drawer(result) for result in results}
    if len(drawers) > 1:
        raise InputError(
            "Results in a field, uniform ones, critical ranges, critical loadings and fits cannot share a figure. "
            "Plot them apart."
        )
    with styled():
        return drawers.pop()(results, labels, options)


def _drawer(result: Contents) -> Callable[[Sequence[Contents], Sequence[str], Options], Figure]:
    if result.summary.get("method") == FIT_METHOD:
        return fit_figure
    if "x" in result.curves:
        return field_figure
    if result.curves:
        return curves_figure
    return loading_figure if "density_c" in result.summary else range_figure


def write_figure(stream: IO[bytes], result: Contents, suffix: str) -> None:
    save(results_figure([result], [result.summary["method"]], Options()), stream, suffix)
