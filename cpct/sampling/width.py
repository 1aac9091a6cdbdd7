"""The fewest particles of a box that is wide enough for their shapes, their ranges, and their flocs or grains."""

import math

from cpct.sampling.fluid import Fluid

# The default box of a mixture.
_RANGES_ACROSS = 2.5  # its width, in the longest range of any pair
_OF_EACH_SPECIES = 10  # the fewest particles of its rarest species
_MOST_FOR_A_RARE_SPECIES = 30_000  # the most particles to which it grows to hold those

# The default box of rods or platelets. Where their sizes differ, a few large particles make most of the links
# of a large cluster: they "carry the network" (see `Population.rarity`).
LINKS_ACROSS = 13.0  # its width, in typical links from centre to centre; that is three lengths of a long rod
_FEWEST_CARRYING_THE_NETWORK = 250  # the particles of that sort which it holds
_MOST_FOR_ROOM = 250_000  # more particles would take too long for a default
MOST_CORES_FOR_ROOM = 1_000_000  # and so would more pieces of fibres, or spheres of aggregates
# The flocs that it holds, if all particles are in them: as many as percolate in a box of that width.
_FEWEST_FLOCS = 125


def fewest_for_shapes(fluid: Fluid, links_across: float = LINKS_ACROSS) -> float:
    """The fewest particles that a simulation box needs to be large enough for its rods or platelets.

    Such a box is `links_across` times as wide as the typical distance of two linked particles, and holds enough of
    the large particles that make most links of a large cluster. It is 0 for spheres.
    """
    if not fluid.shapes:
        return 0.0
    dimension = fluid.state.dimension
    carrying = _FEWEST_CARRYING_THE_NETWORK * (links_across / LINKS_ACROSS) ** dimension
    return max((links_across * fluid.link_length) ** dimension, carrying * fluid.branching.rarity)


def fewest_for_mixing(fluid: Fluid, links_across: float = LINKS_ACROSS) -> float:
    """The fewest particles that a simulation box needs to hold enough flocs or grains; 0 without those.

    Such a box is `links_across` times as wide as the typical distance of two that are linked.
    """
    if not (fluid.placement and fluid.mixing_step):
        return 0.0
    dimension = fluid.state.dimension
    step = math.hypot(fluid.mixing_step / fluid.state.spacing, fluid.link_length if fluid.shapes else 0.0)
    in_flocs = _FEWEST_FLOCS * fluid.placement.floc_particles * fluid.placement.floc_share
    return max((links_across * step) ** dimension, in_flocs * (links_across / LINKS_ACROSS) ** dimension)


def fewest_for_room(fluid: Fluid, d: float, links_across: float = LINKS_ACROSS) -> int:
    """The fewest particles that a simulation box gets by default, at the connectivity range d.

    Such a box is large enough for the particles' shapes, for flocs or grains, and for a mixture's longest
    connectivity range, and holds several particles of its rarest species. It is 0 for well mixed spheres of one
    kind.
    """
    affordable = min(_MOST_FOR_ROOM, MOST_CORES_FOR_ROOM / fluid.cores_per_particle)
    fewest = max(
        min(fewest_for_shapes(fluid, links_across), affordable), fewest_for_mixing(fluid, links_across)
    )
    if fluid.is_mixed:
        rarest = _OF_EACH_SPECIES / fluid.mixture.fractions.min() if fluid.mixture.names else 0.0
        fewest = max(fewest, fewest_for_ranges(fluid, d), min(rarest, _MOST_FOR_A_RARE_SPECIES))
    return math.ceil(fewest)


def fewest_for_ranges(fluid: Fluid, d: float) -> float:
    """The fewest particles of a box that is `_RANGES_ACROSS` times as wide as a mixture's longest link.

    That is the longest connectivity range of any pair, at this d. The result is 0 for one kind of particle.
    """
    across = _RANGES_ACROSS * fluid.mixture.rule.furthest(d) / fluid.state.spacing
    return across**fluid.state.dimension if fluid.is_mixed else 0.0
