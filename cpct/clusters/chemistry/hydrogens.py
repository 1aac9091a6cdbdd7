"""Hydrogen bonds: the donor of each hydrogen, and the acceptors that it points at."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from cpct.clusters.cells import Cells, Links, empty_links, links, separations, sort_into_cells
from cpct.model.chemistry import ACCEPTOR, DONOR, HEAVY, HYDROGEN
from cpct.model.frame import Frame, Hydrogens
from cpct.numerics import Array
from cpct.numerics.compiled import kernel

_NONE = -1  # in place of the atom of a hydrogen that sits on none
# The ranges of the successive searches for a hydrogen's atom, in units of d. The first finds all in an ordinary system.
_REACHES = (0.4, 1.0)


def hydrogens_of(frame: Frame, d: float) -> Hydrogens:
    """Find the hydrogens of a frame that sit on a donor, with the vector from the donor to each.

    A hydrogen sits on the atom that it is bonded to, or else on the nearest heavy atom, if that is within d.
    The nearest donor would not do: it would give a methyl group's hydrogens to the oxygen beside it.
    """
    is_hydrogen = frame.having(HYDROGEN)
    is_donor = frame.having(DONOR)
    owners = np.full(len(frame.positions), _NONE)
    if frame.bonds is not None:
        first, second = np.vstack([frame.bonds, frame.bonds[:, ::-1]]).T
        for is_owner in (frame.having(HEAVY), is_donor):  # among several bonded atoms, a donor wins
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
    """Find the nearest heavy atom of each hydrogen that is not yet assigned to an atom.

    `loose` holds the frame's rows of those hydrogens, and `heavy` the rows of the heavy atoms. Returns the row of a
    heavy atom for each hydrogen, or `_NONE` if none is closer than `reach`.
    """
    rows = np.append(loose, heavy)
    reach = min(reach, frame.box.shortest_period)
    cells = sort_into_cells(frame.positions.take(rows, axis=0), frame.box, reach)
    nearest = np.full(len(loose), _NONE)
    squares = np.full(len(loose), np.inf)
    for batch in links(cells, reach):
        _keep_nearest(batch, cells.order, rows, nearest, squares)
    return nearest


@kernel
def _keep_nearest(batch: Links, order: Array, rows: Array, nearest: Array, squares: Array) -> None:
    """Update the nearest heavy atom found so far for each unassigned hydrogen, from a batch of close pairs of atoms.

    `nearest` holds that atom's row in the frame, and `squares` its squared distance. `rows` holds the frame's rows of
    the hydrogens and then of the heavy atoms, and `order` turns the indices in `batch` into indices into `rows`.
    """
    for link in range(len(batch.first)):
        i, j = order[batch.first[link]], order[batch.second[link]]
        loose, heavy = min(i, j), max(i, j)
        if loose < len(nearest) <= heavy and batch.square[link] < squares[loose]:
            nearest[loose] = rows[heavy]
            squares[loose] = batch.square[link]


def hydrogen_bonds(pairs: Iterable[Links], frame: Frame, cells: Cells, angle: float) -> Iterator[Links]:
    """Yield the hydrogen bonds among these pairs: a link for each hydrogen on one atom that points at the other.

    The other must be an acceptor, and the angle hydrogen–donor–acceptor below `angle` degrees. The donor is a link's
    first point.
    """
    assert frame.hydrogens is not None
    counts = np.bincount(frame.hydrogens.donors, minlength=len(frame.positions))
    stops = np.cumsum(counts)[cells.order]
    starts = stops - counts[cells.order]
    accepts = frame.having(ACCEPTOR)[cells.order]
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
    """Find the hydrogen bonds in a batch of close pairs of atoms, write them into `out`, and return their number.

    There is a bond for each hydrogen that sits on one atom of a pair and points at the other, if that is marked in
    `accepts` as an acceptor. `cosine` is that of the widest angle hydrogen–donor–acceptor. Each pair is tried both ways
    round; `apart` holds the vector from its first atom to its second. `vectors[starts[i]:stops[i]]` lead from the atom
    i to its hydrogens.
    """
    count = 0
    for link in range(len(batch.first)):
        donor, acceptor = batch.first[link], batch.second[link]
        for sense in (1, -1):
            for hydrogen in range(starts[donor], stops[donor] if accepts[acceptor] else 0):
                product = 0.0
                arm = 0.0  # the squared distance from the donor to the hydrogen
                span = 0.0  # and to the acceptor
                for axis in range(vectors.shape[1]):
                    to_hydrogen = vectors[hydrogen, axis]
                    to_acceptor = sense * apart[link, axis]
                    product += to_hydrogen * to_acceptor
                    arm += to_hydrogen * to_hydrogen
                    span += to_acceptor * to_acceptor
                if product > cosine * math.sqrt(arm * span):
                    out.first[count], out.second[count] = donor, acceptor
                    out.square[count] = batch.square[link]
                    out.image[count] = sense * batch.image[link]
                    count += 1
            donor, acceptor = acceptor, donor
    return count
