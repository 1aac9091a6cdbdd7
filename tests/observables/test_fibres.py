"""The lengths and the persistence length that are reported for fibres, against chains that were made to have them."""

import numpy as np
import pytest
from scipy import optimize, special

import cpct
from cpct.model.frame import DISC, POINT, SEGMENT, Box, Cores, Frame
from cpct.observables.fibres.sums import FibreSums
from tests.readers.traced_files import points_table


def chains(count, pieces, length, persistence, dimension=3, seed=0):
    """The points of worm-like chains, whose successive pieces have the weight exp(κ·cos θ)."""
    rng = np.random.default_rng(seed)
    orders = (dimension / 2, dimension / 2 - 1)
    mean = np.exp(-length / pieces / persistence)
    kappa = optimize.brentq(lambda k: np.divide(*special.ive(orders, k)) - mean, 1e-6, 1e8)
    if dimension == 2:
        angles = rng.vonmises(0, kappa, (count, pieces)).cumsum(axis=1) + 7 * rng.random((count, 1))
        axes = np.stack([np.cos(angles), np.sin(angles)], axis=2)
    else:
        axes = np.empty((count, pieces, 3))
        axis = np.tile([0.0, 0.0, 1.0], (count, 1))
        for piece in range(pieces):
            cosine = 1 + np.log1p(rng.random((count, 1)) * np.expm1(-2 * kappa)) / kappa
            aside = np.cross(axis, rng.normal(size=(count, 3)))
            axis = cosine * axis + np.sqrt(1 - cosine**2) * aside / np.linalg.norm(
                aside, axis=1, keepdims=True
            )
            axes[:, piece] = axis
    return np.pad(length / pieces * axes.cumsum(axis=1), [(0, 0), (1, 0), (0, 0)])


def frame_of(lines):
    spans = np.vstack([np.diff(line, axis=0) for line in lines])
    bodies = np.repeat(np.arange(len(lines)), [len(line) - 1 for line in lines])
    lengths = np.linalg.norm(spans, axis=1)
    axes = np.pad(spans, [(0, 0), (0, 3 - spans.shape[1])])[lengths > 0] / lengths[lengths > 0, None]
    cores = Cores(np.full(len(axes), SEGMENT), axes, lengths[lengths > 0] / 2)
    return Frame(spans[lengths > 0], Box.cube(1.0, spans.shape[1]), bodies=bodies[lengths > 0], cores=cores)


def persistence_of(lines):
    return FibreSums.of(frame_of(lines)).statistics()["persistence_length"]


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize(
    ("pieces", "persistence"), [(2, 1.0), (3, 0.6), (4, 20.0), (7, 0.3), (30, 1.0), (30, 100.0), (200, 0.03)]
)
def test_worm_like_chains_of_any_fineness(pieces, persistence, dimension):
    lines = chains(20_000 if pieces < 10 else 150_000 // pieces, pieces, 1.0, persistence, dimension)
    assert persistence_of(lines) == pytest.approx(persistence, rel=0.06)


def test_it_does_not_matter_how_finely_or_unevenly_a_fibre_is_traced():
    rng = np.random.default_rng(1)
    lines = chains(3000, 120, 1.0, 0.8)
    uneven = [line[np.unique([0, 120, *rng.integers(0, 120, 25)])] for line in lines]
    halves = [line[: rng.integers(15, 121)] for line in lines]
    for traced in (lines[:, ::4], lines[:, ::20], uneven, halves):
        assert persistence_of(traced) == pytest.approx(0.8, rel=0.08)
    coarse = chains(300, 3, 1.0, 0.8)
    divided = [np.vstack([*np.linspace(line[:-1], line[1:], 5, False, axis=1), line[-1:]]) for line in coarse]
    assert persistence_of(divided) == pytest.approx(persistence_of(coarse), rel=1e-9)


@pytest.mark.parametrize("persistence", [40.0, 400.0])
def test_the_jitter_of_voxels_does_not_ruin_it(persistence):
    rng = np.random.default_rng(1)
    lines = chains(2000, 80, 80.0, persistence) @ np.linalg.qr(rng.normal(size=(2000, 3, 3)))[0]
    for traced in ((lines + rng.random((2000, 1, 3))).round(), lines + 0.4 * rng.normal(size=lines.shape)):
        assert persistence_of(traced) == pytest.approx(persistence, rel=0.1)


def test_points_discs_and_aggregates_are_no_fibres():
    forms = np.array([POINT, SEGMENT, SEGMENT, DISC, POINT, POINT, SEGMENT])
    cores = Cores(forms, np.eye(3)[[0, 0, 1, 2, 0, 0, 1]], np.array([0, 1.5, 2, 9, 0, 0, 1.5]))
    frame = Frame(np.zeros((7, 3)), Box.cube(1.0, 3), bodies=np.array([0, 1, 1, 2, 3, 3, 4]), cores=cores)
    values = FibreSums.of(frame).statistics()
    assert (values["fibre_length"], values["fibre_length_cv"]) == pytest.approx((5, 0.4))
    assert values["straightness"] == pytest.approx((5 / 7 + 1) / 2)
    assert FibreSums.of(frame.only(forms != SEGMENT)) is None


def summary_of(lines):
    places = 300 * np.random.default_rng(0).random((len(lines), 3))
    file = points_table([line + place for line, place in zip(lines, places, strict=True)])
    return cpct.analyze({"system": {"d": 0.5}, "trajectory": {"file": file, "periodic": False}}).summary


def test_one_frame_has_the_errors_of_its_sample_of_fibres():
    sizes = np.random.default_rng(1).integers(10, 21, 300)

    def sample(seed):
        return [
            line[: size + 1] for line, size in zip(chains(300, 20, 20.0, 15.0, seed=seed), sizes, strict=True)
        ]

    summary = summary_of(sample(0))
    assert summary["fibre_length_err"] == pytest.approx(sizes.std() / 300**0.5, rel=0.3)
    scatter = np.std([persistence_of(sample(seed)) for seed in range(40)])
    assert summary["persistence_length_err"] == pytest.approx(scatter, rel=0.4)
    assert not any("wiggles" in warning for warning in summary["warnings"])


def test_straight_and_rough_fibres_are_remarked_on():
    rng = np.random.default_rng(0)
    straight = np.linspace(0, 10, 30)[:, None] * rng.normal(size=(50, 1, 3))
    summary = summary_of(straight.round(5))
    assert summary["persistence_length"] is None
    assert any("the fibres are straight" in note for note in summary["notes"])
    assert any("wiggles" in warning for warning in summary_of(straight.round())["warnings"])
