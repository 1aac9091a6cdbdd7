"""Join the estimate for rods and platelets to that for spheres, so that a core of no length changes nothing.

The two are separate fits. That for spheres works from g(r) and is good to a percent or two; that for shapes
knows only excluded volumes, and is up to 10% too high for hard spheres. So the branching λ·ρ of shapes is multiplied
by f^w. The factor f makes it exactly 1 at the threshold of spheres of the same volume, and the weight

    w = (1 − δ/δ₀)²  for δ < δ₀,        δ = ln(λ / the volume of a ball whose radius is the mean range)

fades as the particles become long, flat or unequal.
"""

import math

import numpy as np

from cpct.model.curve import ComputedCurve
from cpct.model.excluded import Pairs
from cpct.model.mixture import Mixture
from cpct.model.potentials import HardCore, Ideal
from cpct.model.shapes import SPHERE
from cpct.model.state import UNIT_BALL, State, eta_per_density
from cpct.theory.space import branching
from cpct.theory.space.loops import leading_eigenpair
from cpct.theory.space.ornstein_zernike import solve_structure
from cpct.theory.space.overlaps import Neighborhood

_SOLID_SHARES = (0.0, 0.1)  # the shares of the volume in hard cores, between which δ₀ is interpolated
# δ₀ at those shares, with which the simulated thresholds of short rods and small platelets are met best. For
# overlapping ones the fit for shapes needs no help, and 2 is about a hard rod whose cylinder is three diameters long.
_NO_LONGER_ROUND = (0.3, 2.0)
_REACH = 8.0  # g is computed this far, in mean spacings or in diameters


def weight(mixture: Mixture, state: State, whole: Pairs) -> float:
    """Return the weight with which the threshold estimate for spheres is blended into that for rods and platelets.

    It is 1 for equal spheres, and falls to 0 for long, flat or unequal particles. `whole` holds the excluded volumes
    within the link range, with the hard cores included.
    """
    ranges = np.maximum(mixture.rule.ranges(state.d), 0.0)
    ball = UNIT_BALL[state.dimension] * mixture.mean(ranges) ** state.dimension
    if not (ball > 0 and whole.volumes.any()):
        return 0.0
    unlike_a_ball = abs(math.log(leading_eigenpair(whole.volumes, whole.shares)[0] / ball))
    limit = float(np.interp(mixture.solid_share(state), _SOLID_SHARES, _NO_LONGER_ROUND))
    return max(1 - unlike_a_ball / limit, 0.0) ** 2


def critical_spheres(dimension: int, solid_share: float) -> tuple[Mixture, State]:
    """Build a fluid of spheres at its estimated percolation threshold, whose hard cores fill this share of the volume.

    Returns the mixture and its state, at the density 1 and the critical link range that `branching` estimates from
    g(r).
    """
    sigma = (solid_share / eta_per_density(1.0, dimension)) ** (1 / dimension)
    interaction = (HardCore(sigma=sigma) if sigma else Ideal()).interaction(1.0)
    if sigma:
        state = State(dimension, 1.0, math.nan)
        end = _REACH * max(sigma, 1.0)
        g = solve_structure(interaction, state, "blended", end, True).g
    else:
        g = ComputedCurve.ideal(_REACH, dimension)
    d = branching.critical_range(Neighborhood(g.function(), 1.0, dimension), branching.CALIBRATION[dimension])
    pure = Mixture.pure(interaction, d)
    return Mixture(pure.fractions, pure.interactions, pure.rule, shapes=(SPHERE,)), State(dimension, 1.0, d)
