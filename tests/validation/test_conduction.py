"""The conductivity of `analyze` and `simulate`: outside values, closed forms and critical exponents."""

import itertools
import math
from pathlib import Path

import numpy as np
import pytest
from scipy.special import spherical_jn

import cpct
from cpct.config.document import Document
from cpct.config.validation import validate
from cpct.runs.inputs import open_trajectory
from tests.support import DATA, reference

CASES = reference("conduction")
ON_THE_BOX = "conductivity depends on the box"


def config_of(name):
    config = CASES[name]["config"]
    return config | {
        "trajectory": config["trajectory"] | {"file": DATA / "trajectories" / config["trajectory"]["file"]}
    }


def summary_of(positions, box, d, conduction=None, periodic=None, **sections):
    config = {
        "system": {"d": d},
        "conduction": conduction or {},
        "trajectory": {"periodic": periodic},
    } | sections
    return cpct.analyze(config, [(np.array(positions, float), box)]).summary


def axes_of(summary):
    return [summary[f"conductivity_{name}"] for name in "xyz"[: summary["dimension"]]]


def warns(summary, words):
    return any(words in warning for warning in summary["warnings"])


@pytest.mark.parametrize("name", CASES)
def test_reference(name):
    summary = cpct.analyze(config_of(name)).summary
    is_tunneling = name.startswith("tunneling")
    for key, value in CASES[name]["summary"].items():
        assert summary[key] == pytest.approx(value, rel=1e-3 if is_tunneling else 1e-6, abs=0)
        assert summary[f"{key}_err"] > 0
    assert ("backbone_fraction" in summary) != is_tunneling


@pytest.mark.slow_for("tunneling-steep-6")
@pytest.mark.parametrize(("name", "copies"), [("tunneling-steep", 6), ("tunneling", 2), ("spheres", 3)])
def test_tiling_leaves_it_as_it_is(name, copies):
    config, tiles = config_of(name), np.array(list(itertools.product(range(copies), repeat=3)))
    frames = [
        numbered.frame
        for numbered in open_trajectory(validate(config), None, Document(config)).trajectory.frames()
    ]
    tiled = [
        ((frame.positions + (tiles @ frame.box.vectors)[:, None]).reshape(-1, 3), copies * frame.box.vectors)
        for frame in frames
    ]
    summary = cpct.analyze(config | {"trajectory": {}, "grid": {"r_max": 1.0}}, tiled).summary
    assert summary["particles"] >= 10**5 or name != "tunneling-steep"
    for key, value in CASES[name]["summary"].items():
        assert summary[key] == pytest.approx(value, rel=1e-6 if name == "spheres" else 1e-3, abs=0)


TRIANGULAR = [[1, 0], [0.5, math.sqrt(3) / 2]]
# The edges of a cell, its sites in units of those, the distance of neighbours, and σ for links of conductance 1.
LATTICES = {
    "square": (np.eye(2), [[0, 0]], 1.0, 1.0),
    "triangular": (TRIANGULAR, [[0, 0]], 1.0, math.sqrt(3)),
    "honeycomb": (TRIANGULAR, [[0, 0], [1 / 3, 1 / 3]], 1 / math.sqrt(3), 1 / math.sqrt(3)),
    "kagome": (TRIANGULAR, [[0, 0], [0.5, 0], [0, 0.5]], 0.5, math.sqrt(3) / 2),
    "cubic": (2 * np.eye(3), [[0, 0, 0]], 2.0, 0.5),
    "bcc": (np.eye(3), [[0, 0, 0], [0.5, 0.5, 0.5]], math.sqrt(3) / 2, 2.0),
    "fcc": ((1 - np.eye(3)) / 2, [[0, 0, 0]], math.sqrt(0.5), 4.0),
    "diamond": ((1 - np.eye(3)) / 2, [[0, 0, 0], [0.25, 0.25, 0.25]], math.sqrt(3) / 4, 1.0),
}


def lattice(name, cells):
    edges, sites = map(np.array, LATTICES[name][:2])
    corners = np.array(list(itertools.product(range(cells), repeat=len(edges))))
    return (corners[:, None] + sites).reshape(-1, len(edges)) @ edges, cells * edges


@pytest.mark.parametrize("name", LATTICES)
def test_lattices(name):
    spacing, expected = LATTICES[name][2:]
    positions, box = lattice(name, 40 if len(LATTICES[name][0]) == 2 else 11)
    summary = summary_of(positions, box, 1.05 * spacing, {"conductance": 3.0})
    assert axes_of(summary) == pytest.approx([3 * expected] * len(box), rel=1e-7)
    assert summary["backbone_fraction"] == 1
    assert not warns(summary, ON_THE_BOX)


@pytest.mark.parametrize(("cells", "decay"), [(2, 0.9), (3, 0.3), (8, 0.3), (4, 0.004)])
def test_tunneling_on_a_lattice_is_a_sum_over_all_its_sites(cells, decay):
    """Also where it reaches over many boxes."""
    sites = 2.0 * np.array(list(itertools.product(range(-14, 15), repeat=3)))
    expected = np.exp(-2 * np.maximum(np.linalg.norm(sites, axis=1) - 1.5, 0) / decay) @ sites[:, 0] ** 2 / 16
    summary = summary_of(
        *lattice("cubic", cells), 1.9, {"kind": "tunneling", "contact": 1.5, "decay_length": decay}
    )
    assert axes_of(summary) == pytest.approx([expected] * 3, rel=summary["conductivity_bound"], abs=0)
    assert summary["conductivity_bound"] < 1e-3


def test_a_wide_gap_beside_a_narrow_bridge():
    """The bridge sets the threshold, but the 1,600 pairs across the gap, six decay lengths further, carry 1%."""
    sheet = [[0, y, z] for y in range(40) for z in range(40)]
    positions = [*sheet, [0.5, 0, 0]]
    summary = summary_of(
        positions, [1.0, 40, 40], 0.9, {"kind": "tunneling", "contact": 0.0, "decay_length": 1 / 12}
    )
    assert summary["conductivity_x"] * 1600 == pytest.approx(
        math.exp(-12) / 2 + 1600 * math.exp(-24), rel=1e-3
    )


def test_an_open_axis_by_hand():
    """Between the electrodes lie a link, two paths of two links, and a link: 3 Ω. One particle dangles."""
    path = [[0.2, 2], [1.1, 2], [1.8, 2.6], [1.8, 1.4], [2.5, 2], [3.4, 2], [1.8, 3.5]]
    summary = summary_of(path, [3.6, 5.0], 1.0, periodic=[False, True])
    assert axes_of(summary) == [pytest.approx(3.6 / 5 / 3), 0]
    assert summary["backbone_fraction"] == pytest.approx(6 / 7)
    deeper = summary_of(path, [3.6, 5.0], 1.0, {"electrode": 1.2}, periodic=[False, True])
    assert deeper["conductivity_x"] == pytest.approx(3.6 / 5)
    missed = summary_of(path, [3.6, 5.0], 1.0, {"electrode": 0.1}, periodic=[False, True])
    assert missed["conductivity"] == missed["backbone_fraction"] == 0
    assert warns(missed, "along x is 0 because no particle lies in one of the electrodes")


def sticks(rows, conduction, periodic=(False, False)):
    Path("sticks.csv").write_text("x1,y1,x2,y2\n" + "".join(",".join(map(str, row)) + "\n" for row in rows))
    trajectory = {"file": "sticks.csv", "box": [10, 5], "periodic": periodic}
    return cpct.analyze({"system": {"d": 0}, "conduction": conduction, "trajectory": trajectory}).summary


def test_wires_between_open_faces_by_hand():
    """3 and then 7 along the sticks that leave the electrodes, 2 along the one across, and two contacts."""
    rows = [[-1, 1, 4, 1], [3, 0.5, 3, 4], [2, 3, 10, 3]]
    summary = sticks(rows, {"conductance": 0.25, "resistance_per_length": 2.0})
    assert summary["conductivity_x"] == pytest.approx(10 / 5 / (2 * 12 + 2 * 4))
    deeper = sticks(rows, {"conductance": 0.25, "resistance_per_length": 2.0, "electrode": 0.4})
    assert deeper["conductivity_x"] == pytest.approx(10 / 5 / (2 * 11.2 + 2 * 4))
    assert sticks(rows, {"conductance": 0.25})["conductivity_x"] == pytest.approx(10 / 5 / 8)


def test_a_rod_across_both_electrodes_is_a_short():
    summary = sticks([[0, 1, 10, 4], [1, 1, 2, 1]], {})
    assert summary["conductivity_x"] is summary["conductivity"] is None
    assert warns(summary, "along x is infinite")
    wire = sticks([[0, 1, 10, 4], [1, 1, 2, 1]], {"resistance_per_length": 1.0})
    assert wire["conductivity_x"] == pytest.approx(10 / 5 / math.sqrt(109))


def test_parallel_rods_touch_in_the_middle_of_their_overlap():
    """Those of 6 and 7 overlap by 1 and by 2, at places 4.5 and 5.5 apart."""
    Path("rods.csv").write_text("x1,y1,x2,y2\n0,1,6,1\n5,1.2,12,1.2\n")
    trajectory = {"file": "rods.csv", "box": [10, 5]}
    config = {"system": {"d": 0.3}, "conduction": {"resistance_per_length": 0.5}, "trajectory": trajectory}
    assert cpct.analyze(config).summary["conductivity_x"] == pytest.approx(10 / 5 / (0.5 * 10 + 2))


def dump(rows, columns, box=(6, 5, 5)):
    header = f"ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n{len(rows)}\nITEM: BOX BOUNDS pp pp pp\n"
    header += "".join(f"0 {side}\n" for side in box) + f"ITEM: ATOMS id {columns}\n"
    Path("a.dump").write_text(
        header + "".join(f"{k} {' '.join(map(str, row))}\n" for k, row in enumerate(rows, 1))
    )
    return {"file": "a.dump"}


def test_a_molecule_is_one_node():
    rows = [
        [1, 5.5, 1, 1],
        [1, 0.5, 1, 1],
        [2, 1.5, 1, 1],
        [2, 2.5, 1, 1],
        [3, 3.5, 1, 1],
        [3, 4.5, 1, 1],
        [4, 3, 3, 3],
    ]
    config = {"system": {"d": 1.1, "dimension": 3}, "conduction": {}}
    trajectory = dump(rows, "mol x y z")
    particles = cpct.analyze(config | {"trajectory": trajectory}).summary
    molecules = cpct.analyze(config | {"trajectory": trajectory | {"unit": "molecule"}}).summary
    assert (particles["conductivity_x"], particles["backbone_fraction"]) == pytest.approx((6 / 25 / 6, 6 / 7))
    assert (molecules["conductivity_x"], molecules["backbone_fraction"]) == pytest.approx((6 / 25 / 3, 3 / 4))


@pytest.mark.parametrize(
    "sections",
    [
        {},
        {"system": {"shell": 0.2, "dimension": 3}},
        {"species": [{"name": "1", "sigma": 1.0}, {"name": "2", "sigma": 2.0}]},
        {"potential": {"kind": "hard-core", "sigma": 1.5}},
        {"potential": {"kind": "ideal"}, "species": [{"name": "1", "d": 1.0}, {"name": "2", "d": 2.0}]},
    ],
)
def test_the_contact_of_a_trajectory(sections):
    """Unlike particles touch at 1.5, so that the gaps in the chain are 1 and 2."""
    columns = "type x y z" + (" mass" if "potential" in sections or "species" in sections else " radius")
    trajectory = dump([[1, 0, 1, 1, 0.5], [2, 2.5, 1, 1, 1.0]], columns, (6, 9, 9))
    config = {"system": {"d": 1.2, "dimension": 3}, "conduction": {"kind": "tunneling", "decay_length": 0.1}}
    summary = cpct.analyze(config | {"trajectory": trajectory} | sections).summary
    assert summary["conductivity_x"] == pytest.approx(6 / 81 / (math.exp(20) + math.exp(40)), rel=1e-6, abs=0)


def test_species_that_do_not_link_carry_no_current():
    rows = [[1 + k % 2, k, 1, 1] for k in range(6)]
    config = {"system": {"d": 1.1, "dimension": 3}, "trajectory": dump(rows, "type x y z")}
    tunneling = {"kind": "tunneling", "contact": 1.0, "decay_length": 0.1}
    for sections in (
        {"species": [{"name": "2", "links": False}]},
        {"pair": [{"species": ["1", "2"], "d": 0}]},
    ):
        chains = 2 if "pair" in sections else 1
        assert cpct.analyze(config | sections | {"conduction": {}}).summary["conductivity"] == 0
        found = cpct.analyze(config | sections | {"conduction": tunneling}).summary["conductivity_x"]
        assert found == pytest.approx(chains * 6 / 25 / 3 * math.exp(-20), rel=1e-6, abs=0)


def test_where_tunneling_has_no_answer():
    positions = np.random.default_rng(0).random((4000, 3)) * [14, 14, 14]
    tunneling = {"kind": "tunneling", "contact": 1.0, "decay_length": 0.3}
    slab = summary_of(positions, [14, 14, 60], 1.0, tunneling)
    assert slab["conductivity_x"] > 0
    assert slab["conductivity_z"] is slab["conductivity"] is None
    assert warns(slab, "along z is unknown")
    assert warns(
        summary_of(positions, [14] * 3, 1.0, tunneling | {"decay_length": 1e9}), "x, y and z is unknown"
    )
    tiny = summary_of(positions, [14] * 3, 1.0, tunneling | {"contact": 0.1, "decay_length": 1e-9})
    assert tiny["conductivity"] == 0
    assert warns(tiny, "counts as 0")


@pytest.mark.parametrize(
    ("conduction", "words"),
    [
        ({"kind": "tunneling"}, "conduction.decay_length is missing"),
        ({"kind": "tunneling", "decay_length": 0.1}, "conduction.contact is missing"),
        ({"decay_length": 0.1}, "for the kind 'contact'"),
        ({"kind": "tunnelling"}, "Did you mean 'tunneling'"),
        ({"resistance_per_length": 1.0}, "there are none"),
        ({"conductance": 0}, "a number > 0"),
        ({"conductance": 1e300}, "past the limit"),
    ],
)
def test_refusals(conduction, words):
    with pytest.raises(cpct.InputError, match=words):
        summary_of(*lattice("cubic", 3), 2.1, conduction)


def simulated(system, conduction, potential="ideal", **simulation):
    config = {
        "system": system,
        "potential": {"kind": potential},
        "conduction": conduction,
        "grid": {"r_max": 1.5},
    }
    return cpct.simulate(
        config | {"simulation": {"seed": 1, "particles": 2000, "sweeps": 32} | simulation}
    ).summary


def test_a_chain_of_hard_rods_is_its_gaps_in_series():
    """The gaps are exponential with the mean 0.01, so that ⟨exp(20·gap)⟩ = 5/4 for each 1.01 of length."""
    dense = {"dimension": 1, "density": 1 / 1.01, "d": 1.5}
    summary = simulated(dense, {"kind": "tunneling", "decay_length": 0.1}, "hard-core", sweeps=1024)
    assert summary["conductivity"] == pytest.approx(1.01 / 1.25, rel=2e-3)


def test_a_tiny_conductivity_has_an_error():
    system = {"dimension": 1, "density": 0.5, "d": 1.5}
    steep = simulated(
        system, {"kind": "tunneling", "decay_length": 0.02}, "hard-core", particles=200, sweeps=256
    )
    assert 0 < steep["conductivity_err"] < 2 * steep["conductivity"] < 1e-165
    assert warns(steep, ON_THE_BOX)


@pytest.mark.slow
def test_the_dense_ideal_gas():
    """Potentials that follow the field give ρ²/2·∫G·x² dV. To first order, waves of the density lower that."""
    density, k = 20.0, np.linspace(0.01, 300, 30_000)
    transform, slope = 4 * np.pi * spherical_jn(1, k) / k, 4 * np.pi * spherical_jn(2, k) / k
    relaxed = density * np.sum(slope**2 / 3 / (4 * np.pi / 3 - transform) * k**2) * 0.01 / (2 * np.pi**2)
    summary = simulated({"dimension": 3, "density": density, "d": 1.0}, {}, particles=4000, sweeps=16)
    assert summary["conductivity"] == pytest.approx(density**2 * 2 * np.pi / 15 - relaxed, rel=0.004)


def test_the_warning_is_for_the_threshold_alone():
    below, near, above = (simulated({"dimension": 3, "eta": eta, "d": 1.0}, {}) for eta in (0.15, 0.35, 0.8))
    assert below["conductivity"] == below["conductivity_err"] == below["backbone_fraction"] == 0
    assert [warns(summary, ON_THE_BOX) for summary in (below, near, above)] == [False, True, False]
    assert not above["warnings"]


@pytest.mark.slow
def test_a_precision_is_that_of_the_conductivity():
    summary = simulated(
        {"dimension": 3, "eta": 0.5, "d": 1.0}, {}, particles=500, sweeps=10**5, precision=0.01
    )
    assert 0.005 < summary["conductivity_err"] / summary["conductivity"] <= 0.01


def test_outputs(cli):
    file = DATA / "trajectories" / "box.lammpstrj.gz"
    settings = ["--set", "conduction.kind=contact", "--set", 'output.formats=["csv","npz","xyz"]']
    assert cli("analyze", file, "--d", 1.3, "--stop", 2, *settings, "-o", "a").code == 0
    result = cpct.load_result("a")
    assert result.tables["frames"]["conductivity_y"].mean() == pytest.approx(
        CASES["spheres"]["summary"]["conductivity_y"]
    )
    currents = np.loadtxt("a/clusters.xyz", skiprows=2, usecols=(7, 8, 9, 10))
    assert currents[:, 3].mean() == result.tables["frames"]["backbone_fraction"][-1]
    assert not currents[currents[:, 3] == 0].any()
    assert 0.02 < currents[:, :3].max() <= 1
    assert cli("plot", "a", "--y", "view,clusters,conductivity", "-o", "a.svg").code == 0
    assert "share of the current along x" in Path("a.svg").read_text()
    assert cli("analyze", "a/run.toml", "-o", "b").code == 0
    assert cli("compare", "a", "b", "--tolerance", 0).code == 0


@pytest.mark.slow
@pytest.mark.parametrize(("dimension", "eta", "expected"), [(3, 0.341889, 2.28), (2, 1.128087, 0.98)])
def test_the_exponent_at_the_threshold(dimension, eta, expected):
    """σ ~ L^(−t/ν). The thresholds are those of Lorenz and Ziff, and of Mertens and Moore."""
    sizes, system = np.array([2000, 8000, 32_000, 128_000]), {"dimension": dimension, "eta": eta, "d": 1.0}
    runs = [
        simulated(system, {}, particles=int(size), sweeps=int(4000 * (8000 / size) ** 0.4)) for size in sizes
    ]
    means, errors = np.array([(run["conductivity"], run["conductivity_err"]) for run in runs]).T
    line, covariance = np.polyfit(
        np.log(sizes) / dimension, np.log(means), 1, w=means / errors, cov="unscaled"
    )
    print("between neighbouring sizes:", -dimension * np.diff(np.log(means)) / np.diff(np.log(sizes)))
    print(f"{dimension}D: t/ν = {-line[0]:.3f} ± {covariance[0, 0] ** 0.5:.3f}")
    assert -line[0] == pytest.approx(expected, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("conduction", [{}, {"kind": "tunneling", "decay_length": 0.1}])
def test_hard_spheres_scatter_as_their_errors_say(conduction):
    system = {"dimension": 3, "density": 0.6, "d": 1.15}
    runs = [
        simulated(system, conduction, "hard-core", particles=1000, sweeps=2048, seed=seed)
        for seed in range(30)
    ]
    means, errors = np.array([(run["conductivity"], run["conductivity_err"]) for run in runs]).T
    ratio = means.std(ddof=1) / np.sqrt(np.mean(errors**2))
    print(f"the scatter is {ratio:.2f} times the error")
    assert 0.65 < ratio < 1.4
