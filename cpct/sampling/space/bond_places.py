"""Draw places for a sticky particle in a small ball, the window, and give the probability of drawing each.

A place is drawn with no bond, or with one, two or (in 3D) three, as in Kranendonk and Frenkel, Mol. Phys. 64, 403
(1988), but for wells of any shape and width. The partners are a random set S of the n particles whose wells cut the
window; a set of k has the probability gᵏ/Z, where Z sums that over all sets. Each bond gets a length r with the density
p(r) of its well. The places that have those lengths form the locus: a sphere, a circle or two points. The place is
uniform on the part of the locus within the window, whose area, length or number is M. So it is drawn with the density

    q = (1/volume of the window + Σ gᵏ·Πp(r)·J/M) / Z

where J is the volume that the unit vectors along the k bonds span. The sum runs over all sets of the bonds that the
place has, whether or not they were intended. However narrow the wells, q then follows the Boltzmann factor of any place
with up to three bonds.
"""

import math
from typing import NamedTuple

import numpy as np

from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel, unsigned
from cpct.numerics.vectors import Vector, cross, dot, length, minus, plus, times, vector_at
from cpct.sampling.energy import OVERLAP, EnergyTable, pair_energy
from cpct.sampling.space.linked_cells import LinkedCells, find_around
from cpct.sampling.space.random_numbers import in_a_ball, uniform
from cpct.sampling.space.wells import Wells, bond_length, is_bonded, length_density

# The places with one more bond, to a given partner, outweigh those without it by about this times the strength of the
# well over the radius of the window. That is g. It sets only how often each are tried.
_FURTHER_BOND = 0.7
_HIGHEST_ODDS = 2.0  # of g: beyond it, places with few bonds would hardly be tried, or left
_ZERO = (0.0, 0.0, 0.0)
_DEGENERATE = 1e-18  # a squared length below this, in mean spacings, gives no direction


class Forces(NamedTuple):
    """The pair potentials of a fluid with narrow wells."""

    table: EnergyTable
    wells: Wells
    hard_diameters: Array  # (kinds, kinds)


class Buffers(NamedTuple):
    """Room for the particles around a window, since compiled code cannot allocate."""

    places: Array  # from the centre of the window
    kinds: Array
    partners: Array  # the rows of those whose wells cut the window
    bonded: Array  # scratch: the rows of those that are bonded to one place

    @classmethod
    def empty(cls, particles: int) -> "Buffers":
        """Allocate room for so many particles, and a row to spare."""
        return cls(np.empty((particles + 1, 3)), *np.empty((3, particles + 1), np.uint32))


class Window(NamedTuple):
    """A ball in which places are drawn for one particle. Its neighbours are listed in `Buffers`."""

    radius: float
    dimension: int
    kind: int  # of the particle
    neighbours: int  # the number of those that it could feel in there
    partners: int  # n, the number of those whose wells cut the window
    odds: float  # g
    is_blocked: bool  # whether a hard core covers all of it


class _Locus(NamedTuple):
    """The places that have given distances from some particles: a sphere, or its part in a plane or on a line."""

    centre: Vector
    radius_squared: float  # not above 0 if there are no such places
    free: int  # 3 for a sphere, 2 for a circle and 1 for two points
    normal: Vector  # a unit vector across its plane or line; 0 for a sphere
    other_normal: Vector  # a second one, for a line
    jacobian: float  # J over the radius


@kernel
def open_window(
    box: LinkedCells, forces: Forces, centre: Vector, radius: float, kind: int, skipped: int, near: Buffers
) -> Window:
    """Find the neighbours and the partners of a window for a particle of this kind, without the particle `skipped`."""
    wells = forces.wells
    neighbours = find_around(box, centre, radius, kind, skipped, near.places, near.kinds)
    partners = 0
    strength = 0.0
    is_blocked = False
    for row in range(unsigned(neighbours)):
        pair = kind, near.kinds[row]
        distance = length(vector_at(near.places, row))
        cuts = (
            (wells.inner[pair] - radius < distance)
            & (distance < wells.outer[pair] + radius)
            & (wells.outer[pair] > 0)
        )
        near.partners[unsigned(partners)] = row
        partners += cuts
        strength += cuts * wells.strengths[pair]
        is_blocked |= distance + radius < forces.hard_diameters[pair]
    odds = min(_FURTHER_BOND * strength / (max(partners, 1) * radius), _HIGHEST_ODDS)
    return Window(radius, box.dimension, kind, neighbours, partners, odds, is_blocked)


@inlined
def _running_odds(window: Window) -> tuple[float, float, float]:
    """Σgᵏ over the sets of at most one partner, of at most two, and over all, which is Z."""
    one = window.odds * window.partners
    two = one * window.odds * (window.partners - 1) / 2
    three = two * window.odds * (window.partners - 2) / 3 * (window.dimension - 2)
    return 1 + one, 1 + one + two, 1 + one + two + three


@inlined
def _around(partner: Vector, bond: float, dimension: int) -> _Locus:
    """The locus of one bond. A 2D fluid lies in the plane z = 0."""
    return _Locus(partner, bond * bond, dimension, (0.0, 0.0, 3.0 - dimension), _ZERO, 1 / bond)


@inlined
def _narrowed(locus: _Locus, partner: Vector, bond: float) -> _Locus:
    """The part of a sphere or a circle that has one more bond, of this length."""
    apart = minus(partner, locus.centre)
    axis = plus(apart, -dot(apart, locus.normal), locus.normal)
    distance = math.sqrt(max(dot(axis, axis), _DEGENERATE))
    axis = times(1 / distance, axis)
    along = (locus.radius_squared + dot(apart, apart) - bond * bond) / (2 * distance)
    centre = plus(locus.centre, along, axis)
    jacobian = locus.jacobian * distance / bond
    return _Locus(centre, locus.radius_squared - along * along, locus.free - 1, axis, locus.normal, jacobian)


@inlined
def _within(locus: _Locus, radius: float) -> tuple[Vector, float]:
    """Find the part of a locus that lies in the window.

    Returns the unit vector from its centre to its point nearest to the window's centre, and the cosine of the angle
    from there up to which it lies in the window. That is at least 1 if none of it does, and at most −1 if all does.
    """
    pole = times(-1.0, locus.centre)
    pole = plus(
        plus(pole, -dot(pole, locus.normal), locus.normal), -dot(pole, locus.other_normal), locus.other_normal
    )
    if locus.radius_squared <= 0 or dot(pole, pole) < _DEGENERATE:
        return _ZERO, 1.0
    excess = dot(locus.centre, locus.centre) + locus.radius_squared - radius * radius
    return times(1 / length(pole), pole), excess / (2 * math.sqrt(locus.radius_squared * dot(pole, pole)))


@inlined
def _draw_on(locus: _Locus, radius: float, seed: Array) -> tuple[bool, Vector]:
    """Draw a uniform place on the part of a locus within the window. Returns whether there is any, and the place."""
    pole, limit = _within(locus, radius)
    if limit >= 1:
        return False, _ZERO
    if locus.free == 1:
        direction = times(-1.0 if limit < -1 and uniform(seed) < 0.5 else 1.0, pole)
    elif locus.free == 2:
        angle = math.acos(max(limit, -1.0)) * (2 * uniform(seed) - 1)
        direction = plus(times(math.cos(angle), pole), math.sin(angle), cross(locus.normal, pole))
    else:
        cosine = 1 - (1 - max(limit, -1.0)) * uniform(seed)
        across = cross(pole, in_a_ball(3, seed))
        direction = plus(times(cosine, pole), math.sqrt((1 - cosine * cosine) / dot(across, across)), across)
    return True, plus(locus.centre, math.sqrt(locus.radius_squared), direction)


@kernel
def _density_on(locus: _Locus, radius: float) -> float:
    """J/M: the density in space with which `_draw_on` gives a place, over that of the lengths of its bonds."""
    limit = _within(locus, radius)[1]
    if limit >= 1:  # only by rounding
        return 0.0
    if locus.free == 1:
        return locus.jacobian * math.sqrt(locus.radius_squared) / (2 if limit < -1 else 1)
    if locus.free == 2:
        return locus.jacobian / (2 * math.acos(max(limit, -1.0)))
    return locus.jacobian / (2 * math.pi * math.sqrt(locus.radius_squared) * (1 - max(limit, -1.0)))


@inlined
def draw_place(window: Window, near: Buffers, wells: Wells, seed: Array) -> tuple[bool, Vector]:
    """Draw a place, from the window's centre. Returns whether the bonds that were drawn allow any, and the place."""
    if window.is_blocked:
        return False, _ZERO
    up_to_one, up_to_two, total = _running_odds(window)
    choice = uniform(seed) * total
    if choice < 1:
        return True, times(window.radius, in_a_ball(window.dimension, seed))
    locus = _around(_ZERO, 1.0, window.dimension)
    partners = near.partners
    for k in range(1 + (choice >= up_to_one) + (choice >= up_to_two)):
        # The partners that have been picked move to the front of their list.
        pick = unsigned(k + int(uniform(seed) * (window.partners - k)))
        row = partners[pick]
        partners[pick] = partners[unsigned(k)]
        partners[unsigned(k)] = row
        partner = vector_at(near.places, row)
        bond = bond_length(wells, window.kind, near.kinds[row], uniform(seed))
        locus = _narrowed(locus, partner, bond) if k else _around(partner, bond, window.dimension)
        if locus.radius_squared <= 0:
            return False, _ZERO
    return _draw_on(locus, window.radius, seed)


@inlined
def _bond(
    window: Window, near: Buffers, wells: Wells, place: Vector, index: int
) -> tuple[Vector, float, float]:
    """Describe the bond of a place that has this index in `near.bonded`: its partner, its length r, and g·p(r)."""
    row = near.bonded[unsigned(index)]
    partner = vector_at(near.places, row)
    bond = length(minus(place, partner))
    return partner, bond, window.odds * length_density(wells, window.kind, near.kinds[row], bond)


@kernel
def _density(window: Window, near: Buffers, wells: Wells, place: Vector) -> float:
    """The density q with which `draw_place` gives this place, over that of a uniform point in the window."""
    bonds = 0
    for row in near.partners[: window.partners]:
        near.bonded[unsigned(bonds)] = row
        bonds += is_bonded(
            wells, window.kind, near.kinds[row], length(minus(place, vector_at(near.places, row)))
        )
    radius = window.radius
    total = 0.0
    for i in range(bonds):
        partner, bond, of_one = _bond(window, near, wells, place, i)
        one = _around(partner, bond, window.dimension)
        total += of_one * _density_on(one, radius)
        for j in range(i):
            partner, bond, of_two = _bond(window, near, wells, place, j)
            two = _narrowed(one, partner, bond)
            total += of_one * of_two * _density_on(two, radius)
            for k in range(j if window.dimension == 3 else 0):
                partner, bond, of_three = _bond(window, near, wells, place, k)
                total += of_one * of_two * of_three * _density_on(_narrowed(two, partner, bond), radius)
    volume = math.pi * radius * radius * (4 / 3 * radius if window.dimension == 3 else 1.0)
    return (1 + volume * total) / _running_odds(window)[2]


@inlined
def biased_energy(window: Window, near: Buffers, forces: Forces, place: Vector) -> float:
    """βU + ln(q·volume) of the particle at a place in its window; `OVERLAP` if its hard core does not fit there."""
    overlaps = False
    for row in range(unsigned(window.neighbours)):  # for speed, since most places fail here
        apart = minus(place, vector_at(near.places, row))
        overlaps |= dot(apart, apart) < forces.hard_diameters[window.kind, near.kinds[row]] ** 2
    if overlaps:
        return OVERLAP
    energy = 0.0
    for row in range(unsigned(window.neighbours)):
        apart = minus(place, vector_at(near.places, row))
        energy += pair_energy(forces.table, dot(apart, apart), window.kind, near.kinds[row])
    return energy + math.log(_density(window, near, forces.wells, place))
