"""The structure factor, against direct sums and exact results."""

import itertools

import numpy as np
import pytest

import cpct
from cpct.observables.scattering.transform import amplitudes
from tests.support import config, percus_yevick_structure_factor

TILTED = np.array([[9.0, 0.0, 0.0], [3.1, 8.07, 0.0], [-2.0, 1.5, 10.0]])


def analyzed(frames, d=1.0):
    settings = {"system": {"d": d}, "grid": {"r_max": d}, "simulation": {"threads": 1}}
    return cpct.analyze(settings, frames)


def table_of(frames, d=1.0):
    return analyzed(frames, d).tables["structure_factor"]


def chi2(table, expected, rows=slice(None)):
    return np.nanmean((((table["S"] - expected) / table["S_err"]) ** 2)[rows])


def summed_directly(positions, box, table, rows):
    """The number of the box's wave vectors in each of the first shells, and their sums of |q| and of S."""
    edges = np.append(0, table["q_high"][:rows])
    most = int(edges[-1] * np.linalg.norm(box, axis=1).max() / (2 * np.pi))
    n = np.array([n for n in itertools.product(range(-most, most + 1), repeat=len(box)) if any(n)])
    vectors = 2 * np.pi * n @ np.linalg.inv(box).T
    q = np.linalg.norm(vectors, axis=1)
    intensity = np.abs(np.exp(1j * vectors @ positions.T).sum(axis=1)) ** 2 / len(positions)
    return np.array([np.histogram(q, edges, weights=w)[0] for w in (np.ones(len(q)), q, intensity)])


def tonks_gas(rng, count, density):
    """Hard rods of the length 1 on a ring."""
    return (np.sort(rng.random(count)) * (count / density - count) + np.arange(count))[:, None]


def tonks_structure_factor(q, density):
    pressure = density / (1 - density)
    of_a_step = np.exp(1j * q) * pressure / (pressure - 1j * q)
    return ((1 + of_a_step) / (1 - of_a_step)).real


def dumbbells(rng, count, side):
    """Pairs of points at the distance 1, placed and turned at random, for which S = 1 + sin(q)/q."""
    centres = side * rng.random((count, 3))
    axes = rng.normal(size=(count, 3))
    return np.concatenate([centres, centres + axes / np.linalg.norm(axes, axis=1, keepdims=True)]) % side


@pytest.mark.parametrize("nodes", [(12, 15, 9), (1, 9, 256), (1, 1, 1024)])
def test_the_amplitudes_of_a_comb_are_the_direct_sums(nodes):
    rng = np.random.default_rng(0)
    dimension = np.count_nonzero(np.array(nodes) > 1)
    positions, weights = 7 * rng.random((200, dimension)) - 3, rng.random(200)
    inverse = np.zeros((3, 3))
    inverse[-dimension:, :dimension] = np.eye(dimension) + 0.1
    strides, offsets = np.array([[3, 5, 2]]), np.array([[1, -2, -1]])
    along = [
        o + s * np.arange(-(m // 3), m // 3 + 1) for o, s, m in zip(*offsets, *strides, nodes, strict=True)
    ]
    n = np.stack(np.meshgrid(*along, indexing="ij"), axis=-1)
    exact = np.abs(np.exp(2j * np.pi * n @ inverse[:, :dimension] @ positions.T) @ weights) ** 2
    found = np.abs(amplitudes(positions, inverse, weights, nodes, strides, offsets)[0]) ** 2
    assert np.std(found - exact) < 0.01 * exact.mean()
    assert found.mean() == pytest.approx(exact.mean(), rel=1e-3)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_tilted_boxes_that_change_give_the_direct_sums(dimension):
    rng = np.random.default_rng(dimension)
    boxes = [scale * TILTED[:dimension, :dimension] for scale in (1.0, 1.07, 0.913)]
    frames = [
        (rng.normal(0, 0.3, (count, dimension)) @ box, box)
        for count, box in zip((60, 50, 70), boxes, strict=True)
    ]
    table = table_of(frames)
    assert list(table)[:3] == ["q", "S", "S_err"]
    sums = [summed_directly(*frame, table, 12) for frame in frames]
    vectors, q, intensity = sum(each / np.linalg.det(box) for each, box in zip(sums, boxes, strict=True))
    known = vectors > 0
    assert table["vectors"][:12].tolist() == sum(sums)[0].tolist()
    assert table["q"][:12][known] == pytest.approx(q[known] / vectors[known], rel=1e-12)
    assert table["S"][:12][known] == pytest.approx(intensity[known] / vectors[known], rel=0.015)


def test_sampled_wave_vectors_average_to_all_of_them():
    rng = np.random.default_rng(1)
    positions = rng.normal(0, [0.03, 0.1, 0.3], (40, 3)) @ TILTED  # far from isotropic
    table = table_of([(positions, TILTED)] * 150, d=1.3)
    vectors, _, intensity = summed_directly(positions, TILTED, table, len(table["q"]))
    is_sampled = table["share"] < 1
    assert is_sampled.sum() > 20
    assert 0.3 < chi2(table, intensity / vectors, is_sampled) < 1.5
    assert np.mean(table["vectors"] / table["share"] / vectors) == pytest.approx(150, rel=0.02)


@pytest.mark.parametrize(
    "periodic", [[True] * 3, [False] * 3, [True, True, False], [True, True], [False, False], [False]], ids=str
)
@pytest.mark.parametrize("frames", [1, 30])
def test_an_ideal_gas_gives_1_within_the_errors(periodic, frames):
    """Along an open axis the gas fills only half of the box, which must not show."""
    rng = np.random.default_rng(2)
    side = 1000 ** (1 / len(periodic))
    box = side * np.where(periodic, 1, 2)
    gas = [cpct.Frame(side * rng.random((1000, len(box))), box, periodic=periodic) for _ in range(frames)]
    result = analyzed(gas)
    table = result.tables["structure_factor"]
    assert 0.4 < chi2(table, 1.0, table["vectors"] >= 20) < 1.5
    assert np.nanmax(table["S"][:5]) < 4
    assert "sampled-bragg-peaks" not in result.summary["note_codes"]
    assert ("tapered-window" in result.summary["note_codes"]) == (not all(periodic))


def test_the_layers_of_a_slab_are_no_structure():
    rng = np.random.default_rng(3)
    heights = [rng.choice([1.0, 2.0, 3.0, 9.0], (800, 1)) + rng.normal(0, 0.05, (800, 1)) for _ in range(8)]
    slabs = [
        cpct.Frame(np.hstack([10 * rng.random((800, 2)), z]), 10, periodic=[True, True, False])
        for z in heights
    ]
    assert chi2(table_of(slabs), 1.0) < 1.5


def test_a_monolayer_in_a_tilted_slab_has_the_structure_of_its_plane():
    rng = np.random.default_rng(6)
    rods = [np.hstack([tonks_gas(rng, 140, 0.7), rng.normal(5, 0.01, (140, 1))]) for _ in range(10)]
    slabs = [cpct.Frame(each, [[200, 0], [8, 10]], periodic=[True, False]) for each in rods]
    in_a_slab, on_a_line = table_of(slabs), table_of([(each[:, :1], 200) for each in rods])
    assert in_a_slab["q"] == pytest.approx(on_a_line["q"])
    assert (np.abs(in_a_slab["S"] - on_a_line["S"]) < 0.2 * on_a_line["S_err"]).all()


@pytest.mark.parametrize("periodic", [True, False])
def test_the_tonks_gas(periodic):
    rng = np.random.default_rng(4)
    table = table_of([cpct.Frame(tonks_gas(rng, 2100, 0.7), 3000, periodic=periodic) for _ in range(20)], 1.1)
    across = np.linspace(table["q_low"], table["q_high"], 41)[1::2]
    assert 0.5 < chi2(table, tonks_structure_factor(across, 0.7).mean(axis=0)) < 1.5
    assert np.nanmean(table["S"][table["q"] < 0.3]) == pytest.approx(0.3**2, rel=0.06)


def test_a_piece_cut_from_a_larger_sample_has_its_structure():
    rng = np.random.default_rng(5)
    samples = [dumbbells(rng, 1000, 16.0) for _ in range(20)]
    pieces = [cpct.Frame(points[(points < 12).all(axis=1)], 12, periodic=False) for points in samples]
    table = table_of(pieces)
    assert chi2(table, 1 + np.sinc(table["q"] / np.pi)) < 1.5


def test_the_bragg_peaks_of_a_simple_cubic_lattice():
    result = analyzed([(np.array(list(np.ndindex(6, 6, 6))), 6)], 1.1)
    table = result.tables["structure_factor"]
    peaks = 2 * np.pi * np.sqrt([1, 2, 3, 4, 5, 6])
    expected = np.histogram(peaks, np.append(0, table["q_high"]), weights=[6, 12, 8, 6, 24, 24])[0] * 216
    assert table["S"] * table["vectors"] == pytest.approx(expected, rel=0.015, abs=0.2)
    assert "sampled-bragg-peaks" not in result.summary["note_codes"]


def test_a_crystal_whose_wave_vectors_are_sampled_gets_a_note():
    result = analyzed([(np.array(list(np.ndindex(20, 20, 20))), 20)], 1.1)
    assert "sampled-bragg-peaks" in result.summary["note_codes"]


@pytest.mark.parametrize("periodic", [True, False])
def test_one_particle_gives_1_and_an_empty_frame_nothing(periodic):
    frames = [cpct.Frame(np.full((count, 3), 1.3), 5, periodic=periodic) for count in (1, 0, 1)]
    settings = {"system": {"d": 1.0, "dimension": 3}}
    assert cpct.analyze(settings, frames).tables["structure_factor"]["S"] == pytest.approx(1.0, rel=0.015)


def test_a_simulation_with_units_and_its_panel():
    settings = {
        "system": {"dimension": 2, "d": "2 nm", "density": "0.1 /nm²"},
        "potential": {"kind": "ideal"},
        "simulation": {"particles": 500, "sweeps": 16, "seed": 1, "threads": 1},
    }
    result = cpct.simulate(settings)
    table = result.tables["structure_factor"]
    assert table["q"][0] == pytest.approx((1 + np.sqrt(2)) * np.pi / np.sqrt(4990))  # of (1, 0) and (1, 1)
    settings["simulation"]["threads"] = 2
    np.testing.assert_array_equal(cpct.simulate(settings).tables["structure_factor"]["S"], table["S"])
    (axes,) = cpct.plot(result, y="structure_factor").axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("wave number $q$ (1/nm)", "$S(q)$")


@pytest.mark.slow
def test_hard_spheres_follow_percus_and_yevick():
    """At this density their theory is good to about 1%."""
    settings = config(0.4, 1.1, dimension=3) | {
        "simulation": {"particles": 2048, "sweeps": 128_000, "seed": 1}
    }
    table = cpct.simulate(settings).tables["structure_factor"]
    expected = percus_yevick_structure_factor(table["q"], 0.4)
    assert (np.abs(table["S"] - expected) < 0.015 * expected + 3.5 * table["S_err"]).all()
    assert np.median(table["S_err"] / table["S"]) < 0.01


@pytest.mark.parametrize("sides", [[1e30, 5, 5], [1e12, 1e12, 1e12], [1e9, 5, 1e-3]])
@pytest.mark.parametrize("place", [0, 30])
def test_a_frame_with_an_absurd_box_does_not_end_the_run(sides, place):
    rng = np.random.default_rng(0)
    frames = [
        cpct.Frame(5 * rng.random((50, 3)), sides if index == place else [5, 5, 5]) for index in range(31)
    ]
    table = cpct.analyze({"system": {"d": 5e-4}}, frames).tables["structure_factor"]
    assert np.nanmedian(table["S"]) == pytest.approx(1, abs=0.1)
