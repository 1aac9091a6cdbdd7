"""How much memory the process may take, and how it holds it."""

import contextlib
import ctypes
import math
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path

from cpct.machine.cpus import own_groups

# Options of glibc's mallopt, under their names in malloc.h.
_M_TRIM_THRESHOLD = -1  # how much free memory the allocator keeps
_M_MMAP_THRESHOLD = -3  # the size from which an array gets pages of its own
# The value of both options. It is the most that M_MMAP_THRESHOLD allows; keeping more is no faster, and raises the
# peak of the memory.
_BYTES = 1 << 25
_MACHINE = Path("/proc/meminfo")
_PROCESS = Path("/proc/self/status")
_KIB = 1 << 10  # the unit of those two files
_MIB = 1 << 20  # the unit of Slurm's variables


def available_bytes() -> float:
    """How much more memory this process may take; infinite if nothing tells.

    It is the least of what the machine has free, and of what is left under a container's limit, `ulimit -v`, and
    Slurm's allotment. Outside Linux, all of the machine's memory counts as free.
    """
    return max(0.0, min(_memory_left(), default=math.inf))


def _memory_left() -> Iterator[float]:
    """Yield the bytes that are left under each limit that applies."""
    if sys.platform == "win32":
        return
    import resource

    free = _entry(_MACHINE, "MemAvailable") * _KIB
    yield free or os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    if (addresses := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        yield addresses - _entry(_PROCESS, "VmSize") * _KIB
    if allotted := _slurm("MEM_PER_NODE") or _slurm("MEM_PER_CPU") * _slurm("CPUS_ON_NODE"):
        yield allotted * _MIB - _entry(_PROCESS, "VmRSS") * _KIB
    for folder in own_groups("memory"):
        # The names of versions 2 and 1. Cached files do not count as used, since they give way. "max" is no limit.
        for limit, used in (("memory.max", "anon"), ("memory.limit_in_bytes", "total_rss")):
            with contextlib.suppress(OSError, ValueError):
                yield int((folder / limit).read_text()) - _entry(folder / "memory.stat", used)


def _entry(path: Path, name: str) -> int:
    """The number after a name in one of Linux's lists of names and numbers; 0 if there is none."""
    with contextlib.suppress(OSError):
        if match := re.search(rf"(?m)^{name}:?\s+(\d+)", path.read_text(errors="replace")):
            return int(match[1])
    return 0


def _slurm(name: str) -> int:
    """The number in one of Slurm's environment variables; 0 outside a job."""
    value = os.environ.get(f"SLURM_{name}", "")
    return int(value) if value.isdecimal() else 0


def keep_freed_memory() -> None:
    """Tell glibc's allocator to keep freed memory for reuse, instead of returning it to the system.

    Otherwise the arrays for each particle configuration go back to the system, and fetching the next ones takes a
    quarter of the running time. The setting holds for the whole process, so cpct's command line calls this, and its
    Python interface does not. Does nothing without glibc.
    """
    if sys.platform == "linux":
        with contextlib.suppress(OSError, AttributeError):  # another C library
            for option in (_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD):
                ctypes.CDLL(None).mallopt(option, _BYTES)
