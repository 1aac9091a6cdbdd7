"""`cpct fit --model`. Most tests put a closed form in place of the simulation, and so check all that surrounds it."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
import tomli_w

import cpct
from cpct.fitting.measurements import Measurements
from cpct.fitting.model.points import points_of
from cpct.fitting.model.simulator import Simulated, Simulator

RODS = {
    "system": {"dimension": 3, "d": "10 nm", "weight_fraction": "2 wt%"},
    "potential": {"kind": "ideal"},
    "shape": {"kind": "rod", "length": "0.4 µm"},
    "material": {"filler_density": "1.8 g/cm³", "matrix_density": "1.2 g/cm³"},
    "conduction": {"kind": "contact", "resistance": "3 kΩ"},
    "simulation": {"seed": 1},
}
PER_CENT = np.array([0, 0.4, 0.8, 1.3, 1.6, 2, 2.5, 3, 4, 5])


def changed(config, **sections):
    return config | {name: config.get(name, {}) | keys for name, keys in sections.items()}


def law(share, resistance=1e7, length=1000.0, wire=0.0):
    """A made-up composite in S/m, whose threshold is 1% at 1000 nm. Each contact has `wire` in series."""
    return 1e6 * np.maximum(share * length / 10 - 1, 0) ** 2 / (resistance + wire)


@pytest.fixture
def _closed_form(monkeypatch):
    """Let `law` stand in for the simulation. It reads the trial's config, so that has to be right."""

    def run(self, loading, particles, conductance, value):
        config = self.template.trial(loading, conductance, value).validated()
        length = config.shape.length * (config.metres or 1e-9) / 1e-9
        wire = length * (config.conduction.resistance_per_length or 0.0)
        share = config.system.weight_fraction or config.system.volume_fraction
        sigma = (
            law(share, 1 / config.conduction.contact_conductance, length, wire) / config.system.temperature
        )
        return Simulated(
            sigma / self.sigma_unit, 1e-3 if sigma else 1.0, 1e-4 if sigma else 1.0, particles, 1, ()
        )

    monkeypatch.setattr(Simulator, "_run", run)


def measured(noise=0.0, seed=0, **values):
    scatter = np.exp(noise * np.random.default_rng(seed).standard_normal(len(PER_CENT)))
    return (law(PER_CENT / 100, **values) + 1e-13) * scatter


def table(sigma=None, **more):
    return {"CNT (wt%)": PER_CENT, "σ (S/m)": measured(0.1) if sigma is None else sigma, **more}


def write(columns, model):
    rows = [",".join(map(str, row)) for row in zip(*columns.values(), strict=True)]
    Path("lab.csv").write_text("\n".join([",".join(columns), *rows]), encoding="utf-8")
    Path("model.toml").write_text(tomli_w.dumps(model), encoding="utf-8")


closed_form = pytest.mark.usefixtures("_closed_form")


@closed_form
def test_one_key_is_the_mean_of_the_logarithms():
    """Without --vary, the fit is a mean, whose interval is Student's."""
    from scipy.stats import t

    sigma = measured(0.2)
    logs = np.log(sigma[3:] / law(PER_CENT[3:] / 100))
    half = t.ppf(0.975, 6) * logs.std(ddof=1) / np.sqrt(7)
    summary = cpct.fit(table(sigma), model=changed(RODS, shape={"length": "1 µm"})).summary
    entry = summary["fitted"]["conduction.conductance"]
    expected = 1e-7 * np.exp(logs.mean() + np.array([0, -half, half]))
    np.testing.assert_allclose([entry["value"], entry["low"], entry["high"]], expected, rtol=2e-3)
    assert summary["fitted"]["conduction.resistance"]["high"] == pytest.approx(1 / entry["low"])
    assert (summary["model_fits"], summary["warnings"], summary["points"]) == (True, [], 7)


@closed_form
@pytest.mark.slow_for("long")
@pytest.mark.parametrize("length", ["100 nm", "8 µm"], ids=["short", "long"])
def test_the_command_writes_a_config_that_predicts(cli, length):
    columns = {"CNT (wt%)": PER_CENT, "ρ (Ω·cm)": 100 / measured(0.01)}
    write(columns, RODS | {"output": {"directory": "elsewhere"}})
    run = cli(
        "fit",
        "lab.csv",
        "--model",
        "model.toml",
        "--vary",
        "shape.length",
        "--set",
        f"shape.length={length}",
        "--json",
    )
    fitted = json.loads(run.out)["fitted"]
    assert fitted["shape.length"]["value"] == pytest.approx(1000, rel=0.01)
    assert fitted["conduction.resistance"]["value"] == pytest.approx(1e7, rel=0.03)
    assert [entry["unit"] for entry in fitted.values()] == ["S", "Ω", "nm"]
    assert "do not include that" in run.err

    config = tomllib.loads(Path("out/lab/calibrated.toml").read_text(encoding="utf-8"))
    number, unit = config["conduction"]["resistance"].split()
    assert (float(number), unit) == (pytest.approx(1e4, rel=0.03), "kΩ")
    assert config["shape"]["length"].endswith(length[-3:])
    assert config["sweep"] == {
        "command": "simulate",
        "system.weight_fraction": [f"{x} wt%" for x in PER_CENT[2:]],
    }
    assert config["output"] == {}
    cpct.load_result("out/lab").save("copy")
    assert Path("copy/calibrated.toml").read_bytes() == Path("out/lab/calibrated.toml").read_bytes()
    assert (
        cli("fit", "lab.csv", "--model", "out/lab/calibrated.toml").code == 2
    )  # it would overwrite its model


@closed_form
def test_the_figure_has_the_model_over_the_data():
    result = cpct.fit(table(), model=RODS, vary="shape.length")
    curve, ratios = cpct.plot(result).axes
    x, y = max(curve.lines, key=lambda line: len(line.get_xdata())).get_data()
    np.testing.assert_allclose(y[x > 1.3], law(x[x > 1.3] / 100), rtol=0.2)
    assert "shape.length" in curve.get_title(loc="left")
    assert ratios.get_ylabel() == "measured / model"
    with pytest.raises(cpct.InputError, match="Plot them apart"):
        cpct.plot([result, cpct.fit(table())])


@closed_form
@pytest.mark.slow
@pytest.mark.parametrize("has_errors", [False, True])
def test_two_errors_hold_the_truth_in_most_tables(has_errors):
    pulls = []
    doubted = 0
    for seed in range(100):
        sigma = measured(0.2, seed)
        more = {"std (S/m)": 0.2 * sigma} if has_errors else {}
        summary = cpct.fit(table(sigma, **more), model=RODS, vary="shape.length").summary
        truth = {"conduction.resistance": 1e7, "shape.length": 1000}
        entries = [summary["fitted"][key] for key in truth]
        pulls.append(
            [(e["value"] - value) / e["err"] for e, value in zip(entries, truth.values(), strict=True)]
        )
        doubted += not summary["model_fits"]
    assert ((np.abs(pulls) < 2).mean(axis=0) >= 0.89).all()
    assert (np.std(pulls, axis=0) > 0.7).all()
    assert doubted <= 3


WIRES = changed(RODS, shape={"length": "1 µm"}, conduction={"resistance_per_length": "5 MΩ/µm"})


@closed_form
@pytest.mark.slow
def test_wires_in_series_with_the_contacts():
    model = changed(WIRES, shape={"length": "2 µm"})
    fitted = cpct.fit(table(measured(0.01, wire=5e6)), model=model, vary="shape.length").summary["fitted"]
    assert fitted["conduction.resistance"]["value"] == pytest.approx(1e7, rel=0.04)


@closed_form
def test_wires_that_set_the_conductivity_leave_a_bound():
    summary = cpct.fit(table(measured(0.1, resistance=1.0, wire=5e6)), model=WIRES).summary
    entry = summary["fitted"]["conduction.resistance"]
    assert (entry["err"], entry["low"]) == (None, None)
    assert entry["value"] < entry["high"] < 1e6
    assert summary["warning_codes"] == ["conductance-not-fixed"]
    with pytest.raises(cpct.NoSolutionError, match="resistances that are not fitted"):
        cpct.fit(table(measured(0.1, resistance=1e6)), model=WIRES)


@closed_form
@pytest.mark.parametrize(
    ("key", "code"), [("system.temperature", "keys-not-separable"), ("system.d", "key-not-fixed")]
)
@pytest.mark.slow_for("system.d-key-not-fixed")
def test_keys_that_the_data_do_not_fix(key, code):
    """In the closed form, the temperature only scales σ, and d does nothing."""
    model = changed(RODS, shape={"length": "1 µm"}, system={"temperature": 1.0})
    summary = cpct.fit(table(), model=model, vary=key).summary
    assert summary["warning_codes"] == [code]
    assert summary["fitted"][key]["err"] is None
    assert summary["fitted"][key]["value"] == pytest.approx(1 if key == "system.temperature" else 10)
    assert (summary["fitted"]["conduction.conductance"]["err"] is None) == (code == "keys-not-separable")


@closed_form
@pytest.mark.parametrize("has_errors", [False, True])
def test_a_wrong_length_does_not_fit(has_errors):
    sigma = measured(0.05)
    more = {"std (S/m)": 0.05 * sigma} if has_errors else {}
    result = cpct.fit(table(sigma, **more), model=changed(RODS, shape={"length": "1.2 µm"}))
    assert (result.summary["model_fits"], result.summary["warning_codes"]) == (False, ["model-does-not-fit"])
    result.save("out")
    assert "# Warning: No value" in Path("out/calibrated.toml").read_text(encoding="utf-8")


@closed_form
def test_errors_that_are_too_small_are_not_blamed_on_the_model():
    sigma = measured(0.3)
    summary = cpct.fit(table(sigma, std=0.02 * sigma), model=changed(RODS, shape={"length": "1 µm"})).summary
    assert summary["warning_codes"] == ["scatter-exceeds-errors"]
    assert summary["fitted"]["conduction.resistance"]["err"] > 0.05e7


@closed_form
@pytest.mark.parametrize(
    ("length", "words"), [("0.6 µm", "does not conduct at the loading 1.3, 1.6"), ("50 nm", "even at")]
)
def test_a_model_that_insulates_has_no_solution(length, words):
    with pytest.raises(cpct.NoSolutionError, match=words):
        cpct.fit(table(), model=changed(RODS, shape={"length": length}))


@closed_form
def test_a_foot_just_below_the_threshold_does_not_shift_the_fit():
    shares = np.array([0.0095, 0.012, 0.015, 0.02, 0.03, 0.04])
    sigma = np.maximum(law(shares), law(0.012) / 200)
    columns = {"weight fraction": shares, "σ (S/m)": sigma, "std (S/m)": sigma / 20}
    summary = cpct.fit(columns, model=RODS, vary="shape.length").summary
    assert summary["fitted"]["shape.length"]["value"] == pytest.approx(1000, rel=0.005)
    assert summary["model_fits"]
    assert "model-depends-on-box" in summary["note_codes"]


@closed_form
def test_a_matrix_that_conducts_well_is_not_taken_for_the_network():
    """Its one row might be the network's, just above the threshold of far longer rods."""
    shares = np.array([0.005, 0.014, 0.02, 0.03, 0.04, 0.06, 0.08])
    sigma = (law(shares) + law(0.014) / 50) * np.exp(0.1 * np.random.default_rng(0).standard_normal(7))
    summary = cpct.fit({"weight fraction": shares, "σ (S/m)": sigma}, model=RODS, vary="shape.length").summary
    entry = summary["fitted"]["shape.length"]
    assert abs(entry["value"] - 1000) < 2 * entry["err"] < 100
    assert (summary["warning_codes"], summary["points"]) == (["foot-left-out"], 6)


@closed_form
def test_few_rows():
    two = {"CNT (wt%)": [2, 4], "σ (S/m)": law(np.array([0.02, 0.04]))}
    summary = cpct.fit(two, model=RODS, vary="shape.length").summary
    assert summary["fitted"]["shape.length"]["value"] == pytest.approx(1000, rel=0.01)
    assert (summary["fitted"]["shape.length"]["err"], summary["warning_codes"]) == (None, ["few-loadings"])
    one = {"CNT (wt%)": [2], "σ (S/m)": [0.1], "std (S/m)": [0.005]}
    entry = cpct.fit(one, model=changed(RODS, shape={"length": "1 µm"})).summary["fitted"][
        "conduction.resistance"
    ]
    assert (entry["value"], entry["err"]) == pytest.approx((1e7, 5e5), rel=0.01)
    with pytest.raises(cpct.InputError, match="Too few rows"):
        cpct.fit(one, model=RODS, vary="shape.length")


@closed_form
@pytest.mark.slow
def test_many_loadings_are_pooled():
    shares = np.linspace(0.011, 0.05, 200)
    summary = cpct.fit(
        {"weight fraction": shares, "σ (S/m)": law(shares)}, model=RODS, vary="shape.length"
    ).summary
    values = [summary["fitted"][key]["value"] for key in ("conduction.resistance", "shape.length")]
    assert values == pytest.approx([1e7, 1000], rel=0.01)


@closed_form
@pytest.mark.parametrize(
    ("heading", "loadings", "values", "code"),
    [
        ("CNT (phr)", PER_CENT / (1 - PER_CENT / 100), "σ (S/m)", None),
        ("CNT (vol%)", PER_CENT, "σ (S/m)", None),
        ("loading", PER_CENT, "σ (S/m)", "measure-assumed"),
        ("CNT (wt%)", PER_CENT, "conductivity", "conductivity-unit-assumed"),
    ],
)
def test_what_a_table_leaves_open_is_named(heading, loadings, values, code):
    model = changed(RODS, shape={"length": "1 µm"})
    summary = cpct.fit({heading: loadings, values: measured()}, model=model).summary
    assert summary["fitted"]["conduction.resistance"]["value"] == pytest.approx(1e7, rel=1e-3)
    assert summary["warning_codes"] == ([code] if code else [])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--vary shape.length", "--model"),
        ("--set system.d=1", "--model"),
        ("--model model.toml --vary shape.lenght", "Did you mean 'length'"),
        ("--model model.toml --vary length", "section.key"),
        ("--model model.toml --vary shape.kind", "needs a number"),
        ("--model model.toml --vary shape.persistence_length", "needs a number"),
        ("--model model.toml --vary system.weight_fraction", "cannot be fitted"),
        ("--model model.toml --vary simulation.seed", "cannot be fitted"),
        ("--model model.toml --vary shape.length --vary system.d", "one key"),
        ("--model model.toml --shape rod", "in the config"),
        ("--model model.toml --set system.dimension=2", "sheet resistance"),
    ],
)
def test_refusals(cli, arguments, words):
    write(table(), RODS)
    run = cli("fit", "lab.csv", *arguments.split())
    assert run.code == 2
    assert words in run.err


@pytest.mark.parametrize(
    ("sigma", "tunnels", "first"),
    [
        ([1e-12, 3e-12, 2e-12, 1e-2, 0.1, 0.3], False, 4),
        ([0, 0, 1e-3, 1e-2, 0.05, 0.1], False, 3),
        ([1e-13, 1e-13, 1e-7, 1e-2, 0.1, 0.3], False, 4),  # a foot
        ([1e-5, 2e-5, 1e-5, 8e-4, 4e-3, 1e-2], False, 4),  # a matrix that conducts well
        ([1e-3, 2e-2, 0.1, 0.2, 0.4, 0.6], False, 1),
        ([1e-12, 1e-2, 0.1, 0.2, 0.4, 0.6], True, 2),
        ([1e-7, 1e-3, 0.1, 1, 5, 10], True, 1),
        ([1e-9, 1e-9, 3e-9, 1e-6, 3e-5, 3e-4], True, 4),
        ([1e-9, 1e-9, 1e-7, 1e-4, 1e-2, 0.1], True, 3),  # the rise begins gently
        ([1e-4, 1e-4, 3e-4, 5e-4, 1e-3, 3e-3], False, 1),  # two rows are alike by chance
        ([1e-3, 2e-2, 0.1, 0.01, 0.4, 0.6], False, 1),  # one bad sample
    ],
)
def test_where_the_plateau_ends(sigma, tunnels, first):
    rows = np.arange(1, 7)
    data = Measurements(rows, rows.astype(float), np.array(sigma), np.full(6, np.nan), np.zeros(6, bool))
    points = points_of(data, 3, tunnels)
    assert points.first_loading == first
    assert points.loading[points.is_ceiling].tolist() == [first - 1] * (first > 1)


def test_without_units_a_simulated_table_gives_its_conductance_back():
    """The table is the model's own σ at a conductance of 1, times 50. The model's file is found from the new folder."""
    Path("in").mkdir()
    Path("in/dimers.xyz").write_text("2\n\nC 0 0 0\nC 1 0 0\n")
    model = {
        "system": {"dimension": 3, "d": 1.0, "volume_fraction": 0.5},
        "potential": {"kind": "ideal"},
        "shape": {"kind": "aggregate", "file": "dimers.xyz"},
        "conduction": {"kind": "contact"},
        "simulation": {"particles": 200, "sweeps": 16, "seed": 1},
    }
    Path("in/model.toml").write_text(tomli_w.dumps(model))
    own = cpct.simulate("in/model.toml").summary["conductivity"]
    result = cpct.fit({"volume fraction": [0.5], "σ": [50 * own], "error (%)": [5]}, model="in/model.toml")
    assert list(result.summary["fitted"]) == ["conduction.conductance"]
    assert result.summary["fitted"]["conduction.conductance"]["value"] == pytest.approx(50, rel=0.1)
    result.save("out")
    assert cpct.simulate("out/calibrated.toml").summary["conductivity"] == pytest.approx(50 * own, rel=0.1)


@pytest.mark.slow
def test_a_blend_is_scaled_together_and_its_calibrated_config_meets_the_table(cli):
    def blend(total, **conduction):
        species = [
            {"name": "long", "weight_fraction": total / 4, "shape": {"kind": "rod", "length": "400 nm"}},
            {"name": "short", "weight_fraction": 3 * total / 4, "shape": {"kind": "rod", "length": "150 nm"}},
        ]
        species[1]["filler_density"] = "3 g/cm³"
        return {
            "system": {"dimension": 3, "d": "10 nm"},
            "potential": RODS["potential"],
            "material": RODS["material"],
            "species": species,
            "pair": [{"species": ["long", "long"], "resistance": "1 MΩ"}],
            "conduction": {"kind": "contact", **conduction},
            "simulation": {"particles": 2000, "sweeps": 16, "seed": 5},
        }

    totals = [0.1, 0.12, 0.15, 0.2]
    runs = [changed(blend(total, resistance="5 MΩ"), simulation={"particles": 20_000}) for total in totals]
    sigma = [cpct.simulate(run).summary["conductivity"] for run in runs]
    write({"weight fraction": totals, "σ (S/m)": sigma, "error (%)": [3] * 4}, blend(0.01))
    summary = json.loads(cli("fit", "lab.csv", "--model", "model.toml", "--json").out)
    entry = summary["fitted"]["conduction.conductance"]
    assert abs(entry["value"] - 2e-7) < 2.5 * entry["err"] < 4e-8
    assert {"blend-scaled", "pairs-not-fitted"} <= set(summary["note_codes"])
    assert cpct.simulate("out/lab/calibrated.toml").summary["conductivity"] == pytest.approx(
        sigma[-1], rel=0.05
    )
    assert cli("sweep", "out/lab/calibrated.toml", "-o", "curve").code == 0
    again = cpct.fit("curve", model="model.toml").summary["fitted"]["conduction.conductance"]
    assert abs(again["value"] - entry["value"]) < 3 * again["err"] < 4e-8
