"""Figures of results and sweeps, drawn without a display."""

from collections.abc import Callable, Sequence
from typing import IO

from matplotlib.figure import Figure

from cpct.drawing.style import Options, save, styled
from cpct.errors import InputError
from cpct.model.contents import Contents, Kind
from cpct.results.converting import in_the_units_of
from cpct.results.plot.curves import curves_figure, field_figure
from cpct.results.plot.fitting import fit_figure
from cpct.results.plot.images import image_figure
from cpct.results.plot.thresholds import loading_figure, range_figure, temperature_figure

# Results whose kinds have the same function can share a figure.
_FIGURES: dict[Kind, Callable[[Sequence[Contents], Sequence[str], Options], Figure]] = {
    Kind.THEORY: curves_figure,
    Kind.SIMULATION: curves_figure,
    Kind.TRAJECTORY: curves_figure,
    Kind.TABLE: curves_figure,
    Kind.IMAGE: image_figure,
    Kind.FIELD: field_figure,
    Kind.CRITICAL_RANGE: range_figure,
    Kind.CRITICAL_LOADING: loading_figure,
    Kind.CRITICAL_TEMPERATURE: temperature_figure,
    Kind.FIT: fit_figure,
}


def results_figure(results: Sequence[Contents], labels: Sequence[str], options: Options) -> Figure:
    """Draw several results overlaid in one figure, with a label for each, and return the figure.

    Raises `InputError` if they need different sorts of figure, as pair curves and a percolation threshold do.
    """
    drawers = {_FIGURES[result.kind] for result in results}
    if len(drawers) > 1:
        raise InputError(
            "Results in a field, uniform ones, images, each kind of threshold and fits cannot share a "
            "figure. Plot them apart."
        )
    with styled():
        return drawers.pop()([in_the_units_of(results[0], each) for each in results], labels, options)


def write_figure(stream: IO[bytes], result: Contents, suffix: str) -> None:
    """Draw the default figure of one result, and write it to a stream in the format `suffix`: png, pdf or svg."""
    save(results_figure([result], [result.summary["method"]], Options()), stream, suffix)
