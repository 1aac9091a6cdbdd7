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
    """Hold the folder's lock. Where the file system has no locks, or nothing can be written, go on without."""
    path = directory / LOCK_FILE
    descriptor = None if sys.platform == "win32" else _acquire(path, shared)
    try:
        yield
    finally:
        if descriptor is not None:
            _release(path, descriptor)


def _acquire(path: Path, shared: bool) -> int | None:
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
    """For writing, which an exclusive lock on NFS needs; or else for reading, if the file is another user's."""
    for flags in (os.O_RDWR | os.O_CREAT, os.O_RDONLY):
        with contextlib.suppress(OSError):
            return os.open(path, flags | os.O_NOFOLLOW, 0o666)
    return None


def _is_still_there(path: Path, descriptor: int) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), os.stat(path))
    except OSError:
        return False


def _release(path: Path, descriptor: int) -> None:
    with contextlib.suppress(OSError):  # another reader still holds it, and will remove it
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        if _is_still_there(path, descriptor):
            path.unlink()
    os.close(descriptor)
