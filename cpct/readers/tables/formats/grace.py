"""Parse the files of the plotting program Grace (.agr, .xvg): sets of rows, and `@` directives that describe them.

A set is Grace's word for one curve of a graph. It ends at `&` or at a directive. `@target G0.S1` says which set
follows; without it the sets count up. `@type` says which of a set's columns are errors. Legends and axes may be
described anywhere in the file.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from cpct.readers.text.dialects import is_content

_GRAPH = re.compile(r"with\s+g(\d{1,6})", re.IGNORECASE)
_TARGET = re.compile(r"target\s+(?:g(\d{1,6})\.)?s(\d{1,6})", re.IGNORECASE)
_TYPE = re.compile(r"type\s+(\w+)", re.IGNORECASE)
_OF_A_GRAPH = re.compile(r'(title|xaxis|yaxis)\s+(?:label\s+)?"(.*)"', re.IGNORECASE)
_OF_A_SET = re.compile(r'(?:g(\d{1,6})\.)?s(\d{1,6})\s+(legend|hidden)\s+"?(.*?)"?', re.IGNORECASE)
_OLD_LEGEND = re.compile(r"legend\s+string\s+(\d{1,6})", re.IGNORECASE)  # as Xmgr and early GROMACS wrote it
_ROW = re.compile(r'[\s"]*[-+\u2212]?[.,]?\d')
_WITH_BARS = re.compile(r"(n?xy|bar)((?:d[xy])*)")


class Key(NamedTuple):
    """The dictionary key of one setting in a Grace plot file: its graph, its curve and its kind, such as "legend"."""

    graph: int
    number: int | None  # of a set; None for the graph itself
    what: str


class Set(NamedTuple):
    """One curve ("set") of a Grace plot file: its graph, its number there, and its columns of values and errors."""

    graph: int
    number: int
    column: int  # among the columns after x
    error: int | None  # the column of the errors in y, counted in the same way
    settings: dict[Key, str]  # of the whole file, so that later directives count too

    def setting(self, what: str) -> str:
        """The text of the Grace file's "legend" or "hidden" directive for this curve; empty if the file has none."""
        return self.settings.get(Key(self.graph, self.number, what), "")

    def graph_setting(self, what: str) -> str:
        """The "title" of this curve's graph, or the label of its "xaxis" or "yaxis"; empty if the file has none."""
        return self.settings.get(Key(self.graph, None, what), "")


def stretches(text: Iterable[str]) -> Iterator[tuple[list[tuple[int, str]], bool]]:
    """Split the lines of a Grace plot file wherever a `&` or an `@` directive follows rows of numbers.

    Yields for each stretch its (line number, text) pairs, and whether it has rows of numbers. Only the last stretch can
    lack them.
    """
    lines: list[tuple[int, str]] = []
    has_rows = False
    for line_number, line in enumerate(text, 1):
        if has_rows and line.lstrip().startswith(("&", "@")):
            yield lines, True
            lines = []
            has_rows = False
        lines.append((line_number, line))
        has_rows = has_rows or bool(is_content(line) and _ROW.match(line))
    yield lines, has_rows


@dataclass
class Plot:
    """The state of the parser of a Grace plot file: the titles and legends so far, and the curve that comes next."""

    graph: int = 0  # the graph that the directives describe
    target: tuple[int, int] = (0, 0)  # the graph and the number of the next set
    kind: str = "xy"  # as the last `@type` gave it
    settings: dict[Key, str] = field(default_factory=dict)
    _filled: set[tuple[int, int]] = field(default_factory=set)  # the sets that have their rows

    def obey(self, lines: Iterable[str]) -> None:
        """Update the parser's state from the `@` directives among the lines that precede a curve in a Grace plot file.

        The directives give titles, axis labels and legends, the type of the columns, and the graph and the number of
        the curve that the next rows belong to.
        """
        new: dict[Key, str] = {}
        target = None
        for line in (line.strip() for line in lines):
            directive = _OLD_LEGEND.sub(r"s\1 legend", line[1:].strip()) if line.startswith("@") else ""
            if match := _GRAPH.fullmatch(directive):
                self.graph = int(match[1])
            elif match := _TARGET.fullmatch(directive):
                target = int(match[1] or self.graph), int(match[2])
            elif match := _TYPE.fullmatch(directive):
                self.kind = match[1].lower()
            elif match := _OF_A_GRAPH.fullmatch(directive):
                new[Key(self.graph, None, match[1].lower())] = match[2]
            elif match := _OF_A_SET.fullmatch(directive):
                new[Key(int(match[1] or self.graph), int(match[2]), match[3].lower())] = match[4]
        if any(key in self.settings and key[:2] in self._filled for key in new):
            # A second legend for a set that has its rows: another file was appended, and counts from 0.
            self.settings = {}
            self._filled = set()
            self.target = self.graph, 0
        self.settings |= new
        if target:
            self.target = target
        elif self.graph != self.target[0]:
            self.target = self.graph, sum(graph == self.graph for graph, _ in self._filled)

    def take(self, width: int) -> list[Set]:
        """Return the curves that the next rows of a Grace plot file hold, given that they have `width` columns after x.

        The last `@type` directive says which columns are values and which are errors. The curves are numbered
        consecutively, and the parser's number for the next curve advances past them.
        """
        with_bars = _WITH_BARS.fullmatch(self.kind)
        bars = re.findall("d[xy]", with_bars[2]) if with_bars else []
        stride = 1 + len(bars) if with_bars else max(width, 1)  # other types add sizes or colours
        to_error = 1 + bars.index("dy") if "dy" in bars else width
        sets = []
        for column in range(0, width, stride):
            graph, number = self.target
            error = column + to_error if column + to_error < width else None
            sets.append(Set(graph, number, column, error, self.settings))
            self._filled.add(self.target)
            self.target = graph, number + 1
        return sets
