"""The closest approach of two cores: their distance, which decides both links and overlaps, and where it lies.

A core is the point inside a sphere, the segment inside a rod, or the flat disc inside a platelet. Two segments have
a closed form, and a point is a segment of no length. Against a disc, the other core is swept by chords that are
parallel to the disc's plane; those of a segment are points. The distance of one chord has a closed form too, and is
convex along the sweep, so a bracketed search finds its least value in any position.
"""

import math
from typing import NamedTuple

import numpy as np

from cpct.model.frame import DISC, SEGMENT, Cores, Frame
from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel
from cpct.numerics.vectors import Vector, cross, dot, plus

# Cores that are closer than this share of their summed extents cross: only rounding has kept them apart.
CROSSING = 1e-11
# The relative error of a coordinate, after the steps from a file to a core.
_COORDINATE_ERROR = 16 * np.finfo(float).eps
_TOLERANCE = 1e-13  # of the search against a disc, also as a share of the summed extents
_MOST_STEPS = 200  # of that search: enough to halve its bracket down to rounding
_STEPS_TO_HALVE = 3  # if so many secant steps have not halved the bracket, a bisection does
# Where the distance changes by less than this for each length along a rod, it counts as level. Below such an angle
# in radians, rounding and not the directions of two cores would choose the place where they are closest.
_PARALLEL = 1e-9

# The columns of a table of particles. The margin is a length around the core, within which it may meet others.
X, Y, Z, U, V, W, EXTENT, FORM, MARGIN = range(9)


class Core(NamedTuple):
    """The point, segment or disc inside one particle, without its position."""

    form: float  # POINT, SEGMENT or DISC
    axis: Vector  # a unit vector along a segment, or normal to a disc
    extent: float  # half the length of a segment, the radius of a disc, and 0 for a point


def blur_of(frame: Frame) -> float:
    """The largest gap that rounding of the coordinates may have opened between two cores that touch.

    It grows with the frame's largest coordinate.
    """
    return _COORDINATE_ERROR * float(max(frame.positions.max(initial=0.0), -frame.positions.min(initial=0.0)))


def particle_table(points: Array, cores: Cores, margins: Array) -> Array:
    """Pack the geometry of the particles into one array, with a row for each that is read from memory at once.

    The columns X to MARGIN hold the position, from the three columns of `points`; the core, which is the point, segment
    or disc inside the particle; and the margin, the distance around the core within which it can meet others. Each
    margin is widened a little, so that cores that cross are found also where it is 0.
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
    """Read the core of one particle, the point, segment or disc inside it, from its row of a `particle_table`."""
    return Core(table[row, FORM], (table[row, U], table[row, V], table[row, W]), table[row, EXTENT])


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


@kernel
def distance(a: Core, b: Core, apart: Vector, low: float, high: float) -> float:
    """The least distance between two cores (points, segments or discs), which is 0 if they cross.

    `apart` is the vector from the centre of a to that of b. The result is exact if it lies from `low` to `high`.
    Otherwise the search may stop early, and the result is only sure to lie on the same side of that range as the true
    distance.
    """
    if b.form == DISC:
        least, _ = _to_a_disc(a, b, apart, low, high)
    elif a.form == DISC:
        least, _ = _to_a_disc(b, a, apart, low, high)  # each core is its own mirror image
    else:
        least = _between_segments(a, b, apart)
    return 0.0 if least < CROSSING * (a.extent + b.extent) else least


@kernel
def closest_stretch(rod: Core, other: Core, apart: Vector) -> tuple[float, float]:
    """The first and the last place at which a rod is closest to another core, as signed distances from its middle.

    They differ only for parallel rods, also if they overlap on one line, and for a rod that is parallel to a platelet
    or lies in it. Both are 0 if `rod` is a sphere or a platelet. `apart` leads from its centre to the other's.
    """
    if rod.form != SEGMENT:
        return 0.0, 0.0
    if other.form == DISC:
        return _stretch_near_a_disc(rod, other, (-apart[0], -apart[1], -apart[2]))
    return _stretch_near_a_segment(rod, other, apart)


@inlined
def _between_segments(a: Core, b: Core, apart: Vector) -> float:
    """The least distance between two segments, either of which may be a point."""
    start, _, cosine = _closest_on_lines(a, b, apart)
    on_a, on_b = _there_and_back(a, b, apart, cosine, start)
    between = plus(plus(apart, on_b, b.axis), -on_a, a.axis)
    return math.sqrt(dot(between, between))


@inlined
def _closest_on_lines(a: Core, b: Core, apart: Vector) -> tuple[float, float, float]:
    """Find where the infinite line through the segment a comes closest to that through the segment b.

    Returns that place as a signed distance along a from its middle, and sin² and cos of the angle between the lines.
    For lines that are exactly parallel, the place is 0.
    """
    normal = cross(a.axis, b.axis)
    sine_squared, cosine = dot(normal, normal), dot(a.axis, b.axis)
    on_a = dot(cross(apart, b.axis), normal) / sine_squared if sine_squared > 0 else 0.0
    return on_a, sine_squared, cosine


@inlined
def _there_and_back(a: Core, b: Core, apart: Vector, cosine: float, start: float) -> tuple[float, float]:
    """Find a close pair of points on two segments, by projecting from a onto b and from there back onto a.

    It begins at `start` on a, and returns the points on a and on b; all are signed distances from the middle of their
    segment. If `start` is where the two infinite lines come closest, the result is the closest pair of points.
    """
    on_b = _clipped(_clipped(start, a.extent) * cosine - dot(apart, b.axis), b.extent)
    return _clipped(dot(apart, a.axis) + on_b * cosine, a.extent), on_b


@inlined
def _stretch_near_a_segment(rod: Core, other: Core, apart: Vector) -> tuple[float, float]:
    """The ends of the stretch of a rod along which its distance D from another segment or a point is least.

    At u from where the two lines, at the angle θ, come closest, the distance has the slope u·sin²θ/D. So it counts as
    constant for |u| < `_PARALLEL`·D/sin²θ, and everywhere if the lines are parallel. The stretch is the part of that
    range where the segments lie side by side, or else the place that is nearest to it.
    """
    middle, sine_squared, cosine = _closest_on_lines(rod, other, apart)
    if sine_squared < _PARALLEL**2:
        low, high = -rod.extent, rod.extent
    else:
        half = _PARALLEL * _between_segments(rod, other, apart) / sine_squared
        low, high = middle - half, middle + half
    low, _ = _there_and_back(rod, other, apart, cosine, low)
    high, _ = _there_and_back(rod, other, apart, cosine, high)
    return low, high


class _Sweep(NamedTuple):
    """A point, segment or disc in the coordinates of another disc at the origin, for finding their least distance.

    The search cuts it into chords that are parallel to the plane of that disc; those of a segment are single points. x
    is along the chords, and z along the normal of the disc at the origin.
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
    """Express a point, segment or disc in coordinates that are centred on another disc, to find their least distance.

    `apart` is the vector from the centre of `disc` to that of `core`.
    """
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
    """Compute the distance from a disc at the origin to one slice of another particle, in the search for their gap.

    The slice is a point of a segment, or a chord of a disc that is parallel to the first disc's plane. t, from −1 to 1,
    selects it: for a segment it is the place along the axis over the half length, and for a disc the tangent of half
    the angle around its rim. Returns the distance, a slope that has the sign of its change with t, and a lower bound on
    the distance of every slice.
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
    """Search for the least distance between a disc and another particle's point, segment or disc.

    Returns it, and the parameter t of the slice of `core` that comes closest; see `_chord`. The Illinois method seeks
    the t at which the distance has no slope. It starts at the slice nearest to the disc's plane, which finds at once
    whether the two cross. It stops early once the distance is known to be below `low` or above `high`.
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
def _stretch_near_a_disc(rod: Core, disc: Core, apart: Vector) -> tuple[float, float]:
    """The ends of the stretch of a rod along which it is closest to a disc.

    For a rod that is parallel to the disc, that is the part over the disc, or else the place nearest to it.
    `apart` is the vector from the disc's centre to the rod's.
    """
    sweep = _sweep_of(rod, disc, apart)
    if abs(sweep.dz) < _PARALLEL:
        half = math.sqrt(max(sweep.radius**2 - sweep.x**2, 0.0))  # of the disc's chord below the rod's line
        return _clipped(-half - sweep.y, rod.extent), _clipped(half - sweep.y, rod.extent)
    _, t = _to_a_disc(rod, disc, apart, 0.0, math.inf)
    return t * rod.extent, t * rod.extent
