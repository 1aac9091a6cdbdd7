"""Imports point one way."""

import ast

from tests.support import ROOT

# Each layer imports from itself and from those after it.
LAYERS = [
    {"__main__"},
    {"cli"},
    {"__init__", "sweep"},
    {"runs"},
    {"readers"},
    {"results"},
    {"theory", "sampling", "closed_forms"},
    {"clusters"},
    {"config"},
    {"model"},
    {"machine"},
    {"errors", "version"},
    {"numerics"},
]
# The theory, the simulation and the closed forms check each other, and only `runs` calls on them.
FORBIDDEN = {
    "sampling": {"theory", "closed_forms", "config"},
    "theory": {"sampling", "closed_forms", "clusters", "config"},
    "closed_forms": {"theory", "sampling"},
    "clusters": {"config"},
    **{name: {"theory", "sampling", "clusters"} for name in ("cli", "readers", "results")},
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
