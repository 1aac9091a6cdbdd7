"""The default d: the first minimum of g where there is one, and a refusal where there is none."""

import gzip
import itertools
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import cpct
from cpct.clusters.shell import first_minimum
from cpct.errors import InputError
from cpct.model.frame import Box, Frame
from tests.support import DATA, ROOT

FCC = [[0, 0, 0], [0, 0.5, 0.5], [0.5, 0, 0.5], [0.5, 0.5, 0]]
BCC = [[0, 0, 0], [0.5, 0.5, 0.5]]
DIAMOND = [*FCC, *np.add(FCC, 0.25)]
ASKS_FOR_D = r"Give [^.]*--d"


def crystal(basis, cells, jitter=0.0, count=1):
    rng, dimension = np.random.default_rng(0), len(basis[0])
    corners = np.array(list(itertools.product(range(cells), repeat=dimension)))
    sites = (corners[:, None] + basis).reshape(-1, dimension)
    box = Box.cube(cells, dimension)
    return [Frame(sites + jitter * rng.normal(size=sites.shape), box) for _ in range(count)]


def gas(seed):
    """Of any size and dimension; its frames are independent, identical, or anything between."""
    rng, dimension = np.random.default_rng(seed), 1 + seed % 3
    count = int(10 ** rng.uniform(1, 3))
    side, jitter = count ** (1 / dimension), rng.choice([0, 0.003, 0.03, 0.1, 100])
    box = replace(Box.cube(side, dimension), periodic=(bool(seed % 4),) * dimension)
    start = side * rng.random((count, dimension))
    moves = jitter * rng.normal(size=(rng.choice([1, 4, 23]), *start.shape))
    return [Frame((start + move) % side, box) for move in moves]


@pytest.fixture(scope="module")
def fluid():
    """Lennard-Jones at density 0.6, whose g has its first minimum at 1.65."""
    lines = gzip.decompress((ROOT / "configs/trajectories/fluid.lammpstrj.gz").read_bytes()).splitlines()
    box = Box.cube(float(lines[5].split()[1]), 3)
    return [Frame(np.loadtxt(lines[at + 9 : at + 873])[:, 1:], box) for at in range(0, 8 * 873, 873)]


def water():
    """Molecules turned at random, with their oxygens 2.8 apart and next at 3.96."""
    rng, (oxygens,) = np.random.default_rng(0), crystal(FCC, 4, 0.02)
    centres, count = 3.96 * oxygens.positions, len(oxygens.positions)
    turns = Rotation.from_quat(rng.normal(size=(count, 4)))
    arms = [turns.apply(np.array(arm)) for arm in ([0.0, 0, 0], [0.96, 0, 0], [-0.24, 0.93, 0])]
    positions = np.concatenate([centres + arm for arm in arms])
    return Frame(positions, Box.cube(4 * 3.96, 3), np.repeat([1, 0, 0], count), np.tile(np.arange(count), 3))


@pytest.mark.parametrize(
    ("basis", "cells", "jitter", "first", "second"),
    [
        (FCC, 4, 0.0, 0.707, 1.0),
        (FCC, 4, 0.05, 0.707, 1.0),
        (BCC, 5, 0.005, 0.866, 1.0),
        (BCC, 5, 0.06, 1.0, 1.414),  # warm, its first two shells are one
        (DIAMOND, 3, 0.01, 0.433, 0.707),
        ([[0, 0]], 12, 0.03, 1.0, 1.414),
        ([[0]], 200, 0.05, 1.0, 2.0),
    ],
)
@pytest.mark.parametrize("count", [1, 5])
def test_a_crystal_gets_the_middle_between_its_shells(basis, cells, jitter, first, second, count):
    d = first_minimum(crystal(basis, cells, jitter, count))
    assert d == pytest.approx((first + second) / 2, abs=(second - first) / 5)


def test_hard_rods_get_twice_their_length():
    positions = np.cumsum(1 + np.random.default_rng(0).exponential(0.4, 20_000))
    assert 1.85 < first_minimum([Frame(positions[:, None], Box.cube(positions[-1], 1))]) < 2.02


def test_a_liquid_gets_its_minimum_in_any_unit_and_from_one_frame(fluid):
    d = first_minimum(fluid)
    assert d == pytest.approx(1.65, abs=0.04)
    tiny = [Frame(1e-10 * frame.positions, Box.cube(1e-10 * frame.box.vectors[0, 0], 3)) for frame in fluid]
    assert first_minimum(tiny) == pytest.approx(1e-10 * d, rel=0.01, abs=0)
    assert first_minimum(fluid[:1] * 20) == first_minimum(fluid[:1]) == pytest.approx(d, abs=0.1)


@pytest.mark.slow_for("shares3")
@pytest.mark.parametrize("shares", [[1, 0], [0.5, 0.5], [0.99, 0.01], [1 / 20] * 20])
def test_labels_on_one_fluid_change_nothing(fluid, shares):
    kinds = np.random.default_rng(0).choice(len(shares), 864, p=shares)
    labelled = [replace(frame, kinds=kinds) for frame in fluid]
    assert first_minimum(labelled, [str(kind) for kind in range(len(shares))]) == first_minimum(fluid)


def test_a_liquid_of_discs():
    result = cpct.analyze({"trajectory": {"file": DATA / "trajectories/discs.lammpstrj.gz"}})
    assert result.summary["d"] == pytest.approx(1.82, abs=0.06)


@pytest.mark.parametrize("seeds", [range(45), pytest.param(range(45, 3000), marks=pytest.mark.slow)])
def test_an_ideal_gas_never_gets_one(seeds):
    for seed in seeds:
        with pytest.raises(InputError, match=ASKS_FOR_D):
            first_minimum(gas(seed))


@pytest.mark.parametrize("seed", range(5))
def test_one_peak_is_no_shell(seed):
    rng = np.random.default_rng(seed)
    centres, arms = 12 * rng.random((800, 3)), rng.normal(size=(800, 3))
    arms *= rng.normal(0.8, 0.06, (800, 1)) / np.linalg.norm(arms, axis=1, keepdims=True)
    with pytest.raises(InputError, match="stands out of its noise"):
        first_minimum([Frame(np.vstack([centres, centres + arms]), Box.cube(12, 3))] * 10)


def test_a_salt_is_refused_with_the_minimum_of_each_pair():
    (frame,) = crystal([*FCC, *np.add(FCC, [0.5, 0, 0])], 3, 0.02)
    salt = replace(frame, kinds=np.arange(len(frame.positions)) // 4 % 2)
    with pytest.raises(InputError, match=ASKS_FOR_D + r".*--types.*\[\[pair\]\]") as refusal:
        first_minimum([salt], ["Na", "Cl"])
    found = {pair: float(d) for pair, d in re.findall(r"(\w+–\w+) (\d\.\d+)", str(refusal.value))}
    assert found == pytest.approx({"Na–Na": 0.85, "Na–Cl": 0.68, "Cl–Cl": 0.85}, abs=0.03)


def test_water_gets_one_only_without_its_hydrogens():
    frame = water()
    with pytest.raises(InputError, match=r"H–O 1\.\d"):
        first_minimum([replace(frame, bodies=None)], ["H", "O"])
    with pytest.raises(InputError, match=ASKS_FOR_D):
        first_minimum([frame], ["H", "O"])
    with pytest.raises(InputError, match="bonds in a molecule"):
        first_minimum([Frame(frame.positions, frame.box)])
    assert 3.3 < first_minimum([frame.only(frame.kinds == 1)], ["H", "O"]) < 3.5


@pytest.mark.parametrize("positions", [np.ones((1, 3)), np.ones((50, 3))])
def test_particles_in_one_place_are_refused(positions):
    with pytest.raises(InputError, match=ASKS_FOR_D):
        first_minimum([Frame(positions, Box.cube(5, 3))])
