"""Write lines in each format of traced fibres, and read back what cpct makes of a file."""

import zlib
from pathlib import Path

import numpy as np

from cpct.config.document import Document
from cpct.runs.inputs import open_trajectory


def text_of(rows, separator=" "):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def write(name, content):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return name


def table(header, rows, name="table.csv"):
    return write(name, f"{header}\n{text_of(rows, ',')}")


def in_space(line):
    return np.pad(np.array(line, float), [(0, 0), (0, 3 - len(line[0]))])


def points_table(lines, name="points.csv", heading="fibre"):
    rows = [(number, *point) for number, line in enumerate(lines, 1) for point in line]
    return table(",".join([heading, *"xyz"[: len(rows[0]) - 1]]), rows, name)


def pieces_table(lines, name="pieces.csv", rng=None):
    """With `rng`, the pieces are shuffled, and half of them reversed."""
    pieces = [
        (number, line[k], line[k + 1]) for number, line in enumerate(lines, 1) for k in range(len(line) - 1)
    ]
    if rng:
        pieces = [(n, a, b) if rng.random() < 0.5 else (n, b, a) for n, a, b in pieces]
        pieces = [pieces[k] for k in rng.permutation(len(pieces))]
    header = ["fibre", *(axis + end for end in "12" for axis in "xyz"[: len(lines[0][0])])]
    return table(",".join(header), [(n, *a, *b) for n, a, b in pieces], name)


def swc(lines, name="lines.swc"):
    rows = []
    for line in lines:
        for k, point in enumerate(in_space(line)):
            rows.append((len(rows) + 1, 3, *point, 0.5, len(rows) if k else -1))
    return write(name, "# made up\n" + text_of(rows))


def vtk(lines, name="lines.vtk", as_pieces=False):
    points = np.vstack([in_space(line) for line in lines])
    cells = np.split(np.arange(len(points)), np.cumsum([len(line) for line in lines])[:-1])
    if as_pieces:
        cells = [cell[k : k + 2] for cell in cells for k in range(len(cell) - 1)]
    return write(
        name,
        f"# vtk DataFile Version 3.0\nlines\nASCII\nDATASET POLYDATA\nPOINTS {len(points)} double\n{text_of(points)}"
        f"LINES {len(cells)} {sum(map(len, cells)) + len(cells)}\n{text_of((len(cell), *cell) for cell in cells)}",
    )


def amira(lines, name="lines.am", form="3D ASCII", vertices=None, edges=None, parameters="", packed=False):
    """By default, ends that coincide are one vertex. Each point has the thickness 0.25, and each edge its index."""
    lines = [in_space(line) for line in lines]
    if vertices is None:
        vertices, edges = np.unique(np.vstack([line[[0, -1]] for line in lines]), axis=0, return_inverse=True)
    points = np.vstack(lines)
    arrays = {
        "VERTEX { double[3] VertexCoordinates }": np.array(vertices, "f8"),
        "EDGE { int[2] EdgeConnectivity }": np.array(edges, "i4").reshape(-1, 2),
        "EDGE { int NumEdgePoints }": np.array([[len(line)] for line in lines], "i4"),
        "EDGE { int Label }": np.arange(len(lines), dtype="i4")[:, None],
        "POINT { double[3] EdgePointCoordinates }": points,
        "POINT { float thickness }": np.full((len(points), 1), 0.25, "f4"),
    }
    header = (
        f"# AmiraMesh {form} 2.0\n\ndefine VERTEX {len(vertices)}\ndefine EDGE {len(lines)}\n"
        f'define POINT {len(points)}\n\nParameters {{\n    {parameters}\n    ContentType "HxSpatialGraph"\n}}\n\n'
    )
    body = b"\n# Data section follows"
    for mark, (declaration, values) in enumerate(arrays.items(), 1):
        data = values.astype(values.dtype.newbyteorder("<" if "LITTLE" in form else ">")).tobytes()
        data = text_of(values).encode() if "ASCII" in form else zlib.compress(data) if packed else data
        header += f"{declaration} @{mark}{f'(HxZip,{len(data)})' * packed}\n"
        body += b"\n@%d\n%s" % (mark, data)
    return write(name, header.encode() + body + b"\n")


def opened(file, sections=(), frames=None, **keys):
    """The trajectory as `analyze` opens it. Without a box among the keys, it is open and has none."""
    keys = ({} if "box" in keys or frames else {"periodic": False}) | keys | ({"file": file} if file else {})
    document = Document({"system": {"d": 1.0}, "trajectory": keys, **dict(sections)})
    return open_trajectory(document.validated(), frames, document).trajectory


def lines_of(frame):
    """The points of each fibre of a frame, which is checked to be as `Frame` promises."""
    assert frame.has_fibres
    assert (np.diff(frame.bodies) >= 0).all()
    np.testing.assert_allclose(np.linalg.norm(frame.cores.axes, axis=1), 1)
    halves = (frame.cores.axes * frame.cores.extents[:, None])[:, : frame.box.dimension]
    lines = []
    for rows in np.split(np.arange(len(halves)), frame.first_rows()[1:]):
        starts, ends = frame.positions[rows] - halves[rows], frame.positions[rows] + halves[rows]
        np.testing.assert_allclose(starts[1:], ends[:-1], atol=1e-9)
        is_a_point = not frame.cores.forms[rows].all()
        assert len(rows) == 1 if is_a_point else frame.cores.extents[rows].all()
        lines.append((np.vstack([starts[:1], ends])[is_a_point:].round(9) + 0.0).tolist())
    return lines


def codes_of(trajectory):
    return {remark.code for remark in (*trajectory.notes, *trajectory.warnings)}
