"""A loading by volume or by weight stands wherever a density does."""

import csv
import math
from pathlib import Path

import numpy as np
import pytest

import cpct
from cpct.config.document import load_document
from cpct.runs.settle import settle
from tests.support import DATA, ROOT, table_text

MATERIAL = {"material": {"filler_density": 10.0, "matrix_density": 1.0}}
SPHERES = {"potential": {"kind": "hard-core", "sigma": 2.0}}
IDEAL = {"potential": {"kind": "ideal"}}
BALL = math.pi / 6


def species(*entries):
    return {"species": [{"name": str(i), "fraction": 1 / len(entries), **e} for i, e in enumerate(entries)]}


@pytest.mark.parametrize(
    ("system", "rest", "density"),
    [
        ({"dimension": 1}, SPHERES, 0.2 / 2),
        ({"dimension": 2}, SPHERES, 0.2 / math.pi),
        ({}, SPHERES, 0.2 / (8 * BALL)),
        ({"d": None, "shell": 0.1}, SPHERES, 0.2 / (8 * BALL)),
        ({}, IDEAL, -math.log(0.8) / (27 * BALL)),
        ({}, SPHERES | species({}, {"sigma": 1.0}), 0.2 / (4.5 * BALL)),
        ({}, SPHERES | species({}, {"sigma": 1.0, "links": False}), 0.2 / (4 * BALL)),
        ({}, IDEAL | species({}, {"d": 1.0}), -math.log(0.8) / (14 * BALL)),
        (
            {},
            IDEAL | species({}, {}) | {"pair": [{"species": [name, name], "d": 0} for name in "01"]},
            -math.log(0.8) / (27 * BALL),
        ),
        ({}, SPHERES | {"sizes": {"distribution": "lognormal", "cv": 0.2}}, 0.2 / (8 * BALL * 1.04**3)),
        (
            {"dimension": None, "d": 1.1},
            SPHERES | {"input": {"g": DATA / "fluid-spheres.csv"}},
            0.2 / (8 * BALL),
        ),
    ],
)
@pytest.mark.parametrize("fraction", [{"volume_fraction": 0.2}, {"weight_fraction": 2 / 2.8}])
def test_the_density_of_a_fraction(system, rest, density, fraction):
    settings = {"system": {"dimension": 3, "d": 3.0} | system | fraction} | rest | MATERIAL
    problem, _ = settle("simulate", load_document(settings))
    assert problem.state.density == pytest.approx(density, rel=1e-7)


def test_a_result_keeps_its_fraction_and_repeats(cli):
    settings = {"system": {"d": 3.0, "weight_fraction": 10 / 11}} | SPHERES | MATERIAL
    result = cpct.solve(settings)
    assert result.summary["mean_cluster_size"] == pytest.approx(2 * math.exp(0.5) - 1)
    assert (result.summary["density"], result.summary["volume_fraction"]) == pytest.approx((0.25, 0.5))
    result.save("first")
    assert "50 %" in cli("solve", "first/run.toml").err


def test_a_table_is_asked_for_its_diameter():
    r = np.linspace(0, 4, 41)
    Path("soft.csv").write_text(table_text(r, 2 * np.exp(-(r**2)), header="r,V"))
    settings = {
        "system": {"d": 1.0, "volume_fraction": 0.2},
        "potential": {"kind": "table", "file": "soft.csv"},
    }
    assert "Give potential.diameter" in settle("solve", load_document(settings))[0].warnings[0]
    settings["potential"]["diameter"] = 0.5
    problem, _ = settle("solve", load_document(settings))
    assert (problem.state.density, problem.warnings) == (pytest.approx(0.4), ())


def test_in_a_field():
    settings = {"system": {"d": 3.0, "volume_fraction": 0.4}, "field": {"length": 20}} | SPHERES
    assert cpct.solve(settings).summary["density"] == pytest.approx(0.2)


def test_a_sweep_over_the_loading(cli):
    Path("rods.toml").write_text(
        'system.d = 1.5\npotential = {kind = "hard-core", sigma = 0.5}\n[sweep]\nsystem.volume_fraction = [0.1, 0.25]'
    )
    assert "25 %" in cli("sweep", "rods.toml").err
    with open("out/rods/sweep.csv") as stream:
        assert [float(row["density"]) for row in csv.DictReader(stream)] == pytest.approx([0.2, 0.5])


def test_frames_have_their_own_loading():
    trajectory = {"file": ROOT / "configs/trajectories/fluid.lammpstrj.gz", "stop": 2}
    summary = cpct.analyze({"system": {"d": 1.06, "volume_fraction": 0.1}, "trajectory": trajectory}).summary
    assert "system.volume_fraction is not used" in " ".join(summary["notes"])
    assert "volume_fraction" not in summary


@pytest.mark.parametrize(
    ("system", "rest", "phrase"),
    [
        ({"volume_fraction": 30}, SPHERES, "For 30%, write 0.3"),
        ({"volume_fraction": 0.3, "density": 0.1}, SPHERES, "both given"),
        ({"weight_fraction": 0.3}, SPHERES, r"\[material\]"),
        (
            {"weight_fraction": 0.3},
            SPHERES | {"material": {"filler_density": 2}},
            "matrix_density is missing",
        ),
        ({"volume_fraction": 0.3}, IDEAL, "Add system.d"),
        ({"volume_fraction": 0.3}, IDEAL | {"sizes": {"distribution": "schulz", "cv": 0.2}}, "Add system.d"),
        ({"volume_fraction": 0.3}, {"input": {"g": DATA / "fluid-spheres.csv"}}, "diameter"),
        (
            {"volume_fraction": 0.3},
            IDEAL | {"input": {"g": DATA / "fluids/spheres-0.85.csv"}},
            "Add system.d",
        ),
        ({"volume_fraction": 0.8}, SPHERES, "system.volume_fraction = 0.8.*close packing"),
    ],
)
def test_refusals(system, rest, phrase):
    with pytest.raises(cpct.InputError, match=phrase):
        cpct.threshold({"system": {"dimension": 3} | system} | rest)
