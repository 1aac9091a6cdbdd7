"""What users' programs rely on. These lists may grow; nothing may leave them."""

import gzip
import inspect
import json
import math
import resource
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import typer

import cpct
from cpct.cli import application
from cpct.config.validation import check_key
from tests.support import DATA, ROOT, config

RUN = "--set -o --output --json -q --quiet"
TABLE = (
    "--density --dimension --column --r-column --error-column --coordination-column --format --sampling --blocks "
    "--skip-blocks --jumps --quantity --r-min --r-max --normalize --length-unit -q --quiet"
)
FLAGS = {
    "solve": RUN,
    "simulate": RUN,
    "threshold": RUN,
    "analyze": f"{RUN} --d --types --unit --topology --start --stop --step --box --periodic --format --dimension "
    "--shell --columns --scale --where --links --angle --donors --acceptors --hydrogens --centers --via --shared "
    "--coordination --bonds --bond-columns --network --window --lags --lasting --margin "
    "--stiffness --sliding --rolling --voxel --phase --above --below --crop --neighbors --conductivity "
    "--conductivities --tiff --channel --time --shape --dtype --offset",
    "sweep": f"{RUN} -j --jobs --shard --slurm --target",
    "fit": "--above --shape --filler-density --matrix-density --loading-column --column --error-column --quantity "
    "--measure --sheet --model --vary --set -o --output --json -q --quiet",
    "nnd": f"{TABLE} --orders -o --output",
    "invert": f"{TABLE} --d -o --output",
    "inspect": f"{TABLE} --json -o --output",
    "compare": "--tolerance --json -q --quiet",
    "plot": "-o --output --y --curve --x --log --logy --logx --label --factor -q --quiet",
    "init": "",
}
KEYS = {
    "system": "dimension density eta d temperature shell volume_fraction weight_fraction",
    "units": "length energy",
    "material": "filler_density matrix_density extinction",
    "potential": "kind neighbors sigma range epsilon exponent kappa cutoff shift file diameter "
    "stickiness steepness size_ratio polymer_fraction",
    "species": "name fraction links d shape weight_fraction volume_fraction filler_density resistance_per_length "
    "resistivity",
    "shape": "kind length diameter distribution cv alignment axis persistence_length pieces primaries "
    "fractal_dimension prefactor file",
    "mixing": "kind diameter particles volume_fraction share fraction",
    "pair": "species d conductance resistance",
    "sizes": "distribution cv",
    "conduction": "kind conductance contact decay_length resistance_per_length electrode resistance resistivity "
    "electrode_conductance electrode_resistance conductivities",
    "image": "file voxel phase above below crop neighbors periodic channel time shape dtype offset",
    "strain": "values axis poisson",
    "mechanics": "stiffness sliding rolling",
    "grid": "r_max dr",
    "input": "g nnd pair closure format column r_column error_column coordination_column "
    "sampling blocks skip_blocks jumps quantity r_min r_max normalize",
    "trajectory": "file topology format types unit start stop step box periodic columns scale where groups window "
    "margin",
    "links": "kind angle donors acceptors hydrogens centers via shared coordination file columns lasting",
    "lifetimes": "lags",
    "solver": "method closure tolerance structure",
    "field": "kind length activity slope stiffness center amplitude period file",
    "simulation": "particles sweeps seed threads precision",
    "threshold": "method vary",
    "slurm": "partition account time memory cpus tasks",
    "output": "directory formats",
}
FUNCTIONS = {
    cpct.solve: "config",
    cpct.simulate: "config",
    cpct.threshold: "config",
    cpct.analyze: "config frames",
    cpct.fit: "table above shape filler_density matrix_density loading_column column error_column quantity "
    "measure sheet model vary",
    cpct.sweep: "config directory jobs slurm target",
    cpct.plot: "results output y x log logx label factor",
    cpct.Frame: "positions box periodic radii types axes molecules bonds ids step",
    cpct.load_result: "path",
    cpct.nnd: "r g density dimension order sampling jumps",
    cpct.Result.save: "self directory",
    cpct.closed_forms.hard_rods_connectedness: "r density d sigma",
    cpct.closed_forms.hard_rods_g: "r density sigma",
    cpct.closed_forms.hard_rods_mean_cluster_size: "density d sigma",
    cpct.closed_forms.hard_rods_nnd: "r density sigma",
    cpct.closed_forms.ideal_gas_connectedness: "r density d",
    cpct.closed_forms.ideal_gas_mean_cluster_size: "density d",
    cpct.closed_forms.ideal_gas_nnd: "r density",
    cpct.closed_forms.percus_yevick_mean_cluster_size: "eta",
}
SUMMARY = "format version method exact dimension density d eta mean_cluster_size sampling jumps"
SUMMARY += " warnings notes inputs files kind warning_codes note_codes"


def test_python_names():
    for function, names in FUNCTIONS.items():
        assert list(inspect.signature(function).parameters)[: len(names.split())] == names.split()
    assert issubclass(cpct.InputError, cpct.CpctError)
    assert issubclass(cpct.NoSolutionError, cpct.CpctError)


def test_flags_and_keys():
    commands = typer.main.get_command(application()).commands
    for name, flags in FLAGS.items():
        assert set(flags.split()) <= {flag for parameter in commands[name].params for flag in parameter.opts}
    documented = (ROOT / "docs/config.md").read_text(encoding="utf-8")
    for section, keys in KEYS.items():
        for key in keys.split():
            check_key(section, key)
            assert f"`{key}`" in documented


def test_columns():
    solved = cpct.solve(config())
    assert list(solved.curves)[:5] == ["r", "g", "nnd", "P", "p_conn"]
    assert list(solved.tables["clusters"])[:2] == ["size", "fraction"]
    assert {*SUMMARY.split(), "pressure", "bond_probability", "decay_length", "error_estimate"} <= set(
        solved.summary
    )
    sampled = cpct.simulate(config() | {"simulation": {"particles": 100, "sweeps": 16, "seed": 0}})
    columns = "r g nnd P p_conn nnd2 g_err nnd_err P_err p_conn_err nnd2_err"
    assert list(sampled.curves)[:11] == columns.split()
    extra = "mean_cluster_size_err wrapping_probability particles sweeps partial"
    assert {*SUMMARY.split(), *extra.split()} <= set(sampled.summary)


@pytest.mark.parametrize("name", ["rods", "field"])
def test_stored_results_of_format_1(name):
    folder = DATA / "format-1" / name
    stored = cpct.load_result(folder)
    assert stored.summary == json.loads((folder / "summary.json").read_text())
    stored.save("copy")
    assert Path("copy/curves.csv").read_bytes() == (folder / "curves.csv").read_bytes()
    np.testing.assert_allclose(cpct.solve(folder / "run.toml").curves["P"], stored.curves["P"], atol=1e-9)
    if name == "rods":
        assert stored.summary["mean_cluster_size"] == pytest.approx(2 * math.exp(0.5) - 1)
        assert stored.tables["clusters"]["fraction"][0] == pytest.approx(math.exp(-0.5))


def test_shell_completion(monkeypatch):
    monkeypatch.setenv("_CPCT_COMPLETE", "complete_bash")
    monkeypatch.setenv("COMP_WORDS", "cpct init hard-r")
    monkeypatch.setenv("COMP_CWORD", "2")
    assert subprocess.run([sys.executable, "-m", "cpct"], capture_output=True, text=True).stdout.split() == [
        "hard-rods"
    ]


@pytest.mark.parametrize(
    "arguments",
    [
        "solve hard-rods.toml --set grid.dr=1e-6",
        "solve hard-rods.toml --set grid.r_max=1e6 --set grid.dr=10",
        "solve rods-in-gravity.toml --set grid.dr=0.002",
        "simulate hard-rods.toml --set simulation.particles=100000001",
        "threshold ideal-gas-3d.toml --set simulation.particles=1e9",
        "sweep hard-rods.toml --set sweep.system.d={start=1,stop=2,num=1000001}",
        "nnd large",
        "nnd bomb",
        "nnd shape",
    ],
)
def test_limits_under_a_cap_on_memory(arguments, monkeypatch):
    with open("large", "wb") as stream:
        stream.truncate(501_000_000)
    if "bomb" in arguments:
        Path("bomb").write_bytes(gzip.compress(b"1 1\n" * 250_000) * 501)
    with open("shape", "wb") as stream:
        np.lib.format.write_array_header_1_0(
            stream, {"descr": "<f8", "fortran_order": False, "shape": (10**9, 2)}
        )
    words = [str(ROOT / "configs" / word) if word.endswith(".toml") else word for word in arguments.split()]
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    run = subprocess.run(
        [sys.executable, "-m", "cpct", *words],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30)),
    )
    assert run.returncode == 2
    assert "past the limit" in run.stderr
