"""Count the hard particles that an affine strain pushes into each other, as it does since it ignores their forces."""

import numpy as np

from cpct.clusters.contacts import contacts_of
from cpct.clusters.linking import link
from cpct.model.by_kind import kinds_in
from cpct.model.conduction import Tunneling
from cpct.model.frame import Frame
from cpct.model.links import LinkRule
from cpct.numerics import Array
from cpct.observables.conduction.settings import touching_rule
from cpct.observables.declaration import Setup

_TOUCHING = 1e-6  # particles that are closer than their size by less than this share only touch
# Two kinds of particle count as hard if a strain multiplies their overlaps by more than this. Soft ones have many at
# rest, and a strain adds only a small share.
_HARD = 2


def hard_rule(setup: Setup) -> LinkRule | None:
    """The rule that links the particles which overlap; None if they are ideal, or if their sizes are not known.

    In frames without sizes, conduction.contact stands in for them.
    """
    config = setup.config
    if config.is_ideal:
        return None
    distances = setup.contact_distances()
    if distances is None:
        return touching_rule(setup.rule, None)
    contact = config.conduction.contact if isinstance(config.conduction, Tunneling) else None
    distances = np.nan_to_num(distances, nan=contact or 0.0)
    return touching_rule(setup.rule, distances * (1 - _TOUCHING)) if distances.any() else None


def overlaps_in(frame: Frame, rule: LinkRule) -> Array:
    """The number of places at which two particles of a frame overlap, for each pair of the kinds of a `hard_rule`."""
    network = link(frame, rule)
    links = contacts_of(network).links
    pairs = np.array([links.first, links.second])
    if bodies := network.bodies:
        pairs = pairs[
            :, (bodies.heads[links.first] != bodies.heads[links.second]) | (bodies.images_of(links) != 0)
        ]
    count = len(rule.may_link)
    if count == 1:
        return np.array([pairs.shape[1]])
    lower, higher = np.sort(kinds_in(network.frame)[network.cells.order[pairs]], axis=0)
    return np.bincount(lower * count + higher, minlength=count**2)


def pushed_together(overlaps: Array, at_rest: int) -> Array:
    """For each strain, the overlaps that it adds among hard particles.

    `overlaps` has the shape (strains, pairs of kinds), and its row `at_rest` is that without strain.
    """
    return np.where(overlaps > _HARD * overlaps[at_rest], overlaps - overlaps[at_rest], 0).sum(axis=1)
