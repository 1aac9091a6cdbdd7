"""A trajectory in windows of time, and what the screen and the figure show of a run that drifts."""

import json

import numpy as np
import pytest

import cpct
from tests.support import DATA, parse_csv

DISCS = DATA / "trajectories" / "discs.lammpstrj.gz"


def condensing(steps, particles=400):
    """Ideal particles in a box that shrinks with the logarithm of time, from a sol to a gel."""
    rng = np.random.default_rng(0)
    for step, side in zip(steps, np.linspace(30, 13, len(steps)), strict=True):
        yield cpct.Frame(side * rng.random((particles, 2)), [side, side], step=step)


def test_a_window_is_a_run_of_its_own():
    def run(**keys):
        return cpct.analyze({"system": {"d": 1.4}, "trajectory": {"file": DISCS, **keys}, "conduction": {}})

    whole = run(window=5)
    windows = whole.tables["windows"]
    steps = whole.tables["frames"]["step"]
    assert list(windows["frames"]) == [5, 5, 2]
    np.testing.assert_allclose(windows["step"], [steps[:5].mean(), steps[5:10].mean(), steps[10:].mean()])
    own = run(start=5, stop=10)
    of_the_whole_run = {"format", "dimension", "d", "gel_step", "gel_links", "independent_frames"}
    numbers = {name for name, value in own.summary.items() if type(value) in (int, float)} - of_the_whole_run
    assert {"mean_cluster_size_err", "conductivity", "density"} <= numbers <= set(windows)
    for name in numbers - {"d_c", "d_c_err"}:  # the steps of the scan over d depend on the first frames
        assert windows[name][1] == pytest.approx(own.summary[name], rel=1e-9, abs=1e-12), name

    by_size = {
        name: column[whole.tables["window_clusters"]["window"] == 1]
        for name, column in whole.tables["window_clusters"].items()
    }
    for name in ("fraction", "gyration_radius"):
        np.testing.assert_allclose(by_size[name], own.tables["clusters"][name][by_size["size"] - 1])
    assert by_size["fraction"].sum() == pytest.approx(1)
    by_links = whole.tables["window_links"]
    np.testing.assert_allclose(
        by_links["fraction"][by_links["window"] == 1], own.summary["links_distribution"]
    )


def test_links_per_particle_by_size():
    chain = [[0, 0], [1, 0], [2, 0], [3, 0]]
    triangle = [[0, 5], [1, 5], [0.5, 5.8]]
    config = {"system": {"d": 1.1}, "trajectory": {"window": 1}}
    table = cpct.analyze(config, [(np.array([*chain, *triangle, [7, 7]]), [10, 10])]).tables[
        "window_clusters"
    ]
    assert (list(table["size"]), list(table["links_per_particle"])) == ([1, 3, 4], [0, 2, 1.5])


@pytest.mark.parametrize("count", [5, 25, 150])
def test_a_run_that_drifts_gets_windows(count):
    result = cpct.analyze({"system": {"d": 1.0}}, condensing(np.arange(count)))
    summary = result.summary
    frames = result.tables["frames"]
    assert summary["drifts"] and min(count, 10) <= summary["windows"] < 20
    assert result.tables["windows"]["frames"].sum() == count
    for window, wraps in ((summary["first_window"], 0), (summary["last_window"], 1)):
        rows = (frames["step"] >= window["first_step"]) & (frames["step"] <= window["last_step"])
        assert window["links_per_particle"] == pytest.approx(frames["links"][rows].mean() / 200)
        assert window["wrapping_probability"] == wraps


def test_a_steady_run_gets_none():
    rng = np.random.default_rng(0)
    for count in (4, 7, 40):
        result = cpct.analyze({"system": {"d": 1.0}}, [(20 * rng.random((400, 2)), 20) for _ in range(count)])
        assert not result.summary["drifts"] and "windows" not in result.tables
    with pytest.raises(cpct.InputError, match="--window"):
        cpct.plot(result, y="windows")


def test_the_screen_leads_with_the_first_and_the_last_window(cli):
    rows = [f"{frame.step},{x},{y}" for frame in condensing(np.arange(20)) for x, y in frame.positions]
    run = cli(
        "analyze",
        "-",
        "--periodic",
        "no",
        "--d",
        1,
        "--window",
        5,
        "-o",
        "gel",
        "--json",
        stdin="\n".join(["frame,x,y", *rows]),
    )
    lines = run.err.splitlines()
    assert lines[1].split() == ["first", "window", "last", "window"]
    assert lines[2].split() == ["steps", "0", "to", "4", "15", "to", "19"]
    (links,) = (line for line in lines if line.startswith("links per particle"))
    shown = [float(word) for word in links.split()[3:] if word != "±"]
    with open("gel/windows.csv") as stream:
        windows = parse_csv(stream.read())
    assert shown[::2] == pytest.approx(windows["links_per_particle"][[0, -1]], abs=0.06)
    assert json.loads(run.out) == cpct.load_result("gel").summary


@pytest.mark.parametrize(
    ("steps", "x", "scale"),
    [
        (np.append(0, 2 ** np.arange(15)), None, "symlog"),
        (np.append(0, 2 ** np.arange(15)), "step", "linear"),
        (100 * np.arange(30), None, "linear"),
        (np.zeros(30), None, "linear"),
    ],
)
def test_the_axis_of_time(steps, x, scale):
    result = cpct.analyze({"system": {"d": 1.0}}, condensing(steps))
    figure = cpct.plot(result, y="course,window:correlation_length", x=x)
    assert [axes.get_xscale() for axes in figure.axes] == [scale] * 3
    assert figure.axes[-1].get_xlabel() == ("step" if steps.any() else "frame")
    np.testing.assert_array_equal(
        figure.axes[0].lines[0].get_ydata(), result.tables["frames"]["largest_cluster_fraction"]
    )
    np.testing.assert_allclose(figure.axes[1].lines[0].get_ydata(), result.tables["frames"]["links"] / 200)


def test_the_default_figure_starts_with_the_course():
    result = cpct.analyze({"system": {"d": 1.0}, "lifetimes": {}}, condensing(np.arange(12)))
    titles = [axes.get_title("left") for axes in cpct.plot(result).axes]
    assert [title.split()[0] for title in titles[:4]] == ["Connection:", "Coordination", "Lifetime", "Sizes"]


@pytest.mark.parametrize("sudden", [3, 20, 37])
def test_a_sudden_change_is_a_drift(sudden):
    rng = np.random.default_rng(0)
    frames = [(side * rng.random((400, 2)), side) for side in np.where(np.arange(40) < sudden, 30, 13)]
    assert cpct.analyze({"system": {"d": 1.0}}, frames).summary["drifts"]
