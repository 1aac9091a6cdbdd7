"""Tables that may outgrow the memory. Their columns gather in scratch files, and are then mapped as arrays."""

import contextlib
import tempfile
from collections.abc import Iterator, Mapping
from typing import IO

import numpy as np

from cpct.errors import InputError
from cpct.numerics import Array


class Spool(contextlib.ExitStack):
    """Collects the rows of several tables in scratch files, one for each column, so that they need not fit in memory.

    Use it in a `with` block. The arrays that `tables` returns stay valid after the block has ended.
    """

    def __init__(self) -> None:
        super().__init__()
        self._tables: dict[str, dict[str, tuple[IO[bytes], np.dtype[np.generic]]]] = {}

    def add(self, table: str, columns: Mapping[str, Array]) -> None:
        """Append rows, given as one array for each column, to the scratch files of the named table.

        They must have the same columns as the first rows that were added to it, and are cast to the dtypes of those.
        """
        files = self._tables.setdefault(table, {})
        with _reporting():
            for name, column in columns.items():
                if name not in files:
                    files[name] = self.enter_context(tempfile.TemporaryFile()), column.dtype  # noqa: SIM115
                file, dtype = files[name]
                file.write(column.astype(dtype).tobytes())
                file.flush()

    def tables(self) -> dict[str, dict[str, Array]]:
        """The collected columns as read-only, memory-mapped arrays, by the name of the table and of the column."""
        with _reporting():
            return {
                table: {name: _mapped(*stored) for name, stored in files.items()}
                for table, files in self._tables.items()
            }


def _mapped(file: IO[bytes], dtype: np.dtype[np.generic]) -> Array:
    """The content of a scratch file as a memory-mapped array. An empty file, which cannot be mapped, gives no rows."""
    return np.asarray(np.memmap(file, dtype, "r")) if file.tell() else np.empty(0, dtype)


@contextlib.contextmanager
def _reporting() -> Iterator[None]:
    """Turn an OSError from a temporary file within the `with` block into an InputError that says what to do."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"The network gathers in a scratch folder, which failed: {error.strerror}. Point TMPDIR at a folder with "
            "room, or take fewer frames."
        ) from None
