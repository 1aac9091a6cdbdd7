"""Tables of centrelines and chains of beads: the fibres that are made of them, and what is said about it."""

import itertools
import json
import shlex
from pathlib import Path

import numpy as np
import pytest

import cpct
from cpct.model.frame import POINT
from tests.readers.traced_files import codes_of, lines_of, opened, pieces_table, points_table, table, write
from tests.support import DATA

BENT = [[0, 0], [3, 4], [3, 6]]
OTHER = [[5, 0], [6, 1], [8, 1], [9, 3]]


def read(file, sections=(), frames=None, **keys):
    """The lines of the first frame, that frame, and the codes of all remarks."""
    trajectory = opened(file, sections, frames, **keys)
    frame = trajectory.opening[0].frame
    return lines_of(frame), frame, codes_of(trajectory)


def undirected(lines):
    return sorted(min(line, line[::-1]) for line in lines)


def joined_points(frame):
    """For each joint, the places of the ends that it joins."""
    halves = (frame.cores.axes * frame.cores.extents[:, None])[:, : frame.box.dimension]
    ends = np.stack([frame.positions - halves, frame.positions + halves], axis=1).round(9)
    return sorted(
        sorted(ends[frame.joints == n].tolist()) for n in np.unique(frame.joints[frame.joints >= 0])
    )


def arcs(count=30, points=12, dimension=3, step=0.5, turn=0.15):
    rng = np.random.default_rng(0)
    axes = rng.normal(size=(count, 1, dimension))
    axes = axes / np.linalg.norm(axes, axis=2, keepdims=True)
    axes = axes + turn * rng.normal(size=(count, points, dimension)).cumsum(axis=1)
    steps = step * axes / np.linalg.norm(axes, axis=2, keepdims=True)
    return 20 * rng.random((count, 1, dimension)) + steps.cumsum(axis=1)


@pytest.mark.parametrize("heading", ["fibre", "Fiber ID", "fibre_id", "FilamentID", "FIBER"])
def test_a_column_of_fibres_is_found_by_its_name(heading):
    lines, frame, codes = read(points_table([BENT, OTHER], heading=heading))
    assert (lines, frame.joints) == ([BENT, OTHER], None)
    assert "rows-read-as-fibres" in codes


@pytest.mark.parametrize("columns", [{"fibre": "track"}, {"fiber": 1}, ["fibre", "x", "y"]])
def test_the_role_of_a_fibre(columns):
    assert read(points_table([BENT, OTHER], heading="track"), columns=columns)[0] == [BENT, OTHER]


def test_the_unit_particle_keeps_the_rows_apart():
    spheres = opened(points_table([BENT, OTHER]), unit="particle").opening[0].frame
    assert (len(spheres.positions), spheres.cores, spheres.bodies) == (7, None, None)
    rods = opened(pieces_table([BENT, OTHER]), unit="particle").opening[0].frame
    assert (len(rods.cores.forms), rods.bodies) == (5, None)


def test_interleaved_rows_with_labels_of_text_in_several_frames():
    rows = [("b", *BENT[0]), ("a", *OTHER[0]), ("b", *BENT[1]), ("a", *OTHER[1]), ("b", *BENT[2])]
    file = table("fibre,x,y,frame", [(*row, frame) for row in rows for frame in (0, 1)])
    for numbered in opened(file, scale=[2]).frames():
        assert lines_of(numbered.frame) == [[[0, 0], [6, 8], [6, 12]], [[10, 0], [12, 2]]]


def test_a_frame_that_is_longer_than_several_chunks(monkeypatch):
    monkeypatch.setattr("cpct.readers.trajectories.formats.table._ROWS_PER_CHUNK", 50)
    lines = arcs().round(3)
    rows = [(frame, f"f{n}", *point) for frame in range(3) for n, line in enumerate(lines) for point in line]
    frames = list(opened(table("frame,fibre,x,y,z", rows)).frames())
    assert [lines_of(each.frame) for each in frames] == [lines.tolist()] * 3


@pytest.mark.parametrize(
    ("order", "numbers", "code"),
    [([2, 0, 3, 1], [2, 0, 3, 1], "points-sorted"), ([0, 1, 2, 3], [7, 2, 9, 4], "point-ids-unused")],
)
def test_a_column_that_numbers_the_points(order, numbers, code):
    rows = [(1, number, *OTHER[at]) for at, number in zip(order, numbers, strict=True)]
    lines, _, codes = read(table("fibre,point,x,y", rows))
    assert (lines, code in codes) == ([OTHER], True)


def test_shuffled_points_draw_a_warning_and_a_freely_jointed_chain_does_not():
    assert "fibres-zigzag" in read(points_table(arcs()[:, [3, 9, 0, 7, 1, 11, 4, 8, 2]]))[2]
    walks = np.random.default_rng(0).normal(size=(30, 12, 3)).cumsum(axis=1)
    assert "fibres-zigzag" not in read(points_table(walks))[2]


def test_repeated_points_and_fibres_of_one_point():
    lines, frame, codes = read(points_table([[BENT[0], *BENT, BENT[2]], [[7, 7]], [[8, 8], [8, 8]], OTHER]))
    assert lines == [BENT, [[7, 7]], [[8, 8]], OTHER]
    assert np.count_nonzero(frame.cores.forms == POINT) == 2
    assert codes >= {"repeated-points", "fibres-of-one-point"}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("fibre,x,y\n1,0,0\n1,nan,1\n1,2,2\n", "line 3: x is 'nan'"),
        ("fibre,x,y\n1,0,0\n,1,1\n,2,3\n", "nothing in the column 'fibre'"),
        ("fibre,x,y\n1,0,0\n1,1,0\n1,2,0\n2,4,0\n", "lie on one line"),
    ],
)
def test_bad_tables(text, cause):
    with pytest.raises(cpct.InputError, match=cause):
        opened(write("bad.csv", text))


def test_pieces_in_any_order_and_direction_within_their_rounding():
    rows = [
        (1, 8, 1, 6.001, 1),
        (2, 3, 4, 3, 6),
        (1, 8, 1, 9, 3),
        (2, 3, 4, 0, 0),
        (1, 5, 0, 6, 1),
        (1, 8, 1, 8, 1),
    ]
    lines, frame, codes = read(table("fibre,x1,y1,x2,y2", rows))
    np.testing.assert_allclose(undirected(lines)[1], OTHER, atol=0.002)
    assert (undirected(lines)[0], frame.joints, "pieces-do-not-join" in codes) == (BENT, None, False)


def test_pieces_that_branch_or_do_not_join():
    star = [(1, 0, 0, 1, 1), (1, 1, 1, 2, 0), (1, 1, 1, 1, 3), (1, 1, 3, 2, 4)]
    lines, frame, codes = read(table("fibre,x1,y1,x2,y2", [*star, (2, 2, 4, 5, 5)]))
    assert (len(lines), joined_points(frame)) == (4, [[[1, 1]] * 3])
    assert ("fibres-joined" in codes, "pieces-do-not-join" in codes) == (True, False)
    lines, frame, codes = read(table("fibre,x1,y1,x2,y2", [(1, 0, 0, 1, 1), (1, 2, 1, 3, 0)]))
    assert (len(lines), frame.joints, "pieces-do-not-join" in codes) == (2, None, True)


def test_pieces_without_labels_or_by_their_centres_and_axes():
    rows = [(*a, *b) for line in (BENT, OTHER) for a, b in itertools.pairwise(line)]
    assert read(table("x1,y1,x2,y2", rows[::-1]), unit="fibre")[0] == [OTHER, BENT]
    file = table("fibre,x,y,ux,uy,length", [(1, 1.5, 2, 0.6, 0.8, 5), (1, 3, 5, 0, -1, 2)])
    assert read(file, {"shape": {"kind": "rod"}})[0] == [BENT]


def test_one_row_for_each_fibre_is_a_rod():
    file = table("Fiber ID,x,y,ux,uy,length", [(1, 1.5, 2, 0.6, 0.8, 5), (2, 3, 5, 0, -1, 2)])
    trajectory = opened(file, {"shape": {"kind": "rod"}})
    assert (trajectory.unit, trajectory.opening[0].frame.cores.extents.tolist()) == ("particle", [2.5, 1])


def test_only_rows_that_stay_spheres_are_doubted_for_their_length():
    rows = [(1, 0, 0, 7), (1, 3, 4, 7), (2, 5, 0, 2)]
    assert "shape-ignored" not in codes_of(opened(table("fibre,x,y,length", rows)))
    assert "shape-ignored" in codes_of(opened(table("fibre,x,y,length", rows[1:])))


def test_no_piece_bridges_the_points_that_are_left_out():
    rows = [(1, k, k % 2, int(k not in (2, 4))) for k in range(7)] + [(2, 0, 5, 0), (2, 1, 6, 0)]
    for keys in ({"types": [1]}, {"where": {"type": [1, 1]}}):
        lines, _, codes = read(table("fibre,x,y,type", rows), **keys)
        assert (lines, "fibres-cut" in codes) == ([[[0, 0], [1, 1]], [[3, 1]], [[5, 1], [6, 0]]], True)
    lines, _, codes = read(pieces_table([OTHER, BENT]), where={"y": [0.75, 2.5]})
    assert (lines, "pieces-do-not-join" in codes) == ([OTHER[1:], BENT[:2]], False)


def test_a_fibre_has_one_type_one_radius_and_one_id():
    rows = [(7, 0, 0, "A", 1), (7, 3, 4, "B", 2), (7, 3, 6, "B", 4), (3, 5, 0, "A", 1), (3, 6, 1, "A", 1)]
    sections = {"system": {"shell": 0.1}, "output": {"formats": ["network"]}}
    _, frame, codes = read(table("fibre,x,y,type,diameter", rows), sections)
    assert (frame.kinds.tolist(), frame.ids.tolist()) == ([1, 1, 0], [7, 7, 3])
    np.testing.assert_allclose(2 * frame.radii, [(5 * 1.5 + 2 * 3) / 7] * 2 + [1])
    assert codes >= {"fibre-types-vary", "fibre-radii-vary"}


def test_an_open_box_holds_the_fibres_or_stays_at_zero_if_they_stick_out():
    inside = [[[30, 31], [36, 35], [40, 39]], [[31, 30], [32, 37], [34, 40]]]
    assert read(points_table(inside), box=[10, 10], periodic=False)[1].box.origin.tolist() == [30, 30]
    beyond = [[[-4, 1], [3, 2], [6, 5]], [[4, 3], [8, 4], [11, 9]]]
    _, frame, codes = read(points_table(beyond), box=[10, 10], periodic=False)
    assert (frame.box.origin.tolist(), "outside-open-faces" in codes) == ([0, 0], False)


def test_the_remedy_for_folded_fibres_works(cli):
    def run(file, *options):
        done = cli("analyze", file, "--d", 1, "--box", 20, "--periodic", "yes", "--json", *options)
        return json.loads(done.out)

    whole = run(points_table(arcs()))
    folded = run(points_table(arcs() % 20, "folded.csv"))
    assert not any("folded" in warning for warning in whole["warnings"])
    (warning,) = (warning for warning in folded["warnings"] if "folded" in warning)
    mended = run("folded.csv", *shlex.split(warning[warning.index("--unit") : warning.index("'. If") + 1]))
    assert mended["fibre_length"] == pytest.approx(5.5) != folded["fibre_length"]
    assert mended["links_per_particle"] == whole["links_per_particle"]


def test_a_folded_fibre_is_noticed_among_others_that_leave_the_box():
    assert "fibres-folded" in read(points_table([*arcs(), *arcs() % 20]), box=[20])[2]


def test_a_frame_of_which_nothing_is_kept():
    for header, tails in (("x,y", BENT), ("x1,y1,x2,y2", [(0, 0, 3, 4), (3, 6, 3, 4)])):
        rows = [(frame, 1, kind, *tail) for frame, kind in enumerate("ABA") for tail in tails]
        keys = {"file": table(f"frame,fibre,type,{header}", rows), "types": ["A"], "box": [20]}
        config = {"system": {"d": 1}, "trajectory": keys, "output": {"formats": ["network"]}}
        summary = cpct.analyze(config).summary
        assert (summary["fibres"], summary["fibre_length"]) == pytest.approx((2 / 3, 7))


def test_a_run_is_repeated_by_its_config(cli):
    assert cli("analyze", points_table(arcs()), "--d", 1, "--periodic", "no", "-o", "first").code == 0
    assert cli("analyze", "first/run.toml", "-o", "second").code == 0
    first, second = (json.loads(Path(name, "summary.json").read_text()) for name in ("first", "second"))
    assert first["fibres"] == first["particles"] == 30
    assert all(second[name] == value for name, value in first.items() if isinstance(value, int | float))


def test_shapes_that_are_not_used_are_named():
    bent = {"shape": {"kind": "rod", "length": 5, "persistence_length": 3, "pieces": 4}}
    trajectory = opened(points_table([BENT, OTHER]), bent)
    assert any("[shape] is not used" in note for note in trajectory.notes)
    trajectory = opened(pieces_table([BENT[:2], OTHER[:2]]), bent)
    assert any("persistence_length" in warning for warning in trajectory.warnings)


def test_aggregates_are_the_molecules_of_the_file():
    shape = {"shape": {"kind": "aggregate", "primaries": 20}}
    trajectory = opened(points_table([BENT, OTHER], heading="mol"), shape)
    frame = trajectory.opening[0].frame
    assert (trajectory.unit, frame.cores, frame.bodies.tolist()) == ("molecule", None, [0] * 3 + [1] * 4)
    assert opened(table("x,y", BENT + OTHER), shape).unit == "particle"


# Chains of beads


def beads(positions, sections=(), keys=(), **arrays):
    return read(None, sections, [cpct.Frame(positions, 10, **arrays)], unit="fibre", **dict(keys))


def test_beads_follow_their_ids_across_the_box_and_a_free_atom_is_a_point():
    positions = [[1, 2], [9, 1], [5, 5], [0, 1]]
    lines, frame, _ = beads(positions, molecules=[4, 4, -1, 4], ids=[3, 1, 9, 2])
    assert (lines, frame.joints, frame.has_atoms) == ([[[-1, 1], [0, 1], [1, 2]], [[5, 5]]], None, False)


def test_bonds_overrule_the_ids_and_may_be_listed_twice():
    lines, _, _ = beads([[1, 1], [3, 2], [2, 1]], bonds=[[0, 2], [1, 2], [2, 0]], molecules=[1, 1, 1])
    assert lines == [[[1, 1], [2, 1], [3, 2]]]


def test_a_ring_and_a_branched_molecule():
    ring = [[1, 1], [2, 1], [2, 2]]
    star = [[5, 5], [6, 5], [5, 6], [4, 4], [3, 4]]
    lines, frame, codes = beads(ring + star, bonds=[[0, 1], [1, 2], [2, 0], [3, 4], [3, 5], [3, 6], [6, 7]])
    assert ([len(line) for line in lines], "fibres-joined" in codes) == ([4, 2, 2, 3], True)
    assert joined_points(frame) == [[[1, 1]] * 2, [[5, 5]] * 3]


def test_side_groups_that_are_left_out_leave_one_line():
    positions = [[1, 1], [2, 1], [2, 2], [3, 2]]
    lines, frame, _ = beads(
        positions, keys={"types": ["C"]}, bonds=[[0, 1], [1, 2], [1, 3]], types=list("CCHC")
    )
    assert (lines, frame.joints) == ([[[1, 1], [2, 1], [3, 2]]], None)


def test_a_chain_that_is_bonded_to_its_image_is_a_wire_through_the_box():
    positions = [[1, 5], [3.5, 6], [6, 5], [8.5, 6]]
    frame = cpct.Frame(positions, [10, 20], bonds=[[1, 2], [0, 1], [3, 2], [3, 0]])
    conduction = {"kind": "contact", "conductance": 1.0, "resistance_per_length": 2.0}
    config = {"system": {"d": 0.1}, "trajectory": {"unit": "fibre"}, "conduction": conduction}
    summary = cpct.analyze(config, [frame]).summary
    length = 4 * np.hypot(2.5, 1)
    assert (summary["fibre_length"], summary["wrapping_probability"]) == (pytest.approx(length), 1)
    assert summary["conductivity_x"] == pytest.approx(10 / 20 / (2 * length))


def test_dimers_of_a_dump_are_counted_as_molecules_are(cli):
    file = DATA / "trajectories" / "dimers.lammpstrj.gz"
    fibres, molecules = (
        json.loads(cli("analyze", file, "--d", 1.1, "--stop", 1, "--unit", unit, "--json").out)
        for unit in ("fiber", "molecule")
    )
    assert fibres["fibres"] == fibres["particles"] == molecules["molecules"]


def test_fibres_need_molecules_and_go_with_no_chemical_rule():
    with pytest.raises(cpct.InputError, match=r'unit = "fibre", but .* has no molecules'):
        beads(BENT)
    with pytest.raises(cpct.InputError, match=r'"fibre" belongs to links by distance'):
        cpct.analyze({"trajectory": {"unit": "fibre"}, "links": {"kind": "bonds"}}, [cpct.Frame(BENT, 10)])


# Rods by two angles

ANGLES = [(1, 2, 3, 90, 0, 2), (4, 1, 2, 90, 90, 4), (2, 5, 1, 0, 33, 2), (3, 3, 5, 60, 180, 6)]
AXES = [[1, 0, 0], [0, 1, 0], [0, 0, 1], [-(0.75**0.5), 0, 0.5]]
ROD = {"shape": {"kind": "rod"}}


@pytest.mark.parametrize(
    ("names", "sections", "keys"),
    [
        ("polar,azimuth", ROD, {}),
        ("Polar angle (deg),Azimuthal angle (deg)", ROD, {}),
        ("theta,phi", {}, {"columns": {"polar": "theta", "azimuth": "phi"}}),
    ],
)
def test_two_angles_give_the_axis(names, sections, keys):
    trajectory = opened(table(f"x,y,z,{names},length", ANGLES), sections, **keys)
    cores = trajectory.opening[0].frame.cores
    np.testing.assert_allclose(cores.axes, AXES, atol=1e-12)
    assert (cores.extents.tolist(), "angles-may-be-radians" in codes_of(trajectory)) == ([1, 2, 1, 3], False)


def test_an_azimuth_alone_serves_only_in_the_plane():
    rods = {"shape": {"kind": "rod", "length": 2}}
    cores = opened(table("x,y,azimuth", [(0, 0, 90), (1, 2, 180), (3, 1, 45)]), rods).opening[0].frame.cores
    np.testing.assert_allclose(cores.axes, [[0, 1, 0], [-1, 0, 0], [0.5**0.5, 0.5**0.5, 0]], atol=1e-12)
    with pytest.raises(cpct.InputError, match="no polar angle"):
        opened(table("x,y,z,tilt,azimuth,length", ANGLES), ROD)


def test_vague_angles_are_not_guessed_and_radians_are_noticed():
    with pytest.raises(cpct.InputError, match="polar=NAME,azimuth=NAME"):
        opened(table("x,y,z,theta,phi,length", ANGLES), ROD)
    rows = [(*row[:3], *np.radians(row[3:5]), row[5]) for row in ANGLES]
    assert "angles-may-be-radians" in codes_of(opened(table("x,y,z,polar,azimuth,length", rows), ROD))
    cores = opened(table("x,y,z,polar (rad),azimuth_rad,length", rows), ROD).opening[0].frame.cores
    np.testing.assert_allclose(cores.axes, AXES, atol=1e-12)


# Rows that only look like centrelines


def doubt(file, sections=(), **keys):
    return next(
        (each for each in opened(file, sections, **keys).warnings if each.code == "may-be-fibres"), None
    )


@pytest.mark.parametrize(
    "lines",
    [
        arcs(),
        arcs(dimension=2),
        arcs(turn=0),
        arcs(step=1.2).round(),
        arcs()[:, :1] + np.outer(range(12), [0.2, 0, 0]),
    ],
    ids=["bent", "plane", "straight", "voxels", "parallel"],
)
def test_points_along_lines_draw_a_warning(lines):
    assert "--columns 'fibre=track'" in doubt(points_table(lines, heading="track"))
    assert "--columns 'fibre=mol'" in doubt(points_table(lines, heading="mol"))
    assert "add a column `fibre`" in doubt(table(",".join("xyz"[: lines.shape[2]]), np.vstack(lines)))
    assert doubt(points_table(lines, heading="track"), unit="particle") is None


def test_rods_that_share_their_ends_and_a_column_of_parents_draw_a_warning():
    rows = [(*a, *b) for line in arcs() for a, b in itertools.pairwise(line)]
    assert "--unit fibre" in doubt(file := table("x1,y1,z1,x2,y2,z2", rows))
    assert len(read(file, unit="fibre")[0]) == 30
    file = table("node_id,x,y,parent_id", [(5, 0, 0, -1), (7, 3, 6, 6), (6, 3, 4, 5)])
    assert "--unit fibre" in doubt(file)
    assert read(file, unit="fibre")[0] == [BENT]


def test_lattices_and_fluids_draw_no_warning():
    rng = np.random.default_rng(0)
    cubic = np.array(list(itertools.product(range(9), repeat=3)), float)
    fluid = 10 * rng.random((800, 3))
    samples = [
        cubic,
        cubic * [3, 2, 1],
        cubic + 0.12 * rng.normal(size=cubic.shape),
        cubic[np.linalg.norm(cubic - 4, axis=1) < 4.2],
        cubic[rng.random(len(cubic)) < 0.7],
        np.vstack([cubic, cubic + 0.5]),
        np.array([(i + j % 2 / 2, 0.866 * j) for j in range(12) for i in range(12)]),
        fluid[np.argsort(fluid[:, 0])],
        fluid[np.lexsort([fluid[:, 0], *np.floor(fluid[:, 1:]).T])],
        fluid[np.lexsort([fluid[:, 0], np.floor(4 * fluid[:, 1])]), :2],
        np.vstack(10 * rng.random((40, 1, 3)) + rng.normal(size=(40, 20, 3)).cumsum(axis=1) / 4),
    ]
    for index, points in enumerate(samples):
        assert doubt(table(",".join("xyz"[: points.shape[1]]), points)) is None, index
    bonds = [(*point, *(point + step)) for point in cubic for step in np.eye(3)]
    assert doubt(table("x1,y1,z1,x2,y2,z2", bonds)) is None
    for name in ("fibres", "sticks"):
        assert doubt(DATA / "trajectories" / f"{name}.csv.gz") is None
