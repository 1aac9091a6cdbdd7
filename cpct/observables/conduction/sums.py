"""The conduction of a run: what each frame adds, the means that follow, and what speaks against them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from cpct.clusters.contacts import contacts_of
from cpct.clusters.network import Network
from cpct.clusters.observable import Cost, LinkCount, NetworkColumns, Observable, Picture, Report, Run, Sample
from cpct.errors import Remark, joined_with_and
from cpct.model.conduction import Barrier, Conductor
from cpct.model.findings import Columns
from cpct.model.frame import Frame
from cpct.numerics import Array
from cpct.numerics.statistics import Sums
from cpct.observables.conduction.currents import Currents, currents_of, nothing_along
from cpct.observables.conduction.exports import network_columns, picture_of
from cpct.observables.conduction.meaning import about_the_electrodes, about_the_mean, about_the_wires
from cpct.observables.conduction.tunneling import tunneling_currents
from cpct.observables.conduction.wiring import Wiring, has_electrodes

# If one link carries the share b of the whole current, a periodic box raises σ by up to about b², as runs of
# several sizes show. From this share on, that draws a warning.
_NARROW = 0.15
_ROUNDING = 1e-9  # the most that rounding in the geometry and in the sums changes σ, relative
# Nanoseconds to build and solve a circuit: for each particle, and for each link of tunneling.
_WORK_PER_PARTICLE = 3500
_WORK_PER_TUNNELING_LINK = 1200
# A contact between resistive wires adds two nodes to the circuit. It takes as long as this many links of tunneling.
_LINKS_PER_WIRED_CONTACT = 10
_USUAL_CUTOFF = 11  # decay lengths beyond the contact, up to which tunneling is followed in a typical frame


def currents_in(
    network: Network, d: float, conductor: Conductor, axes: Sequence[int] | None = None
) -> Currents:
    """Solve for the currents through a frame's particles under a field along each of the `axes`, by default all.

    Without tunneling, each of the network's contacts at the range d is one resistor. With it, every pair
    conducts.
    """
    axes = range(network.frame.box.dimension) if axes is None else axes
    if conductor.barrier:
        return tunneling_currents(network.frame, conductor, conductor.barrier, axes)
    return currents_of(Wiring.of(network, conductor, contacts_of(network, d)), axes)


@dataclass(frozen=True)
class ConductionSums(Sums):
    """The conductivities of some frames and what is needed to judge them, summed over the frames.

    Each array has a number for each axis.
    """

    frames: int
    conductivities: Array  # nan once a frame's is infinite or unknown
    uncertainties: Array  # the most by which the conductivities can be off
    bottlenecks: Array  # the largest share of the current that one contact carries
    conducting: Array  # the number of frames that are so, as are the next four
    shorted: Array
    unknown: Array
    without_electrodes: Array
    vanishing: Array  # σ is 0, although there are particles and electrodes
    backbone_share: float | None  # None with tunneling
    cutoffs: float | None  # of tunneling; None with contacts

    @classmethod
    def of(cls, frame: Frame, currents: Currents, conductor: Conductor) -> "ConductionSums":
        """Turn the solved currents of one frame into its conductivities and the other numbers to sum over frames.

        The frame holds only the particles of the kinds that link. An axis that was not solved counts as 0. With units,
        σ is in S·m^(2 − dimension).
        """
        axes = range(frame.box.dimension)
        scale = conductor.conductance / frame.box.volume * conductor.metres ** (2 - len(axes))
        along = [currents.axes.get(axis) or nothing_along(0) for axis in axes]
        dissipations = np.array([own.dissipation for own in along])
        is_zero = (dissipations == 0) & np.isin(axes, list(currents.axes)) & (len(frame.positions) > 0)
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
        """The mean conductivity over the frames, along each axis and over all axes, and the mean backbone fraction."""
        means = self.conductivities / self.frames
        values = {"conductivity": means.mean()}
        values |= {f"conductivity_{name}": mean for name, mean in zip("xyz", means, strict=False)}
        if self.backbone_share is not None:
            values["backbone_fraction"] = np.divide(self.backbone_share, self.frames)
        return values

    def accuracy(self) -> dict[str, float]:
        """The entries of the summary that say how accurate the computed conductivity is.

        "conductivity_bound" bounds its relative error from the linear solver and from cutting off the tunneling. With
        tunneling, "tunneling_cutoff" is the mean over the frames of the widest gap that was included.
        """
        conducts = self.conductivities > 0
        bound = (self.uncertainties[conducts] / self.conductivities[conducts]).max(initial=_ROUNDING)
        values = {"conductivity_bound": bound if np.isfinite(self.conductivities).any() else math.nan}
        return values if self.cutoffs is None else values | {"tunneling_cutoff": self.cutoffs / self.frames}

    def warnings(self) -> Iterator[Remark]:
        """Yield a warning for each artefact that makes the conductivity along an axis infinite, unknown or 0.

        Those are a short circuit, tunneling over too many pairs, an empty electrode, and tunneling too weak for a
        float.
        """
        if self.shorted.any():
            yield Remark(
                "short-circuit",
                f"The conductivity {self._where(self.shorted)} is infinite, and so has no value: one particle or "
                "molecule, or a net of joined fibres, reaches both electrodes or its own image. Lower "
                "conduction.electrode, give rods and fibres a resistance_per_length or a resistivity, or count "
                "particles in place of molecules.",
            )
        if self.unknown.any():
            yield Remark(
                "tunneling-out-of-reach",
                f"The conductivity {self._where(self.unknown)} is unknown: the tunneling would have to be followed "
                "over too many pairs. If the particles leave a wide gap there, it is all but 0, and "
                "trajectory.periodic can make that axis an open one. If not, check the unit of "
                "conduction.decay_length.",
            )
        if self.without_electrodes.any():
            yield Remark(
                "empty-electrode",
                f"The conductivity {self._where(self.without_electrodes)} is 0 because no particle lies in one of the "
                "electrodes at the open faces. Raise conduction.electrode, or check the box.",
            )
        if self.cutoffs is not None and self.vanishing.any():
            yield Remark(
                "tunneling-vanishes",
                f"The tunneling {self._where(self.vanishing)} is below about 1e-290 of that of a contact, and counts "
                "as 0. Check the units of conduction.decay_length and conduction.contact.",
            )

    def box_warnings(self) -> Iterator[Remark]:
        """Warn that σ depends on the box, if only some frames conduct or one link carries much of the current."""
        conducts = self.conductivities > 0
        if self.cutoffs is None and (conducts & (self.vanishing > 0)).any():
            cause = "only some of the frames conduct, so the system is near its threshold"
        elif self._bottleneck > _NARROW:
            cause = f"one link carries {self._bottleneck:.0%} of the whole current, as near a threshold"
        else:
            return
        yield Remark(
            "conductivity-depends-on-box",
            f"The conductivity depends on the box: {cause}. Its error does not cover that; compare with a run of "
            "several times the particles.",
        )

    def notes(self, values: Mapping[str, Any]) -> Iterator[Remark]:
        """Yield a note if the finite box may shift the conductivity by more than its error, yet too little to warn.

        `values` holds the conductivity and that error.
        """
        shift = self._bottleneck**2
        if self._bottleneck <= _NARROW and shift * values["conductivity"] > values["conductivity_err"]:
            yield Remark(
                "box-shifts-conductivity",
                f"The size of the box may shift the conductivity by about {100 * shift:.1g}%, more than its error.",
            )

    @property
    def _bottleneck(self) -> float:
        """The largest share of a frame's whole current that a single contact between particles carries.

        It is averaged over the frames that conduct, and taken along the axis where that mean is highest.
        """
        conducts = self.conductivities > 0
        return (self.bottlenecks[conducts] / self.conducting[conducts]).max(initial=0.0)

    def _where(self, counts: Array) -> str:
        """Say where a problem occurred, for a warning: "along x and y", plus "in some of the frames" if not in all.

        `counts` holds for each axis the number of frames that had the problem.
        """
        names = joined_with_and([name for name, count in zip("xyz", counts, strict=False) if count])
        is_in_all = counts[counts > 0].min() == self.frames
        return f"along {names}" if is_in_all else f"along {names}, in some of the frames,"


class Conduction(Observable[ConductionSums]):
    """Measures the conductivity of each frame along each axis."""

    name = "conduction"

    def __init__(self, conductor: Conductor) -> None:
        self.conductor = conductor
        # The currents of each frame that is still held, so that its picture and its tables need no second solve.
        self._currents: WeakKeyDictionary[Frame, Currents] = WeakKeyDictionary()

    def cost(self, link_count: LinkCount) -> Cost:
        conductor = self.conductor
        if not (barrier := conductor.barrier):
            # A config without units keeps the default size, and so the seeded numbers, that releases gave it.
            if not (conductor.has_wires and conductor.length_unit and conductor.rule):
                return Cost(_WORK_PER_PARTICLE)
            contacts = link_count(conductor.rule, conductor.rule.d)
            return Cost(_WORK_PER_PARTICLE, _LINKS_PER_WIRED_CONTACT * contacts, _WORK_PER_TUNNELING_LINK)
        further = math.log(Barrier.negligible / barrier.negligible) / 2  # for more than the usual accuracy
        cutoff = barrier.touching.d + (_USUAL_CUTOFF + further) * barrier.decay_length
        return Cost(_WORK_PER_PARTICLE, link_count(barrier.touching, cutoff), _WORK_PER_TUNNELING_LINK)

    def count(self, sample: Sample) -> ConductionSums:
        return ConductionSums.of(sample.network.frame, self._solved(sample), self.conductor)

    def _solved(self, sample: Sample) -> Currents:
        """The currents in a frame, which are solved for only once."""
        if (currents := self._currents.get(sample.frame)) is None:
            currents = self._currents[sample.frame] = currents_in(
                sample.network, sample.rule.d, self.conductor
            )
        return currents

    def estimate(self, sums: ConductionSums) -> dict[str, float]:
        return sums.statistics()

    def report(self, total: ConductionSums, run: Run) -> Report:
        """Report the accuracy of a run's conductivity, with warnings about it and notes on what it means in this box.

        A trajectory whose bonds change, as in a curing resin, is meant to pass its percolation threshold. So there the
        dependence of the conductivity on the box is only a note, and no warning.
        """
        warnings = list(total.warnings())
        notes = list(total.notes(run.values))
        (notes if run.is_a_cure else warnings).extend(total.box_warnings())
        notes += about_the_electrodes(run.linking_part, self.conductor)
        notes += about_the_wires(run.linking_part, self.conductor)
        notes += about_the_mean(run, self.conductor)
        inverse = _inverse_of_the_mean(run) if self.conductor.length_unit else {}
        return Report(inverse | total.accuracy(), warnings=warnings, notes=notes)

    def per_particle(self, sample: Sample) -> Columns:
        """Each particle's share of the current along each axis and, without tunneling, whether it is on the backbone.

        The backbone is the part of the network that can carry a current.
        """
        currents = self._solved(sample)
        shares = [currents.axes[axis].through for axis in range(sample.frame.box.dimension)]
        columns = {"current": np.column_stack(shares)}
        if currents.on_the_backbone is not None:
            columns["backbone"] = currents.on_the_backbone
        return columns

    def picture(self, sample: Sample) -> Picture:
        return picture_of(sample, self.conductor, self._solved(sample))

    def network_columns(self, sample: Sample) -> NetworkColumns:
        return network_columns(sample, self.conductor, self._solved(sample))


def _inverse_of_the_mean(run: Run) -> dict[str, float]:
    """The resistivity 1/σ of a run's mean σ, with its error; in 2D, the sheet resistance. Both are nan if σ is 0."""
    name = "sheet_resistance" if run.last.box.dimension == 2 else "resistivity"
    mean = float(run.values["conductivity"]) or math.nan
    return {name: 1 / mean, f"{name}_err": float(run.values["conductivity_err"]) / mean / mean}


def _backbone_share(frame: Frame, currents: Currents) -> float | None:
    """The share of a frame's particles that lie on the backbone, the part of the network that can carry a current.

    It is the share of the bodies if the frame has them, and None with tunneling.
    """
    if (members := currents.on_the_backbone) is None:
        return None
    if frame.bodies is not None:
        members = members[np.unique(frame.bodies, return_index=True)[1]]
    return np.count_nonzero(members) / max(len(members), 1)
