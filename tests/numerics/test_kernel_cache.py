"""The cache of compiled kernels, in a throwaway package that has cpct's own modules for it."""

import ast
import multiprocessing
import os
import shutil
import signal
import sys
from pathlib import Path

import numba
import pytest

import cpct
from cpct.numerics.kernel_cache import sources_of
from tests.support import ROOT

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="forks, which saves starting numba each time")

HELPERS = """
from cpct.numerics.compiled import inlined
OFFSET = 1
@inlined
def scaled(x):
    return 2 * x
"""
KERNELS = """
from cpct.helpers import OFFSET, scaled
from cpct.numerics.compiled import kernel
@kernel
def line(x):
    return scaled(x) + OFFSET
"""
COMPILED, LOADED = "compiled", "loaded"


@pytest.fixture(autouse=True)
def _package():
    numba.njit(lambda: 0)()  # the children inherit a compiler that is ready
    Path("cpct/numerics").mkdir(parents=True)
    for name in ("__init__.py", "compiled.py", "kernel_cache.py"):
        shutil.copy(ROOT / "cpct/numerics" / name, "cpct/numerics")
    for name, text in {"__init__": "", "helpers": HELPERS, "kernels": KERNELS}.items():
        Path(f"cpct/{name}.py").write_text(text)


def start(x=10, after_import=lambda: None, before_import=lambda: None):
    """Call the kernel in a new process. Returns a function that waits for its value and its origin.

    `x` is the argument, or a function that makes it in that process.
    """

    def child():
        for name in [name for name in sys.modules if name.partition(".")[0] == "cpct"]:
            del sys.modules[name]
        sys.path.insert(0, os.getcwd())
        sys.dont_write_bytecode = True
        os.environ.pop("NUMBA_CACHE_DIR", None)
        numba.config.CACHE_DIR = ""
        before_import()
        from cpct.kernels import line

        after_import()
        sender.send((line(x() if callable(x) else x), LOADED if line.stats.cache_hits else COMPILED))

    def wait():
        process.join()
        assert process.exitcode == 0
        return receiver.recv()

    receiver, sender = multiprocessing.Pipe(duplex=False)
    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    return wait


def run(**options):
    return start(**options)()


def cached(pattern="*.nbc"):
    return sorted(Path("cpct/__pycache__").glob(pattern))


def edit(name, old, new):
    path = Path("cpct", name)
    path.write_text(path.read_text().replace(old, new))


def test_an_edit_of_any_source_renews_the_kernel_and_replaces_the_old_one():
    assert [run(), run()] == [(21, COMPILED), (21, LOADED)]
    os.utime("cpct/helpers.py")
    assert run() == (21, LOADED)
    edit("helpers.py", "2 * x", "3 * x")
    assert run() == (31, COMPILED)
    edit("helpers.py", "OFFSET = 1", "OFFSET = 2")
    edit("kernels.py", "@kernel", "\n@kernel")
    assert [run(), run()] == [(32, COMPILED), (32, LOADED)]
    assert len(cached()) == 1


def test_an_edit_of_an_unrelated_module_keeps_the_kernel_and_one_of_an_imported_module_does_not():
    Path("cpct/unrelated.py").write_text("from cpct.kernels import line\nSIZE = 1")
    Path("cpct/constants.py").write_text("OFFSET = 1")
    edit("helpers.py", "OFFSET = 1", "from cpct.constants import OFFSET")
    assert run() == (21, COMPILED)
    edit("unrelated.py", "SIZE = 1", "SIZE = 2")
    assert run(after_import=lambda: edit("unrelated.py", "SIZE = 2", "SIZE = 3")) == (21, LOADED)
    edit("constants.py", "OFFSET = 1", "OFFSET = 2")
    assert run() == (22, COMPILED)


@pytest.mark.slow_except("parentheses")
@pytest.mark.parametrize(
    "statement",
    [
        "from cpct import constants",
        "from cpct import (  # (a remark)\n    numerics,\n    constants,\n)",
        "from cpct import numerics, \\\n    constants",
        "from . import constants",
        "import os, cpct.constants as constants",
    ],
    ids=["module", "parentheses", "backslash", "relative", "plain"],
)
def test_every_form_of_import_counts(statement):
    Path("cpct/constants.py").write_text("OFFSET = 1")
    edit("helpers.py", "OFFSET = 1", f"{statement}\nOFFSET = constants.OFFSET")
    assert run() == (21, COMPILED)
    edit("constants.py", "OFFSET = 1", "OFFSET = 2")
    assert run() == (22, COMPILED)


def test_the_patterns_find_every_import_that_the_parser_finds():
    package = Path(cpct.__file__).parent
    with_kernels = [path for path in package.rglob("*.py") if b"@kernel" in path.read_bytes()]
    assert len(with_kernels) > 20
    for path in frozenset().union(*map(sources_of, with_kernels)):
        nodes = [node for node in ast.walk(ast.parse(path.read_bytes())) if isinstance(node, ast.ImportFrom)]
        modules = [f"{node.module}.{alias.name}" for node in nodes for alias in node.names]
        stems = [module.replace(".", "/") for module in modules + [node.module for node in nodes]]
        files = [package.parent / f"{stem}{ending}" for stem in stems for ending in (".py", "/__init__.py")]
        assert set(filter(Path.is_file, files)) <= sources_of(path), path


def test_a_tuple_from_an_unrelated_module_may_change_the_order_of_its_fields():
    def argument():
        from cpct.unrelated import Pair

        return Pair(x=10, y=20)

    edit("kernels.py", "scaled(x)", "scaled(x.x)")
    Path("cpct/unrelated.py").write_text("import collections\nPair = collections.namedtuple('Pair', 'x y')")
    assert [run(x=argument), run(x=argument)] == [(21, COMPILED), (21, LOADED)]
    edit("unrelated.py", "x y", "y x")
    assert run(x=argument) == (21, COMPILED)


def test_a_process_that_outlives_an_edit_leaves_no_old_kernel_under_the_new_sources():
    def update():
        edit("helpers.py", "2 * x", "3 * x")

    assert run(after_import=update) == (21, COMPILED)
    assert run() == (31, COMPILED)


@pytest.mark.slow_except("*.nbc")
@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_damaged_file_costs_one_compilation(pattern):
    run()
    [path] = cached(pattern)
    whole = path.read_bytes()
    damages = [b"", whole[: len(whole) // 2], b"\xff" * 99, b"ccpct.helpers\nGone\n."]
    if in_the_code := whole.find(b"\x7fELF") + 1:
        damages.append(
            whole[: in_the_code + 99] + bytes([whole[in_the_code + 99] ^ 1]) + whole[in_the_code + 100 :]
        )
    for damaged in damages:
        path.write_bytes(damaged)
        assert [run(), run()] == [(21, COMPILED), (21, LOADED)]
    assert run(after_import=lambda: shutil.rmtree(path.parent)) == (21, COMPILED)
    assert run() == (21, LOADED)


def test_an_index_that_names_other_code_costs_one_compilation():
    """As after two processes wrote at once."""
    run(x=10), run(x=0.25)
    whole, fraction = cached()
    shutil.copy(fraction, whole)
    assert [run(x=10), run(x=10), run(x=0.25)] == [(21, COMPILED), (21, LOADED), (1.5, LOADED)]


def test_a_full_disk_costs_a_compilation_and_leaves_nothing():
    def fill_the_disk():
        import resource

        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))

    assert run(after_import=fill_the_disk) == (21, COMPILED)
    assert not cached()


def test_no_place_to_write():
    """A file in the place of a folder stops root too."""

    def block_every_folder():
        shutil.rmtree("cpct/__pycache__", ignore_errors=True)
        Path("cpct/__pycache__").touch()
        os.environ["XDG_CACHE_HOME"] = os.path.abspath("cpct/__pycache__")

    assert run(after_import=block_every_folder) == (21, COMPILED)
    assert run(before_import=block_every_folder) == (21, COMPILED)


def test_processes_that_compile_at_once_never_mix_their_signatures():
    waits = [start(x) for x in (10, 0.25, 10, 0.25)]
    assert [wait()[0] for wait in waits] == [21, 1.5, 21, 1.5]
    assert [run(x=10)[0], run(x=0.25)[0]] == [21, 1.5]
    assert [run(x=10), run(x=0.25)] == [(21, LOADED), (1.5, LOADED)]
