"""A key that has no effect in a run is named, and one that has an effect is not."""

import gzip
import tomllib
from pathlib import Path

import numpy as np
import pytest

import cpct
from cpct.config.document import load_document
from cpct.config.validation import check_key, check_section
from cpct.runs.settle import settle
from cpct.runs.unused import UNUSED
from tests.support import DATA, RODS_BINS, ROOT, config

LINE, SPACE, FIELD = (
    config(r_max=3, dr=0.1),
    config(0.3, 1.2, dimension=3),
    {"field": {"length": 4.0}, "grid": {"dr": 0.2}},
)
BRANCHING = {"threshold": {"method": "branching"}}
RODS = config(None, 1.2, dimension=3) | {"shape": {"kind": "rod", "length": 10.0}} | BRANCHING
FROM_G = {"system": {"dimension": 1, "density": 0.5, "d": 1.5}, "input": {"g": RODS_BINS}}
FLUID = {
    "system": {"d": 1.06},
    "trajectory": {"file": ROOT / "configs/trajectories/fluid.lammpstrj.gz", "stop": 1},
}
TWO = LINE | {
    "species": [{"name": "A", "fraction": 0.5, "sigma": 1.0}, {"name": "B", "fraction": 0.5, "sigma": 0.8}]
}
SILICA = {
    "system": {"d": 2.2},
    "trajectory": {"file": DATA / "trajectories/silica.lammpstrj.gz", "stop": 1},
    "links": {"kind": "bridge", "centers": "Si", "via": "O"},
}


def said(command, document):
    """The warnings and the notes about unused keys, each as one text."""
    problem, _ = settle(command, document)
    return [
        " ".join(text for text in texts if " not used; " in text)
        for texts in (problem.warnings, problem.notes)
    ]


def with_keys(base, values):
    return load_document(base).with_values(values)


def test_the_table_names_only_keys_that_exist():
    for pattern in (pattern for row in UNUSED for pattern in row.keys.split()):
        section, _, key = pattern.strip("[]").partition(".")
        check_section(section)
        if key not in ("", "*"):
            check_key(section, key)


@pytest.mark.parametrize(
    ("command", "base", "key", "value"),
    [
        ("solve", LINE, "system.temperature", 2.0),
        ("solve", LINE, "solver.structure", "hnc"),
        ("solve", LINE, "input.r_max", 2.0),
        ("solve", LINE, "input.closure", "none.npz"),
        ("solve", LINE | FIELD, "grid.r_max", 2.0),
        ("solve", FROM_G, "solver.tolerance", 1e-3),
        ("solve", FROM_G, "system.temperature", 3.0),
        ("solve", TWO, "potential.sigma", 0.5),
        ("threshold", SPACE | BRANCHING, "potential.neighbors", 3),
        ("threshold", RODS, "shape.axis", "x"),
        ("analyze", FLUID, "simulation.precision", 0.01),
        ("analyze", FLUID | {"conduction": {}}, "conduction.electrode", 3.0),
    ],
)
def test_a_key_that_changes_nothing_draws_a_warning(command, base, key, value):
    plain, changed = (getattr(cpct, command)(with_keys(base, own).tables) for own in ({}, {key: value}))
    for name, number in plain.summary.items():
        assert name in ("warnings", "notes", "warning_codes", "note_codes") or changed.summary[name] == number
    (warning,) = set(changed.summary["warnings"]) - set(plain.summary["warnings"])
    assert warning.startswith(f"{key} is not used; ")


@pytest.mark.parametrize(
    ("command", "base", "values"),
    [
        ("solve", SPACE, {"solver.closure": "independent"}),
        ("solve", config(kind="lennard-jones", epsilon=1), {"potential.shift": True}),
        ("solve", TWO, {"species.B.links": False, "species.B.d": 3.0}),
        ("simulate", SPACE, {"conduction.electrode": 0.5}),
        ("simulate", LINE | FIELD, {"simulation.particles": 100}),
        ("simulate", RODS, {"system.density": 0.001, "shape.axis": "y"}),
        ("analyze", SILICA | {"potential": {"kind": "hard-core"}}, {"potential.sigma": 2.0}),
    ],
)
def test_further_warnings(command, base, values):
    assert f"{list(values)[-1]} is not used" in said(command, with_keys(base, values))[0]


@pytest.mark.parametrize(
    ("command", "base", "values"),
    [
        ("solve", config(kind="square-well", range=1.2, epsilon=1), {"system.temperature": 2.0}),
        (
            "solve",
            LINE | FIELD | {"field": {"kind": "linear", "length": 4.0, "slope": 1}},
            {"system.temperature": 2.0},
        ),
        ("solve", SPACE, {"solver.structure": "hnc", "solver.tolerance": 0.1}),
        ("solve", FROM_G, {"input.r_max": 10.0}),
        ("simulate", config(kind="lennard-jones", epsilon=1, dimension=3), {"potential.shift": True}),
        ("threshold", RODS, {"material.filler_density": 2.0, "material.matrix_density": 1.0}),
        ("analyze", FLUID, {"trajectory.periodic": [True, True, False], "conduction.electrode": 2.0}),
        (
            "analyze",
            FLUID | {"system": {"shell": 0.1}},
            {"potential.kind": "hard-core", "potential.sigma": 0.9},
        ),
    ],
)
def test_a_key_with_an_effect_is_not_named(command, base, values):
    assert said(command, load_document(base).with_overrides(values)) == ["", ""]


@pytest.mark.parametrize(
    ("species", "is_used"), [(["Si", "O"], True), (["Si", "Si"], False), (["O", "O"], False)]
)
def test_a_bridge_has_a_range_only_from_its_centres_to_its_bridging_atoms(species, is_used):
    plain, paired = (
        cpct.analyze(SILICA | rest).summary for rest in ({}, {"pair": [{"species": species, "d": 1.6}]})
    )
    assert (paired["links_per_particle"] != plain["links_per_particle"]) == is_used
    assert any("pair.d" in warning for warning in paired["warnings"]) != is_used


def test_hydrogen_bonds_have_no_range_for_the_hydrogens():
    with gzip.open(DATA / "trajectories/water.lammpstrj.gz", "rt") as stream:
        Path("water.dump").write_text("ITEM: TIMESTEP" + stream.read().split("ITEM: TIMESTEP")[1])
    water = {"system": {"d": 3.5}, "trajectory": {"file": "water.dump"}, "links": {"kind": "hydrogen-bond"}}
    pairs = [{"species": ["O", "O"], "d": 3.2}, {"species": ["O", "H"], "d": 2.4}]
    assert said("analyze", load_document(water | {"pair": pairs}))[0].startswith("pair.d of O–H is not used")


def test_frames_from_python_take_the_place_of_the_file():
    frames = [(np.random.default_rng(0).random((50, 2)) * 9, [9, 9])]
    assert "trajectory.file is not used" in cpct.analyze(FLUID, frames=frames).summary["warnings"][0]


def test_a_key_for_another_command_is_a_note_unless_it_was_set_for_this_run():
    shared = load_document(LINE | {"simulation": {"sweeps": 100}, "conduction": {}})
    warnings, notes = said("solve", shared)
    assert (warnings, "simulation.sweeps is" in notes, "[conduction] is" in notes) == ("", True, True)
    warnings, notes = said("solve", shared.with_settings(["Simulation.Sweeps=200", "system.temperature=1"]))
    assert ("simulation.sweeps" in warnings, "system.temperature" in warnings) == (True, True)
    assert "sweeps" not in notes


@pytest.mark.parametrize("path", sorted((ROOT / "configs").rglob("*.toml")), ids=lambda path: path.stem)
def test_the_examples_and_their_filled_in_configs_draw_no_warning(path):
    settled = 0
    for command in ("solve", "simulate", "threshold"):
        try:
            problem, _ = settle(command, load_document(path))
        except cpct.CpctError:
            continue
        settled += 1
        assert not problem.warnings
        assert not said(command, load_document(problem.document.tables_of(problem.config)))[0]
    assert settled


def test_the_run_toml_of_a_trajectory_draws_no_warning():
    cpct.analyze(FLUID | {"system": {"eta": 0.5}}).save("first")
    assert "d" in tomllib.loads(Path("first/run.toml").read_text())["system"]
    assert not said("analyze", load_document("first/run.toml"))[0]


def test_invert_names_an_option_for_g(cli):
    cpct.solve(config(r_max=3, dr=0.01)).save("rods")
    assert "--normalize is not used" in cli("invert", "rods/curves.csv", "--normalize").err


def test_each_threshold_says_how_to_get_the_other():
    """Each follows its note, and the two are inverse to each other."""
    example = ROOT / "configs/simulated/nanotube-composite.toml"
    document = load_document(example).with_settings(["threshold.method=branching"])
    assert "--set threshold.vary=density" in cpct.threshold(document.tables).summary["notes"][-1]
    loading = cpct.threshold(document.with_settings(["threshold.vary=density"]).tables).summary
    assert "--set threshold.vary=range" in loading["notes"][-1]
    back = document.with_values({"system.weight_fraction": loading["weight_fraction_c"]})
    assert cpct.threshold(back.tables).summary["d_c"] == pytest.approx(10, rel=1e-3)
    assert "give system.density" in cpct.threshold(RODS).summary["notes"][-1]
