"""Notes on a conductivity that is not that of a bulk material in 3D: what its value means instead."""

import math

import numpy as np

from cpct.clusters.observable import Run
from cpct.errors import Remark, joined_with_and
from cpct.model.by_kind import for_each_row
from cpct.model.conduction import Conductor
from cpct.model.frame import SEGMENT, Frame
from cpct.model.links import strict_limit
from cpct.numerics import Array

# What σ is, by the dimension and by whether the config has units.
_IN_FEWER_DIMENSIONS = {
    (
        1,
        False,
    ): "the conductivity is a conductance times a length, as S·m and not S/m. For that of a wire, divide it "
    "by the cross-section.",
    (
        1,
        True,
    ): "the conductivity is a conductance times a length, in S·m, and the resistivity is in Ω/m. For the S/m "
    "of a wire, divide the conductivity by the cross-section.",
    (
        2,
        False,
    ): "the conductivity is a sheet conductance, in the unit of conduction.conductance: S per square, and not "
    "S/m. For that of a film, divide it by the thickness.",
    (
        2,
        True,
    ): "the conductivity is a sheet conductance in S, the inverse of the sheet resistance in Ω per square. For "
    "the S/m of a film, divide it by the thickness.",
}
_LARGEST_SHIFT = 1.0  # electrodes that more than double σ leave too little between them to estimate anything


def about_the_mean(run: Run, conductor: Conductor) -> list[Remark]:
    """Notes on the unit of the conductivity in 1D and 2D, and on a mean that includes an axis without any current."""
    dimension = run.last.box.dimension
    notes = []
    if meaning := _IN_FEWER_DIMENSIONS.get((dimension, bool(conductor.length_unit))):
        cause = f"In {dimension}D"
        if run.is_a_trajectory:
            cause = f"The frames are taken as {dimension}D, whatever other sides the file's box has. So"
        notes.append(Remark("unit-of-conductivity", f"{cause} {meaning}"))
    along = {axis: run.values[f"conductivity_{axis}"] for axis in "xyz"[:dimension]}
    if (dead := [axis for axis, value in along.items() if value == 0]) and run.values["conductivity"] > 0:
        notes.append(
            Remark(
                "axis-does-not-conduct",
                f"Nothing conducts along {joined_with_and(dead)}, and that 0 is part of the mean, "
                "`conductivity`. For a layer or a wire, take the value along it; that too refers to the whole box, "
                "with any empty space in it.",
            )
        )
    return notes


def about_the_wires(frame: Frame, conductor: Conductor) -> list[Remark]:
    """A note on the diameters that a resistivity was applied to in this frame, and on the resistance that follows."""
    if not (frame.cores and conductor.thicknesses):
        return []
    is_round = (frame.cores.forms == SEGMENT) & (for_each_row(conductor.resistivity, frame) > 0)
    if not is_round.any():
        return []
    diameters = _span(conductor.thicknesses.of(frame)[is_round])
    resistances = _span(conductor.line_resistances(frame)[is_round])
    length = conductor.length_unit
    return [
        Remark(
            "wires-are-round",
            f"The resistivity is taken for round, solid wires of the diameter {diameters}{_unit(length)}, which have "
            f"a resistance per length of {resistances}{_unit(length and f'Ω/{length}')}. That diameter is their "
            "sigma, or else that in the file, or else their range d.",
        )
    ]


def _span(values: Array) -> str:
    """The least and the largest of some values as text, or the one value if they agree to four digits."""
    return " to ".join(dict.fromkeys(f"{value:.4g}" for value in (values.min(), values.max())))


def _unit(symbol: str | None) -> str:
    """The text that follows a number: a space and its unit, or nothing."""
    return f" {symbol}" if symbol else ""


def about_the_electrodes(frame: Frame, conductor: Conductor) -> list[Remark]:
    """A note on how far the electrodes of open axes shift σ from that of the bulk; none for a periodic box.

    The frame holds only the particles that link.
    """
    open_axes = [axis for axis, is_periodic in enumerate(frame.box.periodic) if not is_periodic]
    if not open_axes:
        return []
    open_names = joined_with_and(["xyz"[axis] for axis in open_axes])
    note = (
        f"The box is open along {open_names}, so there the conductivity is measured "
        f"between electrodes: the particles within {conductor.electrode:.4g}{_unit(conductor.length_unit)} of each "
        "face (conduction.electrode). They have no resistance, but count in the length, which puts it above that of "
        "the bulk"
    )
    shifts = {"xyz"[axis]: _shift(frame, conductor, axis) for axis in open_axes}
    amounts: dict[str, list[str]] = {}
    for name, shift in shifts.items():
        if shift:
            amount = "a factor of 2 or more" if shift > _LARGEST_SHIFT else f"up to about {_per_cent(shift)}"
            amounts.setdefault(amount, []).append(name)
    if amounts:
        note += " by " + ", and ".join(
            f"{amount} along {joined_with_and(names)}" for amount, names in amounts.items()
        )
    note += ". Open faces beside the current cut its paths, which lowers it. A larger box lessens both."
    if math.isfinite(conductor.to_an_electrode):
        note += " It also includes the resistance from each electrode to its particles, as with two probes."
    return [Remark("electrodes-shift-conductivity", note)]


def _shift(frame: Frame, conductor: Conductor, axis: int) -> float:
    """Estimate the relative amount by which the electrodes on a non-periodic axis raise the measured conductivity.

    They do so because they short a part of the box's height L. The estimate is L/l − 1, for the distance l between the
    innermost particles of the two electrodes. That is exact for the planes of a lattice. It is 0 if an electrode holds
    no particle, and infinite if the two meet.
    """
    box = frame.box
    height = box.heights[axis]
    normal = box.inverse[:, axis] * height
    above = (frame.positions - box.origin) @ normal
    reaches = frame.cores.reaches(normal) if frame.cores else 0.0
    # Of a rod with a resistance, only the part within the electrode is held.
    deepest = np.where(conductor.line_resistances(frame) > 0, conductor.electrode, np.inf)
    shorted = 0.0
    for depths in (above, height - above):
        held = np.clip(depths, 0.0, deepest)[depths - reaches <= strict_limit(conductor.electrode)]
        if not len(held):
            return 0.0
        shorted += held.max()
    return float(shorted / (height - shorted)) if shorted < height else np.inf


def _per_cent(share: float) -> str:
    """A share as text in per cent, to two digits."""
    return f"{float(f'{100 * share:.2g}'):g}%"
