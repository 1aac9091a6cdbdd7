"""Where a fluid splits into gas and liquid, from its pressure along the density (Maxwell's construction).

With Z = βP/ρ, the free energy of a particle is f = ln ρ − 1 + ∫(Z − 1)/ρ dρ. Gas and liquid coexist at
the two ends of a common tangent of ρ·f. A mixture is taken at a fixed composition in both.
"""

from typing import NamedTuple

import numpy as np

from cpct.model.mixture import Mixture
from cpct.model.virial import virial_within
from cpct.numerics import Array

_POINTS = 200  # the grid of densities has this many in even steps, and as many again in equal ratios
_THINNEST = 1e-6  # the lowest density of the grid, over the lowest one with a known pressure
_FURTHEST = 30.0  # in units of the particles' size: B₂ counts the forces up to here


class Gap(NamedTuple):
    """The coexistence region: the interval of density in which a fluid splits into gas and liquid."""

    gas: float  # the density of the coexisting gas
    liquid: float  # the density of the coexisting liquid
    barrier: float  # the most by which f lies above the common tangent between the two, in kT
    barrier_err: float  # the standard error of the barrier


def second_virial(mixture: Mixture, dimension: int, attraction: bool = True) -> float:
    """The second virial coefficient B₂, averaged over the pairs of species.

    B₂ is the slope of Z = βP/ρ at zero density. Only where it is negative can the fluid condense. Without
    `attraction`, only the positive part of each potential counts.
    """
    pairs = [
        [virial_within(pair, dimension, _FURTHEST, attraction) for pair in row]
        for row in mixture.interactions
    ]
    return mixture.mean(np.array(pairs))


def coexistence(densities: Array, pressures: Array, errors: Array, virial: float) -> Gap | None:
    """Find the densities at which gas and liquid coexist, by Maxwell's construction on the pressures.

    `pressures` holds Z = βP/ρ at the rising `densities`, `errors` the standard errors of Z, and `virial` is B₂.
    Returns the widest coexistence region if there are several, and None if the fluid never splits.
    """
    grid = np.union1d(
        np.geomspace(_THINNEST * densities[0], densities[-1], _POINTS),
        np.linspace(0, densities[-1], _POINTS)[1:],
    )
    excess = np.interp(grid, [0.0, *densities], [virial, *((pressures - 1) / densities)])
    free_energy = np.log(grid) + np.append(0.0, np.cumsum(np.diff(grid) * (excess[1:] + excess[:-1]) / 2))
    # At each chemical potential the fluid takes the density with the least grand potential.
    chemical_potentials = np.sort(np.diff(grid * free_energy) / np.diff(grid))
    chemical_potentials = np.concatenate(
        [
            [chemical_potentials[0] - 1],
            (chemical_potentials[1:] + chemical_potentials[:-1]) / 2,
            [chemical_potentials[-1] + 1],
        ]
    )
    stable = np.unique(np.argmin(grid * (free_energy - chemical_potentials[:, None]), axis=1))
    widths = np.diff(grid[stable]) * (np.diff(stable) > 1)
    if not widths.any():
        return None
    ends = stable[np.argmax(widths) :][:2]
    between = slice(*ends)
    tangent = np.interp(grid[between], grid[ends], (grid * free_energy)[ends])
    above_tangent = free_energy[between] - tangent / grid[between]
    (gas, liquid) = grid[ends].tolist()
    top = grid[between][np.argmax(above_tangent)]
    # The barrier is f at its top, less the mean of f at the two ends by the lever rule. So it is linear in each Z.
    in_the_gas = (1 / top - 1 / liquid) / (1 / gas - 1 / liquid)
    cells = np.log([densities[0], *np.sqrt(densities[1:] * densities[:-1]), densities[-1]])
    below, above = (np.diff(np.clip(cells, *np.log(span))) for span in ((gas, top), (top, liquid)))
    weights = in_the_gas * below - (1 - in_the_gas) * above
    return Gap(gas, liquid, float(above_tangent.max()), float(np.linalg.norm(weights * errors)))
