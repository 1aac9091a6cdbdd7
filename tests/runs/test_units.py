"""Runs whose config has units: the same physics in any of them, and results that say which they are in."""

import json
import math
from pathlib import Path

import numpy as np
import pytest

import cpct
from cpct.results.compare import compare
from tests.support import parse_csv

SMALL = {"particles": 1500, "sweeps": 16, "seed": 1}


def rods(d, sigma, density, **sections):
    return {
        "system": {"d": d, "density": density},
        "potential": {"kind": "hard-core", "sigma": sigma},
    } | sections


def composite(d, length, masses, **conduction):
    return {
        "system": {"dimension": 3, "d": d, "weight_fraction": 0.12},
        "potential": {"kind": "ideal"},
        "shape": {"kind": "rod", "length": length},
        "material": dict(zip(("filler_density", "matrix_density"), masses, strict=True)),
        "conduction": conduction,
        "simulation": SMALL,
    }


def test_one_composite_in_three_systems_of_units():
    # Without units, nS over nm are S/m.
    bare = cpct.simulate(composite(10, 150, (1.8, 1.2), conductance=100, resistance_per_length=1e-4))
    masses = ("1.8 g/cm³", "1200 kg/m³")
    in_nm = composite("10 nm", "150 nm", masses, conductance="100 nS", resistance_per_length="1e-4 GΩ/nm")
    mixed = composite("100 Å", "0.15 µm", masses, resistance="10 MΩ", resistance_per_length="100 Mohm/um")
    assert bare.summary["conductivity"] > 0
    assert not {"units", "length_unit", "resistivity"} & set(bare.summary)
    for config, unit, size in ((in_nm, "nm", 1), (mixed, "Å", 10)):
        summary = cpct.simulate(config).summary
        assert summary["conductivity"] == pytest.approx(bare.summary["conductivity"], rel=1e-6)
        assert summary["density"] == pytest.approx(bare.summary["density"] / size**3, rel=1e-12)
        expected = {"conductivity": "S/m", "conductivity_err": "S/m", "d": unit, "density": f"1/{unit}³"}
        assert expected.items() <= summary["units"].items()
        assert set(summary["units"]) <= set(summary) - {"eta", "mean_cluster_size", "weight_fraction"}


def test_the_files_and_the_screen_carry_the_units(cli):
    Path("rods.toml").write_text('[system]\nd = "1.5 nm"\n[potential]\nkind = "hard-core"\nsigma = "10 Å"\n')
    run = cli("solve", "rods.toml", "--set", "system.density=500 /um", "-o", "first")
    assert "15 Å" in run.err
    assert "0.05 1/Å" in run.err
    text = Path("first/curves.csv").read_text(encoding="utf-8")
    (line,) = (line for line in text.splitlines() if line.startswith("# units = "))
    assert json.loads(line.partition("=")[2]).items() >= {"r": "Å", "nnd": "1/Å", "d": "Å"}.items()
    # Tonks's gas: the gaps are exponential with the rate ρ/(1 − ρσ).
    assert cpct.load_result("first").summary["bond_probability"] == pytest.approx(-math.expm1(-0.5))
    repeating = Path("first/run.toml").read_text(encoding="utf-8")
    assert 'd = "1.5 nm"' in repeating
    assert 'length = "Å"' in repeating
    assert cli("solve", "first/run.toml", "-o", "second").code == 0
    assert Path("second/run.toml").read_text(encoding="utf-8") == repeating
    np.testing.assert_array_equal(parse_csv(text)["P"], cpct.load_result("second").curves["P"])


def test_a_result_with_units_loads_from_its_csv_files():
    config = rods("1.5 nm", "1 nm", "0.5 /nm", output={"formats": ["csv"]})
    result = cpct.solve(config)
    result.save("out")
    np.testing.assert_array_equal(
        cpct.load_result("out").tables["clusters"]["size"], result.tables["clusters"]["size"]
    )


def test_results_in_two_units_are_compared_and_drawn_in_the_first():
    in_nm, in_um = (
        cpct.solve(rods("1.5 nm", "1 nm", "0.5 /nm", units={"length": each})) for each in ("nm", "µm")
    )
    assert in_um.summary["d"] == 0.0015
    report = compare(in_nm, in_um)
    assert report["max_deviation"] < 1e-8
    assert not report["warnings"]
    axes = cpct.plot([in_nm, in_um], y="nnd").axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("$r$ (nm)", "$w(r)$ (1/nm)")
    first, second = (line.get_xydata() for line in axes.lines)
    np.testing.assert_allclose(first[-1], second[-1], rtol=1e-6)
    assert compare(in_nm, cpct.solve(rods(1.5, 1, 0.5)))["warning_codes"] == ["units-differ"]


def test_a_field_in_the_units_of_the_lab():
    # A force of 0.1 pN at 300 K is 0.0241 kT for each nm.
    field = {"kind": "linear", "length": "0.1 µm", "slope": "0.1 pN"}
    config = rods("15 nm", "10 nm", "40 /µm", field=field)
    config["system"]["temperature"] = "300 K"
    slope = 0.1e-21 / (300 * 1.380649e-23)
    bare = cpct.solve(rods(15, 10, 0.04, field={"kind": "linear", "length": 100, "slope": slope}))
    result = cpct.solve(config)
    np.testing.assert_allclose(result.curves["rho"], bare.curves["rho"], rtol=1e-9)
    result.save("out")
    np.testing.assert_array_equal(cpct.solve("out/run.toml").curves["rho"], result.curves["rho"])
