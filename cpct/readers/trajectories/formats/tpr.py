"""GROMACS's run input, from version 4.0 to 2026: its atoms, their chemical bonds and their first positions.

chemfiles gives restraints as bonds, and its time grows as the square of a molecule's size. The layout is that of
GROMACS's tpxio.cpp. Nothing in it is marked, so all that comes before the positions has to be stepped over.
"""

import re

import numpy as np

from cpct.errors import InputError
from cpct.machine import limits
from cpct.machine.source import Head, Source
from cpct.numerics import Array
from cpct.readers.trajectories.elements import SYMBOLS
from cpct.readers.trajectories.snapshot import Labels, Request, Snapshot, Snapshots, residues_from

_VERSIONS = range(58, 139)  # the versions of the file format that are read
_REMEDY = (
    "Use the run's GRO file instead or, if a molecule has several residues, a PDB with the bonds: "
    "gmx editconf -f run.tpr -o run.pdb -conect."
)
# The kinds of interaction in the file's order, as name:reals:integers of their parameters. A dash is a kind without
# any, and @ gives the version of the format that brought the kind.
_KINDS = """bond:4 g96:4 morse:6 cubic:3 connection harmonic:4 fene:2 table:2:1 loose_table:2:1 restraint:8@70 angle:4
g96_angle:4 restricted_angle:4@98 linear_angle:4@76 bond_bond:3 bond_angle:4 urey_bradley:8 quartic:6 table_angle:2:1
dihedral:4:1 ryckaert:12 restricted_dihedral:4@98 bending_torsion:12@98 fourier:12 improper:4 periodic_improper:4:1
table_dihedral:2:1 cmap:0:2@65 born:0@60 born:0@61 born:0@61 -@72 -@72 lj14:4 - ljc14:5 ljc_pair:4 lj:2 buckingham:3
- - - - - - - -@93 - polarization:1 water_polarization:6 thole:3 anharmonic:3@76 position:12 flat_bottom:5:1@90
distance:4:2 - orientation:3:3 - held_angle:4:1 held_angle_z:4:1 held_dihedral:6 - constraint:2 loose_constraint:2
settle:2 site:0@121 site:1 site:1@118 site:2 site:2 site:2 site:3 site:3 site:3 site:1:1 - -@117 - -@137 - - - - - -@69
-@66 - - - - -@79 -@79 -@79 -@79 -@79""".split()  # noqa: SIM905
# Kinds whose parameters have changed, as (name, version, reals, integers): the counts hold before that version.
# fmt: off
_FORMERLY = (
    ("morse", 79, 3, 0), ("urey_bradley", 79, 4, 0), ("held_dihedral", 82, 3, 2), ("born", 113, 5, 0),
    ("born", 68, 9, 0), ("thole", 127, 4, 0), ("restricted_angle", 134, 2, 0), ("restricted_dihedral", 134, 2, 0),
    ("bending_torsion", 134, 6, 0),
)
# fmt: on
# The kinds that GROMACS itself takes for chemical bonds.
_CHEMICAL = ("bond", "g96", "morse", "cubic", "connection", "fene", "table", "constraint", "settle")
# Bonds of the types 6, 9 and 10. They make no exclusions, and GROMACS does not take them for chemical bonds.
_RESTRAINTS = ("harmonic", "loose_table", "restraint")
_GROUP_KINDS = 10  # the kinds of groups of atoms in a run input, such as those for temperature coupling


def recognises(head: Head) -> bool:
    """Whether the file starts as a GROMACS run input does: with two lengths, and then the word VERSION."""
    return bool(re.match(rb"\0\0\0.\0\0\0.VERSION", head.data, re.DOTALL))


def read(source: Source, request: Request) -> Snapshots:
    """Read a GROMACS run input (TPR) as one snapshot, with positions, box, names, residues, masses and bonds."""
    content = b"".join(iter(source.read, b""))
    try:
        snapshot = _File(content, source.name, request).snapshot()
    except (ValueError, IndexError, OverflowError):
        raise InputError(
            f"{source.name} is cut short or damaged, or no TPR that cpct knows. {_REMEDY}"
        ) from None
    yield lambda: snapshot


class _File:
    """Parses the bytes of a TPR from front to back, keeping the offset that it has reached.

    A count or an index that does not fit the file raises ValueError or IndexError.
    """

    def __init__(self, content: bytes, name: str, request: Request) -> None:
        """Read the TPR's precision and format version from its start, and raise InputError if cpct cannot read it."""
        self.content = content
        self.name = name
        self.request = request
        self.offset = 0
        self.is_packed = False  # from GROMACS 2020 on, what follows the header is not padded to four bytes
        program = self.text().removeprefix("VERSION ")
        self.real = {4: ">f4", 8: ">f8"}.get(self.integer(), "")
        self.version = self.integer()
        if self.version not in _VERSIONS or not self.real:
            raise InputError(f"{name} is a TPR of GROMACS {program}, and cpct reads 4.0 to 2026. {_REMEDY}")
        kinds = (kind.partition("@") for kind in _KINDS)
        self.kinds = [f"{kind}:0:0".split(":") for kind, _, since in kinds if self.version >= int(since or 0)]

    def take(self, count: int, dtype: object = ">i4") -> Array:
        """Read the next `count` values of a NumPy type, by default big-endian 32-bit integers, as an array."""
        if count < 0:
            raise ValueError
        values: Array = np.frombuffer(self.content, dtype, count, self.offset)  # type: ignore[call-overload]
        self.offset += values.nbytes
        return values

    def integer(self, dtype: str = ">i4") -> int:
        """Read the next integer, by default a big-endian one of 32 bits."""
        return int(self.take(1, dtype)[0])

    def text(self) -> str:
        """Read the next string, which is stored after its length."""
        length = self.integer(">i8") if self.is_packed else int(self.take(2)[1])
        padded = self.take(length if self.is_packed else length + -length % 4, "u1")
        return padded[:length].tobytes().decode(errors="replace")

    @property
    def byte(self) -> str:
        """The NumPy type in which this file stores a one-byte value: one byte from GROMACS 2020 on, and else four."""
        return "u1" if self.is_packed else ">i4"

    def snapshot(self) -> Snapshot:
        """Parse the TPR from its header to its positions, and return the whole system as a snapshot."""
        count, has_positions, box = self.header()
        symbols = Labels.of([self.text() for _ in range(self.integer())])
        self.take(1)  # the title
        self.skip_the_parameters()
        atoms, pairs = self.blocks([self.molecule() for _ in range(self.integer())], count)
        self.skip_the_groups()
        positions = self.take(3 * count * has_positions, self.real).astype(float).reshape(count, -1)
        numbers, names, types, residues, first_atoms = atoms[:, 1:].astype(np.int64).T
        columns = {
            "name": np.array(symbols.words)[symbols.codes[names]],
            "element": np.array(["", *SYMBOLS[1:], ""])[numbers.clip(0, len(SYMBOLS))],
            "residue": np.array(symbols.words)[symbols.codes[residues]],
            "type": np.array(symbols.words)[symbols.codes[types]],
        }
        bonds = np.unique(np.sort(pairs, axis=1), axis=0)
        return Snapshot(
            f"{self.name}, frame 0",
            positions,
            0.0,
            box,
            periodic=(True,) * 3 if box.any() else None,
            labels={key: Labels.of(words) for key, words in columns.items() if (words != "").any()},
            groups=residues_from(np.cumsum(first_atoms)),
            bonds=bonds if len(bonds) else None,
            masses=atoms[:, 0],
        )

    def header(self) -> tuple[int, bool, Array]:
        """Read the TPR's header, and return the number of atoms, whether the file has their positions, and the box."""
        version = self.version
        generation = self.integer()
        if version >= 81:
            self.text()
        count, thermostats = self.take(2).tolist()
        limits.FRAME_PARTICLES.check(count, self.name, "Write a group of the atoms.")
        self.take((version < 62) + (version >= 79))
        self.take(1 + (version < 62), self.real)
        _, _, has_positions, _, _, has_box = self.take(6) != 0
        self.is_packed = version >= 119 and generation >= 27
        self.take(2 * self.is_packed)
        box = self.take(27, self.real)[:9].astype(float).reshape(3, 3) if has_box else np.zeros((3, 3))
        self.take(thermostats * (1 + (version < 69)), self.real)
        return count, bool(has_positions), box

    def skip_the_parameters(self) -> None:
        """Read past the force-field parameters, whose size depends on the kinds of interaction and on the version."""
        used = self.take(int(self.take(2)[1]))
        self.take(2 * (self.version >= 66))
        former = {name: sizes for name, until, *sizes in _FORMERLY if self.version < until}
        sizes = np.array(
            [former.get(name, (reals, integers)) for name, reals, integers, *_ in self.kinds], int
        )
        reals, integers = sizes[used].sum(axis=0).tolist()
        self.take(1 + reals, self.real)
        self.take(integers)

    def molecule(self) -> tuple[Array, Array]:
        """Read one molecule type from a GROMACS TPR, and return an array of its atoms, and its bonds as index pairs.

        The array of atoms has a row for each: its mass, its atomic number, the indices of its name, its type and its
        residue's name in the file's list of strings, and whether a residue starts with it.
        """
        _, count, residue_count = self.take(3).tolist()
        unused = f"V{3 * np.dtype(self.real).itemsize + (8 if self.is_packed else 12)}"
        atoms = self.take(count, [("mass", self.real), ("", unused), ("residue", ">i4"), ("number", ">i4")])
        names, types, _ = self.take(3 * count).reshape(3, count)
        numbering = [("number", ">i4"), ("insertion", self.byte)] if self.version >= 63 else []
        residues = self.take(residue_count, [("name", ">i4"), *numbering])["name"][atoms["residue"]]
        starts = np.diff(atoms["residue"], prepend=-1) != 0
        bonds = self.bonds(count)
        self.take(self.integer() + 1)  # charge groups
        self.take(sum(self.take(2).tolist()) + 1)  # exclusions
        return np.column_stack(
            [atoms["mass"].astype(float), atoms["number"], names, types, residues, starts]
        ), bonds

    def bonds(self, atoms: int) -> Array:
        """Read the list of each kind of interaction, and return the chemical bonds among them as pairs of atom indices.

        A row of a list has the index of its parameters, and then its atoms. `atoms` is the number of atoms that the
        indices may refer to. Restraints and constraints of type 2 are left out, with a remark.
        """
        parts: list[Array] = []
        for name, *_ in self.kinds:
            rows = self.take(self.integer()).astype(np.int64)
            if name == "settle" and self.version < 78:  # only the oxygen is listed
                parts += [rows[1::2, None] + [0, hydrogen] for hydrogen in (1, 2)]
            elif name == "settle":
                parts += [rows.reshape(-1, 4)[:, [1, hydrogen]] for hydrogen in (2, 3)]
            elif name in _CHEMICAL:
                parts.append(rows.reshape(-1, 3)[:, 1:])
            elif name in _RESTRAINTS and len(rows):
                say = self.request.remarks.warn if self.request.needs_bonds else self.request.remarks.note
                say(
                    "restraints-not-bonds",
                    f"{self.name} has restraints between atoms (bonds of type 6, 9 or 10), which were not taken for "
                    "bonds. If they are meant to be, give a topology or links.file (--bonds) that lists them.",
                )
            elif name == "loose_constraint" and len(rows):
                self.request.remarks.note(
                    "constraints-not-bonds",
                    f"{self.name} has constraints of type 2, which are no bonds and were not used.",
                )
        pairs = np.vstack(parts)
        if ((pairs < 0) | (pairs >= atoms)).any():
            raise ValueError
        return pairs

    def blocks(self, molecules: list[tuple[Array, Array]], count: int) -> tuple[Array, Array]:
        """Read how often each molecule type is repeated, and return the atoms and the bonds of the whole system.

        Each block of the file repeats one of the `molecules`. Bonds between molecules follow the blocks. `count` is the
        number of atoms that the header gave.
        """
        rows = []
        pairs = []
        first = 0
        for _ in range(self.integer()):
            kind, copies, _ = self.take(3).tolist()
            atoms, bonds = molecules[kind]
            if first + copies * len(atoms) > count:
                raise ValueError
            rows.append(np.tile(atoms, (copies, 1)))
            pairs.append((bonds + first + len(atoms) * np.arange(copies)[:, None, None]).reshape(-1, 2))
            first += copies * len(atoms)
            for _ in range(2):  # the places to which atoms are restrained
                self.take(3 * self.integer(), self.real)
        if not self.integer() == first == count:
            raise ValueError
        if self.version >= 103 and self.integer(self.byte):
            pairs.append(self.bonds(count))
        return np.vstack(rows), np.vstack(pairs)

    def skip_the_groups(self) -> None:
        """Read past what lies between the molecules and the positions.

        That is the old table of atom types, the dihedral maps, the groups of atoms, and a list of exclusions.
        """
        if self.version < 128:
            types = self.integer()
            self.take(types)
            self.take(types * (self.version < 113) * (5 if self.version >= 60 else 3), self.real)
        if self.version >= 65:
            maps, side = self.take(2).tolist()
            self.take(4 * maps * side**2, self.real)
        for _ in range(_GROUP_KINDS + 1):  # one more list has the groups' names
            self.take(self.integer())
        for _ in range(_GROUP_KINDS):
            self.take(self.integer(), self.byte)
        if self.version >= 120:
            self.take(self.integer(">i8"))
