"""The panels of the moduli: their course, the links that carry the load, and the elastic constants."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.ticker import PercentFormatter

from cpct.drawing.course import draw_frames, explain, finish_course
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
from cpct.observables import shared_unit
from cpct.observables.declaration import Figures

# The colour scale covers the most loaded links that together hold this share of the energy.
_ON_THE_SCALE = 0.9
_SPAN = (1.5, 300.0)  # the least and the largest factor between its ends
_LEGIBLE = {2: 8000, 3: 2500}  # so many links can be told apart; of more, a window or a slab is shown
_LARGEST_PART = 0.7  # of the box; rather than a larger one, all is shown
_WEAK_OVER_LEGIBLE = 2  # so many more links may be drawn if they are pale
_FEW_PARTICLES = 1000  # more grey dots would hide the links
_WEAK = "#A9D3EE"  # the pale blue of a link whose share lies below that scale
_WIDTHS = (1.0, 2.6)  # of the lines at the two ends of the scale, over the usual width
_WEAK_WIDTH = 0.6
_USUAL_WIDTHS = (0.35, 1.3)  # the limits of that width, in points
_INK = 22.0  # between them it is this, over the root of the number of links
_ALL = 0.995  # links that hold more of the energy are as good as all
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
    """Draw the links of the last frame, darker and thicker the more of the energy they hold.

    The links with smaller shares, and the particles, are drawn too if they are few enough not to hide those.
    """
    subject = "The links that carry the load"
    if not ((having := _with_moduli(axes, results, subject)) and (frame := last_frame_of(axes, having))):
        return {}
    load = frame.scene.arrays["frame_link_load"]
    if reason := _why_unloaded(load):
        say_why_empty(axes, reason)
        return {}
    box = frame.scene.box
    most = float(load[-1])
    least = load[np.searchsorted(load.cumsum(), load.sum() - _ON_THE_SCALE)]
    least = float(np.clip(least, most / _SPAN[1], most / _SPAN[0]))
    is_strong = load >= least
    legible = _LEGIBLE[box.dimension]
    share = legible / is_strong.sum()
    share = share if share < _LARGEST_PART else 1.0
    scene = _part(frame.scene, share)
    count = len(scene.rows)
    draw_particles(axes, scene, Style(np.zeros((count, 4)), np.zeros(count, bool)), frame.unit)

    scale = heat_scale(least, most)
    levels = np.asarray(scale.norm(np.maximum(load, least)))
    colours = np.where(is_strong[:, None], scale.cmap(levels), to_rgba_array(_WEAK))
    usual = np.clip(_INK / np.sqrt(share * is_strong.sum()), *_USUAL_WIDTHS)
    widths = usual * np.where(is_strong, np.interp(levels, (0, 1), _WIDTHS), _WEAK_WIDTH)
    is_drawn = is_strong | (share * len(load) <= _WEAK_OVER_LEGIBLE * legible)
    ends = box.origin + frame.scene.arrays["frame_link_ends"][is_drawn] @ box.vectors
    draw_links(axes, scene, ends, colours[is_drawn], widths[is_drawn])
    draw_colour_bar(axes, scale, "of the energy, in one link")
    legend = "Blue: smaller shares" if (is_drawn & ~is_strong).any() else ""
    if (drawn := load[is_drawn].sum()) < _ALL:
        legend = f"The most loaded, with {drawn:.0%} of the energy"
    set_title(axes, frame, scene, subject, legend)
    return {}


def _part(scene: Scene, share: float) -> Scene:
    """A window or a slab that holds this share of a scene, or all of it; without its particles if those are many."""
    if share == 1:
        scene = scene.folded()
    else:
        scene = scene.window(np.sqrt(share)) if scene.box.dimension == 2 else scene.slab(share, along=0)
    if len(scene.rows) <= _FEW_PARTICLES and scene.arrays["frame_stride"] == 1:
        return scene
    return replace(scene, arrays={}, rows=scene.rows[:0], positions=scene.positions[:0])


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
        axes.text(column, row, f"{share:z.2f}" if share else "0", ha="center", va="center", size="small")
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


def _draw_course(axes: Axes, results: Numbered, options: Options) -> Handles:
    """Plot the shear and the bulk modulus of each frame against time, and mark the first frame that is rigid."""
    handles = {}
    lines = {}
    for index, result in results.items():
        table = result.tables["frames"]
        handles[index] = lines["shear $G$"] = draw_frames(axes, results, index, table["shear_modulus"])
        lines["bulk $K$"] = draw_frames(axes, results, index, table["bulk_modulus"], linewidth=0.6, alpha=0.6)
    axes.set(
        title="Rigidity: the moduli",
        ylabel=labelled("modulus", shared_unit("shear_modulus", results.values())),
    )
    events = finish_course(axes, results, options, options.log_y)
    explain(axes, results, lines | events)
    return handles


def _headline(result: Contents) -> list[str]:
    """The step at which a run that drifts first turns rigid, for the title of the figure."""
    step = result.summary.get("rigid_step")
    return [f"rigid at step {step:.12g}"] if step is not None and result.summary.get("drifts") else []


def _row(results: Sequence[Contents]) -> tuple[str, ...]:
    return tuple(_PANELS) if any("shear_modulus" in result.summary for result in results) else ()


_PANELS = {
    "load": Panel(_draw_load, "clusters", needs_frames=True, is_a_picture=True),
    "load_sharing": Panel(_draw_curve, "clusters", needs_frames=True),
    "elastic_constants": Panel(_draw_constants, "clusters", needs_frames=True),
}
_NO_MODULI = (
    "These results have no moduli against time. Analyse a trajectory with [mechanics], or with --stiffness."
)
_COURSE = {"rigidity": Panel(_draw_course, "frames", "shear_modulus", _NO_MODULI, is_against_time=True)}
FIGURES = Figures(_PANELS | _COURSE, _row, "mechanics", _headline, course=tuple(_COURSE))
