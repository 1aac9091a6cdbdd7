"""Find the clusters of conducting voxels that a voltage drives a current through.

A cluster carries no current if its voxels can be given potentials that leave no voltage on any of its links. That
fails just if it touches both electrodes, or holds a loop that wraps along the driven axis.
"""

import numpy as np

from cpct.numerics import Array
from cpct.numerics.compiled import kernel, unsigned
from cpct.voxels.conduction.networks import CARRIES, FACES, Stencil, follow

_UNSEEN = np.iinfo(np.int32).min  # in place of the winding of a voxel that has not been reached
_GRAIN = (
    2.0**-46
)  # a level potential is a multiple of this, so that adding a winding up to 100 does not round


def mark_carriers(stencil: Stencil, potentials: Array | None = None) -> bool:
    """Flag the voxels of the clusters that carry a current as the stencil's nodes, and tell whether there are any.

    If potentials are given, those of every other cluster are levelled, so that none of its links has a voltage.
    """
    windings = np.full(stencil.ground, _UNSEEN, np.int32)
    queue = np.empty(stencil.ground, np.int32)
    return _flood(stencil, np.empty(0) if potentials is None else potentials, windings, queue)


@kernel
def _flood(stencil: Stencil, potentials: Array, windings: Array, queue: Array) -> bool:
    """Do the work of `mark_carriers` by a breadth-first search of each cluster.

    The winding of a voxel is the sum of the emfs on the way to it from the first voxel of its cluster.
    """
    any_carries = False
    for seed in range(stencil.ground):
        if windings[seed] != _UNSEEN or stencil.to_electrode[stencil.materials[seed]] == 0:
            continue
        windings[seed] = 0
        queue[0] = seed
        size = 1
        done = 0
        ground_winding = _UNSEEN
        carries = False
        while done < size:
            node = int(queue[unsigned(done)])
            done += 1
            for face in range(FACES):
                other, conductance, emf = follow(stencil, node, face)
                if conductance == 0:
                    continue
                winding = windings[unsigned(node)] + int(emf)
                if other == stencil.ground:
                    carries |= ground_winding != _UNSEEN and ground_winding != winding
                    ground_winding = winding
                elif windings[unsigned(other)] == _UNSEEN:
                    windings[unsigned(other)] = winding
                    queue[unsigned(size)] = other
                    size += 1
                else:
                    carries |= windings[unsigned(other)] != winding
        any_carries |= carries
        if carries:
            for index in range(size):
                stencil.flags[unsigned(queue[index])] |= CARRIES
        elif len(potentials):
            level = (
                np.rint(potentials[seed] / _GRAIN) * _GRAIN if ground_winding == _UNSEEN else ground_winding
            )
            for index in range(size):
                potentials[queue[index]] = level - windings[queue[index]]
    return any_carries
