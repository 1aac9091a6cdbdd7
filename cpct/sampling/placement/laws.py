"""Which fractal laws can be grown: trials before a run, refusals with a remedy, and growth until the law is met."""

import bisect
import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cpct.errors import InputError
from cpct.model.aggregates import Aggregates
from cpct.numerics import Array
from cpct.sampling.placement.growth import Grown, Law, grow
from cpct.sampling.space.random_numbers import seed_from

# Times are counted as `Grown.work`, in units of about 0.1 µs.
_MOST_WORK_OF_ONE = 3 * 10**6  # the smallest stock of such aggregates takes some ten seconds
_WORK_OF_A_TRIAL = 10**6
_PILOT = 1000  # the primaries of the aggregate from which the work of a larger one is foreseen
_MOST_PRIMARIES = 200_000  # of an aggregate, where the law takes least work

_PATIENCE = 256  # an attempt is given up once so many single spheres have lain further out than the law asks
TRIAL_ATTEMPTS = 8  # a law is accepted if it is met so often in a row
_MOST_ATTEMPTS = 100  # of a run, which then fails; that is out of reach of a law that was accepted
_ATTEMPTS_OF_THE_SMALL = 8  # for a small member of a distribution, of which the nearest is taken
ERRATIC = 12  # up to so many primaries, that one size meets a law says little of the next
_LARGEST_IN_A_REMEDY = 6000  # primaries; a refusal tries other laws on no more, which takes a few seconds
# The values among which a refusal looks for a remedy.
_PREFACTORS = [float(f"{value:.2g}") for value in np.geomspace(0.01, 100, 97)]
_FRACTAL_DIMENSIONS = [hundredths / 100 for hundredths in range(105, 301, 5)]


def law_of(aggregates: Aggregates, dimension: int) -> Law:
    return Law(aggregates.fractal_dimension, aggregates.prefactor, dimension)


def typical_size(aggregates: Aggregates) -> int:
    """The mean number of primaries of grown aggregates."""
    assert aggregates.shape.primaries is not None
    return aggregates.shape.primaries


def may_miss(primaries: int, aggregates: Aggregates) -> bool:
    """Whether an aggregate of this size may miss the law: a sphere, a dimer, or a small member of a distribution."""
    return primaries < max(typical_size(aggregates), 3)


def _straight_radius(primaries: int) -> float:
    """The radius of gyration of a straight chain in diameters, which no aggregate of so many primaries exceeds."""
    return math.sqrt((primaries**2 - 1) / 12)


def finished(primaries: int, aggregates: Aggregates, law: Law, seed: Array) -> Grown:
    """Grow an aggregate that meets the law or, if it may miss that, the nearest of a few."""
    if not may_miss(primaries, aggregates):
        for _ in range(_MOST_ATTEMPTS):
            grown = grow(primaries, law, seed, _PATIENCE)
            if not grown.miss:
                return grown
        raise _refusal(primaries, grown.miss, [primaries, *_binding_sizes(aggregates)], law)
    has_a_chance = primaries > 2 and law.radius(primaries) < _straight_radius(primaries)
    attempts = [grow(primaries, law, seed, patience=primaries)]
    while has_a_chance and attempts[-1].miss and len(attempts) < _ATTEMPTS_OF_THE_SMALL:
        attempts.append(grow(primaries, law, seed, patience=primaries))
    return min(attempts, key=lambda attempt: abs(attempt.miss))


class Trial(NamedTuple):
    """What a few attempts to grow one size to one law have shown."""

    miss: float  # 0 if all met the law; else that of the first that did not, which is above 0 if it is too compact
    work: int  # of one attempt
    added_part: int


def fixed_seed() -> Array:
    """The seed of the trials, so that a config is accepted or refused whatever the run's seed is."""
    return seed_from(np.random.default_rng(0))


@functools.lru_cache(maxsize=256)
def trial(primaries: int, law: Law) -> Trial:
    """Grow one size a few times, or as often as there is time for, until an attempt misses the law."""
    seed = fixed_seed()
    attempts: list[Grown] = []
    work = 0
    while len(attempts) < TRIAL_ATTEMPTS and work < _WORK_OF_A_TRIAL:
        attempts.append(grow(primaries, law, seed, _PATIENCE))
        work += attempts[-1].work
        if attempts[-1].miss:
            break
    return Trial(attempts[-1].miss, work // len(attempts), max(grown.added_part for grown in attempts))


def _binding_sizes(aggregates: Aggregates) -> list[int]:
    """The numbers of primaries at which a law is tried, in rising order. If these can be grown, all can."""
    classes = aggregates.size_classes()[0].tolist()
    sizes = {typical_size(aggregates), classes[-1], *(size for size in classes if size <= ERRATIC)}
    return sorted(size for size in sizes if not may_miss(size, aggregates))


def _most_primaries(law: Law) -> int:
    """The largest aggregate for which there is time, at the work per primary that a smaller one takes."""
    return min(_PILOT * _MOST_WORK_OF_ONE // trial(_PILOT, law).work, _MOST_PRIMARIES)


def _first_miss(sizes: Sequence[int], law: Law) -> tuple[int, float]:
    """The first of these sizes that cannot be grown to the law, and its miss; a miss of 0 if all can."""
    for size in sizes:
        if size > _PILOT and size > _most_primaries(law):
            return size, math.inf  # as if too compact, since an open law is quicker
        if miss := trial(size, law).miss:
            return size, miss
    return 0, 0.0


def check(aggregates: Aggregates, dimension: int) -> None:
    """Refuse aggregates that cannot be grown, or only too slowly, with an InputError that says what can be."""
    if dimension == 1:
        raise InputError(
            "An aggregate needs 2D or 3D, and this system is 1D. Set system.dimension.",
            key="system.dimension",
            related_keys=["shape.kind"],
        )
    if aggregates.given:
        return
    law = law_of(aggregates, dimension)
    _check_the_time(
        typical_size(aggregates), law, "shape.primaries"
    )  # first, so that the sizes can be listed
    sizes = _binding_sizes(aggregates)
    _check_the_time(max(sizes, default=1), law, "shape.primaries or shape.cv")
    size, miss = _first_miss(sizes, law)
    if miss:
        raise _refusal(size, miss, sizes, law)


def _check_the_time(primaries: int, law: Law, keys: str) -> None:
    """Refuse aggregates of so many primaries if one would take too long. `keys` are those that make them smaller."""
    if primaries <= _PILOT:
        return
    # A law that cannot be grown at all is refused for that, with its own remedy.
    most = _MOST_PRIMARIES if trial(_PILOT, law).miss else _most_primaries(law)
    if primaries > most:
        raise InputError(
            f"Aggregates of {primaries:,} primaries would take too long to grow: at shape.fractal_dimension = "
            f"{law.fractal_dimension:g} and shape.prefactor = {law.prefactor:g}, the limit is {most:,}. Lower {keys}, "
            "or give finished aggregates in shape.file.",
            key="shape.primaries",
            related_keys=["shape.cv", "shape.fractal_dimension", "shape.prefactor"],
        )


def _refusal(primaries: int, miss: float, sizes: Sequence[int], law: Law) -> InputError:
    """The error for a law that this many primaries miss, with the nearest laws to which all the `sizes` do grow."""
    is_too_compact = miss > 0
    cause = "which is too compact for spheres that do not overlap"
    if not is_too_compact:
        cause = f"which is too open: a perfectly straight chain has {2 * _straight_radius(primaries):.3g}"
    choices = {
        "fractal_dimension": [value for value in _FRACTAL_DIMENSIONS if value <= law.dimension],
        "prefactor": _PREFACTORS,
    }
    tried = [min(size, _LARGEST_IN_A_REMEDY) for size in sizes]
    remedies = [
        f"shape.{name} to {value:g}"
        for name, values in choices.items()
        if (value := _nearest_that_grows(name, values, tried, law, is_too_compact))
    ]
    remedy = "Change both toward 1.8 and 1.3, which are those of soot"
    if remedies:
        remedy = (
            f"{'Lower' if is_too_compact else 'Raise'} {' or '.join(remedies)}, the nearest that can be grown"
        )
        if max(sizes) > _LARGEST_IN_A_REMEDY:
            remedy += f" with up to {_LARGEST_IN_A_REMEDY} primaries"
    return InputError(
        f"shape.fractal_dimension = {law.fractal_dimension:g} and shape.prefactor = {law.prefactor:g} cannot be grown "
        f"in {law.dimension}D. For {primaries} primaries they ask for a radius of gyration of "
        f"{2 * law.radius(primaries):.3g} radii, {cause}. {remedy}, or give finished aggregates in shape.file.",
        key="shape.fractal_dimension",
        related_keys=["shape.prefactor", "shape.primaries", "shape.cv", "system.dimension"],
    )


def _nearest_that_grows(
    name: str, values: Sequence[float], sizes: Sequence[int], law: Law, is_too_compact: bool
) -> float | None:
    """Of these rising values for one field of the law, the nearest at which all the sizes grow; None if none is found.

    A higher value makes an aggregate more compact, so the search is a bisection on one side of the law's own.
    """
    own = getattr(law, name)
    outward = [value for value in values if value > own]
    if is_too_compact:
        outward = [value for value in reversed(values) if value < own]

    def miss_at(value: float) -> float:
        return _first_miss(sizes, law._replace(**{name: value}))[1]  # type: ignore[arg-type]

    def is_far_enough(value: float) -> bool:
        return miss_at(value) <= 0 if is_too_compact else miss_at(value) >= 0

    index = bisect.bisect_left(outward, True, key=is_far_enough)
    return outward[index] if index < len(outward) and not miss_at(outward[index]) else None
