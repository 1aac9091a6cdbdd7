"""What a newcomer sees of the first `analyze`."""

import os
import subprocess
import sys

import numba
import pytest

from cpct.cli.compiling import minding_the_compiler
from cpct.runs import warm_up
from cpct.runs.images import warm_up as warm_up_for_images
from tests.support import ROOT

ANALYZE = ["analyze", str(ROOT / "configs/trajectories/fluid.lammpstrj.gz"), "--d", "1.06"]


@pytest.mark.slow
def test_the_helper_compiles_what_the_run_needs_and_the_screen_tells_of_the_wait(tmp_path):
    def run(*arguments):
        settings = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.run(
            [sys.executable, "-m", *arguments], env=settings, capture_output=True, check=True
        )

    def kernels(module):
        return {path: path.stat().st_mtime_ns for path in tmp_path.rglob(f"cpct.clusters.{module}.*.nbc")}

    run("cpct.runs.warm_up")
    prepared = kernels("forest") | kernels("histograms")
    assert prepared
    assert not kernels("cells")
    first, second = (run("cpct", *ANALYZE).stderr.decode() for _ in range(2))
    assert kernels("forest") | kernels("histograms") == prepared
    assert first.startswith("Note: Compiling")
    assert first.count("Compiling") == 1
    assert "Compiling" not in second


@pytest.mark.parametrize("module", [warm_up, warm_up_for_images])
def test_the_first_compilation_draws_one_note_and_starts_a_helper_that_ends_with_the_run(
    module, capsys, monkeypatch
):
    helpers = []

    def start(command, popen=subprocess.Popen, **streams):
        helpers.append(popen(command, **streams))
        return helpers[-1]

    monkeypatch.setattr(subprocess, "Popen", start)
    monkeypatch.setattr("cpct.cli.compiling.available_cpus", lambda: 2)
    with minding_the_compiler(quiet=False, is_of_images=module is warm_up_for_images):
        assert [numba.njit(lambda: 1)(), numba.njit(lambda: 2)()] == [1, 2]
    assert capsys.readouterr().err.count("Note: Compiling") == 1
    [helper] = helpers
    assert helper.args[-1] == module.__name__
    assert helper.returncode is not None
    module.main()  # the helper's errors go nowhere


def test_the_summary_has_no_rows_that_tell_nothing(cli):
    shown = cli(*ANALYZE).err
    assert "trajectory (counted in a finite sample)" in shown
    assert "wrapping probability" in shown
    assert not any(words in shown for words in ("partial", "wrapping dimension", "not exact"))


def test_the_help_tells_the_default_acceptors_from_those_of_gromacs(cli):
    assert "N,O,F; `gmx hbond` has N,O." in " ".join(cli("analyze", "--help").out.split())
