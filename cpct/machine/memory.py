"""How the process holds its memory."""

import contextlib
import ctypes
import sys

# Options of glibc's mallopt: the free memory that it keeps, and the size from which an array gets pages of its own.
_KEPT, _OWN_PAGES = -1, -3
_BYTES = {_KEPT: 1 << 28, _OWN_PAGES: 1 << 25}  # the latter is the most that it allows


def keep_freed_memory() -> None:
    """Or the arrays of each frame go back to the system, and fetching the next ones takes a quarter of the run.

    This holds for the whole process, so it is for the command to ask, and not for the library.
    """
    if sys.platform == "linux":
        with contextlib.suppress(OSError, AttributeError):  # another C library
            for option, size in _BYTES.items():
                ctypes.CDLL(None).mallopt(option, size)
