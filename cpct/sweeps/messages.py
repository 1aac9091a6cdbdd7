"""The messages of a sweep's points, gathered by kind: two are of one kind if they differ only in their values."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

_NUMBER = r"(?<![A-Za-z_])[-+]?(?:\d[\d,]*(?:\.\d+)?(?:e[-+]?\d+)?|inf\b|nan\b)"


@dataclass
class Kind:
    first: str  # the message of the first point
    points: list[int] = field(default_factory=list)
    varies: bool = False  # other points have other values in it


def by_kind(messages: Mapping[int, Iterable[str]], axes: Mapping[str, list[Any]]) -> list[Kind]:
    """`messages` are those of each point. The kinds are in the order in which they first occur."""
    # Swept texts, such as the names of files, are values too.
    texts = {value for values in axes.values() for value in values if isinstance(value, str) and value}
    whole_words = [rf"(?<!\w){re.escape(text)}(?!\w)" for text in sorted(texts, key=len, reverse=True)]
    values = re.compile("|".join([*whole_words, _NUMBER]))
    kinds: dict[str, Kind] = {}
    for point, own in messages.items():
        for message in own:
            kind = kinds.setdefault(values.sub("#", message), Kind(message))
            if kind.points[-1:] == [point]:  # a second message of one point is about something else
                kind = kinds.setdefault(message, Kind(message))
            kind.varies |= message != kind.first
            if kind.points[-1:] != [point]:
                kind.points.append(point)
    return list(kinds.values())
