"""The manual's examples run as written, in the order of each page.

Blocks marked `sh` and `python` run here. Those marked `bash` take minutes, and run under
`make validate`. Those marked `console` install software or need a cluster, and those marked
`pycon` need other packages.

To save starting Python for each, the quick tests run the plain commands of cpct and the Python blocks in this
process, and leave pipes and other programs to a shell. `make validate` also gives every block a process of its own.
"""

import itertools
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import DATA, ROOT

PAGES = {page.name: page for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))}

# A line with one command of cpct, in which a shell would only remove quotes and a comment, and redirect its text.
PLAIN_COMMAND = re.compile(r"cpct((?: +(?:[\w.,:=/+-]|'[^']*')+)+?)(?: +> *([\w.-]+)(?<!\.tif))?(?: +#.*)? *")


def examples(name, languages):
    text = PAGES[name].read_text(encoding="utf-8")
    return re.findall(rf"^```({'|'.join(languages)})\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


QUICK_PAGES = [name for name in PAGES if examples(name, ["sh", "python"])]


@pytest.fixture
def _files_of_the_examples(monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    shutil.copy(DATA / "lammps-fluid.rdf", "fluid.rdf")
    for file in ("water.lammpstrj.gz", "silica.lammpstrj.gz", "gel.lammpstrj.gz", "gel.bonds.gz"):
        shutil.copy(DATA / "trajectories" / file, ".")


def run_in_a_process(language, code):
    command = [sys.executable, "-c"] if language == "python" else ["bash", "-euo", "pipefail", "-c"]
    run = subprocess.run([*command, code], capture_output=True, text=True)
    assert run.returncode == 0, f"{code}\n{run.stderr}"


def run_plain_commands_here(cli, code):
    """Run a block for the shell: its plain commands of cpct in this process, and the lines between them in bash."""
    lines = code.replace("\\\n", "").splitlines()
    if any(line.endswith("&") for line in lines):  # the later lines are meant to run at the same time
        run_in_a_process("sh", code)
        return
    for is_plain, group in itertools.groupby(lines, lambda line: bool(PLAIN_COMMAND.fullmatch(line))):
        if not is_plain:
            run_in_a_process("sh", "\n".join(group))
            continue
        for line in group:
            arguments, output = PLAIN_COMMAND.fullmatch(line).groups()
            run = cli(*shlex.split(arguments))
            assert run.code == 0, f"{line}\n{run.err}"
            if output:
                Path(output).write_text(run.out, encoding="utf-8")


@pytest.mark.usefixtures("_files_of_the_examples")
@pytest.mark.parametrize(
    ("name", "languages"),
    [(name, ["sh", "python"]) for name in QUICK_PAGES]
    + [
        pytest.param(name, ["sh", "bash"], marks=pytest.mark.slow)
        for name in PAGES
        if examples(name, ["bash"])
    ],
)
def test_examples(name, languages, cli):
    for language, code in examples(name, languages):
        if "bash" in languages:
            run_in_a_process(language, code)
        elif language == "python":
            exec(compile(code, name, "exec"), {"__name__": "__main__"})
        else:
            run_plain_commands_here(cli, code)


@pytest.mark.slow
@pytest.mark.usefixtures("_files_of_the_examples")
@pytest.mark.parametrize("name", QUICK_PAGES)
def test_examples_in_processes_of_their_own(name):
    for language, code in examples(name, ["sh", "python"]):
        run_in_a_process(language, code)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("name", PAGES)
def test_links(name):
    for file, anchor in re.findall(
        r"\]\((?!https?:)([^)#]*)#?([^)]*)", PAGES[name].read_text(encoding="utf-8")
    ):
        target = PAGES[name].parent / (file or name)
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_the_readme_leads_to_every_page():
    readme = PAGES["README.md"].read_text(encoding="utf-8")
    assert [name for name in PAGES if f"docs/{name}" not in readme] == ["README.md"]
