"""The Markov chains of a fitted potential: their fluid, their start, and a change of their forces.

Long density waves outlast any equilibration, in 2D above all, and the clusters depend on them. So the chains start with
waves as strong as the table shows them to be.
"""

import numpy as np

from cpct.model.mixture import Mixture
from cpct.model.potentials import tabulated
from cpct.numerics import Array
from cpct.sampling.ensemble import Ensemble, Runner, chain_count
from cpct.sampling.fluid import Fluid
from cpct.sampling.inversion.start import Waves
from cpct.sampling.inversion.target import Target
from cpct.sampling.starting import PATIENCE, walker_maker
from cpct.sampling.walkers import Walker

_CHAINS = 4
_FIRST_RELAXATION = 128  # the fewest sweeps of each chain at the start
_RELAXATION = 48  # the sweeps of each chain after a step of the potential
_RAMP = 1000.0  # kT, from the foot of a soft wall to r = 0: so steep that it is as good as a hard core


def fluid_of(target: Target, coefficients: Array) -> Fluid:
    """The fluid whose pair potential has these spline coefficients, at the density and state of the input g(r).

    In 2D and 3D a soft wall goes on as a steep ramp, in place of a hard core. Hard cores would be pushed apart at the
    start without the other forces, and that would leave the density waves of a fluid of much smaller hard spheres.
    """
    r, energy = target.rows(coefficients)
    if target.state.dimension > 1 and 0 in target.wall:
        r = np.append(0.0, r)
        energy = np.append(energy[0] + _RAMP, energy)
    return Fluid(Mixture.pure(tabulated(r, energy), target.state.d), target.state)


def started(
    waves: Waves, fluid: Fluid, particles: int, runner: Runner, least: int = 0, most: int = PATIENCE
) -> Ensemble[Walker]:
    """Start the Markov chains of a fitted fluid, equilibrate them, and return them.

    Each makes at `least` so many sweeps and, while it drifts, at `most` so many. Raises InputError if the hard cores
    cannot be packed.
    """
    create = walker_maker(fluid, particles, min(waves.fluctuation, 1.0))
    ensemble = Ensemble(create, min(_CHAINS, chain_count(particles)), runner)
    ensemble.equilibrate(most=most, least=max(least, _FIRST_RELAXATION))
    return ensemble


def change_forces(ensemble: Ensemble[Walker], fluid: Fluid) -> None:
    """Give all chains the potential of another fluid, and let them relax under it."""
    for chain in ensemble.chains:
        chain.fluid = fluid
    ensemble.relax(_RELAXATION)
