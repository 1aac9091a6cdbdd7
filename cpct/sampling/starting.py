"""Start the Markov chains of a fluid in a periodic box, and equilibrate them."""

import functools
from collections.abc import Callable

import numpy as np

from cpct.errors import InputError
from cpct.sampling.ensemble import BLOCKS, Ensemble, Runner, chain_count
from cpct.sampling.fluid import Fluid
from cpct.sampling.line.ring import Ring
from cpct.sampling.space.shapes import HardShapes, settled_alignments
from cpct.sampling.space.spheres import SWEEPS_PER_PASS, Spheres, long_wave_strength
from cpct.sampling.walkers import Placed, Walker

_CHAINS_OF_A_SHORT_RUN = 4  # each chain has to be equilibrated, so a run that may stop early starts few
# Equilibration takes a fifth to a half of a run's sweeps, and at least the first of these numbers. A small system may
# go on to the second, as long as that costs no more than the third.
_SHORTEST_EQUILIBRATION = 128
_LONGEST_FREE_EQUILIBRATION = 4096
_FREE_NANOSECONDS = 4e9
# The most sweeps of equilibration for a fluid that still drifts. A liquid at its triple point needs about 1,000.
PATIENCE = 2048


def walker_maker(
    fluid: Fluid, particles: int, fluctuation: float | None = None
) -> Callable[[np.random.Generator], Walker]:
    """Return a function that takes a random generator and starts one Markov chain of this fluid.

    `fluctuation` is the structure factor at long wavelengths with which spheres start; by default a small simulation
    estimates it.
    """
    if fluid.is_placed:
        return functools.partial(Placed, fluid, particles)
    if fluid.state.dimension == 1:
        return functools.partial(Ring, fluid, particles)
    if fluid.shapes:
        return functools.partial(HardShapes, fluid, particles, start=settled_alignments(fluid))
    return functools.partial(Spheres, fluid, particles, fluctuation=fluctuation or long_wave_strength(fluid))


def sweeps_per_pass(fluid: Fluid) -> int:
    """The number of Monte Carlo sweeps that one indivisible pass of moves counts as, for this fluid."""
    return 1 if fluid.is_placed or fluid.shapes or fluid.state.dimension == 1 else SWEEPS_PER_PASS


def start(
    fluid: Fluid,
    particles: int,
    sweeps: int | None,
    runner: Runner,
    chains: int | None = None,
    least: int = 0,
) -> Ensemble[Walker]:
    """Start and equilibrate the Markov chains of a fluid for a run of `sweeps` sweeps in all, and return them.

    `sweeps` is None for a run that stops when its result is good enough. `chains` is the most chains to start, and
    `least` the fewest sweeps of equilibration for each.
    """
    if particles < fluid.fewest_particles:
        raise InputError(
            f"simulation.particles = {particles} is too few: the box must be twice as long as the forces reach, "
            f"which takes {fluid.fewest_particles}. Raise it, or lower potential.cutoff or potential.neighbors.",
            key="simulation.particles",
        )
    chains = min(chain_count(particles), chains or (BLOCKS if sweeps else _CHAINS_OF_A_SHORT_RUN))
    ensemble = Ensemble(walker_maker(fluid, particles), chains, runner)
    if not sweeps:  # more chains serve its error, and should not lengthen its equilibration
        ensemble.watched = min(chains, _CHAINS_OF_A_SHORT_RUN)
    if not fluid.is_placed:
        affordable = int(_FREE_NANOSECONDS / (chains * particles * fluid.move_cost))
        least = max(least, int(min(_SHORTEST_EQUILIBRATION, fluid.settling_sweeps)), fluid.separation_sweeps)
        ensemble.equilibrate(
            most=max((sweeps or 0) // (2 * chains), min(affordable, _LONGEST_FREE_EQUILIBRATION)),
            least=max((sweeps or 0) // (5 * chains), least),
        )
        patience = min(sweeps // 2, PATIENCE) if sweeps else PATIENCE
        if not ensemble.settled and ensemble.equilibration < patience:
            # A few chains that have settled are worth more than many that have not.
            del ensemble.chains[_CHAINS_OF_A_SHORT_RUN:]
            ensemble.settle(patience)
    return ensemble
