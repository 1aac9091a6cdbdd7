"""One panel of a figure of counted clusters: how it is drawn, and what a result needs for it."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from matplotlib.axes import Axes

from cpct.drawing.style import Options
from cpct.model.contents import Contents

Numbered = Mapping[int, Contents]  # the results of a figure, by their place in its legend
Handles = dict[int, Any]  # what was drawn for each of them, for the legend, by the same places


class Panel(NamedTuple):
    """A function that draws the results into one pair of axes, and the table that it draws from."""

    draw: Callable[[Axes, Numbered, Options], Handles]
    table: str
    column: str | None = None  # that the table must have
    why_missing: str = (
        ""  # the error for a trajectory that lacks the table, if there is more to say than that
    )

    def suits(self, result: Contents) -> bool:
        """Whether the result has what this panel draws."""
        return self.table in result.tables and self.column in (None, *result.tables[self.table])
