"""What the figures show. `pytest --plot-results` also draws the result of every other test."""

import io
import itertools
from pathlib import Path

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

import cpct
from cpct.drawing.scales import finish
from cpct.drawing.style import Options, draw, panels, save
from cpct.results.curve_file import load_curves
from cpct.results.plot import results_figure
from cpct.results.plot.sweeps import sweeps_figure
from tests.support import DATA, config

LATTICE = np.array(list(itertools.product(range(6), repeat=2)), float)


def lattice(d, count=2, **trajectory):
    return cpct.analyze({"system": {"d": d}, "trajectory": trajectory}, frames=[(LATTICE, [6, 6])] * count)


def figure_of(result, *names, **options):
    return results_figure([result], ["run"], Options(names, **options))


def reasons(figure):
    """Of the empty panels, by their place."""
    return {i: " ".join(axes.texts[0].get_text().split()) for i, axes in enumerate(figure.axes) if axes.texts}


def test_a_result_in_which_all_wraps_is_drawn_and_says_so(cli):
    result = lattice(1.1)
    result.save("liquid")
    assert cli("plot", "liquid", "--label", r"$\x$", "-o", "f.svg").code == 0
    figure = figure_of(result)
    assert [axes.get_xlabel() for axes in figure.axes[:3]] == ["range $d$"] * 3
    assert all(axes.get_title("left") for axes in figure.axes)
    assert list(reasons(figure)) == [4, 5, 9]  # the sizes, the radii, and S over time
    assert all("every particle is in a cluster that wraps" in reason for reason in reasons(figure).values())


def test_each_empty_panel_has_its_own_reason():
    found = reasons(figure_of(lattice(0.9, count=1), "sizes", "gyration_radius", "P", "frames", log_y=True))
    assert list(found) == [1, 2, 3]
    assert "no two particles are linked" in found[1]
    assert "logarithmic" in found[2]
    assert "one frame" in found[3]


def test_an_open_box_shows_spanning_and_its_largest_cluster():
    spanning, _, largest = figure_of(lattice(1.1, periodic=False), "percolation").axes
    assert spanning.get_ylabel() == "spanning probability"
    assert spanning.lines[0].get_ydata()[-1] == largest.lines[0].get_ydata()[-1] == 1


def test_the_first_panel_against_d_names_its_lines(cli):
    Path("fluid.dump").write_text(cli("init", "fluid.lammpstrj").out)
    result = cpct.analyze({"system": {"d": 1.06}, "trajectory": {"file": "fluid.dump"}})
    view, first, second = figure_of(result, "view", "wrapping_probability", "mean_cluster_size").axes
    assert [text.get_text() for text in first.get_legend().get_texts()] == [
        "threshold $d_c$",
        "the run's $d$",
    ]
    assert view.get_legend() is second.get_legend() is None


def test_a_band_that_reaches_zero_stays_at_its_curve_on_a_log_axis():
    figure, (axes,) = panels(1)
    x = np.linspace(0, 1, 101)
    y = 100**x
    draw(axes, x, y, np.where(np.abs(x - 0.8) < 0.05, 2 * y, 0.05 * y), 0, sampled=False)
    finish(axes, False, True)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1]

    def is_inked(*point):
        column, row = axes.transData.transform(point).astype(int)
        return pixels[row, column, 0] < 250

    assert is_inked(0.8, 1.5)
    assert not any(is_inked(at, share * 100**at) for at in (0.3, 0.5, 0.7) for share in (0.3, 0.5, 0.7))


@pytest.mark.parametrize(("low", "high"), [(1, 1), (1.02, 1.1), (2, 9), (2, 70), (1, 200), (1, 1e6)])
@pytest.mark.full_figures
def test_the_labels_of_a_log_axis_do_not_overlap(low, high):
    figure, (axes,) = panels(1)
    draw(axes, np.array([low, high]), np.array([low, high]), None, 0, sampled=True)
    finish(axes, True, True)
    FigureCanvasAgg(figure).draw()
    left, right = axes.get_xlim()
    labels = [text for text in axes.get_xticklabels(which="both") if left <= text.get_position()[0] <= right]
    boxes = [text.get_window_extent() for text in labels if text.get_text()]
    assert len(boxes) >= 2
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


def test_thinning_keeps_a_sharp_peak():
    _, (axes,) = panels(1)
    x = np.arange(600.0)
    draw(axes, x, 1.0 * (x == 301), None, 0, sampled=True)
    assert len(axes.lines[0].get_xdata()) < 200
    assert axes.lines[0].get_ydata().max() == 1


def test_a_sweep_with_an_unknown_column():
    Path("sweep.csv").write_text("system.d,status,mean_cluster_size,d_c\n1,ok,,0.5\n2,ok,,0.6\n")
    options = Options(("d_c", "mean_cluster_size"), log_x=True, log_y=True)
    figure = sweeps_figure([Path("sweep.csv")], ["sweep"], options)
    assert list(reasons(figure)) == [1]
    assert figure.axes[1].xaxis.get_major_ticks()[0].label1.get_visible()  # it labels the shared axis
    save(figure, io.BytesIO(), "svg")


@pytest.mark.parametrize("name", ["rods", "field"])
@pytest.mark.full_figures
def test_stored_results_are_drawn(cli, name):
    assert cli("plot", DATA / "format-1" / name, "--log", "--logx", "-o", "f.svg").code == 0
    assert not reasons(figure_of(cpct.load_result(DATA / "format-1" / name), log_y=True))


def diagram():
    """A 2D sweep whose line of thresholds turns back, with a failed point."""
    rows = ["0.5,failed,nan,nan,nan", "1,ok,2,0.3,0.2", "3,ok,2,0.4,0.25", "2,ok,2,0.5,0.3"]
    head = "system.temperature,status,dimension,density_c,volume_fraction_c"
    Path("sweep.csv").write_text("\n".join([head, *rows]))
    return [Path("sweep.csv")], ["sweep"]


def test_a_result_along_x_gives_one_line_and_a_cross_for_a_failed_point():
    figure = sweeps_figure(*diagram(), Options(("system.temperature",), "volume_fraction_c"))
    FigureCanvasAgg(figure).draw()
    (axes,) = figure.axes
    np.testing.assert_array_equal(axes.lines[0].get_xydata()[1:], [[0.2, 1], [0.3, 2], [0.25, 3]])
    assert {"20", "30"} <= {text.get_text() for text in axes.get_xticklabels()}
    assert axes.get_xlabel() == "critical loading (% by area)"
    assert axes.collections[-1].get_offsets()[0, 1] == 0.5 >= axes.get_ylim()[0]


def test_numbers_among_words_have_their_own_ticks():
    Path("sweep.csv").write_text("potential.neighbors,status,mean_cluster_size\n1,ok,2\n5,ok,3\nall,ok,4\n")
    (axes,) = sweeps_figure([Path("sweep.csv")], ["sweep"], Options()).axes
    assert [text.get_text() for text in axes.get_xticklabels()] == ["1", "5", "all"]
    assert axes.lines[0].get_xydata().tolist() == [[0, 2], [1, 3], [2, 4]]


def test_what_nnd_wrote_is_drawn(cli):
    """Also from a pipe, and beside the result in whose folder it lies."""
    cpct.solve(config(2.0, 1.0, r_max=3, dr=0.01, kind="ideal")).save("gas")
    assert cli("nnd", "gas/curves.csv", "--orders", 3, "-o", "gas/w.csv").code == 0
    figure = figure_of(load_curves(Path("gas/w.csv")))
    assert [axes.get_ylabel() for axes in figure.axes] == ["$w(r)$", "$w_{2}(r)$", "$w_{3}(r)$"]
    r, w = figure.axes[0].lines[0].get_data()
    np.testing.assert_allclose(w, 2 * np.exp(-2 * r), atol=1e-4)
    assert cli("plot", "gas/w.csv", "gas", "-o", "both.svg").code == 0
    assert cli("plot", "-", "-o", "piped.svg", stdin=Path("gas/w.csv").read_text()).code == 0


@pytest.mark.parametrize(
    "content", [b"", b"r,nnd\n", b"r,nnd\n1,2\n3\n", b"r,nnd\n1,2,3\n", b"x,y\n1,2\n", b"\x89\0\xff"]
)
def test_another_file_is_refused(cli, content):
    Path("other.csv").write_bytes(content)
    run = cli("plot", "other.csv")
    assert (run.code, "other.csv" in run.err) == (2, True)
