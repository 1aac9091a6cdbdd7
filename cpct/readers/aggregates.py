"""The aggregates of shape.file: the molecules of a file in any format of trajectories, each in one piece."""

from dataclasses import replace

import numpy as np

from cpct.config.sections import Trajectory
from cpct.errors import InputError, Remark
from cpct.machine.source import Provenance, checksum
from cpct.model.frame import Box, Frame
from cpct.numerics import Array
from cpct.readers.remarks import Remarks
from cpct.readers.trajectories.files import Files
from cpct.readers.trajectories.geometry import Geometry
from cpct.readers.trajectories.molecules import Molecules
from cpct.readers.trajectories.snapshot import Request, Snapshot
from cpct.readers.units import NO_UNITS, RunUnits

_ENOUGH_PRIMARIES = 10**6  # no further frame is read once there are so many, which take 24 MB
_FLAT = 1e-6  # aggregates lie in a plane if they leave it by less than this share of their size
_ALIKE = 0.01  # radii count as equal if they differ by less than this share
# A gap in a folded aggregate is its outside only if it is this many times as wide as its primaries are apart.
_CLEAR_GAP = 1.5


def read_aggregates(
    path: str, dimension: int | None, key: str, units: RunUnits = NO_UNITS
) -> tuple[tuple[Array, ...], Provenance]:
    """Read the molecules of all frames of a file as aggregates; in a file without molecules, each frame is one.

    Returns the centres of each one's primaries about their mean, with three columns, and the record of the file. In a
    system whose `dimension` is 2, the third column is 0. `key` is the config's key that names the file, and
    `units` are those to which it is converted.
    """
    request = Request(wants_molecules=True, wants_radii=True, needs_bonds=True)
    remarks = Remarks()  # of this module; the request collects those of the readers
    lead_in = f"{key}, which takes no options of [trajectory]:"  # for the readers' advice, which names them
    files = Files([path], request)
    if len(files.paths) > 1:
        raise InputError(f"{key} matches {len(files.paths)} files. Put the aggregates into one.", key=key)
    try:
        aggregates, unit = _of_all_frames(files, key, remarks)
    except InputError as error:
        raise InputError(f"{lead_in} {error}", key=key) from None
    if not aggregates:
        raise InputError(f"{key}: {path} has no whole frame with particles. Check the file.", key=key)
    if (factor := units.length_factor(unit, key, remarks)) != 1:
        aggregates = [factor * centres for centres in aggregates]
    if dimension == 2:
        aggregates = _laid_flat(aggregates, path, key)
    _doubt_single_spheres(aggregates, key, remarks)
    digest = files.provenance[0].sha256 or checksum(path)
    of_readers = [Remark(each.code, f"{lead_in} {each}") for each in files.cuts + request.remarks.warnings]
    warnings = (*of_readers, *remarks.warnings)
    notes = [
        note for note in request.remarks.notes if note.code != "sizes-from-file"
    ]  # they are read only to be named
    return tuple(aggregates), Provenance(path, digest, warnings, (*notes, *remarks.notes))


def _of_all_frames(files: Files, key: str, remarks: Remarks) -> tuple[list[Array], str]:
    """The aggregates of a file's frames, until there are enough, and their unit. A note says what was read."""
    molecules = Molecules(files.request.remarks)
    aggregates: list[Array] = []
    frames = 0
    primaries = 0
    has_molecules = False
    has_more = False
    unit = ""
    for _, snapshot in files.chosen():
        if primaries >= _ENOUGH_PRIMARIES:
            has_more = True
            break
        if not len(snapshot.positions):
            continue
        if not frames:
            unit = snapshot.length_unit
            _name_the_unused_radii(snapshot, key, remarks)
        has_molecules |= snapshot.has_molecules
        aggregates += _of_a_frame(snapshot, molecules)
        frames += 1
        primaries += len(snapshot.positions)
    if not aggregates:
        return [], unit
    sizes = [len(centres) for centres in aggregates]
    span = f"{min(sizes)}" if min(sizes) == max(sizes) else f"{min(sizes)} to {max(sizes)}"
    which = "its only frame" if frames == 1 else f"all its {frames} frames"
    if has_more:
        which = "its first frame" if frames == 1 else f"its first {frames} frames"
    remarks.note(
        "aggregates-from-file",
        f"{key} gives {len(sizes)} aggregate{'s' * (len(sizes) > 1)} of {span} primaries, from {which}.",
    )
    if not has_molecules:
        remarks.note(
            "frame-is-an-aggregate",
            f"{key} tells no molecules apart, so each frame is one aggregate. If a frame holds several, number them "
            "in a column `mol`.",
        )
    return aggregates, unit


def _of_a_frame(snapshot: Snapshot, molecules: Molecules) -> list[Array]:
    """The aggregates of one frame, each in one piece and about its centre of mass, with three columns.

    Bonds or unwrapped coordinates tell how an aggregate continues across a periodic face. Without them, the order of
    the rows does not, as it would along a chain, so each aggregate is cut at its widest gap.
    """
    frame, unwrapped = _in_its_box(snapshot)
    box = frame.box
    is_told = snapshot.has_pairs or unwrapped is not None
    if snapshot.has_molecules:
        unbounded = replace(frame, box=Box(box.vectors, (False,) * box.dimension, box.origin))
        frame = molecules.joined(frame if is_told else unbounded, snapshot, unwrapped)
        if frame.loops is not None:
            raise InputError(
                f"{snapshot.place}: a molecule is bonded to its own periodic image, so it is a gel and has no size. "
                "Give a frame from before that."
            )
        assert frame.bodies is not None
        rows = np.argsort(frame.bodies, kind="stable")
        aggregates = np.split(frame.positions[rows], np.flatnonzero(np.diff(frame.bodies[rows])) + 1)
    else:
        aggregates = [frame.positions if unwrapped is None else unwrapped]
    if not is_told and any(box.periodic):
        aggregates = [_unfolded(centres, box, snapshot.place) for centres in aggregates]
    to_three_columns = np.eye(box.dimension, 3)
    return [(centres - centres.mean(axis=0)) @ to_three_columns for centres in aggregates]


def _in_its_box(snapshot: Snapshot) -> tuple[Frame, Array | None]:
    """A snapshot as a frame, and its unwrapped positions if it has them. Without a box, no axis is periodic."""
    has_a_box = snapshot.vectors is not None and snapshot.vectors.any()
    # What is said of the box concerns densities and spanning, which aggregates have none of; so it is not passed on.
    request = Request(Trajectory(periodic=None if has_a_box else (False,)), snapshot.positions.shape[1])
    geometry = Geometry.of([snapshot], request)
    positions = geometry.positions(snapshot)
    box, reduced = geometry.boxes(snapshot, positions, None)
    return Frame(positions, reduced), geometry.unwrapped(snapshot, positions, box)


def _unfolded(centres: Array, box: Box, place: str) -> Array:
    """Put an aggregate that was folded into a periodic box in one piece.

    Along each periodic axis, it begins after the widest gap between its primaries. Raises InputError if it leaves no
    gap that is clearly wider than those between touching primaries.
    """
    from scipy.spatial import KDTree

    shares = centres @ box.inverse
    for axis in np.flatnonzero(box.periodic):
        folded = np.sort(shares[:, axis] % 1)
        gaps = np.diff(folded, append=folded[0] + 1)
        if gaps.max() < 0.5:
            spacing = np.median(KDTree(centres).query(centres, 2)[0][:, 1])
            if gaps.max() * box.heights[axis] < _CLEAR_GAP * spacing:
                raise InputError(
                    f"{place}: an aggregate reaches all across the periodic box, so the file does not tell where it "
                    "ends. Write its bonds, unwrapped coordinates, or a table without a box."
                )
        middle_of_the_gap = folded[gaps.argmax()] + gaps.max() / 2
        shares[:, axis] = (shares[:, axis] - middle_of_the_gap) % 1
    return shares @ box.vectors


def _laid_flat(aggregates: list[Array], path: str, key: str) -> list[Array]:
    """The aggregates in the plane z = 0. Raises InputError unless they all lie at right angles to one of the axes."""
    extents = np.abs(np.concatenate(aggregates)).max(axis=0)
    flat = np.flatnonzero(extents <= _FLAT * extents.max())
    if not len(flat):
        raise InputError(
            f"{key}: the aggregates of {path} are 3D, and the system is 2D. Set system.dimension = 3, or give "
            "aggregates that lie in the plane of x and y.",
            key=key,
            related_keys=["system.dimension"],
        )
    onto_the_plane = np.delete(np.eye(3), flat[-1], axis=1) @ np.eye(2, 3)
    return [centres @ onto_the_plane for centres in aggregates]


def _name_the_unused_radii(snapshot: Snapshot, key: str, remarks: Remarks) -> None:
    """Say that the sizes which a frame gives its particles are not used: in a warning if they differ."""
    if snapshot.radii is None or not np.isfinite(snapshot.radii).any():
        return
    smallest, largest = 2 * np.nanmin(snapshot.radii), 2 * np.nanmax(snapshot.radii)
    instead = "Every primary is as thick as any particle: its sigma, or else d."
    if largest - smallest <= _ALIKE * largest:
        remarks.note("aggregate-radii-unused", f"The diameter {largest:.4g} in {key} is not used. {instead}")
    else:
        remarks.warn(
            "aggregate-radii-unused",
            f"The diameters in {key}, from {smallest:.4g} to {largest:.4g}, are not used. {instead}",
        )


def _doubt_single_spheres(aggregates: list[Array], key: str, remarks: Remarks) -> None:
    """Warn if most of the aggregates are single spheres, as the free atoms of a solvent would be."""
    singles = sum(len(centres) == 1 for centres in aggregates)
    if 2 * singles > len(aggregates):
        remarks.warn(
            "aggregates-of-one",
            f"{singles} of the {len(aggregates)} aggregates in {key} are single spheres, and each is drawn as often as "
            "any other. If they are a solvent, remove them from the file.",
        )
