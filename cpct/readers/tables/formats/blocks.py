"""Average a stream of blocks in constant memory, whether they are independent or a running mean."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cpct.config.sections import Input
from cpct.errors import InputError
from cpct.numerics import Array

_EXAMINED = 24  # blocks that decide whether the file holds a running mean
_MOST_GROUPS = 32


class Block(NamedTuple):
    step: int
    data: Array


class Mean(NamedTuple):
    data: Array
    groups: Array | None  # means of consecutive runs of blocks
    blocks: int  # in the file
    warnings: list[str]


@np.errstate(over="ignore", invalid="ignore")  # values that are not finite are refused later
def combine(blocks: Iterator[Block], options: Input, name: str) -> Mean:
    opening = list(itertools.islice(blocks, _EXAMINED))
    lattice = opening[0].step == 0 and len(opening) > 1
    running = options.blocks != "mean" and _is_running_mean(np.array([b.data for b in opening]), lattice)
    skip = int(lattice) if options.skip_blocks is None else options.skip_blocks
    groups, count = _Groups(), 0
    last = np.zeros_like(opening[0].data)
    for count, block in enumerate(itertools.chain(opening, blocks), 1):
        if count > skip:
            groups.add(last + count * (block.data - last) if running else block.data)
        last = block.data
    if count <= skip:
        raise InputError(f"input.skip_blocks = {skip} leaves none of the {count} blocks of {name}. Lower it.")
    mean, spread = groups.result()

    warnings: list[str] = []
    if options.blocks == "last":
        return Mean(last, spread - mean + last if running and spread is not None else None, count, warnings)
    if lattice and options.skip_blocks is None:
        warnings.append(
            f"The block at step 0 of {name} was left out, as it is often the starting lattice; "
            "skip_blocks = 0 keeps it."
        )
    elif opening[0].step == 0 and not skip:
        warnings.append(f"The block at step 0 of {name} is used, and it may be the starting lattice.")
    if running:
        warnings.append(
            f"The blocks of {name} are a running average (`ave running`), so the last is the mean and the "
            'errors come from its increments; blocks = "mean" overrides this.'
        )
        mean = mean if skip else last
    elif options.blocks == "auto" and 1 < count < 3 + lattice:
        warnings.append(
            f"{name} has too few blocks to tell independent ones from a running average. They were taken "
            'as independent; for `ave running`, set blocks = "last".'
        )
    # Undoing a running mean leaves rounding noise, also in the columns that never change.
    mean = np.where(last == opening[0].data, last, mean) if running else mean
    return Mean(mean, None if spread is None else spread - spread.mean(axis=0) + mean, count, warnings)


def _is_running_mean(stack: Array, lattice: bool) -> bool:
    """Whether a running mean is likelier than independent blocks, and than a slow drift.

    Each hypothesis turns the series of a cell into white noise of unknown variance.
    """
    series = stack[:, :, 2::2].reshape(len(stack), -1)
    order = np.arange(1, len(series) + 1)[:, None]
    increments = np.diff(order * series, axis=0, prepend=0.0)
    varies = np.isfinite(series).all(axis=0) & (np.ptp(series[int(lattice) :], axis=0) > 0)
    series, increments = series[int(lattice) :, varies], increments[int(lattice) :, varies]
    count = len(series)
    if count < 3 or not varies.any():
        return False

    def evidence(squares: Array, log_jacobian: float = 0.0) -> float:
        return float((log_jacobian - (count - 1) / 2 * np.log(squares + 1e-300)).mean())

    stretch = float(np.log(order[int(lattice) :]).sum())
    independent = evidence(count * series.var(axis=0), -math.log(count) / 2)
    drifting = evidence((np.diff(series, axis=0) ** 2).sum(axis=0))
    running = evidence(count * increments.var(axis=0), stretch - math.log(count) / 2)
    return running > max(independent, drifting)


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
