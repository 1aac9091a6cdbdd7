"""A frame's bonds as its links: each pair once, to its nearest image."""

from dataclasses import replace

import numpy as np

from cpct.errors import InputError
from cpct.model.frame import Box, Frame
from cpct.numerics import Array
from cpct.readers.remarks import Remarks
from cpct.readers.trajectories.snapshot import LONGEST_BOND, Snapshot

# Over a quarter of random pairs are too long for a bond. A list with this share of such, and so many, is refused.
_SHARE_TOO_LONG, _SOME = 0.1, 4
_FAR_LONGER = 3.0  # than the usual bond, or than the spacing of the atoms: no bond is


class BondLinks:
    """For the frames of one trajectory, whose atoms are in the order of their ids."""

    def __init__(self, remarks: Remarks) -> None:
        self.have_changed = False
        self._remarks = remarks
        self._before: Array | None = None

    def listed(self, frame: Frame, snapshot: Snapshot) -> Frame:
        if snapshot.bonds is None:
            raise InputError(
                f'links.kind = "bonds", but {snapshot.place} has none. Give a topology that has them with '
                "trajectory.topology (--topology), or a LAMMPS `dump local` or a GSD with links.file (--bonds)."
            )
        first, second = snapshot.bonds.T.astype(np.int64)
        count = max(len(frame.positions), 1)
        keys = np.unique((np.minimum(first, second) * count + np.maximum(first, second))[first != second])
        if len(keys) < len(first):
            self._remarks.note("Some pairs of atoms are listed as bonded more than once. Each is one link.")
        bonds = np.column_stack(np.divmod(keys, count))
        self.have_changed |= self._before is not None and not np.array_equal(bonds, self._before)
        self._before = bonds
        vectors = frame.box.nearest_images(frame.positions, bonds)[1]
        lengths = np.linalg.norm(vectors, axis=1)
        if not (is_kept := ~_cross_an_open_face(frame.box, vectors, lengths)).all():
            self._remarks.warn(
                "Some bonds lead through an open face to the other side of the box. They were cut."
            )
        self._check_the_lengths(frame, vectors[is_kept], lengths[is_kept], snapshot.place)
        return replace(frame, bonds=bonds[is_kept], bond_vectors=vectors[is_kept])

    def _check_the_lengths(self, frame: Frame, vectors: Array, lengths: Array, place: str) -> None:
        box = frame.box
        is_long = np.abs(vectors @ box.inverse)[:, list(box.periodic)].max(axis=1, initial=0.0) > LONGEST_BOND
        is_long &= lengths > LONGEST_BOND * box.shortest_edge
        if not all(box.periodic) and len(lengths):
            spacing = (box.volume / len(frame.positions)) ** (1 / box.dimension)
            is_long |= lengths > max(LONGEST_BOND * box.heights.max(), _FAR_LONGER * spacing)
        count = np.count_nonzero(is_long)
        remedy = (
            "Check that the bonds belong to these atoms, and that links.columns (--bond-columns) names the two ids. "
            "In a cell of less than two bonds, link by distance."
        )
        if count >= max(_SHARE_TOO_LONG * len(vectors), _SOME):
            raise InputError(
                f"{place}: {count:,} of the {len(vectors):,} bonds are half as long as the box. {remedy}"
            )
        if count:
            self._remarks.warn(f"Some bonds are half as long as the box, so they are in doubt. {remedy}")


def _cross_an_open_face(box: Box, vectors: Array, lengths: Array) -> Array:
    """As where the config opens an axis that was periodic in the run."""
    if all(box.periodic) or not len(lengths):
        return np.zeros(len(lengths), bool)
    shares = np.abs(vectors @ box.inverse)[:, ~np.array(box.periodic)]
    return (shares > 0.5).any(axis=1) & (lengths > _FAR_LONGER * np.median(lengths))


def within_molecules(snapshot: Snapshot) -> Snapshot:
    """With the bonds inside a molecule id, a residue or a body. The others are links, and must not merge molecules."""
    if snapshot.groups is None and snapshot.ties is None:
        raise InputError(
            f'trajectory.unit = "molecule", but {snapshot.place} has no molecules besides its clusters of bonds. Write '
            "the column `mol`, or count particles."
        )
    if snapshot.groups is None or snapshot.bonds is None:
        return replace(snapshot, bonds=None)
    first, second = snapshot.groups.numbers[snapshot.bonds.T]
    return replace(snapshot, bonds=snapshot.bonds[(first == second) & (first >= 0)])
