"""The lengths, the straightness and the bending of the fibres in a frame, and their means over a run."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cpct.clusters.observable import Observable, Report, Run, Sample
from cpct.errors import Remark
from cpct.model.frame import SEGMENT, Frame
from cpct.numerics import Array
from cpct.numerics.statistics import Sums, jackknife
from cpct.observables.fibres.persistence import bending_of, sum_the_chords

_GROUPS = 64  # the fibres are dealt into this many groups, whose scatter gives the errors of a single frame
# The bending is measured on at most this many pieces of a frame, which gives it to about 1%.
_MOST_PIECES = 1_000_000
_NO_SPREAD = 1e-6  # a lower coefficient of variation is the noise of the arithmetic
_STRAIGHT = 1e-7  # fibres whose straightness is this close to 1 are bent only by the rounding of their points
_ROUGH = 1.05  # a traced line that is this many times longer than a smooth one is worth a warning
# An error of this share of the persistence length leaves it open whether the fibres bend at all.
_UNCERTAIN = 0.5


@dataclass(frozen=True)
class FibreSums(Sums):
    """Sums over the fibres of some frames. Each array has a row for each group of fibres."""

    fibres: Array
    lengths: Array
    squares: Array  # of the lengths
    straightness: Array  # the distance between the ends over the length
    chords: Array  # (groups, COLUMNS): see `persistence.py`

    @classmethod
    def of(cls, frame: Frame) -> "FibreSums | None":
        """Sum over the frame's bodies that consist of segments; None if it has none."""
        if not frame.has_fibres or not len(frame.positions):
            return None
        assert frame.cores
        forms, axes, extents = frame.cores
        firsts = frame.first_rows()
        fibres = np.flatnonzero(forms[firsts] == SEGMENT)
        if not len(fibres):
            return None
        counts = np.diff(firsts, append=len(forms))[fibres]
        lengths = 2 * np.add.reduceat(extents, firsts)[fibres]
        end_to_end = 2 * np.sqrt(
            sum(np.add.reduceat(column * extents, firsts)[fibres] ** 2 for column in axes.T)
        )
        # This is a quarter of the length for stiff fibres, and half the persistence length for coiled ones. Shorter
        # chords scatter less, but the steps of a line of voxels then bias them.
        chord = (end_to_end**2).sum() / lengths.sum() / 4
        sampled = slice(None, None, counts.sum() // _MOST_PIECES + 1)
        chords = sum_the_chords(axes, extents, firsts[fibres][sampled].copy(), counts[sampled].copy(), chord)
        return cls(
            _by_group(np.ones(len(fibres))),
            _by_group(lengths),
            _by_group(lengths**2),
            _by_group(end_to_end / lengths),
            np.column_stack([_by_group(column) for column in chords.T]),
        )

    def groups(self) -> list["FibreSums"]:
        """The sums of each group that has fibres."""
        return [
            FibreSums(*(column[group : group + 1] for column in vars(self).values()))
            for group in np.flatnonzero(self.fibres)
        ]

    def statistics(self) -> dict[str, float]:
        """The mean length and its coefficient of variation, the mean straightness, and the persistence length."""
        count = self.fibres.sum()
        length = self.lengths.sum() / count
        cv = np.sqrt(np.maximum(self.squares.sum() / count / length**2 - 1, 0.0))
        straightness = self.straightness.sum() / count
        is_bent = straightness < 1 - _STRAIGHT
        return {
            "fibre_length": length,
            "fibre_length_cv": 0.0 if cv < _NO_SPREAD else cv,
            "straightness": straightness,
            "persistence_length": bending_of(self.chords.sum(axis=0)).persistence_length
            if is_bent
            else math.nan,
        }


def _by_group(values: Array) -> Array:
    """Deal the values of the fibres into the groups in turn, and return the sum of each group."""
    return np.bincount(np.arange(len(values)) % _GROUPS, values, _GROUPS)


class Fibres(Observable[FibreSums]):
    """Measures the length, the straightness and the persistence length in every frame that has fibres."""

    name = "fibres"

    def count(self, sample: Sample) -> FibreSums | None:
        return FibreSums.of(sample.frame)

    def estimate(self, sums: FibreSums) -> dict[str, float]:
        return sums.statistics()

    def report(self, total: FibreSums, run: Run) -> Report:
        """Give a single frame the errors that follow from the scatter between its fibres, and remark on the bending."""
        errors = {}
        if run.frames == 1:
            groups = total.groups()
            values = jackknife(FibreSums.statistics, [[group] for group in groups])
            errors = {name: float(value) for name, value in values.items() if name.endswith("_err")}
        values = {**run.values, **errors}
        roughness = bending_of(total.chords.sum(axis=0)).roughness
        warnings = []
        if roughness > _ROUGH and run.is_a_trajectory:
            warnings.append(
                Remark(
                    "fibres-rough",
                    f"Small wiggles make the fibres {roughness - 1:.0%} longer than smooth ones. If those are the "
                    "jitter of voxels, then fibre_length, eta and the resistance along the fibres are that much too "
                    "high: smooth the centrelines. persistence_length is that of the smooth fibres.",
                )
            )
        return Report(errors, warnings=warnings, notes=list(_about_the_bending(values, total)))


def _about_the_bending(values: dict[str, float], total: FibreSums) -> Iterator[Remark]:
    """Yield a note if the persistence length is unknown, or hardly differs from that of straight fibres."""
    length = values["persistence_length"]
    if not math.isnan(length):
        if values["persistence_length_err"] > _UNCERTAIN * length:
            yield Remark(
                "persistence-length-uncertain",
                "persistence_length is uncertain: the fibres are too few or too straight to show how they bend.",
            )
    elif values["straightness"] > 1 - _STRAIGHT or bending_of(total.chords.sum(axis=0)).rate <= 0:
        yield Remark(
            "no-persistence-length",
            "persistence_length is unknown: the fibres are straight, or do not lose their direction along their "
            "length. In a config, leave it out.",
        )
    else:
        yield Remark(
            "no-persistence-length",
            "persistence_length is unknown: the fibres are too few, or lose their direction within one piece.",
        )
