"""The threshold as a loading. The slow tests run at the default settings, and print their figures."""

import json
import math
from pathlib import Path

import numpy as np
import pytest

import cpct
from cpct.drawing.style import Options
from cpct.model.mixture import Mixture
from cpct.model.potentials import HardCore, LennardJones
from cpct.model.state import State
from cpct.results.plot import results_figure
from cpct.results.plot.sweeps import sweeps_figure
from cpct.sampling.fluid import Fluid
from cpct.sampling.space.pressure import pressure, strain_for
from cpct.sampling.space.spheres import Spheres
from tests.support import DATA, ROOT, config, reference

PUBLISHED = {2: 1.12808737, 3: 0.341889}
FLUIDS = {name: case for name, case in reference("fluids").items() if name != "salr"}
LENNARD_JONES = {"kind": "lennard-jones", "epsilon": 1.0, "cutoff": 2.5, "shift": True}
BRANCHING = {"threshold": {"method": "branching"}}
FILLER = ROOT / "configs/loadings/filler.toml"


def sized(particles=None, sweeps=None, seed=1, **more):
    return {"simulation": {"particles": particles, "sweeps": sweeps, "seed": seed, **more}}


def backwards(name):
    """The config of a reference fluid at its d_c, and the density that it had."""
    case = FLUIDS[name]
    header = dict(
        line[2:].split(" = ") for line in (DATA / "fluids" / case["file"]).read_text().splitlines()[1:3]
    )
    system = {"dimension": int(header["dimension"]), "d": case["d_c"], "temperature": case["temperature"]}
    return {"system": system, "potential": case["source"]}, float(header["density"])


def lennard_jones(temperature, d):
    return {"system": {"dimension": 3, "d": d, "temperature": temperature}, "potential": LENNARD_JONES}


@pytest.mark.slow_except("3")
@pytest.mark.parametrize("dimension", PUBLISHED)
def test_overlapping_particles(dimension):
    material = {"material": {"filler_density": 3.0, "matrix_density": 1.0}}
    result = cpct.threshold(
        config(None, 40.0, dimension=dimension, kind="ideal") | sized(4000, 320) | material
    )
    summary, eta = result.summary, PUBLISHED[dimension]
    assert abs(summary["eta_c"] - eta) < 4 * summary["eta_c_err"] < 0.03 * eta
    assert summary["density_c"] * math.pi * 40**dimension / (2 * dimension) == pytest.approx(summary["eta_c"])
    covered = -math.expm1(-summary["eta_c"])
    assert summary["volume_fraction_c"] == pytest.approx(covered)
    assert summary["volume_fraction_c_err"] == pytest.approx((1 - covered) * summary["eta_c_err"], rel=1e-3)
    assert summary["weight_fraction_c"] == pytest.approx(3 * covered / (1 + 2 * covered))

    (axes,) = results_figure([result], ["run"], Options()).axes
    assert axes.get_xlabel() == f"loading (% by {'weight' if dimension == 3 else 'mass of the layer'})"
    assert axes.xaxis.get_major_formatter()(0.25, 0) == "25"
    curves = [line.get_xydata() for line in axes.lines if len(line.get_xdata()) > 2]
    at_the_threshold = [np.interp(summary["weight_fraction_c"], *curve.T) for curve in curves]
    assert at_the_threshold == pytest.approx([{2: 0.521, 3: 0.258}[dimension]] * 3, abs=0.08)


@pytest.mark.slow
def test_overlapping_discs_of_many_sizes():
    sizes = {"sizes": {"distribution": "uniform", "cv": 3**-0.5}}
    summary = cpct.threshold(config(None, 1.0, dimension=2, kind="ideal") | sizes | sized(4000, 320)).summary
    assert abs(summary["volume_fraction_c"] - 0.6866) < 4 * summary["volume_fraction_c_err"] < 0.015


@pytest.mark.slow
def test_hard_discs_among_insulators_and_back():
    """The loading at a shell, and the shell at that loading."""
    species = [{"name": "a", "fraction": 0.8}, {"name": "b", "fraction": 0.2, "sigma": 0.7, "links": False}]
    settings = {"potential": {"kind": "hard-core"}, "species": species} | sized(1600, 1024)
    loading = cpct.threshold(settings | {"system": {"dimension": 2, "shell": 0.5}}).summary
    assert loading["volume_fraction_c"] == pytest.approx(loading["density_c"] * 0.8 * math.pi / 4)
    system = {"dimension": 2, "shell": 0.1, "volume_fraction": loading["volume_fraction_c"]}
    assert cpct.threshold(settings | {"system": system}).summary["shell_c"] == pytest.approx(0.5, abs=0.02)


def test_a_reference_backwards_in_a_short_run():
    settings, density = backwards("discs")
    summary = cpct.threshold(settings | sized(400, 512)).summary
    assert abs(summary["density_c"] - density) < 4 * summary["density_c_err"] < 0.1 * density


@pytest.mark.slow
def test_a_reference_backwards_repeats_on_any_threads(cli):
    settings, density = backwards("discs")
    first = cpct.threshold(settings | sized(800, precision=0.006, threads=1))
    assert abs(first.summary["density_c"] - density) < 4 * first.summary["density_c_err"] < 0.03 * density
    assert not first.summary["warnings"]
    first.save("first")
    again = cli("threshold", "first/run.toml", "--json", "--set", "simulation.threads=2")
    assert json.loads(again.out)["density_c"] == first.summary["density_c"]
    assert "critical loading by area" in again.err
    assert f"{100 * first.summary['volume_fraction_c']:.2f} ±" in again.err


@pytest.mark.slow_except("discs")
@pytest.mark.parametrize("name", FLUIDS)
def test_the_instant_estimate(name):
    settings, density = backwards(name)
    summary = cpct.threshold(settings | BRANCHING).summary
    assert abs(summary["density_c"] - density) < 3 * summary["density_c_err"] < 0.08 * density


@pytest.mark.parametrize(("method", "eta"), [("closure", 0.275724), ("percus-yevick", 0.5)])
def test_the_theories_of_the_ideal_gas(cli, method, eta):
    text = f"system = {{dimension = 3, d = 2}}\npotential.kind = 'ideal'\nthreshold.method = '{method}'"
    header, row = cli("threshold", "-", "-o", "-", stdin=text).out.splitlines()
    found = dict(zip(header.split(","), map(float, row.split(",")), strict=True))
    assert found["density_c"] == pytest.approx(eta * 3 / (4 * math.pi), rel=1e-5)


@pytest.mark.slow_for("condensed-simulation", "condensed-branching")
@pytest.mark.parametrize("method", ["simulation", "branching"])
@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ("system = {dimension = 3, shell = 1e-4}\npotential.kind = 'hard-core'", "frozen or jammed"),
        ("system = {dimension = 3, d = 0.9}\npotential.kind = 'hard-core'", "No two particles can link"),
        (
            "system = {dimension = 3, d = 1.5, temperature = 0.8}\npotential = {kind = 'lennard-jones', epsilon = 1}",
            "split into gas and liquid",
        ),
        (
            f"threshold.vary = 'density'\ninput.g = '{DATA / 'fluid-spheres.csv'}'",
            "A g(r) belongs to one density",
        ),
        (
            "system.dimension = 3\nthreshold.vary = 'density'\ntrajectory.file = 'a.xyz'",
            "`cpct analyze` finds d_c",
        ),
    ],
    ids=["frozen", "no-links", "condensed", "g", "trajectory"],
)
def test_where_there_is_no_answer(cli, method, text, phrase):
    run = cli("threshold", "-", "--json", "--set", f"threshold.method={method}", stdin=text)
    assert (run.code, run.out) == (3, "")
    assert phrase in run.err


def test_what_is_varied():
    given = config(0.5, 1.2, dimension=3) | BRANCHING
    assert "density_c" not in cpct.threshold(given).summary
    asked = cpct.threshold(given | {"threshold": {"method": "branching", "vary": "density"}}).summary
    assert "d_c" not in asked
    assert "system.density is not used" in asked["notes"][0]
    with pytest.raises(cpct.InputError, match=r"system\.density is missing"):
        cpct.threshold(config(None, 1.2, dimension=3) | {"threshold": {"vary": "range"}})
    with pytest.raises(cpct.InputError, match=r"and so is system\.d"):
        cpct.threshold(config(None, None, dimension=3))


def test_a_g_without_a_density_has_no_loading():
    rows = (DATA / "fluids/discs.csv").read_text().replace("# density = 0.6\n", "")
    Path("g.csv").write_text(rows)
    with pytest.raises(cpct.NoSolutionError, match="belongs to one density"):
        cpct.threshold({"system": {"d": 1.2}, "input": {"g": "g.csv"}})
    with pytest.raises(cpct.InputError, match="does not state it"):
        cpct.threshold({"input": {"g": "g.csv"}})


@pytest.mark.slow
def test_the_estimate_sees_soft_particles_freeze():
    with pytest.raises(cpct.NoSolutionError, match="frozen"):
        cpct.threshold(config(None, 1.2, dimension=3, kind="yukawa", epsilon=100, kappa=1) | BRANCHING)


@pytest.mark.slow
def test_species_that_only_keep_each_other_out():
    """Neither has a size of its own. At the critical density, the critical range is the given one."""
    settings = config(None, 1.0, dimension=2, kind="ideal") | sized(1600, 256)
    settings["species"] = [{"name": name, "fraction": 0.5} for name in "ab"]
    settings["pair"] = [{"species": ["a", "b"], "kind": "hard-core", "sigma": 0.3, "d": 0}]
    settings["system"]["density"] = cpct.threshold(settings).summary["density_c"]
    assert cpct.threshold(settings).summary["scale_c"] == pytest.approx(1.0, abs=0.02)


def test_a_percolation_diagram(cli):
    Path("filler.toml").write_text(
        FILLER.read_text() + "[sweep]\ncommand = 'threshold'\nsystem.shell = [0.01, 2.0, 4.0, 8.0]"
    )
    run = cli("sweep", "filler.toml", "--set", "threshold.method=branching")
    assert run.code == 1
    assert "weight_fraction_c" in run.err
    (axes,) = sweeps_figure([Path("out/filler/sweep.csv")], ["run"], Options()).axes
    assert axes.get_ylabel() == "critical loading (% by weight)"
    frozen, *loadings = axes.lines[0].get_ydata()
    assert math.isnan(frozen)
    assert loadings == sorted(loadings, reverse=True)
    assert axes.lines[0].get_linestyle() == "-"
    assert cli("plot", "out/filler/shell-2.0", "--x", "density").code == 0


@pytest.mark.slow_except("interaction0-0.6-4.283")
@pytest.mark.parametrize(
    ("interaction", "density", "expected"),
    [
        (HardCore().interaction(1.0), 0.6, 4.283),  # Carnahan and Starling
        (LennardJones(epsilon=1, cutoff=2.5, shift=True).interaction(0.8), 0.7303, 0.023),  # beside its gas
    ],
)
def test_the_pressure(interaction, density, expected):
    fluid = Fluid(Mixture.pure(interaction, 1.0), State(3, density, 1.0))
    chain, values = Spheres(fluid, 500, np.random.default_rng(1), 0.1), []
    chain.advance(500, tune=True)
    for _ in range(2000):
        chain.advance(4)
        values.append(pressure(chain, strain_for(fluid)))
    assert np.mean(values) == pytest.approx(expected, abs=0.08)


def report(summary, key, expected):
    value, error = summary[key], summary[f"{key}_err"]
    print(
        f"\n  {key} {value:.6g} ± {error:.2g}: {value / expected - 1:+.2%}, {(value - expected) / error:+.1f} errors"
    )
    return abs(value / expected - 1), abs(value - expected) / error


@pytest.mark.slow
@pytest.mark.parametrize("dimension", PUBLISHED)
def test_published_thresholds(dimension):
    summary = cpct.threshold(config(None, 1.0, dimension=dimension, kind="ideal") | sized()).summary
    assert report(summary, "eta_c", PUBLISHED[dimension])[0] < 0.003


@pytest.mark.slow
@pytest.mark.parametrize("name", FLUIDS)
def test_the_references_backwards(name):
    settings, density = backwards(name)
    summary = cpct.threshold(settings | sized()).summary
    relative, own_errors = report(summary, "density_c", density)
    assert relative < 0.015
    # The reference's d_c is itself simulated, and its error moves the density that belongs to it.
    moved = settings | {"system": settings["system"] | {"d": FLUIDS[name]["d_c"] + FLUIDS[name]["d_c_err"]}}
    at_d_c, beside = (cpct.threshold(each | BRANCHING).summary["density_c"] for each in (settings, moved))
    errors = (summary["density_c"] - density) / math.hypot(summary["density_c_err"], at_d_c - beside)
    print(f"  with the reference's error of {at_d_c - beside:.2g}: {errors:+.1f} errors")
    assert abs(errors) < 3
    assert not summary["warnings"]
    assert own_errors < 3


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [config(None, 1.0, dimension=3, kind="ideal"), config(None, 1.2, dimension=3)],
    ids=["ideal", "hard"],
)
def test_the_error_is_the_scatter_over_seeds(settings):
    summaries = [cpct.threshold(settings | sized(seed=seed)).summary for seed in range(16)]
    values, errors = np.array([(each["density_c"], each["density_c_err"]) for each in summaries]).T
    ratio = values.std(ddof=1) / errors.mean()
    print(f"\n  {values.mean():.6g}, which scatters by {ratio:.2f} times its error of {errors.mean():.2g}")
    assert 0.7 < ratio < 1.4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shell", "mixture", "phrase"),
    [
        (1e-4, {"sizes": {"distribution": "lognormal", "cv": 0.2}}, "jammed"),
        (
            0.25,
            {
                "species": [{"name": name, "fraction": 0.5} for name in "ab"],
                "pair": [{"species": ["a", "b"], "sigma": 1.6}],
            },
            "different composition",
        ),
    ],
)
def test_a_mixture_without_a_threshold(shell, mixture, phrase):
    settings = {"system": {"dimension": 3, "shell": shell}, "potential": {"kind": "hard-core"}}
    with pytest.raises(cpct.NoSolutionError, match=phrase):
        cpct.threshold(settings | mixture | sized())


@pytest.mark.slow
def test_the_estimate_on_the_fluids_of_its_calibration():
    from scripts.branching import fluids

    stored, found = np.load(fluids.DATA), {2: [], 3: []}
    for name, (dimension, density, _) in fluids.FLUIDS.items():
        settings = fluids.config_of(name) | BRANCHING
        settings["system"] = {"dimension": dimension, "d": float(stored[f"{name}/d_c"])}
        try:
            summary = cpct.threshold(settings).summary
        except cpct.NoSolutionError as refusal:
            print(f"\n  {name}: {refusal}")
        else:
            found[dimension].append((summary["density_c"] / density - 1, summary["density_c_err"] / density))
    for dimension, rows in found.items():
        misses, errors = np.abs(rows).T
        covered = np.mean(misses < errors)
        rms = np.sqrt(np.mean(misses**2))
        print(f"\n  {dimension}D: {rms:.2%} rms, {misses.max():.2%} at most; {covered:.0%} within an error")
        assert misses.max() < 0.08
        assert covered > 0.5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("temperature", "d", "phrase"),
    [
        (0.8, 1.06, "lies in the liquid"),
        (0.8, 1.11, "split into gas and liquid, from"),  # a stretched liquid would connect
        (0.8, 2.5, "split into gas and liquid, from"),  # and here a supersaturated gas
        (0.8, 4.0, "that of the gas"),
        (0.8, 1.0, "frozen"),
    ],
)
def test_around_the_gap_of_a_lennard_jones_fluid(temperature, d, phrase):
    """At kT = 0.8 its gas and its liquid have the densities 0.020 and 0.730 (Vrabec, Kedia, Fuchs and Hasse)."""
    try:
        summary = cpct.threshold(lennard_jones(temperature, d) | sized(4000, 1600)).summary
    except cpct.NoSolutionError as refusal:
        said = str(refusal)
    else:
        said = " ".join(summary["warnings"] + summary["notes"])
        assert not 0.020 < summary["density_c"] < 0.730
    assert phrase in said
