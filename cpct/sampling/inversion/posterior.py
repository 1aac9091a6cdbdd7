"""The Bayesian posterior of the pair potentials that a table of g(r) allows.

Near a simulated potential u₀ the pair sums are linear in u:  φ = φ₀ − J·(u − u₀). The table's φ differ from that by
their noise. A priori u is normal about 0, as a sum of a rough, a medium and a smooth part, each of which dies out with
r. So u is normal again for given settings (hyperparameters), which are the sizes and ranges of those parts and the
nature of the noise. A Metropolis walk samples the settings by their evidence: the forces reach as far as the table
shows that they do, and what it does not show stays open.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve
from scipy.linalg.lapack import dpotrf, dtrtrs

from cpct.numerics import Array
from cpct.numerics.metropolis import adaptive_walk
from cpct.sampling.inversion.moments import Moments
from cpct.sampling.inversion.target import Target

_SMOOTHNESS = np.array([0.06, 0.25, 1.0])  # the correlation length of each part, in units of the size
# The logs of the settings are flat between these: each part's height in kT and its decay length in sizes;
# the share of the table's noise that is independent from row to row; and the error of its normalisation.
_LOWEST = np.log([1e-3, 1e-3, 1e-3, 0.03, 0.05, 0.1, 1e-3, 3e-5])
_HIGHEST = np.log([30.0, 100.0, 100.0, 3.0, 3.0, 3.0, 1.0, 0.05])
_FIRST = np.log([0.05, 0.5, 1.0, 0.2, 0.4, 0.7, 0.3, 1e-3])  # where the walk starts
_STEP_HEIGHT = 2.0  # kT, of the potential's step where g jumps
_WALL = 0.5  # where −ln g exceeds this, the potential may be as rough as that excess
# Where a table states errors that go together, this share of its noise is kept for the directions that they leave out.
_BESIDE_STATED_SHIFTS = 0.3
_CLEANEST = 1e-8  # no table counts as better than a simulation of the inverse of so many particle positions
_NONLINEAR = 0.02  # the share of a correction's square that the linear response may miss
_EITHER_WAY = 2.0  # times the gap between the two ways to linearise: so far off may either be
# The steps of the Metropolis walk over the settings, which it forgets in about 150.
SHORT_WALK = 600  # enough to move the potential
LONG_WALK = 3200  # for errors that are reported
_KEPT = 30  # about so many of its samples are averaged over


class Solution(NamedTuple):
    """The posterior mean and covariance of the spline coefficients of a pair potential fitted to a g(r).

    They are averaged over samples of the hyperparameters (`settings`) of the prior and of the noise.
    """

    coefficients: Array  # the mean of u
    covariance: Array
    gain: Array  # −∂u/∂φ of the table
    level: float  # the share by which the table's g is too high
    settings: Array  # the samples of the settings, one in each row


@dataclass(frozen=True, eq=False)
class Posterior:
    """The linear Gaussian model from which the spline coefficients of a pair potential are inferred from a g(r).

    It relates them to the pair sums that the input g gives: each spline summed over all pairs, per particle.
    """

    target: Target
    response: Array  # J, of the known φ
    data: Array  # J·u, as the table has it
    own_noise: Array  # of the simulation, and of the linearisation
    table_noise: tuple[Array, Array]  # independent from row to row, and as a simulation's is
    parts: Array  # (parts, splines, splines): their correlations
    fixed: Array  # the prior of the steps and of the wall

    @classmethod
    def near(
        cls, coefficients: Array, moments: Moments, target: Target, cleanest: float = _CLEANEST
    ) -> "Posterior":
        """Build the Bayesian model of the potential behind an input g(r), linearised around a simulated potential.

        `coefficients` are the spline coefficients of the simulated potential, and `moments` the statistics of its
        simulation. `cleanest` is the least noise that is assumed: that of a simulation of 1/`cleanest` particle
        positions.
        """
        known = target.known
        wanted = target.sums
        sums = moments.sums[:known]
        own_noise = moments.noise[:known, :known]
        # In the logarithm, the response is linear wherever pairs are independent, as in a steep wall.
        grain = np.sqrt(np.diag(own_noise) + np.diag(target.independent_noise)) + 1e-3 * target.ideal
        excess = (sums + grain) * np.log((sums + grain) / (wanted + grain))
        response = moments.response[:known].copy()
        # A spline under which no pair was seen would have no response at all.
        response[range(known), range(known)] += grain * np.exp(-sums / grain) + 1e-9 * grain
        thermal = (response[:, :known] + response[:, :known].T) / 2
        # The long waves of a dense fluid are linear in φ itself, and would take the logarithm's bend for a force.
        # So the shorter of the two ways is the distance, and their gap counts as noise.
        plain = sums - wanted
        # In the wall the logarithm is right. Were it in doubt there too, a hole could pass for that noise and grow.
        plain += _of_the_wall(excess - plain, thermal, target.wall)
        bend = excess - plain
        distance = max(min(float(way @ np.linalg.solve(thermal, way)) for way in (excess, plain)), 0.0)
        inexact = (_NONLINEAR + min(known / moments.samples, 1.0) / 4) * distance / known
        # Sampled pairs err as the response does, which is little in the long waves of a dense fluid.
        poisson = (target.splines[:known] ** 2 @ target.ideal_pairs) * (wanted + grain) / target.ideal
        as_sampled = float(np.median(np.diag(target.independent_noise) / poisson)) * thermal
        share = 1.0 if target.curve.shifts is None else _BESIDE_STATED_SHIFTS
        own_noise = own_noise + target.shifts.T @ target.shifts + (cleanest + inexact) * thermal
        own_noise += _EITHER_WAY**2 * np.outer(bend, bend)
        noise = share * target.independent_noise, share * as_sampled
        return cls(
            target, response, response @ coefficients + excess, own_noise, noise, *_prior_shapes(target)
        )

    @functools.cached_property
    def _beyond(self) -> Array:
        """How far each spline lies beyond the particles' size, in units of that size."""
        return np.maximum(self.target.places / self.target.size - 1, -0.3)

    def _prior(self, settings: Array) -> Array:
        """The prior covariance of the potential's spline coefficients, for the hyperparameters `settings`."""
        log_heights = settings[:3, None]
        decays = np.exp(settings[3:6, None])
        envelopes = np.exp(log_heights + np.minimum(-self._beyond / decays, 3.0))
        return (envelopes[:, :, None] * self.parts * envelopes[:, None, :]).sum(axis=0) + self.fixed

    def _factor(self, settings: Array, prior: Array) -> Array:
        """The lower Cholesky factor of the marginal covariance of the model's `data`, which come from the input g(r).

        That covariance is the noise for the hyperparameters `settings`, plus what the `prior` covariance of the
        potential's coefficients contributes.
        """
        independent, level = np.exp(settings[6:])
        noise = self.own_noise + independent * self.table_noise[0] + (1 - independent) * self.table_noise[1]
        of_level = level * self.target.sums
        total = self.response @ prior @ self.response.T + noise + of_level[:, None] * of_level
        total.flat[:: len(total) + 1] *= 1 + 1e-13
        factor, failure = dpotrf(total, lower=True)  # for speed, without the checks of scipy's `cholesky`
        if failure:
            raise np.linalg.LinAlgError("The covariance is not positive definite.")
        return factor

    def _log_evidence(self, settings: Array) -> float:
        """The log marginal likelihood of the input g(r) for the hyperparameters `settings`, up to a constant.

        It is −inf if they are out of bounds, or give a covariance that is not positive definite.
        """
        if (settings < _LOWEST).any() or (settings > _HIGHEST).any():
            return -math.inf
        try:
            factor = self._factor(settings, self._prior(settings))
        except np.linalg.LinAlgError:
            return -math.inf
        whitened, _ = dtrtrs(factor, self.data, lower=True)
        return float(-whitened @ whitened / 2 - np.log(factor.diagonal()).sum())

    def solve(self, rng: np.random.Generator, earlier: Solution | None, steps: int) -> Solution:
        """Sample the hyperparameters by a Metropolis walk, and return the potential's posterior averaged over them.

        The walk makes so many `steps`, and starts where that of an `earlier` solution ended.
        """
        start = _FIRST if earlier is None else earlier.settings[-1]
        walk = adaptive_walk(self._log_evidence, start, (_HIGHEST - _LOWEST) / 15, steps, rng)
        return self.solve_for(walk[:: len(walk) // _KEPT])

    def solve_for(self, samples: Array) -> Solution:
        """The posterior of the potential's spline coefficients, averaged over these samples of the hyperparameters."""
        gains = []
        covariances = []
        levels = []
        for settings in samples:
            prior = self._prior(settings)
            factor = self._factor(settings, prior), True
            gains.append(cho_solve(factor, self.response @ prior).T)
            covariances.append(prior - gains[-1] @ self.response @ prior)
            levels.append(-math.exp(2 * settings[7]) * self.target.sums @ cho_solve(factor, self.data))
        means = np.array(gains) @ self.data
        covariance = np.mean(covariances, axis=0) + np.cov(means.T, ddof=0)
        return Solution(
            means.mean(axis=0), covariance, np.mean(gains, axis=0), float(np.mean(levels)), samples
        )


def _of_the_wall(change: Array, response: Array, wall: Array) -> Array:
    """The change of all known pair sums, if the potential's wall alone is altered so that its own sums have `change`.

    `response` is J, and `wall` holds the indices of the wall's splines. Pairs that enter the wall are missing further
    out, so that the long waves stay as they are.
    """
    return response[:, wall] @ np.linalg.solve(response[np.ix_(wall, wall)], change[wall])


def _prior_shapes(target: Target) -> tuple[Array, Array]:
    """The terms of the prior covariance of a potential's spline coefficients that no hyperparameter changes.

    The prior is a sum of a rough, a medium and a smooth random function of r. Returns the correlation matrices of those
    three, of shape (parts, splines, splines); and the covariance that allows for the repulsive wall and for a step
    wherever g jumps.
    """
    places = target.places
    fading = np.sin(np.pi / 2 * np.minimum(4 * (1 - places / target.reach), 1.0))  # to 0 at the reach
    apart = (places[:, None] - places) / (_SMOOTHNESS[:, None, None] * target.size)
    parts = np.exp(-(apart**2) / 2) * np.outer(fading, fading)
    wall = np.zeros(len(places))
    wall[: target.known] = np.maximum(-np.log(target.sums / target.ideal + 1e-5) - _WALL, 0.0)
    fixed = np.diag(wall**2)
    for jump in target.curve.jumps:
        if target.edges[0] < jump < target.reach:
            below = target.knots[4:] <= jump
            fixed = fixed + _STEP_HEIGHT**2 * np.outer(below, below)
    return parts, fixed
