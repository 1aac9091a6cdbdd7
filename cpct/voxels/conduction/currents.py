"""The current density in each voxel: along each axis, the mean of that through its two faces."""

import math

import numpy as np

from cpct.model.image import Lattice
from cpct.numerics import Array
from cpct.numerics.compiled import kernel
from cpct.voxels.conduction.networks import Stencil, follow, is_node, voltage
from cpct.voxels.conduction.slabs import Team, slabs_of


def current_density(stencil: Stencil, potentials: Array, lattice: Lattice, scale: float, team: Team) -> Array:
    """The magnitude of the current density in each voxel, times `scale`, as float32.

    Its unit of area is a voxel's face across the driven axis.
    """
    per_current = scale * np.array(lattice.spacing, float) / lattice.spacing[stencil.driven]
    density = np.zeros(stencil.ground, np.float32)
    team.run(_find_density, slabs_of(stencil.ground), stencil, potentials, per_current, density)
    return density


@kernel
def _find_density(
    start: int, stop: int, stencil: Stencil, potentials: Array, per_current: Array, density: Array
) -> None:
    """Write the density of a slab's voxels. `per_current` is that of a unit current along each axis."""
    for node in range(start, stop):
        if is_node(stencil, node):
            square = 0.0
            for axis in range(3):
                current = 0.0
                for side in range(2):
                    other, conductance, emf = follow(stencil, node, 2 * axis + side)
                    current += (side - 0.5) * conductance * voltage(potentials, node, other, emf)
                square += (current * per_current[axis]) ** 2
            density[node] = math.sqrt(square)
