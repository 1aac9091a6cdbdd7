"""A first potential from the Ornstein-Zernike equation, inverted; and the long waves of the target.

With s for the structure factor, γ̂ = (s − 1)²/(ρs), and βV = γ + B(γ) − ln g. A wave answers to a change
of the potential by δ(1/s) = ρ·δV̂, so in a nearly incompressible fluid the long ones hardly show in g.
"""

import functools
from dataclasses import dataclass

import numpy as np

from cpct.model.grid import centres
from cpct.model.state import shell_volumes
from cpct.model.structure import ball_transform, wavenumbers
from cpct.numerics import Array
from cpct.sampling.inversion.target import Target

_LARGEST_WAVENUMBER, _BINS = 240, 500  # over the length of the table that is used, and the bins in it
_LEAST_FACTOR = 0.012  # s is kept above this, and above its own noise
_TAPER_FROM = 0.6  # of a length
_FIRST_REACH = 0.7  # of the longest reach: further out, the end of the table spoils the inversion
_HIGHEST_START = 12.0  # kT
_BRIDGE = 0.7  # the share of Verlet's bridge function, between what soft and what hard fluids need


def _taper(x: Array) -> Array:
    return np.cos(np.pi / 2 * np.clip((x - _TAPER_FROM) / (1 - _TAPER_FROM), 0, 1)) ** 2


@dataclass(frozen=True, eq=False)
class Waves:
    target: Target
    k: Array
    weights: Array  # for the integral over k
    factor: Array  # s

    @classmethod
    def of(cls, target: Target) -> "Waves":
        curve, state = target.curve, target.state
        end = min(curve.end, 1.6 * target.reach)
        edges, (k, weights) = (
            np.linspace(0, end, _BINS + 1),
            wavenumbers(_LARGEST_WAVENUMBER, state.dimension),
        )
        k, weights, r, g = k / end, weights / end**state.dimension, centres(edges), curve.means(edges)
        transform = (
            state.density * np.diff(ball_transform(k, edges, state.dimension), axis=1) * _taper(r / end)
        )
        factor = 1 + transform @ (g - 1)
        noise = np.sqrt(transform**2 @ np.interp(r, curve.r, curve.noise() ** 2) * curve.step / edges[1])
        return cls(target, k, weights, (factor + np.hypot(factor, 2 * np.maximum(noise, _LEAST_FACTOR))) / 2)

    @functools.cached_property
    def _shells(self) -> Array:
        return np.diff(ball_transform(self.k, self.target.edges, self.target.state.dimension), axis=1)

    @functools.cached_property
    def _response(self) -> Array:
        return self.target.state.density * self.factor[:, None] * (self._shells @ self.target.splines.T)

    def stiffening(self, change: Array) -> Array:
        """For each wave, the relative rise of 1/s that this change of the splines' coefficients brings."""
        return self._response @ change

    def first_potential(self) -> Array:
        """As the splines' coefficients."""
        target, state = self.target, self.target.state
        transformed = (self.factor - 1) ** 2 / (state.density * self.factor)
        gamma = (transformed * self.weights) @ self._shells / shell_volumes(target.edges, state.dimension)
        bridge = -_BRIDGE * gamma**2 / (2 + 1.6 * np.maximum(gamma, 0.0))
        energy = np.zeros(len(target.places))
        energy[: target.known] = (target.splines @ (gamma + bridge) / target.splines.sum(axis=1))[
            : target.known
        ]
        energy[: target.known] -= np.log(np.maximum(target.sums / target.ideal, np.exp(-_HIGHEST_START)))
        return energy * _taper(target.places / min(_FIRST_REACH * target.reach, target.curve.end))
