"""The two kinds of resistor network that the solver works on, and one way for a kernel to walk over either.

A `Stencil` is the image itself, whose links are looked up and never stored. A `Graph` is a coarser level of the
multigrid. In both, the voltage along a link from the node i to the node j is

    v = u_j − u_i + s

for the potentials u and the link's electromotive force (emf) s, and Kirchhoff's law is b_i + Σ_j g·v = 0, with the
conductances g and a source b. Only a stencil has emfs, and only a graph has sources.

The last node is the ground, whose potential is 0. It stands for both electrodes: the links to the far one have an
emf of 1, as have those across the periodic cut. Every other link is listed at both its ends.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload, register_jitable

from cpct.model.image import Lattice
from cpct.numerics import Array
from cpct.numerics.compiled import signed, unsigned

FACES = 6  # of a voxel: the low and the high one along each axis of the array, in that order
CARRIES = 1 << FACES  # the bit of `Stencil.flags` that makes a voxel a node


class Stencil(NamedTuple):
    """The network of an image's voxels, with a unit voltage along one axis. Make one with `Stencil.of`."""

    ground: int  # the number of voxels
    materials: Array  # of each voxel
    flags: Array  # of each voxel: a bit for each of its faces that lies on the outside of the image, and `CARRIES`
    between: Array  # [axis, material, material]: the conductance between two neighbours
    to_electrode: Array  # [material]: the conductance of half a voxel along the driven axis
    strides: tuple[int, int, int]  # from a voxel to the next along each axis; 0 where there is only one
    wraps: tuple[int, int, int]  # from the first voxel to the last along a periodic axis; 0 along an open one
    driven: int  # the axis of the voltage

    @classmethod
    def of(cls, materials: Array, conductivities: Array, lattice: Lattice, driven: int) -> "Stencil":
        """The network of a contiguous array of materials. The driven axis must be at least two voxels long.

        Conductances are in units of a voxel's face over its length along the driven axis. No voxel is a node yet.
        """
        flags = np.zeros(materials.shape, np.uint8)
        strides = [0, 0, 0]
        wraps = [0, 0, 0]
        weights = np.zeros(3)
        for axis, size in enumerate(materials.shape):
            if size > 1:
                layers = np.moveaxis(flags, axis, 0)
                layers[0] |= 1 << 2 * axis
                layers[-1] |= 2 << 2 * axis
                strides[axis] = flags.strides[axis]
                wraps[axis] = (size - 1) * strides[axis] if lattice.periodic[axis] else 0
                weights[axis] = (lattice.spacing[driven] / lattice.spacing[axis]) ** 2
        with np.errstate(divide="ignore", over="ignore"):
            harmonic_means = 2 / np.add.outer(1 / conductivities, 1 / conductivities)
        return cls(
            materials.size,
            materials.reshape(-1),
            flags.reshape(-1),
            np.multiply.outer(weights, harmonic_means),
            2 * conductivities,
            (strides[0], strides[1], strides[2]),
            (wraps[0], wraps[1], wraps[2]),
            driven,
        )


class Graph(NamedTuple):
    """A network whose links are stored, in compressed rows."""

    ground: int  # the number of the other nodes
    first_link: Array  # of each node, and then the number of links
    neighbors: Array  # the far end of each link
    conductances: Array  # of each link
    sources: Array  # of each node


Network = Stencil | Graph

# Like `inlined`, but sums keep their order. That also keeps the compiler from vectorising a loop over the few links of
# a node, which would take three times as long.
inlined_in_order = register_jitable(forceinline=True, fastmath=False, error_model="numpy", _nrt=False)


def _by_kind(for_stencil: Callable[..., Any], for_graph: Callable[..., Any]) -> Callable[..., Any]:
    """A function for kernels that is compiled as one of these two, by the kind of network in its first argument."""

    def function(*arguments: Any) -> Any:
        """The name under which numba finds the two compiled forms. Python itself cannot run it."""
        raise TypeError("Only a kernel can call this.")

    @overload(function, strict=False, jit_options={"forceinline": True, "_nrt": False})
    def choose(*arguments: Any) -> Callable[..., Any]:
        return for_stencil if arguments[0].instance_class is Stencil else for_graph

    return function


def _across_face(stencil: Stencil, node: int, face: int) -> tuple[int, float, float]:
    """The node behind a face of a voxel, and the conductance and the emf of the link to it."""
    axis = face >> 1
    direction = 2 * (face & 1) - 1
    material = stencil.materials[unsigned(node)]
    emf = 0.0
    if not stencil.flags[unsigned(node)] >> face & 1:
        other = node + direction * stencil.strides[axis]
    elif stencil.wraps[axis]:
        other = node - direction * stencil.wraps[axis]
        emf = float(direction) if axis == stencil.driven else 0.0
    elif axis == stencil.driven:
        return stencil.ground, stencil.to_electrode[material], float(face & 1)
    else:
        return stencil.ground, 0.0, 0.0
    return other, stencil.between[axis, material, stencil.materials[unsigned(other)]], emf


def _along_link(graph: Graph, node: int, link: int) -> tuple[int, float, float]:
    """The far end of a stored link, its conductance, and no emf: adding −0.0 is compiled to nothing."""
    return signed(graph.neighbors[unsigned(link)]), graph.conductances[unsigned(link)], -0.0


# is_node(network, index): whether the index is in use. A voxel that cannot carry a current is not.
is_node = _by_kind(lambda stencil, node: stencil.flags[unsigned(node)] >= CARRIES, lambda graph, node: True)
# links_of(network, node): the range of the node's links, as its start and stop.
links_of = _by_kind(
    lambda stencil, node: (0, FACES),
    lambda graph, node: (graph.first_link[unsigned(node)], graph.first_link[unsigned(node + 1)]),
)
# follow(network, node, link): the far end of the link, its conductance, which may be 0, and its emf.
follow = _by_kind(_across_face, _along_link)
# source_at(network, node): the source b.
source_at = _by_kind(lambda stencil, node: 0.0, lambda graph, node: graph.sources[unsigned(node)])


@inlined_in_order
def voltage(potentials: Array, node: int, other: int, emf: float) -> float:
    """The voltage u_j − u_i + s along a link.

    The compiler may not reorder this sum, so both ends of a link round it alike. Otherwise the rounding in a very good
    conductor would be a source of current, as large as the whole current through a poor one.
    """
    return (potentials[unsigned(other)] - potentials[unsigned(node)]) + emf


@inlined_in_order
def imbalance_at(network: Network, potentials: Array, node: int) -> tuple[float, float]:
    """By how much a node violates Kirchhoff's law, b + Σ g·v, and the sum of its conductances."""
    imbalance = source_at(network, node)
    total = 0.0
    first, last = links_of(network, node)
    for link in range(first, last):
        other, conductance, emf = follow(network, node, link)
        imbalance += conductance * voltage(potentials, node, other, emf)
        total += conductance
    return imbalance, total
