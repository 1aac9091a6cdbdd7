"""Refuse flocs or grains whose size is too far from the particles' to simulate, and say what holds in that limit."""

import math
from dataclasses import replace

import numpy as np

from cpct.errors import CpctError, InputError, NoSolutionError
from cpct.machine.monitor import Monitor
from cpct.model.loading import loading_in_words
from cpct.model.mixing import Placement
from cpct.model.state import CRITICAL_ETA
from cpct.runs.problem import Problem
from cpct.sampling.ensemble import Runner
from cpct.sampling.fluid import Fluid
from cpct.sampling.thresholds.adding import pilot_density
from cpct.sampling.width import MOST_CORES_FOR_ROOM, fewest_for_mixing, fewest_for_shapes

# Overlapping grains that cover more than this share leave no connected space, by the dimension (Mertens and Moore,
# Phys. Rev. E 86, 061109; Rintoul, Phys. Rev. E 62, 68).
_CLOSING = {2: 0.676, 3: 0.970}
_FEWEST_LINKS_ACROSS = 6.0  # a box narrower than this, some 3 diameters, shows no sample of flocs or grains
_MOST_GRAINS = 1_000_000  # in the least box that the particles need; more take seconds for each sample
_FEWEST_PARTICLES = 1000  # in that box
_MOST_GRAINS_IF_ASKED = 10_000_000  # in a box whose size simulation.particles sets; they take 2 GB


def check_scales(problem: Problem, fluid: Fluid) -> None:
    """Raise InputError if a box that holds enough flocs or grains, and enough particles, is too large to simulate.

    A larger box than the default allows is taken if simulation.particles asks for it.
    """
    placement = fluid.placement
    if not (placement and placement.diameter):
        return
    asked = problem.config.simulation.particles
    needed = fewest_for_mixing(fluid)
    is_affordable = needed * fluid.cores_per_particle <= MOST_CORES_FOR_ROOM
    closing = _CLOSING[fluid.state.dimension]
    # A shell may reach across a thin grain, but the links of overlapping particles cannot.
    if (
        problem.varies_density
        and placement.grain_fraction > closing
        and (fluid.is_ideal or not is_affordable)
    ):
        raise NoSolutionError(
            f"There is no threshold: grains that cover more than {closing:.1%} of the space close off the pores "
            "between them. Lower mixing.fraction.",
            key="mixing.fraction",
        )
    name = "flocs" if placement.floc_share else "grains"
    is_enough = asked >= fewest_for_mixing(fluid, _FEWEST_LINKS_ACROSS) if asked else is_affordable
    if not is_enough:
        amount = f"{float(f'{needed:.2g}'):,.0f}" if needed < 1e15 else "over 10^15"
        fault = f"A box that holds enough {name} of mixing.diameter = {placement.diameter:g} needs {amount} particles"
        if is_affordable:
            message = f"{fault}, and simulation.particles is {asked:,}. Raise it, or leave it out."
        else:
            message = (
                f"{fault}, too many to simulate unless simulation.particles asks for them. "
                f"{_limit(problem, fluid, placement)}"
            )
        raise InputError(message, key="mixing.diameter", related_keys=["simulation.particles"])
    least = asked or max(_FEWEST_PARTICLES, fewest_for_shapes(fluid))
    grains = least / fluid.state.density * placement.grain_density(fluid.state.dimension)
    if grains > (_MOST_GRAINS_IF_ASKED if asked else _MOST_GRAINS):
        raise InputError(
            f"Grains of mixing.diameter = {placement.diameter:g} are too fine to simulate: a box of {least:,.0f} "
            f"particles holds {grains:.2g} of them. Check its unit. Grains so much smaller than the distance between "
            "the particles are a part of the matrix, and in that limit the particles are well mixed: remove [mixing].",
            key="mixing.diameter",
            related_keys=["simulation.particles"],
        )


def _limit(problem: Problem, fluid: Fluid, placement: Placement) -> str:
    """The sentences that say how particles behave among flocs or grains that are far larger than they are."""
    left = 1 - placement.grain_fraction
    if not problem.varies_density:
        if placement.grain_fraction:
            return (
                "Between such large grains the filler is as it is alone at its loading over the share of space that "
                f"they leave, {left:g}. Remove [mixing], and run that."
            )
        return (
            "Inside such large flocs the filler is as it is alone at their loading, and the flocs link as overlapping "
            "spheres do. Remove [mixing], and run each of the two."
        )
    alone = _threshold_alone(problem, fluid, placement)
    if placement.grain_fraction:
        return (
            "For such large grains, the threshold's density is that of the filler alone times the share of space that "
            f"they leave, {left:g}{_in_numbers(problem, alone * left)}. Remove [mixing] to find the former precisely."
        )
    dimension = fluid.state.dimension
    inside = placement.floc_density(dimension)
    of_flocs = CRITICAL_ETA[dimension] * inside / placement.floc_share
    covered = f"{-math.expm1(-CRITICAL_ETA[dimension]):.0%}"
    if inside < alone:
        return (
            "Such large flocs are too dilute to be connected inside by themselves. The more dilute they are, the "
            f"nearer is the threshold to that of the well mixed filler{_in_numbers(problem, alone)}. Remove [mixing] "
            "to find that one."
        )
    if alone < of_flocs * (1 - placement.floc_share):
        return (
            "Between such large flocs the free particles connect first, at the threshold of the filler alone over "
            f"their share{_in_numbers(problem, alone / (1 - placement.floc_share))}. Remove [mixing] to find the "
            "former precisely."
        )
    return (
        "Such large flocs, if the filler is connected inside them, link as overlapping spheres do. The threshold is "
        f"then where they cover {covered} of the sample{_in_numbers(problem, of_flocs)}."
    )


def _threshold_alone(problem: Problem, fluid: Fluid, placement: Placement) -> float:
    """Roughly the critical density of the particles without their flocs or grains; nan if they have none."""
    alone = replace(fluid, placement=None if fluid.is_ideal else Placement(placement.thicknesses))
    try:
        return pilot_density(
            alone.at(problem.ladder.rough_density()), Runner(np.random.SeedSequence(0), 1, Monitor())
        )
    except CpctError:
        return math.nan


def _in_numbers(problem: Problem, density: float) -> str:
    """The phrase that gives a rough critical density with its loading, after a colon; empty if it is nan."""
    if math.isnan(density):
        return ""
    name, share = list(problem.loading.fractions(density).items())[-1]
    measure = loading_in_words(name, problem.state.dimension).removeprefix("loading ")
    if not share:
        return f": roughly {density:.2g}"
    nominal = "a nominal " * bool(problem.loading.overlapping)
    return f": roughly {nominal}{float(f'{100 * share:.2g}'):g}% {measure} (density {density:.2g})"
