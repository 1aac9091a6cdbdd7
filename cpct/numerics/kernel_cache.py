"""Compiled kernels on disk, such that the worst a cache can do is to cost a compilation.

A kernel holds the functions, constants and types that it took from other files, while numba watches only the
kernel's own. So its cache is stamped here with a digest of its sources: its own module and the modules of cpct that
this imports, directly or through others. An edit of any other module keeps the cache.

numba also trusts what it reads, though its index can name the wrong code after two processes wrote at once, or after
the disk filled up. So each entry carries a seal: a digest of its key, the stamp and its machine code.
"""

import contextlib
import functools
import hashlib
import os
import re
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys
from numba.core.types.containers import BaseTuple

from cpct.numerics import IMPORTED_AT

_PACKAGE = Path(__file__).parents[1]
# Imports are found by patterns, since parsing the modules would slow the start of every command. A match in a comment
# or a string only adds a source. This one gives the module and the names of `from cpct.module import names`.
_FROM_IMPORT = re.compile(rb"from (cpct[\w.]*) import (\((?:[^)#]|#.*)*\)|(?:\\\r?\n|.)*)")
# Two forms that cpct does not use. After `import cpct.module` every module is within reach, through the name `cpct`.
_RELATIVE_IMPORT = re.compile(rb"from \.[\w.]* import ")
_PLAIN_IMPORT = re.compile(rb"\n[ \t]*import [\w., ]*\bcpct\b")


class _Source(NamedTuple):
    """The digest of a source file, and the files of the modules of cpct that it imports."""

    digest: str
    imported: frozenset[Path]


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


@functools.cache
def _file_of(module: str) -> Path | None:
    """The source file of a module or package of cpct, or None if the dotted name is that of neither."""
    stem = os.path.join(_PACKAGE, *module.split(".")[1:])
    return next((Path(file) for file in (f"{stem}/__init__.py", f"{stem}.py") if os.path.isfile(file)), None)


def _imported_files(text: bytes) -> frozenset[Path]:
    """The files of the modules of cpct that a source imports; all of cpct's if the patterns cannot tell which."""
    if _RELATIVE_IMPORT.search(text) or _PLAIN_IMPORT.search(b"\n" + text):
        # An editor's lock file may end in .py too, but is a link to nowhere.
        return frozenset(path for path in _PACKAGE.rglob("*.py") if path.is_file())
    files = set()
    for module, names in _FROM_IMPORT.findall(text):
        files.add(file := _file_of(module.decode()))
        if file and file.name == "__init__.py":  # what comes from a package may be a module
            files.update(_file_of(f"{module.decode()}.{name}") for name in re.findall(r"\w+", names.decode()))
    return frozenset(file for file in files if file)


@functools.cache
def _read(path: Path) -> _Source:
    text = path.read_bytes()
    return _Source(_digest(text), _imported_files(text))


@functools.cache
def sources_of(path: Path) -> frozenset[Path]:
    """A module's file, and the files of the modules of cpct that it imports, directly or through others."""
    sources = {path}
    unread = [path]
    while unread:
        new = _read(unread.pop()).imported - sources
        sources |= new
        unread.extend(new)
    return frozenset(sources)


@functools.cache
def _stamp(sources: frozenset[Path]) -> str:
    """A digest of the names and the contents of source files, and of NumPy's version."""
    files = sorted((str(path).removeprefix(str(_PACKAGE)), _read(path).digest) for path in sources)
    return _digest(repr((files, np.__version__)).encode())


def _edited_since_import(sources: Iterable[Path]) -> bool:
    """Whether a source changed while this process ran. Its modules may then be a mixture that no digest describes."""
    return any(IMPORTED_AT < os.stat(path).st_mtime <= time.time() for path in sources)


def _field_names(arguments: Iterable[Any]) -> list[Any]:
    """The names of the fields of the named tuples among numba's types of a kernel's arguments, nested ones too.

    The machine code knows a field by its position, and the tuple may come from a module that is not among the sources.
    """
    tuples = (argument for argument in arguments if isinstance(argument, BaseTuple))
    return [(getattr(argument, "fields", None), _field_names(argument)) for argument in tuples]


class _Files(IndexDataCacheFile):  # type: ignore[misc]
    """The index and the entries of one kernel's cache.

    What cannot be read, or has the wrong seal, counts as absent, and is replaced once it is compiled.
    """

    def __init__(self, folder: str, name: str, stamp: str) -> None:
        super().__init__(folder, name, stamp)
        self._stamp = stamp

    def _seal(self, key: Any, code: Any) -> str:
        """A digest that ties an entry's machine code, which would crash or miscount if damaged, to its key and stamp.

        The first part of numba's `key` is the types of the arguments, and that of its `code` is the machine code.
        """
        return _digest(repr((key, _field_names(key[0]), self._stamp, code[0])).encode())

    def _load_index(self) -> dict[Any, str]:
        with contextlib.suppress(Exception):  # a damaged file can raise anything
            return super()._load_index()
        return {}

    def load(self, key: Any) -> Any:
        seal, code = super().load(key) or (None, None)
        return code if code and seal == self._seal(key, code) else None

    def save(self, key: Any, code: Any) -> None:
        super().save(key, (self._seal(key, code), code))


class KernelCache(FunctionCache):  # type: ignore[misc]
    """The cache of one kernel. numba calls `load_overload` before it compiles a signature, `save_overload` after."""

    def __init__(self, function: Callable[..., Any]) -> None:
        """Open the cache of a function. Raises RuntimeError if there is no folder to write to or no source to watch."""
        path = Path(function.__code__.co_filename)
        if not (path.is_relative_to(_PACKAGE) and path.is_file()):
            raise RuntimeError(f"{function.__qualname__} is in none of the package's source files.")
        super().__init__(function)
        self._sources = sources_of(path)
        # Without its line number, so that the files of an edited kernel take the place of the old ones.
        name = f"{function.__module__}.{function.__name__}.{self._impl.filename_base.rpartition('.')[2]}"
        self._cache_file = _Files(self.cache_path, name, _stamp(self._sources))

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled kernel for a signature, or None if the cache has none that can be trusted.

        numba's own method would first import all that a compilation needs, SciPy too, which takes half a second.
        """
        with contextlib.suppress(Exception):
            rtsys.initialize(context)  # whose symbols the machine code may name
            return None if _edited_since_import(self._sources) else self._load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Store the compiled kernel for a signature, unless one of its sources changed while this process ran."""
        with contextlib.suppress(Exception):  # the run has its kernel, whatever becomes of the file
            if not _edited_since_import(self._sources):
                super().save_overload(signature, compiled)
