"""A picture of the last frame, with its largest clusters in colour."""

import itertools

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba_array

from cpct.model.findings import Columns
from cpct.model.frame import DISC, POINT
from cpct.numerics import Array
from cpct.results.plot.style import COLOURS

_VIEW = np.array(
    [[0.94, 0.34, 0.0], [-0.12, 0.32, 0.94], [0.32, -0.88, 0.34]]
)  # right, up, and towards the eye
_COLOURED, _GREY = 30, "#C8C8C8"  # the largest clusters, and the colour of all others
_INK = 9000.0  # the area of all dots together, in square points
_LINE_OVER_DOT, _RIM_OVER_LINE = 0.3, 0.2  # the widths of a rod and of a platelet's rim
_OPACITIES = (0.85, 0.3)  # of coloured platelets and of grey ones
_AROUND = np.linspace(0, 2 * np.pi, 16, endpoint=False)[:, None, None]


def _outlines(arrays: Columns, rows: Array) -> Array:
    """From their centres: the rim of a disc, and for a rod such a rim without a width; (rows, corners, 3)."""
    axes, is_disc = arrays["frame_axis"][rows], (arrays["frame_form"][rows] == DISC)[:, None]
    across = np.cross(axes, np.eye(3)[np.abs(axes).argmin(axis=1)])
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    rims = (
        np.cos(_AROUND) * np.where(is_disc, across, axes) + np.sin(_AROUND) * np.cross(axes, across) * is_disc
    )
    return (rims * arrays["frame_extent"][rows, None]).swapaxes(0, 1)


def draw_frame(axes: Axes, arrays: Columns) -> None:
    cluster, box = arrays["frame_cluster"], arrays["frame_box"]
    dimension = box.shape[1]
    view = _VIEW.T if dimension == 3 else np.eye(3)
    turn = view[:dimension]
    points = arrays["frame_positions"] @ turn
    is_coloured = (cluster <= _COLOURED) & (arrays["frame_size"] > 1)
    colours = np.where(cluster == 1, COLOURS[1], np.array([COLOURS[0], *COLOURS[2:6]])[cluster % 5])
    order = np.lexsort((points[:, 2], is_coloured))
    size = min(_INK / max(len(points), 1), 30.0) * np.where(is_coloured, 1.0, 0.4)
    colours = np.where(is_coloured, colours, _GREY)
    forms = arrays.get("frame_form", np.full(len(points), POINT))
    if len(dots := order[forms[order] == POINT]):
        axes.scatter(
            points[dots, 0],
            points[dots, 1],
            size[dots],
            c=colours[dots].tolist(),
            linewidths=0,
            rasterized=True,
        )
    if len(cores := order[forms[order] != POINT]):
        outlines = points[cores, None, :2] + _outlines(arrays, cores) @ view[:, :2]
        is_disc, widths = forms[cores] == DISC, np.sqrt(size[cores]) * _LINE_OVER_DOT
        shapes = PolyCollection(
            list(outlines),
            facecolors=to_rgba_array(colours[cores].tolist(), np.where(is_coloured[cores], *_OPACITIES)),
            edgecolors=np.where(is_disc & is_coloured[cores], "black", colours[cores]).tolist(),
            linewidths=np.where(is_disc, _RIM_OVER_LINE * widths, widths),
            rasterized=True,
        )
        axes.add_collection(shapes)
    corners = np.array(list(itertools.product((0, 1), repeat=dimension)))
    for a, b in itertools.combinations(corners, 2):
        if np.abs(a - b).sum() == 1:
            axes.plot(
                *((box[-1] + np.array([a, b]) @ box[:-1]) @ turn)[:, :2].T, color="black", linewidth=0.4
            )
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_axis_off()
