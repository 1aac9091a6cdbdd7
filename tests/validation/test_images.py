"""Images, from the config to the summary, against independent values and closed forms."""

import math

import numpy as np
import pytest
from scipy import ndimage, special

import cpct
from tests.support import DATA, reference

IMAGES = reference("images")


def blobs(seed, size, share, smoothing=2.0, dimension=3):
    """A piece of an endless material, which is smoothed noise above the level that leaves this share."""
    margin = math.ceil(4 * smoothing)
    noise = np.random.default_rng(seed).normal(size=(size + 2 * margin,) * dimension)
    field = ndimage.gaussian_filter(noise, smoothing)[(slice(margin, -margin),) * dimension]
    return field > -special.ndtri(share) * (4 * math.pi * smoothing**2) ** (-dimension / 4)


@pytest.mark.parametrize("name", IMAGES)
def test_reference_images(name):
    case = IMAGES[name]
    image = case["config"]["image"]
    result = cpct.analyze(case["config"] | {"image": image | {"file": DATA / "images" / image["file"]}})
    for key, expected in case["summary"].items():
        tolerance = 1e-4 if key.startswith("conductivity") else 1e-12
        assert result.summary[key] == pytest.approx(expected, rel=tolerance, abs=0), key
    assert result.summary["conductivity_bound"] <= 1e-4
    for curve in "gP":
        assert result.curves[curve] == pytest.approx(case[curve], rel=1e-3)


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("contrast", [3.0, 1e10])
def test_layers_conduct_in_parallel_and_in_series(periodic, contrast):
    layers = np.array([1, 1, 2, 3, 3, 3, 2, 1, 1, 1])
    own = {1: 0.5, 2: 0.5 * contrast, 3: 2.0}
    values = np.broadcast_to(layers[:, None, None], (10, 7, 9))
    image = {"phase": 2, "voxel": [0.2, 0.3, 0.5], "periodic": periodic}
    summary = cpct.analyze({"image": image, "conduction": {"conductivities": own}}, values).summary

    of_layers = np.array([own[value] for value in layers])
    assert summary["conductivity_x"] == pytest.approx(of_layers.mean(), rel=1e-4)
    assert summary["conductivity_y"] == pytest.approx(of_layers.mean(), rel=1e-4)
    assert summary["conductivity_z"] == pytest.approx(1 / (1 / of_layers).mean(), rel=1e-4)
    assert summary["tortuosity_factor_x"] is None  # several phases conduct


def test_straight_channels_have_no_tortuosity_and_a_dead_end_adds_to_it():
    values = np.zeros((8, 8, 20), np.uint8)
    values[1:3, 1:4] = 1
    config = {"image": {}, "conduction": {"conductivities": {1: "3 S/cm"}}}
    summary = cpct.analyze(config, values).summary
    assert summary["conductivity_x"] == pytest.approx(300 * 6 / 64, rel=1e-4)
    assert summary["tortuosity_factor_x"] == pytest.approx(1, rel=1e-4)
    assert (summary["conductivity_y"], summary["tortuosity_factor_y"]) == (0, None)
    assert summary["units"]["conductivity_x"] == "S/m"

    values[5:7, 1:4, :10] = 1  # it starts at one electrode, and leads nowhere
    summary = cpct.analyze(config, values).summary
    assert summary["conductivity_x"] == pytest.approx(300 * 6 / 64, rel=1e-4)
    assert summary["tortuosity_factor_x"] == pytest.approx(1.5, rel=1e-4)


def rayleigh(share, ratio):
    """The conductivity of a simple cubic lattice of spheres over that of its matrix, by Rayleigh's series."""
    third = (ratio - 1) / (ratio + 4 / 3)
    return 1 + 3 * share / ((ratio + 2) / (ratio - 1) - share - 1.305 * third * share ** (10 / 3))


@pytest.mark.parametrize("ratio", [0.0, 1e4])
@pytest.mark.parametrize("sizes", [(10, 20, 40), pytest.param((40, 80, 160), marks=pytest.mark.slow)])
def test_painted_spheres_on_a_cubic_lattice_approach_rayleigh(ratio, sizes):
    share = 0.25
    frame = cpct.Frame([[0.013, 0.5, 0.77]], [1.0] * 3, radii=[(3 * share / 4 / math.pi) ** (1 / 3)])
    misses = []
    for size in sizes:
        config = {"image": {"voxel": 1 / size}, "conduction": {"conductivities": {0: 1.0, 1: ratio}}}
        misses.append(abs(cpct.analyze(config, frame).summary["conductivity"] / rayleigh(share, ratio) - 1))
    # The steps on the spheres' surfaces make an error in proportion to the voxel.
    assert misses[2] < 0.75 * misses[1] < 0.75**2 * misses[0]
    assert misses[2] < 1 / sizes[2]


@pytest.mark.parametrize("dimension", [2, 3])
def test_painted_overlapping_spheres_have_their_exact_volume_and_g(dimension):
    eta = 0.5
    config = {
        "system": {"dimension": dimension, "eta": eta, "d": 1.0},
        "potential": {"kind": "ideal"},
        "image": {"voxel": 0.15, "phase": 0},
        "grid": {"dr": 0.15, "r_max": 1.5},
        "simulation": {"particles": 60, "sweeps": 24, "seed": 1},
    }
    result = cpct.simulate(config)
    summary = result.summary
    free = (1 - eta / 60) ** 60
    assert abs(summary["volume_fraction"] - free) < 3 * summary["volume_fraction_err"] < 0.02
    assert summary["frames"] == 24

    # Two points are both free if no centre lies in the union of the two balls around them.
    r = np.minimum(result.curves["r"][2:], 1.0)
    overlap = (
        1 - 1.5 * r + 0.5 * r**3 if dimension == 3 else 2 / np.pi * (np.arccos(r) - r * np.sqrt(1 - r * r))
    )
    assert result.curves["g"][2:] == pytest.approx((1 - eta * (2 - overlap) / 60) ** 60 / free**2, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(("dimension", "size", "share"), [(3, 48, 0.5), (3, 64, 0.3), (2, 256, 0.75)])
def test_the_error_of_the_conductivity_is_the_scatter_of_images(dimension, size, share):
    config = {"image": {}, "conduction": {}}
    found = [cpct.analyze(config, blobs(seed, size, share, 1.5, dimension)).summary for seed in range(40)]
    for name in ("conductivity", "conductivity_x", "tortuosity_factor_x"):
        scatter = np.std([each[name] for each in found], ddof=1)
        assert 0.7 < scatter / np.mean([each[f"{name}_err"] for each in found]) < 1.4, name
