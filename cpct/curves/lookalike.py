"""Tell whether a column without a name is a structure factor S(k) and not a g(r): both rise, swing, and tend to 1.

The "rise" of a curve is the abscissa at which it first comes up to 1. Its "flank" is the stretch below the first peak
that lies between two fixed shares of the rise.

A curve that is 0 on its flank has a hard core, and is a g. For any other there are three signs of S(k): the file's
words, the shape of the flank, and the place of the first peak. Each gives a warning. The g of soft particles can show
one by chance, and both of the last two if its peak is low; so a refusal takes two signs, and words or a high peak.
"""

import re
from pathlib import PurePath

import numpy as np

from cpct.errors import InputError, Remark
from cpct.model.curve import Curve
from cpct.numerics import Array

_FLANK = (0.45, 0.9)  # shares of the rise, between which the curves of dense fluids differ most
_FEWEST_ROWS = 5  # on the flank: enough to fit a parabola and see the scatter about it
_EMPTY = 0.005  # less counts as 0; on its flank, even the S(k) of a melt at freezing is several times this
_SHALLOW = 0.9  # a flank that stays above this is noise about 1
_SMOOTH = 0.1  # the scatter of the logarithm about a parabola, as a share of its range; a step leaves more
_HIGH_PEAK = 1.6  # the soft potentials whose g has the flank of an S(k), such as exp(−r⁴), stay below this
_WAVES_PER_SPACING = (0.8, 1.4)  # k/2π at the rise, times the mean spacing, from packings of 0.1 to freezing
_IN_THE_NAME = re.compile(
    r"(?<![a-z])(s[_(-]?(of)?_?[kq]|ssf|struct\w*[ _-]?fac[a-z]*)(?![a-z])", re.IGNORECASE
)
_IN_THE_HEADER = re.compile(
    r"\bq\b(?!\s*=)|\bs_?(of)?[kq]\b|\bs\s*\([kq]|structure[\s_-]factor|wave[\s_-]?(number|vector)"
    r"|\b1\s*/\s*(a|å|ang\w*|nm)\b|\b(a|å|ang[a-z]*|nm)(\^?[{(]?-1\b|⁻¹)",
    re.IGNORECASE,
)


def checked(curve: Curve, header: str) -> Curve:
    """Check that a curve which is read as g(r) is not a structure factor S(k), and return it.

    The curve gets a warning if it may be an S(k). Raises InputError if it very likely is one. `header` is the text
    above the table.
    """
    rise = _rise(curve)
    x, values = _flank(curve, rise) if rise else (curve.r, curve.values)
    if len(values) and values.min() < _EMPTY:
        return curve
    is_hinted = _IN_THE_NAME.search(PurePath(curve.name).name) or _IN_THE_HEADER.search(header)
    signs = ["its name or header suggests it"] if is_hinted else []
    if rise and len(x) >= _FEWEST_ROWS and values.min() < _SHALLOW and values.max() < 1:
        if _steepens(x, values):
            signs.append("it rises to its first peak as S(k) does")
        if _rises_at_the_wavenumber_of_neighbours(curve, rise):
            signs.append("at this density its first peak lies where that of S(k) would")
    if not signs:
        return curve
    evidence = f"a structure factor S(k) and not g(r): it has no empty core; {'; '.join(signs)}."
    remedy = 'Set input.quantity = "structure-factor" to convert it, or "g" if it is a g(r).'
    if len(signs) > 1 and (is_hinted or curve.values.max() > _HIGH_PEAK):
        raise InputError(f"{curve.name} seems to hold {evidence} {remedy}", key="input.quantity")
    return curve.doubting(
        Remark("may-be-structure-factor", f"{curve.name} is read as g(r), but may hold {evidence} {remedy}")
    )


def _rise(curve: Curve) -> float | None:
    """The abscissa at which a curve, g(r) or S(k), first comes up to 1 after its minimum; None if it never does.

    The search starts at the minimum, since S(k) may start above 1.
    """
    lowest = int(np.argmin(curve.values))
    above = lowest + np.flatnonzero(curve.values[lowest:] >= 1)
    return float(curve.r[above[0]]) if len(above) and above[0] > lowest else None


def _flank(curve: Curve, rise: float) -> tuple[Array, Array]:
    """The abscissae and the values of a curve on the slope that leads up to its first peak.

    The slope is taken between two fixed fractions of `rise`, the abscissa at which the curve first reaches 1.
    """
    rows = (curve.r >= _FLANK[0] * rise) & (curve.r <= _FLANK[1] * rise)
    return curve.r[rows], curve.values[rows]


def _steepens(x: Array, values: Array) -> bool:
    """Whether the logarithm of the values rises smoothly and ever faster, as that of S(k) does towards its peak.

    That of g does not: the slope of ln g is the mean force, which weakens outwards.
    """
    logarithm = np.log(values)
    place = np.interp(x, x[[0, -1]], [-1, 1])
    bend, slope, level = np.polyfit(place, logarithm, 2)
    scatter = np.std(logarithm - (bend * place**2 + slope * place + level))
    rises_throughout = slope > 2 * bend
    return bool(rises_throughout and scatter < bend and scatter < _SMOOTH * slope)


def _rises_at_the_wavenumber_of_neighbours(curve: Curve, rise: float) -> bool:
    """Whether the curve first reaches 1 where S(k) would: near k = 2π over the mean spacing of the particles.

    False if the density is not known.
    """
    if not curve.density:
        return False
    waves = rise / (2 * np.pi) * curve.density ** (-1 / curve.dimension)
    return bool(_WAVES_PER_SPACING[0] < waves < _WAVES_PER_SPACING[1])
