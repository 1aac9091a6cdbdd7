"""The hydrogen bonds of water against those of `gmx hbond`, from GROMACS 2024 on: `make validate`."""

import collections
import shutil
from pathlib import Path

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
