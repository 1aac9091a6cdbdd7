"""How many cores this process may use."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

ALLOTMENT = "NUMBA_NUM_THREADS"
THREAD_VARIABLES = (ALLOTMENT, "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_MEMBERSHIP, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def available_cpus() -> int:
    """By the process's affinity, by a container's quota, and by what a scheduler or the user allots."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for name in (ALLOTMENT, "SLURM_CPUS_PER_TASK"):
        allotted = os.environ.get(name, "")
        if allotted.isdecimal() and int(allotted) > 0:
            cores = min(cores, int(allotted))
    return min([cores, *map(math.ceil, _quotas())])


@contextlib.contextmanager
def algebra_on_one_thread() -> Iterator[None]:
    """For many small matrices. On a busy machine the threads of BLAS wait for each other a hundred times as long."""
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1, user_api="blas"):
        yield


def _quotas() -> Iterator[float]:
    """The cores' worth of time that each Linux control group above this process allows."""
    for folder in _own_groups():
        # Version 2 has both numbers in one file, and version 1 in two. "max" and -1 mean no limit.
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with contextlib.suppress(OSError, ValueError):
                quota, period = map(int, " ".join((folder / name).read_text() for name in names).split())
                if quota > 0 and period > 0:
                    yield quota / period


def _own_groups() -> set[Path]:
    """The folders of the process's groups and of their parents. A container may see only the top one."""
    folders = {_GROUPS, _GROUPS / "cpu"}
    with contextlib.suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                group = PurePosixPath(name.lstrip("/"))
                folders |= {_GROUPS / controllers / part for part in (group, *group.parents)}
    return folders
