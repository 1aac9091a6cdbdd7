"""The areal mass and the transmittance of films, against arithmetic by hand."""

import math
from pathlib import Path

import numpy as np
import pytest

import cpct
from cpct.config.document import load_document
from cpct.errors import InputError
from cpct.runs.settle import settle

SILVER = {"filler_density": "10.5 g/cm³", "extinction": 0.8}
WIRE = 10500 * (math.pi / 4 * 50e-9**2 * 20e-6 + math.pi / 6 * 50e-9**3)  # in kg, for 20 µm by 50 nm


def film(**sections):
    return {
        "system": {"dimension": 2, "d": "50 nm", "density": "0.03 /µm²"},
        "potential": {"kind": "ideal"},
        "shape": {"kind": "rod", "length": "20 µm", "distribution": "lognormal", "cv": 0.3},
        "material": SILVER,
        "simulation": {"particles": 600, "sweeps": 16, "seed": 1},
    } | sections


def test_a_simulated_film():
    summary = cpct.simulate(film()).summary
    assert summary["areal_mass"] == pytest.approx(0.03e12 * WIRE, rel=1e-9)
    assert summary["units"]["areal_mass"] == "kg/m²"
    assert summary["transmittance"] == pytest.approx(math.exp(-0.8 * 0.03 * 20 * 0.05), rel=1e-12)
    assert "unused-key" not in (*summary["warning_codes"], *summary["note_codes"])


def test_a_film_at_its_threshold():
    summary = cpct.threshold(film(threshold={"method": "branching", "vary": "density"})).summary
    density = summary["density_c"] * 1e6  # per µm²
    assert summary["areal_mass_c"] == pytest.approx(density * 1e12 * WIRE, rel=1e-9)
    assert summary["transmittance_c"] == pytest.approx(math.exp(-0.8 * density))
    assert summary["transmittance_c_err"] > 0


def test_without_units_there_is_only_a_transmittance():
    config = film(
        system={"dimension": 2, "d": 0.05, "density": 0.03},
        material={"filler_density": 10.5, "extinction": 1},
    )
    config["shape"]["length"] = 20
    summary = cpct.simulate(config).summary
    assert summary["transmittance"] == pytest.approx(math.exp(-0.03))
    assert "areal_mass" not in summary
    assert any("material.filler_density is not used" in warning for warning in summary["warnings"])


def test_wires_without_a_thickness_have_no_transmittance():
    with pytest.raises(InputError) as error:
        cpct.simulate(film(system={"dimension": 2, "d": 0, "density": "0.03 /µm²"}))
    assert error.value.key == "material.extinction"


def test_traced_wires_weigh_the_same_in_any_number_of_pieces():
    rows = [f"{wire},{x},{10 * wire}" for wire in (1, 2) for x in np.linspace(5, 25, 1 + 4 * wire)]
    Path("wires.csv").write_text("\n".join(["fibre,x,y", *rows]))
    trajectory = {"file": "wires.csv", "box": [40, 50]}
    config = {
        "units": {"length": "µm"},
        "system": {"d": "50 nm"},
        "trajectory": trajectory,
        "material": SILVER,
    }
    summary = cpct.analyze(config).summary
    assert summary["areal_mass"] == pytest.approx(2 * WIRE / 2000e-12, rel=1e-9)
    assert summary["transmittance"] == pytest.approx(math.exp(-0.8 * 2 * 20 * 0.05 / 2000), rel=1e-12)


def test_beads_with_their_own_radii_and_masses():
    frame = cpct.Frame([[1, 1], [5, 5]], [10, 10], radii=[0.5, 1.0], types=["gold", "glass"])
    config = {
        "units": {"length": "µm"},
        "system": {"d": 1.0},
        "species": [{"name": "gold", "filler_density": "19 g/cm³"}],
        "material": {"filler_density": "2 g/cm³", "extinction": 2.0},
    }
    summary = cpct.analyze(config, frame).summary
    assert summary["areal_mass"] == pytest.approx(4 / 3 * math.pi * (19e3 / 8 + 2e3) * 1e-6 / 100)
    assert summary["transmittance"] == pytest.approx(math.exp(-2 * math.pi * 1.25 / 100))


def test_a_denser_film_of_resistive_wires_gets_fewer_of_them_by_default():
    def particles(density):
        system = {"dimension": 2, "d": "50 nm", "density": f"{density} /µm²"}
        conduction = {"resistance": "50 Ω", "resistivity": "20 nΩ m"}
        config = film(system=system, conduction=conduction, simulation={}, units={"length": "µm"})
        return settle("simulate", load_document(config))[0].config.simulation.particles

    assert particles(0.05) == pytest.approx(2 * particles(0.1), rel=0.01)


def test_a_missing_mass_density_is_named():
    frame = cpct.Frame([[1, 1], [5, 5]], [10, 10], radii=[0.5, 1.0], types=["gold", "glass"])
    gold = {"name": "gold", "filler_density": "19 g/cm³"}
    summary = cpct.analyze(
        {"units": {"length": "µm"}, "system": {"d": 1.0}, "species": [gold]}, frame
    ).summary
    assert summary["areal_mass"] is None
    assert "missing for glass" in summary["warnings"][summary["warning_codes"].index("no-areal-mass")]

    species = [gold | {"fraction": 0.5}, {"name": "glass", "fraction": 0.5}]
    problem, _ = settle("simulate", load_document(film(species=species, material={})))
    assert any("filler_density of every species" in warning for warning in problem.warnings)


def test_the_d_of_a_species_that_does_not_link_is_its_thickness():
    species = [
        {"name": "wire", "fraction": 0.5},
        {"name": "whisker", "fraction": 0.5, "d": "150 nm", "links": False},
    ]
    summary = cpct.simulate(film(species=species)).summary
    assert summary["transmittance"] == pytest.approx(math.exp(-0.8 * 0.03 * 20 * 0.1), rel=1e-12)
    assert "unused-key" not in (*summary["warning_codes"], *summary["note_codes"])
