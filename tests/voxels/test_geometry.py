"""The geometry of a phase, against the reference images, brute force and closed forms."""

import itertools
import json
import math
import tracemalloc

import numpy as np
import pytest
import tifffile
from scipy import ndimage

from cpct.model.image import Lattice
from cpct.voxels import curves, workers
from cpct.voxels.geometry import BYTES_PER_VOXEL, default_edges, geometry_of, too_small
from tests.support import DATA

REFERENCE = json.loads((DATA / "images.json").read_text(encoding="utf-8"))
NO_BINS = np.array([0.0, 1.0])
SPACINGS = {"grey": (0.5, 0.2, 0.2), "three-phases": (0.25, 0.25, 0.25)}


@pytest.mark.parametrize("name", REFERENCE)
def test_the_reference_images_are_met(name):
    case = REFERENCE[name]
    image = case["config"]["image"]
    grid = case["config"]["grid"]
    grey = tifffile.imread(DATA / "images" / image["file"])
    mask = grey > image["above"] if "above" in image else np.isin(grey, image["phase"])
    lattice = Lattice(SPACINGS.get(name, (1.0, 1.0, 1.0)), dimension=mask.ndim)
    edges = grid["dr"] * np.arange(round(grid["r_max"] / grid["dr"]) + 1)
    found = geometry_of(mask.reshape(-1, *mask.shape[-2:]), lattice, "faces", edges)
    for key, value in case["summary"].items():
        if not key.startswith("conductivity"):
            assert found.values[key] == pytest.approx(value, rel=1e-12, abs=0), key
    assert not found.is_sampled
    for key in ("g", "P"):
        assert found.curves[key] == pytest.approx(case[key], abs=5.1e-6)


def walked_clusters(mask, lattice, neighbors):
    """Each cluster as its set of voxels and the axes that it spans, by a walk that remembers where it has been."""
    most = ("faces", "edges", "corners").index(neighbors) + 1
    steps = [step for step in itertools.product((-1, 0, 1), repeat=3) if 0 < np.count_nonzero(step) <= most]
    left = set(map(tuple, np.argwhere(mask).tolist()))
    phase = set(left)
    clusters = []
    while left:
        first = min(left)
        unfolded = {first: first}
        queue = [first]
        axes = set()
        for voxel in queue:
            for step in steps:
                place = tuple(a + b for a, b in zip(unfolded[voxel], step, strict=True))
                folded = tuple(
                    a % n if wraps else a
                    for a, n, wraps in zip(place, mask.shape, lattice.periodic, strict=True)
                )
                if folded in unfolded:
                    axes |= {axis for axis in range(3) if unfolded[folded][axis] != place[axis]}
                elif folded in phase:
                    unfolded[folded] = place
                    queue.append(folded)
        for axis in lattice.axes.values():
            if not lattice.periodic[axis] and {0, mask.shape[axis] - 1} <= {voxel[axis] for voxel in queue}:
                axes.add(axis)
        left -= set(queue)
        clusters.append((set(queue), axes))
    return clusters


def all_distances(shape, lattice):
    """The distance between any two voxels of the flat image."""
    centres = np.indices(shape).reshape(3, -1).T
    apart = np.abs(centres[:, None] - centres)
    apart = np.where(lattice.periodic, np.minimum(apart, shape - apart), apart)
    return np.linalg.norm(apart * lattice.spacing, axis=2).round(11)


def random_case(seed):
    """A small image with every kind of lattice, from noise to a few balls or a few holes."""
    rng = np.random.default_rng(seed)
    dimension = 2 + seed % 2
    shape = (
        (*rng.choice([1, 2, 3, 5, 8, 9], 3),) if dimension == 3 else (1, *rng.choice([1, 2, 4, 9, 16, 21], 2))
    )
    shape = tuple(map(int, shape))
    periodic = (rng.random(3) < 0.5) & [dimension == 3, True, True]
    spacing = rng.choice([0.2, 0.3, 0.5], 3) if rng.random() < 0.5 else np.ones(3)
    lattice = Lattice(tuple(spacing.tolist()), tuple(periodic.tolist()), dimension)
    mask = rng.random(shape) < rng.choice([0.03, 0.15, 0.3, 0.45, 0.6, 0.8, 0.97])
    mask.flat[0] = True
    return mask, lattice, str(rng.choice(["faces", "edges", "corners"]))


CASES = [pytest.param(seed, marks=[pytest.mark.slow] * (seed >= 60)) for seed in range(600)]


@pytest.mark.parametrize("seed", CASES)
def test_everything_agrees_with_brute_force(seed, monkeypatch):
    if seed % 5 < 2:  # so that the work comes in many pieces, as for a large image
        monkeypatch.setattr(workers, "VOXELS_AT_ONCE", 11)
    mask, lattice, neighbors = random_case(seed)
    edges = np.arange(12) * min(lattice.spacing) * (1 + seed % 3)
    found = geometry_of(mask, lattice, neighbors, edges)
    values = found.values
    inside = mask.ravel()
    distances = all_distances(mask.shape, lattice)

    clusters = walked_clusters(mask, lattice, neighbors)
    assert values["clusters"] == len(clusters) == found.labels.max()
    assert (np.diff(np.bincount(found.labels.ravel())[1:]) <= 0).all()
    for voxels, axes in clusters:
        label = found.labels[min(voxels)]
        assert set(map(tuple, np.argwhere(found.labels == label).tolist())) == voxels
        assert found.spans[label] == sum(4 >> axis for axis in axes)
    finite = np.array([len(voxels) for voxels, axes in clusters if not axes], int)
    assert values["spanning_fraction"] == pytest.approx(1 - finite.sum() / mask.sum())
    mean_size = finite @ finite / finite.sum() if len(finite) else math.nan
    assert values["mean_finite_size"] == pytest.approx(mean_size, nan_ok=True)
    assert found.clusters["size"].tolist() == sorted(set(finite))
    shares = [np.mean(finite == size) for size in found.clusters["size"]]
    assert found.clusters["fraction"] == pytest.approx(shares)

    labels = found.labels.ravel()
    in_phase = np.outer(inside, inside)
    for index, (low, high) in enumerate(itertools.pairwise(edges.round(11))):
        in_bin = (distances > 0) & (low <= distances) & (distances < high)
        for name, pairs in (("g", in_phase), ("P", in_phase & (labels[:, None] == labels))):
            expected = pairs[in_bin].mean() / mask.mean() ** 2 if in_bin.any() else math.nan
            assert found.curves[name][index] == pytest.approx(expected, nan_ok=True)

    if mask.all():
        return
    depths = distances[:, ~inside].min(axis=1)
    heights = distances[:, inside].min(axis=1)

    def spans(voxels, axis):
        return any(
            axis in axes for _, axes in walked_clusters(voxels.reshape(mask.shape), lattice, neighbors)
        )

    for name, axis in lattice.axes.items():
        share = sum(len(voxels) for voxels, axes in clusters if axis in axes) / mask.sum()
        assert values[f"spanning_fraction_{name}"] == pytest.approx(share)
        radius = next(r for r in [*np.unique(depths)[::-1]] if r == 0 or spans(depths >= r, axis))
        assert values[f"bottleneck_{name}"] == pytest.approx(2 * radius)
        radius = next(r for r in np.unique(heights) if spans(heights <= r, axis))
        assert values[f"gap_{name}"] == pytest.approx(2 * radius)

    thickness = 2 * np.where(distances < depths, depths, 0).max(axis=1)[inside]
    assert found.thickness["diameter"] == pytest.approx(np.unique(thickness))
    assert found.thickness["fraction"] == pytest.approx(
        [(thickness >= d).mean() for d in np.unique(thickness)]
    )
    assert values["mean_thickness"] == pytest.approx(thickness.mean())


def blobs(shape, width, fraction, seed=0):
    """A periodic Gaussian field, cut where it leaves this fraction."""
    field = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(shape), width, mode="wrap")
    return field > np.quantile(field, 1 - fraction)


@pytest.mark.parametrize("periodic", [(False, False, False), (True, False, True)])
@pytest.mark.parametrize("spacing", [(1.0, 1.0, 1.0), (0.5, 0.2, 0.2), (0.537, 0.2113, 0.31)])
@pytest.mark.parametrize("fraction", [0.6, 0.9, 0.998])
def test_the_thickness_of_large_balls_agrees_with_painting_each(periodic, spacing, fraction):
    shape = (12, 19, 17)
    mask = blobs(shape, 2 if fraction < 0.99 else 0, fraction)
    found = geometry_of(mask, Lattice(spacing, periodic), "faces", NO_BINS)
    thickness = np.zeros(shape)
    for centre in np.argwhere(mask):
        apart = [np.abs(np.arange(n) - c) for n, c in zip(shape, centre, strict=True)]
        apart = [np.minimum(a, len(a) - a) if wraps else a for a, wraps in zip(apart, periodic, strict=True)]
        z, y, x = np.ix_(*(np.square(a * step) for a, step in zip(apart, spacing, strict=True)))
        squares = z + y + x
        square = squares[~mask].min()
        np.maximum(thickness, 2 * math.sqrt(square), out=thickness, where=squares < square - 1e-9)
    thickness = thickness[mask]
    assert found.values["mean_thickness"] == pytest.approx(thickness.mean(), rel=1e-12)
    shares = [(thickness > diameter - 1e-9).mean() for diameter in found.thickness["diameter"]]
    assert found.thickness["fraction"] == pytest.approx(shares, rel=1e-12)


@pytest.mark.parametrize("round_axes", [1, 2, 3], ids=["slab", "cylinder", "ball"])
def test_a_slab_a_cylinder_and_a_ball_are_as_thick_as_their_diameter(round_axes):
    offsets = np.indices((41, 41, 41)) - 20
    mask = np.square(offsets[:round_axes]).sum(axis=0) < 15**2
    found = geometry_of(mask, Lattice((0.1, 0.1, 0.1)), "faces", NO_BINS)
    assert found.thickness["diameter"] == pytest.approx([3.0])
    assert found.thickness["fraction"] == pytest.approx([1.0])
    assert found.values["bottleneck_x"] == pytest.approx(3.0 if round_axes < 3 else 0.0)
    assert found.values["gap_z"] == pytest.approx(1.2)


def test_a_table_of_many_diameters_is_cut_to_a_few_hundred_rows():
    y, x = np.indices((500, 1500))
    wedge = (y < 0.3137 * x)[None]
    table = geometry_of(wedge, Lattice((1.0, 1.0, 1.01), dimension=2), "faces", NO_BINS).thickness
    assert 100 < len(table["diameter"]) <= 300
    assert table["fraction"][0] == 1
    assert (np.diff(table["diameter"]) > 0).all()
    assert (np.diff(table["fraction"]) < 0).all()


def test_a_cluster_that_crosses_the_seam_many_times_need_not_wrap():
    y, x = np.indices((5000, 4))
    helix = ((y - x) % 4 < 2)[None]
    values = geometry_of(helix, Lattice(periodic=(False, False, True), dimension=2), "faces", NO_BINS).values
    assert (values["clusters"], values["spanning_fraction_x"], values["spanning_fraction_y"]) == (1, 0, 1)
    values = geometry_of(helix, Lattice(periodic=(False, True, True), dimension=2), "faces", NO_BINS).values
    assert values["spanning_fraction_x"] == 1


def test_a_full_and_an_empty_image(monkeypatch):
    monkeypatch.setattr(curves, "_BUDGET", 0)
    full = geometry_of(np.ones((9, 10, 11), bool), Lattice(), "faces", np.arange(1.0, 9.0) - 1)
    assert full.is_sampled
    assert (full.curves["g"][1:] == 1).all()
    assert (full.curves["P"][1:] == 1).all()
    assert (full.values["spanning_fraction"], full.values["gap_x"], full.values["gap_x_err"]) == (1, 0, 0)
    assert math.isnan(full.values["bottleneck_x"])
    empty = geometry_of(np.zeros((9, 10, 11), bool), Lattice(), "faces", np.arange(8.0))
    assert np.isnan(empty.curves["P"]).all()
    assert (empty.values["spanning_fraction"], empty.values["bottleneck_x"], empty.values["clusters"]) == (
        0,
        0,
        0,
    )
    assert math.isnan(empty.values["gap_x"])
    for found in (full, empty):
        assert math.isnan(found.values["mean_finite_size"])
        assert len(found.thickness["diameter"]) == len(found.clusters["size"]) == 0
        assert too_small(found, (9, 10, 11), Lattice()) is None


@pytest.mark.parametrize("shape", [(3, 4, 5), (20, 20, 20)], ids=["too tiny to cut", "not asked for"])
def test_errors_are_nan_without_parts(shape):
    mask = blobs(shape, 1, 0.3)
    found = geometry_of(mask, Lattice(), "faces", np.arange(4.0), with_errors=shape[0] < 8)
    errors = [column for table in found[:3] for name, column in table.items() if name.endswith("_err")]
    assert all(np.isnan(column).all() for column in errors)
    other = geometry_of(mask, Lattice(), "faces", np.arange(4.0))
    assert found.values.keys() == other.values.keys()
    for name in (name for name in found.values if not name.endswith("_err")):
        assert found.values[name] == pytest.approx(other.values[name], nan_ok=True)


def test_a_sample_depends_on_the_seed_but_not_on_the_threads(monkeypatch):
    monkeypatch.setattr(curves, "_BUDGET", 0)
    mask = blobs((40, 44, 48), 1, 0.2)
    one, three, other = (
        geometry_of(mask, Lattice(), "edges", np.arange(21.0), seed=seed, threads=threads)
        for seed, threads in ((1, 1), (1, 3), (2, 1))
    )
    assert one.is_sampled
    np.testing.assert_equal(tuple(one), tuple(three))
    assert (one.curves["g"] != other.curves["g"])[1:].any()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "width", "fraction", "reach", "periodic"),
    [
        ((128, 128, 128), 2, 0.1, 40, False),
        ((96, 96, 96), 0, 0.29, 14, True),
        ((1, 2048, 2048), 2, 0.45, 200, False),
    ],
)
def test_a_sample_is_close_to_the_count_of_all_pairs(monkeypatch, shape, width, fraction, reach, periodic):
    mask = blobs(shape, width, fraction)
    lattice = Lattice(periodic=(periodic,) * 3, dimension=2 + (shape[0] > 1))
    sampled = geometry_of(mask, lattice, "faces", np.linspace(0, reach, 11), with_errors=False)
    monkeypatch.setattr(curves, "_BUDGET", math.inf)
    exact = geometry_of(mask, lattice, "faces", np.linspace(0, reach, 11), with_errors=False)
    assert sampled.is_sampled
    assert not exact.is_sampled
    assert exact.curves["P"].min() < 0.05
    for name in ("g", "P"):
        assert sampled.curves[name] == pytest.approx(exact.curves[name], rel=0.015, abs=0.015 * 0.03)


def test_progress_rises_and_can_be_interrupted():
    mask = blobs((24, 24, 24), 1, 0.3)
    fractions = []
    geometry_of(
        mask, Lattice(), "faces", np.arange(5.0), threads=2, report=lambda _, done: fractions.append(done)
    )
    assert fractions[0] == 0
    assert fractions[-1] <= 1 + 1e-12
    assert np.diff(fractions).min() > -1e-12

    def interrupt(stage, done):
        if done > 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        geometry_of(mask, Lattice(), "faces", np.arange(5.0), threads=2, report=interrupt)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["blobs", "noise", "chessboard"])
def test_the_memory_stays_within_what_is_stated(kind):
    shape = (128, 128, 128)
    mask = (
        np.indices(shape).sum(axis=0) % 2 == 0
        if kind == "chessboard"
        else blobs(shape, 2 * (kind == "blobs"), 0.3)
    )
    geometry_of(mask[:9, :9, :9], Lattice(), "faces", np.arange(5.0))  # compiling takes memory too
    tracemalloc.start()
    geometry_of(mask, Lattice(), "faces", np.arange(5.0), threads=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < BYTES_PER_VOXEL * mask.size


def test_the_covariance_length_of_a_markov_chain():
    """A line that changes its phase with the probability q at each voxel has a covariance that starts as 1 − 2qr."""
    line = np.cumsum(np.random.default_rng(0).random(50_000) < 0.05) % 2 == 0
    values = geometry_of(line[None, None], Lattice((1.0, 1.0, 0.5), dimension=2), "faces", NO_BINS).values
    assert values["covariance_length"] == pytest.approx(0.5 / (2 * 0.05), rel=0.06)


@pytest.mark.parametrize(
    ("shape", "spacing"),
    [
        ((48, 48, 48), (1.0, 1.0, 1.0)),
        ((20, 44, 38), (0.5, 0.2, 0.2)),
        ((300, 4, 4), (7.0, 1.0, 1.0)),
        ((1, 200, 300), (1.0, 3.17e-8, 3.17e-8)),
    ],
)
def test_the_default_bins_are_round_and_hold_pairs(shape, spacing):
    mask = blobs(shape, 1, 0.4)
    lattice = Lattice(spacing, dimension=2 + (shape[0] > 1))
    dr, r_max = default_edges(mask, lattice)
    assert dr == float(f"{dr:.2g}")
    assert r_max / dr == pytest.approx(round(r_max / dr))
    assert 10 * dr <= r_max <= max(shape[axis] * spacing[axis] for axis in lattice.axes.values()) / 2
    found = geometry_of(mask, lattice, "faces", dr * np.arange(round(r_max / dr) + 1)).curves
    assert np.isfinite(found["g"][1:]).all()
    assert found["g"][-1] == pytest.approx(1, abs=4 * found["g_err"][-1])


def test_the_default_bins_reach_along_thin_fibres():
    mask = np.zeros((1, 200, 200), bool)
    mask[0, ::4, 10:80] = True
    assert default_edges(mask, Lattice(dimension=2))[1] >= 70


@pytest.mark.parametrize("is_full", [False, True])
def test_a_single_voxel_has_one_bin(is_full):
    assert default_edges(np.full((1, 1, 1), is_full), Lattice()) == (1, 1)


def reason_for(mask):
    lattice = Lattice(dimension=2 + (len(mask) > 1))
    return too_small(geometry_of(mask, lattice, "faces", NO_BINS), mask.shape, lattice)


def test_each_reason_why_an_image_is_too_small():
    assert "covariance length" in reason_for(blobs((24, 24, 24), 3, 0.5))
    noise = np.random.default_rng(0).random((1, 200, 200))
    assert "different amounts" in reason_for(noise < 0.3 * (np.arange(200) < 60))
    assert "finite clusters" in reason_for((np.indices(noise.shape)[1] % 4 == 1) & (np.arange(200) % 199 > 0))
    assert reason_for(noise < 0.593) is not None
    assert reason_for(noise < 0.4) is None
    assert reason_for(noise < 0.75) is None


@pytest.mark.slow
@pytest.mark.parametrize("width", [1.5, 3])
@pytest.mark.parametrize("fraction", [0.05, 0.3, 0.5, 0.7])
def test_a_comfortable_image_is_large_enough(width, fraction):
    assert reason_for(blobs((128, 128, 128), width, fraction)) is None
