"""NetCDF's classic containers, CDF-1, CDF-2 and CDF-5, which differ in the width of their integers.

No library serves: SciPy lacks CDF-5 and refuses a file that is cut short, and the NetCDF library
fills such a file with zeros.
"""

import math
import os
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from cpct.numerics import Array
from cpct.readers.trajectories.snapshot import CutShortError

# The NumPy type of each of NetCDF's type numbers.
_TYPES = (None, "i1", "S1", ">i2", ">i4", ">f4", ">f8", "u1", ">u2", ">u4", ">i8", ">u8")


@dataclass
class Variable:
    """One array of a NetCDF file, which is read from disk when it is indexed.

    It is indexed as a dataset of h5py is: by an integer along its first axis, or by () for the whole array.
    """

    file: IO[bytes]
    name: str  # of the file, for messages
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    attrs: dict[str, Any]
    start: int  # the offset of its first value in the file, in bytes
    stride: int = 0  # bytes from one record to the next; 0 for a variable without records

    def __getitem__(self, index: int | tuple[()]) -> Array:
        if isinstance(index, tuple):
            return (
                np.array([self[row] for row in range(self.shape[0])])
                if self.stride
                else self._read_at(0, self.shape)
            )
        return self._read_at(index * (self.stride or self.row_bytes), self.shape[1:])

    @property
    def row_bytes(self) -> int:
        """The size in bytes of one entry along the array's first axis, such as one frame."""
        return math.prod(self.shape[1:]) * self.dtype.itemsize

    def _read_at(self, offset: int, shape: tuple[int, ...]) -> Array:
        """Read an array of the given shape, beginning `offset` bytes after the start of the variable."""
        self.file.seek(self.start + offset)
        data = _read_exactly(self.file, math.prod(shape) * self.dtype.itemsize, self.name)
        return np.frombuffer(data, self.dtype).reshape(shape)


def _read_exactly(file: IO[bytes], size: int, name: str) -> bytes:
    """Read exactly `size` bytes from the file. Raises CutShortError if fewer are left."""
    if file.tell() + size > os.fstat(file.fileno()).st_size:
        raise CutShortError(name)
    return file.read(size)


def _padded(size: int) -> int:
    """A size in bytes, rounded up to a multiple of four."""
    return size + -size % 4


class _Header:
    """Reads the items of a NetCDF header one after another."""

    def __init__(self, file: IO[bytes], name: str) -> None:
        self.file = file
        self.name = name
        self.version = _read_exactly(file, 4, name)[3]

    def integer(self, size: int | None = None) -> int:
        """Read a big-endian integer of `size` bytes; by default 8 bytes in CDF-5, and 4 in the other versions."""
        return int.from_bytes(
            _read_exactly(self.file, size or (8 if self.version == 5 else 4), self.name), "big"
        )

    def data(self, itemsize: int = 1) -> bytes:
        """Read a count and then that many items of `itemsize` bytes, and return the bytes without their padding."""
        size = self.integer() * itemsize
        return _read_exactly(self.file, _padded(size), self.name)[:size]

    def word(self) -> str:
        """Read the name of a dimension, an attribute or a variable."""
        return self.data().decode(errors="replace")

    def entries(self) -> range:
        """Read the start of a list in a NetCDF header, and return range(n) for the n entries that are to be read next.

        The list is that of the dimensions, of the variables, or of some attributes.
        """
        self.integer(4)  # what kind of list it is
        return range(self.integer())

    def dtype(self) -> np.dtype[Any]:
        """Read the number of a NetCDF type, and return the matching NumPy type."""
        return np.dtype(_TYPES[self.integer(4)])

    def attributes(self) -> dict[str, Any]:
        """Read a list of attributes, and return their values by name: bytes for text, and arrays for numbers."""
        by_name = {}
        for _ in self.entries():
            name = self.word()
            dtype = self.dtype()
            data = self.data(dtype.itemsize)
            by_name[name] = data if dtype.kind == "S" else np.frombuffer(data, dtype)
        return by_name


def variables_in(file: IO[bytes], name: str) -> tuple[dict[str, Variable], bool]:
    """Read the header of a classic NetCDF file, and return its variables by name and whether the file is cut short.

    A record is one entry along the unlimited dimension, which in a trajectory is one frame. Each variable has only as
    many records as the file holds complete. Raises CutShortError if the header or a variable without records is
    incomplete.
    """
    header = _Header(file, name)
    records = header.integer()
    # The length of each dimension. That of the records is written as 0.
    lengths = [(header.word(), header.integer())[1] for _ in header.entries()]
    header.attributes()
    variables = {}
    for _ in header.entries():
        key = header.word()
        shape = tuple(lengths[header.integer()] for _ in range(header.integer()))
        attributes = header.attributes()
        dtype = header.dtype()
        header.integer()  # the variable's size, which follows from its shape
        start = header.integer(4 if header.version == 1 else 8)
        variables[key] = Variable(file, name, shape, dtype, attributes, start)
    recorded = [variable for variable in variables.values() if variable.shape[:1] == (0,)]
    size = os.fstat(file.fileno()).st_size
    if any(
        variable.start + math.prod(variable.shape) * variable.dtype.itemsize > size
        for variable in variables.values()
        if all(variable.shape)
    ):
        raise CutShortError(name)
    if not recorded:
        return variables, False
    stride = sum(_padded(variable.row_bytes) for variable in recorded)
    room = size - min(variable.start for variable in recorded)
    whole = max(room, 0) // stride if stride else 0
    is_streamed = records in (2**32 - 1, 2**64 - 1)  # written without a count
    for variable in recorded:
        variable.shape = (min(records, whole), *variable.shape[1:])
        variable.stride = stride
    return variables, room > whole * stride if is_streamed else whole < records
