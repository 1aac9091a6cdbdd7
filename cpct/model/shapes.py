"""The shapes of particles: spheres, rods and platelets, and the bodies that are bent fibres and aggregates.

A sphere, a rod or a platelet has one core: a point, a segment or a flat disc. A body has several. Every distance is one
between cores.
"""

import math
from collections.abc import Sequence
from typing import Literal

import msgspec
import numpy as np

from cpct.errors import InputError
from cpct.model.alignment import leaning
from cpct.model.dimensions import Length, LengthOrZero
from cpct.model.frame import DISC, POINT, SEGMENT, Cores
from cpct.model.schema import Count, NonNegative, Place, Positive, Section
from cpct.model.sizes import Distribution, Sizes
from cpct.model.state import eta_per_density
from cpct.numerics import Array

_FORMS = {"sphere": POINT, "rod": SEGMENT, "platelet": DISC, "aggregate": POINT}
_SIZE_KEYS = {"rod": "length", "platelet": "diameter"}
_OF_A_GROWN_AGGREGATE = ("primaries", "fractal_dimension", "prefactor")
# The keys that only one kind of shape takes.
_OWN_KEYS = {
    "rod": ("length", "persistence_length", "pieces"),
    "platelet": ("diameter",),
    "aggregate": (*_OF_A_GROWN_AGGREGATE, "file"),
}
_NODES = 7  # the number of sizes that stand in for a distribution


class Shape(Section, frozen=True, kw_only=True, omit_defaults=True):
    """The section [shape], or the shape of one species: its kind, its size, its spread and its alignment."""

    kind: Literal["rod", "platelet", "sphere", "aggregate"]
    length: LengthOrZero | None = None
    diameter: LengthOrZero | None = None
    distribution: Distribution | None = None
    cv: NonNegative | None = None
    alignment: float = 0.0
    axis: Literal["x", "y", "z"] | tuple[float, float, float] | None = None  # of the body, in a trajectory
    persistence_length: Length | None = None  # makes a rod a worm-like fibre
    pieces: Count | None = None  # of such a fibre
    primaries: Count | None = None  # the spheres of a grown aggregate
    fractal_dimension: Positive | None = None
    prefactor: Positive | None = None
    file: str | None = None  # whose molecules are the aggregates

    def check(self, place: Place) -> None:
        self._check_own_keys(place)
        if (self.distribution is None) != (self.cv is None):
            missing, given = ("cv", "distribution") if self.cv is None else ("distribution", "cv")
            raise place.error(
                f"{place.key('distribution')} and {place.key('cv')} go together. "
                'Give both, such as "lognormal" and 0.4, or neither.',
                missing,
                given,
            )
        if self.kind == "sphere" and (self.cv or self.alignment):
            given, other = ("cv", "alignment") if self.cv else ("alignment", "cv")
            raise place.error(
                f"A sphere takes no {place.key('cv')} or {place.key('alignment')}. [sizes] gives spheres a spread.",
                given,
                other,
                "kind",
            )
        if self.kind == "aggregate" and self.alignment:
            raise place.error(
                f"Aggregates are turned at random, and take no {place.key('alignment')}. Remove it.",
                "alignment",
                "kind",
            )
        if not -1 <= self.alignment <= 1:
            raise place.error(
                f"{place.key('alignment')} = {self.alignment:g} cannot be used. It is a mean of P₂(cos θ), not an "
                "angle: 0 at random, 1 along the last axis, and −0.5 (in 2D −1) across it.",
                "alignment",
            )
        if isinstance(self.axis, tuple) and not any(self.axis):
            raise place.error(
                f'{place.key("axis")} has no direction. Give "x", "y", "z" or a vector.', "axis"
            )
        self.spread.check(place)

    def _check_own_keys(self, place: Place) -> None:
        """Refuse a key that belongs to another kind of shape, or that contradicts another key of this kind."""
        own = _OWN_KEYS.get(self.kind, ())
        for name in (name for names in _OWN_KEYS.values() for name in names):
            if getattr(self, name) is None or name in own:
                continue
            fault = f"{place.key(name)} does not fit {'an' if self.kind == 'aggregate' else 'a'} {self.kind}."
            if name not in _SIZE_KEYS.values():
                owner = next(kind for kind, names in _OWN_KEYS.items() if name in names)
                raise place.error(f'{fault} Remove it, or set {place.key("kind")} = "{owner}".', name, "kind")
            remedy = f"Give {place.key(own[0])}" if own else "Remove it"
            raise place.error(
                f"{fault} {remedy}; the thickness is the sigma of a hard particle, and the d of an ideal one.",
                name,
                "kind",
                *own[:1],
            )
        for name in (*_OF_A_GROWN_AGGREGATE, "distribution") if self.file else ():
            if getattr(self, name) is not None:
                raise place.error(
                    f"{place.key(name)} is for grown aggregates, and {place.key('file')} gives finished ones. Remove "
                    "one of the two.",
                    name,
                    "file",
                )

    @property
    def is_bent(self) -> bool:
        """Whether the shape is a worm-like fibre."""
        return bool(self.persistence_length and self.length)

    @property
    def is_a_body(self) -> bool:
        """Whether a particle of this shape has several cores, as a bent fibre and an aggregate have."""
        return self.is_bent or self.kind == "aggregate"

    @property
    def size_key(self) -> str:
        """The dotted key that gives the size: "shape.length" for a rod, and "shape.diameter" for a platelet."""
        return f"shape.{_SIZE_KEYS[self.kind]}"

    @property
    def size(self) -> float | None:
        """The mean length of a rod or diameter of a platelet; None if the config leaves it to a trajectory.

        It is 0 for a sphere, and for an aggregate of spheres.
        """
        return {"rod": self.length, "platelet": self.diameter}.get(self.kind, 0.0)

    @property
    def form(self) -> int:
        """The form of the shape's cores: POINT, SEGMENT or DISC. A rod or a platelet of size 0 is a POINT."""
        return POINT if self.size == 0 else _FORMS[self.kind]

    @property
    def spread(self) -> Sizes:
        """The distribution of the shape's lengths, diameters or primaries, as a factor on their mean."""
        return Sizes(distribution=self.distribution or "uniform", cv=self.cv or 0.0)

    def scaled(self, factor: float) -> "Shape":
        """A copy of the shape with its lengths multiplied by the factor."""
        lengths = {name: getattr(self, name) for name in (*_SIZE_KEYS.values(), "persistence_length")}
        return msgspec.structs.replace(
            self, **{name: factor * size for name, size in lengths.items() if size}
        )

    def extents(self) -> tuple[Array, Array]:
        """A few half lengths or radii that stand in for the shape's distribution of sizes, and the share of each."""
        factors, shares = self.spread.nodes(_NODES)
        return factors * (self.size or 0.0) / 2, shares

    def volume(self, thickness: float, dimension: int) -> float:
        """The mean volume of a particle of this shape and thickness; for an aggregate, that of one of its spheres."""
        extents, shares = self.extents()
        return float(shares @ grown_volumes(self.form, extents, thickness, dimension))

    def check_dimension(self, dimension: int) -> None:
        """Refuse a shape, or an alignment, that cannot exist in a space of this dimension."""
        if self.form >= dimension:
            where = "3D" if self.form == DISC else "2D or 3D"
            raise InputError(
                f"A {self.kind} needs {where}, and this system is {dimension}D. Set system.dimension, or remove "
                "the shape: without one a particle is a hard rod in 1D, and a disc in 2D.",
                key="system.dimension",
                related_keys=["shape.kind"],
            )
        if self.fractal_dimension and not 1 < self.fractal_dimension <= dimension:
            raise InputError(
                f"shape.fractal_dimension = {self.fractal_dimension:g} cannot be grown: a straight chain has 1, and a "
                f"compact lump in {dimension}D has {dimension}. Give a value between them, such as 1.8 for soot.",
                key="shape.fractal_dimension",
                related_keys=["system.dimension"],
            )
        if dimension == 3 and self.alignment < -0.5:
            raise InputError(
                f"shape.alignment = {self.alignment:g} is below −0.5, at which all axes lie in the plane. Raise it.",
                key="shape.alignment",
                related_keys=["system.dimension"],
            )


SPHERE = Shape(kind="sphere")


def grown_volumes(forms: Array | int, extents: Array, thickness: Array | float, dimension: int) -> Array:
    """The volumes of spheres, rods or platelets of this thickness, by Steiner's formula.

    Each is a point, a segment or a disc that is grown by half the thickness on every side. `extents` are the half
    lengths of the segments, or the radii of the discs.
    """
    ball = eta_per_density(1.0, dimension) * thickness**dimension
    cylinder = 2 * extents * eta_per_density(1.0, max(dimension - 1, 1)) * thickness ** (dimension - 1)
    plate = math.pi * extents * thickness * (extents + math.pi / 4 * thickness)
    return ball + np.where(forms == DISC, plate, cylinder)


def draw_cores(
    shapes: Sequence[Shape], kinds: Array, dimension: int, rng: "np.random.Generator", is_even: bool = False
) -> Cores:
    """Draw a random axis and size for the core of each particle, from the shape of its kind.

    If `is_even`, the sizes are stratified: the n particles of a kind take one size from each of n equally likely
    slices of its distribution.
    """
    count = len(kinds)
    cores = Cores(np.array([shape.form for shape in shapes])[kinds], np.empty((count, 3)), np.empty(count))
    for kind, shape in enumerate(shapes):
        members = np.flatnonzero(kinds == kind)
        cores.axes[members] = leaning(shape.alignment, dimension).draw(len(members), rng)
        cores.extents[members] = (shape.size or 0.0) / 2
        if shape.cv and len(members):
            below = rng.random(len(members))
            below = (rng.permutation(len(members)) + below) / len(members) if is_even else below
            cores.extents[members] *= shape.spread.quantiles(below)
    return cores
