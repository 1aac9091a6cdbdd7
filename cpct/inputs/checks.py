"""Signs that a table is not the g(r) of a fluid."""

import numpy as np

from cpct.curve import Curve


def tail_level(curve: Curve) -> float:
    """The mean over the last quarter of the range."""
    return float(curve.values[curve.r >= curve.r[-1] - (curve.r[-1] - curve.r[0]) / 4].mean())


def looks_like_counts(curve: Curve) -> bool:
    """Whether the values end far above 1 without having come down from a peak, as a histogram's do."""
    return tail_level(curve) > max(5.0, 0.2 * np.percentile(curve.values, 99))


def g_warnings(curve: Curve) -> list[str]:
    tail = tail_level(curve)
    if not curve.values.any():
        return [f"{curve.name}: g is 0 in every row. Choose another column or pair."]
    if looks_like_counts(curve):
        return [
            f"{curve.name} looks like raw counts, not a normalised g(r): its tail is near {tail:.3g}, not 1. "
            "Divide each bin by the count that an ideal gas would give."
        ]
    if abs(tail - 1) > 0.1:
        return [
            f"{curve.name}: the tail of g is near {tail:.3g}, far from 1. Unless the table is just short, "
            "check its normalisation, the dimension and the column."
        ]
    return []
