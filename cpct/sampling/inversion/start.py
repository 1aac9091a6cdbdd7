"""A first potential from the inverted Ornstein-Zernike equation, and the structure factor of the target.

The direct correlation c is taken to end within the table. That continues g beyond it, and gives a structure factor s
that is positive and free of ripples, however short or noisy the table is. Then γ = g − 1 − c and βV = γ + B(γ) − ln g.
A wave responds to a change of the potential by δ(1/s) = ρ·δV̂, so in a nearly incompressible fluid the long ones hardly
show in g.
"""

import functools
from dataclasses import dataclass

import numpy as np

from cpct.model.direct import DirectCorrelation
from cpct.model.grid import centres
from cpct.model.structure import ball_transform
from cpct.numerics import Array
from cpct.sampling.inversion.target import Target

_FIRST_REACH = 0.65  # the range of c, as a share of the forces' longest reach
_BINS = 960  # of c, within that range
_SPLINES = 80  # of γ, within that range
_LONGEST_WAVE = 0.1  # the least wavenumber, in the inverse of that range
_LARGEST_FACTOR = 1e3  # a solution whose structure factor exceeds this is given up
# The ratio of the noise of g to the usual size of c says how far the solution may miss g.
_LEAST_NOISE = 0.003  # of g
_USUAL_DIRECT = 3.0  # the size of c outside the hard core
_LOOSER = (1.0, 30.0, 1e3, 1e6)  # the factors on that slack which are tried until there is a solution
_SLOW_WAVE = 0.3  # in inverse mean spacings: the wavenumber of a wave that takes about 1,000 sweeps to relax
_TAPER_FROM = 0.7  # the share of the range of c from which on the first potential fades to 0
_HIGHEST_START = 12.0  # kT: the cap on −ln g in the first potential
_BRIDGE_AT_PEAK = 1.0  # kT: about −B at the first peak of any dense fluid
_BRIDGE = 0.7  # the share of Verlet's bridge function, between what soft and what hard fluids need


@dataclass(frozen=True, eq=False)
class Waves:
    """The structure factor and the indirect correlation γ of the input g(r), by the Ornstein-Zernike equation."""

    target: Target
    k: Array
    factor: Array  # the structure factor s at the wavenumbers k
    r: Array
    gamma: Array  # γ at the distances r

    @classmethod
    def of(cls, target: Target) -> "Waves":
        """Find the structure factor and the indirect correlation γ of the input g(r), by the Ornstein-Zernike equation.

        If no solution is found, the direct correlation function c is taken to be 0.
        """
        curve = target.curve
        state = target.state
        end = min(curve.end, _FIRST_REACH * target.reach)
        density = state.density * end**state.dimension
        equation = DirectCorrelation(density, state.dimension, _BINS, _LONGEST_WAVE, _SPLINES)
        r = centres(equation.edges) * end
        total = curve.means(equation.edges * end) - 1
        noise = np.interp(r, curve.r, curve.noise() ** 2) * curve.step * _SPLINES / end + _LEAST_NOISE**2
        slack = noise / _USUAL_DIRECT**2 * np.where(r > target.edges[0], 1.0, 1e-2)
        attempts = (equation.solve(total, _LARGEST_FACTOR, looser * slack) for looser in _LOOSER)
        direct = next((attempt for attempt in attempts if attempt is not None), np.zeros_like(r))
        x = equation.transform @ direct
        gamma = (
            (equation.weights * x**2 / (1 - x))
            @ equation.transform
            / (equation.density**2 * equation.volumes)
        )
        return cls(target, equation.k / end, 1 / (1 - x), r, gamma)

    @functools.cached_property
    def _shells(self) -> Array:
        """The Fourier transform of each thin radial shell in which the fit counts pairs, as (wavenumbers, shells)."""
        return np.diff(ball_transform(self.k, self.target.edges, self.target.state.dimension), axis=1)

    @functools.cached_property
    def _response(self) -> Array:
        """The matrix of the derivatives of ln(1/s) with respect to the potential's spline coefficients.

        s is the structure factor. The shape is (wavenumbers, splines).
        """
        return self.target.state.density * self.factor[:, None] * (self._shells @ self.target.splines.T)

    def stiffening(self, change: Array) -> Array:
        """Predict the relative rise of the inverse structure factor at each wavenumber, for a change of the potential.

        `change` is that of its spline coefficients.
        """
        return self._response @ change

    @property
    def fluctuation(self) -> float:
        """The structure factor of those long waves that hardly relax within a simulation."""
        return float(np.interp(_SLOW_WAVE / self.target.state.spacing, self.k, self.factor))

    def first_potential(self) -> Array:
        """The spline coefficients of the first guess of the potential that gives the input g(r).

        It is βV = γ + B(γ) − ln g, with the indirect correlation γ and a bridge function B, and fades to 0 at long
        distances.
        """
        target = self.target
        gamma = np.interp(target.places, self.r, self.gamma)
        energy = np.zeros(len(target.places))
        energy[: target.known] = -np.log(np.maximum(target.sums / target.ideal, np.exp(-_HIGHEST_START)))
        energy += gamma
        # A soft repulsion adds to γ, but not to B. It is the energy without B, held level within the first peak.
        peak = np.argmax(target.sums / target.ideal)
        soft = np.maximum(energy[np.maximum(np.arange(len(energy)), peak)] - _BRIDGE_AT_PEAK, 0.0)
        packed = gamma - soft
        energy -= _BRIDGE * packed**2 / (2 + 1.6 * np.maximum(packed, 0.0))
        faded = np.clip((target.places / self.r[-1] - _TAPER_FROM) / (1 - _TAPER_FROM), 0, 1)
        return np.where(faded < 1, energy * np.cos(np.pi / 2 * faded) ** 2, 0.0)
