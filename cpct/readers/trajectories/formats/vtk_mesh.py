"""What a VTK file holds, whether it is a legacy one or in XML."""

from dataclasses import dataclass, field

import numpy as np

from cpct.numerics import Array

# VTK's numbers for the types of cells.
POINTS = (1, 2)  # a vertex, and a set of them
LINES = (3, 4)  # a line of two points, and a polyline
# Polygonal data has four lists of cells, which its cell data follow in this order. These are the types of their cells.
POLYGONAL_TYPES = (2, 4, 7, 6)  # vertices, lines, polygons, and strips of triangles


@dataclass
class Mesh:
    """Points, cells that list some of the points, and arrays with a number for each point or for each cell."""

    points: Array = field(default_factory=lambda: np.empty((0, 3)))
    # The points of one cell after the other.
    connectivity: Array = field(default_factory=lambda: np.empty(0, int))
    sizes: Array = field(default_factory=lambda: np.empty(0, int))  # the number of points of each cell
    types: Array = field(default_factory=lambda: np.empty(0, int))  # of each cell
    point_data: dict[str, Array] = field(default_factory=dict)
    cell_data: dict[str, Array] = field(default_factory=dict)
    unused: list[str] = field(default_factory=list)  # the names of other arrays, such as vectors and texts
    parts: int = 1  # that were put together

    def add_cells(self, connectivity: Array, offsets: Array, cell_type: int | None) -> None:
        """Append cells of one type, or of types that are given later.

        `offsets` has the index in `connectivity` at which each cell starts, and then that at which the last one ends.
        """
        sizes = np.diff(offsets.astype(np.int64))
        if (sizes < 0).any() or sizes.sum() != len(connectivity):
            raise ValueError("the offsets of its cells do not fit their points")
        self.connectivity = np.append(self.connectivity, connectivity)
        self.sizes = np.append(self.sizes, sizes)
        if cell_type is not None:
            self.types = np.append(self.types, np.full(len(sizes), cell_type))

    def check_the_data(self) -> None:
        """Raise ValueError unless each array has one number for each point, or for each cell."""
        for arrays, count in ((self.point_data, len(self.points)), (self.cell_data, len(self.sizes))):
            for name, values in arrays.items():
                if len(values) != count:
                    raise ValueError(f"the array '{name}' has {len(values):,} numbers in place of {count:,}")


class UnsupportedError(Exception):
    """A file is sound, but of a variant that cannot be read. The text says which, and what to save instead."""


def refuse_the_dataset(kind: str) -> UnsupportedError:
    """The error for a kind of dataset that cannot hold lines."""
    return UnsupportedError(
        f"holds a dataset of the type {kind[:40]}. Save the centrelines as one PolyData or UnstructuredGrid."
    )
