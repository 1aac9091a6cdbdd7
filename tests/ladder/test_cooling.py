"""The search for a percolation temperature, on fluids that are given by formulas and on simulated ones."""

import math

import pytest

import cpct
from cpct.errors import NoSolutionError
from cpct.ladder.cooling import Cooling
from cpct.ladder.search import Obstacle, Rung
from cpct.model.mixture import Mixture
from cpct.model.potentials import LennardJones, SquareShoulder, SquareWell
from tests.support import DATA, config

WELL = Cooling(energy=2.0, depth=2.0, unit="")
VARIED = {"threshold": {"vary": "temperature"}}


@pytest.mark.parametrize(
    ("potential", "energy", "depth"),
    [
        (LennardJones(epsilon=120), 120, 120),
        (SquareShoulder(range=1.2, epsilon=3), 3, 0),
        (SquareWell(range=1.001, epsilon=3), 3, 3),
        (SquareWell(range=1.1, stickiness=0.2), 0, 0),
    ],
)
def test_the_energies_do_not_depend_on_the_given_temperature(potential, energy, depth):
    for temperature in (0.1, 300):
        cooling = Cooling.of(lambda each: Mixture.pure(potential.interaction(each), 1.2), temperature, "")
        assert (cooling.energy, cooling.depth) == pytest.approx((energy, depth), rel=1e-4)


@pytest.mark.parametrize("power", [-1, 1])
def test_either_direction_is_bracketed(power):
    bracket = WELL.bracket(lambda temperature: Rung(1.0, power * 0.8 * math.log(temperature / 0.7)))
    assert bracket.power == power
    assert (bracket.temperature(bracket.value), bracket.slope) == pytest.approx((0.7, 0.8))


def splitting_below(edge, threshold, noise=0.0):
    def probe(temperature):
        if temperature < edge:
            return Rung(1.0, obstacle=Obstacle.SPLIT)
        return Rung(1.0, math.log(threshold / temperature), noise)

    return probe


@pytest.mark.parametrize("noise", [0.0, 0.05])
def test_a_threshold_just_above_the_split_is_found(noise):
    bracket = WELL.bracket(splitting_below(1.4, 1.5, noise))
    assert bracket.temperature(bracket.value) == pytest.approx(1.5)


def test_a_fluid_that_splits_first_has_none():
    with pytest.raises(
        NoSolutionError, match=r"not connected from kT = 20 down to kT = 1\.[45].*gas and liquid"
    ):
        WELL.bracket(splitting_below(1.4, 1.0))
    with pytest.raises(NoSolutionError, match="even at kT = 20 they are split"):
        WELL.bracket(splitting_below(100, 1.0))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (config(dimension=3), "changes nothing"),
        (config(dimension=3, kind="square-well", range=1.1, stickiness=0.2), "potential.epsilon"),
        (config(0.01, dimension=3) | {"shape": {"kind": "rod", "length": 5}}, "changes nothing"),
        (config(dimension=3) | {"input": {"g": DATA / "fluid-spheres.csv"}}, "belongs to one temperature"),
    ],
)
def test_what_has_no_temperature_is_refused(settings, words):
    with pytest.raises(NoSolutionError, match=words):
        cpct.threshold(settings | VARIED)


def check_against_the_critical_range(settings, simulation, tmp_path):
    """At its percolation temperature, a fluid's critical range is the given one. That search shares no slope."""
    result = cpct.threshold(settings | VARIED | {"simulation": simulation})
    result.save(tmp_path)
    summary = cpct.load_result(tmp_path).summary
    found = []
    for sign in (-1, 1):
        system = settings["system"] | {
            "temperature": summary["temperature_c"] + 4 * sign * summary["temperature_c_err"]
        }
        other = cpct.threshold(settings | {"system": system, "simulation": simulation}).summary
        found.append((other["d_c"] - settings["system"]["d"]) / other["d_c_err"])
    assert min(found) < 2 and max(found) > -2
    return summary


def test_a_shoulder_connects_when_it_is_heated(tmp_path):
    settings = config(0.573, 1.2, dimension=3, kind="square-shoulder", range=1.2, epsilon=2)
    summary = check_against_the_critical_range(
        settings, {"seed": 1, "particles": 1000, "sweeps": 256}, tmp_path
    )
    assert summary["kind"] == "critical-temperature" and "heating-connects" in summary["note_codes"]
    assert summary["temperature_c_err"] < 0.05 * summary["temperature_c"]
    assert summary["reduced_b2"] == pytest.approx(
        1 - (1.2**3 - 1) * math.expm1(-2 / summary["temperature_c"])
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        config(0.382, 1.1, dimension=3, kind="square-well", range=1.1, epsilon=1),
        config(0.3, 1.2, dimension=3, kind="morse", steepness=15, epsilon=300),
        config(0.65, 1.2, dimension=2, kind="square-well", range=1.2, epsilon=1),
    ],
)
def test_attraction_connects_when_it_is_cooled(settings, tmp_path):
    summary = check_against_the_critical_range(settings, {"seed": 2}, tmp_path)
    assert "heating-connects" not in summary["note_codes"]
