"""The elastic constants of a network of springs, and the moduli that follow from them.

The work is done in Mandel's form, in which the strains are an orthonormal basis of the symmetric tensors. The
eigenvalues of C then do not change when the network is turned.
"""

import math
from typing import NamedTuple

import numpy as np

from cpct.elastic.linkage import Linkage, levers_of, unrelaxed
from cpct.elastic.relaxation import Relaxation
from cpct.elastic.springs import Springs, may_carry_a_load
from cpct.numerics import Array
from cpct.numerics.lanes import WIDTH

CUT = 1e-9  # an eigenvalue of C below this share of the largest without relaxation is 0
# If the kinds of spring differ by more, the softest is lost in the rounding of the stiffest.
MOST_CONTRAST = 1e12
# A floppy strain is followed down to this share of the cut, over the contrast, to tell it from a weakly resisted one.
_GONE = 1e-3
_ROUNDING = 1e-9  # the most that rounding changes C, over its largest eigenvalue
_FAR = 1e4  # the nodes of a marginal network move so many times further than the strain deforms a link
_VOIGT_ORDER = {2: ((0, 0), (1, 1), (0, 1)), 3: ((0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1))}


class Moduli(NamedTuple):
    """How a network answers a small strain. If the solver cannot tell, the numbers are nan."""

    constants: Array  # C in Voigt's order: xx, yy, zz, yz, xz, xy, or in 2D xx, yy, xy
    bulk: float  # C_iijj/D²
    shear: float  # (C_ijij − C_iijj/D)/((D − 1)(D + 2))
    is_rigid: bool | None  # whether it resists every strain; None if the solver cannot tell
    # The share of each link in the energy, summed over an orthonormal set of strains; all 0 if there is none.
    shares: Array
    is_cut: bool = False  # an eigenvalue counts as 0 although its strain has not relaxed completely
    # It resists a strain, but only after motions so large that no real strain is small enough for them. Its moduli
    # then hang on the last digits of the vectors, and may be too high by modes that are softer than the solver sees.
    is_marginal: bool = False


def moduli_of(springs: Springs, volume: float) -> Moduli:
    """Find the tensor C for which ½·volume·ε:C:ε is the least energy of the springs under each small strain ε."""
    dimension = springs.dimension
    strains = _mandel_strains(dimension)
    count = len(strains)
    links = len(springs.first)
    if not links:
        return Moduli(np.zeros((count, count)), 0.0, 0.0, False, np.zeros(0))
    unknown = Moduli(np.full((count, count), np.nan), np.nan, np.nan, None, np.full(links, np.nan))
    springs, unit = _without_units(springs)
    if springs.contrast > MOST_CONTRAST:
        return unknown

    is_kept = may_carry_a_load(springs)
    relaxation, cut, gone = _start(springs, strains, is_kept)
    relaxation.run()
    energies = relaxation.energies
    is_resisted = energies >= cut
    is_rigid = np.count_nonzero(is_resisted) == count
    if not relaxation.is_settled[is_resisted].all():
        return unknown._replace(is_rigid=None if is_rigid else False)

    resisted = relaxation.strains[:count, is_resisted]
    mandel = (resisted * energies[is_resisted]) @ resisted.T * (unit / volume)
    shares = np.zeros(links)
    if is_resisted.any():
        deformations = relaxation.deformations
        by_strain = np.einsum("lks,lks->ls", deformations, deformations)
        shares[is_kept] = by_strain @ is_resisted / energies[is_resisted].sum()
    return Moduli(
        *_in_voigt_form(mandel, dimension),
        is_rigid=bool(is_rigid),
        shares=shares,
        is_cut=bool((energies[~is_resisted] > gone).any()),
        is_marginal=bool(is_resisted.any() and relaxation.travel > _FAR**2 * cut / CUT),
    )


def _mandel_strains(dimension: int) -> Array:
    """The symmetric tensors of unit norm, in Voigt's order; shape (strains, dimension, dimension)."""
    pairs = _VOIGT_ORDER[dimension]
    strains = np.zeros((len(pairs), dimension, dimension))
    for strain, (i, j) in zip(strains, pairs, strict=True):
        strain[i, j] = strain[j, i] = 1.0 if i == j else math.sqrt(0.5)
    return strains


def _without_units(springs: Springs) -> tuple[Springs, float]:
    """The springs in the units in which their stiffness and their largest extent are 1, and that unit of energy."""
    length = float(np.abs(springs.vectors).max())
    energy = springs.stiffness * length**2
    sliding = springs.sliding / springs.stiffness
    vectors = springs.vectors / length
    return springs._replace(
        vectors=vectors, stiffness=1.0, sliding=sliding, rolling=springs.rolling / energy
    ), energy


def _start(springs: Springs, strains: Array, is_kept: Array) -> tuple[Relaxation, float, float]:
    """Strain the springs, and set up the relaxation of the links that are kept.

    With it come the energy below which a strain counts as floppy, and that below which it is relaxed no further.
    """
    levers = levers_of(springs)
    deformations = unrelaxed(springs, levers, strains)
    flat = deformations.reshape(-1, WIDTH)
    cut = CUT * float(np.linalg.eigvalsh(flat.T @ flat)[-1])
    contrast = springs.contrast
    gone = cut * _GONE / contrast
    linkage = Linkage.of(springs, levers, is_kept)
    return Relaxation(linkage, deformations.compress(is_kept, axis=0), gone, contrast), cut, gone


def _in_voigt_form(mandel: Array, dimension: int) -> tuple[Array, float, float]:
    """The constants, the bulk modulus and the shear modulus of a tensor in Mandel's form, with 0 for mere rounding."""
    rounding = _ROUNDING * np.linalg.eigvalsh(mandel)[-1]
    in_bulk = mandel[:dimension, :dimension].sum() / dimension
    in_shear = np.trace(mandel) - in_bulk
    factors = np.where(np.arange(len(mandel)) < dimension, 1.0, math.sqrt(0.5))
    constants = (mandel + mandel.T) / 2 * np.outer(factors, factors)
    return (
        np.where(np.abs(mandel + mandel.T) > rounding, constants, 0.0),
        float(in_bulk / dimension) if in_bulk > rounding / 2 else 0.0,
        float(in_shear / ((dimension - 1) * (dimension + 2))) if in_shear > rounding / 2 else 0.0,
    )
