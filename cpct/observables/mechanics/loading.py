"""From the links of a frame to a network of springs, its moduli, and the load that each link carries."""

from typing import NamedTuple

import numpy as np

from cpct.clusters.cells import Links, separations
from cpct.clusters.network import Network
from cpct.clusters.observable import Sample
from cpct.elastic import Moduli, Springs, moduli_of
from cpct.errors import InputError
from cpct.model.frame import Frame
from cpct.model.links import strict_limit
from cpct.model.mechanics import Mechanics, refusal_of_shapes
from cpct.numerics import Array

_COINCIDENT = 1e-9  # a link shorter than this share of the longest has no direction but that of rounding


class Loaded(NamedTuple):
    """A frame whose springs are solved. It holds no reference to the frame, and so can be cached for it."""

    moduli: Moduli  # its shares are for `links`
    links: Links  # all at the range d, between rows of the network's frame
    members: int  # the particles of the clusters that wrap or span
    held: int  # those of them that an open face holds

    def links_in(self, network: Network) -> Links:
        """The links between the points of a network of this frame."""
        points = network.points
        return self.links._replace(first=points[self.links.first], second=points[self.links.second])


def check_particles(frame: Frame) -> None:
    """Raise InputError unless each unit of a frame is one sphere, in 2D or 3D."""
    if frame.box.dimension == 1:
        raise InputError(
            "[mechanics] needs 2D or 3D, since a line can be neither sheared nor bent. Set system.dimension, or remove "
            "[mechanics].",
            key="mechanics",
            related_keys=["system.dimension"],
        )
    has_parts = frame.bodies is not None and len(np.unique(frame.bodies)) < len(frame.bodies)
    if (has_parts and frame.has_bodies) or (frame.cores and frame.cores.extents.any()):
        raise refusal_of_shapes()
    if has_parts:
        raise InputError(
            "[mechanics] cannot take a molecule of several linking atoms as one unit, since no spring would hold those "
            "together. Set trajectory.unit = 'particle' (--unit particle), which makes each link between atoms a "
            "spring, or choose one atom of each molecule with trajectory.types.",
            key="trajectory.unit",
            related_keys=["mechanics"],
        )


def loaded(sample: Sample, section: Mechanics, metres: float) -> Loaded:
    """Solve the springs of a frame. With units, `metres` are in its unit of length, and the moduli are in SI.

    The particles within d of an open face are held. The links between two of those are left out, and so are the
    clusters that neither wrap nor span. Raises InputError if the frame cannot be taken as springs.
    """
    network = sample.network
    check_particles(network.frame)
    box = network.frame.box
    limit = strict_limit(sample.rule.d) ** 2
    links = network.at(sample.rule.d)
    is_held = np.zeros(network.size, bool)
    is_held[network.stored.first[(network.stored.second < 0) & (network.stored.square < limit)]] = True
    clusters = sample.clusters
    is_member = (clusters.wraps | (clusters.spans > 0))[clusters.labels]
    is_a_spring = is_member[links.first] & ~(is_held[links.first] & is_held[links.second])
    kept = Links(*(column[is_a_spring] for column in links))
    vectors = separations(network.cells, kept)[:, : box.dimension]
    _check_lengths(sample, kept, vectors)

    stiffnesses = section.stiffness or 1.0, section.sliding, section.rolling
    springs = Springs(kept.first, kept.second, vectors * metres, is_held, *stiffnesses)
    moduli = moduli_of(springs, box.volume * metres**box.dimension)
    shares = np.zeros(len(links.first))
    shares[is_a_spring] = moduli.shares
    rows = network.cells.order
    return Loaded(
        moduli._replace(shares=shares),
        links._replace(first=rows[links.first], second=rows[links.second]),
        members=int(is_member.sum()),
        held=int((is_member & is_held).sum()),
    )


def _check_lengths(sample: Sample, links: Links, vectors: Array) -> None:
    """Raise InputError if one of these links, which have these vectors, joins two particles at one place."""
    squares = np.einsum("lp,lp->l", vectors, vectors)
    if not len(squares) or squares.min() > _COINCIDENT**2 * squares.max():
        return
    network = sample.network
    row = network.cells.order[links.first[squares.argmin()]]
    place = ", ".join(f"{coordinate:.6g}" for coordinate in network.frame.positions[row])
    when = "" if sample.step is None else f" at step {sample.step:.15g}"
    raise InputError(
        f"Two linked particles coincide{when}, at ({place}), so their spring has no direction. Remove one of them; a "
        "particle on a periodic face must not be listed on the opposite face too. If they only round to one place, "
        "write the positions with more digits.",
        key="mechanics",
        related_keys=["trajectory.file"],
    )
