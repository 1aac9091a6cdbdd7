import itertools
import math

import numpy as np
import pytest

from cpct.errors import InputError
from cpct.model.frame import DISC, POINT, SEGMENT, Box, Cores, Frame
from cpct.voxels.painting import Canvas, painted


def slowly_painted(frame, thicknesses, values, canvas):
    """Test the centre of every voxel against every periodic image of every particle."""
    dimension = frame.box.dimension
    axes = [
        (np.arange(size) + 0.5) * step
        for size, step in zip(canvas.shape, canvas.lattice.spacing, strict=True)
    ]
    points = np.stack(np.meshgrid(*axes, indexing="ij")[::-1], axis=-1)[..., :dimension] + frame.box.origin
    image = np.zeros(canvas.shape, int)
    shifts = itertools.product(*(range(-3, 4) if flag else [0] for flag in frame.box.periodic))
    for shift, row in itertools.product(shifts, range(len(values))):
        apart = points - frame.positions[row] - shift @ frame.box.vectors
        form, axis, extent = (column[row] for column in frame.cores)
        along = (apart @ axis[:dimension])[..., None]
        if form == DISC:
            flat = apart - along * axis
            nearest = flat * np.minimum(1, extent / np.linalg.norm(flat, axis=-1, keepdims=True))
        else:
            nearest = np.clip(along, -extent, extent) * axis[:dimension]
        is_inside = np.linalg.norm(apart - nearest, axis=-1) < thicknesses[row] / 2
        image = np.maximum(image, values[row] * is_inside)
    return image


@pytest.mark.parametrize(
    ("vectors", "periodic"),
    [
        (np.diag([6.0, 5.0, 4.0]), (True, True, True)),
        (np.diag([6.0, 5.0, 4.0]), (False, True, False)),
        (np.array([[6.0, 0, 0], [2.5, 5, 0], [-1.5, 2, 4]]), (True, True, True)),
        (np.diag([7.0, 5.0]), (True, False)),
        (np.array([[7.0, 0], [-3, 5]]), (True, True)),
    ],
    ids=["periodic", "slab", "tilted", "flat", "flat-tilted"],
)
def test_each_voxel_belongs_to_the_particles_that_hold_its_centre(vectors, periodic):
    rng = np.random.default_rng(3)
    dimension = len(vectors)
    box = Box(vectors, periodic, np.full(dimension, -1.3))
    forms = np.array([POINT, SEGMENT, SEGMENT, DISC if dimension == 3 else POINT])
    axes = np.pad(rng.normal(size=(4, dimension)), ((0, 0), (0, 3 - dimension)))
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    cores = Cores(forms, axes, np.array([0.0, 1.0, 4.5, 2.0]) * (forms != POINT))
    frame = Frame(box.origin + rng.uniform(-0.2, 1.2, (4, dimension)) @ vectors, box, cores=cores)
    thicknesses = np.array([2.4, 1.2, 0.8, 0.7])
    values = np.array([2, 1, 3, 4])
    canvas = Canvas.of(box, (0.4, 0.33, 0.5))

    expected = slowly_painted(frame, thicknesses, values, canvas)
    assert len(np.unique(expected)) >= 3
    assert np.array_equal(painted(frame, thicknesses, values, canvas), expected)


def test_volumes_of_a_sphere_a_rod_and_a_platelet():
    axis = np.array([[2.0, -1.0, 2.0]]) / 3
    radius, extent = 0.5, 1.5
    ball = 4 / 3 * math.pi * radius**3
    volumes = {
        POINT: ball,
        SEGMENT: ball + math.pi * radius**2 * 2 * extent,
        DISC: ball + 2 * math.pi * extent**2 * radius + math.pi**2 * radius**2 * extent,
    }
    box = Box.cube(5.0, 3)
    for form, volume in volumes.items():
        cores = Cores(np.array([form]), axis, np.array([extent * (form != POINT)]))
        frame = Frame(np.array([[0.13, 4.9, 2.21]]), box, cores=cores)
        image = painted(frame, np.array([2 * radius]), np.array([1]), Canvas.of(box, (0.025,) * 3))
        assert image.sum() * 0.025**3 == pytest.approx(volume, rel=0.003)


def test_voxels_fill_the_box():
    canvas = Canvas.of(Box.upright(np.array([10.0, 7.0])), (0.3, 0.3))
    assert canvas.shape == (1, 23, 33)
    assert canvas.lattice.spacing[1:] == pytest.approx((7 / 23, 10 / 33))


def test_a_turned_box_is_refused():
    with pytest.raises(InputError, match="upright box"):
        Canvas.of(Box(np.array([[3.0, 1], [-1, 3]]), (True, True), np.zeros(2)), (0.1, 0.1))
