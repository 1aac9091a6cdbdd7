"""Whether a simulated fluid has separated, frozen or jammed, from its waves of density and of composition."""

import itertools
from collections.abc import Sequence

import numpy as np

from cpct.errors import Remark
from cpct.numerics import Array
from cpct.sampling.space.packing import FREEZING
from cpct.sampling.space.spheres import Spheres
from cpct.sampling.walkers import Walker

_LONGEST_WAVES = 3  # a concentration wave counts as long with at most this many wavelengths across the box
_SEPARATES = 7.0  # the power of such a wave, over that in a random mixture, from which on a mixture separates
# Once it has separated, that power is also at least this share of the particles of its rarer part. A slab gives 0.27.
_HAS_SEPARATED = 0.12
_MOST_PARTICLES = 50_000  # that are looked at, of each chain
# The main peak of a dense fluid's structure factor lies between these wavenumbers, in the inverse mean spacing.
_PEAK_BINS = np.linspace(6.0, 8.0, 11)
_MOST_WAVES = 1500  # that are followed near that peak
_PHASES_AT_A_TIME = 1_000_000  # values of k·r, which bounds the memory
# A particle is in place if it lies within this share of the smallest size from where one was before. By chance, that
# holds for at most a fifth of them, even in a drop. A fluid in which more than the second share are has set.
_IN_PLACE = 0.25
_HAS_SET = 0.4


def _waves(longest: float, dimension: int) -> Array:
    """The wave vectors of a periodic box up to the length `longest`, as whole numbers of wavelengths on each axis.

    Of two opposite vectors only one is given.
    """
    steps = np.array(list(itertools.product(range(-int(longest), int(longest) + 1), repeat=dimension)))
    steps = steps[len(steps) // 2 + 1 :]
    return steps[(steps**2).sum(axis=1) <= longest**2]


def _powers(chain: Walker, steps: Array, marks: Array) -> Array:
    """The weighted structure factor |Σ mark·exp(ik·r)|²/Σ mark² of a Markov chain's present configuration.

    The sums run over the particles. Each row of `marks` has a weight for each particle, and `steps` holds the wave
    vectors k as `_waves` gives them. The result has the shape (rows of `marks`, wave vectors).
    """
    some = slice(None, None, 1 + chain.particles // _MOST_PARTICLES)
    points = (2 * np.pi / chain.sides * chain.points()[some]).astype(np.float32)
    marks = marks[:, some]
    powers = []
    for part in np.array_split(steps.astype(np.float32), 1 + len(steps) * len(points) // _PHASES_AT_A_TIME):
        phases = points @ part.T
        weights = marks.astype(np.float32)
        powers.append((weights @ np.cos(phases)) ** 2 + (weights @ np.sin(phases)) ** 2)
    return np.hstack(powers) / ((marks**2).sum(axis=1, keepdims=True) + 1e-300)


class Waves:
    """The wave vectors near the main peak of the structure factor, which tell whether a fluid freezes or jams.

    They are those of a periodic box of the size of the given Markov chain's. The structure factor of one configuration
    at each of them is its speckle pattern, as in the scattering of coherent light.
    """

    def __init__(self, chain: Walker) -> None:
        unit = 2 * np.pi / chain.side
        steps = _waves(_PEAK_BINS[-1] / unit, chain.dimension)
        steps = steps[unit * np.linalg.norm(steps, axis=1) > _PEAK_BINS[0]]
        self._short = steps[:: 1 + len(steps) // _MOST_WAVES]
        bins = np.searchsorted(_PEAK_BINS[1:-1], unit * np.linalg.norm(self._short, axis=1))
        self._bins = np.unique(bins, return_inverse=True)[1]

    def speckles(self, chain: Walker) -> Array:
        """The structure factor of a Markov chain's present configuration at each wave vector near the main peak."""
        return _powers(chain, self._short, np.ones((1, chain.particles)))[0]

    def peak(self, speckles: Array) -> float:
        """The height of the main peak of the structure factor.

        `speckles` is the structure factor at each wave vector near that peak, averaged over many configurations.
        """
        return float(self._means(speckles).max())

    def memory(self, before: Array, after: Array) -> float:
        """How much of one configuration is left in a later one: the correlation of their speckle patterns.

        A speckle pattern is the structure factor at each wave vector near the main peak. The result is 1 if nothing has
        moved, and 0 once every particle has left its place.
        """
        first, second = (each / self._means(each)[self._bins] - 1 for each in (before, after))
        return float(first @ second / np.sqrt((first @ first) * (second @ second)))

    def _means(self, speckles: Array) -> Array:
        """Average the structure factor, given at single wave vectors, within each bin of wavenumber."""
        return np.bincount(self._bins, speckles) / np.bincount(self._bins)


def long_density_waves(chain: Walker) -> float:
    """The structure factor of a Markov chain's present configuration at k = 2π/side, averaged over the box's axes."""
    return float(_powers(chain, np.eye(chain.dimension), np.ones((1, chain.particles))).mean())


def concentration_waves(chain: Walker) -> Array:
    """The structure factor of each species' concentration at long wavelengths, which shows whether they demix.

    For a distribution of sizes it is that of the particles' size. The result has a row for each species, or one for the
    size, and a column for each wavelength. It is about 1 in a random mixture.
    """
    fluid = chain.fluid
    steps = _waves(_LONGEST_WAVES, chain.dimension)
    traits = np.eye(len(fluid.sizes)) if fluid.mixture.names else np.diag(fluid.sizes)[None]
    marks = traits[:, chain.kinds]
    lengths = (steps**2).sum(axis=1)
    powers = _powers(chain, steps, marks - marks.mean(axis=1, keepdims=True))
    return np.column_stack([powers[:, lengths == length].mean(axis=1) for length in np.unique(lengths)])


def may_separate(chains: Sequence[Walker]) -> bool:
    """Whether a simulated mixture's concentration fluctuates so strongly that it may separate in a longer run."""
    return chains[0].fluid.is_mixed and _strongest(chains) > _SEPARATES / 2


def _strongest(chains: Sequence[Walker]) -> float:
    """The largest structure factor of a mixture's concentration at long wavelengths, averaged over Markov chains."""
    return float(np.mean([concentration_waves(chain) for chain in chains], axis=0).max())


def has_separated(waves: Array, chain: Walker) -> bool:
    """Whether a mixture has separated into two phases, judged by the long-wave fluctuations of its composition.

    `waves` is the mean of `concentration_waves` over some samples. The chain's box has to be so small that two phases
    have had the time to form.
    """
    shares = chain.fluid.mixture.fractions if chain.fluid.mixture.names else np.array([0.5])
    rarer = chain.particles * np.minimum(shares, 1 - shares)
    return bool((waves.max(axis=1) > np.maximum(_HAS_SEPARATED * rarer, _SEPARATES)).any())


def separation_warnings(chains: Sequence[Walker]) -> tuple[Remark, ...]:
    """A warning if the chains' last configurations show that a 2D or 3D mixture separates; else none."""
    fluid = chains[0].fluid
    if not fluid.is_mixed or fluid.is_placed or chains[0].dimension == 1:
        return ()
    strongest = _strongest(chains)
    if strongest < _SEPARATES:
        return ()
    return (
        Remark(
            "mixture-separates",
            f"The mixture separates, or is about to: its concentration varies {strongest:.0f} times as much as at "
            "random. The clusters then depend on the box and on the length of the run. Look at it with "
            "`cpct plot --y view`.",
        ),
    )


def phase_warnings(chains: Sequence[Walker]) -> tuple[Remark, ...]:
    """Warn if the chains' last configurations show a fluid that separates, or sticky particles that have set."""
    first = chains[0]
    if not isinstance(first, Spheres) or not first.is_sticky:
        return separation_warnings(chains)
    return (*(separation_warnings(chains) or _condensation_warnings(chains)), *_gel_warnings(first))


def _condensation_warnings(chains: Sequence[Walker]) -> tuple[Remark, ...]:
    """A warning if the density has strong long waves. Sticky particles jump, so they gather without a lasting drift."""
    strength = float(np.mean([long_density_waves(chain) for chain in chains]))
    if strength < _SEPARATES:
        return ()
    return (
        Remark(
            "fluid-separates",
            f"The fluid separates into gas and liquid, or is about to: over long distances its density varies "
            f"{strength:.0f} times as much as an ideal gas's. The clusters then depend on the box and on the length of "
            "the run. Look at it with `cpct plot --y view`.",
        ),
    )


def _gel_warnings(chain: Spheres) -> tuple[Remark, ...]:
    """A warning if many sticky particles have kept their places for half of the run, except in a crystal."""
    fluid = chain.fluid
    if not fluid.is_mixed and fluid.packing > FREEZING[chain.dimension]:
        return ()
    smallest = np.min(fluid.sizes, where=fluid.sizes > 0, initial=1.0)
    share = chain.trail.share_in_place(_IN_PLACE * smallest, chain.side)
    if share < _HAS_SET:
        return ()
    return (
        Remark(
            "not-equilibrated",
            f"The run has not equilibrated: {share:.0%} of the sticky particles have kept their places for half of it. "
            "They have set into a gel, a glass or a crystal, which depends on how it was made, so the values may be "
            "off by far more than their errors. Raise simulation.sweeps, or weaken the attraction.",
        ),
    )
