"""The aspect ratio at which randomly placed rods or platelets have a given threshold.

The particles are ideal, so they may overlap, and lie at random in 3D. With the thickness d = 1, the aspect ratio is
the `length` or `diameter` of [shape], and their threshold is the branching estimate of `volume_fraction_c`.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

from cpct.errors import InputError
from cpct.fitting.law.intervals import Interval
from cpct.model.loading import Material
from cpct.model.measures import Measure
from cpct.numerics.roots import bracketed_root
from cpct.runs.api import threshold

SHAPES = {"rod": "length", "platelet": "diameter"}  # for each shape, the key of [shape] that gives its size
_SHORTEST = 1.0  # the lowest aspect ratio that is tried: a shorter particle is all but a sphere
_LONGEST = 1e7  # the highest aspect ratio that is tried: no real particle is longer
_TOLERANCE = 1e-7  # of the search for the aspect ratio, far below the error of the estimate
_QUANTILE = 1.96  # the standard errors in half of a 95% interval


class AspectRatio(NamedTuple):
    """An estimated aspect ratio, with its standard error and the ends of its 95% interval.

    An entry is nan where no aspect ratio has the threshold in question.
    """

    value: float
    error: float
    low: float
    high: float


@dataclass(frozen=True)
class Particles:
    """The filler's shape, with what is needed to turn the table's loadings into volume fractions."""

    shape: str
    measure: Measure  # of the table's loadings
    material: Material | None  # None if the loadings are by volume already

    @classmethod
    def of(cls, shape: str, measure: Measure, densities: tuple[float | None, float | None]) -> "Particles":
        """Check that the shape is known and that the loadings can be turned into volume fractions.

        `densities` are those of the filler and of the matrix, which a loading by weight needs. Raises `InputError` that
        names what is missing.
        """
        if shape not in SHAPES:
            raise InputError(f"--shape '{shape}' is not known. Choose from: {', '.join(SHAPES)}.")
        if measure.basis in ("density", "eta"):
            raise InputError(
                f"--shape needs a loading by volume or by weight, and this one is {measure.name}. Leave it out, or "
                "sweep system.volume_fraction."
            )
        if measure.name is None:
            unknown = ["by weight or by volume"] * (not measure.basis)
            unknown += ["in per cent or a fraction"] * (measure.per_cent is None)
            raise InputError(
                f"--shape needs to know whether the loading is {', and '.join(unknown)}; the table does not say. "
                "Give --measure wt%, vol%, weight_fraction, volume_fraction or phr."
            )
        if measure.basis == "volume":
            return cls(shape, measure, None)
        filler, matrix = densities
        if filler is None or matrix is None:
            raise InputError(
                "--shape needs the loading by volume, and this one is by weight. Give --filler-density and "
                "--matrix-density, in any one unit."
            )
        return cls(shape, measure, Material(filler_density=filler, matrix_density=matrix))

    def volume_fraction(self, loading: float) -> float:
        """Convert a loading in the table's own measure to the filler's volume fraction."""
        share = self.measure.share(loading)
        return self.material.by_volume(share) if self.material else share

    def aspect_ratio(self, loading: float, errors: Interval, interval: Interval) -> AspectRatio:
        """Estimate the aspect ratio of particles whose percolation threshold is `loading`, with its uncertainty.

        `errors` and `interval` are the threshold's 68% and 95% intervals, in the table's measure. Each of their arms is
        added in quadrature to the error of the branching estimate.
        """
        middle = self.volume_fraction(loading)
        value = _ratio_with_threshold(self.shape, middle)
        if math.isnan(value):
            return AspectRatio(math.nan, math.nan, math.nan, math.nan)
        estimated, error = _estimate(self.shape, value)

        def ratio_at(end: float, quantile: float, sign: int) -> float:
            """The aspect ratio at one end of the threshold's interval, widened by the branching estimate's error.

            `quantile` is the number of those errors to add, and `sign` is 1 at the upper end and −1 at the lower.
            """
            if end <= 0:
                return math.nan
            arm = math.hypot(math.log(self.volume_fraction(end) / middle), quantile * error / estimated)
            return _ratio_with_threshold(self.shape, middle * math.exp(sign * arm))

        within_an_error = Interval(ratio_at(errors.high, 1, 1), ratio_at(errors.low, 1, -1))
        low, high = ratio_at(interval.high, _QUANTILE, 1), ratio_at(interval.low, _QUANTILE, -1)
        return AspectRatio(value, within_an_error.error_of(value), low, high)


def threshold_range(shape: str) -> Interval:
    """The lowest and the highest critical volume fraction that this shape has at any aspect ratio."""
    return Interval(_estimate(shape, _LONGEST)[0], _estimate(shape, _SHORTEST)[0])


@functools.lru_cache(maxsize=256)
def _estimate(shape: str, aspect_ratio: float) -> tuple[float, float]:
    """The critical volume fraction of ideal rods or platelets by the branching estimate, and its standard error."""
    summary = threshold(
        {
            "system": {"dimension": 3, "d": 1.0},
            "potential": {"kind": "ideal"},
            "shape": {"kind": shape, SHAPES[shape]: aspect_ratio},
            "threshold": {"method": "branching"},
        }
    ).summary
    return summary["volume_fraction_c"], summary["volume_fraction_c_err"]


def _ratio_with_threshold(shape: str, volume_fraction: float) -> float:
    """Find the aspect ratio whose critical volume fraction is the given one; nan if there is none.

    1/φ_c is close to a straight line in the aspect ratio, so the root takes few steps.
    """
    possible = threshold_range(shape)
    if not possible.low < volume_fraction < possible.high:
        return math.nan
    return bracketed_root(
        lambda ratio: volume_fraction / _estimate(shape, ratio)[0] - 1, _SHORTEST, _LONGEST, _TOLERANCE
    )
