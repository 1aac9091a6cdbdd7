"""Amira's SpatialGraph, VTK and SWC: whole, cut short and damaged."""

import gzip
from pathlib import Path

import numpy as np
import pytest

import cpct
from tests.readers.test_fibres import joined_points, read, undirected
from tests.readers.traced_files import amira, opened, swc, vtk, write
from tests.support import DATA

VTK_FILES = sorted(path.name for path in (DATA / "vtk").iterdir() if "lz4" not in path.name)
TRUNK = [[0, 0, 0], [1, 0, 1], [2, 1, 1]]
BRANCHES = [[[2, 1, 1], [3, 3, 1], [3, 4, 2]], [[4, 0, 0], [2, 1, 1]]]
APART = [[7, 7, 7], [7, 8, 9]]
TREE = [TRUNK, *BRANCHES, APART]
WITH_SIZES = {"system": {"shell": 0.1}}


@pytest.mark.parametrize("name", VTK_FILES)
def test_files_of_vtks_own_writers(name):
    lines, frame, codes = read(DATA / "vtk" / name, WITH_SIZES)
    assert lines == [
        [[0, 0, 0], [3, 4, 0], [3, 4, 12]],
        [[3, 0, 3], [3, 4, 0], [3, 6, 0]],
        [[7, 7, 7], [7, 7, 8.5]],
    ]
    assert joined_points(frame) == [[[3, 4, 0]] * 4]
    assert (frame.radii.tolist(), frame.kinds.tolist()) == ([0.5] * 4 + [0.25], [0] * 4 + [1])
    assert "unused-arrays" in codes
    assert read(DATA / "vtk" / name, where={"grey value": [5, 6]})[0] == lines[2:]


def test_vtk_cells_of_two_points_are_chained_between_branch_points():
    pieces = [line[k : k + 2] for line in TREE for k in range(len(line) - 1)]
    lines, frame, codes = read(vtk(pieces[::-1]))
    assert (undirected(lines), joined_points(frame)) == (undirected(TREE), [[[2, 1, 1]] * 3])
    assert "pieces-chained" in codes


def test_a_label_on_vtk_cells_keeps_fibres_whole_where_they_cross():
    file = write(
        "cross.vtk",
        "# vtk DataFile Version 2.0\n\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS 5 float 1 1 0 0 1 0 2 1 0 1 0 0 1 2 0\n"
        "CELLS 5 16\n2 1 0\n2 3 0\n2 0 2\n2 0 4\n3 0 1 3\nCELL_TYPES 5\n3 3 3 3 5\n"
        "CELL_DATA 5\nSCALARS FiberID int 1\nLOOKUP_TABLE default\n1 2 1 2 0\n",
    )
    lines, frame, codes = read(file)
    assert lines == [[[0, 1], [1, 1], [2, 1]], [[1, 0], [1, 1], [1, 2]]]
    assert (joined_points(frame), "cells-ignored" in codes) == ([[[1, 1]] * 4], True)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"form": "BINARY"},
        {"form": "BINARY-LITTLE-ENDIAN"},
        {"form": "BINARY-LITTLE-ENDIAN", "packed": True},
    ],
)
def test_a_spatial_graph(options):
    file = amira(TREE, **options)
    lines, frame, codes = read(file, WITH_SIZES, columns={"radius": "thickness", "type": "Label"})
    assert (lines, joined_points(frame)) == (TREE, [[[2, 1, 1]] * 3])
    assert (set(frame.radii), frame.kinds.tolist()) == ({0.25}, [0, 0, 1, 1, 2, 3])
    assert not codes & {"edges-extended", "repeated-points"}
    assert any("'Label', 'thickness'" in note for note in opened(file).notes)


def test_edges_that_run_backwards_or_lack_their_vertices():
    vertices = [TRUNK[0], TRUNK[2], BRANCHES[0][2], [9, 9, 9]]
    file = amira([TRUNK[::-1], BRANCHES[0][1:2]], vertices=vertices, edges=[[0, 1], [1, 2]])
    lines, frame, codes = read(file)
    assert (undirected(lines), joined_points(frame)) == ([TRUNK, BRANCHES[0]], [[[2, 1, 1]] * 2])
    assert codes >= {"edges-extended", "unused-arrays"}


def test_an_edge_of_no_length_still_joins_and_a_loop_closes():
    ring = [[2, 1, 1], [3, 3, 1], [3, 4, 2], [2, 1, 1]]
    file = amira(
        [TRUNK, [TRUNK[2]] * 2, ring], vertices=[TRUNK[0], *[TRUNK[2]] * 2], edges=[[0, 1], [1, 2], [2, 2]]
    )
    lines, frame, _ = read(file)
    assert (lines, joined_points(frame)) == ([TRUNK, ring], [[[2, 1, 1]] * 3])


def test_a_transformation_is_named_as_unused():
    matrix = "TransformationMatrix {} 0 0 0 0 1 0 0 0 0 1 0 0 0 0 1,"
    assert "transformation-unused" in read(amira(TREE, parameters=matrix.format(2)))[2]
    assert "transformation-unused" not in read(amira(TREE, parameters=matrix.format(1)))[2]


SWC = """# id type x y z radius parent
10 2 0 0 0 1 -1
12 2 2 1 1 1 11
11 2 1 0 1 1 10

13 2 3 3 1 1 12
14 2 3 4 2 1 13
15 3 4 0 0 1 12
20 2 7 7 7 2 -1
21 2 7 8 9 4 20
"""


def test_the_lines_of_swc_run_between_branch_points():
    lines, frame, _ = read(write("tree.swc.gz", gzip.compress(SWC.encode())), WITH_SIZES)
    assert (undirected(lines), joined_points(frame)) == (undirected(TREE), [[[2, 1, 1]] * 3])
    assert frame.radii.tolist() == [1] * 5 + [3]
    lines, frame, _ = read(write("tree.swc", SWC), types=[2])
    assert (lines, frame.joints) == ([TRUNK + BRANCHES[0][1:], APART], None)
    assert len(opened("tree.swc", unit="particle").opening[0].frame.positions) == 8


def test_a_table_whose_seventh_column_is_no_parent_is_not_swc():
    rows = "".join(f"{k + 1} 1 {k} {k * k % 7} {k % 3} 0.5 {k // 4 - 1}\n" for k in range(40))
    assert opened(write("atoms.txt", f"# id type x y z radius cluster\n{rows}")).unit == "particle"


def test_a_file_of_lines_is_open_unless_it_is_given_a_box():
    for file in (amira(TREE), vtk(TREE), swc(TREE)):
        assert opened(file, periodic=None).opening[0].frame.box.periodic == (False,) * 3
        assert opened(file, box=[10]).opening[0].frame.box.periodic == (True,) * 3


@pytest.mark.parametrize(
    ("make", "keys", "cause"),
    [
        (lambda: DATA / "vtk" / "lines-lz4.vtp", {}, "Save it with ZLib"),
        (lambda: write("a.vti", '<VTKFile type="ImageData"></VTKFile>'), {}, "type ImageData"),
        (lambda: write("a.am", "# Avizo 3D ASCII 2.0\ndefine Lattice 1 1 1\n"), {}, "no SpatialGraph"),
        (lambda: amira(TREE, vertices=TRUNK, edges=[[0, 3]] * 4), {}, "EdgeConnectivity has numbers"),
        (lambda: vtk([TRUNK, [[1, 1, np.nan], [2, 2, 2]]]), {}, "no finite number"),
        (lambda: vtk(TREE), {"unit": "particle"}, "only be analysed as fibres"),
        (lambda: amira(TREE), {"columns": {"fibre": "Label"}}, "role fibre has no meaning"),
        (lambda: write("a.swc", SWC.replace("4 20", "4 19")), {}, "parent 19, which is missing"),
        (lambda: write("a.swc", SWC + SWC), {"format": "swc"}, "several points have the id 10"),
    ],
)
def test_bad_files(make, keys, cause):
    with pytest.raises(cpct.InputError, match=cause):
        opened(make(), **keys)


@pytest.mark.slow_except("amira", "lines-42-binary.vtk", "lines-appended.vtp")
@pytest.mark.parametrize("name", ["amira", "amira-binary", *VTK_FILES])
def test_a_file_that_is_cut_short_or_damaged_is_read_or_refused(name):
    """A cut file never gives other lines than the whole one, unless the cut shortens its very last number."""
    file = (
        amira(TREE, form="BINARY" if "binary" in name else "ASCII")
        if "amira" in name
        else DATA / "vtk" / name
    )
    content = Path(file).read_bytes()
    whole = read(file)[0]
    rng = np.random.default_rng(0)
    for at in rng.integers(30, len(content), 40):
        for is_cut in (True, False):
            damaged = content[:at] + (b"" if is_cut else rng.bytes(1) + content[at + 1 :])
            try:
                with np.errstate(all="ignore"):
                    trajectory = opened(write("damaged", damaged))
            except cpct.InputError:
                continue
            assert not is_cut or len(trajectory.opening[0].frame.particles().positions) == len(whole)
