"""The percolation threshold from the range at which clusters first wrap around boxes of several sizes.

At the threshold a cluster wraps around a given axis with a universal probability. The range at which a box reaches that
probability tends to d_c as a power of the box's size, and is extrapolated. This module runs the boxes, and
`crossings` has the statistics.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from cpct.clusters.wrapping import CRITICAL_WRAPPING, PAST_THE_LAST, wrapping_ranges
from cpct.errors import InputError, NoSolutionError, Remark
from cpct.ladder.verdicts import ALREADY_CROSSING
from cpct.model.findings import Findings
from cpct.model.frame import Frame
from cpct.model.state import range_scalars
from cpct.numerics import Array
from cpct.numerics.statistics import Sums, jackknife, picked, summed
from cpct.observables.orientation.sums import OrientationSums
from cpct.sampling.ensemble import (
    BLOCKS,
    CHAINS_FOR_A_PRECISION,
    FIRST_LOOK,
    Measure,
    Runner,
    Sampling,
    is_precise,
    precision_warnings,
    rounding_notes,
    whole_sweeps,
)
from cpct.sampling.fluid import Fluid
from cpct.sampling.room import count_warnings
from cpct.sampling.space.order import shape_warnings
from cpct.sampling.space.packing import FREEZING, fcc_count
from cpct.sampling.space.phases import phase_warnings
from cpct.sampling.space.spheres import SWEEPS_PER_PASS
from cpct.sampling.starting import start, sweeps_per_pass
from cpct.sampling.thresholds.crossings import Crossings, critical_value, extrapolate
from cpct.sampling.trial import floc_warnings
from cpct.sampling.walkers import Walker
from cpct.sampling.width import LINKS_ACROSS, fewest_for_room

_SAMPLE_COST = 200  # of finding a sample's crossings, per particle, in the unit of `Fluid.move_cost`
_SIZE_RATIO = 4  # of the particles in one box to those in the next smaller one
_SMALLEST_BOX = 50  # particles
_FEWEST_LINKS_ACROSS = 8.0  # a box of rods or platelets so many links wide misses their threshold by about 1%
# The particles of the largest box, by default.
_IDEAL_PARTICLES = 64_000
_IDEAL_SHAPES = 24_000  # ideal rods or platelets cost several times as much
_FEWEST_COSTLY = 4000  # those two count cores and tries to place them, but leave at least so many particles
_CHEAP_PARTICLES = 16_384  # with forces whose moves are cheap
_COSTLY_PARTICLES = 6912  # with other forces
_CHEAP = 180  # the `Fluid.move_cost` below which a move is cheap
_ALL_BOXES = 1.5  # the work of all boxes, over that of the largest
_FEWEST_SAMPLES_PER_BLOCK = 8
# Placed samples are independent, so fewer tell their error. Where they are slow to make, a run that may stop early
# takes only as many as fit into this time, but at least so many for each block.
_SECONDS_TO_THE_FIRST_LOOK = 8.0
_FEWEST_PLACED_PER_BLOCK = 3
_ENOUGH_POINTS = 3e7  # in the largest box of a fluid with forces, so many give d_c to about 0.01%
_CHAINS = {False: 8, True: 4}  # of a run of a fixed length, and of one that stops when it is good enough

Extra = Callable[[Frame, Array], Sums]  # a further measurement, which takes a frame and its wrapping ranges


def default_particles(fluid: Fluid) -> int:
    """The default number of particles in the largest box of a simulation that finds a percolation threshold."""
    usual = _CHEAP_PARTICLES if fluid.move_cost < _CHEAP else _COSTLY_PARTICLES
    if fluid.is_placed:
        usual = _IDEAL_SHAPES if fluid.shapes else _IDEAL_PARTICLES
        usual = max(int(usual / (fluid.cores_per_particle * fluid.tries)), _FEWEST_COSTLY)
    return max(usual, _SIZE_RATIO * _smallest_box(fluid) + 3)


def _smallest_box(fluid: Fluid, links_across: float = LINKS_ACROSS) -> int:
    """The fewest particles of a box in which a fluid's percolation threshold can be simulated.

    The box is wide enough for the reach of the forces, and for a connectivity range somewhat above the critical one.
    """
    return max(fluid.fewest_particles, fewest_for_room(fluid, 1.2 * fluid.range, links_across))


def _interval(fluid: Fluid) -> int:
    """The number of Monte Carlo sweeps between two samples of a simulation that finds a percolation threshold.

    The range at which a cluster wraps around the box depends on a few links, so one pass of moves over spheres nearly
    makes an independent sample.
    """
    return 1 if fluid.is_placed else fluid.renewal_sweeps if fluid.shapes else SWEEPS_PER_PASS


def _seconds_per_sample(fluid: Fluid, particles: int) -> float:
    """The time that a typical CPU takes for one sample of the largest box, and for those of the others meanwhile."""
    work = fluid.move_cost * _interval(fluid) + _SAMPLE_COST + fluid.search_cost
    return _ALL_BOXES * particles * work / 1e9


def _first_look(fluid: Fluid, particles: int) -> int:
    """The samples that each block gets before a run that stops at a precision first looks at its error."""
    if not fluid.is_placed:
        return FIRST_LOOK
    affordable = int(_SECONDS_TO_THE_FIRST_LOOK / _seconds_per_sample(fluid, particles) / BLOCKS)
    return min(max(affordable, _FEWEST_PLACED_PER_BLOCK), FIRST_LOOK)


def default_sweeps(fluid: Fluid, particles: int, seconds: float, patience: int) -> int:
    """The default number of Monte Carlo sweeps of the largest box, in a simulation of a percolation threshold.

    It is `patience` times the number at which all boxes together take `seconds` of a typical CPU.
    """
    samples = seconds / _seconds_per_sample(fluid, particles)
    if not fluid.is_placed:
        samples = min(samples, _ENOUGH_POINTS / particles)
    per_block = max(round(patience * samples / BLOCKS), _FEWEST_SAMPLES_PER_BLOCK)
    return BLOCKS * _interval(fluid) * per_block


class Boxes:
    """The simulations of one fluid in boxes of several sizes, from which its percolation threshold is extrapolated.

    `sizes` and `samplings` run from the smallest box to the largest. `stops_on_its_scatter` is to be set before the
    sampling, if that ends once the error which the chains' scatter gives is small enough.
    """

    def __init__(
        self,
        fluid: Fluid,
        particles: int,
        runner: Runner,
        measure: Measure[Walker, Crossings],
        relaxation: int = 0,
    ) -> None:
        """Choose the sizes of the simulation boxes, of which the largest has `particles`; none is simulated yet.

        `relaxation` is the fewest sweeps of equilibration.
        """
        self.fluid = fluid
        self.runner = runner
        self.measure = measure
        self.relaxation = relaxation
        self.sizes = _box_sizes(fluid, particles)
        self.samplings: list[Sampling[Walker, Crossings]] = []
        self.stops_on_its_scatter = False

    def sample(self, sweeps: int, is_adaptive: bool, enough: Callable[["Boxes"], bool] | None) -> None:
        """Equilibrate and sample the boxes of all sizes. The largest makes up to `sweeps` sweeps, smaller ones more.

        With `is_adaptive`, the boxes take turns at sampling a little more, until `enough` returns True. A run that is
        interrupted keeps the boxes that have samples.
        """
        sweeps = whole_sweeps(sweeps, _interval(self.fluid), sweeps_per_pass(self.fluid))
        first_look = _first_look(self.fluid, self.sizes[-1])
        for size in self.sizes:
            factor = self._factor(size)
            try:
                ensemble = start(
                    self.fluid,
                    size,
                    None if is_adaptive else factor * sweeps,
                    self.runner,
                    CHAINS_FOR_A_PRECISION if self.stops_on_its_scatter else _CHAINS[is_adaptive],
                    self.relaxation,
                )
                sampling = Sampling(
                    ensemble, self.measure, factor * sweeps, _interval(self.fluid), f"{size:,} particles"
                )
                sampling.run((lambda _: True) if is_adaptive else None, first_look)
                sampling.samples()
            except KeyboardInterrupt:
                if not self.samplings:
                    raise
                return
            self.samplings.append(sampling)
        largest = self.samplings[-1]
        while is_adaptive:
            for size, sampling in zip(self.sizes, self.samplings[:-1], strict=False):
                sampling.run_to(self._factor(size) * largest.taken)
            if largest.is_over or (enough and enough(self)):
                return
            largest.run(lambda _: True, first_look)

    @property
    def extras(self) -> list[list[Any]]:
        """The sums of the caller's additional measurement (`Crossings.extra`) in the largest box sampled so far.

        For each Markov chain there is a list, with an entry for each block of samples.
        """
        return picked(self.samplings[-1].blocks, lambda sums: sums.extra)

    def _factor(self, size: int) -> int:
        """The factor by which a box of this size makes more sweeps than the largest.

        The largest box decides most of the result, so it still gets most of the work.
        """
        return round((self.sizes[-1] / size) ** 0.25)

    def estimates(self) -> tuple[Array, Array]:
        """The critical range or density of each box that has been sampled, and the errors of those."""
        level = CRITICAL_WRAPPING[self.fluid.state.dimension]
        values = [critical_value(each.blocks, level, self.stops_on_its_scatter) for each in self.samplings]
        ranges, errors = np.array(values).T
        return ranges, errors

    def extrapolated(self) -> tuple[float, float]:
        """The critical connectivity range or density, extrapolated to an infinite box, and its error.

        The result is (inf, nan) if the value of any sampled box is infinite or not above 0.
        """
        dimension = self.fluid.state.dimension
        ranges, errors = self.estimates()
        if not (np.isfinite(ranges) & (ranges > 0)).all():
            return math.inf, math.nan
        sides = np.array(self.sizes[: len(ranges)]) ** (1 / dimension)
        return extrapolate(sides, ranges, errors, dimension)


def find_threshold(
    fluid: Fluid, particles: int, sweeps: int, precision: float | None, runner: Runner
) -> Findings:
    """Find by simulation the connectivity range d_c at which a fluid percolates.

    It is extrapolated from boxes of several sizes. `particles` and `sweeps` are those of the largest box.
    """
    boxes = sample_boxes(Boxes(fluid, particles, runner, range_measure(fluid)), sweeps, precision)
    findings = findings_of_boxes(boxes, sweeps, "d_c")
    scalars = range_scalars(fluid.state, findings.scalars["d_c"], findings.scalars["d_c_err"])
    return with_precision_warning(
        replace(findings, scalars={**scalars, **findings.scalars}), "d_c", precision
    )


def sample_boxes(boxes: Boxes, sweeps: int, precision: float | None) -> Boxes:
    """Run the simulations of a fluid in boxes of several sizes, and return the same `boxes`.

    The largest makes `sweeps` sweeps, or stops once the extrapolated percolation threshold has the relative
    `precision`.
    """
    enough = (lambda _: is_precise(*boxes.extrapolated(), precision)) if precision else None
    # Placed samples are independent, so their number tells their error, and no chance can make that too low.
    boxes.stops_on_its_scatter = bool(precision) and not boxes.fluid.is_placed
    boxes.sample(sweeps, bool(precision), enough)
    return boxes


def with_precision_warning(findings: Findings, name: str, precision: float | None) -> Findings:
    """A copy of a run's results, with a warning added if the relative error of `name` exceeds the precision."""
    missed = precision_warnings(name, findings.scalars[name], findings.scalars[f"{name}_err"], precision)
    return replace(findings, warnings=(*findings.warnings, *missed))


def findings_of_boxes(boxes: Boxes, most_sweeps: int, name: str) -> Findings:
    """Assemble the result of a percolation threshold's simulation in boxes of several sizes.

    It holds the extrapolated critical value, that of each box, and the warnings. `name` is the key of the critical
    value, "d_c" or "density_c". Raises NoSolutionError if no cluster wraps around some box, or one does so already at
    the connectivity range d = 0.
    """
    samples = [sampling.samples() for sampling in boxes.samplings]
    ranges, errors = boxes.estimates()
    sizes = boxes.sizes[: len(samples)]
    warnings = [warning for each in samples for warning in each.warnings]
    partial = len(samples) < len(boxes.sizes) or any(each.partial for each in samples)
    if not np.isfinite(ranges).all() and boxes.fluid.placement and name == "density_c":
        raise NoSolutionError(
            "No threshold stands out: in too many samples no cluster wraps around the box before the particles jam, or "
            "the grains leave them no way through. Lengthen the range, or lower mixing.fraction."
        )
    if not np.isfinite(ranges).all():
        raise NoSolutionError(
            "No cluster wraps around the box at ranges up to half its side: the particles have gathered into "
            "drops, or are too few. Raise simulation.particles, or check the state of the fluid."
        )
    if partial:
        warnings.append(
            Remark(
                "partial-run",
                "The run was stopped before its largest box was finished; this result is partial.",
            )
        )
    warnings += phase_warnings(boxes.samplings[-1].ensemble.chains)
    warnings += floc_warnings(boxes.samplings[-1].ensemble.chains)
    warnings += count_warnings(boxes.fluid, boxes.sizes[-1])
    orientations = picked(boxes.samplings[-1].blocks, lambda sums: sums.orientation)
    measured = {}
    has_axes = any(shape.form for shape in boxes.fluid.shapes)
    if has_axes:
        measured = jackknife(OrientationSums.statistics, orientations)
    warnings += shape_warnings(boxes.fluid, sizes[-1], summed(orientations) if has_axes else None)
    critical, error = boxes.extrapolated()
    if not (ranges.all() and critical > 0):
        raise NoSolutionError(ALREADY_CROSSING)
    return Findings(
        method="simulation",
        exact=False,
        curves={},
        scalars={
            name: critical,
            f"{name}_err": error,
            **measured,
            "particles": sizes[-1],
            "sweeps": samples[-1].sweeps,
            "partial": partial,
        },
        tables={"boxes": {"particles": np.array(sizes), name: ranges, f"{name}_err": errors}},
        warnings=tuple(warnings),
        notes=() if partial else rounding_notes(most_sweeps, samples[-1].sweeps),
        chosen={"simulation.sweeps": most_sweeps if partial else samples[-1].sweeps},
    )


def _box_sizes(fluid: Fluid, largest: int) -> list[int]:
    """Choose the numbers of particles of up to three boxes for finite-size scaling, given that of the largest.

    They are in rising order. Raises InputError if the largest is too small to leave room for a smaller one.
    """
    roomy = _smallest_box(fluid, _FEWEST_LINKS_ACROSS)
    least = max(fluid.fewest_particles, _SMALLEST_BOX, min(roomy, largest // _SIZE_RATIO))
    if largest < 2 * least:
        raise InputError(
            f"simulation.particles = {largest} is too few to extrapolate from. Use {2 * least} or more.",
            key="simulation.particles",
        )
    smallest = max(largest / _SIZE_RATIO**2, least)
    sizes = [round(smallest), round(math.sqrt(smallest * largest)), largest]
    if fluid.state.dimension == 3 and not fluid.is_mixed and fluid.packing > FREEZING[3]:
        return sorted({fcc_count(size) for size in sizes})  # whole crystals
    return sizes


def range_measure(fluid: Fluid, extra: Extra | None = None, largest: int = 0) -> Measure[Walker, Crossings]:
    """Return a function that measures the least connectivity range at which a cluster wraps around each axis.

    That function takes a Markov chain, and looks at its present configuration. In a box of at least `largest`
    particles, it also makes the `extra` measurement.
    """
    guesses: dict[Walker, float] = {}

    def measure(walker: Walker, _: int) -> Crossings:
        frame = walker.frame()
        ranges = wrapping_ranges(frame, fluid.mixture.rule, guesses.get(walker))
        guesses[walker] = PAST_THE_LAST * float(ranges.max())
        return Crossings(
            [ranges],
            OrientationSums.of(frame),
            extra(frame, ranges) if extra and walker.particles >= largest else None,
        )

    return measure
