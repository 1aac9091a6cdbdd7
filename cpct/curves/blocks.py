"""Average a stream of blocks in constant memory.

A block may be a sample of its own, or the mean of the last M samples: a moving window or, if M has
no end, a running mean. With y the blocks and m = min(n, M), the samples come back as

    x(n) = m·y(n) − min(n − 1, M)·y(n − 1) + x(n − M)

where n counts from the last restart. Their scatter gives the errors.
"""

import collections
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cpct.config.sections import Input
from cpct.errors import InputError
from cpct.numerics import Array

_EXAMINED_BLOCKS, _EXAMINED_CELLS = 256, 256  # that decide what kind of mean the file holds
_INDEPENDENT, _RUNNING = 1, 2**62  # as the length of a window
_MOST_GROUPS, _FEWEST_GROUPS = 32, 4
_CORRELATED = 0.3  # between neighbouring groups; it would make the errors too small by a quarter
_RESTART_JUMP = 4  # a running mean that moves this much more than it just did has started again


class Block(NamedTuple):
    step: float
    data: Array
    restarts: bool = False  # the first of a new run


class Mean(NamedTuple):
    data: Array
    groups: Array | None  # means of consecutive runs of blocks
    blocks: int  # in the file
    warnings: list[str]


@np.errstate(all="ignore")  # values that are not finite are refused later
def combine(blocks: Iterator[Block], curves: Sequence[int], options: Input, name: str) -> Mean:
    """`curves` are the columns whose noise shows what kind of mean the blocks are."""
    blocks = _with_restarts(blocks, curves)
    opening = list(itertools.islice(blocks, _EXAMINED_BLOCKS))
    window = _INDEPENDENT if options.blocks == "mean" else _window(opening, curves)
    drops_lattice = options.skip_blocks is None and any(block.step != 0 for block in opening)

    groups, count, runs, last = _Groups(), 0, 0, opening[0].data
    for count, (block, sample) in enumerate(_undone(itertools.chain(opening, blocks), window), 1):
        runs, last = runs + block.restarts, block.data
        if count > (options.skip_blocks or 0) and not (drops_lattice and block.step == 0):
            groups.add(sample)
    if not groups.count:
        raise InputError(
            f"input.skip_blocks = {options.skip_blocks} leaves none of the {count} blocks of {name}. Lower it."
        )
    mean, spread = groups.result()
    is_one_running_mean = window == _RUNNING and runs == 1
    if options.blocks == "last":
        spread = spread - mean + last if is_one_running_mean and spread is not None else None
        return Mean(last, spread, count, _last_block_warnings(window, runs, name))

    warnings = _lattice_warnings(opening[0].step == 0, drops_lattice, options, name)
    warnings += _kind_warnings(window, runs, name)
    if window == _INDEPENDENT and options.blocks == "auto" and 1 < count < 3 + (opening[0].step == 0):
        warnings.append(
            f"{name} has too few blocks to tell independent ones from a running average. They were taken "
            'as independent; for `ave running`, set blocks = "last".'
        )
    if is_one_running_mean and groups.count == count:
        mean = last
    elif window != _INDEPENDENT:  # undoing leaves rounding noise, also in the columns that never change
        mean = np.where(last == opening[0].data, last, mean)
    if spread is not None:
        spread, correlation = _decorrelated(spread, curves, name)
        spread, warnings = spread - spread.mean(axis=0) + mean, warnings + correlation
    return Mean(mean, spread, count, warnings)


def _lattice_warnings(has_step_zero: bool, dropped: bool, options: Input, name: str) -> list[str]:
    if has_step_zero and dropped:
        return [
            f"The block at step 0 of {name} was left out, as it is often the starting lattice; "
            "skip_blocks = 0 keeps it."
        ]
    if has_step_zero and not options.skip_blocks:
        return [f"The block at step 0 of {name} is used, and it may be the starting lattice."]
    return []


def _kind_warnings(window: int, runs: int, name: str) -> list[str]:
    override = 'blocks = "mean" overrides this.'
    if window == _INDEPENDENT:
        return []
    if window == _RUNNING and runs == 1:
        return [
            f"The blocks of {name} are a running average (`ave running`), so the last is the mean and the "
            f"errors come from its increments; {override}"
        ]
    kind = "a running average (`ave running`)"
    if window != _RUNNING:
        kind = f"a moving window (`ave window {window}`), in which neighbours overlap"
    restarts = f" It restarts, in {runs} runs, and all of them count." if runs > 1 else ""
    return [
        f"The blocks of {name} are {kind}.{restarts} The mean and its errors come from the samples "
        f"behind them; {override}"
    ]


def _last_block_warnings(window: int, runs: int, name: str) -> list[str]:
    if window == _RUNNING and runs > 1:
        return [
            f'The running average of {name} restarts, so blocks = "last" keeps only the last of {runs} runs.'
        ]
    return []


def _with_restarts(blocks: Iterable[Block], curves: Sequence[int]) -> Iterator[Block]:
    """Mark the first block, those whose step goes back, and those at which a settled mean is noisy again."""
    previous: Block | None = None
    early, recent, age = 0.0, collections.deque([math.inf], maxlen=2), 0
    for block in blocks:
        restarts = previous is None or block.restarts or block.step < previous.step
        if previous is not None and not restarts:
            change = float(np.linalg.norm((block.data - previous.data)[:, curves]))
            early = change if age <= 2 else early  # the very first change may be that from a lattice
            restarts = age > 2 and change > max(_RESTART_JUMP * max(recent), early)
            recent.append(change)
        age = 1 if restarts else age + 1
        previous = block
        yield block._replace(restarts=restarts)


def _undone(blocks: Iterable[Block], window: int) -> Iterator[tuple[Block, Array]]:
    """Each block with the sample that it added to the window."""
    samples: collections.deque[Array] = collections.deque()
    age, previous = 0, np.zeros(1)
    for block in blocks:
        if block.restarts:
            age, samples = 0, collections.deque()
        age += 1
        sample = block.data
        if window != _INDEPENDENT and age > 1:
            left = samples.popleft() if age > window else previous
            sample = left + min(age, window) * (block.data - previous)
        if window not in (_INDEPENDENT, _RUNNING):
            samples.append(sample)
        previous = block.data
        yield block, sample


def _window(blocks: list[Block], curves: Sequence[int]) -> int:
    """The likeliest length of the window; a slow drift counts for independent blocks.

    Each hypothesis turns the series of a cell into white noise of unknown variance.
    """
    series = np.array([block.data[:, curves].ravel() for block in blocks])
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
        return -(count - 1) / 2 * float(np.log(squares + 1e-300).mean())

    def evidence_for(window: int) -> float:
        samples = np.array([sample for _, sample in _undone(cells, window)])[counted]
        stretch = float(np.log(np.minimum(ages, window)).sum())
        return evidence(count * samples.var(axis=0)) + stretch - math.log(count) / 2

    drifting = evidence((np.diff(series[counted], axis=0) ** 2).sum(axis=0))
    scores = {window: evidence_for(window) for window in (_INDEPENDENT, _RUNNING)}
    if count > 3 and (max(drifting, scores[_RUNNING]) > scores[_INDEPENDENT] - count / 4):
        scores |= {window: evidence_for(window) for window in range(2, ages.max() - 1)}
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] > drifting else _INDEPENDENT


def _decorrelated(groups: Array, curves: Sequence[int], name: str) -> tuple[Array, list[str]]:
    """Merge neighbouring groups while they are alike, as they are if the frames follow each other closely."""
    merged = groups
    while len(merged) >= 2 * _FEWEST_GROUPS and _correlation(merged, curves) > _CORRELATED:
        merged = (merged[0:-1:2] + merged[1::2]) / 2
    if merged is groups:
        return groups, []
    return merged, [
        f"Neighbouring blocks of {name} are correlated, so the errors come from {len(merged)} longer stretches "
        "and may still be too small. A longer run would mend that."
    ]


def _correlation(groups: Array, curves: Sequence[int]) -> float:
    """Between neighbouring groups, as the mean over the cells."""
    series = groups[:, :, curves].reshape(len(groups), -1)
    series = series - series.mean(axis=0)
    ratios = (series[1:] * series[:-1]).sum(axis=0) / (series**2).sum(axis=0)
    known = ratios[np.isfinite(ratios) & (np.ptp(series, axis=0) > 1e-9)]
    return float(known.mean()) + 1 / len(groups) if len(known) else 0.0  # the estimate is low by 1/n


class _Groups:
    """Sums over runs of consecutive blocks. When there are too many, neighbours merge."""

    def __init__(self) -> None:
        self.sums: list[Array] = []
        self.size, self.count = 1, 0

    def add(self, block: Array) -> None:
        if self.count == self.size * _MOST_GROUPS:
            self.sums = [a + b for a, b in zip(self.sums[::2], self.sums[1::2], strict=True)]
            self.size *= 2
        if self.count % self.size:
            self.sums[-1] += block
        else:
            self.sums.append(block.copy())
        self.count += 1

    def result(self) -> tuple[Array, Array | None]:
        """The mean of all blocks, and those of the full groups if there are several."""
        full = self.sums[: self.count // self.size]
        return np.sum(self.sums, axis=0) / self.count, np.array(full) / self.size if len(full) > 1 else None
