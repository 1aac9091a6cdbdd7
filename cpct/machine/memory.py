"""How the process holds its memory."""

import contextlib
import ctypes
import sys

# Options of glibc's mallopt, under their names in malloc.h.
_M_TRIM_THRESHOLD = -1  # how much free memory the allocator keeps
_M_MMAP_THRESHOLD = -3  # the size from which an array gets pages of its own
# The value of both options. It is the most that M_MMAP_THRESHOLD allows; keeping more is no faster, and raises the
# peak of the memory.
_BYTES = 1 << 25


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
