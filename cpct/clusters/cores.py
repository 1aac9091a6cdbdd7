"""The closest approach of two cores: their distance, which decides both links and overlaps, and where it lies.

A core is the point inside a sphere, the segment inside a rod, or the flat disc inside a platelet. Two segments have
a closed form, and a point is a segment of no length. Against a disc, the other core is swept by chords that are
parallel to the disc's plane; those of a segment are points. The distance of one chord has a closed form too, and is
convex along the sweep, so a bracketed search finds its least value in any position.
"""

import math
from typing import NamedTuple

import numpy as np

from cpct.model.frame import DISC, SEGMENT, Cores
from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel

# Cores that are closer than this share of their summed extents cross: only rounding has kept them apart.
CROSSING = 1e-11
_TOLERANCE = 1e-13  # of the search against a disc, also as a share of the summed extents
_MOST_STEPS = 200  # of that search: enough to halve its bracket down to rounding
_STEPS_TO_HALVE = 3  # if so many secant steps have not halved the bracket, a bisection does
# Where the distance changes by less than this for each length along a rod, it counts as level. Below such an angle
# in radians, rounding and not the directions of two cores would choose the place where they are closest.
_PARALLEL = 1e-9

Vector = tuple[float, float, float]
# The columns of a table of particles. The margin is a length around the core, within which it may meet others.
X, Y, Z, U, V, W, EXTENT, FORM, MARGIN = range(9)


class Core(NamedTuple):
    """The point, segment or disc inside one particle, without its position."""

    form: float  # POINT, SEGMENT or DISC
    axis: Vector  # a unit vector along a segment, or normal to a disc
    extent: float  # half the length of a segment, the radius of a disc, and 0 for a point


def particle_table(points: Array, cores: Cores, margins: Array) -> Array:
    """A table with a row for each particle: its position, its core and its margin, in the columns X to MARGIN.

    A row is read from memory at once. `points` has three columns. Each margin is widened a little, so that cores that
    cross are found also where it is 0.
    """
    table = np.empty((len(points), MARGIN + 1))
    table[:, X:U] = points
    table[:, U:EXTENT] = cores.axes
    table[:, EXTENT] = cores.extents
    table[:, FORM] = cores.forms
    table[:, MARGIN] = margins + 2 * CROSSING * cores.extents
    return table


@inlined
def core_at(table: Array, row: int) -> Core:
    """The core of the particle in this row of a particle table."""
    return Core(table[row, FORM], (table[row, U], table[row, V], table[row, W]), table[row, EXTENT])


@inlined
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def plus(a: Vector, factor: float, b: Vector) -> Vector:
    """The vector a + factor·b."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@inlined
def _clipped(value: float, limit: float) -> float:
    """The value, limited to the range from −limit to limit."""
    return min(max(value, -limit), limit)


@inlined
def support(core: Core, direction: Vector) -> float:
    """How far a core extends from its centre along a direction, times the length of the direction's vector.

    That is the largest dot product of the vector with a point of the core.
    """
    if core.form == DISC:
        across = cross(core.axis, direction)
        return core.extent * math.sqrt(dot(across, across))
    return core.extent * abs(dot(core.axis, direction))


@inlined
def may_be_within(a: Core, b: Core, apart: Vector, limit: float) -> bool:
    """A quick test of whether two cores may be within `limit` of each other. `apart` leads from a's centre to b's.

    It is true for all that are, and false for most that are not.
    """
    is_near = dot(apart, apart) <= (a.extent + b.extent + limit) ** 2
    if a.form != DISC and b.form != DISC:  # the two lines; without a branch, which would be mispredicted
        normal = cross(a.axis, b.axis)
        return is_near & (dot(apart, normal) ** 2 <= limit * limit * dot(normal, normal) + _rounding(apart))
    if not is_near or (a.form == DISC and abs(dot(apart, a.axis)) > support(b, a.axis) + limit):
        return False
    return b.form != DISC or abs(dot(apart, b.axis)) <= support(a, b.axis) + limit


@inlined
def _rounding(apart: Vector) -> float:
    """The allowance for rounding in the test of two lines, whose common normal is mere noise if they are parallel."""
    return 1e-24 * dot(apart, apart)


@kernel
def distance(a: Core, b: Core, apart: Vector, low: float, high: float) -> float:
    """The least distance between two cores, which is 0 if they cross. `apart` leads from the centre of a to that of b.

    The result is exact if it lies from `low` to `high`. Otherwise the search may stop early, and the result is only
    sure to lie on the same side of that range as the true distance.
    """
    if b.form == DISC:
        least, _ = _to_a_disc(a, b, apart, low, high)
    elif a.form == DISC:
        least, _ = _to_a_disc(b, a, apart, low, high)  # each core is its own mirror image
    else:
        least = _between_segments(a, b, apart)
    return 0.0 if least < CROSSING * (a.extent + b.extent) else least


@kernel
def closest_places(a: Core, b: Core, apart: Vector) -> tuple[float, float]:
    """Where two cores come closest, as a place on each. `apart` leads from the centre of a to that of b.

    A place is the signed distance along a rod's axis from its middle, and 0 on a core that is no rod. Where the
    least distance holds along a stretch of a rod, the place is the middle of that stretch. That is so for parallel
    rods, also if they overlap on one line, and for a rod that is parallel to a platelet or lies in it.
    """
    return _place_on(a, b, apart), _place_on(b, a, (-apart[0], -apart[1], -apart[2]))


@kernel
def _place_on(rod: Core, other: Core, apart: Vector) -> float:
    """The place on a rod that is closest to another core, whose centre lies `apart` from its own; 0 if it is no rod."""
    if rod.form != SEGMENT:
        return 0.0
    if other.form == DISC:
        return _place_near_a_disc(rod, other, (-apart[0], -apart[1], -apart[2]))
    return _place_near_a_segment(rod, other, apart)


@inlined
def _between_segments(a: Core, b: Core, apart: Vector) -> float:
    """The least distance between two segments, either of which may be a point."""
    start, _, cosine = _closest_on_lines(a, b, apart)
    on_a, on_b = _there_and_back(a, b, apart, cosine, start)
    between = plus(plus(apart, on_b, b.axis), -on_a, a.axis)
    return math.sqrt(dot(between, between))


@inlined
def _closest_on_lines(a: Core, b: Core, apart: Vector) -> tuple[float, float, float]:
    """The place on the endless line of a that is closest to the line of b, and sin² and cos of their angle.

    For lines that are exactly parallel, the place is the middle of a.
    """
    normal = cross(a.axis, b.axis)
    sine_squared, cosine = dot(normal, normal), dot(a.axis, b.axis)
    on_a = dot(cross(apart, b.axis), normal) / sine_squared if sine_squared > 0 else 0.0
    return on_a, sine_squared, cosine


@inlined
def _there_and_back(a: Core, b: Core, apart: Vector, cosine: float, start: float) -> tuple[float, float]:
    """From the place `start` on the segment a, go to the nearest place on b, and from there to the nearest on a.

    Returns the places on a and on b. If `start` is where their lines come closest, no two places are closer.
    """
    on_b = _clipped(_clipped(start, a.extent) * cosine - dot(apart, b.axis), b.extent)
    return _clipped(dot(apart, a.axis) + on_b * cosine, a.extent), on_b


@inlined
def _place_near_a_segment(rod: Core, other: Core, apart: Vector) -> float:
    """The middle of the stretch of a rod along which its distance D from another segment, or a point, is least.

    At u from where the two lines come closest, the distance has the slope u·sin²θ/D. So it is level for
    |u| < `_PARALLEL`·D/sin²θ, and everywhere if the lines are parallel. The stretch is the part of that range
    where the segments lie side by side, or else the place that is nearest to it.
    """
    middle, sine_squared, cosine = _closest_on_lines(rod, other, apart)
    if sine_squared < _PARALLEL**2:
        low, high = -rod.extent, rod.extent
    else:
        half = _PARALLEL * _between_segments(rod, other, apart) / sine_squared
        low, high = middle - half, middle + half
    low, _ = _there_and_back(rod, other, apart, cosine, low)
    high, _ = _there_and_back(rod, other, apart, cosine, high)
    return (low + high) / 2


class _Sweep(NamedTuple):
    """A core in the coordinates of a disc at the origin, ready to be swept by chords parallel to the disc's plane.

    x is along the chords, and z along the disc's normal.
    """

    x: float  # of its centre; not negative, by symmetry
    y: float
    z: float
    dy: float  # with dz, the unit vector along which the chords are lined up
    dz: float
    extent: float
    is_disc: bool
    radius: float  # of the disc at the origin


@inlined
def _sweep_of(core: Core, disc: Core, apart: Vector) -> _Sweep:
    """Express a core in the coordinates of a disc. `apart` leads from the disc's centre to the core's."""
    normal = disc.axis
    first = cross(normal, (1.0, 0.0, 0.0) if abs(normal[0]) < 0.5 else (0.0, 1.0, 0.0))
    second = cross(normal, first)
    scale = 1 / math.sqrt(dot(first, first))
    # In the disc's plane, y is where the core's axis leans to. Found this way, y is in that plane at any lean.
    u, v = dot(core.axis, first) * scale, dot(core.axis, second) * scale
    cosine = dot(core.axis, normal)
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
    """Measure one chord of a swept core against the disc at the origin.

    Returns the chord's distance from the disc, a slope that has the sign of its change with t, and a lower bound on
    the distance of every chord. t runs from −1 to 1. For a segment it is the place along the axis over the extent,
    and for a disc the tangent of half the angle around its rim.
    """
    along, half = (2 * t / (1 + t * t), (1 - t * t) / (1 + t * t)) if sweep.is_disc else (t, 0.0)
    x = max(sweep.x - sweep.extent * half, 0.0)
    y, z = sweep.y + sweep.extent * along * sweep.dy, sweep.z + sweep.extent * along * sweep.dz
    from_the_axis = math.sqrt(x * x + y * y)
    past_the_rim = max(from_the_axis - sweep.radius, 0.0)
    share = past_the_rim / from_the_axis if past_the_rim > 0 else 0.0
    x, y = x * share, y * share
    gap = math.sqrt(past_the_rim**2 + z * z)
    if gap == 0:
        return 0.0, 0.0, 0.0
    slope = y * sweep.dy + z * sweep.dz
    sideways = x if sweep.is_disc else 0.0
    # The bound is the space between the two cores' shadows on the line that joins the closest points.
    shadows = sweep.extent * math.sqrt(slope**2 + sideways**2) + sweep.radius * past_the_rim
    bound = (x * sweep.x + y * sweep.y + z * sweep.z - shadows) / gap
    return gap, slope * half + sideways * along if sideways > 0 else slope, bound


@inlined
def _to_a_disc(core: Core, disc: Core, apart: Vector, low: float, high: float) -> tuple[float, float]:
    """Search for the least distance between any core and a disc. Returns it, and the t of `_chord` where it lies.

    The Illinois method seeks the root of the slope. It starts at the chord nearest to the disc's plane, which settles
    crossings at once. It stops early once the distance is known to be below `low` or above `high`.
    """
    sweep = _sweep_of(core, disc, apart)
    tolerance = _TOLERANCE * (core.extent + disc.extent)
    rise = sweep.extent * sweep.dz
    t = _clipped(-sweep.z / rise, 1.0) if rise != 0 else 0.0
    if sweep.is_disc:
        t /= 1 + math.sqrt(1 - t * t)
    least, bound = math.inf, 0.0  # the distance lies between these two
    left, right = -1.0, 1.0  # the bracket
    falls, rises = 0.0, 0.0  # the slopes at its ends; 0 while they are unknown
    last_slope = 0.0
    width = 4.0
    for step in range(_MOST_STEPS):
        gap, slope, below = _chord(sweep, t)
        least = min(least, gap)
        bound = max(bound, below)
        # Move one end of the bracket. If it also moved last time, the slope at the other end is halved.
        # Split into single assignments, these lines compile to other machine code, which may change seeded runs.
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
            t = (left + right) / 2 if right - left > width / 2 else t
            width = right - left
        last_slope = slope
    return least, t


@inlined
def _place_near_a_disc(rod: Core, disc: Core, apart: Vector) -> float:
    """The middle of the stretch of a rod that is closest to a disc. `apart` leads from the disc's centre to the rod's.

    For a rod that is parallel to the disc, the stretch is the part over the disc, or else the place nearest to it.
    """
    sweep = _sweep_of(rod, disc, apart)
    if abs(sweep.dz) < _PARALLEL:
        half = math.sqrt(max(sweep.radius**2 - sweep.x**2, 0.0))  # of the disc's chord below the rod's line
        return (_clipped(-half - sweep.y, rod.extent) + _clipped(half - sweep.y, rod.extent)) / 2
    _, t = _to_a_disc(rod, disc, apart, 0.0, math.inf)
    return t * rod.extent
