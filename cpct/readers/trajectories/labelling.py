"""Which of a file's lists of names gives the types, and the kind of each particle that follows."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from cpct.errors import InputError, abridge
from cpct.numerics import Array
from cpct.readers.remarks import Remarks
from cpct.readers.trajectories.snapshot import Snapshot


@dataclass(frozen=True)
class Labelling:
    """Records which of a file's per-particle labels, such as element or residue name, serves as the particle type.

    It also holds the names of the types that the analysis distinguishes.
    """

    key: str | None  # such as "type", "element" or "residue"
    names: tuple[str, ...]  # of the kinds

    @classmethod
    def of(
        cls, opening: Sequence[Snapshot], wanted: list[str], named: Sequence[str], remarks: Remarks
    ) -> "Labelling":
        """Choose which of the file's per-particle labels, such as name, element or residue, serves as the type.

        It is the first whose values include every type that the config mentions. Raises InputError if the config
        mentions types and no one label has them all.

        Args:
            opening: the first frames of the trajectory.
            wanted: the types that trajectory.types keeps; empty to keep all.
            named: the types that the config mentions elsewhere.
            remarks: takes a warning if another label would select other particles.
        """
        known: dict[str, set[str]] = {}
        for snapshot in opening:
            for key, labels in snapshot.labels.items():
                known.setdefault(key, set()).update(labels.words)
        asked = {*wanted, *named}
        fitting = [key for key, words in known.items() if asked <= words]
        if not fitting and not asked:
            return cls(None, ())
        if not fitting:
            unknown = sorted(asked.difference(*known.values())) or sorted(asked)
            listed = "; ".join(f"{key}: {abridge(in_order(words), 40)}" for key, words in known.items())
            remedy = (
                f"Choose from one list of {listed}."
                if known
                else opening[0].advice("It has no names; give trajectory.topology.", "types")
            )
            raise InputError(
                f"The trajectory has no type '{unknown[0]}'. {remedy}",
                key="trajectory.types" if unknown[0] in wanted else None,
            )
        names = tuple(dict.fromkeys(wanted or [*named, *in_order(known[fitting[0]])]))
        if left_out := asked.difference(names):
            raise InputError(
                f"The config speaks of the type '{min(left_out)}', which trajectory.types leaves out. Add it.",
                key="trajectory.types",
            )
        _say_if_others_differ(opening[0], fitting, in_order(asked), remarks)
        return cls(fitting[0], names if wanted else tuple(in_order(names)))

    def kinds(self, snapshot: Snapshot) -> Array | None:
        """Each particle's type, as an index into the list of type names, `names`; None if the frames have no types.

        A particle whose type is not in that list gets the index len(names).
        """
        if self.key is None:
            return None
        if self.key not in snapshot.labels:
            raise InputError(
                f"{snapshot.place} lacks the {self.key} that the first frame has. Analyse it apart."
            )
        words, codes = snapshot.labels[self.key]
        places = {name: place for place, name in enumerate(self.names)}
        return np.array([places.get(word, len(places)) for word in words], np.int32)[codes]


def _say_if_others_differ(snapshot: Snapshot, keys: list[str], asked: list[str], remarks: Remarks) -> None:
    """Warn if the type names in `asked` are ambiguous, because they select different particles by different labels.

    `keys` names the per-particle labels to compare, such as "name" and "residue"; the first is the one in use. CA, for
    one, is the name of a protein's carbon and also that of calcium's residue.
    """
    chosen = {key: snapshot.labels[key].among(asked) for key in keys if key in snapshot.labels}
    for key, mask in chosen.items():
        if keys[0] in chosen and (mask != chosen[keys[0]]).any():
            remarks.warn(
                "ambiguous-type-name",
                f"{abridge(asked)} was looked up by {keys[0]}, and fits {chosen[keys[0]].sum()} particles. By {key} "
                f"it would fit {mask.sum()}.",
            )


def in_order(words: Iterable[str]) -> list[str]:
    """Sort the words with their numbers compared by value, so that 2 comes before 10."""
    return sorted(words, key=lambda word: re.sub(r"\d+", lambda digits: digits[0].zfill(20), word))
