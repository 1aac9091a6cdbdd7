"""Checks that a frame was read rightly: its ids are unique, its rows are particles, and they lie in its box."""

import numpy as np

from cpct.errors import InputError
from cpct.model.frame import SEGMENT, Box, Frame
from cpct.numerics import EXACT_INTEGERS, Array
from cpct.readers.remarks import Remarks
from cpct.readers.trajectories.geometry import OUTSIDE, Intervals
from cpct.readers.trajectories.snapshot import Snapshot

_PILE = 4  # this many atoms in one place are more than an atom with its virtual sites
_BEYOND_CHANCE = 100  # repeated positions are suspect at this many times the number that rounding explains
_SPILLED = 0.03  # the share of particles that whole molecules may put outside a periodic box
_EMPTY = 0.25  # an empty slab wider than this share of the box is worth a warning
_MANY = 100  # among this many particles, such a slab is no accident
# A box that the config gives is doubted with fewer particles too, if the empty slab is wider.
_SEVERAL = 20  # particles
_WIDE = 0.45  # share of the box
_SAMPLED = 5000  # a sample of this many particles shows an empty slab as well as all of them do
_FULL_TURN = 6.3  # 2π, rounded up
_SEVERAL_ANGLES = 4  # this many rods hardly all lie within 6.3° of one axis by chance


def check_the_rows(snapshot: Snapshot, remarks: Remarks) -> None:
    """Warn if rows of a frame repeat a particle's id or position.

    That happens where several frames were read as one, or where some rows only pad the table.
    """
    if snapshot.ids is not None and (repeats := _repeats(snapshot.ids)).any():
        remarks.warn(
            "repeated-ids",
            f"Some particles of a frame share an id, such as {np.sort(snapshot.ids)[1:][repeats][0]:.12g}, and each "
            "row was counted. If the rows are several frames, or the column holds no ids, say so with "
            "trajectory.columns (--columns).",
        )
    parts = (snapshot.positions, snapshot.spans, snapshot.directions, snapshot.quaternions)
    rows = np.hstack([part for part in parts if part is not None])
    if rows.shape[1] < 2 or not _repeats(rows @ np.pi ** -np.arange(rows.shape[1])).any():
        return
    places, counts = np.unique(rows, axis=0, return_counts=True)
    steps = [np.diff(np.unique(column)) for column in rows.T]
    by_chance = len(rows) ** 2 / 2 / np.prod([step.sum() / step.min() + 1 for step in steps if len(step)])
    has_molecules = any(
        given is not None for given in (snapshot.bonds, snapshot.ties, snapshot.masses, snapshot.groups)
    )
    has_names = snapshot.labels.keys() & {"name", "element"}
    is_piled = counts.max() >= max(_PILE, 3 * np.sort(counts)[-2:][0])
    if is_piled or (
        len(rows) - len(places) > _BEYOND_CHANCE * by_chance and not (has_molecules or has_names)
    ):
        place = ", ".join(f"{value:.6g}" for value in places[counts.argmax()][: snapshot.positions.shape[1]])
        remarks.warn(
            "repeated-positions",
            f"Some particles lie in the very same place, such as ({place}), and each was counted. If those rows are "
            "repeated or only fill space, remove them, or leave them out with trajectory.where (--where).",
        )


def _repeats(values: Array) -> Array:
    """Find duplicates: sort the values, and return for each but the first whether it equals the one before it."""
    return np.diff(np.sort(values)) == 0


def check_the_box(frame: Frame, is_the_configs: bool, remarks: Remarks) -> None:
    """Warn if particles lie beyond the non-periodic faces of the box, or leave a wide slab of the box empty.

    Either suggests a wrong box. `is_the_configs` says that the box comes from trajectory.box and not from the file;
    such a box is doubted with fewer particles too.
    """
    box = frame.box
    count = len(frame.positions)
    if not count:
        return
    of_particles = (frame.particles().positions - box.origin) @ box.inverse
    is_outside = (np.abs(of_particles[:, ~np.array(box.periodic)] - 0.5) > 0.5 + OUTSIDE).any(axis=1)
    sample = slice(None, None, count // _SAMPLED + 1)
    shares = (frame.positions[sample] - box.origin) @ box.inverse
    # A rod fills the box along its whole length.
    halves = np.zeros((1, box.dimension))
    if frame.cores:
        cores = frame.cores.taken(np.arange(count)[sample])
        halves = (
            cores.axes[:, : box.dimension] * (cores.extents * (cores.forms == SEGMENT))[:, None]
        ) @ box.inverse
    folded = np.sort(np.vstack([shares + way * halves for way in (-1, 0, 1)]) % 1, axis=0)
    empty = np.diff(folded, axis=0, append=folded[:1] + 1).max()
    count = len(of_particles)
    if is_outside.any():
        remarks.warn(
            "outside-open-faces",
            f"{is_outside.sum():,} of {count:,} particles lie outside the open faces of the box, so g, P and the "
            "density are off. Check the box.",
        )
    elif (count >= _MANY and empty > _EMPTY) or (is_the_configs and count >= _SEVERAL and empty > _WIDE):
        remarks.warn(
            "box-partly-empty",
            f"Along one axis, {empty:.0%} of the box is empty. The density, g and P refer to the whole box; check "
            "that it is the right one.",
        )


def check_the_periods(intervals: list[Intervals], box: Box, remarks: Remarks) -> None:
    """Warn if the particles spread beyond a periodic box that the config gives, which may then be too small.

    `intervals` holds what the particles cover along each axis.
    """
    widths = np.abs(box.vectors).sum(axis=0) * (1 + 2 * OUTSIDE)
    for along_axis, width, is_periodic in zip(intervals, widths, box.periodic, strict=True):
        if is_periodic and (share := 1 - along_axis.fullest(width)[1] / along_axis.count) > _SPILLED:
            remarks.warn(
                "outside-periodic-box",
                f"{share:.0%} of the particles lie outside trajectory.box, and were folded into it. That is right for "
                "unwrapped coordinates; else check the box and its unit.",
            )
            return


def check_the_ends(centres: Array, spans: Array, box: Box, remarks: Remarks) -> None:
    """Warn if the two ends of rods seem to have been folded into the periodic box separately.

    `spans` are the vectors from one end of each rod to the other.
    """
    periodic = list(box.periodic)
    if not len(spans) or not any(periodic):
        return
    ends = (np.vstack([centres - spans / 2, centres + spans / 2]) @ box.inverse)[:, periodic]
    is_long = (np.abs(spans @ box.inverse)[:, periodic] > 0.5).any(axis=1)
    if is_long.any() and (np.ptp(ends, axis=0) <= 1 + OUTSIDE).all():
        remarks.warn(
            "rod-ends-folded",
            f"{is_long.sum():,} of {len(spans):,} rods reach over half the box, and no end lies outside it. If the "
            "ends were folded (wrapped) into the box, those rods and the result are wrong: write each rod's second "
            "end beside its first, also where that is outside the box.",
        )


def check_the_angles(angles: Array, remarks: Remarks) -> None:
    """Warn if the angles that give the axes of rods seem to be in radians, or the polar angles to be something else.

    `angles` has a column of azimuths and, in 3D, one of polar angles.
    """
    if len(angles) >= _SEVERAL_ANGLES and 0 < np.abs(angles).max() <= _FULL_TURN:
        remarks.warn(
            "angles-may-be-radians",
            "The angles were read in degrees, and none is above 2π, so all axes are nearly parallel. If they are in "
            "radians, end their headings in (rad), or convert them.",
        )
    if ((angles[:, 1:] < 0) | (angles[:, 1:] > 180)).any():
        remarks.warn(
            "odd-polar-angles",
            "Some polar angles are not between 0° and 180°. They are measured from z: check that the column holds "
            "neither the azimuth, nor the elevation above the plane of x and y.",
        )


def check_the_identities(snapshot: Snapshot, first_count: int, remarks: Remarks) -> None:
    """Check that the particles of a frame can be told from each other, and recognised in the other frames.

    Without ids, that takes the same rows in each; the first frame has `first_count`. Raises InputError if they cannot.
    """
    remedy = snapshot.advice(
        "Write the ids too, or name their column with trajectory.columns, as in --columns id=label.", "ids"
    )
    if (ids := snapshot.ids) is not None:
        if (np.abs(ids) >= EXACT_INTEGERS).any() or (ids % 1).any() or not np.diff(np.sort(ids)).all():
            raise InputError(
                f"{snapshot.place}: the ids are not distinct whole numbers, so links cannot be followed from frame to "
                f"frame. {remedy}",
                key="trajectory.columns",
            )
    elif len(snapshot.positions) != first_count:
        raise InputError(
            f"{snapshot.place} has {len(snapshot.positions):,} particles and the first frame {first_count:,}. "
            f"Particles that come and go need ids, for their links to be followed from frame to frame. {remedy}",
            key="trajectory.columns",
        )
    elif snapshot.is_from_a_table or snapshot.may_be_shuffled:
        remarks.warn(
            "particles-known-by-rows",
            "The frames have no ids, so each row is taken for the same particle in every frame. If it is not, as in "
            f"an unsorted dump of LAMMPS or a table of untracked particles, what follows links is wrong. {remedy}",
        )
