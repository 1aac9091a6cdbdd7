"""The first minimum of g, which bounds the first shell of neighbours and is the usual choice of d."""

from collections.abc import Sequence

import numpy as np

from cpct.clusters.pair_curves import PairCurves
from cpct.errors import InputError
from cpct.model.frame import Frame
from cpct.model.grid import centres
from cpct.model.links import LinkRule
from cpct.numerics.noise import moving
from cpct.numerics.statistics import summed

_REACH, _BINS = 3.0, 300  # mean spacings, and the bins in them
_SMOOTHING = (5, 11, 21)  # bins: the fewest that show a minimum are taken
_SIGNIFICANT = 4.0  # times the noise: by this a peak stands out, and a dip


def first_minimum(frames: Sequence[Frame]) -> float:
    """Pairs within a molecule are left out, since its bonds make peaks of their own."""
    box, count = frames[-1].box, len(frames[-1].positions)
    spacing = (box.volume / count) ** (1 / box.dimension)
    edges = np.linspace(
        0, min(_REACH * spacing, *(frame.box.shortest_period / 2 for frame in frames)), _BINS + 1
    )
    curves = PairCurves(LinkRule(spacing), edges)
    labels = (np.arange(len(f.positions)) if f.molecules is None else f.molecules for f in frames)
    sums = summed([[curves.count(frame, own) for frame, own in zip(frames, labels, strict=True)]])
    for width in _SMOOTHING:
        pairs, ideal = (
            moving(column, width).sum(axis=1) for column in (sums["pairs"] - sums["connected"], sums["ideal"])
        )
        g, noise = (
            np.where(ideal > 0, x / np.maximum(ideal, 1e-300), 1.0) for x in (pairs, np.sqrt(pairs + 1))
        )
        peaks = np.flatnonzero(g - _SIGNIFICANT * noise > 1)
        if not len(peaks):
            continue
        lowest = top = int(peaks[0])
        for row in range(top, _BINS):
            has_dipped = g[top] - g[lowest] > _SIGNIFICANT * np.hypot(noise[top], noise[lowest])
            if has_dipped and g[row] - g[lowest] > _SIGNIFICANT * np.hypot(noise[row], noise[lowest]):
                floor = np.flatnonzero(g[top:row] <= g[lowest] + 2 * noise[lowest]) + top
                return float(f"{centres(edges)[floor].mean():.3g}")
            if g[row] > g[top]:
                lowest = top = row
            elif g[row] < g[lowest]:
                lowest = row
    raise InputError(
        "system.d is missing, and g has no clear first minimum to take for it. Give the range below which two "
        "particles are linked, with --d or under [system]."
    )
