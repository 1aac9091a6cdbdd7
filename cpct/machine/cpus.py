"""How many CPUs this process may use."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

ALLOTMENT = "NUMBA_NUM_THREADS"  # the environment variable that limits the CPUs of a run
THREAD_VARIABLES = (ALLOTMENT, "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_MEMBERSHIP = Path("/proc/self/cgroup")  # lists the Linux control groups that this process is in
_GROUPS = Path("/sys/fs/cgroup")  # holds a folder for each control group, with its limits


def available_cpus() -> int:
    """The number of CPUs that this process may use.

    It is the least of the process's affinity, a container's quota, and what a scheduler or the user allots.
    """
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for name in (ALLOTMENT, "SLURM_CPUS_PER_TASK"):
        allotted = os.environ.get(name, "")
        if allotted.isdecimal() and int(allotted) > 0:
            count = min(count, int(allotted))
    return min([count, *map(math.ceil, _quotas())])


@contextlib.contextmanager
def algebra_on_one_thread() -> Iterator[None]:
    """Limit BLAS to one thread within the `with` block, which suits work on many small matrices.

    On a busy machine the threads of BLAS wait for each other, and the work takes a hundred times as long.
    """
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1, user_api="blas"):
        yield


def _quotas() -> Iterator[float]:
    """Yield the CPU quota, as a number of CPUs, of each Linux control group that limits this process."""
    for folder in own_groups("cpu"):
        # Version 2 has both numbers in one file, and version 1 in two. "max" and -1 mean no limit.
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with contextlib.suppress(OSError, ValueError):
                quota, period = map(int, " ".join((folder / name).read_text() for name in names).split())
                if quota > 0 and period > 0:
                    yield quota / period


def own_groups(resource: str) -> set[Path]:
    """The folders of this process's Linux control groups for "cpu" or "memory", and of their parents.

    The top folders are always among them, since a container may see no others.
    """
    folders = {_GROUPS, _GROUPS / resource}
    with contextlib.suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or resource in controllers.split(","):
                group = PurePosixPath(name.lstrip("/"))
                folders |= {_GROUPS / controllers / part for part in (group, *group.parents)}
    return folders
