"""How many particles the box of a simulation gets by default."""

import math
from collections.abc import Sequence

from cpct.clusters.observable import Chosen
from cpct.sampling.fluid import Fluid
from cpct.sampling.space.packing import fcc_count
from cpct.sampling.width import fewest_for_room

# Particles in each chain, by dimension. Those of 2D and 3D fill a triangular and an fcc lattice.
_USUAL_PARTICLES = {1: 20_000, 2: 3120, 3: 4000}
_ROOMY = 3  # the largest factor by which that number grows to make room for r_max
# Placed particles, such as the ideal gas, get larger samples, within three limits. Those count the copies
# that observables make of a sample too.
_IDEAL_POINTS = 20_000_000  # particles in all samples of a run together
_MOST_IDEAL_PARTICLES = 200_000  # in one sample
_MOST_EXTRA_LINKS = 2e6  # that the observables hold for one sample
_FEWEST_COSTLY = (
    1000  # those limits count cores and tries to place them, but leave at least so many particles
)


def default_particles(fluid: Fluid, r_max: float, sweeps: int | None, chosen: Sequence[Chosen] = ()) -> int:
    """The default number of particles in a simulation's box.

    It is so large that the finite box changes the mean cluster size S less than the statistical noise does. It is
    raised to make room for pair functions up to the distance `r_max`, if that is affordable. `chosen` are the run's
    observables.
    """
    state = fluid.state
    usual = _USUAL_PARTICLES[state.dimension]
    if fluid.is_placed:  # every sweep is a new sample, so few large ones do best
        costs = [each.observable.cost(fluid.links_under) for each in chosen]
        affordable = int(_MOST_EXTRA_LINKS / max(sum(cost.extra_links for cost in costs), 1))
        most = min(_IDEAL_POINTS // (sweeps or 1), _MOST_IDEAL_PARTICLES, affordable)
        usual = max(most // (1 + sum(cost.copies for cost in costs)), usual)
        usual = max(int(usual / (fluid.cores_per_particle * fluid.tries)), _FEWEST_COSTLY)
    roomy = (2.05 * max(r_max, state.d) / (state.spacing * fluid.stretch.min())) ** state.dimension
    count = max(
        usual,
        math.ceil(min(roomy, _ROOMY * usual)),
        fluid.fewest_particles,
        fewest_for_room(fluid, state.d),
    )
    return fcc_count(count) if state.dimension == 3 and fluid.packing else count
