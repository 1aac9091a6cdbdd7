"""Count the links that last among all links, and the particles with the wanted coordination among all particles."""

from dataclasses import dataclass

import numpy as np

from cpct.clusters.observable import Observable, Report, Run, Sample
from cpct.errors import Remark
from cpct.model.chemistry import Rule
from cpct.numerics.statistics import Sums


@dataclass(frozen=True)
class KeptSums(Sums):
    """What some frames had, and what was kept of it. The counts of a criterion that the run does not apply are None."""

    pairs: int | None
    lasting_pairs: int | None
    candidates: int | None
    units: int


@dataclass(frozen=True)
class Kept(Observable[KeptSums]):
    """Reports the shares that the two criteria keep, and says what the other results then refer to."""

    name = "selection"
    section: Rule

    def count(self, sample: Sample) -> KeptSums:
        selection = sample.frame.selection
        assert selection
        lasting = None if selection.pairs is None else len(selection.pairs)
        return KeptSums(selection.all_pairs, lasting, selection.candidates, len(sample.clusters.degrees))

    def estimate(self, sums: KeptSums) -> dict[str, float]:
        values = {}
        if sums.pairs is not None and sums.lasting_pairs is not None:
            values["lasting_fraction"] = np.divide(sums.lasting_pairs, sums.pairs)
        if sums.candidates is not None:
            values["unit_fraction"] = np.divide(sums.units, sums.candidates)
        return values

    def report(self, total: KeptSums, run: Run) -> Report:
        notes = []
        warnings = []
        if total.pairs is not None and (lasting := self.section.lasting):
            skipped = "frame has" if lasting == 2 else f"{lasting - 1:,} frames have"
            words = (
                f"Only links that hold in {lasting:,} successive frames count. The first {skipped} no such past, and "
                "served only as that of the others."
            )
            notes.append(Remark("links-that-last", words))
            if total.pairs and not total.lasting_pairs:
                words = (
                    f"No link lasts for {lasting:,} frames. Lower links.lasting, or check the particles' ids."
                )
                warnings.append(Remark("no-link-lasts", words))
        if total.candidates is not None:
            words = (
                "Only the particles with this links.coordination count, in the density and the curves too. Their "
                "links per particle are those that remain among them."
            )
            if not all(run.last.box.periodic):
                words += " Those at an open face lack neighbours, and so fall short more often."
            notes.append(Remark("units-by-coordination", words))
            if not total.units:
                words = "No particle has this links.coordination in any frame. Check it, and d."
                warnings.append(Remark("no-unit-has-coordination", words))
        return Report(warnings=warnings, notes=notes)
