"""What every reader of a trajectory is asked for, and what it yields."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from cpct.config.sections import Trajectory
from cpct.numerics import Array
from cpct.readers.remarks import Remarks

LONGEST_BOND = 0.45  # of the box: random pairs of atoms reach this, and bonds do not


@dataclass(frozen=True)
class Request:
    """A reader may skip the columns that are not wanted."""

    settings: Trajectory = field(default_factory=Trajectory)
    dimension: int | None = None  # the config's
    wants_molecules: bool = False
    wants_radii: bool = False
    remarks: Remarks = field(default_factory=Remarks)
    wants_axes: bool = False
    wants_masses: bool = False
    assumes_spheres: bool = False  # the config names neither a shape nor a chemical rule
    is_a_topology: bool = False  # the file only lends its names and bonds
    needs_bonds: bool = False  # the result depends on them

    def doubt_the_spheres(self, evidence: str) -> None:
        """Warn that the file speaks of a shape, if the config does not."""
        if self.assumes_spheres:
            self.remarks.warn(
                f"{evidence}, as for rods or platelets, but the particles were counted as spheres. Say what they are "
                'with shape.kind = "rod", "platelet" or "sphere".'
            )


class Labels(NamedTuple):
    """A word for each particle."""

    words: tuple[str, ...]
    codes: Array  # into the words

    @classmethod
    def of(cls, words: Sequence[Any] | Array) -> "Labels":
        """From text, bytes or numbers."""
        distinct, codes = np.unique(np.asarray(words), return_inverse=True)
        texts = (w.decode(errors="replace") if isinstance(w, bytes) else str(w) for w in distinct.tolist())
        return cls(tuple(text.strip() for text in texts), codes)

    @classmethod
    def joined(cls, parts: Sequence["Labels"]) -> "Labels":
        words = tuple(dict.fromkeys(word for part in parts for word in part.words))
        codes = {word: code for code, word in enumerate(words)}
        recoded = [np.array([codes[word] for word in part.words], int)[part.codes] for part in parts]
        return cls(words, np.concatenate(recoded))

    def taken(self, rows: Array | slice) -> "Labels":
        return Labels(self.words, self.codes[rows])

    def among(self, words: Sequence[str]) -> Array:
        return np.array([word in words for word in self.words], bool)[self.codes]


class Groups(NamedTuple):
    """A number for each particle, which those of one molecule share; negative for one that is in none."""

    numbers: Array
    kind: Literal["molecule ids", "residues", "bodies"]
    zero_may_be_none: bool = False  # the format does not say

    @property
    def are_several(self) -> bool:
        """Programs that know no molecules write one number for all."""
        return bool(np.ptp(self.numbers) > 0)


@dataclass(frozen=True)
class Snapshot:
    """One frame as its file has it. What the file does not say is None."""

    place: str  # for messages: the file, the frame and the line
    positions: Array  # (particles, 1 to 3); without columns in a topology
    step: float | None = None
    vectors: Array | None = None  # of the box, one edge in each row; 0 for an axis without a length
    origin: Array | None = None
    periodic: tuple[bool, ...] | None = None
    labels: Mapping[str, Labels] = field(default_factory=dict)  # such as "type" and "element"
    ids: Array | None = None  # which give the order, if the rows have none
    groups: Groups | None = None
    bonds: Array | None = None  # (bonds, 2): rows
    ties: Array | None = None  # as bonds, but not chemical: a rigid body's centre and its particles
    unwrapped: Array | None = None  # the positions, never folded into the box
    radii: Array | None = None
    masses: Array | None = None
    directions: Array | None = None  # of the axes of rods or platelets; they need not be unit vectors
    quaternions: Array | None = None  # (particles, 4), with the scalar first
    bodies: Array | None = None  # (particles, 3): the extents along the axes that the quaternions turn
    lengths: Array | None = None  # of rods; for platelets their diameters
    spans: Array | None = None  # from one end of a rod to the other, in a table of ends
    values: Mapping[str, Array] = field(default_factory=dict)  # of the columns in trajectory.where
    columns: tuple[str, ...] = ()  # the names that it could have used

    @functools.cached_property
    def order(self) -> Array:
        return np.arange(len(self.positions)) if self.ids is None else np.argsort(self.ids, kind="stable")

    @property
    def serials(self) -> Array:
        """The ids, or else the numbers of the rows from 1."""
        return np.arange(1, len(self.positions) + 1) if self.ids is None else self.ids

    def rows_of(self, serials: Array) -> Array:
        """−1 for one that is not there."""
        known, rows = np.append(self.serials[self.order], np.inf), np.append(self.order, -1)
        places = np.minimum(np.searchsorted(known, serials), len(known) - 1)  # a NaN sorts last
        return np.where(known[places] == serials, rows[places], -1)

    def has_the_atoms_of(self, other: "Snapshot") -> bool:
        """In the same rows, with the same names, masses, molecules and bonds."""
        if len(self.positions) != len(other.positions) or self.labels.keys() != other.labels.keys():
            return False
        pairs = [(getattr(self, name), getattr(other, name)) for name in ("ids", "masses", *_PAIRS)]
        pairs.append((self.groups and self.groups.numbers, other.groups and other.groups.numbers))
        pairs += [(labels.codes, other.labels[key].codes) for key, labels in self.labels.items()]
        have_the_words = all(labels.words == other.labels[key].words for key, labels in self.labels.items())
        return have_the_words and all(one is two or np.array_equal(one, two) for one, two in pairs)

    def taken(self, rows: Array) -> "Snapshot":
        """These rows, with the bonds among them."""
        places = np.full(len(self.positions), -1)
        places[rows] = np.arange(len(rows))
        own = {name: getattr(self, name) for name in _PER_PARTICLE}
        changes = {name: column.take(rows, axis=0) for name, column in own.items() if column is not None}
        for name in _PAIRS:
            if (pairs := getattr(self, name)) is not None:
                changes[name] = places[pairs][(places[pairs] >= 0).all(axis=1)]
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
)
_PAIRS = ("bonds", "ties")


def merged(parts: Sequence[Snapshot]) -> Snapshot:
    """The particles of all, in the box of the first. A column that one of them lacks is lost."""
    first, changes = parts[0], {}
    for name in _PER_PARTICLE:
        columns = [getattr(part, name) for part in parts]
        changes[name] = None if any(column is None for column in columns) else np.concatenate(columns)
    starts = np.cumsum([0, *(len(part.positions) for part in parts)])
    for name in _PAIRS:
        own = [(getattr(part, name), start) for part, start in zip(parts, starts, strict=False)]
        pairs = [rows + start for rows, start in own if rows is not None]
        changes[name] = np.vstack(pairs) if pairs else None
    groups = [part.groups for part in parts if part.groups]
    return replace(
        first,
        labels={
            key: Labels.joined([part.labels[key] for part in parts])
            for key in first.labels
            if all(key in part.labels for part in parts)
        },
        groups=groups[0]._replace(numbers=np.concatenate([own.numbers for own in groups]))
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
    """A residue is a run of atoms with the same keys. The keys themselves repeat, since their fields are narrow."""
    is_new = np.any([key[1:] != key[:-1] for key in keys], axis=0)
    return Groups(np.cumsum(np.append(False, is_new))[: len(keys[0])], "residues")


# A reader yields a function for each frame, so that a frame that is skipped is not parsed.
Load = Callable[[], Snapshot]
Snapshots = Iterator[Load]


class CutShortError(Exception):
    """The file ends inside a frame. The text says where that frame begins."""
