"""A frame's bonds as its links: each bonded pair counts once, between the nearest periodic images of its atoms."""

from dataclasses import replace

import numpy as np

from cpct.errors import InputError
from cpct.model.frame import Box, Frame
from cpct.numerics import Array
from cpct.readers.remarks import Remarks
from cpct.readers.trajectories.snapshot import LONGEST_BOND, Snapshot

# A list of bonds is refused if this share of them is too long. Among random pairs, over a quarter would be.
_SHARE_TOO_LONG = 0.1
_FEWEST_TOO_LONG = 4  # fewer overlong bonds than this only get a warning, however short the list
_FAR_LONGER = 3.0  # no real bond is this many times the median bond, or the mean spacing of the atoms


class BondLinks:
    """Prepares each frame's chemical bonds for a cluster analysis in which bonded atoms count as connected.

    It also records, in `have_changed`, whether the bonds differ between successive frames. For that comparison the
    atoms must be in the order of their ids.
    """

    def __init__(self, remarks: Remarks) -> None:
        self.have_changed = False
        self._remarks = remarks
        self._previous_bonds: Array | None = None

    def listed(self, frame: Frame, snapshot: Snapshot) -> Frame:
        """Return a copy of `frame` with the bonds that were read from the file, and the vector along each bond.

        `snapshot` is the same frame as it was read. Each bonded pair is listed once, and its vector joins the nearest
        periodic images. Bonds of an atom to itself are dropped, and so are bonds that cross a non-periodic face of the
        box. Raises InputError if the snapshot has no list of bonds.
        """
        if snapshot.bonds is None:
            remedy = snapshot.advice(
                "Give a topology that has them with trajectory.topology (--topology), or a LAMMPS `dump local` or a "
                "GSD with links.file (--bonds).",
                "bonds",
            )
            raise InputError(
                f'links.kind = "bonds", but {snapshot.place} has none. {remedy}', key="links.kind"
            )
        first, second = snapshot.bonds.T.astype(np.int64)
        count = max(len(frame.positions), 1)
        keys = np.unique((np.minimum(first, second) * count + np.maximum(first, second))[first != second])
        if len(keys) < len(first):
            self._remarks.note(
                "repeated-bonds", "Some pairs of atoms are listed as bonded more than once. Each is one link."
            )
        bonds = np.column_stack(np.divmod(keys, count))
        self.have_changed |= self._previous_bonds is not None and not np.array_equal(
            bonds, self._previous_bonds
        )
        self._previous_bonds = bonds
        vectors = frame.box.nearest_images(frame.positions, bonds)[1]
        lengths = np.linalg.norm(vectors, axis=1)
        if not (is_kept := ~_cross_an_open_face(frame.box, vectors, lengths)).all():
            self._remarks.warn(
                "bonds-cross-open-face",
                "Some bonds lead through an open face to the other side of the box. They were cut.",
            )
        self._check_the_lengths(frame, vectors[is_kept], lengths[is_kept], snapshot.place)
        return replace(frame, bonds=bonds[is_kept], bond_vectors=vectors[is_kept])

    def _check_the_lengths(self, frame: Frame, vectors: Array, lengths: Array, place: str) -> None:
        """Warn if a few bonds are about half as long as the box, and raise InputError if many are."""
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
        if count >= max(_SHARE_TOO_LONG * len(vectors), _FEWEST_TOO_LONG):
            raise InputError(
                f"{place}: {count:,} of the {len(vectors):,} bonds are half as long as the box. {remedy}"
            )
        if count:
            self._remarks.warn(
                "bonds-too-long", f"Some bonds are half as long as the box, so they are in doubt. {remedy}"
            )


def _cross_an_open_face(box: Box, vectors: Array, lengths: Array) -> Array:
    """Whether each bond crosses a non-periodic face of the box, to an atom near the opposite face.

    That happens where the config makes an axis non-periodic that was periodic in the simulation. Such a bond spans over
    half the box along that axis, and is far longer than the median bond.
    """
    if all(box.periodic) or not len(lengths):
        return np.zeros(len(lengths), bool)
    shares = np.abs(vectors @ box.inverse)[:, ~np.array(box.periodic)]
    return (shares > 0.5).any(axis=1) & (lengths > _FAR_LONGER * np.median(lengths))


def within_molecules(snapshot: Snapshot) -> Snapshot:
    """Return a copy of the snapshot with only the bonds whose atoms share a molecule id, residue or rigid body.

    The other bonds connect different molecules into clusters, and must not merge them into one molecule. Raises
    InputError if the snapshot defines no molecules other than by its bonds.
    """
    if snapshot.groups is None and snapshot.ties is None:
        raise InputError(
            f'trajectory.unit = "molecule", but {snapshot.place} has no molecules besides its clusters of bonds. '
            + snapshot.advice("Write the column `mol`, or count particles.", "molecules"),
            key="trajectory.unit",
            related_keys=["links.kind"],
        )
    if snapshot.groups is None or snapshot.bonds is None:
        return replace(snapshot, bonds=None)
    first, second = snapshot.groups.numbers[snapshot.bonds.T]
    return replace(snapshot, bonds=snapshot.bonds[(first == second) & (first >= 0)])
