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
    """Holds a filler's aspect ratio as estimated from its percolation threshold, with its error and 95% interval.

    The error is one standard error. An entry is nan if it would follow from a threshold that particles of this shape
    have at no aspect ratio.
    """

    value: float
    error: float
    low: float
    high: float


@dataclass(frozen=True)
class Particles:
    """Describes the filler particles, so that their aspect ratio can be estimated from a fitted threshold.

    It holds their shape, "rod" or "platelet", and what converts the measured loadings to volume fractions: the unit of
    the loadings and, if they are by weight, the densities of filler and matrix.
    """

    shape: str
    measure: Measure  # of the table's loadings
    material: Material | None  # None if the loadings are by volume already

    @classmethod
    def of(cls, shape: str, measure: Measure, densities: tuple[float | None, float | None]) -> "Particles":
        """Build the description of the filler from its shape, the unit of its loadings (`measure`) and two densities.

        `densities` are those of the filler and of the matrix, which a loading by weight needs. Raises `InputError`,
        naming what is missing, if the shape is unknown or the loadings cannot be converted to volume fractions.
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
        """Convert a filler loading from the unit of the measured data, such as wt% or phr, to a volume fraction."""
        share = self.measure.share(loading)
        return self.material.by_volume(share) if self.material else share

    def aspect_ratio(self, loading: float, errors: Interval, interval: Interval) -> AspectRatio:
        """Estimate the aspect ratio of particles whose percolation threshold is `loading`, with its uncertainty.

        `errors` and `interval` are the threshold's 68% and 95% intervals, in the unit of the measured loadings. The
        formula that links aspect ratio and threshold (the branching estimate) has an error of its own. That is added in
        quadrature to the distance from the threshold to each end of each interval.
        """
        middle = self.volume_fraction(loading)
        value = _ratio_with_threshold(self.shape, middle)
        if math.isnan(value):
            return AspectRatio(math.nan, math.nan, math.nan, math.nan)
        estimated, error = _estimate(self.shape, value)

        def ratio_at(end: float, quantile: float, sign: int) -> float:
            """Find the aspect ratio whose percolation threshold is `end`, one end of the fitted threshold's interval.

            The end is first moved outwards, by adding in quadrature `quantile` standard errors of the formula that
            links aspect ratio and threshold. `sign` is 1 at the upper end and −1 at the lower. Returns nan if no aspect
            ratio has that threshold.
            """
            if end <= 0:
                return math.nan
            arm = math.hypot(math.log(self.volume_fraction(end) / middle), quantile * error / estimated)
            return _ratio_with_threshold(self.shape, middle * math.exp(sign * arm))

        within_an_error = Interval(ratio_at(errors.high, 1, 1), ratio_at(errors.low, 1, -1))
        low, high = ratio_at(interval.high, _QUANTILE, 1), ratio_at(interval.low, _QUANTILE, -1)
        return AspectRatio(value, within_an_error.error_of(value), low, high)


def threshold_range(shape: str) -> Interval:
    """Return the range of percolation thresholds, as volume fractions, that rods or platelets can have.

    Its ends are the thresholds at the highest and at the lowest aspect ratio that is tried, 10^7 and 1.
    """
    return Interval(_estimate(shape, _LONGEST)[0], _estimate(shape, _SHORTEST)[0])


@functools.lru_cache(maxsize=256)
def _estimate(shape: str, aspect_ratio: float) -> tuple[float, float]:
    """Estimate the percolation threshold of freely overlapping rods or platelets of a given aspect ratio in 3D.

    Returns the critical volume fraction and its standard error. The method is the branching estimate, an approximation
    that needs no simulation.
    """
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
    """Find the aspect ratio at which rods or platelets percolate at the given volume fraction; nan if there is none.

    1/φ_c is close to a straight line in the aspect ratio, so the root takes few steps.
    """
    possible = threshold_range(shape)
    if not possible.low < volume_fraction < possible.high:
        return math.nan
    return bracketed_root(
        lambda ratio: volume_fraction / _estimate(shape, ratio)[0] - 1, _SHORTEST, _LONGEST, _TOLERANCE
    )
