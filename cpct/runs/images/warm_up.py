"""Compile the solver of images in a process of its own, while a first run compiles and does the geometry."""

import numpy as np

from cpct.model.image import Lattice
from cpct.voxels.conduction import conduct

_SIDE = 24  # voxels: enough for a multigrid with coarser levels, whose kernels are compiled apart


def main() -> None:
    """Solve a small image along one axis, which puts the solver's kernels into the cache."""
    materials = np.ones((_SIDE,) * 3, np.uint8)
    materials[0, 0, 0] = 0
    next(conduct(materials, np.array([0.0, 1.0]), Lattice(), current_error=1.0))


if __name__ == "__main__":
    main()
