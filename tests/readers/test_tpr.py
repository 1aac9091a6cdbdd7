"""The TPRs of scripts/write_tpr.py, against the topology from which they were made."""

import contextlib
from pathlib import Path

import numpy as np
import pytest

import cpct
from cpct.readers.trajectories.files import Files
from cpct.readers.trajectories.snapshot import Request
from tests.support import DATA

FOLDER = DATA / "tpr"
BONDS = [[4 * chain + bead, 4 * chain + bead + 1] for chain in range(3) for bead in range(3)]
BONDS += [[12, 13], [12, 14], [15, 16], [15, 17]]
YEARS = (2024, 2026)


def read(path):
    ((_, snapshot),) = Files([str(path)], request := Request()).chosen()
    return snapshot, request.remarks


@pytest.mark.parametrize("year", YEARS)
def test_a_plain_file_is_read_without_a_remark(year):
    snapshot, remarks = read(FOLDER / f"plain-{year}.tpr")
    assert (remarks.warnings, remarks.notes) == ([], [])
    assert {key: [words[code] for code in codes] for key, (words, codes) in snapshot.labels.items()} == {
        "name": ["N1", "C1", "C2", "C3"] * 3 + ["OW", "HW1", "HW2"] * 2,
        "element": list("NCCC" * 3 + "OHH" * 2),
        "residue": ["TOP", "TOP", "END", "END"] * 3 + ["SOL"] * 6,
        "type": ["head", "tail", "tail", "tail"] * 3 + ["ow", "hw", "hw"] * 2,
    }
    assert snapshot.bonds.tolist() == BONDS
    assert np.bincount(snapshot.groups.numbers).tolist() == [2] * 6 + [3] * 2
    np.testing.assert_allclose(snapshot.masses[[0, 1, -3, -1]], [14.007, 12.011, 15.999, 1.008], rtol=1e-6)
    np.testing.assert_allclose(snapshot.positions[[0, -1]], [[0.5, 0.5, 1], [2, 2.1, 2]], rtol=1e-6)
    np.testing.assert_allclose(snapshot.vectors, [[3, 0, 0], [1, 4, 0], [0, 0, 5]])


@pytest.mark.parametrize("year", YEARS)
def test_restraints_within_and_between_molecules_are_named_and_are_no_bonds(year):
    config = {"trajectory": {"file": FOLDER / f"restrained-{year}.tpr"}, "links": {"kind": "bonds"}}
    result = cpct.analyze(config)
    assert result.summary["mean_cluster_size"] == pytest.approx((3 * 4**2 + 2 * 3**2) / 18)
    assert result.tables["frames"]["links"].tolist() == [len(BONDS)]
    assert sum("restraints" in warning for warning in result.summary["warnings"]) == 1


@pytest.mark.parametrize(("word", "count"), [("tail", 9), ("C", 9), ("HW1", 2), ("END", 6)])
def test_atoms_are_chosen_by_type_element_name_or_residue(word, count):
    trajectory = {"file": FOLDER / "plain-2024.tpr", "types": [word]}
    assert cpct.analyze({"system": {"d": 0.2}, "trajectory": trajectory}).summary["particles"] == count


def test_a_new_tpr_names_the_file_to_use_instead(cli):
    run = cli("analyze", "-", stdin=b"\0\0\0\x0f\0\0\0\x0eVERSION 2031.2\0\0\0\0\0\x04\0\0\0\xa0" + bytes(99))
    assert (run.code, "GROMACS 2031" in run.err, "gmx editconf" in run.err) == (2, True, True)


def test_a_cut_file_is_refused_or_right_and_a_damaged_one_never_crashes():
    content = (FOLDER / "restrained-2024.tpr").read_bytes()
    whole, _ = read(FOLDER / "restrained-2024.tpr")
    for place in range(20, len(content), 59):
        Path("cut.tpr").write_bytes(content[:place])
        with contextlib.suppress(cpct.InputError):
            np.testing.assert_array_equal(read("cut.tpr")[0].positions, whole.positions)
        Path("damaged.tpr").write_bytes(content[:place] + b"\x7f\x80" + content[place + 2 :])
        with contextlib.suppress(cpct.InputError):
            read("damaged.tpr")
