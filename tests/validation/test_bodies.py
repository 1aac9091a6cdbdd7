"""The thresholds of bent fibres, aggregates, flocs and grains. The slow tests print their figures."""

import math

import numpy as np
import pytest

import cpct
from cpct.model.fibres import pieces_of
from cpct.model.shapes import Shape
from tests.support import DATA, reference

BODIES = reference("bodies")
SPHERES = 0.341889  # η_c (Lorenz and Ziff)


def threshold(config, **simulation):
    return cpct.threshold(config | {"simulation": {"seed": 1, **simulation}})


def of_the_reference(name):
    config = BODIES[name]["config"]
    if "file" in config.get("shape", {}):
        return config | {
            "shape": config["shape"] | {"file": str(DATA / "trajectories" / "aggregates.csv.gz")}
        }
    return config


@pytest.mark.parametrize("name", ["wavy-50", "curly-sticks", "soot"])
def test_a_short_run_is_near_the_reference(name):
    summary = threshold(of_the_reference(name), particles=800, sweeps=32).summary
    assert summary["density_c"] == pytest.approx(BODIES[name]["density_c"], abs=4 * summary["density_c_err"])
    assert summary["density_c_err"] < 0.04 * summary["density_c"]


@pytest.mark.slow
@pytest.mark.parametrize("name", BODIES)
def test_the_critical_loadings_at_default_settings(name):
    summary = threshold(of_the_reference(name)).summary
    ratio = summary["density_c"] / BODIES[name]["density_c"]
    print(f"{name}: {ratio - 1:+.2%} ± {summary['density_c_err'] / summary['density_c']:.2%}")
    assert ratio == pytest.approx(1, abs=0.03)
    assert not summary["warnings"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["wavy-50", "soot", "grains"])
def test_the_critical_range_at_the_critical_loading_is_the_given_one(name):
    config = of_the_reference(name)
    config = config | {"system": config["system"] | {"density": BODIES[name]["density_c"]}}
    assert threshold(config, precision=0.003).summary["d_c"] == pytest.approx(1.0, abs=0.02)


@pytest.mark.slow
def test_flocs_far_smaller_than_the_range_link_as_single_spheres():
    mixing = {"kind": "flocs", "diameter": 1e-3, "particles": 3}
    config = {"system": {"dimension": 3, "d": 1.0}, "potential": {"kind": "ideal"}, "mixing": mixing}
    summary = threshold(config, precision=0.002).summary
    assert summary["eta_c"] == pytest.approx(3 * SPHERES, abs=3 * summary["eta_c_err"])


@pytest.mark.slow
@pytest.mark.parametrize(
    "mixing",
    [
        {"kind": "flocs", "diameter": 4.0, "particles": 30},
        {"kind": "grains", "diameter": 4.0, "fraction": 0.5},
    ],
    ids=["flocs", "grains"],
)
def test_the_error_holds_how_flocs_and_grains_vary(mixing):
    config = {"system": {"dimension": 3, "d": 1.0}, "potential": {"kind": "ideal"}, "mixing": mixing}
    summaries = [threshold(config, seed=seed, sweeps=128).summary for seed in range(24)]
    values, errors = np.array([(summary["density_c"], summary["density_c_err"]) for summary in summaries]).T
    ratio = values.std(ddof=1) / math.sqrt(np.mean(errors**2))
    print(f"{mixing['kind']}: the scatter is {ratio:.2f} times the stated error")
    assert 0.6 < ratio < 1.4


@pytest.mark.slow
@pytest.mark.parametrize(("dimension", "length", "d"), [(2, 1.0, 0.0), (3, 100.0, 1.0), (3, 10.0, 1.0)])
@pytest.mark.parametrize("bends", [1.0, 6.0])
def test_the_default_pieces_give_the_threshold_of_the_smooth_fibre(dimension, length, d, bends):
    """The error falls as 1/pieces², so 9/8 of the change at three times the pieces is the whole of it."""
    shape = {"kind": "rod", "length": length, "persistence_length": length / bends}
    found = []
    for pieces in (None, 3 * pieces_of(Shape(**shape), dimension)):
        config = {"system": {"dimension": dimension, "d": d}, "potential": {"kind": "ideal"}}
        boxes = threshold(config | {"shape": shape | {"pieces": pieces}}, particles=1500, sweeps=640).tables[
            "boxes"
        ]
        found.append((boxes["density_c"][-1], boxes["density_c_err"][-1]))
    (coarse, coarse_err), (fine, fine_err) = found
    shift, error = 9 / 8 * (coarse / fine - 1), 9 / 8 * math.hypot(coarse_err, fine_err) / fine
    print(f"{dimension}D, length {length:g}, {bends:g} persistence lengths: {shift:+.2%} ± {error:.2%}")
    assert abs(shift) < 0.01 + 2 * error


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "d"),
    [
        ({"kind": "sphere"}, 1.5),
        ({"kind": "sphere"}, 1.2),
        ({"kind": "rod", "length": 10.0}, 1.5),
        ({"kind": "rod", "length": 10.0}, 1.2),
        ({"kind": "rod", "length": 100.0}, 1.5),
        ({"kind": "platelet", "diameter": 10.0}, 2.0),
    ],
)
def test_sequential_placement_beside_equilibrium(shape, d):
    config = {"system": {"dimension": 3, "d": d}, "potential": {"kind": "hard-core"}, "shape": shape}
    moved, placed = (
        threshold(config | {"mixing": {"kind": kind}}, precision=0.003).summary
        for kind in ("equilibrium", "sequential")
    )
    shift = placed["density_c"] / moved["density_c"] - 1
    error = math.hypot(placed["density_c_err"], moved["density_c_err"]) / moved["density_c"]
    print(
        f"{shape}, d = {d}: {moved['volume_fraction_c']:.2%} in equilibrium, placed {shift:+.1%} ± {error:.1%}"
    )
    assert abs(shift) < 0.1
