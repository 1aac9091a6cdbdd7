"""Each operation on lanes against numpy's."""

import numba
import numpy as np
import pytest

from cpct.numerics import lanes
from cpct.numerics.lanes import WIDTH


@numba.njit
def _computed(row, indices, out):
    a, b = lanes.load(row, 1), lanes.taken(row, lanes.load(indices, 0))
    lanes.store(out[0], 0, (a + b) * 2 - a * b)
    lanes.store(out[1], 0, lanes.below(a, b, 3.0))
    lanes.store(out[2], 0, lanes.clipped(a, -0.5, b * b))
    lanes.store(out[3], 0, 1 - lanes.spread(row[0]))
    return a < b, lanes.total(a)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_arithmetic(dtype):
    rng = np.random.default_rng(0)
    row, indices = rng.normal(size=20).astype(dtype), rng.integers(20, size=WIDTH, dtype=np.int32)
    a, b, out = row[1 : 1 + WIDTH], row[indices], np.empty((4, WIDTH), dtype)
    bits, total = _computed(row, indices, out)
    rounding = 10 * float(np.finfo(dtype).eps)
    expected = [(a + b) * 2 - a * b, 3 * (a < b), np.clip(a, -0.5, b * b), np.full(WIDTH, 1 - row[0])]
    assert out == pytest.approx(np.array(expected), abs=rounding)
    assert bits == (a < b) @ 2 ** np.arange(WIDTH)
    assert total == pytest.approx(a.sum(), abs=rounding)


def test_pairs_from_even_and_odd_places():
    @numba.njit
    def pairs(row, indices, out):
        first, second = lanes.taken_pairs(row, lanes.load(indices, 0))
        lanes.store(out[0], 0, first)
        lanes.store(out[1], 0, second)

    row, out = np.random.default_rng(0).normal(size=20).astype(np.float32), np.empty((2, WIDTH), np.float32)
    indices = np.array([18, 0, 3, 3, 7, 12, 1, 10], np.int32)
    pairs(row, indices, out)
    assert np.array_equal(out, [row[indices], row[indices + 1]])


def test_every_pattern_of_bits():
    @numba.njit
    def listed(out, bits):
        return lanes.append(out, 2, 100, bits), lanes.first_set(bits), lanes.count_set(bits)

    for bits in range(2**WIDTH):
        out, are_set = np.full(2 + WIDTH, -1, np.int32), [lane for lane in range(WIDTH) if bits >> lane & 1]
        end, first, count = listed(out, bits)
        assert list(out[:end]) == [-1, -1, *(100 + lane for lane in are_set)]
        assert (first, count) == (min(are_set, default=0), len(are_set))
