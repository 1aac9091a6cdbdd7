"""Rods and platelets. Each is a core, a segment or a flat disc, and every distance is one between cores."""

import math
from collections.abc import Sequence
from typing import Literal

import msgspec
import numpy as np

from cpct.errors import InputError
from cpct.model.alignment import leaning
from cpct.model.frame import DISC, POINT, SEGMENT, Cores
from cpct.model.schema import NonNegative, Section
from cpct.model.sizes import Distribution, Sizes
from cpct.model.state import eta_per_density
from cpct.numerics import Array

_FORMS = {"sphere": POINT, "rod": SEGMENT, "platelet": DISC}
_SIZE_KEYS = {"rod": "length", "platelet": "diameter"}
_NODES = 7  # that stand in for a distribution of sizes


class Shape(Section, frozen=True, kw_only=True, omit_defaults=True):
    kind: Literal["rod", "platelet", "sphere"]
    length: NonNegative | None = None
    diameter: NonNegative | None = None
    distribution: Distribution | None = None
    cv: NonNegative | None = None
    alignment: float = 0.0
    axis: Literal["x", "y", "z"] | tuple[float, float, float] | None = None  # of the body, in a trajectory

    def __post_init__(self) -> None:
        for key in _SIZE_KEYS.values():
            if getattr(self, key) is not None and key != _SIZE_KEYS.get(self.kind):
                remedy = "Remove it" if self.kind == "sphere" else f"Give {self.size_key}"
                raise InputError(
                    f"shape.{key} does not fit a {self.kind}. {remedy}; the thickness is the sigma of a hard "
                    "particle, and the d of an ideal one."
                )
        if (self.distribution is None) != (self.cv is None):
            raise InputError(
                'shape.distribution and shape.cv go together. Give both, such as "lognormal" and 0.4, or neither.'
            )
        if self.kind == "sphere" and (self.cv or self.alignment):
            raise InputError("A sphere takes no shape.cv or shape.alignment. [sizes] gives spheres a spread.")
        if not -1 <= self.alignment <= 1:
            raise InputError(
                f"shape.alignment = {self.alignment:g} cannot be used. It is a mean of P₂(cos θ), not an angle: 0 at "
                "random, 1 along the last axis, and −0.5 (in 2D −1) across it."
            )
        if isinstance(self.axis, tuple) and not any(self.axis):
            raise InputError('shape.axis has no direction. Give "x", "y", "z" or a vector.')
        try:
            _ = self.spread
        except InputError as error:
            raise InputError(str(error).replace("sizes.", "shape.")) from None

    @property
    def size_key(self) -> str:
        return f"shape.{_SIZE_KEYS[self.kind]}"

    @property
    def size(self) -> float | None:
        """The mean length or diameter; None if the config leaves it to a trajectory."""
        return {"rod": self.length, "platelet": self.diameter, "sphere": 0.0}[self.kind]

    @property
    def form(self) -> int:
        return POINT if self.size == 0 else _FORMS[self.kind]

    @property
    def spread(self) -> Sizes:
        return Sizes(distribution=self.distribution or "uniform", cv=self.cv or 0.0)

    def scaled(self, factor: float) -> "Shape":
        return (
            msgspec.structs.replace(self, **{_SIZE_KEYS[self.kind]: factor * self.size})
            if self.size
            else self
        )

    def extents(self) -> tuple[Array, Array]:
        """A few half lengths or radii that stand in for all, and their shares."""
        factors, shares = self.spread.nodes(_NODES)
        return factors * (self.size or 0.0) / 2, shares

    def volume(self, thickness: float, dimension: int) -> float:
        """The mean."""
        extents, shares = self.extents()
        return float(shares @ grown_volumes(self.form, extents, thickness, dimension))

    def check_dimension(self, dimension: int) -> None:
        if self.form >= dimension:
            where = "3D" if self.form == DISC else "2D or 3D"
            raise InputError(
                f"A {self.kind} needs {where}, and this system is {dimension}D. Set system.dimension, or remove "
                "the shape: without one a particle is a hard rod in 1D, and a disc in 2D."
            )
        if dimension == 3 and self.alignment < -0.5:
            raise InputError(
                f"shape.alignment = {self.alignment:g} is below −0.5, at which all axes lie in the plane. Raise it."
            )


SPHERE = Shape(kind="sphere")


def grown_volumes(forms: Array | int, extents: Array, thickness: Array | float, dimension: int) -> Array:
    """Of cores that are grown by half the thickness (Steiner's formula)."""
    ball = eta_per_density(1.0, dimension) * thickness**dimension
    cylinder = 2 * extents * eta_per_density(1.0, max(dimension - 1, 1)) * thickness ** (dimension - 1)
    plate = math.pi * extents * thickness * (extents + math.pi / 4 * thickness)
    return ball + np.where(forms == DISC, plate, cylinder)


def draw_cores(
    shapes: Sequence[Shape], kinds: Array, dimension: int, rng: "np.random.Generator", is_even: bool = False
) -> Cores:
    """At random. If `is_even`, the sizes of each kind take one from each of as many equal slices."""
    count = len(kinds)
    cores = Cores(np.array([shape.form for shape in shapes])[kinds], np.empty((count, 3)), np.empty(count))
    for kind, shape in enumerate(shapes):
        own = np.flatnonzero(kinds == kind)
        cores.axes[own] = leaning(shape.alignment, dimension).draw(len(own), rng)
        cores.extents[own] = (shape.size or 0.0) / 2
        if shape.cv and len(own):
            below = rng.random(len(own))
            below = (rng.permutation(len(own)) + below) / len(own) if is_even else below
            cores.extents[own] *= shape.spread.quantiles(below)
    return cores
