"""The fit, against known parameters and against a general least-squares solver."""

import numpy as np
import pytest
from scipy import optimize, stats

from cpct.errors import InputError, NoSolutionError
from cpct.fitting.law.estimate import fit_law
from tests.fitting.made_up import RECIPES, coverage, measurements

ABOVE = np.array([1.0, 1.25, 1.5, 2, 2.5, 3, 4, 5])
BELOW = np.array([0.1, 0.3, 0.5])


def noisy(values, noise, seed=0):
    return values * np.exp(noise * np.random.default_rng(seed).normal(size=len(values)))


def with_plateau(above, sigma, plateau=1e-12):
    return measurements([*BELOW, *above], [*np.broadcast_to(plateau, 3), *sigma])


@pytest.mark.parametrize("exponent", [1.1, 4.0])
@pytest.mark.parametrize("threshold", [0.5, 0.8, 0.999])
@pytest.mark.parametrize(("decades", "adds"), [(np.inf, False), (3, False), (3, True), (12, True)])
def test_data_without_noise_give_their_parameters(exponent, threshold, decades, adds):
    sigma = 7 * (ABOVE - threshold) ** exponent
    plateau = sigma[0] / 10**decades
    law = fit_law(with_plateau(ABOVE, sigma + adds * plateau, plateau))
    assert law.split.start == 3
    assert (law.threshold, law.exponent, np.exp(law.log_prefactor)) == pytest.approx(
        (threshold, exponent, 7), 1e-7
    )
    assert law.intervals.threshold == pytest.approx((threshold, threshold), 1e-7)


def test_the_fit_and_its_interval_are_those_of_least_squares():
    sigma = noisy(3 * (ABOVE - 0.8) ** 2, 0.05)
    law = fit_law(measurements(ABOVE, sigma))
    best, covariance = optimize.curve_fit(
        lambda x, threshold, t, level: level + t * np.log(x - threshold), ABOVE, np.log(sigma), (0.8, 2, 1)
    )
    found = (law.threshold, law.exponent, law.log_prefactor)
    assert found == pytest.approx(best, 1e-6)
    errors = [interval.error_of(value) for interval, value in zip(law.errors, found, strict=True)]
    assert errors == pytest.approx(stats.t.ppf(0.8413, 5) * np.sqrt(np.diag(covariance)), 0.02)

    def misfit(threshold):
        return np.polyfit(np.log(ABOVE - threshold), np.log(sigma), 1, full=True)[1][0]

    for end in law.intervals.threshold:
        assert 5 * (misfit(end) / misfit(best[0]) - 1) == pytest.approx(stats.f.ppf(0.95, 1, 5), 0.01)


def test_the_rows_on_either_side_bound_the_interval():
    above = np.linspace(3, 6, 8)
    law = fit_law(with_plateau(above, noisy((above - 0.8) ** 2, 0.3)))
    assert law.intervals.threshold.low == 0.5
    assert law.intervals.threshold.high < 3


def test_a_low_first_row_stays_and_the_interval_allows_for_a_foot():
    above = np.linspace(0.804, 5, 8)
    law = fit_law(with_plateau(above, noisy((above - 0.8) ** 2, 0.3)))
    assert (law.split.start, [rival.start for rival in law.rivals]) == (3, [4])
    assert law.intervals.threshold.low < 0.8 < 0.804 < law.intervals.threshold.high


def test_a_foot_that_the_other_rows_rule_out_is_left_out():
    law = fit_law(with_plateau([0.6, 0.7, *ABOVE], [1e-9, 1e-5, *noisy((ABOVE - 0.8) ** 2, 0.02)]))
    assert (law.split.foot, law.split.start) == (3, 5)
    assert law.threshold == pytest.approx(0.8, abs=0.02)


def test_a_large_error_takes_the_weight_off_a_row_and_without_it_the_row_is_named():
    sigma = noisy((ABOVE - 0.8) ** 2, 0.01)
    sigma[4] *= 4
    error = sigma * np.where(ABOVE == 2.5, 3, 0.01)
    assert fit_law(measurements(ABOVE, sigma, error)).exponent == pytest.approx(2, abs=0.03)
    assert fit_law(measurements(ABOVE, sigma)).outlier() == 2.5


@pytest.mark.parametrize(
    ("data", "error", "words"),
    [
        (measurements(ABOVE[:3], ABOVE[:3] ** 2), InputError, "Too few"),
        (measurements(np.repeat(ABOVE[:3], 3), np.arange(1.0, 10)), InputError, "Too few"),
        (with_plateau(ABOVE[:3], ABOVE[:3] ** 2), InputError, "between the loadings 0.5 and 1"),
        (measurements(ABOVE, np.zeros(8)), NoSolutionError, "no rise"),
        (measurements(ABOVE, np.ones(8)), NoSolutionError, "no rise"),
        (measurements(ABOVE, noisy(np.full(8, 1e-12), 0.5)), NoSolutionError, "no rise"),
        (with_plateau(ABOVE, np.ones(8)), NoSolutionError, "no rise"),
        (measurements(ABOVE, 1e-12 * ABOVE**1.5), NoSolutionError, "no rise"),
        (
            with_plateau(ABOVE, np.where(ABOVE == 5, 1e-12, ABOVE**2)),
            NoSolutionError,
            "from the loading 4 to 5",
        ),
        (measurements(ABOVE, ABOVE**-8), NoSolutionError, "--quantity resistivity"),
    ],
)
def test_refusals(data, error, words):
    with pytest.raises(error, match=words):
        fit_law(data)


@pytest.mark.slow
def test_the_interval_holds_the_threshold_as_often_as_it_says():
    assert 0.90 <= coverage(RECIPES["mixed"], 200)["threshold"] <= 0.99


@pytest.mark.slow
@pytest.mark.parametrize("name", RECIPES)
def test_the_same_for_every_kind_of_table(name):
    """A row in the foot may pass for the start of the law, and then gets a warning."""
    shares = coverage(RECIPES[name], 500, seed=list(RECIPES).index(name))
    assert shares["or warned" if RECIPES[name].foot else "threshold"] >= 0.90
    assert shares["threshold"] <= 0.99
