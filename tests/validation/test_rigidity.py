"""The moduli against a dense solution of real frames, and the rigidity threshold of the triangular lattice."""

import bisect

import numpy as np
import pytest

import cpct
from cpct.elastic import Springs, moduli_of
from tests.elastic.dense import TRIANGULAR, only
from tests.support import DATA, reference

CASES = {name: case for name, case in reference("gels").items() if "mechanics" in case["config"]}


@pytest.mark.parametrize("name", CASES)
def test_reference_moduli(name):
    config = CASES[name]["config"]
    trajectory = config["trajectory"] | {"file": DATA / "trajectories" / config["trajectory"]["file"]}
    summary = cpct.analyze(config | {"trajectory": trajectory}).summary
    for key, expected in CASES[name]["summary"].items():
        assert summary[key] == pytest.approx(expected, rel=1e-6, abs=0)


def threshold_of_a_lattice(size, disorder, rng):
    """The share of its bonds at which a periodic triangular lattice turns rigid, as they are added at random.

    Each site is moved by up to `disorder` along each axis.
    """
    sites = np.arange(size**2).reshape(size, size)
    steps = np.array([[1, 0], [0, 1], [1, -1]])
    first = np.tile(sites.ravel(), 3)
    second = np.concatenate([np.roll(sites, -step, (0, 1)).ravel() for step in steps])
    moved = rng.uniform(-disorder, disorder, (sites.size, 2))
    vectors = np.repeat(steps @ TRIANGULAR, sites.size, axis=0) + moved[second] - moved[first]
    springs = Springs(first, second, vectors, np.zeros(sites.size, bool))
    turns = rng.permutation(len(first))

    def is_rigid(bonds):
        answer = moduli_of(only(springs, turns < bonds), 1.0).is_rigid
        assert answer is not None
        return answer

    return bisect.bisect(range(len(first)), False, key=is_rigid) / len(first)


@pytest.mark.slow
def test_the_diluted_triangular_lattice_turns_rigid_where_the_pebble_game_says():
    """Jacobs and Thorpe's p = 0.6603 is for a generic lattice, whose sites are moved so that no bonds are in line."""
    rng = np.random.default_rng(1)
    means = {}
    for name, disorder in (("generic", 0.3), ("perfect", 0.0)):
        thresholds = [threshold_of_a_lattice(96, disorder, rng) for _ in range(24)]
        means[name] = np.mean(thresholds)
        print(f"{name}: {means[name]:.4f} ± {np.std(thresholds, ddof=1) / np.sqrt(len(thresholds)):.4f}")
    assert means["generic"] == pytest.approx(0.6603, abs=0.01)
    assert means["perfect"] < means["generic"]  # a straight line of bonds carries a load without bracing
