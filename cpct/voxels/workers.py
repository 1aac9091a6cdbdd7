"""Share the work on an image among threads, in pieces small enough to save memory and to stop soon when asked."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import TypeVar

VOXELS_AT_ONCE = 1 << 16  # so that the temporary arrays of a piece of work stay in a CPU's cache

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


def silent(stage: str, fraction: float) -> None:
    """Take a report of progress, and do nothing with it."""


def stretches(count: int, voxels_each: int = 1) -> list[slice]:
    """Cut `count` things, such as rows of so many voxels each, into slices of about `VOXELS_AT_ONCE` voxels."""
    step = max(VOXELS_AT_ONCE // voxels_each, 1)
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]


@dataclass(frozen=True)
class Workers:
    """The threads that do one stage of a job, and where its progress is reported. By default, the calling thread."""

    pool: ThreadPoolExecutor | None = None
    report: Callable[[str, float], None] = silent
    stage: str = ""
    start: float = 0.0  # the fraction of the whole job that is done before this stage
    stop: float = 1.0  # and after it

    def at(self, stage: str, start: float, stop: float) -> "Workers":
        """The same threads, for the stage that takes the job from the fraction `start` to `stop`."""
        return replace(self, stage=stage, start=start, stop=stop)

    def step(self, index: int, steps: int) -> "Workers":
        """The same threads, for one of several equal steps of this stage."""
        length = (self.stop - self.start) / steps
        return replace(self, start=self.start + index * length, stop=self.start + (index + 1) * length)

    def begin(self) -> None:
        """Report that this stage or step begins."""
        self.report(self.stage, self.start)

    def each(self, function: Callable[[Item], Outcome], items: Sequence[Item]) -> Iterator[Outcome]:
        """Apply a function to each item, and yield the outcomes in order. Only the calling thread reports."""
        self.begin()
        apply = self.pool.map if self.pool and len(items) > 1 else map
        for done, outcome in enumerate(apply(function, items), start=1):
            self.report(self.stage, self.start + (self.stop - self.start) * done / len(items))
            yield outcome

    def map(self, function: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
        """Apply a function to each item, and return the outcomes in order."""
        return list(self.each(function, items))


@contextlib.contextmanager
def working(threads: int, report: Callable[[str, float], None]) -> Iterator[Workers]:
    """Provide so many threads. After an interrupt, the work that has not begun is dropped."""
    pool = ThreadPoolExecutor(threads) if threads > 1 else None
    try:
        yield Workers(pool, report)
    finally:
        if pool:
            pool.shutdown(cancel_futures=True)
