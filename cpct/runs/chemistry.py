"""Checks and remarks for the chemical rules of [links]: hydrogen bonds, bridging atoms and listed bonds."""

from collections.abc import Iterator

import numpy as np

from cpct.config.sections import Config
from cpct.errors import InputError, Remark
from cpct.model.chemistry import HYDROGEN, Bonds, Bridge, HydrogenBond
from cpct.model.conduction import Tunneling
from cpct.model.findings import Findings
from cpct.model.frame import Frame

# What system.d means under each rule, for the message that asks for it.
_MEANING_OF_D = {
    HydrogenBond: "from donor to acceptor below which they link; GROMACS takes 0.35 nm, or 3.5 Å",
    Bridge: "from a centre below which a bridging atom belongs to it; the first minimum of their g, as 2.2 Å in silica",
}
_WIDE_ANGLE = 90.0  # degrees: from this angle on, the hydrogen may point away from the acceptor
# The plausible ratios of d to the usual length of the bond between a hydrogen and its donor. In water it is 3.5.
_USUAL_RANGES = (1.5, 8.0)
# The usual length is this percentile of all, since hydrogens that sit on other atoms lie further from a donor.
_SHORTEST_PERCENT = 10
# A hydrogen this many usual lengths from its donor probably sits on another atom. The bond of sulphur with a hydrogen
# is 1.4 times that of oxygen, and a methyl group's hydrogen lies twice as far.
_STRETCHED = 1.7


def check_links(command: str, config: Config) -> None:
    """Raise `InputError` if [links] asks for hydrogen bonds, bridging atoms or listed bonds that the run cannot use.

    That is so for any command but `analyze`, beside settings that belong to links by distance, and if the rule needs a
    range system.d that is missing. links.lasting and links.coordination need a trajectory too.
    """
    if command != "analyze" and config.links and (key := config.links.selecting_key):
        raise InputError(
            f"{key} chooses among the links of a trajectory's frames, and `cpct {command}` counts all links. Run "
            "`cpct analyze`, or remove that key.",
            key=key,
        )
    if not (chemistry := config.chemistry):
        return
    rule = f"links.kind = '{chemistry.kind}'"
    if command != "analyze":
        raise InputError(
            f"{rule} needs the atoms of a trajectory, and `cpct {command}` links by distance. Run `cpct analyze`, or "
            "remove [links].",
            key="links.kind",
        )
    if isinstance(config.conduction, Tunneling):
        raise InputError(
            f"conduction.kind = 'tunneling' joins all pairs by their distance, so it cannot go with {rule}. Take "
            "'contact', or remove [links].",
            key="conduction.kind",
            related_keys=["links.kind"],
        )
    unused: dict[str, object] = {
        "system.shell": config.system.shell,
        "[shape]": config.shape,
        "[[species]]": config.species,
        'trajectory.unit = "fibre"': config.trajectory and config.trajectory.unit == "fibre",
    }
    if isinstance(chemistry, Bonds):
        unused["[[pair]]"] = any(
            pair.d is not None or not pair.contact_conductance for pair in config.pair or ()
        )
    if given := [name for name, value in unused.items() if value]:
        raise InputError(
            f"{given[0]} belongs to links by distance, and cannot go with {rule}. Remove one of the two.",
            key="links.kind",
            related_keys=["system.shell"] if config.system.shell else [],
        )
    if config.system.d is None and not isinstance(chemistry, Bonds):
        raise InputError(
            f"system.d (--d) is missing. Give the distance {_MEANING_OF_D[type(chemistry)]}.",
            key="system.d",
        )


def depth_of_the_faces(config: Config, frame: Frame, spacing: float) -> tuple[float, list[Remark]]:
    """Return the distance within which an atom touches a non-periodic face of the box, and a note on its origin.

    Bonds that a file lists have no range, but a cluster spans a non-periodic axis if it comes this near to both faces.
    The distance is system.d, or else conduction.electrode, or else the mean `spacing` of the atoms. A fully periodic
    box gets the spacing and no note.
    """
    d = config.system.d
    electrode = config.conduction.electrode if config.conduction else None
    if all(frame.box.periodic):
        return spacing, []
    if config.conduction and d is None and electrode is None:
        raise InputError(
            "conduction.electrode is missing, and bonds have no d to take its place. Give the depth within which the "
            "atoms at an open face are its electrode.",
            key="conduction.electrode",
        )
    depth = d or electrode or spacing
    source = (
        "system.d" if d else "conduction.electrode" if electrode else "the mean spacing; --d gives another"
    )
    return depth, [
        Remark(
            "depth-of-open-faces",
            f"A cluster spans an open axis if it comes within {depth:.4g} of both faces, which is {source}.",
        )
    ]


def about_the_hydrogens(atoms: Frame, sites: Frame, d: float) -> tuple[list[Remark], list[Remark]]:
    """Check the distances of the hydrogens from their donors in a typical frame, and return warnings and notes.

    `atoms` is the whole frame, `sites` its donors and acceptors, and `d` the range of a hydrogen bond. Raises
    InputError if no hydrogen sits on a donor. Other link rules get no remarks.
    """
    if not sites.hydrogens:
        return [], []
    lengths = np.linalg.norm(sites.hydrogens.vectors, axis=1)
    total = np.count_nonzero(atoms.having(HYDROGEN))
    if not len(lengths):
        raise InputError(
            f"None of the {total:,} hydrogens sits on a donor. Check links.donors and links.hydrogens, and that "
            f"d = {d:g} is in the unit of the frames: 0.35 nm is 3.5 Å.",
            key="links.hydrogens",
            related_keys=["links.donors", "system.d"],
        )
    usual = np.percentile(lengths, _SHORTEST_PERCENT, method="lower")
    warnings = []
    if not _USUAL_RANGES[0] * usual < d < _USUAL_RANGES[1] * usual:
        warnings.append(
            Remark(
                "odd-hydrogen-bond-range",
                f"d = {d:g} is an odd range for hydrogens that lie {usual:.3g} from their donors. Check that it is "
                "in the unit of the frames: 0.35 nm is 3.5 Å.",
            )
        )
    if far := np.count_nonzero(lengths > _STRETCHED * usual):
        warnings.append(
            Remark(
                "hydrogens-far-from-donors",
                f"{far:,} hydrogens lie up to {lengths.max():.3g} from their donors, and others only {usual:.3g}. "
                "If they sit on other atoms, as on carbon, leave them out of links.hydrogens or give a topology with "
                "bonds.",
            )
        )
    notes = [
        Remark(
            "hydrogens-without-donor",
            f"{len(lengths):,} of the {total:,} hydrogens sit on a donor that is counted.",
        )
    ]
    return warnings, notes if len(lengths) < total else []


def warnings_of(config: Config, findings: Findings) -> Iterator[Remark]:
    """Yield warnings on a trajectory whose links are hydrogen bonds, bridging atoms or listed bonds.

    One says that the hydrogen bond's links.angle is so wide that it seems to follow another program's convention. The
    other says that no frame has any link.
    """
    chemistry = config.chemistry
    scalars = findings.scalars
    if isinstance(chemistry, HydrogenBond) and chemistry.angle >= _WIDE_ANGLE:
        yield Remark(
            "wide-hydrogen-bond-angle",
            f"links.angle = {chemistry.angle:g} is the widest angle at the donor, and lets nearly any neighbour link. "
            "Some programs, such as MDAnalysis, give the least angle at the hydrogen: their 150 is about 20 here.",
        )
    if not chemistry or findings.tables["frames"]["links"].any():
        return
    if isinstance(chemistry, Bridge) and not scalars["particles"]:
        yield Remark(
            "no-center-has-coordination",
            "No centre has this links.coordination in any frame, so there are no clusters. Check it, and d.",
        )
    elif isinstance(chemistry, Bridge) and chemistry.coordination:
        yield Remark("no-links", "No two centres of this links.coordination are linked in any frame.")
    elif "molecules" in scalars:
        yield Remark(
            "no-links",
            "No link joins two molecules in any frame. If the file's molecules are whole networks, count their atoms "
            "with trajectory.unit = 'particle' (--unit particle).",
        )
    else:
        remedy = (
            "the bonds, and trajectory.types"
            if isinstance(chemistry, Bonds)
            else "that d is in the unit of the frames"
        )
        yield Remark("no-links", f"No frame has any link. Check {remedy}.")
