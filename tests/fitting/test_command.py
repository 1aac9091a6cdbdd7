"""`cpct fit` and its figures, as a user meets them."""

import json
from pathlib import Path

import numpy as np
import pytest

import cpct
from cpct.drawing.style import Options
from cpct.results.plot import results_figure
from cpct.results.plot.overlay import overlay_figure
from cpct.results.plot.sweeps import sweeps_figure
from tests.support import reference

STEPS = np.array([0.2, 0.6, 1.2, 1.5, 2, 2.5, 3, 3.5, 4, 5])  # loadings over the threshold
DENSITIES = ("--filler-density", 1.8, "--matrix-density", 1.2)


def table(head="CNT (wt%),σ (S/m)", threshold=0.8, name="data.csv", power=1):
    sigma = np.where(STEPS > 1, 3 * (threshold * (STEPS - 1)) ** 2, 1e-14) ** power
    Path(name).write_text("\n".join([head, *map("{},{}".format, threshold * STEPS, sigma)]), encoding="utf-8")
    return name


def sweep(key="system.weight_fraction", below=(0, 0), second=""):
    """Its threshold is at 0.01, and its last point failed."""
    lines = [
        f"{key},{second and second + ','}status,message,conductivity,conductivity_err,conductivity_x,volume_fraction"
    ]
    for index, step in enumerate(STEPS):
        sigma = (step - 1) ** 2 if step > 1 else below[index]
        message = "So close, the conductivity depends on the box." * (index == 2)
        other = second and f"{index % 2},"
        lines.append(f'{step / 100},{other}ok,"{message}",{sigma},{sigma / 50},{sigma},{step / 150}')
    Path("curve").mkdir()
    Path("curve/sweep.csv").write_text(
        "\n".join([*lines, f"0.06,{second and '0,'}failed,jammed,nan,nan,nan,nan"])
    )
    return Path("curve/sweep.csv")


@pytest.fixture
def fit(cli):
    def run(*arguments, **stdin):
        done = cli("fit", *arguments, "--json", **stdin)
        assert done.code == 0, done.err
        return json.loads(done.out)

    return run


def test_the_example_is_fitted_saved_and_drawn(cli):
    run = cli("fit", "-", "--json", stdin=cli("init", "nanotubes-in-epoxy.csv").out)
    summary = json.loads(run.out)
    assert summary["threshold_low"] < 0.8 < summary["threshold_high"]
    assert (summary["points"], summary["measure"], summary["warnings"]) == (8, "wt%", [])
    assert summary["left_out"][-1] == {"line": 7, "loading": 0.7, "reason": "plateau"}
    assert "line 7 (0.7 wt%)" in run.err
    result = cpct.load_result("out/stdin")
    assert result.summary == summary
    assert cli("plot", "out/stdin", "--label", r"$\x$").code == 0
    linear, logarithmic = results_figure([result], ["run"], Options()).axes
    assert (linear.get_xscale(), linear.get_yscale(), logarithmic.get_xscale()) == ("linear", "log", "log")
    assert cli("compare", "out/stdin", "out/stdin").code == 2


def test_a_resistivity_is_inverted_with_its_unit(fit):
    summary = fit(table("vol%,Resistivity (kΩ·cm)", power=-1))
    assert [summary[key] for key in ("threshold", "exponent", "prefactor")] == pytest.approx([0.8, 2, 3])
    assert (summary["quantity"], summary["prefactor_unit"]) == ("resistivity", "mS/cm")


def test_above(cli, fit):
    summary = fit(table(), "--above", 1.3)
    assert (summary["points"], len(summary["left_out"])) == (6, 4)
    assert summary["threshold"] == pytest.approx(0.8)
    assert "leaves no rows" in cli("fit", "data.csv", "--above", 9).err


def test_it_says_when_the_threshold_is_not_fixed(fit):
    summary = fit("-", stdin="phi,sigma\n4,10\n5,22\n6,24\n7,48\n8,47\n9,80\n10,75\n12,140\n")
    assert (summary["threshold_fixed"], summary["threshold_low"]) == (False, 0)
    assert "do not fix the threshold" in summary["warnings"][0]


def test_a_first_row_that_may_be_a_foot_is_named(fit):
    rows = "0,1e-12\n0.4,2e-12\n0.7,1e-6\n1.2,0.2\n1.6,0.5\n2,1.9\n2.5,2.4\n3,6\n4,8\n5,21\n"
    summary = fit("-", stdin=f"wt%,sigma\n{rows}")
    assert any("foot: line 4 (0.7 wt%)" in warning for warning in summary["warnings"])
    assert summary["threshold_low"] < 0.7 < 0.8 < summary["threshold_high"]


def test_outputs(cli):
    names, numbers = cli("fit", table(), "-o", "-").out.splitlines()
    assert float(dict(zip(names.split(","), numbers.split(","), strict=True))["threshold"]) == pytest.approx(
        0.8
    )
    assert cli("fit", "data.csv", "-o", "figure.svg").code == 0
    assert sorted(path.name for path in Path().iterdir()) == ["data.csv", "figure.svg"]


@pytest.mark.parametrize(("name", "out"), [("fit.csv", "."), ("data.svg", "data.svg")])
def test_the_table_is_never_overwritten(cli, name, out):
    before = Path(table(name=name)).read_bytes()
    assert cli("fit", name, "-o", out).code == 2
    assert Path(name).read_bytes() == before


@pytest.mark.slow_except("rods-10")
@pytest.mark.parametrize("name", ["rods-10", "rods-100", "platelets-10"])
def test_the_aspect_ratio_of_a_simulated_threshold(fit, name):
    known = reference("loading")[name]
    kind, size = known["config"]["shape"].values()
    volume = np.pi / 6 + (np.pi / 4 * size if kind == "rod" else np.pi / 4 * size * (size + np.pi / 2))
    share = 1 - np.exp(-known["density_c"] * volume)
    by_weight = 100 * 1.8 * share / (1.8 * share + 1.2 * (1 - share))
    summary = fit(table(threshold=by_weight), "--shape", kind, *DENSITIES)
    assert summary["volume_fraction_c"] == pytest.approx(share)
    assert summary["aspect_ratio_low"] < size < summary["aspect_ratio_high"]
    assert 0.005 < summary["aspect_ratio_err"] / size < 0.02


def test_a_shape_needs_the_measure_and_the_densities(cli, fit):
    assert "--filler-density" in cli("fit", table(), "--shape", "rod").err
    assert "--measure" in cli("fit", table("phi,sigma"), "--shape", "rod").err
    assert fit("data.csv", "--shape", "rod", "--measure", "vol%")["aspect_ratio"] == pytest.approx(76, abs=1)
    dense = fit(table("phr,sigma", threshold=150), "--shape", "rod", *DENSITIES)
    assert dense["aspect_ratio"] is None
    assert "No aspect ratio" in dense["warnings"][-1]


def test_a_sweep_is_such_a_table(cli, fit):
    sweep()
    summary = fit("curve")
    assert (summary["threshold"], summary["measure"]) == (pytest.approx(0.01), "weight_fraction")
    assert [row["line"] for row in summary["left_out"]] == [2, 3, 12]
    assert "depends on the box in line 4" in summary["warnings"][-1]
    assert not any("box" in warning for warning in fit("curve/sweep.csv", "--above", 0.012)["warnings"])
    assert "holds a sweep" in cli("fit", "curve", "-o", "curve").err


@pytest.mark.parametrize(
    ("keys", "words"),
    [({"second": "shape.length"}, "also sweeps shape.length"), ({"key": "system.d"}, "not over")],
)
def test_a_sweep_over_something_else_is_refused(cli, keys, words):
    run = cli("fit", sweep(**keys))
    assert (run.code, words in run.err) == (2, True)


@pytest.mark.parametrize("names", [(), ("conductivity_x",)])
def test_a_swept_conductivity_has_a_log_axis_with_its_zeros_at_the_foot(names):
    (axes,) = sweeps_figure([sweep(below=(0, 1e-300))], ["curve"], Options(names)).axes
    assert axes.get_yscale() == "log"
    assert 0 < axes.get_ylim()[0] < 1e-300
    assert axes.lines[-1].get_xdata().tolist() == [0.002]
    assert axes.get_xlim()[0] < 0.002


def test_a_sweep_shares_an_axis_with_a_fit_only_in_its_unit(cli, fit):
    def panels(*names, factor=None):
        fits = [(cpct.load_result(name), name) for name in names]
        return overlay_figure([(Path("curve/sweep.csv"), "curve")], fits, Options(factor=factor)).axes

    sweep()
    fit(table("wt%,σ (S/cm)"), "-o", "cm")
    fit(table("wt%,σ (S/m)"), "-o", "m")
    fit("curve", "-o", "own")
    units = [axes.get_ylabel().partition("(")[2] for axes in panels("cm", "m")]
    assert units == ["unit of the config)", "S/cm)", "S/m)"]
    (axes,) = panels("cm", factor=0.01)
    assert axes.get_ylabel().endswith("(S/cm)")
    assert np.nanmax(axes.lines[0].get_ydata()) == pytest.approx(0.01 * (STEPS[-1] - 1) ** 2)
    assert len(panels("own")) == 1
    assert "--factor" in cli("plot", "curve", "cm").err
    for arguments in (
        ("cm", "m", "--factor", 1),
        ("--factor", 1),
        ("cm", "--factor", 0),
        ("cm", "--factor", "nan"),
    ):
        assert cli("plot", "curve", *arguments).code == 2


def test_a_fit_lies_over_a_sweep_in_the_same_measure(cli, fit):
    path = sweep()
    fit(table(), "-o", "weight")
    _, axes = overlay_figure([(path, "curve")], [(cpct.load_result("weight"), "lab")], Options()).axes
    assert any(np.array_equal(line.get_xdata(), 0.8 * STEPS[2:] / 100) for line in axes.lines)
    assert cli("plot", "weight", "curve").code == 0
    fit(table("vol%,σ"), "-o", "volume")
    assert "measures of loading differ" in cli("plot", "curve", "volume").err
    assert cli("plot", "curve", "volume", "--x", "volume_fraction").code == 0
    fit(table("phi,σ"), "-o", "unknown")
    assert "--measure" in cli("plot", "curve", "unknown").err
