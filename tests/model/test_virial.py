"""The sticky potentials, their B₂ and their stickiness, against closed forms."""

import math

import numpy as np
import pytest
from scipy import integrate, special

import cpct
from cpct.config.document import load_document
from cpct.errors import InputError
from cpct.model.potentials import (
    AsakuraOosawa,
    HardCore,
    Ideal,
    InversePower,
    LennardJones,
    Morse,
    SquareShoulder,
    SquareWell,
    tabulated,
)
from cpct.model.virial import stickiness_entries
from cpct.runs.settle import settle
from tests.support import config


def entries(potential, temperature=1.0):
    return stickiness_entries(potential.interaction(temperature))


def settled(settings, command="simulate"):
    return settle(command, load_document(settings))[0]


def test_the_stickiness_sets_the_depth_at_any_temperature():
    well = SquareWell(sigma=2, range=2.02, stickiness=0.2)
    for temperature in (0.3, 300):
        depth = -well.interaction(temperature).energy(np.array(2.01))
        assert (1.01**3 - 1) * math.expm1(depth) == pytest.approx(1 / 0.8, rel=1e-12)
        assert entries(well, temperature) == pytest.approx(
            {"reduced_b2": -0.25, "stickiness": 0.2}, rel=1e-11
        )


def test_what_repels_has_no_stickiness():
    assert entries(HardCore(sigma=3))["reduced_b2"] == 1
    shoulder = entries(SquareShoulder(range=1.5, epsilon=2))
    assert shoulder["reduced_b2"] == pytest.approx(1 - (1.5**3 - 1) * math.expm1(-2))
    assert math.isnan(shoulder["stickiness"]) and math.isnan(entries(HardCore())["stickiness"])


@pytest.mark.parametrize("exponent", [3.2, 4, 12])
def test_an_endless_tail_counts_whole(exponent):
    found = entries(InversePower(epsilon=5, exponent=exponent))
    virial = 5 ** (3 / exponent) * special.gamma(1 - 3 / exponent)
    assert found["reduced_b2"] * found["core_diameter"] ** 3 == pytest.approx(virial, rel=1e-8)
    assert found["core_diameter"] == pytest.approx(
        5 ** (1 / exponent) * special.gamma(1 - 1 / exponent), rel=1e-7
    )


@pytest.mark.parametrize(
    "potential", [Ideal(), InversePower(epsilon=1, exponent=3), Morse(epsilon=1, steepness=1)]
)
def test_no_core_or_no_finite_integral_gives_no_entries(potential):
    assert entries(potential) == {}


def test_lennard_jones_at_the_boyle_temperature():
    assert entries(LennardJones(epsilon=1), 3.417928)["reduced_b2"] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("steepness", [6, 30, 300])
def test_morse_against_quadrature(steepness):
    def energy(r):
        y = math.exp(-steepness * (r - 1))
        return 2.5 * y * (y - 2)

    wall = [1 - n / steepness for n in (3, 2, 1)]
    core = integrate.quad(lambda r: -math.expm1(-energy(r) - 2.5), 0, 1, points=wall)[0]
    virial = integrate.quad(
        lambda r: -3 * r * r * math.expm1(-energy(r)), 0, 1 + 40 / steepness, points=[*wall, 1], limit=200
    )[0]
    found = entries(Morse(sigma=2, epsilon=5, steepness=steepness), temperature=2)
    assert found["core_diameter"] == pytest.approx(2 * core, rel=1e-6)
    assert found["reduced_b2"] == pytest.approx(virial / core**3, rel=1e-5)


def test_depletion_is_the_polymers_pressure_times_the_lens_that_they_gain():
    sigma, q, eta = 2.0, 0.1, 0.25
    radius = sigma * (1 + q) / 2
    r = np.linspace(sigma, 2 * radius, 7)
    lens = np.pi / 12 * (4 * radius + r) * (2 * radius - r) ** 2
    pair = AsakuraOosawa(sigma=sigma, size_ratio=q, polymer_fraction=eta).interaction(7.0)
    np.testing.assert_allclose(pair.energy(r), -eta / (np.pi / 6 * (q * sigma) ** 3) * lens, atol=1e-12)
    assert pair.energy(np.array([1.99, 2.21])).tolist() == [math.inf, 0]


def test_a_table_has_the_stickiness_of_its_formula():
    r = np.linspace(0.8, 2.5, 3000)
    formula = LennardJones(epsilon=1, cutoff=2.5)
    assert stickiness_entries(tabulated(r, formula.formula(r))) == pytest.approx(entries(formula), rel=1e-4)


def test_the_summary_has_them_in_3d_only():
    well = {"kind": "square-well", "range": 1.5, "epsilon": 0.2}
    summary = cpct.solve(config(0.05, dimension=3, **well)).summary
    assert summary["stickiness"] == pytest.approx(1 / (4 * (1.5**3 - 1) * math.expm1(0.2)))
    assert "reduced_b2" not in cpct.solve(config(0.05, **well)).summary


def test_species_mix_their_stickiness_and_may_replace_epsilon():
    species = [
        {"name": "A", "fraction": 0.5, "stickiness": 0.1},
        {"name": "B", "fraction": 0.5, "stickiness": 0.4},
    ]
    settings = config(0.1, 1.1, dimension=3, kind="square-well", range=1.1, epsilon=1) | {"species": species}
    (_, unlike), _ = settled(settings).mixture.interactions
    assert stickiness_entries(unlike)["stickiness"] == pytest.approx(0.2)
    (_, unlike), _ = settled(
        settings | {"pair": [{"species": ["A", "B"], "epsilon": 3}]}
    ).mixture.interactions
    assert unlike.energy(np.array(1.05)) == -3


def test_a_steep_tail_is_cut_where_it_is_negligible():
    problem = settled(config(0.1, 1.1, dimension=3, kind="morse", epsilon=3, steepness=50))
    assert problem.config.potential.cutoff == 1.14 and not problem.warnings


def test_the_temperature_is_named_as_unused_where_the_keys_are_in_kt():
    settings = config(0.1, 1.1, dimension=3, kind="asakura-oosawa", size_ratio=0.3, polymer_fraction=0.1)
    settings["system"]["temperature"] = 2
    problem = settled(settings)
    assert [warning.code for warning in problem.warnings] == ["unused-key"]
    assert "depletion-by-pairs" in [note.code for note in problem.notes]


@pytest.mark.parametrize(
    ("settings", "key"),
    [
        (config(dimension=3, kind="square-well", range=1.1), "potential.epsilon"),
        (config(dimension=3, kind="square-well", range=1.1, epsilon=1, stickiness=1), "potential.epsilon"),
        (config(dimension=2, kind="square-well", range=1.1, stickiness=1), "potential.stickiness"),
        (config(dimension=3, kind="square-shoulder", range=1.1, stickiness=1), "potential.stickiness"),
        (
            config(dimension=3, kind="asakura-oosawa", size_ratio=0.1, polymer_fraction=0.2)
            | {"sizes": {"distribution": "uniform", "cv": 0.1}},
            "potential.kind",
        ),
    ],
)
def test_refusals(settings, key):
    with pytest.raises(InputError) as raised:
        cpct.simulate(settings)
    assert raised.value.key == key
