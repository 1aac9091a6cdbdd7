"""Which atoms are the donors, acceptors and hydrogens of hydrogen bonds, or the centres and bridging atoms."""

from collections.abc import Callable

import numpy as np

from cpct.errors import InputError, abridge
from cpct.model.chemistry import ACCEPTOR, DONOR, HEAVY, HYDROGEN, SITE, VIA, Atoms, Bridge, HydrogenBond
from cpct.numerics import Array
from cpct.readers.remarks import Remarks
from cpct.readers.trajectories.elements import NUMBERS, SYMBOLS, UNKNOWN, VIRTUAL, elements_of
from cpct.readers.trajectories.labelling import in_order
from cpct.readers.trajectories.snapshot import Labels, Snapshot

_DEFAULTS = {"donors": ("N", "O", "F"), "acceptors": ("N", "O", "F"), "hydrogens": ("H",)}  # elements
_OF_HYDROGEN_BONDS = {"donors": DONOR | HEAVY | SITE, "acceptors": ACCEPTOR | SITE, "hydrogens": HYDROGEN}
_OF_BRIDGES = {"centers": SITE, "via": VIA}
_TITLES = {"centers": "centres", "via": "bridging atoms"}


class Roles:
    """For the frames of one trajectory."""

    def __init__(self, rule: HydrogenBond | Bridge, first: Snapshot, remarks: Remarks) -> None:
        self._rule, self._remarks = rule, remarks
        self._bits = _OF_BRIDGES if isinstance(rule, Bridge) else _OF_HYDROGEN_BONDS
        self._take(first)
        self._check(self._atoms)

    def of(self, snapshot: Snapshot, kept: Array | None, molecules: Array | None) -> Array:
        """A selection chooses among the sites. The hydrogens and the bridging atoms outside it still serve."""
        if not snapshot.has_the_atoms_of(self._source):
            self._take(snapshot)
        roles = self._roles
        if molecules is not None and isinstance(self._rule, HydrogenBond):
            roles = self._with_stand_ins(roles, snapshot, kept, molecules)
        return roles if kept is None else np.where(kept, roles, roles & ~SITE)

    def _take(self, snapshot: Snapshot) -> None:
        """Its atoms and their roles, which serve until a frame has other atoms."""
        atoms, roles = _Atoms(snapshot), np.zeros(len(snapshot.positions), np.int8)
        for key, bits in self._bits.items():
            roles[self._chosen(atoms, key)] |= bits
        if isinstance(self._rule, HydrogenBond):
            is_heavy = (atoms.elements > NUMBERS["H"]) | (
                (roles & ACCEPTOR > 0) & (atoms.elements != VIRTUAL)
            )
            roles[is_heavy & (roles & HYDROGEN == 0)] |= HEAVY
        self._source, self._atoms, self._roles = snapshot, atoms, roles

    def _chosen(self, atoms: "_Atoms", key: str) -> Array:
        words = getattr(self._rule, key)
        return (
            atoms.called(words)
            if words
            else np.isin(atoms.elements, [NUMBERS[own] for own in _DEFAULTS[key]])
        )

    def _check(self, atoms: "_Atoms") -> None:
        chosen = {key: self._chosen(atoms, key) for key in self._bits}
        for key, is_chosen in chosen.items():
            words = getattr(self._rule, key)
            for word in map(str, words or ()):
                if not atoms.called([word]).any() and (
                    word.capitalize() not in NUMBERS or not is_chosen.any()
                ):
                    raise InputError(f"links.{key}: {atoms.place} has no atom '{word}'. {atoms.choices()}")
            if not is_chosen.any():
                missing = ", ".join(f"links.{own}" for own in chosen if not getattr(self._rule, own))
                cause = (
                    f"has no {' or '.join(_DEFAULTS[key])}" if atoms.sources else "does not tell its elements"
                )
                raise InputError(
                    f"{atoms.place} {cause}, so the {key} are not known. Name the atoms with {missing} (--donors, "
                    f"--acceptors, --hydrogens), or give a trajectory.topology with names or masses. {atoms.choices()}"
                )
        if "hydrogens" in chosen and (chosen["hydrogens"] & (chosen["donors"] | chosen["acceptors"])).any():
            raise InputError(
                "Some atoms of links.hydrogens are donors or acceptors too. Keep them in one list."
            )
        if not all(getattr(self._rule, key) for key in chosen) and (atoms.elements == UNKNOWN).any():
            self._remarks.warn(
                f"The elements of {abridge(atoms.names_of(atoms.elements == UNKNOWN))} are not known. If those take "
                "part, give links.donors, links.acceptors and links.hydrogens."
            )
        taken = "; ".join(f"{_TITLES.get(key, key)}: {atoms.described(own)}" for key, own in chosen.items())
        source = f" The elements are from the {' and the '.join(atoms.sources)}." if atoms.sources else ""
        self._remarks.note(f"{taken[0].upper()}{taken[1:]}.{source}")

    def _with_stand_ins(
        self, roles: Array, snapshot: Snapshot, kept: Array | None, molecules: Array
    ) -> Array:
        """A molecule without a donor or an acceptor is a unit too. Its first heavy atom stands for it."""
        is_spare = (np.bincount(molecules, roles & SITE)[molecules] == 0) & (True if kept is None else kept)
        if not is_spare.any():
            return roles
        atoms, roles = self._atoms, roles.copy()
        is_spare &= (roles & HYDROGEN == 0) & ~np.isin(atoms.elements, (VIRTUAL, NUMBERS["H"]))
        rows = snapshot.order[is_spare[snapshot.order]]
        firsts = rows[np.unique(molecules[rows], return_index=True)[1]]
        roles[firsts] |= SITE
        if len(firsts):
            names = atoms.names_of(firsts, snapshot.labels.get("residue"))
            self._remarks.warn(
                f"The molecules of {abridge(names)} have no donor or acceptor, and count as clusters "
                "of one. To leave them out, keep the others with trajectory.types (--types)."
            )
        return roles


class _Atoms:
    """Those of a frame, by their elements and their names."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.place, (self.elements, self.sources) = snapshot.place, elements_of(snapshot)
        self._lists = {
            key: labels for key, labels in snapshot.labels.items() if key not in ("residue", "group")
        }

    def called(self, words: Atoms | list[str]) -> Array:
        """By element, or by the first list of names that has the word; else the same in any letter case."""
        chosen = np.zeros(len(self.elements), bool)
        for word in map(str, words):
            own = self._named(word, str) | self._of_the_element(word)
            if not own.any():
                own = self._named(word, str.lower) | self._of_the_element(word.capitalize())
            chosen |= own
        return chosen

    def _of_the_element(self, symbol: str) -> Array:
        return self.elements == NUMBERS[symbol] if symbol in NUMBERS else np.zeros(len(self.elements), bool)

    def _named(self, word: str, spelling: Callable[[str], str]) -> Array:
        for labels in self._lists.values():
            if fitting := [own for own in labels.words if spelling(own) == spelling(word)]:
                return labels.among(fitting)
        return np.zeros(len(self.elements), bool)

    def names_of(self, rows: Array, names: Labels | None = None) -> list[str]:
        names = (
            names
            or next(iter(self._lists.values()), None)
            or Labels(tuple(SYMBOLS), np.maximum(self.elements, 0))
        )
        return in_order({names.words[code] for code in np.unique(names.codes[rows])})

    def described(self, chosen: Array) -> str:
        """Such as "1,024 H (HW1, HW2)"."""
        symbols = [SYMBOLS[number] for number in np.unique(self.elements[chosen]) if number > 0]
        count, names = f"{np.count_nonzero(chosen):,}", self.names_of(chosen)
        if not symbols:
            return f"{count} of type {abridge(names)}"
        return f"{count} {', '.join(symbols)}" + (
            "" if set(names) == set(symbols) else f" ({abridge(names)})"
        )

    def choices(self) -> str:
        lists = {key: in_order(labels.words) for key, labels in self._lists.items()}
        if self.sources:
            lists["element"] = [SYMBOLS[number] for number in np.unique(self.elements) if number > 0]
        listed = "; ".join(f"{key}: {abridge(words, 40)}" for key, words in lists.items())
        return (
            f"Choose from {listed}." if lists else "It has no names; give trajectory.topology (--topology)."
        )
