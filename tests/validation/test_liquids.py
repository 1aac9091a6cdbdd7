"""The theories of 2D and 3D fluids, against closed forms, independent solutions and simulations."""

import numpy as np
import pytest

import cpct
from tests.support import DATA, ROOT, at, config, parse_csv, percus_yevick_g, reference, sticky_spheres

SOLUTIONS, FLUIDS = reference("ornstein-zernike"), reference("fluids")
LENNARD_JONES = {"kind": "lennard-jones", "epsilon": 1.0}


@pytest.mark.parametrize("name", SOLUTIONS)
def test_independent_solutions(name):
    case = SOLUTIONS[name]
    result = cpct.solve(case["config"])
    for key, value in case["summary"].items():
        assert result.summary[key] == pytest.approx(value, rel=2e-4)
    for key in ("g", "P"):
        np.testing.assert_allclose(at(result, key, case["r"]), case[key], atol=2e-4)
    assert result.summary["error_estimate"] < 3e-3


@pytest.mark.parametrize("density", [0.2, 0.9])
def test_percus_yevick_hard_spheres_off_the_grid(density):
    sigma, eta = 0.93713, np.pi * density / 6
    settings = config(density / sigma**3, 1.01717 * sigma, 2, 0.001, 3, sigma=sigma)
    result = cpct.solve(settings | {"solver": {"structure": "percus-yevick"}})
    r = result.curves["r"] / sigma
    miss = np.abs(result.curves["g"] - np.where(r < 1, 0, percus_yevick_g(np.maximum(r, 1), density)))[
        r < 2
    ].max()
    assert miss < min(1e-5, result.summary["error_estimate"])
    assert result.summary["compressibility"] == pytest.approx((1 - eta) ** 4 / (1 + 2 * eta) ** 2, rel=1e-5)


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_narrow_well_gives_its_second_virial_coefficient(dimension):
    settings = config(1e-7, 1.5, dimension=dimension, kind="square-well", range=1.0003, epsilon=8)
    ball = np.pi if dimension == 2 else 4 * np.pi / 3
    expected = 1e-7 * ball * (np.expm1(8) * (1.0003**dimension - 1) - 1)
    assert cpct.solve(settings).summary["compressibility"] - 1 == pytest.approx(expected, rel=1e-3)


@pytest.mark.slow_for("settings1-percus-yevick-spinodal", "settings2-auto-spinodal")
@pytest.mark.parametrize(
    ("settings", "closure", "phrase"),
    [
        (config(0.3, 1.1, dimension=3, **LENNARD_JONES), "hnc", "spinodal"),
        (config(0.3, 1.1, dimension=3, **LENNARD_JONES), "percus-yevick", "spinodal"),
        (config(0.3, 1.1, dimension=2, kind="lennard-jones", epsilon=3), "auto", "spinodal"),
        (config(1.25, 1.001, dimension=3), "percus-yevick", "negative"),
    ],
)
def test_no_unphysical_answer(settings, closure, phrase):
    with pytest.raises(cpct.NoSolutionError, match=phrase):
        cpct.solve(settings | {"solver": {"structure": closure}})


def test_a_tail_without_an_integral_is_refused():
    with pytest.raises(cpct.InputError, match="cutoff"):
        cpct.solve(config(dimension=3, kind="inverse-power", epsilon=1, exponent=3))


@pytest.mark.slow
def test_branching_estimate_on_fluids_outside_its_calibration():
    check_the_branching_estimate(FLUIDS)


def test_branching_estimate_on_one_fluid():
    check_the_branching_estimate({"discs": FLUIDS["discs"]})


def check_the_branching_estimate(fluids):
    relative = []
    for name, case in fluids.items():
        settings = {"input": {"g": DATA / "fluids" / case["file"]}, "grid": {"r_max": 3, "dr": 1}}
        for d, true in list(zip(case["d"], case["mean_cluster_size"], strict=True))[-3::2]:
            summary = cpct.solve(settings | {"system": {"d": d}}).summary
            assert abs(summary["estimated_cluster_size"] - true) < 3 * summary["estimated_cluster_size_err"]
            relative += [summary["estimated_cluster_size"] / true - 1] if true <= 20 else []
        critical = cpct.threshold(settings | {"threshold": {"method": "branching"}}).summary
        assert critical["d_c"] == summary["estimated_d_c"]
        assert critical["d_c"] == pytest.approx(case["d_c"], rel=0.003), name
    assert np.sqrt(np.mean(np.square(relative))) < 0.1


def test_the_screen_says_when_the_fluid_has_percolated(cli):
    run = cli("solve", ROOT / "configs/hard-spheres.toml", "--set", "system.d=1.14")
    assert (run.code, "probably percolated" in run.err, "infinite" in run.err) == (0, True, True)


@pytest.mark.slow_except("lj-liquid", "discs")
@pytest.mark.parametrize("name", FLUIDS)
def test_nearest_neighbours(name, cli):
    columns = parse_csv(cli("nnd", DATA / "fluids" / FLUIDS[name]["file"], "--orders", 12).out)
    true, step = np.array(FLUIDS[name]["nnd"]), columns["r"][1] - columns["r"][0]
    assert np.abs(columns["nnd"][: len(true)] - true).sum() * step < (0.07 if name == "charged" else 0.02)
    for key in ("nnd", "nnd2", "nnd5", "nnd12"):
        assert columns[key].min() >= 0
        assert columns[key].sum() * step == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("stickiness", [0.2, 0.5])
def test_a_very_narrow_well_has_the_percolation_line_of_chiew_and_glandt(stickiness):
    theory = {"solver": {"structure": "percus-yevick"}, "threshold": {"method": "percus-yevick"}}
    phi = cpct.threshold(sticky_spheres(stickiness, 0.001) | theory).summary["volume_fraction_c"]
    assert (19 * phi**2 - 2 * phi + 1) / (12 * (1 - phi) ** 2) == pytest.approx(stickiness, rel=0.02)


def test_a_very_narrow_well_has_baxters_bonds_and_cluster_size():
    """With λ from Baxter's quadratic, a particle has 2λφ bonds, and S = 1/(1 − λφ)²."""
    stickiness, phi = 0.2, 0.1
    strength = np.roots([phi / 12, -stickiness - phi / (1 - phi), (1 + phi / 2) / (1 - phi) ** 2]).min()
    solver = {"structure": "percus-yevick", "tolerance": 0.01}
    summary = cpct.solve(sticky_spheres(stickiness, 0.001, phi) | {"solver": solver}).summary
    assert summary["links_per_particle"] == pytest.approx(2 * strength * phi, rel=0.005)
    assert summary["mean_cluster_size"] == pytest.approx((1 - strength * phi) ** -2, rel=0.01)


def test_sticky_spheres_are_solved_at_the_default_tolerance_and_do_not_split():
    """The values are those of an independent simulation."""
    solved = cpct.solve(sticky_spheres(0.2, 0.01, 0.13)).summary
    assert solved["links_per_particle"] == pytest.approx(1.2711, rel=0.03)
    assert cpct.solve(sticky_spheres(0.2, 0.01, 0.1)).summary["error_estimate"] < 1e-3
    estimate = cpct.threshold(sticky_spheres(0.2, 0.01) | {"threshold": {"method": "branching"}}).summary
    assert abs(estimate["volume_fraction_c"] - 0.2062) < estimate["volume_fraction_c_err"]
    assert not any("liquid" in warning for warning in estimate["warnings"])
