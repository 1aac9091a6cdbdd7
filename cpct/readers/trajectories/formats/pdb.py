"""The Protein Data Bank's format, version 3.3, with the liberties that simulation programs take.

A frame ends at ENDMDL or END. A box holds until the next CRYST1, and bonds may follow the last frame.
"""

import functools
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from cpct.errors import InputError
from cpct.machine import limits
from cpct.machine.source import Head, Source
from cpct.model.frame import Box
from cpct.numerics import Array
from cpct.readers.trajectories.boxes import from_angles
from cpct.readers.trajectories.formats.fixed import Fields
from cpct.readers.trajectories.lines import Lines
from cpct.readers.trajectories.rows import leading_numbers
from cpct.readers.trajectories.snapshot import CutShortError, Request, Snapshot, Snapshots, residues_from

_ATOM = re.compile(
    r"^(ATOM  |ATOM \d|ATOM\d\d|HETATM).{24}([ \d-]{4}\.[ \d]{3}){3}", re.MULTILINE | re.IGNORECASE
)
_OPENING = re.compile(r"((HEADER|TITLE|COMPND|SOURCE|KEYWDS|EXPDTA|AUTHOR|REMARK|CRYST1|MODEL)\b.*\n?)+")
_WIDTH = 80  # columns in a record
_END_OF_Z = 54  # the columns of an atom's record up to the end of its coordinates
# For proteins and for nucleic acids: an atom of a residue, and the atom of the next residue to which it is bonded.
_BACKBONES = (("C", "N"), ("O3'", "P"))
_BONDED = 2.0  # Å: these atoms are nearer than this if they are bonded, and only then


@dataclass
class _Model:
    """The records of one model, which is one frame of a PDB file, not yet parsed."""

    atoms: list[bytes] = field(default_factory=list)
    line_numbers: list[int] = field(default_factory=list)
    bonds: list[bytes] = field(default_factory=list)  # the CONECT records within this model
    chain_ends: list[int] = field(default_factory=list)  # the number of atoms before each TER


def recognises(head: Head) -> bool:
    """Whether the start of the file has an atom's record in PDB format, or else the header records of a PDB.

    The header alone has to do, since a long one may fill all the bytes that are looked at.
    """
    return bool(_ATOM.search(head.text) or (_OPENING.match(head.text) and "\nREMARK " in head.text))


def read(source: Source, request: Request) -> Snapshots:
    """Yield for each model of a PDB file a function that parses it into a snapshot.

    If molecules are wanted, the file is read twice, since the bonds may follow the last model.
    """
    if not request.wants_molecules:
        yield from _frames(Lines(source), None, request)
        return
    with source.on_disk() as path:
        with Source(path) as copy:
            lines = Lines(copy)
            bonds: dict[bytes, None] = {}  # each model may repeat them
            last = b""
            for _, line in lines.rest():
                last = line if line.strip() else last
                if line[:6].upper() == b"CONECT":
                    bonds[line] = None
        # A lone C may be the start of the next frame's CRYST1, unless there are bonds before it.
        if len(last.strip()) > (not bonds) and b"CONECT".startswith(last[:6].upper()):
            if not lines.is_ended:
                raise InputError(f"{source.name} is cut short in its bonds. Copy or write it again.")
            request.remarks.warn(
                "may-be-cut-short",
                f"{source.name} has no END after its bonds. If it is cut short, some are missing.",
            )
        with Source(path) as copy:
            copy.name = source.name
            yield from _frames(Lines(copy), list(bonds), request)


def _frames(lines: Lines, bonds: list[bytes] | None, request: Request) -> Snapshots:
    """Split the lines of a PDB file into models, and yield for each a function that parses it into a snapshot.

    `bonds` are the CONECT records of the whole file, which serve a model that has none of its own; None if no bonds are
    wanted.
    """
    model = _Model()
    frame = 0
    vectors = None
    has_models = False

    def finished() -> functools.partial[Snapshot]:
        """Return a function that parses the PDB model (frame) that has just ended; refuse one with too many atoms."""
        where = f"{lines.name}, frame {frame}"
        limits.FRAME_PARTICLES.check(len(model.atoms), where, "Write a group of the atoms.")
        records = None if bonds is None else model.bonds or bonds
        return functools.partial(_snapshot, model, records, vectors, where, request)

    for number, line in lines.rest():
        record = line[:6].upper().strip()
        if record[:4] == b"ATOM" or record == b"HETATM":
            model.atoms.append(line)
            model.line_numbers.append(number)
        elif record == b"TER":
            model.chain_ends.append(len(model.atoms))
        elif record == b"CONECT":
            model.bonds.append(line)
        elif record in (b"END", b"ENDMDL", b"MODEL", b"CRYST1"):
            if model.atoms and (record != b"CRYST1" or vectors is not None):
                yield finished()
                model = _Model()
                frame += 1
            model.bonds = model.bonds if model.atoms else []
            has_models |= record == b"MODEL"
            if record == b"CRYST1":
                vectors = _vectors(line, f"{lines.name}, line {number}", lines, request)
    if not model.atoms:
        return
    is_a_whole_atom = len(model.atoms[-1]) >= max(len(model.atoms[0].rstrip()), _END_OF_Z)
    ends_with_a_record = lines.is_ended or (model.line_numbers[-1] == lines.number and is_a_whole_atom)
    if frame or has_models or not ends_with_a_record:
        raise CutShortError(f"{lines.name}, frame {frame}")
    request.remarks.warn(
        "may-be-cut-short", f"{lines.name} has no END. If it is cut short, atoms are missing."
    )
    yield finished()


def _vectors(line: bytes, place: str, lines: Lines, request: Request) -> Array:
    """Parse a CRYST1 record into the edges of the box, one in each row; zeros if it says that there is no cell.

    Warns of a space group other than P1, since the atoms that follow from symmetry are not added.
    """
    text = line.decode(errors="replace")
    spans = ((6, 15), (15, 24), (24, 33), (33, 40), (40, 47), (47, 54))
    cells = [text[start:stop] for start, stop in spans]
    is_aligned = all(re.fullmatch(r" *\d+\.\d+", cell) for cell in cells)
    values = leading_numbers(" ".join(cells) if is_aligned else text[6:])[:6]
    if len(values) < 6:
        if not lines.is_ended:
            raise CutShortError(place)
        raise InputError(f"{place}: CRYST1 needs three lengths and three angles. Mend the line.")
    if values[:3] == [1.0] * 3:  # the format's way to say that there is no cell
        return np.zeros((3, 3))
    if (
        is_aligned
        and (group := text[55:66].strip()).replace(" ", "") not in ("", "P1")
        and group[0].isalpha()
    ):
        request.remarks.warn(
            "space-group-ignored",
            f"The space group is {group}, and only the atoms that are listed were counted. Fill the cell first.",
        )
    return from_angles(values[:3], values[3:])


def _snapshot(
    model: _Model, bonds: list[bytes] | None, vectors: Array | None, where: str, request: Request
) -> Snapshot:
    """Parse one model of a PDB into a snapshot with positions, names, elements and residues.

    Unless `bonds` is None, the snapshot has the bonds of those CONECT records and of the backbones.
    """
    fields = Fields(model.atoms, _WIDTH)
    place = f"{where}, line {model.line_numbers[0]}"
    labels = {
        "name": fields.labels(12, 16),
        "element": fields.labels(76, 78),
        "residue": fields.labels(17, 21),
    }
    labels["element"] = labels["element"]._replace(
        words=tuple(word.capitalize() for word in labels["element"].words)
    )
    chains = np.searchsorted(model.chain_ends, np.arange(len(model.atoms)), side="right")
    snapshot = Snapshot(
        place,
        fields.vectors(30, 8, where, model.line_numbers),
        vectors=vectors,
        periodic=(True,) * 3 if vectors is not None and vectors.any() else None,
        labels={key: column for key, column in labels.items() if any(column.words)},
        groups=residues_from(fields.text(17, 27), fields.text(72, 76), chains),
    )
    if bonds is not None:
        pairs = np.vstack([_conect_bonds(bonds, fields, where, request), *_backbone_bonds(snapshot)])
        snapshot = replace(snapshot, bonds=np.unique(np.sort(pairs), axis=0) if len(pairs) else None)
    return _at_their_first_locations(snapshot, fields, request)


def _at_their_first_locations(snapshot: Snapshot, fields: Fields, request: Request) -> Snapshot:
    """The snapshot with only the first of each atom's alternate locations.

    A crystal structure lists an atom once for each of its alternate locations.
    """
    marked = np.flatnonzero(fields.text(16, 17) != b" ")
    atoms = np.char.add(fields.text(12, 16)[marked], fields.text(21, 27)[marked])
    firsts = marked[np.unique(atoms, return_index=True)[1]]
    if len(firsts) == len(marked) or len(set(fields.text(16, 17)[marked])) == 1:
        return snapshot
    request.remarks.note("alternate-locations", "Of an atom's alternate locations, the first was taken.")
    return snapshot.taken(np.setdiff1d(np.arange(len(snapshot.positions)), np.setdiff1d(marked, firsts)))


def _conect_bonds(records: list[bytes], fields: Fields, where: str, request: Request) -> Array:
    """Parse CONECT records into bonds, as pairs of row indices of shape (bonds, 2).

    Each record has an atom's serial number, and those of up to four atoms that it is bonded to. Bonds to atoms that are
    not there are left out with a warning. If serial numbers repeat, no bonds are returned, or an InputError is raised
    if the run needs them.
    """
    if not records:
        return np.empty((0, 2), np.int64)
    rows = {serial.strip(): row for row, serial in enumerate(fields.text(6, 11).tolist())}
    if len(rows) < len(fields.characters):
        fault = "some atoms share a serial number, as among over 99,999, so the bonds in CONECT are ambiguous"
        if request.needs_bonds:
            raise InputError(f"{where}: {fault}. Remove those records, or give another topology.")
        request.remarks.note("ambiguous-bonds-ignored", f"In the PDB, {fault}. This run does not need them.")
        return np.empty((0, 2), np.int64)
    pairs = []
    for record in records:
        serials = [record[start : start + 5].strip() for start in range(6, 31, 5)]
        serials = record[6:].split() if any(b" " in serial for serial in serials) else serials
        atoms = [rows.get(serial, -1) for serial in serials if serial]
        pairs += [(atoms[0], other) for other in atoms[1:]]
    bonds = np.array(pairs, np.int64).reshape(-1, 2)
    if (bonds < 0).any():
        request.remarks.warn(
            "bonds-to-missing-atoms",
            "Some CONECT records name atoms that are not there. Those bonds were left out.",
        )
    return bonds[(bonds >= 0).all(axis=1)]


def _backbone_bonds(snapshot: Snapshot) -> Iterable[Array]:
    """Yield the bonds between consecutive residues of proteins, and then of nucleic acids, as pairs of row indices.

    The format leaves out the bonds between standard residues, so they are found from the atoms' names and distances.
    """
    assert snapshot.groups is not None
    residues = snapshot.groups.numbers
    vectors = snapshot.vectors
    for names in _BACKBONES if "name" in snapshot.labels else ():
        atoms = np.full((2, residues[-1] + 1), -1)
        for row_in_residue, name in zip(atoms, names, strict=True):
            rows = np.flatnonzero(snapshot.labels["name"].among([name]))[::-1]
            row_in_residue[residues[rows]] = rows
        pairs = np.column_stack([atoms[0, :-1], atoms[1, 1:]])
        pairs = pairs[(pairs >= 0).all(axis=1)]
        apart = snapshot.positions[pairs[:, 1]] - snapshot.positions[pairs[:, 0]]
        if vectors is not None and (np.diag(vectors) > _BONDED).all():  # any other is refused later
            apart = Box(vectors, (True,) * 3, np.zeros(3)).nearest_images(snapshot.positions, pairs)[1]
        yield pairs[np.linalg.norm(apart, axis=1) < _BONDED]
