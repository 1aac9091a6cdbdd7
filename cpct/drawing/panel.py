"""One panel of a figure of counted clusters: how it is drawn, and what a result needs for it."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from matplotlib.axes import Axes

from cpct.drawing.style import Options
from cpct.model.contents import Contents

Numbered = Mapping[int, Contents]  # the results of a figure, by their place in its legend
Handles = dict[int, Any]  # what was drawn for each of them, for the legend, by the same places


class Panel(NamedTuple):
    """One panel of a figure: the function that draws results into a pair of axes, and what a result needs for it."""

    draw: Callable[[Axes, Numbered, Options], Handles]
    table: str  # the table that a result must have
    column: str | None = None  # a column that this table must have
    # The message of the error for a trajectory that lacks the table, if there is more to say than that it does.
    why_missing: str = ""
    needs_frames: bool = False  # the result must be of a kind whose clusters were counted in frames
    is_a_picture: bool = False  # of a frame; a figure of such panels alone is larger
    is_against_time: bool = False  # a figure of such panels alone stacks them over one axis

    def suits(self, result: Contents) -> bool:
        """Whether a result has the data that this panel draws."""
        if self.needs_frames and not result.kind.has_frames:
            return False
        return self.table in result.tables and self.column in (None, *result.tables[self.table])
