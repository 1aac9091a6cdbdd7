"""The errors that one image states, against the scatter of many images of the same material.

`pytest -m slow -s` on this file prints the true scatter over the mean stated error, and over the root-mean-square one.
"""

import numpy as np
import pytest
from scipy import ndimage, special

from cpct.model.image import Lattice
from cpct.voxels import curves
from cpct.voxels.geometry import geometry_of

SEEDS = 60
CUBE = (64, 64, 64)
SQUARE = (1, 384, 384)


def field(shape, width, fraction, rng):
    """White noise, smoothed over a width and cut at a fixed level. It is taken from a larger one, to be open."""
    widths = width * (np.array(shape) > 1)
    values = ndimage.gaussian_filter(rng.standard_normal(shape + 8 * widths, np.float32), widths, mode="wrap")
    deviation = (2 * np.sqrt(np.pi) * width) ** (-np.count_nonzero(widths) / 2) if width else 1.0
    return values[: shape[0], : shape[1], : shape[2]] < special.ndtri(fraction) * deviation


def balls(shape, radius, fraction, rng):
    """Overlapping balls or discs, whose centres are a Poisson process that reaches beyond the image."""
    margins = radius * (np.array(shape) > 1)
    sides = np.array(shape) - 1 + 2 * margins
    volume = np.pi * radius**2 * (4 / 3 * radius if shape[0] > 1 else 1)
    centres = (
        rng.random((rng.poisson(-np.log(1 - fraction) * sides[sides > 0].prod() / volume), 1, 3)) * sides
        - margins
    )
    voxels = np.floor(centres).astype(int) + np.indices(2 * margins + 1).reshape(3, -1).T - margins
    is_inside = (np.square(voxels - centres).sum(axis=2) < radius**2) & (
        (voxels >= 0) & (voxels < shape)
    ).all(axis=2)
    mask = np.zeros(shape, bool)
    mask[tuple(voxels[is_inside].T)] = True
    return mask


# Each material below its threshold, at it, and above it.
MATERIALS = {
    f"{name} {2 + (shape[0] > 1)}D {fraction}": (make, shape, size, fraction)
    for name, make, shape, size, fractions in [
        ("field", field, CUBE, 2, (0.08, 0.15, 0.4)),
        ("balls", balls, CUBE, 3, (0.15, 0.28, 0.6)),
        ("noise", field, CUBE, 0, (0.2, 0.312, 0.5)),
        ("field", field, SQUARE, 3, (0.3, 0.5, 0.7)),
        ("balls", balls, SQUARE, 5, (0.45, 0.66, 0.85)),
        ("noise", field, SQUARE, 0, (0.45, 0.593, 0.7)),
    ]
    for fraction in fractions
}


@pytest.mark.slow
@pytest.mark.parametrize("material", MATERIALS)
def test_the_stated_errors_match_the_scatter(material, monkeypatch):
    monkeypatch.setattr(curves, "_BUDGET", 2e6)  # to be quick, and to test the error of sampling too
    monkeypatch.setattr(curves, "_SAMPLES", (1,))
    make, shape, size, fraction = MATERIALS[material]
    lattice = Lattice(dimension=2 + (shape[0] > 1))
    edges = np.array([0, 2, 4, 8]) * max(size, 1)
    images = []
    for seed in range(SEEDS):
        rng = np.random.default_rng([seed, list(MATERIALS).index(material)])
        found = geometry_of(make(shape, size, fraction, rng), lattice, "faces", edges, seed=seed)
        images.append(found.values | found.curves)

    names = (
        "volume_fraction",
        "covariance_length",
        "mean_thickness",
        "mean_finite_size",
        "g",
        "P",
        "p_conn",
    )
    groups = {name: [name] for name in names}
    groups |= {
        name: [f"{name}_{axis}" for axis in lattice.axes]
        for name in ("spanning_fraction", "bottleneck", "gap")
    }
    ratios = {}
    for name, keys in groups.items():
        values = np.array([image[key] for image in images for key in keys])
        errors = np.array([image[f"{key}_err"] for image in images for key in keys])
        # A value that hardly ever changes has no scatter that so few images could measure.
        if np.count_nonzero(values != np.median(values)) < 10:
            continue
        scatter = np.nanstd(values, axis=0, ddof=1)
        by_mean = np.mean(scatter / np.nanmean(errors, axis=0))
        ratios[name] = np.mean(scatter / np.sqrt(np.nanmean(errors**2, axis=0)))
        print(f"{material}: {name} {by_mean:.2f} {ratios[name]:.2f}")
    # A few large clusters decide some errors, so only their mean square can be right. The scatter is known to 10–20%.
    assert all(0.5 < ratio < 1.5 for ratio in ratios.values()), ratios


@pytest.mark.slow
def test_the_weakest_part_decides_along_a_long_thin_image():
    images = [
        geometry_of(
            field((24, 24, 400), 2, 0.3, np.random.default_rng(seed)), Lattice(), "faces", np.arange(2.0)
        ).values
        for seed in range(SEEDS)
    ]
    for name in ("spanning_fraction_x", "bottleneck_x", "gap_x"):
        scatter = np.std([image[name] for image in images], ddof=1)
        assert 0.7 < scatter / np.mean([image[f"{name}_err"] for image in images]) < 1.4
