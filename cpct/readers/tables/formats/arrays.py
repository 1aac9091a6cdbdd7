"""Read tables from NumPy's NPY and NPZ files. Nothing is unpickled."""

import contextlib
import json
import math
import re
import zipfile
import zlib
from collections.abc import Iterator
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from cpct.errors import InputError
from cpct.machine.source import Source, check_size
from cpct.model.grid import centres
from cpct.numerics import Array
from cpct.readers.tables.names import QUANTITIES, is_abscissa
from cpct.readers.tables.raw import Aside, RawTable
from cpct.readers.text.headings import bare
from cpct.results.files import ABOUT

_NPY = b"\x93NUMPY"  # the first bytes of an NPY file
_ZIP = b"PK\x03\x04"  # the first bytes of an NPZ file, which is a zip archive
_EDGES = re.compile(r"(r|bin)?edges?|bins")
# What NumPy and zipfile raise for a damaged file.
_DAMAGE = (
    ValueError,
    OSError,
    EOFError,
    SyntaxError,
    TokenError,
    RuntimeError,
    zipfile.BadZipFile,
    zlib.error,
)


def recognises(head: bytes) -> bool:
    """Whether a file's first bytes are those of an NPY file or of a zip archive, which an NPZ file is."""
    return head.startswith((_NPY, _ZIP))


@contextlib.contextmanager
def _reporting(source: Source) -> Iterator[None]:
    """Turn the exceptions that a damaged NumPy file causes into an InputError that names the file."""
    try:
        yield
    except _DAMAGE as error:
        raise InputError(
            f"{source.name} is a truncated or damaged NumPy file, or holds Python objects ({error}). "
            "Save it again as plain numeric arrays."
        ) from None


def _read_array(stream: IO[bytes], name: str) -> Array:
    """Read one array in the NPY format, after checking from its header that it is within the size limit."""
    read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    check_size(math.prod(shape) * dtype.itemsize, name)
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)


def read_archive(source: Source) -> tuple[dict[str, Array], dict[str, Any]]:
    """Read an NPZ file, and return its numeric arrays by name, as floats, and its metadata.

    The metadata are the file's scalars, its array "jumps" of the radii at which the curve is discontinuous, and the
    description that cpct stores in its own result files.
    """
    if source.head.data[:4] != _ZIP:
        raise InputError(f"{source.name} is not an NPZ file. Name one, such as a simulation's result.npz.")
    with _reporting(source), zipfile.ZipFile(source.whole()) as archive:
        check_size(sum(entry.file_size for entry in archive.infolist()), f"{source.name}, decompressed")
        arrays = {}
        for entry in archive.namelist():
            if entry.endswith(".npy"):
                with archive.open(entry) as stream:
                    arrays[entry.removesuffix(".npy")] = _read_array(stream, source.name)
        if not arrays:
            raise InputError(
                f"{source.name} is a zip archive or a workbook. Export the table from it as CSV."
            )
        metadata = {name.lower(): array.item() for name, array in arrays.items() if array.ndim == 0}
        about = json.loads(str(metadata.pop(ABOUT, "{}")))
    metadata |= about if isinstance(about, dict) else {}
    if "jumps" in arrays:
        metadata["jumps"] = np.ravel(arrays.pop("jumps")).tolist()
    return {k: v.astype(float) for k, v in arrays.items() if v.ndim and v.dtype.kind in "fiu"}, metadata


def read(source: Source) -> RawTable:
    """Read a table from an NPY or NPZ file with one matrix, or from an NPZ file with an array for each column."""
    if source.head.data[:6] == _NPY:
        with _reporting(source):
            return _from_matrix(_read_array(source.whole(), source.name), source.name, "npy", {})
    arrays, metadata = read_archive(source)
    vectors = {name: array.ravel() for name, array in arrays.items() if array.size == max(array.shape)}
    if len(vectors) < 2 and len(arrays) == 1:
        return _from_matrix(next(iter(arrays.values())), source.name, "npz", metadata)
    columns = _columns(vectors)
    if len(columns) < 2 or any(k.lower() == "g" and k not in columns for k in arrays):
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items()) or "no numbers"
        raise InputError(f"{source.name} holds {shapes}. Save r and g as two arrays of one length.")
    has_edges = any(_EDGES.fullmatch(bare(name)) for name in vectors.keys() - columns.keys())
    return RawTable(
        "npz",
        list(columns),
        np.column_stack(list(columns.values())),
        asides=tuple(Aside(0, f"{k} {v.shape}", "left out") for k, v in arrays.items() if k not in columns),
        sampling="bins" if has_edges else None,
        metadata=metadata,
    )


def _columns(vectors: dict[str, Array]) -> dict[str, Array]:
    """Pick the arrays of an NPZ file that form the table's columns: those that are as long as the curve.

    If there is no array of r, the centres between an array of bin edges, which is longer by one, stand in for it.
    """
    lengths = [len(v) for k, v in vectors.items() if any(p.fullmatch(bare(k)) for p in QUANTITIES.values())]
    lengths += [len(v) for k, v in vectors.items() if k.lower() == "r"]
    sizes = sorted(map(len, vectors.values()))
    rows = lengths[0] if lengths else max(sizes, default=0, key=sizes.count)
    columns = {name: vector for name, vector in vectors.items() if len(vector) == rows}
    edges = [v for k, v in vectors.items() if len(v) == rows + 1 and _EDGES.fullmatch(bare(k))]
    if edges and not any(map(is_abscissa, columns)):
        return {"r": centres(edges[0]), **columns}
    return columns


def _from_matrix(array: Array, name: str, kind: str, metadata: dict[str, Any]) -> RawTable:
    """Make a table from a 2D array, whose longer axis is taken for the rows, or from an array with named fields."""
    names = list(array.dtype.names or ())
    if names and array.ndim == 1 and all(array[key].dtype.kind in "fiu" for key in names):
        array = np.column_stack([array[key] for key in names])
    if array.ndim != 2 or array.dtype.kind not in "fiu":
        raise InputError(
            f"{name} holds {array.dtype} of shape {array.shape}. Save r and g as columns of numbers."
        )
    data = (array if names or array.shape[0] >= array.shape[1] else array.T).astype(float)
    return RawTable(kind, names or [""] * data.shape[1], data, metadata=metadata)
