"""Find g(r) from a structure factor S(k) that is cut off and noisy.

A plain Fourier transform rounds the edge of the hard core and leaves ripples inside it. So g is fitted to the data
instead, as an edge at the hard diameter times a smooth function:

    g(r) = exp(−exp(−(r − hard_diameter)/softness)) · (1 + Σ cᵢ·bumpᵢ(r))

The bumps are Gaussians of several widths. The cᵢ have normal priors, whose size falls with r and with the width, so for
given settings (the edge, the priors and the noise) the fit is linear. A Metropolis walk samples the settings by their
evidence. The result is the mean over all the curves that the data allow, and their spread is its error: it holds what
the cut-off and the noise cost.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.special import exp1

from cpct.errors import InputError, Remark
from cpct.machine.cpus import algebra_on_one_thread
from cpct.model.curve import Curve
from cpct.model.grid import centres, round_down, without_rounding_noise
from cpct.model.structure import ball_transform
from cpct.numerics import Array
from cpct.numerics.metropolis import adaptive_walk
from cpct.numerics.noise import roughness

# Lengths are in units of the particles' size, as the plain transform shows it.
_REACH = 14.0  # the r up to which g is fitted
_BIN = 0.02  # roughly the width of a bin; the width itself is a round number in the user's unit
_EDGE_REACH = 3.0  # past this r the edge of the hard core has no effect on g
_MAIN_WIDTH = 0.2  # of the bumps that carry the oscillations of a liquid
# The width of each family of bumps, and the range of their centres.
_BUMPS = (
    (0.025, 0.7, 1.45),
    (0.05, 0.4, 2.6),
    (0.1, 0.0, 5.0),
    (_MAIN_WIDTH, 0.0, 13.5),
    (0.6, 0.0, 12.0),
    (2.0, 0.0, 9.0),
)
_BUMP_SPACING = 1.3  # between the centres of neighbouring bumps, in units of their width
_OFFSET = 0.03  # the prior of a constant error in S, as from its normalisation
# A longer table is averaged down to this, as each step factorises a matrix of that order.
_MOST_WAVENUMBERS = 160
_FEWEST_WAVENUMBERS = 12  # a shorter table is refused
_STEPS = 2400  # of the Metropolis walk
_CURVES = 96  # the number of sampled settings whose curves give the mean and the errors
_LEAST_CUTOFF = 5.0  # k times the size: below this, the data end before the first peak
_CLEARLY_NEGATIVE = -0.15  # a g that lies three standard errors below this is refused
_REMEDY = (
    "Check the density, that it and k share a unit, and that S(k) is normalised and of one kind of particle."
)


class _Settings(NamedTuple):
    """The hyperparameters of the Bayesian fit of g(r) to S(k).

    They describe the edge of the hard core, the priors of the Gaussian basis functions of g, and the noise of S.
    """

    hard_diameter: float
    log_softness: float  # the width of the edge at the hard diameter
    log_height: float  # of the main bumps near the hard core
    smoothness: float  # the power of the width by which narrower bumps are lower
    log_decay: float  # the length over which the main bumps die out
    log_fine_decay: float  # the same for the next narrower ones
    log_broad_height: float  # of the bumps that are wider than the main ones
    log_noise: float  # of a row of S, beyond its stated error
    log_relative_noise: float  # a further noise, as a share of S


# The priors of the settings are flat between these bounds.
_LOWEST = np.array(
    _Settings(
        -0.6,
        math.log(1e-3),
        math.log(0.02),
        0.5,
        math.log(0.2),
        math.log(0.1),
        math.log(1e-3),
        math.log(3e-4),
        math.log(3e-4),
    )
)
_HIGHEST = np.array(
    _Settings(
        1.6,
        math.log(0.3),
        math.log(10.0),
        3.0,
        math.log(8.0),
        math.log(3.0),
        math.log(3.0),
        math.log(0.5),
        math.log(0.5),
    )
)
_START = _Settings(
    1.0, math.log(0.03), 0.0, 1.5, 0.0, math.log(0.5), math.log(0.05), math.log(0.02), math.log(0.01)
)


@dataclass(frozen=True)
class _Fit:
    """The Bayesian model that fits g(r) to one table of S(k); its fields are independent of the hyperparameters.

    g is a smoothed step at the hard core times (1 + a sum of Gaussian basis functions, the `bumps`). Lengths are in
    units of the particles' estimated diameter.
    """

    edges: Array  # of the bins of g
    bumps: Array  # (bins, bumps)
    widths: Array  # of the bumps
    places: Array  # the centres of the bumps
    transform: Array  # (wavenumbers, bins): what g − 1 in each bin adds to S
    far_part: Array  # the part of transform @ bumps from the bins that the hard core's edge never reaches
    data: Array  # S − 1
    stated_variance: Array  # of one row of S, from the file's errors
    rows: Array  # the number of the file's rows that are averaged at each wavenumber

    @property
    def near_bins(self) -> int:
        """The number of bins at small r in which the edge of the hard core can change g."""
        return int(np.searchsorted(self.edges, _EDGE_REACH))

    def edge(self, settings: _Settings) -> Array:
        """The smoothed step that takes g to 0 inside the hard core, as its mean over each of the bins at small r."""
        softness = math.exp(settings.log_softness)
        x = (self.edges[: self.near_bins + 1] - settings.hard_diameter) / softness
        integral = np.where(x > 30, x - np.euler_gamma, exp1(np.exp(-np.clip(x, -30, 30))))
        means = np.diff(integral) * softness / np.diff(self.edges[: self.near_bins + 1])
        return means / means[-1]

    def priors(self, settings: _Settings) -> Array:
        """The prior standard deviation of the coefficient of each Gaussian basis function in the fit of g(r)."""
        ratio = np.minimum(self.widths / _MAIN_WIDTH, 1.0)
        decay = np.where(
            ratio < 1, math.exp(settings.log_fine_decay) * 2 * ratio, math.exp(settings.log_decay)
        )
        beyond = np.maximum(self.places - 1, 0.0)
        heights = math.exp(settings.log_height) * ratio**settings.smoothness * np.exp(-beyond / decay)
        return np.where(self.widths > _MAIN_WIDTH, math.exp(settings.log_broad_height), heights) / (
            1 + beyond
        )

    def regression(self, settings: _Settings) -> tuple[Array, Array, Array]:
        """Set up the linear regression of S(k) on the Gaussian basis functions of g, for the given hyperparameters.

        Returns the design matrix, the vector to be fitted, and that vector's noise variance. The design matrix is
        scaled for coefficients with priors of unit variance, and its last column is a constant offset of S. The vector
        is S − 1 minus the contribution of the hard core alone.
        """
        edge = self.edge(settings)
        near_transform = self.transform[:, : self.near_bins]
        design = (self.far_part + (near_transform * edge) @ self.bumps[: self.near_bins]) * self.priors(
            settings
        )
        design = np.column_stack([design, np.full(len(design), _OFFSET)])
        noise = (
            math.exp(2 * settings.log_noise)
            + math.exp(2 * settings.log_relative_noise) * (1 + self.data) ** 2
        )
        return design, self.data - near_transform @ (edge - 1), (self.stated_variance + noise) / self.rows

    def log_evidence(self, values: Array) -> float:
        """The log marginal likelihood of the S(k) data for a vector of the fit's hyperparameters, up to a constant.

        It is −∞ outside the priors' bounds, and where the covariance cannot be factorised.
        """
        if (values < _LOWEST).any() or (values > _HIGHEST).any():
            return -math.inf
        design, target, variance = self.regression(_Settings(*values))
        try:
            cholesky_factor = cholesky(design @ design.T + np.diag(variance), lower=True, check_finite=False)
        except np.linalg.LinAlgError:
            return -math.inf
        whitened = solve_triangular(cholesky_factor, target, lower=True, check_finite=False)
        return float(-whitened @ whitened / 2 - np.log(np.diag(cholesky_factor)).sum())

    def curves(self, settings: _Settings, rng: np.random.Generator) -> Array:
        """The likeliest g(r) given the S(k) data and the hyperparameters, and one random g from the same posterior.

        The result has the shape (2, bins).
        """
        design, target, variance = self.regression(settings)
        cholesky_factor = cholesky(design @ design.T + np.diag(variance), lower=True), True
        prior_draw = rng.normal(size=design.shape[1])
        disturbed = target - design @ prior_draw - np.sqrt(variance) * rng.normal(size=len(target))
        coefficients = [
            design.T @ cho_solve(cholesky_factor, target),
            prior_draw + design.T @ cho_solve(cholesky_factor, disturbed),
        ]
        g = 1 + (np.array(coefficients)[:, :-1] * self.priors(settings)) @ self.bumps.T
        g[:, : self.near_bins] *= self.edge(settings)
        return g


@algebra_on_one_thread()
def g_from_structure_factor(structure_factor: Curve, density: float, dimension: int) -> Curve:
    """Fit g(r) to a structure factor S(k), and return its bin means with their correlated errors.

    `structure_factor` holds S at the wavenumbers `r`. Raises InputError if no g fits, or only a clearly negative one.
    """
    size = _particle_size(structure_factor, density, dimension)
    width = round_down(1.5 * _BIN * size)
    edges = without_rounding_noise(width * np.arange(round(_REACH * size / width) + 1))
    fit = _fit_for(structure_factor, size, edges / size, density * size**dimension, dimension)
    rng = np.random.default_rng(0)

    trials = [
        np.array(_START._replace(hard_diameter=hard_diameter)) for hard_diameter in np.arange(-0.5, 1.5, 0.02)
    ]
    start = max(trials, key=fit.log_evidence)
    if not math.isfinite(fit.log_evidence(start)):
        raise InputError(f"No g(r) fits the structure factor S(k) in {structure_factor.name}. {_REMEDY}")
    first_steps = np.append(0.005, (_HIGHEST - _LOWEST)[1:] / 30)
    samples = adaptive_walk(fit.log_evidence, start, first_steps, _STEPS, rng)
    kept = [_Settings(*values) for values in samples[:: len(samples) // _CURVES][:_CURVES]]
    likeliest, drawn = np.array([fit.curves(settings, rng) for settings in kept]).swapaxes(0, 1)
    g = likeliest.mean(axis=0)
    curve = Curve(
        centres(edges),
        g,
        edges,
        name=structure_factor.name,
        warnings=structure_factor.warnings,
        trusted=structure_factor.trusted,
    )
    curve = curve.with_shifts((drawn - g) / math.sqrt(len(kept)))
    error = np.sqrt(np.mean((drawn - g) ** 2, axis=0))
    if (g + 3 * error).min() < _CLEARLY_NEGATIVE:
        raise InputError(
            f"The structure factor S(k) in {structure_factor.name} gives a g that is negative, "
            f"down to {g.min():.2g}, at the density {density:g}. {_REMEDY}"
        )
    curve = curve.noting(
        Remark(
            "converted-from-structure-factor",
            f"{structure_factor.name} holds the structure factor S(k) up to k = {structure_factor.r[-1]:g}, "
            "and was converted to g(r). The errors of g allow for that cut-off and for the noise.",
        )
    )
    # Deep in the hard core, where the data say nothing, a g that is 0 within its error is 0.
    foot = int(np.argmax((g > 2 * error) & (g > 1e-3)))
    curve = curve.scaled((g > 0) & ((np.arange(len(g)) >= foot) | (g > 0.01)))
    return _with_checks(curve, structure_factor, kept, size)


def _particle_size(structure_factor: Curve, density: float, dimension: int) -> float:
    """Estimate the diameter of the particles from a plain Fourier transform of S(k), tapered by Lorch's window.

    r·(g − 1) is lowest just inside the edge of the hard core, and the size is where it has come halfway back to 0.
    Without a hard core the size is the place of its maximum. Raises InputError if the table has too few rows, does not
    end near 1, or ends before its first peak.
    """
    k = structure_factor.r
    name = structure_factor.name
    if len(k) < _FEWEST_WAVENUMBERS:
        raise InputError(f"{name} has only {len(k)} rows of the structure factor S(k). Give a finer table.")
    if not 0.5 < structure_factor.tail < 1.6:
        raise InputError(
            f"The structure factor S(k) in {name} ends near {structure_factor.tail:.2g}, not near 1. {_REMEDY}"
        )
    fine = np.linspace(0, k[-1], 2000)
    tapered = (np.interp(fine, k, structure_factor.values) - 1) * np.sinc(fine / k[-1])
    r = np.geomspace(0.5, 500, 400) / k[-1]
    # The transform of a function of r is that of a function of k with the two swapped.
    excess = r * (np.diff(ball_transform(r, fine, dimension), axis=1) @ centres(tapered))
    within_reach = r < 3 * density ** (-1 / dimension)
    excess = np.where(within_reach, excess, 0.0)
    lowest = int(np.argmin(excess))
    if -excess[lowest] < 0.2 * excess.max():  # no hard core, only attraction
        return float(r[np.argmax(excess)])
    after = excess[lowest:] > excess[lowest] / 2
    size = float(r[lowest + np.argmax(after)])
    if size * k[-1] < _LEAST_CUTOFF or not within_reach.any():
        raise InputError(
            f"The structure factor S(k) in {name} ends at k = {k[-1]:g}, before its first peak, so it says too little "
            f"about g. Give data to larger k. {_REMEDY}"
        )
    return size


def _fit_for(structure_factor: Curve, size: float, edges: Array, density: float, dimension: int) -> _Fit:
    """Set up the Bayesian model that fits g(r) to a table of S(k): Gaussian basis functions, transform and data.

    The bin `edges` of g and the `density` are in units of the particles' diameter `size`, and so is the result. A long
    table is averaged over groups of consecutive rows, and so is the matrix of the Fourier transform.
    """
    groups = np.array_split(
        np.arange(len(structure_factor.r)), min(len(structure_factor.r), _MOST_WAVENUMBERS)
    )
    transform = np.empty((len(groups), len(edges) - 1))
    for index, group in enumerate(groups):
        k = (
            np.array([structure_factor.r[part].mean() for part in np.array_split(group, min(len(group), 16))])
            * size
        )
        transform[index] = density * np.diff(ball_transform(k, edges, dimension), axis=1).mean(axis=0)
    error = (
        np.zeros_like(structure_factor.values) if structure_factor.error is None else structure_factor.error
    )

    families = [(width, np.arange(first, last, _BUMP_SPACING * width)) for width, first, last in _BUMPS]
    widths = np.concatenate([np.full(len(places), width) for width, places in families])
    places = np.concatenate([places for _, places in families])
    bumps = np.exp(-np.minimum(((centres(edges)[:, None] - places) / widths) ** 2 / 2, 100))
    near_bins = int(np.searchsorted(edges, _EDGE_REACH))
    return _Fit(
        edges,
        bumps,
        widths,
        places,
        transform,
        far_part=transform[:, near_bins:] @ bumps[near_bins:],
        data=np.array([structure_factor.values[group].mean() - 1 for group in groups]),
        stated_variance=np.array([np.mean(error[group] ** 2) for group in groups]),
        rows=np.array([len(group) for group in groups]),
    )


def _with_checks(curve: Curve, structure_factor: Curve, samples: list[_Settings], size: float) -> Curve:
    """Return a g that was fitted to S(k), with warnings if the fit is poor or finds pairs inside the hard core.

    The fit is poor if it leaves clearly more unexplained than the data's own noise. `samples` are the fit's
    hyperparameters as drawn from their posterior, and `size` is the particles' diameter.
    """
    unexplained = np.median(
        [math.hypot(math.exp(s.log_noise), math.exp(s.log_relative_noise)) for s in samples]
    )
    if unexplained > max(3 * float(np.median(roughness(structure_factor.values))), 0.02):
        curve = curve.doubting(
            Remark(
                "poor-structure-factor-fit",
                f"No smooth g(r) fits {structure_factor.name} better than to {unexplained:.2g}. {_REMEDY}",
            )
        )
    inside = float(curve.values[curve.r < size / 2].mean())
    if inside > 0.1:
        curve = curve.noting(
            Remark(
                "pairs-inside-hard-core",
                f"From {structure_factor.name}, g is {inside:.2g} at small r. If these particles cannot overlap, "
                "the density is too high or S(k) is not normalised.",
            )
        )
    return curve
