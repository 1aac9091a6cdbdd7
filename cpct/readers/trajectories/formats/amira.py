"""The SpatialGraph of Amira and Avizo, in ASCII or binary: vertices, and edges that are lines of points between them.

A header declares each array, as in `POINT { float thickness } @5`, and its numbers follow a line `@5`.
"""

import contextlib
import functools
import re
import zlib
from typing import NamedTuple

import numpy as np

from cpct.errors import InputError, abridge
from cpct.machine.source import Head, Source
from cpct.numerics import Array
from cpct.readers.trajectories.formats.traced import (
    Attribute,
    indices_into,
    numbers_in,
    parser_of,
    snapshot_of_lines,
)
from cpct.readers.trajectories.snapshot import Request, Snapshot, Snapshots

_PARSER = parser_of("a SpatialGraph", zlib.error)
_SIGNATURE = re.compile(rb"(?i)(\xef\xbb\xbf)?\s*#\s*(Amira|Avizo|HyperMesh)[^\n]*(ASCII|BINARY)")
_COUNT = re.compile(r"(?m)^\s*(?:define\s+|n)(VERTEX|EDGE|POINT)\s+(\d+)")
_DECLARATION = re.compile(
    r"(?m)^\s*(\w+)\s*\{\s*(\w+)\s*(?:\[(\d+)\])?\s*([^{}\n]*?)\s*\}\s*=?\s*@(\d+)(?:\s*\((\w+),\s*(\d+)\))?"
)
_MARK = re.compile(rb"(?m)^[ \t]*@(\d+)[ \t\r]*\n")  # the line before the numbers of an array
_NEXT_MARK = re.compile(rb"\s*@(\d+)[ \t\r]*\n")
_TYPES = {"byte": "u1", "bool": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4"}
_TYPES |= {"int64": "i8", "uint64": "u8", "float": "f4", "double": "f8"}
# The arrays that give the geometry, each with what it has one entry for.
_GEOMETRY = (
    ("VERTEX", "VertexCoordinates"),
    ("EDGE", "EdgeConnectivity"),
    ("EDGE", "NumEdgePoints"),
    ("POINT", "EdgePointCoordinates"),
)
# The first or last point of an edge is its vertex if it lies within this share of the median step between points.
_AT_THE_VERTEX = 0.01


class _Declared(NamedTuple):
    """An array as the header declares it."""

    owner: str  # VERTEX, EDGE or POINT: what it has one entry for
    name: str
    kind: str  # the type of its numbers, such as "float"
    shape: tuple[int, int]  # the entries, and the numbers in each
    packing: str  # how it is compressed, if it is
    packed_bytes: int


def recognises(head: Head) -> bool:
    """Whether the file starts as all those of Amira and Avizo do."""
    return bool(_SIGNATURE.match(head.data))


def read(source: Source, request: Request) -> Snapshots:
    """Yield a function that builds the snapshot of the file's one frame."""
    yield functools.partial(_snapshot, source, request)


def _snapshot(source: Source, request: Request) -> Snapshot:
    """Read the file, and make each edge a fibre that is joined to others at its vertices."""
    content = source.whole().read()
    start = mark.start() if (mark := _MARK.search(content)) else len(content)
    header = content[:start].decode(errors="replace")
    declared = _declared(header)
    if missing := [key[1] for key in _GEOMETRY if key not in {each[:2] for each in declared.values()}]:
        raise InputError(
            f"{source.name} is no SpatialGraph, or is cut short: it has no {missing[0]}. Trace the centrelines in "
            "Amira or Avizo, and save those."
        )
    with _PARSER.reporting(source.name):
        arrays = _arrays(content, start, declared, header.lstrip().partition("\n")[0].upper())
        del content
        if missing := [key[1] for key in _GEOMETRY if key not in arrays]:
            raise ValueError(f"the numbers of {missing[0]} are missing")
        vertices, edges, counts, points = (arrays.pop(key) for key in _GEOMETRY)
        edges = indices_into(len(vertices), edges, "EdgeConnectivity").reshape(len(edges), 2)
        counts = indices_into(len(points) + 1, counts[:, 0], "NumEdgePoints")
        if counts.sum() != len(points) or (len(edges) and not len(points)):
            raise ValueError(
                f"NumEdgePoints adds up to {counts.sum():,}, and there are {len(points):,} points"
            )
        lines = _lines(vertices.astype(float), edges, counts, points.astype(float))
    rows = {"POINT": lines.sources, "EDGE": lines.edges}
    attributes: dict[str, Attribute] = {}
    for (owner, name), values in arrays.items():
        if owner in rows and values.shape[1] == 1:
            attributes[f"{owner} {name}" if name in attributes else name] = Attribute(
                values[:, 0], rows[owner]
            )
    unused = [
        f"'{each.name}' of each {each.owner.lower()}"
        for each in declared.values()
        if each[:2] not in _GEOMETRY
        and not (each.owner in rows and each.shape[1] == 1 and each[:2] in arrays)
    ]
    if alone := len(vertices) - len(np.unique(edges)):
        unused.append(f"the vertices without an edge ({alone:,})")
    _remark_on(header, unused, lines.gaps, source.name, request)
    rest = {"fibres": lines.edges + 1, "nodes": lines.nodes, "length_unit": _unit_in(header)}
    return snapshot_of_lines(lines.points, attributes, source.name, request, **rest)


def _unit_in(header: str) -> str:
    """The unit of the coordinates, as the header words it; empty if it has none."""
    unit = re.search(r'\bCoordinates\s+"([^"]+)"', header)
    return unit[1].replace("\ufffdm", "µm") if unit else ""  # the µ of a header in Latin-1 is not decoded


def _declared(header: str) -> dict[int, _Declared]:
    """The arrays that the header declares, by the numbers that mark them."""
    counts = {owner: int(count) for owner, count in _COUNT.findall(header)}
    return {
        int(mark): _Declared(
            owner, name.strip('"'), kind, (counts[owner], int(width or 1)), packing, int(size or 0)
        )
        for owner, kind, width, name, mark, packing, size in _DECLARATION.findall(header)
        if owner in counts
    }


def _arrays(
    content: bytes, at: int, declared: dict[int, _Declared], title: str
) -> dict[tuple[str, str], Array]:
    """Read the arrays that follow the offset `at`, by their owners and names. `title` is the file's first line.

    An attribute that holds no plain numbers is left out. Binary numbers are big-endian unless the title says otherwise.
    """
    arrays = {}
    while mark := _NEXT_MARK.match(content, at) or _MARK.search(content, at):
        at = mark.end()
        if (array := declared.get(int(mark[1]))) is None or array.kind not in _TYPES:
            continue
        count = array.shape[0] * array.shape[1]
        if "ASCII" in title:
            end = following.start() if (following := _MARK.search(content, at)) else len(content)
            text = re.sub(rb"#.*", b"", content[at:end])
            with contextlib.suppress(*([] if array[:2] in _GEOMETRY else [ValueError])):
                arrays[array[:2]] = numbers_in(text, count, array.name).reshape(array.shape)
        else:
            kind = np.dtype(("<" if "LITTLE" in title else ">") + _TYPES[array.kind])
            end = at + (array.packed_bytes if array.packing else count * kind.itemsize)
            if end > len(content):
                raise ValueError(f"it ends within {array.name}")
            if array.packing in ("", "HxZip"):
                data = zlib.decompress(content[at:end]) if array.packing else content[at:end]
                arrays[array[:2]] = np.frombuffer(data, kind).reshape(array.shape)
        at = end
    return arrays


class _Lines(NamedTuple):
    """The points along one edge after the other, each edge from one of its vertices to the other."""

    points: Array
    edges: Array  # the edge of each point
    nodes: Array  # the index of the vertex at an end, and a higher number of its own for any other point
    sources: Array  # the point of the file whose attributes each one has
    gaps: int  # the ends of edges that lacked a point at their vertex


def _lines(vertices: Array, edges: Array, counts: Array, points: Array) -> _Lines:
    """Put each edge's vertices at the two ends of its points, in place of the points that repeat them.

    Amira lists an edge's points from its first vertex to its second, both included. Other programs may list them
    backwards, or leave the vertices out.
    """
    firsts = np.minimum(np.cumsum(counts) - counts, len(points) - 1)
    tips = np.column_stack([firsts, firsts + np.maximum(counts - 1, 0)])
    forwards, backwards = (
        np.linalg.norm(points[tips] - vertices[way], axis=2) for way in (edges, edges[:, ::-1])
    )
    is_backwards = (backwards.sum(axis=1) < forwards.sum(axis=1))[:, None]
    edges = np.where(is_backwards, edges[:, ::-1], edges)
    of_points = np.repeat(np.arange(len(edges)), counts)
    steps = np.linalg.norm(np.diff(points, axis=0), axis=1)[np.diff(of_points) == 0]
    tolerance = _AT_THE_VERTEX * np.median(steps) if len(steps) else 0.0
    is_apart = (np.where(is_backwards, backwards, forwards) > tolerance) & (counts > 0)[:, None]
    # An edge needs a row for each vertex, also if it has fewer than two points.
    is_added = is_apart | (counts[:, None] < [1, 2])
    sizes = counts + is_added.sum(axis=1)
    of_rows = np.repeat(np.arange(len(edges)), sizes)
    starts = np.cumsum(sizes) - sizes
    along = np.arange(len(of_rows)) - (starts + is_added[:, 0])[of_rows]
    sources = np.clip(firsts[of_rows] + along, tips[of_rows, 0], tips[of_rows, 1])
    ends = np.column_stack([starts, starts + sizes - 1])
    placed = points[sources]
    placed[ends] = vertices[edges]
    nodes = len(vertices) + np.arange(len(of_rows))
    nodes[ends] = edges
    return _Lines(placed, of_rows, nodes, sources, int(is_apart.sum()))


def _remark_on(header: str, unused: list[str], gaps: int, name: str, request: Request) -> None:
    """Tell the user of the file's unit, of what is `unused` in it, and of edges that do not reach their vertices."""
    remarks = request.remarks
    if unit := _unit_in(header):
        remarks.note("unit-of-length", f"The file's coordinates are in {unit}.")
    if unused:
        remarks.note("unused-arrays", f"Not used: {abridge(unused)}.")
    matrix = re.search(r"\bTransformationMatrix((?:\s+[-+.\deE]+){16})", header)
    if matrix and matrix[1].split() != [str(entry) for entry in np.eye(4, dtype=int).flat]:
        remarks.warn(
            "transformation-unused",
            "The file's TransformationMatrix was not applied, so d and the box refer to its bare coordinates. Apply "
            "the transform in Amira or Avizo before saving, if it matters.",
        )
    if gaps:
        remarks.warn(
            "edges-extended",
            f"{name}: at {gaps:,} ends of edges the points stop short of the vertex, and a straight piece was added to "
            "reach it. If the edges should not lead there, check EdgeConnectivity.",
        )
