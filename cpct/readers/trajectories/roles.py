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
# The bits of the role that each key of [links] gives to its atoms.
_OF_HYDROGEN_BONDS = {"donors": DONOR | HEAVY | SITE, "acceptors": ACCEPTOR | SITE, "hydrogens": HYDROGEN}
_OF_BRIDGES = {"centers": SITE, "via": VIA}
_TITLES = {"centers": "centres", "via": "bridging atoms"}  # what a note calls these keys


class AtomRoles:
    """Marks the atoms of a trajectory as hydrogen-bond donors, acceptors or hydrogens, or as centres or bridges.

    The marks serve a chemical rule of connectivity: hydrogen bonds, or centres that share a bridging atom. Each atom's
    marks are bit flags from `model/chemistry.py`. The flag SITE marks an atom that is a node of the network, or that
    represents its molecule there.
    """

    def __init__(self, rule: HydrogenBond | Bridge, first: Snapshot, remarks: Remarks) -> None:
        self._rule = rule
        self._remarks = remarks
        self._bits = _OF_BRIDGES if isinstance(rule, Bridge) else _OF_HYDROGEN_BONDS
        self._assign(first)
        self._check(self._atoms)

    def of(self, snapshot: Snapshot, kept: Array | None, molecules: Array | None) -> Array:
        """The bit flags that mark each atom of a frame as donor, acceptor, hydrogen, centre or bridge; shape (atoms,).

        `kept` is the mask of the selected atoms, or None for all. An atom outside it is no node of the network (it
        loses the flag SITE), but still serves as a hydrogen or a bridging atom. `molecules` numbers each atom's
        molecule if clusters are counted in molecules.
        """
        if not snapshot.has_the_atoms_of(self._source):
            self._assign(snapshot)
        roles = self._roles
        if molecules is not None and isinstance(self._rule, HydrogenBond):
            roles = self._with_a_site_in_each_molecule(roles, snapshot, kept, molecules)
        return roles if kept is None else np.where(kept, roles, roles & ~SITE)

    def _assign(self, snapshot: Snapshot) -> None:
        """Work out and store which atoms of a snapshot are donors, acceptors and hydrogens, or centres and bridges.

        The stored flags are reused for later frames, until a frame has other atoms.
        """
        atoms = _Atoms(snapshot)
        roles = np.zeros(len(snapshot.positions), np.int8)
        for key, bits in self._bits.items():
            roles[self._chosen(atoms, key)] |= bits
        if isinstance(self._rule, HydrogenBond):
            is_heavy = (atoms.elements > NUMBERS["H"]) | (
                (roles & ACCEPTOR > 0) & (atoms.elements != VIRTUAL)
            )
            roles[is_heavy & (roles & HYDROGEN == 0)] |= HEAVY
        self._source = snapshot
        self._atoms = atoms
        self._roles = roles

    def _chosen(self, atoms: "_Atoms", key: str) -> Array:
        """The mask of the atoms that the config lists under `key` in its section [links], such as "donors" or "via".

        If it lists none, donors and acceptors are the atoms of N, O and F, and hydrogens those of H.
        """
        words = getattr(self._rule, key)
        return (
            atoms.called(words)
            if words
            else np.isin(atoms.elements, [NUMBERS[symbol] for symbol in _DEFAULTS[key]])
        )

    def _check(self, atoms: "_Atoms") -> None:
        """Check the config's lists of donors, acceptors and hydrogens, or of centres and bridges, against a frame.

        A note says which atoms each list selects. Raises InputError for an unknown name, for a list that selects no
        atom, and for a hydrogen that is a donor or an acceptor too.
        """
        chosen = {key: self._chosen(atoms, key) for key in self._bits}
        for key, is_chosen in chosen.items():
            words = getattr(self._rule, key)
            for word in map(str, words or ()):
                if not atoms.called([word]).any() and (
                    word.capitalize() not in NUMBERS or not is_chosen.any()
                ):
                    raise InputError(
                        f"links.{key}: {atoms.place} has no atom '{word}'. {atoms.choices()}",
                        key=f"links.{key}",
                    )
            if not is_chosen.any():
                missing = ", ".join(f"links.{name}" for name in chosen if not getattr(self._rule, name))
                cause = (
                    f"has no {' or '.join(_DEFAULTS[key])}" if atoms.sources else "does not tell its elements"
                )
                raise InputError(
                    f"{atoms.place} {cause}, so the {key} are not known. Name the atoms with {missing} (--donors, "
                    f"--acceptors, --hydrogens), or give a trajectory.topology with names or masses. {atoms.choices()}",
                    key=f"links.{key}",
                )
        if "hydrogens" in chosen and (chosen["hydrogens"] & (chosen["donors"] | chosen["acceptors"])).any():
            raise InputError(
                "Some atoms of links.hydrogens are donors or acceptors too. Keep them in one list.",
                key="links.hydrogens",
                related_keys=["links.donors", "links.acceptors"],
            )
        if not all(getattr(self._rule, key) for key in chosen) and (atoms.elements == UNKNOWN).any():
            self._remarks.warn(
                "unknown-elements",
                f"The elements of {abridge(atoms.names_of(atoms.elements == UNKNOWN))} are not known. If those take "
                "part, give links.donors, links.acceptors and links.hydrogens.",
            )
        taken = "; ".join(f"{_TITLES.get(key, key)}: {atoms.described(mask)}" for key, mask in chosen.items())
        source = f" The elements are from the {' and the '.join(atoms.sources)}." if atoms.sources else ""
        self._remarks.note("atoms-chosen", f"{taken[0].upper()}{taken[1:]}.{source}")

    def _with_a_site_in_each_molecule(
        self, roles: Array, snapshot: Snapshot, kept: Array | None, molecules: Array
    ) -> Array:
        """Make molecules without a hydrogen-bond donor or acceptor count as clusters of one, and warn of them.

        Returns the atoms' bit flags, `roles`, with the flag SITE (a node of the network) set on the first heavy atom of
        each such molecule. Only atoms in the mask `kept` are considered, if it is given.
        """
        is_spare = (np.bincount(molecules, roles & SITE)[molecules] == 0) & (True if kept is None else kept)
        if not is_spare.any():
            return roles
        atoms = self._atoms
        roles = roles.copy()
        is_spare &= (roles & HYDROGEN == 0) & ~np.isin(atoms.elements, (VIRTUAL, NUMBERS["H"]))
        rows = snapshot.order[is_spare[snapshot.order]]
        firsts = rows[np.unique(molecules[rows], return_index=True)[1]]
        roles[firsts] |= SITE
        if len(firsts):
            names = atoms.names_of(firsts, snapshot.labels.get("residue"))
            self._remarks.warn(
                "molecules-without-sites",
                f"The molecules of {abridge(names)} have no donor or acceptor, and count as clusters "
                "of one. To leave them out, keep the others with trajectory.types (--types).",
            )
        return roles


class _Atoms:
    """The atoms of one frame, to be looked up by their elements, names or types."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.place = snapshot.place
        self._without_names = snapshot.advice(
            "It has no names; give trajectory.topology (--topology).", "types"
        )
        self.elements, self.sources = elements_of(snapshot)
        self._lists = {
            key: labels for key, labels in snapshot.labels.items() if key not in ("residue", "group")
        }

    def called(self, words: Atoms | list[str]) -> Array:
        """The mask of the atoms whose element symbol, name or type is one of `words`.

        Of the file's per-atom labels, such as name and type, only the first in which a word occurs is searched for it.
        Letter case is ignored only if nothing fits exactly.
        """
        chosen = np.zeros(len(self.elements), bool)
        for word in map(str, words):
            matches = self._named(word, str) | self._of_the_element(word)
            if not matches.any():
                matches = self._named(word, str.lower) | self._of_the_element(word.capitalize())
            chosen |= matches
        return chosen

    def _of_the_element(self, symbol: str) -> Array:
        """The mask of the atoms of the element with this symbol; all false for an unknown symbol."""
        return self.elements == NUMBERS[symbol] if symbol in NUMBERS else np.zeros(len(self.elements), bool)

    def _named(self, word: str, spelling: Callable[[str], str]) -> Array:
        """The mask of the atoms that are called `word`, by the first per-atom label (name, type, …) that has the word.

        `spelling` is applied to both texts before they are compared, as `str.lower` is to ignore letter case.
        """
        for labels in self._lists.values():
            if fitting := [label for label in labels.words if spelling(label) == spelling(word)]:
                return labels.among(fitting)
        return np.zeros(len(self.elements), bool)

    def names_of(self, rows: Array, names: Labels | None = None) -> list[str]:
        """List the distinct names of the atoms that `rows` selects, sorted, for a message.

        They are taken from `names` if that is given, else from the file's first per-atom label (such as name or type),
        else from the elements.
        """
        names = (
            names
            or next(iter(self._lists.values()), None)
            or Labels(tuple(SYMBOLS), np.maximum(self.elements, 0))
        )
        return in_order({names.words[code] for code in np.unique(names.codes[rows])})

    def described(self, chosen: Array) -> str:
        """The number, elements and names of the chosen atoms for a message, such as "1,024 H (HW1, HW2)"."""
        symbols = [SYMBOLS[number] for number in np.unique(self.elements[chosen]) if number > 0]
        count = f"{np.count_nonzero(chosen):,}"
        names = self.names_of(chosen)
        if not symbols:
            return f"{count} of type {abridge(names)}"
        return f"{count} {', '.join(symbols)}" + (
            "" if set(names) == set(symbols) else f" ({abridge(names)})"
        )

    def choices(self) -> str:
        """A sentence for an error that lists the names, types and elements by which atoms can be chosen."""
        lists = {key: in_order(labels.words) for key, labels in self._lists.items()}
        if self.sources:
            lists["element"] = [SYMBOLS[number] for number in np.unique(self.elements) if number > 0]
        listed = "; ".join(f"{key}: {abridge(words, 40)}" for key, words in lists.items())
        return f"Choose from {listed}." if lists else self._without_names
