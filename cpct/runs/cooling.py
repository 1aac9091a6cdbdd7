"""The methods of `cpct threshold` that find the temperature at which a fluid percolates at its density and range.

The simulation is imported only where it is used, so that the theories load without numba.
"""

import math
from dataclasses import replace

from cpct.errors import NoSolutionError, Remark
from cpct.ladder.cooling import Bracket, Cooling
from cpct.ladder.verdicts import Verdicts
from cpct.machine.cpus import algebra_on_one_thread
from cpct.machine.monitor import Monitor
from cpct.model.findings import Findings
from cpct.model.potentials import SquareWell
from cpct.runs.forces import stickiness_of
from cpct.runs.problem import Problem

_HEATING_CONNECTS = Remark(
    "heating-connects",
    "The forces keep these particles apart: the fluid percolates above temperature_c, not below.",
)


def _at(problem: Problem, temperature: float) -> Problem:
    """A copy of a run's description in which the fluid has another temperature."""
    return problem.filled({"system.temperature": temperature})


def _cooling(problem: Problem) -> Cooling:
    """Make the chooser of the temperatures to probe. Raises `NoSolutionError` if the temperature changes nothing."""
    config = problem.config
    unit = (config.units and config.units.energy) or ""
    cooling = Cooling.of(lambda each: _at(problem, each).mixture, config.system.temperature, unit)
    if cooling.energy:
        return cooling
    remedy = "Find the critical range or loading instead, with threshold.vary = 'range' or 'density'."
    if isinstance(config.potential, SquareWell) and config.potential.stickiness:
        remedy = (
            "Give potential.epsilon in place of the stickiness; the summary then has that at temperature_c."
        )
    raise NoSolutionError(
        f"The temperature changes nothing in this fluid, whose forces are hard, absent or fixed in kT. {remedy}",
        key="threshold.vary",
    )


@algebra_on_one_thread()
def sampled(problem: Problem, monitor: Monitor) -> Findings:
    """Find by Monte Carlo the temperature at which a fluid percolates at its given density and link range.

    A tail without a cutoff gets the one that a run at the threshold's temperature would, which a first search finds.
    """
    from cpct.runs.run_size import fluid_of, runner_of, threshold_size, with_cutoff
    from cpct.sampling.fluid import Fluid
    from cpct.sampling.thresholds.temperature import (
        approach_temperature,
        bracket_temperature,
        find_temperature,
    )

    def fluid_at(temperature: float) -> tuple[Fluid, Verdicts]:
        """The fluid at a temperature, with its cutoff there if it has none yet, and the interpreter of its isotherm."""
        at = with_cutoff(_at(cut, temperature))
        return fluid_of(at), Verdicts(at.ladder, at.loading)

    cut = problem
    if math.isinf(problem.mixture.matrix("reach").max()):
        rough = bracket_temperature(_cooling(problem), fluid_at, runner_of(problem, monitor))
        cut = with_cutoff(_at(replace(problem, warnings=(), notes=()), rough.temperature(rough.value)))
        cut = _at(cut, problem.config.system.temperature)
    cooling = _cooling(cut)
    threshold_size(cut, fluid_of(cut))  # a fluid that no box can hold is refused before the search

    runner = runner_of(problem, monitor)
    bracket = bracket_temperature(cooling, fluid_at, runner)
    near = approach_temperature(bracket, fluid_at, runner)
    fluid, _ = fluid_at(bracket.temperature(near.value))
    size = threshold_size(cut, fluid)
    findings = find_temperature(fluid, bracket.power, near, size, problem.config.simulation.precision, runner)
    chosen = {**findings.chosen, "simulation.particles": size[0]}
    if cut is not problem:
        chosen |= {f"potential.{key}": getattr(cut.config.potential, key) for key in ("cutoff", "shift")}
        findings = replace(
            findings, warnings=(*cut.warnings, *findings.warnings), notes=(*cut.notes, *findings.notes)
        )
    return _with_stickiness(cut, bracket, replace(findings, chosen=chosen))


def _with_stickiness(problem: Problem, bracket: Bracket, findings: Findings) -> Findings:
    """Return a threshold's results with B₂ and the stickiness at its temperature, and a note if heating connects."""
    critical = findings.scalars["temperature_c"]
    error = findings.scalars.get("temperature_c_err")
    entries = stickiness_of(_at(problem, critical))
    if error:
        above, below = (
            stickiness_of(_at(problem, critical * math.exp(sign * error / critical))) for sign in (1, -1)
        )
        shared = [name for name in entries if name in above and name in below]
        entries |= {f"{name}_err": abs(above[name] - below[name]) / 2 for name in shared}
    notes = (*findings.notes, _HEATING_CONNECTS) if bracket.power > 0 else findings.notes
    first = {name: value for name, value in findings.scalars.items() if name.startswith("temperature_c")}
    return replace(findings, scalars=first | entries | dict(findings.scalars), notes=notes)
