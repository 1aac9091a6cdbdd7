"""Check the description of a raw file against its data: in a real image, neighbouring voxels are alike.

A wrong byte order scrambles the values, and a wrong length of the rows makes neighbours of voxels that are far apart.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cpct.numerics import Array

# The sample is this many runs of this many values, spread over the file, so that one of any size is judged at once.
_RUNS = 32
_RUN_LENGTH = 4096
# One shape is far smoother than another below this ratio of their differences. Rows that are one value too long make
# neighbours of voxels that lie diagonally, which gives a ratio of 0.71 in an isotropic sample.
_SMOOTHER_SHAPE = 0.85
_STANDARD_ERRORS = 5  # by which it must be smoother too, so that chance never turns a small or a noisy image
# Voxels along x by which a row is shifted against the next, to see that it fits best without a shift.
_SHIFT = 2
_EXACT_REPEAT = 0.25  # rows that differ by less than this share of what neighbours in a row do are repeats
_SMOOTHER_BYTES = 0.6  # the ratio below which a byte order is far smoother; the wrong one gives pure noise
_LARGEST = 1e30  # scrambled floats are cut off here, so that their sums stay finite


class RawValues(NamedTuple):
    """The values in a raw file, as one long row."""

    path: str
    offset: int
    size: int  # the number of values
    dtype: np.dtype[Any]

    def is_smoother_with_bytes_swapped(self) -> bool:
        """Whether neighbours are far more alike in the other byte order, measured against the spread of all values."""
        if self.dtype.itemsize == 1 or self.size < 2:
            return False
        swapped = self._replace(dtype=self.dtype.newbyteorder())
        return swapped._roughness() < _SMOOTHER_BYTES * self._roughness()

    def is_smoother_as(self, shape: tuple[int, ...], other: tuple[int, ...]) -> bool:
        """Whether the values are decisively smoother as an array of `shape` than as one of the `other` shape.

        Short rows would be smooth just because their values are close along the true x. So each row must also fit the
        next better than it does when shifted, and the pages must fit each other no worse.
        """
        row, other_row = shape[-1], other[-1]
        if row == other_row or min(*shape, *other) == 1 or row <= _SHIFT:
            return False
        own, others, *shifted = self._differences(row, other_row, row - _SHIFT, row + _SHIFT)
        if not (_is_far_below(own, others) and all(own.mean() < each.mean() for each in shifted)):
            return False
        if len(shape) == 2:
            return True
        own, others = self._differences(math.prod(shape[1:]), math.prod(other[1:]))
        return bool(own.mean() <= others.mean())

    def is_natural_only_as(self, shape: tuple[int, ...], other: tuple[int, ...]) -> bool:
        """Whether the values are about as smooth along y as along x with `shape`, and far rougher with the `other`.

        This tells the true length of a row from the period of a regular lattice, which repeats the values exactly.
        """
        along_x, own, others = self._differences(1, shape[-1], other[-1])
        return bool(own.mean() > _EXACT_REPEAT * along_x.mean()) and _is_far_below(along_x, others)

    def _roughness(self) -> float:
        """The mean difference between neighbours over the mean deviation of all values: about 1.4 for pure noise."""
        first, second = self._samples(1)
        spread = np.abs(first - first.mean()).mean()
        return float(np.abs(first - second).mean() / spread) if spread else math.nan

    def _differences(self, *distances: int) -> list[Array]:
        """For each distance in the file, the absolute differences between sampled values and those that far ahead."""
        first, *later = self._samples(*distances)
        return [np.abs(values - first) for values in later]

    def _samples(self, *distances: int) -> list[Array]:
        """A sample of the values, and then for each distance the values that lie that far ahead of them."""
        usable = self.size - max(distances)
        length = min(usable, _RUN_LENGTH)
        starts = np.linspace(0, usable - length, min(_RUNS, usable // length), dtype=np.int64)
        samples = []
        with open(self.path, "rb") as file, np.errstate(all="ignore"):
            for distance in (0, *distances):
                runs = []
                for start in starts:
                    file.seek(self.offset + (int(start) + distance) * self.dtype.itemsize)
                    runs.append(file.read(length * self.dtype.itemsize))
                values = np.frombuffer(b"".join(runs), self.dtype).astype(float)
                samples.append(np.nan_to_num(values).clip(-_LARGEST, _LARGEST))
        return samples


def _is_far_below(differences: Array, others: Array) -> bool:
    """Whether the mean of some differences is much less than that of others at the same places, and not by chance."""
    gains = others - differences
    is_significant = gains.mean() > _STANDARD_ERRORS * gains.std() / math.sqrt(len(gains))
    return bool(is_significant and differences.mean() < _SMOOTHER_SHAPE * others.mean())
