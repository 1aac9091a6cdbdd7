"""Which particles form a molecule, and where they lie when it is in one piece.

Bonds come first, and join nearest images. The particles of a group (a molecule id, a residue or a body)
that no bond joins are tied on as the unwrapped positions say or, as a last resort, each at its
nearest image to the one before it. Loops of these links that do not close make a molecule endless.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cpct.errors import InputError
from cpct.model.frame import Box, Frame
from cpct.numerics import Array
from cpct.readers.remarks import Remarks
from cpct.readers.trajectories.pieces import pieces_of
from cpct.readers.trajectories.snapshot import LONGEST_BOND, Groups, Snapshot

# Of the box. A step from atom to atom that is longer may have gone to the wrong image, and a molecule
# with a wider hole in it is torn.
_LONGEST_STEP = 0.25
_FREE = 2.0  # times the longest step within a molecule: atoms that are usually further apart form none
_MANY_STEPS = 10  # in one molecule: if most of so many are long, that is no chance
_NO_PAIRS = np.empty((0, 2), np.int64)
_REMEDY = (
    "Give the bonds with trajectory.topology (--topology), or write image flags or unwrapped coordinates."
)


class _Joins(NamedTuple):
    pairs: Array  # (joins, 2)
    boxes: Array  # (joins, dimension): by which the second is displaced to lie beside the first
    vectors: Array

    @property
    def lengths(self) -> Array:
        return np.sqrt(np.einsum("ij,ij->i", self.vectors, self.vectors))

    @classmethod
    def nearest(cls, frame: Frame, pairs: Array) -> "_Joins":
        return cls(pairs, *frame.box.nearest_images(frame.positions, pairs))


class _Skeleton(NamedTuple):
    """What holds the molecules together, wherever their atoms are."""

    source: Snapshot
    bonds: Array
    groups: Array
    ties: Array


class Molecules:
    """For the frames of one trajectory."""

    def __init__(self, remarks: Remarks) -> None:
        self._remarks = remarks
        self._zero_is_none: bool | None = None  # settled by the first frame that has the id 0
        self._skeleton: _Skeleton | None = None  # of the frame before

    def joined(self, frame: Frame, snapshot: Snapshot, unwrapped: Array | None) -> Frame:
        if snapshot.groups is None and snapshot.bonds is None and snapshot.ties is None:
            raise InputError(
                f'trajectory.unit = "molecule", but {snapshot.place} has no molecules. Write the column `mol`, or give '
                "trajectory.topology."
            )
        count, box = len(frame.positions), frame.box
        if not count:
            return replace(frame, molecules=np.empty(0, np.int32))
        if not (self._skeleton and snapshot.has_the_atoms_of(self._skeleton.source)):
            self._skeleton = self._skeleton_of(frame, snapshot)
        groups, bonds = self._skeleton.groups, _Joins.nearest(frame, self._skeleton.bonds)
        if len(bonds.pairs) and bonds.lengths.max() > LONGEST_BOND * box.shortest_period:
            self._remarks.warn(
                "Some bonds are about half as long as the box, or longer. Check that the topology has its atoms in "
                "the order of the frames."
            )
        ties = _Joins.nearest(frame, self._skeleton.ties)
        boxes = ties.boxes if unwrapped is None else self._as_unwrapped(frame, unwrapped, groups, ties)

        pairs = np.concatenate([bonds.pairs, ties.pairs])
        molecules, images, unclosed = pieces_of(count, pairs, np.concatenate([bonds.boxes, boxes]))
        positions, loops = frame.positions + images.astype(float) @ box.vectors, None
        if unclosed.any():
            loops = np.unique(
                np.column_stack([molecules[pairs[:, 0]], unclosed])[unclosed.any(axis=1)], axis=0
            )
        if unwrapped is None:
            self._check_the_order(positions, box, groups, ties, snapshot.place)
        return replace(frame, positions=positions, molecules=molecules, loops=loops)

    def _skeleton_of(self, frame: Frame, snapshot: Snapshot) -> _Skeleton:
        bonds = np.vstack(
            [_NO_PAIRS, *(pairs for pairs in (snapshot.bonds, snapshot.ties) if pairs is not None)]
        )
        groups = self._groups(frame, snapshot, len(bonds) > 0)
        ties = self._ties(snapshot, groups, bonds)
        self._say_what_holds(snapshot, len(ties) > 0)
        if not len(bonds) + len(ties):
            self._remarks.warn(
                "No two particles belong to one molecule. Check the ids, or give trajectory.topology."
            )
        return _Skeleton(snapshot, bonds, groups, ties)

    def _groups(self, frame: Frame, snapshot: Snapshot, has_bonds: bool) -> Array:
        """Numbered from 0, with one of its own for each particle that is in none."""
        given, alone = snapshot.groups, np.arange(len(frame.positions))
        if given is None or (has_bonds and given.kind != "bodies" and not given.are_several):
            return alone
        is_free = given.numbers < 0
        if given.kind == "molecule ids" and not has_bonds and is_free.any():
            self._doubt_the_free(given.numbers)
        if given.zero_may_be_none and (given.numbers == 0).any():
            if self._zero_is_none is None:
                self._zero_is_none = self._judge_zero(frame, snapshot, given)
            is_free |= (given.numbers == 0) & self._zero_is_none
        return np.unique(np.where(is_free, -1 - alone, given.numbers), return_inverse=True)[1]

    def _doubt_the_free(self, numbers: Array) -> None:
        """LAMMPS means none by the id 0, but a script may count from there."""
        free = np.count_nonzero(numbers < 0)
        if free > 1 and free in np.unique(numbers[numbers >= 0], return_counts=True)[1]:
            self._remarks.warn(
                "The atoms without a molecule, whose id is 0 in LAMMPS's files, were each counted by itself. They are "
                "as many as in a molecule; if they are one, give it another id."
            )

    def _judge_zero(self, frame: Frame, snapshot: Snapshot, groups: Groups) -> bool:
        """Some programs count molecules from 0, and others give that id to every free atom."""
        numbers = groups.numbers
        steps = _Joins.nearest(frame, _in_sequence(snapshot.order[numbers[snapshot.order] >= 0], numbers))
        is_zero = numbers[steps.pairs[:, 0]] == 0
        if not is_zero.any() or is_zero.all():
            return False
        count = int(is_zero.sum()) + 1
        if np.median(steps.lengths[is_zero]) > _FREE * steps.lengths[~is_zero].max():
            self._remarks.warn(
                f"The {count} atoms with the molecule id 0 lie scattered, so each was counted by itself. If they are "
                "one molecule, give it another id."
            )
            return True
        if count not in np.unique(numbers[numbers > 0], return_counts=True)[1]:
            self._remarks.warn(
                f"The {count} atoms with the molecule id 0 were taken for one molecule. If they are free, give them "
                "the id -1."
            )
        return False

    def _ties(self, snapshot: Snapshot, groups: Array, bonds: Array) -> Array:
        """Within each group, from each of its bonded pieces or single atoms to the atom before it."""
        pieces = pieces_of(len(groups), bonds[groups[bonds[:, 0]] == groups[bonds[:, 1]]]).numbers
        firsts = snapshot.order[np.unique(pieces[snapshot.order], return_index=True)[1]]
        bonded = np.bincount(groups[firsts], np.bincount(pieces) > 1)
        is_tied = np.zeros(len(groups), bool)
        is_tied[firsts] = True
        if snapshot.groups and snapshot.groups.kind != "bodies" and (bonded > 1).any():
            self._remarks.warn(
                f"Some of the file's {snapshot.groups.kind} hold several pieces that no bond joins. The bonds were "
                "followed, so each piece is a molecule."
            )
            # Molecule ids that do so stand for something else, such as species, and join no loose atoms either.
            is_tied &= (bonded[groups] < 2) & (snapshot.groups.kind == "residues")
        pairs = _in_sequence(snapshot.order, groups)
        return pairs[is_tied[pairs[:, 1]]]

    def _say_what_holds(self, snapshot: Snapshot, has_ties: bool) -> None:
        sources = [
            name
            for name, pairs in (("bonds", snapshot.bonds), ("bodies", snapshot.ties))
            if pairs is not None
        ]
        if snapshot.groups and (has_ties or not sources):
            sources.append(snapshot.groups.kind)
        remark = (
            " Without bonds, each residue of a polymer counts by itself." if sources == ["residues"] else ""
        )
        self._remarks.note(
            f"Molecules are given by the file's {' and '.join(dict.fromkeys(sources))}.{remark}"
        )

    def _as_unwrapped(self, frame: Frame, unwrapped: Array, groups: Array, ties: _Joins) -> Array:
        """The boxes of the ties. Image flags tear a molecule that lay across a face when they were all set to 0."""
        box, (first, second) = frame.box, ties.pairs.T
        moved = (unwrapped - frame.positions) @ box.inverse
        boxes = np.rint(moved[second] - moved[first]).astype(np.int64) * np.array(box.periodic)
        is_in_doubt = np.isin(groups, groups[first[(boxes != ties.boxes).any(axis=1)]])
        holes = _widest_holes(unwrapped[is_in_doubt], box, groups[is_in_doubt], groups.max() + 1)
        is_long = ties.lengths > _LONGEST_STEP * box.shortest_period
        long_steps, steps = (np.bincount(groups[first], own, len(holes)) for own in (is_long, None))
        if ((steps >= _MANY_STEPS) & (long_steps > steps / 2)).any():
            self._remarks.warn(
                "The atoms of a molecule lie scattered over the box. If they are free, as a solvent is, give each an "
                "id of its own."
            )
        is_torn = (holes > _LONGEST_STEP) & (long_steps == 0)
        if is_torn.any():
            self._remarks.warn(
                "The image flags or unwrapped coordinates tear some molecules apart. Those were joined in the order "
                "of their atoms instead; trajectory.topology with bonds would be surer."
            )
        if (holes[~is_torn] > 0.5).any():
            self._remarks.warn(
                "By the image flags or unwrapped coordinates, parts of some molecules lie over half a box apart. If "
                "that is wrong, so is the wrapping; give the bonds with trajectory.topology."
            )
        return np.where(is_torn[groups[first], None], ties.boxes, boxes)

    def _check_the_order(self, positions: Array, box: Box, groups: Array, ties: _Joins, place: str) -> None:
        """A molecule that fits into half the box does so in one way only. A larger one rests on its steps.

        A long step among short ones goes back to the root of a branch, and may end at any image. If all
        are long, the file holds a few sites of each molecule, and nearest images are all there is to go by.
        """
        if np.bincount(groups[ties.pairs[:, 0]], ties.lengths).max(initial=0.0) < box.shortest_period / 2:
            return
        order = np.argsort(groups, kind="stable")
        shares = (positions[order] @ box.inverse)[:, list(box.periodic)]
        starts = np.flatnonzero(np.diff(groups[order], prepend=-1))
        extents = np.maximum.reduceat(shares, starts) - np.minimum.reduceat(shares, starts)
        is_large = np.asarray(extents.max(axis=1) >= 0.5)
        steps = ties.lengths[is_large[groups[ties.pairs[:, 0]]]]
        if not len(steps):
            return
        if steps.max() > _LONGEST_STEP * box.shortest_period > np.median(steps):
            raise InputError(
                f"{place}: a molecule reaches over half the box, and the order of its atoms jumps by "
                f"{steps.max():.3g}, as at a branch, so it does not tell how the molecule hangs together. {_REMEDY} "
                "If its atoms are free, give each an id of its own."
            )
        self._remarks.warn(
            "Some molecules reach over half the box, and were joined in the order of their atoms. That is right only "
            f"if those that follow each other are less than half a box apart, as along a chain. {_REMEDY}"
        )


def _in_sequence(rows: Array, groups: Array) -> Array:
    """The pairs of these rows that follow each other within a group."""
    rows = rows[np.argsort(groups[rows], kind="stable")]
    return np.column_stack([rows[:-1], rows[1:]])[np.diff(groups[rows]) == 0]


def _widest_holes(positions: Array, box: Box, groups: Array, count: int) -> Array:
    """For each of so many groups, the widest slab through it that holds none of its particles, over the box."""
    holes = np.zeros(count)
    for shares in (positions @ box.inverse).T[list(box.periodic)]:
        first, second = _in_sequence(np.argsort(shares), groups).T
        np.maximum.at(holes, groups[first], shares[second] - shares[first])
    return holes
