"""A table with the box of one frame in each row."""

import re
from collections.abc import Sequence

import numpy as np

from cpct.errors import InputError, joined_with_and
from cpct.machine.source import Source
from cpct.numerics import Array
from cpct.readers.remarks import Remarks
from cpct.readers.text.dialects import dialect_of, filled, is_content
from cpct.readers.text.headings import bare, splits, without_marks
from cpct.readers.trajectories.boxes import from_angles, from_numbers
from cpct.readers.units import RunUnits, length_named, stated_in_a_heading

_SAMPLED_LINES = 100  # enough to show the dialect, and whether the first column counts up
# The names that the columns may have.
_SIDES = (
    [f"(l|box|side|length|cell)?{axis}" for axis in "xyz"],
    [f"(cell|length)?{edge}" for edge in "abc"],
)
_ANGLES = [f"(cell)?{angle}" for angle in ("alpha", "beta", "gamma")]
_TILTS = {"xy": (1, 0), "xz": (2, 0), "yz": (2, 1)}  # LAMMPS's tilts, and their places in the matrix of edges
_NOT_OF_THE_BOX = re.compile(r"(time)?step|time|t|frame|index|vol(ume)?|")


class BoxTable:
    """Reads the simulation box of each frame from a text file with one row per frame, which trajectory.box names."""

    def __init__(self, path: str, units: RunUnits, remarks: Remarks) -> None:
        with Source(path) as source:
            lines = list(enumerate(source.text().read().splitlines(), 1))
        self.name = source.name
        self.provenance = source.provenance()
        self._remarks = remarks
        content = [(number, line) for number, line in lines if is_content(line)]
        dialect = dialect_of([line for _, line in content[:_SAMPLED_LINES]])
        rows = {number: dialect.row(line.rstrip()) for number, line in content}
        first = next((number for number, row in rows.items() if _is_numbers(row)), None)
        if first is None:
            raise InputError(
                f"trajectory.box: {self.name} has no row of numbers. Write the sides of a frame in each.",
                key="trajectory.box",
            )
        self._rows = [(number, row) for number, row in rows.items() if number >= first]
        width = len(rows[first])
        above = [without_marks(line).rstrip() for _, line in lines[: first - 1]]
        headers = [next(splits(line, dialect, width)) for line in reversed(above)]
        headings = next((names for names in headers if len(names) == width), [])
        self._names = [bare(heading) for heading in headings]
        self._factor = self._length_factor(headings, units) if units.length else 1.0
        step_columns = [at for at, name in enumerate(self._names) if re.fullmatch("(time)?step|frame", name)]
        self._by_step = {
            row[step_columns[0]]: at
            for at, (_, row) in enumerate(self._rows)
            if step_columns and len(row) > step_columns[0]
        }
        self._has_skipped = False  # whether matching by step has chosen another row than counting would

    def _length_factor(self, headings: Sequence[str], units: RunUnits) -> float:
        """The factor that converts the boxes to the run's unit, from the one that their headings share."""
        stated = {
            length_named(unit) or unit
            for heading, name in zip(headings, self._names, strict=True)
            if (unit := stated_in_a_heading(heading))
            and not any(re.fullmatch(form, name) for form in (*_ANGLES, _NOT_OF_THE_BOX.pattern))
        }
        if len(stated) > 1:
            raise InputError(
                f"trajectory.box: the lengths of {self.name} are in {joined_with_and(sorted(stated))}. Write them in "
                "one unit.",
                key="trajectory.box",
            )
        return units.length_factor(min(stated, default=""), self.name, self._remarks)

    def warn_of_spare_rows(self, frames: int) -> None:
        """Warn if the file of boxes has more rows than the trajectory has frames, unless time steps matched them up."""
        if len(self._rows) > frames and not self._by_step:
            self._remarks.warn(
                "unused-box-rows",
                f"trajectory.box: {self.name} has {len(self._rows)} rows for {frames} frames, and its first ones were "
                "used. If it was written more often than the frames, keep one row for each.",
            )

    def _row_of(self, frame: int, step: float | None) -> int:
        """Find the index of the row, in the file of boxes, that holds the box of one frame of the trajectory.

        Rows are matched by time step as long as the file has every step asked for, and otherwise by the frame's number.
        Raises InputError if there is no such row.
        """
        if step is not None and step in self._by_step:
            self._has_skipped |= self._by_step[step] != frame
            return self._by_step[step]
        if self._has_skipped or frame >= len(self._rows):
            raise InputError(
                f"trajectory.box: {self.name} has no row for frame {frame}. Give one for each frame from 0 on, or end "
                "sooner with trajectory.stop (--stop).",
                key="trajectory.box",
                related_keys=["trajectory.stop"],
            )
        self._by_step = {}
        return frame

    def vectors(self, frame: int, step: float | None, columns: int) -> Array:
        """The edges of one frame's box, with one vector in each row.

        `frame` counts from 0, and `columns` is the number of coordinates of the frame's positions.
        """
        number, row = self._rows[self._row_of(frame, step)]
        vectors = None
        if len(row) == len(self._rows[0][1]):
            values = np.array([value if isinstance(value, float) else np.nan for value in row])
            vectors = (
                self._by_their_names(values, columns)
                if self._names
                else self._by_their_number(values, columns)
            )
        if vectors is None or not np.isfinite(vectors).all():
            raise InputError(
                f"trajectory.box: {self.name}, line {number} is no box. Give each row the sides, three sides and three "
                "angles, or the nine numbers of three vectors; or name the columns, such as step lx ly lz xy xz yz.",
                key="trajectory.box",
            )
        return vectors * self._factor

    def _by_their_names(self, values: Array, dimension: int) -> Array | None:
        """The box edges in one row of a table with headings; None if the row describes no box."""
        names = self._names

        def named(patterns: Sequence[str]) -> Array:
            """The row's values in the columns whose headings match these regular expressions, pattern by pattern."""
            return values[
                [at for form in patterns for at, name in enumerate(names) if re.fullmatch(form, name)]
            ]

        sides = next((lengths for lengths in map(named, _SIDES) if 2 <= len(lengths) <= 3), None)
        if sides is None:
            rest = values[[not _NOT_OF_THE_BOX.fullmatch(name) for name in names]]
            return None if len(rest) == 6 else _edges(rest, dimension)  # six may be bounds, tilts or angles
        if len(angles := named(_ANGLES)):
            return from_angles(sides, angles) if len(sides) == len(angles) == 3 else None
        vectors = np.diag(sides)
        for name, (row, column) in _TILTS.items():
            if name in names and row < len(sides):
                vectors[row, column] = values[names.index(name)]
                self._remarks.note(
                    "box-tilts-assumed",
                    f"The tilts in {self.name} were taken for lengths, as in LAMMPS, not for factors.",
                )
        return vectors if (sides >= 0).all() else None

    def _by_their_number(self, values: Array, dimension: int) -> Array | None:
        """The box edges in one row of a table without headings; None if the row describes no box.

        What the values mean is inferred from how many there are, with a warning where that is a guess.
        """
        if len(values) in (dimension + 1, 7, 10) and self._counts_up():
            self._remarks.warn(
                "box-step-assumed",
                f"trajectory.box: the first column of {self.name} was taken for the step or the time.",
            )
            values = values[1:]
        elif len(values) == 3 and values[0] % 1 == 0 and self._counts_up():
            self._remarks.warn(
                "box-side-assumed",
                f"trajectory.box: the first column of {self.name} was taken for a side. If it is the step, name the "
                "columns step lx ly.",
            )
        if len(values) == 6:
            self._remarks.warn(
                "box-angles-assumed",
                f"trajectory.box: the columns of {self.name} were taken for three sides and three angles. For tilts, "
                "name them lx ly lz xy xz yz.",
            )
        return _edges(values, dimension)

    def _counts_up(self) -> bool:
        """Whether the first column of the file of boxes rises in equal increments, as a column of time steps would."""
        steps = np.diff([row[0] for _, row in self._rows[:_SAMPLED_LINES] if isinstance(row[0], float)])
        return len(steps) > 0 and steps[0] > 0 and bool(np.allclose(steps, steps[0], rtol=1e-3))


def _edges(values: Array, dimension: int) -> Array | None:
    """Build the matrix of a box's edge vectors from a list of numbers; None if the numbers describe no box.

    They may be one side for all axes, two or three sides, three sides and three angles, or three vectors.
    """
    return values[0] * np.eye(dimension) if len(values) == 1 else from_numbers(values.tolist())


def _is_numbers(row: Sequence[float | str]) -> bool:
    """Whether the row has at least one cell, and a number in every cell."""
    return 0 < len(row) == len(filled(list(row)))
