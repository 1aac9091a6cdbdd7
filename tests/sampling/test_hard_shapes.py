"""Hard shapes in boxes so small that a search over all pairs and all periodic images can check them."""

import itertools

import numpy as np
import pytest

import cpct
from cpct.config.document import load_document
from cpct.model.alignment import leaning
from cpct.model.frame import SEGMENT, Cores
from cpct.runs.run_size import fluid_of
from cpct.runs.settle import settle
from cpct.sampling.space.shapes import HardShapes
from cpct.sampling.walkers import Placed
from tests.clusters.test_cores import distances, searched

ROD = {"kind": "rod", "length": 12.0}
PLATELET = {"kind": "platelet", "diameter": 7.0}
FIBRE = {"kind": "rod", "length": 16.0, "persistence_length": 20.0, "pieces": 4}
AGGREGATE = {"kind": "aggregate", "primaries": 12}
SEQUENTIAL = {"mixing": {"kind": "sequential"}}


def fluid(density, dimension, **sections):
    """Hard particles of the thickness 1. They are settled as a gas, so that no large box has to hold them."""
    config = {
        "system": {"dimension": dimension, "d": 1.1, "density": 1e-6},
        "potential": {"kind": "hard-core"},
    }
    return fluid_of(settle("simulate", load_document(config | sections))[0]).at(density)


def frames_of_two(sampled, count):
    """Yield samples of a box that is sized for two particles. If they are placed, the second may find no room."""
    rng = np.random.default_rng(0)
    if sampled.placement:
        walker = Placed(sampled, 2, rng)
        for _ in range(count):
            filling = walker.empty_box()
            filling.add(walker.kinds)
            yield filling.frame
    else:
        chain = HardShapes(sampled, 2, rng, (sampled.shapes[0].alignment,))
        for _ in range(count):
            chain.advance(20)
            yield chain.frame()


def least_gaps(frame):
    """The least distance between the cores of two particles, and that between a particle and its own images."""
    count, dimension = frame.positions.shape
    cores = frame.cores or Cores(np.zeros(count), np.tile([1.0, 0.0, 0.0], (count, 1)), np.zeros(count))
    bodies = np.arange(count) if frame.bodies is None else frame.bodies
    shifts = np.array(list(itertools.product(range(-4, 5), repeat=dimension))) @ frame.box.vectors
    apart = frame.positions - frame.positions[:, None] + shifts[:, None, None]
    are_one = bodies == bodies[:, None]
    are_near = np.linalg.norm(apart, axis=-1) < cores.extents + cores.extents[:, None] + 2
    are_near[len(shifts) // 2] &= ~are_one
    _, i, j = np.nonzero(are_near := np.triu(are_near))
    gaps = distances(cores.taken(i), cores.taken(j), np.pad(apart[are_near], ((0, 0), (0, 3 - dimension))))
    return gaps[~are_one[i, j]].min(initial=2), gaps[are_one[i, j]].min(initial=2)


@pytest.mark.parametrize(
    ("density", "dimension", "sections"),
    [
        (0.012, 3, {"shape": ROD}),
        (0.012, 3, {"shape": ROD | {"alignment": 0.5}}),
        (0.02, 2, {"shape": ROD | {"length": 13.0}}),
        (0.008, 3, {"shape": PLATELET}),
        (0.012, 3, {"shape": ROD} | SEQUENTIAL),
        (0.008, 3, {"shape": PLATELET} | SEQUENTIAL),
        (0.008, 3, {"shape": FIBRE}),
        (0.008, 2, {"shape": FIBRE}),
        (0.012, 3, {"shape": AGGREGATE}),
    ],
)
def test_particles_longer_than_the_box_keep_clear_of_their_own_images(density, dimension, sections):
    gaps = [least_gaps(frame) for frame in frames_of_two(fluid(density, dimension, **sections), 60)]
    of_others, of_itself = np.min(gaps, axis=0)
    assert of_others >= 1 - 1e-12
    assert 1 - 1e-12 <= of_itself < 1.3


def test_a_rod_that_cannot_avoid_its_own_images_is_refused():
    shape = ROD | {"length": 200.0}
    rng = np.random.default_rng(0)
    with pytest.raises(cpct.InputError, match="own periodic images"):
        HardShapes(fluid(0.0049, 2, shape=shape), 1, rng, (0.0,))
    with pytest.raises(cpct.InputError, match="own periodic images"):
        Placed(fluid(0.0049, 2, shape=shape, **SEQUENTIAL), 1, rng).frame()


def pair_measures(points, axes, side):
    """For configurations of a few rods: the squared distance and cos² of each pair, and each rod's cos² to the field.

    Also returns the vectors between the nearest images of those pairs.
    """
    i, j = np.triu_indices(points.shape[1], 1)
    apart = points[:, j] - points[:, i]
    apart -= side * np.rint(apart / side)
    cosines = np.sum(axes[:, i] * axes[:, j], axis=2)
    return np.hstack([np.sum(apart**2, axis=2), cosines**2, axes[:, :, 1] ** 2]), apart


@pytest.mark.parametrize("alignment", [0.0, 0.4])
def test_exchanges_alone_sample_what_random_configurations_without_an_overlap_do(alignment):
    lengths = [3.5, 3.5, 2.0, 0.5]
    species = [
        {
            "name": str(length),
            "fraction": lengths.count(length) / 4,
            "shape": ROD | {"length": length, "alignment": alignment},
        }
        for length in sorted(set(lengths))
    ]
    sampled = fluid(4 / 81, 2, species=species)
    rng = np.random.default_rng(0)
    chain = HardShapes(sampled, 4, rng, (0.0,) * 3)  # in a square box
    chain._shares[:] = [0.0, 1.0]
    frames = []
    for _ in range(6000):
        chain.advance(12)
        frames.append(chain.frame())
    points = np.pad([frame.positions for frame in frames], ((0, 0), (0, 0), (0, 1)))
    found, _ = pair_measures(points, np.array([frame.cores.axes for frame in frames]), 9.0)

    count = 25_000
    axes = leaning(alignment, 2).draw(4 * count, rng).reshape(count, 4, 3)
    expected, apart = pair_measures(rng.random((count, 4, 3)) * [9, 9, 0], axes, 9.0)
    first, second = (
        Cores(
            np.full(6 * count, SEGMENT),
            axes[:, own].reshape(-1, 3),
            np.tile(frames[0].cores.extents[own], count),
        )
        for own in np.triu_indices(4, 1)
    )
    gaps = searched(first, second, apart.reshape(-1, 3), steps=14).reshape(count, 6)
    expected = expected[gaps.min(axis=1) >= 1]
    errors = expected.std(axis=0) * np.sqrt(1 / len(expected) + 1 / len(found))
    assert np.abs((found.mean(axis=0) - expected.mean(axis=0)) / errors).max() < 3.5
