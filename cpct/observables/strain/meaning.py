"""Remarks on a change of resistance: what the affine model leaves out, and where it has no answer."""

from collections.abc import Iterator

import numpy as np

from cpct.errors import Remark, abridge
from cpct.model.conduction import Conductor
from cpct.model.frame import Frame
from cpct.model.strain import Strain
from cpct.numerics import Array

_RESOLVED = 3  # a gauge factor is resolved if it is at least this many times its error
# Each contact that opens or closes changes the resistance in proportion to its share of the power, and those shares
# are very unequal. From so many on, about nine in ten runs of discs near their threshold lie within two errors.
_ENOUGH_SWITCHES = 500
_INCOMPRESSIBLE = 0.5  # Poisson's ratio of a 3D matrix that keeps its volume


def about_the_model(section: Strain, conductor: Conductor, frame: Frame) -> Remark:
    """The note on what the gauge factor is, and on what the affine model leaves out. `frame` is one of the run's."""
    joints = (
        "" if frame.joints is None else " Joined fibres stay joined, yet their ends part or pass each other."
    )
    wires = " and any change of the wires' own resistance" if conductor.has_wires else ""
    return Remark(
        "strain-is-affine",
        f"The gauge factor is ΔR/R₀ over the strain {section.nearest:g}, along {section.axis}. The strain is affine: "
        "the centres follow the matrix, and the particles only turn. Stiff fillers in fact push and hold each other, "
        "and the matrix in their gaps takes more of the strain. Left out too are relaxation, buckling, friction and "
        f"slip, cracks, hysteresis{wires}.{joints} The errors do not cover that.",
    )


def about_the_gauge_factor(
    value: float, error: float, bound: float, switches: int | None
) -> Iterator[Remark]:
    """Yield a note if no contact opened or closed, or else if the error does not resolve the gauge factor.

    `bound` is that on its numerical error, and `switches` is as in `StrainSums`.
    """
    if switches == 0 and np.isfinite(value):
        outcome = "is 0" if abs(value) <= bound else "shows only how they move along the wires"
        yield Remark(
            "contacts-unchanged",
            f"No contact opened or closed in these frames, so the gauge factor {outcome}. A larger strain or more "
            "particles may change some, and with conduction.kind = 'tunneling' every gap counts.",
        )
    elif np.isfinite(value) and np.isnan(error):
        yield Remark(
            "gauge-factor-unresolved",
            "The gauge factor has no error, since too few independent frames conduct. Take more frames or particles.",
        )
    elif bound < abs(value) < _RESOLVED * error:
        remedy = "" if switches is None else ", or a larger strain, at which more contacts open or close"
        yield Remark(
            "gauge-factor-unresolved",
            f"The gauge factor is less than {_RESOLVED} times its error. Take more frames or particles{remedy}.",
        )


def about_few_switches(value: float, switches: int | None) -> Iterator[Remark]:
    """Yield a warning if a gauge factor rests on so few contacts that its error cannot be trusted."""
    if switches and switches < _ENOUGH_SWITCHES and np.isfinite(value):
        yield Remark(
            "few-contacts-change",
            f"In all frames together, the strain of the gauge factor opens or closes only {switches} of the contacts. "
            "The rare ones that carry much current may be missing, so its error may be too small. Take a larger "
            "strain, or more frames or particles.",
        )


def about_the_overlaps(strains: Array, added: Array, particles: int) -> Iterator[Remark]:
    """Yield a note if some strains push hard particles into each other. `added` are the overlaps in a mean frame."""
    if not added.any():
        return
    least = min(np.flatnonzero(added), key=lambda row: abs(strains[row]))
    counts = [
        f"{added[row]:{',.0f' if added[row] >= 10 else '.2g'}} places at the strain {strains[row]:g}"
        for row in dict.fromkeys([least, added.argmax()])
    ]
    yield Remark(
        "strain-makes-overlaps",
        f"The strain pushes hard particles into each other: in a frame of {particles:,}, they overlap in "
        f"{', and in '.join(counts)}. Such pairs conduct as if they touched. Real ones would move aside, so the "
        "result is less sure the more there are.",
    )


def doubts_about(section: Strain, dimension: int) -> Iterator[Remark]:
    """Yield a warning for strains that look like per cent, and for a Poisson's ratio that no isotropic matrix has."""
    if (largest := max(section.values)) > 1 or section.nearest >= 1:
        yield Remark(
            "strain-may-be-per-cent",
            f"The largest of strain.values, {largest:g}, stretches the sample by {largest:.0%}. If per cent were "
            f'meant, write "{largest:g} %", and the others likewise.',
        )
    if dimension == 3 and section.poisson > _INCOMPRESSIBLE:
        yield Remark(
            "poisson-above-a-half",
            f"With strain.poisson = {section.poisson:g}, stretching shrinks the volume. No isotropic matrix has more "
            "than 0.5.",
        )


def about_the_missing(section: Strain, conductivities: Array) -> Iterator[Remark]:
    """Yield a warning for the strains at which the change of resistance has no value, since σ is 0 or has none."""
    strains = np.array(section.in_order)
    for is_so, cause in (
        (conductivities == 0, "no frame conducts"),
        (np.isnan(conductivities), "the conductivity of a frame is infinite or unknown"),
    ):
        if is_so[strains == 0].any():
            where = "without strain, so there is no change of resistance and no gauge factor"
        elif is_so.any():
            listed = abridge([f"{strain:g}" for strain in strains[is_so]])
            nor = ", and neither has the gauge factor" * (section.nearest in strains[is_so])
            where = f"at the strain {listed}, so there the change of resistance has no value{nor}"
        else:
            continue
        yield Remark("no-resistance-change", f"Along {section.axis}, {cause} {where}.")
