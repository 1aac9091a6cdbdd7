"""g(r) from its relatives in real space:

    h = g − 1        G = 4πρr·(g − 1), the reduced pair distribution

Total scattering also calls G(r) the sum of all pairs' g − 1, weighted by their scattering lengths
(Keen, J. Appl. Cryst. 34, 172). No one g follows from that.
"""

import math
from dataclasses import replace

import numpy as np

from cpct.errors import InputError
from cpct.model.curve import Curve
from cpct.numerics import Array

_CORE = 0.7  # of the distance to the first peak's foot: up to here no pairs are expected
_OTHER_DENSITY, _FAR_FROM_DENSITY = 0.05, 0.25


def oscillates_about_zero(values: Array) -> bool:
    """As h and G do, after a negative core. A g ends near 1, and is never far below 0."""
    values = values[np.isfinite(values)]
    if len(values) < 4:
        return False
    depth = -np.percentile(values, 3)
    return bool(depth > 0.02 * np.abs(values).max() and abs(values[-len(values) // 4 :].mean()) < 0.3 * depth)


def weighted_error(curve: Curve, evidence: str) -> InputError:
    return InputError(
        f"{curve.name} holds a total scattering function such as G(r), in which all kinds of pairs are weighted by "
        f"their scattering lengths: {evidence}. No one g(r) follows from it. Give a partial g(r); for a single "
        "element, divide by the squared scattering length and set input.quantity."
    )


def _core(curve: Curve) -> tuple[Array, Array]:
    """The rows well before the first peak."""
    rise = curve.r[np.argmax(curve.values > 0.3 * curve.values.max())]
    rows = (curve.r > 0) & (curve.r < _CORE * rise)
    return curve.r[rows], curve.values[rows]


def flat_core(curve: Curve) -> float | None:
    """The level of the core, if a constant fits it better than a line through the origin does."""
    r, values = _core(curve)
    if len(r) < 3:
        return None
    line = r * (r @ values) / (r @ r)
    return float(values.mean()) if values.var() < np.mean((values - line) ** 2) else None


def g_from_h(curve: Curve) -> Curve:
    level, g = flat_core(curve), curve.scaled(1.0, offset=1.0)
    g = g.noting(f"{curve.name} holds h(r), and was converted: g = h + 1.")
    if level is not None and abs(level + 1) > 0.1 and np.ptp(_core(curve)[1]) < 0.02:
        g = g.doubting(
            f"The core of {curve.name} is flat at {level:.2g}, not at −1. If this is a G(r) weighted by "
            "scattering lengths, it is no h, and the result is wrong."
        )
    return _without_ripples(g)


def g_from_reduced(curve: Curve, density: float | None, is_stated: bool) -> Curve:
    """Inside the core G = −4πρr, which gives the density or checks it. `is_stated`: by input.quantity."""
    if (level := flat_core(curve)) is not None and level < 0 and oscillates_about_zero(curve.values):
        raise weighted_error(curve, f"its core is flat at {level:.2g}, where the reduced G(r) falls as −4πρr")
    r, values = _core(curve)
    implied = -float(r @ values / (r @ r)) / (4 * math.pi) if len(r) >= 3 else 0.0
    if density is None:
        if implied <= 0:
            raise InputError(f"{curve.name} holds the reduced G(r). Give the density to convert it to g.")
        density = float(f"{implied:.4g}")
        curve = curve.doubting(
            f"The density {density:g} was estimated from the slope of {curve.name} in the core."
        )
    elif implied and abs(implied / density - 1) > _OTHER_DENSITY:
        fault = (
            f"The core of the G(r) in {curve.name} falls as for a density of {implied:.3g}, not {density:g}. Check "
            "system.density and its unit, and that G(r) is not weighted by scattering lengths."
        )
        if abs(implied / density - 1) > _FAR_FROM_DENSITY and not (is_stated and implied < density):
            raise InputError(fault)
        curve = curve.doubting(fault)
    curve = curve.rows(int(curve.r[0] == 0), len(curve.r))
    g = replace(curve.scaled(1 / (4 * math.pi * density * curve.r), offset=1.0), density=density)
    return _without_ripples(
        g.noting(f"{curve.name} holds the reduced G(r), and was converted: g = 1 + G/(4πρr).")
    )


def _without_ripples(g: Curve) -> Curve:
    """A Fourier transform of cut-off data leaves ripples in the core. Up to the first peak's foot, g is 0."""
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
        f"Ripples of {ripples:.2g} in the core of {g.name}, up to r = {g.r[foot]:g}, were set to 0."
    )
