"""What `auto` chooses, and how a method is refused."""

import dataclasses
import importlib
import inspect
import re
import typing

import pytest

import cpct
from cpct.config.document import load_document
from cpct.config.sections import Solver, Threshold
from cpct.runs import methods
from cpct.runs.settle import settle
from tests.support import DATA, RODS_BINS, config

G_3D = {"system": {"d": 1.1}, "input": {"g": DATA / "fluid-spheres.csv"}}
FIELD = config() | {"field": {"length": 10}}


def test_the_table_and_the_config_name_the_same_methods():
    for command, section in (("solve", Solver), ("threshold", Threshold)):
        names = set(typing.get_args(typing.get_type_hints(section)["method"])) - {"auto"}
        assert names == {method.name for method in methods.METHODS if method.command == command}


def test_each_row_leads_to_the_functions_that_it_names(monkeypatch):
    """mypy checks the rows against the modules. Here the stand-ins for those are held to the same modules."""
    for name, stand_in in vars(methods).items():
        if isinstance(stand_in, methods._ImportedOnCall):
            module = f"images.{name}" if name in ("of_a_fluid", "of_frames", "stack") else name
            monkeypatch.setattr(
                f"cpct.runs.{module}.probe", lambda value, name=name: (name, value), raising=False
            )
            assert stand_in.probe(1) == (name, 1)
    for module, function in re.findall(
        r" (\w+)\.([a-z_]+)[,)]", inspect.getsource(methods).split("# fmt:")[1]
    ):
        assert callable(getattr(importlib.import_module(f"cpct.runs.{module}"), function))


@pytest.mark.parametrize(
    ("settings", "name"),
    [
        (config(), "volterra"),
        (FIELD, "volterra"),
        (config() | {"input": {"g": RODS_BINS}}, "volterra"),
        (config() | {"input": {"g": RODS_BINS, "nnd": DATA / "format-1/rods/curves.csv"}}, "rescaled"),
        (config(0.1, 1.0, dimension=3, kind="ideal"), "closure"),
        (G_3D, "percus-yevick"),
    ],
)
def test_auto(settings, name):
    problem, method = settle("solve", load_document(settings))
    assert problem.config.solver.method == method.name == name
    assert problem.grid[0] == 0
    with pytest.raises(dataclasses.FrozenInstanceError):
        problem.state = None


@pytest.mark.parametrize(
    ("run", "settings", "phrases"),
    [
        (cpct.solve, config() | {"solver": {"method": "rescaled"}}, ["input.g and input.nnd", "'volterra'"]),
        (
            cpct.solve,
            G_3D | {"solver": {"method": "closure"}},
            ["ideal gas", "'percus-yevick'", "cpct simulate"],
        ),
        (cpct.solve, FIELD | {"solver": {"method": "closure"}}, ["in a field", "'volterra'"]),
        (cpct.solve, FIELD | {"system": {"dimension": 2, "d": 1}}, ["in 2D", "system.dimension"]),
        (cpct.simulate, {"input": {"nnd": "w.csv"}}, ["input.nnd", "cpct solve"]),
        (cpct.threshold, config(dimension=2) | {"threshold": {"method": "closure"}}, ["3D", "'simulation'"]),
    ],
)
def test_a_refusal_says_what_would_work(run, settings, phrases):
    with pytest.raises(cpct.InputError) as refusal:
        run(settings)
    assert all(phrase in str(refusal.value) for phrase in phrases), refusal.value
