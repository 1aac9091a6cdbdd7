"""Fit the constants of the branching estimate, and take its errors from fluids that are left out."""

import numpy as np

from cpct.theory.space import branching
from cpct.theory.space.branching import Calibration
from scripts.branching.fluids import Sample

_WITHIN_ONE_ERROR = 68  # percent


def _threshold(samples: list[Sample]) -> Calibration:
    """A fluid counts for less if its b rises steeply with d, since then a miss hardly moves d_c."""
    terms, wanted, weights = [], [], []
    for sample in samples:
        below, at, above = (sample.fluid.overlaps(sample.critical * factor) for factor in (0.997, 1, 1.003))
        terms.append(branching.threshold_terms(at))
        wanted.append(np.log(at.second / at.links))
        weights.append(np.log(above.second / above.links / (below.second / below.links)) ** -0.5)
    design = np.array(terms)
    ranges = [(round(float(column.min()), 2), round(float(column.max()), 2)) for column in design.T[1:3]]
    return Calibration(_least_squares(design, wanted, weights), (), 0.0, 0.0, *ranges)


def _least_squares(design: np.ndarray, wanted: list[float], weights: list[float]) -> tuple[float, ...]:
    solution = np.linalg.lstsq(design * np.c_[weights], np.multiply(wanted, weights), rcond=None)[0]
    return tuple(solution.round(4).tolist())


def fit(samples: list[Sample]) -> Calibration:
    """The constants that give the least relative error in S."""
    calibration, terms, wanted, weights = _threshold(samples), [], [], []
    for sample in samples:
        fluid = sample.fluid
        critical = branching.critical_range(fluid, calibration)
        for d, size in sample.sizes:
            overlaps = fluid.overlaps(d)
            x, beyond = branching.progress(fluid, d, critical), size - 1 - overlaps.links
            terms.append(branching.size_terms(overlaps, x))
            wanted.append(np.log(beyond / overlaps.second * (1 - x) ** branching.EXPONENT[fluid.dimension]))
            weights.append(beyond / size)
    return calibration._replace(size=_least_squares(np.array(terms), wanted, weights))


def report(samples: list[Sample]) -> None:
    without = [fit([other for other in samples if other is not sample]) for sample in samples]
    critical = [branching.critical_range(s.fluid, own) for s, own in zip(samples, without, strict=True)]
    links = np.log(
        [
            s.fluid.count(np.array(d)) / s.fluid.count(np.array(s.critical))
            for s, d in zip(samples, critical, strict=True)
        ]
    )
    links_error = round(float(np.percentile(np.abs(links), _WITHIN_ONE_ERROR)), 4)

    def misses(size_error: float) -> np.ndarray:
        """Of S in each left-out fluid: relative, and in stated errors."""
        found = []
        for sample, own, d_c in zip(samples, without, critical, strict=True):
            for d, true in sample.sizes:
                size, error = branching.cluster_size(
                    sample.fluid, d, d_c, own._replace(links_error=links_error, size_error=size_error)
                )
                found.append((size / true - 1, (size - true) / error))
        return np.abs(found).T

    low, high = 0.0, 1.0
    for _ in range(10):
        middle = (low + high) / 2
        low, high = (
            (middle, high) if np.percentile(misses(middle)[1], _WITHIN_ONE_ERROR) > 1 else (low, middle)
        )
    calibration = fit(samples)._replace(links_error=links_error, size_error=round(high, 3))
    relative, scaled = misses(calibration.size_error)
    ranges = np.abs([d / sample.critical - 1 for sample, d in zip(samples, critical, strict=True)])
    print(f"\n{samples[0].fluid.dimension}D, {len(samples)} fluids, each left out in turn\n  {calibration}")
    print(f"  d_c: {np.sqrt(np.mean(ranges**2)):.2%} in the root mean square, {ranges.max():.2%} at most")
    print(
        f"  S up to 20: {np.sqrt(np.mean(relative**2)):.1%} in the root mean square, {relative.max():.0%} at most"
    )
    print(f"  within one stated error: {np.mean(scaled <= 1):.0%}; at most {scaled.max():.1f}")
