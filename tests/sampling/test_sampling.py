"""Short seeded simulations against closed forms, brute force and the exact solver."""

import json
import math
import os
import signal
import threading
from pathlib import Path

import numpy as np
import pytest

import cpct
from cpct.config.document import load_document
from cpct.numerics.compiled import kernel
from cpct.numerics.lanes import WIDTH, store
from cpct.results.compare import compare
from cpct.runs.run_size import fluid_of
from cpct.runs.settle import settle
from cpct.sampling.ensemble import Ensemble
from cpct.sampling.space.random_numbers import exponentials, seed_from
from cpct.sampling.space.spheres import Spheres
from cpct.sampling.thresholds.crossings import Crossings, critical_value
from tests.support import DATA, POTENTIALS, ROOT, config, reference, table_text


def small(settings, particles=500, sweeps=320, seed=1, **more):
    return settings | {"simulation": {"particles": particles, "sweeps": sweeps, "seed": seed, **more}}


@pytest.mark.slow_except("hard-core", "table")
@pytest.mark.parametrize("potential", POTENTIALS, ids=lambda potential: potential["kind"])
def test_agrees_with_the_exact_solver(potential):
    sampled = cpct.simulate(small(config(0.5, 1.7, 5, 0.125, **potential), 2000, 640))
    report = compare(cpct.solve(config(0.5, 1.7, 5, 0.005, **potential)), sampled)
    assert all(report["curves"][name]["chi2"] < 3 for name in ("g", "nnd", "P"))
    assert all(entry["chi2"] < 16 for entry in report["scalars"].values())
    closed, clusters = sampled.summary["bond_probability"], sampled.tables["clusters"]
    assert abs(clusters["fraction"][1] - closed * (1 - closed)) < 5 * clusters["fraction_err"][1]


@pytest.mark.slow
@pytest.mark.parametrize(("file", "name"), [("sampled-1d", "inverse-square-5"), ("lammps", "fluid")])
def test_agrees_with_other_programs(file, name):
    case = reference(file)[name]
    result = cpct.simulate(small(case["config"], 1500, 640))
    rows = np.array(case["g"]) > 0.01
    variance = result.curves["g_err"] ** 2 + np.square(case["g_err"])
    assert np.mean((result.curves["g"] - case["g"])[rows] ** 2 / variance[rows]) < 3
    assert result.summary["mean_cluster_size"] == pytest.approx(
        case["summary"]["mean_cluster_size"], rel=0.03
    )


@pytest.mark.slow_except("2-1.7729591836734697")
@pytest.mark.parametrize(
    ("dimension", "contact"), [(2, (1 - 7 * 0.3 / 16) / 0.7**2), (3, (1 - 0.15) / 0.7**3)]
)
def test_contact_value_of_hard_particles(dimension, contact):
    """At a packing of 0.3, against Henderson's and Carnahan and Starling's equations of state."""
    density = 0.3 * {2: 4 / math.pi, 3: 6 / math.pi}[dimension]
    g = cpct.simulate(small(config(density, 1.05, 1.2, 0.04, dimension), sweeps=3200)).curves["g"]
    assert not g[:25].any()
    assert 1.5 * g[25] - 0.5 * g[26] == pytest.approx(contact, rel=0.025)


def test_neighbours_in_the_ideal_gas():
    curves = cpct.simulate(small(config(1.0, 0.5, 1.5, 0.1, 3, kind="ideal"), 5000, 32)).curves
    count = 4 / 3 * math.pi * (np.arange(16) / 10) ** 3
    for name, further in (("nnd", np.exp(-count)), ("nnd2", np.exp(-count) * (1 + count))):
        assert (np.abs(curves[name] + 10 * np.diff(further)) < 5 * curves[f"{name}_err"] + 1e-3).all()


@pytest.mark.parametrize("dimension", [1, 3])
def test_run_toml_repeats_a_run_on_any_threads(dimension):
    settings = config(0.3, 1.1, 2, 0.2, dimension, kind="lennard-jones", epsilon=0.5, neighbors="all")
    first = cpct.simulate(small(settings, 256, 64, None, threads=1))
    first.save("first")
    text = Path("first/run.toml").read_text()
    assert "cutoff" in text
    Path("again.toml").write_text(text.replace("threads = 1", "threads = 3"))
    for name, values in cpct.simulate("again.toml").curves.items():
        np.testing.assert_array_equal(values, first.curves[name])


def test_warns_of_a_small_box_and_of_wrapping():
    result = cpct.simulate(small(config(1.0, 1.0, 20, 0.5, 3, kind="ideal"), sweeps=16))
    assert np.isnan(result.curves["g"][-1])
    assert result.summary["mean_cluster_size"] < 30
    for phrase in ("too small for grid.r_max", "wraps"):
        assert any(phrase in warning for warning in result.summary["warnings"])


@pytest.mark.slow
def test_warns_while_a_quenched_gas_still_condenses():
    settings = config(0.1, 1.3, 2, 0.5, 2, kind="lennard-jones", epsilon=4, cutoff=2.5)
    summary = cpct.simulate(small(settings, 6000, 64)).summary
    (warning,) = (warning for warning in summary["warnings"] if "not equilibrated" in warning)
    assert "the values themselves may be off" in warning


@pytest.mark.slow
def test_a_slow_fluid_goes_on_equilibrating_with_few_chains(monkeypatch):
    seen, sample = [], Ensemble.sample

    def watched(ensemble, *arguments):
        seen.append((len(ensemble.chains), ensemble.equilibration))
        return sample(ensemble, *arguments)

    monkeypatch.setattr(Ensemble, "sample", watched)
    monkeypatch.setattr("cpct.sampling.starting._FREE_NANOSECONDS", 0)  # as for a large box
    cpct.simulate(small(config(0.1, 1.3, 2, 0.5, 2, kind="lennard-jones", epsilon=4, cutoff=2.5), 1000, 1024))
    [(chains, sweeps)] = seen
    assert chains == 4
    assert sweeps >= 512


def test_starts_near_close_packing():
    g = cpct.simulate(small(config(1.38, 1.001, 1.2, 0.1, 3), 256, 32)).curves["g"]
    assert not g[:10].any()
    assert g[10] * 1.38 * 4 / 3 * math.pi * (1.1**3 - 1) == pytest.approx(12)


@pytest.mark.parametrize(("dimension", "density"), [(1, 1.0), (2, 1.16), (3, 1.42), (3, 1.4)])
def test_cannot_be_packed(dimension, density):
    with pytest.raises(cpct.InputError, match="pack"):
        cpct.simulate(small(config(density, dimension=dimension), 300))


@pytest.mark.slow_except("15")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_saves_a_partial_result_beside_a_finished_one(cli, monkeypatch, number):
    sample, sent = Ensemble.sample, threading.Lock()

    def sample_until_signalled(self, measure, *arguments):
        def signalling(chain, index):
            if sent.acquire(blocking=False):
                os.kill(os.getpid(), number)
            return measure(chain, index)

        return sample(self, signalling, *arguments)

    monkeypatch.setattr(Ensemble, "sample", sample_until_signalled)
    rods = ROOT / "configs/hard-rods.toml"
    cli("solve", rods)
    run = cli(
        "simulate", rods, "--json", "--set", "simulation.particles=500", "--set", "simulation.sweeps=50000"
    )
    assert run.code == 130
    assert json.loads(run.out)["partial"]
    assert cpct.load_result("out/hard-rods").summary["exact"]
    assert cpct.load_result("out/hard-rods/partial").summary["sweeps"] < 50000


@pytest.mark.slow_except("3-0.341889")
@pytest.mark.parametrize(("dimension", "published"), [(2, 1.12808737), (3, 0.341889)])
def test_threshold_of_the_ideal_gas(dimension, published):
    summary = cpct.threshold(small(config(7.0, None, dimension=dimension, kind="ideal"), 4000, 160)).summary
    assert abs(summary["eta_c"] - published) < 4 * summary["eta_c_err"] < 0.04 * published


@pytest.mark.parametrize(
    "potential", [{"kind": "hard-core"}, {"kind": "square-well", "range": 1.2, "epsilon": 0.5}]
)
def test_particles_that_trade_their_sizes_never_overlap(potential):
    settings = config(0.8, dimension=3, **potential) | {"sizes": {"distribution": "lognormal", "cv": 0.2}}
    fluid = fluid_of(settle("simulate", load_document(settings))[0])
    chain = Spheres(fluid, 200, np.random.default_rng(1), 0.1)
    chain.advance(1000, tune=True)
    first, second = np.triu_indices(200, 1)
    apart = chain.points()[first] - chain.points()[second]
    distances = np.linalg.norm(apart - chain.side * np.round(apart / chain.side), axis=1)
    assert (distances >= fluid.hard_diameters[chain.kinds[first], chain.kinds[second]]).all()


@pytest.mark.slow_except("50")
@pytest.mark.parametrize("kappa", [25, 50])
def test_a_steep_attraction_does_not_outweigh_the_core(kappa):
    settings = config(0.1, 1.1, 1.5, 0.1, 3, kind="yukawa", epsilon=-1.0, kappa=kappa, cutoff=1.5)
    assert not cpct.simulate(small(settings)).curves["g"][:10].any()


@pytest.mark.slow_except("1e+20-1")
@pytest.mark.parametrize("dimension", [1, 3])
@pytest.mark.parametrize("height", [1e6, 1e13, 1e20])
def test_a_huge_step_in_a_table_is_a_hard_core(height, dimension):
    Path("wall.csv").write_text(f"r,V\n0,{height}\n1,{height}\n1,0\n1.5,0\n")
    wall, core = (
        cpct.simulate(small(config(0.2, 1.1, dimension=dimension, **potential))).summary
        for potential in ({"kind": "table", "file": "wall.csv"}, {"kind": "hard-core"})
    )
    error = math.hypot(wall["mean_cluster_size_err"], core["mean_cluster_size_err"])
    assert abs(wall["mean_cluster_size"] - core["mean_cluster_size"]) < 4 * error < 0.1


def test_the_error_of_a_quantile_with_a_short_last_block():
    """Each frame wraps around its three axes at once, so that the floor for independent axes does not bind."""
    rng = np.random.default_rng(0)

    def run():
        chains = [
            [Crossings([np.repeat(rng.normal(size=size), 3)]) for size in (32, 32, 32, 3)] for _ in range(8)
        ]
        return critical_value(chains, 0.5)

    values, errors = np.transpose([run() for _ in range(400)])
    assert errors.mean() == pytest.approx(math.sqrt(math.pi / 2 / (8 * 99)), rel=0.06)
    assert values.std() == pytest.approx(errors.mean(), rel=0.12)


def test_clusters_of_rods_from_their_g():
    result = cpct.simulate(
        small({"system": {"d": 1.5}, "input": {"g": DATA / "rods-bins-straddling.csv"}}, 2000, 4000)
    )
    summary, potential = result.summary, result.tables["potential"]
    assert (
        abs(summary["mean_cluster_size"] - (2 * math.exp(0.5) - 1))
        < 4 * summary["mean_cluster_size_err"]
        < 0.1
    )
    assert potential["r"][0] == 1
    assert np.abs(potential["V"]).max() < 0.2
    assert (np.abs(result.curves["g"] - result.curves["g_input"]) <= 5 * result.curves["g_err"] + 0.01).all()
    assert not summary["exact"]


@pytest.mark.parametrize(
    ("shape", "density", "phrase"),
    [
        (lambda r: 900 * r**2 * (r > 1), 0.5, "raw counts"),
        (
            lambda r: sum(12 / a * np.exp(-(((r - a) / 0.03) ** 2)) for a in np.sqrt(np.arange(1, 17))),
            1.41,
            "crystal",
        ),
        (lambda r: 1.0 * (r > 1), 1.0, "structure factor"),
    ],
)
def test_no_fluid_has_this_g(shape, density, phrase):
    r = np.arange(200) * 0.02 + 0.01
    Path("g.csv").write_text(table_text(r, shape(r)))
    with pytest.raises(cpct.NoSolutionError, match=phrase):
        cpct.simulate({"system": {"dimension": 3, "density": density, "d": 1.1}, "input": {"g": "g.csv"}})


@pytest.mark.slow_except("threshold")
@pytest.mark.parametrize(
    ("command", "key", "settings"),
    [
        (cpct.simulate, "mean_cluster_size", config(0.5, 1.08, 1.5, 0.1, 3)),
        (cpct.simulate, "mean_cluster_size", config(0.5, 1.5, dr=0.5) | {"field": {"length": 8}}),
        (cpct.threshold, "d_c", config(0.5, None, dimension=2)),
    ],
    ids=["bulk", "field", "threshold"],
)
def test_a_run_stops_at_its_precision_and_can_be_repeated(command, key, settings):
    simulation = {"particles": 400, "seed": 3, "precision": 0.006, "threads": 1}
    first = command(settings | {"simulation": simulation})
    assert first.summary[f"{key}_err"] < 0.006 * first.summary[key]
    first.save("first")
    text = Path("first/run.toml").read_text()
    assert f"sweeps = {first.summary['sweeps']}\n" in text
    Path("again.toml").write_text(text.replace("threads = 1", "threads = 3"))
    assert command("again.toml").summary[key] == first.summary[key]
    short = command(settings | {"simulation": simulation | {"precision": 1e-6, "sweeps": 256}}).summary
    assert "was not reached" in " ".join(short["warnings"])


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_moves_count_the_g_of_a_dilute_soft_gas(dimension):
    """That is exp(−βV), less a share of the order of the density and of 1/particles."""
    soft = {"kind": "inverse-power", "epsilon": 1.0, "exponent": 6, "cutoff": 2.0}
    result = cpct.simulate(small(config(0.004, 1.0, 2.5, 0.1, dimension, **soft), 2000, 4096))
    r = np.linspace(0, 2.5, 25 * 200 + 1)[1:] - 0.00025
    weights = r.reshape(25, -1) ** (dimension - 1)
    expected = np.average(np.exp(np.where(r < 2, -1 / r**6, 0.0)).reshape(25, -1), weights=weights, axis=1)
    g, error = result.curves["g"], result.curves["g_err"]
    assert g == pytest.approx(expected, abs=0.03)
    assert result.curves["P"][:10] == pytest.approx(g[:10])
    relative = error * np.sqrt(weights.mean(axis=1))
    assert relative[14:20].mean() < 0.9 * relative[20:].mean()  # past the cutoff, only the frames count


def test_the_metropolis_thresholds_are_exponential():
    @kernel
    def fill(out, seed):
        for start in range(0, len(out), WIDTH):
            store(out, start, exponentials(seed))

    values = np.empty(400_000)
    fill(values, seed_from(np.random.default_rng(0)))
    limits = np.array([0.001, 0.1, 1.0, 3.0, 7.0])
    shares = np.exp(-limits)
    errors = np.sqrt(shares * (1 - shares) / len(values))
    assert (np.abs((values > limits[:, None]).mean(axis=1) - shares) < 3.5 * errors).all()
