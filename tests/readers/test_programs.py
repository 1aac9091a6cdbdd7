"""One LAMMPS run as other programs saved it, whole and cut short."""

import bz2
import itertools
import lzma
import re
from pathlib import Path

import numpy as np
import pytest

import cpct
from cpct.config.sections import Config, Trajectory
from cpct.model.frame import Box, Frame
from cpct.readers.trajectories.files import Files
from cpct.readers.trajectories.snapshot import Request
from cpct.readers.trajectories.trajectory import OpenTrajectory
from tests.clusters import brute_force
from tests.support import DATA

FOLDER = DATA / "formats"
D = 3.9
TOPOLOGIES = ["parmed.psf", "parmed.prmtop", "lammps.data", "ovito.data", "mdanalysis.pdb", "gromacs.gro"]
OTHERS = {*TOPOLOGIES[:2], "processor.0.dump", "processor.1.dump"}
FILES = sorted({path.name for path in FOLDER.iterdir()} - OTHERS)
ONE_FRAME = ("POSCAR", "CONFIG", "ncrst", "data", "mdanalysis.pdb")
IN_NANOMETRES = ("gromacs.gro", "gromacs.tng")


def dumped_frames():
    """Read without cpct."""
    for block in (FOLDER / "lammps.dump").read_text().split("ITEM: TIMESTEP")[1:]:
        lines = block.splitlines()
        (x0, x1, xy), (y0, y1, xz), (z0, z1, yz) = np.loadtxt(lines[5:8])
        vectors = np.array([[x1 - x0 - xy + xz, 0, 0], [xy, y1 - y0 - yz, 0], [xz, yz, z1 - z0]])
        yield Frame(np.loadtxt(lines[9:], usecols=(4, 5, 6)), Box(vectors, (True,) * 3, np.zeros(3)))


FRAMES = list(dumped_frames())
SIZES = [[len(places) for places, _ in brute_force.clusters(frame, D)] for frame in FRAMES]


def analyze(file, d=D, **keys):
    return cpct.analyze({"system": {"d": d}, "trajectory": {"file": FOLDER / file, **keys}})


@pytest.mark.parametrize("name", [*FILES, "processor.*.dump"])
def test_the_clusters_are_those_of_the_dump(name):
    count, unit = 1 if name.endswith(ONE_FRAME) else 3, 10 if name in IN_NANOMETRES else 1
    result = analyze(name, D / unit)
    expected = [sum(np.square(sizes)) / 48 for sizes in SIZES[:count]]
    np.testing.assert_allclose(result.tables["frames"]["mean_cluster_size"], expected)
    density = np.mean([48 / frame.box.volume for frame in FRAMES[:count]])
    assert result.summary["density"] == pytest.approx(density * unit**3, rel=1e-4)
    assert "cut short" not in " ".join(result.summary["warnings"])


@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_a_topology_gives_the_molecules_of_the_dump(topology):
    """Only the middle atoms link, so the clusters of molecules are theirs."""
    middle = "2" if topology.endswith("data") else "O"
    result = analyze("cpptraj.dcd", 5.2, topology=FOLDER / topology, unit="molecule", types=[middle])
    found = [brute_force.clusters(Frame(frame.positions[1::3], frame.box), 5.2) for frame in FRAMES]
    assert list(result.tables["frames"]["largest_cluster"]) == [max(len(p) for p, _ in own) for own in found]
    whole = analyze("cpptraj.dcd", topology=FOLDER / topology, unit="molecule").tables["frames"]
    assert list(whole["largest_cluster"]) == [max(sizes) // 3 for sizes in SIZES]


@pytest.mark.parametrize("topology", TOPOLOGIES[:-1])
def test_a_frame_keeps_its_bonds(topology):
    settings = Trajectory(file=(str(FOLDER / "processor.*.dump"),), topology=str(FOLDER / topology))
    frame = OpenTrajectory(Config(trajectory=settings), [], False).opening[0].frame
    lengths = np.linalg.norm(frame.box.nearest_images(frame.positions, frame.bonds)[1], axis=1)
    assert (len(lengths), np.abs(lengths - 1.5).max() < 0.3) == (32, True)


def content_of(name):
    content = (FOLDER / name).read_bytes()
    return lzma.decompress(content) if name.endswith(".xz") else content


def frames_read(path):
    """What reaches the count, and whether anything was said of a cut."""
    files = Files([path], request := Request(Trajectory(), wants_molecules=True), needs_frames=False)
    if path.endswith(("psf", "prmtop")):
        snapshots = [load() for load in files.loads()]
    else:
        snapshots = [snapshot for _, snapshot in files.chosen() if snapshot.vectors is not None]
    return snapshots, any("cut short" in warning for warning in request.remarks.warnings)


# What stands between two frames of a text.
BETWEEN_FRAMES = {
    "dump": rb"(?<=\n)(?=ITEM: TIMESTEP)",
    "pdb": rb"(?<=ENDMDL\n)(?=.)",
    "gro": rb"(?<=\n)(?=MDANALYSIS)",
    "xyz": rb"(?<=\n)(?=48\nConf)",
    "XDATCAR": rb"(?<=\n)(?=C2O)",
    "HISTORY": rb"(?<=\n)(?=timestep +1000)",
}
# The bytes of a binary frame of 48 atoms. A DCD has three records of coordinates and one of the cell. A NetCDF has
# coordinates and the cell, with the time or else with types and an origin.
FRAME_BYTES = {"dcd": 3 * (4 * 48 + 8) + 56, "cpptraj.nc": 12 * 48 + 48 + 4, "ase.nc": 16 * 48 + 72}
FRAME_BYTES["netcdf4-cdf5.nc"] = FRAME_BYTES["ase.nc"]
UNPACKERS = {"dump.xz": lzma.LZMADecompressor, "dump.bz2": bz2.BZ2Decompressor}
# Their libraries read nothing of a file that is cut short; the zstd file is a single block.
ALL_OR_NOTHING = ("tng", "h5md", "hdf5.nc", "zst")


def frame_ends(name, content):
    """The byte at which each frame ends, found without cpct."""
    kind = name.rpartition(".")[2]
    if name.endswith((*ONE_FRAME, *ALL_OR_NOTHING, "psf", "prmtop")):
        return [len(content)]
    if kind in BETWEEN_FRAMES:
        return [*(match.start() for match in re.finditer(BETWEEN_FRAMES[kind], content)), len(content)]
    return [len(content) - later * (FRAME_BYTES.get(name) or FRAME_BYTES[kind]) for later in (2, 1, 0)]


def check_cuts(name, content, lengths):
    Path(name).write_bytes(content)
    whole, _ = frames_read(name)
    unpack = (lambda data: UNPACKERS[name]().decompress(data)) if name in UNPACKERS else bytes
    ends = frame_ends("dump" if name in UNPACKERS else name, unpack(content))
    assert len(whole) == (3 if name.endswith(ALL_OR_NOTHING) else len(ends))
    for length in [*lengths, *(end + more for end in ends[:-1] for more in (-1, 0, 1))]:
        Path(name).write_bytes(content[:length])
        complete = sum(end <= len(unpack(content[:length])) for end in ends)
        try:
            snapshots, is_in_doubt = frames_read(name)
        except cpct.InputError:
            snapshots, is_in_doubt = [], False
        may_start_bonds = name.endswith("pdb") and content[:length].endswith(b"\nC")  # CONECT, or CRYST1
        assert len(snapshots) >= complete or may_start_bonds, f"{length} bytes"
        for cut, own in zip(snapshots[: complete if is_in_doubt else None], whole, strict=False):
            for key in ("positions", "vectors", "bonds"):
                # Nothing in a PDB shows that bonds were to follow.
                if not (key == "bonds" and name.endswith("pdb") and cut.bonds is None):
                    np.testing.assert_array_equal(getattr(cut, key), getattr(own, key), f"{length} bytes")


def to_cut():
    yield from ((name.removesuffix(".xz"), content_of(name)) for name in [*FILES, *TOPOLOGIES[:2]])
    yield "HISTORY", (DATA / "awkward-frames/HISTORY").read_bytes()
    yield "dump.bz2", bz2.compress(content_of("lammps.dump"))
    yield "dump.xz", lzma.compress(content_of("lammps.dump"))


@pytest.mark.parametrize("every", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("name", "content"), list(to_cut()), ids=lambda value: value if isinstance(value, str) else ""
)
def test_a_file_cut_at_any_byte_gives_the_whole_frames_before_the_cut(name, content, every):
    size = len(content)
    some = itertools.chain(range(0, size, size // 23), range(size - 6, size))
    check_cuts(name, content, range(size) if every else some)


OWN_READERS = [name for name in [*FILES, *TOPOLOGIES[:2]] if not name.endswith(("xz", "zst", "tng"))]
INSERTS = [
    b"",
    b"\n",
    b" ",
    b"-",
    b"nan",
    b"e30",
    b"#",
    b"\0",
    b"9999",
    b"0",
    b"\xff\xff\xff\xff",
    b".",
    b"END\n",
]


@pytest.mark.parametrize("edits", [6, pytest.param(300, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", OWN_READERS)
def test_a_damaged_file_never_crashes(name, edits):
    rng, content = np.random.default_rng(0), content_of(name)
    files = {"file": FOLDER / "cpptraj.dcd", "topology": name} if name in TOPOLOGIES[:2] else {"file": name}
    outcomes = set()
    for _ in range(edits):
        start = int(len(content) * rng.random() ** 3)  # mostly in the header
        inserted = INSERTS[rng.integers(len(INSERTS))]
        removed = rng.choice([0, 1, len(inserted), len(inserted), 60])
        Path(name).write_bytes(content[:start] + inserted + content[start + removed :])
        unit = "molecule" if name.endswith(("pdb", "gro", "data", "psf", "prmtop", "dump")) else "particle"
        try:
            cpct.analyze({"system": {"d": 0.39}, "trajectory": files | {"unit": unit}})
            outcomes.add("read")
        except cpct.InputError as error:
            outcomes.add(str(error)[-1])
    assert outcomes <= {"read", ".", "?"}  # a message is whole sentences
