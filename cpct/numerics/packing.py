"""Three small signed integers packed into one: x + y·2^bits + z·2^(2·bits).

Packed triples add, subtract and change sign as the triples do, and only (0, 0, 0) packs to 0. So a kernel can sum
them along a path as plain integers. Each of the three must stay below 2^(bits − 1) in magnitude.
"""

import numpy as np

from cpct.numerics import Array
from cpct.numerics.compiled import inlined

PACKED_BITS = 20  # for each of the three integers, so that together they fit into an int64


@inlined
def unpack(code: int, bits: int) -> tuple[int, int, int]:
    """The three signed integers that were packed into `code`, with `bits` bits for each."""
    half = 1 << (bits - 1)
    x = ((code + half) & (2 * half - 1)) - half
    code = (code - x) >> bits
    y = ((code + half) & (2 * half - 1)) - half
    return x, y, (code - y) >> bits


def pack_rows(rows: Array) -> Array:
    """Pack each row of up to three integers into one int64, with `PACKED_BITS` bits for each. Missing ones are 0."""
    return rows @ (1 << PACKED_BITS * np.arange(rows.shape[1], dtype=np.int64))
