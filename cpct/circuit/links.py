"""A circuit as a table of its links."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cpct.numerics import Array
from cpct.numerics.packing import PACKED_BITS, pack_rows, unpack

MOST_CUTS = 3  # as many as are packed into one integer


class Circuit(NamedTuple):
    """A resistor network: nodes that are numbered from 0, and the links between them. Make one with `Circuit.of`.

    Each array has an entry for each link. Two nodes may share many links, and a link may join a node to itself.
    """

    nodes: int  # how many there are
    first: Array
    second: Array
    conductance: Array  # infinite for a link without resistance
    winding: Array  # how often the link crosses each cut from its first node to its second, packed into one integer

    @classmethod
    def of(
        cls,
        first: ArrayLike,
        second: ArrayLike,
        conductance: ArrayLike,
        winding: ArrayLike,
        nodes: int | None = None,
    ) -> "Circuit":
        """Build a resistor network from plain arrays or lists, each with an entry for each link.

        A cut is a surface, such as a periodic boundary, across which a voltage can be applied.

        Args:
            first, second: the two nodes of each link.
            conductance: from 0 to infinity.
            winding: the signed number of crossings of each cut, with the shape (links, cuts). With the shape (links,),
                each row is already packed by `numerics.packing`; for a single cut, that is just the number.
            nodes: how many nodes there are; by default, up to the highest that a link names.

        Raises ValueError if the arrays do not describe a circuit, since the kernels check no index.
        """
        first, second, winding = map(_integers, (first, second, winding))
        conductance = np.ascontiguousarray(conductance, float)
        if winding.ndim == 2:
            if winding.shape[1] > MOST_CUTS:
                raise ValueError(f"A circuit has at most {MOST_CUTS} cuts.")
            winding = pack_rows(winding.astype(np.int64))
        if not first.shape == second.shape == conductance.shape == winding.shape == (first.size,):
            raise ValueError("Each link needs two nodes, a conductance and a winding.")
        if not conductance.min(initial=0.0) >= 0:
            raise ValueError("A conductance is negative or nan.")
        needed = int(max(first.max(), second.max())) + 1 if len(first) else 0
        nodes = needed if nodes is None else int(nodes)
        if nodes < needed or min(first.min(initial=0), second.min(initial=0)) < 0:
            raise ValueError(f"A link names a node that is not among the {nodes} from 0 on.")
        first, second = np.ascontiguousarray(first, np.int32), np.ascontiguousarray(second, np.int32)
        return cls(nodes, first, second, conductance, np.ascontiguousarray(winding, np.int64))

    def only(self, links: Array) -> "Circuit":
        """The circuit with all its nodes, but only the links of this mask."""
        rows = np.flatnonzero(links)  # several times as fast as applying the mask to each column
        return Circuit(self.nodes, *(column.take(rows) for column in self[1:]))

    def joined(self, other: "Circuit") -> "Circuit":
        """The circuit with the links of another appended to its own. Nodes with the same number are the same."""
        return Circuit(max(self.nodes, other.nodes), *map(np.append, self[1:], other[1:]))

    def with_only_cut(self, cut: int) -> "Circuit":
        """Return a copy of the circuit in which only a voltage across the cut with this index can drive a current.

        A cut is a surface, such as a periodic boundary, across which a voltage is applied. The links' crossings of all
        other cuts are set to 0.
        """
        crossings = np.asarray(unpack(self.winding, PACKED_BITS)[cut])  # type: ignore[arg-type]
        return self._replace(winding=crossings << PACKED_BITS * cut)


def _integers(values: ArrayLike) -> Array:
    """The values as an array of integers. Raises ValueError for floats, which a cast would truncate."""
    array = np.asarray(values)
    if array.dtype.kind in "iu":
        return array
    if array.size and array.dtype != bool:
        raise ValueError("The nodes and the windings of a circuit must be integers.")
    return array.astype(np.int64)
