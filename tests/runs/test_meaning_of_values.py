"""A conductivity or a loading that is not that of a bulk material in 3D says what it is."""

import itertools
import json
import re
from pathlib import Path

import numpy as np
import pytest

import cpct
from cpct.drawing.style import Options
from cpct.results.plot import results_figure
from tests.support import ROOT


def lattice(*counts):
    return np.array(list(itertools.product(*map(range, counts)))) + 0.5


@pytest.fixture
def analyze(cli):
    """Of an extended XYZ file with these points, linked to their neighbours on a lattice."""

    def run(points, sides, periodic, *options):
        cell = " ".join(map(str, np.diag(sides).ravel()))
        head = f'{len(points)}\nLattice="{cell}" Properties=species:S:1:pos:R:3 pbc="{periodic}"\n'
        Path("frame.xyz").write_text(head + "".join(f"C {x} {y} {z}\n" for x, y, z in points))
        done = cli(
            "analyze", "frame.xyz", "--d", 1.05, "--set", "conduction.conductance=1", "--json", *options
        )
        summary = json.loads(done.out)
        return summary, " ".join(summary["notes"]), done.err

    return run


@pytest.mark.parametrize(("depth", "between"), [(1.0, 9), (2.0, 7), (3.0, 5)])
def test_a_film_between_electrodes_says_how_far_it_is_above_the_bulk(analyze, depth, between):
    """Of ten layers, so many bonds in series lie between the electrodes. The bulk has σ = 1."""
    summary, notes, _ = analyze(
        lattice(3, 3, 10), [3, 3, 10], "T T F", "--set", f"conduction.electrode={depth}"
    )
    assert (summary["conductivity_x"], summary["conductivity_z"]) == pytest.approx((1, 10 / between))
    assert "open along z, so there the conductivity is measured between electrodes" in notes
    stated = float(re.search(r"about (\d+)% along z", notes)[1])
    assert stated == pytest.approx(100 * (10 / between - 1), abs=0.5)


def test_a_bulk_has_no_such_notes(analyze):
    assert not re.search("electrode|sheet|Nothing conducts", analyze(lattice(3, 3, 3), [3, 3, 3], "T T T")[1])


def test_an_upright_flat_layer_has_a_sheet_conductance(analyze):
    summary, notes, screen = analyze(lattice(5, 1, 5), [5, 30, 5], "T T T")
    assert (summary["dimension"], summary["conductivity"]) == (2, pytest.approx(1))
    assert re.search("taken as 2D.*sheet conductance", notes)
    assert re.search(r"^sheet conductance +1$", screen, re.MULTILINE)
    (axes,) = results_figure([cpct.load_result("out/frame")], ["layer"], Options(("conductivity",))).axes
    assert axes.get_ylabel().startswith("sheet conductance")


def test_the_same_layer_in_3d_says_that_its_mean_includes_the_vacuum(analyze):
    summary, notes, _ = analyze(lattice(5, 1, 5), [5, 30, 5], "T T T", "--dimension", 3)
    assert summary["conductivity"] == pytest.approx(2 / 3 / 30)
    assert "Nothing conducts along y" in notes
    assert "sheet" not in notes


def test_a_chain_has_a_conductance_times_a_length(analyze):
    assert "conductance times a length" in analyze(lattice(8, 1, 1), [8, 9, 9], "T T T")[1]


def test_a_film_has_its_loading_by_area(cli):
    settings = (
        "threshold.method=branching",
        "material.filler_density=10.5 g/cm3",
        "material.matrix_density=1.2 g/cm3",
    )
    film = ROOT / "configs/loadings/nanowire-film.toml"
    run = cli("threshold", film, "-o", "film", *(word for text in settings for word in ("--set", text)))
    assert "critical loading by area" in run.err
    assert "volume_fraction_c is the share of the area" in run.err
    assert not re.search("by volume|by weight", run.err)
    for x, words in (("volume_fraction", "by area"), (None, "by mass of the layer")):
        (axes,) = results_figure([cpct.load_result("film")], ["film"], Options(x=x)).axes
        assert words in axes.get_xlabel()
