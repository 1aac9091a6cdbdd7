"""Simulations at their default settings against independent values: `make validate`. Each prints its figures."""

import numpy as np
import pytest

import cpct
from cpct.results.compare import compare
from tests.support import DATA, POTENTIALS, at, config, reference

pytestmark = pytest.mark.slow
SAMPLED = reference("sampled-1d") | reference("sampled-3d") | {"fluid": reference("lammps")["fluid"]}
FROM_G = reference("from-g") | {"fluid": SAMPLED["fluid"]}


def seeded(settings, seed=1, **simulation):
    return settings | {"simulation": {"seed": seed, **simulation}}


def chi_squared(result, case):
    expected = np.array(case["P"])
    rows = expected > 1e-3
    variance = at(result, "P_err", case["r"]) ** 2 + np.square(case["P_err"])
    return np.mean((at(result, "P", case["r"]) - expected)[rows] ** 2 / variance[rows])


def apart(summary, expected, key="mean_cluster_size"):
    """The relative deviation, and the same in combined standard errors."""
    difference = summary[key] - expected[key]
    errors = difference / np.hypot(summary[f"{key}_err"], expected.get(f"{key}_err", 0.0))
    print(
        f"\n  {key} {summary[key]:.6g} ± {summary[f'{key}_err']:.2g} against {expected[key]:.6g}: "
        f"{difference / expected[key]:+.3%}, {errors:+.1f} errors",
        *summary["warnings"],
    )
    return abs(difference) / expected[key], abs(errors)


@pytest.mark.parametrize("name", SAMPLED)
def test_sampled_references(name):
    case = SAMPLED[name]
    result = cpct.simulate(seeded(case["config"]))
    summary = result.summary
    assert apart(summary, case["summary"])[1] < 4
    print(f"  chi² of P {chi_squared(result, case):.2f}")
    assert chi_squared(result, case) < 3
    assert summary["mean_cluster_size_err"] < summary["mean_cluster_size"] * (
        0.05 if name == "ideal-0.3" else 0.02
    )
    if name.startswith("ideal") and name != "ideal-0.3":
        result.save("sampled")
        closure = {"solver": {"closure": "sampled"}, "input": {"closure": "sampled/result.npz"}}
        assert apart(cpct.solve(case["config"] | closure).summary, case["summary"])[0] < 0.05


@pytest.mark.parametrize("potential", POTENTIALS, ids=lambda potential: potential["kind"])
def test_simulation_agrees_with_the_exact_solver(potential):
    sampled = cpct.simulate(seeded(config(0.5, 1.7, 6, 0.1, **potential), sweeps=1600))
    solved = cpct.solve(config(0.5, 1.7, 6, 0.002, **potential))
    chi2 = {name: round(entry["chi2"], 2) for name, entry in compare(solved, sampled)["curves"].items()}
    assert apart(sampled.summary, solved.summary)[1] < 4
    print(" ", chi2)
    assert max(chi2.values()) < 3


@pytest.mark.parametrize(
    ("settings", "size"),
    [
        (
            config(0.5, 3.0, 4, 0.5, kind="lennard-jones", epsilon=2, cutoff=10, neighbors="all"),
            {"particles": 1000, "sweeps": 1000},
        ),
        (config(0.5, 1.08, 1.5, 0.5, dimension=3), {"particles": 500, "sweeps": 1000}),
        (config(0.6, 1.2, 1.5, 0.5, dimension=2), {"particles": 50_000, "sweeps": 128}),
        (config(0.4, 1.0, 1.5, 0.5, dimension=3, kind="ideal"), {"particles": 5000, "sweeps": 32}),
        (config(0.5, 1.08, 1.5, 0.5, dimension=3), {"precision": 0.01}),
        (config(0.6, 1.2, 1.5, 0.5, dimension=2), {"precision": 0.01}),
        (config(0.8, 1.02, 1.5, 0.5, 3, kind="lennard-jones", epsilon=1, cutoff=2.5), {"precision": 0.005}),
    ],
    ids=["chain", "spheres", "many discs", "ideal", "spheres, stopped", "discs, stopped", "liquid, stopped"],
)
def test_error_bars_are_honest(settings, size):
    """The scatter of 20 runs is uncertain by 16%, so the tighter limit for those that stop takes more."""
    seeds, most = (120, 1.15) if "precision" in size else (20, 1.5)
    runs = [cpct.simulate(seeded(settings, seed, **size)).summary for seed in range(seeds)]
    scatter = np.std([run["mean_cluster_size"] for run in runs], ddof=1)
    ratio = scatter / np.mean([run["mean_cluster_size_err"] for run in runs])
    print(
        f"\n  scatter over stated error {ratio:.2f}; {sum(bool(run['warnings']) for run in runs)} runs warned"
    )
    assert 1 / 1.5 < ratio < most


@pytest.mark.parametrize(("dimension", "published"), [(2, 1.12808737), (3, 0.341889)])
def test_threshold_of_the_ideal_gas(dimension, published):
    summary = cpct.threshold(seeded(config(1.0, None, dimension=dimension, kind="ideal"))).summary
    relative, errors = apart(summary, {"eta_c": published}, "eta_c")
    assert relative < 0.003
    assert errors < 4


def test_hard_spheres_wrap_above_their_threshold_alone():
    critical = cpct.threshold(seeded(config(0.5, None, dimension=3))).summary
    print(f"\n  d_c {critical['d_c']:.5f} ± {critical['d_c_err']:.5f}", *critical["warnings"])
    for factor, wrapping in ((0.97, 0.0), (1.03, 1.0)):
        settings = seeded(config(0.5, factor * critical["d_c"], 2, 0.5, dimension=3), sweeps=1000)
        assert cpct.simulate(settings).summary["wrapping_probability"] == pytest.approx(wrapping, abs=0.02)
    from_g = cpct.threshold(seeded({"input": {"g": DATA / "fluid-spheres.csv"}})).summary
    assert apart(from_g, critical, "d_c")[0] < 0.01


@pytest.mark.parametrize("name", FROM_G)
def test_clusters_from_g_alone(name):
    case = FROM_G[name]
    settings = {key: case["config"][key] for key in ("system", "grid") if key in case["config"]}
    result = cpct.simulate(seeded(settings | {"input": {"g": DATA / case["file"]}}))
    relative, errors = apart(result.summary, case["summary"])
    assert relative < 0.05
    assert errors < 4
    if "P" in case:
        print(f"  chi² of P {chi_squared(result, case):.2f}")
        assert chi_squared(result, case) < 3
        result.save("fit")
        table = {"potential": {"kind": "table", "file": "fit/potential.csv"}}
        again = cpct.simulate(seeded(settings | table, 2, sweeps=4000))
        difference = np.abs(again.curves["g"] - result.curves["g_input"]).max()
        print(f"  g from potential.csv is off by at most {difference:.4f}")
        assert difference < 0.02


@pytest.mark.parametrize(
    ("dimension", "sizes", "covered"),
    [
        (
            3,
            {"species": [{"name": "s", "fraction": 0.89}, {"name": "l", "fraction": 0.11, "d": 2.0}]},
            0.29731,
        ),
        (2, {"sizes": {"distribution": "uniform", "cv": 3**-0.5}}, 0.6866),
    ],
    ids=["spheres of two sizes (Consiglio et al.)", "discs of all sizes"],
)
def test_thresholds_of_mixtures(dimension, sizes, covered):
    summary = cpct.threshold(seeded(config(1.0, 1.0, dimension=dimension, kind="ideal") | sizes)).summary
    print(f"\n  covered {1 - np.exp(-summary['eta_c']):.5f} against {covered}")
    assert 1 - np.exp(-summary["eta_c"]) == pytest.approx(covered, abs=0.001)
