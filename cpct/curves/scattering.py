"""g(r) from a structure factor that is cut off and noisy.

A plain Fourier transform rounds the edge of the core and leaves ripples in it. So g is fitted to
the data instead, as an edge times a smooth function:

    g(r) = exp(−exp(−(r − core)/softness)) · (1 + Σ cᵢ·bumpᵢ(r))

The bumps are Gaussians of several widths. The cᵢ have normal priors, whose size falls with r and
with the width, so for given settings (the edge, the priors and the noise) the fit is linear. A
Metropolis walk samples the settings by their evidence. The result is the mean over all the curves
that the data allow, and their spread is its error: it holds what the cut-off and the noise cost.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.special import exp1

from cpct.errors import InputError
from cpct.machine.cpus import algebra_on_one_thread
from cpct.model.curve import Curve
from cpct.model.grid import centres, round_down, without_rounding_noise
from cpct.model.structure import ball_transform
from cpct.numerics import Array
from cpct.numerics.metropolis import adaptive_walk
from cpct.numerics.noise import roughness

# Lengths are in units of the particles' size, as the plain transform shows it.
_REACH, _BIN, _EDGE_REACH = 14.0, 0.02, 3.0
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
_BUMP_SPACING = 1.3  # widths
_OFFSET = 0.03  # the prior of a constant error in S, as from its normalisation
_MOST_WAVENUMBERS, _FEWEST_WAVENUMBERS = 160, 12
_STEPS, _CURVES = 2400, 96
_LEAST_CUTOFF = 5.0  # k times the size: below this, the data end before the first peak
_CLEARLY_NEGATIVE = -0.15
_REMEDY = (
    "Check the density, that it and k share a unit, and that S(k) is normalised and of one kind of particle."
)


class _Settings(NamedTuple):
    core: float
    log_softness: float
    log_height: float  # of the main bumps near the core
    smoothness: float  # the power of the width by which narrower bumps are lower
    log_decay: float  # the length over which the main bumps die out
    log_fine_decay: float  # the same for the next narrower ones
    log_broad_height: float
    log_noise: float  # of a row of S, beyond its stated error
    log_relative_noise: float


# The priors are flat between these.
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
    edges: Array
    bumps: Array  # (bins, bumps)
    widths: Array
    places: Array
    transform: Array  # (wavenumbers, bins): what g − 1 in each bin adds to S
    far_part: Array  # of transform @ bumps, from the bins that the edge never reaches
    data: Array  # S − 1
    stated_variance: Array
    rows: Array  # of the file, behind each wavenumber

    @property
    def near(self) -> int:
        return int(np.searchsorted(self.edges, _EDGE_REACH))

    def edge(self, settings: _Settings) -> Array:
        """The factor that empties the core, as its mean over each bin near it."""
        softness = math.exp(settings.log_softness)
        x = (self.edges[: self.near + 1] - settings.core) / softness
        integral = np.where(x > 30, x - np.euler_gamma, exp1(np.exp(-np.clip(x, -30, 30))))
        means = np.diff(integral) * softness / np.diff(self.edges[: self.near + 1])
        return means / means[-1]

    def priors(self, settings: _Settings) -> Array:
        ratio = np.minimum(self.widths / _MAIN_WIDTH, 1.0)
        decay = np.where(
            ratio < 1, math.exp(settings.log_fine_decay) * 2 * ratio, math.exp(settings.log_decay)
        )
        beyond = np.maximum(self.places - 1, 0.0)
        heights = math.exp(settings.log_height) * ratio**settings.smoothness * np.exp(-beyond / decay)
        return np.where(self.widths > _MAIN_WIDTH, math.exp(settings.log_broad_height), heights) / (
            1 + beyond
        )

    def linear(self, settings: _Settings) -> tuple[Array, Array, Array]:
        """The design for coefficients of unit variance, what they have to explain, and the noise's variance."""
        edge, near = self.edge(settings), self.transform[:, : self.near]
        design = (self.far_part + (near * edge) @ self.bumps[: self.near]) * self.priors(settings)
        design = np.column_stack([design, np.full(len(design), _OFFSET)])
        noise = (
            math.exp(2 * settings.log_noise)
            + math.exp(2 * settings.log_relative_noise) * (1 + self.data) ** 2
        )
        return design, self.data - near @ (edge - 1), (self.stated_variance + noise) / self.rows

    def log_evidence(self, values: Array) -> float:
        if (values < _LOWEST).any() or (values > _HIGHEST).any():
            return -math.inf
        design, wanted, variance = self.linear(_Settings(*values))
        try:
            factor = cholesky(design @ design.T + np.diag(variance), lower=True, check_finite=False)
        except np.linalg.LinAlgError:
            return -math.inf
        whitened = solve_triangular(factor, wanted, lower=True, check_finite=False)
        return float(-whitened @ whitened / 2 - np.log(np.diag(factor)).sum())

    def curves(self, settings: _Settings, rng: np.random.Generator) -> Array:
        """The likeliest g for these settings, and one drawn from all that they allow."""
        design, wanted, variance = self.linear(settings)
        factor = cholesky(design @ design.T + np.diag(variance), lower=True), True
        free = rng.normal(size=design.shape[1])
        disturbed = wanted - design @ free - np.sqrt(variance) * rng.normal(size=len(wanted))
        coefficients = [design.T @ cho_solve(factor, wanted), free + design.T @ cho_solve(factor, disturbed)]
        g = 1 + (np.array(coefficients)[:, :-1] * self.priors(settings)) @ self.bumps.T
        g[:, : self.near] *= self.edge(settings)
        return g


@algebra_on_one_thread()
def g_from_structure_factor(factor: Curve, density: float, dimension: int) -> Curve:
    """Bin means of g with their correlated errors. `factor` holds S at the wavenumbers `r`."""
    size = _particle_size(factor, density, dimension)
    width = round_down(1.5 * _BIN * size)
    edges = without_rounding_noise(width * np.arange(round(_REACH * size / width) + 1))
    fit, rng = (
        _fit_for(factor, size, edges / size, density * size**dimension, dimension),
        np.random.default_rng(0),
    )

    trials = [np.array(_START._replace(core=core)) for core in np.arange(-0.5, 1.5, 0.02)]
    start = max(trials, key=fit.log_evidence)
    if not math.isfinite(fit.log_evidence(start)):
        raise InputError(f"No g(r) fits the structure factor S(k) in {factor.name}. {_REMEDY}")
    first_steps = np.append(0.005, (_HIGHEST - _LOWEST)[1:] / 30)
    samples = adaptive_walk(fit.log_evidence, start, first_steps, _STEPS, rng)
    kept = [_Settings(*values) for values in samples[:: len(samples) // _CURVES][:_CURVES]]
    likeliest, drawn = np.array([fit.curves(settings, rng) for settings in kept]).swapaxes(0, 1)
    g = likeliest.mean(axis=0)
    curve = Curve(
        centres(edges), g, edges, name=factor.name, warnings=factor.warnings, trusted=factor.trusted
    )
    curve = curve.with_shifts((drawn - g) / math.sqrt(len(kept)))
    error = np.sqrt(np.mean((drawn - g) ** 2, axis=0))
    if (g + 3 * error).min() < _CLEARLY_NEGATIVE:
        raise InputError(
            f"The structure factor S(k) in {factor.name} gives a g that is negative, down to {g.min():.2g}, at the "
            f"density {density:g}. {_REMEDY}"
        )
    curve = curve.noting(
        f"{factor.name} holds the structure factor S(k) up to k = {factor.r[-1]:g}, and was converted to g(r). "
        "The errors of g allow for that cut-off and for the noise."
    )
    # Deep in the core, where the data say nothing, a g that is 0 within its error is 0.
    foot = int(np.argmax((g > 2 * error) & (g > 1e-3)))
    curve = curve.scaled((g > 0) & ((np.arange(len(g)) >= foot) | (g > 0.01)))
    return _with_checks(curve, factor, kept, size)


def _particle_size(factor: Curve, density: float, dimension: int) -> float:
    """Where r·(g − 1) is lowest in a plain transform, tapered by Lorch's window; at the core's edge it is."""
    k, name = factor.r, factor.name
    if len(k) < _FEWEST_WAVENUMBERS:
        raise InputError(f"{name} has only {len(k)} rows of the structure factor S(k). Give a finer table.")
    if not 0.5 < factor.tail < 1.6:
        raise InputError(
            f"The structure factor S(k) in {name} ends near {factor.tail:.2g}, not near 1. {_REMEDY}"
        )
    fine = np.linspace(0, k[-1], 2000)
    tapered = (np.interp(fine, k, factor.values) - 1) * np.sinc(fine / k[-1])
    r = np.geomspace(0.5, 500, 400) / k[-1]
    # The transform of a function of r is that of a function of k with the two swapped.
    excess = r * (np.diff(ball_transform(r, fine, dimension), axis=1) @ centres(tapered))
    within_reach = r < 3 * density ** (-1 / dimension)
    excess = np.where(within_reach, excess, 0.0)
    lowest = int(np.argmin(excess))
    if -excess[lowest] < 0.2 * excess.max():  # no core, only attraction
        return float(r[np.argmax(excess)])
    after = excess[lowest:] > excess[lowest] / 2
    size = float(r[lowest + np.argmax(after)])
    if size * k[-1] < _LEAST_CUTOFF or not within_reach.any():
        raise InputError(
            f"The structure factor S(k) in {name} ends at k = {k[-1]:g}, before its first peak, so it says too little "
            f"about g. Give data to larger k. {_REMEDY}"
        )
    return size


def _fit_for(factor: Curve, size: float, edges: Array, density: float, dimension: int) -> _Fit:
    """All in units of the size. A long table is averaged over runs of rows, and so is the transform."""
    runs = np.array_split(np.arange(len(factor.r)), min(len(factor.r), _MOST_WAVENUMBERS))
    transform = np.empty((len(runs), len(edges) - 1))
    for index, run in enumerate(runs):
        k = np.array([factor.r[part].mean() for part in np.array_split(run, min(len(run), 16))]) * size
        transform[index] = density * np.diff(ball_transform(k, edges, dimension), axis=1).mean(axis=0)
    error = np.zeros_like(factor.values) if factor.error is None else factor.error

    families = [(width, np.arange(first, last, _BUMP_SPACING * width)) for width, first, last in _BUMPS]
    widths = np.concatenate([np.full(len(places), width) for width, places in families])
    places = np.concatenate([places for _, places in families])
    bumps = np.exp(-np.minimum(((centres(edges)[:, None] - places) / widths) ** 2 / 2, 100))
    near = int(np.searchsorted(edges, _EDGE_REACH))
    return _Fit(
        edges,
        bumps,
        widths,
        places,
        transform,
        far_part=transform[:, near:] @ bumps[near:],
        data=np.array([factor.values[run].mean() - 1 for run in runs]),
        stated_variance=np.array([np.mean(error[run] ** 2) for run in runs]),
        rows=np.array([len(run) for run in runs]),
    )


def _with_checks(curve: Curve, factor: Curve, samples: list[_Settings], size: float) -> Curve:
    """Doubt a fit that leaves more unexplained than the data's own noise, or that finds pairs inside the core."""
    unexplained = np.median(
        [math.hypot(math.exp(s.log_noise), math.exp(s.log_relative_noise)) for s in samples]
    )
    if unexplained > max(3 * float(np.median(roughness(factor.values))), 0.02):
        curve = curve.doubting(
            f"No smooth g(r) fits {factor.name} better than to {unexplained:.2g}. {_REMEDY}"
        )
    inside = float(curve.values[curve.r < size / 2].mean())
    if inside > 0.1:
        curve = curve.noting(
            f"From {factor.name}, g is {inside:.2g} at small r. If these particles cannot overlap, the density is "
            "too high or S(k) is not normalised."
        )
    return curve
