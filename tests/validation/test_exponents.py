"""The exponents of overlapping spheres and discs at their threshold, and whether their errors are honest."""

import math

import numpy as np
import pytest

import cpct

pytestmark = pytest.mark.slow

DENSITIES = {3: 0.341889 * 6 / math.pi, 2: 1.128087 * 4 / math.pi}  # at the threshold, for d = 1
EXPONENTS = {
    3: {"fractal_dimension": 2.523, "size_exponent": 2.189},
    2: {"fractal_dimension": 91 / 48, "size_exponent": 187 / 91},
}
# Of spheres, by the first size of the range: from 960 periodic frames of 200,000, to within 0.005.
EFFECTIVE = {
    "fractal_dimension": {23: 2.270, 32: 2.313, 45: 2.351, 64: 2.384, 91: 2.407},
    "size_exponent": {16: 2.130, 23: 2.145, 32: 2.154, 45: 2.170},
}
QUICKLY = {"system": {"d": 1.0}, "grid": {"r_max": 1.0}}


def simulated(dimension, of_the_threshold=1.0, **simulation):
    system = {"dimension": dimension, "d": 1.0, "density": of_the_threshold * DENSITIES[dimension]}
    settings = {"system": system, "potential": {"kind": "ideal"}, "simulation": {"seed": 1, **simulation}}
    return cpct.simulate(settings | ({"grid": {"r_max": 1.0}} if simulation else {})).summary


def gas(rng, particles, frames, renewed=1.0, periodic=True):
    """Frames of spheres at their threshold, each of which has a share of them placed anew."""
    side = (particles / DENSITIES[3]) ** (1 / 3)
    positions = side * rng.random((particles, 3))
    for _ in range(frames):
        positions = np.where(
            rng.random((particles, 1)) < renewed, side * rng.random((particles, 3)), positions
        )
        yield cpct.Frame(positions, side, periodic=periodic)


@pytest.mark.parametrize(
    ("dimension", "size"),
    [
        (3, {}),
        (3, {"particles": 10_000, "sweeps": 1600}),
        (3, {"particles": 50_000, "sweeps": 480}),
        (2, {}),
        (2, {"particles": 20_000, "sweeps": 800}),
    ],
    ids=str,
)
def test_the_exponents_at_the_threshold(dimension, size):
    summary = simulated(dimension, **size)
    for name, expected in EXPONENTS[dimension].items():
        print(name, summary[name], summary[f"{name}_err"], summary[f"{name}_range"])
        assert summary[name] == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize("of_the_threshold", [0.5, 0.8, 1.15])
def test_away_from_the_threshold_the_sizes_have_no_exponent(of_the_threshold):
    assert simulated(3, of_the_threshold, particles=50_000, sweeps=160)["size_exponent"] is None


def test_open_faces_do_not_bias_the_exponents():
    summary = cpct.analyze(QUICKLY, gas(np.random.default_rng(1), 50_000, 100, periodic=False)).summary
    for name, by_first_size in EFFECTIVE.items():
        expected = by_first_size[summary[f"{name}_range"][0]]
        assert summary[name] == pytest.approx(expected, abs=3 * summary[f"{name}_err"])


@pytest.mark.parametrize(
    ("particles", "frames", "renewed"),
    [(200_000, 1, 1.0), (10_000, 32, 1.0), (5000, 200, 0.05)],
    ids=["one frame", "independent frames", "correlated frames"],
)
def test_the_errors_match_the_scatter_of_many_runs(particles, frames, renewed):
    rng = np.random.default_rng(2)
    summaries = [cpct.analyze(QUICKLY, gas(rng, particles, frames, renewed)).summary for _ in range(40)]
    for name in EXPONENTS[3]:
        values, errors = np.transpose([(each[name], each[f"{name}_err"]) for each in summaries if each[name]])
        ratio = values.std(ddof=1) / np.sqrt(np.mean(errors**2))
        print(name, len(values), values.mean(), ratio)
        assert len(values) >= 32
        assert 0.6 < ratio < 1.45


def test_sticks_at_their_threshold_have_the_exponents_of_discs():
    settings = {
        "system": {"dimension": 2, "d": 0.0, "density": 5.63726},
        "potential": {"kind": "ideal"},
        "shape": {"kind": "rod", "length": 1.0},
        "simulation": {"particles": 100_000, "sweeps": 160, "seed": 1},
    }
    summary = cpct.simulate(settings).summary
    for name, expected in EXPONENTS[2].items():
        print(name, summary[name], summary[f"{name}_err"], summary[f"{name}_range"])
        assert summary[name] == pytest.approx(expected, rel=0.05)
