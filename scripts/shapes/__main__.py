"""Calibrate the estimate for rods and platelets.

    python -m scripts.shapes

prints the constants of cpct/theory/space/shapes.py and the figures of docs/accuracy.md. Systems that
thresholds.jsonl lacks are simulated first, which takes about two hours for all of them.
"""

import collections
import json
import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from cpct.config.document import load_document
from cpct.errors import NoSolutionError
from cpct.ladder.search import Ladder
from cpct.model.state import State
from cpct.runs.settle import settle
from cpct.theory.space.shapes import Calibration, Fluid, critical_density
from scripts.shapes.systems import Table, for_the_fit, for_the_test

_FOLDS = 10
_START = Calibration((3.0, 0.9, -2.5, 2.0, 0.2, 1.0, 0.0), (0.5,) * 4, {}, 0, 0)
# Those that scatter more count less.
_WEIGHTS = {"one shape": 1.0, "hard": 1.0, "blend": 0.7, "unequal": 0.25}
_HOLD = 0.003  # keeps the constants small: in 2D, t varies too little to tell its three powers apart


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
        return "hard" if self.fluid.hard_cores else self.fluid.group

    def miss(self, fit: Calibration) -> float:
        """ln(λ·ρ); and a large one for constants with which the estimate does not settle."""
        try:
            return math.log(self.fluid.branches(fit))
        except NoSolutionError:
            return 1.0

    def error(self, fit: Calibration) -> float:
        return critical_density(self.ladder, fit) / self.fluid.density - 1


def _fitted(samples: list[Sample], fit: Calibration) -> Calibration:
    """The overlapping ones give the loop terms, and the hard ones then theirs."""
    for name, is_hard in (("loops", False), ("hard", True)):
        group = [sample for sample in samples if bool(sample.fluid.hard_cores) == is_hard]

        def misses(values, name=name, group=group, fit=fit):
            trial = fit._replace(**{name: values})
            return [*(_WEIGHTS[sample.group] * sample.miss(trial) for sample in group), *(_HOLD * values)]

        values = least_squares(misses, getattr(fit, name), diff_step=1e-3, ftol=1e-4).x
        fit = fit._replace(**{name: tuple(values.round(3).tolist())})
    return fit


def _report(errors: list[tuple[float, Sample]]) -> dict[str, float]:
    """Returns the root mean square of each group."""
    by_group, spreads = collections.defaultdict(list), {}
    for error, sample in sorted(errors, key=lambda entry: -abs(entry[0])):
        by_group[sample.group].append((error, sample.particles))
    for group, found in sorted(by_group.items()):
        spreads[group] = round(math.sqrt(np.mean([error**2 for error, _ in found])), 3)
        print(f"  {group}, {len(found)} systems: {spreads[group]:.1%}")
        for error, particles in found[:3]:
            print(f"    {error:+.1%} {particles}")
    return spreads


def _calibrated(samples: list[Sample]) -> Calibration:
    fit, errors = _fitted(samples, _START), []
    kinds = list(dict.fromkeys(sample.particles for sample in samples))
    for fold in range(_FOLDS):
        left_out = kinds[fold::_FOLDS]
        without = _fitted([sample for sample in samples if sample.particles not in left_out], fit)
        errors += [(sample.error(without), sample) for sample in samples if sample.particles in left_out]
    return fit._replace(
        errors=_report(errors),
        most_crowding=round(max(sample.fluid.crowding for sample in samples), 1),
        most_rarity=math.ceil(max(sample.fluid.rarity for sample in samples)),
    )


to_fit, unseen = (list(map(Sample.of, rows)) for rows in (for_the_fit(), for_the_test()))
for dimension in (2, 3):
    print(f"{dimension}D, with each tenth of the shapes left out of the fit in turn")
    calibration = _calibrated([sample for sample in to_fit if sample.ladder.dimension == dimension])
    print(calibration)
    print(f"{dimension}D, the systems of the test")
    _report(
        [(sample.error(calibration), sample) for sample in unseen if sample.ladder.dimension == dimension]
    )
