"""The aggregates of shape.file: reading them, and finding their file."""

import gzip
import hashlib

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from cpct.config.document import load_document
from cpct.errors import InputError
from cpct.readers import aggregates as reader
from cpct.readers.aggregates import read_aggregates
from cpct.runs.inputs import read_inputs
from cpct.sweeps.points import sweep_of
from tests.support import DATA

SOOT = DATA / "trajectories" / "aggregates.csv.gz"
TRIMERS = "mol,x,y\n1,0,0\n2,5,5\n1,1,0\n2,5,6\n1,2,0\n2,6,6\n"
BLEND = """
[system]
dimension = 3
d = 1.0
[potential]
kind = "ideal"
[[species]]
name = "Soot"
fraction = 0.5
shape = { kind = "aggregate", file = "a.csv" }
[[species]]
name = "B"
fraction = 0.5
"""


def written(folder, text, name="a.csv"):
    (folder / name).write_text(text)
    return str(folder / name)


def read(path, dimension=3):
    return read_aggregates(str(path), dimension, "shape.file")


def codes(remarks):
    return [remark.code for remark in remarks]


def dump(columns, rows, side=10):
    """One frame of a LAMMPS dump, in a periodic cube."""
    head = f"ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n{len(rows)}\nITEM: BOX BOUNDS pp pp pp\n"
    lines = "".join(" ".join(map(str, (index, *row))) + "\n" for index, row in enumerate(rows, 1))
    return head + f"0 {side}\n" * 3 + f"ITEM: ATOMS id {columns}\n{lines}"


def test_a_table_gives_its_molecules_about_their_centres():
    rows = np.loadtxt(gzip.decompress(SOOT.read_bytes()).decode().splitlines()[1:], delimiter=",")
    aggregates, provenance = read(SOOT)
    assert len(aggregates) == 20
    for number, centres in enumerate(aggregates, 1):
        own = rows[rows[:, 0] == number, 1:]
        np.testing.assert_allclose(centres, own - own.mean(axis=0), atol=1e-12)
    assert provenance.sha256 == hashlib.sha256(SOOT.read_bytes()).hexdigest()
    assert not provenance.warnings


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_flat_file_serves_in_2d_and_3d(tmp_path, dimension):
    straight, bent = read(written(tmp_path, TRIMERS), dimension)[0]
    np.testing.assert_allclose(straight, [[-1, 0, 0], [0, 0, 0], [1, 0, 0]])
    np.testing.assert_allclose(pdist(bent), [1, 2**0.5, 1])


def test_another_plane_is_laid_into_that_of_x_and_y(tmp_path):
    (centres,), _ = read(written(tmp_path, "x,y,z\n0,4,0\n1,4,0\n1,4,1\n"), 2)
    assert not centres[:, 2].any()
    np.testing.assert_allclose(pdist(centres), [1, 2**0.5, 1])


def test_a_3d_file_is_refused_in_2d():
    with pytest.raises(InputError, match="are 3D") as refusal:
        read(SOOT, 2)
    assert refusal.value.key == "shape.file"


@pytest.mark.parametrize("has_molecules", [True, False])
def test_a_folded_aggregate_is_made_whole_whatever_the_order_of_its_rows(tmp_path, has_molecules):
    along = np.array([0, 6, 1, 5, 3, 2, 4])  # over more than half of the box
    rows = [(1, (7.5 + x) % 10, 9.9, 0.1) for x in along] + [(2, 5, 5, 0.5), (2, 5, 5, 9.5)] * has_molecules
    aggregates, provenance = read(written(tmp_path, dump("mol x y z", rows), "a.dump"))
    np.testing.assert_allclose(aggregates[0][:, 0], along - 3, atol=1e-12)
    assert [pdist(centres)[0] for centres in aggregates[1:]] == pytest.approx([1] * has_molecules)
    assert not provenance.warnings


def test_an_aggregate_longer_than_its_box_needs_unwrapped_coordinates(tmp_path):
    unwrapped = [(1, 0.5 + x, 5, 5) for x in range(12)] + [(2, 5, 1, 1), (2, 5, 1, 2)]
    (chain, _), _ = read(written(tmp_path, dump("mol xu yu zu", unwrapped), "a.dump"))
    np.testing.assert_allclose(chain[:, 0], np.arange(12) - 5.5)
    folded = [(mol, x % 10, y, z) for mol, x, y, z in unwrapped]
    with pytest.raises(InputError, match="all across the periodic box"):
        read(written(tmp_path, dump("mol x y z", folded), "a.dump"))


def test_bonded_molecules_are_whole_and_a_gel_is_refused():
    aggregates, _ = read(DATA / "formats" / "lammps.data")
    assert [len(centres) for centres in aggregates] == [3] * 16
    spans = [pdist(centres).max() for centres in aggregates]
    assert max(spans) < 2 * min(spans)
    with pytest.raises(InputError, match="its own periodic image"):
        read(DATA / "trajectories" / "gel.data.gz")


def test_without_molecules_each_frame_is_an_aggregate(tmp_path, monkeypatch):
    path = written(tmp_path, "2\n\nC 0 0 0\nC 0 0 1\n3\n\nC 0 0 0\nC 0 1 0\nC 1 1 0\n", "a.xyz")
    aggregates, whole = read(path)
    assert [len(centres) for centres in aggregates] == [2, 3]
    assert "frame-is-an-aggregate" in codes(whole.notes)
    assert "all its 2 frames" in " ".join(whole.notes)

    monkeypatch.setattr(reader, "_ENOUGH_PRIMARIES", 2)
    aggregates, in_part = read(path)
    assert len(aggregates) == 1
    assert "its first frame" in " ".join(in_part.notes)
    assert in_part.sha256 == whole.sha256


@pytest.mark.parametrize(("second", "is_a_warning"), [(0.5, False), (0.7, True)])
def test_radii_are_named_as_unused(tmp_path, second, is_a_warning):
    _, provenance = read(written(tmp_path, f"x,y,z,radius\n0,0,0,0.5\n1,0,0,{second}\n"))
    assert "aggregate-radii-unused" in codes(provenance.warnings if is_a_warning else provenance.notes)


def test_a_solvent_draws_a_warning(tmp_path):
    _, provenance = read(written(tmp_path, "mol,x,y\n1,0,0\n1,1,0\n2,5,5\n3,7,2\n"))
    assert "aggregates-of-one" in codes(provenance.warnings)


@pytest.mark.parametrize("text", ["", "mol,x,y,z\n", "mol,x,y,z\n1,0,0,0\n1,nan,0,0\n1,2,0,0\n", "words\n"])
def test_a_bad_file_is_refused_by_its_key(tmp_path, text):
    with pytest.raises(InputError) as refusal:
        read_aggregates(written(tmp_path, text), 3, "species.A.shape.file")
    assert refusal.value.key == "species.A.shape.file"


def test_the_file_of_a_species_lies_beside_the_config(tmp_path):
    path = written(tmp_path, TRIMERS)
    document = load_document(written(tmp_path, BLEND, "run.toml"))
    assert document.input_paths() == [path]
    inputs = read_inputs("simulate", document.validated(), document)
    assert len(inputs.aggregates[path]) == 2
    assert list(inputs.files()) == ["species.Soot.shape.file"]


def test_a_file_that_is_set_lies_in_the_working_directory(tmp_path, monkeypatch):
    document = load_document(written(tmp_path, BLEND, "run.toml"))
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    assert document.with_settings(["species.soot.shape.file=12"]).input_paths() == [str(tmp_path / "here/12")]


@pytest.mark.parametrize(
    ("other", "keys"), [(0.5, ["species.Soot.shape.file", "shape.file"]), (1, ["shape.file"])]
)
def test_only_the_shapes_in_use_are_read(tmp_path, other, keys):
    written(tmp_path, TRIMERS)
    document = load_document(
        written(tmp_path, BLEND + '[shape]\nkind = "aggregate"\nfile = "a.csv"', "run.toml")
    )
    document = document.with_values({"species.B.fraction": other})
    assert list(read_inputs("simulate", document.validated(), document).files()) == keys


def test_a_sweep_notices_a_changed_file(tmp_path):
    config = written(tmp_path, BLEND + '[sweep]\ncommand = "threshold"\n"system.d" = [1.0]', "run.toml")
    fingerprints = []
    for text in (TRIMERS, TRIMERS, TRIMERS + "2,7,6\n"):
        written(tmp_path, text)
        fingerprints.append(sweep_of(load_document(config), None).point(0).fingerprint)
    assert fingerprints[0] == fingerprints[1] != fingerprints[2]
