"""Hydrogen bonds: the donor of each hydrogen, and the acceptors that it points at."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from cpct.clusters.cells import Cells, Links, empty_links, links, separations, sort_into_cells
from cpct.model.chemistry import ACCEPTOR, DONOR, HEAVY, HYDROGEN
from cpct.model.frame import Frame, Hydrogens
from cpct.numerics import Array
from cpct.numerics.compiled import kernel

_NONE = -1
# Of the searches for a hydrogen's atom, in units of d. The first finds all in an ordinary system.
_REACHES = (0.4, 1.0)


def hydrogens_of(frame: Frame, d: float) -> Hydrogens:
    """A hydrogen sits on the atom that it is bonded to, or else on the nearest heavy one, if that is within d.

    The nearest donor would not do: it would give a methyl group's hydrogens to the oxygen beside it.
    """
    is_hydrogen, is_donor = frame.having(HYDROGEN), frame.having(DONOR)
    owners = np.full(len(frame.positions), _NONE)
    if frame.bonds is not None:
        first, second = np.vstack([frame.bonds, frame.bonds[:, ::-1]]).T
        for is_owner in (frame.having(HEAVY), is_donor):  # of several, a donor has it
            is_own = is_hydrogen[first] & is_owner[second]
            owners[first[is_own]] = second[is_own]
    for share in _REACHES:
        if len(loose := np.flatnonzero(is_hydrogen & (owners == _NONE))):
            owners[loose] = _nearest(frame, loose, np.flatnonzero(frame.having(HEAVY)), share * d)
    rows = np.flatnonzero((owners != _NONE) & is_donor[owners])
    rows = rows[np.argsort(owners[rows], kind="stable")]
    return Hydrogens(
        owners[rows], frame.box.nearest_images(frame.positions, np.column_stack([owners[rows], rows]))[1]
    )


def _nearest(frame: Frame, loose: Array, heavy: Array, reach: float) -> Array:
    """For each loose atom, the nearest of the heavy ones."""
    rows, reach = np.append(loose, heavy), min(reach, frame.box.shortest_period)
    cells = sort_into_cells(frame.positions.take(rows, axis=0), frame.box, reach)
    nearest, squares = np.full(len(loose), _NONE), np.full(len(loose), np.inf)
    for batch in links(cells, reach):
        _keep_nearest(batch, cells.order, rows, nearest, squares)
    return nearest


@kernel
def _keep_nearest(batch: Links, order: Array, rows: Array, nearest: Array, squares: Array) -> None:
    for link in range(len(batch.first)):
        i, j = order[batch.first[link]], order[batch.second[link]]
        loose, heavy = min(i, j), max(i, j)
        if loose < len(nearest) <= heavy and batch.square[link] < squares[loose]:
            nearest[loose], squares[loose] = rows[heavy], batch.square[link]


def hydrogen_bonds(pairs: Iterable[Links], frame: Frame, cells: Cells, angle: float) -> Iterator[Links]:
    """Of these pairs in range, a link for each hydrogen that points at an acceptor. The donor is its first point."""
    assert frame.hydrogens is not None
    counts = np.bincount(frame.hydrogens.donors, minlength=len(frame.positions))
    stops = np.cumsum(counts)[cells.order]
    starts, accepts = stops - counts[cells.order], frame.having(ACCEPTOR)[cells.order]
    cosine = math.cos(math.radians(angle))
    for batch in pairs:
        out = empty_links(2 * int(counts.max(initial=0)) * len(batch.first))
        apart = separations(cells, batch)
        count = _keep_aimed(batch, apart, starts, stops, frame.hydrogens.vectors, accepts, cosine, out)
        yield Links(*(column[:count] for column in out))


@kernel
def _keep_aimed(
    batch: Links,
    apart: Array,
    starts: Array,
    stops: Array,
    vectors: Array,
    accepts: Array,
    cosine: float,
    out: Links,
) -> int:
    count = 0
    for link in range(len(batch.first)):
        donor, acceptor = batch.first[link], batch.second[link]
        for sense in (1, -1):
            for hydrogen in range(starts[donor], stops[donor] if accepts[acceptor] else 0):
                product, arm, span = 0.0, 0.0, 0.0
                for axis in range(vectors.shape[1]):
                    own, across = vectors[hydrogen, axis], sense * apart[link, axis]
                    product, arm, span = product + own * across, arm + own * own, span + across * across
                if product > cosine * math.sqrt(arm * span):
                    out.first[count], out.second[count] = donor, acceptor
                    out.square[count], out.image[count] = batch.square[link], sense * batch.image[link]
                    count += 1
            donor, acceptor = acceptor, donor
    return count
