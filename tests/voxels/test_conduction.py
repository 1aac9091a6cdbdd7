"""The conductivity of an image, against closed forms and against networks that are built and solved in other ways."""

import itertools
import json
import threading
import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
import scipy.ndimage
import tifffile

from cpct.circuit.flow import solve
from cpct.circuit.links import Circuit
from cpct.errors import NoSolutionError
from cpct.model.image import Lattice
from cpct.voxels.conduction import BYTES_PER_VOXEL, conduct, multigrid, slabs
from tests.support import ROOT

OPEN = Lattice()
PERIODIC = Lattice(periodic=(True, True, True))
FLAT = Lattice(dimension=2)
FLAT_PERIODIC = Lattice(periodic=(False, True, True), dimension=2)


def conducted(materials, conductivities, lattice=OPEN, **options):
    materials = np.asarray(materials, np.uint8)
    return dict(conduct(materials, np.array(conductivities, float), lattice, **options))


def assert_brackets(found, exact, tolerance=1e-4, uncertainty=1e-14):
    assert found.lower * (1 - uncertainty) <= exact <= found.upper * (1 + uncertainty)
    assert found.lower <= found.conductivity <= found.upper
    assert found.upper - found.lower <= tolerance * found.lower


def noise(shape, shares, seed=1):
    return np.random.default_rng(seed).choice(len(shares), shape, p=shares).astype(np.uint8)


def blobs(shape, share, width=1.5):
    field = scipy.ndimage.gaussian_filter(np.random.default_rng(1).normal(size=shape), width, mode="wrap")
    return (field < np.quantile(field, share)).astype(np.uint8)


def serpentine(size):
    """A channel that is one pixel wide, and runs up and down every other column. It ends in the last one."""
    image = np.zeros((1, size, size), np.uint8)
    image[0, :, ::2] = 1
    image[0, -1, 1::4] = 1
    image[0, 0, 3::4] = 1
    return image


def links_of(sigma, lattice, driven):
    """The two nodes, the conductance and the emf of each link, by the definition. One more node is both electrodes."""
    nodes = np.arange(sigma.size).reshape(sigma.shape)
    links = []
    for axis, edge in enumerate(lattice.spacing):
        shape_factor = np.prod(lattice.spacing) / edge**2
        own = np.moveaxis(nodes, axis, 0)
        values = np.moveaxis(sigma, axis, 0)
        for layer in range(len(own) - (not lattice.periodic[axis])):
            after = (layer + 1) % len(own)
            with np.errstate(divide="ignore"):
                mean = 2 / (1 / values[layer] + 1 / values[after])
            links.append((own[layer], own[after], shape_factor * mean, axis == driven and after == 0))
        if axis == driven and not lattice.periodic[axis]:
            links.append((sigma.size, own[0], 2 * shape_factor * values[0], False))
            links.append((own[-1], sigma.size, 2 * shape_factor * values[-1], True))
    columns = zip(*(np.broadcast_arrays(*link) for link in links), strict=True)
    return [np.concatenate([part.ravel() for part in column]) for column in columns]


def length_over_section(shape, lattice, driven):
    edges = np.multiply(shape, lattice.spacing)
    return edges[driven] ** 2 / edges.prod()


def by_circuit(sigma, lattice, driven):
    """σ to 1e-6, by the solver of general circuits."""
    (flow,) = solve(Circuit.of(*links_of(sigma, lattice, driven)))
    return flow.conductance * length_over_section(sigma.shape, lattice, driven)


def by_fractions(sigma, lattice, driven):
    """σ by exact elimination of the quadratic form Σ g·(u_j − u_i + s)²."""
    first, second, conductances, emfs = (column.tolist() for column in links_of(sigma, lattice, driven))
    battery = sigma.size + 1  # a variable that is held at 1
    form = np.full((battery + 1, battery + 1), Fraction(0))
    for i, j, conductance, emf in zip(first, second, conductances, emfs, strict=True):
        for (row, a), (column, b) in itertools.product([(i, -1), (j, 1), (battery, int(emf))], repeat=2):
            form[row, column] += a * b * Fraction(conductance)
    for k in range(battery):
        for row in k + 1 + np.flatnonzero(form[k + 1 :, k]):
            form[row, k:] -= form[row, k] / form[k, k] * form[k, k:]
    return float(form[-1, -1]) * length_over_section(sigma.shape, lattice, driven)


def assert_matches(reference, materials, conductivities, lattice, uncertainty):
    for name, found in conducted(materials, conductivities, lattice).items():
        exact = reference(np.array(conductivities, float)[materials], lattice, lattice.axes[name])
        assert_brackets(found, exact, uncertainty=uncertainty)


@pytest.mark.parametrize("lattice", [OPEN, PERIODIC, Lattice((0.3, 7.0, 1.1))])
@pytest.mark.parametrize("value", [0.0, 1e-30, 0.1, 1e30])
def test_a_uniform_image_gives_exactly_its_own_value(lattice, value):
    for found in conducted(np.ones((3, 1, 7)), [5.0, value], lattice, current_error=1e-3).values():
        assert found[:3] == (value, value, value)
        assert found.current is None if value == 0 else (found.current == 1).all()


@pytest.mark.parametrize("lattice", [OPEN, PERIODIC, Lattice((10.0, 1.0, 0.5))])
@pytest.mark.parametrize("values", [(1, 2, 7), (1e-10, 1e-5, 1), (1e-30, 1, 1e30)])
def test_layers_are_in_series_and_in_parallel(lattice, values):
    layers = noise(23, [0.3, 0.3, 0.4])
    sigma = np.array(values, float)[layers]
    found = conducted(np.broadcast_to(layers[:, None], (9, 23, 14)), values, lattice, current_error=1e-3)
    assert_brackets(found["y"], 1 / np.mean(1 / sigma))
    assert found["y"].current == pytest.approx(1, abs=0.01)
    for name in "xz":
        assert_brackets(found[name], sigma.mean())
        assert found[name].current[4, :, 5] == pytest.approx(sigma / sigma.mean())


def test_a_serpentine_is_as_long_as_its_path():
    size = 101
    found = conducted(serpentine(size)[:, :, 1:-1], [0, 1], FLAT, current_error=1e-3)["x"]
    path = serpentine(size)[:, :, 1:-1].sum()
    assert_brackets(found, (size - 2) / size / path)
    assert found.current[0, 50, 1::2] == pytest.approx(size, rel=0.01)
    assert not found.current[0, 50, ::2].any()


def test_a_dead_end_and_a_touching_corner_carry_exactly_nothing():
    image = np.zeros((1, 6, 8))
    image[0, 1, :-1] = 1
    image[0, 2, -1] = 1
    for found in conducted(image, [0, 1], FLAT, current_error=1e-3).values():
        assert found == (0.0, 0.0, 0.0, None)


def test_a_cluster_that_spans_and_crosses_the_seam_need_not_wrap():
    image = np.zeros((1, 7, 6))
    image[0, 1, :4] = 1
    image[0, 1:4, 3] = 1
    image[0, 3, 3:] = 1
    image[0, 3, :2] = 1
    assert conducted(image, [0, 1], FLAT)["x"].conductivity > 0
    assert conducted(image, [0, 1], FLAT_PERIODIC)["x"] == (0.0, 0.0, 0.0, None)


def test_a_diagonal_staircase_wraps_along_both_axes():
    stairs = np.eye(9) + np.roll(np.eye(9), 1, axis=1)
    for found in conducted(stairs[None], [0, 1], FLAT_PERIODIC).values():
        assert_brackets(found, 1 / 18)


def test_the_thickness_of_a_2d_image_cancels():
    image = blobs((1, 30, 40), 0.7)
    thick = conducted(image, [0, 1], Lattice((1e3, 1.0, 2.0), dimension=2))
    assert list(thick) == ["x", "y"]
    assert thick == conducted(image, [0, 1], Lattice((1.0, 1.0, 2.0), dimension=2))


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.slow_except(*map(str, range(8)))
def test_tiny_images_at_any_contrast_match_exact_fractions(seed):
    rng = np.random.default_rng(seed)
    shape = rng.permutation([(1, 4, 5), (2, 2, 5), (2, 3, 3), (1, 2, 9)][seed % 4])
    lattice = Lattice(tuple(10 ** rng.uniform(-1, 1, 3)), tuple(rng.random(3) < 0.5))
    decades = rng.choice([1, 5, 15, 30])
    conductivities = [0, *10 ** rng.uniform(-decades, decades, 4)]
    assert_matches(by_fractions, noise(shape, [0.2] * 5, seed), conductivities, lattice, 1e-14)


HARD = {
    "pores": (blobs((21, 18, 25), 0.35), [0, 1]),
    "threshold": (noise((27, 30, 25), [0.67, 0.33]), [0, 1]),
    "islands": (blobs((14, 17, 15), 0.1), [1e-10, 1]),
    "noisy-islands": (noise((14, 17, 15), [0.73, 0.27]), [1e-10, 1]),
    "poor-islands": (blobs((14, 17, 15), 0.3), [1, 1e-10]),
    "metal-in-polymer": (blobs((14, 17, 15), 0.1), [1e-13, 1e7]),
    "four-phases": (noise((14, 17, 15), [0.3, 0.3, 0.2, 0.2]), [0, 1e-8, 1e-3, 1e2]),
    "sixty-decades": (noise((14, 17, 15), [1 / 256] * 256), np.logspace(-30, 30, 256)),
    "two-pages": (noise((2, 50, 41), [0.45, 0.55]), [0, 1]),
    "one-column": (noise((60, 45, 1), [0.45, 0.55]), [1e-10, 1]),
    "serpentine-in-matrix": (serpentine(61), [1e-6, 1]),
}
LATTICES = {
    "open": OPEN,
    "periodic": PERIODIC,
    "tall": Lattice((30.0, 1.0, 1.0), (True, False, False)),
    "flat": Lattice((0.1, 1.0, 2.0), (False, True, True)),
}


@pytest.mark.parametrize("lattice", LATTICES)
@pytest.mark.parametrize("image", HARD)
def test_hard_images_match_the_general_circuit(image, lattice):
    assert_matches(by_circuit, *HARD[image], LATTICES[lattice], 1e-6)


@pytest.mark.parametrize("tolerance", [0.5, 1e-2, 1e-9])
def test_the_bounds_hold_at_any_tolerance(tolerance):
    materials, conductivities = HARD["threshold"]
    exact = by_circuit(materials.astype(float), OPEN, 2)
    assert_brackets(conducted(materials, conductivities, tolerance=tolerance)["x"], exact, tolerance, 1e-6)


def test_a_wire_of_metal_counts_beside_a_wide_film():
    """The wire's resistance is 1e-7 of the film's. At a contrast of 1e10 it would be 1e-5, beyond the tolerance."""
    image = np.zeros((1, 300, 302), np.uint8)
    image[0, 0, :] = 2
    image[0, :, -3:] = [2, 1, 2]
    exact = by_circuit(np.array([0, 1, 1e12])[image], FLAT, 2)
    assert_brackets(conducted(image, [0, 1, 1e12], FLAT, tolerance=2e-6)["x"], exact, 2e-6, 1e-6)


def test_two_metals_in_a_polymer_share_the_current_by_their_conductivities():
    """Two long strips lie side by side, and each has a film of polymer at its end."""
    image = np.repeat([[[1], [2]]], 60, axis=2)
    image[0, :, -1] = 0
    found = conducted(image, [1e-13, 1e7, 3e7], FLAT, current_error=1e-3)["x"]
    assert_brackets(found, 60e-13)
    assert found.current[0, :, 20] == pytest.approx([0.5, 1.5], rel=0.01)


@pytest.mark.parametrize("seed", range(12))
def test_steps_after_the_exact_solution_do_no_harm(seed):
    """One step solves a short wire exactly, and leaves only rounding to the next."""
    wire = noise(2 + seed % 4, [0.5, 0.5], seed) + 1
    image = np.stack([wire, 0 * wire])[None]
    image[0, 1, 0] = 3
    sigma = np.array([0, 1.0, 0.7, 0])
    found = conducted(image, [0, 1, 0.7, 1e-12], FLAT, current_error=1e-3)["x"]
    assert_brackets(found, 0.5 / np.mean(1 / sigma[wire]), uncertainty=1e-11)
    assert found.current[0, 0] == pytest.approx(2, rel=1e-3)


def test_a_tolerance_below_the_rounding_is_refused():
    with pytest.raises(NoSolutionError, match="have not come within 1e-15"):
        conducted(noise((4, 5, 6), [0.5, 0.5]), [1, 2], tolerance=1e-15)


@pytest.mark.parametrize("value", [-1.0, np.inf, np.nan])
def test_an_unusable_conductivity_is_refused(value):
    with pytest.raises(ValueError, match="negative, infinite or nan"):
        conducted([[[0, 1]]], [1, value])


@pytest.mark.parametrize(
    ("name", "materials_of", "conductivities", "lattice"),
    [
        ("pores", lambda image: image == 255, [0, 1], OPEN),
        ("islands", lambda image: image == 1, [0, 1], OPEN),
        ("grey", lambda image: image > 2900, [0, 1], Lattice((0.5, 0.2, 0.2))),
        ("three-phases", lambda image: image, [0, 1e-4, 500], Lattice((0.25, 0.25, 0.25))),
        ("film", lambda image: image[None] == 255, [0, 1], FLAT),
    ],
)
def test_the_reference_images(name, materials_of, conductivities, lattice):
    summary = json.loads((ROOT / "tests/data/images.json").read_text())[name]["summary"]
    materials = materials_of(tifffile.imread(ROOT / f"tests/data/images/{name}.tif"))
    for axis, found in conducted(materials, conductivities, lattice).items():
        assert_brackets(found, summary[f"conductivity_{axis}"], uncertainty=1e-6)


@pytest.mark.parametrize("conductivities", [[0, 1], [1, 1e8]])
def test_the_current_matches_that_of_the_general_circuit(conductivities):
    materials = blobs((9, 14, 11), 0.45 if conductivities[0] == 0 else 0.12)
    lattice = Lattice((2.0, 1.0, 0.7), (True, True, True))
    sigma = np.array(conductivities, float)[materials]
    for name, found in conducted(materials, conductivities, lattice, current_error=1e-3).items():
        driven = lattice.axes[name]
        (flow,) = solve(Circuit.of(*links_of(sigma, lattice, driven)))
        square = 0
        for axis, currents in enumerate(flow.currents_per_dissipation.reshape(3, -1)):
            through_high_face = np.moveaxis(currents.reshape(np.moveaxis(sigma, axis, 0).shape), 0, axis)
            mean = (through_high_face + np.roll(through_high_face, 1, axis)) / 2
            square += (mean * lattice.spacing[axis] / lattice.spacing[driven]) ** 2
        assert found.current.dtype == np.float32
        assert found.current == pytest.approx(np.sqrt(square) * sigma.size / sigma.shape[driven], abs=0.02)


@pytest.fixture
def many_slabs(monkeypatch):
    """Cut a small image as a large one would be: into many slabs, on many levels."""
    monkeypatch.setattr(slabs, "_LEAST_NODES", 64)
    monkeypatch.setattr(multigrid, "_SOLVED_EXACTLY", 5)


@pytest.mark.parametrize("lattice", [OPEN, PERIODIC])
def test_slabs_keep_the_result_and_threads_change_no_bit(many_slabs, lattice):
    image = blobs((6, 150, 7), 0.3)
    assert_matches(by_circuit, image, [1e-8, 1], lattice, 1e-6)
    assert conducted(image, [1e-8, 1], lattice, threads=3) == conducted(image, [1e-8, 1], lattice)


@pytest.mark.parametrize("image", HARD)
def test_hard_images_take_few_steps(image):
    """One aggregate that joins two good conductors through a poor one is enough to take a hundred."""
    calls = []
    conducted(*HARD[image], report=lambda axis, _: calls.append(axis))
    assert max(map(calls.count, "xyz")) <= 30


def test_the_memory_is_about_what_is_announced(many_slabs):
    image = noise((48, 48, 48), [0.72, 0.28])
    conducted(image[:9], [1e-20, 1], current_error=1e-3)  # loads the kernels
    tracemalloc.start()
    next(conduct(image, np.array([1e-20, 1]), OPEN, current_error=1e-3))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0.7 < peak / (BYTES_PER_VOXEL * image.size) < 1.2  # thin slabs give smaller aggregates


def test_progress_rises_to_one():
    calls = []
    conducted(*HARD["pores"], current_error=1e-3, report=lambda *call: calls.append(call))
    names, fractions = zip(*calls, strict=True)
    assert list(dict.fromkeys(names)) == ["x", "y", "z"]
    assert list(fractions) == sorted(fractions)
    assert (fractions[0], fractions[-1]) == (0, 1)


def test_an_interruption_leaves_no_threads(many_slabs):
    def interrupt(axis, fraction):
        if fraction > 0:
            assert threading.active_count() > before
            raise KeyboardInterrupt

    before = threading.active_count()
    with pytest.raises(KeyboardInterrupt):
        conducted(blobs((1, 40, 85), 0.7), [0, 1], FLAT, threads=3, report=interrupt)
    assert threading.active_count() == before
