"""The pictures of a frame's potential and of its hot spots, from the arrays that `exports.picture_of` has stored."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from cpct.drawing.panel import Handles, Numbered, Panel
from cpct.drawing.particles import (
    LastFrame,
    Style,
    draw_colour_bar,
    draw_particles,
    heat_scale,
    last_frame_of,
    part_to_show,
    set_title,
)
from cpct.drawing.scales import say_why_empty
from cpct.drawing.scene import Scene
from cpct.drawing.style import Options
from cpct.numerics import Array
from cpct.observables.declaration import Figures

_BY_POTENTIAL = "turbo"  # a colour map of many hues, so that a step in the potential shows as a border
_POTENTIAL_WIDTH = 1.4  # of its lines, over the usual width, since some of those hues are pale
_WHERE = ("contacts", "wires", "electrodes")  # the entries of "frame_heat"
_NOTABLE = 0.1  # contacts or wires with less than this share of the heat are not marked
_MOST_SPOTS = 250  # that are marked; more would hide each other
_WIRES = (10, 120)  # a tenth of the wires are marked, but within these numbers
_SPAN_OF_HEAT = 100.0  # nothing is marked that is this many times colder than the hottest
_LEAST_SPAN = 1.5  # of the colour scale, so that equal powers, as on a lattice, have one
_SPOT_AREAS = (4.0, 36.0)  # of the dots at the two ends of the scale, in square points
_WIRE_WIDTHS = (1.5, 2.8)  # of the lines at the two ends of the scale, over the usual width


def _solved_frame(axes: Axes, results: Numbered, subject: str) -> tuple[LastFrame, int] | None:
    """Find the frame to draw, and the axis of its field. If there is none, the panel says why."""
    axes.set_title(subject)
    conducting = {index: result for index, result in results.items() if "conductivity" in result.summary}
    if not conducting:
        say_why_empty(axes, "that needs [conduction]")
        return None
    if not (frame := last_frame_of(axes, conducting)):
        return None
    axis = frame.scene.arrays.get("frame_field_axis")
    if axis is None:
        say_why_empty(axes, "this result is of an earlier version; repeat it from its run.toml")
    elif axis < 0:
        say_why_empty(axes, "the last frame is a short circuit, or its currents are unknown")
    else:
        return frame, int(axis)
    return None


def _draw_potential(axes: Axes, results: Numbered, options: Options) -> Handles:
    """Draw the last frame with each core in the colour of its potential, over the voltage across the box.

    Clusters that carry no current and touch no electrode have no potential of their own, and are grey.
    """
    if not (solved := _solved_frame(axes, results, "The potential")):
        return {}
    frame, axis = solved
    has_a_potential = ~np.isnan(frame.scene.column("excess_potential"))
    # A dense film is shown whole, since its wires merge into a map of the potential.
    slab = part_to_show(axes, frame.scene, has_a_potential, axis) if frame.scene.box.dimension == 3 else None
    scene = slab or frame.scene.folded()
    box = scene.box
    potentials = box.remaining(axis, scene.positions) + box.heights[axis] * scene.column("excess_potential")
    applied = box.remaining(axis, frame.scene.corners)  # it spans more than the height of a box that leans
    potentials = (potentials - applied.min()) / np.ptp(applied)
    scale = ScalarMappable(Normalize(0, 1, clip=True), _BY_POTENTIAL)
    style = Style(
        scale.to_rgba(np.nan_to_num(potentials)), has_a_potential[scene.rows], widths=_POTENTIAL_WIDTH
    )
    draw_particles(axes, scene, style, frame.unit)
    if has_a_potential.any():
        draw_colour_bar(axes, scale, "of the voltage across the box")
    legend = "" if has_a_potential.all() else "Grey: floating"
    if not scene.arrays["frame_heat"].any():
        legend = f"No current flows. {legend}"
    set_title(axes, frame, scene, f"The potential, with the field along {'xyz'[axis]},", legend)
    return {}


def _draw_hot_spots(axes: Axes, results: Numbered, options: Options) -> Handles:
    """Draw the last frame in grey, and over it the contacts and the wires that take the largest shares of the power.

    Of a dense 3D frame, the slab through the hottest is shown.
    """
    if not (solved := _solved_frame(axes, results, "Hot spots")):
        return {}
    frame, axis = solved
    scene = frame.scene
    heat = scene.arrays["frame_heat"]
    if not heat.any():
        say_why_empty(axes, "the last frame does not conduct")
        return {}
    in_contacts, in_wires, at_electrodes = heat
    wires = scene.column("wire_heat") * (in_wires >= _NOTABLE)
    spots = scene.arrays["frame_spot_heat"] * (in_contacts + at_electrodes >= _NOTABLE)
    places = scene.box.origin + scene.arrays["frame_spot_shares"] @ scene.box.vectors
    slab = None
    if scene.box.dimension == 3:
        hottest = places[0] if spots.max(initial=0.0) > wires.max() else scene.positions[wires.argmax()]
        slab = part_to_show(axes, scene, scene.column("current")[:, axis] > 0, axis, hottest)
    scene = slab or scene.folded()
    is_shown = scene.holds(places)
    _draw_heat(axes, scene, wires[scene.rows], spots[is_shown], places[is_shown], frame.unit)
    parts = [f"{share:.0%} in {name}" for name, share in zip(_WHERE, heat, strict=True) if round(share, 2)]
    legend = f"Power: {', '.join(parts)}"
    set_title(axes, frame, scene, f"Hot spots, with the field along {'xyz'[axis]},", legend)
    return {}


def _draw_heat(axes: Axes, scene: Scene, wires: Array, spots: Array, places: Array, unit: str) -> None:
    """Draw a scene with its hottest wires as thick lines, and its hottest contacts as dots, on one scale of colours.

    `wires` holds the share of the power for each core of the scene. `spots` holds those of contacts, from the largest
    down, and `places` their positions.
    """
    highest = max(wires.max(initial=0.0), spots.max(initial=0.0)) or 1.0
    coldest = highest / _SPAN_OF_HEAT
    distinct = np.unique(wires)  # all pieces and images of a wire have the same share
    hottest = distinct[-np.clip(len(distinct) // 10, *_WIRES) :]
    is_hot = wires >= max(hottest.min(initial=highest), coldest)
    marked = np.flatnonzero(spots >= coldest)[:_MOST_SPOTS][::-1]
    lowest = np.concatenate([wires[is_hot], spots[marked], [highest / _LEAST_SPAN]]).min()
    scale = heat_scale(lowest, highest)

    levels = np.asarray(scale.norm(np.maximum(wires, lowest)))
    draw_particles(
        axes, scene, Style(scale.cmap(levels), is_hot, levels, np.interp(levels, (0, 1), _WIRE_WIDTHS)), unit
    )
    if len(marked):
        levels = np.asarray(scale.norm(spots[marked]))
        x, y, _ = scene.on_the_page(scene.box.origin + scene.shares_of(places[marked]) @ scene.box.vectors).T
        areas = np.interp(levels, (0, 1), _SPOT_AREAS)
        axes.scatter(x, y, areas, c=scale.cmap(levels), edgecolors="black", linewidths=0.2, zorder=4)
    names = [name for name, are_marked in (("contact", len(marked)), ("wire", is_hot.any())) if are_marked]
    draw_colour_bar(axes, scale, f"of the power, in one {' or '.join(names)}")


FIGURES = Figures(
    {
        "potential": Panel(_draw_potential, "clusters", needs_frames=True, is_a_picture=True),
        "hot-spots": Panel(_draw_hot_spots, "clusters", needs_frames=True, is_a_picture=True),
    }
)
