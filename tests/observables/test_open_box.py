"""Boxes with open faces: the clusters that span them, their gel point, their margin; and the volume fraction."""

import itertools
import math

import numpy as np
import pytest

import cpct
from cpct.clusters.forest import find_clusters
from cpct.clusters.linking import link
from cpct.clusters.observable import Sample
from cpct.model.links import LinkRule
from cpct.observables.open_box.sums import OpenBox
from tests.clusters import brute_force

OPEN = [seed for seed in range(60) if not all(brute_force.random_frame(seed)[0].box.periodic)]


@pytest.mark.parametrize("seed", OPEN)
def test_spanning_against_a_walk_through_each_cluster(seed):
    frame, d = brute_force.random_frame(seed)
    box = frame.box

    network = link(frame, LinkRule(d))
    observable = OpenBox(None)
    with np.errstate(invalid="ignore"):
        values = observable.estimate(
            observable.count(Sample(frame, LinkRule(d), network, find_clusters(network)))
        )

    found = brute_force.clusters(frame, d)
    sizes = np.array([len(places) for places, _ in found])
    spanned = [
        {axis for axis in brute_force.crossed(frame, [each], d) if not box.periodic[axis]} for each in found
    ]
    finite = sizes[[not axes and not loops for axes, (_, loops) in zip(spanned, found, strict=True)]]
    expected = {
        f"spanning_fraction_{'xyz'[axis]}": sizes[[axis in axes for axes in spanned]].sum() / sizes.sum()
        for axis in range(box.dimension)
        if not box.periodic[axis]
    }
    expected["spanning_fraction"] = sizes[list(map(bool, spanned))].sum() / sizes.sum()
    expected["spanning_dimension"] = max(map(len, spanned))
    expected["mean_finite_size"] = finite @ finite / finite.sum() if len(finite) else math.nan
    assert values == pytest.approx(expected, nan_ok=True)


def test_the_gel_point_needs_one_cluster_that_spans_every_axis():
    along = np.arange(0.5, 10)
    x, y, z = (np.roll([along, 0 * along + 2.5, 0 * along + 6.5], shift, axis=0).T for shift in range(3))
    star = np.concatenate(
        [np.roll([along, 0 * along + 5.1, 0 * along + 4.9], shift, axis=0).T for shift in range(3)]
    )
    frames = [
        cpct.Frame(points, [10, 10, 10], periodic=False, step=100 * index)
        for index, points in enumerate([np.vstack([x, y]), np.vstack([x, y, z]), star, star])
    ]
    result = cpct.analyze({"system": {"d": 1.1}}, frames)
    table = result.tables["frames"]
    assert list(table["spanning_dimension"]) == [1, 1, 3, 3]
    np.testing.assert_allclose(table["spanning_fraction_z"], [0, 1 / 3, 1, 1])
    assert result.summary["gel_step"] == 200


def lattice(side=6):
    return np.array(list(itertools.product(np.arange(side) + 0.5, repeat=3)))


@pytest.mark.parametrize(("periodic", "missing"), [(False, 1), ([True, True, False], 1 / 3)])
def test_a_margin_gives_the_coordination_of_the_bulk(periodic, missing):
    def run(margin):
        frame = cpct.Frame(lattice(), [6, 6, 6], periodic=periodic)
        return cpct.analyze({"system": {"d": 1.1}, "trajectory": {"margin": margin}}, [frame]).summary

    plain = run(None)
    assert plain["links_per_particle"] == pytest.approx(6 - missing)
    assert any("trajectory.margin" in note and "into 6." in note for note in plain["notes"])
    inner = run(1.1)
    assert (inner["links_per_particle"], inner["links_distribution"]) == (6, [0, 0, 0, 0, 0, 0, 1])
    assert inner["mean_cluster_size"] == plain["mean_cluster_size"]
    nobody = run(4)
    assert nobody["links_per_particle"] is None and "margin-leaves-nothing" in nobody["warning_codes"]


def test_the_margin_of_molecules_is_that_of_their_centres():
    config = {"system": {"d": 1.1}, "trajectory": {"margin": 1.5, "unit": "molecule"}}
    points = lattice()
    molecules = np.arange(len(points)) // 2  # dimers along z, which have 10 links in the bulk
    frame = cpct.Frame(points, [6, 6, 6], periodic=False, molecules=molecules)
    assert cpct.analyze(config, [frame]).summary["links_per_particle"] == 10


def test_a_margin_in_a_periodic_box_is_named():
    summary = cpct.analyze({"system": {"d": 1.1}, "trajectory": {"margin": 1}}, [(lattice(), 6)]).summary
    assert any("trajectory.margin is not used" in warning for warning in summary["warnings"])
    assert "spanning_fraction" not in summary


@pytest.mark.parametrize(
    ("sizes", "options", "expected"),
    [
        (["0.5", "1"], "--d 3", 0.0375),
        (["0.5", "1"], "--shell 0.1", 0.0375),
        (["0.5", "1"], "--d 3 --set potential.kind=hard-core --set potential.sigma=2", 0.06),
        (["0.5", "n/a"], "--d 3", None),
        (["0.5", "large"], "--d 3", None),
        (["0.5", "-1"], "--d 3", None),
    ],
)
def test_the_volume_fraction(cli, sizes, options, expected):
    table = "x,y,radius\n1,1,{}\n3,2,{}\n".format(*sizes)
    box = f"10,{10 * math.pi / 3}"
    run = cli("analyze", "-", "--box", box, "--periodic", "no", *options.split(), "-o", "out", stdin=table)
    summary = cpct.load_result("out").summary
    assert run.code == 0 and summary.get("volume_fraction") == pytest.approx(expected)
    assert ("no-volume-fraction" in summary["note_codes"]) == (expected is None)
