"""The public `Frame`: one configuration, as a Python program hands it to `analyze`."""

from dataclasses import KW_ONLY, dataclass

from numpy.typing import ArrayLike


@dataclass(frozen=True, eq=False)
class Frame:
    """One configuration of N particles in D = 1, 2 or 3 dimensions, for `analyze`.

    It holds what a trajectory's file would, and the config says what is used. `analyze` checks and copies the arrays.

    Attributes:
        positions: (N, D). They need not lie inside a periodic box.
        box: one side for all axes; the sides, (D,); or a vector for each axis as the rows of (D, D). It may be left
            out if trajectory.box gives it.
        periodic: one flag for all axes, or (D,) flags. By default all are periodic; trajectory.periodic overrides it.
        radii: (N,), or one for all. With system.shell, two particles link if the gap between their surfaces is less.
        types: (N,) names or whole numbers, for trajectory.types, [[species]], [links] and the partial curves.
        axes: for a [shape], (N, D) vectors, whose lengths count if the shape has no size; or (N, 4) quaternions
            (w, x, y, z).
        molecules: (N,) whole numbers, for trajectory.unit = "molecule". A negative one stands for no molecule.
        bonds: (B, 2) pairs of rows of `positions`, counted from 0 whatever the `ids` are. They are the links for
            links.kind = "bonds", and hold molecules together.
        ids: (N,) whole numbers by which the particles are known from frame to frame, and in the `network` output.
        step: the frame's step or time, for frames.csv. By default it is the frame's number.

    Example:
        >>> frame = cpct.Frame([[1, 1], [2, 1], [5, 1]], box=10, radii=[0.5, 0.45, 0.5])
        >>> result = cpct.analyze({"system": {"dimension": 2, "shell": 0.1}}, [frame])
        >>> result.tables["frames"]["largest_cluster"].tolist()
        [2]
    """

    positions: ArrayLike
    box: ArrayLike | None = None
    _: KW_ONLY
    periodic: ArrayLike = True
    radii: ArrayLike | None = None
    types: ArrayLike | None = None
    axes: ArrayLike | None = None
    molecules: ArrayLike | None = None
    bonds: ArrayLike | None = None
    ids: ArrayLike | None = None
    step: float | None = None
