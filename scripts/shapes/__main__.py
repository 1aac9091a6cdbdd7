"""Calibrate the estimate for rods and platelets.

    python -m scripts.shapes

prints the constants of cpct/theory/space/shapes.py and the figures of docs/accuracy.md. Systems that
thresholds.jsonl lacks are simulated first, which takes about an hour for all of them.
"""

import collections
import json
import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from cpct.config.document import load_document
from cpct.model.state import State
from cpct.model.survey import Ladder
from cpct.runs.settle import settle
from cpct.theory.space.shapes import Calibration, Fluid, critical_density
from scripts.shapes.systems import Table, thresholds

_FOLDS = 10


class Sample(NamedTuple):
    particles: str  # at whatever loading
    ladder: Ladder
    fluid: Fluid  # at the simulated threshold

    @classmethod
    def of(cls, row: Table) -> "Sample":
        config = row["config"] | {"threshold": {"method": "branching"}}
        ladder = settle("threshold", load_document(config))[0].ladder
        state = State(ladder.dimension, row["density_c"], ladder.mixture.rule.d)
        return cls(
            json.dumps(config.get("shape") or config["species"]), ladder, Fluid.of(ladder.mixture, state)
        )

    @property
    def group(self) -> str:
        return "hard_error" if self.fluid.cores else "blend_error" if self.ladder.mixture.names else "error"


def _fitted(samples: list[Sample], fit: Calibration) -> Calibration:
    """The overlapping ones give the loop terms, and the hard ones then theirs. Blends scatter more, and count less."""
    for name, is_hard in (("loops", False), ("hard", True)):
        group = [sample for sample in samples if bool(sample.fluid.cores) == is_hard]
        weights = np.array([0.4 if sample.group == "blend_error" else 1.0 for sample in group])

        def misses(values, name=name, group=group, weights=weights, fit=fit):
            return weights * np.log(
                [sample.fluid.branches(fit._replace(**{name: values})) for sample in group]
            )

        values = least_squares(misses, getattr(fit, name), diff_step=1e-3, ftol=1e-4).x
        fit = fit._replace(**{name: tuple(values.round(3).tolist())})
    return fit


def _calibrate(samples: list[Sample]) -> None:
    fit = _fitted(samples, Calibration((1.0, 0.6, -0.5, 1.0, 0.1, 1.0), (0.5,) * 4, 0, 0, 0, 0))
    errors, kinds = collections.defaultdict(list), list(dict.fromkeys(sample.particles for sample in samples))
    for fold in range(_FOLDS):
        left_out = kinds[fold::_FOLDS]
        without = _fitted([sample for sample in samples if sample.particles not in left_out], fit)
        for sample in (sample for sample in samples if sample.particles in left_out):
            error = critical_density(sample.ladder, without) / sample.fluid.density - 1
            errors[sample.group].append((error, sample.particles))
    for group, found in errors.items():
        spread = math.sqrt(np.mean([error**2 for error, _ in found]))
        within = np.mean([abs(error) < spread for error, _ in found])
        print(f"{group}, {len(found)} systems: {spread:.1%}, with {within:.0%} of them within that")
        for error, particles in sorted(found, key=lambda entry: -abs(entry[0]))[:3]:
            print(f"    {error:+.1%} {particles}")
        fit = fit._replace(**{group: round(spread, 3)})
    print(fit._replace(most_crowding=round(max(sample.fluid.crowding for sample in samples), 1)))


everything = list(map(Sample.of, thresholds()))
for dimension in (2, 3):
    print(f"{dimension}D, with each tenth of the shapes left out of the fit in turn")
    _calibrate([sample for sample in everything if sample.ladder.dimension == dimension])
