"""Whether a simulated fluid has separated, frozen or jammed, from its waves of density and of composition."""

import itertools
from collections.abc import Sequence

import numpy as np

from cpct.numerics import Array
from cpct.sampling.walkers import Walker

_LONGEST_WAVES = 3  # across the box, at most, along each axis
_SEPARATES = 7.0  # times the concentration waves of a random mixture
# and, in a mixture that has separated, at least this many times the particles of its rarer part. A slab gives 0.27.
_HAS_SEPARATED = 0.12
_MOST_PARTICLES = 50_000  # that are looked at, of each chain
# The main peak of a dense fluid's structure factor lies between these wavenumbers, in the inverse mean spacing.
_PEAK_BINS = np.linspace(6.0, 8.0, 11)
_MOST_WAVES, _PHASES_AT_A_TIME = 1500, 1_000_000


def _waves(longest: float, dimension: int) -> Array:
    """The whole numbers of wavelengths along each axis, up to this length of the vector; one of each opposite two."""
    steps = np.array(list(itertools.product(range(-int(longest), int(longest) + 1), repeat=dimension)))
    steps = steps[len(steps) // 2 + 1 :]
    return steps[(steps**2).sum(axis=1) <= longest**2]


def _powers(chain: Walker, steps: Array, marks: Array) -> Array:
    """|Σ mark·exp(ik·r)|²/Σ mark² for each row of `marks` and each wave."""
    some = slice(None, None, 1 + chain.particles // _MOST_PARTICLES)
    points, marks = (2 * np.pi / chain.sides * chain.points()[some]).astype(np.float32), marks[:, some]
    powers = []
    for part in np.array_split(steps.astype(np.float32), 1 + len(steps) * len(points) // _PHASES_AT_A_TIME):
        phases, weights = points @ part.T, marks.astype(np.float32)
        powers.append((weights @ np.cos(phases)) ** 2 + (weights @ np.sin(phases)) ** 2)
    return np.hstack(powers) / ((marks**2).sum(axis=1, keepdims=True) + 1e-300)


class Waves:
    """Those of the boxes that are like this chain's."""

    def __init__(self, chain: Walker) -> None:
        unit = 2 * np.pi / chain.side
        steps = _waves(_PEAK_BINS[-1] / unit, chain.dimension)
        steps = steps[unit * np.linalg.norm(steps, axis=1) > _PEAK_BINS[0]]
        self._short = steps[:: 1 + len(steps) // _MOST_WAVES]
        bins = np.searchsorted(_PEAK_BINS[1:-1], unit * np.linalg.norm(self._short, axis=1))
        self._bins = np.unique(bins, return_inverse=True)[1]

    def speckles(self, chain: Walker) -> Array:
        """The power of each density wave near the main peak."""
        return _powers(chain, self._short, np.ones((1, chain.particles)))[0]

    def peak(self, speckles: Array) -> float:
        """Of the structure factor, from their mean."""
        return float(self._means(speckles).max())

    def memory(self, before: Array, after: Array) -> float:
        """The correlation of two patterns: 1 if nothing has moved, and 0 once every particle has left its place."""
        first, second = (each / self._means(each)[self._bins] - 1 for each in (before, after))
        return float(first @ second / np.sqrt((first @ first) * (second @ second)))

    def _means(self, speckles: Array) -> Array:
        return np.bincount(self._bins, speckles) / np.bincount(self._bins)


def long_density_waves(chain: Walker) -> float:
    """The structure factor at the longest waves of the box."""
    return float(_powers(chain, np.eye(chain.dimension), np.ones((1, chain.particles))).mean())


def concentration_waves(chain: Walker) -> Array:
    """The long waves of each species' concentration or, for a distribution, of the size; by their length."""
    fluid, steps = chain.fluid, _waves(_LONGEST_WAVES, chain.dimension)
    traits = np.eye(len(fluid.sizes)) if fluid.mixture.names else np.diag(fluid.sizes)[None]
    marks, lengths = traits[:, chain.kinds], (steps**2).sum(axis=1)
    powers = _powers(chain, steps, marks - marks.mean(axis=1, keepdims=True))
    return np.column_stack([powers[:, lengths == length].mean(axis=1) for length in np.unique(lengths)])


def may_separate(chains: Sequence[Walker]) -> bool:
    """Whether a mixture is worth watching for longer."""
    return chains[0].fluid.is_mixed and _strongest(chains) > _SEPARATES / 2


def _strongest(chains: Sequence[Walker]) -> float:
    return float(np.mean([concentration_waves(chain) for chain in chains], axis=0).max())


def has_separated(waves: Array, chain: Walker) -> bool:
    """From the mean of its `concentration_waves`, in a box small enough to have had the time."""
    shares = chain.fluid.mixture.fractions if chain.fluid.mixture.names else np.array([0.5])
    rarer = chain.particles * np.minimum(shares, 1 - shares)
    return bool((waves.max(axis=1) > np.maximum(_HAS_SEPARATED * rarer, _SEPARATES)).any())


def separation_warnings(chains: Sequence[Walker]) -> tuple[str, ...]:
    fluid = chains[0].fluid
    if not fluid.is_mixed or fluid.is_ideal or chains[0].dimension == 1:
        return ()
    strongest = _strongest(chains)
    if strongest < _SEPARATES:
        return ()
    return (
        f"The mixture separates, or is about to: its concentration varies {strongest:.0f} times as much as at random. "
        "The clusters then depend on the box and on the length of the run. Look at it with `cpct plot --y view`.",
    )
