"""Parse a VTK file in XML (.vtp or .vtu), whose arrays are text, base64 or appended bytes, and may be compressed."""

import base64
import itertools
import lzma
import re
import zlib
from collections.abc import Callable
from typing import Literal
from xml.etree import ElementTree

import numpy as np

from cpct.numerics import Array
from cpct.readers.trajectories.formats.traced import numbers_in
from cpct.readers.trajectories.formats.vtk_mesh import (
    POLYGONAL_TYPES,
    Mesh,
    UnsupportedError,
    refuse_the_dataset,
)

_POLYGONAL = ("Verts", "Lines", "Polys", "Strips")
_UNPACKERS: dict[str, Callable[[bytes], bytes]] = {
    "vtkZLibDataCompressor": zlib.decompress,
    "vtkLZMADataCompressor": lzma.decompress,
}
_NUMERIC = re.compile(r"U?Int(8|16|32|64)|Float(32|64)")
_APPENDED = re.compile(rb"(<AppendedData[^>]*>)\s*_")
# A header and its data may each be encoded by itself, and so each end in padding.
_BASE64 = re.compile(rb"[^=]+=*")


class _Arrays:
    """Decodes the `DataArray` elements of one file."""

    def __init__(self, content: bytes) -> None:
        self._appended = b""
        if match := _APPENDED.search(content):  # raw bytes are no XML, so they are taken out
            self._appended = content[match.end() : content.rfind(b"</AppendedData")]
            content = content[: match.end(1)] + b"</AppendedData></VTKFile>"
        self.root = root = ElementTree.fromstring(content)
        self._is_raw = root.find("AppendedData[@encoding='raw']") is not None
        self._order: Literal["<", ">"] = ">" if root.get("byte_order") == "BigEndian" else "<"
        self._header = np.dtype(root.get("header_type", "UInt32").lower()).newbyteorder(self._order)
        self._compressor = root.get("compressor")
        starts = sorted({int(element.attrib["offset"]) for element in root.iterfind(".//*[@offset]")})
        self._stops = dict(itertools.pairwise([*starts, len(self._appended)]))

    def numbers(self, element: ElementTree.Element | None, what: str) -> Array:
        """Decode the numbers of an element. Raises ValueError, which names `what` it is, if that fails."""
        if element is None or not _NUMERIC.fullmatch(element.get("type", "")):
            raise ValueError(f"{what} is missing, or holds no numbers")
        kind = np.dtype(element.attrib["type"].lower())
        # VTK may put elements of metadata before or after the numbers.
        text = " ".join([element.text or "", *(child.tail or "" for child in element)])
        if element.get("format", "ascii") == "ascii":
            return numbers_in(text, None, what).astype(float if kind.kind == "f" else np.int64)
        if element.get("format") == "appended":
            start = int(element.attrib["offset"])
            data = self._appended[start : self._stops[start]]
            data = data if self._is_raw else _decoded(data)
        else:
            data = _decoded(text.encode())
        values = np.frombuffer(self._unpacked(data, what), kind.newbyteorder(self._order))
        return values if kind.kind == "f" else values.astype(np.int64)

    def _unpacked(self, data: bytes, what: str) -> bytes:
        """The bytes of an array without their header, and decompressed.

        The header of plain data is their size. That of compressed data is the number of blocks, the plain size of a
        block and of the last one, and then the compressed size of each.
        """
        size = self._header.itemsize
        if len(data) < size:
            raise ValueError(f"it ends within {what}")
        first = int(np.frombuffer(data, self._header, 1)[0])
        if not self._compressor:
            if len(data) < size + first:
                raise ValueError(f"it ends within {what}")
            return data[size : size + first]
        if self._compressor not in _UNPACKERS:
            raise UnsupportedError(
                f"is compressed by {self._compressor}. Save it with ZLib, LZMA or no compression."
            )
        sizes = np.frombuffer(data, self._header, 3 + first)[3:].tolist()
        bounds = itertools.pairwise(itertools.accumulate(sizes, initial=(3 + first) * size))
        return b"".join(_UNPACKERS[self._compressor](data[start:stop]) for start, stop in bounds)


def _decoded(text: bytes) -> bytes:
    """The bytes that one or more stretches of base64 stand for."""
    return b"".join(map(base64.b64decode, _BASE64.findall(text)))


def parse(content: bytes) -> Mesh:
    """Parse the whole content of a file in XML, and put its parts together. Raises ValueError if that fails."""
    arrays = _Arrays(content)
    kind = arrays.root.get("type", "")
    if kind not in ("PolyData", "UnstructuredGrid"):
        raise refuse_the_dataset(kind)
    pieces = arrays.root.findall(f"{kind}/Piece")
    parts = [_part(piece, arrays) for piece in pieces if int(piece.get("NumberOfPoints", 0))] or [Mesh()]
    starts = itertools.accumulate((len(part.points) for part in parts), initial=0)
    first = parts[0]
    return Mesh(
        np.concatenate([part.points for part in parts]),
        np.concatenate([part.connectivity + start for part, start in zip(parts, starts, strict=False)]),
        np.concatenate([part.sizes for part in parts]),
        np.concatenate([part.types for part in parts]),
        {name: np.concatenate([part.point_data[name] for part in parts]) for name in first.point_data},
        {name: np.concatenate([part.cell_data[name] for part in parts]) for name in first.cell_data},
        first.unused + [each.get("Name", "") for each in arrays.root.iterfind(f"{kind}/FieldData/*")],
        len(parts),
    )


def _part(piece: ElementTree.Element, arrays: _Arrays) -> Mesh:
    """Read the points, the cells and the attributes of one `Piece` of a file."""
    points = arrays.numbers(piece.find("Points/DataArray"), "the array of points")
    if len(points) != 3 * (count := int(piece.attrib["NumberOfPoints"])):
        raise ValueError(f"the array of points has {len(points):,} numbers in place of {3 * count:,}")
    mesh = Mesh(points.astype(float).reshape(-1, 3))

    def of_cells(tag: str, name: str) -> Array:
        return arrays.numbers(piece.find(f"{tag}/DataArray[@Name='{name}']"), f"'{name}' of the {tag}")

    for tag, cell_type in (*zip(_POLYGONAL, POLYGONAL_TYPES, strict=True), ("Cells", None)):
        if int(piece.get(f"NumberOf{tag}", 0)) and piece.find(tag) is not None:
            mesh.add_cells(of_cells(tag, "connectivity"), np.append(0, of_cells(tag, "offsets")), cell_type)
            mesh.types = of_cells(tag, "types") if cell_type is None else mesh.types
    for tag, data in (("PointData", mesh.point_data), ("CellData", mesh.cell_data)):
        for element in piece.iterfind(f"{tag}/*"):
            name = element.get("Name", "")
            if element.get("NumberOfComponents", "1") == "1" and _NUMERIC.fullmatch(element.get("type", "")):
                data[name] = arrays.numbers(element, f"'{name}'")
            else:
                mesh.unused.append(name)
    mesh.check_the_data()
    return mesh
