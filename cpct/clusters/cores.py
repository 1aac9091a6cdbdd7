"""The distance between two cores: points, segments and flat discs. It decides both links and overlaps.

Two segments have a closed form. Against a disc, the other core is swept by chords that are parallel to the
disc's plane; those of a segment are points. The distance of one chord has a closed form too, and is convex
along the sweep, so a bracketed search finds its least value in any position.
"""

import math
from typing import NamedTuple

import numpy as np

from cpct.model.frame import DISC, Cores
from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel

# Over the two extents: cores that are closer than this cross, and only rounding has kept them apart.
CROSSING = 1e-11
_TOLERANCE = 1e-13  # of the search, likewise
_MOST_STEPS, _STEPS_TO_HALVE = 200, 3  # the bracket; if the secants have not, a bisection does

Vector = tuple[float, float, float]
# The columns of a table of particles. The margin is a length around the core, within which it may meet others.
X, Y, Z, U, V, W, EXTENT, FORM, MARGIN = range(9)


class Core(NamedTuple):
    form: float
    axis: Vector
    extent: float


def particle_table(points: Array, cores: Cores, margins: Array) -> Array:
    """A row for each particle, so that it is read from memory at once. `points` has three columns."""
    table = np.empty((len(points), MARGIN + 1))
    table[:, X:U], table[:, U:EXTENT] = points, cores.axes
    table[:, EXTENT], table[:, FORM] = cores.extents, cores.forms
    table[:, MARGIN] = margins + 2 * CROSSING * cores.extents
    return table


@inlined
def core_at(table: Array, row: int) -> Core:
    return Core(table[row, FORM], (table[row, U], table[row, V], table[row, W]), table[row, EXTENT])


@inlined
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def plus(a: Vector, factor: float, b: Vector) -> Vector:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@inlined
def _clipped(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


@inlined
def support(core: Core, direction: Vector) -> float:
    """The most that a point of the core has in its product with the direction."""
    if core.form == DISC:
        across = cross(core.axis, direction)
        return core.extent * math.sqrt(dot(across, across))
    return core.extent * abs(dot(core.axis, direction))


@inlined
def may_be_within(a: Core, b: Core, apart: Vector, limit: float) -> bool:
    """A quick test that is false for most cores further apart, and for no others. `apart` leads from a to b."""
    is_near = dot(apart, apart) <= (a.extent + b.extent + limit) ** 2
    if a.form != DISC and b.form != DISC:  # the two lines; without a branch, which would be mispredicted
        normal = cross(a.axis, b.axis)
        return is_near & (dot(apart, normal) ** 2 <= limit * limit * dot(normal, normal) + _rounding(apart))
    if not is_near or (a.form == DISC and abs(dot(apart, a.axis)) > support(b, a.axis) + limit):
        return False
    return b.form != DISC or abs(dot(apart, b.axis)) <= support(a, b.axis) + limit


@inlined
def _rounding(apart: Vector) -> float:
    """The normal of two parallel lines is noise."""
    return 1e-24 * dot(apart, apart)


@kernel
def distance(a: Core, b: Core, apart: Vector, low: float, high: float) -> float:
    """Exact from `low` to `high`, and 0 for cores that cross. Outside those it is merely on the right side."""
    if b.form == DISC:
        found = _to_a_disc(a, b, apart, low, high)
    elif a.form == DISC:
        found = _to_a_disc(b, a, apart, low, high)  # each core is its own mirror image
    else:
        found = _between_segments(a, b, apart)
    return 0.0 if found < CROSSING * (a.extent + b.extent) else found


@inlined
def _between_segments(a: Core, b: Core, apart: Vector) -> float:
    """From where the two lines come closest, or from the middle if they are parallel, to each segment in turn."""
    normal = cross(a.axis, b.axis)
    sine_squared, cosine = dot(normal, normal), dot(a.axis, b.axis)
    on_a = dot(cross(apart, b.axis), normal) / sine_squared if sine_squared > 0 else 0.0
    on_b = _clipped(_clipped(on_a, a.extent) * cosine - dot(apart, b.axis), b.extent)
    on_a = _clipped(dot(apart, a.axis) + on_b * cosine, a.extent)
    between = plus(plus(apart, on_b, b.axis), -on_a, a.axis)
    return math.sqrt(dot(between, between))


class _Sweep(NamedTuple):
    """A core as seen from a disc at the origin. x is along its chords, and z along the disc's normal."""

    x: float  # of its centre; not negative, by symmetry
    y: float
    z: float
    dy: float  # the unit vector along which the chords are lined up
    dz: float
    extent: float
    is_disc: bool
    radius: float  # of the disc at the origin


@inlined
def _sweep_of(core: Core, disc: Core, apart: Vector) -> _Sweep:
    normal = disc.axis
    first = cross(normal, (1.0, 0.0, 0.0) if abs(normal[0]) < 0.5 else (0.0, 1.0, 0.0))
    second, scale = cross(normal, first), 1 / math.sqrt(dot(first, first))
    # In the disc's plane, y is where the core's axis leans to. Found this way, it is in that plane however small.
    u, v, cosine = dot(core.axis, first) * scale, dot(core.axis, second) * scale, dot(core.axis, normal)
    sine = math.sqrt(u * u + v * v)
    u, v = (u / sine, v / sine) if sine > 1e-100 else (1.0, 0.0)
    p, q = dot(apart, first) * scale, dot(apart, second) * scale
    dy, dz = (cosine, -sine) if core.form == DISC else (sine, cosine)
    return _Sweep(
        abs(q * u - p * v),
        p * u + q * v,
        dot(apart, normal),
        dy,
        dz,
        core.extent,
        core.form == DISC,
        disc.extent,
    )


@kernel
def _chord(sweep: _Sweep, t: float) -> tuple[float, float, float]:
    """The distance of a chord, a slope that has the sign of its change with t, and a bound below all chords'.

    t runs from −1 to 1. For a disc it is the tangent of half the angle around its rim.
    """
    along, half = (2 * t / (1 + t * t), (1 - t * t) / (1 + t * t)) if sweep.is_disc else (t, 0.0)
    x = max(sweep.x - sweep.extent * half, 0.0)
    y, z = sweep.y + sweep.extent * along * sweep.dy, sweep.z + sweep.extent * along * sweep.dz
    from_the_axis = math.sqrt(x * x + y * y)
    past_the_rim = max(from_the_axis - sweep.radius, 0.0)
    share = past_the_rim / from_the_axis if past_the_rim > 0 else 0.0
    x, y, found = x * share, y * share, math.sqrt(past_the_rim**2 + z * z)
    if found == 0:
        return 0.0, 0.0, 0.0
    slope, sideways = y * sweep.dy + z * sweep.dz, x if sweep.is_disc else 0.0
    # The gap between the two cores' shadows on the line that joins the closest points.
    shadows = sweep.extent * math.sqrt(slope**2 + sideways**2) + sweep.radius * past_the_rim
    bound = (x * sweep.x + y * sweep.y + z * sweep.z - shadows) / found
    return found, slope * half + sideways * along if sideways > 0 else slope, bound


@inlined
def _to_a_disc(core: Core, disc: Core, apart: Vector, low: float, high: float) -> float:
    """By the Illinois method, from the chord nearest to the disc's plane, which settles crossings at once."""
    sweep, tolerance = _sweep_of(core, disc, apart), _TOLERANCE * (core.extent + disc.extent)
    rise = sweep.extent * sweep.dz
    t = _clipped(-sweep.z / rise, 1.0) if rise != 0 else 0.0
    if sweep.is_disc:
        t /= 1 + math.sqrt(1 - t * t)
    least, bound = math.inf, 0.0
    left, right, falls, rises = -1.0, 1.0, 0.0, 0.0  # the bracket, and its slopes where they are known
    last_slope, width = 0.0, 4.0
    for step in range(_MOST_STEPS):
        found, slope, below = _chord(sweep, t)
        least, bound = min(least, found), max(bound, below)
        if slope < 0:
            left, falls, rises = t, slope, rises / 2 if last_slope < 0 else rises
        else:
            right, rises, falls = t, slope, falls / 2 if last_slope > 0 else falls
        if (
            min(least - bound, (right - left) * sweep.extent) <= tolerance
            or least < low
            or bound > high
            or slope == 0
        ):
            break
        if falls == 0 or rises == 0:
            t = left if falls == 0 else right
        else:
            t = (left * rises - right * falls) / (rises - falls)
        if step % _STEPS_TO_HALVE == _STEPS_TO_HALVE - 1:
            t, width = (left + right) / 2 if right - left > width / 2 else t, right - left
        last_slope = slope
    return least
