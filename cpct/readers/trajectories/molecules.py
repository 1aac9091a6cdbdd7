"""Which particles form a molecule, and where they lie when it is in one piece.

Bonds come first, and join nearest images. A group is the particles that share a molecule id, a residue or a rigid body.
Those of a group that no bond joins are held by ties: pairs that belong to one molecule without a chemical bond. A tie
leads to the image that the unwrapped positions give or, as a last resort, to the nearest image of the atom before. A
loop of bonds and ties that ends at another image of its first atom makes a molecule endless.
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

# A step from atom to atom that is longer than this share of the box may have gone to the wrong image, and a molecule
# with a wider hole in it is torn.
_LONGEST_STEP = 0.25
_FREE = 2.0  # atoms form no molecule if their median step is over this many times the longest in the other molecules
_MANY_STEPS = 10  # if a molecule has at least this many steps and most are long, that is no chance
_NO_PAIRS = np.empty((0, 2), np.int64)
_REMEDY = (
    "Give the bonds with trajectory.topology (--topology), or write image flags or unwrapped coordinates."
)


class _Joins(NamedTuple):
    """Pairs of particles within molecules, each with the periodic image of the second that lies beside the first."""

    pairs: Array  # (joins, 2)
    # (joins, dimension): the whole boxes by which the second is displaced to lie beside the first.
    boxes: Array
    vectors: Array  # (joins, dimension): from the first to that image of the second

    @property
    def lengths(self) -> Array:
        return np.sqrt(np.einsum("ij,ij->i", self.vectors, self.vectors))

    @classmethod
    def nearest(cls, frame: Frame, pairs: Array) -> "_Joins":
        """Build the record of these particle pairs, with the minimum-image shift and separation vector of each pair."""
        return cls(pairs, *frame.box.nearest_images(frame.positions, pairs))


class _Connectivity(NamedTuple):
    """What holds the atoms of a frame together in molecules, independently of their positions.

    That is the bonds; each atom's group (its molecule id, residue or rigid body); and ties, which are pairs of atoms
    that belong to one molecule without a bond.
    """

    source: Snapshot  # the frame that all this was taken from
    bonds: Array  # (bonds, 2): the chemical ones, and the file's pairs within rigid bodies
    groups: Array  # (particles,): the number of each particle's group, from 0
    ties: Array  # (ties, 2)


class Molecules:
    """Finds the molecules in the frames of one trajectory, and makes each whole across the periodic faces."""

    def __init__(self, remarks: Remarks, unit: str = "molecule") -> None:
        self._unit = unit  # the trajectory.unit that needs the molecules
        self._remarks = remarks
        self._zero_is_none: bool | None = None  # settled by the first frame that has the id 0
        self._connectivity: _Connectivity | None = None  # of the frame before

    def joined(self, frame: Frame, snapshot: Snapshot, unwrapped: Array | None) -> Frame:
        """A copy of the frame with each particle's molecule, and with positions that put every molecule in one piece.

        The copy's `loops` list the molecules that are bonded to their own periodic images. `unwrapped` holds the
        positions that were never folded into the box, if they are known.
        """
        if snapshot.groups is None and snapshot.bonds is None and snapshot.ties is None:
            column = "`fibre` or `mol`" if self._unit == "fibre" else "`mol`"
            remedy = snapshot.advice(f"Write the column {column}, or give trajectory.topology.", "molecules")
            raise InputError(
                f'trajectory.unit = "{self._unit}", but {snapshot.place} has no molecules. {remedy}',
                key="trajectory.unit",
            )
        count = len(frame.positions)
        box = frame.box
        if not count:
            return replace(frame, bodies=np.empty(0, np.int32), has_atoms=True)
        if not (self._connectivity and snapshot.has_the_atoms_of(self._connectivity.source)):
            self._connectivity = self._connectivity_of(frame, snapshot)
        groups = self._connectivity.groups
        bonds = _Joins.nearest(frame, self._connectivity.bonds)
        if len(bonds.pairs) and bonds.lengths.max() > LONGEST_BOND * box.shortest_period:
            self._remarks.warn(
                "bonds-too-long",
                "Some bonds are about half as long as the box, or longer. Check that the topology has its atoms in "
                "the order of the frames.",
            )
        ties = _Joins.nearest(frame, self._connectivity.ties)
        boxes = ties.boxes if unwrapped is None else self._as_unwrapped(frame, unwrapped, groups, ties)

        pairs = np.concatenate([bonds.pairs, ties.pairs])
        molecules, images, unclosed = pieces_of(count, pairs, np.concatenate([bonds.boxes, boxes]))
        positions = frame.positions + images.astype(float) @ box.vectors
        loops = None
        if unclosed.any():
            loops = np.unique(
                np.column_stack([molecules[pairs[:, 0]], unclosed])[unclosed.any(axis=1)], axis=0
            )
        if unwrapped is None:
            self._check_the_order(positions, box, groups, ties, snapshot.place)
        return replace(frame, positions=positions, bodies=molecules, loops=loops, has_atoms=True)

    def _connectivity_of(self, frame: Frame, snapshot: Snapshot) -> _Connectivity:
        """Work out which atoms of a frame belong together in molecules, and note which of the file's data say so.

        The result holds the bonds, each atom's group (its molecule id, residue or rigid body), and the extra pairs that
        connect a group where bonds do not. Warns if no two atoms belong together.
        """
        bonds = np.vstack(
            [_NO_PAIRS, *(pairs for pairs in (snapshot.bonds, snapshot.ties) if pairs is not None)]
        )
        groups = self._groups(frame, snapshot, len(bonds) > 0)
        ties = self._ties(snapshot, groups, bonds)
        self._say_what_holds(snapshot, len(ties) > 0)
        if not len(bonds) + len(ties):
            self._remarks.warn(
                "no-molecules-found",
                "No two particles belong to one molecule. Check the ids, or give trajectory.topology.",
            )
        return _Connectivity(snapshot, bonds, groups, ties)

    def _groups(self, frame: Frame, snapshot: Snapshot, has_bonds: bool) -> Array:
        """Number each particle's group (its molecule id, residue or rigid body) from 0.

        A particle that is in no group gets a number of its own.
        """
        given = snapshot.groups
        alone = np.arange(len(frame.positions))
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
        """Warn if the number of atoms without a molecule id equals the number of atoms in one of the molecules.

        They may then be a molecule too: LAMMPS means "no molecule" by the id 0, but a script may have counted its
        molecules from 0.
        """
        free = np.count_nonzero(numbers < 0)
        if free > 1 and free in np.unique(numbers[numbers >= 0], return_counts=True)[1]:
            self._remarks.warn(
                "atoms-without-molecule",
                "The atoms without a molecule, whose id is 0 in LAMMPS's files, were each counted by itself. They are "
                "as many as in a molecule; if they are one, give it another id.",
            )

    def _judge_zero(self, frame: Frame, snapshot: Snapshot, groups: Groups) -> bool:
        """Whether the molecule id 0 marks free atoms and not one molecule, judging by how scattered its atoms lie.

        Some programs count molecules from 0, and others give that id to every free atom.
        """
        numbers = groups.numbers
        steps = _Joins.nearest(frame, _in_sequence(snapshot.order[numbers[snapshot.order] >= 0], numbers))
        is_zero = numbers[steps.pairs[:, 0]] == 0
        if not is_zero.any() or is_zero.all():
            return False
        count = int(is_zero.sum()) + 1
        if np.median(steps.lengths[is_zero]) > _FREE * steps.lengths[~is_zero].max():
            self._remarks.warn(
                "molecule-zero-split",
                f"The {count} atoms with the molecule id 0 lie scattered, so each was counted by itself. If they are "
                "one molecule, give it another id.",
            )
            return True
        if count not in np.unique(numbers[numbers > 0], return_counts=True)[1]:
            self._remarks.warn(
                "molecule-zero-joined",
                f"The {count} atoms with the molecule id 0 were taken for one molecule. If they are free, give them "
                "the id -1.",
            )
        return False

    def _ties(self, snapshot: Snapshot, groups: Array, bonds: Array) -> Array:
        """Choose extra pairs of atoms that connect a molecule where the file lists no bonds; shape (pairs, 2).

        Among the atoms that share a molecule id, residue or rigid body (`groups`), each unbonded atom and the first
        atom of each bonded fragment is paired with the atom before it. A molecule id or residue that holds several
        bonded fragments gets no pairs, and draws a warning. Once one molecule id does so, no molecule id gets any.
        """
        pieces = pieces_of(len(groups), bonds[groups[bonds[:, 0]] == groups[bonds[:, 1]]]).numbers
        firsts = snapshot.order[np.unique(pieces[snapshot.order], return_index=True)[1]]
        bonded = np.bincount(groups[firsts], np.bincount(pieces) > 1)
        is_tied = np.zeros(len(groups), bool)
        is_tied[firsts] = True
        if snapshot.groups and snapshot.groups.kind != "bodies" and (bonded > 1).any():
            self._remarks.warn(
                "molecule-ids-split",
                f"Some of the file's {snapshot.groups.kind} hold several pieces that no bond joins. The bonds were "
                "followed, so each piece is a molecule.",
            )
            # Molecule ids that do so stand for something else, such as species, and join no loose atoms either.
            is_tied &= (bonded[groups] < 2) & (snapshot.groups.kind == "residues")
        pairs = _in_sequence(snapshot.order, groups)
        return pairs[is_tied[pairs[:, 1]]]

    def _say_what_holds(self, snapshot: Snapshot, has_ties: bool) -> None:
        """Note which data of the file define the molecules: bonds, rigid bodies, molecule ids or residues."""
        sources = [
            name
            for name, pairs in (("bonds", snapshot.bonds), ("bodies", snapshot.ties))
            if pairs is not None
        ]
        if snapshot.groups and (has_ties or not sources):
            sources.append(snapshot.groups.kind)
        caveat = (
            " Without bonds, each residue of a polymer counts by itself." if sources == ["residues"] else ""
        )
        self._remarks.note(
            "molecules-from-file",
            f"Molecules are given by the file's {' and '.join(dict.fromkeys(sources))}.{caveat}",
        )

    def _as_unwrapped(self, frame: Frame, unwrapped: Array, groups: Array, ties: _Joins) -> Array:
        """Find from the unwrapped positions which periodic image joins each unbonded pair of atoms within a molecule.

        For each pair in `ties`, the result has the shift of the second atom in whole box vectors; shape (pairs,
        dimension). Unwrapped positions split a molecule that lay across a face of the box when the image flags were
        reset to 0. The pairs of such a molecule keep their nearest images, with a warning.
        """
        box = frame.box
        first, second = ties.pairs.T
        moved = (unwrapped - frame.positions) @ box.inverse
        boxes = np.rint(moved[second] - moved[first]).astype(np.int64) * np.array(box.periodic)
        is_in_doubt = np.isin(groups, groups[first[(boxes != ties.boxes).any(axis=1)]])
        holes = _widest_holes(unwrapped[is_in_doubt], box, groups[is_in_doubt], groups.max() + 1)
        is_long = ties.lengths > _LONGEST_STEP * box.shortest_period
        long_steps = np.bincount(groups[first], is_long, len(holes))
        steps = np.bincount(groups[first], minlength=len(holes))
        if ((steps >= _MANY_STEPS) & (long_steps > steps / 2)).any():
            self._remarks.warn(
                "molecule-scattered",
                "The atoms of a molecule lie scattered over the box. If they are free, as a solvent is, give each an "
                "id of its own.",
            )
        is_torn = (holes > _LONGEST_STEP) & (long_steps == 0)
        if is_torn.any():
            self._remarks.warn(
                "molecules-torn",
                "The image flags or unwrapped coordinates tear some molecules apart. Those were joined in the order "
                "of their atoms instead; trajectory.topology with bonds would be surer.",
            )
        if (holes[~is_torn] > 0.5).any():
            self._remarks.warn(
                "molecule-parts-apart",
                "By the image flags or unwrapped coordinates, parts of some molecules lie over half a box apart. If "
                "that is wrong, so is the wrapping; give the bonds with trajectory.topology.",
            )
        return np.where(is_torn[groups[first], None], ties.boxes, boxes)

    def _check_the_order(self, positions: Array, box: Box, groups: Array, ties: _Joins, place: str) -> None:
        """Warn or raise InputError if a molecule may have been unwrapped wrongly across the periodic boundaries.

        This concerns molecules whose bonds are not listed, so that each atom was put at the image nearest to the atom
        listed before it. That is safe if the molecule fits into half the box. For a larger one, InputError is raised if
        a long distance between consecutive atoms stands among short ones: the list then jumps back to the root of a
        branch, which may lie at any image. Otherwise there is a warning, also if most distances are long: the file then
        holds a few sites of each molecule, and nearest images are all there is to go by.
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
            "joined-in-order",
            "Some molecules reach over half the box, and were joined in the order of their atoms. That is right only "
            f"if those that follow each other are less than half a box apart, as along a chain. {_REMEDY}",
        )


def _in_sequence(rows: Array, groups: Array) -> Array:
    """Pair each particle index in `rows` with the next one in `rows` that belongs to the same molecule or group.

    `groups` holds the group number of every particle. The result has the shape (pairs, 2).
    """
    rows = rows[np.argsort(groups[rows], kind="stable")]
    return np.column_stack([rows[:-1], rows[1:]])[np.diff(groups[rows]) == 0]


def _widest_holes(positions: Array, box: Box, groups: Array, count: int) -> Array:
    """For each of `count` groups of particles, the width of the widest empty slab between its particles.

    The width is a share of the box, and the largest over the periodic axes.
    """
    holes = np.zeros(count)
    for shares in (positions @ box.inverse).T[list(box.periodic)]:
        first, second = _in_sequence(np.argsort(shares), groups).T
        np.maximum.at(holes, groups[first], shares[second] - shares[first])
    return holes
