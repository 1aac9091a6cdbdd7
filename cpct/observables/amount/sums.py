"""Add up the particles of the frames, their density, and their volumes."""

import math
from dataclasses import dataclass

import numpy as np

from cpct.clusters.observable import Observable, Report, Run, Sample
from cpct.errors import Remark
from cpct.model.by_kind import for_each_row
from cpct.model.chemistry import Bonds
from cpct.model.frame import Frame
from cpct.model.links import LinkRule
from cpct.model.shapes import grown_volumes
from cpct.model.state import eta_per_density
from cpct.numerics import Array
from cpct.numerics.statistics import Sums
from cpct.observables.declaration import Setup

# By dimension, the most that equal spheres can fill without overlapping.
_CLOSE_PACKING = {1: 1.0, 2: math.pi / math.sqrt(12), 3: math.pi / math.sqrt(18)}


@dataclass(frozen=True)
class AmountSums(Sums):
    """The sums over some frames of what each holds."""

    particles: int
    density: float
    eta: float
    volume_fraction: float  # of those frames whose sizes are all known
    sized_frames: int  # the number of those


class Amount(Observable[AmountSums]):
    """Measures the means of the number of particles, the density, η and, for spheres of known size, their volume."""

    name = "amount"

    def __init__(self, setup: Setup) -> None:
        contact = setup.contact_distances()
        self._sigmas = math.nan if contact is None else np.diag(contact)

    def count(self, sample: Sample) -> AmountSums:
        frame = sample.frame
        whole = frame.particles()
        volume = frame.box.volume
        density = len(whole.positions) / volume
        filled = math.nan
        if not (frame.cores or frame.bodies is not None or sample.rule.chemistry):
            filled = eta_per_density(1.0, frame.box.dimension) * self._summed_cubes(frame) / volume
        is_sized = math.isfinite(filled)
        eta = _eta(whole, sample.rule, density)
        return AmountSums(len(whole.positions), density, eta, filled if is_sized else 0.0, int(is_sized))

    def _summed_cubes(self, frame: Frame) -> float:
        """The sum of the spheres' diameters to the power of the dimension; nan unless all are known."""
        if frame.radii is None and np.isnan(self._sigmas).all():
            return math.nan
        diameters: Array = for_each_row(self._sigmas, frame) if frame.radii is None else 2 * frame.radii
        return float((diameters**frame.box.dimension).sum())

    def estimate(self, sums: AmountSums) -> dict[str, float]:
        """Nothing: the amounts are facts of the frames, which `report` gives without errors."""
        return {}

    def report(self, total: AmountSums, run: Run) -> Report:
        particles = total.particles / run.frames
        scalars = {
            "density": total.density / run.frames,
            "eta": total.eta / run.frames,
            "particles": int(particles) if particles.is_integer() else particles,
        }
        if total.sized_frames < run.frames:
            return Report(scalars)
        scalars["volume_fraction"] = filled = total.volume_fraction / run.frames
        if filled <= _CLOSE_PACKING[run.last.box.dimension]:
            return Report(scalars)
        overlap = Remark(
            "volume-fraction-is-nominal",
            f"volume_fraction adds up the spheres' volumes, and {filled:.3g} is more than equal ones can fill. If they "
            "overlap, they cover less. If not, check that their sizes have the unit of the positions.",
        )
        return Report(scalars, notes=[overlap])


def _eta(particles: Frame, rule: LinkRule, density: float) -> float:
    """Compute the reduced density η of a frame with one row for each particle; nan for bonds, which have no range.

    Each particle's point, segment or disc is thickened on all sides by half its link range. η is the sum of these
    volumes over the volume of the box.
    """
    box = particles.box
    if isinstance(rule.chemistry, Bonds):
        return math.nan
    if not (cores := particles.cores):
        return density * eta_per_density(rule.d, box.dimension)
    volumes = grown_volumes(cores.forms, cores.extents, rule.own_ranges(particles), box.dimension)
    return volumes.sum() / box.volume
