"""The fractal dimension and the exponent of the sizes, for clusters that are built to have known ones."""

from dataclasses import replace

import numpy as np
import pytest

import cpct
from cpct.cli.summary import show_summary

SIZES = np.repeat(np.round(2 ** np.arange(2.75, 7.3, 0.5)).astype(int), 20)  # 20 in each bin, from 7 to 152


def analyzed(frames, d=1.01, **sections):
    settings = {"system": {"d": d}, "grid": {"r_max": d}, "simulation": {"threads": 1}}
    return cpct.analyze(settings | sections, frames)


def apart(clusters, **fields):
    """A frame in which these clusters lie on a lattice, too wide for them to touch."""
    dimension = clusters[0].shape[1]
    width = max(np.ptp(cluster, axis=0).max() for cluster in clusters) + 3
    side = int(len(clusters) ** (1 / dimension)) + 1
    corners = width * np.array(list(np.ndindex((side,) * dimension)))
    placed = [corner + 1.5 + each - each.min(axis=0) for corner, each in zip(corners, clusters, strict=False)]
    return cpct.Frame(np.concatenate(placed), width * side, **fields)


def chain(size, dimension=3):
    return np.outer(np.arange(size), np.ones(dimension) / np.sqrt(dimension))


def walk(size, rng):
    steps = rng.normal(size=(size, 3))
    return np.cumsum(steps / np.linalg.norm(steps, axis=1, keepdims=True), axis=0)


def rows_of(sizes):
    """A 1D frame whose clusters have these sizes."""
    positions = np.arange(sizes.sum()) + np.repeat(np.arange(len(sizes)), sizes)
    return cpct.Frame(positions[:, None], positions[-1] + 2)


def power_law(rng, exponent, count):
    sizes = np.arange(1, 362)
    return rng.choice(sizes[5:], count, p=sizes[5:] ** -exponent / np.sum(sizes[5:] ** -exponent))


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_straight_chains_have_the_dimension_1(dimension):
    summary = analyzed([apart([chain(size, dimension) for size in SIZES])]).summary
    assert summary["fractal_dimension"] == pytest.approx(1.0, abs=0.002)
    assert summary["fractal_dimension_range"] == [11, 180]
    assert summary["note_codes"].count("effective-exponents") == 1


def test_sizes_that_come_in_doublings():
    summary = analyzed([apart([chain(size) for size in np.repeat(2 ** np.arange(3, 8), 5)])]).summary
    assert summary["fractal_dimension"] == pytest.approx(1.0, abs=0.005)
    assert summary["size_exponent"] is None


def test_random_walks_have_the_dimension_2_and_one_frame_has_an_error():
    rng = np.random.default_rng(0)
    summary = analyzed([apart([walk(size, rng) for size in np.tile(SIZES, 3)])]).summary
    assert summary["fractal_dimension"] == pytest.approx(2.0, abs=2.5 * summary["fractal_dimension_err"])
    assert 0.03 < summary["fractal_dimension_err"] < 0.08


@pytest.mark.parametrize("dimension", [2, 3])
def test_compact_balls_have_the_dimension_of_space(dimension):
    lattice = np.array(list(np.ndindex((17,) * dimension))) - 8.0
    inside_out = lattice[np.argsort(np.linalg.norm(lattice - 0.3, axis=1))]
    summary = analyzed([apart([inside_out[:size] for size in SIZES])]).summary
    assert summary["fractal_dimension"] == pytest.approx(dimension, rel=0.02)


def test_molecules_count_as_one_each():
    molecules = np.arange(2 * SIZES.sum()) // 2
    frame = apart([chain(2 * size) for size in SIZES], molecules=molecules)
    summary = analyzed([frame], trajectory={"unit": "molecule"}).summary
    assert summary["fractal_dimension"] == pytest.approx(1.0, abs=0.002)
    assert summary["fractal_dimension_range"] == [11, 180]


@pytest.mark.parametrize(("length", "expected"), [(2.0, pytest.approx(1.0, abs=0.002)), (12.0, None)])
def test_clusters_no_larger_than_their_rods_give_no_dimension(length, expected):
    """The rods stand side by side. The first bin of the only ranges has R_g below 4, and a long rod has 3.5."""
    fences = [np.outer(np.arange(size), [1.0, 0, 0]) for size in SIZES]
    frame = apart(fences, axes=np.tile([0, 0, 1.0], (SIZES.sum(), 1)))
    assert analyzed([frame], shape={"kind": "rod", "length": length}).summary["fractal_dimension"] == expected


@pytest.mark.parametrize("exponent", [1.5, 2.2])
def test_a_power_law_of_the_sizes(exponent):
    count = 1500 if exponent < 2 else 5000
    summary = analyzed([rows_of(power_law(np.random.default_rng(1), exponent, count))]).summary
    assert summary["size_exponent"] == pytest.approx(exponent, abs=2.5 * summary["size_exponent_err"])
    assert summary["size_exponent_err"] < 0.06


@pytest.mark.parametrize("kind", ["exponential", "peaked", "flat", "magic"])
def test_other_distributions_have_no_exponent(kind):
    rng = np.random.default_rng(2)
    sizes = {
        "exponential": rng.geometric(1 / 25, 3000),
        "peaked": np.ceil(rng.lognormal(3.2, 0.9, 2000)).astype(int),
        "flat": rng.integers(1, 91, 3000),
        "magic": np.append(power_law(rng, 2.0, 2500), np.full(1000, 19)),
    }[kind]
    summary = analyzed([rows_of(sizes)]).summary
    assert summary["size_exponent"] is None
    assert any("follow no power law" in note for note in summary["notes"])


def test_clusters_that_the_faces_cut_do_not_bias_the_exponents():
    """A line is cut into pieces, in which a cluster of 90 particles is whole in only 70% of its places."""
    rng = np.random.default_rng(3)
    line = rows_of(power_law(rng, 1.5, 1800)).positions
    pieces = [
        line[(line >= start) & (line < start + 300)] - start for start in range(0, line[-1, 0] - 300, 300)
    ]
    summary = analyzed([cpct.Frame(piece[:, None], 300, periodic=False) for piece in pieces]).summary
    assert summary["size_exponent"] == pytest.approx(1.5, abs=2.5 * summary["size_exponent_err"])
    assert summary["fractal_dimension"] == pytest.approx(1.0, abs=0.01)


def test_too_few_sizes_give_a_note_and_no_row_on_the_screen(capsys):
    result = analyzed([rows_of(np.arange(1, 30))])
    for name in ("fractal_dimension", "size_exponent"):
        assert [result.summary[name + end] for end in ("", "_err", "_range")] == [None, None, []]
    assert "no-exponents" in result.summary["note_codes"]
    show_summary(result.summary, result.kind)
    assert "fractal" not in capsys.readouterr().err


def test_the_panels_show_the_fits_beside_a_result_without_any():
    result = analyzed([rows_of(power_law(np.random.default_rng(1), 1.5, 1500))])
    summary = result.summary
    older = replace(
        result, summary={k: v for k, v in summary.items() if not k.startswith(("fractal", "size_"))}
    )
    slopes = {
        "size_exponent": -summary["size_exponent"],
        "fractal_dimension": 1 / summary["fractal_dimension"],
    }
    for results in ([result], [older, result]):
        figure = cpct.plot(results, y=["sizes", "gyration_radius"])
        for axes, (name, slope) in zip(figure.axes, slopes.items(), strict=True):
            x, y = axes.lines[-1].get_data()
            assert list(x) == summary[f"{name}_range"]
            assert np.log(y[1] / y[0]) / np.log(x[1] / x[0]) == pytest.approx(slope)
