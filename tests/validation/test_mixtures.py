"""Mixtures: the exact 1D theory against outside values, the simulation against it, and what users can get wrong."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats

import cpct
from cpct.config.document import load_document
from cpct.results.compare import compare
from cpct.runs.settle import settle
from tests.support import DATA, ROOT, at, config, reference

CASES = reference("mixture-1d")
TWINS = {"species": [{"name": "A", "fraction": 0.3}, {"name": "B", "fraction": 0.7}]}
SMALL = {"simulation": {"particles": 600, "sweeps": 1280, "seed": 2}}


def two(**second):
    return {"species": [{"name": "A", "fraction": 0.6}, {"name": "B", "fraction": 0.4, **second}]}


def assert_agree(first, second, most=3):
    report = compare(first, second)
    assert all((entry["chi2"] or 0) < most for entry in report["curves"].values()), report["curves"]
    assert all(entry["chi2"] is None or entry["chi2"] < 16 for entry in report["scalars"].values()), report[
        "scalars"
    ]
    return report


@pytest.mark.parametrize("name", CASES)
def test_reference(name):
    case = CASES[name]
    result = cpct.solve(case["config"])
    assert result.summary["exact"]
    assert result.summary["error_estimate"] < 1e-9
    for key, value in case["summary"].items():
        assert result.summary[key] == pytest.approx(value, rel=1e-12)
    for key in set(case) - {"config", "summary", "r"}:
        np.testing.assert_allclose(at(result, key, case["r"]), case[key], rtol=0, atol=1e-9)
    size, fraction = result.tables["clusters"].values()
    assert size**2 @ fraction / (size @ fraction) == pytest.approx(
        result.summary["mean_cluster_size"], rel=1e-8
    )


@pytest.mark.slow_except("ideal", "square-well")
@pytest.mark.parametrize(
    "potential",
    [
        {"kind": "ideal"},
        {"kind": "square-well", "range": 1.25, "epsilon": 2},
        {"kind": "yukawa", "epsilon": -1.5, "kappa": 2, "cutoff": 2, "shift": True},
        {"kind": "lennard-jones", "epsilon": 2},
    ],
    ids=lambda potential: potential["kind"],
)
def test_two_identical_species_are_one(potential):
    """The grid has points on the corners of g, which are the hardest."""
    settings = config(0.6, 1.5, 6, 0.05, **potential)
    pure, mixed = cpct.solve(settings), cpct.solve(settings | TWINS)
    for key in ("g", "nnd", "P", "g:A:B", "P:B:B"):
        miss = np.abs(mixed.curves[key] - pure.curves[key.partition(":")[0]]).max()
        assert miss < min(1e-9, 10 * mixed.summary["error_estimate"] + 1e-10)
    for key in ("mean_cluster_size", "pressure", "decay_length", "bond_probability", "eta"):
        assert mixed.summary[key] == pytest.approx(pure.summary[key], rel=1e-11)


@pytest.mark.slow_except("soft")
@pytest.mark.parametrize(
    "settings",
    [
        *(case["config"] for case in CASES.values()),
        config(0.4, 1.6, kind="lennard-jones", epsilon=1.5) | two(sigma=1.3, epsilon=0.5, d=1.9),
        config(0.5, 1.6) | two(sigma=0.8, links=False),
    ],
    ids=[*CASES, "soft", "matrix"],
)
def test_simulation_agrees_in_1d(settings):
    sampled = cpct.simulate(settings | SMALL | {"grid": {"r_max": 6, "dr": 0.1}})
    report = assert_agree(cpct.solve(settings | {"grid": {"r_max": 6, "dr": 0.005}}), sampled)
    assert len([name for name in report["curves"] if ":" in name]) >= 4


@pytest.mark.slow_except("uniform-law3")
@pytest.mark.parametrize(
    ("name", "law"),
    [
        ("lognormal", stats.lognorm(np.sqrt(np.log(1.04)), scale=1.04**-0.5)),
        ("schulz", stats.gamma(25, scale=0.04)),
        ("gaussian", stats.norm(1, 0.2)),
        ("uniform", stats.uniform(1 - 0.2 * np.sqrt(3), 0.4 * np.sqrt(3))),
    ],
)
def test_distribution_of_sizes(name, law):
    """For additive rods each gap has the same exponential free part, so S needs only means over one size."""
    result = cpct.solve(config(0.5, 1.3, 3, 0.5) | {"sizes": {"distribution": name, "cv": 0.2}})
    lower, upper = law.ppf([1e-13, 1 - 1e-13])
    once, twice = (
        integrate.quad(lambda f, n=n: law.pdf(f) * np.exp(-0.15 * n * f), lower, upper)[0] for n in (1, 2)
    )
    # Q = 1 − u(f)·u(f′) has the rank 2.
    moments = np.array([[1, once], [-once, -twice]])
    right = np.linalg.solve(np.eye(2) - moments, [1, -once])
    assert result.summary["pressure"] == pytest.approx(1, rel=1e-9)
    assert result.summary["mean_cluster_size"] == pytest.approx(1 + 2 * np.array([1, once]) @ right, rel=1e-6)
    assert not result.summary["exact"]


def test_links_over_a_neighbour_are_owned_up_to():
    summary = cpct.solve(config(0.5, 2.5) | two(sigma=0.5, links=False)).summary
    assert (summary["exact"], "link over a neighbour" in summary["warnings"][0]) == (False, True)


@pytest.mark.slow
@pytest.mark.parametrize("dimension", [2, 3])
def test_identical_species_in_a_simulation(dimension):
    settings = config(0.4, 1.12, 2.4, 0.08, dimension, kind="square-well", range=1.2, epsilon=0.5) | SMALL
    mixed = cpct.simulate(settings | TWINS)
    assert_agree(cpct.simulate(settings), mixed)
    assert np.abs(mixed.curves["g:A:B"] - mixed.curves["g"]).max() < 0.04


@pytest.mark.slow
def test_contact_values_of_unlike_spheres():
    """Against the equation of state of Boublík, Mansoori, Carnahan, Starling and Leland; two layers of cells."""
    sigma, x, density = np.array([1.0, 3.0]), np.array([0.97, 0.03]), 0.27
    species = [{"name": "s", "fraction": 0.97}, {"name": "l", "fraction": 0.03, "sigma": 3.0}]
    settings = config(density, 1.0, 2.2, 0.05, 3) | {"species": species}
    curves = cpct.simulate(settings | {"simulation": {"particles": 1000, "sweeps": 4800, "seed": 1}}).curves
    second, third = (np.pi / 6 * density * x @ sigma**n for n in (2, 3))
    for name, row, reduced in (("g:s:s", 20, 0.5), ("g:s:l", 40, 0.75)):
        t = reduced * second / (1 - third)
        assert not curves[name][:row].any()
        assert 1.5 * curves[name][row] - 0.5 * curves[name][row + 1] == pytest.approx(
            (1 + 3 * t + 2 * t**2) / (1 - third), rel=0.04
        )


@pytest.mark.slow
def test_threshold_scales_all_ranges():
    settings = config(1.0, 0.5, dimension=2, kind="ideal") | {
        "simulation": {"particles": 3000, "sweeps": 200, "seed": 1}
    }
    summary = cpct.threshold(settings | {"sizes": {"distribution": "uniform", "cv": 3**-0.5}}).summary
    assert 1 - np.exp(-summary["eta_c"]) == pytest.approx(0.6866, abs=0.005)
    assert summary["eta_c"] == pytest.approx(np.pi / 4 * (0.5 * summary["scale_c"]) ** 2 * 4 / 3, rel=1e-9)
    shell = cpct.threshold(
        load_document(ROOT / "configs/simulated/conducting-spheres.toml").tables
        | {"simulation": {"particles": 800, "sweeps": 128, "seed": 1}}
    ).summary
    assert shell["shell_c"] == pytest.approx(shell["d_c"] - 1)
    assert 0.1 < shell["shell_c"] < 0.3  # tighter than the 0.28 of the conductors alone


def test_warns_when_a_mixture_separates():
    unlike = {"pair": [{"species": ["A", "B"], "kind": "hard-core"}]}
    settings = config(1.6, 0.3, 1, 0.5, 3, kind="ideal") | two() | unlike
    assert "separates" in " ".join(cpct.simulate(settings | SMALL).summary["warnings"])


def test_rules_for_an_unlike_pair():
    settings = config(kind="yukawa", epsilon=-1, kappa=1, cutoff=3) | two(
        sigma=2, epsilon=-4, kappa=3, cutoff=5, d=2.5
    )
    mixture = settle("solve", load_document(settings))[0].mixture
    unlike = mixture.interactions[0][1]
    assert (unlike.hard_diameter, unlike.reach, mixture.rule.ranges(1.5)[0, 1]) == (1.5, 4, 2)
    assert unlike.energy(np.array(2.5)) == pytest.approx(-2 * 1.5 / 2.5 * np.exp(-1.5))


@pytest.mark.parametrize(
    ("keys", "length"), [({"kind": "square-well"}, "range"), ({"kind": "yukawa", "kappa": 3}, "cutoff")]
)
def test_species_with_their_own_sigma_may_be_shorter_than_one(keys, length):
    """Two alike species are the pure fluid. The default sigma of [potential], 1, is no particle's."""
    potential = keys | {"epsilon": 1, length: 0.7}
    pure = cpct.solve(config(0.5, 0.8, sigma=0.5, **potential))
    twins = [entry | {"sigma": 0.5} for entry in TWINS["species"]]
    mixed = cpct.solve(config(0.5, 0.8, **potential) | {"species": twins})
    assert mixed.summary["mean_cluster_size"] == pytest.approx(pure.summary["mean_cluster_size"], rel=1e-8)
    twins[1]["sigma"] = 0.75
    with pytest.raises(cpct.InputError) as refusal:
        cpct.solve(config(0.5, 0.8, **potential) | {"species": twins})
    assert refusal.value.key == f"species.B.{length}"


def test_partial_curves_of_a_trajectory_add_up():
    file = DATA / "trajectories/discs.lammpstrj.gz"
    species = [{"name": "2", "d": 1.45}, {"name": "1"}]
    result = cpct.analyze({"system": {"d": 1.2}, "trajectory": {"file": file}, "species": species})
    small = cpct.analyze({"system": {"d": 1.2}, "trajectory": {"file": file, "types": "1"}})
    np.testing.assert_allclose(result.curves["g:1:1"][:100], small.curves["g"][:100])
    x = small.summary["particles"] / result.summary["particles"]
    total = (
        x**2 * result.curves["P:1:1"]
        + 2 * x * (1 - x) * result.curves["P:2:1"]
        + (1 - x) ** 2 * result.curves["P:2:2"]
    )
    np.testing.assert_allclose(total, result.curves["P"])
    matrix = cpct.analyze(
        {"system": {"d": 1.2}, "trajectory": {"file": file}, "species": [{"name": "2", "links": False}]}
    )
    assert matrix.summary["mean_cluster_size"] == small.summary["mean_cluster_size"]


@pytest.mark.parametrize(
    ("more", "phrase"),
    [
        (two(fraction=0.5), "species.fraction"),
        (two(name="a"), "species.name"),
        (two(name="a\nb"), "on one line"),
        ({"species": [{"fraction": 1}]}, "species.name is missing"),
        (two(sigma=-1), "species.B.sigma"),
        (two(sigmaa=1), "species.sigmaa"),
        (two(sigma=4), "system.density"),
        (two(kind="ideal"), "pair.kind"),
        (two() | {"pair": [{"species": ["A", "C"], "d": 1}]}, "pair.species"),
        ({"species": [{"name": f"s{i}", "fraction": 1 / 13} for i in range(13)]}, "past the limit of 12"),
        ({"sizes": {"distribution": "uniform", "cv": 0.7}}, "sizes.cv"),
        (two() | {"field": {"length": 5}}, "cpct analyze"),
        (two() | {"input": {"g": DATA / "rods-points.csv"}}, "cpct analyze"),
        (two() | {"system": {"dimension": 3, "density": 0.3, "d": 1.1}}, "cpct simulate"),
    ],
)
def test_bad_input(more, phrase):
    with pytest.raises(cpct.InputError, match=phrase):
        cpct.solve(config() | more)


def test_a_name_stays_text_and_can_be_swept(cli):
    name = '../$\\x$, "α"\u00a0#\u200d1'  # with a no-break space and a joiner, as in pasted text
    text = (ROOT / "configs/two-rods.toml").read_text().replace('"large"', json.dumps(name))
    sweep = (
        f"[sweep]\n{json.dumps(f'species.{name}.fraction')} = [0.1, 0.5]\n[output]\nformats = ['csv', 'png']"
    )
    Path("c.toml").write_text(text + sweep, encoding="utf-8")
    assert cli("sweep", "c.toml", "-j", 1, "--set", "grid.r_max=3").code == 0
    results = [cpct.load_result(folder) for folder in Path("out/c").iterdir() if folder.is_dir()]
    assert all(f"P:small:{name}" in result.curves for result in results)
    assert sorted(r.summary["pressure"] for r in results) == pytest.approx(
        [0.45 / (1 - 0.45 * (1 + x)) for x in (0.1, 0.5)]
    )
    assert cli("plot", "out/c").code == 0
