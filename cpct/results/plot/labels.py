"""The text along an axis that shows a curve, a number of the summary, or a key of the config."""

import re

from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter

from cpct.drawing.style import literal
from cpct.model.loading import is_a_fraction
from cpct.model.quantities import labelled
from cpct.observables import quantity_named

_CURVES = {"g": "$g(r)$", "nnd": "$w(r)$", "P": "$P(r)$", "p_conn": "$p(r)$", "inhomogeneity": "$I(r)$"}
_KEYS = {
    "system.shell": "shell",
    "system.temperature": "temperature $kT$",
    "temperature": "temperature $kT$",
    "potential.stickiness": r"stickiness $\tau$",
    "shape.length": "length of the rods",
    "shape.diameter": "diameter of the platelets",
    "shape.alignment": "alignment",
    "shape.cv": "spread of the shapes, cv",
    "sizes.cv": "width of the sizes, cv",
    "image.above": "grey level, above which is the phase",
    "image.below": "grey level, below which is the phase",
    "image.voxel": "size of a voxel",
    "system.density": r"density $\rho$",
    "system.eta": r"$\eta$",
    "system.d": "range $d$",
    "r": "$r$",
    "rho": r"$\rho(x)$",
}


def symbol(name: str, dimension: int = 3, unit: str = "") -> str:
    """Return the axis label for the name of a curve, of a number in a result's summary, or of a config key.

    Some labels depend on the dimension: a volume fraction is "by area" in 2D. `unit` is the one that the values have in
    a result with units.
    """
    if order := re.fullmatch(r"nnd(\d+)", name):
        return labelled(f"$w_{{{order[1]}}}(r)$", unit)
    if name[:2] in ("g:", "P:"):
        return f"{_CURVES[name[0]]} {literal(name[2:])}"
    if known := _CURVES.get(name) or _KEYS.get(name):
        return labelled(known, unit)
    quantity = quantity_named(name, dimension)
    quantity = quantity._replace(unit=unit or quantity.unit)
    return quantity.on_an_axis if quantity.axis_label else literal(quantity.on_an_axis)


def label(axis: Axis, name: str, dimension: int, unit: str = "") -> None:
    """Label a plot's axis with the named quantity, and put the ticks in the unit in which people read it, as per cent.

    Call it after `finish`, which may set the format of the ticks too.
    """
    if shown_in := quantity_named(name).shown_in:
        unit = "" if is_a_fraction(name) else shown_in[0]  # the label of a fraction has its per cent sign
        axis.set_major_formatter(FuncFormatter(lambda number, _: f"{shown_in[1] * number:.6g}"))
    axis.set_label_text(symbol(name, dimension, unit))
