"""Simulate the model's conductivity at the loadings of the points, in boxes of given sizes.

Each loading has a seed of its own, which is the same at every trial value. So the noise of two points is independent,
and mostly cancels between two trial values of one point.
"""

import math
import sys
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from cpct.errors import CpctError, NoSolutionError, Remark
from cpct.fitting.model.template import Template
from cpct.machine.monitor import Monitor
from cpct.numerics import Array
from cpct.runs import run_size
from cpct.runs.settle import settle
from cpct.sampling.ensemble import BLOCKS
from cpct.sampling.fluid import Fluid
from cpct.sampling.width import fewest_for_mixing, fewest_for_room

# The least width of a box, in typical links. From the first on, ideal rods at ten times their threshold conduct as in a
# large box, within 0.5%. Particles that exclude each other get the second, which is longer than a rod.
_LINKS_ACROSS_IF_IDEAL = 3.3
_LINKS_ACROSS = 5.0
# A trial may have this many links in its box, which take a second or two, or that multiple of those of an earlier one.
_MANY_LINKS = 30_000
_MORE_LINKS = 8.0
_MOST_CORES = 500_000  # pieces of fibres, or spheres of aggregates, up to which a box is enlarged


class Simulated(NamedTuple):
    """The model's conductivity at one loading, in the table's unit, and what is known of its accuracy."""

    conductivity: float
    noise: float  # its relative standard error
    # The share of it that may be due to the finite box: the squared relative scatter of σ from sample to sample, but
    # at most 1. For spheres, sticks and rods, with contacts or tunneling, the true share is 0.6 to 1.4 times that.
    excess: float
    particles: int
    links: float  # in the box, as expected
    warnings: tuple[Remark, ...]


class Curve(tuple[Simulated, ...]):
    """The model at several loadings."""

    def column(self, name: str) -> Array:
        """One field of `Simulated`, at each loading."""
        return np.array([getattr(each, name) for each in self])


@dataclass(frozen=True, eq=False)
class Simulator:
    """Runs `simulate` on the trial configs of a model, and remembers the outcomes."""

    template: Template
    sigma_unit: float  # the size of the table's unit of conductivity in the config's
    seed: int
    monitor: Monitor
    loadings: Array = field(default_factory=lambda: np.empty(0))
    # For the box at each loading; it gets more if they do not make it wide enough.
    particles: Array = field(default_factory=lambda: np.empty(0))
    is_rough: bool = True  # if so, the config's simulation.sweeps does not apply
    most_links: float = math.inf  # in a box; a trial with more is refused as too costly
    _known: dict[tuple[float, ...], Simulated] = field(default_factory=dict)

    def limited_by(self, outcomes: Iterable[Simulated]) -> "Simulator":
        """A copy that refuses the trials that would take far longer than the longest of these did."""
        return replace(self, most_links=max(_MANY_LINKS, *(_MORE_LINKS * each.links for each in outcomes)))

    def curve(self, place: Array) -> Curve:
        """Simulate all loadings at these logarithms of the conductance and of the varied key.

        Raises a `CpctError` if the config cannot be run with those values.
        """
        outcomes: list[Simulated] = []
        for index in reversed(range(len(self.loadings))):  # the highest is the likeliest to be refused
            self.monitor.report(
                "searching" if self.is_rough else "refining", len(outcomes) / len(self.loadings)
            )
            outcomes.insert(0, self.at(index, place))
        return Curve(outcomes)

    def at(self, index: int, place: Array) -> Simulated:
        """Simulate the loading with this index. Where σ is proportional to the conductance, one run serves for all."""
        conductance, value = np.exp(place).tolist()
        simulated = 1.0 if self.template.is_proportional else conductance
        arguments = (float(self.loadings[index]), int(self.particles[index]), simulated, value)
        if (name := (*arguments, self.is_rough)) not in self._known:
            try:
                self._known[name] = self._run(*arguments)
            except CpctError as error:
                words = f"The model cannot be simulated at the loading {arguments[0]:g} of the table. {error}"
                raise type(error)(words, key=error.key, related_keys=error.related_keys) from None
        outcome = self._known[name]
        return outcome._replace(conductivity=outcome.conductivity * conductance / simulated)

    def _run(self, loading: float, particles: int, conductance: float, value: float) -> Simulated:
        """Run one simulation, with next to none of the pair curves."""
        problem, method = settle("simulate", self.template.trial(loading, conductance, value))
        settings = self.template.config.simulation
        fluid = run_size.fluid_of(problem)
        particles = min(self._box_for(fluid, particles), settings.particles or sys.maxsize)
        bin_width = float(fluid.half_box(particles)) / particles
        problem = problem.filled(
            {"grid.r_max": bin_width, "grid.dr": bin_width, "simulation.precision": None}
        )
        plan = run_size.plan_of(problem, fluid, particles)
        links = fluid.links_under(problem.mixture.rule, problem.state.d)
        links += sum(each.observable.cost(fluid.links_under).extra_links for each in plan.chosen)
        if (links := links * particles) > self.most_links:
            raise NoSolutionError(f"A trial with {links:.0f} links would take too long.")
        sweeps = (None if self.is_rough else settings.sweeps) or BLOCKS * plan.interval
        seed = np.random.SeedSequence([self.seed, *loading.as_integer_ratio()]).generate_state(1)[0]
        problem = problem.filled(
            {"simulation.particles": particles, "simulation.sweeps": sweeps, "simulation.seed": int(seed)}
        )
        findings = method.run(problem, Monitor(stop=self.monitor.stop))
        sigma = findings.scalars["conductivity"]
        if not math.isfinite(sigma):
            raise NoSolutionError(" ".join(["It has no conductivity.", *findings.warnings]))
        noise = findings.scalars["conductivity_err"] / sigma if sigma else 1.0
        samples = max(findings.scalars["sweeps"] / plan.interval, BLOCKS)
        excess = min(samples * noise**2, 1.0)
        return Simulated(sigma / self.sigma_unit, noise, excess, particles, links, tuple(findings.warnings))

    def _box_for(self, fluid: Fluid, wanted: int) -> int:
        """The particles of a box: those `wanted` as far as they are affordable, and enough to make it wide."""
        state = fluid.state
        return max(
            min(wanted, int(_MOST_CORES / fluid.cores_per_particle)),
            math.ceil((2 * state.d / state.spacing) ** state.dimension) + 2,  # so that half of it exceeds d
            fluid.fewest_particles,
            fewest_for_room(fluid, state.d, _LINKS_ACROSS_IF_IDEAL if fluid.is_ideal else _LINKS_ACROSS),
            0 if self.is_rough else math.ceil(fewest_for_mixing(fluid)),
        )
