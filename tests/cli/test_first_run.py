"""What a newcomer sees of the first `analyze`."""

import os
import subprocess
import sys

from tests.support import ROOT

ANALYZE = ["analyze", str(ROOT / "configs/trajectories/fluid.lammpstrj.gz"), "--d", "1.06"]


def test_the_helper_compiles_what_the_run_needs_and_the_screen_tells_of_the_wait(tmp_path):
    def run(*arguments):
        settings = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.run(
            [sys.executable, "-m", *arguments], env=settings, capture_output=True, check=True
        )

    def kernels(module):
        return {path: path.stat().st_mtime_ns for path in tmp_path.rglob(f"cpct.clusters.{module}.*.nbc")}

    run("cpct.clusters.warm_up")
    prepared = kernels("forest") | kernels("histograms")
    assert prepared
    assert not kernels("cells")
    first, second = (run("cpct", *ANALYZE).stderr.decode() for _ in range(2))
    assert kernels("forest") | kernels("histograms") == prepared
    assert first.startswith("Note: Compiling")
    assert first.count("Compiling") == 1
    assert "Compiling" not in second


def test_the_summary_has_no_rows_that_tell_nothing(cli):
    shown = cli(*ANALYZE).err
    assert "trajectory (counted in a finite sample)" in shown
    assert "wrapping probability" in shown
    assert not any(words in shown for words in ("partial", "wrapping dimension", "not exact"))


def test_the_help_tells_the_default_acceptors_from_those_of_gromacs(cli):
    assert "N,O,F; `gmx hbond` has N,O." in " ".join(cli("analyze", "--help").out.split())
