"""The aggregates that a simulation places: a stock to draw them from, and what the user has to know of them.

Growing a primary takes fifty times as long as copying it. So a grown aggregate is used many times, each time turned at
random, and is then replaced by a new one. No run rests on one finite set of shapes, whose mean would be a bias.
"""

import bisect
import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cpct.errors import InputError, Remark
from cpct.model.aggregates import Aggregates
from cpct.numerics import Array
from cpct.numerics.compiled import kernel
from cpct.numerics.vectors import store, vector_at
from cpct.sampling.placement.growth import Grown, Law, grow
from cpct.sampling.placement.turning import along, axes_about, random_direction
from cpct.sampling.space.random_numbers import seed_from

_USES = 64  # after so many draws an aggregate is grown anew, which about doubles the time of drawing
_STOCK = 256  # the aggregates in stock; a distribution has more, since each size has at least one
_SMALLEST_STOCK = 16  # where they grow slowly
# Times are counted as `Grown.work`, in units of about 0.1 µs, so that they do not depend on the machine.
_WORK_OF_A_STOCK = 10**7
_MOST_WORK_OF_ONE = 3 * 10**6  # the smallest stock of such aggregates takes some ten seconds
_WORK_OF_A_TRIAL = 10**6
_PILOT = 1000  # the primaries of the aggregate from which the work of a larger one is foreseen
_MOST_PRIMARIES = 200_000  # of an aggregate, where the law takes least work

_PATIENCE = 256  # an attempt is given up once so many single spheres have lain further out than the law asks
_TRIAL_ATTEMPTS = 8  # a law is accepted if it is met so often in a row
_MOST_ATTEMPTS = 100  # of a run, which then fails; that is out of reach of a law that was accepted
_ATTEMPTS_OF_THE_SMALL = 8  # for a small member of a distribution, of which the nearest is taken
_ERRATIC = 12  # up to so many primaries, that one size meets a law says little of the next
_LARGEST_IN_A_REMEDY = 6000  # primaries; a refusal tries other laws on no more, which takes a few seconds
# The values among which a refusal looks for a remedy.
_PREFACTORS = [float(f"{value:.2g}") for value in np.geomspace(0.01, 100, 97)]
_FRACTAL_DIMENSIONS = [hundredths / 100 for hundredths in range(105, 301, 5)]

_NOTABLE_SHARE = 0.05  # of all primaries; if more are in aggregates that miss the law, that is a warning
_UNEQUAL = 0.25  # an aggregate is no longer made of halves if its parts are below this share of it
# In units of the thickness: primaries of a file touch if their centres are at most `_TOUCHING` apart, and overlap
# deeply if their nearest neighbours are closer than `_SINTERED`, where each pair shares 3% of a sphere.
_TOUCHING = 1.1
_SINTERED = 0.85
_INSPECTED = 200  # so many of a file's aggregates are tested for that


class Stock:
    """The source of the aggregates of one species, for one thread. The same `rng` gives the same aggregates."""

    def __init__(self, aggregates: Aggregates, dimension: int, rng: np.random.Generator) -> None:
        """Lay out the stock. Nothing is grown yet. Raises InputError as `check` does."""
        self._aggregates = aggregates
        self._law = _law_of(aggregates, dimension)
        self._rng = rng
        self._seed = seed_from(rng)
        # Each slot holds one aggregate, of a fixed number of primaries and with a fixed chance to be drawn.
        if aggregates.given:
            self._sizes = np.array([len(centres) for centres in aggregates.given])
            chances = np.ones(len(self._sizes))
            self._centres = np.concatenate(aggregates.given, dtype=float)
        else:
            check(aggregates, dimension)
            self._sizes, chances = _slots(aggregates, self._law)
            self._centres = np.empty((self._sizes.sum(), 3))
        self._starts = np.cumsum(self._sizes) - self._sizes
        self._bounds = np.cumsum(chances)[:-1] / chances.sum()  # between the slots, on the way from 0 to 1
        self._uses = np.full(len(self._sizes), _USES)  # an empty slot counts as used up

    def draw(self, count: int) -> tuple[Array, Array]:
        """Draw so many aggregates independently, each turned at random.

        Returns the number of primaries of each, and the centres of all the primaries, aggregate after aggregate and
        about its centre of mass: shape (primaries in all, 3), with z = 0 in 2D.
        """
        slots = np.searchsorted(self._bounds, self._rng.random(count), side="right")
        if not self._aggregates.given:
            self._renew(np.bincount(slots, minlength=len(self._sizes)))
        sizes = self._sizes[slots]
        centres = np.empty((sizes.sum(), 3))
        _copy_turned(self._centres, self._starts[slots], sizes, self._law.dimension, self._seed, centres)
        return sizes, centres

    def _renew(self, draws: Array) -> None:
        """Count these draws of each slot, after growing a new aggregate in each that is drawn and used up."""
        for slot in np.flatnonzero((draws > 0) & (self._uses >= _USES)):
            size = int(self._sizes[slot])
            grown = _finished(size, self._aggregates, self._law, self._seed)
            start = self._starts[slot]
            self._centres[start : start + size] = self._aggregates.thickness * grown.centres
            self._uses[slot] = 0
        self._uses += draws


@kernel
def _copy_turned(
    stock: Array, starts: Array, sizes: Array, dimension: int, seed: Array, centres: Array
) -> None:
    """Fill `centres` with the aggregates that start at these rows of the stock, each turned uniformly at random."""
    end = 0
    for index in range(len(starts)):
        axes = axes_about(random_direction(dimension, seed), dimension, seed)
        for row in range(starts[index], starts[index] + sizes[index]):
            store(centres, end, along(axes, vector_at(stock, row)))
            end += 1


def _law_of(aggregates: Aggregates, dimension: int) -> Law:
    return Law(aggregates.fractal_dimension, aggregates.prefactor, dimension)


def _typical(aggregates: Aggregates) -> int:
    """The mean number of primaries of grown aggregates."""
    assert aggregates.shape.primaries is not None
    return aggregates.shape.primaries


def _slots(aggregates: Aggregates, law: Law) -> tuple[Array, Array]:
    """The number of primaries in each slot of a stock of grown aggregates, and the slot's chance to be drawn."""
    affordable = _WORK_OF_A_STOCK / max(_trial(_typical(aggregates), law).work, 1)
    sizes, shares = aggregates.size_classes()
    slots = np.ceil(shares * np.clip(affordable, _SMALLEST_STOCK, _STOCK)).astype(int)
    return np.repeat(sizes, slots), np.repeat(shares / slots, slots)


def _may_miss(primaries: int, aggregates: Aggregates) -> bool:
    """Whether an aggregate of this size may miss the law: a sphere, a dimer, or a small member of a distribution."""
    return primaries < max(_typical(aggregates), 3)


def _straight_radius(primaries: int) -> float:
    """The radius of gyration of a straight chain in diameters, which no aggregate of so many primaries exceeds."""
    return math.sqrt((primaries**2 - 1) / 12)


def _finished(primaries: int, aggregates: Aggregates, law: Law, seed: Array) -> Grown:
    """Grow an aggregate that meets the law or, if it may miss that, the nearest of a few."""
    if not _may_miss(primaries, aggregates):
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


class _Trial(NamedTuple):
    """What a few attempts to grow one size to one law have shown."""

    miss: float  # 0 if all met the law; else that of the first that did not, which is above 0 if it is too compact
    work: int  # of one attempt
    added_part: int


def _fixed_seed() -> Array:
    """The seed of the trials, so that a config is accepted or refused whatever the run's seed is."""
    return seed_from(np.random.default_rng(0))


@functools.lru_cache(maxsize=256)
def _trial(primaries: int, law: Law) -> _Trial:
    """Grow one size a few times, or as often as there is time for, until an attempt misses the law."""
    seed = _fixed_seed()
    attempts: list[Grown] = []
    work = 0
    while len(attempts) < _TRIAL_ATTEMPTS and work < _WORK_OF_A_TRIAL:
        attempts.append(grow(primaries, law, seed, _PATIENCE))
        work += attempts[-1].work
        if attempts[-1].miss:
            break
    return _Trial(attempts[-1].miss, work // len(attempts), max(grown.added_part for grown in attempts))


def _binding_sizes(aggregates: Aggregates) -> list[int]:
    """The numbers of primaries at which a law is tried, in rising order. If these can be grown, all can."""
    classes = aggregates.size_classes()[0].tolist()
    sizes = {_typical(aggregates), classes[-1], *(size for size in classes if size <= _ERRATIC)}
    return sorted(size for size in sizes if not _may_miss(size, aggregates))


def _most_primaries(law: Law) -> int:
    """The largest aggregate for which there is time, at the work per primary that a smaller one takes."""
    return min(_PILOT * _MOST_WORK_OF_ONE // _trial(_PILOT, law).work, _MOST_PRIMARIES)


def _first_miss(sizes: Sequence[int], law: Law) -> tuple[int, float]:
    """The first of these sizes that cannot be grown to the law, and its miss; a miss of 0 if all can."""
    for size in sizes:
        if size > _PILOT and size > _most_primaries(law):
            return size, math.inf  # as if too compact, since an open law is quicker
        if miss := _trial(size, law).miss:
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
    law = _law_of(aggregates, dimension)
    _check_the_time(_typical(aggregates), law, "shape.primaries")  # first, so that the sizes can be listed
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
    most = _MOST_PRIMARIES if _trial(_PILOT, law).miss else _most_primaries(law)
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


def remarks_about(aggregates: Aggregates, dimension: int) -> tuple[list[Remark], list[Remark]]:
    """The warnings and the notes about aggregates that have passed `check`."""
    if aggregates.given:
        return _about_the_spacing(aggregates), []
    law = _law_of(aggregates, dimension)
    warnings, notes = _about_the_small(aggregates, law)
    typical = _typical(aggregates)
    part = _trial(typical, law).added_part
    if typical > _ERRATIC and part < _UNEQUAL * typical:
        notes.append(
            Remark(
                "aggregates-of-unequal-parts",
                f"Two halves do not fit together as closely as this fractal law asks, so an aggregate of {typical} "
                f"primaries grows by parts of about {part} or fewer. That gives it a dense centre and a round outline.",
            )
        )
    return warnings, notes


def _about_the_small(aggregates: Aggregates, law: Law) -> tuple[list[Remark], list[Remark]]:
    """A warning or a note, by how much of the material they hold, if the smallest aggregates miss the law."""
    sizes, shares = aggregates.size_classes()
    seed = _fixed_seed()
    missing: list[int] = []  # indices of the sizes
    for index, size in enumerate(sizes.tolist()):
        met_in_a_row = index - 1 - max(missing, default=-1)
        if not _may_miss(size, aggregates) or met_in_a_row >= _TRIAL_ATTEMPTS:
            break
        if _finished(size, aggregates, law, seed).miss:
            missing.append(index)
    if not missing:
        return [], []
    share = (shares * sizes)[missing].sum() / (shares @ sizes)
    largest = sizes[missing[-1]]
    which = f"Aggregates of {largest} primaries" if largest > 1 else "Single primaries"
    if len(missing) > 1:
        which = f"Aggregates of up to {largest} primaries"
    remark = Remark(
        "aggregates-miss-the-law",
        f"{which} cannot have the radius of gyration that shape.fractal_dimension and shape.prefactor ask for, and "
        f"get the nearest that can be grown. They hold {100 * share:.3g}% of all primaries.",
    )
    # One or two spheres have but one shape, so nothing is in doubt about them.
    return ([remark], []) if share > _NOTABLE_SHARE and largest > 2 else ([], [remark])


def _about_the_spacing(aggregates: Aggregates) -> list[Remark]:
    """Warn if the primaries of a file's aggregates, at the run's thickness, do not touch or overlap deeply."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    thickness = aggregates.thickness
    several = [centres for centres in aggregates.given if len(centres) > 1]
    if not several or not thickness > 0:
        return []
    trees = [KDTree(centres) for centres in several[:: math.ceil(len(several) / _INSPECTED)]]
    spacing = np.concatenate([tree.query(tree.data, 2)[0][:, 1] for tree in trees]).mean()
    facts = (
        f"Nearest neighbours there are on average {spacing:.4g} apart, and a primary is {thickness:.4g} thick"
    )
    remedy = "Check that the file has the unit of the config, and that its molecules are the aggregates."
    if spacing < _SINTERED * thickness:
        return [
            Remark(
                "primaries-overlap",
                f"The primaries in shape.file overlap deeply. {facts}. The loading counts them as whole spheres, so "
                f"it is more than the volume that they fill. {remedy}",
            )
        ]
    broken = 0
    for tree in trees:
        pairs = tree.query_pairs(_TOUCHING * thickness, output_type="ndarray")
        touches = coo_array((np.ones(len(pairs)), pairs.T), shape=(tree.n, tree.n))
        broken += connected_components(touches, directed=False)[0] > 1
    if not broken:
        return []
    return [
        Remark(
            "primaries-apart",
            f"In {100 * broken / len(trees):.3g}% of the aggregates in shape.file, some primaries do not touch the "
            f"rest. {facts}. Each aggregate still counts as connected. {remedy}",
        )
    ]
