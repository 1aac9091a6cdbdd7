"""Traced fibres against a count over all pairs of pieces, however they are divided and whatever the format."""

import itertools

import numpy as np
import pytest

import cpct
from tests.readers import traced_files
from tests.support import DATA, reference

CASES = reference("fibres")
FOLDER = DATA / "trajectories"


def frames_of(case):
    """For each frame, the points of each fibre. Read without cpct."""
    rows = np.loadtxt(FOLDER / CASES[case]["config"]["trajectory"]["file"], delimiter=",", skiprows=1)
    frames = [rows[rows[:, 0] == frame] for frame in np.unique(rows[:, 0])]
    return [np.split(own[:, 2:], np.flatnonzero(np.diff(own[:, 1])) + 1) for own in frames]


def divided(line, rng):
    """The same line with up to three more points on each piece, and perhaps reversed."""
    points = [line[:1]]
    for start, end in itertools.pairwise(line):
        points += [start + np.sort(rng.random((rng.integers(1, 4), 1)), axis=0) * (end - start), [end]]
    return np.vstack(points)[:: rng.choice([-1, 1])]


def check(case, frames=None, **keys):
    config = CASES[case]["config"]
    trajectory = {"box": config["trajectory"]["box"], "periodic": True, **keys}
    summary = cpct.analyze({**config, "trajectory": trajectory}, frames).summary
    for name, value in CASES[case]["summary"].items():
        assert summary[name] == pytest.approx(value, rel=1e-6, abs=1e-12), name
    return summary


@pytest.mark.parametrize("case", CASES)
def test_the_reference(case):
    summary = check(case, file=FOLDER / CASES[case]["config"]["trajectory"]["file"])
    lines = [line for frame in frames_of(case) for line in frame]
    lengths = [np.linalg.norm(np.diff(line, axis=0), axis=1).sum() for line in lines]
    volume = np.prod(CASES[case]["config"]["trajectory"]["box"])
    assert summary["particles"] == summary["fibres"] == len(lines) / 3
    assert summary["density"] == pytest.approx(len(lines) / 3 / volume)
    assert summary["fibre_length"] == pytest.approx(np.mean(lengths))
    d = summary["d"]
    length = np.mean(lengths)
    each = np.pi * d**2 * (length / 4 + d / 6) if summary["dimension"] == 3 else d * (length + np.pi * d / 4)
    assert summary["eta"] == pytest.approx(summary["density"] * each)


WRITERS = {
    "points": traced_files.points_table,
    "pieces": traced_files.pieces_table,
    "shuffled-pieces": lambda lines, name: traced_files.pieces_table(lines, name, np.random.default_rng(1)),
    "swc": traced_files.swc,
    "vtk": traced_files.vtk,
    "vtk-pieces": lambda lines, name: traced_files.vtk(lines, name, as_pieces=True),
    "amira": traced_files.amira,
    "amira-binary": lambda lines, name: traced_files.amira(lines, name, "BINARY-LITTLE-ENDIAN"),
}


@pytest.mark.parametrize("form", WRITERS)
@pytest.mark.parametrize(
    "case", [case if case == "wavy-0.8" else pytest.param(case, marks=pytest.mark.slow) for case in CASES]
)
def test_the_reference_with_every_piece_divided(case, form):
    rng = np.random.default_rng(0)
    frames = [[divided(line, rng) for line in frame] for frame in frames_of(case)]
    check(case, file=[WRITERS[form](lines, f"frame{index}") for index, lines in enumerate(frames)])


@pytest.mark.parametrize("case", ["wavy-1.1", "curly-0.3"])
def test_the_reference_as_chains_of_beads_folded_into_the_box(case):
    rng = np.random.default_rng(0)
    box = CASES[case]["config"]["trajectory"]["box"]
    frames = []
    for lines in frames_of(case):
        # No bond may reach over half the box, so each piece gets four.
        lines = [np.vstack([*np.linspace(own[:-1], own[1:], 4, False, axis=1), own[-1:]]) for own in lines]
        molecules = np.repeat(np.arange(len(lines)), [len(line) for line in lines])
        order = rng.permutation(len(molecules))
        starts = np.flatnonzero(np.diff(molecules) == 0)
        bonds = np.argsort(order)[np.column_stack([starts, starts + 1])]
        frames.append(cpct.Frame((np.vstack(lines) % box)[order], molecules=molecules[order], bonds=bonds))
    check(case, frames, unit="fibre")


@pytest.mark.parametrize(("dimension", "count", "d"), [(2, 150, 0.0), (3, 250, 1.0)])
@pytest.mark.parametrize("periodic", [True, False])
def test_straight_fibres_in_pieces_are_the_whole_rods(dimension, count, d, periodic):
    rng = np.random.default_rng(2)
    axes = rng.normal(size=(count, dimension))
    axes *= 4 / np.linalg.norm(axes, axis=1, keepdims=True)
    centres = 25 * rng.random((count, dimension))
    lines = centres[:, None] + np.linspace(-1, 1, 31)[:, None] * axes[:, None]
    config = {
        "system": {"d": d},
        "conduction": {"kind": "contact", "conductance": 0.5, "resistance_per_length": 0.4, "electrode": 1.0},
    }
    whole, cut = (
        cpct.analyze(
            config | {"trajectory": {"file": file, "box": [25] * dimension, "periodic": periodic}}
        ).summary
        for file in (traced_files.pieces_table(lines[:, ::30]), traced_files.points_table(lines))
    )
    assert "fibres" not in whole
    assert whole["conductivity_x"] > 0
    for name in (
        "particles",
        "density",
        "eta",
        "links_per_particle",
        "percolation_strength",
        "conductivity_x",
    ):
        assert cut[name] == pytest.approx(whole[name], rel=1e-6), name
    assert (cut["straightness"], cut["persistence_length"]) == (pytest.approx(1), None)
