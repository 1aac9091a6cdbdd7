"""The public functions, as a script or a notebook calls them."""

import ast
import copy
import csv
import doctest
import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tomli_w

import cpct
from tests.support import DATA, ROOT, config

LINE = [[1.0, 1.0], [2.0, 1.0], [3.5, 1.0], [9.5, 1.0]]  # with gaps of 1, 1.5, 6 and, through the face, 1.5
FLAT = {"dimension": 2}
CLOSURE = {"threshold": {"method": "closure"}}


def frames_table(settings, frames):
    return {name: column.tolist() for name, column in cpct.analyze(settings, frames).tables["frames"].items()}


@pytest.mark.parametrize("name", ["Frame", "analyze", "fit", "plot", "sweep"])
def test_the_example_in_the_docstring(name):
    text = getattr(cpct, name).__doc__
    example = doctest.DocTestParser().get_doctest(text, {"cpct": cpct, "np": np}, name, None, None)
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted and not outcome.failed


def test_a_frame_gives_what_its_file_gives():
    rng = np.random.default_rng(0)
    ids, types, radii = rng.permutation(200) + 1, rng.integers(1, 3, 200), rng.uniform(0.2, 0.6, 200)
    molecules, frames, text = (ids + 1) // 2, [], ""
    for step in (100, 250):
        positions = (8 * rng.random((101, 3)))[molecules] + 0.2 * rng.random((200, 3))
        frames.append(
            cpct.Frame(positions, 8.2, radii=radii, types=types, molecules=molecules, ids=ids, step=step)
        )
        text += (
            f"ITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ATOMS\n200\nITEM: BOX BOUNDS pp pp pp\n" + "0 8.2\n" * 3
        )
        text += "ITEM: ATOMS id type mol radius x y z\n"
        rows = zip(ids, types, molecules, radii, *positions.T, strict=True)
        text += "".join(" ".join(map(str, row)) + "\n" for row in rows)
    Path("dump").write_text(text)
    settings = {"system": {"shell": 0.1}, "output": {"formats": ["csv", "network"]}}
    given = cpct.analyze(settings | {"trajectory": {"unit": "molecule"}}, frames)
    read = cpct.analyze(settings | {"trajectory": {"unit": "molecule", "file": "dump"}})
    assert given.summary["mean_cluster_size"] > 1.5 and "P:1:2" in given.curves
    tables = {"curves": given.curves, **given.tables}
    for name, table in {"curves": read.curves, **read.tables}.items():
        for column, values in table.items():
            np.testing.assert_allclose(tables[name][column], values, rtol=1e-9, atol=1e-12, err_msg=column)


def test_each_array_of_a_frame_is_used():
    frame = cpct.Frame(LINE, 10)
    assert frames_table({"system": FLAT | {"d": 1.6}}, frame)["links"] == [3]
    assert frames_table({"system": FLAT | {"d": 1.6}}, replace(frame, periodic=[False, True]))["links"] == [2]
    assert frames_table({"system": FLAT | {"shell": 0.1}}, replace(frame, radii=[0.2, 0.5, 1, 1]))[
        "links"
    ] == [1]
    assert frames_table({"system": FLAT | {"shell": 0.1}}, replace(frame, radii=0.75))["links"] == [3]
    only_some = {"system": FLAT | {"d": 1.6}, "trajectory": {"types": [1]}}
    assert frames_table(only_some, replace(frame, types=np.array([2.0, 1, 1, 1])))["links"] == [1]
    bonded = [replace(frame, bonds=bonds, step=0.5 * len(bonds)) for bonds in ([], [[0, 3], [1, 2]])]
    table = frames_table({"system": FLAT, "links": {"kind": "bonds"}}, bonded)
    assert (table["step"], table["links"], table["largest_cluster"]) == ([0, 1], [0, 2], [1, 2])
    rods = replace(frame, axes=[[3, 0], [0, 2], [0, 2], [0, 2]])  # the first crosses the second and the last
    assert frames_table({"system": FLAT | {"d": 0.01}, "shape": {"kind": "rod"}}, rods)["links"] == [2]


def test_an_array_of_frames_takes_the_box_of_the_config():
    settings = {"system": FLAT | {"d": 1.6}, "trajectory": {"box": [10, 10], "start": -2}}
    table = frames_table(settings, np.array([LINE, LINE, np.multiply(LINE, 0.1)]))
    assert (table["frame"], table["links"]) == ([1, 2], [3, 6])


def test_arrays_that_the_config_does_not_use_are_named():
    frame = cpct.Frame(LINE, 10, radii=0.5, molecules=[0, 0, 1, 1], bonds=[[0, 1]])
    summary = cpct.analyze({"system": FLAT | {"d": 1.6}}, [frame, frame]).summary
    assert summary["warning_codes"].count("unused-radii") == 1
    assert {"unused-molecules", "unused-bonds"} <= set(summary["note_codes"])


@pytest.mark.parametrize(
    ("settings", "argument"),
    [
        ({"system": {"shell": 0.1}}, "radii"),
        ({"system": {"d": 1}, "trajectory": {"types": ["A"]}}, "types"),
        ({"system": {"d": 1}, "links": {"kind": "hydrogen-bond"}}, "types"),
        ({"system": {"d": 1}, "trajectory": {"unit": "molecule"}}, "molecules"),
        ({"system": {"d": 1}, "shape": {"kind": "rod", "length": 2}}, "axes"),
        ({"links": {"kind": "bonds"}}, "bonds"),
    ],
)
def test_the_advice_for_a_missing_array_names_its_argument(settings, argument):
    with pytest.raises(cpct.InputError, match=rf"cpct\.Frame\(\.\.\., {argument}=") as refusal:
        cpct.analyze(settings, [([[1, 1], [2, 3], [4, 1]], 10)])
    assert "column" not in str(refusal.value)


@pytest.mark.parametrize(
    ("frames", "words"),
    [
        (np.array(LINE), r"shape \(4, 2\).*cpct.Frame"),
        (np.array([LINE]), "has no box"),
        ("dump.xyz", "trajectory.file"),
        ([cpct.Frame([[1, 2], [3]], 10)], "positions are no array"),
        (cpct.Frame(LINE, 10, radii=[1, 2]), "each of the 4"),
        (cpct.Frame(LINE, 10, radii="big"), "radii are no array"),
        (cpct.Frame(LINE, 10, types="ABAB"), "types have the shape"),
        (cpct.Frame(LINE, 10, types=["A", None, "B", "B"]), "neither text nor numbers"),
        (cpct.Frame(LINE, 10, ids=[1, 2, 3, np.nan]), "ids are no whole numbers"),
        (cpct.Frame(LINE, 10, molecules=[0.5] * 4), "molecules are no whole numbers"),
        (cpct.Frame(LINE, 10, bonds=[[1, 4]]), "count rows from 0"),
        (cpct.Frame(LINE, 10, bonds=[0, 1]), r"Give \(bonds, 2\)"),
        (cpct.Frame(LINE, 10, periodic="no"), "True or False"),
        (cpct.Frame(LINE, 10, periodic=[True] * 3), "each of the 2"),
        (cpct.Frame(LINE, 10, step="first"), "finite number"),
    ],
)
def test_bad_frames(frames, words):
    with pytest.raises(cpct.InputError, match=words):
        cpct.analyze({"system": FLAT | {"d": 1.0}}, frames)


def test_a_sweep_gives_what_the_command_gives_and_goes_on_from_its_folder(cli, capsys):
    settings = {
        "system": {"d": 1.5},
        "potential": {"kind": "hard-core"},
        "sweep": {"system.density": [0.5, 1.2]},
    }
    table = cpct.sweep(settings)
    assert capsys.readouterr() == ("", "")
    assert (table.directory, table["status"].tolist()) == (Path("out/sweep").absolute(), ["ok", "failed"])
    np.testing.assert_allclose(table["mean_cluster_size"], [2 * np.exp(0.5) - 1, np.nan])
    assert "close packing" in table["message"][1]
    assert "1 of 2 points" in repr(table)
    written = Path(table, "sweep.csv").read_text()
    assert list(table) == next(csv.reader(written.splitlines()))
    Path("c.toml").write_text(tomli_w.dumps(settings))
    assert json.loads(cli("sweep", "c.toml", "-o", table.directory, "--json").out)["reused"] == 1
    assert Path(table, "sweep.csv").read_text() == written


def test_plot_takes_results_and_folders_and_writes_only_when_asked():
    result = cpct.solve(config(r_max=3, dr=0.1))
    figure = cpct.plot([result, DATA / "format-1/rods"], y="P", log=True)
    (axes,) = figure.axes
    assert [text.get_text().strip() for text in axes.get_legend().get_texts()] == ["1: volterra", "rods"]
    assert axes.get_yscale() == "log"
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert not list(Path().iterdir())
    cpct.plot(result, "rods.svg")
    assert "<svg" in Path("rods.svg").read_text()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda result: cpct.plot(result, result), "as one list"),
        (lambda result: cpct.plot(result.summary), "nothing to plot"),
        (lambda result: cpct.plot([]), "nothing to plot"),
        (lambda result: cpct.plot(result, "figure.jpg"), ".png"),
        (lambda result: cpct.plot(result, y=3), "list of texts"),
        (lambda result: cpct.plot(result, label=["a", "b"]), "2 labels for 1"),
        (lambda result: cpct.plot(result, factor="1"), "a number above 0"),
        (lambda result: cpct.sweep(config()), "sweeps nothing"),
        (lambda result: cpct.sweep(config(), jobs=0), "jobs = 0"),
        (lambda result: cpct.sweep(config(), 3), "path of a folder"),
    ],
)
def test_bad_arguments(call, words):
    with pytest.raises(cpct.InputError, match=words):
        call(cpct.load_result(DATA / "format-1/rods"))


def test_a_result_shows_itself_in_a_few_lines():
    text = repr(cpct.solve(config(neighbors=2)))
    assert text.startswith("cpct.Result: theory") and len(text) < 300
    assert "mean_cluster_size = 2.29744" in text and "1 warning" in text


@pytest.mark.parametrize(
    ("kind", "run"),
    [
        ("theory", lambda: cpct.solve(config())),
        ("field", lambda: cpct.solve(config(dr=0.5) | {"field": {"length": 5}})),
        (
            "simulation",
            lambda: cpct.simulate(config() | {"simulation": {"particles": 100, "sweeps": 16, "seed": 0}}),
        ),
        ("trajectory", lambda: cpct.analyze({"system": FLAT | {"d": 1}}, cpct.Frame(LINE, 10))),
        (
            "critical-range",
            lambda: cpct.threshold(config(1, None, dimension=3, kind="ideal") | CLOSURE),
        ),
        (
            "critical-loading",
            lambda: cpct.threshold(config(None, 1, dimension=3, kind="ideal") | CLOSURE),
        ),
        ("fit", lambda: cpct.fit(ROOT / "configs/measured/nanotubes-in-epoxy.csv")),
    ],
)
def test_a_result_says_its_kind_also_if_it_was_stored_without(kind, run):
    result = run()
    summary = result.summary
    assert result.kind == summary["kind"] == kind
    assert (len(summary["warning_codes"]), len(summary["note_codes"])) == (
        len(summary["warnings"]),
        len(summary["notes"]),
    )
    result.save("old")
    older = {
        key: value for key, value in summary.items() if key not in ("kind", "warning_codes", "note_codes")
    }
    Path("old/summary.json").write_text(json.dumps(older))
    assert cpct.load_result("old").kind == kind


def test_an_error_carries_the_key_that_the_config_gives():
    with pytest.raises(cpct.InputError, match="sets the density") as refusal:
        cpct.solve(
            {
                "system": {"volume_fraction": 0.99, "d": 1.5, "dimension": 3},
                "potential": {"kind": "hard-core"},
            }
        )
    assert refusal.value.key == copy.copy(refusal.value).key == "system.volume_fraction"


def test_every_code_is_a_few_words_in_lower_case():
    codes = [
        node.args[0].value
        for path in (ROOT / "cpct").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Call)
        and ast.unparse(node.func).rpartition(".")[2] in ("Remark", "warn", "note")
        if node.args and isinstance(node.args[0], ast.Constant)
    ]
    assert len(codes) > 100
    assert [code for code in codes if not re.fullmatch(r"[a-z0-9]+(-[a-z0-9]+){1,4}", code)] == []
