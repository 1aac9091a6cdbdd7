"""cpct beside its peers, as ratios from one run. Name groups as arguments to run only those."""

import importlib
import os
import sys
import tempfile

GROUPS = (
    "solver",
    "scaling",
    "liquid",
    "loading",
    "shapes",
    "clusters",
    "conduction",
    "trajectory",
    "chemistry",
    "sweeps",
    "lammps",
)

modules = [importlib.import_module(f"scripts.bench.{name}") for name in sys.argv[1:] or GROUPS]
with tempfile.TemporaryDirectory() as folder:
    os.chdir(folder)
    for module in modules:
        module.main()
