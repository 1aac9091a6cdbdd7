"""A config as people write it, and what is said about a wrong one."""

import pytest

from tests.support import ROOT, snapshot

RODS = ROOT / "configs" / "hard-rods.toml"


@pytest.mark.parametrize(
    ("setting", "phrases"),
    [
        ("system.density=1", ["system.density", "close packing"]),
        ("system.density=-0.5", ["system.density", "> 0"]),
        ("system.d=nan", ["system.d", "finite"]),
        ("system.d=far", ["system.d", "a number"]),
        ("system.eta=0.3", ["system.eta", "both"]),
        ("system.dimension=4", ["system.dimension", "1, 2 or 3"]),
        ("system.densty=0.5", ["system.densty", "'density'"]),
        ("sytem.density=0.5", ["sytem", "'system'"]),
        ("system.r_max=5", ["[grid]"]),
        ("system.[red]x[/bold]=1", ["[red]x[/bold]"]),
        ("potential.kind=hardcore", ["potential.kind", "'hard-core'"]),
        ("potential.kind=square-well", ["potential.range", "missing"]),
        ("potential.epsilon=1", ["potential.epsilon", "'hard-core'"]),
        ("solver.method=voltera", ["solver.method", "'volterra'"]),
        ("input.g=[b]gone[/i].csv", ["[b]gone[/i].csv", "does not exist"]),
        ("grid.dr=1e-9", ["grid.dr", "limit"]),
        ("grid.dr=50", ["grid.dr", "exceeds"]),
        ("system.density", ["section.key=value"]),
    ],
)
def test_refusals_leave_earlier_results(cli, setting, phrases):
    cli("solve", RODS)
    before = snapshot("out/hard-rods")
    run = cli("solve", RODS, "--set", setting)
    assert (run.code, run.out) == (2, "")
    assert all(phrase in run.err for phrase in phrases), run.err
    assert snapshot("out/hard-rods") == before


def test_broken_toml_names_its_line(cli):
    run = cli("solve", "-", stdin="[system]\ndensity = 0,5\n")
    assert run.code == 2
    assert "line 2" in run.err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_config_from_windows(cli, encoding):
    text = "# Stäbchen\n" + RODS.read_text().replace("[system]", "[System]").replace("hard-core", "Hard-Core")
    run = cli("solve", "-", "-o", "-", stdin=text.replace("\n", "\r\n").encode(encoding))
    assert run.out == cli("solve", RODS, "-o", "-").out
