"""Ctrl-C and SIGTERM end a command that is stuck in compiled code."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests.support import ROOT, snapshot

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="sends signals")

RODS = ROOT / "configs/hard-rods.toml"
# The command, with a shorter grace. At the density 0.7 its method makes a scratch folder, and stays in C for hours.
STUCK = """
import hashlib, tempfile
from cpct.cli import main
from cpct.machine import deadline
from cpct.runs import simulate, solve

def sticking(usual):
    def run(problem, monitor):
        if problem.state.density == 0.7:
            with tempfile.TemporaryDirectory():
                print("stuck", flush=True)
                hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1, 1024)
        return usual(problem, monitor)
    return run

solve.chain = sticking(solve.chain)
simulate.bulk = sticking(simulate.bulk)
deadline._TO_SAVE = 0.3
main()
"""


def stopped(number, *arguments):
    """The exit code, and what it printed."""
    Path("scratch").mkdir()
    command, pipe = [sys.executable, "-c", STUCK, *map(str, arguments)], subprocess.PIPE
    environment = os.environ | {"TMPDIR": os.path.abspath("scratch")}
    with subprocess.Popen(command, stdout=pipe, stderr=pipe, text=True, env=environment) as process:
        try:
            assert process.stdout.readline() == "stuck\n"
            time.sleep(0.3)  # for it to get from there into C
            process.send_signal(number)
            _, printed = process.communicate(timeout=30)
        finally:
            process.kill()
    assert not os.listdir("scratch")
    return process.returncode, printed


@pytest.mark.slow_except("solve-2")
@pytest.mark.parametrize(("command", "number"), [("solve", signal.SIGINT), ("simulate", signal.SIGTERM)])
def test_the_old_result_stays_whole(cli, command, number):
    cli("solve", RODS, "-o", "result")
    before = snapshot("result")
    code, printed = stopped(number, command, RODS, "-o", "result", "--set", "system.density=0.7")
    assert (code, "Traceback" in printed) == (130, False)
    assert snapshot("result") == before
    assert sorted(os.listdir("result")) == sorted(before)


def test_a_sweep_still_collects_its_finished_points():
    code, printed = stopped(
        signal.SIGTERM, "sweep", RODS, "-o", "all", "--set", "sweep.system.density=[0.5, 0.7]"
    )
    assert (code, printed.count("Finished points are kept")) == (130, 1)
    _, first, second = Path("all/sweep.csv").read_text().splitlines()
    assert (",ok," in first, ",pending," in second) == (True, True)
