"""What every reader of a trajectory is asked for, and what it yields."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from cpct.config.sections import Trajectory
from cpct.numerics import Array
from cpct.readers.remarks import Remarks

LONGEST_BOND = 0.45  # as a share of the box: random pairs of atoms lie this far apart, and bonded ones do not


@dataclass(frozen=True)
class Request:
    """The options passed to the reader of a trajectory file: the config's settings, and which data the run needs.

    It also carries the collector of warnings and notes, `remarks`. A reader may skip the columns that are not needed.
    """

    settings: Trajectory = field(default_factory=Trajectory)
    dimension: int | None = None  # system.dimension
    wants_molecules: bool = False
    wants_radii: bool = False
    remarks: Remarks = field(default_factory=Remarks)
    wants_axes: bool = False
    wants_masses: bool = False
    wants_fibres: bool = False  # rows that the file calls parts of fibres are read as such
    assumes_spheres: bool = False  # the config names neither a shape nor a chemical rule
    has_units: bool = False  # the config has, so that the file's lengths are converted
    is_a_topology: bool = False  # the file only supplies its names and bonds
    needs_bonds: bool = False  # the result depends on the bonds
    follows_particles: bool = False  # from frame to frame, by their ids
    may_use_radii: bool = False  # for the volume fraction alone, so that a fault in them does not end the run

    @property
    def reads_radii(self) -> bool:
        """Whether the particles' sizes are read, be they needed or merely of use."""
        return self.wants_radii or self.may_use_radii

    def doubt_the_spheres(self, evidence: str) -> None:
        """Warn that the file describes rods or platelets, if the config assumes spheres.

        `evidence` opens the warning, as in "The file has 'mux', 'muy'".
        """
        if self.assumes_spheres:
            self.remarks.warn(
                "shape-ignored",
                f"{evidence}, as for rods or platelets, but the particles were counted as spheres. Say what they are "
                'with shape.kind = "rod", "platelet" or "sphere".',
            )


class Labels(NamedTuple):
    """A word for each particle, such as its type or element, stored as an index into the distinct words."""

    words: tuple[str, ...]
    codes: Array  # (particles,): each particle's index into the words

    @classmethod
    def of(cls, words: Sequence[Any] | Array) -> "Labels":
        """Build the labels from one value for each particle, which may be text, bytes or a number."""
        distinct, codes = np.unique(np.asarray(words), return_inverse=True)
        texts = (w.decode(errors="replace") if isinstance(w, bytes) else str(w) for w in distinct.tolist())
        return cls(tuple(text.strip() for text in texts), codes)

    @classmethod
    def joined(cls, parts: Sequence["Labels"]) -> "Labels":
        """Concatenate the labels of several sets of particles."""
        words = tuple(dict.fromkeys(word for part in parts for word in part.words))
        codes = {word: code for code, word in enumerate(words)}
        recoded = [np.array([codes[word] for word in part.words], int)[part.codes] for part in parts]
        return cls(words, np.concatenate(recoded))

    def taken(self, rows: Array | slice) -> "Labels":
        """The labels of the particles in these rows."""
        return Labels(self.words, self.codes[rows])

    def among(self, words: Sequence[str]) -> Array:
        """Whether each particle's label is one of these words."""
        return np.array([word in words for word in self.words], bool)[self.codes]


class Groups(NamedTuple):
    """The molecule id, residue or rigid body of each particle, as a number; negative for a particle in none."""

    numbers: Array
    kind: Literal["molecule ids", "residues", "bodies"]
    zero_may_be_none: bool = False  # the format does not say whether 0 is a molecule or marks free atoms

    @property
    def are_several(self) -> bool:
        """Whether the particles belong to more than one group.

        Programs that know no molecules write one number for all.
        """
        return bool(np.ptp(self.numbers) > 0)


@dataclass(frozen=True)
class Snapshot:
    """The raw data of one frame of a trajectory, such as positions, box, names and bonds, as read from its file.

    A field that the file does not give is None, or empty.
    """

    place: str  # for messages: the file, the frame and the line
    positions: Array  # (particles, 1 to 3); without columns in a topology
    step: float | None = None
    vectors: Array | None = None  # of the box, one edge in each row; 0 for an axis without a length
    origin: Array | None = None
    periodic: tuple[bool, ...] | None = None
    labels: Mapping[str, Labels] = field(default_factory=dict)  # such as "type" and "element"
    ids: Array | None = None  # the file's ids, which give the particles' order whatever that of the rows
    groups: Groups | None = None
    bonds: Array | None = None  # (bonds, 2): the rows of the two atoms
    ties: Array | None = None  # as bonds, but not chemical: a rigid body's centre and its particles
    unwrapped: Array | None = None  # the positions, never folded into the box
    radii: Array | None = None
    masses: Array | None = None
    directions: Array | None = None  # of the axes of rods or platelets; they need not be unit vectors
    # (particles, 1 or 2): the azimuth and the polar angle that gave the directions.
    angles: Array | None = None
    quaternions: Array | None = None  # (particles, 4), with the scalar first
    bodies: Array | None = None  # (particles, 3): the extents along the axes that the quaternions turn
    lengths: Array | None = None  # of rods; for platelets their diameters
    spans: Array | None = None  # from one end of a rod to the other, in a table of ends
    fibres: Array | None = None  # the number of the traced fibre, or of the tree, that each row belongs to
    fibre_column: str = ""  # the heading of the column that gave those numbers, if one did
    # A number for each point, or for both ends of each piece. Lines are joined where they have the same one.
    nodes: Array | None = None
    parents: Array | None = None  # in a tree, the row that each row hangs from; −1 for a root
    values: Mapping[str, Array] = field(default_factory=dict)  # of the columns in trajectory.where
    columns: tuple[str, ...] = ()  # the names of the columns that trajectory.where could have used
    length_unit: str = ""  # as the file words it, or as its format prescribes
    # The units of length that a table states for its "radii" or "lengths", if it states none for its positions.
    size_units: Mapping[str, str] = field(default_factory=dict)
    # In a table, the order of the rows may say which of them belong together.
    is_from_a_table: bool = False
    # Its program writes the particles in any order, unless it is told to sort them.
    may_be_shuffled: bool = False
    is_from_python: bool = False  # a program gave its arrays, and there is no file

    def advice(self, for_a_file: str, argument: str) -> str:
        """Choose the sentence of an error message that tells the user how to supply data that this frame lacks.

        It is `for_a_file` if the frame was read from a file. For a frame passed from Python, it says to pass the
        keyword `argument` to `cpct.Frame`.
        """
        return (
            f"Pass the {argument} as cpct.Frame(..., {argument}=...)." if self.is_from_python else for_a_file
        )

    @property
    def has_pairs(self) -> bool:
        """Whether the frame lists pairs that belong together, as bonds or within rigid bodies."""
        return any(pairs is not None and len(pairs) for pairs in (self.bonds, self.ties))

    @property
    def has_molecules(self) -> bool:
        """Whether the frame tells of molecules: by several molecule ids or residues, by bonds or by rigid bodies."""
        return self.has_pairs or bool(self.groups and self.groups.are_several)

    @functools.cached_property
    def order(self) -> Array:
        """The indices of the rows, sorted by the particles' ids; in the file's order if there are no ids."""
        return np.arange(len(self.positions)) if self.ids is None else np.argsort(self.ids, kind="stable")

    @property
    def serials(self) -> Array:
        """The particles' ids, or without ids the numbers of their rows from 1."""
        return np.arange(1, len(self.positions) + 1) if self.ids is None else self.ids

    def rows_of(self, serials: Array) -> Array:
        """Look up the array index of the particle with each of these ids; −1 for an id that the frame lacks.

        If the frame has no ids, its particles count as numbered from 1.
        """
        known = np.append(self.serials[self.order], np.inf)
        rows = np.append(self.order, -1)
        places = np.minimum(np.searchsorted(known, serials), len(known) - 1)  # a NaN sorts last
        return np.where(known[places] == serials, rows[places], -1)

    def has_the_atoms_of(self, other: "Snapshot") -> bool:
        """Whether another snapshot has the same atoms in the same rows, wherever they lie.

        The ids, names, masses, molecules and bonds must all be equal.
        """
        if len(self.positions) != len(other.positions) or self.labels.keys() != other.labels.keys():
            return False
        pairs = [(getattr(self, name), getattr(other, name)) for name in ("ids", "masses", *_PAIRS)]
        pairs.append((self.groups and self.groups.numbers, other.groups and other.groups.numbers))
        pairs += [(labels.codes, other.labels[key].codes) for key, labels in self.labels.items()]
        have_the_words = all(labels.words == other.labels[key].words for key, labels in self.labels.items())
        return have_the_words and all(one is two or np.array_equal(one, two) for one, two in pairs)

    def taken(self, rows: Array) -> "Snapshot":
        """A snapshot of only the particles in these rows, in that order, with the bonds among them renumbered."""
        places = np.full(len(self.positions), -1)
        places[rows] = np.arange(len(rows))
        columns = {name: getattr(self, name) for name in _PER_PARTICLE}
        changes = {name: column.take(rows, axis=0) for name, column in columns.items() if column is not None}
        for name in _PAIRS:
            if (pairs := getattr(self, name)) is not None:
                changes[name] = places[pairs][(places[pairs] >= 0).all(axis=1)]
        if self.parents is not None:
            changes["parents"] = np.append(places, -1)[self.parents[rows]]
        return replace(
            self,
            labels={key: labels.taken(rows) for key, labels in self.labels.items()},
            groups=self.groups and self.groups._replace(numbers=self.groups.numbers[rows]),
            values={key: column[rows] for key, column in self.values.items()},
            **changes,
        )


_PER_PARTICLE = (
    "positions",
    "ids",
    "unwrapped",
    "radii",
    "masses",
    "directions",
    "quaternions",
    "bodies",
    "lengths",
    "spans",
    "angles",
    "fibres",
    "nodes",
)
_PAIRS = ("bonds", "ties")


def merged(parts: Sequence[Snapshot]) -> Snapshot:
    """Merge several snapshots into one that has the particles of all, in the box of the first.

    A column that one of the snapshots lacks is lost.
    """
    first = parts[0]
    changes = {}
    for name in _PER_PARTICLE:
        columns = [getattr(part, name) for part in parts]
        changes[name] = None if any(column is None for column in columns) else np.concatenate(columns)
    starts = np.cumsum([0, *(len(part.positions) for part in parts)])
    for name in _PAIRS:
        with_starts = [(getattr(part, name), start) for part, start in zip(parts, starts, strict=False)]
        pairs = [rows + start for rows, start in with_starts if rows is not None]
        changes[name] = np.vstack(pairs) if pairs else None
    groups = [part.groups for part in parts if part.groups]
    return replace(
        first,
        labels={
            key: Labels.joined([part.labels[key] for part in parts])
            for key in first.labels
            if all(key in part.labels for part in parts)
        },
        groups=groups[0]._replace(numbers=np.concatenate([part.numbers for part in groups]))
        if len(groups) == len(parts)
        else None,
        values={
            key: np.concatenate([part.values[key] for part in parts])
            for key in first.values
            if all(key in part.values for part in parts)
        },
        **changes,  # type: ignore[arg-type]
    )


def residues_from(*keys: Array) -> Groups:
    """Number the residues from 0, and return each atom's residue number.

    A residue is a run of consecutive atoms that agree in all the `keys`, each of which has one value for each atom,
    such as its chain or its residue number in the file. Those values alone do not identify a residue: their fields in
    the file are narrow, so they repeat.
    """
    is_new = np.any([key[1:] != key[:-1] for key in keys], axis=0)
    return Groups(np.cumsum(np.append(False, is_new))[: len(keys[0])], "residues")


# A reader yields a function for each frame, so that a frame that is skipped is not parsed.
Load = Callable[[], Snapshot]
Snapshots = Iterator[Load]


class CutShortError(Exception):
    """A file ends inside a frame. The exception's text says where that frame begins."""
