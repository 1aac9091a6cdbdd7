"""The resistance under strain, against closed forms, a sum over all pairs, and values that were computed elsewhere."""

import itertools
import json

import numpy as np
import pytest

import cpct
from cpct.errors import InputError
from cpct.model.frame import DISC, POINT, SEGMENT, Box, Cores, Frame
from cpct.observables.strain.deformation import strained, stretches_at
from tests.observables.test_fibres import chains
from tests.readers.traced_files import amira, lines_of, opened, points_table
from tests.support import DATA

STRETCHES = stretches_at(0.3, 0, 0.4, 3)
TUNNELING = {"kind": "tunneling", "contact": 0.9, "decay_length": 0.02}


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def frame_of(lines):
    return opened(points_table(lines)).opening[0].frame


def lattice(dimension, side=4):
    """Points at the distance 1 from each other, and half of that from the faces of a cube."""
    return np.array(list(itertools.product(range(side), repeat=dimension))) + 0.5


def analyzed(frames, values, conduction=(), d=1.2, **sections):
    strain = {"values": values} | sections.pop("strain", {})
    return cpct.analyze(
        {"system": {"d": d}, "conduction": dict(conduction), "strain": strain, **sections}, frames
    )


def test_rods_turn_as_lines_and_platelets_as_planes():
    rng = np.random.default_rng(0)
    one, other = rng.normal(size=(2, 3))
    cores = Cores(
        np.array([SEGMENT, DISC]), unit(np.array([one, np.cross(one, other)])), np.array([2.0, 3.0])
    )
    frame = Frame(
        rng.random((2, 3)), Box(rng.random((3, 3)) + 5 * np.eye(3), (True,) * 3, np.ones(3)), cores=cores
    )
    after = strained(frame, STRETCHES)
    expected = [one * STRETCHES, np.cross(one * STRETCHES, other * STRETCHES)]
    np.testing.assert_allclose(after.cores.axes, unit(np.array(expected)))
    np.testing.assert_allclose(after.positions, frame.positions * [1.3, 1.3**-0.4, 1.3**-0.4])
    assert after.box.volume == pytest.approx(frame.box.volume * 1.3**0.2)
    assert after.cores.extents.tolist() == [2, 3]


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_fibre_stays_whole_and_its_centre_follows(dimension):
    lines = [line[: 2 + 2 * k] + 9 * k for k, line in enumerate(chains(4, 8, 10.0, 3.0, dimension))]
    stretches = stretches_at(0.3, 1, 0.5, dimension)
    for line, after in zip(lines, lines_of(strained(frame_of(lines), stretches)), strict=True):
        pieces = np.diff(line, axis=0)
        np.testing.assert_allclose(np.diff(after, axis=0), 1.25 * unit(pieces * stretches[:dimension]))
        centre, new_centre = (np.add(each[1:], each[:-1]).mean(axis=0) / 2 for each in (line, after))
        np.testing.assert_allclose(new_centre, centre * stretches[:dimension])


def test_an_aggregate_is_rigid_and_turns_as_its_shape_suggests():
    rng = np.random.default_rng(1)
    one, other = rng.normal(size=(2, 3))
    straight = np.outer([0, 1, 3], one)
    flat = rng.normal(size=(5, 2)) @ [one, other]
    round_ = np.vstack([np.eye(3), -np.eye(3)]) @ np.linalg.qr(rng.normal(size=(3, 3)))[0]
    bodies = [straight + 4, flat - 2, round_ + 1, rng.normal(size=(7, 3)), np.ones((1, 3))]
    numbers = np.repeat(np.arange(5), [len(body) for body in bodies])
    positions = strained(Frame(np.vstack(bodies), Box.cube(9, 3), bodies=numbers), STRETCHES).positions
    moved = [positions[numbers == number] for number in range(5)]
    for body, after in zip(bodies, moved, strict=True):
        np.testing.assert_allclose(after.mean(axis=0), body.mean(axis=0) * STRETCHES)
        np.testing.assert_allclose(*(np.linalg.norm(each - each[:, None], axis=2) for each in (after, body)))
    np.testing.assert_allclose(unit(moved[0][1] - moved[0][0]), unit(one * STRETCHES), atol=1e-8)
    np.testing.assert_allclose(np.diff(moved[1], axis=0) @ (np.cross(one, other) / STRETCHES), 0, atol=1e-7)
    np.testing.assert_allclose(moved[2] - STRETCHES, round_, atol=1e-12)


def test_a_blend_of_a_fibre_and_an_aggregate_is_strained_as_each_alone():
    fibre = frame_of(chains(1, 3, 3.0, 2.0))
    aggregate = Frame(np.random.default_rng(2).normal(size=(4, 3)), fibre.box, bodies=np.ones(4, int))
    points = Cores(np.full(4, POINT), np.tile([0.0, 0.0, 1.0], (4, 1)), np.zeros(4))
    both = Frame(
        np.vstack([fibre.positions, aggregate.positions]),
        fibre.box,
        bodies=np.append(fibre.bodies, aggregate.bodies),
        cores=Cores(*map(np.concatenate, zip(fibre.cores, points, strict=True))),
    )
    alone = [strained(part, STRETCHES).positions for part in (fibre, aggregate)]
    np.testing.assert_allclose(strained(both, STRETCHES).positions, np.vstack(alone))


def test_an_endless_molecule_grows_with_the_box():
    frame = Frame(
        lattice(2), Box.cube(4, 2), bodies=np.zeros(16, int), loops=np.array([[0, 1, 0]]), has_atoms=True
    )
    np.testing.assert_allclose(strained(frame, np.array([1.1, 0.9, 1])).positions, lattice(2) * [1.1, 0.9])


@pytest.mark.parametrize(
    ("file", "sections", "changes"),
    [
        (
            "box.lammpstrj.gz",
            {"d": 1.2, "conduction": TUNNELING | {"decay_length": 0.05}, "strain": {"poisson": 0.35}},
            [-0.17566011627869949, 0, 0.10389947639037067, 0.6341136167543926],
        ),
        (
            "rods.lammpstrj.gz",
            {
                "d": 0.5,
                "conduction": TUNNELING | {"contact": 0.1, "decay_length": 0.1},
                "shape": {"kind": "rod", "length": 10.0},
            },
            [-0.05509986288534774, 0, 0.048752885301237114, 0.5034866469554831],
        ),
    ],
)
def test_the_reference_values(file, sections, changes):
    trajectory = {"file": DATA / "trajectories" / file, "stop": 2}
    result = analyzed(None, [0.01, 0.05, -0.02], trajectory=trajectory, **sections)
    table = result.tables["strain"]
    assert list(table) == [
        "strain",
        "conductivity",
        "resistance_change",
        "conductivity_err",
        "resistance_change_err",
    ]
    assert table["strain"].tolist() == [-0.02, 0, 0.01, 0.05]
    np.testing.assert_allclose(table["resistance_change"], changes, rtol=1e-5)
    assert result.summary["gauge_factor"] == pytest.approx(100 * changes[2], 1e-5)
    assert table["conductivity"][1] == pytest.approx(result.summary["conductivity_x"], 1e-3)


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize(("dimension", "axis"), [(1, "x"), (2, "y"), (3, "z")])
def test_a_lattice_has_the_gauge_factor_of_one_gap(dimension, axis, periodic):
    frame = cpct.Frame(lattice(dimension), 4.0, periodic=periodic)
    result = analyzed([frame], [-0.01, 1e-4, 0.02], TUNNELING, strain={"axis": axis})
    table = result.tables["strain"]
    np.testing.assert_allclose(table["resistance_change"], np.expm1(2 * table["strain"] / 0.02), rtol=1e-6)
    assert result.summary["gauge_factor"] == pytest.approx(np.expm1(0.01) / 1e-4, 1e-6)


@pytest.mark.parametrize("periodic", [True, False, [False, True, True]])
@pytest.mark.parametrize("tilt", [0.0, 0.3])
def test_contacts_that_neither_open_nor_close_have_no_gauge_factor(periodic, tilt):
    """Sites of a lattice are left out at random, so that the currents are not uniform."""
    rng = np.random.default_rng(3)
    shear = np.eye(3) + tilt / 3 * np.tri(3, k=-1)
    sites = lattice(3, 6) @ shear
    frames = [cpct.Frame(sites[rng.random(216) < 0.8], 6 * shear, periodic=periodic) for _ in range(2)]
    result = analyzed(frames, [-0.03, 0.001, 0.05], {"electrode": 0.51}, d=1.15)
    table = result.tables["strain"]
    np.testing.assert_allclose(table["resistance_change"], 0, atol=1e-9)
    assert abs(result.summary["gauge_factor"]) <= result.summary["gauge_factor_bound"] < 1e-3
    assert "contacts-unchanged" in result.summary["note_codes"]
    if not tilt:  # at a constant volume, σ grows as the square of the length
        np.testing.assert_allclose(
            table["conductivity"], table["conductivity"][1] * (1 + table["strain"]) ** 2
        )


@pytest.mark.parametrize(("joined", "strains"), [(False, [-0.1, 0.1]), (True, [0.1])])
def test_wires_stay_in_the_electrodes_although_they_do_not_stretch(joined, strains):
    """Two wires run from face to face, each in one piece or in two that are joined. Their resistance cannot change."""
    lines = [np.array([(0, y, 5), (6, y + 2, 5), (20, y, 4)], float) for y in (2, 6)]
    file = amira([part for line in lines for part in (line[:2], line[1:])]) if joined else points_table(lines)
    trajectory = {"file": file, "box": [20, 10, 10], "periodic": False}
    result = analyzed(None, strains, {"resistance_per_length": 1, "electrode": 0}, 0.1, trajectory=trajectory)
    table = result.tables["strain"]
    assert table["conductivity"][-2] == pytest.approx(2 / (40**0.5 + 201**0.5) * 20 / 100, 1e-6)
    np.testing.assert_allclose(table["resistance_change"], 0, atol=1e-6)


def test_joints_that_a_strain_tears_across_the_box_are_refused():
    file = amira([[(0, 5, 5), (1, 6, 4)], [(1, 6, 4), (20, 5, 5)]])
    with pytest.raises(InputError) as caught:
        analyzed(None, [-0.6], d=0.1, trajectory={"file": file, "box": [20, 10, 10], "periodic": True})
    assert caught.value.key == "strain.values"


def conductance_of_all_pairs(positions, vectors, decay_length):
    """The dissipation of tunneling in 2D under a unit field along x, from the full matrix of Kirchhoff's equations."""
    images = np.array(list(itertools.product(range(-2, 3), repeat=2))) @ vectors
    apart = positions[None, :, None] - positions[:, None, None] + images
    conductances = np.exp(-2 * np.maximum(np.linalg.norm(apart, axis=3) - 0.3, 0) / decay_length)
    between = conductances.sum(axis=2)
    drive = (conductances * apart[..., 0]).sum(axis=(1, 2))
    potentials = np.linalg.lstsq(np.diag(between.sum(axis=1)) - between, drive, rcond=None)[0]
    return (conductances * (apart[..., 0] + (potentials - potentials[:, None])[..., None]) ** 2).sum() / 2


def test_a_tiny_strain_of_a_tilted_box_is_resolved():
    rng = np.random.default_rng(4)
    vectors = np.array([[7.0, 1.0], [3.0, 6.0]])
    frames = [(rng.random((60, 2)) @ vectors, vectors) for _ in range(3)]
    summary = analyzed(frames, [1e-4], TUNNELING | {"contact": 0.3, "decay_length": 0.3}).summary
    stretches = np.array([1.0001, 1.0001**-0.5])
    before = np.array([conductance_of_all_pairs(points, vectors, 0.3) for points, _ in frames])
    after = np.array(
        [conductance_of_all_pairs(points * stretches, vectors * stretches, 0.3) for points, _ in frames]
    )
    expected = (before.sum() / after.sum() * 1.0001**2 - 1) / 1e-4
    assert abs(summary["gauge_factor"] - expected) < summary["gauge_factor_bound"] < 0.01


def test_a_straight_fibre_is_strained_as_a_rod():
    rng = np.random.default_rng(5)
    centres, axes = 8 * rng.random((60, 3)), unit(rng.normal(size=(60, 3)))
    conduction = TUNNELING | {"contact": 0.2, "decay_length": 0.3, "resistance_per_length": 0.5}
    rods = analyzed(
        [cpct.Frame(centres, 8.0, axes=axes)], [0.05], conduction, shape={"kind": "rod", "length": 4.0}
    )
    file = points_table(centres[:, None] + np.array([-2, -1.5, 0.5, 2])[:, None] * axes[:, None])
    fibres = analyzed(None, [0.05], conduction, trajectory={"file": file, "box": 8.0, "periodic": True})
    assert fibres.summary["gauge_factor"] == pytest.approx(rods.summary["gauge_factor"], abs=1e-3)
    assert rods.summary["gauge_factor"] > 0.1


def test_a_gauge_factor_from_few_contacts_is_doubted():
    """Across the strain, the 16 links between the rows of a lattice close. They carry no current."""
    summary = analyzed([(lattice(2) * [1, 1.21], [4, 4.84])], [0.05]).summary
    assert summary["gauge_factor"] == pytest.approx(0, abs=1e-9)
    assert "only 16 of" in summary["warnings"][summary["warning_codes"].index("few-contacts-change")]


def test_without_a_resistance_there_is_no_change_of_it():
    torn = analyzed([(lattice(2), 4.0)], [-0.05, 0.3])
    assert torn.tables["strain"]["conductivity"][2] == 0
    assert np.isnan(torn.tables["strain"]["resistance_change"]).tolist() == [False, False, True]
    assert "no-resistance-change" in torn.summary["warning_codes"]
    dead = analyzed([(lattice(2), 4.0)], [-0.3], d=0.9)
    assert dead.summary["gauge_factor"] is dead.summary["gauge_factor_err"] is None
    assert "no-resistance-change" in dead.summary["warning_codes"]
    assert len(cpct.plot([torn, dead], y="strain").axes) == 3


@pytest.mark.parametrize(
    ("sigma", "counted"), [(0.97, "overlap in 16 places at the strain 0.1"), (0.9, None), (1.1, None)]
)
def test_hard_particles_that_are_pushed_into_each_other_are_counted(sigma, counted):
    """Across the strain 0.1, neighbours come to 0.953. Those that overlap at rest are not hard."""
    summary = analyzed(
        [(lattice(2), 4.0)], [0.01, 0.1], potential={"kind": "hard-core", "sigma": sigma}
    ).summary
    notes = dict(zip(summary["note_codes"], summary["notes"], strict=True))
    assert counted in notes["strain-makes-overlaps"] if counted else "strain-makes-overlaps" not in notes
    assert "unused-key" not in summary["warning_codes"]


def test_the_gauge_factor_does_not_depend_on_the_units():
    conduction = {"kind": "tunneling", "contact": "9 Å", "decay_length": "20 pm", "resistance": "1 MΩ"}
    result = analyzed([(lattice(3), 4.0)], ["1 %"], conduction, "1.2 nm", units={"length": "nm"})
    assert result.summary["gauge_factor"] == pytest.approx(100 * np.expm1(1), 1e-6)
    assert result.tables["strain"]["conductivity"][0] == pytest.approx(1e-6 * np.exp(-10) / 1e-9, 1e-6)


@pytest.mark.parametrize(
    ("sections", "key"),
    [
        ({"conduction": None}, "conduction"),
        ({"strain": {"values": [0]}}, "strain.values"),
        ({"strain": {"values": [-1]}}, "strain.values"),
        ({"strain": {"values": [1e-9]}}, "strain.values"),
        ({"strain": {"values": ["1 nm"]}}, "strain.values"),
        ({"strain": {"values": [0.1], "poisson": 35}}, "strain.poisson"),
        ({"strain": {"values": [0.1], "axis": "z"}}, "strain.axis"),
        ({"links": {"kind": "bonds"}}, "strain"),
    ],
)
def test_what_cannot_be_strained_is_refused(sections, key):
    config = {"system": {"d": 1.2}, "conduction": {}, "strain": {"values": [0.1]}} | sections
    frame = cpct.Frame(lattice(2), 4.0, bonds=[[0, 1]])
    with pytest.raises(InputError) as caught:
        cpct.analyze({name: keys for name, keys in config.items() if keys is not None}, [frame])
    assert caught.value.key == key


@pytest.mark.slow
@pytest.mark.parametrize("conduction", [{"kind": "tunneling", "decay_length": 0.05}, {"kind": "contact"}])
def test_the_error_of_the_gauge_factor_is_its_scatter(conduction):
    config = {"system": {"dimension": 2, "eta": 1.8, "d": 1.0}, "potential": {"kind": "ideal"}}
    config |= {"conduction": conduction, "strain": {"values": [0.01]}}
    runs = [{"particles": 500, "sweeps": 32, "seed": seed, "threads": 1} for seed in range(40)]
    summaries = [cpct.simulate(config | {"simulation": run}).summary for run in runs]
    values, errors = np.array([(each["gauge_factor"], each["gauge_factor_err"]) for each in summaries]).T
    assert 0.7 < values.std(ddof=1) / np.sqrt(np.mean(errors**2)) < 1.3  # 40 runs give the scatter to 11%


@pytest.mark.slow
def test_the_example_resolves_its_gauge_factor(cli):
    summary = json.loads(
        cli(
            "simulate", "-", "--json", "--set", "simulation.seed=1", stdin=cli("init", "strain-sensor").out
        ).out
    )
    assert summary["gauge_factor"] > 20 * summary["gauge_factor_err"]
    assert not summary["warnings"]
