import math

import numpy as np
import pytest

import cpct
from cpct.clusters.forest import find_clusters, grow
from cpct.clusters.histograms import Bins, count_pairs
from cpct.clusters.linking import link
from cpct.clusters.wrapping import wrapping_ranges
from cpct.model.frame import Box, Frame
from cpct.model.links import LinkRule
from tests.clusters import brute_force


@pytest.mark.slow_except(*map(str, range(40)))
@pytest.mark.parametrize("seed", range(120))
def test_any_box_against_brute_force(seed):
    frame, d = brute_force.random_frame(seed)
    rule, ranges = LinkRule(d), d
    if seed % 3 == 0:  # a range for each pair of kinds
        rng = np.random.default_rng(seed)
        ratios, kinds = rng.uniform(0.05, 1, 3) ** 2, rng.integers(0, 3, len(frame.positions))
        frame, rule = Frame(frame.positions, frame.box, kinds), LinkRule(d, (ratios + ratios[:, None]) / 2)
        ranges = rule.ranges(d)[np.ix_(kinds, kinds)]
    network = link(frame, rule, d)
    clusters, order = find_clusters(network), network.cells.order
    roots = {frozenset(order[clusters.labels == root]): root for root in set(clusters.labels)}
    expected = brute_force.clusters(frame, ranges)
    assert set(roots) == {frozenset(places) for places, _ in expected}
    for places, loops in expected:
        root = roots[frozenset(places)]
        assert clusters.wraps[root] == bool(loops)
        assert loops or clusters.gyration([root])[0] == pytest.approx(
            np.var(list(places.values()), axis=0).sum()
        )
    assert clusters.wrapping_dimension == max(np.linalg.matrix_rank(loops or [0]) for _, loops in expected)
    distances = np.linalg.norm(brute_force.all_pairs(frame)[1], axis=-1)
    assert (clusters.degrees == ((distances > 0) & (distances < ranges)).sum(axis=(0, 2))[order]).all()

    growth = grow(network, 4)
    for row in range(1, 5):
        expected = brute_force.clusters(frame, ranges * row / 4)
        assert growth.squares[row] == sum(len(places) ** 2 for places, loops in expected if not loops)
        assert growth.wrapped[row] == sum(len(places) for places, loops in expected if loops)
        assert growth.largest[row] == max(len(places) for places, _ in expected)
        assert set(np.flatnonzero(growth.crossed[row])) == brute_force.crossed(frame, expected, d * row / 4)

    edges = np.linspace(0, d, 8)
    pairs = np.histogram(distances[distances > 0], edges)[0] / 2
    assert (count_pairs(frame, Bins.between(edges)).counts.sum(axis=(0, 1, 2)) == pairs).all()


def test_wrapping_needs_a_loop_around_the_box():
    points = np.array(
        [[x, 9.9 if x < 5 else 0.1, 3.0] for x in (0.5, 2, 4, 6, 7.5, 9.5)] + [[2, 3, 3], [2, 6.5, 3]]
    )
    ranges = wrapping_ranges(Frame(points, Box.cube(10.0, 3)), LinkRule(1.0), 1.0)
    np.testing.assert_allclose(ranges, [math.hypot(2, 0.2), 3.5, np.inf])


@pytest.mark.parametrize(
    "periodic", [[False], [True, False], [False, False], [True, True, False], [False] * 3]
)
def test_edge_correction_gives_the_ideal_gas_a_g_of_1(periodic):
    size, rng = len(periodic), np.random.default_rng(0)
    vectors = np.array([[9.0, 0, 0], [2, 8, 0], [1, -2, 3]])[:size, :size]
    frames = ((rng.random((400, size)) @ vectors, vectors) for _ in range(60))
    config = {"system": {"d": 0.01}, "trajectory": {"periodic": periodic}, "grid": {"r_max": 3.0, "dr": 0.5}}
    curves = cpct.analyze(config, frames).curves
    assert (np.abs(curves["g"] - 399 / 400) < 4 * curves["g_err"]).all()
    assert curves["g_err"].max() < 0.02


@pytest.mark.slow
def test_errors_allow_for_correlated_frames():
    """Each frame renews a tenth of the particles."""
    rng = np.random.default_rng(0)

    def frames():
        points = rng.random((150, 2))
        for _ in range(128):
            points[rng.choice(150, 15)] = rng.random((15, 2))
            yield points, 1.0

    config = {"system": {"d": 0.04}, "grid": {"r_max": 0.04, "dr": 0.02}, "simulation": {"threads": 1}}
    summaries = [cpct.analyze(config, frames()).summary for _ in range(16)]
    sizes, errors = np.array([[s["mean_cluster_size"], s["mean_cluster_size_err"]] for s in summaries]).T
    assert 0.6 < sizes.std(ddof=1) / np.sqrt(np.mean(errors**2)) < 1.5
    assert 8 < np.median([s["independent_frames"] for s in summaries]) < 30


@pytest.mark.parametrize(
    ("sides", "phrase"),
    [
        (np.linspace(20, 14, 40), "drift"),
        ([9] + [20] * 20, "first frame"),
        ([20], "One frame"),
        ([20] * 4, "too few"),
    ],
)
def test_warnings_about_the_series(sides, phrase):
    rng = np.random.default_rng(1)
    result = cpct.analyze({"system": {"d": 0.7}}, ((side * rng.random((300, 2)), side) for side in sides))
    assert phrase in " ".join(result.summary["warnings"])
    assert (result.summary["mean_cluster_size_err"] is None) == (len(sides) == 1)


@pytest.mark.parametrize(("dimension", "eta_c"), [(2, 1.12808737), (3, 0.341889)])
def test_threshold_of_one_box(dimension, eta_c):
    rng = np.random.default_rng(2)
    frames = ((rng.random((2000, dimension)), 1.0) for _ in range(60))
    summary = cpct.analyze({"system": {"d": 0.01}}, frames).summary
    exact = 2 * (eta_c / 2000 / (np.pi if dimension == 2 else 4 * np.pi / 3)) ** (1 / dimension)
    assert abs(summary["d_c"] - exact) < 2 * summary["d_c_err"] < 0.03 * exact


@pytest.mark.parametrize("seed", range(40))
def test_own_radii_and_pairs_that_never_link_against_brute_force(seed):
    frame, longest = brute_force.random_frame(seed)
    rng, count = np.random.default_rng(seed), len(frame.positions)
    radii, kinds, shell = 0.45 * longest * rng.random(count) ** 3, rng.integers(0, 2, count), 0.1 * longest
    ratios = np.array([[0.0, 1.0], [1.0, 1.0]]) if seed % 2 else None
    rule = LinkRule(2 * radii.mean() + shell, ratios, diameter=2 * radii.mean())
    ranges = (radii + radii[:, None] + shell) * (1 if ratios is None else ratios[np.ix_(kinds, kinds)])
    network = link(Frame(frame.positions, frame.box, kinds, radii=radii), rule, rule.d)
    clusters, order = find_clusters(network), network.cells.order
    found = {
        (frozenset(order[clusters.labels == root]), clusters.wraps[root]) for root in set(clusters.labels)
    }
    assert found == {(frozenset(places), bool(axes)) for places, axes in brute_force.clusters(frame, ranges)}


@pytest.mark.parametrize("seed", range(30))
def test_a_box_tilted_by_many_of_its_own_lengths_has_the_same_clusters(seed):
    frame, d = brute_force.random_frame(seed)
    box, rng, vectors = frame.box, np.random.default_rng(seed), frame.box.vectors.copy()
    for _ in range(6):
        i, j = rng.integers(box.dimension, size=2)
        vectors[i] += (i != j) * box.periodic[j] * rng.integers(-5, 6) * vectors[j]
    reduced = Box(vectors, box.periodic, box.origin).reduced()
    assert reduced.volume == pytest.approx(box.volume)
    assert reduced.shortest_period >= 0.7 * box.shortest_period
    d = min(d, 0.999 * reduced.shortest_period)
    growth, expected = (
        grow(link(Frame(frame.positions, reduced), LinkRule(d), d), 1),
        brute_force.clusters(frame, d),
    )
    assert growth.squares[1] == sum(len(places) ** 2 for places, loops in expected if not loops)
    is_open = set(np.flatnonzero(~np.array(box.periodic)))
    assert (
        set(np.flatnonzero(growth.crossed[1])) & is_open == brute_force.crossed(frame, expected, d) & is_open
    )
