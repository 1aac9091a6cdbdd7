"""NumPy's own format, .npy."""

import contextlib
import math
from collections.abc import Iterator

from numpy.lib import format as npy

from cpct.numerics import Array
from cpct.readers.images.contents import Contents, Request, Selection, check_type
from cpct.readers.images.formats import flat
from cpct.readers.images.formats.libraries import reporting


def recognises(head: bytes, suffix: str) -> bool:
    return head.startswith(b"\x93NUMPY")


@contextlib.contextmanager
def opened(request: Request) -> Iterator[list[Contents]]:
    with reporting("NumPy's .npy", request), open(request.path, "rb") as file:
        is_first_version = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, is_fortran, dtype = read_header(file)
        offset = file.tell()
    check_type(dtype, request.name)
    # An array in Fortran's order is stored as its transpose would be.
    load_stored = flat.loader(request, offset, shape[::-1] if is_fortran else shape, dtype)
    flat.check_nothing_follows(request, offset + math.prod(shape) * dtype.itemsize)

    def load(selection: Selection) -> Array:
        return load_stored(selection[::-1]).T if is_fortran else load_stored(selection)

    yield [Contents("NumPy", "Q" * len(shape), shape, dtype, load)]
