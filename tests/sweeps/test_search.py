"""The search for a target on made-up curves, whose crossings are known."""

import math

import numpy as np
import pytest

from cpct.sweeps.target.crossing import brackets_of, crossing_in
from cpct.sweeps.target.search import next_values
from cpct.sweeps.target.series import Probe, Scale, Series, with_errors_of_rare_events
from cpct.sweeps.target.widening import Obstacle, end_of

LOADINGS = [0.006, 0.009, 0.01, 0.012, 0.015, 0.02, 0.03]
POSITIVE = Scale()
FRACTION = Scale(allows=lambda x: x < 1)
ALIGNMENT = Scale(1.0, allows=lambda x: -0.5 <= x <= 1)
COUNT = Scale(is_whole=True, allows=lambda x: x >= 1)


def searched(run, listed, wanted, scale=POSITIVE, is_simulated=False):
    """`run` gives the result at a value, or a tuple that starts with that and its error."""
    probes = {}
    new = listed
    while new:
        probes |= {x: Probe(x, scale.place(x), *map(float, np.atleast_1d(run(x)))) for x in new}
        assert len(probes) < 45
        ordered = with_errors_of_rare_events([probes[x] for x in sorted(probes)])
        series = Series(ordered, wanted, scale, listed, is_simulated)
        new = next_values(series)
    return series


def crossing_of(series):
    return crossing_in(series, brackets_of(series)[0])


def law(x, threshold=0.008):
    return 3e4 * np.maximum(x - threshold, 0.0) ** 2


@pytest.mark.parametrize(
    ("curve", "listed", "root", "scale"),
    [
        (law, LOADINGS, 0.0137, POSITIVE),
        (law, [1e-4], 0.0137, POSITIVE),  # from far below the threshold
        (law, LOADINGS, 0.00801, POSITIVE),
        (lambda x: 1 / law(x) if x > 0.008 else math.nan, [0.001], 0.0093, POSITIVE),  # from among nulls
        (lambda x: 1 / law(x) if x > 0.008 else math.nan, [0.5], 0.0081, POSITIVE),
        (lambda x: 1 / (1 - x) if x < 1 else math.nan, [0.2], 0.9999, POSITIVE),
        (lambda x: x**-3, [1.0], 2500.0, POSITIVE),
        (lambda x: -x / (1 + x), [1.0], 300.0, POSITIVE),
        (lambda x: x, [0.1], 0.999, FRACTION),
        (lambda x: x + x**3, [0.4], -0.3, ALIGNMENT),
        (math.log, [0.3, 4.0], 1.0, POSITIVE),  # the wanted value is 0
        (lambda x: x * x, [1.0, 2.0, 3.0], 2.0, POSITIVE),
        (lambda x: math.exp(-((x - 3.3) ** 2)), [1.0, 2.5, 4.0, 6.0], 3.1, POSITIVE),  # a peak between points
        (lambda x: math.nan if 1.3 < x < 1.8 else x * x, [1.0, 1.5, 2.0], 1.25, POSITIVE),
    ],
)
def test_an_exact_curve_is_met_within_the_error(curve, listed, root, scale):
    crossing = crossing_of(searched(curve, listed, curve(root), scale))
    assert crossing.is_precise
    assert abs(crossing.place - scale.place(root)) <= crossing.interpolation + 1e-12


def test_a_jump_and_a_plateau_are_spanned_by_the_error():
    jump = crossing_of(searched(lambda x: x + (x > 1.234), [1.0, 2.0], 1.7))
    assert not jump.is_smooth
    assert abs(jump.place - math.log(1.234)) <= jump.interpolation < 1e-5
    plateau = crossing_of(searched(math.floor, [1.0, 5.0], 3.0))
    assert not plateau.is_smooth
    assert max(abs(plateau.place - math.log(end)) for end in (3, 4)) <= plateau.interpolation


def test_whole_numbers_stay_whole():
    series = searched(lambda x: x * x, [1], 200.0, COUNT)
    (bracket,) = brackets_of(series)
    assert (bracket.low.value, bracket.high.value) == (14, 15)
    assert {type(probe.value) for probe in series.probes} == {int}


@pytest.mark.parametrize(
    ("curve", "wanted", "scale", "direction", "obstacle"),
    [
        (lambda x: x / (1 + x), 2.0, POSITIVE, 1, Obstacle.TOO_SLOW),
        (lambda x: 1 + x, 0.5, POSITIVE, -1, Obstacle.TOO_SLOW),
        (lambda x: 1 + x, 0.3, ALIGNMENT, -1, Obstacle.BOUND),
        (lambda x: 1.0, 2.0, POSITIVE, 1, Obstacle.FLAT),
        (lambda x: min(x, 1.0), 2.0, POSITIVE, 1, Obstacle.TOO_SLOW),
        (lambda x: max(x - 0.3, 0.0), 0.0, POSITIVE, -1, Obstacle.STAYS),
        (lambda x: x * math.exp(-x), 1.0, POSITIVE, 1, Obstacle.RECEDES),
        (lambda x: x, 1e12, POSITIVE, 1, Obstacle.TOO_SLOW),
    ],
)
def test_a_value_out_of_reach_is_given_up_soon(curve, wanted, scale, direction, obstacle):
    series = searched(curve, [0.5], wanted, scale)
    assert not brackets_of(series)
    assert end_of(series, direction).onward is obstacle
    assert len(series.probes) <= 12


def test_runs_do_not_grow_without_bound():
    """The links grow as the cube of the key, as with the range d."""
    series = searched(lambda x: (x**3, 0.01 * x**3, 1e7, x**3), [1.0], 1e6, is_simulated=True)
    last, obstacle = end_of(series, 1)
    assert obstacle is Obstacle.TOO_LARGE
    assert 2 < last.links < 10


def mean_of(samples):
    return samples.mean(), samples.std(ddof=1) / math.sqrt(len(samples))


def misses(draw, listed, wanted, root, seeds):
    """For each seed, the distance of the answer from the true place, in its own errors."""
    found = []
    for seed in range(seeds):
        rng = np.random.default_rng(seed)
        series = searched(lambda x, rng=rng: mean_of(draw(x, rng)), listed, wanted, is_simulated=True)
        crossing = crossing_of(series)
        found.append(
            (crossing.place - math.log(root)) / math.hypot(crossing.sampling, crossing.interpolation)
        )
    return np.array(found)


@pytest.mark.slow_except("0.1-0.0137")
@pytest.mark.parametrize("root", [0.0137, 0.2])
@pytest.mark.parametrize("scatter", [0.001, 0.1, 0.8])
def test_the_error_is_the_scatter_over_seeds(scatter, root):
    def draw(x, rng):
        return law(x) * (1 + scatter * rng.standard_normal(64))

    found = misses(draw, LOADINGS, law(root), root, 800)
    # Of 800 normal numbers, the deviation is 1 ± 0.025. The noise that picks the points leaves a small bias.
    assert abs(found.mean()) < 0.25
    assert 0.82 < found.std() < 1.12  # with little noise, the cautious error of the interpolation has a share


def test_a_value_that_the_samples_cannot_resolve_gives_the_stretch_around_the_threshold():
    def draw(x, rng):
        return law(x, 0.008 * (1 + 0.05 * rng.standard_normal(16)))

    found = misses(draw, LOADINGS, 1e-9, 0.008, 30)
    assert np.mean(np.abs(found) <= 1) > 0.9


def test_a_value_near_a_plateau_is_held_by_its_error_or_by_the_bracket():
    """As of a film whose wires set its resistance once the contacts are good. A parabola over decades misses that."""

    def conductance(x):
        return 1 / (23 + 0.02 * x)

    def draw(x, rng):
        return conductance(x) * (1 + 0.02 * rng.standard_normal(16))

    found = misses(draw, [1.0, 1e5], conductance(50), 50, 60)
    assert np.mean(np.abs(found) < 2) > 0.9
    assert np.abs(found).max() < 4


def test_an_unresolved_answer_lies_where_the_points_change_sides():
    rows = [(1.0, 1e-12, 1e-13), (2.0, 3e-7, 3e-7), (2.2, 5e-6, 5e-6), (2.4, 1e-4, 1e-4), (4.0, 1.0, 0.01)]
    probes = [Probe(x, math.log(x), result, error) for x, result, error in rows]
    crossing = crossing_of(Series(probes, 1e-6, POSITIVE, [1.0, 4.0], is_simulated=True))
    assert not crossing.is_smooth
    assert 2.0 < math.exp(crossing.place) < 2.2


def test_errors_from_the_same_frames_do_not_average_out():
    crossing = crossing_of(searched(lambda x: (x * x, 0.02 * x * x), [1.0, 1.99, 2.0, 2.01, 3.0], 4.0))
    assert crossing.sampling == pytest.approx(0.01)
