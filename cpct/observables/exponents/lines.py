"""The fitted power laws, drawn over their ranges in the panels of the clusters' sizes and radii."""

import numpy as np
from matplotlib.axes import Axes

from cpct.drawing.style import colour
from cpct.model.contents import Contents
from cpct.numerics import Array
from cpct.numerics.notation import plus_minus

_SYMBOLS = {"fractal_dimension": "$d_f$", "size_exponent": r"$\tau$"}


def draw_fit(
    axes: Axes, name: str, result: Contents, size: Array, values: Array, index: int, is_alone: bool
) -> None:
    """Draw the power law of the exponent `name` over its range of sizes, if the result has one.

    The line has the fitted slope, and passes through the middle of the panel's points in that range: `values` against
    `size`. `index` picks its colour. If the result `is_alone` in the panel, the range is shaded and the exponent named.
    """
    summary = result.summary
    if summary.get(name) is None:
        return
    ends = np.array(summary[f"{name}_range"], float)
    slope = 1 / summary[name] if name == "fractal_dimension" else -summary[name]
    inside = (size >= ends[0]) & (size <= ends[1]) & (values > 0)
    height = np.exp(np.mean(np.log(values[inside]) - slope * np.log(size[inside])))
    ink = "black" if is_alone else colour(index)
    (line,) = axes.plot(
        ends, height * ends**slope, color=ink, marker="|", markersize=7, linewidth=1.1, zorder=3
    )
    if is_alone:
        axes.axvspan(*ends, color=colour(index), alpha=0.1, linewidth=0)
        error = summary[f"{name}_err"]
        value = plus_minus(summary[name], error) if error else f"{summary[name]:.3g}"
        axes.legend(
            [line], [f"effective {_SYMBOLS[name]} = {value}"], loc="upper left" if slope > 0 else "lower left"
        )
