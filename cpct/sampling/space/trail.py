"""Where the sticky particles of a Markov chain were earlier, which tells whether they have set into a gel."""

import numpy as np

from cpct.numerics import Array

_MOST_ASKED = 2000  # particles


class Trail:
    """Keeps the configurations after the last two passes whose number is a power of 2.

    So the earlier one lies in the second quarter of the chain's life.

    Attributes:
        shift: the sum of the random shifts that all particles have made together, which move none of them in truth.
    """

    def __init__(self) -> None:
        self.shift = np.zeros(3)
        self._passes = 0
        self._kept: list[Array] = []
        self._latest: tuple[Array, Array] | None = None

    def add_pass(self, points: Array, is_followed: Array) -> None:
        """Note the configuration after one more pass, in which only some particles are followed."""
        self._passes += 1
        self._latest = points, is_followed
        if self._passes.bit_count() == 1:
            self._kept = [*self._kept[-1:], self._unshifted()]

    def _unshifted(self) -> Array:
        """The latest positions of the particles that are followed, without the common shift."""
        assert self._latest
        points, is_followed = self._latest
        return points[is_followed] - self.shift[: points.shape[1]]

    def share_in_place(self, distance: float, side: float) -> float:
        """The share of the particles that lie within a distance of where one lay in the first half of the chain's life.

        `side` is that of the periodic box.
        """
        from scipy.spatial import KDTree

        if not self._kept or not len(self._kept[0]):
            return 0.0
        now = self._unshifted()
        # The second remainder is for a coordinate just below 0, which the first rounds to the side itself.
        tree = KDTree(self._kept[0] % side % side, boxsize=side)
        return float(np.mean(tree.query(now[:: 1 + len(now) // _MOST_ASKED])[0] < distance))
