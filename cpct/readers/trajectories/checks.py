"""Whether a frame bears out how it was read: its ids are ids, its rows are particles, and they lie in its box."""

import numpy as np

from cpct.model.frame import SEGMENT, Box, Frame
from cpct.numerics import Array
from cpct.readers.remarks import Remarks
from cpct.readers.trajectories.geometry import OUTSIDE, Reaches
from cpct.readers.trajectories.snapshot import Snapshot

_PILE = 4  # so many atoms in one place are no molecule with its virtual sites
_BEYOND_CHANCE = 100  # times the repeats that the rounding of the coordinates explains
_SPILLED = 0.03  # the share of particles that whole molecules may put outside a periodic box
_EMPTY = 0.25  # of the box: a wider gap between the particles is worth a warning
# Particles, among which such a gap is no accident; in a box that the config gives, a few suffice for a wide one.
_MANY, _SEVERAL, _WIDE = 100, 20, 0.45
_SAMPLED = 5000  # particles, which show a gap as well as all do


def check_the_rows(snapshot: Snapshot, remarks: Remarks) -> None:
    """Warn of rows that repeat an id or a place, as do those of several frames, and those that only fill space."""
    if snapshot.ids is not None and (repeats := _repeats(snapshot.ids)).any():
        remarks.warn(
            f"Some particles of a frame share an id, such as {np.sort(snapshot.ids)[1:][repeats][0]:.12g}, and each "
            "row was counted. If the rows are several frames, or the column holds no ids, say so with "
            "trajectory.columns (--columns)."
        )
    parts = (snapshot.positions, snapshot.spans, snapshot.directions, snapshot.quaternions)
    rows = np.hstack([part for part in parts if part is not None])
    if rows.shape[1] < 2 or not _repeats(rows @ np.pi ** -np.arange(rows.shape[1])).any():
        return
    places, counts = np.unique(rows, axis=0, return_counts=True)
    steps = [np.diff(np.unique(column)) for column in rows.T]
    by_chance = len(rows) ** 2 / 2 / np.prod([step.sum() / step.min() + 1 for step in steps if len(step)])
    has_molecules = any(
        own is not None for own in (snapshot.bonds, snapshot.ties, snapshot.masses, snapshot.groups)
    )
    has_names = snapshot.labels.keys() & {"name", "element"}
    is_piled = counts.max() >= max(_PILE, 3 * np.sort(counts)[-2:][0])
    if is_piled or (
        len(rows) - len(places) > _BEYOND_CHANCE * by_chance and not (has_molecules or has_names)
    ):
        place = ", ".join(f"{value:.6g}" for value in places[counts.argmax()][: snapshot.positions.shape[1]])
        remarks.warn(
            f"Some particles lie in the very same place, such as ({place}), and each was counted. If those rows are "
            "repeated or only fill space, remove them, or leave them out with trajectory.where (--where)."
        )


def _repeats(values: Array) -> Array:
    return np.diff(np.sort(values)) == 0


def check_the_box(frame: Frame, is_the_configs: bool, remarks: Remarks) -> None:
    """Warn if the particles stick out of the box, or leave much of it empty."""
    box, count = frame.box, len(frame.positions)
    if not count:
        return
    shares = (frame.positions - box.origin) @ box.inverse
    is_outside = (np.abs(shares[:, ~np.array(box.periodic)] - 0.5) > 0.5 + OUTSIDE).any(axis=1)
    sample = slice(None, None, count // _SAMPLED + 1)
    # A rod fills the box along its whole length.
    halves = np.zeros((1, box.dimension))
    if frame.cores:
        cores = frame.cores.taken(np.arange(count)[sample])
        halves = (
            cores.axes[:, : box.dimension] * (cores.extents * (cores.forms == SEGMENT))[:, None]
        ) @ box.inverse
    folded = np.sort(np.vstack([shares[sample] + way * halves for way in (-1, 0, 1)]) % 1, axis=0)
    empty = np.diff(folded, axis=0, append=folded[:1] + 1).max()
    if is_outside.any():
        remarks.warn(
            f"{is_outside.sum():,} of {count:,} particles lie outside the open faces of the box, so g, P and the "
            "density are off. Check the box."
        )
    elif (count >= _MANY and empty > _EMPTY) or (is_the_configs and count >= _SEVERAL and empty > _WIDE):
        remarks.warn(
            f"Along one axis, {empty:.0%} of the box is empty. The density, g and P refer to the whole box; check "
            "that it is the right one."
        )


def check_the_periods(reaches: list[Reaches], box: Box, remarks: Remarks) -> None:
    """Warn if the particles spread further than a periodic box that the config gives. It may be too small."""
    widths = np.abs(box.vectors).sum(axis=0) * (1 + 2 * OUTSIDE)
    for own, width, is_periodic in zip(reaches, widths, box.periodic, strict=True):
        if is_periodic and (share := 1 - own.fullest(width)[1] / own.count) > _SPILLED:
            remarks.warn(
                f"{share:.0%} of the particles lie outside trajectory.box, and were folded into it. That is right for "
                "unwrapped coordinates; else check the box and its unit."
            )
            return


def check_the_ends(centres: Array, spans: Array, box: Box, remarks: Remarks) -> None:
    """Warn if each end of a rod seems to have been folded into the periodic box by itself."""
    periodic = list(box.periodic)
    if not len(spans) or not any(periodic):
        return
    ends = (np.vstack([centres - spans / 2, centres + spans / 2]) @ box.inverse)[:, periodic]
    is_long = (np.abs(spans @ box.inverse)[:, periodic] > 0.5).any(axis=1)
    if is_long.any() and (np.ptp(ends, axis=0) <= 1 + OUTSIDE).all():
        remarks.warn(
            f"{is_long.sum():,} of {len(spans):,} rods reach over half the box, and no end lies outside it. If the "
            "ends were folded (wrapped) into the box, those rods and the result are wrong: write each rod's second "
            "end beside its first, also where that is outside the box."
        )
