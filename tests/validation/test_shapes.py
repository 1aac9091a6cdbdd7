"""Simulated rods and platelets. The slow tests run at the default settings, and print their figures."""

import math

import numpy as np
import pytest
from scipy import integrate, optimize

import cpct
from cpct.clusters.linking import link
from cpct.config.document import load_document
from cpct.model.alignment import leaning
from cpct.model.links import LinkRule
from cpct.runs.run_size import fluid_of
from cpct.runs.settle import settle
from cpct.sampling.space.shapes import HardShapes, settled_alignments
from tests.support import ROOT, reference

LOADINGS, HARD = reference("loading"), reference("hard-shapes")
BRANCHING = {"threshold": {"method": "branching"}}
STICKS = 5.6372858  # ρl² (Mertens and Moore)


def rod(length, **keys):
    return {"kind": "rod", "length": length, **keys}


def platelet(diameter, **keys):
    return {"kind": "platelet", "diameter": diameter, **keys}


def system(shape, dimension=3, kind="ideal", **keys):
    return {"system": {"dimension": dimension, **keys}, "potential": {"kind": kind}, "shape": shape}


def sized(particles=None, sweeps=None, seed=1):
    return {"simulation": {"particles": particles, "sweeps": sweeps, "seed": seed}}


def blend(*shapes):
    return {
        "species": [
            {"name": name, "fraction": 1 / len(shapes), "shape": shape} for name, shape in enumerate(shapes)
        ]
    }


def near(summary, key, value, error=0.0):
    return abs(summary[key] - value) < 4 * math.hypot(summary[f"{key}_err"], error)


def measures(shape, r):
    """The volume, the area and half the mean width of a core grown by r."""
    length, a = shape.get("length", 0), shape.get("diameter", 0) / 2
    return (
        4 * math.pi * r**3 / 3 + math.pi * r**2 * length + math.pi**2 * a * r**2 + 2 * math.pi * a**2 * r,
        4 * math.pi * r**2 + 2 * math.pi * r * length + 2 * math.pi**2 * a * r + 2 * math.pi * a**2,
        r + length / 4 + math.pi * a / 4,
    )


def excluded(shapes, d, dimension=3):
    """The mean over all pairs, by Isihara and Kihara. For rods it is linear in each length."""
    if dimension == 2:
        length = np.mean([shape.get("length", 0) for shape in shapes])
        return 2 * (math.pi * d**2 / 4 + length * d) + (math.pi * d + 2 * length) ** 2 / (2 * math.pi)
    volume, area, width = np.mean([measures(shape, d / 2) for shape in shapes], axis=0)
    return 2 * volume + 2 * area * width


@pytest.mark.slow_except("shapes4-1-3", "shapes7-1-2")
@pytest.mark.parametrize(
    ("shapes", "d", "dimension"),
    [
        ([rod(10)], 1, 3),
        ([rod(300, distribution="lognormal", cv=0.4)], 1, 3),
        ([platelet(6)], 1, 3),
        ([platelet(1)], 0, 3),
        ([rod(8), platelet(5), {"kind": "sphere"}], 1, 3),
        ([rod(2), platelet(1)], 0, 3),
        ([rod(1)], 0, 2),
        ([rod(5, distribution="schulz", cv=0.5), {"kind": "sphere"}], 1, 2),
    ],
)
def test_links_meet_the_exact_excluded_volumes(shapes, d, dimension):
    config = system(None, dimension, d=d, density=1 / excluded(shapes, d, dimension)) | blend(*shapes)
    summary = cpct.simulate(config | sized(6000, 32) | {"grid": {"r_max": 0.1}}).summary
    assert near(summary, "links_per_particle", 1)
    assert summary["links_per_particle_err"] < 0.01
    mixture = settle("simulate", load_document(config))[0].mixture
    population = mixture.population(dimension)
    lengths = population.lengths(mixture.rule.ranges(d), mixture.rule.may_link)
    assert population.mean(population.volumes(lengths)) == pytest.approx(
        excluded(shapes, d, dimension), rel=1e-3
    )


@pytest.mark.slow_except("shapes1-3")
@pytest.mark.parametrize(
    ("shapes", "dimension"),
    [
        ([platelet(6, alignment=0.7)], 3),
        ([rod(12, alignment=0.8), platelet(5, alignment=-0.3, distribution="gaussian", cv=0.3)], 3),
        ([rod(9, alignment=0.7), rod(3, alignment=-0.9)], 2),
    ],
)
def test_the_excluded_volumes_of_aligned_shapes_meet_the_counted_links(shapes, dimension):
    config = system(None, dimension, d=1, density=0.008) | blend(*shapes) | {"grid": {"r_max": 0.1}}
    mixture = settle("simulate", load_document(config))[0].mixture
    population = mixture.population(dimension)
    volume = population.mean(
        population.volumes(population.lengths(mixture.rule.ranges(1), mixture.rule.may_link))
    )
    assert near(cpct.simulate(config | sized(6000, 32)).summary, "links_per_particle", 0.008 * volume)


@pytest.mark.parametrize(("alignment", "dimension"), [(0.3, 3), (0.95, 3), (-0.4, 3), (0.6, 2), (-0.8, 2)])
def test_aligned_axes_have_the_weight_that_is_promised(alignment, dimension):
    def mean(function, strength):
        def weight(angle):
            return math.exp(strength * math.cos(angle) ** 2) * math.sin(angle) ** (dimension - 2)

        weighted = integrate.quad(lambda angle: function(math.cos(angle)) * weight(angle), 0, math.pi / 2)[0]
        return weighted / integrate.quad(weight, 0, math.pi / 2)[0]

    wanted = (1 + (dimension - 1) * alignment) / dimension
    strength = optimize.brentq(lambda k: mean(lambda c: c * c, k) - wanted, -99, 99)
    assert leaning(alignment, dimension).strength == pytest.approx(strength, rel=1e-5)
    axes = leaning(alignment, dimension).draw(200_000, np.random.default_rng(0))
    assert np.mean(axes[:, dimension - 1] ** 4) == pytest.approx(mean(lambda c: c**4, strength), abs=3e-3)
    assert np.mean(axes[:, 0] * axes[:, 1]) == pytest.approx(0, abs=3e-3)


@pytest.mark.slow_except("shape0-129.8524963483781")
@pytest.mark.parametrize(
    ("shape", "volume"),
    [
        (rod(20, alignment=1), 4 * math.pi / 3 + 40 * math.pi),
        (platelet(4, alignment=1), measures(platelet(8), 1)[0]),
        (rod(20, alignment=-0.5), 4 * math.pi / 3 + 40 * math.pi + 2 * 400 * 2 / math.pi),
    ],
)
def test_links_of_perfectly_aligned_shapes(shape, volume):
    summary = cpct.simulate(
        system(shape, d=1, density=1 / volume) | sized(6000, 32) | {"grid": {"r_max": 0.1}}
    ).summary
    assert near(summary, "links_per_particle", 1)
    assert summary["alignment"] == pytest.approx(shape["alignment"])


@pytest.mark.slow_except("simulate")
@pytest.mark.parametrize("command", [cpct.simulate, cpct.threshold])
def test_a_rod_without_a_length_is_a_sphere(command):
    rods, spheres = (
        system(shape, 3, "hard-core", density=0.4, d=1.1) | sized(200, 64) for shape in (rod(0), None)
    )
    assert command(rods).summary == command(spheres).summary


@pytest.mark.slow
def test_hard_rods_of_hardly_any_length_are_hard_spheres():
    """Carnahan and Starling's g at contact gives the links within a thin shell."""
    share, shell = 0.2, 0.02
    config = system(rod(1e-9), 3, "hard-core", volume_fraction=share, shell=shell) | sized(500, 4096)
    contact = (1 - share / 2) / (1 - share) ** 3
    expected = 8 * share * ((1 + shell) ** 3 - 1) * contact
    assert cpct.simulate(config).summary["links_per_particle"] == pytest.approx(expected, rel=0.025)


@pytest.mark.slow_except("hard-platelets-8")
@pytest.mark.parametrize("name", HARD)
def test_hard_shapes_in_a_short_run(name):
    summary, expected = cpct.simulate(HARD[name]["config"] | sized(800, 1024)).summary, HARD[name]["summary"]
    assert near(
        summary, "links_per_particle", expected["links_per_particle"], expected["links_per_particle_err"]
    )
    assert summary["links_per_particle_err"] < 0.006
    assert not any("order" in warning for warning in summary["warnings"])


@pytest.mark.slow_except("2")
@pytest.mark.parametrize("dimension", [2, 3])
def test_dilute_hard_rods_follow_the_field(dimension):
    config = system(rod(5, alignment=0.5), dimension, "hard-core", volume_fraction=1e-4, shell=1)
    assert near(cpct.simulate(config | sized(400, 512)).summary, "alignment", 0.5)


@pytest.mark.slow_except("shapes0-fractions0-0.35-3", "shapes5-fractions5-0.4-2")
@pytest.mark.parametrize(
    ("shapes", "fractions", "share", "dimension"),
    [
        ([rod(4, distribution="uniform", cv=0.3), platelet(3), None], [0.3, 0.3, 0.4], 0.35, 3),
        ([platelet(12), None], [0.05, 0.95], 0.1, 3),
        ([platelet(20, distribution="lognormal", cv=0.8)], [1], 0.05, 3),
        ([rod(20, distribution="lognormal", cv=1)], [1], 0.06, 3),
        ([platelet(400)], [1], 0.0055, 3),
        ([rod(30), None], [0.05, 0.95], 0.4, 2),
    ],
)
def test_dense_and_unequal_particles_are_packed_without_overlaps(shapes, fractions, share, dimension):
    species = [
        {"name": name, "fraction": fraction, "shape": shape or {"kind": "sphere"}}
        for name, (shape, fraction) in enumerate(zip(shapes, fractions, strict=True))
    ]
    config = system(None, dimension, "hard-core", volume_fraction=share, shell=0.1) | {"species": species}
    fluid = fluid_of(settle("simulate", load_document(config))[0])
    start = 0.6 if dimension == 2 else 0.0  # these rods are a nematic, and wedge each other at random
    chain = HardShapes(fluid, 800, np.random.default_rng(0), (start,) * len(shapes))
    chain.advance(100)
    reach = 1.1 if share > 0.3 else 5.0  # dilute ones have few pairs near contact
    pairs = link(chain.frame(), LinkRule(reach)).stored
    gaps = np.sqrt(pairs.square)
    assert len(gaps) > 100
    assert gaps.min() >= 1 - 1e-12


@pytest.mark.slow
def test_a_few_platelets_among_spheres_start_without_order():
    """Their own ρD³ is 1.2, and platelets order from 3.7 on (Eppenga and Frenkel)."""
    species = [{"name": "A", "fraction": 0.05, "shape": platelet(12)}, {"name": "B", "fraction": 0.95}]
    config = system(None, 3, "hard-core", volume_fraction=0.1, shell=1) | {"species": species}
    assert settled_alignments(fluid_of(settle("simulate", load_document(config))[0])) == (0, 0)


@pytest.mark.slow
def test_hard_rods_that_order_by_themselves_are_reported():
    """Thin ones in a plane do so from ρL² = 7 on (Frenkel and Eppenga)."""
    config = system(rod(1), 2, "hard-core", density=12, shell=0.01) | sized(300, 256)
    summary = cpct.simulate(config | {"potential": {"kind": "hard-core", "sigma": 0.001}}).summary
    assert summary["alignment"] > 0.6
    assert any("order by themselves" in warning for warning in summary["warnings"])


def test_thresholds_in_a_short_run():
    summary = cpct.threshold(system(rod(1), 2, d=0) | sized(2000, 64)).summary
    assert near(summary, "density_c", STICKS)
    assert summary["density_c_err"] < 0.02 * STICKS
    case = LOADINGS["rods-10"]
    summary = cpct.threshold(
        system(case["config"]["shape"], density=case["density_c"]) | sized(3000, 64)
    ).summary
    assert near(summary, "d_c", 1)
    assert summary["d_c_err"] < 0.02


def test_a_box_that_is_too_small_draws_a_warning():
    warnings = cpct.simulate(system(rod(1000), d=1, density=5e-7) | sized(500, 16)).summary["warnings"]
    assert any("too small for the longest" in warning for warning in warnings)


@pytest.mark.parametrize(
    ("config", "expected", "tolerance"),
    [
        *((case["config"], case["density_c"], 0.05) for case in LOADINGS.values()),
        (system(rod(1), 2, d=0), STICKS, 0.05),
        *(
            (system(case["config"]["shape"], 3, "hard-core", shell=case["shell_c"]), None, 0.12)
            for case in HARD.values()
        ),
    ],
)
def test_the_estimate(config, expected, tolerance):
    summary = cpct.threshold(config | BRANCHING).summary
    share = {"rod": 0.08, "platelet": 0.1}[config["shape"]["kind"]]
    ratio = summary["density_c"] / expected if expected else summary["volume_fraction_c"] / share
    assert ratio == pytest.approx(1, abs=tolerance)
    assert not summary["exact"]
    if given := config["system"].get("d") or config["system"].get("shell"):
        at_that_density = config | {"system": config["system"] | {"density": summary["density_c"]}}
        back = cpct.threshold(at_that_density | BRANCHING).summary
        assert back.get("shell_c", back["d_c"]) == pytest.approx(given, rel=1e-3)


def two_sizes(dimension, share, ratio, method=BRANCHING):
    """The threshold of overlapping spheres of two sizes. Only the estimate needs them to be rods of no length."""
    large = share / (share + (1 - share) * ratio**dimension)
    species = [{"name": "A", "fraction": 1 - large}, {"name": "B", "fraction": large, "d": ratio}]
    shape = rod(1e-3) if method is BRANCHING else None
    return cpct.threshold(system(shape, dimension, d=1) | {"species": species} | method).summary


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("share", [0.1, 0.3, 0.5, 0.9])
def test_the_estimate_for_spheres_of_very_unequal_sizes(dimension, share):
    """`share` is that of the large ones in η. A blend needs more η than one size, and no more than either alone."""
    summary = two_sizes(dimension, share, 100)
    alone = {2: 1.128, 3: 0.3419}[dimension]
    assert 1 < summary["eta_c"] / alone < 1.05 / max(share, 1 - share)
    assert summary["eta_c"] - 2 * summary["eta_c_err"] < alone / max(share, 1 - share)
    nearer = two_sizes(dimension, share, 10)
    assert summary["eta_c_err"] > 1.3 * nearer["eta_c_err"]
    if share < 0.9:  # else the large ones percolate by themselves
        assert any("carries the network" in warning for warning in summary["warnings"])


@pytest.mark.slow
@pytest.mark.parametrize(("dimension", "share", "ratio"), [(2, 0.45, 28), (3, 0.4, 16)])
def test_the_error_of_the_estimate_covers_spheres_of_very_unequal_sizes(dimension, share, ratio):
    """Neither is among the fitted systems."""
    estimate = two_sizes(dimension, share, ratio)
    counted = two_sizes(dimension, share, ratio, sized(1_000_000, 64))
    print(f"\n  {estimate['eta_c']:.4f} ± {estimate['eta_c_err']:.4f}, counted {counted['eta_c']:.4f}")
    assert abs(estimate["eta_c"] - counted["eta_c"]) < 2.5 * math.hypot(
        estimate["eta_c_err"], counted["eta_c_err"]
    )


@pytest.mark.parametrize("shape", [rod(80, alignment=1), platelet(40, alignment=1)])
def test_the_estimate_for_parallel_shapes(shape):
    """Stretched, they are cylinders about as long as wide, which need 2.6 links each: between cubes and spheres."""
    volume = measures({key: 2 * value for key, value in shape.items() if key != "kind"}, 1)[0]
    links = volume * cpct.threshold(system(shape, d=1) | BRANCHING).summary["density_c"]
    assert 0.97 * 2.598 < links < 2.735


def test_sticks_without_a_thickness_fill_nothing(cli, tmp_path):
    species = [
        {"name": "stick", "fraction": 0.9, "shape": rod(10)},
        {"name": "disc", "fraction": 0.1, "d": 1},
    ]
    summary = cpct.threshold(system(None, 2, d=0) | {"species": species} | BRANCHING).summary
    assert summary["volume_fraction_c"] == pytest.approx(
        -math.expm1(-0.1 * summary["density_c"] * math.pi / 4)
    )
    settings = [
        "system.d=0",
        "threshold.method=branching",
        "sweep.command=threshold",
        "sweep.shape.length=[1, 2]",
    ]
    sweep = cli(
        "sweep",
        ROOT / "configs/loadings/nanowire-film.toml",
        "-o",
        "out",
        "-j",
        1,
        *(f"--set={s}" for s in settings),
    )
    assert "density_c" in sweep.err


def test_loadings_count_the_whole_particle():
    config = system(rod(100), d=1) | BRANCHING
    summary = cpct.threshold(config).summary
    assert summary["eta_c"] == pytest.approx(summary["density_c"] * measures(rod(100), 0.5)[0])
    assert summary["volume_fraction_c"] == pytest.approx(-math.expm1(-summary["eta_c"]))
    spread = system(
        platelet(10, distribution="uniform", cv=0.5), 3, "hard-core", volume_fraction=0.05, shell=1
    )
    volume = measures(platelet(10), 0.5)[0] + math.pi * 2.5**2
    assert cpct.threshold(spread | BRANCHING).summary["density"] == pytest.approx(0.05 / volume)


@pytest.mark.parametrize(
    ("config", "words"),
    [
        (
            system(rod(5), d=1) | {"potential": {"kind": "lennard-jones", "epsilon": 1}},
            "'lennard-jones' .* no meaning",
        ),
        (
            system(None, d=1) | {"species": [{"name": "A", "kind": "wca", "epsilon": 1, "shape": rod(2)}]},
            "'wca'",
        ),
        (system({"kind": "rod"}, d=1), "shape.length is missing"),
        (system(None, d=1) | blend({"kind": "platelet"}), "species.0.shape.diameter is missing"),
        (system(None, d=1) | blend({"kind": "rod", "lenght": 3}), "species.0.shape.lenght.*'length'"),
        (system(None, d=1) | blend("rod"), "must be a table"),
        (system(rod(5, diameter=1), d=1), "shape.diameter does not fit a rod"),
        (system(rod(5, cv=0.3), d=1), "go together"),
        (system(rod(5, cv=0.5, distribution="gaussian"), d=1), "shape.cv = 0.5 is too wide"),
        (system(rod(5, alignment=30), d=1), "not an angle"),
        (system(rod(5, alignment=-0.7), d=1), "below −0.5"),
        (system(platelet(5), 2, d=1), "needs 3D"),
        (system(rod(5), None, d=1), "system.dimension"),
        (system(None, d=0), "unless the particles are rods"),
        (system(rod(5), 2, d=0, volume_fraction=0.1), "above 0"),
        (system(rod(5), eta=0.1), "needs a d"),
        (system(rod(5), d=1) | {"threshold": {"method": "closure"}}, "not from rods or platelets"),
    ],
)
def test_refusals(config, words):
    with pytest.raises(cpct.InputError, match=words):
        cpct.threshold(config)


@pytest.mark.parametrize(
    ("config", "words"),
    [
        (system(rod(5), d=0), "these never do"),
        (system(rod(5, alignment=1), 2, d=0), "parallel"),
        (system(platelet(5, alignment=1), d=0), "parallel"),
        (system(rod(5), 3, "hard-core", d=0.9), "hard cores keep them"),
        (system(rod(1), 2, density=9) | sized(400, 16), "percolate already"),
        (system(rod(1), 2, density=9) | BRANCHING, "percolate already"),
        (system(rod(100), 3, "hard-core", shell=0.05) | BRANCHING, "nematic"),
    ],
)
def test_where_there_is_no_answer(config, words):
    with pytest.raises(cpct.NoSolutionError, match=words):
        cpct.threshold(config)


def test_a_sweep_over_the_length_of_one_species(cli, tmp_path):
    (tmp_path / "blend.toml").write_text(
        'system = {dimension = 3, d = 1}\npotential.kind = "ideal"\nthreshold.method = "branching"\n'
        'species = [{name = "tube", fraction = 0.5, shape = {kind = "rod", length = 1}},\n'
        '{name = "ball", fraction = 0.5}]\n'
        '[sweep]\ncommand = "threshold"\nspecies.tube.shape.length = [10, 100]\n'
    )
    assert cli("sweep", "blend.toml", "-o", "out", "-j", 1).code == 0
    summaries = [cpct.load_result(path).summary for path in sorted(tmp_path.glob("out/**/summary.json"))]
    low, high = sorted(summary["density_c"] for summary in summaries)
    assert high > 30 * low
    again = cpct.threshold(next(tmp_path.glob("out/**/run.toml"))).summary
    assert again["density_c"] in (low, high)


def report(name, summary, key, expected, error):
    """Within 2% and three combined errors."""
    deviation = (summary[key] - expected) / math.hypot(summary[f"{key}_err"], error)
    value, own = summary[key], summary[f"{key}_err"]
    print(f"{name} {key}: {value:.5g} ± {own:.2g}, {value / expected - 1:+.2%}, {deviation:+.1f} errors")
    assert not summary["warnings"]
    assert summary[key] == pytest.approx(expected, rel=0.02)
    assert abs(deviation) < 3


@pytest.mark.slow
def test_published_thresholds():
    summary = cpct.threshold(system(rod(1), 2, d=0) | sized()).summary
    report("sticks", summary, "density_c", STICKS, 0)
    assert summary["density_c"] == pytest.approx(STICKS, rel=0.002)
    summary = cpct.threshold(system(platelet(2), d=0) | sized()).summary
    value, error = (4 * math.pi / 3 * summary[key] for key in ("density_c", "density_c_err"))
    print(f"thin discs: {value:.4f} ± {error:.4f}")
    assert 0.96 <= value <= 0.98


@pytest.mark.slow
@pytest.mark.parametrize("name", LOADINGS)
def test_reference_loadings(name):
    case = LOADINGS[name]
    summary = cpct.threshold(case["config"] | sized()).summary
    report(name, summary, "density_c", case["density_c"], case["density_c_err"])


@pytest.mark.slow
@pytest.mark.parametrize("name", HARD)
def test_hard_references_in_both_directions(name):
    case, config = HARD[name], HARD[name]["config"] | sized()
    summary = cpct.simulate(config).summary
    for key in ("mean_cluster_size", "links_per_particle"):
        report(name, summary, key, case["summary"][key], case["summary"][f"{key}_err"])
    report(name, cpct.threshold(config).summary, "shell_c", case["shell_c"], case["shell_c_err"])
    share = config["system"]["volume_fraction"]
    summary = cpct.threshold(config | {"system": {"dimension": 3, "shell": case["shell_c"]}}).summary
    # The loading changes by a smaller share than the shell does.
    report(name, summary, "volume_fraction_c", share, 0.7 * share * case["shell_c_err"] / case["shell_c"])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["nanotubes", "nanowire-film", "graphene"])
def test_examples(name):
    config = load_document(ROOT / f"configs/loadings/{name}.toml").tables
    counted, estimated = (cpct.threshold(config | keys).summary for keys in (sized(), BRANCHING))
    print(name, *(f"{each['density_c']:.4g} ± {each['density_c_err']:.2g}" for each in (counted, estimated)))
    assert not counted["warnings"]
    assert estimated["density_c"] == pytest.approx(counted["density_c"], rel=0.12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("config", "size"),
    [
        (system(rod(100, distribution="lognormal", cv=0.4, alignment=0.5), d=1), sized(16_000, 64)),
        (system(rod(10), 3, "hard-core", volume_fraction=0.08, shell=0.3), sized(2000, 1024)),
    ],
)
def test_thresholds_scatter_as_their_errors_say(config, size):
    key = "d_c" if "shell" in config["system"] else "density_c"
    runs = [
        cpct.threshold(config | {"simulation": size["simulation"] | {"seed": seed}}).summary
        for seed in range(16)
    ]
    ratio = np.std([run[key] for run in runs], ddof=1) / np.sqrt(
        np.mean([run[f"{key}_err"] ** 2 for run in runs])
    )
    print(f"{key}: the scatter is {ratio:.2f} times the error")
    assert 0.5 < ratio < 1.5
