"""Cut a trajectory into windows of successive frames, measure each as a run of its own, and make their tables."""

import itertools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from cpct.clusters.measurement import FrameSums, Measurement
from cpct.clusters.series import Series
from cpct.model.findings import Columns
from cpct.model.frame import Frame
from cpct.numerics.statistics import Blocks, jackknife, summed
from cpct.observables import declarations
from cpct.observables.windows.sums import links_by_size

_MOST_BLOCKS = 16  # for the errors within one window
# A run that drifts gets at least this many windows without asking, and fewer than twice as many, if it has the frames.
_WINDOWS_OF_A_DRIFT = 10


class _Window(NamedTuple):
    """What is kept of a window once its frames have been counted."""

    scalars: dict[str, float]  # its row of windows.csv
    tables: dict[str, Columns]  # its rows of the other tables, by their names without "window_"


class Windows:
    """Collects the windows of a run, which get each frame right after the `series` has.

    Only the sums of the present window are held. Without a `length`, there are no windows unless the run drifts.
    """

    def __init__(self, length: int | None, series: Series, measurement: Measurement) -> None:
        self._length = length
        self._series = series
        self._measurement = measurement
        self._blocks = Blocks[FrameSums](_MOST_BLOCKS)
        self._windows: list[_Window] = []
        self._frames = 0  # in the finished windows

    def add(self, sums: FrameSums, frame: Frame) -> None:
        """Add the counts of the next frame, and finish the window if that fills it."""
        if self._length:
            self._blocks.add(sums)
            if self._blocks.samples == self._length:
                self._finish(self._blocks.sums, frame)
                self._blocks = Blocks[FrameSums](_MOST_BLOCKS)

    def end(self, last: Frame, drifts: bool) -> None:
        """Finish the last window, which may be shorter. A run that `drifts` and has none gets them from its blocks."""
        if self._blocks.samples:
            self._finish(self._blocks.sums, last)
        elif drifts and not self._length:
            blocks = self._series.blocks
            length = max(len(blocks) // _WINDOWS_OF_A_DRIFT, 1)
            starts = range(0, len(blocks) - length + 1, length)  # the last window takes the rest
            for start, stop in itertools.pairwise([*starts, len(blocks)]):
                self._finish(blocks[start:stop], last)

    def _finish(self, blocks: list[FrameSums], last: Frame) -> None:
        """Measure the next window, from the sums of its blocks of frames."""
        total = summed([blocks])
        series = self._series.table(self._frames, self._frames + total.clusters.frames)
        self._frames += total.clusters.frames
        values = self._measurement.values([blocks])
        findings = self._measurement.findings(
            "trajectory", values, total, last, series=series, is_a_window=True
        )
        steps = series["step"]
        scalars = {
            "window": len(self._windows),
            "step": steps.mean(),
            "first_step": steps[0].item(),
            "last_step": steps[-1].item(),
            "frames": len(steps),
        }
        scalars |= {
            name: math.nan if value is None else value
            for name, value in findings.scalars.items()
            if _is_a_number(value)
        }
        for name in (
            name for name in findings.scalars if name.endswith("_range")
        ):  # such as the sizes of a fit
            scalars |= zip(
                (f"{name}_low", f"{name}_high"), findings.scalars[name] or [math.nan] * 2, strict=True
            )
        names = [name for each in declarations() for name in each.window_tables if name in findings.tables]
        tables = {"clusters": _by_size(findings.tables["clusters"], blocks), "links": _by_links(values)}
        self._windows.append(_Window(scalars, tables | {name: findings.tables[name] for name in names}))

    def scalars(self) -> dict[str, Any]:
        """The entries of the summary: the number of windows, and the numbers of the first and of the last one."""
        if not self._windows:
            return {}
        first, last = self._windows[0].scalars, self._windows[-1].scalars
        return {"windows": len(self._windows), "first_window": first, "last_window": last}

    def tables(self) -> dict[str, Columns]:
        """windows.csv, and the tables that have the rows of one window after another."""
        if not self._windows:
            return {}
        rows = [window.scalars for window in self._windows]
        columns = dict.fromkeys(itertools.chain(*rows))
        tables: dict[str, Columns] = {
            "windows": {name: np.array([row.get(name, math.nan) for row in rows]) for name in columns}
        }
        for name in dict.fromkeys(name for window in self._windows for name in window.tables):
            tables[f"window_{name}"] = _stacked(name, [each for each in self._windows if name in each.tables])
        return tables


def _is_a_number(value: Any) -> bool:
    """Whether an entry of a summary is a number, be it unknown, and not a text, a flag or a list."""
    return value is None or (isinstance(value, int | float | np.number) and not isinstance(value, bool))


def _by_size(clusters: Columns, blocks: list[FrameSums]) -> Columns:
    """A window's table of cluster sizes with their links per particle, for only those sizes that occur."""
    table = {**clusters, **jackknife(links_by_size, [blocks])}
    return {name: column[table["fraction"] > 0] for name, column in table.items()}


def _by_links(values: Mapping[str, Any]) -> Columns:
    """The shares of a window's particles that have 0, 1, 2, … links."""
    shares = values["links_distribution"]
    return {
        "links": np.arange(len(shares)),
        "fraction": shares,
        "fraction_err": values["links_distribution_err"],
    }


def _stacked(name: str, windows: list[_Window]) -> Columns:
    """The table of this name of one window after another, each row with its window's number and step."""
    parts = [window.tables[name] for window in windows]
    lengths = [len(next(iter(part.values()))) for part in parts]
    table = {
        key: np.repeat([window.scalars[key] for window in windows], lengths) for key in ("window", "step")
    }
    for column in dict.fromkeys(itertools.chain(*parts)):
        table[column] = np.concatenate(
            [part.get(column, np.full(length, np.nan)) for part, length in zip(parts, lengths, strict=True)]
        )
    return table
