"""A result folder holds the old result or the new one, whatever happens while it is written."""

import errno
import itertools
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import cpct
from cpct.machine.locks import LOCK_FILE
from tests.support import config, snapshot

pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")


@pytest.fixture
def results():
    """Two results with different sets of files, saved in `old` and `new`; `out` holds the old and a user's file."""
    old = cpct.solve(config(0.5, r_max=4))
    new = cpct.solve(config(0.6, r_max=4) | {"output": {"formats": ["csv"]}})
    for result, folder in ((old, "old"), (new, "new"), (old, "out")):
        result.save(folder)
        Path(folder, "notes.txt").write_text("mine")
    return old, new


def in_child(action):
    """Run the action in a forked process; returns its id."""
    if not (child := os.fork()):
        try:
            action()
            os._exit(0)
        finally:
            os._exit(1)
    return child


def content(folder):
    files = snapshot(folder)
    files.pop(LOCK_FILE, None)  # a killed run leaves it to the next
    return {name: name.endswith(".npz") or data for name, data in files.items()}  # a zip holds the time


def test_killed_at_every_step(results):
    old, new = results
    seen = set()
    for step in itertools.count():

        def save_until_killed(step=step):
            calls = itertools.count()
            events = ("open", "os.rename", "os.remove", "os.link", "os.symlink", "os.mkdir", "os.rmdir")
            sys.addaudithook(
                lambda event, _: (
                    event in events and next(calls) == step and os.kill(os.getpid(), signal.SIGKILL)
                )
            )
            new.save("out")

        _, status = os.waitpid(in_child(save_until_killed), 0)
        assert content("out") in (content("old"), content("new"))
        seen.add(cpct.load_result("out").summary["density"])
        if status == 0:
            break
        old.save("out")
        assert sorted(os.listdir("out")) == sorted(os.listdir("old"))
    assert step > 15
    assert seen == {0.5, 0.6}
    assert not any(path.is_symlink() for path in Path("out").iterdir())


def test_two_runs_at_once(results):
    children = [in_child(lambda result=result: [result.save("out") for _ in range(30)]) for result in results]
    for _ in range(30):
        loaded = cpct.load_result("out")
        assert loaded.curves["g"].max() == pytest.approx(1 / (1 - loaded.summary["density"]))
    assert [os.waitpid(child, 0)[1] for child in children] == [0, 0]
    assert content("out") in (content("old"), content("new"))


def test_full_disk(results):
    """A cap on the size of files fails a write as a full disk does."""
    script = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000)); import cpct.__main__"
    command = [sys.executable, "-B", "-c", script, "solve", "new/run.toml", "-o", "out"]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.returncode == 2
    assert "Cannot write to out" in run.stderr
    assert content("out") == content("old")
    assert sorted(os.listdir("out")) == sorted(os.listdir("old"))


def test_read_only_folder(results):
    def save_as_a_user():
        os.chdir("out")
        if os.geteuid() == 0:  # permissions do not bind root
            os.setuid(65534)
        with pytest.raises(cpct.InputError, match="Permission denied"):
            results[1].save(".")

    os.chmod("out", 0o555)
    assert os.waitpid(in_child(save_as_a_user), 0)[1] == 0
    assert content("out") == content("old")
    os.chmod("out", 0o755)


def test_file_system_without_links(results, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EPERM, "no links here")

    monkeypatch.setattr(os, "link", refuse)
    results[1].save("out")
    assert content("out") == content("new")


def test_windows_gets_plain_renames(results, monkeypatch):
    links = []
    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.setattr(os, "symlink", lambda *paths, **_: links.append(paths))
    results[1].save("out")
    assert content("out") == content("new")
    assert not links


def test_a_foreign_file_is_not_overwritten(results):
    Path("curves.csv").write_text("mine")
    with pytest.raises(cpct.InputError, match="did not write"):
        results[0].save(".")
    assert Path("curves.csv").read_text() == "mine"


def test_csv_alone_loads_the_same(results):
    loaded = cpct.load_result("new/curves.csv")
    np.testing.assert_array_equal(loaded.curves["P"], results[1].curves["P"])
    np.testing.assert_array_equal(loaded.tables["clusters"]["size"], results[1].tables["clusters"]["size"])
