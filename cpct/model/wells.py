"""The attractive well of a pair potential. A narrow one makes particles sticky, and needs care in any method."""

from typing import NamedTuple

import numpy as np

from cpct.model.grid import centres
from cpct.model.potentials import Interaction
from cpct.numerics import Array

BINS = 64  # across a well
NARROW = 0.12  # a well is narrow up to this `width`
_SHALLOWEST = 1e-3  # the least peak of f = exp(−βV) − 1 that counts as a well
_RIM = 0.02  # a well ends where f has fallen to this share of its peak
_DEEPEST = 200.0  # in kT: a deeper well is cut off here, far from overflow
_PROBES = 2000  # the distances at which a potential is searched for its well
_NEAREST, _FURTHEST = 0.05, 30.0  # the bounds of that search, in units of the particles' size


class Well(NamedTuple):
    """The interval of distance around the lowest energy of a potential."""

    inner: float
    outer: float
    boltzmann: Array  # exp(−βV) in the middle of each of its `BINS`

    @property
    def edges(self) -> Array:
        """The edges of its bins."""
        return np.linspace(self.inner, self.outer, BINS + 1)

    @property
    def strength(self) -> float:
        """∫exp(−βV)dr across it: the thickness of a free shell that would hold as many particles."""
        return (self.outer - self.inner) * float(self.boltzmann.mean())

    @property
    def peak(self) -> float:
        """The highest value of f = exp(−βV) − 1."""
        return float(self.boltzmann.max()) - 1

    @property
    def width(self) -> float:
        """The width of the square well that has the same peak and integral of f, over the radius."""
        return (self.outer - self.inner) * (float(self.boltzmann.mean()) - 1) / self.peak / self.inner

    @property
    def is_narrow(self) -> bool:
        return self.width <= NARROW


def _boltzmann(interaction: Interaction, r: Array) -> Array:
    """exp(−βV) at the distances r."""
    return np.exp(np.minimum(-interaction.energy(r), _DEEPEST))


def well_of(interaction: Interaction) -> Well | None:
    """Find the well around the lowest energy of a potential; None if nothing attracts."""
    if not interaction.length or interaction.hard_diameter == interaction.reach:
        return None
    inner = max(interaction.hard_diameter, _NEAREST * interaction.length)
    outer = min(interaction.reach, _FURTHEST * interaction.length)
    for _ in range(2):  # the second search lies within what the first has found
        breaks = [radius for radius, _ in interaction.breaks if inner < radius < outer]
        r = np.union1d(np.geomspace(inner, outer, _PROBES), breaks)
        mayer = _boltzmann(interaction, r) - 1
        peak = int(np.argmax(mayer))
        if mayer[peak] < _SHALLOWEST:
            return None
        outside = np.flatnonzero(mayer < _RIM * mayer[peak])
        inner = float(r[outside[outside < peak].max(initial=0)])
        outer = float(r[outside[outside > peak].min(initial=len(r) - 1)])
    well = Well(inner, outer, _boltzmann(interaction, centres(np.linspace(inner, outer, BINS + 1))))
    return well if well.peak > 0 and well.width > 0 else None


def narrow_well(interaction: Interaction) -> Well | None:
    """The well of a potential if it is narrow, and else None."""
    well = well_of(interaction)
    return well if well and well.is_narrow else None
