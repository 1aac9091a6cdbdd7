"""The manual's examples run as written, in the order of each page.

Blocks marked `sh` and `python` run here. Those marked `bash` take minutes, and run under
`make validate`. Those marked `console` install software or need a cluster, and those marked
`pycon` need other packages.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import DATA, ROOT

PAGES = {page.name: page for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))}


def examples(name, languages):
    text = PAGES[name].read_text(encoding="utf-8")
    return re.findall(rf"^```({'|'.join(languages)})\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    ("name", "languages"),
    [(name, ["sh", "python"]) for name in PAGES if examples(name, ["sh", "python"])]
    + [
        pytest.param(name, ["sh", "bash"], marks=pytest.mark.slow)
        for name in PAGES
        if examples(name, ["bash"])
    ],
)
def test_examples(name, languages, monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    shutil.copy(DATA / "lammps-fluid.rdf", "fluid.rdf")
    for file in ("water.lammpstrj.gz", "silica.lammpstrj.gz", "gel.lammpstrj.gz", "gel.bonds.gz"):
        shutil.copy(DATA / "trajectories" / file, ".")
    for language, code in examples(name, languages):
        command = [sys.executable, "-c"] if language == "python" else ["bash", "-euo", "pipefail", "-c"]
        run = subprocess.run([*command, code], capture_output=True, text=True)
        assert run.returncode == 0, f"{code}\n{run.stderr}"


@pytest.mark.parametrize("name", PAGES)
def test_links(name):
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", PAGES[name].read_text(encoding="utf-8")):
        assert (PAGES[name].parent / target).exists(), target
