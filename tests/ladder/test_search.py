"""The ladder of densities and Maxwell's construction, on fluids that are given by formulas."""

import math
import re

import numpy as np
import pytest

from cpct.errors import NoSolutionError
from cpct.ladder.isotherm import Gap, coexistence, second_virial
from cpct.ladder.search import Ladder, Obstacle, Rung, crossing
from cpct.ladder.verdicts import Verdicts
from cpct.model.loading import Loading
from cpct.model.mixture import Mixture
from cpct.model.potentials import HardCore, SquareWell

LADDER = Ladder(Mixture.pure(HardCore().interaction(1.0), 1.2), 3)
SPHERES = Verdicts(LADDER, Loading(math.pi / 6, 0.0, None))


def van_der_waals(temperature):
    """In units of the critical point."""
    densities = np.linspace(0.02, 2.2, 110)
    attraction = 9 / (8 * temperature)
    return coexistence(
        densities, 3 / (3 - densities) - attraction * densities, 0 * densities, 1 / 3 - attraction
    )


def test_coexistence_of_the_van_der_waals_fluid():
    gap = van_der_waals(0.9)
    assert (gap.gas, gap.liquid) == pytest.approx((0.42574, 1.65727), abs=0.01)
    assert van_der_waals(1.01) is None


@pytest.mark.parametrize("dimension", [2, 3])
def test_second_virial_of_a_square_well(dimension):
    well = Mixture.pure(SquareWell(sigma=2, range=3, epsilon=1.4).interaction(2.0), 3.0)
    cores = {2: math.pi / 2, 3: 2 * math.pi / 3}[dimension] * 2**dimension
    assert second_virial(well, dimension) == pytest.approx(
        cores * (1 - math.expm1(0.7) * (1.5**dimension - 1))
    )


def climbed(log_link_ratio, start=0.3, jams=math.inf):
    def probe(density, _):
        return Rung(
            density, log_link_ratio(density), peak=2.0, obstacle=Obstacle.JAMMED if density > jams else None
        )

    return LADDER.climb(probe, start)


@pytest.mark.parametrize("start", [0.01, 0.3, 5.0])
def test_the_lowest_of_several_intervals_is_found_from_any_start(start):
    rungs = climbed(lambda x: 15 * (x - 0.2) * (x - 0.5) * (x - 0.8), start)
    density = crossing(*SPHERES.bracket(rungs, None))
    assert density == pytest.approx(0.2, rel=0.03)
    (remark,) = SPHERES.warnings(rungs, None, Rung(density))
    assert "lowest" in remark
    ends = re.search(
        r"falls apart .*density ([\d.]+)\).* connected again .*density ([\d.]+)\)", remark
    ).groups()
    assert list(map(float, ends)) == pytest.approx([0.5, 0.8], rel=0.03)


@pytest.mark.parametrize(("jams", "phrase"), [(math.inf, r"density 0.939.*frozen"), (0.6, "glass")])
def test_a_fluid_that_ends_before_it_connects(jams, phrase):
    with pytest.raises(NoSolutionError, match=phrase):
        SPHERES.bracket(climbed(lambda x: math.log(x / 1.2), jams=jams), None)


def test_a_threshold_just_below_where_nothing_can_be_packed():
    def probe(density, _):
        return (
            Rung(density, math.log(density / 0.52))
            if density < 0.55
            else Rung(density, obstacle=Obstacle.JAMMED)
        )

    assert crossing(*SPHERES.bracket(LADDER.climb(probe, 0.5), None)) == pytest.approx(0.52)


def test_drops_that_span_a_small_box_are_no_threshold():
    rungs = climbed(lambda x: 15 * (x - 0.2) * (x - 0.5) * (x - 0.8))
    gap = Gap(0.05, 0.65, 1.0, 0.0)
    assert crossing(*SPHERES.bracket(rungs, gap)) == pytest.approx(0.8, rel=0.02)
    assert not SPHERES.warnings(rungs, gap, Rung(0.8))
