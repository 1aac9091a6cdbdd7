"""Whether a box can hold a fluid at all: it has to be wider than the largest particles, and contain the rarest."""

import math
from collections.abc import Iterator

import numpy as np

from cpct.errors import InputError, Remark
from cpct.numerics import Array
from cpct.sampling.fluid import Fluid
from cpct.sampling.width import fewest_for_mixing, fewest_for_ranges

# A box that has to be larger than this is taken only if it is asked for: its start alone takes many minutes.
_MOST_UNASKED = 10**6
# A share of the space that particles take or reach. A species with less moves a result by less than its usual error.
_NEGLIGIBLE_SHARE = 1e-3
_ENOUGH_OF_A_SPECIES = 10  # particles: the box that a message recommends holds this many


def check_width(fluid: Fluid, asked: int | None) -> None:
    """Raise InputError if a fluid's forces or connectivity ranges reach so far that only a huge box holds them.

    `asked` is simulation.particles, or None. A huge box is allowed if the user asks for it there.
    """
    for_links = 0.0 if asked else fewest_for_ranges(fluid, fluid.range)
    needed = math.ceil(max(fluid.fewest_particles, for_links))
    if needed <= max(_MOST_UNASKED, asked or 0):
        return
    mixture = fluid.mixture
    anyway = "So large a box is slow to start, and is taken only if simulation.particles asks for it."
    if len(mixture.names) < 2:
        raise InputError(
            f"The forces or the links reach so far that the box needs {needed:,} particles. Shorten potential.cutoff "
            f"or system.d, or narrow [sizes]. {anyway}",
            key="simulation.particles",
            related_keys=["potential.cutoff", "system.d"],
        )
    lengths = mixture.rule.ranges(fluid.range) if for_links > fluid.fewest_particles else fluid.reaches
    kind = int(np.argmax(lengths.max(axis=1) + np.diag(lengths)))
    raise InputError(
        f"The species '{mixture.names[kind]}' is too large beside the others: a box that is wide enough for it needs "
        f"{needed:,} particles, of which only {needed * mixture.fractions[kind]:.2g} are '{mixture.names[kind]}'. "
        f"Make its size, cutoff or range smaller, or leave it out. {anyway}",
        key="simulation.particles",
    )


def check_counts(fluid: Fluid, particles: int) -> None:
    """Raise InputError if a box of this many particles holds less than one of some species, on average.

    A species that takes a negligible share of the space is let pass.
    """
    for name, fraction, share in _scarce_species(fluid, particles):
        if share > _NEGLIGIBLE_SHARE:
            raise InputError(
                f"A box of {particles:,} particles holds only {particles * fraction:.2g} of the species '{name}', so "
                f"it cannot show that mixture. {_remedy(name, fraction)}",
                key="simulation.particles",
                related_keys=[f"species.{name}.fraction"],
            )


def count_warnings(fluid: Fluid, particles: int) -> list[Remark]:
    """A warning if the box holds too few flocs or grains, and for each species of which it holds less than one.

    `check_counts` has already refused the box if such a species takes enough space to matter.
    """
    return _mixing_warnings(fluid, particles) + [
        Remark(
            "species-too-rare",
            f"A box of {particles:,} particles holds only {particles * fraction:.2g} of the species '{name}', so the "
            f"result may lack its effect. {_remedy(name, fraction)}",
        )
        for name, fraction, _ in _scarce_species(fluid, particles)
    ]


def _mixing_warnings(fluid: Fluid, particles: int) -> list[Remark]:
    """A warning if a box of this many particles is too small for its flocs or grains."""
    if not fluid.placement or particles >= (needed := fewest_for_mixing(fluid)):
        return []
    words = (
        f"A box of {particles:,} particles holds too few {'flocs' if fluid.placement.floc_share else 'grains'}, so the "
        f"result may be off by more than its error. Raise simulation.particles to {math.ceil(needed):,} or more."
    )
    return [Remark("box-small-for-mixing", words)]


def _scarce_species(fluid: Fluid, particles: int) -> Iterator[tuple[str, float, float]]:
    """Yield the name, the fraction and the share of space of each species with less than one particle in the box."""
    mixture = fluid.mixture
    for kind in np.flatnonzero(particles * mixture.fractions < 1 - 1e-9) if mixture.names else ():
        yield mixture.names[kind], float(mixture.fractions[kind]), float(_shares_of_space(fluid)[kind])


def _shares_of_space(fluid: Fluid) -> Array:
    """Each species' share of the total volume that the particles fill or that their connectivity ranges cover.

    Each particle counts as a ball as wide as its size or its range, whichever is larger, plus the length of a rod's
    axis or the diameter of a platelet.
    """
    mixture = fluid.mixture
    widths = np.maximum(np.diag(mixture.matrix("length")), np.diag(mixture.rule.ranges(fluid.range)))
    if mixture.shapes:
        widths = widths + [shape.size or 0.0 for shape in mixture.stand_ins]
    spaces = mixture.fractions * widths**fluid.state.dimension
    return spaces / spaces.sum() if spaces.any() else np.ones(len(spaces))


def _remedy(name: str, fraction: float) -> str:
    """The sentence that tells the user how to get enough particles of a rare species into the box."""
    return (
        f"Raise simulation.particles to {round(_ENOUGH_OF_A_SPECIES / fraction):,} or more, or raise "
        f"species.{name}.fraction, or set that to 0."
    )
