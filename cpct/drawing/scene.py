"""Which particles of a stored frame a picture shows, and where: the whole frame, a window of a film, or a slab."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from cpct.model.findings import Columns
from cpct.model.frame import POINT, Box
from cpct.numerics import Array

# The projection of a whole 3D frame. Its columns are the directions to the right, up, and towards the eye.
_OBLIQUE = np.array([[0.94, 0.34, 0.0], [-0.12, 0.32, 0.94], [0.32, -0.88, 0.34]]).T


@dataclass(frozen=True, eq=False)
class Scene:
    """Some particles of a stored frame, as they are to be drawn. A core may appear in several periodic images."""

    arrays: Columns  # of the stored frame
    box: Box
    rows: Array  # of the cores that are shown
    positions: Array  # of those cores
    # The two axes that lie in the page. None for a whole 3D box, which is seen obliquely.
    plane: tuple[int, int] | None
    # (2, dimension): where the part that is shown starts and ends, as shares of the box's edges.
    bounds: Array
    is_clipped: bool = False  # whether what sticks out of that part is hidden

    @classmethod
    def of(cls, arrays: Columns) -> "Scene":
        """The whole frame as it is stored, with each finite cluster in one piece."""
        positions = arrays["frame_positions"]
        dimension = positions.shape[1]
        periodic = tuple(arrays["frame_periodic"].tolist())
        box = Box(arrays["frame_box"][:-1], periodic, arrays["frame_box"][-1])
        bounds = np.array([np.zeros(dimension), np.ones(dimension)])
        return cls(
            arrays, box, np.arange(len(positions)), positions, None if dimension == 3 else (0, 1), bounds
        )

    @property
    def projection(self) -> Array:
        """The 3 × 3 matrix that takes a vector to the page: to the right, up, and towards the eye."""
        if self.plane is None:
            return _OBLIQUE
        return np.eye(3)[:, [*self.plane, 3 - sum(self.plane)]]

    def on_the_page(self, positions: Array) -> Array:
        """Project positions or vectors of any dimension, by `projection`."""
        return positions @ self.projection[: positions.shape[-1]]

    def column(self, name: str, default: float = 0.0) -> Array:
        """The values of the stored array "frame_<name>" for the cores shown, or the default if it is missing."""
        values = self.arrays.get(f"frame_{name}")
        return np.full(len(self.rows), default) if values is None else values[self.rows]

    @property
    def corners(self) -> Array:
        """The corners of the part that is shown, in the order of `itertools.product`."""
        return self.box.origin + np.array(list(itertools.product(*self.bounds.T))) @ self.box.vectors

    @property
    def size(self) -> float:
        """The larger of the width and the height that the part shown has on the page, in the frame's unit of length."""
        return float(np.ptp(self.on_the_page(self.corners)[:, :2], axis=0).max())

    def shares_of(self, positions: Array) -> Array:
        """Positions as shares of the box's edges, folded into the box along its periodic axes."""
        shares = (positions - self.box.origin) @ self.box.inverse
        return shares - np.floor(shares) * self.box.periodic

    def holds(self, positions: Array) -> Array:
        """Whether each position, or an image of it, lies in the part that is shown or beyond its open faces."""
        shares = np.clip(self.shares_of(positions), 0.0, 1.0)
        return np.asarray(((shares >= self.bounds[0]) & (shares <= self.bounds[1])).all(axis=1))

    def folded(self) -> "Scene":
        """The scene with each core in the box. A flat one also gets the images that reach into it, and is clipped."""
        shares = self.shares_of(self.positions)
        if self.plane is None or self.box.dimension == 1:
            return replace(self, positions=self.box.origin + shares @ self.box.vectors)
        margins = self.column("extent")[:, None] / self.box.heights
        in_the_page = list(self.plane)
        steps = [
            (0, -1, 1) if flag and axis in self.plane else (0,) for axis, flag in enumerate(self.box.periodic)
        ]
        rows, places = [], []
        for step in itertools.product(*steps):
            moved = shares + step
            is_near = (moved >= self.bounds[0] - margins) & (moved <= self.bounds[1] + margins)
            is_shown = is_near[:, in_the_page].all(axis=1)
            rows.append(self.rows[is_shown])
            places.append(moved[is_shown])
        positions = self.box.origin + np.concatenate(places) @ self.box.vectors
        return replace(self, rows=np.concatenate(rows), positions=positions, is_clipped=True)

    def window(self, share: float) -> "Scene":
        """The part of a 2D scene that has this share of each edge, around the middle of its particles."""
        middle = np.median(self.shares_of(self.positions), axis=0)
        start = np.clip(middle - share / 2, 0.0, 1.0 - share)
        return replace(self, bounds=np.array([start, start + share])).folded()

    def slab(self, share: float, along: int, through: Array | None = None) -> "Scene":
        """A slab of a 3D scene that holds the centres of this share of its particles, seen face on.

        The axis `along` lies in the page. The slab passes through a given position, or else their middle.
        """
        across = 1 if along == 2 else 2
        depths = self.shares_of(self._centres())[:, across]
        middle = np.median(depths) if through is None else self.shares_of(through)[across]
        distances = np.abs(depths - middle)
        half = np.quantile(distances, share)
        bounds = self.bounds.copy()
        bounds[:, across] = np.clip([middle - half, middle + half], 0.0, 1.0)
        is_shown = distances <= half
        shown = {"rows": self.rows[is_shown], "positions": self.positions[is_shown]}
        return replace(self, **shown, plane=(0, 3 - across), bounds=bounds).folded()

    def _centres(self) -> Array:
        """For each core, the mean position of its fibre or aggregate, or else its own."""
        if "frame_body" not in self.arrays:
            return self.positions
        bodies = np.unique(self.column("body"), return_inverse=True)[1]
        sums = np.column_stack([np.bincount(bodies, column) for column in self.positions.T])
        return (sums / np.bincount(bodies)[:, None])[bodies]

    @property
    def forms(self) -> Array:
        """The form of each core that is shown."""
        return self.column("form", POINT)

    def caption(self, unit: str) -> str:
        """The words that say which part of the frame is shown; empty if it is all of it."""
        words = []
        if self.box.dimension == 3 and self.plane:
            across = 3 - sum(self.plane)
            low, high = self.box.origin[across] + self.bounds[:, across] * self.box.vectors[across, across]
            words.append(f"the slab {low:.4g} < {'xyz'[across]} < {high:.4g} {unit}".strip())
        elif (np.ptp(self.bounds, axis=0) < 1).any():
            words.append(f"a window of {100 * np.ptp(self.bounds, axis=0).prod():.2g}% of the box")
        if (stride := int(self.arrays.get("frame_stride", 1))) > 1:
            words.append(f"1 particle in {stride}")
        return ", ".join(words)
