"""The elements of atoms that have only names or masses, as force fields write them."""

import numpy as np
import pytest

from cpct.config.sections import Trajectory
from cpct.readers.trajectories.elements import SYMBOLS, VIRTUAL, elements_of
from cpct.readers.trajectories.files import Files
from cpct.readers.trajectories.snapshot import Groups, Labels, Request, Snapshot
from tests.support import DATA


@pytest.mark.parametrize(
    ("molecules", "masses", "expected"),
    [
        ("OW HW1 HW2 MW | NA | CL | CA | F", None, "O H H - Na Cl Ca F"),
        ("N H CA 1HB NE2 HE21 OG HG SD NA FE CD CL1 | NE | HE", None, "N H C H N H O H S N Fe C Cl Ne He"),
        ("OH2 H1 H2 OM | SOD | CLA | O LP1 EPW", None, "O H H - Na Cl O - -"),
        ("Si1 Na+ Ow Hw Ho Os oh ho D", None, "Si Na O H H O O H H"),
        ("O H NA SI", None, "O H Na Si"),
        ("C O H HO", None, "C O H H"),
        ("1 2 3 4 5 6", [15.9994, 1.008, 0.0, 14.027, 28.0855, 12.0], "O H - ? Si C"),
        ("1 2", [1.0, 1.0], "? ?"),
        ("OG HG N H CH2 | NA", [13.983, 3.024, 11.991, 3.024, 14.027, 22.99], "O H N H C Na"),
        ("N H C HC | 1", [12.018, 3.0, 3.035, 4.0, 22.99], "N H C H Na"),
        ("O1 DO1 H D1 | OW DW1", [15.6, 0.4, 1.008, 0.4, 16.0, 2.014], "O - H - O H"),
        ("OW HW1 NA DO1", None, "O H Na ?"),
        ("NZ HZ1 MNZ1 OM | OW", [0.0, 0.0, 8.515, 0.0, 16.0], "N H - - O"),
    ],
)
def test_names_and_masses(molecules, masses, expected):
    parts = [part.split() for part in molecules.split("|")]
    numbers = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    snapshot = Snapshot(
        "",
        np.zeros((len(numbers), 3)),
        labels={"name": Labels.of([name for part in parts for name in part])},
        groups=Groups(numbers, "residues"),
        masses=masses and np.array(masses),
    )
    assert [
        "-" if own == VIRTUAL else SYMBOLS[own] for own in elements_of(snapshot).numbers
    ] == expected.split()


def test_the_masses_of_topologies():
    masses = []
    for name in ("parmed.psf", "parmed.prmtop"):
        loads = Files([str(DATA / "formats" / name)], Request(Trajectory(), wants_masses=True), False).loads()
        masses.append(next(loads)().masses)
    np.testing.assert_allclose(*masses)
    assert masses[0].shape == (48,) and (masses[0] > 0).all()
