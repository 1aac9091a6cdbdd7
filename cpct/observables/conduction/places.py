"""Where on a rod it comes closest to another core.

Along the rod that distance is convex. It is least on a stretch, which is a single point unless the two are
parallel. Bisections on its slope find both ends of the stretch, and the place is their middle.
"""

import math

from cpct.clusters.cells import IMAGE_BITS, Links, along_axes
from cpct.clusters.core_cells import point_at
from cpct.clusters.cores import CROSSING, Core, Vector, core_at, dot, plus
from cpct.model.frame import DISC, SEGMENT
from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel

_PARALLEL = 1e-9  # the angle below which rounding, and not their directions, would choose the place
_BISECTIONS = 44  # which leave 1e-13 of the rod


@kernel
def closest_places(table: Array, vectors: Array, links: Links, places: Array) -> None:
    """For each link, on its first and on its second particle, from the middle; 0 on what is no rod."""
    for link in range(len(links.first)):
        i, j, boxes = links.first[link], links.second[link], along_axes(links.image[link], IMAGE_BITS)
        apart = plus(point_at(table, j), -1.0, point_at(table, i))
        for axis in range(3):
            apart = plus(apart, boxes[axis], (vectors[axis, 0], vectors[axis, 1], vectors[axis, 2]))
        places[0, link] = _place(core_at(table, i), core_at(table, j), apart)
        places[1, link] = _place(core_at(table, j), core_at(table, i), plus((0.0, 0.0, 0.0), -1.0, apart))


@kernel
def _place(rod: Core, other: Core, apart: Vector) -> float:
    if rod.form != SEGMENT:
        return 0.0
    total = 0.0
    for side in (-1, 1):
        low, high = -rod.extent, rod.extent
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            trend = _trend(rod, other, apart, middle)
            low, high = (low, middle) if (trend or -side) > 0 else (middle, high)
        total += low if low == -rod.extent else high
    return total / 2


@inlined
def _trend(rod: Core, other: Core, apart: Vector, place: float) -> int:
    """1 if the distance grows along the rod at this place, −1 if it falls, and 0 if it stays."""
    point = plus(plus((0.0, 0.0, 0.0), place, rod.axis), -1.0, apart)  # from the other's centre
    along = dot(point, other.axis)
    if other.form == DISC:
        inside = plus(point, -along, other.axis)
        away = plus(point, -min(other.extent / (math.sqrt(dot(inside, inside)) + 1e-300), 1.0), inside)
    else:
        away = plus(point, -min(max(along, -other.extent), other.extent), other.axis)
    slope, distance = dot(away, rod.axis), math.sqrt(dot(away, away))
    if distance < CROSSING * (rod.extent + other.extent) or abs(slope) < _PARALLEL * distance:
        return 0
    return 1 if slope > 0 else -1
