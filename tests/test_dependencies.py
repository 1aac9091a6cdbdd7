"""The bounds in pyproject.toml."""

import subprocess
import sys
import tomllib
from importlib.metadata import version

from packaging.requirements import Requirement

from tests.support import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
EXTRAS = PROJECT["optional-dependencies"]
OF_EXTRAS = [line for extra, lines in EXTRAS.items() if extra not in ("dev", "bench") for line in lines]
FOR_USERS = {own.name: own.specifier for own in map(Requirement, PROJECT["dependencies"] + OF_EXTRAS)}


def test_make_oldest_pins_all_that_a_user_installs():
    printed = subprocess.check_output([sys.executable, ROOT / "scripts/oldest.py"], text=True)
    pins = dict(line.split("==") for line in printed.split())
    assert pins.keys() == FOR_USERS.keys()
    assert all(f">={pin}" in str(FOR_USERS[name]).split(",") for name, pin in pins.items())
    assert set(OF_EXTRAS) <= set(EXTRAS["dev"])  # which it installs


def test_versions_that_are_known_to_fail_are_excluded():
    assert "4.2.0" not in FOR_USERS["gsd"]
    assert "3.10.0" not in FOR_USERS["h5py"]


def test_numba_is_held_to_the_versions_whose_private_names_are_known():
    assert version("numba") in FOR_USERS["numba"]
    assert "0.99" not in FOR_USERS["numba"]
