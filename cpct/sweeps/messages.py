"""The warnings, notes or errors of a sweep's points, gathered by their codes so that each kind is shown once."""

import collections
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from cpct.errors import Remark

# Remarks with these codes hold no values of their run, so two that differ in their words are about different things.
_ONE_KIND_FOR_EACH_WORDING = ("unused-key",)


@dataclass
class Group:
    """One kind of warning, note or error, with the indices of the runs of a parameter sweep that gave it."""

    first: Remark  # the message of the first of them
    points: list[int] = field(default_factory=list)
    varies: bool = False  # the others have other values in it


def by_code(messages: Mapping[int, Iterable[Remark]]) -> list[Group]:
    """Group the warnings, notes or errors of a parameter sweep's runs by their kind, so that each kind is shown once.

    `messages` holds those of each run by its index, and a message's code tells its kind. The groups are in the order of
    their first occurrence. If one run has several messages with the same code, each goes to a group of its own.
    """
    groups: dict[tuple[str, int], Group] = {}
    for point, own in messages.items():
        seen: collections.Counter[str] = collections.Counter()
        for message in own:
            kind = str(message) if message.code in _ONE_KIND_FOR_EACH_WORDING else message.code
            seen[kind] += 1
            group = groups.setdefault((kind, seen[kind]), Group(message))
            group.varies |= message != group.first
            group.points.append(point)
    return list(groups.values())
