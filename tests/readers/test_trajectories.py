"""One run, written in every format and form, gives one answer."""

import gzip
import json
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cpct
from tests.support import DATA, parse_csv, reference

CASES = reference("trajectories")
VECTORS = np.array([[7.0, 0, 0], [-1.5, 6, 0], [1, 2, 6.5]])
SHARES = np.random.default_rng(0).random((3, 90, 3))
POINTS = np.round(SHARES @ VECTORS, 2)
NAMES = ["OW", "HW", "HW"] * 30
D = 1.1037  # no pair is so close to it that single precision matters
BOX = ["--box", ",".join(map(str, VECTORS.ravel()))]
EXPECTED = {}


def expected_size():
    if not EXPECTED:
        EXPECTED.update(cpct.analyze({"system": {"d": D}}, ((points, VECTORS) for points in POINTS)).summary)
    return pytest.approx(EXPECTED["mean_cluster_size"], rel=1e-12)


def rows(form, points, step=0):
    shares = points @ np.linalg.inv(VECTORS)
    return "".join(
        form.format(*p, *s, id=i + 1, name=NAMES[i], mol=i // 3 + 1, step=step) + "\n"
        for i, (p, s) in enumerate(zip(points, shares, strict=True))
    )


def dump(
    points, step, columns="id element mol x y z", form="{id} {name} {mol} {0:.2f} {1:.2f} {2:.2f}", box=None
):
    box = box or "xy xz yz pp pp pp\n-1.5 8 -1.5\n0 8 1\n0 6.5 2"
    head = (
        f"ITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ATOMS\n90\nITEM: BOX BOUNDS {box}\nITEM: ATOMS {columns}\n"
    )
    return head + rows(form, points)


def each(write, *arguments, **options):
    return "".join(write(points, 100 * index, *arguments, **options) for index, points in enumerate(POINTS))


def xyz(points, step, comment, form="{name} {0:.2f} {1:.2f} {2:.2f}"):
    return f"90\n{comment}\n" + rows(form, points)


def table(header, form):
    return header + each(lambda points, step: rows(form, points, step))


DUMP, LATTICE = each(dump), 'Lattice="7 0 0 -1.5 6 0 1 2 6.5"'
TRACKED = table("y,x,mass,z,frame,particle\n", "{1:.2f},{0:.2f},,{2:.2f},{step},{id}")
WITH_A_BOX = {
    "dump": DUMP,
    "scaled": each(dump, "zs id xs ys", "{5:.17e} {id} {3} {4}"),
    "general triclinic": each(dump, box="abc origin pp pp pp\n7 0 0 0\n-1.5 6 0 0\n1 2 6.5 0"),
    "time and units": "ITEM: UNITS\nlj\n" + DUMP.replace("ITEM: TIMESTEP", "ITEM: TIME\n0.5\nITEM: TIMESTEP"),
    "title, lower case, Windows": ("my run\n" + DUMP.lower()).replace("\n", "\r\n"),
    "old Mac, no last line end": DUMP.replace("\n", "\r")[:-1],
    "utf-16": DUMP.encode("utf-16"),
    "decimal commas": DUMP.replace(".", ","),
    "gzip": gzip.compress(DUMP.encode()),
    "extended xyz": each(xyz, LATTICE),
    "with properties": each(
        xyz, f"Properties=id:I:1:pos:R:3:species:S:1 {LATTICE}", "{id} {0} {1} {2} {name}"
    ),
}
WITHOUT_A_BOX = {
    "xyz": each(xyz, ""),
    "trackpy": TRACKED,
    "by track": "\n".join(
        [TRACKED.split()[0], *sorted(TRACKED.split()[1:], key=lambda row: row.split(",")[-1])]
    ),
    "spreadsheet": table('run 3\n"Frame";"X (µm)";"Y (µm)";"Z (µm)"\n', "{step};{0};{1};{2}").replace(
        ".", ","
    ),
    "TrackMate": table(
        "LABEL,POSITION_X,POSITION_Y,POSITION_Z,FRAME\n,(um),(um),(um),\n", "ID{id},{0},{1},{2},{step}"
    ),
    "savetxt": table("# t x y z\n", "{step:.18e} {0:.18e} {1:.18e} {2:.18e}"),
    "no header": table("", "{step}\t{0}\t{1}\t{2}"),
}


def analyze(cli, *arguments, stdin=b"", d=D):
    run = cli("analyze", *arguments, "--d", d, "--json", stdin=stdin)
    assert run.code == 0, run.err
    return json.loads(run.out)


@pytest.mark.parametrize("name", CASES)
def test_reference(name):
    case = CASES[name]
    trajectory = case["config"]["trajectory"]
    file = {"file": DATA / "trajectories" / trajectory["file"]}
    result = cpct.analyze(case["config"] | {"trajectory": trajectory | file})
    assert result.summary["dimension"] == case["dimension"]
    scan = result.tables["percolation"]
    (row,) = np.flatnonzero(np.isclose(scan["d"], result.summary["d"], rtol=1e-12))
    for key, value in case["summary"].items():
        assert result.summary[key] == pytest.approx(value, rel=1e-12)
        assert key == "frames" or scan[key][row] == pytest.approx(value, rel=1e-12)
    assert scan["mean_cluster_size"][0] == 1
    assert scan["largest_cluster_fraction"][-1] > 0.5


@pytest.mark.parametrize("name", [*WITH_A_BOX, *WITHOUT_A_BOX])
def test_text_formats(name, cli):
    box = BOX if name in WITHOUT_A_BOX else []
    summary = analyze(cli, "-", *box, stdin=(WITH_A_BOX | WITHOUT_A_BOX)[name])
    assert (summary["frames"], summary["mean_cluster_size"]) == (3, expected_size())


def write_with_chemfiles(path):
    chemfiles = pytest.importorskip("chemfiles")
    with chemfiles.Trajectory(path, "w") as file:
        for step, points in enumerate(POINTS):
            frame = chemfiles.Frame()
            frame.step, frame.cell = step, chemfiles.UnitCell(VECTORS.T)
            for name, point in zip(NAMES, points, strict=True):
                frame.add_atom(chemfiles.Atom(name), point)
            for molecule in range(30):
                residue = chemfiles.Residue("SOL", molecule + 1)
                for atom in range(3):
                    residue.atoms.append(3 * molecule + atom)
                frame.add_residue(residue)
            file.write(frame)


@pytest.mark.parametrize(("suffix", "unit"), [("xtc", 10), ("trr", 10), ("gro", 10), ("dcd", 1), ("nc", 1)])
def test_binary_formats_in_their_own_unit(suffix, unit, cli):
    write_with_chemfiles(f"run.{suffix}")
    content = Path(f"run.{suffix}").read_bytes()
    summary = analyze(cli, f"run.{suffix}", d=D / unit)
    assert (summary["frames"], summary["mean_cluster_size"]) == (3, expected_size())
    assert analyze(cli, "-", stdin=gzip.compress(content), d=D / unit)["mean_cluster_size"] == expected_size()
    cut = analyze(cli, "-", stdin=content[:-100], d=D / unit)
    assert (cut["frames"], "cut short" in cut["warnings"][0]) == (2, True)
    assert sorted(path.name for path in Path().iterdir()) == ["out", f"run.{suffix}"]


def test_gsd(cli):
    hoomd = pytest.importorskip("gsd.hoomd")
    with hoomd.open("run.gsd", "w") as file:
        for points in POINTS:
            frame = hoomd.Frame()
            frame.configuration.box = [7, 6, 6.5, -1.5 / 6, 1 / 6.5, 2 / 6.5]
            frame.particles.N, frame.particles.position = 90, points - VECTORS.sum(axis=0) / 2
            file.append(frame)
    assert analyze(cli, "run.gsd")["mean_cluster_size"] == expected_size()


def test_topology_types_and_molecules(cli):
    write_with_chemfiles("run.xtc")
    write_with_chemfiles("run.gro")
    for options in (["--types", "OW"], ["--unit", "molecule", "--types", "HW"]):
        binary = analyze(cli, "run.xtc", "--topology", "run.gro", *options, d=0.9 * D / 10)
        text = analyze(cli, "-", *options, stdin=DUMP, d=0.9 * D)
        assert binary["mean_cluster_size"] == text["mean_cluster_size"] > 1
        assert binary.get("molecules", binary["particles"]) == 30


def test_the_missing_extra_is_named(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "chemfiles", None)
    assert '".[trajectories]"' in cli("analyze", "-", stdin=b"\0\0\x07\xcb" + bytes(90)).err


def test_a_file_for_each_frame_and_slices(cli):
    for step, points in zip((5, 20, 100), POINTS, strict=True):
        Path(f"dump.{step}").write_text(dump(points, step))
    for files in (["dump.100", "dump.20", "dump.5"], ["dump.*"]):
        assert analyze(cli, *files, "-o", "result")["mean_cluster_size"] == expected_size()
        assert list(cpct.load_result("result").tables["frames"]["step"]) == [5, 20, 100]
    for options, frames in ((["--start", -2], [1, 2]), (["--step", 2], [0, 2]), (["--stop", 1], [0])):
        analyze(cli, "dump.*", *options, "-o", "result")
        assert list(cpct.load_result("result").tables["frames"]["frame"]) == frames


@pytest.mark.parametrize("missing", [2, 7, 300, len(DUMP) // 3 - 25])
@pytest.mark.parametrize("packed", [False, True])
def test_a_last_frame_cut_short_is_dropped(missing, packed, cli):
    content = gzip.compress(DUMP.encode())[: -20 - missing // 9] if packed else DUMP[:-missing]
    summary = analyze(cli, "-", stdin=content)
    assert (summary["frames"], "cut short" in summary["warnings"][0]) == (2, True)


@pytest.mark.parametrize(("missing", "frames"), [(1, 2), (2, 1), (6, 1)])
def test_two_particles_need_no_last_line_end(missing, frames):
    content = (2 * "2\n\nA 0.50 0.50 0.50\nA 1.50 0.50 0.75\n")[:-missing]
    Path("pair.xyz").write_text(content)
    summary = cpct.analyze({"system": {"d": D}, "trajectory": {"file": "pair.xyz", "box": [9, 9, 9]}}).summary
    assert (summary["frames"], summary["mean_cluster_size"]) == (frames, 2)


def with_line(number, text):
    lines = DUMP.split("\n")
    return "\n".join([*lines[: number - 1], *([text] if text else []), *lines[number:]])


@pytest.mark.parametrize(
    ("content", "options", "phrases"),
    [
        (with_line(120, "1 OW 1 nan 0 0"), [], ["frame 1, line 120", "x is 'nan'"]),
        (with_line(120, "1 OW 1 0 0"), [], ["frame 1, line 120", "5 values"]),
        (with_line(120, ""), [], ["frame 1, line 198"]),
        (with_line(106, "0 inf 1"), [], ["frame 1, line 106"]),
        (WITHOUT_A_BOX["xyz"], [], ["frame 0, line 2", "trajectory.box"]),
        (DUMP, ["--types", "O"], ["no type 'O'", "HW, OW"]),
        (WITH_A_BOX["scaled"], ["--unit", "molecule"], ["no molecules"]),
        (DUMP, ["--d", 11], ["own images"]),
        (DUMP.replace("\n90\n", "\n9000000000\n"), [], ["past the limit"]),
        ("r,g\n" + "0.5,1.5\n" * 9, [], ["cpct solve"]),
    ],
    ids=range(10),
)
def test_bad_input(content, options, phrases, cli):
    run = cli("analyze", "-", "--d", D, *options, stdin=content)
    assert run.code == 2
    assert all(phrase in run.err for phrase in phrases), run.err


@given(
    st.sampled_from([DUMP, WITH_A_BOX["with properties"], TRACKED]),
    st.lists(
        st.tuples(
            st.floats(0, 1) | st.floats(0, 0.02),
            st.sampled_from([0, 1, 5, 60, 9999]),
            st.sampled_from(["", "\n", ",", " ", "-", "nan", "e30", '"', "#", "\0", "9999", "0"]),
        ),
        min_size=1,
        max_size=3,
    ),
)
def test_damaged_files_never_crash(cli, content, edits):
    for place, removed, inserted in edits:
        start = int(place * len(content))
        content = content[:start] + inserted + content[start + removed :]
    assert cli("analyze", "-", "--d", D, *(BOX if "mass" in content else []), stdin=content).code in (0, 2)


def test_the_first_minimum_is_the_default_range(cli):
    run = cli("analyze", DATA / "trajectories/box.lammpstrj.gz", "--json")
    assert 1.5 < json.loads(run.out)["d"] < 1.8
    assert "first minimum" in run.err
    assert "--d" in cli("analyze", "-", stdin=DUMP).err


def test_the_stored_frame_holds_each_cluster_in_one_piece(cli):
    analyze(cli, "-", "--set", "output.formats=['csv','xyz']", "-o", "result", stdin=DUMP, d=0.9)
    columns = np.loadtxt("result/clusters.xyz", skiprows=2, usecols=range(1, 6))
    largest = columns[columns[:, 3] == 1]
    assert len(largest) == largest[0, 4] == cpct.load_result("result").tables["frames"]["largest_cluster"][-1]
    radius = np.sqrt(largest[:, :3].var(axis=0).sum())
    analyze(cli, "result/clusters.xyz", "-o", "again", d=0.9)
    assert parse_csv(Path("again/clusters.csv").read_text())["gyration_radius"][-1] == pytest.approx(radius)


def test_plot_compare_and_sweep(cli):
    Path("run").write_text(DUMP)
    Path("c.toml").write_text(
        '[trajectory]\nfile = "run"\n[sweep]\ncommand = "analyze"\n"system.d" = [0.8, 0.9]'
    )
    assert cli("sweep", "c.toml", "-j", 1).code == 0
    assert cli("analyze", "-", "-o", "again", stdin=Path("out/c/d-0.8/run.toml").read_bytes()).code == 0
    assert cli("compare", "again", "out/c/d-0.8", "--tolerance", 0).code == 0
    assert cli("plot", "again", "out/c/d-0.9").code == 0
    assert Path("again/plot.png").stat().st_size > 50_000


@pytest.mark.slow
def test_memory_does_not_grow_with_the_frames():
    peaks = []
    for frames in (1, 64, 256):
        tracemalloc.start()
        cpct.analyze({"system": {"d": D}}, ((POINTS[0], VECTORS) for _ in range(frames)))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1]
