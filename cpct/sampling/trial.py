"""Try a small sample of placed particles before a long run, and say afterwards if the flocs had to give way."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cpct.errors import InputError, Remark
from cpct.model.frame import Box
from cpct.model.state import eta_per_density
from cpct.sampling.fluid import Fluid
from cpct.sampling.placement.filling import Filling
from cpct.sampling.placement.fitting import FLOCS, FULLEST_FLOC, MOVED_FLOCS, TRIES, empty_tally
from cpct.sampling.placement.jamming import loading_in_words
from cpct.sampling.placement.supply import Supply
from cpct.sampling.walkers import Placed, Walker
from cpct.sampling.width import fewest_for_mixing, fewest_for_shapes

_TRIAL_PARTICLES = 1000
_LINKS_ACROSS = 6.0  # the least width of the trial's box, in typical links
_TRIAL_FLOCS = 3  # each has to be filled at the first attempt
_FEW_MOVED = 0.05  # a larger share of the flocs that had to be put elsewhere draws a warning


def tried(fluid: Fluid) -> Fluid:
    """The fluid with the `tries` that its particles take in a small box. Raises InputError if they do not fit."""
    if not fluid.placement:
        return fluid
    particles = max(
        _TRIAL_PARTICLES, fewest_for_shapes(fluid, _LINKS_ACROSS), fewest_for_mixing(fluid, _LINKS_ACROSS)
    )
    walker = Placed(fluid, math.ceil(particles), np.random.default_rng(0))
    walker.frame()
    return replace(fluid, tries=float(walker.tally[TRIES] / walker.particles))


def check_flocs(fluid: Fluid) -> None:
    """Raise InputError if a floc that lies alone cannot hold its hard particles."""
    placement = fluid.placement
    if fluid.is_ideal or not (placement and placement.floc_share):
        return
    dimension = fluid.state.dimension
    mixture = fluid.mixture
    longest = max((shape.size or 0.0 for shape in mixture.stand_ins), default=0.0)
    box = Box.cube(2 * (placement.diameter + longest + mixture.matrix("hard_diameter").max()), dimension)
    rng = np.random.default_rng(0)
    supply = Supply(mixture, dimension, rng)
    tally = empty_tally()
    count = math.ceil(placement.floc_particles)
    for _ in range(_TRIAL_FLOCS):
        Filling(supply, replace(placement, floc_share=1.0, floc_particles=count), box, tally).add_about(1)
        if held := tally[FULLEST_FLOC]:
            inside = loading_in_words(fluid, held / eta_per_density(placement.diameter, dimension))
            raise InputError(
                f"A floc of mixing.diameter = {placement.diameter:g} cannot hold {count:,} of these hard particles: no "
                f"more fit beyond about {held:,}, which is {inside} inside it. Put fewer into it, or make it larger.",
                key="mixing.particles",
                related_keys=["mixing.volume_fraction", "mixing.diameter"],
            )


def floc_warnings(chains: Sequence[Walker]) -> list[Remark]:
    """A warning if many flocs of these chains' samples could not be filled where they first lay."""
    tally = sum((chain.tally for chain in chains if isinstance(chain, Placed)), empty_tally())
    if tally[MOVED_FLOCS] <= _FEW_MOVED * tally[FLOCS]:
        return []
    words = (
        f"{tally[MOVED_FLOCS] / tally[FLOCS]:.0%} of the flocs lay on others so that their hard particles found no "
        "room, and were put elsewhere. So the flocs do not lie quite at random, and the result is that of flocs which "
        "avoid each other."
    )
    return [Remark("flocs-avoid-each-other", words)]
