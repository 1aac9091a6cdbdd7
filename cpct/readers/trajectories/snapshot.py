"""What every reader of a trajectory yields."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from cpct.numerics import Array


class Labels(NamedTuple):
    """A word for each particle."""

    words: tuple[str, ...]
    codes: Array  # into the words


@dataclass(frozen=True)
class Snapshot:
    """One frame as its file has it. What the file does not say is None."""

    place: str  # for messages: the file, the frame and the line
    positions: Array  # (particles, 1 to 3)
    step: float | None = None
    vectors: Array | None = None  # of the box, one edge in each row
    origin: Array | None = None
    periodic: tuple[bool, ...] | None = None
    labels: Mapping[str, Labels] = field(default_factory=dict)  # such as "type" and "element"
    ids: Array | None = None  # which give the order, if the rows have none
    molecules: Array | None = None  # negative for a particle that is in none


# A reader yields a function for each frame, so that a frame that is skipped is not parsed.
Snapshots = Iterator[Callable[[], Snapshot]]


class CutShortError(Exception):
    """The file ends inside a frame. The text says where that frame begins."""
