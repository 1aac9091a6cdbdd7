"""The conductivity of an image along one axis, at any contrast between its materials.

The critical conductivity is the highest one such that the voxels at or above it carry a current on their own. The
solve takes it as its unit. Materials far above it are capped, and those far below it left out, which keeps the range
within the digits of a float. Both can only lower the conductance (Rayleigh), so the lower bound holds for the true
image. The upper bound is taken with the true conductances, after each cluster of capped voxels has been levelled to
one potential.
"""

import bisect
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
from cpct.voxels.conduction.networks import FACES, Stencil
from cpct.voxels.conduction.slabs import Team

# Over the critical conductivity. The next cap is tried if the bounds stay apart, as they can if a long wire of a capped
# material is in series with a wide film of the critical one. A higher cap leaves fewer digits for the current in it.
_CAPS = (1e10, 1e14, 1e18)
_LEVELLED_AT_START = (
    100  # clusters so far above the critical conductivity start at one potential, as they nearly end
)
_NEGLIGIBLE = (
    1e-3  # the share of the tolerance below which a part of the gap between the bounds does not matter
)
_ROUNDING = 1e-12  # each bound is widened by so much, relative, for the rounding in its sums
_GAP_PER_GAIN = (
    0.4  # the usual gap between the bounds over what the last step gained. It tells when to try them
)
_MOST_STEPS = 200  # under one cap. The hardest images that were tried take 30
_CURRENT_SHARE = 1e-2  # of the tolerance, for the square of the current's relative error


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
        self.relative = values / self.unit

    def solve(self, tolerance: float, with_current: bool, advance: Callable[[float], None]) -> Conducted:
        """Find the conductivity to this relative tolerance. `advance` is told the fraction of the work that is done."""
        kept, left_out = self._without_negligible(tolerance)
        for cap in _CAPS:
            stencil = self._stencil(np.minimum(kept, cap))
            if not mark_carriers(stencil):
                return Conducted(0.0, 0.0, 0.0, None)
            multigrid = Multigrid(stencil, self.team)
            self._start(multigrid)
            if bounds := self._converge(multigrid, kept, cap, left_out, tolerance, advance):
                break
        else:
            raise NoSolutionError(
                f"The two bounds on the conductivity of the image have not come within {tolerance:g} of each other. "
                "Bring the conductivities of its phases, or the edges of its voxels, closer together."
            )
        current = None
        if with_current:
            potentials = _refined(multigrid, _CURRENT_SHARE * tolerance, lambda: advance(1.0))
            del multigrid  # makes room for the current
            density = current_density(stencil, potentials, self.lattice, self.section / bounds[1], self.team)
            current = density.reshape(self.ranks.shape)
        lower, upper = (power * self.length / self.section * self.unit for power in bounds)
        return Conducted((lower + upper) / 2, lower, upper, current)

    def _stencil(self, conductivities: Array) -> Stencil:
        """The network of the image with these conductivities for its materials."""
        return Stencil.of(self.ranks, conductivities.astype(float), self.lattice, self.driven)

    def _without_negligible(self, tolerance: float) -> tuple[Array, float]:
        """The relative conductivities with 0 for those that cannot matter, and the most power that these could add.

        A link's voltage is at most the sum of all batteries': 1 between electrodes, or 1 for each link across the cut.
        The power is at least that of one path through every voxel at the critical conductivity.
        """
        weights = [(self.lattice.spacing[self.driven] / edge) ** 2 for edge in self.lattice.spacing]
        most_voltage = self.section if self.lattice.periodic[self.driven] else 1
        most_power = self.relative * (2.0 * max(weights) * FACES * self.ranks.size * most_voltage**2)
        is_negligible = most_power < _NEGLIGIBLE * tolerance * min(weights) / self.ranks.size
        return np.where(is_negligible, 0.0, self.relative), float(most_power[is_negligible].max(initial=0.0))

    def _start(self, multigrid: Multigrid) -> None:
        """Set the first potentials: those of a uniform image, but level within clusters of very good conductors."""
        finest = multigrid.levels[0]
        image = finest.potentials[:-1].reshape(self.ranks.shape)
        np.moveaxis(image, self.driven, -1)[:] = (np.arange(self.length) + 0.5) / self.length
        if self.relative[-1] > _LEVELLED_AT_START:
            mark_carriers(self._stencil(self.relative > _LEVELLED_AT_START), finest.potentials)
        finest.trial[:] = finest.potentials

    def _converge(
        self,
        multigrid: Multigrid,
        kept: Array,
        cap: float,
        left_out: float,
        tolerance: float,
        advance: Callable[[float], None],
    ) -> tuple[float, float] | None:
        """Improve the potentials until the bounds on the true image's power meet, and return them; or else None.

        The bounds take as long as two steps, so they are tried only when a step's gain suggests that they will meet.
        """
        gap_per_gain = _GAP_PER_GAIN
        progress = 0.0
        for _ in range(_MOST_STEPS):
            power, gain = multigrid.step()
            expected = gap_per_gain * gain / power
            progress = max(progress, math.log(max(expected, tolerance)) / math.log(min(tolerance, 0.5)))
            advance(progress)
            if expected > tolerance:
                continue
            power = power_at(multigrid.stencil, multigrid.levels[0].potentials, self.team)
            lower = (power - gap_of(multigrid)) * (1 - _ROUNDING)
            uncapped = self._uncapped_power(multigrid, kept, cap) if kept[-1] > cap else power
            upper = (uncapped + left_out) * (1 + _ROUNDING)
            if upper - lower <= tolerance * lower:
                return lower, upper
            if power - lower < _NEGLIGIBLE * tolerance * power:
                break  # it is the cap that keeps the bounds apart
            if gain > 0:
                gap_per_gain = (power - lower) / gain
        return None

    def _uncapped_power(self, multigrid: Multigrid, kept: Array, cap: float) -> float:
        """An upper bound on the power with the conductivities `kept`, from the potentials for the capped ones."""
        finest = multigrid.levels[0]
        mark_carriers(self._stencil(kept > cap), finest.trial)
        power = power_at(self._stencil(kept)._replace(flags=multigrid.stencil.flags), finest.trial, self.team)
        finest.trial[:] = finest.potentials
        return power


def _refined(multigrid: Multigrid, tolerance: float, after_step: Callable[[], None]) -> Array:
    """Improve the potentials until they give the currents too, with this square of their relative error.

    An error δI in a link's current adds only δI²/g to the power. So the power of the best conductor must be known
    better by its contrast, or as well as rounding allows.
    """
    stencil = multigrid.stencil
    contrast = stencil.to_electrode.max() / 2
    noise = FACES * stencil.ground * stencil.between.max() * EPSILON**2
    for _ in range(_MOST_STEPS):
        power, gain = multigrid.step()
        after_step()
        if gain <= max(tolerance * power / contrast, noise):
            break
    return multigrid.levels[0].potentials
