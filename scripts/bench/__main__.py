"""cpct beside its peers, as ratios from one run. Name groups as arguments to run only those."""

import importlib
import os
import subprocess
import sys
import tempfile

GROUPS = (
    "solver",
    "scaling",
    "liquid",
    "from_g",
    "loading",
    "shapes",
    "bodies",
    "clusters",
    "conduction",
    "images",
    "mechanics",
    "trajectory",
    "chemistry",
    "sweeps",
    "lammps",
)

names = sys.argv[1:] or GROUPS
if unknown := [name for name in names if name not in GROUPS]:
    sys.exit(f"There is no group {unknown[0]}. The groups are {', '.join(GROUPS)}.")
if len(names) > 1:
    # A command's peak memory includes that of the process that starts it, so no group may follow another in one.
    for name in names:
        subprocess.run([sys.executable, "-m", "scripts.bench", name], check=True)
else:
    group = importlib.import_module(f"scripts.bench.{names[0]}")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        group.main()
