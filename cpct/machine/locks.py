"""Keep processes, on one machine or on several, from writing to one folder at the same time.

The lock is on a file. NFS and Lustre grant a lock on a directory too, but only among the processes
of one node. The last holder removes the file, so that a result folder holds the result alone.
"""

import contextlib
import errno
import os
import sys
from collections.abc import Iterator
from pathlib import Path

if sys.platform != "win32":
    import fcntl

LOCK_FILE = ".cpct-lock"


@contextlib.contextmanager
def locked(directory: Path, shared: bool = False) -> Iterator[None]:
    """Hold a folder's lock within the `with` block, after waiting for any other process that holds it.

    Readers can hold a `shared` lock together. On Windows, where the file system has no locks, or where nothing can be
    written, the block runs without a lock.
    """
    path = directory / LOCK_FILE
    descriptor = None if sys.platform == "win32" else _acquire(path, shared)
    try:
        yield
    finally:
        if descriptor is not None:
            _release(path, descriptor)


def _acquire(path: Path, shared: bool) -> int | None:
    """Wait for the lock on the lock file, and return the file's descriptor; None if no lock can be had."""
    while (descriptor := _open(path)) is not None:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_SH if shared else fcntl.LOCK_EX)
        except OSError as error:
            if error.errno != errno.ESTALE:
                os.close(descriptor)
                with contextlib.suppress(OSError):
                    path.unlink()
                return None
        # While this process waited, the holder may have removed the file; a lock on it then means nothing.
        if _is_still_there(path, descriptor):
            return descriptor
        os.close(descriptor)
    return None


def _open(path: Path) -> int | None:
    """Open or create the lock file, and return its descriptor; None if that fails.

    The file is opened for writing, which an exclusive lock on NFS needs, or else for reading, if it is another user's.
    """
    for flags in (os.O_RDWR | os.O_CREAT, os.O_RDONLY):
        with contextlib.suppress(OSError):
            return os.open(path, flags | os.O_NOFOLLOW, 0o666)
    return None


def _is_still_there(path: Path, descriptor: int) -> bool:
    """Whether `path` still names the file that is open as `descriptor`."""
    try:
        return os.path.samestat(os.fstat(descriptor), os.stat(path))
    except OSError:
        return False


def _release(path: Path, descriptor: int) -> None:
    """Give up the lock, and remove the lock file unless another process still holds it."""
    with contextlib.suppress(OSError):  # another reader still holds it, and will remove it
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        if _is_still_there(path, descriptor):
            path.unlink()
    os.close(descriptor)
