"""Average a stream of blocks in constant memory. A block is the table that a simulation writes at one time step.

A block may be a sample of its own, or the mean of the last M samples: a moving window or, if M has no end, a running
mean. With y the blocks and m = min(n, M), the samples come back as

    x(n) = m·y(n) − min(n − 1, M)·y(n − 1) + x(n − M)

where n counts from the last restart. The samples are summed in groups of consecutive ones, and the scatter of the
groups' means gives the errors.
"""

import collections
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cpct.config.sections import Input
from cpct.errors import InputError, Remark
from cpct.numerics import Array

_EXAMINED_BLOCKS = 256  # the first blocks of a file, up to this number, decide what kind of mean it holds
_EXAMINED_CELLS = 256  # the most cells of each block that enter that decision
_INDEPENDENT = 1  # the length of the window if each block is a sample of its own
_RUNNING = 2**62  # the length of the window of a running mean, which has no end
_MOST_GROUPS = 32  # of blocks that are held in memory
_FEWEST_GROUPS = 4  # merging correlated groups leaves at least this number, whose scatter gives the errors
_CORRELATED = 0.3  # this correlation between neighbouring groups would make the errors too small by a quarter
_RESTART_JUMP = 4  # a running mean that moves by this factor more than it just did has started again


class Block(NamedTuple):
    """The table that a simulation wrote at one time step; `data` has the shape (rows, columns)."""

    step: float
    data: Array
    restarts: bool = False  # whether the block is the first of a new run


class Mean(NamedTuple):
    """The average of the tables that a simulation wrote at successive time steps, with the data for its errors.

    The errors follow from the scatter of `groups`, the means over groups of consecutive time steps.
    """

    data: Array  # (rows, columns)
    # The means of groups of consecutive blocks, of the shape (groups, rows, columns); None if there are none.
    groups: Array | None
    blocks: int  # the number of blocks in the file
    warnings: list[Remark]


@np.errstate(all="ignore")  # values that are not finite are refused later
def combine(blocks: Iterator[Block], curve_columns: Sequence[int], options: Input, name: str) -> Mean:
    """Average the tables ("blocks") that a simulation wrote at successive time steps, with the data for error bars.

    input.blocks may ask for the last block instead, and input.skip_blocks for leaving out the first ones. If the blocks
    are themselves a running mean or a moving average, the samples behind them are recovered first. The block at step 0,
    often the starting lattice, is left out unless input.skip_blocks is given. `curve_columns` are the columns whose
    noise shows which kind of average the blocks are, and `name` is the file's name in messages.
    """
    blocks = _with_restarts(blocks, curve_columns)
    opening = list(itertools.islice(blocks, _EXAMINED_BLOCKS))
    window = _INDEPENDENT if options.blocks == "mean" else _likeliest_window(opening, curve_columns)
    drops_lattice = options.skip_blocks is None and any(block.step != 0 for block in opening)

    groups = _Groups()
    count = 0
    runs = 0
    last = opening[0].data
    for count, (block, sample) in enumerate(_with_samples(itertools.chain(opening, blocks), window), 1):
        runs += block.restarts
        last = block.data
        if count > (options.skip_blocks or 0) and not (drops_lattice and block.step == 0):
            groups.add(sample)
    if not groups.count:
        raise InputError(
            f"input.skip_blocks = {options.skip_blocks} leaves none of the {count} blocks of {name}. Lower it.",
            key="input.skip_blocks",
        )
    mean, group_means = groups.result()
    is_one_running_mean = window == _RUNNING and runs == 1
    if options.blocks == "last":
        group_means = group_means - mean + last if is_one_running_mean and group_means is not None else None
        return Mean(last, group_means, count, _last_block_warnings(window, runs, name))

    warnings = _lattice_warnings(opening[0].step == 0, drops_lattice, options, name)
    warnings += _kind_warnings(window, runs, name)
    if window == _INDEPENDENT and options.blocks == "auto" and 1 < count < 3 + (opening[0].step == 0):
        warnings.append(
            Remark(
                "too-few-blocks",
                f"{name} has too few blocks to tell independent ones from a running average. They were taken "
                'as independent; for `ave running`, set blocks = "last".',
            )
        )
    if is_one_running_mean and groups.count == count:
        mean = last
    elif window != _INDEPENDENT:  # undoing leaves rounding noise, also in the columns that never change
        mean = np.where(last == opening[0].data, last, mean)
    if group_means is not None:
        group_means, about_correlation = _decorrelated(group_means, curve_columns, name)
        group_means = group_means - group_means.mean(axis=0) + mean
        warnings += about_correlation
    return Mean(mean, group_means, count, warnings)


def _lattice_warnings(has_step_zero: bool, dropped: bool, options: Input, name: str) -> list[Remark]:
    """Return a warning about a simulation's table at time step 0, which often shows the starting lattice.

    The warning says that this table was left out of the average, or that it was used. The list is empty if there is no
    such table, or if the user skipped it with input.skip_blocks.
    """
    if has_step_zero and dropped:
        return [
            Remark(
                "first-block-dropped",
                f"The block at step 0 of {name} was left out, as it is often the starting lattice; "
                "skip_blocks = 0 keeps it.",
            )
        ]
    if has_step_zero and not options.skip_blocks:
        return [
            Remark(
                "may-be-lattice",
                f"The block at step 0 of {name} is used, and it may be the starting lattice.",
            )
        ]
    return []


def _kind_warnings(window: int, runs: int, name: str) -> list[Remark]:
    """Return a warning that a file's successive tables were read as a running mean or a moving average.

    The list is empty if they were read as independent samples.
    """
    override = 'blocks = "mean" overrides this.'
    if window == _INDEPENDENT:
        return []
    if window == _RUNNING and runs == 1:
        return [
            Remark(
                "running-average",
                f"The blocks of {name} are a running average (`ave running`), so the last is the mean and the "
                f"errors come from its increments; {override}",
            )
        ]
    kind = "a running average (`ave running`)"
    if window != _RUNNING:
        kind = f"a moving window (`ave window {window}`), in which neighbours overlap"
    restarts = f" It restarts, in {runs} runs, and all of them count." if runs > 1 else ""
    words = (
        f"The blocks of {name} are {kind}.{restarts} The mean and its errors come from the samples "
        f"behind them; {override}"
    )
    return [Remark("running-average" if window == _RUNNING else "moving-window", words)]


def _last_block_warnings(window: int, runs: int, name: str) -> list[Remark]:
    """Return a warning if a file's running mean restarts, so that its last table covers only the last run.

    This matters where input.blocks = "last" keeps that table alone. Otherwise the list is empty.
    """
    if window == _RUNNING and runs > 1:
        return [
            Remark(
                "earlier-runs-dropped",
                f'The running average of {name} restarts, so blocks = "last" keeps only the last of {runs} runs.',
            )
        ]
    return []


def _with_restarts(blocks: Iterable[Block], curve_columns: Sequence[int]) -> Iterator[Block]:
    """Yield a simulation's successive tables, with the flag `restarts` set on each one that begins a new run.

    A run begins with the first table, where the file's reader has set the flag, where the time step goes back, and
    where a running mean that had settled is suddenly noisy again.
    """
    previous: Block | None = None
    early_change = 0.0  # the change between two blocks at the start of the run
    recent_changes = collections.deque([math.inf], maxlen=2)
    age = 0  # the number of blocks in the run so far
    for block in blocks:
        restarts = previous is None or block.restarts or block.step < previous.step
        if previous is not None and not restarts:
            change = float(np.linalg.norm((block.data - previous.data)[:, curve_columns]))
            # The very first change may be that from a lattice.
            early_change = change if age <= 2 else early_change
            restarts = age > 2 and change > max(_RESTART_JUMP * max(recent_changes), early_change)
            recent_changes.append(change)
        age = 1 if restarts else age + 1
        previous = block
        yield block._replace(restarts=restarts)


def _with_samples(blocks: Iterable[Block], window: int) -> Iterator[tuple[Block, Array]]:
    """Undo a moving or running average: yield each of a simulation's tables with the newest sample that entered it.

    `window` is the number of samples that each table averages: 1 for independent tables, _RUNNING for a running mean.
    """
    samples: collections.deque[Array] = collections.deque()
    age = 0  # the number of blocks in the run so far
    previous = np.zeros(1)
    for block in blocks:
        if block.restarts:
            age = 0
            samples = collections.deque()
        age += 1
        sample = block.data
        if window != _INDEPENDENT and age > 1:
            replaced = samples.popleft() if age > window else previous
            sample = replaced + min(age, window) * (block.data - previous)
        if window not in (_INDEPENDENT, _RUNNING):
            samples.append(sample)
        previous = block.data
        yield block, sample


def _likeliest_window(blocks: list[Block], curve_columns: Sequence[int]) -> int:
    """Estimate over how many samples each of a simulation's successive tables is averaged, from how they fluctuate.

    Returns the length of a moving window, _INDEPENDENT (1) for no averaging, or _RUNNING for a running mean. Undoing
    the right average turns the time series of each table entry into white noise of unknown variance, and the length
    with the highest Bayesian evidence for that is chosen. If a slow drift explains the series better, the tables count
    as independent.
    """
    series = np.array([block.data[:, curve_columns].ravel() for block in blocks])
    counted = np.array([block.step != 0 for block in blocks])  # a lattice is no sample of the fluid
    count = int(counted.sum())
    if count < 3:
        return _INDEPENDENT
    varying = np.flatnonzero(np.isfinite(series).all(axis=0) & (np.ptp(series[counted], axis=0) > 0))
    if not len(varying):
        return _INDEPENDENT
    series = series[:, varying[:: math.ceil(len(varying) / _EXAMINED_CELLS)]]
    cells = [block._replace(data=values) for block, values in zip(blocks, series, strict=True)]
    starts = np.maximum.accumulate([index * block.restarts for index, block in enumerate(blocks)])
    ages = (np.arange(len(blocks)) - starts + 1)[counted]

    def evidence(squares: Array) -> float:
        """The log-likelihood, up to a constant, that time series are white noise, averaged over the series.

        `squares` holds the sum of the squared residuals of each series.
        """
        return -(count - 1) / 2 * float(np.log(squares + 1e-300).mean())

    def evidence_for(window: int) -> float:
        """The log of the Bayesian evidence, per table entry, that each table is an average over `window` samples."""
        samples = np.array([sample for _, sample in _with_samples(cells, window)])[counted]
        log_jacobian = float(np.log(np.minimum(ages, window)).sum())
        return evidence(count * samples.var(axis=0)) + log_jacobian - math.log(count) / 2

    drifting = evidence((np.diff(series[counted], axis=0) ** 2).sum(axis=0))
    scores = {window: evidence_for(window) for window in (_INDEPENDENT, _RUNNING)}
    if count > 3 and (max(drifting, scores[_RUNNING]) > scores[_INDEPENDENT] - count / 4):
        scores |= {window: evidence_for(window) for window in range(2, ages.max() - 1)}
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] > drifting else _INDEPENDENT


def _decorrelated(groups: Array, curve_columns: Sequence[int], name: str) -> tuple[Array, list[Remark]]:
    """Average neighbours in a time series of mean tables in pairs, until they are uncorrelated or only a few are left.

    Each of the `groups` is a mean over consecutive time steps, and they are correlated if the frames follow each other
    closely. Returns the remaining means, whose scatter gives the errors, and a warning if any were merged.
    """
    merged = groups
    while len(merged) >= 2 * _FEWEST_GROUPS and _correlation(merged, curve_columns) > _CORRELATED:
        merged = (merged[0:-1:2] + merged[1::2]) / 2
    if merged is groups:
        return groups, []
    return merged, [
        Remark(
            "correlated-blocks",
            f"Neighbouring blocks of {name} are correlated, so the errors come from {len(merged)} longer stretches "
            "and may still be too small. A longer run would mend that.",
        )
    ]


def _correlation(groups: Array, curve_columns: Sequence[int]) -> float:
    """The lag-one autocorrelation of a time series of mean tables, averaged over the entries in `curve_columns`."""
    series = groups[:, :, curve_columns].reshape(len(groups), -1)
    series = series - series.mean(axis=0)
    ratios = (series[1:] * series[:-1]).sum(axis=0) / (series**2).sum(axis=0)
    known = ratios[np.isfinite(ratios) & (np.ptp(series, axis=0) > 1e-9)]
    return float(known.mean()) + 1 / len(groups) if len(known) else 0.0  # the estimate is low by 1/n


class _Groups:
    """An accumulator that sums a stream of tables in groups of consecutive ones, for a mean and its error bars.

    When there are too many groups, neighbours merge in pairs, so the memory stays bounded.
    """

    def __init__(self) -> None:
        self.sums: list[Array] = []
        self.size = 1  # blocks in a full group
        self.count = 0  # blocks in all groups

    def add(self, block: Array) -> None:
        """Add a table to the sum of the last group of consecutive tables, or start a new group if that is full."""
        if self.count == self.size * _MOST_GROUPS:
            self.sums = [a + b for a, b in zip(self.sums[::2], self.sums[1::2], strict=True)]
            self.size *= 2
        if self.count % self.size:
            self.sums[-1] += block
        else:
            self.sums.append(block.copy())
        self.count += 1

    def result(self) -> tuple[Array, Array | None]:
        """The mean of all the tables added so far, and the mean of each complete group of consecutive tables.

        The second result is None if fewer than two groups are complete.
        """
        full = self.sums[: self.count // self.size]
        return np.sum(self.sums, axis=0) / self.count, np.array(full) / self.size if len(full) > 1 else None
