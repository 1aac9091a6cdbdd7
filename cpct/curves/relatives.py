"""Convert the relatives of g(r) in real space to g:

    h = g − 1        G = 4πρr·(g − 1), the reduced pair distribution

Total scattering also calls G(r) the sum of all pairs' g − 1, weighted by their scattering lengths (Keen, J. Appl.
Cryst. 34, 172). No one g follows from that.
"""

import math
from dataclasses import replace

import numpy as np

from cpct.errors import InputError, Remark
from cpct.model.curve import Curve
from cpct.numerics import Array

_HARD_CORE_SHARE = 0.7  # no pairs are expected up to this share of the distance to the first peak's foot
_OTHER_DENSITY = 0.05  # warn if the slope of G(r) implies a density that is off by more than this share
_FAR_FROM_DENSITY = 0.25  # refuse the curve if that density is off by more than this share


def oscillates_about_zero(values: Array) -> bool:
    """Whether the values dip well below 0 and end near 0, as h = g − 1 and the reduced G(r) do.

    A g ends near 1, and is never far below 0.
    """
    values = values[np.isfinite(values)]
    if len(values) < 4:
        return False
    depth = -np.percentile(values, 3)
    return bool(depth > 0.02 * np.abs(values).max() and abs(values[-len(values) // 4 :].mean()) < 0.3 * depth)


def weighted_error(curve: Curve, evidence: str) -> InputError:
    """The error that refuses a total scattering function, which is weighted by scattering lengths and gives no g.

    `evidence` is a clause that says how the curve was recognised as one.
    """
    return InputError(
        f"{curve.name} holds a total scattering function such as G(r), in which all kinds of pairs are weighted by "
        f"their scattering lengths: {evidence}. No one g(r) follows from it. Give a partial g(r); for a single "
        "element, divide by the squared scattering length and set input.quantity."
    )


def _hard_core_rows(curve: Curve) -> tuple[Array, Array]:
    """The r and the values of a curve inside the particles' hard core, taken as r > 0 well before the first peak."""
    rise = curve.r[np.argmax(curve.values > 0.3 * curve.values.max())]
    rows = (curve.r > 0) & (curve.r < _HARD_CORE_SHARE * rise)
    return curve.r[rows], curve.values[rows]


def hard_core_level(curve: Curve) -> float | None:
    """The constant level of a curve inside the hard core, such as −1 for h(r); None if it is not flat there.

    It is flat if a constant fits at least three rows better than a line through the origin, which the reduced G(r)
    follows.
    """
    r, values = _hard_core_rows(curve)
    if len(r) < 3:
        return None
    line = r * (r @ values) / (r @ r)
    return float(values.mean()) if values.var() < np.mean((values - line) ** 2) else None


def g_from_h(curve: Curve) -> Curve:
    """Convert h(r) to g = h + 1, with a warning if h is flat inside the hard core at another level than −1."""
    level = hard_core_level(curve)
    g = curve.scaled(1.0, offset=1.0)
    g = g.noting(Remark("converted-from-h", f"{curve.name} holds h(r), and was converted: g = h + 1."))
    if level is not None and abs(level + 1) > 0.1 and np.ptp(_hard_core_rows(curve)[1]) < 0.02:
        g = g.doubting(
            Remark(
                "may-be-weighted",
                f"The core of {curve.name} is flat at {level:.2g}, not at −1. If this is a G(r) weighted by "
                "scattering lengths, it is no h, and the result is wrong.",
            )
        )
    return _without_ripples(g)


def g_from_reduced(curve: Curve, density: float | None, is_stated: bool) -> Curve:
    """Convert the reduced pair distribution G(r) to g = 1 + G/(4πρr).

    Inside the hard core G = −4πρr. That slope gives the density if `density` is None, and otherwise checks it: a small
    mismatch is a warning, and a large one an InputError. If input.quantity says that the curve is G (`is_stated`), a
    slope that is too shallow is only ever a warning.
    """
    if (level := hard_core_level(curve)) is not None and level < 0 and oscillates_about_zero(curve.values):
        raise weighted_error(curve, f"its core is flat at {level:.2g}, where the reduced G(r) falls as −4πρr")
    r, values = _hard_core_rows(curve)
    implied = -float(r @ values / (r @ r)) / (4 * math.pi) if len(r) >= 3 else 0.0
    if density is None:
        if implied <= 0:
            raise InputError(
                f"{curve.name} holds the reduced G(r). Give the density to convert it to g.",
                key="system.density",
            )
        density = float(f"{implied:.4g}")
        curve = curve.doubting(
            Remark(
                "density-from-slope",
                f"The density {density:g} was estimated from the slope of {curve.name} in the core.",
            )
        )
    elif implied and abs(implied / density - 1) > _OTHER_DENSITY:
        fault = (
            f"The core of the G(r) in {curve.name} falls as for a density of {implied:.3g}, not {density:g}. Check "
            "system.density and its unit, and that G(r) is not weighted by scattering lengths."
        )
        if abs(implied / density - 1) > _FAR_FROM_DENSITY and not (is_stated and implied < density):
            raise InputError(fault, key="system.density")
        curve = curve.doubting(Remark("density-mismatch", fault))
    curve = curve.rows(int(curve.r[0] == 0), len(curve.r))
    g = replace(curve.scaled(1 / (4 * math.pi * density * curve.r), offset=1.0), density=density)
    return _without_ripples(
        g.noting(
            Remark(
                "converted-from-reduced",
                f"{curve.name} holds the reduced G(r), and was converted: g = 1 + G/(4πρr).",
            )
        )
    )


def _without_ripples(g: Curve) -> Curve:
    """Return g with zeros inside the hard core, where a Fourier transform of cut-off scattering data leaves ripples.

    The rows up to the foot of the first peak are zeroed, with a warning if the ripples were large. A g without such a
    foot is returned as it is.
    """
    excess = g.r * (g.values - 1)  # in g itself the ripples grow as 1/r
    foot = int(np.argmax(excess > 0.3 * excess.max()))
    while foot > 0 and g.values[foot] > 0 and (g.values[foot - 1] < g.values[foot] or g.values[foot] > 0.3):
        foot -= 1
    if foot == 0 or g.values[foot] > 0.3:
        return g
    ripples = np.abs(g.values[: foot + 1][g.r[: foot + 1] > g.r[foot] / 2]).max(initial=0.0)
    g = g.scaled(np.arange(len(g.r)) > foot)
    if ripples < 0.01:
        return g
    return g.noting(
        Remark(
            "ripples-removed",
            f"Ripples of {ripples:.2g} in the core of {g.name}, up to r = {g.r[foot]:g}, were set to 0.",
        )
    )
