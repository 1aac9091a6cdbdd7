"""The resistance of every frame at each strain: R = L²/(σ·V), for the length L and the volume V as strained.

R is that of the mean σ over the frames. All strains see the same frames, so most of the noise cancels in R/R₀, and the
jackknife knows that.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cpct.clusters.linking import link
from cpct.clusters.network import Network
from cpct.clusters.observable import Cost, LinkCount, Observable, Report, Run, Sample
from cpct.model.conduction import Conductor
from cpct.model.frame import Box
from cpct.model.links import LinkRule
from cpct.model.strain import Strain
from cpct.numerics import Array
from cpct.numerics.statistics import Sums
from cpct.observables.conduction.sums import Conduction, ConductionSums, currents_in
from cpct.observables.strain import meaning
from cpct.observables.strain.deformation import strained, stretches_at
from cpct.observables.strain.overlaps import overlaps_in, pushed_together

# Tunneling is followed so far that the pairs which are left out change the gauge factor by less than this.
_LEFT_OUT = 1e-3
_ROUNDING = 1e-12  # the most by which rounding in the strained geometry changes a resistance, relative
_ONE_AXIS = 0.7  # the share of the time for all axes that solving along one takes


@dataclass(frozen=True)
class StrainSums(Sums):
    """The conduction of some frames along the strained axis, summed over them. Each array has a row for each strain."""

    frames: int
    conductivities: Array  # nan once a frame's is infinite or unknown
    conductances: Array  # σ·V/L², with V and L in units of their values at rest
    uncertainties: Array  # the most by which the conductivities can be off
    overlaps: Array | None  # with a column for each pair of kinds; None if they are not counted
    switches: (
        int | None
    )  # the contacts that open or close at the strain of the gauge factor; None with tunneling


class Straining(Observable[StrainSums]):
    """Measures the resistance of each frame at every strain of [strain], and at rest."""

    name = "strain"

    def __init__(self, section: Strain, conductor: Conductor, hard_rule: LinkRule | None) -> None:
        """`hard_rule` links the particles that overlap; it is None if those are not to be counted."""
        self.section = section
        self.strains = np.array(section.in_order)
        self.at_rest = section.in_order.index(0.0)
        self.nearest = section.in_order.index(section.nearest)
        if barrier := conductor.barrier:
            negligible = min(barrier.negligible, _LEFT_OUT * abs(section.nearest))
            conductor = replace(conductor, barrier=replace(barrier, negligible=negligible))
        self.conductor = conductor
        self.hard_rule = hard_rule

    def cost(self, link_count: LinkCount) -> Cost:
        once = Conduction(self.conductor).cost(link_count)
        solves = _ONE_AXIS * len(self.strains)
        copies = len(self.strains) * (
            2 if self.hard_rule else 1
        )  # counting the overlaps takes a search of its own
        return Cost(solves * once.work, once.extra_links, solves * once.work_per_extra_link, copies)

    def count(self, sample: Sample) -> StrainSums:
        at_rest = sample.frame
        axis = self.section.axis_number
        conductor = self.conductor
        rows = []
        overlaps = []
        pairs = []
        for row, strain in enumerate(self.strains):
            frame = strained(at_rest, stretches_at(strain, axis, self.section.poisson, at_rest.box.dimension))
            network = link(frame, sample.rule)
            currents = currents_in(network, sample.rule.d, conductor, [axis])
            sums = ConductionSums.of(network.frame, currents, conductor)
            shape = (
                frame.box.volume
                / at_rest.box.volume
                / _lengthening(at_rest.box, frame.box, axis, strain) ** 2
            )
            rows.append(
                (sums.conductivities[axis], sums.conductivities[axis] * shape, sums.uncertainties[axis])
            )
            if self.hard_rule:
                overlaps.append(overlaps_in(frame, self.hard_rule))
            if not conductor.barrier and row in (self.at_rest, self.nearest):
                pairs.append(_linked_pairs(network))
        conductivities, conductances, uncertainties = np.array(rows).T
        return StrainSums(
            1,
            conductivities,
            conductances,
            uncertainties,
            np.array(overlaps) if overlaps else None,
            len(np.setxor1d(pairs[0], pairs[1])) if pairs else None,
        )

    def estimate(self, sums: StrainSums) -> dict[str, Any]:
        conductances = np.where(sums.conductances > 0, sums.conductances, np.nan)
        changes = conductances[self.at_rest] / conductances - 1
        return {
            "gauge_factor": changes[self.nearest] / self.section.nearest + 0.0,  # which is never −0
            "resistance_changes": changes,
            "strained_conductivities": sums.conductivities / sums.frames,
        }

    def report(self, total: StrainSums, run: Run) -> Report:
        """Make strain.csv and the remarks. The errors of the changes include the bound on their numerical error."""
        values = run.values
        changes = values["resistance_changes"]
        with np.errstate(divide="ignore", invalid="ignore"):
            shares = total.uncertainties / total.conductivities
        bounds = (1 + changes) * (shares + shares[self.at_rest] + _ROUNDING) * (self.strains != 0)
        table = {
            "strain": self.strains,
            "conductivity": values["strained_conductivities"],
            "resistance_change": changes,
            "conductivity_err": values["strained_conductivities_err"],
            "resistance_change_err": np.hypot(values["resistance_changes_err"], bounds),
        }
        bound = bounds[self.nearest] / abs(self.section.nearest)
        error = np.hypot(values["gauge_factor_err"], bound)
        table["resistance_change_err"][self.nearest] = error * abs(self.section.nearest)
        notes = [meaning.about_the_model(self.section, self.conductor, run.last)]
        notes += meaning.about_the_gauge_factor(values["gauge_factor"], error, bound, total.switches)
        if total.overlaps is not None:
            added = pushed_together(total.overlaps, self.at_rest) / total.frames
            notes += meaning.about_the_overlaps(
                self.strains, added, len(run.linking_part.particles().positions)
            )
        warnings = [
            *meaning.doubts_about(self.section, run.last.box.dimension),
            *meaning.about_few_switches(values["gauge_factor"], total.switches),
            *meaning.about_the_missing(self.section, table["conductivity"]),
        ]
        scalars = {"gauge_factor_err": error, "gauge_factor_bound": bound}
        return Report(scalars, {"strain": table}, warnings, notes)


def _lengthening(at_rest: Box, box: Box, axis: int, strain: float) -> float:
    """The factor by which a strain lengthens the sample in the direction of the field.

    Between open faces, the field points along their normal, which in a tilted box is not the strained axis.
    """
    return 1 + strain if box.periodic[axis] else box.heights[axis] / at_rest.heights[axis]


def _linked_pairs(network: Network) -> Array:
    """A distinct number for each pair of particles that the network links, which is the same at every strain."""
    links = network.between_cores()
    rows = network.cells.order[np.array([links.first, links.second])]
    bodies = network.frame.bodies
    lower, higher = np.sort(rows if bodies is None else bodies[rows], axis=0).astype(np.int64)
    return np.unique((lower << 32) + higher)
