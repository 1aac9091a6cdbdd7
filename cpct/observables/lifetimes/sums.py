"""Follow the links of a trajectory from frame to frame, and count how many of them survive each lag.

Of the links of all frames that have another `lag` frames later, `unbroken` is the share that hold in every frame up to
that one, and `present` the share that hold in it. They are the continuous and the intermittent correlation functions
of the links (Rapaport, Mol. Phys. 50, 1151 (1983)). Each pair of frames is counted when the later one is read, so only
the spells of the last `lags` frames are kept.

In a window of a run that ages, that share would tell of the frames before the window. So a window gets the product of
the chances to survive one more frame at each age, all of which it sees itself, as a life table does. In a steady run
the two agree.
"""

import collections
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from cpct.clusters.history import Clock, Spells, is_among, linked_pairs
from cpct.clusters.observable import Observable, Report, Run, Sample
from cpct.errors import InputError
from cpct.model.chemistry import Rule
from cpct.numerics import Array
from cpct.numerics.statistics import Sums
from cpct.observables.lifetimes.meaning import DIED_OUT, Followed, remarks_on

_FEWEST_AT_RISK = 10  # fewer links of one age do not tell their chance to survive


@dataclass(frozen=True)
class SurvivalSums(Sums):
    """Counts over the pairs of frames that end in some frames. Each array has an entry for each lag from 0 on."""

    frame_pairs: Array
    steps: Array  # between the two frames
    links: Array  # of the earlier frame
    unbroken: Array  # those of them that hold in every frame up to the later one
    present: Array  # those that hold in the later one
    at_risk: Array  # those that are unbroken up to the frame before the later one
    tracked: Array  # those at risk whose particles are both in the later one


class Survival(Observable[SurvivalSums]):
    """Measures how the links die out. It must get the frames in order, and they must be evenly spaced."""

    name = "lifetimes"

    def __init__(self, lags: int, links: Rule) -> None:
        self._lags = lags
        self._links = links
        self._clock = Clock()
        self._spells = Spells()
        # The step and the number of links of each frame, the latest first.
        self._past = collections.deque[tuple[float, int]]()

    def count(self, sample: Sample) -> SurvivalSums | None:
        assert sample.step is not None
        if not self._clock.advances(sample.step):
            return None
        if self._clock.unevenness:
            raise InputError(
                f"[lifetimes] needs frames that are evenly spaced in time, but {self._clock.unevenness}. Choose an "
                "evenly spaced part with trajectory.start, stop and step, or remove [lifetimes].",
                key="lifetimes",
                related_keys=["trajectory.start", "trajectory.stop", "trajectory.step"],
            )
        pairs = linked_pairs(sample.network, sample.rule.d)
        self._past.appendleft((sample.step, len(pairs)))
        if len(self._past) > self._lags + 1:
            self._past.pop()
        steps, links = np.array(self._past, float).T
        size = len(steps)

        before = self._spells.unbroken
        assert sample.frame.ids is not None
        ids = np.sort(sample.frame.ids)
        is_tracked = is_among(before.pairs.real, ids) & is_among(before.pairs.imag, ids)
        self._spells = self._spells.followed_by(pairs, self._lags)
        return SurvivalSums(
            frame_pairs=np.ones(size),
            steps=steps[0] - steps if self._clock.interval else np.arange(size, dtype=float),
            links=links,
            unbroken=_covering(self._spells.unbroken, size),
            present=_covering(self._spells.taken(is_among(self._spells.pairs, pairs)), size),
            at_risk=np.append(len(pairs), _covering(before, size - 1)),
            tracked=np.append(len(pairs), _covering(before.taken(is_tracked), size - 1)),
        )

    def estimate(self, sums: SurvivalSums) -> dict[str, Any]:
        """The turnover time, and several shares against the lag with their integrals, among which `report` chooses.

        The turnover time is that in which as many links break as there are, at the present rate. "tracked" is Kaplan
        and Meier's estimate of `unbroken`, for which a link whose particle goes missing has neither held nor broken.
        """
        steps = sums.steps / sums.frame_pairs
        shares = {
            "unbroken": sums.unbroken / sums.links,
            "present": sums.present / sums.links,
            "at_these_rates": _life_table(sums.unbroken, sums.at_risk),
            "tracked": _life_table(sums.unbroken, sums.tracked),
        }
        return {
            "turnover_time": steps[1] / (1 - shares["unbroken"][1]) if len(steps) > 1 else math.nan,
            **{f"share_{name}": share for name, share in shares.items()},
            **{f"integral_{name}": np.array([_integral(steps, share)]) for name, share in shares.items()},
        }

    def report(self, total: SurvivalSums, run: Run) -> Report:
        """Make lifetimes.csv, and give a lifetime only if nearly all links have broken by its last lag."""
        lost = int((total.at_risk - total.tracked)[1:2].sum())
        columns = (
            {"unbroken": "at_these_rates"}
            if run.is_a_window
            else {"unbroken": "unbroken", "present": "present"}
        )
        columns |= {"tracked": "tracked"} if lost else {}
        table = {"lag": np.arange(len(total.links)), "steps": total.steps / total.frame_pairs}
        table |= {
            name + end: run.values[f"share_{columns[name]}{end}"] for end in ("", "_err") for name in columns
        }

        left = _last_known(table["unbroken"])
        integrals = {
            "link_lifetime": columns["unbroken"] if left <= DIED_OUT else None,
            "link_lifetime_at_least": columns["unbroken"] if left > DIED_OUT else None,
            "tracked_link_lifetime": "tracked"
            if lost and _last_known(table["tracked"]) <= DIED_OUT
            else None,
        }
        scalars = {
            name + end: run.values[f"integral_{share}{end}"][0] if share else None
            for name, share in integrals.items()
            for end in ("", "_err")
        }
        ended = int((total.at_risk - total.unbroken)[1:2].sum())
        followed = Followed(table, left, self._lags, lost, ended, self._clock, self._links)
        return Report(scalars, {"lifetimes": table}, *remarks_on(followed))


def _life_table(survivors: Array, at_risk: Array) -> Array:
    """The product of the chances to survive each lag, from 0 on; nan from the lag on at which too few were at risk."""
    return np.cumprod(np.where(at_risk >= _FEWEST_AT_RISK, survivors / at_risk, np.nan))


def _covering(spells: Spells, size: int) -> Array:
    """For each of `size` lags from 0 on, how many of these spells include the frame that lies so far back."""
    starting = np.bincount(spells.ended, minlength=size)[:size]
    over = np.bincount(np.minimum(spells.began + 1, size), minlength=size)[:size]
    return np.cumsum(starting - over).astype(float)


def _integral(steps: Array, shares: Array) -> float:
    """The integral of a share over the steps by trapezoids, over the lags at which it is known; nan without two."""
    is_known = np.isfinite(shares)
    if np.count_nonzero(is_known) < 2:
        return math.nan
    known = shares[is_known]
    return float(np.diff(steps[is_known]) @ (known[1:] + known[:-1]) / 2)


def _last_known(shares: Array) -> float:
    """The share at the longest lag at which it is known; nan if there is none."""
    known = shares[np.isfinite(shares)]
    return float(known[-1]) if len(known) else math.nan
