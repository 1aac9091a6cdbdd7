"""Files that state their unit are converted to that of a config with units, and those that state none need it given."""

import gzip
import json
import os
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

import cpct
from cpct.cli.numbers import quantities
from cpct.config.document import load_document
from cpct.errors import InputError
from cpct.readers.units import length_named, stated_in_a_heading
from cpct.runs.settle import settle
from tests.readers.test_programs import FOLDER, FRAMES, SIZES, content_of
from tests.readers.traced_files import amira, table, write
from tests.support import DATA, parse_csv, percus_yevick_structure_factor, table_text

# The real files that state their unit, each with it.
STATED = {"gromacs.gro": "nm", "gromacs.tng": "nm"} | dict.fromkeys(
    ("ase.CONFIG", "ase.POSCAR", "ase.nc", "ase.pdb", "cpptraj.nc", "pymatgen.XDATCAR"),
    "Å",
)
DUMP = (
    "ITEM: TIMESTEP\n{}\nITEM: NUMBER OF ATOMS\n2\nITEM: BOX BOUNDS pp pp pp\n0 20\n0 20\n0 20\n"
    "ITEM: ATOMS id x y z\n1 1 2 3\n2 5 6 7\n"
)
POINTS = [(1, 2, 3, 0.5), (5, 6, 7, 1.5), (9, 2, 4, 1.0)]


def settled(command, frames=None, **sections):
    return settle(command, load_document(sections), frames)[0]


def opened(file, length="nm", system=(), **keys):
    sections = {"units": {"length": length}} if length else {}
    system = dict(system) or {"d": "1 Å"}
    return settled("analyze", system=system, trajectory={"file": file, **keys}, **sections).inputs.trajectory


def codes(remarks):
    return {remark.code for remark in remarks}


def refusal(action, *arguments, **keys):
    with pytest.raises(InputError) as caught:
        action(*arguments, **keys)
    return caught.value


@pytest.mark.parametrize("name", STATED)
@pytest.mark.parametrize(("length", "per_angstrom"), [(None, None), ("µm", 1e-4)])
def test_a_real_file_gives_the_clusters_of_the_dump(name, length, per_angstrom):
    config = {"system": {"d": "390 pm"}, "trajectory": {"file": FOLDER / name, "stop": 1}}
    summary = cpct.analyze(config | ({"units": {"length": length}} if length else {})).summary
    per_angstrom = per_angstrom or (0.1 if STATED[name] == "nm" else 1.0)
    assert summary["length_unit"] == (length or STATED[name])
    assert summary["mean_cluster_size"] == pytest.approx(sum(np.square(SIZES[0])) / 48)
    assert summary["density"] == pytest.approx(48 / FRAMES[0].box.volume / per_angstrom**3, rel=1e-4)
    assert any("were converted from" in note for note in summary["notes"]) == bool(length)


@pytest.mark.parametrize("name", ["lammps.dump", "lammps.data", "cpptraj.dcd", "cpptraj.xyz"])
def test_a_file_without_a_unit_needs_it_given(name):
    assert refusal(opened, FOLDER / name, None).key == "units.length"
    assert opened(FOLDER / name, "Å").opening[0].frame.box.volume == pytest.approx(FRAMES[0].box.volume, 1e-4)


def test_frames_from_python_need_the_unit_given():
    frames = [(np.array(POINTS)[:, :3], 10.0)]
    assert refusal(settled, "analyze", frames, system={"d": "1 nm"}).key == "units.length"
    assert settled("analyze", frames, system={"d": "1 nm"}, units={"length": "Å"}).state.d == 10


@pytest.mark.parametrize(("style", "side"), [("real", 2.0), ("nano", 20.0), ("electron", 20 * 0.0529177)])
def test_the_units_of_a_dump_hold_for_all_its_frames(style, side):
    trajectory = opened(write("dump", f"ITEM: UNITS\n{style}\n" + DUMP.format(0) + DUMP.format(1)))
    assert [each.frame.box.heights[0] for each in trajectory.frames()] == pytest.approx([side] * 2, 1e-5)


def test_reduced_units_are_no_unit():
    dump = write("dump", "ITEM: UNITS\nlj\n" + DUMP.format(0))
    assert "'lj'" in str(refusal(opened, dump, None))
    assert "length-unit-assumed" in codes(opened(dump).warnings)


def test_each_part_of_a_trajectory_has_its_own_unit():
    parts = [
        write(style, f"ITEM: UNITS\n{style}\n" + DUMP.format(n)) for n, style in enumerate(["nano", "real"])
    ]
    assert [each.frame.box.heights[0] for each in opened(parts, None).frames()] == pytest.approx([20, 2])
    assert refusal(opened, [parts[0], write("bare", DUMP.format(1))], None).key == "units.length"


@pytest.mark.parametrize(
    "header",
    ["x (µm),y (µm),z (µm),radius (µm)", "x_um,y_um,z_um,radius_um", "X [micron],Y [um],Z [µm],radius [um]"],
)
def test_a_table_is_converted_with_its_radii(header):
    frame = opened(table(header, POINTS), system={"shell": "5 nm"}, box="10 µm").opening[0].frame
    np.testing.assert_allclose(np.column_stack([frame.positions, frame.radii]), 1000 * np.array(POINTS))
    assert frame.box.volume == pytest.approx(1e12)


def test_units_in_a_table_do_not_load_pint_for_a_config_without_any():
    file = table("x (nm),y (nm),z (nm),radius (nm)", POINTS)
    config = {"system": {"shell": 1.0}, "trajectory": {"file": file, "box": 12, "periodic": True}}
    code = f"import cpct, sys; cpct.analyze({config!r}); print('pint' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


def test_pixels_need_their_size():
    file = table("x (px),y (px),z (px),mass", POINTS)
    for length in (None, "nm"):
        assert refusal(opened, file, length, periodic=False).key == "trajectory.scale"
    for length, scale in ((None, "650 Å"), ("Å", "65 nm"), ("Å", 650)):
        trajectory = opened(file, length, scale=scale, box="10 µm", periodic=True)
        assert trajectory.opening[0].frame.positions[0] == pytest.approx([650, 1300, 1950])
        assert not trajectory.warnings
    assert refusal(opened, file, scale=["65 nm", "65 nm", 3]).key == "trajectory.scale"


@pytest.mark.parametrize(
    ("header", "scale"), [("x (px),y (px),z (px),radius (Å)", "2 nm"), ("x,y,z,radius [Å]", 2)]
)
def test_sizes_keep_their_own_unit_beside_pixels(header, scale):
    trajectory = opened(table(header, POINTS), system={"shell": "1 nm"}, scale=scale, box=30, periodic=True)
    frame = trajectory.opening[0].frame
    np.testing.assert_allclose(
        np.column_stack([frame.positions, frame.radii]), np.array(POINTS) * [2, 2, 2, 0.1]
    )
    assert not trajectory.warnings


@pytest.mark.parametrize(
    ("scale", "x", "doubts"),
    [("1 µm", 1000, set()), ("2 nm", 2, {"length-unit-overruled"}), (2, 2000, {"scaled-beside-units"})],
)
def test_a_scale_beside_a_stated_unit(scale, x, doubts):
    trajectory = opened(table("x_um,y_um,z_um,mass", POINTS), scale=scale, box="30 µm", periodic=True)
    assert (trajectory.opening[0].frame.positions[0, 0], codes(trajectory.warnings)) == (x, doubts)


def test_a_table_of_boxes_and_a_topology_have_their_own_units():
    frames = table("x_um,y_um,z_um", [row[:3] for row in POINTS])
    boxes = table("time (ps),lx (mm),ly (mm),lz (mm)", [(0, 0.01, 0.02, 0.03)], "boxes.csv")
    sizes = table("x (A),y (A),z (A),radius (A),type", [(*row, "C") for row in POINTS], "sizes.csv")
    frame = opened(frames, system={"shell": "5 nm"}, box=boxes, topology=sizes).opening[0].frame
    assert frame.box.heights == pytest.approx([1e4, 2e4, 3e4])
    assert frame.radii == pytest.approx([0.05, 0.15, 0.1])
    assert (
        refusal(opened, frames, None, box=table("lx,ly,lz", [(10, 20, 30)], "bare.csv")).key == "units.length"
    )


def test_the_unit_of_an_h5md_file_is_used():
    with h5py.File(write("frames.h5", content_of("mdanalysis.h5md.xz")), "r+") as file:
        (group,) = file["particles"].values()
        group["position/value"].attrs["unit"] = "Angstrom"
    assert opened("frames.h5").opening[0].frame.box.volume == pytest.approx(FRAMES[0].box.volume / 1000, 1e-4)


@pytest.mark.parametrize(
    ("comment", "x"),
    [("units=um", 1000), ("# CELL(abcABC): 9 9 9 90 90 90 positions{angstrom} cell{angstrom}", 0.1)],
)
def test_the_comment_of_an_xyz_may_state_the_unit(comment, x):
    trajectory = opened(write("xyz", f"2\n{comment}\nC 1 2 3\nC 4 6 8\n"), box="10 µm")
    assert trajectory.opening[0].frame.positions[0, 0] == pytest.approx(x)


def test_the_title_of_a_data_file_may_state_the_unit():
    text = (FOLDER / "lammps.data").read_text().replace("timestep = 0", "timestep = 0, units = metal")
    assert opened(write("data", text)).opening[0].frame.box.volume == pytest.approx(
        FRAMES[0].box.volume / 1000, 1e-4
    )


def test_traced_fibres_are_converted():
    file = amira([[(0, 0, 0), (3, 4, 0), (3, 4, 2)]], parameters='Units { Coordinates "µm" }')
    assert opened(file).opening[0].frame.cores.extents == pytest.approx([2500, 1000])


def test_hydrogen_bonds_are_the_same_in_any_unit():
    text = gzip.decompress((DATA / "trajectories/water.lammpstrj.gz").read_bytes())
    config = {"trajectory": {"file": write("water", b"ITEM: UNITS\nreal\n" + text), "stop": 1}}
    config |= {"links": {"kind": "hydrogen-bond"}}
    bare = cpct.analyze(config | {"system": {"d": 3.5}}).summary
    for length in ("nm", "m"):
        summary = cpct.analyze(config | {"system": {"d": "3.5 Å"}, "units": {"length": length}}).summary
        assert summary["links_per_particle"] == bare["links_per_particle"] > 1
        assert summary["warning_codes"] == bare["warning_codes"]


def test_aggregates_are_converted():
    shape = {"kind": "aggregate", "file": table("mol,x_nm,y_nm,z_nm", [(1, 0, 0, 0), (1, 30, 0, 0)])}
    sections = {"system": {"dimension": 3, "d": "0.03 µm", "eta": 0.1}, "potential": {"kind": "ideal"}}
    for units, half in (({}, 15), ({"units": {"length": "µm"}}, 0.015)):
        ((centres,),) = settled("simulate", shape=shape, **sections, **units).inputs.aggregates.values()
        assert centres[:, 0] == pytest.approx([-half, half])


def test_standard_input_is_read_after_a_look_at_its_unit(cli):
    packed = gzip.compress((FOLDER / "ase.pdb").read_bytes())
    summary = json.loads(cli("analyze", "-", "--d", "0.39 nm", "--json", "-o", "out", stdin=packed).out)
    assert (summary["d"], summary["length_unit"], summary["frames"]) == (3.9, "Å", 3)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_named_pipe_is_not_used_up():
    os.mkfifo("pipe")
    assert refusal(opened, "pipe", None).key == "units.length"


def step_function(header="r (Å),g", above=""):
    r = (np.arange(100) + 0.5) / 10
    return write("g.csv", above + table_text(r, 1.0 * (r > 3), header=header))


@pytest.mark.parametrize(
    ("header", "above"),
    [
        ("r (Å),g", ""),
        ("r_A,g", ""),
        ("r / Angstrom,g", ""),
        ("r,g", "# units: Å\n"),
        ("r,g", '# units = {"r": "Å"}\n'),
    ],
)
def test_a_table_of_g_is_converted_with_what_it_states(header, above):
    file = step_function(header, f"{above}# density = 0.002\n# d = 4\n# jumps = 3\n")
    problem = settled("solve", input={"g": file}, system={"dimension": 3}, units={"length": "nm"})
    curve = problem.inputs.g
    assert (curve.end, curve.density, curve.d, curve.jumps) == (1.0, 2.0, 0.4, (0.3,))
    assert "length-converted" in codes(problem.inputs.files()["input.g"].notes)


def test_the_results_are_in_the_unit_of_the_table():
    bare = cpct.solve({"input": {"g": step_function()}, "system": {"dimension": 1, "density": 0.1, "d": 4.0}})
    result = cpct.solve({"input": {"g": step_function()}, "system": {"density": "1 /nm", "d": "0.4 nm"}})
    assert (result.summary["length_unit"], result.summary["d"]) == ("Å", 4.0)
    assert result.summary["mean_cluster_size"] == bare.summary["mean_cluster_size"]
    system = {"density": "1 /nm", "d": "0.4 nm"}
    for header in ("r,g", "r/sigma,g", "r/a,g"):
        assert (
            refusal(settled, "solve", input={"g": step_function(header)}, system=system).key == "units.length"
        )


@pytest.mark.parametrize(("key", "file"), [("g", "curves.csv"), ("nnd", "curves.csv"), ("g", "result.npz")])
def test_cpcts_own_files_state_their_unit(key, file):
    rods = {
        "system": {"density": "0.5 /nm", "d": "1.5 nm"},
        "potential": {"kind": "hard-core", "sigma": "1 nm"},
    }
    exact = cpct.solve(rods)
    exact.save("rods")
    summary = cpct.solve({"input": {key: f"rods/{file}"}, "units": {"length": "Å"}}).summary
    assert (summary["d"], summary["density"]) == (15, 0.05)
    assert summary["mean_cluster_size"] == pytest.approx(exact.summary["mean_cluster_size"], 1e-5)


def test_a_fluid_in_a_field_is_converted():
    x = (np.arange(40) + 0.5) / 4
    np.savez(
        "pair.npz", x=x, rho=np.full(40, 0.5), g=np.ones((40, 40)), d=1.0, about='{"units": {"x": "nm"}}'
    )
    pair = settled("solve", input={"pair": "pair.npz"}, units={"length": "Å"}).inputs.pair
    assert (pair.edges[-1], pair.density[0], pair.d) == pytest.approx((100, 0.05, 10))


@pytest.mark.parametrize("quantity", ["reduced", pytest.param("structure-factor", marks=pytest.mark.slow)])
def test_a_relative_of_g_is_converted(cli, quantity):
    """Hard spheres of 3 Å, at 0.4 in a cube of that side."""
    x = np.linspace(0.05, 12, 240)
    density = 0.4 / 27
    text = table_text(
        x,
        4 * np.pi * density * x * -1.0 * (x < 3.01) + 0.002 * np.sin(3 * x) * (x > 3.01),
        header="r (Å),reduced",
    )
    if quantity == "structure-factor":
        text = table_text(x, percus_yevick_structure_factor(3 * x, 0.4), header="Q (Å^-1),S(Q)")
    options = ("inspect", write("data", text), "--quantity", quantity, "--dimension", 3, "-o", "-", "--quiet")
    bare = parse_csv(cli(*options, "--density", density).out)
    converted = parse_csv(cli(*options, "--density", f"{density} /Å^3", "--length-unit", "nm").out)
    np.testing.assert_allclose(converted["r"], bare["r"] / 10)
    np.testing.assert_allclose(converted["g"], bare["g"], atol=1e-6)


def test_nnd_takes_units_and_writes_them(cli):
    run = cli(
        "nnd",
        step_function(),
        "--density",
        "1 /nm",
        "--jumps",
        "0.3 nm",
        "--length-unit",
        "nm",
        "-o",
        "w.csv",
    )
    assert "from Å to nm" in run.err
    text = Path("w.csv").read_text(encoding="utf-8")
    assert '# units = {"r": "nm", "nnd": "1/nm"}' in text
    columns = parse_csv(text)
    beyond = columns["r"] > 0.6  # where a second neighbour can lie in between
    np.testing.assert_allclose(columns["nnd"][(columns["r"] > 0.3) & ~beyond], 1.0)
    assert "nm" in cpct.plot("w.csv").axes[-1].get_xlabel()


@pytest.mark.parametrize(
    ("header", "units", "r", "energy"),
    [
        ("r (Å),V (kJ/mol)", {"length": "nm"}, 0.1, 1000 / 8.314462618),
        ("r (Å),V/kT", {}, 1, 300),
        ("r,V", {"length": "nm", "energy": "kJ/mol"}, 1, 1),
    ],
)
def test_a_table_of_a_potential_is_converted(header, units, r, energy):
    potential = {"kind": "table", "file": write("V.csv", table_text([1, 2, 3], [1, 0.5, 0], header=header))}
    system = {"density": "0.1 /nm", "d": "2 nm", "temperature": "300 K"}
    ((positions, energies),) = settled(
        "solve", system=system, potential=potential, units=units
    ).inputs.potentials.values()
    assert (positions[0], energies[0]) == pytest.approx((r, energy))


@pytest.mark.parametrize(("header", "key"), [("r,V (K)", "units.length"), ("r (nm),V", "units.energy")])
def test_a_table_of_a_potential_needs_its_units(header, key):
    potential = {"kind": "table", "file": write("V.csv", table_text([1, 2, 3], [1, 0.5, 0], header=header))}
    system = {"density": "0.1 /nm", "d": "2 nm", "temperature": "300 K"}
    assert refusal(settled, "solve", system=system, potential=potential).key == key


@pytest.mark.parametrize(
    ("heading", "unit"),
    {
        "x (μm)": "µm",
        "X [NM]": "nm",
        "x in microns": "µm",
        "r(A)": "Å",
        "r_ang": "Å",
        "r (bohr)": "bohr",
        "x": None,
        "r/d": None,
        "r/a0": None,
        "r (a.u.)": None,
        "x (10^-6 m)": None,
        "x ×1000 (nm)": None,
        "x_maximum": None,
    }.items(),
)
def test_the_unit_of_a_heading(heading, unit):
    assert length_named(stated_in_a_heading(heading)) == unit


@pytest.mark.parametrize(
    "heading", ["Q (1/Å)", "Q [Å⁻¹]", "q / A^-1", "Q (inv. Ang)", "q_invA", "k (Å\\S-1\\N)", "Q(A-1)"]
)
def test_the_unit_of_a_wavenumber(heading):
    assert length_named(stated_in_a_heading(heading, is_a_wavenumber=True)) == "Å"


@pytest.mark.parametrize(
    ("text", "values"),
    {
        "10x10x12": [10, 10, 12],
        "[1, 2] nm": ["1.0 nm", "2.0 nm"],
        "5x5x2nm": ["5.0 nm", "5.0 nm", "2.0 nm"],
        "65 nm, 65 nm, 0.2 µm": ["65.0 nm", "65.0 nm", "0.2 μm"],
    }.items(),
)
def test_a_list_of_an_option(text, values):
    assert [str(each).replace("µ", "μ") for each in quantities(text)] == [
        each if isinstance(each, str) else str(float(each)) for each in values
    ]
