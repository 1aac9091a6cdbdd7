"""Standard errors from the sums of independent chains, or of long stretches of a few chains."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Self, TypeVar

import numpy as np

from cpct.numerics import Array

_MOST_CORRELATED = 0.8  # a higher correlation of neighbouring blocks cannot be measured from so few
_LONG_CHAIN = 12  # from this many samples on, the correlation of more distant ones is measured too
_ENOUGH_CHAINS = 8  # the scatter of this many chains can serve as an error


@dataclass(frozen=True)
class Sums:
    """The base class of dataclasses that hold quantities summed over Monte Carlo samples; `+` adds field by field.

    A field is a number, an array, another such record, or None where a sample has nothing. A histogram may be longer in
    one record than in the other, and lists are joined.
    """

    def __add__(self, other: Self) -> Self:
        return type(self)(*map(_added, vars(self).values(), vars(other).values()))

    def __neg__(self) -> Self:
        return type(self)(*(None if value is None else -value for value in vars(self).values()))


S = TypeVar("S", bound=Sums)
Part = TypeVar("Part", bound=Sums)


def _added(first: Any, second: Any) -> Any:
    """Add the values that one field has in two records of summed samples.

    None counts as nothing, and the shorter of two histograms is padded with zeros.
    """
    if first is None or second is None:
        return second if first is None else first
    if isinstance(first, np.ndarray) and first.ndim == 1 and len(first) != len(second):
        first, second = (padded(part, max(len(first), len(second))) for part in (first, second))
    return first + second


class Blocks(Generic[S]):
    """Sums consecutive Monte Carlo samples in at most `most` blocks, for error estimates.

    Whenever all blocks are full, they are merged in pairs, so that the number of samples in a block doubles.
    """

    def __init__(self, most: int) -> None:
        self.sums: list[S] = []
        self.samples = 0
        self._most = most
        self._length = 1  # the samples in a full block

    def add(self, sample: S) -> None:
        """Add the next sample to the last block or to a new one, first merging the blocks in pairs if all are full."""
        if self._most > 1 and self.samples == self._most * self._length:
            self.sums = [a + b for a, b in zip(self.sums[::2], self.sums[1::2], strict=True)]
            self._length *= 2
        if len(self.sums) < self._most and self.samples % self._length == 0:
            self.sums.append(sample)
        else:
            self.sums[-1] += sample
        self.samples += 1


def picked(chains: Sequence[Sequence[S]], part: Callable[[S], Part | None]) -> list[list[Part]]:
    """Apply `part` to each block of summed samples of each Markov chain, and keep the results that are not None.

    `part` extracts one of the records that a block holds. The results stay grouped by chain.
    """
    return [[sums for sums in map(part, chain) if sums is not None] for chain in chains]


def summed(chains: Sequence[Sequence[S]]) -> S:
    """Add up the blocks of summed samples of all Markov chains into one record."""
    first, *others = (block for chain in chains for block in chain)
    return sum(others, first)


def padded(values: Array, size: int) -> Array:
    """The values with zeros appended, up to the length `size`."""
    return np.concatenate([values, np.zeros(size - len(values), values.dtype)])


def jackknife(
    estimate: Callable[[S], Mapping[str, Any]], chains: Sequence[Sequence[S]], may_stop: bool = False
) -> dict[str, Any]:
    """Estimate named values from Monte Carlo samples, and add the jackknife error of each as `<name>_err`.

    `chains` holds, for each Markov chain, the sums over consecutive blocks of its samples. The values are what
    `estimate` gives for the sum of all blocks. Chains are independent, so with one block to a chain the error includes
    any autocorrelation. Within a chain, the correlation of the blocks is measured and added.

    `may_stop` says that the run ends once an error is small enough. The errors of single numbers are then at least
    their `stopping_error`. Those of curves have no say in when it ends.
    """
    total = summed(chains)
    count = sum(map(len, chains))
    with np.errstate(divide="ignore", invalid="ignore"):
        values = dict(estimate(total))
        without = [[estimate(total + -block) for block in chain] for chain in chains]
        errors = {}
        for name, value in values.items():
            # A chain that was stopped early has fewer blocks.
            changes = np.zeros((len(chains), max(map(len, chains)), *np.shape(value)))
            for row, estimates in zip(changes, without, strict=True):
                for index, other in enumerate(estimates):
                    row[index] = other[name] - value
            # In units of a power of two, since the square of a tunneling current may be too small for a float.
            unit = np.frexp(np.abs(np.nan_to_num(changes, posinf=0.0, neginf=0.0)).max(initial=0.0))[1]
            changes = np.ldexp(changes, -unit)
            factor = (count - 1) / count * correlation_factor(changes) if count > 1 else np.nan
            error = np.sqrt((changes**2).sum(axis=(0, 1)) * factor)
            if may_stop and changes.ndim == 2:
                # A block is a larger share of the others than of all.
                error = np.maximum(error, stopping_error(changes * (count - 1) / count))
            errors[f"{name}_err"] = np.ldexp(error, unit)
    return values | errors


def stopping_error(deviations: Array) -> float:
    """The standard error of a mean, for a run that ends once that error is small enough.

    `deviations` has the shape (chains, blocks), and holds what each block adds to the mean beyond its share. The usual
    variance from G groups of samples, Σd²·G/(G − 1), is right on average. But such a run ends when it happens to be
    low. What the scatter says about the true mean does not depend on why the run ended: that is Student's distribution,
    whose variance is Σd²·G/(G − 3).

    The groups are the blocks, their pairs, and so on up to whole chains, and the largest result counts. Long groups
    show slow fluctuations, and short ones are so many that they cannot all agree by chance. It is 0 for under 4 blocks.
    """
    variances = [0.0]
    groups = deviations
    while groups.size > 3:
        variances.append((groups**2).sum() * groups.size / (groups.size - 3))
        if groups.shape[1] == 1:
            break
        groups = np.add.reduceat(groups, np.arange(0, groups.shape[1], 2), axis=1)
    return math.sqrt(max(variances))


def correlation_factor(deviations: Array) -> float:
    """Estimate the factor by which the autocorrelation of samples raises the variance of their mean.

    `deviations` from the mean have the shape (chains, samples, ...). The factor is twice the integrated autocorrelation
    time, pooled over any further axes. It is the larger of two estimates. One sums the correlations at successive lags
    in pairs, while those are positive and fall (Geyer); subtracting the mean has lowered each correlation by the factor
    over the number of samples, which is put back (Wolff). The other is the geometric series that the correlation at lag
    1 begins, and it alone serves for short chains.
    """
    x = np.nan_to_num(deviations, posinf=0.0, neginf=0.0)
    length = x.shape[1]
    count = x.shape[0] * x.shape[1]
    variance = float((x**2).sum())
    if length < 2 or not variance:
        return 1.0

    def correlation(lag: int) -> float:
        return float((x[:, lag:] * x[:, : length - lag]).sum()) / variance

    first = min(max(correlation(1), 0.0), _MOST_CORRELATED)
    total = -1.0
    pair = math.inf
    lag = 0
    while lag < length // 2 and (pair := min(pair, correlation(lag) + correlation(lag + 1))) > 0:
        total += 2 * pair
        lag += 2
    windowed = total / max(1 - (2 * lag - 2) / count, 0.25) if length >= _LONG_CHAIN else 1.0
    return min(max((1 + first) / (1 - first), windowed), float(length))


def drift(series: Array, is_cautious: bool = False) -> float:
    """Measure how far the mean of the second half of the samples lies from that of the first, in standard errors.

    `series` has shape (chains, samples, quantities); the quantity that drifts most counts. With enough Markov chains,
    the standard error comes from their scatter. They may agree by chance, so with `is_cautious` it is at least the
    error that independent samples would have.
    """
    half = series.shape[1] // 2
    if half == 0:
        return 0.0
    change = series[:, -half:].mean(axis=1) - series[:, :half].mean(axis=1)
    independent = np.diff(series, axis=1).std(axis=(0, 1)) / np.sqrt(half * len(series))
    if len(series) >= _ENOUGH_CHAINS:
        scatter = change.std(axis=0, ddof=1) / np.sqrt(len(series))
        error = np.maximum(scatter, independent) if is_cautious else scatter
    else:  # too few chains for their scatter: take that of the steps between samples
        error = 2 * independent
    rounding = 1e-12 * np.abs(series).mean(axis=(0, 1)) + 1e-300  # a constant does not drift
    return float(np.max(np.abs(change.mean(axis=0)) / (error + rounding)))
