"""Share the nodes of a network among threads, in a way that leaves every result independent of their number.

The nodes are cut into slabs, which are ranges of indices. The cuts depend on the network alone, and sums over the
slabs are taken in their order.
"""

import collections
import concurrent.futures
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from cpct.numerics import Array

_LEAST_NODES = 2**15  # in a slab: with fewer, handing it to a thread takes about as long as its work
_SLABS_PER_THREAD = 2  # whose results wait to be appended. With more, the threads would idle a little less

Slab = tuple[int, int]  # start and stop


def slabs_of(nodes: int, multiple: int = 1) -> list[Slab]:
    """Cut the nodes into slabs whose length is a multiple of this number. The last one takes what is left over."""
    length = -(-_LEAST_NODES // multiple) * multiple
    starts = range(0, max(nodes - length, 0) + 1, length)
    return list(itertools.pairwise([*starts, nodes]))


def in_turns(slabs: list[Slab]) -> list[list[Slab]]:
    """Sort slabs into turns, so that no two in one turn are adjacent. The last slab counts as adjacent to the first."""
    paired = len(slabs) // 2 * 2
    return [turn for turn in (slabs[0:paired:2], slabs[1:paired:2], slabs[paired:]) if turn]


class Team:
    """Threads that run a function on slabs. Use it in a `with` block, at whose end they have all stopped."""

    def __init__(self, threads: int) -> None:
        self.helpers = threads - 1  # the calling thread works too
        self.pool = concurrent.futures.ThreadPoolExecutor(max(self.helpers, 1))

    def __enter__(self) -> "Team":
        return self

    def __exit__(self, *_: object) -> None:
        self.pool.shutdown(cancel_futures=True)

    def run(self, function: Callable[..., Any], slabs: list[Slab], *arguments: Any) -> list[Any]:
        """Call function(start, stop, *arguments) for each slab, and return the results in the order of the slabs."""
        if len(slabs) == 1:
            return [function(*slabs[0], *arguments)]
        results: list[Any] = [None] * len(slabs)
        waiting = iter(list(enumerate(slabs)))

        def work() -> None:
            for index, slab in waiting:
                results[index] = function(*slab, *arguments)

        helpers = [self.pool.submit(work) for _ in range(min(self.helpers, len(slabs) - 1))]
        work()
        for helper in helpers:
            helper.result()
        return results

    def collect(self, function: Callable[[int, int], tuple[Array, ...]], slabs: list[Slab]) -> list[Array]:
        """Call function(start, stop) for each slab, and concatenate each of the arrays that it returns.

        The pieces are appended a few at a time. To hold them all would double the memory, which the allocator keeps.
        """
        batch = _SLABS_PER_THREAD * (self.helpers + 1)
        buffers: dict[int, bytearray] = collections.defaultdict(bytearray)
        for first in range(0, len(slabs), batch):
            for pieces in self.run(function, slabs[first : first + batch]):
                for index, piece in enumerate(pieces):
                    buffers[index] += piece.data
        return [np.frombuffer(buffers[index], piece.dtype) for index, piece in enumerate(pieces)]
