"""Random numbers within a kernel. Drawing arrays from NumPy would take a third of a hard sphere's move."""

import numpy as np

from cpct.numerics import Array
from cpct.numerics.compiled import inlined


def seed_from(rng: np.random.Generator) -> Array:
    return rng.integers(2**64, size=1, dtype=np.uint64)


@inlined
def uniform(seed: Array) -> float:
    """SplitMix64 (Steele, Lea and Flood)."""
    seed[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = (seed[0] ^ (seed[0] >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53  # type: ignore
