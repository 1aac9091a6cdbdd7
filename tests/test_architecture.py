"""Imports point one way."""

import ast
import functools
import graphlib

from tests.support import ROOT

# Each layer imports from itself and from those after it.
LAYERS = [
    {"__main__"},
    {"cli"},
    {"__init__", "sweeps"},
    {"fitting"},
    {"runs"},
    {"readers"},
    {"results", "curves"},
    {"theory", "sampling", "closed_forms"},
    {"observables"},
    {"clusters", "ladder", "drawing", "voxels"},
    {"config"},
    {"model"},
    {"machine"},
    {"circuit", "elastic"},
    {"errors", "version"},
    {"numerics"},
]
# The theory, the simulation and the closed forms check each other, and only `runs` calls on them.
FORBIDDEN = {
    "sampling": {"theory", "closed_forms", "config"},
    "theory": {"sampling", "closed_forms", "clusters", "config"},
    "closed_forms": {"theory", "sampling"},
    "circuit": {"elastic"},
    "elastic": {"circuit"},
    "clusters": {"config", "ladder", "drawing"},
    "drawing": {"config", "ladder", "clusters"},
    "ladder": {"config", "clusters", "drawing"},
    "voxels": {"config", "clusters", "ladder", "drawing"},
    **{name: {"theory", "sampling", "clusters"} for name in ("cli", "readers", "results", "curves")},
}


@functools.cache
def imported(path):
    found = []
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path}: relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        found += [name for name in names if name.startswith("cpct.")]
    return found


def test_imports_point_down():
    rank = {part: index for index, layer in enumerate(LAYERS) for part in layer}
    paths = list((ROOT / "cpct").rglob("*.py"))
    assert len(paths) > 50
    for path in paths:
        part = path.relative_to(ROOT / "cpct").parts[0].removesuffix(".py")
        for other in (name.split(".")[1] for name in imported(path)):
            assert rank[other] >= rank[part], f"{path} imports {other}"
            assert other not in FORBIDDEN.get(part, ()), f"{path} imports {other}"


def test_no_modules_import_each_other():
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (ROOT / "cpct").rglob("*.py")
    }
    graph = {
        module: {name if name in paths else name.rpartition(".")[0] for name in imported(path)} - {module}
        for module, path in paths.items()
    }
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(paths)
