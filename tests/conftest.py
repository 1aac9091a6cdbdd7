import gc
import io
import sys
from typing import NamedTuple
from unittest import mock

import pytest
from hypothesis import HealthCheck, settings
from matplotlib.figure import Figure

import cpct
from cpct.cli import main

settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    max_examples=30,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")
# As in the command itself: imports and the compiler make many objects that live on, so searches for garbage are waste.
gc.set_threshold(10_000)


def pytest_addoption(parser):
    parser.addoption(
        "--plot-results",
        action="store_true",
        help="run `cpct plot` on every result that a test leaves behind",
    )


@pytest.hookimpl(wrapper=True)
def pytest_pycollect_makeitem():
    """Mark as slow the cases of a test that its `slow_except` leaves out, or that its `slow_for` names."""
    cases = yield
    if isinstance(cases, list) and cases:
        for name, named_are_slow in (("slow_except", False), ("slow_for", True)):
            if marker := cases[0].get_closest_marker(name):
                ids = [case.callspec.id for case in cases]
                unknown = set(marker.args) - set(ids)
                assert not unknown, f"{cases[0].originalname} has no case {unknown}, only {ids}"
                for case in cases:
                    if (case.callspec.id in marker.args) == named_are_slow:
                        case.add_marker(pytest.mark.slow)
    return cases


def pytest_collection_finish():
    """Keep later searches for garbage away from the imported modules and the collected tests."""
    gc.freeze()


class Run(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture(autouse=True)
def _plotted_results(request, tmp_path):
    """It comes before the other fixtures, so it plots when their patches are undone."""
    yield
    if request.config.getoption("--plot-results"):
        for folder in _result_folders(tmp_path):
            arguments = ["cpct", "plot", str(folder), "-o", str(tmp_path / "plotted.png"), "--quiet"]
            with mock.patch.object(sys, "argv", arguments), pytest.raises(SystemExit) as stop:
                main()
            assert stop.value.code == 0, f"`cpct plot` fails on {folder}"


def _result_folders(root):
    """Also those of sweeps with a finished point; but not the results that a test has damaged on purpose."""
    for table in sorted(root.rglob("sweep.csv")):
        if ",ok," in table.read_text(encoding="utf-8", errors="replace"):
            yield table.parent
    for summary in sorted(root.rglob("summary.json")):
        try:
            cpct.load_result(summary.parent)
        except cpct.InputError:
            continue
        yield summary.parent


@pytest.fixture(autouse=True)
def _scratch_directory(_plotted_results, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def _draft_figures(_plotted_results, request, monkeypatch):
    """Save figures coarsely and without fitting their panels to the page, which halves the time.

    Everything is still drawn. Tests marked `full_figures`, and all tests under --plot-results, get the real thing.
    """
    if request.config.getoption("--plot-results") or request.node.get_closest_marker("full_figures"):
        return

    def save_a_draft(figure, *arguments, save=Figure.savefig, **options):
        figure.set_layout_engine(None)
        save(figure, *arguments, **options | {"dpi": 50})

    monkeypatch.setattr(Figure, "savefig", save_a_draft)


@pytest.fixture
def cli(capsys, monkeypatch):
    """Run the command in this process."""
    # No helper process compiles kernels beside the command, since the other worker has the second CPU.
    monkeypatch.setattr("cpct.cli.compiling.available_cpus", lambda: 1)

    def run(*arguments, stdin=b""):
        data = stdin.encode() if isinstance(stdin, str) else stdin
        monkeypatch.setattr(sys, "argv", ["cpct", *map(str, arguments)])
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
        with pytest.raises(SystemExit) as stop:
            main()
        return Run(stop.value.code, *capsys.readouterr())

    return run
