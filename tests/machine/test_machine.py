import fcntl
import os
import stat
from pathlib import Path

import pytest

from cpct.machine import cpus
from cpct.machine.locks import LOCK_FILE, locked


def test_the_lock_is_on_a_file_open_for_writing(monkeypatch):
    """A network file system shares no other kind of lock among its nodes."""
    seen, flock = [], fcntl.flock

    def watched(descriptor, operation):
        mode = fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE
        seen.append(stat.S_ISREG(os.fstat(descriptor).st_mode) and mode == os.O_RDWR)
        flock(descriptor, operation)

    monkeypatch.setattr(fcntl, "flock", watched)
    with locked(Path()), open(LOCK_FILE) as other, pytest.raises(BlockingIOError):
        flock(other, fcntl.LOCK_SH | fcntl.LOCK_NB)
    assert seen and all(seen)
    assert not os.listdir()


def test_the_last_reader_removes_the_lock():
    with locked(Path(), shared=True):
        with locked(Path(), shared=True):
            pass
        assert os.listdir() == [LOCK_FILE]
    assert not os.listdir()


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/pod/job", {"pod/cpu.max": "400000 100000", "pod/job/cpu.max": "max 100000"}, 4),
        ("0::/unseen", {"cpu.max": "20000 100000"}, 1),
        (
            "3:cpu,cpuacct:/a",
            {"cpu,cpuacct/a/cpu.cfs_quota_us": "200", "cpu,cpuacct/a/cpu.cfs_period_us": "100"},
            2,
        ),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_a_containers_quota_limits_the_cores(monkeypatch, membership, files, expected):
    for name, text in {"membership": membership, **files}.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text + "\n")
    monkeypatch.setattr(cpus, "_MEMBERSHIP", Path("membership"))
    monkeypatch.setattr(cpus, "_GROUPS", Path())
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    for name in (cpus.ALLOTMENT, "SLURM_CPUS_PER_TASK"):
        monkeypatch.delenv(name, raising=False)
    assert cpus.available_cpus() == expected
