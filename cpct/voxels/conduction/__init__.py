"""The conductivity of a voxel image, between two rigorous bounds.

`image` defines it, and `axis` solves for one direction: `clusters` finds the voxels that can carry a current, the
`multigrid` improves their potentials, and `bounds` tells how far these are from the exact ones.
"""

from cpct.voxels.conduction.axis import Conducted
from cpct.voxels.conduction.image import BYTES_PER_VOXEL, conduct

__all__ = ["BYTES_PER_VOXEL", "Conducted", "conduct"]
