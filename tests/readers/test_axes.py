"""Rods and platelets in trajectories: every way to give their axes, and what is refused."""

import gzip
import io
import itertools
from pathlib import Path

import numpy as np
import pytest
from matplotlib.collections import PolyCollection
from scipy.spatial.transform import Rotation

import cpct
from cpct.drawing.style import Options
from cpct.results.plot import results_figure
from tests.support import DATA, reference, table_text

ROD = {"kind": "rod", "length": 10.0}
BOX = [30, 34, 38]
KEYS = ("mean_cluster_size", "links_per_particle", "largest_cluster_fraction", "alignment", "d_c")
_DUMP = gzip.decompress((DATA / "trajectories/rods.lammpstrj.gz").read_bytes()).decode()
CENTRES, AXES = np.split(np.loadtxt(io.StringIO(_DUMP), skiprows=9, max_rows=400)[:, 2:], 2, axis=1)
ENDS = np.hstack([CENTRES - 5 * AXES, CENTRES + 5 * AXES])


def quaternions(body):
    """With the scalar first, by SciPy."""
    turns = [Rotation.align_vectors([axis], [body])[0].as_quat() for axis in AXES]
    return np.roll(turns, 1, axis=1)


def analysed(trajectory=None, frames=None, shape=ROD, **system):
    config = {"system": {"d": 0.6, **system}, "shape": shape, "trajectory": trajectory}
    return cpct.analyze(config, frames)


def numbers(result):
    return pytest.approx([result.summary[key] for key in KEYS], rel=1e-6)


def table(header, *columns, **keys):
    Path("rods.csv").write_text(table_text(*np.column_stack(columns).T, header=header))
    return {"file": "rods.csv", "box": BOX, **keys}


@pytest.fixture(scope="module")
def expected():
    result = analysed({"file": DATA / "trajectories/rods.lammpstrj.gz", "stop": 1})
    return [result.summary[key] for key in KEYS]


@pytest.mark.parametrize("name", reference("shapes"))
def test_references(name, monkeypatch):
    case = reference("shapes")[name]
    monkeypatch.chdir(DATA / "trajectories")
    summary = cpct.analyze(case["config"]).summary
    assert {key: summary[key] for key in case["summary"]} == pytest.approx(case["summary"], abs=1e-9)


def test_a_row_of_the_scan_is_a_run_at_that_d():
    trajectory = {"file": DATA / "trajectories/blend.lammpstrj.gz"}
    scan = analysed(trajectory, shape={"kind": "platelet", "diameter": 5}).tables["percolation"]
    assert scan["d"][0] == 0
    for row in (0, len(scan["d"]) // 2):
        summary = analysed(trajectory, shape={"kind": "platelet", "diameter": 5}, d=scan["d"][row]).summary
        assert scan["mean_cluster_size"][row] == pytest.approx(summary["mean_cluster_size"])


@pytest.mark.parametrize(
    ("header", "columns", "shape", "keys"),
    [
        ("x,y,z,ux,uy,uz", (CENTRES, 3 * AXES), ROD, {}),
        ("x,y,z,mux,muy,muz,Length (nm)", (CENTRES, AXES, np.full(400, 10)), {"kind": "rod"}, {}),
        ("x,y,z,ax,ay,az", (CENTRES, AXES), ROD, {"columns": {"mux": "ax"}}),
        ("x,y,z,c_q[1],c_q[2],c_q[3],c_q[4]", (CENTRES, quaternions([0, 0, 1])), ROD, {}),
        ("x,y,z,qw,qx,qy,qz", (CENTRES, quaternions([1, 0, 0])), ROD | {"axis": "X"}, {}),
        ("x,y,z,quatw,quati,quatj,quatk", (CENTRES, quaternions([0, 3, 4])), ROD | {"axis": [0, 3, 4]}, {}),
        ("x1,y1,z1,x2,y2,z2", (ENDS,), None, {}),
        ("X0,Y0,Z0,X1,Y1,Z1", (ENDS / [1, 2, 4, 1, 2, 4],), None, {"scale": [1, 2, 4]}),
        ("x,y,z,start_x,start_y,start_z,end_x,end_y,end_z", (CENTRES, ENDS), {"kind": "rod"}, {}),
        ("px,py,pz,qx,qy,qz", (ENDS,), None, {"columns": {"x1": "px", "x2": "qx"}, "format": "table"}),
    ],
)
def test_tables(expected, header, columns, shape, keys):
    assert numbers(analysed(table(header, *columns, **keys), shape=shape)) == expected


def test_frames_from_python_and_gsd(expected):
    for axes, shape in ((AXES, ROD), (10 * AXES, {"kind": "rod"}), (quaternions([0, 0, 1]), ROD)):
        assert numbers(analysed(frames=[(CENTRES, BOX, axes)], shape=shape)) == expected
    hoomd = pytest.importorskip("gsd.hoomd")
    frame = hoomd.Frame()
    frame.configuration.box, frame.particles.N = [*BOX, 0, 0, 0], len(AXES)
    frame.particles.position, frame.particles.orientation = (
        CENTRES - np.divide(BOX, 2),
        quaternions([0, 0, 1]),
    )
    with hoomd.open("rods.gsd", "w") as file:
        file.append(frame)
    assert numbers(analysed({"file": "rods.gsd"})) == expected


def test_a_shell_lies_on_the_thickness(expected):
    trajectory = table("x1,y1,z1,x2,y2,z2,diameter", ENDS, np.full(400, 0.5))
    assert numbers(analysed(trajectory, shape=None, d=None, shell=0.1)) == expected


def test_a_rod_without_a_length_is_a_sphere():
    rods, spheres = (
        analysed(frames=[(CENTRES, BOX)], shape=shape, d=3) for shape in (ROD | {"length": 0}, None)
    )
    assert rods.summary == spheres.summary
    ends = analysed(table("x1,y1,z1,x2,y2,z2", CENTRES, CENTRES), shape=None, d=3)
    assert ends.summary["mean_cluster_size"] == spheres.summary["mean_cluster_size"] > 2


def test_sticks_whose_centres_lie_on_a_line_span_by_their_ends():
    ends = [
        [x - 1.1, 5 - tilt, x + 1.1, 5 + tilt]
        for x, tilt in zip(range(1, 10, 2), itertools.cycle((1, -1)), strict=False)
    ]
    summary = analysed(table("x1,y1,x2,y2", ends, box=[10, 10], periodic=False), shape=None, d=0).summary
    assert (summary["dimension"], summary["links_per_particle"], summary["spanning_probability"]) == (
        2,
        1.6,
        1,
    )


def test_a_wire_that_sticks_out_does_not_move_the_box():
    ends = [[-1, 5, 6, 5], [5, 4.9, 10.5, 6], [9.8, 1, 15, 1]]
    summary = analysed(table("x1,y1,x2,y2", ends, box=[10, 10], periodic=False), shape=None, d=0).summary
    assert summary["spanning_probability"] == 1


def test_rods_and_ranges_far_larger_than_an_open_box():
    trajectory = table("x,y,z,mux,muy,muz", CENTRES[:50], AXES[:50], periodic=False)
    assert analysed(trajectory, d=1e6).summary["links_per_particle"] == 49
    assert analysed(trajectory, shape=ROD | {"length": 3000}).summary["spanning_probability"] == 1
    with pytest.raises(cpct.InputError, match="share a unit"):
        analysed(trajectory, shape=ROD | {"length": 1e9})


@pytest.mark.parametrize(
    ("header", "columns", "shape", "keys", "words"),
    [
        ("x,y,z,mux,muy,muz", (CENTRES, AXES), ROD, {"scale": [1, 1, 0.5]}, "does not turn"),
        ("x1,y1,z1,x2,y2,z2", (ENDS,), {"kind": "platelet"}, {}, "holds the ends"),
        (
            "x,y,z,mux,muy,muz,length",
            (CENTRES, AXES, np.full(400, 2e-9)),
            ROD | {"length": 1e-9},
            {},
            "own lengths",
        ),
    ],
)
def test_what_is_not_used_draws_a_warning(header, columns, shape, keys, words):
    assert words in " ".join(analysed(table(header, *columns, **keys), shape=shape).summary["warnings"])


@pytest.mark.parametrize("shape", [ROD, {"kind": "platelet", "diameter": 4.0}])
def test_pictures_and_the_last_frame_show_the_shapes(shape):
    config = {"system": {"d": 0.6}, "shape": shape, "output": {"formats": ["npz", "xyz"]}}
    first = cpct.analyze(config, [(CENTRES, BOX, AXES)])
    first.save("out")
    rows = np.loadtxt("out/clusters.xyz", skiprows=2, usecols=range(7, 14))
    along = np.einsum("ij,ij->i", Rotation.from_quat(rows[:, :4]).apply([0, 0, 1]), AXES)
    assert abs(along) == pytest.approx(1)
    assert rows[0, 4:] == pytest.approx([0.3, 0.3, 5.3] if shape is ROD else [2.3, 2.3, 0.3])
    again = analysed({"file": "out/clusters.xyz"}, shape={"kind": shape["kind"]})
    assert numbers(again) == [first.summary[key] for key in KEYS]

    (axes,) = results_figure([cpct.load_result("out")], ["rods"], Options(quantities=("view",))).axes
    (drawn,) = (each for each in axes.collections if isinstance(each, PolyCollection))
    widths = [
        np.linalg.svd(path.vertices - path.vertices[0], compute_uv=False)[1] for path in drawn.get_paths()
    ]
    assert len(widths) == 400
    assert (np.median(widths) > 1) == (shape is not ROD)


FLAT, IN_THE_PLANE = CENTRES * [1, 1, 0], np.tile([0.6, 0, 0, 0.8], (400, 1))


@pytest.mark.parametrize(
    ("frame", "keys", "words"),
    [
        ((CENTRES, BOX), {}, "which way each rod points"),
        ((CENTRES, BOX, AXES), {"shape": None}, "has axes, and the config no shape"),
        ((CENTRES, BOX, AXES[1:]), {}, "the axes have the shape"),
        ((CENTRES, BOX, 0 * AXES), {}, "axis of a rod is 0"),
        ((CENTRES, BOX, np.nan * AXES), {}, "no number"),
        ((CENTRES, BOX, 2 * IN_THE_PLANE), {}, "norm 1"),
        ((CENTRES, BOX, AXES), {"shape": {"kind": "rod"}}, "shape.length is missing"),
        ((CENTRES, BOX, AXES), {"shape": ROD | {"distribution": "uniform", "cv": 0.2}}, "which rod"),
        ((CENTRES, BOX, AXES), {"shape": ROD | {"length": 1e5}}, "share a unit"),
        ((CENTRES, BOX, AXES), {"d": None}, "system.d is missing"),
        ((FLAT, BOX, IN_THE_PLANE), {}, 'shape.axis = "x"'),
        ((FLAT, BOX, IN_THE_PLANE), {"shape": {"kind": "platelet", "diameter": 1}}, "needs 3D"),
    ],
)
def test_refusals(frame, keys, words):
    with pytest.raises(cpct.InputError, match=words):
        analysed(frames=[frame], **keys)


def test_a_range_of_0_and_half_a_quaternion_are_refused():
    with pytest.raises(cpct.InputError, match="unless the particles are rods"):
        analysed(table("x,y,z", CENTRES), shape=None, d=0)
    with pytest.raises(cpct.InputError, match="no column for quati"):
        analysed(table("x,y,z,w", CENTRES, AXES[:, 0], columns={"quatw": "w"}))
