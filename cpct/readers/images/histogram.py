"""The histogram of an image, and Otsu's level between its dark and its bright voxels."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cpct.numerics import Array

MOST_LISTED = 256  # an image with more distinct values than this is grey, and they are not listed
_CHUNK = 1 << 18  # voxels that are counted at a time, so that NumPy's wider copies of them stay in the cache
_WIDEST_RANGE = 1 << 22  # integers that span no more than this are counted exactly
_BINS = 256  # for other values, as in scikit-image
# In which modes are looked for: few enough to smooth out noise, and the gaps of a stretched range.
_COARSE_BINS = 32
_OUTLIERS = 0.001  # the share of the voxels at either end, such as hot pixels, that must not widen those bins
_DEEP_VALLEY = 0.8  # two modes have a valley between them that is below this share of the lower one,
_VALLEY_ERRORS = 4  # and below it by this many standard errors of a count


class Histogram(NamedTuple):
    """How often each value occurs. NaN is not counted."""

    values: Array  # rising: those that occur, or the centres of bins
    counts: Array
    is_exact: bool  # False for bins

    def otsu_index(self) -> int:
        """The index of the last dark value, for the split with the largest variance between dark and bright (Otsu).

        With weights w and means m of the two classes, that variance is w₁·w₂·(m₁ − m₂)². It needs two values or more.
        """
        values = self.values.astype(float)
        counts = self.counts.astype(float)
        dark = np.cumsum(counts)[:-1]
        bright = np.cumsum(counts[::-1])[::-1][1:]
        dark_mean = np.cumsum(counts * values)[:-1] / dark
        bright_mean = np.cumsum((counts * values)[::-1])[::-1][1:] / bright
        return int(np.argmax(dark * bright * (dark_mean - bright_mean) ** 2))

    def has_two_modes(self, index: int) -> bool:
        """Whether there is a valley between the highest peak up to the value at this index and the highest after it."""
        if len(self.values) == 2:
            return True
        values = self.values.astype(float)
        shares = np.cumsum(self.counts) / self.counts.sum()
        low, high = values[np.searchsorted(shares, [_OUTLIERS, 1 - _OUTLIERS])]
        # Each coarse bin spans a whole number of the steps between values, or some would hold one value more.
        steps = np.rint((values.clip(low, high) - low) / np.diff(values).min())
        bins = (steps // math.ceil((steps[-1] + 1) / _COARSE_BINS)).astype(int)
        counts = np.bincount(bins, self.counts)
        dark_peak = np.argmax(counts[: bins[index] + 1])
        bright_peak = bins[index + 1] + np.argmax(counts[bins[index + 1] :])
        lower_peak = min(counts[dark_peak], counts[bright_peak])
        valley = counts[dark_peak : bright_peak + 1].min()
        is_significant = valley == 0 or lower_peak - valley > _VALLEY_ERRORS * math.sqrt(lower_peak + valley)
        return bool(valley < _DEEP_VALLEY * lower_peak and is_significant)

    def finite(self) -> "Histogram":
        """The histogram without infinite values."""
        kept = np.isfinite(self.values)
        return Histogram(self.values[kept], self.counts[kept], self.is_exact)


def distinct_values(image: Array) -> Histogram | None:
    """The exact histogram of integers of 8 or 16 bits. For wider types it is None past `MOST_LISTED` values."""
    if image.dtype.kind in "iu" and image.dtype.itemsize <= 2:
        span = np.iinfo(image.dtype)
        return _of_integers(image, span.min, span.max)
    values = np.empty(0, image.dtype)
    counts = np.empty(0, np.int64)
    for chunk in chunks(image):
        more_values, more_counts = np.unique(chunk[chunk == chunk], return_counts=True)  # NaN is not itself
        values, places = np.unique(np.concatenate([values, more_values]), return_inverse=True)
        if len(values) > MOST_LISTED:
            return None
        counts = np.bincount(places, np.concatenate([counts, more_counts])).astype(np.int64)
    return Histogram(values, counts, is_exact=True)


def of_grey_values(image: Array) -> Histogram:
    """The histogram of an image with many distinct values: exact for integers of a modest range, else in bins."""
    low, high = math.inf, -math.inf
    for chunk in chunks(image):
        if (finite := chunk[np.isfinite(chunk)]).size:
            low = min(low, finite.min().item())
            high = max(high, finite.max().item())
    if image.dtype.kind in "iu" and high - low < _WIDEST_RANGE:
        return _of_integers(image, int(low), int(high))
    counts = sum(np.histogram(chunk.astype(float), _BINS, (low, high))[0] for chunk in chunks(image))
    edges = np.linspace(low, high, _BINS + 1)
    return Histogram((edges[:-1] + edges[1:]) / 2, np.asarray(counts), is_exact=False)


def chunks(image: Array, length: int = _CHUNK) -> Iterator[Array]:
    """Yield the voxels of an image in runs of this length."""
    voxels = image.reshape(-1)
    for start in range(0, len(voxels), length):
        yield voxels[start : start + length]


def _of_integers(image: Array, low: int, high: int) -> Histogram:
    """The exact histogram of integers that lie between `low` and `high`."""
    counts = np.zeros(high - low + 1, np.int64)
    for chunk in chunks(image, max(_CHUNK, len(counts))):
        above_low = chunk.astype(np.intp) - low if low < 0 else (chunk - low).astype(np.intp)
        counts += np.bincount(above_low, minlength=len(counts))
    occurring = np.flatnonzero(counts)
    values = np.array([low + index for index in occurring.tolist()], image.dtype)
    return Histogram(values, counts[occurring], is_exact=True)
