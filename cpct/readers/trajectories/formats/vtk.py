"""VTK's lines and polylines, in polygonal data or in an unstructured grid, from a legacy file or one in XML.

Each polyline is a fibre, and lines that share a point are joined there. If every line has just two points, they are
pieces, and are chained into the fibres that run between branch points.
"""

import functools
import lzma
import re
import zlib

import numpy as np

from cpct.errors import InputError, abridge
from cpct.machine.source import Head, Source
from cpct.readers.trajectories.fibres.chains import coinciding
from cpct.readers.trajectories.formats import vtk_legacy, vtk_xml
from cpct.readers.trajectories.formats.traced import Attribute, indices_into, parser_of, snapshot_of_lines
from cpct.readers.trajectories.formats.vtk_mesh import LINES, POINTS, Mesh, UnsupportedError
from cpct.readers.trajectories.snapshot import Request, Snapshot, Snapshots

_PARSER = parser_of("VTK", SyntaxError, zlib.error, lzma.LZMAError)  # malformed XML raises a SyntaxError
_LEGACY = re.compile(rb"(?i)(\xef\xbb\xbf)?\s*#\s*vtk\s+DataFile")
_XML = re.compile(rb"(?s)(\xef\xbb\xbf)?\s*(<\?.*?\?>\s*|<!--.*?-->\s*)*+<VTKFile")


def recognises(head: Head) -> bool:
    """Whether the file starts as a legacy VTK file does, or as one of VTK's files in XML."""
    return bool(_LEGACY.match(head.data) or _XML.match(head.data))


def read(source: Source, request: Request) -> Snapshots:
    """Yield a function that builds the snapshot of the file's one frame."""
    yield functools.partial(_snapshot, source, request)


def _snapshot(source: Source, request: Request) -> Snapshot:
    """Read the file, and list the points along its lines, or else its pieces."""
    with _PARSER.reporting(source.name):
        try:
            mesh = (vtk_xml if _XML.match(source.head.data) else vtk_legacy).parse(source.whole().read())
        except UnsupportedError as error:
            raise InputError(f"{source.name} {error}") from None
        is_a_line = np.isin(mesh.types, LINES)
        if len(mesh.sizes) != len(mesh.types):
            raise ValueError("it does not give the type of each cell")
        cells = np.flatnonzero(is_a_line & (mesh.sizes > 0))
        along = mesh.connectivity[np.repeat(is_a_line, mesh.sizes)]
        along = indices_into(len(mesh.points), along, "the list of cells")
    _say_what_is_unused(mesh, len(mesh.points) - int(np.count_nonzero(np.bincount(along))), request)
    if (mesh.sizes[cells] == 2).all():
        along = along.reshape(-1, 2)
        fibres = np.ones(len(cells), int)
        # A file in which no cells share a point has repeated the points instead.
        has_nodes = np.bincount(along.ravel()).max(initial=0) > 1 or not np.isfinite(mesh.points).all()
        nodes = along if has_nodes else coinciding(mesh.points, np.zeros(len(mesh.points), int))[along]
        if len(np.unique(nodes)) < nodes.size:
            request.remarks.note(
                "pieces-chained",
                "Every line of the file has two points, so they were chained into fibres that run between ends and "
                "branch points.",
            )
    else:
        fibres = np.repeat(np.arange(1, len(cells) + 1), mesh.sizes[cells])
        cells = np.repeat(cells, mesh.sizes[cells])
        nodes = along
    attributes = {name: Attribute(values, along) for name, values in mesh.point_data.items()}
    for name, values in mesh.cell_data.items():
        attributes[f"cell {name}" if name in attributes else name] = Attribute(values, cells)
    return snapshot_of_lines(mesh.points[along], attributes, source.name, request, fibres=fibres, nodes=nodes)


def _say_what_is_unused(mesh: Mesh, loose_points: int, request: Request) -> None:
    """Note the arrays and the points that no fibre uses, and warn of cells that are neither lines nor points."""
    unused = [f"'{name}'" for name in mesh.unused] + [f"the points on no line ({loose_points:,})"] * bool(
        loose_points
    )
    if unused:
        request.remarks.note("unused-arrays", f"Not used: {abridge(unused)}.")
    if others := np.count_nonzero(~np.isin(mesh.types, (*POINTS, *LINES))):
        request.remarks.warn(
            "cells-ignored",
            f"{others:,} cells are no lines or polylines, and were left out: only centrelines count.",
        )
    if mesh.parts > 1:
        request.remarks.warn(
            "parts-not-joined",
            f"The file has {mesh.parts} parts (`Piece`), and a line that goes on from one to the next counts as two "
            "fibres. Merge the parts if there are such lines.",
        )
