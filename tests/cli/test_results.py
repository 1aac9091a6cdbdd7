"""`compare`, `plot`, and figures among a run's formats."""

import json
from pathlib import Path

import numpy as np
import pytest

import cpct
from cpct.drawing.style import Options
from cpct.results.plot import results_figure
from tests.support import ROOT, config


@pytest.fixture(scope="module")
def results():
    solved = cpct.solve(config(d=1.47, r_max=6, dr=0.02))
    sampled = cpct.simulate(
        config(d=1.47, r_max=5, dr=0.3) | {"simulation": {"seed": 1, "particles": 5000, "sweeps": 640}}
    )
    return solved, sampled


@pytest.fixture
def pair(results):
    solved, sampled = results
    solved.save("theory")
    sampled.save("sampled")
    return solved, sampled


def test_compare_averages_points_over_bins(cli, pair):
    report = json.loads(cli("compare", "theory", "sampled", "--json").out)
    assert 0.3 < report["curves"]["P"]["chi2"] < 3
    assert report["curves"]["P"]["max_deviation"] < 0.01
    assert report["scalars"]["mean_cluster_size"]["chi2"] < 16
    assert cli("compare", "sampled", "theory", "--tolerance", 0.03).code == 0
    assert cli("compare", "sampled", "theory", "--tolerance", 1e-5).code == 1
    assert cli("compare", "sampled", "nowhere").code == 2


def test_compare_across_grids(cli):
    for folder, dr in (("a", 0.01), ("b", 0.037)):
        cpct.solve(config(r_max=6, dr=dr)).save(folder)
    assert cli("compare", "a", "b", "--tolerance", 1e-5).code == 0
    assert cli("compare", "a", "a", "--tolerance", 0).code == 0


def test_theory_is_a_line_and_simulation_symbols(pair):
    (axes,) = results_figure(pair, ["a", "b"], Options(("P",), log_y=True)).axes
    line, symbols = axes.lines[:2]
    np.testing.assert_array_equal(line.get_ydata(), pair[0].curves["P"])
    np.testing.assert_array_equal(symbols.get_ydata(), pair[1].curves["P"])
    assert (line.get_linestyle(), symbols.get_linestyle(), axes.get_yscale()) == ("-", "None", "log")
    assert axes.containers[0].has_yerr


def test_plot_keeps_labels_as_text(cli, pair):
    assert cli("plot", "theory", "sampled", "--label", r"_$\x$", "--label", "b", "-o", "f.svg").code == 0
    assert b"<svg" in Path("f.svg").read_bytes()
    run = cli("plot", "theory", "--y", "pconn")
    assert run.code == 2
    assert "'p_conn'" in run.err


@pytest.mark.full_figures
def test_figure_formats_in_a_field(cli):
    formats = "output.formats=['npz', 'png', 'pdf']"
    assert cli("solve", ROOT / "configs/rods-in-gravity.toml", "--set", formats, "-o", "f").code == 0
    assert Path("f/curves.png").read_bytes().startswith(b"\x89PNG")
    assert Path("f/curves.pdf").read_bytes().startswith(b"%PDF")
    assert cli("plot", "f", "--log").code == 0


@pytest.mark.parametrize("axis", ["system.density=[0.2, 0.4, 1.1]", "potential.kind=['ideal', 'hard-core']"])
def test_plot_of_a_sweep(cli, axis):
    cli(
        "sweep",
        "-",
        "--set",
        f"sweep.{axis}",
        stdin="system = {density = 0.5, d = 1.5}\npotential.kind = 'hard-core'",
    )
    assert cli("plot", "out/stdin", "--y", "mean_cluster_size,pressure").code == 0
    assert Path("out/stdin/plot.png").read_bytes().startswith(b"\x89PNG")
