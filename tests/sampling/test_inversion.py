import numpy as np
import pytest

import cpct
from cpct.config.sections import Input, System
from cpct.model.frame import Box, Frame
from cpct.model.state import State
from cpct.readers.tables.curves import read_curve
from cpct.sampling.inversion.pairs import SquaredBins, distance_histogram
from cpct.sampling.inversion.propagation import KeptSample, with_potential_error
from cpct.sampling.inversion.start import Waves
from cpct.sampling.inversion.target import Target
from tests.support import config


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_start_inverts_the_hypernetted_chain_in_a_nearly_incompressible_fluid(dimension):
    settings = config(
        0.9, 0.8, 8, 0.02, dimension, kind="inverse-power", epsilon=6, exponent=4, cutoff=2, shift=True
    )
    result = cpct.solve(settings | {"solver": {"structure": "hnc"}})
    result.save("hnc")
    curve = read_curve("hnc/curves.csv", "g", Input(), System()).curve
    waves, r = Waves.of(Target.of(curve, State(dimension, 0.9, 0.8))), np.linspace(0.9, 1.8, 10)
    assert waves.factor[0] == pytest.approx(result.summary["compressibility"], rel=0.1)
    assert waves.factor[0] < 0.03
    found = np.interp(r, waves.r, waves.gamma) - np.log(np.interp(r, curve.r, curve.values))
    assert found == pytest.approx(6 / r**4 - 6 / 16, abs=0.3)


def test_the_doubt_of_a_linear_response_is_its_closed_form_and_noise_adds_none():
    rng = np.random.default_rng(1)
    covariance, weights = np.array([[2.0, 0.5], [0.5, 1.0]]), np.array([1.0, -3.0])
    offsets = np.array([[0.04, -0.01], [-0.01, 0.02]])
    sums = rng.multivariate_normal([5.0, 7.0], covariance, 2000)
    values = np.column_stack([sums @ weights, np.zeros(len(sums))]) + rng.normal(size=(len(sums), 2))
    witnesses = [KeptSample(n // 100, sums[n], {"X": values[n]}) for n in range(len(sums))]
    errors = with_potential_error({"X": values.mean(axis=0), "X_err": np.full(2, 0.1)}, witnesses, offsets)[
        "X_err"
    ]
    slopes = covariance @ weights
    assert errors == pytest.approx([np.sqrt(slopes @ offsets @ slopes + 0.1**2), 0.1], rel=0.08)


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("reach", [1.1, 4.9])
def test_the_histogram_of_a_fit_is_that_of_all_pairs(dimension, reach):
    rng = np.random.default_rng(dimension)
    points = rng.uniform(-10, 20, (400, dimension))
    ends = np.append(np.sort(rng.uniform(0, reach, 40)), reach)
    apart = points - points[:, None]
    distances = np.linalg.norm(apart - 10 * np.rint(apart / 10), axis=2)[np.triu_indices(len(points), 1)]
    counts = distance_histogram(Frame(points, Box.cube(10.0, dimension)), SquaredBins.up_to(ends))
    assert counts.tolist() == np.histogram(distances, np.append(0, ends))[0].tolist()
