"""The branching estimate does not jump where a shape, a species or a field vanishes."""

import pytest

import cpct


def rod(length, **keys):
    return {"kind": "rod", "length": length, **keys}


def estimate(system, kind="hard-core", **particles):
    config = {"system": system, "potential": {"kind": kind}, "threshold": {"method": "branching"}}
    summary = cpct.threshold(config | particles).summary
    return summary.get("density_c") or summary["shell_c"]


def among_spheres(fraction, shape):
    return [{"name": "A", "fraction": fraction, "shape": shape}, {"name": "B", "fraction": 1 - fraction}]


@pytest.mark.slow_for("system2-hard-core-particles2", "system1-hard-core-particles1")
@pytest.mark.parametrize(
    ("system", "kind", "particles"),
    [
        ({"dimension": 3, "shell": 0.5}, "hard-core", {"shape": {"kind": "platelet", "diameter": 1e-6}}),
        ({"dimension": 2, "shell": 1, "volume_fraction": 0.4}, "hard-core", {"shape": rod(1e-6)}),
        ({"dimension": 2, "shell": 0.7}, "hard-core", {"species": among_spheres(0.5, rod(1e-6))}),
        ({"dimension": 3, "d": 2}, "ideal", {"species": among_spheres(1e-9, rod(8))}),
        ({"dimension": 2, "d": 1}, "ideal", {"shape": rod(1e-6, alignment=0.8)}),
    ],
)
def test_what_is_all_but_a_sphere_has_its_threshold(system, kind, particles):
    assert estimate(system, kind, **particles) == pytest.approx(estimate(system, kind), rel=1e-3)


def test_a_vanishing_field_does_not_order_rods_in_a_plane():
    without, weak = (estimate({"dimension": 2, "shell": 0.2}, shape=rod(10, alignment=a)) for a in (0, 1e-6))
    assert weak == pytest.approx(without, rel=1e-3)


@pytest.mark.parametrize(
    ("dimension", "length", "shell", "simulated"), [(3, 0.15, 0.2132, 0.3118), (2, 0.5, 0.4684, 0.3112)]
)
def test_short_hard_rods_meet_their_simulated_thresholds(dimension, length, shell, simulated):
    found = estimate({"dimension": dimension, "shell": shell}, shape=rod(length))
    assert found == pytest.approx(simulated, rel=0.02)
