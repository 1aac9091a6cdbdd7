"""How the process holds its memory."""

import contextlib
import ctypes
import sys

# Options of glibc's mallopt: the free memory that it keeps, and the size from which an array gets pages of its own.
_KEPT, _OWN_PAGES = -1, -3
_BYTES = 1 << 25  # the most that the second allows; keeping more is no faster, and raises the peak


def keep_freed_memory() -> None:
    """Or the arrays of each frame go back to the system, and fetching the next ones takes a quarter of the run.

    This holds for the whole process, so it is for the command to ask, and not for the library.
    """
    if sys.platform == "linux":
        with contextlib.suppress(OSError, AttributeError):  # another C library
            for option in (_KEPT, _OWN_PAGES):
                ctypes.CDLL(None).mallopt(option, _BYTES)
