"""Where the current goes: the columns that [conduction] adds to links.csv and units.csv."""

import itertools
from pathlib import Path

import numpy as np
import pytest

import cpct
from tests.observables.test_conductors import NANOMETRES, STAIRS, sticks
from tests.validation.test_conduction import dump

NETWORK = {"output": {"formats": ["csv", "network"]}}
SUFFIXES = ("", "_y", "_z")


def check_the_laws(result, edges, tolerance=1e-6, metres=1.0):
    """Check Kirchhoff's law at each unit, the sum of the powers and, without wires, Ohm's law in each link."""
    links, units = result.tables["links"], result.tables["units"]
    source, target = (np.searchsorted(units["unit"], links[end]) for end in ("source", "target"))
    count = len(units["unit"])
    shifts = np.column_stack([links[f"n{axis}"] for axis in "abc"[: len(edges)]]) @ edges * metres
    for axis, suffix in enumerate(SUFFIXES[: len(edges)]):
        currents, powers = links[f"current{suffix}"], links[f"power{suffix}"]
        fed = units.get(f"electrode_current{suffix}", 0.0)
        inflow = np.bincount(target, currents, count) - np.bincount(source, currents, count) + fed
        assert np.abs(inflow).max() < 1e-9 * np.abs(currents).max()
        np.testing.assert_allclose(powers, currents**2 / links["conductance"], rtol=1e-9, atol=1e-200)
        whole = powers.sum() + sum(
            np.sum(units.get(f"{at}_power{suffix}", 0)) for at in ("wire", "electrode")
        )
        if "frames" in result.tables:
            (sigma,) = result.tables["frames"][f"conductivity_{'xyz'[axis]}"]
            assert whole == pytest.approx(sigma * abs(np.linalg.det(edges * metres)), rel=tolerance, abs=0)
        if f"wire_power{suffix}" not in units:
            potentials = units[f"potential{suffix}"]
            voltages = potentials[source] - potentials[target]
            if f"electrode_current{suffix}" not in units:
                voltages += shifts[:, axis]
            rounding = 1e-9 * np.abs(edges).max() * metres
            np.testing.assert_allclose(currents / links["conductance"], voltages, rtol=0, atol=rounding)


def test_three_sticks_by_hand():
    """10 nV drive a current through 5 Ω, 3 nm of wire, 4 Ω, 2 nm, 4 Ω, 7 nm and 5 Ω: 42 Ω in all."""
    conduction = {"resistance": "4 Ω", "resistance_per_length": "2 Ω/nm", "electrode_resistance": "5 Ω"}
    result = sticks([*STAIRS, [6, 1, 8, 1]], conduction, **NANOMETRES, **NETWORK)
    links, units = result.tables["links"], result.tables["units"]
    current = 10e-9 / 42
    onwards = np.sign(links["target"] - links["source"])
    np.testing.assert_allclose(links["conductance"], [0.25, 0.25])
    np.testing.assert_allclose(links["current"] * onwards, [current, current])
    np.testing.assert_allclose(links["power"], [4 * current**2] * 2)
    np.testing.assert_allclose(units["wire_power"], np.array([6, 4, 14, 0]) * current**2)
    np.testing.assert_allclose(units["electrode_power"], np.array([5, 0, 5, 0]) * current**2)
    np.testing.assert_allclose(units["electrode_current"], [current, 0, -current, 0])
    # The middles lie 1.5, 1.25 and 3 nm along the current. The loose stick has the applied potential at x = 7.
    np.testing.assert_allclose(units["potential"], [*(np.array([34, 24.5, 13]) * current), 3e-9])
    assert not links["current_y"].any()
    result.save("out")
    assert '"current": "A"' in Path("out/links.csv").read_text()
    assert "field-of-the-network" in result.summary["note_codes"]


def test_a_fibre_has_the_potential_halfway_along_it():
    line = [[1, x, y] for x, y in ([0, 1], [1, 1], [1, 4], [10, 4])]
    result = sticks(line, {"resistance_per_length": 1.0}, header="fibre,x,y", **NETWORK)
    assert result.tables["units"]["potential"] == pytest.approx([5])
    assert result.tables["units"]["wire_power"] == pytest.approx([100 / 13])


def test_a_short_circuit_has_no_currents():
    result = sticks([[0, 1, 10, 1], [5, 0, 5, 4]], {}, **NETWORK)
    assert np.isnan(result.tables["links"]["current"]).all()
    assert np.isnan(result.tables["units"]["potential"]).all()
    assert result.tables["links"]["current_y"].tolist() == [0]


TILTED = np.array([[5.0, 0, 0], [4.0, 5, 0], [1, -2, 6]])


@pytest.mark.parametrize("periodic", [[True] * 3, [True, True, False]])
@pytest.mark.parametrize("decay_length", [None, 0.1, 0.01])
def test_spheres_in_a_tilted_box(periodic, decay_length):
    rng = np.random.default_rng(2)
    positions = (rng.random((200, 3)) + rng.integers(-1, 2, (200, 3)) * periodic) @ TILTED
    conduction = {"kind": "tunneling", "contact": 0.3, "decay_length": decay_length} if decay_length else {}
    config = {"system": {"d": 1.1}, "trajectory": {"periodic": periodic}, **NANOMETRES, **NETWORK}
    result = cpct.analyze(
        config | {"conduction": conduction | {"conductance": "2 µS"}}, [(positions, TILTED)]
    )
    check_the_laws(result, TILTED, 1e-3 if decay_length else 1e-6, metres=1e-9)

    plain = cpct.analyze(config, [(positions, TILTED)]).tables
    links = result.tables["links"]
    for name, column in plain["units"].items():
        np.testing.assert_array_equal(result.tables["units"][name], column)
    within_d = links.get("linked", np.ones(len(links["source"]))) == 1
    np.testing.assert_allclose(np.sort(links["distance"][within_d]), np.sort(plain["links"]["distance"]))
    if decay_length:
        expected = 2e-6 * np.exp(-2 * np.maximum(links["distance"] - 0.3, 0) / decay_length)
        np.testing.assert_allclose(links["conductance"], expected, rtol=1e-9)


def test_molecules_that_cross_the_faces():
    rng = np.random.default_rng(3)
    centres = rng.random((70, 3)) * 5
    rows = [[1 + k, *((centre + side * 0.3) % 5)] for k, centre in enumerate(centres) for side in (-1, 1)]
    trajectory = dump(rows, "mol x y z", (5, 5, 5)) | {"unit": "molecule"}
    config = {"system": {"d": 1.1}, "trajectory": trajectory, "conduction": {}}
    check_the_laws(cpct.analyze(config | NETWORK), 5 * np.eye(3))


@pytest.mark.parametrize("is_open", [False, True])
@pytest.mark.parametrize("pieces", [1, 6])
def test_wires_and_electrodes(pieces, is_open):
    rng = np.random.default_rng(4)
    turns = np.cumsum(rng.normal(0, 0.6, (150, pieces)), axis=1) + 7 * rng.random((150, 1))
    steps = np.stack([np.cos(turns), np.sin(turns)], axis=2) * 2 / pieces
    lines = rng.random((150, 1, 2)) * [10, 5] + np.cumsum(np.pad(steps, ((0, 0), (1, 0), (0, 0))), axis=1)
    rows = [[1 + k, *point] for k, line in enumerate(lines) for point in line]
    conduction = {"resistance_per_length": 3.0} | ({"electrode_resistance": 2.0} if is_open else {})
    result = sticks(rows, conduction, d=0.05, header="fibre,x,y", periodic=not is_open, **NETWORK)
    check_the_laws(result, np.diag([10.0, 5]))


def test_a_film_of_unlike_sticks_against_a_dense_solve():
    """The circuit is built here from the sticks' crossings, with the electrodes as nodes of fixed potentials."""
    rng = np.random.default_rng(5)
    count = 70
    starts = rng.random((count, 2)) * [10, 5]
    angles = rng.random(count) * 2 * np.pi
    spans = 3 * np.column_stack([np.cos(angles), np.sin(angles)])
    kinds = rng.integers(2, size=count)
    contacts = np.array([[2.0, 0.01], [0.01, 30.0]])
    per_length = [0.5, 4.0]

    resistors = []  # each end is a stick and the share of the way along it, or an electrode
    for i, j in itertools.combinations(range(count), 2):
        s, t = np.linalg.solve(np.column_stack([spans[i], -spans[j]]), starts[j] - starts[i])
        if 0 < s < 1 and 0 < t < 1:
            # What lies beyond a face is at the potential of the place where the stick leaves the box.
            ends = [
                (k, np.clip(u, *np.sort((np.array([0, 10]) - starts[k, 0]) / spans[k, 0])))
                for k, u in ((i, s), (j, t))
            ]
            resistors.append((*ends, contacts[kinds[i], kinds[j]]))
    for k, (face, name) in itertools.product(range(count), ((0, "high"), (10, "low"))):
        if 0 < (u := (face - starts[k, 0]) / spans[k, 0]) < 1:
            resistors.append(((k, u), name, 0.7))
    nodes = sorted({end for row in resistors for end in row[:2]} - {"high", "low"})
    resistors += [
        (a, b, 1 / (per_length[kinds[a[0]]] * 3 * (b[1] - a[1])))
        for a, b in itertools.pairwise(nodes)
        if a[0] == b[0]
    ]
    index = {node: row for row, node in enumerate([*nodes, "high", "low"])}
    incidence = np.zeros((len(resistors), len(index)))
    for row, (a, b, _) in zip(incidence, resistors, strict=True):
        row[[index[a], index[b]]] = 1, -1
    conductances = np.array([row[2] for row in resistors])
    matrix = incidence.T * conductances @ incidence
    potentials = np.append(np.linalg.lstsq(matrix[:-2, :-2], -10 * matrix[:-2, -2], rcond=None)[0], [10, 0])
    currents = conductances * (incidence @ potentials)

    result = sticks(
        [
            [*start, *(start + span), "ab"[kind]]
            for start, span, kind in zip(starts, spans, kinds, strict=True)
        ],
        {"conductance": 2.0, "resistance_per_length": 0.5, "electrode_conductance": 0.7},
        header="x1,y1,x2,y2,type",
        species=[{"name": "b", "resistance_per_length": 4.0}],
        pair=[{"species": ["a", "b"], "resistance": 100.0}, {"species": ["b", "b"], "conductance": 30.0}],
        **NETWORK,
    )
    assert result.summary["conductivity_x"] == pytest.approx(
        currents @ (currents / conductances) / 50, rel=1e-6
    )
    assert result.summary["conductivity_x"] > 0.01
    expected = {
        (a[0] + 1, b[0] + 1): flow
        for (a, b, _), flow in zip(resistors, currents, strict=True)
        if b not in ("high", "low")
    }
    links = result.tables["links"]
    pairs = zip(links["source"], links["target"], strict=True)
    found = [expected[i, j] if i < j else -expected[j, i] for i, j in pairs]
    np.testing.assert_allclose(links["current"], found, rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    "shape",
    [
        {"kind": "sphere"},
        {"kind": "rod", "length": 5.0, "persistence_length": 5.0},
        {"kind": "aggregate", "primaries": 5},
    ],
    ids=lambda shape: shape["kind"],
)
def test_a_simulation_writes_its_last_sample(shape):
    config = {
        "system": {"dimension": 3, "volume_fraction": 0.45, "d": 1.0},
        "potential": {"kind": "ideal"},
        "shape": shape,
        "conduction": {},
        "simulation": {"seed": 1, "particles": 400, "sweeps": 16, "threads": 1},
    }
    result = cpct.simulate(config | NETWORK)
    assert result.tables["units"]["unit"].tolist() == list(range(1, 401))
    assert {"links.csv", "units.csv"} <= set(result.summary["files"])
    assert "unused-key" not in result.summary["note_codes"] + result.summary["warning_codes"]
    edges = result._arrays["frame_box"][:3]
    assert any(f"measures {edges[0, 0]:.12g} ×" in note for note in result.summary["notes"])
    check_the_laws(result, edges)
    scatter = 4 * result.summary["conductivity_x_err"]  # of one of the 16 samples
    sigma = result.tables["links"]["power"].sum() / np.linalg.det(edges)
    assert sigma == pytest.approx(result.summary["conductivity_x"], abs=4 * scatter)


BLEND = [
    {"name": "fibre", "fraction": 0.3, "shape": {"kind": "rod", "length": 6.0, "persistence_length": 8.0}},
    {"name": "flake", "fraction": 0.1, "shape": {"kind": "platelet", "diameter": 3.0}},
    {"name": "black", "fraction": 0.2, "shape": {"kind": "aggregate", "primaries": 4}},
    {"name": "bead", "fraction": 0.3},
    {"name": "glass", "fraction": 0.1, "links": False},
]


@pytest.mark.slow
@pytest.mark.parametrize("conduction", [{}, {"kind": "tunneling", "decay_length": 0.1}])
def test_a_blend_of_every_shape(conduction):
    config = {
        "system": {"dimension": 3, "density": 0.08, "d": 1.0},
        "potential": {"kind": "ideal"},
        "species": BLEND,
        "pair": [
            {"species": ["fibre", "bead"], "conductance": 1e5},
            {"species": ["flake", "black"], "resistance": 1e5},
        ],
        "conduction": conduction | {"resistivity": 0.3},
        "simulation": {"seed": 1, "particles": 400, "sweeps": 16, "threads": 1},
    }
    result = cpct.simulate(config | NETWORK)
    check_the_laws(result, result._arrays["frame_box"][:3])
    links, units = result.tables["links"], result.tables["units"]
    assert len(units["unit"]) == 360
    kinds = result._arrays["frame_kind"][np.unique(result._arrays["frame_body"], return_index=True)[1]]
    pairs = np.sort(
        [kinds[np.searchsorted(units["unit"], links[end])] for end in ("source", "target")], axis=0
    )
    expected = np.select([(pairs.T == [0, 3]).all(axis=1), (pairs.T == [1, 2]).all(axis=1)], [1e5, 1e-5], 1.0)
    touch = links.get("linked", np.ones(len(expected))) == 1
    np.testing.assert_allclose(links["conductance"][touch], expected[touch])
    assert (links["conductance"][~touch] < expected[~touch]).all()
    assert set(kinds[units["wire_power"] > 0]) == {0}


def test_the_joints_of_traced_lines_carry_their_current():
    """A stem of the length 4 forks into two branches, which each have 6 to go along x, and 1 or 3 along y."""
    nodes = [(0, 1, -1), (4, 1, 1), (10, 0, 2), (10, 4, 2)]
    Path("fork.swc").write_text(
        "".join(f"{k} 0 {x} {y} 0 0.01 {parent}\n" for k, (x, y, parent) in enumerate(nodes, 1))
    )
    trajectory = {"file": "fork.swc", "box": [10, 5], "periodic": False}
    config = {
        "system": {"d": 0, "dimension": 2},
        "trajectory": trajectory,
        "conduction": {"resistance_per_length": 1},
    }
    result = cpct.analyze(config | NETWORK)
    links, units = result.tables["links"], result.tables["units"]
    branches = np.array([37, 45]) ** -0.5
    whole = 10 / (4 + 1 / branches.sum())
    np.testing.assert_allclose(
        np.sort(units["electrode_current"]), [*(-whole * branches / branches.sum()), whole]
    )
    inflow = np.bincount(links["target"], links["current"], 4) - np.bincount(
        links["source"], links["current"], 4
    )
    np.testing.assert_allclose(inflow[units["unit"]], -units["electrode_current"])
    assert np.isinf(links["conductance"][np.abs(links["current"]) > 1e-12]).all()
