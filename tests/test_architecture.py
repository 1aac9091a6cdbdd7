"""Imports point one way."""

import ast

from tests.support import ROOT

# Each layer imports from itself and from those after it.
LAYERS = [
    {"__main__"},
    {"cli"},
    {"__init__", "sweep"},
    {"api"},
    {"inputs"},
    {"io", "plot"},
    {"theory", "simulation", "closed_forms"},
    {
        "config",
        "cores",
        "curve",
        "errors",
        "fields",
        "limits",
        "monitor",
        "potentials",
        "result",
        "schema",
        "state",
        "validation",
        "version",
    },
    {"numerics"},
]
FORBIDDEN = {
    "simulation": {"theory", "closed_forms"},
    "theory": {"simulation", "closed_forms"},
    "closed_forms": {"theory", "simulation"},
    **{name: {"theory", "simulation"} for name in ("cli", "inputs", "io", "plot")},
}


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path}: relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (name.split(".")[1] for name in names if name.startswith("cpct."))


def test_imports_point_down():
    rank = {part: index for index, layer in enumerate(LAYERS) for part in layer}
    paths = list((ROOT / "cpct").rglob("*.py"))
    assert len(paths) > 50
    for path in paths:
        part = path.relative_to(ROOT / "cpct").parts[0].removesuffix(".py")
        for other in imported_parts(path):
            assert rank[other] >= rank[part], f"{path} imports {other}"
            assert other not in FORBIDDEN.get(part, ()), f"{path} imports {other}"
