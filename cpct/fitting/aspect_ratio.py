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

SHAPES = {"rod": "length", "platelet": "diameter"}
_SHORTEST, _LONGEST = 1.0, 1e7  # a shorter particle is all but a sphere, and none is longer
_TOLERANCE = 1e-7
_QUANTILE = 1.96  # the standard errors in half of a 95% interval


class AspectRatio(NamedTuple):
    """nan where no aspect ratio has the threshold in question."""

    value: float
    error: float
    low: float
    high: float


@dataclass(frozen=True)
class Particles:
    shape: str
    measure: Measure
    material: Material | None

    @classmethod
    def of(cls, shape: str, measure: Measure, densities: tuple[float | None, float | None]) -> "Particles":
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
        share = self.measure.share(loading)
        return self.material.by_volume(share) if self.material else share

    def aspect_ratio(self, loading: float, errors: Interval, interval: Interval) -> AspectRatio:
        """Each arm of the threshold's interval is added in quadrature to the error of the estimate."""
        middle = self.volume_fraction(loading)
        value = _with_threshold(self.shape, middle)
        if math.isnan(value):
            return AspectRatio(math.nan, math.nan, math.nan, math.nan)
        own, error = _estimate(self.shape, value)

        def at(end: float, quantile: float, sign: int) -> float:
            if end <= 0:
                return math.nan
            arm = math.hypot(math.log(self.volume_fraction(end) / middle), quantile * error / own)
            return _with_threshold(self.shape, middle * math.exp(sign * arm))

        within_an_error = Interval(at(errors.high, 1, 1), at(errors.low, 1, -1))
        low, high = at(interval.high, _QUANTILE, 1), at(interval.low, _QUANTILE, -1)
        return AspectRatio(value, within_an_error.error_of(value), low, high)


def reach_of(shape: str) -> Interval:
    """The volume fractions that are the threshold of some aspect ratio."""
    return Interval(_estimate(shape, _LONGEST)[0], _estimate(shape, _SHORTEST)[0])


@functools.lru_cache(maxsize=256)
def _estimate(shape: str, aspect_ratio: float) -> tuple[float, float]:
    """The critical volume fraction, and its standard error."""
    summary = threshold(
        {
            "system": {"dimension": 3, "d": 1.0},
            "potential": {"kind": "ideal"},
            "shape": {"kind": shape, SHAPES[shape]: aspect_ratio},
            "threshold": {"method": "branching"},
        }
    ).summary
    return summary["volume_fraction_c"], summary["volume_fraction_c_err"]


def _with_threshold(shape: str, volume_fraction: float) -> float:
    """1/φ_c is close to a straight line in the aspect ratio, so its root takes few steps."""
    reach = reach_of(shape)
    if not reach.low < volume_fraction < reach.high:
        return math.nan
    return bracketed_root(
        lambda ratio: volume_fraction / _estimate(shape, ratio)[0] - 1, _SHORTEST, _LONGEST, _TOLERANCE
    )
