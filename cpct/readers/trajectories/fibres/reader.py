"""Turn the snapshots of one trajectory into frames of fibres, and say what had to be decided on the way."""

from dataclasses import replace

import numpy as np

from cpct.config.sections import Config
from cpct.errors import InputError
from cpct.model.frame import POINT, Box, Frame
from cpct.numerics import EXACT_INTEGERS, Array
from cpct.readers.remarks import Remarks
from cpct.readers.trajectories.fibres import bodies, centrelines, doubts
from cpct.readers.trajectories.fibres.centrelines import Centrelines
from cpct.readers.trajectories.geometry import Geometry
from cpct.readers.trajectories.molecules import Molecules
from cpct.readers.trajectories.snapshot import Snapshot

# A numbering of the points overrules the order of the rows if it makes the fibres shorter by more than rounding.
_SHORTER = 1 - 1e-6


class FibreReader:
    """Builds the frames of a trajectory whose particles are fibres.

    The rows of a snapshot may be the points of centrelines, their pieces, the nodes of trees, or bonded beads.
    Each remark is made once, for the first frame that calls for it.
    """

    def __init__(self, config: Config, geometry: Geometry, wants_ids: bool, remarks: Remarks) -> None:
        self._geometry = geometry
        self._wants_ids = wants_ids
        self._kinds_matter = bool(config.species or config.pair)
        self._remarks = remarks
        self._molecules = Molecules(remarks, unit="fibre")
        self._said: set[str] = set()
        if shapes := list(filter(None, (config.shape, *(entry.shape for entry in config.species or ())))):
            # A config of simulated fibres may serve traced ones too; any other shape was meant for something else.
            are_rods = all(shape.kind == "rod" for shape in shapes)
            (remarks.note if are_rods else remarks.warn)(
                "unused-key",
                f"{'[shape]' if config.shape else 'species.shape'} is not used; the fibres of the frames have their "
                'own. With trajectory.unit = "particle" (--unit particle), each row is a particle of that shape.',
            )

    def frame(
        self, snapshot: Snapshot, kinds: Array | None, radii: Array | None, kept: Array | None
    ) -> tuple[Frame, Box]:
        """Build the frame of one snapshot's fibres, and return it with its box as that was given.

        `kinds` and `radii` have a value for each row of the snapshot, and the mask `kept` selects rows.
        """
        if len(self._geometry.axes) == 1:
            raise InputError(
                f"{snapshot.place}: the fibres lie on one line, and need 2D or 3D. Set system.dimension.",
                key="system.dimension",
            )
        points = self._geometry.positions(snapshot)
        if (spans := self._spans(snapshot)) is not None:
            points = np.stack([points - spans / 2, points + spans / 2], axis=1).reshape(-1, points.shape[1])
        given, box = self._geometry.boxes(snapshot, points, None)
        groups = snapshot.fibres
        if spans is not None:
            if groups is None:
                groups = snapshot.groups.numbers if snapshot.groups else np.zeros(len(spans), int)
            lines = self._from_pieces(snapshot, points.reshape(len(spans), 2, box.dimension), groups, kept)
        elif groups is None:
            unwrapped = self._geometry.unwrapped(snapshot, points, given)
            whole = self._molecules.joined(Frame(points, box), snapshot, unwrapped)
            assert whole.bodies is not None
            groups = whole.bodies
            lines = centrelines.through_beads(
                whole.positions, box, groups, snapshot.order, snapshot.bonds, kept
            )
        elif snapshot.parents is not None:
            children = np.flatnonzero(snapshot.parents >= 0)
            edges = np.column_stack([snapshot.parents[children], children])
            lines = centrelines.along_edges(points, edges, groups, kept)
        else:
            lines = self._from_points(snapshot, points, groups, kept)
        if kept is not None and np.isin(groups[~kept], groups[kept]).any():
            self._say(
                "fibres-cut",
                "trajectory.types or trajectory.where leave out parts of some fibres. No piece bridges a gap: each "
                "stretch that remains counts as a fibre of its own.",
            )
        lines = self._without_repeats(lines, snapshot.place)
        frame = self._with_columns(bodies.frame_of(lines, box), lines, snapshot, kinds, radii)
        self._remark_on(frame, snapshot, points)
        return frame, given

    def _say(self, code: str, words: str, is_a_warning: bool = False) -> None:
        """Make a note or a warning, unless an earlier frame has drawn one with this code."""
        if code not in self._said:
            self._said.add(code)
            (self._remarks.warn if is_a_warning else self._remarks.note)(code, words)

    def _spans(self, snapshot: Snapshot) -> Array | None:
        """The vector from one end of each row to the other, if the rows are pieces; None if they are points."""
        spans = snapshot.spans
        if spans is None and snapshot.directions is not None and snapshot.lengths is not None:
            norms = np.linalg.norm(snapshot.directions, axis=1)
            if not ((norms > 0) & (snapshot.lengths >= 0)).all():
                raise InputError(
                    f"{snapshot.place}: a piece has an axis of 0, or a negative length. Mend it."
                )
            spans = snapshot.directions * (snapshot.lengths / norms)[:, None]
            spans = np.pad(spans, [(0, 0), (0, 3 - spans.shape[1])])
        elif any(each is not None for each in (snapshot.directions, snapshot.quaternions, snapshot.lengths)):
            self._say(
                "fibre-axes-unused",
                "The rows' own axes or lengths are not used: each fibre is the line through its rows. To read the "
                "rows as pieces, give their two ends, or both their axes and a column `length`.",
                is_a_warning=snapshot.lengths is None,
            )
        return None if spans is None else spans[:, self._geometry.axes]

    def _from_points(
        self, snapshot: Snapshot, points: Array, fibres: Array, kept: Array | None
    ) -> Centrelines:
        """Draw the lines through rows that are points, in the order of the file.

        If the rows have ids that give another order, the order that makes the fibres shorter is the one along them.
        """
        order = centrelines.fibre_by_fibre(fibres)
        ids = snapshot.ids
        if ids is not None and ((np.diff(ids[order]) < 0) & (np.diff(fibres[order]) == 0)).any():
            ranks = np.cumsum(np.diff(fibres[order], prepend=fibres[order[:1]]) != 0)
            by_id = order[np.lexsort((ids[order], ranks))]
            as_written, as_numbered = (
                bodies.lengths_of(centrelines.through_points(points, fibres, each, None, None)).sum()
                for each in (order, by_id)
            )
            if as_numbered < _SHORTER * as_written:
                order = by_id
                self._say(
                    "points-sorted", "The rows are not in order along the fibres, and were sorted by id."
                )
            else:
                self._say(
                    "point-ids-unused",
                    "The ids of the points are not used; the rows give the order along a fibre.",
                )
        return centrelines.through_points(points, fibres, order, kept, snapshot.nodes)

    def _from_pieces(self, snapshot: Snapshot, ends: Array, fibres: Array, kept: Array | None) -> Centrelines:
        """Chain rows that are pieces into lines, and warn if the pieces of one fibre do not hang together."""
        lines = centrelines.through_pieces(ends, fibres, kept, snapshot.nodes)
        if snapshot.fibre_column and lines.nodes is not None:
            whole = lines if kept is None else centrelines.through_pieces(ends, fibres, None, snapshot.nodes)
            if broken := centrelines.count_broken(whole, fibres):
                self._say(
                    "pieces-do-not-join",
                    f"{snapshot.place}: the pieces of {broken:,} of the fibres do not all share their ends, so each "
                    f"stretch counts as a fibre of its own. Check that the column '{snapshot.fibre_column}' names "
                    "fibres, and that the ends were not folded (wrapped) into the box.",
                    is_a_warning=True,
                )
        return lines

    def _without_repeats(self, lines: Centrelines, place: str) -> Centrelines:
        """Remove the pieces that have no length, with a note if a line repeats a point."""
        tidied = bodies.without_repeats(lines, bodies.lengths_of(lines) > 0)
        if repeats := len(lines.pairs) - len(tidied.pairs):
            self._say(
                "repeated-points",
                f"{place}: {repeats:,} of the points repeat the one before them on their fibre, and were left out.",
            )
        return tidied

    def _with_columns(
        self, frame: Frame, lines: Centrelines, snapshot: Snapshot, kinds: Array | None, radii: Array | None
    ) -> Frame:
        """Give all pieces of each fibre one kind, one radius and one id, from the values of the snapshot's rows."""
        assert frame.cores
        starts = lines.rows[:, 0]
        if kinds is not None and bodies.varies(kinds, lines):
            self._say(
                "fibre-types-vary",
                "The type changes along some fibres. Each has the type that covers most of its length.",
                is_a_warning=self._kinds_matter,
            )
            frame = replace(frame, kinds=bodies.commonest_along(kinds, lines, frame.cores.extents))
        elif kinds is not None:
            frame = replace(frame, kinds=kinds[starts])
        assert frame.cores
        if radii is not None and bodies.varies(radii, lines):
            self._say(
                "fibre-radii-vary", "The radius changes along some fibres. Each has its mean over its length."
            )
            frame = replace(frame, radii=bodies.mean_along(radii, lines, frame.cores.extents))
        elif radii is not None:
            frame = replace(frame, radii=radii[starts])
        return replace(frame, ids=self._ids(lines, snapshot)[lines.numbers]) if self._wants_ids else frame

    def _ids(self, lines: Centrelines, snapshot: Snapshot) -> Array:
        """The id of each fibre: its number in the file, or the lowest id among its beads; failing that, 1, 2, 3."""
        known = snapshot.serials if snapshot.fibres is None else snapshot.fibres
        firsts = np.flatnonzero(np.diff(lines.numbers, prepend=-1))
        ids = np.minimum.reduceat(known[lines.rows].min(axis=1), firsts)
        if ((np.abs(ids) < EXACT_INTEGERS) & (ids % 1 == 0)).all() and len(np.unique(ids)) == len(ids):
            return ids.astype(np.int64)
        self._say(
            "fibre-ids-replaced",
            "The file has no number of its own for each line, so the fibres are numbered in their order, from 1.",
        )
        return np.arange(1, len(ids) + 1)

    def _remark_on(self, frame: Frame, snapshot: Snapshot, points: Array) -> None:
        """Note a frame's single points and joints, and warn if its fibres seem folded into the box or out of order."""
        assert frame.cores
        if singles := np.count_nonzero(frame.cores.forms == POINT):
            self._say(
                "fibres-of-one-point",
                f"{snapshot.place}: {singles:,} of the fibres consist of one point, and count as particles of no "
                "length.",
            )
        if frame.joints is not None:
            self._say(
                "fibres-joined",
                "Some lines branch, close into rings or share a node. Each line counts as a fibre, and the lines are "
                "joined at those nodes without resistance.",
            )
        if snapshot.fibres is None or snapshot.spans is not None:
            return  # beads were made whole, and pieces have their own checks
        if folded := doubts.count_folded(frame, points):
            remedy = "write each fibre in one piece, also where it leaves the box"
            if snapshot.fibre_column:
                remedy += (
                    ", or let cpct join nearest images, as it does for chains of beads: --unit fibre --columns "
                    f"'mol={snapshot.fibre_column}'"
                )
            self._say(
                "fibres-folded",
                f"{snapshot.place}: {folded:,} of the fibres jump by over half the box. If they were folded (wrapped) "
                f"into it, the result is wrong: {remedy}. If the sample has edges, set "
                "trajectory.periodic = false (--periodic no).",
                is_a_warning=True,
            )
        if snapshot.fibre_column and doubts.zigzags(frame):
            self._say(
                "fibres-zigzag",
                f"{snapshot.place}: the fibres turn back at most of their points, as if the rows were not in order "
                "along them. Sort the rows, or name a column that numbers the points: --columns id=NAME. If "
                f"'{snapshot.fibre_column}' does not name fibres, set trajectory.unit = \"particle\".",
                is_a_warning=True,
            )
