"""The pictures of a frame: its currents, its potential and its hot spots, and the part of a dense one that is shown."""

import re
from dataclasses import replace

import numpy as np
import pytest
from matplotlib import colormaps
from matplotlib.collections import PathCollection, PolyCollection

import cpct
from tests.observables.test_conductors import NANOMETRES, STAIRS, sticks


def panel(result, name):
    (axes,) = cpct.plot(result, y=name).axes
    return axes


def drawn(axes, kind):
    return [each for each in axes.collections if isinstance(each, kind)]


def why_empty(result, name):
    return " ".join(panel(result, name).texts[0].get_text().split())


def test_the_potential_falls_along_a_ring_wherever_its_particles_are_listed():
    x = np.array([0.5, 1.5, 6.5, -0.5])  # the last two are images of 2.5 and 3.5
    positions = np.column_stack([[*x, 2.0], [1, 1, 1, 1, 3]])
    config = {"system": {"d": 1.1}, "conduction": {"resistance": "1 Ω"}} | NANOMETRES
    axes = panel(cpct.analyze(config, [(positions, [4.0, 5.0])]), "potential")
    loose, dots = drawn(axes, PathCollection)
    x = dots.get_offsets()[:, 0]
    expected = colormaps["turbo"](1 - (x - axes.get_xlim()[0]) / 4)
    np.testing.assert_allclose(dots.get_facecolors(), expected, atol=0.02)
    assert np.ptp(loose.get_facecolors()[:, :3]) == 0  # grey
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("$x$ (nm)", "$y$ (nm)")


def test_the_hot_spots_lie_at_the_contacts():
    rows = [[*row, kind] for row, kind in zip(STAIRS, "aab", strict=True)]
    pair = [{"species": ["a", "b"], "resistance": 6.0}]
    result = sticks(
        rows, {"resistance": 2.0, "resistance_per_length": 1.0}, header="x1,y1,x2,y2,type", pair=pair
    )
    axes = panel(result, "hot-spots")
    (spots,) = drawn(axes, PathCollection)
    np.testing.assert_allclose(spots.get_offsets(), [[3, 1], [3, 3]])  # the hottest is drawn last
    assert "40% in contacts, 60% in wires" in axes.get_title("left")
    np.testing.assert_allclose(result._arrays["frame_spot_heat"], [6 / 20, 2 / 20])
    np.testing.assert_allclose(result._arrays["frame_wire_heat"], [3 / 20, 2 / 20, 7 / 20])


def test_a_broken_film_shows_what_hangs_on_each_electrode():
    result = sticks([STAIRS[0], STAIRS[2]], {})
    axes = panel(result, "potential")
    (lines,) = drawn(axes, PolyCollection)
    np.testing.assert_allclose(lines.get_edgecolors(), colormaps["turbo"]([1.0, 0.0]))
    assert "No current flows" in axes.get_title("left")
    assert "does not conduct" in why_empty(result, "hot-spots")


@pytest.mark.parametrize("name", ["potential", "hot-spots"])
def test_a_panel_says_why_it_is_empty(name):
    assert "needs [conduction]" in why_empty(sticks(STAIRS, None), name)
    assert "short circuit" in why_empty(sticks([[0, 0, 10, 5]], {}), name)


def test_a_result_without_the_newer_arrays_still_has_its_view():
    result = sticks(STAIRS, {})
    newer = ("stride", "field_axis", "heat", "spot_heat", "spot_shares", "excess_potential")
    arrays = {
        name: values for name, values in result._arrays.items() if name.removeprefix("frame_") not in newer
    }
    older = replace(result, _arrays=arrays)
    assert "share of the current" in panel(older, "view").get_title("left")
    assert "earlier version" in why_empty(older, "potential")


def test_a_dense_film_is_shown_in_a_window():
    rng = np.random.default_rng(0)
    angles = 7 * rng.random(3000)
    frame = (12 * rng.random((3000, 2)), [12.0, 12.0], np.column_stack([np.cos(angles), np.sin(angles)]))
    config = {"system": {"d": 0}, "shape": {"kind": "rod", "length": 2.0}, "grid": {"r_max": 0.1}}
    axes = panel(cpct.analyze(config, [frame]), "view")
    share = float(re.search(r"a window of ([\d.]+)% of the box", axes.get_title("left"))[1]) / 100
    assert share < 0.5
    assert np.ptp(axes.get_xlim()) * np.ptp(axes.get_ylim()) / 144 == pytest.approx(share, rel=0.05)


def test_a_dense_composite_is_shown_in_a_slab():
    positions = 20 * np.random.default_rng(0).random((15_000, 3))
    result = cpct.analyze({"system": {"d": 1.0}, "grid": {"r_max": 0.5}}, [(positions, [20.0] * 3)])
    axes = panel(result, "view")
    low, high = map(float, re.search(r"the slab (\S+) < z < (\S+)", axes.get_title("left")).groups())
    shown = sum(len(dots.get_offsets()) for dots in drawn(axes, PathCollection))
    inside = np.count_nonzero((low < positions[:, 2]) & (positions[:, 2] < high))
    assert shown == pytest.approx(inside, rel=0.02)
    assert inside < 3000


@pytest.mark.parametrize("periodic", [True, False])
def test_the_picture_has_the_potentials_of_the_exported_network(periodic):
    """Near the threshold, where the frame is searched further than d for the scan, and so is sorted otherwise."""
    side = 16.0
    points = np.random.default_rng(1).random((3100, 3)) * side
    config = {
        "system": {"d": 1.0},
        "conduction": {},
        "trajectory": {"periodic": periodic},
        "output": {"formats": ["npz", "network"]},
    }
    result = cpct.analyze(config, [(points, [side] * 3)])
    drawn = side * result._arrays["frame_excess_potential"] + side - points[:, 0]
    is_held = np.isfinite(drawn)
    assert is_held.sum() > 1000
    np.testing.assert_allclose(drawn[is_held], result.tables["units"]["potential"][is_held], atol=1e-3 * side)
