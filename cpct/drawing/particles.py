"""Draw the particles of a `Scene`, with lines and dots as thick as their number allows, and choose a scene that does.

The cover of a picture is the area of all its ink over that of the box on the page. Above about 1 it is a tangle.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import Collection, LineCollection, PolyCollection
from matplotlib.colors import ListedColormap, LogNorm, to_rgba_array
from matplotlib.patches import Polygon
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator

from cpct.drawing.panel import Numbered
from cpct.drawing.scales import say_why_empty
from cpct.drawing.scene import Scene
from cpct.model.frame import DISC, POINT, SEGMENT
from cpct.model.quantities import labelled
from cpct.numerics import Array

_GREY = "#C8C8C8"  # the colour of the particles in the background
# The colours of shares. The largest are dark, and the palest yellows are left out, so that all show on a white page.
_HEAT = ListedColormap(colormaps["inferno"](np.linspace(0.86, 0.0, 220)))
_COVER = 0.45  # that the lines and dots are made thick enough for
_WIDTHS = np.geomspace(0.12, 1.6, 40)  # the widths of a line, in points, among which that one is chosen
# A frame is dense if lines of the first width, in points, would exceed that cover. A part is then shown, in which
# those of the second do not. In 3D that has to be emptier, since its particles lie behind each other.
_LEGIBLE_RODS = {2: (0.3, 0.55), 3: (0.35, 0.7)}
_LEGIBLE_SPHERES = {2: (0.35, 0.7), 3: (0.6, 1.5)}
_BACKGROUND = 0.6  # the width of a line in the background, over that of the others
_PALE = 0.3  # how much the ink of the background counts in the cover
_DOT_OVER_LINE = 3.3  # the diameter of a sphere's dot, over the width of a rod's line
_RIM_OVER_LINE = 0.2  # the width of a platelet's rim, over that of a rod's line
_OPACITIES = (0.85, 0.3)  # of coloured platelets and of grey ones
_SHARE_OF_A_PANEL = 0.7  # of its shorter side, that the box takes beside the titles and the labels
_POINTS_PER_INCH = 72
_TITLE_WIDTH = 52  # the characters of a line that fit above a panel
# The angles of the corners of a platelet's rim.
_AROUND = np.linspace(0, 2 * np.pi, 16, endpoint=False)[:, None, None]


class Style(NamedTuple):
    """How each core of a scene is drawn. Each array has a row for each."""

    colours: Array  # RGBA
    is_coloured: Array  # the others are thin and grey
    layers: Array | float = 0.0  # higher ones lie in front, and among equal ones those nearer to the eye
    widths: Array | float = 1.0  # of the coloured ones, over the usual width


class LastFrame(NamedTuple):
    """The stored frame that a panel draws."""

    scene: Scene
    unit: str  # of length
    whose: str  # "the last frame", with the number of its result if there are several


def last_frame_of(axes: Axes, results: Numbered) -> LastFrame | None:
    """Find the first of the results that has stored a frame with particles. If none has, the panel says why."""
    stored = [index for index, result in results.items() if "frame_positions" in result._arrays]
    if not stored:
        say_why_empty(axes, 'the frame is kept only with "npz" among output.formats')
        return None
    result = results[stored[0]]
    if not len(result._arrays["frame_positions"]):
        say_why_empty(axes, "the last frame holds no particle")
        return None
    whose = f"the last frame of result {stored[0] + 1}" if len(results) > 1 or stored[0] else "the last frame"
    return LastFrame(Scene.of(result._arrays), result.summary.get("length_unit") or "", whose)


def set_title(axes: Axes, frame: LastFrame, scene: Scene, subject: str, legend: str = "") -> None:
    """Title a picture with what it shows, of which frame and which part of it, and with what its colours mean."""
    where = ": ".join(filter(None, [f"in {frame.whose}", scene.caption(frame.unit)]))
    lines = [subject, where.replace(": ", ":\n") if len(where) > _TITLE_WIDTH else where, legend]
    axes.set_title("\n".join(filter(None, lines)))


def part_to_show(
    axes: Axes, scene: Scene, is_coloured: Array, along: int = 0, through: Array | None = None
) -> Scene | None:
    """A window or a slab of a scene whose coloured particles are too dense for this panel; None if they are not.

    `along` and `through` are as in `Scene.slab`.
    """
    dimension = scene.box.dimension
    if dimension == 1:
        return None
    are_spheres = (scene.forms == POINT).all()
    widths = np.array((_LEGIBLE_SPHERES if are_spheres else _LEGIBLE_RODS)[dimension])
    thinnest, wanted = _covers(axes, scene, is_coloured, widths)
    if thinnest <= _COVER:
        return None
    share = _COVER / wanted
    if dimension == 3:
        return scene.slab(share, along, through)
    # In a window with a share of each edge, the cover of lines falls as that share, and that of dots as its square.
    return scene.window(np.sqrt(share) if are_spheres else share)


def _covers(axes: Axes, scene: Scene, weights: Array, widths: Array) -> Array:
    """The cover of a scene for each of these widths of a line, if the ink of each core counts with its weight."""
    place = axes.get_subplotspec()
    assert place is not None
    rows, columns = place.get_gridspec().get_geometry()
    inches = np.array(axes.figure.bbox.size) / axes.figure.dpi / (columns, rows)
    side = _SHARE_OF_A_PANEL * _POINTS_PER_INCH * inches.min()
    forms = scene.forms
    extents = scene.column("extent") / scene.size  # over the side
    lines = weights @ (2 * extents * (forms == SEGMENT)) * widths / side
    dots = weights @ (1.0 * (forms == POINT)) * np.pi / 4 * (_DOT_OVER_LINE * widths / side) ** 2
    # A platelet shows half its area on average. Its ink does not thin with the lines, so it counts for little.
    discs = weights @ (np.pi / 2 * extents**2 * (forms == DISC)) * _PALE * widths
    return lines + dots + discs


def draw_particles(axes: Axes, scene: Scene, style: Style, unit: str) -> None:
    """Draw the particles and the box of a scene, with axes in this unit of length."""
    is_coloured = style.is_coloured
    covers = _covers(axes, scene, np.where(is_coloured, 1.0, _PALE), _WIDTHS)
    usual = float(_WIDTHS[covers <= _COVER].max(initial=_WIDTHS[0]))
    widths = usual * np.where(is_coloured, style.widths, _BACKGROUND)
    colours = np.where(is_coloured[:, None], style.colours, to_rgba_array(_GREY))
    points = scene.on_the_page(scene.positions)
    layers = np.where(is_coloured, style.layers, -np.inf)
    order = np.lexsort((points[:, 2], layers))
    forms = scene.forms
    if len(shaped := order[forms[order] != POINT]):
        is_disc = forms[shaped] == DISC
        has_a_rim = is_disc & is_coloured[shaped]
        shapes = PolyCollection(
            list(points[shaped, None, :2] + scene.on_the_page(_outlines(scene, shaped))[..., :2]),
            facecolors=to_rgba_array(colours[shaped], np.where(is_coloured[shaped], *_OPACITIES)),
            edgecolors=np.where(has_a_rim[:, None], to_rgba_array("black"), colours[shaped]),
            linewidths=np.where(is_disc, _RIM_OVER_LINE, 1.0) * widths[shaped],
        )
        _clip(axes.add_collection(shapes), axes, scene)
    dots = order[forms[order] == POINT]
    # In a blend, the grey spheres lie behind the rods and platelets, and the coloured ones in front of them.
    for rows, zorder in ((dots[~is_coloured[dots]], 0.9), (dots[is_coloured[dots]], 1.1)):
        if len(rows):
            areas = (_DOT_OVER_LINE * widths[rows]) ** 2
            x, y, _ = points[rows].T
            _clip(axes.scatter(x, y, areas, c=colours[rows], linewidths=0, zorder=zorder), axes, scene)
    if scene.plane is None:
        _draw_oblique_box(axes, scene, unit)
    else:
        _draw_flat_box(axes, scene, unit)


def draw_links(axes: Axes, scene: Scene, ends: Array, colours: Array, widths: Array) -> None:
    """Draw links over a folded scene, the later ones in front. `ends` has the shape (links, 2, dimension).

    Each end draws the half that starts from it, so a link that crosses a periodic face shows on both sides.
    """
    box = scene.box
    starts = ends.reshape(-1, box.dimension)
    halves = (ends[:, ::-1] - ends).reshape(starts.shape) / 2
    is_shown = scene.holds(starts)
    starts = box.origin + scene.shares_of(starts) @ box.vectors
    segments = scene.on_the_page(np.stack([starts, starts + halves], axis=1)[is_shown])[..., :2]
    links = np.flatnonzero(is_shown) // 2
    lines = LineCollection(list(segments), colors=colours[links], linewidths=widths[links], capstyle="round")
    _clip(axes.add_collection(lines), axes, scene)


def _outlines(scene: Scene, cores: Array) -> Array:
    """Compute the corners of the polygons that depict these rods and platelets of a scene, relative to their centres.

    A platelet's polygon is the rim of its disc, and a rod's collapses to its line segment. The shape is
    (cores, corners, 3).
    """
    axes = scene.column("axis")[cores]
    is_disc = (scene.forms[cores] == DISC)[:, None]
    across = np.cross(axes, np.eye(3)[np.abs(axes).argmin(axis=1)])
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    rims = (
        np.cos(_AROUND) * np.where(is_disc, across, axes) + np.sin(_AROUND) * np.cross(axes, across) * is_disc
    )
    return (rims * scene.column("extent")[cores, None]).swapaxes(0, 1)


def _rim(scene: Scene) -> Array:
    """The corners of the part that a flat scene shows, in their order around it on the page. Of a slab, its middle."""
    corners = scene.on_the_page(scene.corners)[:, :2]
    if scene.box.dimension == 3:
        assert scene.plane is not None
        corners = corners.reshape(2, 2, 2, 2).mean(axis=3 - sum(scene.plane)).reshape(4, 2)
    return corners if len(corners) == 2 else corners[[0, 1, 3, 2]]


def _clip(drawn: Collection, axes: Axes, scene: Scene) -> None:
    """Hide what sticks out of a clipped scene, and have the many shapes saved as one image."""
    drawn.set_rasterized(True)
    if scene.is_clipped:
        drawn.set_clip_path(Polygon(_rim(scene), transform=axes.transData))


def _draw_flat_box(axes: Axes, scene: Scene, unit: str) -> None:
    """Draw the outline of a scene that is seen face on, and label its axes."""
    assert scene.plane is not None
    rim = _rim(scene)
    axes.add_patch(Polygon(rim, fill=False, edgecolor="black", linewidth=0.4, zorder=3))
    axes.set_xlabel(labelled(f"${'xyz'[scene.plane[0]]}$", unit))
    axes.tick_params(direction="out", top=False, right=False)
    axes.locator_params(nbins=4)
    if scene.box.dimension == 1:
        axes.set_yticks([])
        return
    axes.set_ylabel(labelled(f"${'xyz'[scene.plane[1]]}$", unit))
    if scene.is_clipped:
        axes.set(xlim=(rim[:, 0].min(), rim[:, 0].max()), ylim=(rim[:, 1].min(), rim[:, 1].max()))
    else:
        axes.autoscale_view()
    axes.set_aspect("equal")


def _draw_oblique_box(axes: Axes, scene: Scene, unit: str) -> None:
    """Draw the edges of a whole 3D box, and write beside one of each axis how long it is."""
    corners = scene.on_the_page(scene.corners)[:, :2]
    for a, b in itertools.combinations(range(8), 2):
        if (a ^ b).bit_count() == 1:
            axes.plot(*corners[[a, b]].T, color="black", linewidth=0.4)
    # For each axis, an edge on the outline of an upright box: its two corners, and whether its label lies below it.
    edges = (([0, 4], True), ([4, 6], True), ([0, 1], False))
    for name, vector, (ends, is_below) in zip("xyz", scene.box.vectors, edges, strict=True):
        across, up = corners[ends[1]] - corners[ends[0]]
        axes.annotate(
            f"${name}$: {np.linalg.norm(vector):.4g} {unit}".strip(),
            corners[ends].mean(axis=0),
            (2, -4) if is_below else (-3, 0),
            textcoords="offset points",
            ha="center",
            va="top" if is_below else "bottom",
            rotation=np.degrees(np.arctan2(up, across)),
            rotation_mode="anchor",
            size="small",
            bbox={"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1},
        )
    axes.set_aspect("equal")
    axes.set_axis_off()


def heat_scale(least: float, most: float) -> ScalarMappable:
    """A logarithmic scale of colours for shares between these two, from yellow to black."""
    return ScalarMappable(LogNorm(least, most, clip=True), _HEAT)


def draw_colour_bar(axes: Axes, scale: ScalarMappable, label: str = "") -> None:
    """Put the scale of a picture's colours beside it. They stand for shares, which it gives in per cent."""
    ticks: Any = MaxNLocator(5)
    if isinstance(scale.norm, LogNorm) and scale.norm.vmax > 10 * scale.norm.vmin:  # type: ignore[operator]
        ticks = LogLocator(subs=(1, 3))
    per_cent = FuncFormatter(lambda share, _: f"{100 * share:.3g}%")
    place = axes.inset_axes((1.04, 0.05, 0.035, 0.9))
    axes.figure.colorbar(scale, cax=place, ticks=ticks, format=per_cent, label=label).minorticks_off()
