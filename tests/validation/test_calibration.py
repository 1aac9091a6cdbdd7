"""`cpct fit --model` finds the values with which a table was simulated, to within its errors."""

import time

import numpy as np
import pytest

import cpct

pytestmark = pytest.mark.slow

NOISE = 0.2  # of ln σ
RODS = {
    "system": {"dimension": 3, "d": "10 nm"},
    "potential": {"kind": "ideal"},
    "shape": {"kind": "rod", "length": "500 nm"},
    "conduction": {"kind": "contact", "resistance": "10 MΩ"},
}


def changed(config, **sections):
    return config | {name: config.get(name, {}) | keys for name, keys in sections.items()}


def simulated(config, key, particles_by_loading):
    """σ at each loading, from seeds that no fit uses."""
    runs = (
        changed(
            config, system={key: loading}, simulation={"particles": count, "sweeps": 16, "seed": 1000 + index}
        )
        for index, (loading, count) in enumerate(particles_by_loading.items())
    )
    return np.array([cpct.simulate(run).summary["conductivity"] for run in runs])


def noisy(sigma, rng, noise=NOISE):
    return sigma * np.exp(noise * rng.standard_normal(len(sigma)))


def pulls(result, truth):
    fitted = result.summary["fitted"]
    return [(fitted[key]["value"] - value) / fitted[key]["err"] for key, value in truth.items()]


def test_resistance_and_length_of_rods_in_twenty_tables():
    """The threshold is at 1.3% by volume. Every second table states its errors. With -s, each fit is printed."""
    boxes = {0.004: 4000, 0.009: 4000, 0.016: 150_000, 0.019: 60_000}
    boxes |= dict.fromkeys((0.023, 0.028, 0.035, 0.045, 0.06), 20_000)
    sigma = simulated(RODS, "volume_fraction", boxes) + 1e-12  # with the matrix's
    found = []
    doubted = 0
    for seed in range(20):
        rng = np.random.default_rng(seed)
        measured = noisy(sigma, rng)
        table = {"CNT (vol%)": 100 * np.array(list(boxes)), "σ (S/cm)": measured / 100}
        table |= {"std (S/cm)": NOISE * measured / 100} if seed % 2 else {}
        model = changed(
            RODS,
            shape={"length": f"{0.5 * 3 ** rng.uniform(-1, 1):.3f} µm"},
            conduction={"resistance": f"{10 ** rng.uniform(-3, 5):.3g} MΩ"},
            simulation={"seed": seed},
        )
        start = time.process_time()
        result = cpct.fit(table, model=model, vary="shape.length")
        found.append(pulls(result, {"conduction.resistance": 1e7, "shape.length": 500}))
        doubted += not result.summary["model_fits"]
        values = [f"{entry['value']:.4g} ± {entry['err']:.2g}" for entry in result.summary["fitted"].values()]
        print(seed, *values[1:], np.round(found[-1], 2), f"{time.process_time() - start:.0f} s", sep="\t")
    assert (np.abs(found) < 2).all(axis=1).sum() >= 16
    assert (np.sqrt(np.mean(np.square(found), axis=0)) > 0.5).all()  # nor are the errors far too large
    assert doubted <= 1


def test_rods_with_a_resistance_of_their_own():
    """A tube has as much resistance as a contact, so σ is far from proportional to the contacts' conductance."""
    truth = changed(RODS, conduction={"resistance_per_length": "20 MΩ/µm"})
    boxes = {0.016: 60_000, 0.019: 20_000} | dict.fromkeys((0.023, 0.028, 0.035, 0.05), 8000)
    measured = noisy(simulated(truth, "volume_fraction", boxes), np.random.default_rng(1))
    table = {
        "volume fraction": list(boxes),
        "resistivity (Ω·m)": 1 / measured,
        "error (%)": [20] * len(boxes),
    }
    model = changed(
        truth, shape={"length": "250 nm"}, conduction={"resistance": "1 Ω"}, simulation={"seed": 1}
    )
    result = cpct.fit(table, model=model, vary="shape.length")
    assert result.summary["model_fits"]
    assert np.abs(pulls(result, {"conduction.resistance": 1e7, "shape.length": 500})).max() < 2.5


def test_decay_length_of_spheres_that_tunnel():
    truth = {
        "system": {"dimension": 3, "d": "20 nm"},
        "potential": {"kind": "ideal"},
        "conduction": {"kind": "tunneling", "decay_length": "4 nm", "conductance": "1 µS"},
    }
    boxes = dict.fromkeys((0.002, 0.005, 0.02, 0.03, 0.05, 0.08, 0.12, 0.18), 6000)
    measured = noisy(simulated(truth, "volume_fraction", boxes) + 1e-9, np.random.default_rng(2))
    model = changed(truth, conduction={"decay_length": "1.5 nm"}, simulation={"seed": 1})
    table = {"volume fraction": list(boxes), "σ (S/m)": measured}
    result = cpct.fit(table, model=model, vary="conduction.decay_length")
    assert [row["loading"] for row in result.summary["left_out"]] == [0.002, 0.005]
    assert np.abs(pulls(result, {"conduction.conductance": 1e-6, "conduction.decay_length": 4})).max() < 2.5


def test_film_by_its_areal_mass_and_sheet_resistance():
    """With 20% noise, six such films may give only a lower limit of the length, so these have 5%."""
    truth = {
        "system": {"dimension": 2, "d": "40 nm"},
        "potential": {"kind": "ideal"},
        "shape": {"kind": "rod", "length": "10 µm"},
        "material": {"filler_density": "10.5 g/cm³"},
        "conduction": {"kind": "contact", "resistance": "5 kΩ"},
    }
    densities = np.array([0.07, 0.085, 0.1, 0.13, 0.17, 0.25])  # per µm²
    sigma = simulated(truth, "density", {f"{density} /µm²": 20_000 for density in densities})
    milligrams = 10.5e9 * np.pi / 4 * 40e-9**2 * 10e-6  # of one wire
    table = {
        "areal mass (mg/m²)": milligrams * densities * 1e12,
        "Rs (Ω/sq)": 1 / noisy(sigma, np.random.default_rng(3), 0.05),
    }
    model = changed(truth, shape={"length": "20 µm"}, simulation={"seed": 1})
    result = cpct.fit(table, model=model, vary="shape.length")
    assert np.abs(pulls(result, {"conduction.resistance": 5e3, "shape.length": 1e4})).max() < 2.5
