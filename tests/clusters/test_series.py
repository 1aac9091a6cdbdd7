"""A system that changes draws one fitting warning, and one that does not draws none."""

from types import SimpleNamespace

import numpy as np
import pytest

import cpct
from cpct.clusters.series import Series


def warnings_of(frames, d, **trajectory):
    config = {"system": {"d": d}, "grid": {"r_max": d, "dr": d / 2}, "trajectory": trajectory}
    return " ".join(cpct.analyze(config, frames).summary["warnings"])


def one_cluster(links, first=0):
    """The warnings for 1,000 particles with so many links in each frame."""
    series = Series()
    for index, count in enumerate(links, first):
        sums = {"members": 1000, "finite": 0, "squares": 0, "largest": 1000, "links": round(count)}
        clusters = SimpleNamespace(**sums, wrapping_dimension=3, other_squares=0)
        series._blocks.samples, series._blocks.sums = 0, []  # the sums of the curves play no part
        series.add(SimpleNamespace(clusters=clusters), index, index, {})
    return " ".join(series.warnings())


def test_a_connected_film_that_is_compressed():
    rng = np.random.default_rng(0)
    frames = ((side * rng.random((400, 2)), side) for side in np.linspace(10, 9.5, 30))
    assert "the values themselves may be far" in warnings_of(frames, 1.2)


def test_a_connected_crystal_that_heats_up():
    rng, sites = np.random.default_rng(0), np.indices((7, 7, 7)).reshape(3, -1).T
    frames = ((sites + rng.normal(0, spread, sites.shape), 7.0) for spread in np.linspace(0.08, 0.12, 24))
    assert "drift" in warnings_of(frames, 1.15)


@pytest.mark.parametrize("start", range(4))
def test_a_quick_relaxation_is_not_blamed_on_its_first_frame(start):
    links = 5000 + 3000 * 0.4 ** np.arange(60) + np.random.default_rng(0).normal(0, 2, 60)
    warnings = one_cluster(links[start:], start)
    assert ("drift" in warnings, "first frame" in warnings) == (True, False)


def test_the_start_that_is_advised_counts_from_the_beginning_of_the_file():
    links = [3000, *np.random.default_rng(0).normal(5000, 30, 30)]
    assert "(--start 8)" in one_cluster(links, first=7)
    assert not one_cluster(links[1:], first=8)


@pytest.mark.parametrize(("frames", "memory"), [(10, 0.0), (40, 0.0), (100, 0.6)])
def test_false_alarms_are_rare(frames, memory):
    noise = np.random.default_rng(0).normal(0, 40, (frames + 20, 200))
    for index in range(1, len(noise)):
        noise[index] += memory * noise[index - 1]
    warnings = [one_cluster(5000 + own) for own in noise[20:].T]
    assert sum("drift" in text or "first frame" in text for text in warnings) <= 3
    assert memory or sum(map(bool, warnings)) <= 4
