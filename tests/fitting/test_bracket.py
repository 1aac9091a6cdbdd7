"""Rises that a power law describes badly: the fit still says no less than the rise itself."""

import numpy as np
import pytest

from cpct.errors import CpctError
from cpct.fitting.law.bracket import bracket_of
from cpct.fitting.law.estimate import fit_law
from cpct.fitting.law.levels import Levels
from tests.fitting.made_up import RECIPES, measurements, table


def in_decades(loadings, decades):
    return measurements(np.array(loadings), 10.0 ** np.array(decades))


@pytest.mark.parametrize(
    ("loadings", "decades", "jump"),
    [
        ([1, 2, 3, 4, 4.4, 5, 6, 7, 8], [-14, -14.2, -13.8, -13.9, -4.6, -4.3, -3.1, -1.6, -0.9], (4, 4.4)),
        (
            [1, 1.25, 2.25, 2.5, 3, 3.25, 3.5, 3.75],
            [-16.2, -15.8, -4.8, -3.6, -3, -2.6, -1, 0.2],
            (1.25, 2.25),
        ),
        (
            [0.5, 1, 1.5, 2, 2.25, 2.75, 3.25, 4.25],
            [-15.8, -15.4, -15.7, -6.6, -6.4, -4.9, -3.3, -3.3],
            (1.5, 2),
        ),
    ],
)
def test_after_a_jump_of_many_decades_the_interval_stays_at_the_jump(loadings, decades, jump):
    law = fit_law(in_decades(loadings, decades))
    low, high = law.intervals.threshold
    assert jump[0] <= low < high <= loadings[loadings.index(jump[1]) + 1]
    assert law.intervals.exponent.low >= 0


@pytest.mark.parametrize(
    ("loadings", "decades", "ends"),
    [
        # Three steps; one step onto a flat top; too few rows above a jump; too few rows in all
        (range(1, 12), [-15, -15, -15, -11, -10.8, -10.7, -6.6, -6.5, -2, -1.9, -1.9], "3 and 9"),
        (range(1, 9), [-12, -12, -12, 0, 0, 0, 0, 0], "3 and 4"),
        (range(1, 7), [-12, -12, -12, -12, -2, -1], "4 and 5"),
        ([1, 2, 3, 4], [-np.inf, -np.inf, -3, -2], "2 and 3"),
    ],
)
def test_a_refusal_gives_the_bracket(loadings, decades, ends):
    with pytest.raises(CpctError, match=f"threshold lies between the loadings {ends}"):
        fit_law(in_decades(list(loadings), decades))


@pytest.mark.parametrize("decades", [[0, 0.1, 0, 0.2, 0.1], [0, -3, -6, -9, -12], [-12, -12, -3, -12, -12]])
def test_without_a_lasting_rise_there_is_no_bracket(decades):
    assert bracket_of(Levels.of(in_decades([1, 2, 3, 4, 5], decades))) is None


@pytest.mark.parametrize("name", ["mixed", "no plateau", "zeros", "rising plateau", "two rows in the foot"])
def test_the_bracket_holds_the_threshold_of_made_up_tables(name):
    rng, misses = np.random.default_rng(0), 0
    for _ in range(100):
        data, threshold, _ = table(RECIPES[name], rng)
        bracket = bracket_of(Levels.of(data))
        misses += bool(bracket and not bracket.low <= threshold <= bracket.high)
    assert misses <= 2
