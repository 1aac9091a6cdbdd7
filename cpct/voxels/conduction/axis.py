"""The conductivity of an image along one axis, at any contrast between its materials.

The critical conductivity is the highest one such that the voxels at or above it carry a current on their own. The
solve takes it as its unit. Materials far above it are capped, and those far below it left out, which keeps the range
within the digits of a float. Both can only lower the conductance (Rayleigh), so the lower bound holds for the true
image. The upper bound is taken with the true conductances, after each cluster of capped voxels has been levelled to
one potential. So the bounds include what this window of conductivities changes.
"""

import bisect
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cpct.errors import NoSolutionError
from cpct.model.image import Lattice
from cpct.numerics import EPSILON, Array
from cpct.voxels.conduction.bounds import gap_of, power_at
from cpct.voxels.conduction.clusters import mark_carriers
from cpct.voxels.conduction.currents import current_density
from cpct.voxels.conduction.multigrid import Multigrid
from cpct.voxels.conduction.networks import CARRIES, FACES, Stencil
from cpct.voxels.conduction.slabs import Team

# Over the critical conductivity: materials below a floor are left out, and those above a cap are lowered. The later
# ones are tried if the bounds stay apart, as they can where a long wire is in series with a wide film.
_FLOORS = (1e-9, 1e-14, 1e-20)
# With each cap, the ratio up to which capped materials keep theirs, so that two metals in a polymer share the current
# rightly.
_CAPS = ((1e10, 1e3), (1e14, 1e3), (1e18, 1))
_HIGHEST = 1e200  # over the critical conductivity: as good as infinite, but its sums do not overflow
# Clusters so far above the critical conductivity start at one potential, as they nearly end.
_LEVELLED_AT_START = 100
_SETTLED = 1e-2  # the share of the tolerance at which more steps cannot bring the bounds together
_ROUNDING = 1e-12  # each bound is widened by so much, relative, for the rounding in its sums
# The usual gap between the bounds over what the last step gained. It tells when to try them.
_GAP_PER_GAIN = 0.4
# So that one step that happens to gain nothing does not put off the next try for ever.
_MOST_GAP_PER_GAIN = 100
_MOST_STEPS = 200  # in one window. Hard images take up to about 30


class Conducted(NamedTuple):
    """The conductivity along one axis."""

    conductivity: float  # midway between the bounds; exactly 0 where nothing spans or wraps
    lower: float  # rigorous bounds on the exact value for the network of voxels
    upper: float
    # float32 [z, y, x]: the magnitude of the current density over its mean through the sample's section. It is None
    # unless it was asked for, and where the conductivity is 0.
    current: Array | None


class Axis:
    """An image under a unit voltage along one axis of its array.

    `ranks` is a contiguous array of indices into `values`, which are the conductivities in ascending order.
    """

    def __init__(self, ranks: Array, values: Array, lattice: Lattice, driven: int, team: Team) -> None:
        self.ranks = ranks
        self.lattice = lattice
        self.driven = driven
        self.team = team
        self.length = ranks.shape[driven]
        self.section = ranks.size // self.length
        # If nothing better carries a current, the poorest material is the critical one, or there is none.
        better = values[values > 0][:0:-1]
        failed = bisect.bisect(better, False, key=lambda least: mark_carriers(self._stencil(values >= least)))
        self.unit = float(values[-1 - failed])
        self.relative = np.minimum(values, self.unit * _HIGHEST) / self.unit

    def solve(
        self, tolerance: float, current_error: float | None, advance: Callable[[float], None]
    ) -> Conducted:
        """Find the conductivity to this relative tolerance. `advance` is told the fraction of the work that is done."""
        for solved in _windows(self.relative):
            if found := self._solve_with(solved, tolerance, current_error, advance):
                return found
        raise NoSolutionError(
            f"The two bounds on the conductivity of the image have not come within {tolerance:g} of each other. "
            "Bring the conductivities of its phases, or the edges of its voxels, closer together."
        )

    def _solve_with(
        self, solved: Array, tolerance: float, current_error: float | None, advance: Callable[[float], None]
    ) -> Conducted | None:
        """Solve with these conductivities in place of the true, relative ones. Return None if the bounds stay apart."""
        stencil = self._stencil(solved)
        potentials = self._first_potentials()
        if not mark_carriers(stencil, potentials):
            return Conducted(0.0, 0.0, 0.0, None)
        multigrid = Multigrid(stencil, potentials, self.team)
        bounds = self._converge(multigrid, solved, tolerance, advance)
        if bounds is None:
            return None
        current = None
        if current_error:
            _refine(multigrid, current_error**2, tolerance, lambda: advance(1.0))
            del multigrid  # makes room for the current
            density = current_density(stencil, potentials, self.lattice, self.section / bounds[1], self.team)
            current = density.reshape(self.ranks.shape)
        lower, upper = (power * self.length / self.section * self.unit for power in bounds)
        return Conducted((lower + upper) / 2, lower, upper, current)

    def _stencil(self, conductivities: Array) -> Stencil:
        """The network of the image with these conductivities for its materials."""
        return Stencil.of(self.ranks, conductivities.astype(float), self.lattice, self.driven)

    def _first_potentials(self) -> Array:
        """The potentials of a uniform image, but level within clusters of very good conductors."""
        potentials = np.zeros(self.ranks.size + 1)
        image = potentials[:-1].reshape(self.ranks.shape)
        np.moveaxis(image, self.driven, -1)[:] = (np.arange(self.length) + 0.5) / self.length
        if self.relative[-1] > _LEVELLED_AT_START:
            mark_carriers(self._stencil(self.relative > _LEVELLED_AT_START), potentials)
        return potentials

    def _converge(
        self, multigrid: Multigrid, solved: Array, tolerance: float, advance: Callable[[float], None]
    ) -> tuple[float, float] | None:
        """Improve the potentials until the bounds on the true image's power meet, and return them; or else None.

        The bounds take as long as two steps, so they are tried only when a step's gain suggests that they will meet.
        """
        is_whole = np.array_equal(solved, self.relative)
        gap_per_gain = _GAP_PER_GAIN
        for _ in range(_MOST_STEPS):
            power, gain = multigrid.step()
            expected = gap_per_gain * gain / power
            advance(math.log(min(max(expected, tolerance), 1)) / math.log(min(tolerance, 0.5)))
            if expected > tolerance:
                continue
            power = power_at(multigrid.stencil, multigrid.levels[0].potentials, self.team)
            lower = (power - gap_of(multigrid)) * (1 - _ROUNDING)
            upper = (power if is_whole else self._true_power(multigrid, solved)) * (1 + _ROUNDING)
            if upper - lower <= tolerance * lower:
                return lower, upper
            if power - lower < _SETTLED * tolerance * power:
                break  # it is the window that keeps the bounds apart
            if gain > 0:
                gap_per_gain = min((power - lower) / gain, _MOST_GAP_PER_GAIN)
        return None

    def _true_power(self, multigrid: Multigrid, solved: Array) -> float:
        """Σ g·v² over all voxels with their true conductivities, after levelling the capped clusters."""
        finest = multigrid.levels[0]
        is_capped = (solved > 0) & (solved < self.relative)
        if is_capped.any():
            mark_carriers(self._stencil(is_capped), finest.trial)
        whole = self._stencil(self.relative)
        whole.flags[:] |= CARRIES
        power = power_at(whole, finest.trial, self.team)
        finest.trial[:] = finest.potentials
        return power


def _windows(relative: Array) -> list[Array]:
    """The distinct ways to bring these ascending conductivities between a floor and a cap, the narrowest first.

    Each end is also widened without the other, since rounding can keep the bounds apart where both are wide.
    """
    distinct = {}
    for floor, (cap, kept_ratio) in sorted(
        itertools.product(_FLOORS, _CAPS), key=lambda ends: ends[1][0] / ends[0]
    ):
        ceiling = np.maximum(relative * (cap / relative[-1]), cap / kept_ratio)
        solved = np.where(relative < floor, 0.0, np.minimum(relative, ceiling))
        distinct[solved.tobytes()] = solved
    return list(distinct.values())


def _refine(multigrid: Multigrid, tolerance: float, reached: float, after_step: Callable[[], None]) -> None:
    """Improve the potentials until they give the currents too, with this square of their relative error.

    An error δI in a link's current adds only δI²/g to the power. So the power of the best conductor must be known
    better by its contrast, or as well as rounding allows. `reached` is the relative error that the power has already.
    """
    stencil = multigrid.stencil
    contrast = stencil.to_electrode.max() / 2
    if reached <= tolerance / contrast:
        return
    noise = FACES * stencil.ground * stencil.between.max() * EPSILON**2
    for _ in range(_MOST_STEPS):
        power, gain = multigrid.step()
        after_step()
        if gain <= max(tolerance * power / contrast, noise):
            break
