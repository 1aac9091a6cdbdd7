"""The command line around `solve`: its streams, its files and its refusals."""

import json
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

import cpct
from tests.support import RODS_BINS, ROOT, parse_csv, snapshot

RODS = ROOT / "configs" / "hard-rods.toml"


@pytest.mark.parametrize("name", sorted(path.stem for path in (ROOT / "configs").glob("*.toml")))
def test_every_example_solves(cli, name):
    assert name in cli("init").out
    run = cli("solve", "-", "--json", stdin=cli("init", name).out)
    assert run.code == 0
    assert json.loads(run.out)["mean_cluster_size"] > 1
    assert "mean cluster size" in run.err
    assert "\x1b" not in run.err


def test_result_files(cli):
    assert cli("solve", RODS, "--quiet") == (0, "", "")
    folder = Path("out/hard-rods")
    assert set(snapshot(folder)) == {"curves.csv", "clusters.csv", "result.npz", "summary.json", "run.toml"}
    text = (folder / "curves.csv").read_text()
    assert text.startswith("r,g,nnd,P,p_conn\n# density = 0.5\n")
    solved, loaded = cpct.solve(RODS), cpct.load_result(folder)
    with np.load(folder / "result.npz", allow_pickle=False) as archive:
        for name, column in parse_csv(text).items():
            for other in (archive, solved.curves, loaded.curves):
                np.testing.assert_array_equal(column, other[name])
    assert loaded.summary == solved.summary == json.loads((folder / "summary.json").read_text())


def test_run_toml_repeats_the_run(cli):
    cli("solve", ROOT / "configs/tables/rods-from-g.toml", "-o", "first")
    assert tomllib.loads(Path("first/run.toml").read_text())["grid"] == {"r_max": 15.0, "dr": 0.01}
    assert cli("solve", "first/run.toml", "-o", "second").code == 0
    assert snapshot("first")["curves.csv"] == snapshot("second")["curves.csv"]


def test_result_is_immutable():
    result = cpct.solve(RODS)
    with pytest.raises(ValueError, match="read-only"):
        result.curves["P"][0] = 1
    with pytest.raises(TypeError):
        result.summary["d"] = 1
    with pytest.raises(TypeError):
        result.summary["warnings"].append("")
    with pytest.raises(AttributeError):
        result.curves = {}


@pytest.mark.parametrize(
    ("setting", "phrases"),
    [
        ("system.density=1", ["system.density", "close packing"]),
        ("system.density=-0.5", ["system.density", "> 0"]),
        ("system.d=nan", ["system.d", "finite"]),
        ("system.d=far", ["system.d", "a number"]),
        ("system.eta=0.3", ["system.eta", "both"]),
        ("system.dimension=4", ["system.dimension", "1, 2 or 3"]),
        ("system.densty=0.5", ["system.densty", "'density'"]),
        ("sytem.density=0.5", ["sytem", "'system'"]),
        ("system.r_max=5", ["[grid]"]),
        ("system.[red]x[/bold]=1", ["[red]x[/bold]"]),
        ("potential.kind=hardcore", ["potential.kind", "'hard-core'"]),
        ("potential.kind=square-well", ["potential.range", "missing"]),
        ("potential.epsilon=1", ["potential.epsilon", "'hard-core'"]),
        ("solver.method=voltera", ["solver.method", "'volterra'"]),
        ("input.g=[b]gone[/i].csv", ["[b]gone[/i].csv", "does not exist"]),
        ("grid.dr=1e-9", ["grid.dr", "limit"]),
        ("grid.dr=50", ["grid.dr", "exceeds"]),
        ("system.density", ["section.key=value"]),
    ],
)
def test_refusals_leave_earlier_results(cli, setting, phrases):
    cli("solve", RODS)
    before = snapshot("out/hard-rods")
    run = cli("solve", RODS, "--set", setting)
    assert (run.code, run.out) == (2, "")
    assert all(phrase in run.err for phrase in phrases), run.err
    assert snapshot("out/hard-rods") == before


def test_table_without_density_or_too_short(cli):
    Path("g.csv").write_text(RODS_BINS.read_text().replace("# density = 0.5\n", ""))
    run = cli("nnd", "g.csv")
    assert run.code == 2
    assert "--density" in run.err
    run = cli("solve", "-", stdin="system.d = 1.5\ninput.g = 'g.csv'")
    assert run.code == 2
    assert "system.density" in run.err
    run = cli("solve", RODS, "--set", "input.g=g.csv", "--set", "system.d=7")
    assert run.code == 2
    assert "ends at r = 6, before system.d = 7" in run.err


def test_broken_toml_names_its_line(cli):
    run = cli("solve", "-", stdin="[system]\ndensity = 0,5\n")
    assert run.code == 2
    assert "line 2" in run.err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_config_from_windows(cli, encoding):
    text = "# Stäbchen\n" + RODS.read_text().replace("[system]", "[System]").replace("hard-core", "Hard-Core")
    run = cli("solve", "-", "-o", "-", stdin=text.replace("\n", "\r\n").encode(encoding))
    assert run.out == cli("solve", RODS, "-o", "-").out


def test_inputs_are_never_overwritten(cli):
    cli("solve", RODS, "-o", "a")
    before = snapshot("a")
    assert cli("solve", RODS, "--set", "input.g=a/curves.csv", "-o", "a").code == 2
    assert cli("solve", "a/run.toml", "--set", "system.d=2", "-o", "a").code == 2
    assert cli("nnd", "a/curves.csv", "-o", "a/curves.csv").code == 2
    assert snapshot("a") == before


def test_closed_pipe_ends_quietly_and_no_heavy_module_loads():
    command = [sys.executable, "-X", "importtime", "-m", "cpct", "solve", RODS, "-o", "-", "-q"]
    with open("log", "w") as log, subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log) as process:
        process.stdout.readline()
        process.stdout.close()
    assert process.returncode == 0
    lines = Path("log").read_text().splitlines()
    assert all(line.startswith("import time") for line in lines)
    assert not {"scipy", "numba", "matplotlib"} & {line.split()[-1] for line in lines}
