"""The panel that shows the structure factor."""

from matplotlib.axes import Axes

from cpct.drawing.panel import Handles, Numbered, Panel
from cpct.drawing.scales import finish
from cpct.drawing.style import Options, draw
from cpct.model.quantities import labelled
from cpct.observables import shared_unit
from cpct.observables.declaration import Figures


def _structure_factor(axes: Axes, results: Numbered, options: Options) -> Handles:
    """Draw S(q) of each result on logarithmic axes, which show both a gel's peak at low q and that of the contacts."""
    handles = {}
    for index, result in results.items():
        table = result.tables["structure_factor"]
        style = {"linestyle": "-", "linewidth": 0.5}
        handles[index] = draw(axes, table["q"], table["S"], table["S_err"], index, sampled=True, **style)
    axes.axhline(1.0, color="dimgrey", linestyle=":", linewidth=0.7)
    axes.set(
        title="Structure factor of the centres",
        xlabel=labelled("wave number $q$", shared_unit("q", results.values())),
        ylabel="$S(q)$",
    )
    finish(axes, True, True)
    return handles


FIGURES = Figures({"structure_factor": Panel(_structure_factor, "structure_factor")})
