"""The temperature at which a fluid percolates at its density and range, from the same boxes as the critical loading.

Small boxes bracket it. Large ones are sampled at one temperature next to it, and the links that a sample lacks, or has
to spare, are converted into temperature by their measured slope.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from cpct.errors import InputError
from cpct.ladder.cooling import Bracket, Cooling, in_words
from cpct.ladder.search import Obstacle, Rung
from cpct.ladder.verdicts import Verdicts
from cpct.model.findings import Findings
from cpct.sampling.ensemble import Runner
from cpct.sampling.fluid import Fluid
from cpct.sampling.thresholds.loading import find_crossing
from cpct.sampling.thresholds.probes import Effort, SmallBox
from cpct.sampling.thresholds.search import (
    NEAR_THE_ANSWER,
    ON_THE_LADDER,
    RELAXATIONS,
    Approach,
    closed_in,
    is_split,
    phase_warnings_at,
    small_box,
)

# The fluid at a temperature, with the interpreter of a search along its isotherm.
FluidAt = Callable[[float], tuple[Fluid, Verdicts]]


def _box(fluid_at: FluidAt, temperature: float, unit: str, effort: Effort, runner: Runner) -> SmallBox:
    """Start and equilibrate a small box at a temperature. Raises `InputError` if the particles cannot be packed."""
    return small_box(fluid_at(temperature)[0], effort, True, runner, in_words(temperature, unit))


def bracket_temperature(cooling: Cooling, fluid_at: FluidAt, runner: Runner) -> Bracket:
    """Find roughly the highest temperature at which a fluid starts or ceases to percolate, by cooling small boxes."""

    def probe(temperature: float) -> Rung:
        if is_split(*fluid_at(temperature), runner):
            return Rung(math.nan, obstacle=Obstacle.SPLIT)
        try:
            return _box(fluid_at, temperature, cooling.unit, ON_THE_LADDER, runner).rung()
        except InputError:
            if temperature == cooling.hottest:  # then the fault is the config's
                raise
            return Rung(math.nan, obstacle=Obstacle.JAMMED)

    return cooling.bracket(probe)


def approach_temperature(bracket: Bracket, fluid_at: FluidAt, runner: Runner) -> Approach:
    """Locate a bracketed threshold more closely, and check that the fluid is uniform there.

    The result's value is the bracket's v. Raises `NoSolutionError` where the uniform fluid has no threshold.
    """

    def box_at(value: float) -> SmallBox:
        return _box(fluid_at, bracket.temperature(value), bracket.unit, NEAR_THE_ANSWER, runner)

    centre, slope, slope_error = closed_in(
        lambda value: box_at(value).rung(), bracket.value, bracket.slope, math.inf, bracket
    )
    box = box_at(centre)
    rung = box.rung()
    if rung.obstacle:
        raise bracket.refusal(rung.obstacle, centre)
    warnings = phase_warnings_at(*fluid_at(bracket.temperature(centre)), rung, runner, bracket.words(centre))
    value = centre * math.exp(-rung.log_link_ratio / slope)
    return Approach(value, slope, slope_error, RELAXATIONS * int(box.relaxation), warnings, [])


def find_temperature(
    fluid: Fluid, power: int, near: Approach, size: tuple[int, int], precision: float | None, runner: Runner
) -> Findings:
    """Find the temperature at which a fluid percolates, from boxes of several sizes.

    The fluid must be at the temperature near.value^power. `size` holds the particles and the sweeps of the largest box.
    """
    findings = find_crossing("temperature", fluid, near, size, precision, runner)

    def as_temperatures(values: dict[str, Any]) -> dict[str, Any]:
        """Convert `temperature_c` and its error from the value v."""
        value = values["temperature_c"]
        error = values["temperature_c_err"] * value ** (power - 1)
        return values | {"temperature_c": value**power, "temperature_c_err": error}

    wrapping = findings.tables["wrapping"]
    tables = {
        "boxes": as_temperatures(dict(findings.tables["boxes"])),
        "wrapping": {**wrapping, "temperature": wrapping["temperature"] ** power},
    }
    return replace(findings, scalars=as_temperatures(dict(findings.scalars)), tables=tables)
