"""Compiled kernels on disk, such that the worst a cache can do is to cost a compilation.

A kernel holds the functions, constants and types that it took from other files, while numba watches only the
kernel's own. So its cache is stamped here with a digest of all the sources. numba also trusts what it reads,
though its index can name the wrong code after two processes wrote at once, or after the disk filled up.
So each entry carries a seal over its key, the stamp and its machine code.
"""

import contextlib
import functools
import hashlib
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

from cpct.numerics import IMPORTED_AT

_PACKAGE = Path(__file__).parents[1]


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


@functools.cache
def _sources() -> list[Path]:
    """An editor's lock file may end in .py too, but is a link to nowhere."""
    return sorted(path for path in _PACKAGE.rglob("*.py") if path.is_file())


@functools.cache
def _stamp() -> str:
    files = [(path.relative_to(_PACKAGE).as_posix(), _digest(path.read_bytes())) for path in _sources()]
    return _digest(repr((files, np.__version__)).encode())


def _edited_since_import() -> bool:
    """Then this process may hold a mixture of old and new modules, which no digest describes."""
    return any(IMPORTED_AT < os.stat(path).st_mtime <= time.time() for path in _sources())


def _seal(key: Any, code: Any) -> str:
    """The first part of what numba stores holds the machine code, which would crash or miscount if damaged."""
    return _digest(repr((key, _stamp(), code[0])).encode())


class _Files(IndexDataCacheFile):  # type: ignore[misc]
    """What cannot be read, or has the wrong seal, counts as absent, and is replaced once it is compiled."""

    def _load_index(self) -> dict[Any, str]:
        with contextlib.suppress(Exception):  # a damaged file can raise anything
            return super()._load_index()
        return {}

    def load(self, key: Any) -> Any:
        seal, code = super().load(key) or (None, None)
        return code if code and seal == _seal(key, code) else None

    def save(self, key: Any, code: Any) -> None:
        super().save(key, (_seal(key, code), code))


class KernelCache(FunctionCache):  # type: ignore[misc]
    """numba calls `load_overload` before it compiles a signature, and `save_overload` afterwards."""

    def __init__(self, function: Callable[..., Any]) -> None:
        """Raises RuntimeError if there is no folder to write to, or no source to watch."""
        if Path(function.__code__.co_filename) not in _sources():
            raise RuntimeError(f"{function.__qualname__} is in none of the package's source files.")
        super().__init__(function)
        # Without its line number, so that the files of an edited kernel take the place of the old ones.
        name = f"{function.__module__}.{function.__name__}.{self._impl.filename_base.rpartition('.')[2]}"
        self._cache_file = _Files(self.cache_path, name, _stamp())

    def load_overload(self, signature: Any, context: Any) -> Any:
        """numba's own would first import all that a compilation needs, SciPy too, which takes half a second."""
        with contextlib.suppress(Exception):
            rtsys.initialize(context)  # whose symbols the machine code may name
            return None if _edited_since_import() else self._load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):  # the run has its kernel, whatever becomes of the file
            if not _edited_since_import():
                super().save_overload(signature, compiled)
