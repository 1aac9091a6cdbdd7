"""Sweeps over values with units: their points, their table, their figures and their fits."""

import json
import math
from pathlib import Path

import numpy as np
import pytest

import cpct
from cpct.closed_forms import hard_rods_mean_cluster_size
from cpct.config.document import load_document
from cpct.sweeps.points import sweep_of
from tests.sweeps.test_sweep import rows

RODS = {
    "system": {"density": "50 /µm", "d": "15 nm"},
    "potential": {"kind": "hard-core", "sigma": "10 nm"},
    "grid": {"r_max": "30 nm", "dr": "10 nm"},
}
WELL = {
    "system": {"density": 0.5, "d": 1.5},
    "potential": {"kind": "square-well", "range": 1.5, "epsilon": "1 kT"},
}
LOADINGS = np.array([0.012, 0.014, 0.017, 0.02, 0.03, 0.04, 0.05])


def grid_of(sweep, config=RODS):
    return sweep_of(load_document(config | {"sweep": sweep}), None)


def test_mixed_units_give_plain_numbers_in_one_unit(cli):
    table = cpct.sweep(RODS | {"sweep": {"system.d": ["0.012 µm", "12 nm", "150 Å", "2e-8 m"]}}, "mixed")
    assert table["system.d"].tolist() == [12, 15, 20]
    assert table["mean_cluster_size"] == pytest.approx(
        [hard_rods_mean_cluster_size(0.5, d) for d in (1.2, 1.5, 2)]
    )
    first = rows("mixed")[0]
    assert (list(first)[-1], first["folder"], "length_unit" in first) == ("units", "d-12.0", False)
    assert json.loads(first["units"]).items() >= {"system.d": "nm", "density": "1/nm"}.items()
    assert cpct.plot("mixed", y="decay_length").axes[0].get_ylabel().endswith("(nm)")


def test_the_screen_has_units_and_a_value_in_another_unit_is_reused(cli):
    config = 'system.density = "50 /µm"\npotential = { kind = "hard-core", sigma = "10 nm" }'
    assert "15 nm  " in cli("sweep", "-", "--set", "sweep.system.d=15 nm", stdin=config).err
    again = cli("sweep", "-", "--set", 'sweep.system.d=["0.015 um", "20 nm"]', "--json", stdin=config)
    assert json.loads(again.out)["reused"] == 1


def test_a_sweep_without_units_has_no_column_for_them():
    table = cpct.sweep(
        {"system": {"d": 1.0}, "potential": {"kind": "ideal"}, "sweep": {"system.eta": ["50 %", 0.5]}}
    )
    assert (table["system.eta"].tolist(), "units" in table) == ([0.5], False)


@pytest.mark.parametrize(
    ("key", "spec", "values"),
    [
        ("system.d", {"start": "20 nm", "stop": "2 µm", "num": 3, "log": True}, [20, 200, 2000]),
        ("system.volume_fraction", {"start": "1 vol%", "stop": 0.03, "num": 3}, [0.01, 0.02, 0.03]),
        ("conduction.resistance", ["1 kΩ", "2 Mohm"], [1e3, 2e6]),
        ("system.temperature", {"start": "-73.15 °C", "stop": "400 K", "num": 3}, [200, 300, 400]),
    ],
)
def test_ranges_and_lists(key, spec, values):
    config = RODS | {"system": {"d": "15 nm"}}
    assert grid_of({key: spec}, config).axes[key] == pytest.approx(values, rel=1e-13)


def test_the_smallest_length_of_any_point_sets_the_unit_of_all():
    grid = grid_of({"potential.sigma": ["0.012 µm", "80 Å"]})
    assert [grid.point(index).document.validated().system.d for index in (0, 1)] == [150, 150]


def test_a_seed_follows_from_the_value_and_not_from_its_unit():
    sweep = {"command": "simulate", "system.d": ["0.0123 µm", "13 nm"]}
    grids = [grid_of(sweep, RODS | {"units": {"length": unit}}) for unit in ("Å", "µm")]
    first, second = (
        [grid.point(index).document.value("simulation.seed") for index in (0, 1)] for grid in grids
    )
    assert first == second
    assert len(set(first)) == 2


def test_multiples_of_kt_follow_a_swept_temperature():
    grid = grid_of({"system.temperature": ["200 K", "300 K"], "potential.epsilon": ["2 kT"]}, WELL)
    assert [grid.point(index).document.validated().potential.epsilon for index in (0, 1)] == [400, 600]


@pytest.mark.parametrize(
    ("sweep", "config", "key"),
    [
        ({"system.d": ["12 nm", "13 kg"]}, RODS, "system.d"),
        ({"system.d": ["12 nm", 13]}, RODS, "system.d"),
        ({"system.d": {"start": 12, "stop": "13 nm", "num": 2}}, RODS, "system.d"),
        ({"system.d": {"start": "0 nm", "stop": "13 nm", "num": 2, "log": True}}, RODS, "sweep.system.d"),
        ({"simulation.sweeps": {"start": "1 nm", "stop": "3 nm", "num": 2}}, RODS, "sweep.simulation.sweeps"),
        ({"units.length": ["nm", "µm"]}, RODS, "sweep.units.length"),
        (
            {"system.temperature": ["200 K", "300 K"], "potential.epsilon": ["2 kT", "1 kJ/mol"]},
            WELL,
            "sweep.potential.epsilon",
        ),
    ],
)
def test_units_that_cannot_be_used(sweep, config, key):
    with pytest.raises(cpct.InputError) as caught:
        grid_of(sweep, config)
    assert caught.value.key == key


def test_sweeps_in_two_units_are_drawn_in_the_first():
    for unit in ("nm", "µm"):
        cpct.sweep(RODS | {"units": {"length": unit}, "sweep": {"system.d": ["12 nm", "15 nm"]}}, unit)
    (axes,) = cpct.plot(["nm", "µm"], y="decay_length").axes
    assert axes.get_xlabel().endswith("(nm)")
    np.testing.assert_allclose(axes.lines[1].get_xydata(), axes.lines[0].get_xydata())


def written(unit, key="system.weight_fraction", **columns):
    """A sweep with σ = (φ/0.01 − 1)² in this unit."""
    columns = {"conductivity": (LOADINGS / 0.01 - 1) ** 2} | columns
    units = json.dumps({"conductivity": unit, "sheet_resistance": "Ω"}).replace('"', '""')
    lines = [
        f'{loading},ok,,{",".join(map(str, values))},"{units}"'
        for loading, *values in zip(LOADINGS, *columns.values(), strict=True)
    ]
    Path("curve").mkdir()
    Path("curve/sweep.csv").write_text(
        "\n".join([f"{key},status,message,{','.join(columns)},units", *lines]), "utf-8"
    )
    return "curve"


@pytest.mark.parametrize(("unit", "name"), [("S/m", "S/m"), ("S", "S·sq")])
def test_a_fit_takes_the_unit_of_a_sweep_and_the_loading_of_a_species(unit, name):
    fit = cpct.fit(written(unit, "species.a.weight_fraction"))
    assert (fit.summary["prefactor_unit"], fit.summary["measure"]) == (name, "weight_fraction")
    assert fit.summary["threshold"] == pytest.approx(0.01)
    (axes,) = cpct.plot(["curve", fit]).axes
    assert "% by weight" in axes.get_xlabel()


@pytest.mark.parametrize(
    ("unit", "heading", "factor"),
    [
        ("S/m", "σ (mS/cm)", 10),
        ("S/m", "ρ (Ω·cm)", 0.01),
        ("S", "Rs (kΩ/sq)", 1000),
        ("S/m", "Rs (Ω/sq)", None),
    ],
)
def test_a_sweep_is_converted_to_the_unit_of_a_table(unit, heading, factor):
    sigma = (LOADINGS / 0.01 - 1) ** 2
    fit = cpct.fit({"wt%": 100 * LOADINGS, heading: sigma if "σ" in heading else 1 / sigma})
    panels = cpct.plot([written(unit), fit]).axes
    assert len(panels) == (1 if factor else 2)
    assert panels[0].lines[0].get_ydata().astype(float) == pytest.approx((factor or 1) * sigma)
    assert cpct.plot(["curve", fit], factor=7).axes[0].lines[0].get_ydata().astype(float) == pytest.approx(
        7 * sigma
    )


def test_the_plot_of_a_transparent_film():
    light = np.exp(-10 * LOADINGS)
    folder = written("S", transmittance=light, sheet_resistance=[math.nan, *1 / LOADINGS[1:]])
    for axes in (cpct.plot(folder).axes[1], *cpct.plot(folder, x="transmittance").axes):
        assert (axes.get_xlabel(), axes.get_ylabel()) == ("transmittance (%)", "sheet resistance (Ω)")
        assert axes.get_yscale() == "log"
        assert axes.xaxis.get_major_formatter()(0.9) == "90"
        np.testing.assert_allclose(axes.lines[0].get_xydata()[1:], np.c_[light, 1 / LOADINGS][1:])


def test_a_gauge_factor_gets_a_panel():
    figure = cpct.plot(written("S/m", gauge_factor=1 / LOADINGS))
    assert [axes.get_ylabel() for axes in figure.axes] == [r"conductivity $\sigma$ (S/m)", "gauge factor"]


def test_a_files_unit_is_that_of_the_sweep():
    atoms = [
        f"    1SOL     OW{index + 1:5}{x:8.3f}   1.000   1.000" for index, x in enumerate((1.0, 1.3, 2.0))
    ]
    Path("three.gro").write_text("\n".join(["three", "3", *atoms, "5.0 5.0 5.0\n"]))
    sweep = {"command": "analyze", "system.d": ["2 Å", "4 Å"]}
    table = cpct.sweep({"trajectory": {"file": "three.gro"}, "sweep": sweep})
    assert (table["system.d"].tolist(), table["units"][0]["system.d"]) == ([0.2, 0.4], "nm")
    assert table["mean_cluster_size"] == pytest.approx([1, 5 / 3])
