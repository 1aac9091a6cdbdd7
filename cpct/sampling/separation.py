"""Whether a simulated mixture separates."""

import itertools
from collections.abc import Sequence

import numpy as np

from cpct.sampling.walkers import Walker

_LONGEST_WAVES = 3  # across the box, at most, along each axis
_SEPARATES = 7.0  # times the concentration waves of a random mixture
_MOST_PARTICLES = 50_000  # that are looked at, of each chain


def separation_warnings(chains: Sequence[Walker]) -> tuple[str, ...]:
    """By the long waves of each species' concentration or, for a distribution, of the size."""
    fluid, dimension = chains[0].fluid, chains[0].dimension
    if not fluid.is_mixed or fluid.is_ideal or dimension == 1:
        return ()
    steps = np.array(
        [
            n
            for n in itertools.product(range(-_LONGEST_WAVES, _LONGEST_WAVES + 1), repeat=dimension)
            if n > (0,) * dimension
        ]
    )
    steps = steps[(steps**2).sum(axis=1) <= _LONGEST_WAVES**2]
    traits = np.eye(len(fluid.sizes)) if fluid.mixture.names else np.diag(fluid.sizes)[None]
    powers = []
    for chain in chains:
        some = slice(None, None, 1 + chain.particles // _MOST_PARTICLES)
        marks = traits[:, chain.kinds[some]]
        marks = marks - marks.mean(axis=1, keepdims=True)
        waves = marks @ np.exp(2j * np.pi / chain.side * chain.points()[some] @ steps.T)
        powers.append(np.abs(waves) ** 2 / ((marks**2).sum(axis=1, keepdims=True) + 1e-300))
    lengths, mean = (steps**2).sum(axis=1), np.mean(powers, axis=0)
    strongest = max(float(mean[:, lengths == length].mean(axis=1).max()) for length in set(lengths))
    if strongest < _SEPARATES:
        return ()
    return (
        f"The mixture separates, or is about to: its concentration varies {strongest:.0f} times as much as at random. "
        "The clusters then depend on the box and on the length of the run. Look at it with `cpct plot --y view`.",
    )
