"""The warnings and notes on the lifetimes of links: where there is none, and where it is not that of the system."""

from collections.abc import Iterator
from typing import NamedTuple

from cpct.clusters.history import Clock
from cpct.errors import Remark
from cpct.model.chemistry import Rule
from cpct.model.findings import Columns

DIED_OUT = 0.05  # the share of unbroken links up to which the integral over the lags counts as their lifetime
# If a smaller share of the links survives from one frame to the next, the trapezoids overestimate the integral of an
# exponential decay by over 10%.
_RESOLVED = 0.33
# A share of the ended links that may be due to missing particles, without changing the lifetime.
_FEW_LOST = 0.01


class Followed(NamedTuple):
    """The facts about the links that were followed through a run."""

    table: Columns  # lifetimes.csv
    left: float  # `unbroken` at the longest lag at which it is known; nan without any link
    lags: int  # as the config asks
    lost: int  # the links that ended because a particle was missing
    ended: int  # all links that ended
    clock: Clock
    links: Rule  # the section [links]


def remarks_on(run: Followed) -> tuple[list[Remark], list[Remark]]:
    """The warnings and the notes on a run's lifetimes."""
    warnings = list(_warnings(run))
    notes = list(_notes(run))
    if run.lost:
        (warnings if run.lost > _FEW_LOST * run.ended else notes).append(_about_the_lost(run))
    return warnings, notes


def _warnings(run: Followed) -> Iterator[Remark]:
    """Warn if there is no lifetime, or if the frames lie too far apart to show it."""
    unbroken = run.table["unbroken"]
    if len(unbroken) == 1:
        yield Remark("no-lifetime", "One frame shows no lifetime of the links. Analyse more frames.")
    elif not unbroken[1] >= 0:
        yield Remark("no-lifetime", "There is no link to follow, so there is no lifetime. Check d.")
    elif unbroken[1] < _RESOLVED:
        yield Remark(
            "lifetime-not-resolved",
            f"Only {unbroken[1]:.1%} of the links survive from one frame to the next, so link_lifetime is an upper "
            "limit that the spacing of the frames sets. Write frames more often, and check that the ids are the same "
            "particles in each.",
        )


def _notes(run: Followed) -> Iterator[Remark]:
    """Say what the lifetime stands for, or why the run gives only a lower limit."""
    steps = run.table["steps"]
    longest = len(steps) - 1
    if longest and run.left > DIED_OUT:
        remedy = "Raise lifetimes.lags (--lags)" if longest == run.lags else "The run has no longer lag"
        yield Remark(
            "links-outlast-the-lags",
            f"{run.left:.1%} of the links are unbroken after {longest:,} frames, so their lifetime is known only to "
            f"exceed link_lifetime_at_least. {remedy}.",
        )
    elif longest and run.left <= DIED_OUT:
        yield Remark(
            "lifetime-at-this-spacing",
            f"link_lifetime is the mean time that a link has left, as seen every {steps[1]:.6g} steps. A link that "
            "breaks and forms again between two frames counts as unbroken, so closer frames give a shorter one.",
        )
    if run.clock.interval == 0:
        yield Remark("lifetimes-in-frames", "All frames have the same step, so the lifetimes are in frames.")
    if run.clock.repeats:
        yield Remark(
            "repeated-frames-not-followed",
            f"The lifetimes leave out each frame that repeats the step before it: {run.clock.repeats:,} in all.",
        )
    if key := run.links.selecting_key:
        yield Remark(
            "lifetimes-of-selected-links",
            f"The lifetimes are of the links that {key} keeps. Remove that key to follow all links.",
        )


def _about_the_lost(run: Followed) -> Remark:
    """Say how many links ended because a particle was missing, and where to find the result without them."""
    cause = "was missing or was no unit any more" if run.links.coordination else "was missing"
    return Remark(
        "particles-come-and-go",
        f"Particles come and go: {run.lost:,} of the {run.ended:,} links that ended did so because a particle {cause}. "
        "They count as broken in link_lifetime. If such particles only left the view, take tracked_link_lifetime and "
        "the column `tracked` of lifetimes.csv, which do not count them so.",
    )
