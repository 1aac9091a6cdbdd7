"""Where a fluid splits into gas and liquid, from its pressure along the density (Maxwell's construction).

With Z = βP/ρ, the free energy of a particle is f = ln ρ − 1 + ∫(Z − 1)/ρ dρ. Gas and liquid coexist at
the two ends of a common tangent of ρ·f. A mixture is taken at a fixed composition in both.
"""

from typing import NamedTuple

import numpy as np

from cpct.model.mixture import Mixture
from cpct.model.potentials import Interaction
from cpct.model.state import shell_volumes
from cpct.numerics import Array

_POINTS = 200  # of the grid of densities: as many in even steps as in equal ratios
_THINNEST = 1e-6  # of that grid, over the least density with a known pressure
_NEAREST, _FURTHEST, _RADII = 1e-2, 30.0, 3000  # of the integral for B₂, in the particles' size
_DEEPEST = 200.0  # in kT; exp of it is still far from overflowing


class Gap(NamedTuple):
    gas: float
    liquid: float
    barrier: float  # the most by which f lies above the tangent between them, in kT
    barrier_err: float


def second_virial(mixture: Mixture, dimension: int, attraction: bool = True) -> float:
    """B₂, the slope of Z in the empty fluid. Only where it is negative can the fluid condense."""

    def of_a_pair(pair: Interaction) -> float:
        if not pair.length:
            return 0.0
        end = min(pair.reach, _FURTHEST * pair.length)
        edges = np.union1d(np.geomspace(_NEAREST * pair.length, end, _RADII), [0.0, *pair.jumps])
        energy = np.maximum(pair.energy((edges[1:] + edges[:-1]) / 2), -_DEEPEST if attraction else 0.0)
        return float(-np.expm1(-energy) @ shell_volumes(edges, dimension)) / 2

    return mixture.mean(np.array([[of_a_pair(pair) for pair in row] for row in mixture.interactions]))


def coexistence(densities: Array, pressures: Array, errors: Array, virial: float) -> Gap | None:
    """From Z and its errors at rising densities, and B₂. Of several gaps, the widest."""
    grid = np.union1d(
        np.geomspace(_THINNEST * densities[0], densities[-1], _POINTS),
        np.linspace(0, densities[-1], _POINTS)[1:],
    )
    excess = np.interp(grid, [0.0, *densities], [virial, *((pressures - 1) / densities)])
    free = np.log(grid) + np.append(0.0, np.cumsum(np.diff(grid) * (excess[1:] + excess[:-1]) / 2))
    # At each chemical potential the fluid takes the density with the least grand potential.
    potentials = np.sort(np.diff(grid * free) / np.diff(grid))
    potentials = np.concatenate(
        [[potentials[0] - 1], (potentials[1:] + potentials[:-1]) / 2, [potentials[-1] + 1]]
    )
    stable = np.unique(np.argmin(grid * (free - potentials[:, None]), axis=1))
    widths = np.diff(grid[stable]) * (np.diff(stable) > 1)
    if not widths.any():
        return None
    ends = stable[np.argmax(widths) :][:2]
    between = slice(*ends)
    tangent = np.interp(grid[between], grid[ends], (grid * free)[ends])
    excesses = free[between] - tangent / grid[between]
    (gas, liquid), top = grid[ends].tolist(), grid[between][np.argmax(excesses)]
    # The barrier is f at its top, less the mean of f at the two ends by the lever rule. So it is linear in each Z.
    in_the_gas = (1 / top - 1 / liquid) / (1 / gas - 1 / liquid)
    cells = np.log([densities[0], *np.sqrt(densities[1:] * densities[:-1]), densities[-1]])
    below, above = (np.diff(np.clip(cells, *np.log(span))) for span in ((gas, top), (top, liquid)))
    weights = in_the_gas * below - (1 - in_the_gas) * above
    return Gap(gas, liquid, float(excesses.max()), float(np.linalg.norm(weights * errors)))
