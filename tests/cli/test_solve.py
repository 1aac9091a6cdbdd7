"""The command line around `solve`: its streams, its files and its refusals."""

import json
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

import cpct
from cpct.cli import COMMANDS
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


def test_a_terminal_gets_a_drawn_table_and_a_log_plain_lines(cli, monkeypatch):
    assert "\nmean cluster size S  2.29744254\n" in cli("solve", RODS).err
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    drawn = cli("solve", RODS).err
    assert "│" in drawn
    assert "2.29744254" in drawn


def test_the_lists_are_grouped(cli):
    listed = cli("init")
    names = [line.split()[0] for line in listed.out.splitlines()]
    assert len(set(names)) == len(names)
    assert names.index("ideal-gas-3d") < names.index("filler") < names.index("hard-rods")
    assert "At what loading?" in listed.err
    assert "From results:\n  plot " in cli("--help").out
    assert "Hydrogen bonds:\n  --angle " in cli("analyze", "--help").out


@pytest.mark.parametrize("name", sorted(path.stem for path in (ROOT / "configs/simulated").glob("*.toml")))
def test_an_example_without_a_theory_is_simulated(cli, name):
    text = cli("init", name).out
    assert "cpct simulate" in cli("solve", "-", stdin=text).err
    short = (
        "--set",
        "simulation.particles=400",
        "--set",
        "simulation.sweeps=128",
        "--set",
        "simulation.seed=1",
    )
    summary = json.loads(cli("simulate", "-", "--json", *short, stdin=text).out)
    assert summary["mean_cluster_size"] > 1 or summary["percolation_strength"] > 0.9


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


@pytest.mark.parametrize("command", [name for name in COMMANDS if name != "init"])
def test_a_missing_argument_is_a_usage_error(cli, command):
    """`make oldest` runs this with the typer that passes None instead."""
    run = cli(command)
    assert run.code == 2
    assert "Missing argument" in run.err
