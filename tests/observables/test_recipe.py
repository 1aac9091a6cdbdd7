"""A measurement is one folder and one line: the manual's recipe, and an observable that needs the frames in order."""

import csv
import json
import math
import re
import sys
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import cpct
from cpct import observables
from cpct.clusters.observable import Observable, Report
from cpct.errors import Remark
from cpct.model.quantities import Quantity
from cpct.numerics.statistics import Sums
from cpct.observables.declaration import Declaration, Needs
from tests.support import ROOT

GAS = {
    "system": {"dimension": 2, "density": 0.3, "d": 1.0},
    "potential": {"kind": "ideal"},
    "grid": {"r_max": 2.0, "dr": 0.5},
    "simulation": {"particles": 1000, "sweeps": 32, "seed": 1},
}


@pytest.fixture
def register(monkeypatch):
    """Add a name to the list of folders, for one test."""

    def forget():
        observables.declarations.cache_clear()
        observables.declared_quantities.cache_clear()

    def add(name):
        monkeypatch.setattr(observables, "FOLDERS", (*observables.FOLDERS, name))
        forget()

    yield add
    forget()


@pytest.fixture
def _isolated(register, monkeypatch, tmp_path):
    """The folder of the manual's recipe, beside the package's own."""
    manual = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    folder = tmp_path / "observables" / "isolated"
    folder.mkdir(parents=True)
    for name, code in zip(("__init__", "sums"), re.findall(r"(?ms)^```py\n(.*?)^```", manual), strict=True):
        (folder / f"{name}.py").write_text(code, encoding="utf-8")
    monkeypatch.setattr(observables, "__path__", [*observables.__path__, str(folder.parent)])
    register("isolated")


@pytest.mark.usefixtures("_isolated")
def test_the_recipe_reaches_the_screen_the_frames_and_the_figure(cli):
    # Of four particles, two are linked in the first frame, and all in the second.
    Path("four.xyz").write_text(
        "4\n\nA 1 1 1\nA 2 1 1\nA 5 5 5\nA 8 3 2\n4\n\nA 1 1 1\nA 2 1 1\nA 5 5 5\nA 5 6 5\n"
    )
    run = cli("analyze", "four.xyz", "--d", 1.2, "--box", 10, "-o", "four")
    assert re.search(r"isolated particles +25 ± 25 %", run.err), run.err
    rows = csv.DictReader(Path("four/frames.csv").read_text().splitlines())
    assert [float(row["isolated_share"]) for row in rows] == [50, 0]
    (axes,) = cpct.plot("four", y="isolated_share").axes
    assert (axes.get_title("left"), axes.get_ylabel()) == (
        "The isolated particles of each frame",
        "isolated particles (%)",
    )
    assert list(axes.lines[0].get_ydata()) == [50, 0]
    assert "isolated particles (%)" in [axes.get_ylabel() for axes in cpct.plot("four").axes]
    assert "isolated_share" in json.loads(cli("compare", "four", "four", "--json").out)["scalars"]


@pytest.mark.usefixtures("_isolated")
def test_the_recipe_reaches_a_sweep_and_its_figure():
    table = cpct.sweep(GAS | {"sweep": {"command": "simulate", "system.density": [0.1, 0.3]}})
    exact = 100 * np.exp(-math.pi * table["system.density"])
    assert (np.abs(table["isolated_share"] - exact) < 4 * table["isolated_share_err"]).all()
    assert (table["isolated_share_err"] < 0.6).all()
    (axes,) = cpct.plot(table, y="isolated_share").axes
    assert axes.get_ylabel() == "isolated particles (%)"
    assert list(axes.lines[0].get_ydata()) == list(table["isolated_share"])


@dataclass(frozen=True)
class Moves(Sums):
    distance: float
    time: float


class Speed(Observable):
    """Of the particle with the id 7, from the frame before."""

    name = "speed"
    before = None

    def count(self, sample):
        before, self.before = self.before, (sample.frame.positions[sample.frame.ids == 7][0, 0], sample.step)
        return before and Moves(self.before[0] - before[0], self.before[1] - before[1])

    def estimate(self, sums):
        return {"speed": np.divide(sums.distance, sums.time)}

    def report(self, total, run):
        return Report(
            tables={"path": {"length": np.array([total.distance])}}, notes=[Remark("one-particle", "Of one.")]
        )


def declare(monkeypatch, register, *fields, **others):
    module = SimpleNamespace(DECLARATION=Declaration(*fields, **others), __spec__=None)
    monkeypatch.setitem(sys.modules, "cpct.observables.extra", module)
    register("extra")


def test_an_observable_can_follow_particles_from_frame_to_frame(register, monkeypatch):
    quantities = (Quantity("speed", "speed", per_frame=True),)
    declare(monkeypatch, register, lambda _: quantities, lambda _: Speed(), needs=lambda _: Needs(order=True))
    rng = np.random.default_rng(0)

    def frame(number):
        """So many particles that frames would otherwise be counted side by side. Their rows are shuffled."""
        positions, ids = 100 * rng.random((3000, 2)), rng.permutation(3000)
        positions[ids == 7, 0] = number**2
        return cpct.Frame(positions, 100, ids=ids, step=10 * number)

    result = cpct.analyze({"system": {"d": 0.5}, "simulation": {"threads": 2}}, map(frame, range(6)))
    np.testing.assert_allclose(result.tables["frames"]["speed"], [math.nan, 0.1, 0.3, 0.5, 0.7, 0.9])
    assert result.summary["speed"] == pytest.approx(25 / 50)
    assert result.tables["path"]["length"] == [25]
    assert "one-particle" in result.summary["note_codes"]
    with pytest.raises(cpct.InputError, match="speed needs frames in the order of time"):
        cpct.simulate(GAS)


@dataclass(frozen=True)
class Tosses(Sums):
    heads: float
    frames: int


class Coin(Observable):
    """Whether the first particle lies in the left half of the box. Its mean is far noisier than S."""

    name = "coin"

    def count(self, sample):
        return Tosses(float(sample.frame.positions[0] @ sample.frame.box.inverse[:, 0] % 1 < 0.5), 1)

    def estimate(self, sums):
        return {"heads": np.divide(sums.heads, sums.frames)}


def test_a_run_stops_at_the_precision_of_the_quantity_that_leads(register, monkeypatch):
    config = GAS | {"simulation": {"particles": 100, "seed": 1, "precision": 0.05}}
    for_the_size = cpct.simulate(config).summary["sweeps"]
    declare(monkeypatch, register, lambda _: (Quantity("heads", "heads", leads=True),), lambda _: Coin())
    summary = cpct.simulate(config).summary
    assert summary["heads_err"] <= 0.05 * summary["heads"]
    assert summary["heads"] == pytest.approx(0.5, abs=0.1)
    assert summary["sweeps"] > 1.5 * for_the_size
