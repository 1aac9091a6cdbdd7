"""The conduction of a run: what each frame adds, the means that follow, and what speaks against them."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cpct.clusters.network import Network
from cpct.model.conduction import DEPENDS_ON_THE_BOX, Conductor
from cpct.model.frame import Frame
from cpct.model.links import strict_limit
from cpct.numerics import Array
from cpct.numerics.statistics import Sums
from cpct.observables.conduction.currents import Currents, currents_of
from cpct.observables.conduction.tunneling import tunneling_currents
from cpct.observables.conduction.wiring import Wiring, has_electrodes

# If one link carries the share b of the whole current, a periodic box raises σ by up to about b², as runs of
# several sizes show. From this share on, that draws a warning.
_NARROW = 0.15
_ROUNDING = 1e-9  # of the geometry and the sums, at most


def currents_in(network: Network, d: float, conductor: Conductor) -> Currents:
    """Contacts are the network's links below d."""
    if conductor.barrier:
        return tunneling_currents(network.frame, conductor, conductor.barrier)
    links = network.between_particles(strict_limit(d) ** 2 if d < network.d else math.inf)
    wiring = Wiring(network, conductor, links, np.ones(len(links.first)))
    return currents_of(wiring, range(network.frame.box.dimension))


@dataclass(frozen=True)
class ConductionSums(Sums):
    """Each array has a number for each axis."""

    frames: int
    conductivities: Array  # nan once a frame's is infinite or unknown
    uncertainties: Array
    bottlenecks: Array
    conducting: Array  # frames, as are the next four
    shorted: Array
    unknown: Array
    without_electrodes: Array
    vanishing: Array  # although there are particles and electrodes
    backbone_share: float | None  # with contacts
    cutoffs: float | None  # with tunneling

    @classmethod
    def of(cls, frame: Frame, currents: Currents, conductor: Conductor) -> "ConductionSums":
        """The frame holds the particles that link."""
        axes, scale = range(frame.box.dimension), conductor.conductance / frame.box.volume
        along = [currents.axes[axis] for axis in axes]
        dissipations = np.array([own.dissipation for own in along])
        is_zero = (dissipations == 0) & (len(frame.positions) > 0)
        lacking = np.array([is_zero[axis] and not has_electrodes(frame, axis, conductor) for axis in axes])
        return cls(
            frames=1,
            conductivities=np.where(np.isinf(dissipations), np.nan, scale * dissipations),
            uncertainties=scale * np.array([own.uncertainty for own in along]),
            bottlenecks=np.array([own.bottleneck for own in along]),
            conducting=(dissipations > 0).astype(int),
            shorted=np.isinf(dissipations).astype(int),
            unknown=np.isnan(dissipations).astype(int),
            without_electrodes=lacking.astype(int),
            vanishing=(is_zero & ~lacking).astype(int),
            backbone_share=_backbone_share(frame, currents),
            cutoffs=currents.cutoff,
        )

    def statistics(self) -> dict[str, float]:
        means = self.conductivities / self.frames
        values = {"conductivity": means.mean()}
        values |= {f"conductivity_{name}": mean for name, mean in zip("xyz", means, strict=False)}
        if self.backbone_share is not None:
            values["backbone_fraction"] = np.divide(self.backbone_share, self.frames)
        return values

    def accuracy(self) -> dict[str, float]:
        """How far the solves and the cutoff can be off at most, relative; and the mean cutoff."""
        conducts = self.conductivities > 0
        bound = (self.uncertainties[conducts] / self.conductivities[conducts]).max(initial=_ROUNDING)
        values = {"conductivity_bound": bound if np.isfinite(self.conductivities).any() else math.nan}
        return values if self.cutoffs is None else values | {"tunneling_cutoff": self.cutoffs / self.frames}

    def warnings(self) -> Iterator[str]:
        if self.shorted.any():
            yield (
                f"The conductivity {self._where(self.shorted)} is infinite, and so has no value: one particle or "
                "molecule joins both electrodes, or is bonded to its own image. Lower conduction.electrode, give "
                "rods a resistance_per_length, or count particles in place of molecules."
            )
        if self.unknown.any():
            yield (
                f"The conductivity {self._where(self.unknown)} is unknown: the tunneling would have to be followed "
                "over too many pairs. If the particles leave a wide gap there, it is all but 0, and "
                "trajectory.periodic can make that axis an open one. If not, check the unit of conduction.decay_length."
            )
        if self.without_electrodes.any():
            yield (
                f"The conductivity {self._where(self.without_electrodes)} is 0 because no particle lies in one of the "
                "electrodes at the open faces. Raise conduction.electrode, or check the box."
            )
        if self.cutoffs is not None and self.vanishing.any():
            yield (
                f"The tunneling {self._where(self.vanishing)} is below about 1e-290 of that of a contact, and counts "
                "as 0. Check the units of conduction.decay_length and conduction.contact."
            )

    def box_warnings(self) -> Iterator[str]:
        conducts = self.conductivities > 0
        if self.cutoffs is None and (conducts & (self.vanishing > 0)).any():
            cause = "only some of the frames conduct, so the system is near its threshold"
        elif self._bottleneck > _NARROW:
            cause = f"one link carries {self._bottleneck:.0%} of the whole current, as near a threshold"
        else:
            return
        yield (
            f"The {DEPENDS_ON_THE_BOX}: {cause}. Its error does not cover that; compare with a run of "
            "several times the particles."
        )

    def notes(self, values: Mapping[str, Any]) -> Iterator[str]:
        """`values` are the statistics with their errors."""
        shift = self._bottleneck**2
        if self._bottleneck <= _NARROW and shift * values["conductivity"] > values["conductivity_err"]:
            yield f"The size of the box may shift the conductivity by about {100 * shift:.1g}%, more than its error."

    @property
    def _bottleneck(self) -> float:
        conducts = self.conductivities > 0
        return (self.bottlenecks[conducts] / self.conducting[conducts]).max(initial=0.0)

    def _where(self, counts: Array) -> str:
        *others, last = (name for name, count in zip("xyz", counts, strict=False) if count)
        names = f"{', '.join(others)} and {last}" if others else last
        is_in_all = counts[counts > 0].min() == self.frames
        return f"along {names}" if is_in_all else f"along {names}, in some of the frames,"


def _backbone_share(frame: Frame, currents: Currents) -> float | None:
    """Of the particles, or of the molecules."""
    if (members := currents.on_the_backbone) is None:
        return None
    if frame.molecules is not None:
        members = members[np.unique(frame.molecules, return_index=True)[1]]
    return np.count_nonzero(members) / max(len(members), 1)
