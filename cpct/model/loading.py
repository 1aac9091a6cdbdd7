"""The loading: the share of the volume, or of the weight, that the particles which link take up.

    φ = 1 − (1 − ρ·v)·exp(−ρ·u)        w = φ·ρ_f / (φ·ρ_f + (1 − φ)·ρ_m)

v = Σxᵢvᵢ is summed over the species that have a size, and u over the ideal ones, which overlap at random.
ρ_f and ρ_m are the mass densities of the filler and of the matrix. `blend.py` has them for each species.
"""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from cpct.errors import InputError, Remark
from cpct.model.blend import Blend
from cpct.model.dimensions import MassDensity
from cpct.model.schema import Positive, Section
from cpct.numerics.roots import bracketed_root

# The measures of a critical loading, as a summary names them.
CRITICAL_LOADINGS = ("density_c", "volume_fraction_c", "weight_fraction_c", "eta_c")
# What `volume_fraction` and `weight_fraction` are shares of, by the dimension.
_MEASURES = {
    "volume_fraction": {1: "by length", 2: "by area", 3: "by volume"},
    "weight_fraction": {1: "by mass of the line", 2: "by mass of the layer", 3: "by weight"},
}
# The name of such a fraction in a config or a result, perhaps at the threshold and perhaps of one species.
_FRACTION = re.compile(
    r"(system\.|species\.(?P<entry>.+)\.)?(?P<measure>(volume|weight)_fraction)(?P<critical>_c)?(:(?P<of>.+))?(?<!_err)"
)
_FULLEST = 1 - 1e-12  # the highest fraction by volume that is tried for a given one by weight


def measure_in_words(name: str, dimension: int) -> str:
    """The words that say how a filler's fraction is measured in this dimension, such as "by area" or "by weight".

    `name` is the fraction's config key or column, such as "volume_fraction".
    """
    match = _FRACTION.fullmatch(name)
    assert match is not None
    return _MEASURES[match["measure"]][dimension]


def loading_in_words(name: str, dimension: int) -> str:
    """The label under which a filler's fraction by volume or weight is shown, such as "critical loading by area".

    `name` is the fraction's config key or column, such as "volume_fraction_c".
    """
    return f"{whose_loading(name)} {measure_in_words(name, dimension)}"


def whose_loading(name: str) -> str:
    """Name a fraction by volume or weight without its measure: "loading", or "critical loading of A" and the like."""
    match = _FRACTION.fullmatch(name)
    assert match is not None
    species = match["entry"] or match["of"]
    return f"{'critical ' * bool(match['critical'])}loading{f' of {species}' if species else ''}"


def about_the_loading(scalars: Mapping[str, Any], dimension: int) -> list[Remark]:
    """A note for the user that, in 2D, a summary's "volume" and "weight" fractions are shares of an area or of a layer.

    The list is empty in other dimensions, and if the summary has no volume fraction.
    """
    names = {name.removesuffix("_c"): name for name in scalars if is_a_fraction(name)}
    if dimension != 2 or "volume_fraction" not in names:
        return []
    note = f"In 2D, {names['volume_fraction']} is the share of the area that the particles cover."
    if "weight_fraction" in names:
        note += (
            f" {names['weight_fraction']} is their share of the mass of a layer that they fill from top to bottom, as "
            "upright prisms; it is not that of wires or beads on a substrate, or in a thicker film."
        )
    return [Remark("fractions-by-area", note)]


def is_a_fraction(name: str) -> bool:
    """Whether a config key or a column names a fraction by volume or by weight, which people give in per cent."""
    return bool(_FRACTION.fullmatch(name))


def check_share(key: str, share: float) -> None:
    """Refuse a fraction by volume or by weight, given by this config key, that is 1 or more."""
    if share >= 1:
        per_cent = f' For {share:g}%, write {share / 100:g} or "{share:g} %".' if share < 100 else ""
        raise InputError(
            f"{key} = {share:g} must be below 1: it is a share, not a per cent.{per_cent}", key=key
        )


def usual_loading(rows: Iterable[Mapping[str, Any]]) -> str | None:
    """Choose the measure in which a table or a figure shows the amount of filler at the percolation threshold.

    Returns the name of a column of these rows of results, or None if they have no such column. The fraction by weight
    is preferred, then that by volume. The number density is chosen for particles without a thickness, whose fractions
    are 0. The rows' values may be numbers or their text.
    """
    rows = list(rows)
    named = [
        name
        for name in ("weight_fraction_c", "volume_fraction_c", "density_c")
        if any(name in row for row in rows)
    ]
    filled = [name for name in named if any(float(row.get(name) or 0) > 0 for row in rows)]
    return next(iter(filled or named), None)


class Material(Section, frozen=True, kw_only=True):
    """The section [material]: what the filler and the matrix weigh, and how much light the filler takes."""

    filler_density: MassDensity | None = None
    matrix_density: MassDensity | None = None
    extinction: Positive | None = None  # of a wire, over its projected area

    @property
    def relates_weight_and_volume(self) -> bool:
        """Whether both mass densities are given, as `by_weight` and `by_volume` need."""
        return bool(self.filler_density and self.matrix_density)

    def by_weight(self, volume_fraction: float) -> float:
        """Convert the filler's fraction by volume to its fraction by weight.

        The result is nan where soft particles, which overlap, add up to more than the whole volume.
        """
        assert self.filler_density and self.matrix_density
        filler = volume_fraction * self.filler_density
        matrix = (1 - volume_fraction) * self.matrix_density
        return filler / (filler + matrix) if volume_fraction <= 1 else math.nan

    def by_volume(self, weight_fraction: float) -> float:
        """Convert the filler's fraction by weight to its fraction by volume."""
        assert self.filler_density and self.matrix_density
        filler = weight_fraction / self.filler_density
        matrix = (1 - weight_fraction) / self.matrix_density
        return filler / (filler + matrix)


@dataclass(frozen=True)
class Loading:
    """Converts between the particles' number density and their fraction by volume or weight, by their mean volumes."""

    solid: float  # v: the volume per particle of the species that have a size
    overlapping: float  # u: the volume per particle of the ideal species
    material: Material | None
    blend: Blend | None = None  # if the species have their own loadings or mass densities

    def fractions(self, density: float) -> dict[str, float]:
        """The loading at this number density: `volume_fraction` and, if the masses are known, `weight_fraction`."""
        covered = -math.expm1(-density * self.overlapping)
        share = covered + (1 - covered) * density * self.solid
        fractions = {"volume_fraction": share}
        if self.blend and self.blend.masses:
            fractions["weight_fraction"] = self.blend.weight_fraction(density) if share <= 1 else math.nan
        elif not self.blend and self.material and self.material.relates_weight_and_volume:
            fractions["weight_fraction"] = self.material.by_weight(share)
        return fractions

    def of_each_species(self, density: float) -> dict[str, float]:
        """The loadings of a blend's species, under names such as "weight_fraction:A"; empty if this is no blend."""
        return self.blend.of_each_species(density) if self.blend else {}

    def by_volume(self, weight_fraction: float) -> float:
        """Convert the linking particles' fraction by weight to that by volume. The masses must be known."""
        if not (blend := self.blend):
            assert self.material is not None
            return self.material.by_volume(weight_fraction)

        def excess(volume_fraction: float) -> float:
            return blend.weight_fraction(self.density(volume_fraction)) - weight_fraction

        return bracketed_root(excess, 0.0, _FULLEST) if excess(_FULLEST) > 0 else _FULLEST

    def density(self, volume_fraction: float) -> float:
        """The number density at which the particles take up this fraction of the volume, which must be below 1."""
        if not self.overlapping:
            return volume_fraction / self.solid
        without_solids = -math.log1p(-volume_fraction) / self.overlapping
        if not self.solid:
            return without_solids
        return bracketed_root(
            lambda density: self.fractions(density)["volume_fraction"] - volume_fraction, 0.0, without_solids
        )
