"""What a file of particles says is used, or named as unused; and a guess is checked against the data.

The right values follow from how each file is built: chains, rings and lattices whose links can be counted.
"""

import itertools
import json
import struct
from pathlib import Path

import numpy as np
import pytest

from tests.awkward import check
from tests.support import DATA

RNG = np.random.default_rng(7)
LATTICE = np.array(list(itertools.product(range(4), repeat=3))) + 0.5  # in a box of 4: six links at d = 1.1
# Four rods of length 5.5 in each row along y, 6 apart in a box of 24: two links each at d = 1, and none if turned.
IN_ROWS = np.array(
    [(8 * i + 1, 6 * j + 3, 8 * k + 1) for i in range(3) for j in range(4) for k in range(3)], float
)
ROD = "--d 1 --set shape.kind=rod --set shape.length=5.5"
SCATTERED = np.round(RNG.random((200, 2)) * 100, 3)


def lines(rows, separator=" "):
    return "".join(separator.join(map(str, row)) + "\n" for row in (list(row) for row in rows))


def dump(names, rows, side, label="ATOMS"):
    box = f"ITEM: BOX BOUNDS pp pp pp\n{f'0 {side}{chr(10)}' * 3}"
    return (
        f"ITEM: TIMESTEP\n0\nITEM: NUMBER OF {label}\n{len(rows)}\n{box}ITEM: {label} {names}\n{lines(rows)}"
    )


def table(names, rows, foot=""):
    return f"{names}\n{lines(rows, ',')}{foot}"


def data_file(style, rows, side, header="", sections=""):
    box = "".join(f"0 {side} {axis}lo {axis}hi\n" for axis in "xyz")
    return f"made up\n\n{len(rows)} atoms\n1 atom types\n{header}{box}\nAtoms # {style}\n\n{lines(rows)}\n{sections}"


def links_among(points, d):
    apart = np.linalg.norm(points[:, None] - points, axis=2)
    return (np.count_nonzero(apart < d) - len(points)) / len(points)


def holds(cli, content, options, others=(), **case):
    """`content` is the file's text or bytes; None if it has been written."""
    for name, text in {"file": content, **dict(others)}.items():
        if text is not None:
            Path(name).write_bytes(text.encode() if isinstance(text, str) else text)
    return check({"command": f"analyze file {options}", **case}, cli)


def warnings_of_reading(summary):
    return [text for text in summary["warnings"] if not text.startswith(("One frame", "In 100", "S is over"))]


def write_gsd(shape, points, side):
    hoomd = pytest.importorskip("gsd.hoomd")
    frame = hoomd.Frame()
    frame.configuration.box = [side] * 3 + [0] * 3
    frame.particles.N, frame.particles.position = len(points), points - side / 2
    frame.particles.type_shapes = [shape]
    with hoomd.open("file", "w") as file:
        file.append(frame)


# The file says which axis of a body is the long one.


def test_a_dump_with_the_shape_of_each_body(cli):
    """Every other body is long along x, and turned by a right angle about z."""
    turned, upright = (0.70711, 0, 0, 0.70711, 5.5, 1, 1), (1, 0, 0, 0, 1, 5.5, 1)
    rows = [(*point, *(turned if index % 2 else upright)) for index, point in enumerate(IN_ROWS)]
    content = dump("x y z quatw quati quatj quatk shapex shapey shapez", rows, 24)
    summary = holds(cli, content, ROD, summary={"links_per_particle": 2}, says="x or y axis")
    assert not warnings_of_reading(summary)
    holds(cli, content, f"{ROD} --set shape.axis=z", or_warned="shapes have another")


def test_columns_that_may_be_the_shape_make_the_z_axis_a_guess(cli):
    content = dump(
        "x y z qw qx qy qz c_s[1] c_s[2] c_s[3]", [(*point, 1, 0, 0, 0, 1, 5.5, 1) for point in IN_ROWS], 24
    )
    holds(cli, content, ROD, or_warned=r"c_s\[1\].*shapex")
    roles = "--columns shapex=c_s[1],shapey=c_s[2],shapez=c_s[3]"
    holds(cli, content, f"{ROD} {roles}", summary={"links_per_particle": 2})


def test_the_ellipsoids_of_a_gsd(cli):
    write_gsd({"type": "Ellipsoid", "a": 0.5, "b": 2.75, "c": 0.5}, IN_ROWS, 24)
    holds(cli, None, ROD, summary={"links_per_particle": 2})
    holds(cli, None, "--d 1", or_warned="type_shapes.*counted as spheres")
    write_gsd({"type": "ConvexPolyhedron", "vertices": [[-2, -2, 0], [2, 2, 0]]}, IN_ROWS, 24)
    holds(cli, None, ROD, or_warned="shape.axis")


def test_platelets_in_a_data_file_are_normal_to_their_shortest_axis(cli):
    """Discs in the plane of y and z come within d of four others. Normal to z, they would of two."""
    points = LATTICE[LATTICE[:, 2] < 1]
    atoms = [(index + 1, 1, 1, 1.0, *point) for index, point in enumerate(points[:, [2, 0, 1]])]
    shapes = lines((index, 0.1, 1, 1, 2, 0, 0, 0) for index in range(len(points), 0, -1))
    content = data_file("ellipsoid", atoms, 4, "16 ellipsoids\n", f"Ellipsoids\n\n{shapes}")
    options = "--d 0.1 --set shape.kind=platelet --set shape.diameter=0.95 --set system.dimension=3"
    holds(cli, content, options, summary={"links_per_particle": 4})
    holds(cli, content, "--d 1.1", or_warned="Ellipsoids")


# Columns that would change the result.


@pytest.mark.parametrize(
    ("names", "word"), [("x,y,angle,length", "angle"), ("x,y,Orientation (deg),area", "Orientation")]
)
def test_columns_of_a_shape_draw_a_warning_until_the_config_names_one(names, word, cli):
    content = table(names, [(*point, 30, 4) for point in SCATTERED])
    holds(cli, content, "--d 5 --box 100,100 --periodic no", or_warned=f"{word}.*shape.kind")
    options = "--d 5 --box 100,100 --periodic no --set shape.kind=sphere"
    summary = holds(
        cli, content, options, summary={"links_per_particle": links_among(SCATTERED, 5)}, says=word
    )
    assert not warnings_of_reading(summary)


def test_other_columns_are_named_in_a_note(cli):
    rows = [(index + 1, 1, 1, *point, 0.5, 0, -3) for index, point in enumerate(LATTICE)]
    content = dump("id mol type x y z radius vx c_pe", rows, 4)
    summary = holds(cli, content, "--d 1.1", says="(?s)'radius'.*system.shell.*'mol'.*'vx', 'c_pe'")
    assert not warnings_of_reading(summary)
    holds(cli, content, "--d 1.1 --columns radius=c_pe", says="negative, so there is no volume_fraction")
    holds(cli, content, "--d 1.1 --columns mol=c_pe", or_warned="mol.*no effect")


@pytest.mark.parametrize("names", ["x (µm),y (nm)", "x_um,y_nm", "x / um,y / nm", "x,y\nµm,nm"])
def test_lengths_are_converted_to_the_unit_of_x(names, cli):
    content = table(names, np.round(SCATTERED * [1, 1000], 3))
    holds(
        cli,
        content,
        "--d 5 --box 100,100 --periodic no",
        summary={"links_per_particle": links_among(SCATTERED, 5)},
    )


def test_a_factor_over_the_positions_is_named(cli):
    holds(
        cli, table("x ×10^-3,y ×10^-3", SCATTERED), "--d 5 --box 100,100 --periodic no", or_warned=r"10\^-3"
    )


# Columns that only their place or their numbers tell apart.

RING = [(index + 1, index + 0.5, 3, 3) for index in range(20)]


@pytest.mark.parametrize(
    ("names", "row"),
    [
        ("c_1[1] c_1[2] c_1[3] c_1[4]", lambda a, b: (b, a, 1 + a % 3, 7)),
        ("c_d c_1[1] c_1[2] c_1[3] c_f", lambda a, b: (1.01, a, 2, b, "nan")),
    ],
    ids=["two types last", "the type between"],
)
def test_the_ids_of_a_bond_are_the_columns_whose_atoms_lie_close(names, row, cli):
    bonds = dump(names, [row(a, a % 20 + 1) for a in range(1, 21)], 20, "ENTRIES")
    expected = {"links_per_particle": 2, "wrapping_dimension": 1}
    holds(cli, dump("id x y z", RING, 20), "--bonds bonds", {"bonds": bonds}, summary=expected)


@pytest.mark.parametrize(("heading", "option"), [("", "--columns id,x1,y1,x2,y2"), ("id x1 y1 x2 y2\n", "")])
def test_a_count_above_a_table_does_not_make_it_an_xyz(heading, option, cli):
    """Three segments along x cross two along y."""
    rods = [(1, 0, 1, 9, 1), (2, 0, 4, 9, 4), (3, 0, 8, 9, 8), (4, 2, 0, 2, 9), (5, 7, 0, 7, 9)]
    options = f"--d 0 --box 9,9 --periodic no {option}"
    holds(cli, f"5\n{heading}{lines(rods)}", options, summary={"particles": 5, "links_per_particle": 12 / 5})


@pytest.mark.parametrize("count", [64, 6400])
def test_a_comment_of_numbers_does_not_make_an_xyz_a_table(count, cli):
    points = np.round(RNG.random((count, 3)) * 50, 4)
    content = f"{count}\n0 50 50 50\n{lines((1, *point) for point in points)}"
    holds(cli, content, "--d 1 --box 50", summary={"particles": count, "frames": 1})
    content = f"{count}\n{lines((index, *point) for index, point in enumerate(points))}"
    holds(
        cli,
        content,
        "--d 1 --box 50 --columns id,x,y,z",
        summary={"particles": count},
        says="above the table",
    )


def test_decimal_commas_between_commas_are_refused(cli):
    content = table("x,y", SCATTERED).replace(".", ",")
    holds(cli, content, "--d 5 --box 100,100 --periodic no", or_refused="decimal mark")


@pytest.mark.parametrize(("group", "mark"), [(",", "."), (".", ","), ("\xa0", ",")])
def test_marks_between_thousands_are_read_or_refused(group, mark, cli):
    def saved(form):
        rows = lines([[format(value, form) for value in 20 * point] for point in SCATTERED], ";")
        return "x;y\n" + rows.translate(str.maketrans(",.", group + mark))

    options = "--d 100 --box 2000,2000 --periodic no"
    holds(cli, saved(",.2f"), options, summary={"links_per_particle": links_among(SCATTERED, 5)})
    holds(cli, saved(",.0f"), options, or_refused="between thousands|no finite number")


# Rows that are no particles.


@pytest.mark.parametrize(
    "content",
    [
        table(
            " ,X,Y",
            [(index + 1, *point) for index, point in enumerate(SCATTERED)],
            "Mean,50.1,49\nSD,28,29\nMin,0,0\n",
        ),
        table("x,y", [*SCATTERED, np.round(SCATTERED.sum(axis=0), 1)]),
    ],
    ids=["ImageJ's summary", "a total without a label"],
)
def test_rows_that_sum_up_others_are_left_out(content, cli):
    expected = {"particles": 200, "links_per_particle": links_among(SCATTERED, 5)}
    summary = holds(cli, content, "--d 5 --box 100,100 --periodic no", summary=expected)
    assert ["left out" in text for text in warnings_of_reading(summary)] == [True]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (table("x,y", [*SCATTERED, *[(0, 0)] * 6]), r"same place, such as \(0, 0\)"),
        (table("x,y", [*SCATTERED, *SCATTERED[:9]]), "same place"),
        (table("id,x,y", [(index % 100, *point) for index, point in enumerate(SCATTERED)]), "share an id"),
        (
            table("Label,x,y", [(f"img{index // 120}.tif", *point) for index, point in enumerate(SCATTERED)]),
            "'Label'",
        ),
        (table("x,y", [*SCATTERED, np.round(SCATTERED.mean(axis=0), 3)]), "at the mean"),
    ],
    ids=["padding", "repeated rows", "two frames", "two images", "a mean"],
)
def test_rows_that_may_be_no_particles_of_this_frame_draw_a_warning(content, words, cli):
    holds(cli, content, "--d 5 --box 100,100 --periodic no", or_warned=words)


def test_whole_pixels_may_coincide(cli):
    points = RNG.integers(0, 40, (200, 2))
    summary = holds(cli, table("x,y", points), "--d 3 --box 40,40 --periodic no", summary={"particles": 200})
    assert len(np.unique(points, axis=0)) < 200 and not warnings_of_reading(summary)


# The box and the particles.


@pytest.mark.parametrize("corner", [0, 500])
def test_a_stray_does_not_move_the_faces(corner, cli):
    """Each row of the lattice spans the box."""
    points = [*(LATTICE + corner), (corner + 30, corner + 1, corner + 1)]
    summary = holds(
        cli, table("x,y,z", points), "--d 1.1 --box 4,4,4 --periodic no", summary={"spanning_probability": 1}
    )
    assert "1 of 65 particles lie outside" in " ".join(summary["warnings"])


@pytest.mark.parametrize(("box", "words"), [("80,80", "outside trajectory.box"), ("1000,1000", "empty")])
def test_a_periodic_box_that_does_not_fit_few_particles(box, words, cli):
    holds(cli, table("x,y", SCATTERED[:50]), f"--d 5 --box {box} --periodic yes", or_warned=words)


def test_ends_that_were_folded_in_three_dimensions(cli):
    starts = RNG.random((50, 3)) * 20
    ends = starts + np.array([3, 4, 0])
    options = "--d 0.5 --box 20,20,20 --periodic yes"
    holds(cli, table("x1,y1,z1,x2,y2,z2", np.hstack([starts, ends % 20])), options, or_warned="folded")
    summary = holds(
        cli, table("x1,y1,z1,x2,y2,z2", np.hstack([starts, ends])), options, summary={"particles": 50}
    )
    assert not warnings_of_reading(summary)


def test_without_a_box_the_faces_lie_at_the_tips(cli):
    """The rods fill 10 × 6, and the one that crosses the others falls short of both faces."""
    rods = [(2, 3, 0, 1, 6), (6, 3, 0, 1, 6), (5, 1, 1, 0, 10), (4, 5, 1, 0, 6)]
    options = "--d 0 --periodic no --set shape.kind=rod"
    holds(cli, table("x,y,ux,uy,length", rods), options, summary={"density": 4 / 60, "links_per_particle": 2})


# Rounding far from the origin.


@pytest.mark.parametrize("dimension", [2, 3])
def test_segments_that_meet_far_from_the_origin(dimension, cli):
    """A path of 40 segments; in the middle of each, another one ends."""
    steps = np.round(RNG.uniform(0.5, 0.7, (40, dimension)), 2)
    path = np.cumsum([np.full(dimension, 31_415_926.5), *steps], axis=0)
    middles, aside = (path[1:] + path[:-1]) / 2, np.array([0.1, -0.1, 0.0][:dimension])
    rods = np.round(np.vstack([np.hstack([path[:-1], path[1:]]), np.hstack([middles, middles + aside])]), 3)
    names = "x1,y1,x2,y2" if dimension == 2 else "x1,y1,z1,x2,y2,z2"
    expected = {"links_per_particle": 2 * 79 / 80, "largest_cluster_fraction": 1, "spanning_probability": 1}
    holds(cli, table(names, rods), "--d 0 --periodic no", summary=expected)


# Formats as their writers have them.


@pytest.mark.parametrize(
    ("style", "row"),
    [
        ("rheo", "{id} 1 0 1.0 {x}"),
        ("dielectric", "{id} 1 1 0.0 {x} 0 0 1 1 1 1 1 0"),
        ("smd", "{id} 1 1 1 1 0.5 0.5 9 9 9 {x}"),
        ("tdpd", "{id} 1 {x} 0.5 0.25"),
    ],
)
def test_more_atom_styles_and_unknown_sections(style, row, cli):
    atoms = [[row.format(id=index + 1, x=" ".join(map(str, point)))] for index, point in enumerate(LATTICE)]
    content = data_file(style, atoms, 4, sections="My_Fix-2\n\n1 0.5\n\nCMAP\n\n1 1 1 2 3 4 5\n")
    holds(cli, content, "--d 1.1", summary={"links_per_particle": 6}, says="not used: My_Fix-2, CMAP")


def test_an_xdatcar_whose_every_step_is_stars(cli):
    frames = f"Direct configuration=*****\n{lines(LATTICE / 4)}" * 3
    content = f"made up\n1\n{lines(4 * np.eye(3))}Si\n64\n{frames}"
    summary = holds(cli, content, "--d 1.1", summary={"links_per_particle": 6, "frames": 3})
    assert "comes after" not in " ".join(summary["warnings"])


def test_a_large_cell_of_a_dcd_that_claims_a_late_version(cli):
    """Its right angles would make a proper matrix with sides of 400."""

    def record(content):
        return struct.pack("<i", len(content)) + content + struct.pack("<i", len(content))

    header = np.zeros(20, "<i4")
    header[[10, 19]] = 1, 27
    parts = [b"CORD" + header.tobytes(), struct.pack("<i", 1) + bytes(80), struct.pack("<i", 64)]
    parts += [
        struct.pack("<6d", 400, 90, 400, 90, 90, 400),
        *(own.astype("<f4").tobytes() for own in 100 * LATTICE.T),
    ]
    holds(cli, b"".join(map(record, parts)), "--d 110", summary={"links_per_particle": 6, "density": 1e-6})


@pytest.mark.parametrize(
    ("boundary", "case"),
    [
        (np.bytes_("periodic"), {"summary": {"links_per_particle": 6}}),
        ("none", {"summary": {"links_per_particle": 4.5}}),
        ("helical", {"or_warned": "'helical'"}),
    ],
)
def test_one_word_for_the_boundary_of_an_h5md(boundary, case, cli):
    with pytest.importorskip("h5py").File("file", "w") as file:
        group = file.create_group("particles/all")
        group["position/value"], group["box/edges"] = LATTICE[None], [4.0] * 3
        group["box"].attrs["boundary"] = boundary
    holds(cli, None, "--d 1.1", **case)


def test_a_pdb_with_wrapped_serials_is_refused_where_its_bonds_count(cli):
    content = (DATA / "awkward-inputs/pdb-wrapped-serials/big.pdb").read_text()
    holds(cli, content, "--topology file --links bonds", or_refused="share a serial")


def test_a_clean_table_has_no_warning_and_keeps_its_ids(cli):
    content = table("id,x,y", [(10 * index, *point) for index, point in enumerate(SCATTERED)])
    summary = holds(cli, content, "--d 5 --box 100,100 --periodic no --network", summary={"particles": 200})
    assert not warnings_of_reading(summary) and "Not used" not in json.dumps(summary)
    assert Path("result/units.csv").read_text().splitlines()[-1].startswith("0,1990,")
