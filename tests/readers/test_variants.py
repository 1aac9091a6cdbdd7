"""What the documentation of each format allows, and few programs write. Each gives the positions that went in."""

import re
import struct
from pathlib import Path

import numpy as np
import pytest

import cpct
from cpct.config.sections import Config, Trajectory
from cpct.readers.trajectories.formats import FORMATS
from cpct.readers.trajectories.trajectory import OpenTrajectory
from tests.support import ROOT

VECTORS = np.array([[8.0, 0, 0], [2, 9, 0], [-1, 3, 10]])
UPRIGHT = np.diag([8.0, 9, 10])
SHARES = np.round(np.random.default_rng(0).random((2, 12, 3)), 3)
POINTS = SHARES @ VECTORS
LENGTHS = np.linalg.norm(VECTORS, axis=1)
ANGLES = np.degrees(
    [np.arccos(VECTORS[i] @ VECTORS[j] / LENGTHS[i] / LENGTHS[j]) for i, j in ((1, 2), (0, 2), (0, 1))]
)


def opened(content=None, wants_radii=False, **keys):
    if content is not None:
        Path("file").write_bytes(content.encode() if isinstance(content, str) else content)
    return OpenTrajectory(Config(trajectory=Trajectory(file=("file",), **keys)), [], wants_radii)


def check(trajectory, frames=2, vectors=VECTORS, points=POINTS):
    found = [numbered.frame for numbered in trajectory.frames()]
    assert len(found) == frames
    for frame, own in zip(found, points, strict=False):
        np.testing.assert_allclose(frame.positions, own, atol=1e-5)
        np.testing.assert_allclose(frame.box.vectors, vectors, atol=1e-5)
    assert "cut short" not in " ".join(trajectory.warnings)


def rows(values, form="{0} {1} {2}"):
    return "".join(
        form.format(*row, id=index + 1) + "\n" for index, row in enumerate(np.round(values, 9).tolist())
    )


def flat(values):
    return " ".join(map(str, np.ravel(values).tolist()))


def test_the_manual_lists_the_table_of_formats():
    listed = "".join(
        f"| `{form.name}` | {form.title} | {form.length_unit} | {form.remark} |\n" for form in FORMATS
    )
    assert listed in (ROOT / "docs/trajectories.md").read_text(encoding="utf-8"), listed


@pytest.mark.parametrize(
    "content",
    [
        b"PK\x03\x04" + bytes(range(256)),
        "data_NaCl\n_cell_length_a 5.64\nloop_\n_atom_site_label\nNa1 0.0 0.0 0.0\nCl1 0.5 0.5 0.5\n",
        "TITLE\nwater\nEND\nPOSITIONRED\n" + rows(POINTS[0]) + "END\n",
        "an Amber restart\n   12\n" + rows(POINTS[0].reshape(6, 6), "{} {} {} {} {} {}"),
        "12\n" + rows(POINTS[0], "{id} Ar {0} {1} {2} 1"),  # Tinker's
        f"CRYSTAL\nPRIMVEC\n{rows(VECTORS)}PRIMCOORD\n12 1\n" + rows(POINTS[0], "14 {0} {1} {2}"),  # XSF
    ],
    ids=range(6),
)
def test_an_unknown_format_is_called_that(content):
    with pytest.raises(cpct.InputError, match=r"no format that cpct knows.*LAMMPS dump.*XDATCAR"):
        opened(content)


def test_a_topology_is_not_taken_for_frames_nor_a_misspelt_format_for_any():
    with pytest.raises(cpct.InputError, match="--topology"):
        opened("PSF\n 0 !NTITLE\n")
    with pytest.raises(cpct.InputError, match="Did you mean 'lammps-data'"):
        opened("PSF", format="lammpsdata")


@pytest.mark.parametrize(
    "comment",
    [
        f'lattice="{flat(VECTORS)}" cell="1 1 1"',
        f"Lattice={VECTORS.tolist()}",
        f"Step 4 box = {flat(LENGTHS)} {flat(ANGLES)} energy = -3",
        f"# CELL{{H}}: {flat(VECTORS.T)} positions{{angstrom}} cell{{angstrom}}",
        f"# CELL(abcABC): {flat(LENGTHS / 10)} {flat(ANGLES)} Step: 1 x_centroid{{angstrom}} cell{{nanometer}}",
        "Frame 0 cell_orig 0 0 0 "
        + " ".join(f"cell_vec{i + 1} {flat(v)}" for i, v in enumerate(VECTORS))
        + " pbc 1 1 1",
        f"fcc lattice 4 4 4 box {flat(VECTORS)}",
        flat(VECTORS),
    ],
)
def test_boxes_in_a_comment(comment):
    check(opened("".join(f"12\n{comment}\n" + rows(points, "Ar {0} {1} {2}") for points in POINTS)))


@pytest.mark.parametrize(
    ("comment", "phrase"),
    [("100 0.5 1234.5", "no box"), ("# CELL(abcABC): 8 9 10 90 90 90 positions{angstrom}", "atomic units")],
)
def test_a_comment_that_is_in_doubt_gives_no_box(comment, phrase):
    content = f"12\n{comment}\n" + rows(POINTS[0], "Ar {0} {1} {2}")
    with pytest.raises(cpct.InputError, match=phrase):
        opened(content)
    check(opened(content, box=tuple(VECTORS.ravel())), 1)


@pytest.mark.parametrize(
    "box", ["box = 8 x 9 x 10", "Box: 8.0 Å 9.0 Å 10.0 Å", "cell=8;9;10", "Lx=8 Ly=9 Lz=10"]
)
@pytest.mark.parametrize("flags", ["pbc=T T F", "pbc: 1 1 0", 'pbc="True True False"'])
def test_comments_as_people_write_them(box, flags):
    trajectory = opened(f"12\n{box} {flags}\n" + rows(SHARES[0] @ UPRIGHT, "{0} {1} {2} 0.5"))
    check(trajectory, 1, UPRIGHT, SHARES @ UPRIGHT)
    assert trajectory.opening[0].frame.box.periodic == (True, True, False)


def test_a_psf_without_segments_or_residue_names():
    atoms = "".join(
        f"{i + 1:8d}      {i // 3}         C{i % 3}   CT   0.000000   12.0110   0\n" for i in range(12)
    )
    Path("psf").write_text(f"PSF\n\n      12 !NATOM\n{atoms}\n       0 !NBOND: bonds\n")
    content = "12\nbox = 30\n" + rows(POINTS[0], "X {0} {1} {2}")
    assert (
        len(set(opened(content, topology="psf", unit="molecule", types=("C1",)).opening[0].frame.bodies)) == 4
    )


def test_xyz_without_species():
    check(opened("".join(f'12\nLattice="{flat(VECTORS)}"\n' + rows(points) for points in POINTS)))


def vasp(scale="1", edges=VECTORS, names="Si O\n"):
    return f"a title\n{scale}\n{rows(edges)}{names}4 8\n"


@pytest.mark.parametrize(
    ("content", "frames"),
    [
        (vasp("-720", VECTORS / 3) + "cartesian\n" + rows(POINTS[0] / 3), 1),
        (
            vasp("2 4 5 ! three", VECTORS / [2, 4, 5])
            + "K\n"
            + rows(POINTS[0] / [2, 4, 5], "{0} {1} {2} Si"),
            1,
        ),
        (vasp(names="Si_sv/79d9 O/e4f1\n") + f"Direct\n{rows(SHARES[0])}\n{rows(SHARES[1])}\n1\n1.0\n", 1),
        (
            vasp()
            + f"Direct\n{rows(SHARES[0])}Lattice velocities and vectors\n1\n{rows(VECTORS) * 2}\n{rows(SHARES[1])}",
            1,
        ),
        ("".join(vasp() + f"Direct\n{rows(shares)}\n{rows(shares / 9)}" for shares in SHARES), 2),
        (vasp(names="") + "".join(f"\n{rows(shares)}" for shares in SHARES) + "\n", 2),
    ],
    ids=["volume", "three scales", "version 6", "moving cell", "concatenated", "version 4"],
)
def test_vasp(content, frames):
    trajectory = opened(content)
    check(trajectory, frames)
    assert trajectory.names in (("O", "Si"), ("1", "2"))


@pytest.mark.parametrize(
    ("boundary", "cell", "volume", "period"),
    [
        (4, [8, 8, 8], 8**3 / 2, 8 * 3**0.5 / 2),
        (5, [8, 8, 8 * 2**0.5], 8**3 / 2**0.5, 8),
        (7, [8 * 3**0.5, 8, 20], 20 * 8**2 * 3**0.5 / 2, 8),
    ],
    ids=["truncated octahedron", "rhombic dodecahedron", "hexagonal prism"],
)
def test_dl_poly_boundaries(boundary, cell, volume, period):
    atoms = rows(POINTS[0], "Ar {id}\n{0} {1} {2}\n0.1 0.2 0.3")
    box = opened(f"old REVCON\n1 {boundary} 2000 0.5E-02\n{rows(np.diag(cell))}{atoms}").opening[0].frame.box
    assert (box.volume, np.linalg.norm(box.vectors, axis=1).min()) == pytest.approx((volume, period))


def test_dl_poly_history_of_a_slab_without_its_title():
    atoms = "Na+ {id} 23.0 1.0\n{0} {1} {2}\n0 0 0\n1 1 1"
    trajectory = opened(
        "".join(f"timestep {i} 12 2 6 0.001\n{rows(VECTORS)}{rows(p, atoms)}" for i, p in enumerate(POINTS))
    )
    check(trajectory)
    assert (trajectory.names, trajectory.opening[0].frame.box.periodic) == (("Na+",), (True, True, False))


def data(style, form):
    box = f"{flat(VECTORS[0])} avec\n{flat(VECTORS[1])} bvec\n{flat(VECTORS[2])} cvec\n0 0 0 abc origin"
    return (
        f"Masses\n12 atoms # all\n2 atom types\n{box}\n\nMasses\n\n1 12 # C\n2 16 # O\n\nAtoms{style}\n\n"
        + rows(POINTS[0], form)
    )


@pytest.mark.parametrize(
    ("style", "form"),
    [
        ("", "{id} 2 {0} {1} {2} 0 0 -1"),
        ("", "{id} 2 -0.5 {0} {1} {2}"),
        ("", "{id} {id} 2 {0} {1} {2} # a comment"),
        ("", "{id} {id} 2 0.0 {0} {1} {2}"),
        ("", "{id} 2 1.5 1 {0} {1} {2}"),
        (" # hybrid sphere dipole", "{id} 2 {0} {1} {2} 1 1 0 0 0 1"),
        (" # dipole", "{id} 2 0 {0} {1} {2} 0 0 1"),
    ],
)
def test_atom_styles(style, form):
    check(opened(data(style, form), types=("O",)), 1)


def test_an_atom_style_in_doubt_is_refused():
    with pytest.raises(cpct.InputError, match="charge and molecular"):
        opened(data("", "{id} 2 1 {0} {1} {2}"))


@pytest.mark.parametrize(("order", "marker"), [("<", "i"), (">", "i"), ("<", "q"), (">", "q")])
@pytest.mark.parametrize("form", ["degrees", "matrix", "fixed atoms", "wrong title"])
def test_dcd(order, marker, form):
    def record(kind, values, size=None):
        content = values if isinstance(values, bytes) else np.array(values, order + kind).tobytes()
        length = struct.pack(order + marker, size or len(content))
        return length + content + length

    symmetric, points = np.array([[8.0, 1, 2], [1, 9, -1], [2, -1, 10]]), POINTS.copy()
    cell = (
        symmetric[np.tril_indices(3)]
        if form == "matrix"
        else [LENGTHS[0], ANGLES[2], LENGTHS[1], *ANGLES[1::-1], LENGTHS[2]]
    )
    fixed, header = 5 * (form == "fixed atoms"), np.zeros(20, order + "i4")
    header[[8, 10, 19]], points[1, :fixed] = (fixed, 1, 36 if form == "matrix" else 24), points[0, :fixed]
    title = record("", struct.pack(order + "i", 3) + bytes(240), 164 if form == "wrong title" else None)
    content = record("", b"CORD" + header.tobytes()) + title + record("i4", [12])
    content += record("i4", range(fixed + 1, 13)) if fixed else b""
    for frame in (points[0], points[1, fixed:]):
        content += record("f8", cell) + b"".join(record("f4", column) for column in frame.T)
    check(opened(content), vectors=symmetric if form == "matrix" else VECTORS, points=points)


def test_netcdf_of_lammps():
    from scipy.io import netcdf_file

    with netcdf_file("file", "w") as file:
        for name, size in (("frame", None), ("atom", 12), ("spatial", 3)):
            file.createDimension(name, size)
        contents = {
            "scaled_coordinates": SHARES,
            "cell_lengths": [LENGTHS / 2] * 2,
            "cell_angles": [ANGLES] * 2,
        }
        for name, values in (contents | {"type": [[1] * 4 + [2] * 8] * 2}).items():
            axes = {"scaled_coordinates": ("atom", "spatial"), "type": ("atom",)}.get(name, ("spatial",))
            file.createVariable(name, "d", ("frame", *axes))[:] = values
        file.variables["cell_lengths"].scale_factor = 2.0
    check(opened(types=(2,)), points=POINTS[:, 4:])


def test_h5md_with_groups_bonds_and_particles_that_come_and_go():
    h5py = pytest.importorskip("h5py")
    with h5py.File("file", "w") as file:
        for name, points in (("A", POINTS[:, :4]), ("B", POINTS[:, 4:])):
            group = file.create_group(f"particles/{name}")
            group["position/value"] = np.pad(points, ((0, 0), (0, 1), (0, 0)))
            group["position/step"], group["id"] = 50, [*range(100, 100 + points.shape[1]), -1]
            group["box/edges"] = [0.8, 0.9, 1.0]
            group["box"].attrs["boundary"] = ["periodic", "periodic", "none"]
            group["box/edges"].attrs["unit"], group["position/value"].attrs["unit"] = "nm", "Angstrom"
        file["connectivity/bonds"] = [[100, 107], [-1, -1]]
        file["connectivity/bonds"].attrs["particles_group"] = group.ref
    with pytest.raises(cpct.InputError, match=re.escape("A, B")):
        opened()
    check(opened(groups=("B",)), vectors=UPRIGHT, points=POINTS[:, 4:])
    check(both := opened(groups=("A", "B")), vectors=UPRIGHT)
    frame, _, step, *_ = both.opening[1]
    assert (both.names, step, frame.bonds.tolist(), frame.box.periodic) == (
        ("A", "B"),
        50,
        [[4, 11]],
        (True, True, False),
    )


def test_pdb_with_alternate_locations_and_a_box_for_each_frame():
    box = "CRYST1{:9.3f}{:9.3f}{:9.3f}  90.00  90.00  90.00 P 21 21 21\n".format(*UPRIGHT.diagonal())
    atom = "HETATM{id:5d}  O  AHOH A{id:4d}    {0:8.3f}{1:8.3f}{2:8.3f}"
    other = atom.replace("AHOH", "BHOH")
    trajectory = opened(
        "".join(box + rows(points, atom) + rows(points[:3] + 1, other) + "END\n" for points in POINTS)
    )
    check(trajectory, vectors=UPRIGHT)
    assert "space group" in " ".join(trajectory.warnings)
