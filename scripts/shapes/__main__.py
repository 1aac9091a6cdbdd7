"""Calibrate the estimate for rods and platelets.

    python -m scripts.shapes

prints the constants of cpct/theory/space/shape_constants.py and the figures of docs/accuracy.md, in about a minute.
Systems that thresholds.jsonl lacks are simulated first, which takes about two hours for all of them.
"""

import collections
import json
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares, minimize

from cpct.config.document import load_document
from cpct.errors import NoSolutionError
from cpct.ladder.search import Ladder
from cpct.model.state import State
from cpct.numerics import Array
from cpct.runs.settle import settle
from cpct.theory.space.shape_constants import Calibration
from cpct.theory.space.shapes import Fluid, critical_density, density_error
from scripts.shapes.systems import Table, for_the_fit, for_the_test

_IN_BOTH = {"1": 2.5, "gap": 0.0, "rare": 0.7, "lopsided": 1.5, "unlike size": 0.2, "far apart": 0.0}
_LOOPS = {  # where the fit starts
    2: {
        "ln bulk": 1.0,
        "√bulk": -1.5,
        "√gap": 0.0,
        "unlike direction": 0.0,
        "preference": 0.0,
        "returning": 0.5,
    },
    3: {"ln t": 0.8, "√t": -1.0, "t": -2.0, "√bulk": 0.0, "unlike bulk": 0.0, "turning": 0.0},
}
_HARD = {
    "1": 0.5,
    "√bulk": 0.5,
    "unlike size": 0.0,
    "crowding": 0.1,
    "wedges": -1.0,
    "aligned wedges": 0.0,
    "fading": 0.6,
}
_ROUNDS = 2  # the errors that one round finds weight the systems in the next
_FIRST_ERROR = 0.01  # for each doubt, in the first round
_HOLD = 0.2  # keeps small those constants that the systems cannot tell apart
_NUDGE = 1.01  # the factor on the shell, for the slope of ln(λ·ρ)
_LEEWAY = 1.1  # a system counts as beyond the fitted ones only past this factor on their extremes


class Sample(NamedTuple):
    particles: str  # at whatever loading
    ladder: Ladder
    fluid: Fluid  # at the simulated threshold
    error: float  # the simulation's relative error: of the shell for hard particles, and else of the density

    @classmethod
    def of(cls, row: Table) -> "Sample":
        config = row["config"] | {"threshold": {"method": "branching"}}
        ladder = settle("threshold", load_document(config))[0].ladder
        fluid = Fluid.of(ladder.mixture, State(ladder.dimension, row["density_c"], ladder.mixture.rule.d))
        return cls(json.dumps(config.get("shape") or config["species"]), ladder, fluid, row["error"])

    @property
    def group(self) -> str:
        cores = "hard" if self.fluid.contact else "overlapping"
        return f"{cores}, {'blend' if self.ladder.mixture.names else 'one shape'}"

    def state(self, density: float) -> State:
        return State(self.ladder.dimension, density, self.ladder.mixture.rule.d)

    def miss(self, fit: Calibration) -> float:
        """ln(λ·ρ); and a large one for constants with which the estimate does not settle."""
        try:
            return math.log(self.fluid.branches(fit))
        except NoSolutionError:
            return 1.0

    def noise(self, fit: Calibration) -> float:
        """The error of the miss that is owed to the simulation."""
        if not self.fluid.contact:
            return self.error
        mixture = self.ladder.mixture
        state = self.state(self.fluid.density)
        shell = np.min(mixture.rule.ranges(state.d) - mixture.matrix("hard_diameter"))
        wider = Fluid.of(mixture, replace(state, d=state.d + (_NUDGE - 1) * shell))
        return self.error * (math.log(wider.branches(fit)) - self.miss(fit)) / math.log(_NUDGE)


def _fitted(samples: list[Sample], fit: Calibration, part: str) -> tuple[Calibration, Array]:
    """Fit the constants in the field `part`. Also returns the miss of each sample, had its particles been left out.

    Leaving them out is a small change, so it is solved to first order.
    """
    start = getattr(fit, part)
    spreads = np.array([math.hypot(sample.fluid.scatter(fit), sample.noise(fit)) for sample in samples])

    def with_values(values: Array) -> Calibration:
        return fit._replace(**{part: dict(zip(start, values.tolist(), strict=True))})

    def misses(values: Array) -> Array:
        trial = with_values(values)
        return np.append([sample.miss(trial) for sample in samples] / spreads, _HOLD * values)

    # The shift keeps the steps of the derivatives, which are relative, from vanishing with a constant.
    found = least_squares(
        lambda shifted: misses(shifted - 10), np.array([*start.values()]) + 10, diff_step=1e-4, ftol=1e-3
    )
    left_out = np.empty(len(samples))
    for particles in {sample.particles for sample in samples}:
        own = [place for place, sample in enumerate(samples) if sample.particles == particles]
        step = np.linalg.lstsq(np.delete(found.jac, own, axis=0), np.delete(found.fun, own), rcond=None)[0]
        left_out[own] = found.fun[own] - found.jac[own] @ step
    return with_values((found.x - 10).round(3)), left_out * spreads


def _likeliest_errors(samples: list[Sample], misses: Array, fit: Calibration) -> dict[str, float]:
    """The error of each doubt with which the misses are likeliest, if they are Gaussian.

    The constants are no surer than the simulations that they come from. So only that part of a simulation's variance
    which exceeds the median is taken off the square of its miss.
    """
    doubts = np.array([[sample.fluid.doubts(fit)[name] for name in fit.errors] for sample in samples])
    noise = np.array([sample.noise(fit) for sample in samples]) ** 2
    excess = np.maximum(noise - np.median(noise), 0.0)

    def surprise(percents: Array) -> float:
        variances = doubts**2 @ (percents / 100) ** 2 + excess
        return float(np.sum(misses**2 / variances + np.log(variances)))

    percents = np.abs(minimize(surprise, np.ones(len(fit.errors))).x)
    return dict(zip(fit.errors, (percents / 100).round(4).tolist(), strict=True))


def _calibrated(samples: list[Sample], dimension: int) -> Calibration:
    """The overlapping systems give the loop terms, and the hard ones then theirs."""
    overlapping = [sample for sample in samples if not sample.fluid.contact]
    hard = [sample for sample in samples if sample.fluid.contact]
    fit = Calibration(_IN_BOTH | _LOOPS[dimension], _HARD, {}, {})
    fit = fit._replace(errors=dict.fromkeys(samples[0].fluid.doubts(fit), _FIRST_ERROR))
    for _ in range(_ROUNDS):
        fit, of_overlapping = _fitted(overlapping, fit, "loops")
        fit, of_hard = _fitted(hard, fit, "hard")
        misses = np.append(of_overlapping, of_hard)
        fit = fit._replace(errors=_likeliest_errors(overlapping + hard, misses, fit))
    limits: dict[str, float] = {}
    for sample in samples:
        for name, value in sample.fluid.extremes(fit).items():
            limits[name] = max(limits.get(name, 0.0), float(f"{_LEEWAY * value:.3g}"))
    return fit._replace(limits=limits)


def _report(samples: list[Sample], fits: dict[int, Calibration]) -> None:
    """Print how far the estimated densities miss: in percent, in stated errors, and with the simulations' added."""
    by_group = collections.defaultdict(list)
    for sample in samples:
        fit = fits[sample.ladder.dimension]
        density = critical_density(sample.ladder, fit)
        miss = density / sample.fluid.density - 1
        error = density_error(sample.ladder.mixture, sample.state(density), fit) / density
        combined = error * math.hypot(1, sample.noise(fit) / sample.fluid.scatter(fit))
        by_group[sample.group].append((miss, error, miss / error, miss / combined))
    for group, rows in sorted(by_group.items()):
        miss, error, in_errors, in_combined = np.sqrt(np.mean(np.square(rows), axis=0))
        largest = np.abs(rows).max(axis=0)
        print(
            f"  {group}, {len(rows)} systems: stated {error:.1%}, miss {miss:.1%} (largest {largest[0]:.1%}), "
            f"{in_errors:.2f} stated errors ({largest[2]:.1f}), {in_combined:.2f} combined ({largest[3]:.1f})"
        )


def main() -> None:
    to_fit = list(map(Sample.of, for_the_fit()))
    fits = {
        dimension: _calibrated(
            [sample for sample in to_fit if sample.ladder.dimension == dimension], dimension
        )
        for dimension in (2, 3)
    }
    print(f"CALIBRATION = {fits}")
    print(f"The {len(to_fit)} fitted systems; root mean squares")
    _report(to_fit, fits)
    print("The systems of the test")
    _report(list(map(Sample.of, for_the_test())), fits)


if __name__ == "__main__":
    main()
