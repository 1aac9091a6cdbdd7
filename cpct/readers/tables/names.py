"""Patterns that tell from the name of a column what it holds, and the search for the column of r.

Most patterns are matched against a name as `bare` leaves it: in lower case, without its unit and punctuation.
"""

import re

import numpy as np

from cpct.numerics import Array
from cpct.readers.text.columns import is_label, is_row_number
from cpct.readers.text.headings import bare

DISTANCE = re.compile(
    r"r|x|r(nm|a|å|ang\w*|sigma|mid|center|centre)|\w*distance\w*|dist(?!rib)\w*|radi(us|i)\w*|bin(cent\w+)?s?"
    r"|position|(pair)?separation"
)
WAVENUMBER = re.compile(r"[kq](sigma|σ|d|nm|a|å|inv\w*)?|wave(number|vector)s?|momentumtransfer")
COORDINATION = re.compile(r"n|nr|cn|ncoord|coord\w*|int(egral)?\w*(?<!ensity)|cumul\w*|running\w*")
QUANTITIES = {
    "g": re.compile(r"g|gr|gofr|rdf|pair(distribution|correlation)\w*|radialdistribution\w*"),
    "h": re.compile(r"h|hr|hofr|totalcorrelation\w*"),
    "reduced": re.compile(r"reduced\w*|pdf"),
    "structure-factor": re.compile(r"s[kq]|sof[kq]|(static)?structurefactor\w*"),
    "nnd": re.compile(r"nnd|w|wr|nearestneighbou?r\w*"),
    "P": re.compile(r"p|pr|(pair)?connectedness"),
    "energy": re.compile(r"v|vr|u|ur|phi|φ|potential|energy|field"),
}
# Columns that are known to hold none of the quantities above.
OTHER = re.compile(r"pconn|nnd\d+|inhomogeneity|gsubstitute|ginput|count|counts|index|row|d[rqk]")
# The words for a time step or a frame of a simulation.
STEP = r"time[\s_-]?step|step|frame|time|block|snapshot|config(?:uration)?|iter(?:ation)?|sample|sweep|cycle"
ERROR = r"(std?)?err(or)?s?|std(dev)?|sd|se|sem|sigma|unc\w*|e"


def is_abscissa(name: str) -> bool:
    """Whether a column's name is that of a distance or a wavenumber."""
    return bool(DISTANCE.fullmatch(bare(name)) or WAVENUMBER.fullmatch(bare(name)))


def first_abscissa(names: list[str], data: Array) -> int:
    """The index of the first column of r (or k), found by its name or else by its place.

    A column that merely counts or labels the rows is passed over. `data` has the shape (rows, columns).
    """
    filled = [index for index in range(len(names)) if np.isfinite(data[:, index]).any()] or [0]
    distances = [index for index in filled if DISTANCE.fullmatch(bare(names[index]))]
    named = distances or [index for index in filled if is_abscissa(names[index])]
    candidates = list(named or filled)
    while not named and len(candidates) > 2 and is_label(data[:, candidates[0]]):
        candidates.pop(0)
    if len(filled) > 2 and len(candidates) > 1 and is_row_number(data[:, candidates[0]]):
        following = data[:, candidates[1]]
        if rises_evenly(following[: max(np.argmax(np.diff(following, append=-np.inf) < 0) + 1, 3)]):
            return candidates[1]
    return candidates[0]


def rises_evenly(column: Array) -> bool:
    """Whether the finite values of a column, at least three, ascend in steps that are equal to within a tenth."""
    steps = np.diff(column[np.isfinite(column)])
    return len(steps) > 1 and bool((steps > 0).all() and np.ptp(steps) < 0.1 * steps.mean())
