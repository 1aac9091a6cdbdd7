"""What a potential does beyond the nearest neighbour: how many it reaches, where it is not smooth, and its tail."""

import math
from typing import NamedTuple

import numpy as np

from cpct.errors import NoSolutionError
from cpct.model.potentials import Interaction
from cpct.numerics import Array
from cpct.numerics.cells import multiply
from cpct.numerics.chebyshev import gauss
from cpct.theory.line.gaps import Gaps

_CELLS = 4096  # up to the furthest break of a potential, on which the distributions of the neighbours are estimated
_PROBES = 4096  # of the potential, in search of where it last grows
_OCTAVES = 40  # of a tail that are integrated; the rest is extrapolated as a power law
_POINTS_PER_OCTAVE = 32
_SLOWEST_FALL = 0.99  # the integral of a tail must shrink at least by this factor from one octave to the next


class Break(NamedTuple):
    """A distance at which the potential jumps or bends, and which a second or further neighbour reaches."""

    radius: float
    jump: float  # of βV, in magnitude; 0 at a corner
    crowding: float  # what those neighbours add to g there, up to 1

    @property
    def error(self) -> float:
        """The error of g beside the jump, which smooth states cannot follow."""
        return -math.expm1(-self.jump) * self.crowding


def neighbors_within_reach(interaction: Interaction, least_gap: float) -> float:
    """The most neighbours on one side that fit within the potential's reach; infinite if any number does."""
    if interaction.is_ideal:
        return 0
    if not least_gap or math.isinf(interaction.reach):
        return math.inf
    return math.ceil(interaction.reach / least_gap) - 1


def worst_break(interaction: Interaction, gaps: Gaps, neighbors: int) -> Break | None:
    """Find the jump, or else the corner, of the potential that matters most to the second and further neighbours.

    Their distances are estimated from independent `gaps`. Returns None for a potential that is smooth wherever they go.
    """
    closest = 2 * gaps.mesh().edges[0]
    radii = np.array([radius for radius, _ in interaction.breaks if radius > closest])
    if not len(radii):
        return None
    step = radii.max() / (_CELLS - 1)
    mesh = gaps.mesh()
    cells = np.minimum(np.rint(mesh.points.ravel() / step), _CELLS).astype(int)
    masses = np.bincount(cells, mesh.shares.ravel(), _CELLS + 1)[:_CELLS]
    kth = masses
    further = np.zeros(_CELLS)
    for _ in range(1, neighbors):
        kth = multiply(kth, masses, _CELLS)
        further += kth
    # The mean over the last tenth of a spacing evens out the points of the mesh.
    below = np.cumsum(further)
    span = max(0.1 / gaps.density, step)
    shares = np.diff(np.interp(np.array([radii - span, radii]), step * np.arange(_CELLS), below), axis=0)[0]
    crowding = np.clip(shares / (span * gaps.density), 0.0, 1.0)
    jumps = np.abs(interaction.energy(radii) - interaction.energy(np.nextafter(radii, 0)))
    jumps[~np.isin(radii, interaction.jumps)] = 0.0
    breaks = map(Break, radii.tolist(), jumps.tolist(), crowding.tolist())
    return max(breaks, key=lambda each: (each.error, each.crowding))


def last_rise(interaction: Interaction, negligible: float) -> float:
    """The distance beyond which |βV| only falls, or is `negligible`. A formula without a cutoff counts as falling."""
    if math.isinf(interaction.reach):
        return 0.0
    r = np.linspace(interaction.hard_diameter, interaction.reach, _PROBES)[1:]
    size = np.maximum(np.abs(interaction.energy(r)), negligible)
    return float(r[1:][size[1:] > size[:-1]].max(initial=0.0))


def pressure_beyond(interaction: Interaction, density: float, neighbors: float) -> float:
    """The pressure βp that all neighbours beyond so many would add, if they were spread evenly.

    That is ρ²·∫−r·βV′ dr from halfway to the next one. Raises NoSolutionError if the integral diverges.
    """
    start = (neighbors + 0.5) / density
    if start >= interaction.reach:
        return 0.0
    edges = np.minimum(start * 2.0 ** np.arange(_OCTAVES + 1), interaction.reach)
    nodes, weights = gauss(_POINTS_PER_OCTAVE)
    widths = np.diff(edges)
    octaves: Array = interaction.energy(edges[:-1, None] + widths[:, None] * nodes) @ weights * widths
    fall = octaves[-1] / octaves[-2] if octaves[-2] else 0.0
    if fall > _SLOWEST_FALL:
        raise NoSolutionError(
            "The potential falls no faster than 1/r, or barely, so the pressure of all neighbours does not converge. "
            "Give potential.neighbors a number, or set a potential.cutoff.",
            key="potential.neighbors",
        )
    integral = octaves.sum() + octaves[-1] * fall / (1 - fall)
    return density**2 * float(start * interaction.energy(np.array(start)) + integral)
