"""A picture of the last frame, with its largest clusters or an observable's shares in colour."""

import itertools

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import LogNorm, to_rgba_array
from matplotlib.ticker import FuncFormatter, LogLocator

from cpct.drawing.style import COLOURS
from cpct.model.findings import Columns
from cpct.model.frame import DISC, POINT
from cpct.numerics import Array
from cpct.observables.declaration import Colouring

# The projection of a 3D frame. Its rows are the directions to the right, up, and towards the eye.
_VIEW = np.array([[0.94, 0.34, 0.0], [-0.12, 0.32, 0.94], [0.32, -0.88, 0.34]])
_COLOURED = 30  # how many of the largest clusters get a colour
_GREY = "#C8C8C8"  # the colour of all other particles
_BY_SHARE = "inferno_r"  # the colour map of an observable's shares
_SPAN_OF_SHARES = 30.0  # the factor between the largest share and the least that gets one of those colours
_MARKED = COLOURS[5]  # the blue of a marked particle with a smaller share
_INK = 9000.0  # the area of all dots together, in square points
_LINE_OVER_DOT = 0.3  # the width of a rod's line, over the diameter of a dot
_RIM_OVER_LINE = 0.2  # the width of a platelet's rim, over that of a rod's line
_OPACITIES = (0.85, 0.3)  # of coloured platelets and of grey ones
# The angles of the corners of a platelet's rim.
_AROUND = np.linspace(0, 2 * np.pi, 16, endpoint=False)[:, None, None]


def _outlines(arrays: Columns, rows: Array) -> Array:
    """Compute the corners of the polygons that depict rods and platelets, relative to the particles' centres.

    A platelet's polygon is the rim of its disc, and a rod's collapses to its line segment. `rows` picks the particles
    from the `arrays` of a saved frame. The shape is (rows, corners, 3).
    """
    axes = arrays["frame_axis"][rows]
    is_disc = (arrays["frame_form"][rows] == DISC)[:, None]
    across = np.cross(axes, np.eye(3)[np.abs(axes).argmin(axis=1)])
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    rims = (
        np.cos(_AROUND) * np.where(is_disc, across, axes) + np.sin(_AROUND) * np.cross(axes, across) * is_disc
    )
    return (rims * arrays["frame_extent"][rows, None]).swapaxes(0, 1)


def draw_clusters(axes: Axes, arrays: Columns) -> None:
    """Draw a stored frame with its largest clusters in colour, and all other particles in grey."""
    cluster = arrays["frame_cluster"]
    is_coloured = (cluster <= _COLOURED) & (arrays["frame_size"] > 1)
    colours = np.where(cluster == 1, COLOURS[1], np.array([COLOURS[0], *COLOURS[2:6]])[cluster % 5])
    _draw_particles(axes, arrays, to_rgba_array(colours.tolist()), is_coloured, is_coloured)


def draw_shares(axes: Axes, arrays: Columns, colouring: Colouring) -> str:
    """Draw a saved frame with each particle coloured by its share of a quantity, such as the electric current.

    The quantity has shares for each axis of the box, and the first axis with any that are not 0 is shown. The particles
    with the largest shares lie in front. Returns the title for the panel.
    """
    along_each_axis = arrays[f"frame_{colouring.column}"]
    marked = arrays.get(f"frame_{colouring.marked_column}")
    along = int(np.argmax(along_each_axis.any(axis=0)))
    shares = along_each_axis[:, along]
    scale = ScalarMappable(LogNorm(shares.max() / _SPAN_OF_SHARES, shares.max(), clip=True), _BY_SHARE)
    is_strong = shares > shares.max() / _SPAN_OF_SHARES
    colours = np.where(is_strong[:, None], scale.to_rgba(shares), to_rgba_array(_MARKED))
    is_coloured = is_strong if marked is None else marked | is_strong
    _draw_particles(axes, arrays, colours, is_coloured, np.where(is_strong, shares, is_coloured - 1.0))
    ticks = LogLocator(subs=(1, 3))
    percent = FuncFormatter(lambda share, _: f"{100 * share:.3g}%")
    bar = axes.figure.colorbar(
        scale, cax=axes.inset_axes((0.93, 0.1, 0.03, 0.8)), ticks=ticks, format=percent
    )
    bar.minorticks_off()
    title = f"{colouring.title} along {'xyz'[along]},\nin the last frame"
    return title if marked is None else f"{title}. Blue: {colouring.marked_title}"


def _draw_particles(axes: Axes, arrays: Columns, colours: Array, is_coloured: Array, layers: Array) -> None:
    """Draw the particles and the box of a saved frame, projected onto the page if it is 3D.

    `colours` has a row of RGBA for each particle. Particles for which `is_coloured` is false are small and grey
    instead. `layers` gives each particle a rank in the drawing order: higher ones lie in front, and among equal ones
    those nearer to the eye.
    """
    box = arrays["frame_box"]
    dimension = box.shape[1]
    view = _VIEW.T if dimension == 3 else np.eye(3)
    projection = view[:dimension]
    points = arrays["frame_positions"] @ projection
    order = np.lexsort((points[:, 2], layers))
    forms = arrays.get("frame_form", np.full(len(points), POINT))
    # A fibre is one line, however many pieces it has.
    further_pieces = (np.diff(arrays.get("frame_body", np.arange(len(points)))) == 0) & (forms[1:] != POINT)
    size = min(_INK / max(len(points) - further_pieces.sum(), 1), 30.0) * np.where(is_coloured, 1.0, 0.4)
    colours = np.where(is_coloured[:, None], colours, to_rgba_array(_GREY))
    if len(dots := order[forms[order] == POINT]):
        axes.scatter(
            points[dots, 0],
            points[dots, 1],
            size[dots],
            c=colours[dots],
            linewidths=0,
            rasterized=True,
        )
    if len(shaped := order[forms[order] != POINT]):
        outlines = points[shaped, None, :2] + _outlines(arrays, shaped) @ view[:, :2]
        is_disc = forms[shaped] == DISC
        widths = np.sqrt(size[shaped]) * _LINE_OVER_DOT
        shapes = PolyCollection(
            list(outlines),
            facecolors=to_rgba_array(colours[shaped], np.where(is_coloured[shaped], *_OPACITIES)),
            edgecolors=np.where(
                (is_disc & is_coloured[shaped])[:, None], to_rgba_array("black"), colours[shaped]
            ),
            linewidths=np.where(is_disc, _RIM_OVER_LINE * widths, widths),
            rasterized=True,
        )
        axes.add_collection(shapes)
    corners = np.array(list(itertools.product((0, 1), repeat=dimension)))
    for a, b in itertools.combinations(corners, 2):
        if np.abs(a - b).sum() == 1:
            axes.plot(
                *((box[-1] + np.array([a, b]) @ box[:-1]) @ projection)[:, :2].T, color="black", linewidth=0.4
            )
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_axis_off()
