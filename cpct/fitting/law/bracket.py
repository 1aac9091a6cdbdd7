"""Where the threshold lies by the rise alone, whether or not a power law describes that.

It lies above the last loading that still insulates, and below the first from which on the sample conducts. A rise in
several jumps, as a tunneling foot makes it, does not tell which of them is the threshold, so the bracket spans all.
"""

import math
from typing import NamedTuple

import numpy as np

from cpct.fitting.law.levels import Levels

# A step of ln σ from one loading to the next that sets an insulator apart from a conductor.
JUMP = math.log(300)
INSULATING = math.log(1e-8)  # a conductivity below this is an insulator's, in any usual unit
# Without a jump to mark them, the ends of the rise are these shares of its decades. The law's own rise lies at the
# top, so that share is the larger.
_BOTTOM = 0.15
_TOP = 0.3


class Bracket(NamedTuple):
    """The two loadings between which the sample turns from an insulator into a conductor."""

    low: float  # 0 if no row is known to insulate
    high: float

    @property
    def sentence(self) -> str:
        """A sentence for a message that says between which loadings the threshold lies."""
        where = f"between the loadings {self.low:g} and" if self.low else "below the loading"
        return f"By the rise alone, the threshold lies {where} {self.high:g}."


def bracket_of(levels: Levels) -> Bracket | None:
    """Find two filler loadings that enclose the percolation threshold, from the rise of the conductivity without a fit.

    Returns None if the measurements show no change from insulator to conductor. A stray measurement can only move the
    two loadings further apart.
    """
    if not levels.has_value.any():
        return None
    # A zero or a limit above the first value is a broken contact, and says nothing.
    is_used = levels.has_value | (np.cumsum(levels.has_value) == 0)
    loading = levels.loading[is_used]
    height = levels.height[is_used]
    reached = np.maximum.accumulate(height)  # the highest ln σ up to each level
    kept = np.minimum.accumulate(height[::-1])[::-1]  # the lowest from each level on
    first = int(np.argmax(np.isfinite(height)))  # the levels before it are zeros
    rise = kept[-1] - height[first]
    if rise < (-JUMP if first else JUMP):
        return None
    jumps = np.flatnonzero(kept[1:] > reached[:-1] + JUMP)  # the level before each jump
    last_low = np.flatnonzero(reached <= height[first] + _BOTTOM * max(rise, 0.0))[-1]
    first_high = first if rise < JUMP else np.flatnonzero(kept >= kept[-1] - _TOP * rise)[0]
    low, high = jumps.min(initial=last_low), (jumps + 1).max(initial=first_high)
    # The law itself may jump from a first row that lies just above the threshold, so one row makes no plateau.
    insulates = (low in jumps and low > 0) or reached[low] < INSULATING
    return Bracket(float(loading[low]) if insulates else 0.0, float(loading[high]))
