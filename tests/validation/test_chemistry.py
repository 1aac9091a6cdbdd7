"""Chemical links against independent counts and crystals, and in the forms in which users bring them."""

import gzip
import itertools
import json
import math
import re
from pathlib import Path

import numpy as np
import pytest

import cpct
from tests.support import DATA, parse_csv, reference

CASES, FOLDER = reference("chemistry"), DATA / "trajectories"
GEL, BONDS, WATER = (FOLDER / name for name in ("gel.lammpstrj.gz", "gel.bonds.gz", "water.lammpstrj.gz"))
GEL_FRAMES, WATER_SUMMARY = CASES["gel"]["frames"], CASES["water"]["summary"]


def frames_of(path):
    """The text of each."""
    return re.split(r"(?=ITEM: TIMESTEP)", gzip.decompress(path.read_bytes()).decode())[1:]


def rows_of(frame):
    return [row.split() for row in frame.splitlines()[9:]]


def with_rows(frame, columns, rows):
    head = frame.splitlines()[:9]
    head[3], head[8] = str(len(rows)), f"{' '.join(head[8].split()[:2])} {columns}"
    return "\n".join([*head, *(" ".join(map(str, row)) for row in rows), ""])


def analyze(cli, *arguments):
    run = cli("analyze", *arguments, "-o", "out")
    assert run.code == 0, run.err
    return cpct.load_result("out")


def refusal(cli, *arguments):
    run = cli("analyze", *arguments)
    assert run.code == 2
    return run.err


def check(result, expected):
    assert {key: result.summary[key] for key in expected} == pytest.approx(expected, rel=1e-9, abs=1e-9)


def check_the_gel(result, rows=slice(None)):
    for name, column in GEL_FRAMES.items():
        assert result.tables["frames"][name].tolist() == column[rows]


@pytest.mark.slow_for("water-strict", "silica-edges", "silica-more", "silica-four")
@pytest.mark.parametrize("name", CASES)
def test_reference(name, monkeypatch):
    case = CASES[name]
    with monkeypatch.context() as patch:
        patch.chdir(FOLDER)
        result = cpct.analyze(case["config"] | {"output": {"formats": ["csv", "xyz", "png"]}})
    result.save("out")
    check(result, case["summary"])
    table = parse_csv(Path("out/frames.csv").read_text())
    assert {name: table[name].tolist() for name in case.get("frames", {})} == case.get("frames", {})
    has_a_scan = name.startswith("water")
    assert ("d_c" in result.summary, Path("out/percolation.csv").exists()) == (has_a_scan, has_a_scan)
    shares = result.summary["links_distribution"]
    assert (sum(shares), shares @ np.arange(len(shares))) == pytest.approx(
        (1, case["summary"]["links_per_particle"])
    )
    assert Path("out/clusters.xyz").exists()
    check(cpct.analyze("out/run.toml"), case["summary"])


# Wrapping dimension


def crystal(name, repeats):
    """The atoms and the cell, with bonds of 1.42."""
    if name == "diamond":
        cell = 1.42 * 2 / math.sqrt(3) * (1 - np.eye(3))
        basis, counts = np.outer([0, 0.25], cell.sum(axis=0)), [repeats] * 3
    elif name == "graphene":
        cell = np.array([[1.42 * math.sqrt(3), 0, 0], [1.42 * math.sqrt(0.75), 2.13, 0], [0, 0, 12]])
        basis, counts = np.outer([0, 1 / 3], cell[0] + cell[1]), [repeats, repeats, 1]
    else:  # a (5,5) tube along z
        cell, radius = np.diag([15, 15, 1.42 * math.sqrt(3)]), 15 * 1.42 / (2 * math.pi)
        around = [(3 * n + step, z) for n in range(5) for step, z in ((0, 0), (1, 0), (1.5, 0.5), (2.5, 0.5))]
        angles, heights = np.array(around).T * [[2 * math.pi / 15], [cell[2, 2]]]
        basis, counts = (
            np.column_stack([radius * np.cos(angles), radius * np.sin(angles), heights]),
            [1, 1, repeats],
        )
    shifts = np.array(list(itertools.product(*map(range, counts)))) @ cell
    return (basis + shifts[:, None]).reshape(-1, 3), cell * np.array(counts)[:, None]


def in_a_tilted_cell(points, cell):
    """The same crystal, turned, in a cell none of whose edges lies along a tube or in a sheet."""
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    return points @ turn, np.array([[1, 0, 1], [1, 1, 1], [1, 1, 2]]) @ cell @ turn


CRYSTALS = [("nanotube", 1, 3), ("graphene", 2, 3), ("diamond", 3, 4)]


@pytest.mark.parametrize(("name", "directions", "neighbours"), CRYSTALS)
@pytest.mark.parametrize("is_tilted", [False, True])
@pytest.mark.parametrize(("repeats", "d"), [(1, 1.5), (1, 2.2), (4, 1.5)])
def test_crystals_by_distance(name, directions, neighbours, is_tilted, repeats, d):
    """In one cell, an atom's neighbours are images of each other, and 2.2 is more than the cell's height."""
    frame = in_a_tilted_cell(*crystal(name, repeats)) if is_tilted else crystal(name, repeats)
    result = cpct.analyze({"system": {"d": d}}, [frame] * 3)
    assert result.tables["frames"]["wrapping_dimension"].tolist() == [directions] * 3
    assert result.tables["frames"]["links"].tolist() == [neighbours * len(frame[0]) // 2] * 3
    assert result.summary["links_distribution"] == [0] * neighbours + [1]
    assert (result.summary["wrapping_dimension"], result.summary["gel_step"]) == (directions, None)


@pytest.mark.parametrize(("name", "directions", "neighbours"), CRYSTALS)
@pytest.mark.parametrize("is_tilted", [False, True])
def test_crystals_by_bonds_and_bridges(name, directions, neighbours, is_tilted, cli):
    points, cell = crystal(name, 4)
    shifts = np.array(list(itertools.product((-1, 0, 1), repeat=3))) @ cell
    apart = points + shifts[:, None, None] - points[:, None]
    image, first, second = np.nonzero(np.triu(np.linalg.norm(apart, axis=-1) < 1.5, 1))
    count, points = len(points), np.vstack([points, points[first] + apart[image, first, second] / 2])
    points, cell = in_a_tilted_cell(points, cell) if is_tilted else (points, cell)
    Path("data").write_text(
        f"title\n{len(points)} atoms\n{len(first)} bonds\n2 atom types\n"
        + "".join(f"{x} {y} {z} {edge}vec\n" for (x, y, z), edge in zip(cell, "abc", strict=True))
        + "Masses\n1 28.086\n2 15.9994\nAtoms # bond\n"
        + "".join(f"{i + 1} 0 {1 + (i >= count)} {x} {y} {z}\n" for i, (x, y, z) in enumerate(points))
        + "Bonds\n"
        + "".join(f"1 1 {i + 1} {j + 1}\n" for i, j in zip(first, second, strict=True))
    )
    for options in (["--links", "bonds", "--types", 1], ["--centers", "Si", "--via", "O", "--d", 0.8]):
        result = analyze(cli, "data", *options, "--set", "conduction.kind=contact")
        assert result.tables["frames"]["wrapping_dimension"].tolist() == [directions]
        check(result, {"links_per_particle": neighbours, "particles": count, "backbone_fraction": 1})
        if name == "diamond":  # each link carries its share of the field: σ = Σl²/3V
            check(result, {"conductivity": len(first) * 1.42**2 / 3 / abs(np.linalg.det(cell))})


def test_a_diagonal_chain_and_crossed_chains_wrap_in_one_direction():
    line = np.arange(10)[:, None]
    for points in (
        line * [0.55, 0.55, 0.55],
        np.vstack([line * [0.55, 0, 0], line * [0, 0.55, 0] + [0, 0, 2]]),
    ):
        result = cpct.analyze({"system": {"d": 1.0}}, [(points, [5.5] * 3)])
        assert result.tables["frames"]["wrapping_dimension"].tolist() == [1]


def test_the_links_of_random_points_are_poisson():
    config = {"system": {"dimension": 2, "eta": 0.5, "d": 1}, "potential": {"kind": "ideal"}}
    summary = cpct.simulate(config | {"simulation": {"particles": 4000, "sweeps": 64, "seed": 0}}).summary
    poisson = [math.exp(-2) * 2**count / math.factorial(count) for count in range(7)]
    deviations = (
        np.subtract(summary["links_distribution"][:7], poisson) / summary["links_distribution_err"][:7]
    )
    assert np.abs(deviations).max() < 4


# Hydrogen bonds


def water_as(columns, rows_of_an_atom):
    """`rows_of_an_atom` takes its id, molecule, element and position."""
    texts = []
    for frame in frames_of(WATER):
        atoms = [(int(i), int(mol), element, np.array(x, float)) for i, mol, element, *x in rows_of(frame)]
        texts.append(with_rows(frame, columns, [row for atom in atoms for row in rows_of_an_atom(*atom)]))
    Path("water").write_text("".join(texts))


def test_water_by_masses_by_types_and_without_molecules(cli):
    water_as(
        "id type mass x y z", lambda i, mol, e, x: [(i, 1 + (e == "H"), {"O": 15.9994, "H": 1.008}[e], *x)]
    )
    result = analyze(cli, "water", "--links", "hydrogen-bond", "--d", 3.5)
    check(result, WATER_SUMMARY)
    assert "Donors: 216 O (1); acceptors: 216 O (1); hydrogens: 432 H (2)" in " ".join(
        result.summary["notes"]
    )
    water_as("id type x y z", lambda i, mol, e, x: [(i, 1 + (e == "H"), *x)])
    message = refusal(cli, "water", "--links", "hydrogen-bond", "--d", 3.5)
    assert "links.donors, links.acceptors, links.hydrogens" in message and "type: 1, 2" in message
    check(analyze(cli, "water", "--d", 3.5, "--donors", 1, "--acceptors", 1, "--hydrogens", 2), WATER_SUMMARY)


def test_virtual_sites_ions_and_selections(cli):
    """One hydrogen has a virtual site that is nearer than its oxygen. NA is no nitrogen."""

    def rows(i, mol, element, x):
        extra = [(1000 + i, mol, "MW", *x + 0.3)] if i % 3 == 2 else [(2000, 999, "NA", 1, 1, 1)] * (i == 1)
        return [(i, mol, {"O": "OW", "H": "HW1"}[element], *x), *extra]

    water_as("id mol type x y z", rows)
    options = ["water", "--links", "hydrogen-bond", "--d", 3.5]
    salty = analyze(cli, *options)
    check(salty, {"molecules": 217, "links_per_particle": WATER_SUMMARY["links_per_particle"] * 216 / 217})
    assert "The molecules of NA have no donor or acceptor" in " ".join(salty.summary["warnings"])
    check(analyze(cli, *options, "--unit", "particle"), WATER_SUMMARY)
    whole = analyze(cli, *options, "--types", "OW", "--network")
    check(whole, WATER_SUMMARY)
    # A slab has the links among its oxygens, wherever their hydrogens are.
    units, links = whole.tables["units"], whole.tables["links"]
    inside = (1000 * units["frame"] + units["unit"])[(units["z"] >= 5) & (units["z"] <= 12)]
    expected = np.isin(1000 * links["frame"] + [links["source"], links["target"]], inside).all(axis=0).sum()
    assert analyze(cli, *options, "--where", "z=5:12").tables["frames"]["links"].sum() == expected > 0


def test_the_scan_of_hydrogen_bonds_meets_a_run_at_that_d(cli):
    scan = analyze(cli, WATER, "--angle", 22, "--d", 3.5).tables["percolation"]
    row = np.abs(scan["d"] - 3.2).argmin()
    expected = analyze(cli, WATER, "--angle", 22, "--d", scan["d"][row]).summary["mean_cluster_size"]
    assert scan["mean_cluster_size"][row] == pytest.approx(expected) == pytest.approx(2.73, rel=0.1)


def test_the_angle_of_another_convention_draws_a_warning(cli):
    assert "MDAnalysis" in " ".join(analyze(cli, WATER, "--angle", 150, "--d", 3.5).summary["warnings"])


def test_frames_without_atoms(cli):
    frames = frames_of(WATER)
    empty = with_rows(frames[0], "id mol element x y z", [])
    Path("water").write_text("".join([empty, frames[1], empty]))
    for options in (["--angle", 30, "--d", 3.5], ["--centers", "H", "--via", "O", "--d", 1.2]):
        links = analyze(cli, "water", *options, "--network").tables["frames"]["links"]
        assert links[0] == links[2] == 0 < links[1]
    assert links[1] == 216


def test_a_methyl_group_does_not_donate(cli):
    """Its hydrogen points at the second oxygen, as seen from the first."""
    atoms = "O 0 0 0\nH -0.96 0 0\nC 0.8 1.2 0\nH 1.8 0.9 0\nO 3.15 0.4 1.1\n"
    Path("xyz").write_text(f'5\nLattice="20 0 0 0 20 0 0 0 20"\n{atoms}')
    assert analyze(cli, "xyz", "--links", "hydrogen-bond", "--d", 3.5).summary["links_per_particle"] == 0
    Path("xyz").write_text(Path("xyz").read_text().translate(str.maketrans("OHC", "123")))
    result = analyze(cli, "xyz", "--d", 3.5, "--donors", 1, "--acceptors", 1, "--hydrogens", 2)
    assert "as on carbon" in " ".join(result.summary["warnings"])


def test_a_pair_has_its_own_range_for_a_bridge():
    config = CASES["silica-more"]["config"] | {"trajectory": {"file": FOLDER / "silica.lammpstrj.gz"}}
    config |= {"system": {"d": 1.0}, "pair": [{"species": ["Si", "O"], "d": 2.2}]}
    check(cpct.analyze(config), CASES["silica-more"]["summary"])


# Bonds


def test_the_data_file_gives_the_clusters_of_the_last_frame(cli):
    last = analyze(cli, GEL, "--bonds", BONDS, "--start", -1, "--network").tables["units"]
    for options in (
        [FOLDER / "gel.data.gz", "--links", "bonds"],
        [GEL, "--start", -1, "--links", "bonds", "--topology", FOLDER / "gel.data.gz"],
        [GEL, "--start", -1, "--bonds", FOLDER / "gel.data.gz"],
    ):
        result = analyze(cli, *options, "--network")
        check_the_gel(result, slice(-1, None))
        units = result.tables["units"]
        assert (units["size"] == last["size"]).all()
        assert len(set(zip(units["cluster"], last["cluster"], strict=True))) == last["cluster"].max()
        assert (result.summary["cure"], result.summary["d"], result.summary["gel_step"]) == (
            False,
            None,
            None,
        )


def test_a_cure_draws_no_warning_and_is_plotted(cli):
    result = analyze(cli, GEL, "--bonds", BONDS, "--set", "conduction.kind=contact")
    assert (result.summary["cure"], result.summary["warnings"]) == (True, [])
    assert "between the steps 1800 and 2100" in " ".join(result.summary["notes"])
    frames = result.tables["frames"]
    assert ((frames["conductivity"] > 0) == (frames["wrapping_dimension"] > 0)).all()
    assert cli("plot", "out", "--y", "gel", "-o", "gel.svg").code == 0
    assert Path("gel.svg").read_text().count("<!-- wrapping dimension -->") == 2
    assert "no scan" in cli("plot", "out", "--y", "percolation").err
    early = analyze(cli, GEL, "--bonds", BONDS, "--stop", 6).summary
    assert early["gel_step"] is None and "more than 2 of the 3" in " ".join(early["notes"])


def test_forms_of_a_dump_of_bonds(cli):
    frames = frames_of(BONDS)
    check_the_gel(analyze(cli, GEL, "--bonds", BONDS, "--start", 3, "--step", 4), slice(3, None, 4))
    # Each bond both ways round, under another label, with the type last.
    for index, frame in enumerate(frames):
        rows = [(*ends, kind) for _, kind, i, j in rows_of(frame) for ends in ((i, j), (j, i))]
        Path(f"bonds.{300 * index + 300}").write_text(
            with_rows(frame, "i j kind", rows).replace("ENTRIES", "BONDS")
        )
    check_the_gel(analyze(cli, GEL, "--bonds", "bonds.*", "--bond-columns", "I,2"))
    check_the_gel(analyze(cli, GEL, "--bonds", "bonds.*"))
    Path("empty").write_text("".join([with_rows(frames[0], "i j", []), *frames[1:]]))
    assert analyze(cli, GEL, "--bonds", "empty").tables["frames"]["links"][:2].tolist() == [0, 198]
    Path("twice").write_text("".join(frames_of(GEL)[:3] + frames_of(GEL)[2:4]))
    assert analyze(cli, "twice", "--bonds", BONDS).tables["frames"]["links"].tolist() == [
        108,
        198,
        282,
        282,
        344,
    ]


def test_bonds_of_a_gsd_and_frames_without_steps(cli):
    hoomd, xyz = pytest.importorskip("gsd.hoomd"), ""
    with hoomd.open("gel.gsd", "w") as file:
        for index, (atoms, bonds) in enumerate(zip(frames_of(GEL), frames_of(BONDS), strict=True)):
            frame, side = hoomd.Frame(), float(atoms.splitlines()[5].split()[1])
            points = np.array(sorted(rows_of(atoms), key=lambda row: int(row[0])), float)[:, 2:]
            frame.configuration.step, frame.configuration.box = 300 * index + 300, [side] * 3 + [0] * 3
            frame.particles.N, frame.particles.position = 512, points - side / 2
            if index:
                frame.bonds.group, frame.bonds.N = (
                    np.array(rows_of(bonds), int)[:, 2:] - 1,
                    len(rows_of(bonds)),
                )
            file.append(frame)
            xyz += f"512\nbox = {side}\n" + "".join(f"C {x} {y} {z}\n" for x, y, z in points)
    for options in (["gel.gsd", "--links", "bonds"], [GEL, "--bonds", "gel.gsd"]):
        assert analyze(cli, *options).tables["frames"]["links"].tolist() == [0, *GEL_FRAMES["links"][1:]]
    Path("gel.xyz").write_text(xyz)
    check(analyze(cli, "gel.xyz", "--bonds", BONDS), CASES["gel"]["summary"])
    Path("gel.xyz").write_text(xyz[: xyz.rindex("512\nbox")])
    assert "has 14 frames and the trajectory 13" in refusal(cli, "gel.xyz", "--bonds", BONDS, "--stop", 5)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda text: text.replace("TIMESTEP\n900", "TIMESTEP\n901"), ["frame 2, line 1043", "step 900"]),
        (lambda text: text.replace("\n2 1 91 404", "\n2 1 91 513", 1), ["frame 0, line 11", "atom 513"]),
        (lambda text: text.replace("\n2 1 91 404", "\n2 1 91 91", 1), ["line 11", "bonded to itself"]),
        (lambda text: text[:-100], ["step 4200", "cut short"]),
        (lambda text: "1 2\n3 4\n", ["lists no bonds"]),
    ],
)
def test_bonds_that_do_not_match(change, words, cli):
    Path("bonds").write_text(change("".join(frames_of(BONDS))))
    message = refusal(cli, GEL, "--bonds", "bonds")
    assert all(word in message for word in words), message


def test_molecules_as_the_units_of_a_cure(cli):
    """Two dimers that are bonded twice, once across the box, and a third that is free."""
    head = "ITEM: TIMESTEP\n0\nITEM: NUMBER OF {0}\n{1}\nITEM: BOX BOUNDS pp pp pp\n0 4\n0 9\n0 9\nITEM: {0} "
    atoms = "1 1 3.5 1 1\n2 1 0.5 1 1\n3 2 1.5 1 1\n4 2 2.5 1 1\n5 3 1 5 5\n6 3 2 5 5\n"
    Path("atoms").write_text(head.format("ATOMS", 6) + "id mol x y z\n" + atoms)
    Path("bonds").write_text(head.format("ENTRIES", 4) + "a b\n1 2\n2 3\n3 4\n4 1\n")
    result = analyze(cli, "atoms", "--bonds", "bonds", "--unit", "molecule", "--network")
    check(result, {"molecules": 3, "links_per_particle": 4 / 3, "percolation_strength": 2 / 3})
    units, links = result.tables["units"], result.tables["links"]
    assert [units[name].tolist() for name in ("unit", "size", "links")] == [[1, 3, 5], [2, 2, 1], [2, 2, 0]]
    assert sorted(zip(links["source_atom"], links["target_atom"], links["na"], strict=True)) == [
        (1, 4, 0),
        (2, 3, 1),
    ]


def test_bonds_in_an_open_box(cli):
    """A chain of three resistors from one electrode to the other."""
    atoms = "".join(f"{i + 1} 0 1 {i + 0.5} 2 {2 + i % 2 / 9}\n" for i in range(4))
    Path("data").write_text(
        f"title\n4 atoms\n3 bonds\n0 4 xlo xhi\n0 4 ylo yhi\n0 4 zlo zhi\nAtoms # bond\n{atoms}"
        "Bonds\n1 1 1 2\n2 1 2 3\n3 1 3 4\n"
    )
    options = ["data", "--links", "bonds", "--periodic", "no,yes,yes", "--dimension", 3]
    assert analyze(cli, *options, "--d", 0.4).summary["spanning_probability"] == 0
    assert "conduction.electrode is missing" in refusal(cli, *options, "--set", "conduction.kind=contact")
    result = analyze(cli, *options, "--set", "conduction.electrode=0.6")
    check(result, {"spanning_probability": 1, "conductivity_x": 16 / 3 / 64, "conductivity_y": 0})


def test_an_axis_that_is_opened_cuts_the_bonds_through_its_faces(cli):
    whole = analyze(cli, GEL, "--bonds", BONDS, "--network").tables
    opened = analyze(cli, GEL, "--bonds", BONDS, "--periodic", "yes,yes,no")
    assert (
        opened.tables["frames"]["links"].sum()
        == np.count_nonzero(whole["links"]["nc"] == 0)
        < sum(GEL_FRAMES["links"])
    )
    assert "They were cut" in " ".join(opened.summary["warnings"])
    shuffled = [(row[2], 1 + (int(row[2]) + 255) % 512) for row in rows_of(frames_of(BONDS)[0])]
    Path("bonds").write_text(with_rows(frames_of(BONDS)[0], "i j", shuffled))
    assert "half as long as the box" in refusal(cli, GEL, "--bonds", "bonds", "--periodic", "no", "--stop", 1)


def test_cures_on_two_grids_are_compared(cli):
    for folder, dr in (("a", 0.02), ("b", 0.1)):
        assert cli("analyze", GEL, "--bonds", BONDS, "--set", f"grid.dr={dr}", "-o", folder).code == 0
    assert json.loads(cli("compare", "a", "b", "--json").out)["curves"]["P"]["max_deviation"] < 1e-6


# The network as tables


@pytest.mark.parametrize("options", [[GEL, "--bonds", BONDS], [FOLDER / "tilted.lammpstrj.gz", "--d", 1.1]])
def test_the_written_network_gives_the_same_clusters(options, cli):
    analyze(cli, *options, "--network", "--set", "output.formats=csv").save("copy")
    assert Path("copy/links.csv").read_bytes() == Path("out/links.csv").read_bytes()
    frames, units, links = (
        parse_csv(Path(f"out/{name}.csv").read_text()) for name in ("frames", "units", "links")
    )
    for frame, count, directions, others in zip(
        *(frames[name] for name in ("frame", "links", "wrapping_dimension", "mean_size_without_largest")),
        strict=True,
    ):
        rows = np.column_stack([links[name] for name in ("source", "target", "na", "nb", "nc")])
        rows, own = rows[links["frame"] == frame], units["frame"] == frame
        neighbours = {unit: [] for unit in units["unit"][own]}
        for source, target, *boxes in rows:
            neighbours[source].append((target, np.array(boxes)))
            neighbours[target].append((source, -np.array(boxes)))
        ranks, sizes = [], np.bincount(units["cluster"][own].astype(int))[1:]
        for cluster in range(1, len(sizes) + 1):
            members = units["unit"][own & (units["cluster"] == cluster)]
            images, waiting, loops = {members[0]: np.zeros(3)}, [members[0]], [np.zeros(3)]
            for unit in waiting:
                for other, boxes in neighbours[unit]:
                    waiting += [other] * (other not in images)
                    loops.append(images[unit] + boxes - images.setdefault(other, images[unit] + boxes))
            assert set(images) == set(members)
            ranks.append(np.linalg.matrix_rank(loops))
        assert (len(rows), max(ranks), (sizes[1:] ** 2).sum() / sizes[1:].sum()) == (
            count,
            directions,
            others,
        )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--links hydrogen-bond", "0.35 nm"),
        ("--links hydrogen-bond --d 0.35", "unit of the frames"),
        ("--links hbond --d 3.5", "hydrogen-bond"),
        ("--d 3.5 --angle 200", "degrees"),
        ("--d 3.5 --donors OW", "no atom 'OW'. Choose from element: H, O"),
        ("--d 3.5 --donors N", "no atom 'N'"),
        ("--d 3.5 --hydrogens O", "one list"),
        ("--d 3.5 --angle 30 --types H", "keep no particle"),
        ("--d 3.5 --angle 30 --via O", "Unknown key 'links.via'"),
        (
            "--d 3.5 --angle 30 --set conduction.kind=tunneling --set conduction.decay_length=1",
            "Take 'contact'",
        ),
        ("--angle 30 --shell 1", "system.shell"),
        ("--d 1.2 --centers O", "links.via is missing"),
        ("--d 1.2 --centers O --via H --coordination 6:5", "lowest and the highest"),
        ("--d 1.2 --centers O --via H --coordination five", "5:6"),
        ("--links bonds", "--topology"),
        ("--bond-columns a,b", "links.file"),
    ],
)
def test_refusals(options, words, cli):
    assert words in refusal(cli, WATER, *options.split())


def test_nothing_to_count_and_other_commands(cli):
    summary = analyze(
        cli, WATER, "--d", 1.2, "--centers", "O", "--via", "H", "--coordination", "5:", "--network"
    ).summary
    assert summary["mean_cluster_size"] is None and "No centre has" in " ".join(summary["warnings"])
    assert cli("plot", "out").code == 0
    config = {"system": {"d": 1, "density": 1}, "potential": {"kind": "ideal"}, "links": {"kind": "bonds"}}
    with pytest.raises(cpct.InputError, match="cpct analyze"):
        cpct.simulate(config)
    assert json.loads(Path("out/summary.json").read_text())["link_rule"] == "bridge"
