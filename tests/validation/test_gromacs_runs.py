"""The hydrogen bonds of water against `gmx hbond`, from GROMACS 2024 on, and against MDAnalysis: `make validate`."""

import collections
import shutil
from pathlib import Path

import numpy as np
import pytest

import cpct
from scripts.water import CUBE, DODECAHEDRON, gmx, run_water

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not shutil.which("gmx"), reason="needs GROMACS")]


@pytest.mark.parametrize(
    ("model", "frames", "box", "d", "angle"),
    [
        ("spce", 1000, CUBE, 0.35, 30),
        ("tip4p", 200, DODECAHEDRON, 0.35, 30),
        ("tip5p", 200, CUBE, 0.31, 20),
    ],
)
def test_each_bond_of_each_frame(model, frames, box, d, angle):
    run_water(model, frames, box)
    gmx(f"hbond -f md.xtc -s md.tpr -r all -t all -hbr {d} -hba {angle} -pf -o bonds.ndx")
    expected = collections.Counter(
        (frame, int(row.split()[0]), int(row.split()[2]))
        for frame, text in enumerate(Path("bonds.ndx").read_text().split("[ hbonds_")[1:])
        for row in text.strip().splitlines()[1:]
    )
    result = cpct.analyze(
        {
            "system": {"d": d},
            "links": {"kind": "hydrogen-bond", "angle": angle},
            "trajectory": {"file": "md.xtc", "topology": "md.gro"},
            "output": {"formats": ["network"]},
        }
    )
    links = result.tables["links"]
    found = collections.Counter(
        zip(*(links[name].tolist() for name in ("frame", "source", "target")), strict=True)
    )
    print(
        f"\n  {model}: {expected.total():,} bonds; {expected - found} are missed, and {found - expected} added"
    )
    assert result.summary["frames"] == frames
    assert result.tables["frames"]["links"].sum() == expected.total() > 500 * frames
    assert found == expected


def test_lifetimes_of_hydrogen_bonds_against_mdanalysis():
    """Its bonds, narrowed to cpct's angle at the donor, go through its own autocorrelation."""
    mdanalysis = pytest.importorskip("MDAnalysis")
    from MDAnalysis.analysis.hydrogenbonds import HydrogenBondAnalysis
    from MDAnalysis.lib.correlations import autocorrelation
    from MDAnalysis.lib.distances import calc_angles

    frames, lags = 200, 50
    run_water("spce", frames)
    trajectory = {"file": "md.xtc", "topology": "md.gro"}
    config = {"system": {"d": 0.35}, "trajectory": trajectory, "links": {"kind": "hydrogen-bond"}}
    own = cpct.analyze(config | {"lifetimes": {"lags": lags}}).tables["lifetimes"]

    universe = mdanalysis.Universe("md.gro", "md.xtc")
    peer = HydrogenBondAnalysis(
        universe, "name OW", "name HW1 HW2", "name OW", d_a_cutoff=3.5, d_h_a_angle_cutoff=90
    )
    bonds = peer.run().results.hbonds
    is_narrow = np.zeros(len(bonds), bool)
    for frame in universe.trajectory:
        rows = bonds[:, 0] == frame.frame
        donors, hydrogens, acceptors = (frame.positions[column] for column in bonds[rows, 1:4].T.astype(int))
        is_narrow[rows] = calc_angles(hydrogens, donors, acceptors, box=frame.dimensions) < np.radians(30)
    peer.results.hbonds = bonds = bonds[is_narrow]

    pairs = [set(map(frozenset, bonds[bonds[:, 0] == frame][:, [1, 3]])) for frame in range(frames)]
    shares = {
        "unbroken": autocorrelation(pairs, lags)[2],
        # Its function of sets is the continuous one. Given just the two frames, that is the intermittent one.
        "present": [
            [autocorrelation([pairs[start], pairs[start + lag]], 1)[1][1] for start in range(frames - lag)]
            for lag in range(1, lags + 1)
        ],
    }
    counts = list(map(len, pairs))
    for name, by_lag in shares.items():
        # It takes the mean of the frames' shares, where cpct pools their links.
        pooled = [np.average(each, weights=counts[: len(each)]) for each in by_lag]
        print(
            name,
            np.abs(own[name][1:] - pooled).max(),
            np.abs(own[name][1:] - list(map(np.mean, by_lag))).max(),
        )
        np.testing.assert_allclose(
            own[name][1:], pooled, atol=2e-5
        )  # a bond at the edge may be rounded either way
    # Its own lifetime follows a hydrogen and an acceptor, so a bond ends if another hydrogen takes over.
    by_hydrogen = peer.lifetime(lags)[1]
    print("by hydrogen", np.abs(own["unbroken"] - by_hydrogen).max())
    np.testing.assert_allclose(own["unbroken"], by_hydrogen, atol=2e-3)
