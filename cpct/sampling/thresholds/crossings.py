"""From the crossings of many samples to the critical value of one box, and from several boxes to an infinite one.

A crossing is the range, or the density, at which one sample first wraps around one axis of its periodic box.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from cpct.numerics import Array
from cpct.numerics.statistics import Sums, stopping_error
from cpct.observables.orientation.sums import OrientationSums

# The critical value of a box of the side L is off by a shift that falls as L^−θ. A fixed number of particles gives
# θ = dimension − 1/ν; the lattice-scale corrections give a larger θ. These are the two, by the dimension.
_SHIFT_EXPONENTS = {2: (1.25, 2.75), 3: (1.86, 2.35)}
_MISFIT = 3.84  # the χ² of three boxes that chance exceeds once in 20 runs; a worse fit scales the error
_SLOPE_WINDOW = 0.12  # the slope of the wrapping probability is taken over this much of it either way


@dataclass(frozen=True)
class Crossings(Sums):
    """The connectivity ranges or densities at which a cluster first wraps around each axis of the periodic box.

    They are listed for some samples, along with the sums of any other measurements of those samples.
    """

    values: list[Array]  # for each sample, where it wraps around each axis: as a range, or as a density
    orientation: OrientationSums | None = None
    extra: Any = None  # other sums of the same samples


def crossings_of(chains: list[list[Crossings]]) -> list[Array]:
    """The connectivity ranges or densities at which a cluster first wraps around the box, as flat arrays.

    There is one array for each block of samples of each Markov chain, with an entry for each sample and axis.
    """
    return [np.ravel(block.values) for chain in chains for block in chain]


def share_below(blocks: list[Array], limits: Array) -> tuple[Array, Array]:
    """The probability that a cluster wraps around a box axis at each range or density in `limits`, and its error.

    `blocks` holds, for each block of samples, the values at which they first wrap; the probability is the share of
    those below the limit. The last block of a Markov chain is shorter, and counts less.
    """
    counts = np.array([(block[:, None] < limits).sum(axis=0) for block in blocks])
    lengths = np.array([len(block) for block in blocks])
    share = counts.sum(axis=0) / lengths.sum()
    variance = (
        ((counts - np.outer(lengths, share)) ** 2).sum(axis=0) * len(blocks) / (len(blocks) - 1 or math.nan)
    )
    return share, np.sqrt(variance) / lengths.sum()


def critical_value(
    chains: list[list[Crossings]], probability: float, may_stop: bool = False
) -> tuple[float, float]:
    """The connectivity range or density at which a cluster wraps around a box axis with the given probability.

    Returns it with its error. It is a quantile of the values at which the samples first wrap, and its error comes from
    how the blocks of samples scatter about it. The result is (inf, nan) if too few samples wrap. With `may_stop`
    the error is at least the `stopping_error` of the chains.
    """
    blocks = crossings_of(chains)
    levels = probability + np.array([-_SLOPE_WINDOW, 0, _SLOPE_WINDOW])
    finite = np.minimum(np.concatenate(blocks), 1e300)  # infinity would give nan
    low, middle, high = np.quantile(finite, levels)
    if high > 1e100:
        return math.inf, math.nan
    scatter = np.nan_to_num(share_below(blocks, np.array([middle]))[1][0])
    if may_stop:
        scatter = max(scatter, stopping_error(_excess_below(chains, middle)))
    independent = math.sqrt(probability * (1 - probability) / sum(map(len, blocks)))
    return middle, max(scatter, independent) * (high - low) / (2 * _SLOPE_WINDOW)


def _excess_below(chains: list[list[Crossings]], limit: float) -> Array:
    """What each block adds, beyond its own share, to the share of all crossings that lie below the limit.

    The shape is (chains, blocks). A chain that was stopped early has zeros for the blocks that it lacks.
    """
    are_below = np.concatenate(crossings_of(chains)) < limit
    excess = np.zeros((len(chains), max(map(len, chains))))
    for row, chain in zip(excess, chains, strict=True):
        row[: len(chain)] = [np.sum((block < limit) - are_below.mean()) for block in crossings_of([chain])]
    return excess / len(are_below)


def extrapolate(sides: Array, ranges: Array, errors: Array, dimension: int) -> tuple[float, float]:
    """Extrapolate the critical values of boxes with these sides L to an infinite box. Returns the limit and its error.

    The values are fitted as limit + a·L^−θ with the leading exponent θ, and what the next one would change counts as
    error. A single box gives its own value, with the error nan.
    """
    if len(sides) < 2:
        return float(ranges[0]), math.nan
    errors = np.maximum(errors, 1e-12 * ranges)
    designs = [
        np.column_stack([np.ones(len(sides)), (sides / sides[0]) ** -exponent]) / errors[:, None]
        for exponent in _SHIFT_EXPONENTS[dimension]
    ]
    leading, following = map(np.linalg.pinv, designs)
    scaled = ranges / errors
    misfit = float(np.sum((designs[0] @ (leading @ scaled) - scaled) ** 2))
    variance = leading[0] @ leading[0] * (misfit if misfit > _MISFIT else 1.0)
    # The two fits differ by their noise too, which is counted already.
    between = leading[0] - following[0]
    variance += max((between @ scaled) ** 2 - between @ between, 0.0)
    return float(leading[0] @ scaled), math.sqrt(variance)
