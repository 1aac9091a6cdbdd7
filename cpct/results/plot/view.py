"""A picture of the last frame, with its largest clusters or an observable's shares in colour."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array

from cpct.drawing.panel import Handles, Numbered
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
from cpct.drawing.scene import Scene
from cpct.drawing.style import COLOURS, Options
from cpct.model.findings import Columns
from cpct.numerics import Array
from cpct.observables import declarations
from cpct.observables.declaration import Colouring

_COLOURED = 30  # how many of the largest clusters get a colour
_SPAN_OF_SHARES = 30.0  # the factor between the largest share and the least that gets a colour of the scale
# In a dense network the shares are all much alike, and so would be their colours. So the scale begins no lower than
# at this percentile of the particles, unless that would leave it less than the least span.
_LOWEST_PERCENTILE = 75
_LEAST_SPAN = 1.3
_WIDTHS = (1.1, 2.2)  # of the lines at the two ends of the scale, over the usual width
_MARKED_WIDTH = 0.7
_MARKED = "#A9D3EE"  # the pale blue of a marked particle with a smaller share


def draw_view(with_shares: bool, axes: Axes, results: Numbered, options: Options) -> Handles:
    """Draw the particles of the last frame, from the first of the results that has stored one.

    They are coloured by their clusters. With `with_shares`, they are instead coloured by each particle's share of a
    measured quantity, such as the electric current, if the frame has one. Of a dense frame only a part is shown.
    """
    subject = "The largest clusters in colour"
    axes.set_title(subject)
    if frame := last_frame_of(axes, results):
        if with_shares and (colouring := _colouring_of(frame.scene.arrays)):
            _draw_shares(axes, frame, colouring)
        else:
            is_coloured = _is_in_a_large_cluster(frame.scene)
            # A whole frame is not folded into its box, so that each cluster is in one piece.
            scene = part_to_show(axes, frame.scene, is_coloured) or frame.scene
            draw_clusters(axes, scene, frame.unit)
            set_title(axes, frame, scene, subject)
    return {}


def _colouring_of(arrays: Columns) -> Colouring | None:
    """Find a per-particle quantity, such as the share of the current, by which a saved frame can be coloured.

    Returns the `Colouring` of the first one that is not zero for all particles, or None if there is none.
    """
    colourings = (each.colouring for each in declarations() if each.colouring)
    return next((each for each in colourings if np.any(arrays.get(f"frame_{each.column}"))), None)


def _is_in_a_large_cluster(scene: Scene) -> Array:
    """Whether each core of a scene belongs to one of the clusters that get a colour."""
    return (scene.column("cluster") <= _COLOURED) & (scene.column("size") > 1)


def draw_clusters(axes: Axes, scene: Scene, unit: str = "") -> None:
    """Draw a scene with its largest clusters in colour, and all other particles in grey."""
    cluster = scene.column("cluster")
    palette = to_rgba_array([COLOURS[0], *COLOURS[2:6], COLOURS[1]])  # the last is for the largest
    colours = palette[np.where(cluster == 1, -1, cluster % 5)]
    draw_particles(axes, scene, Style(colours, _is_in_a_large_cluster(scene)), unit)


def _draw_shares(axes: Axes, frame: LastFrame, colouring: Colouring) -> None:
    """Draw a saved frame with each particle coloured by its share of a quantity, such as the electric current.

    The quantity has shares for each axis of the box, and the first axis with any that are not 0 is shown. The particles
    with the largest shares are the thickest, and lie in front.
    """
    along_each_axis = frame.scene.column(colouring.column)
    along = int(np.argmax(along_each_axis.any(axis=0)))
    shares = along_each_axis[:, along]
    most = shares.max()
    least = np.clip(np.percentile(shares, _LOWEST_PERCENTILE), most / _SPAN_OF_SHARES, most / _LEAST_SPAN)
    is_strong = shares > least
    is_blue = ~is_strong & frame.scene.column(colouring.marked_column).astype(bool)

    scene = part_to_show(axes, frame.scene, is_strong | is_blue, along) or frame.scene.folded()
    scale = heat_scale(least, most)
    levels = np.asarray(scale.norm(np.maximum(shares, least)))
    style = Style(
        np.where(is_strong[:, None], scale.cmap(levels), to_rgba_array(_MARKED)),
        is_strong | is_blue,
        np.where(is_strong, levels, -1.0),
        np.where(is_strong, np.interp(levels, (0, 1), _WIDTHS), _MARKED_WIDTH),
    )
    draw_particles(axes, scene, Style(*(np.asarray(column)[scene.rows] for column in style)), frame.unit)
    draw_colour_bar(axes, scale)
    legend = "" if is_strong.all() else "Grey: smaller shares"
    if is_blue.any():
        legend = f"Blue: {colouring.marked_title}"
    set_title(axes, frame, scene, f"{colouring.title} along {'xyz'[along]}", legend)
