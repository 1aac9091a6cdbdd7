"""Worm-like fibres, flocs, grains and sequential placement, against closed forms and searches over all pairs."""

import math

import numpy as np
import pytest
from scipy import special, stats
from scipy.spatial import KDTree

import cpct
from cpct.clusters.forest import find_clusters
from cpct.clusters.linking import link
from cpct.config.document import load_document
from cpct.model.fibres import compactness
from cpct.model.links import LinkRule
from cpct.model.shapes import Shape
from cpct.runs.run_size import fluid_of
from cpct.runs.settle import settle
from cpct.sampling.placement.fibres import draw_fibres
from cpct.sampling.walkers import Placed

IDEAL = {"kind": "ideal"}
HARD = {"kind": "hard-core", "sigma": 1.0}
WAVY = {"kind": "rod", "length": 12.0, "persistence_length": 4.0, "pieces": 6}
SOOT = {"kind": "aggregate", "primaries": 8}


def config(density, potential=IDEAL, dimension=3, d=1.0, **sections):
    system = {"dimension": dimension, "d": d, "density": density}
    return {"system": system, "potential": potential, "simulation": {"seed": 1}} | sections


def walker_of(settings, particles):
    problem, _ = settle("simulate", load_document(settings))
    return Placed(fluid_of(problem), particles, np.random.default_rng(0))


def simulated(settings, particles, sweeps=16):
    settings = settings | {"simulation": {"seed": 1, "particles": particles, "sweeps": sweeps}}
    return cpct.simulate(settings)


def agrees(summary, name, expected, slack=0.0):
    assert summary[name] == pytest.approx(expected, abs=4 * summary[f"{name}_err"] + slack * expected)


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("persistence_length", [0.4, 3.0, 200.0])
def test_directions_along_a_fibre_are_forgotten_over_the_persistence_length(dimension, persistence_length):
    shape = Shape(kind="rod", length=6.0, persistence_length=persistence_length, pieces=6)
    _, middles, cores = draw_fibres(shape, 20_000, dimension, np.random.default_rng(0))
    axes = cores.axes.reshape(-1, 6, 3)
    for lag in (1, 3):
        cosines = np.sum(axes[:, lag:] * axes[:, :-lag], axis=2).mean(axis=1)
        assert cosines.mean() == pytest.approx(
            math.exp(-lag / persistence_length), abs=4 * cosines.std() / 141
        )
    middles = middles.reshape(-1, 6, 3)
    assert np.abs(np.diff(middles, axis=1) - (axes[:, 1:] + axes[:, :-1]) / 2).max() < 1e-12
    assert np.abs(middles.mean(axis=1)).max() < 1e-12
    assert not axes[:, :, dimension:].any()


@pytest.mark.parametrize("stiffness", [0.5, 3.0])
def test_the_bends_in_a_plane_have_the_weight_of_von_mises(stiffness):
    persistence_length = -1 / math.log(special.i1(stiffness) / special.i0(stiffness))
    shape = Shape(kind="rod", length=2.0, persistence_length=persistence_length, pieces=2)
    x, y, _ = draw_fibres(shape, 20_000, 2, np.random.default_rng(0))[2].axes.T
    directions = x + 1j * y
    assert (
        stats.kstest(np.angle(directions[1::2] / directions[::2]), stats.vonmises(stiffness).cdf).pvalue
        > 0.01
    )


@pytest.mark.parametrize("bends", [1e-3, 0.5, 10.0])
def test_the_radius_of_gyration_of_finely_drawn_fibres_is_that_of_the_closed_form(bends):
    shape = Shape(kind="rod", length=1.0, persistence_length=1 / bends, pieces=100)
    _, middles, _ = draw_fibres(shape, 3000, 3, np.random.default_rng(0))
    assert math.sqrt(12 * np.mean(np.sum(middles**2, axis=1))) == pytest.approx(compactness(shape), rel=0.012)


def test_a_spread_of_lengths_keeps_the_piece_and_the_alignment_is_that_of_the_ends():
    shape = Shape(
        kind="rod",
        length=20.0,
        persistence_length=5.0,
        pieces=20,
        distribution="lognormal",
        cv=0.4,
        alignment=0.6,
    )
    pieces, _, cores = draw_fibres(shape, 10_000, 3, np.random.default_rng(0))
    starts = np.cumsum(pieces) - pieces
    lengths = np.add.reduceat(2 * cores.extents, starts)
    assert (lengths.mean(), lengths.std()) == pytest.approx((20, 8), rel=0.03)
    assert np.abs(2 * cores.extents - 1).max() < 0.15
    spans = np.add.reduceat(cores.axes, starts)
    assert np.mean(1.5 * spans[:, 2] ** 2 / np.sum(spans**2, axis=1) - 0.5) == pytest.approx(0.6, abs=0.015)


def test_bending_does_not_change_how_often_sticks_cross():
    shape = {"kind": "rod", "length": 1.0, "persistence_length": 0.5, "pieces": 2}
    summary = simulated(config(3.0, dimension=2, d=0.0, shape=shape), 3000).summary
    agrees(summary, "links_per_particle", 2 * 3.0 / math.pi)
    assert summary["particles"] == 3000


@pytest.mark.parametrize(
    ("dimension", "density", "sections"),
    [
        (3, 0.55, {"mixing": {"kind": "sequential"}}),
        (2, 0.02, {"shape": WAVY}),
        (3, 0.008, {"shape": SOOT}),
        (3, 0.005, {"shape": {"kind": "platelet", "diameter": 4.0}, "mixing": {"kind": "sequential"}}),
        (3, 0.002, {"shape": WAVY, "mixing": {"kind": "flocs", "diameter": 15.0, "particles": 10}}),
        (
            3,
            0.003,
            {
                "species": [
                    {"name": "tube", "fraction": 0.3, "shape": WAVY},
                    {"name": "soot", "fraction": 0.3, "shape": SOOT},
                    {"name": "bead", "fraction": 0.4},
                ],
                "mixing": {"kind": "grains", "diameter": 15.0, "fraction": 0.3},
            },
        ),
    ],
    ids=["spheres", "fibres", "aggregates", "platelets", "flocs", "blend"],
)
def test_hard_particles_do_not_overlap(dimension, density, sections):
    filling = walker_of(config(density, HARD, dimension, 1.3, **sections), 400).empty_box()
    filling.add_about(300)
    filling.add_about(100)
    frame = filling.frame
    assert len(frame.particles().positions) == filling.particles >= 400
    assert find_clusters(link(frame, LinkRule(1 - 1e-9))).sizes.max() == 1
    assert find_clusters(link(frame, LinkRule(1.3))).sizes.max() > 1


def test_hard_fibres_have_the_persistence_length_that_was_asked_for():
    shape = {"kind": "rod", "length": 100.0, "persistence_length": 10.0}
    summary = simulated(config(2e-4, HARD, 2, 1.5, shape=shape), 300).summary
    agrees(summary, "persistence_length", 10.0, slack=0.03)
    assert "fibres-cross-themselves" in summary["note_codes"]


def test_discs_jam_near_the_known_coverage_and_the_error_says_where():
    """Random sequential addition of discs ends at 54.7% (Hinrichsen, Feder and Jøssang)."""
    with pytest.raises(cpct.InputError, match=r"No more particles fit beyond 5[345][.\d]*% by area") as error:
        cpct.simulate(config(0.75, HARD, 2, 1.2, mixing={"kind": "sequential"}))
    assert "equilibrium" in str(error.value)


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_space_that_grains_leave_is_that_of_the_closed_form(dimension):
    """A centre is clear of all grains with the chance (1 − fraction)^((1 + thickness/diameter)^dimension)."""
    walker = walker_of(
        config(0.05, dimension=dimension, mixing={"kind": "grains", "diameter": 4.0, "fraction": 0.5}), 5000
    )
    for _ in range(8):
        walker.frame()
    assert 8 * 5000 / walker.tally[0] == pytest.approx(0.5 ** (1.25**dimension), rel=0.03)


def test_no_piece_of_a_fibre_enters_a_grain():
    filling = walker_of(
        config(0.002, shape=WAVY, mixing={"kind": "grains", "diameter": 10.0, "fraction": 0.4}), 300
    ).empty_box()
    grains = filling._crowd._table[:, :3].copy()
    filling.add_about(300)
    frame = filling.frame
    shares = np.linspace(-1, 1, 9)[:, None, None]
    along = frame.positions + shares * frame.cores.axes * frame.cores.extents[:, None]
    side = frame.box.vectors[0, 0]
    assert KDTree(grains, boxsize=side).query(along.reshape(-1, 3) % side)[0].min() == pytest.approx(
        5.52, abs=0.02
    )


@pytest.mark.parametrize(
    ("amount", "in_a_floc"), [({"particles": 12}, 12), ({"volume_fraction": 0.1}, 22.758)]
)
def test_flocs_have_the_links_of_their_closed_form(amount, in_a_floc):
    """Two points in a ball of the diameter D are closer than x·D with the chance 8x³ − 9x⁴ + 2x⁶."""
    mixing = {"kind": "flocs", "diameter": 6.0, "share": 0.7, **amount}
    summary = simulated(config(0.02, mixing=mixing), 20_000).summary
    within = 8 / 6**3 - 9 / 6**4 + 2 / 6**6
    agrees(summary, "links_per_particle", 0.02 * 4 * math.pi / 3 + 0.7 * (in_a_floc - 1) * within, slack=1e-3)
    assert "loading-is-nominal" in summary["note_codes"]


def test_an_aggregate_counts_once_and_its_spheres_do_not_link_to_each_other():
    """Each pair of spheres of two aggregates is linked with the same chance, wherever they lie in those."""
    result = simulated(config(0.001, shape=SOOT, output={"formats": ["csv", "xyz"]}), 2000)
    summary = result.summary
    agrees(summary, "links_per_particle", 0.001 * 8**2 * 4 * math.pi / 3)
    assert summary["eta"] == pytest.approx(0.001 * 8 * math.pi / 6)
    assert np.mean(result.curves["g"][20:]) == pytest.approx(1.0, abs=0.03)
    assert np.bincount(result._arrays["frame_body"])[1:].tolist() == [8] * 2000


def test_hard_bodies_are_placed_sequentially_and_the_stored_config_says_so(tmp_path):
    result = simulated(config(0.002, HARD, d=1.5, shape=WAVY, conduction={"resistance_per_length": 0.1}), 500)
    assert "placed-sequentially" in result.summary["note_codes"]
    result.save(tmp_path / "out")
    assert 'kind = "sequential"' in (tmp_path / "out" / "run.toml").read_text()
    again = cpct.simulate(tmp_path / "out" / "run.toml")
    assert again.summary["links_per_particle"] == result.summary["links_per_particle"]


GRAINS = {"kind": "grains", "diameter": 8.0, "fraction": 0.5}
FLOCS = {"kind": "flocs", "diameter": 5.0, "particles": 10}


@pytest.mark.parametrize(
    ("settings", "key", "words"),
    [
        (config(0.01, HARD, d=1.2, mixing=FLOCS | {"particles": 120}), "mixing.particles", "cannot hold 120"),
        (config(0.01, mixing=FLOCS | {"volume_fraction": 0.1}), "mixing.particles", "both given"),
        (
            config(0.01, mixing={"kind": "flocs", "diameter": 1.0, "volume_fraction": 0.1}),
            "mixing.volume_fraction",
            "only 0.11",
        ),
        (config(0.01, mixing=GRAINS | {"fraction": 50}), "mixing.fraction", "write 0.5"),
        (
            config(0.1, mixing=GRAINS | {"diameter": 1e3}),
            "mixing.diameter",
            "share of space that they leave, 0.5",
        ),
        (config(1e-4, mixing=GRAINS | {"diameter": 0.01}), "mixing.diameter", "too fine"),
        (config(0.1, mixing=GRAINS, simulation={"particles": 100}), "mixing.diameter", "particles is 100"),
        (
            config(0.001, shape={"kind": "rod", "length": 100}, mixing=GRAINS | {"fraction": 0.9}),
            "mixing.fraction",
            "no room",
        ),
        (
            config(0.01, {"kind": "lennard-jones", "epsilon": 1.0}, mixing=GRAINS),
            "potential.kind",
            "force between centres",
        ),
        (config(0.001, HARD, d=1.2, shape=WAVY, mixing={"kind": "equilibrium"}), "mixing.kind", "sequential"),
        (config(0.001, shape={"kind": "aggregate"}), "shape.primaries", "is missing"),
        (config(0.001, d=0.0, shape=SOOT), "system.d", "> 0"),
        (
            config(0.001, shape=SOOT | {"fractal_dimension": 3.2}),
            "shape.fractal_dimension",
            "cannot be grown",
        ),
        (config(0.001, shape=SOOT | {"length": 3.0}), "shape.length", "does not fit an aggregate"),
        (config(0.001, shape={"kind": "platelet", "diameter": 3, "pieces": 3}), "shape.pieces", '"rod"'),
        (
            config(0.001, shape={"kind": "rod", "length": 1e7, "persistence_length": 10}),
            "simulation.particles",
            "unit",
        ),
        (
            config(0.001, shape=WAVY | {"persistence_length": 0.1, "pieces": None}),
            "shape.persistence_length",
            "curls",
        ),
    ],
)
def test_bad_input_is_refused_with_its_cause(settings, key, words):
    with pytest.raises(cpct.InputError, match=words) as error:
        cpct.simulate(settings)
    assert error.value.key == key


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"shape": WAVY}, "bent fibres"),
        ({"shape": SOOT}, "aggregates"),
        ({"mixing": GRAINS}, "grains"),
        ({"mixing": FLOCS}, "flocs"),
    ],
)
@pytest.mark.parametrize("density", [None, 0.01])
def test_no_theory_takes_bodies_for_straight_or_flocs_for_well_mixed(sections, words, density):
    with pytest.raises(cpct.InputError, match=f"not from .*{words}.*'simulation'"):
        cpct.threshold(config(density, threshold={"method": "branching"}, **sections))
    with pytest.raises(cpct.InputError, match=words):
        cpct.solve(config(0.01, **sections))


@pytest.mark.parametrize(
    ("mixing", "density"),
    [
        (GRAINS | {"diameter": 1e3}, r"0\.3[23]"),  # half of 0.653, the threshold of spheres
        ({"kind": "flocs", "diameter": 400, "particles": 10}, r"0\.6[4-6]"),  # as good as well mixed
        # This is 0.342 times the density inside, ln 2/(π/6).
        ({"kind": "flocs", "diameter": 1e3, "volume_fraction": 0.5}, r"0\.45"),
        ({"kind": "flocs", "diameter": 1e3, "volume_fraction": 0.9, "share": 0.2}, r"0\.8[0-4]?"),
    ],
)
def test_sizes_too_far_apart_get_the_limit_that_applies(mixing, density):
    with pytest.raises(cpct.InputError, match=rf"too many to simulate.*\(density {density}\)"):
        cpct.threshold(config(None, mixing=mixing))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (config(None, HARD, 2, 1.02, mixing={"kind": "sequential"}), r"no more particles fit beyond 5[345]"),
        (config(None, dimension=2, mixing=GRAINS | {"diameter": 4e3, "fraction": 0.8}), "more than 67.6%"),
        pytest.param(
            config(None, dimension=2, mixing=GRAINS | {"fraction": 0.65}), "pores", marks=pytest.mark.slow
        ),
    ],
)
def test_where_the_particles_cannot_connect_there_is_no_threshold(settings, words):
    with pytest.raises(cpct.NoSolutionError, match=words):
        cpct.threshold(settings)


def test_a_note_says_that_overlapping_aggregates_keep_their_size_while_the_range_grows():
    settings = config(0.01, shape=SOOT, simulation={"seed": 1, "particles": 400, "sweeps": 16})
    assert "thickness-is-fixed" in cpct.threshold(settings).summary["note_codes"]


def test_bodies_that_are_alone_have_no_correlation_length():
    assert simulated(config(0.002, HARD, shape=SOOT), 200).summary["correlation_length"] == 0
