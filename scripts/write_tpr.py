"""Write the TPRs of tests/data/tpr with the `gmx` on the PATH, into the working directory.

    python scripts/write_tpr.py

Three chains of four beads, each in two residues, and two waters. The restrained system ties the ends of each chain,
and each chain to the next.
"""

import re
import subprocess
import tempfile
from pathlib import Path

TOPOLOGY = """[ defaults ]
1 2
[ atomtypes ]
tail 6 12.011 0 A 0.1 0.1
head 7 14.007 0 A 0.1 0.1
ow 8 15.999 0 A 0.1 0.1
hw 1 1.008 0 A 0 0
[ moleculetype ]
chain 1
[ atoms ]
1 head 1 TOP N1 1 0
2 tail 1 TOP C1 2 0
3 tail 2 END C2 3 0
4 tail 2 END C3 4 0
[ bonds ]
1 2 1 0.15 1000
2 3 3 0.15 400 20
{within}
[ constraints ]
3 4 1 0.15
[ angles ]
1 2 3 10 130 25
[ moleculetype ]
water 1
[ atoms ]
1 ow 1 SOL OW 1 0
2 hw 1 SOL HW1 1 0
3 hw 1 SOL HW2 1 0
[ settles ]
1 1 0.1 0.1414
[ system ]
chains
[ molecules ]
chain 3
water 2
{between}
"""
RESTRAINTS = {
    "within": "1 4 6 0.45 100",
    "between": "[ intermolecular_interactions ]\n[ bonds ]\n4 5 6 0.7 100\n8 9 10 0.5 0.8 1.0 100",
}
POSITIONS = [(0.5 + 0.15 * bead, 0.5 + 0.5 * chain, 1.0) for chain in range(3) for bead in range(4)]
POSITIONS += [(2.0 + x, 1.0 + water + y, 2.0) for water in range(2) for x, y in ((0, 0), (0.1, 0), (0, 0.1))]

version = subprocess.run(["gmx", "--version"], check=True, capture_output=True, text=True).stdout
year = re.findall(r"version:\s+(\d{4})", version)[0]
rows = "".join(f"    1X        X    1{x:8.3f}{y:8.3f}{z:8.3f}\n" for x, y, z in POSITIONS)
for name, parts in (("plain", dict.fromkeys(RESTRAINTS, "")), ("restrained", RESTRAINTS)):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "topol.top").write_text(TOPOLOGY.format(**parts))
        Path(folder, "conf.gro").write_text(f"chains\n{len(POSITIONS)}\n{rows}3 4 5 0 0 1 0 0 0\n")
        Path(folder, "grompp.mdp").touch()
        command = ["gmx", "grompp", "-maxwarn", "3", "-o", Path(f"{name}-{year}.tpr").absolute()]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
