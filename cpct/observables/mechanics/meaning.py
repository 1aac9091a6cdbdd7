"""What the moduli of a run stand for, and what speaks against them."""

from collections.abc import Iterator

import numpy as np

from cpct.elastic.moduli import CUT, MOST_CONTRAST
from cpct.errors import Remark
from cpct.model.findings import Columns
from cpct.model.mechanics import Mechanics

# If the faces hold more than this share of the network, its moduli are more theirs than its own.
MOSTLY_HELD = 0.5

MODEL = Remark(
    "springs-at-rest",
    "The moduli are those of springs that are at rest as the links lie, under a small strain. Prestress and thermal "
    "motion are left out; both can stiffen a network that is floppy here.",
)
NEAR_THE_THRESHOLD = Remark(
    "moduli-depend-on-box",
    "The moduli depend on the box: only some of the samples are rigid, so the system is near its rigidity threshold. "
    "Their errors do not cover that; compare with a run of several times the particles.",
)


def about_the_solver(frames: int, unknown: int, cut: int, marginal: int) -> Iterator[Remark]:
    """Warn of the frames whose moduli are unknown, cut to 0 although a strain is resisted, or marginal."""
    if unknown:
        yield Remark(
            "moduli-unknown",
            f"The moduli are unknown in {_some(unknown, frames)}, and so are their means: the forces could not be "
            "balanced. That happens in a large 3D network near its rigidity threshold, in a lattice whose lines are "
            f"straight only to some digits, and with springs that differ by a factor near {MOST_CONTRAST:.0e} or "
            "more. Analyse fewer particles, give the positions in full, or bring mechanics.sliding and "
            "mechanics.rolling/d² nearer to mechanics.stiffness.",
        )
    if cut:
        yield Remark(
            "moduli-below-resolution",
            f"In {_some(cut, frames)}, a strain counts as floppy although it may be resisted, with less than {CUT:.0e} "
            "of the stiffness before relaxation. If the springs differ by a large factor, bring mechanics.sliding and "
            "mechanics.rolling/d² nearer to mechanics.stiffness, and scale the moduli by the softest.",
        )
    if marginal:
        yield Remark(
            "moduli-marginal",
            f"The network is marginal in {_some(marginal, frames)}: it relaxes by motions over 10,000 times those of "
            "the strain, as at the rigidity threshold, or in a lattice whose lines are not quite straight. Its moduli "
            "are then upper bounds that hold only for tiny strains, and may hang on the last digits of the positions. "
            "Give those in full, or add some mechanics.sliding and mechanics.rolling.",
        )


def _some(count: int, frames: int) -> str:
    return "this frame" if frames == 1 else f"{count} of the {frames} frames"


def why_floppy(section: Mechanics) -> Remark:
    """The note for a run in which no frame is rigid, although clusters wrap or span."""
    remedy = "A rigid cluster has to wrap around the box, or to be held at its faces, in all directions."
    if not (section.sliding and section.rolling):
        remedy = (
            "Springs that only stretch need about 4 links for each particle in 2D, and 6 in 3D. With both "
            "mechanics.sliding and mechanics.rolling, every cluster is rigid in itself."
        )
    return Remark(
        "connected-but-floppy", f"Clusters reach across the box, but none resists every strain. {remedy}"
    )


def about_the_faces(held: int, members: int) -> Remark:
    """Say what the open faces of a box do. They hold so many of the `members` of the clusters that wrap or span."""
    share = f", which are {held / members:.0%} of the network," if members else ""
    return Remark(
        "faces-are-held",
        f"The particles within d of an open face{share} follow the strain and do not turn, and the "
        "links among them are left out. So the moduli are those of a clamped sample, and depend on the size of the "
        "box; compare with a larger one.",
    )


def first_rigid_step(series: Columns) -> tuple[float | None, list[Remark]]:
    """Find the step of the first rigid frame among the rows of frames.csv, with notes on the frames around it.

    It is None if no frame is rigid, and also if an earlier one may be.
    """
    is_rigid = series["rigid_probability"]
    steps = series["step"].tolist()
    candidates = np.flatnonzero(is_rigid != 0)
    if not len(candidates):
        return None, []
    first = candidates[0]
    if np.isnan(is_rigid[first]):
        words = f"rigid_step is unknown, since the frame at step {steps[first]} may be rigid. See frames.csv."
        return None, [Remark("rigid-step-unknown", words)]
    if len(floppy := first + np.flatnonzero(is_rigid[first:] == 0)):
        words = (
            f"The network is first rigid at step {steps[first]}, but floppy again in {len(floppy)} later "
            f"frame{'s' * (len(floppy) > 1)}, for the last time at step {steps[floppy[-1]]}."
        )
        return steps[first], [Remark("floppy-again", words)]
    return steps[first], []
