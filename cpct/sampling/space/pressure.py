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

# ε. A smaller one finds fewer pairs at a step, and a larger one blurs the fall of g from contact. So beside hard
# cores it is larger where they leave room: this much, times 1 − ρσ^dimension.
_STRAIN, _STRAIN_IN_THE_OPEN = 0.005, 0.02


def strain_for(fluid: Fluid) -> float:
    """Small enough that twice the strain takes no pair across two steps of its potential."""
    strain = (
        max(_STRAIN, _STRAIN_IN_THE_OPEN * (1 - fluid.packing)) if fluid.hard_diameters.any() else _STRAIN
    )
    widths = [np.diff(np.log(pair.jumps)) for row in fluid.mixture.interactions for pair in row]
    return min(strain, float(np.concatenate(widths).min(initial=np.inf)) / 3)


def pressure(chain: Walker, strain: float) -> float:
    """Z of its configuration."""
    reach = float(chain.fluid.reaches.max()) * math.exp(2 * strain)
    cells = sort_into_cells(chain.points(), Box.cube(chain.side, chain.dimension), reach)
    kinds = chain.kinds[cells.order]
    total = sum(_virial(batch, kinds, chain.fluid.table, strain) for batch in links(cells, reach))
    return 1 + total / (chain.particles * chain.dimension)


@inlined
def _refused(rise: float) -> float:
    return -math.expm1(-rise) if rise > 0 else 0.0


@kernel
def _virial(batch: Links, kinds: Array, table: EnergyTable, strain: float) -> float:
    """The sum over ε, at ε and at 2ε, extrapolated to 0."""
    total = 0.0
    for multiple, weight in ((1.0, 2.0), (2.0, -0.5)):
        stretch = math.exp(2 * multiple * strain)  # of the squares
        for link in range(len(batch.first)):
            a, b, square = kinds[batch.first[link]], kinds[batch.second[link]], batch.square[link]
            energy = pair_energy(table, square, a, b)
            total += weight * _refused(pair_energy(table, square / stretch, a, b) - energy)
            total -= weight * _refused(pair_energy(table, square * stretch, a, b) - energy)
    return total / strain
