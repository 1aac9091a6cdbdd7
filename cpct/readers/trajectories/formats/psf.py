"""The protein structure file of CHARMM, NAMD and X-PLOR: sections, each under its count and a !NAME."""

import re

import numpy as np

from cpct.errors import InputError
from cpct.machine import limits
from cpct.machine.source import Head, Source
from cpct.readers.trajectories.lines import Lines
from cpct.readers.trajectories.snapshot import (
    CutShortError,
    Labels,
    Request,
    Snapshot,
    Snapshots,
    residues_from,
)

# After the number: the segment and the residue's number and name, any of which may be blank; the atom's name and type,
# its charge and its mass.
_ATOM = re.compile(
    r"\d+\s+((?:\S+\s+){0,3}?)(\S+)\s+(\S+)\s+[-+]?\d*\.\d\S*\s+([-+]?\d*\.\d+(?:[eE][-+]?\d+)?)"
)


def recognises(head: Head) -> bool:
    """Whether the file starts with the word PSF, and has a section !NTITLE or !NATOM."""
    return bool(
        re.match(r"\s*PSF\b", head.text, re.IGNORECASE) and re.search("!NTITLE|!NATOM", head.text.upper())
    )


def read(source: Source, request: Request) -> Snapshots:
    """Read a PSF topology as one snapshot without positions: names, types, residues, masses and bonds."""
    lines = Lines(source)
    count = _count_of("NATOM", lines)
    limits.FRAME_PARTICLES.check(count, lines.name, "Write a group of the atoms.")
    atoms = np.array([_atom(lines) for _ in range(count)], str).reshape(count, 5)
    wanted = 2 * _count_of("NBOND", lines)
    numbers: list[str] = []
    while len(numbers) < wanted:
        numbers += _whole_line(lines).split()
    if len(numbers) != wanted or not all(n.isdecimal() and 0 < int(n) <= count for n in numbers):
        raise InputError(
            f"{lines.name}: the {wanted // 2} bonds are not all pairs of its atoms. Write it again."
        )
    residues, residue_names, names, types, masses = atoms.T
    snapshot = Snapshot(
        lines.name,
        np.empty((count, 0)),
        labels={"name": Labels.of(names), "type": Labels.of(types), "residue": Labels.of(residue_names)},
        groups=residues_from(residues),
        masses=masses.astype(float),
        bonds=np.array(numbers, np.int64).reshape(-1, 2) - 1 if numbers else None,
    )
    yield lambda: snapshot


def _whole_line(lines: Lines) -> str:
    """Read the next line. Raises CutShortError if there is none, or if it lacks its line end."""
    line = lines.line()
    if line is None or not lines.is_ended:
        raise CutShortError(lines.name)
    return line


def _count_of(section: str, lines: Lines) -> int:
    """Skip to the heading of the named section, such as NATOM, and return the count that stands in it."""
    while not (heading := re.match(rf"(\d+)\s*!{section}", _whole_line(lines), re.IGNORECASE)):
        pass
    return int(heading[1])


def _atom(lines: Lines) -> tuple[str, ...]:
    """Read the next line of a PSF as an atom, and return five of its fields as text.

    They are the residue's full identifier (segment, number and name), the residue's name, and the atom's name, type and
    mass.
    """
    line = _whole_line(lines)
    if not (atom := _ATOM.match(line)):
        raise InputError(
            f"{lines.name}, line {lines.number}: '{line[:60]}' is no atom with a residue, a name, a type, a charge and "
            "a mass. Mend the line."
        )
    residue = atom[1].split()
    return " ".join(residue), residue[-1] if len(residue) > 1 else "", atom[2], atom[3], atom[4]
