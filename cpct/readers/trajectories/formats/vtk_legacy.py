"""Parse a legacy VTK file: keywords in text, each followed by its numbers in text or in big-endian binary."""

import re
from urllib.parse import unquote

import numpy as np

from cpct.numerics import Array
from cpct.readers.trajectories.formats.traced import numbers_in
from cpct.readers.trajectories.formats.vtk_mesh import POLYGONAL_TYPES, Mesh, refuse_the_dataset

_TYPES = {"char": "i1", "signed_char": "i1", "unsigned_char": "u1", "short": "i2", "unsigned_short": "u2"}
_TYPES |= {"int": "i4", "unsigned_int": "u4", "long": "i8", "unsigned_long": "u8", "vtkidtype": "i4"}
_TYPES |= {"float": "f4", "double": "f8"}
_TYPES |= {
    f"vtktype{sign}int{8 * size}": f"{sign or 'i'}{size}" for sign in ("", "u") for size in (1, 2, 4, 8)
}
_POLYGONAL = ("VERTICES", "LINES", "POLYGONS", "TRIANGLE_STRIPS")
# The attributes whose keyword is followed by a name and a type, and how many numbers each has for a point or a cell.
_WIDTHS = {
    "VECTORS": 3,
    "NORMALS": 3,
    "TENSORS": 9,
    "TENSORS6": 6,
    "GLOBAL_IDS": 1,
    "PEDIGREE_IDS": 1,
    "EDGE_FLAGS": 1,
}
_WORD = re.compile(rb"\s*(\S*)")
_BLANK_LINE = re.compile(rb"\n[ \t\r]*\n|\Z")


class _Cursor:
    """Reads the words and arrays of a file one after the other."""

    def __init__(self, content: bytes) -> None:
        self._content = content
        self._at = 0
        self.is_binary = False

    def word(self) -> str:
        """Read the next word; it is empty at the end of the file."""
        match = _WORD.match(self._content, self._at)
        assert match
        self._at = match.end()
        return match[1].decode(errors="replace")

    def count(self) -> int:
        """Read a word that says how many of something follow."""
        if not (word := self.word()).isdecimal():
            raise ValueError(f"'{word[:20]}' stands where a count should" if word else "it ends too early")
        return int(word)

    def skips(self, keyword: str) -> bool:
        """Whether this keyword comes next. If it does, it is passed."""
        match = re.compile(rb"(?i)\s*%s\b" % keyword.encode()).match(self._content, self._at)
        self._at = match.end() if match else self._at
        return bool(match)

    def rest_of_the_line(self) -> str:
        """Read up to the start of the next line."""
        start = self._at
        self._at = self._content.find(b"\n", start) + 1 or len(self._content)
        return self._content[start : self._at].decode(errors="replace").strip()

    def array(self, count: int, kind: str, what: str, starts_here: bool = False) -> Array | None:
        """Read `count` values of VTK's type `kind`, and any metadata after them. Texts and bits are skipped, as None.

        `what` names the array for an error. Binary data start on the next line, unless it `starts_here`.
        """
        kind = kind.lower()
        values = None
        if not starts_here and (self.is_binary or "string" in kind):
            self.rest_of_the_line()
        if "string" in kind:
            for _ in range(count):
                self._skip_a_text(what)
        elif not self.is_binary:
            words = re.compile(rb"(?:\s*+\S++){%d}+" % count).match(self._content, self._at)
            values = numbers_in(self._take(words.end() - self._at if words else -1, what), count, what)
            values = values if kind in ("float", "double") else values.astype(np.int64)
        elif kind == "bit":
            self._take((count + 7) // 8, what)
        elif kind in _TYPES:
            values = np.frombuffer(self._take(count * int(_TYPES[kind][1]), what), ">" + _TYPES[kind])
        else:
            raise ValueError(f"{what} has the unknown type '{kind[:20]}'")
        if self.skips("METADATA") and (end := _BLANK_LINE.search(self._content, self._at)):
            self._at = end.end()
        return values

    def numbers(self, count: int, kind: str, what: str) -> Array:
        """Read an array that has to hold numbers."""
        if (values := self.array(count, kind, what)) is None:
            raise ValueError(f"{what} holds no numbers")
        return values

    def _take(self, size: int, what: str) -> bytes:
        """Read this many bytes. Raises ValueError if the file has fewer, or if the size is negative."""
        if not 0 <= size <= len(self._content) - self._at:
            raise ValueError(f"it ends within {what}")
        self._at += size
        return self._content[self._at - size : self._at]

    def _skip_a_text(self, what: str) -> None:
        """Pass one text: a line or, in binary, a length and that many bytes.

        The first two bits of the length say whether it takes 8, 4, 2 or 1 bytes.
        """
        first = self._take(1, what)[0]
        if self.is_binary:
            self._take(
                int.from_bytes(bytes([first & 0x3F]) + self._take((8 >> (first >> 6)) - 1, what)), what
            )
        elif first != ord("\n"):
            self.rest_of_the_line()


def parse(content: bytes) -> Mesh:
    """Parse the whole content of a legacy file. Raises ValueError with the cause if that fails."""
    cursor = _Cursor(content)
    cursor.word()
    cursor.rest_of_the_line()  # the version
    cursor.rest_of_the_line()  # the title
    cursor.is_binary = cursor.word().upper() == "BINARY"
    kind = cursor.word().upper() if cursor.skips("DATASET") else "FIELD"
    if kind not in ("POLYDATA", "UNSTRUCTURED_GRID"):
        raise refuse_the_dataset(kind)
    mesh = Mesh()
    lists = {}
    # The arrays of the points or those of the cells, whichever the attributes now belong to.
    data: dict[str, Array] | None = None
    count = 0  # of those
    while keyword := cursor.word().upper():
        if keyword == "POINTS":
            mesh.points = (
                cursor.numbers(3 * cursor.count(), cursor.word(), keyword).astype(float).reshape(-1, 3)
            )
        elif keyword in (*_POLYGONAL, "CELLS"):
            lists[keyword] = _cells(cursor, keyword)
        elif keyword == "CELL_TYPES":
            mesh.types = cursor.numbers(cursor.count(), "int", keyword)
        elif keyword in ("POINT_DATA", "CELL_DATA"):
            data = mesh.point_data if keyword == "POINT_DATA" else mesh.cell_data
            count = cursor.count()
        else:
            for name, values in _attributes(cursor, keyword, count).items():
                if data is not None and values is not None and len(values) == count:
                    data[name] = values
                else:
                    mesh.unused.append(name)
    for keyword, cell_type in (*zip(_POLYGONAL, POLYGONAL_TYPES, strict=True), ("CELLS", None)):
        if keyword in lists:
            mesh.add_cells(*lists[keyword], cell_type)
    mesh.check_the_data()
    return mesh


def _cells(cursor: _Cursor, keyword: str) -> tuple[Array, Array]:
    """Read a list of cells, and return the points of all, and the offsets among those at which the cells start and end.

    From version 5.1 on, a file has these two arrays. Before, it has one, in which each cell starts with its size.
    """
    count = cursor.count()
    size = cursor.count()
    if cursor.skips("OFFSETS"):
        offsets = cursor.numbers(count, cursor.word(), keyword)
        if not cursor.skips("CONNECTIVITY"):
            raise ValueError(f"{keyword} has no CONNECTIVITY")
        return cursor.numbers(size, cursor.word(), keyword), offsets
    numbers = cursor.numbers(size, "int", keyword).astype(np.int64)
    is_a_size = np.zeros(size, bool)
    view = numbers.data  # whose elements Python gets at several times faster
    at = 0
    while at < size and view[at] >= 0:
        is_a_size[at] = True
        at += view[at] + 1
    if at != size or is_a_size.sum() != count:
        raise ValueError(f"{keyword} does not hold the {count:,} cells that it announces")
    return numbers[~is_a_size], np.append(0, np.cumsum(numbers[is_a_size]))


def _attributes(cursor: _Cursor, keyword: str, count: int) -> dict[str, Array | None]:
    """Read the arrays that follow a keyword such as SCALARS, for `count` points or cells, and return them by name."""
    name = unquote(cursor.word())
    colours = "unsigned_char" if cursor.is_binary else "float"
    if keyword == "FIELD":
        arrays = {}
        for _ in range(cursor.count()):
            if (name := unquote(cursor.word())) != "NULL_ARRAY":
                arrays[name] = cursor.array(cursor.count() * cursor.count(), cursor.word(), f"'{name}'")
        return arrays
    if keyword == "SCALARS":
        kind = cursor.word()
        width = int(cursor.rest_of_the_line() or 1)
        if cursor.skips("LOOKUP_TABLE"):
            cursor.rest_of_the_line()
        return {name: cursor.array(count * width, kind, f"'{name}'", starts_here=True)}
    if keyword in _WIDTHS:
        return {name: cursor.array(count * _WIDTHS[keyword], cursor.word(), f"'{name}'")}
    if keyword == "TEXTURE_COORDINATES":
        cursor.array(count * cursor.count(), cursor.word(), f"'{name}'")
    elif keyword == "COLOR_SCALARS":
        cursor.array(count * cursor.count(), colours, f"'{name}'")
    elif keyword == "LOOKUP_TABLE":
        cursor.array(4 * cursor.count(), colours, f"'{name}'")
    else:
        raise ValueError(f"{keyword[:20]!r} stands where a keyword should")
    return {name: None}
