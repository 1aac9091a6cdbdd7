from dataclasses import dataclass

import numpy as np
import pytest

from cpct.numerics.noise import random_shifts, roughness
from cpct.numerics.statistics import Sums, drift, jackknife, stopping_error


@dataclass(frozen=True)
class Counted(Sums):
    x: object
    n: object = 1


def mean(sums):
    return {"x": sums.x / sums.n}


def test_jackknife_of_a_mean_is_its_standard_error():
    values = np.random.default_rng(0).normal(size=16)
    result = jackknife(mean, [[Counted(x)] for x in values])
    assert result == pytest.approx({"x": values.mean(), "x_err": values.std(ddof=1) / 4})


def test_jackknife_adds_the_correlation_along_a_chain():
    noise, values = np.random.default_rng(0).normal(size=4000), [0.0]
    for kick in noise:
        values.append(0.5 * values[-1] + kick)
    error = jackknife(mean, [[Counted(x) for x in values]])["x_err"]
    assert error == pytest.approx(2 / np.sqrt(len(values)), rel=0.06)


def test_histograms_of_other_lengths_add():
    total = (
        Counted(np.array([1, 2]), None) + Counted(np.array([1, 1, 1]), Counted(2)) + Counted(None, Counted(3))
    )
    assert (total.x.tolist(), total.n) == ([2, 3, 1], Counted(5, 2))


def test_drift():
    noise = np.random.default_rng(0).normal(size=(16, 8, 1))
    assert drift(noise) < 2.5 < 5 < drift(noise + np.arange(8)[:, None] / 2)


def test_roughness_sees_the_noise_and_not_the_jump():
    x = np.linspace(0, 5, 2000)
    values = np.sin(x) + (x > 2) + 0.01 * np.random.default_rng(0).normal(size=len(x))
    assert np.median(roughness(values)) == pytest.approx(0.01, rel=0.15)
    assert roughness(values).max() < 0.03


def test_random_shifts_give_the_error_of_a_sum():
    changes = [shift.sum() for shift in random_shifts(np.full(100, 0.3), 2000)]
    assert np.linalg.norm(changes) == pytest.approx(3, rel=0.05)


@pytest.mark.slow
def test_chains_that_agree_by_chance_raise_no_alarm():
    """By Student's t, the scatter of eight chains alone would raise 16 in 10,000."""
    runs = np.random.default_rng(2).normal(size=(10_000, 8, 30, 1))
    assert max(drift(run, is_cautious=True) for run in runs) < 5 < max(map(drift, runs))
    assert drift(runs[0] + np.arange(30)[:, None] / 10, is_cautious=True) > 5


def test_the_error_holds_for_runs_that_stop_once_it_is_small():
    """Eight chains grow by a fifth at a time. The usual error of their scatter would be a sixth too small."""
    rng = np.random.default_rng(0)
    misses = []
    for _ in range(1500):
        series = rng.normal(size=(8, 2, 2000))
        for length in np.geomspace(4, 2000, 35).astype(int):
            means = series[:, :, :length].mean(axis=2)
            error = stopping_error((means - means.mean()) / means.size)
            if error < 0.025:
                break
        misses.append(means.mean() / error)
    assert np.std(misses) == pytest.approx(1.0, abs=0.1)
