"""The part of space whose scattering is measured: the box along its periodic axes, and the sample along its open ones.

A sample that is cut off scatters by its shape. At the wave vectors of a box that it fills evenly, that scattering
vanishes. The cut also drops the pairs that cross it, which would bias S by about a particle's size over the sample's.
So the particles are weighted by the taper sin²(πs) along an open axis (Hann's window), which leaves the square of that.
"""

from typing import NamedTuple

import numpy as np

from cpct.model.frame import Box, Frame
from cpct.numerics import Array

# A sample that is fewer mean spacings thick is a film, and no cut through a bulk. All its layers count alike.
_THINNEST_TAPERED = 4.0
_FLAT = 1e-6  # the least share of the box that the particles are taken to cover along an open axis


class Window(NamedTuple):
    """The box whose wave vectors are measured in a frame, and the weights of the particles in it."""

    box: Box
    weights: Array  # for each particle; empty if all are 1
    is_tapered: tuple[bool, ...]  # for each axis

    @classmethod
    def of(cls, frame: Frame) -> "Window":
        """Fit the open axes of a frame's box to its particles, of which it needs at least one."""
        box = frame.box
        count = len(frame.positions)
        if all(box.periodic) or count == 1:
            return cls(box, np.empty(0), (False,) * box.dimension)
        is_open = ~np.array(box.periodic)
        shares = box.inverse.T[is_open] @ frame.positions.T
        low, high = shares.min(axis=1), shares.max(axis=1)
        widths = np.ones(box.dimension)
        # Evenly scattered points leave a gap of 1/(count + 1) at each end.
        widths[is_open] = np.maximum((high - low) * (count + 1) / (count - 1), _FLAT)
        vectors = box.vectors * widths[:, None]
        # A slab's open edges are set upright, so that some of its wave vectors lie along it.
        if len(periods := box.vectors[~is_open]):
            vectors[is_open] -= vectors[is_open] @ periods.T @ np.linalg.solve(periods @ periods.T, periods)
        fitted = Box(vectors, box.periodic, box.origin)
        spacing = (fitted.volume / count) ** (1 / box.dimension)
        is_tapered = is_open & (fitted.heights > _THINNEST_TAPERED * spacing)
        from_the_middle = (shares - (low + high)[:, None] / 2) / widths[is_open, None]
        # The cosine is much faster in single precision.
        angles = (np.pi * from_the_middle[is_tapered[is_open]]).astype(np.float32)
        return cls(fitted, np.cos(angles).prod(axis=0).astype(float) ** 2, tuple(is_tapered.tolist()))

    @property
    def hidden(self) -> tuple[int, ...]:
        """For each axis, the highest |n| of the wave vectors that show the sample's shape, and are left out.

        The taper scatters into n = ±1. In a slab, all vectors along the normal show the profile of its density.
        """
        if any(self.box.periodic):
            return tuple(0 if is_periodic else np.iinfo(np.int64).max for is_periodic in self.box.periodic)
        return tuple(map(int, self.is_tapered))
