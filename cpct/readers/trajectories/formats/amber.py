"""Amber's topology (prmtop, parm7): sections under a %FLAG, each with the width of its fields in a %FORMAT."""

import re

import numpy as np

from cpct.errors import InputError
from cpct.machine.source import Head, Source
from cpct.numerics import Array
from cpct.readers.trajectories.lines import Lines
from cpct.readers.trajectories.snapshot import CutShortError, Groups, Labels, Request, Snapshot, Snapshots

# Where each of these counts stands in the section POINTERS.
_ATOMS = 0
_BONDS_WITH_HYDROGEN = 2
_RESIDUES = 11
_OTHER_BONDS = 12
# The sections that are read.
_SECTIONS = (
    b"POINTERS",
    b"ATOM_NAME",
    b"MASS",
    b"AMBER_ATOM_TYPE",
    b"RESIDUE_LABEL",
    b"RESIDUE_POINTER",
    b"BONDS_INC_HYDROGEN",
    b"BONDS_WITHOUT_HYDROGEN",
)


def recognises(head: Head) -> bool:
    """Whether the file starts as an Amber topology does, with %VERSION or %FLAG."""
    return bool(re.match(r"\s*%(VERSION|FLAG)\b", head.text))


def read(source: Source, request: Request) -> Snapshots:
    """Read an Amber topology as one snapshot without positions: names, types, residues, bonds and masses."""
    lines = Lines(source)
    sections = _sections(lines)

    def fields(name: str, count: int) -> Array:
        """The first `count` fields of the named section, as bytes. Raises CutShortError if it has fewer."""
        if len(listed := sections.get(name, [])) < count:
            raise CutShortError(lines.name)
        return np.array(listed[:count], bytes)

    try:
        pointers = fields("POINTERS", _OTHER_BONDS + 1).astype(np.int64)
        count = pointers[_ATOMS]
        starts = fields("RESIDUE_POINTER", pointers[_RESIDUES]).astype(np.int64) - 1
        # A bond is two offsets into the list of all coordinates, and its type.
        bonds = (
            np.append(
                fields("BONDS_INC_HYDROGEN", 3 * pointers[_BONDS_WITH_HYDROGEN]).astype(np.int64),
                fields("BONDS_WITHOUT_HYDROGEN", 3 * pointers[_OTHER_BONDS]).astype(np.int64),
            ).reshape(-1, 3)[:, :2]
            // 3
        )
        labels = {
            "name": Labels.of(fields("ATOM_NAME", count)),
            "type": Labels.of(fields("AMBER_ATOM_TYPE", count)),
        }
        masses = fields("MASS", count).astype(float) if request.wants_masses and "MASS" in sections else None
        residues = np.repeat(np.arange(len(starts)), np.diff(starts, append=count))
        if len(residues) != count or ((bonds < 0) | (bonds >= count)).any():
            raise ValueError
    except (ValueError, OverflowError):
        raise InputError(
            f"{lines.name}: its counts, residues and bonds do not fit together. Write it again."
        ) from None
    labels["residue"] = Labels.of(fields("RESIDUE_LABEL", len(starts))).taken(residues)
    snapshot = Snapshot(
        lines.name,
        np.empty((count, 0)),
        labels=labels,
        groups=Groups(residues, "residues"),
        masses=masses,
        bonds=bonds if len(bonds) else None,
    )
    yield lambda: snapshot


def _sections(lines: Lines) -> dict[str, list[bytes]]:
    """Split the sections that cpct reads into their fixed-width fields, and return those by the section's name.

    A last field that the end of the file has cut short is dropped.
    """
    sections: dict[str, list[bytes]] = {}
    current = None
    width = 0
    for _, line in lines.rest():
        if line.startswith(b"%FLAG"):
            name = line[5:].strip()
            current = sections.setdefault(name.decode(), []) if name in _SECTIONS else None
        elif form := re.match(rb"%FORMAT\s*\(\d*[a-zA-Z](\d+)", line):
            width = int(form[1])
        elif current is not None and width and not line.startswith(b"%"):
            current += [line[start : start + width] for start in range(0, len(line.rstrip()), width)]
    if current and not lines.is_ended and len(current[-1]) < width:
        current.pop()
    return sections
