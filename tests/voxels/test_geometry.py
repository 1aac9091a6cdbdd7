"""The geometry of a phase, against the reference images and against brute force."""

import itertools
import json
import math

import numpy as np
import pytest
import tifffile

from cpct.model.image import Lattice
from cpct.voxels.geometry import geometry_of
from tests.support import ROOT

DATA = ROOT / "tests" / "data"
REFERENCE = json.loads((DATA / "images.json").read_text(encoding="utf-8"))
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
def test_everything_agrees_with_brute_force(seed):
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
    shares = [finite[finite == size].sum() / mask.sum() for size in found.clusters["size"]]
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
