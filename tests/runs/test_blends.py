"""Blends by the species' own loadings and mass densities, against arithmetic by hand."""

import math

import pytest

import cpct
from cpct.config.document import load_document
from cpct.errors import InputError
from cpct.runs.settle import settle

TUBE = math.pi / 4 * 20 + math.pi / 6  # the volumes of a rod of 20 by 1, and of a ball of 3
BALL = math.pi / 6 * 27


def blend(tube, ball, kind="hard-core", **system):
    size = "sigma" if kind == "hard-core" else "d"
    rod = {"kind": "rod", "length": 20.0}
    return {
        "system": {"dimension": 3, **({"shell": 0.5} if kind == "hard-core" else {}), **system},
        "potential": {"kind": kind},
        "species": [
            {"name": "tube", size: 1.0, "shape": rod, "filler_density": 2.0, **tube},
            {"name": "ball", size: 3.0, **ball},
        ],
        "material": {"filler_density": 10.0, "matrix_density": 1.0},
        "threshold": {"method": "branching"},
    }


def densities(config):
    problem, _ = settle("simulate", load_document(config))
    return (problem.state.density * problem.mixture.fractions).tolist()


# 100 g hold 1 cm³ of tubes, 2 cm³ of balls and 78 cm³ of matrix.
@pytest.mark.parametrize("tube", [{"weight_fraction": "2 %"}, {"volume_fraction": 1 / 81}])
@pytest.mark.parametrize("ball", [{"weight_fraction": 0.2}, {"volume_fraction": 2 / 81}])
def test_hard_species(tube, ball):
    assert densities(blend(tube, ball)) == pytest.approx([1 / 81 / TUBE, 2 / 81 / BALL], rel=1e-12)


def test_fractions_by_number_with_each_species_own_mass():
    share = (1 / TUBE) / (1 / TUBE + 2 / BALL)
    config = blend({"fraction": share}, {"fraction": 1 - share}, weight_fraction=0.22)
    assert densities(config) == pytest.approx([1 / 81 / TUBE, 2 / 81 / BALL], rel=1e-9)


def test_overlapping_species_cover_the_sum_of_their_loadings():
    tubes, balls = densities(blend({"volume_fraction": 0.1}, {"volume_fraction": 0.3}, "ideal"))
    assert -math.expm1(-tubes * TUBE - balls * BALL) == pytest.approx(0.4, rel=1e-12)
    assert balls * BALL / (tubes * TUBE) == pytest.approx(3, rel=1e-12)


def test_overlapping_species_cover_what_solid_ones_leave():
    config = blend(
        {"volume_fraction": 0.1, "kind": "hard-core", "sigma": 1.0}, {"volume_fraction": 0.3}, "ideal"
    )
    config["pair"] = [{"species": ["tube", "ball"], "kind": "ideal"}]
    tubes, balls = densities(config)
    assert tubes * TUBE == pytest.approx(0.1, rel=1e-9)
    assert -0.9 * math.expm1(-balls * BALL) == pytest.approx(0.3, rel=1e-9)


def test_a_species_that_does_not_link_weighs_but_is_not_in_the_loading():
    config = blend({"weight_fraction": 0.02}, {"weight_fraction": 0.2, "links": False})
    assert densities(config) == pytest.approx([1 / 81 / TUBE, 2 / 81 / BALL], rel=1e-12)
    summary = cpct.simulate(config | {"simulation": {"particles": 900, "sweeps": 16, "seed": 1}}).summary
    assert (summary["weight_fraction"], summary["weight_fraction:ball"]) == (0.02, 0.2)
    assert summary["volume_fraction"] == pytest.approx(1 / 81)


def test_a_loading_of_zero_leaves_the_species_out():
    config = blend({"weight_fraction": 0.02}, {"weight_fraction": 0})
    config["pair"] = [{"species": ["tube", "ball"], "sigma": 2.5}]
    assert densities(config) == pytest.approx([1 / 99 / TUBE], rel=1e-12)


def test_a_blend_without_its_rods_conducts_by_its_contacts():
    config = blend({"volume_fraction": 0}, {"volume_fraction": 0.5}, "ideal")
    config["simulation"] = {"particles": 300, "sweeps": 16, "seed": 1}
    plain, wired = (
        cpct.simulate(config | {"conduction": keys}).summary["conductivity"]
        for keys in ({"conductance": 1.0}, {"conductance": 1.0, "resistance_per_length": 1.0})
    )
    assert wired == plain > 0


def test_a_threshold_scales_the_loadings_together():
    summary = cpct.threshold(blend({"weight_fraction": 0.02}, {"weight_fraction": 0.2})).summary
    share = (1 / TUBE) / (1 / TUBE + 2 / BALL)
    by_number = cpct.threshold(blend({"fraction": share}, {"fraction": 1 - share})).summary
    assert summary["density_c"] == pytest.approx(by_number["density_c"], rel=1e-6)
    tubes, balls = summary["weight_fraction_c:tube"], summary["weight_fraction_c:ball"]
    assert balls / tubes == pytest.approx(10)
    assert tubes + balls == pytest.approx(summary["weight_fraction_c"])
    assert summary["weight_fraction_c:tube_err"] > 0


def test_run_toml_repeats_a_blend():
    config = {
        "system": {"d": 2.5},
        "potential": {"kind": "hard-core"},
        "species": [
            {"name": "A", "volume_fraction": 0.2},
            {"name": "B", "volume_fraction": 0.4, "sigma": 2.0},
        ],
    }
    first = cpct.solve(config)
    assert first.summary["density"] == pytest.approx(0.4)
    assert first.summary["fraction:A"] == 0.5
    first.save("out")
    assert cpct.solve("out/run.toml").summary["mean_cluster_size"] == first.summary["mean_cluster_size"]


@pytest.mark.parametrize(
    ("config", "key"),
    [
        (blend({"weight_fraction": 0.1}, {"fraction": 0.5}), "species.ball.fraction"),
        (blend({"weight_fraction": 0.1}, {}), "species.ball.weight_fraction"),
        (blend({"weight_fraction": 0.1, "fraction": 0.5}, {}), "species.tube.fraction"),
        (blend({"weight_fraction": 2}, {"weight_fraction": 0.1}), "species.tube.weight_fraction"),
        (blend({"weight_fraction": 0.6}, {"weight_fraction": 0.6}), "species.tube.weight_fraction"),
        (blend({"weight_fraction": 0}, {"weight_fraction": 0}), "species.tube.weight_fraction"),
        (blend({"weight_fraction": 0.1}, {"weight_fraction": 0.1}, density=0.1), "system.density"),
        (
            blend({"weight_fraction": 0.1}, {"weight_fraction": 0.1}) | {"material": {}},
            "species.tube.weight_fraction",
        ),
        (
            blend({"volume_fraction": 0.1, "d": None}, {"volume_fraction": 0.1}, "ideal", d=0),
            "species.tube.volume_fraction",
        ),
    ],
)
def test_errors(config, key):
    with pytest.raises(InputError) as error:
        cpct.simulate(config)
    assert error.value.key == key
