"""S and the threshold from g alone, against the fluids that gave the g: `make validate`."""

from pathlib import Path

import numpy as np
import pytest

import cpct
from tests.support import DATA, config, percus_yevick_structure_factor, reference, table_text

pytestmark = pytest.mark.slow
FLUIDS, SIZE = reference("fluids"), "mean_cluster_size"


def miss(summary, true, key=SIZE):
    """Relative, and in stated errors."""
    found = summary[key] / true - 1, (summary[key] - true) / summary[f"{key}_err"]
    print(
        f"\n  {key} is off by {found[0]:+.2%}, or {found[1]:+.1f} errors of {found[0] / found[1]:.2%}", end=""
    )
    return found


def from_table(name, variant, seed):
    case, path = FLUIDS[name], DATA / "fluids" / FLUIDS[name]["file"]
    row = max(index for index, size in enumerate(case[SIZE]) if size < 15)
    lines = path.read_text().splitlines()
    density, dimension = (float(line.partition("=")[2]) for line in lines[1:3])
    options = {"g": path, "r_max": 2.5 * density ** (-1 / dimension) if variant == "short" else None}
    if variant == "noisy":
        r, g, _ = np.loadtxt(lines[3:], delimiter=",").T
        Path("g.csv").write_text(
            table_text(r, g * (1 + 0.02 * np.random.default_rng(seed).normal(size=len(r))))
        )
        options["g"] = "g.csv"
    print(f"\n{name}, {variant}", end="")
    system = {"dimension": int(dimension), "density": density, "d": case["d"][row]}
    return miss(
        cpct.simulate({"system": system, "input": options, "simulation": {"seed": seed}}).summary,
        case[SIZE][row],
    )


def test_six_fluids():
    misses = {
        variant: np.array([from_table(name, variant, seed) for name in FLUIDS for seed in seeds])
        for variant, seeds in (("whole", (1, 2, 3)), ("short", (1, 2)), ("noisy", (1, 2)))
    }
    relative, scaled = misses["whole"][:, 0], np.vstack(list(misses.values()))[:, 1]
    print(
        f"\n  root mean square {np.sqrt(np.mean(relative**2)):.2%}, and {np.sqrt(np.mean(scaled**2)):.2f} errors"
    )
    assert np.sqrt(np.mean(relative**2)) < 0.015
    assert np.abs(relative).max() < 0.03
    assert 0.6 < np.sqrt(np.mean(scaled**2)) < 1.4
    assert np.abs(scaled).max() < 3.5


@pytest.mark.parametrize("name", FLUIDS)
def test_threshold(name):
    summary = cpct.threshold(
        {"input": {"g": DATA / "fluids" / FLUIDS[name]["file"]}, "simulation": {"seed": 1}}
    ).summary
    relative, scaled = miss(summary, FLUIDS[name]["d_c"], "d_c")
    assert abs(scaled) < 3
    assert abs(relative) < 0.002 or name in ("salr", "lj-gas")


@pytest.mark.parametrize(
    "settings",
    [
        config(0.35, 1.15, 5, 0.025, 3, kind="square-well", range=1.5, epsilon=0.5),
        config(0.9, 0.99, 4.5, 0.02, 3, kind="inverse-power", epsilon=4, exponent=6, cutoff=2.5, shift=True),
        config(0.9, 1.0, 8, 0.025, 2, kind="inverse-power", epsilon=8, exponent=3, cutoff=4, shift=True),
        config(1.0, 0.965, 4.5, 0.02, 3, kind="yukawa", sigma=0.5, epsilon=68, kappa=2, cutoff=4, shift=True),
        config(1.0, 0.98, 8, 0.025, 2, kind="yukawa", sigma=0.5, epsilon=62, kappa=2, cutoff=4, shift=True),
        config(1.0, 0.975, 4.5, 0.02, 3, kind="inverse-power", epsilon=9, exponent=4, cutoff=3, shift=True),
        config(0.84, 1.04, 5, 0.02, 3, kind="lennard-jones", epsilon=1 / 0.72, cutoff=2.5, shift=True),
        config(0.5, 2.5, 24, 0.05, kind="inverse-power", epsilon=10, neighbors=5),
        config(0.5, 2.5, 24, 0.05, kind="inverse-power", epsilon=10, neighbors="all", cutoff=9, shift=True),
    ],
    ids=[
        "square well",
        "soft spheres",
        "dipoles",
        "plasma",
        "dusty layer",
        "softer spheres",
        "triple point",
        "five neighbours",
        "pair chain",
    ],
)
def test_round_trip(settings):
    """The second to the seventh are nearly incompressible."""
    true = cpct.simulate(settings | {"simulation": {"seed": 1}})
    true.save("true")
    recovered = cpct.simulate({"input": {"g": "true/curves.csv"}, "simulation": {"seed": 2}}).summary
    assert abs(miss(recovered, true.summary[SIZE])[0]) < 0.03


def test_from_a_structure_factor_and_from_a_traced_curve():
    k = np.arange(0.3, 25, 0.1)
    factor = percus_yevick_structure_factor(k, 0.3) * (
        1 + 0.01 * np.random.default_rng(0).normal(size=len(k))
    )
    Path("s.csv").write_text(table_text(k, factor, header="k,S(k)"))
    spheres = config(0.3, 1.2, dimension=3) | {"simulation": {"seed": 1, "precision": 0.003}}
    true = cpct.simulate(spheres).summary[SIZE]
    for settings, expected in (
        ({"system": spheres["system"], "input": {"g": "s.csv"}}, true),
        (
            {
                "system": {"dimension": 3, "density": 0.8, "d": 1.036},
                "input": {"g": DATA / "awkward/traced.dat"},
            },
            8.85,
        ),
    ):
        summary = cpct.simulate(settings | {"simulation": {"seed": 1}}).summary
        assert abs(miss(summary, expected)[1]) < 3
        assert summary[f"{SIZE}_err"] < 0.5 * expected


def test_errors_beside_that_of_s_cover_the_misfit():
    """Only S is corrected for it. It shifts a whole curve one way, so one run says little."""
    settings = reference("lammps")["fluid"]["config"]
    true = cpct.simulate(settings | {"simulation": {"seed": 1}})
    table = {
        "system": settings["system"],
        "grid": settings["grid"],
        "input": {"g": DATA / "lammps-fluid.rdf"},
    }
    runs = [cpct.simulate(table | {"simulation": {"seed": seed}}) for seed in range(16)]
    rows = true.curves["P"] > 0.01

    def in_errors(found, expected, name):
        return (found[name] - expected[name]) / np.hypot(found[f"{name}_err"], expected[f"{name}_err"])

    with np.errstate(invalid="ignore"):
        misses = {"P": [in_errors(run.curves, true.curves, "P")[rows] for run in runs]}
    for name in ("links_per_particle", "correlation_length"):
        misses[name] = [in_errors(run.summary, true.summary, name) for run in runs]
    typical = {name: float(np.sqrt(np.mean(np.square(each)))) for name, each in misses.items()}
    print(
        "\n  root mean square of the misses, in errors:",
        {name: round(each, 2) for name, each in typical.items()},
    )
    assert all(1 / 1.5 < each < 1.5 for each in typical.values())


def test_no_fit_to_the_charged_colloid_misses_its_g():
    case = FLUIDS["charged"]
    settings = {"system": {"d": case["d"][-1]}, "input": {"g": DATA / "fluids" / case["file"]}}
    runs = [cpct.simulate(settings | {"simulation": {"seed": seed}}).summary for seed in range(1, 21)]
    misses = np.array([miss(run, case[SIZE][-1]) for run in runs])
    scatter = np.std([run[SIZE] for run in runs], ddof=1) / np.mean([run[f"{SIZE}_err"] for run in runs])
    print(
        f"\n  largest χ² {max(run['fit_chi2'] for run in runs):.2f}; scatter over stated error {scatter:.2f}"
    )
    assert not any("fit-misses-g" in run["warning_codes"] for run in runs)
    assert np.abs(misses[:, 0]).max() < 0.025
    assert scatter < 1.15


@pytest.mark.parametrize(
    "settings",
    [
        config(0.6, 1.15, 8, 0.025, 2),
        config(0.5, 1.2, 8, 0.025, 2, kind="lennard-jones", epsilon=1.0, cutoff=2.5, shift=True),
    ],
    ids=["hard discs", "Lennard-Jones"],
)
def test_s_from_g_does_not_lean_in_2d(settings):
    true = cpct.simulate(settings | {"simulation": {"seed": 1}})
    true.save("true")
    table = {"input": {"g": "true/curves.csv"}}
    runs = [cpct.simulate(table | {"simulation": {"seed": seed}}).summary for seed in range(2, 10)]
    lean = np.mean([miss(run, true.summary[SIZE])[0] for run in runs])
    print(f"\n  the mean is off by {lean:+.2%}")
    assert abs(lean) < 0.006
