"""Rods and platelets. Each has a core, a segment or a flat disc, and every distance is one between cores."""

import math
from collections.abc import Sequence
from typing import Literal

import msgspec
import numpy as np

from cpct.errors import InputError
from cpct.model.alignment import leaning
from cpct.model.frame import DISC, POINT, SEGMENT, Cores
from cpct.model.schema import NonNegative, Place, Section
from cpct.model.sizes import Distribution, Sizes
from cpct.model.state import eta_per_density
from cpct.numerics import Array

_FORMS = {"sphere": POINT, "rod": SEGMENT, "platelet": DISC}
_SIZE_KEYS = {"rod": "length", "platelet": "diameter"}
_NODES = 7  # the number of sizes that stand in for a distribution


class Shape(Section, frozen=True, kw_only=True, omit_defaults=True):
    """The section [shape], or the shape of one species: a rod, a platelet or a sphere, with its size and alignment."""

    kind: Literal["rod", "platelet", "sphere"]
    length: NonNegative | None = None
    diameter: NonNegative | None = None
    distribution: Distribution | None = None
    cv: NonNegative | None = None
    alignment: float = 0.0
    axis: Literal["x", "y", "z"] | tuple[float, float, float] | None = None  # of the body, in a trajectory

    def check(self, place: Place) -> None:
        size_name = _SIZE_KEYS.get(self.kind)
        for name in _SIZE_KEYS.values():
            if getattr(self, name) is not None and name != size_name:
                remedy = f"Give {place.key(size_name)}" if size_name else "Remove it"
                related = ["kind", size_name] if size_name else ["kind"]
                raise place.error(
                    f"{place.key(name)} does not fit a {self.kind}. {remedy}; the thickness is the sigma of a hard "
                    "particle, and the d of an ideal one.",
                    name,
                    *related,
                )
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

    @property
    def size_key(self) -> str:
        """The dotted key that gives the size: "shape.length" for a rod, and "shape.diameter" for a platelet."""
        return f"shape.{_SIZE_KEYS[self.kind]}"

    @property
    def size(self) -> float | None:
        """The mean length of a rod or diameter of a platelet, and 0 for a sphere; None if the config leaves it to a
        trajectory.
        """
        return {"rod": self.length, "platelet": self.diameter, "sphere": 0.0}[self.kind]

    @property
    def form(self) -> int:
        """The form of the shape's core: POINT, SEGMENT or DISC. A rod or a platelet of size 0 is a POINT."""
        return POINT if self.size == 0 else _FORMS[self.kind]

    @property
    def spread(self) -> Sizes:
        """The distribution of the shape's lengths or diameters, as a factor on their mean."""
        return Sizes(distribution=self.distribution or "uniform", cv=self.cv or 0.0)

    def scaled(self, factor: float) -> "Shape":
        """A copy of the shape with its length or diameter multiplied by the factor."""
        return (
            msgspec.structs.replace(self, **{_SIZE_KEYS[self.kind]: factor * self.size})
            if self.size
            else self
        )

    def extents(self) -> tuple[Array, Array]:
        """A few half lengths or radii that stand in for the shape's distribution of sizes, and the share of each."""
        factors, shares = self.spread.nodes(_NODES)
        return factors * (self.size or 0.0) / 2, shares

    def volume(self, thickness: float, dimension: int) -> float:
        """The mean volume of a particle of this shape and thickness, over its distribution of sizes."""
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
