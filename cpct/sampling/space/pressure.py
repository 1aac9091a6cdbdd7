"""The pressure of a simulated 2D or 3D fluid, for any potential, from virtual changes of its volume.

If all distances shrink by the share ε, a pair's energy changes by ΔU, and to first order

    Z = βP/ρ = 1 + Σ(1 − exp(−βΔU)) / (N·dimension·ε)

The pairs whose energy would fall are counted in an expansion instead, so that no weight exceeds 1.
"""

import math

import numpy as np

from cpct.clusters.cells import Links, links, sort_into_cells
from cpct.model.frame import Box
from cpct.numerics import Array
from cpct.numerics.compiled import inlined, kernel
from cpct.sampling.energy import EnergyTable, pair_energy
from cpct.sampling.fluid import Fluid
from cpct.sampling.walkers import Walker

# The strain ε. A smaller one finds fewer pairs at a step, and a larger one blurs the fall of g from contact.
_STRAIN = 0.005
_STRAIN_IN_THE_OPEN = 0.02  # between hard cores that leave room, ε rises to this times 1 − ρσ^dimension


def strain_for(fluid: Fluid) -> float:
    """The strain ε of the virtual changes of volume from which this fluid's pressure is measured.

    It is small enough that twice the strain takes no pair across two steps of its potential.
    """
    strain = (
        max(_STRAIN, _STRAIN_IN_THE_OPEN * (1 - fluid.packing)) if fluid.hard_diameters.any() else _STRAIN
    )
    widths = [np.diff(np.log(pair.jumps)) for row in fluid.mixture.interactions for pair in row]
    return min(strain, float(np.concatenate(widths).min(initial=np.inf)) / 3)


def pressure(chain: Walker, strain: float) -> float:
    """Measure the compressibility factor Z = βP/ρ of a Markov chain's present configuration.

    It comes from virtual changes of the volume, which scale all distances by the small fraction `strain`.
    """
    reach = float(chain.fluid.reaches.max()) * math.exp(2 * strain)
    cells = sort_into_cells(chain.points(), Box.cube(chain.side, chain.dimension), reach)
    kinds = chain.kinds[cells.order]
    total = sum(_virial(batch, kinds, chain.fluid.table, strain) for batch in links(cells, reach))
    return 1 + total / (chain.particles * chain.dimension)


@inlined
def _refused(rise: float) -> float:
    """The probability that the Metropolis rule refuses this rise in βU: 1 − exp(−rise), or 0 for a fall."""
    return -math.expm1(-rise) if rise > 0 else 0.0


@kernel
def _virial(batch: Links, kinds: Array, table: EnergyTable, strain: float) -> float:
    """The contribution of a batch of pairs to the pressure's virial, from virtual changes of the volume.

    It is Σ(1 − exp(−βΔU))/ε, where ΔU is the rise in a pair's energy if its distance shrinks by the fraction ε, less
    the same sum for an expansion. It is taken at ε = `strain` and at twice that, and extrapolated to 0.
    """
    total = 0.0
    for multiple, weight in ((1.0, 2.0), (2.0, -0.5)):
        stretch = math.exp(2 * multiple * strain)  # of the squares
        for link in range(len(batch.first)):
            a = kinds[batch.first[link]]
            b = kinds[batch.second[link]]
            square = batch.square[link]
            energy = pair_energy(table, square, a, b)
            total += weight * _refused(pair_energy(table, square / stretch, a, b) - energy)
            total -= weight * _refused(pair_energy(table, square * stretch, a, b) - energy)
    return total / strain
