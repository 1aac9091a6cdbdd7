"""The panels of the moduli: the links that carry the load, how evenly they share it, and the elastic constants."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.ticker import PercentFormatter

from cpct.drawing.panel import Handles, Numbered, Panel
from cpct.drawing.particles import (
    Style,
    draw_colour_bar,
    draw_links,
    draw_particles,
    heat_scale,
    last_frame_of,
    set_title,
)
from cpct.drawing.scales import say_why_empty
from cpct.drawing.scene import Scene
from cpct.drawing.style import Options, draw
from cpct.model.contents import Contents
from cpct.model.quantities import labelled
from cpct.numerics import Array
from cpct.numerics.notation import plus_minus
from cpct.observables.declaration import Figures

_LEGIBLE = {2: 9000, 3: 1500}  # so many links can be told apart; of more, a window or a slab is shown
_SPAN = (1.5, 30.0)  # the least and the largest factor between the ends of the colour scale
_WEAK = "#A9D3EE"  # the pale blue of a link whose share lies below that scale
_WIDTHS = (1.0, 2.6)  # of the lines at the two ends of the scale, over the usual width
_WEAK_WIDTH = 0.6
_USUAL_WIDTHS = (0.3, 1.5)  # the limits of that width, in points
_INK = 30.0  # between them it is this, over the root of the number of links
_STRAINS = {3: ("xx", "yy", "xy"), 6: ("xx", "yy", "zz", "yz", "xz", "xy")}


def _with_moduli(axes: Axes, results: Numbered, subject: str) -> Numbered:
    """Title a panel, and pick the results that have moduli. If there are none, the panel says so."""
    axes.set_title(subject)
    if not (
        having := {index: result for index, result in results.items() if "shear_modulus" in result.summary}
    ):
        say_why_empty(axes, "that needs [mechanics]")
    return having


def _why_unloaded(load: Array | None) -> str:
    """Say why a stored frame, whose links have this load, has nothing to draw; empty if it has."""
    if load is None:
        return 'the frame is kept only with "npz" among output.formats'
    if not len(load):
        return "the last frame is floppy, so no link carries a load"
    return "the moduli of the last frame are unknown" if np.isnan(load).any() else ""


def _draw_load(axes: Axes, results: Numbered, options: Options) -> Handles:
    """Draw the last frame in grey, and over it the links, darker and thicker the more of the energy they hold."""
    subject = "The links that carry the load"
    if not ((having := _with_moduli(axes, results, subject)) and (frame := last_frame_of(axes, having))):
        return {}
    load = frame.scene.arrays["frame_link_load"]
    if reason := _why_unloaded(load):
        say_why_empty(axes, reason)
        return {}
    box = frame.scene.box
    ends = box.origin + frame.scene.arrays["frame_link_ends"] @ box.vectors
    scene = _legible_part(frame.scene, len(load))
    count = len(scene.rows)
    draw_particles(axes, scene, Style(np.zeros((count, 4)), np.zeros(count, bool)), frame.unit)

    most = float(load.max())
    least = float(np.clip(np.median(load), most / _SPAN[1], most / _SPAN[0]))
    scale = heat_scale(least, most)
    levels = np.asarray(scale.norm(np.maximum(load, least)))
    is_strong = load >= least
    colours = np.where(is_strong[:, None], scale.cmap(levels), to_rgba_array(_WEAK))
    usual = np.clip(_INK / np.sqrt(min(len(load), _LEGIBLE[box.dimension])), *_USUAL_WIDTHS)
    draw_links(
        axes,
        scene,
        ends,
        colours,
        usual * np.where(is_strong, np.interp(levels, (0, 1), _WIDTHS), _WEAK_WIDTH),
    )
    draw_colour_bar(axes, scale, "of the energy, in one link")
    set_title(axes, frame, scene, subject, "" if is_strong.all() else "Blue: smaller shares")
    return {}


def _legible_part(scene: Scene, links: int) -> Scene:
    """The whole of a scene with so many links, or a window or a slab in which they can be told apart."""
    share = _LEGIBLE[scene.box.dimension] / links
    if share >= 1:
        return scene.folded()
    return scene.window(np.sqrt(share)) if scene.box.dimension == 2 else scene.slab(share, along=0)


def _draw_curve(axes: Axes, results: Numbered, options: Options) -> Handles:
    """Plot the share of the last frame's energy that its most loaded links hold, against their share of all links."""
    having = _with_moduli(axes, results, "How evenly is the load shared\nin the last frame?")
    axes.set(xlabel="the most loaded links, of all", ylabel="their share of the energy")
    reasons = {
        index: _why_unloaded(result._arrays.get("frame_link_load")) for index, result in having.items()
    }
    handles = {}
    for index, reason in reasons.items():
        if not reason:
            curve = having[index]._arrays["frame_load_curve"]
            handles[index] = draw(axes, np.linspace(0, 1, len(curve)), curve, None, index, sampled=False)
    if handles:
        axes.plot([0, 1], [0, 1], color="grey", linestyle=":", linewidth=0.8)
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    elif having:
        say_why_empty(axes, next(iter(reasons.values())))
    return handles


def _draw_constants(axes: Axes, results: Numbered, options: Options) -> Handles:
    """Show the mean elastic constants of the first result that has any, as a table that is shaded by their size."""
    if not (having := _with_moduli(axes, results, "The elastic constants")):
        return {}
    index, result = next(iter(having.items()))
    if not np.any(constants := result.summary["elastic_constants"]):
        say_why_empty(
            axes, "they are unknown" if constants is None else "they are all 0: no strain is resisted"
        )
        return {}
    largest = np.max(constants)
    shares = np.array(constants) / largest
    axes.imshow(shares, cmap="RdBu", vmin=-2, vmax=2)  # only the pale half, behind black numbers
    for (row, column), share in np.ndenumerate(shares):
        axes.text(column, row, f"{share:.2f}" if share else "0", ha="center", va="center", size="small")
    names = _STRAINS[len(shares)]
    axes.set_xticks(range(len(names)), names)
    axes.set_yticks(range(len(names)), names)
    axes.tick_params(which="both", length=0)
    unit = result.summary.get("units", {}).get("elastic_constants", "")
    whose = f" of result {index + 1}" if len(results) > 1 else ""
    axes.set_title(
        f"The mean elastic constants{whose},\nover the largest, {labelled(f'{largest:.3g}', unit)}"
    )
    return {}


def _row(results: Sequence[Contents]) -> tuple[str, ...]:
    return tuple(_PANELS) if any("shear_modulus" in result.summary for result in results) else ()


def _headline(result: Contents) -> list[str]:
    """The shear modulus with its error, for the title of the figure; nothing if the result has none."""
    if (value := result.summary.get("shear_modulus")) is None:
        return []
    error = result.summary.get("shear_modulus_err")
    unit = result.summary.get("units", {}).get("shear_modulus", "")
    return [f"$G$ = {plus_minus(value, error) if error else format(value, '.4g')} {unit}".strip()]


_PANELS = {
    "load": Panel(_draw_load, "clusters", needs_frames=True, is_a_picture=True),
    "load_sharing": Panel(_draw_curve, "clusters", needs_frames=True),
    "elastic_constants": Panel(_draw_constants, "clusters", needs_frames=True),
}
FIGURES = Figures(_PANELS, _row, "mechanics", _headline)
