"""`cpct sweep --target`, from the command line to the answer."""

import json
import math
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq

import cpct
from cpct.closed_forms import hard_rods_mean_cluster_size
from tests.sweeps.test_sweep import install, rows

RODS = 'system = { density = 0.2, d = 1.5 }\npotential.kind = "hard-core"\ngrid = { r_max = 3.0, dr = 0.5 }\n'
FIVE = "mean_cluster_size=5"
DENSITY_FOR_FIVE = brentq(lambda density: hard_rods_mean_cluster_size(density, 1.5) - 5, 0.1, 0.9, xtol=1e-14)
FILM = """
system = { dimension = 2, d = "40 nm", density = "0.1 /µm²" }
potential.kind = "ideal"
shape = { kind = "rod", length = "15 µm" }
material = { filler_density = "10.5 g/cm³", extinction = 1.0 }
conduction.resistance = "1 kΩ"
simulation = { particles = 300, sweeps = 16, threads = 1 }
"""


@pytest.fixture
def seek(cli):
    def run(config, target, *arguments, code=0):
        Path("c.toml").write_text(config, encoding="utf-8")
        done = cli("sweep", "c.toml", "--target", target, "--json", *arguments)
        assert done.code == code, done.err
        return json.loads(done.out) | {"screen": done.err}

    return run


def test_from_one_loading_to_the_answer_and_again_without_work(seek, cli):
    first = seek(RODS, FIVE)
    target = first["target"]
    assert (target["key"], target["unit"], target["reached"]) == ("system.density", "", True)
    assert abs(target["value"] - DENSITY_FOR_FIVE) <= target["err"] < 1e-5
    assert target["note_codes"] == ["loading-swept", "command-chosen"]
    assert target["message"] in first["screen"]
    densities = [float(row["system.density"]) for row in rows("out/c")]
    assert densities == sorted(densities)
    assert json.loads(Path("out/c/target.json").read_text()) == {"format": 1} | target

    second = seek(RODS, FIVE)
    assert (second["target"], second["reused"]) == (target, second["ok"])
    assert cpct.sweep("c.toml", target={"mean_cluster_size": 5}).target == target
    (axes,) = cpct.plot("out/c").axes
    assert [[target["value"], 5.0]] in [line.get_xydata().tolist() for line in axes.lines]

    plain = json.loads(cli("sweep", "c.toml", "--set", "sweep.system.density=0.2", "--json").out)
    assert list(plain) == ["points", "ok", "failed", "pending", "reused", "table"]
    assert not Path("out/c/target.json").exists()


def test_out_of_reach_gives_the_nearest_value(seek):
    target = seek(RODS, "mean_cluster_size=0.5", code=3)["target"]
    assert (target["reached"], target["value"]) == (False, None)
    nearest = target["nearest"]
    assert nearest["value"] == min(float(row["system.density"]) for row in rows("out/c"))
    assert nearest["result"] == pytest.approx(hard_rods_mean_cluster_size(nearest["value"], 1.5))
    assert cpct.plot("out/c").axes[0].get_ylim()[0] > 0.9


def test_a_per_cent_may_say_of_what(seek):
    config = RODS.replace("density = 0.2", "volume_fraction = 0.2")
    assert seek(config, "volume_fraction=30 vol%")["target"]["value"] == pytest.approx(0.3)


def test_the_error_of_a_calibration_is_said_to_be_left_out(cli):
    Path("calibrated.toml").write_text(RODS)
    assert "The calibration adds its own" in cli("sweep", "calibrated.toml", "--target", FIVE).err


def test_only_a_listed_point_that_fails_fails_the_sweep(seek):
    assert seek(RODS, FIVE, "--set", "system.density=0.5")["failed"] == 1
    assert seek(RODS, FIVE, "--set", "sweep.system.density=[1.5, 0.5]", code=1)["target"]["reached"]
    assert not seek(RODS, FIVE, "--set", "system.density=1.5", code=1)["target"]["reached"]


@pytest.mark.slow
def test_a_jump_in_one_frame_is_said_to_be_one(seek):
    Path("frame.xyz").write_text('3\nLattice="9 0 0 0 9 0 0 0 9"\nA 1 0 0\nA 2 0 0\nA 3.9 0 0\n')
    target = seek('trajectory.file = "frame.xyz"\nsweep."system.d" = [1.89, 1.92]', "mean_cluster_size=2")[
        "target"
    ]
    assert abs(target["value"] - 1.9) <= target["err"] < 1e-4
    assert "target-in-a-jump" in target["warning_codes"]


def test_a_second_crossing_is_named(seek):
    """A well binds most neighbours within d if it ends there."""
    well = RODS.replace('"hard-core"', '"square-well"\npotential.epsilon = 2.0\npotential.neighbors = 1')
    target = seek(well + 'sweep."potential.range" = [1.05, 1.5, 6.0]', "mean_cluster_size=2")["target"]
    assert 1.05 < target["value"] < 1.5
    assert "between 1.5 and 6" in target["warnings"][target["warning_codes"].index("target-reached-again")]


@pytest.mark.parametrize(
    ("target", "density"),
    [
        ("transmittance=90 %", -math.log(0.9) / (15 * 0.04)),
        ("areal_mass=20 mg/m^2", 20e-6 / (10500 * math.pi * 20e-9**2 * (15e-6 + 4 / 3 * 20e-9)) * 1e-12),
    ],
    ids=["light", "mass"],
)
@pytest.mark.slow_except("light")
def test_a_film_meets_its_closed_forms(seek, target, density):
    found = seek(FILM, target, "--set", "units.length=µm")["target"]
    assert found["unit"] == "1/µm²"
    assert found["value"] == pytest.approx(density, rel=1e-6)
    assert found["err"] < 1e-5 * density


@pytest.mark.slow
def test_the_warnings_beside_the_answer_reach_the_user(seek):
    found = seek(FILM, "sheet_resistance=5 kΩ/sq", "--quiet")
    target = found["target"]
    assert (target["wanted"], target["wanted_unit"], target["unit"]) == (5000.0, "Ω", "1/nm²")
    warning = target["warnings"][target["warning_codes"].index("conductivity-depends-on-box")]
    assert warning in found["screen"]


@pytest.mark.parametrize(
    ("config", "arguments", "phrase"),
    [
        (RODS, ["mean_cluster_size"], "cannot be used"),
        (RODS, ["mean_cluster_size=nan"], "cannot be used"),
        (RODS, ["mean_cluster_size=5 gobs"], "not known"),
        (RODS, ["mean_cluster_size=5 nm"], "pure number"),
        (RODS, ["decay_length=5 nm"], "the config has none"),
        (RODS, ["decay_length=5 %"], "the config has none"),
        (RODS, ["mean_cluster=5", "--set", "sweep.command=solve"], "'mean_cluster_size'"),
        (RODS, ["conductivity=5", "--set", "sweep.command=solve"], "[conduction]"),
        (RODS, ["weight_fraction=5 vol%"], "not known for that quantity"),
        (RODS, ["density_c=5"], "needs a key to vary"),
        (RODS, [FIVE, "--shard", "1/2"], "--jobs or --slurm"),
        (RODS + "sweep.system = { d = [1, 2], density = [0.1, 0.2] }", [FIVE], "one key"),
        (RODS + 'sweep.potential.kind = ["ideal", "hard-core"]', [FIVE], "amounts"),
        (FILM, ["conductivity=1 S/m"], "is in S."),
        (FILM, ["sheet_resistance=0"], "above 0"),
    ],
    ids=lambda value: "" if "\n" in value else str(value),
)
def test_targets_that_cannot_be_used(cli, config, arguments, phrase):
    run = cli("sweep", "-", "--target", *arguments, stdin=config)
    assert (run.code, phrase in run.err) == (2, True), run.err
    assert len(list(Path().glob("out/*/*/summary.json"))) <= 1


def test_a_users_own_file_is_kept(cli):
    Path("target.json").write_text("{}")
    assert cli("sweep", "-", "-o", ".", "--target", FIVE, stdin=RODS).code == 2
    assert cli("sweep", "-", "-o", ".", "--set", "sweep.system.d=2", stdin=RODS).code == 0
    assert Path("target.json").read_text() == "{}"


@pytest.mark.slow
def test_killed_half_way_and_with_jobs(seek):
    alone = seek(RODS, FIVE, "-o", "alone")
    process = subprocess.Popen([sys.executable, "-m", "cpct", "sweep", "c.toml", "-q", "--target", FIVE])
    while len(list(Path("out/c").glob("*/summary.json"))) < 4 and process.poll() is None:
        time.sleep(0.001)
    process.kill()
    process.wait()
    resumed = seek(RODS, FIVE, "--jobs", 2)
    assert resumed["reused"] >= 4
    assert (resumed["target"], rows("out/c")) == (alone["target"], rows("alone"))


@pytest.mark.slow
def test_each_round_is_a_slurm_job(seek, monkeypatch):
    programs = {
        "squeue": '[ -e "ended$3" ] || echo running',
        "sbatch": f"""
            echo >>submitted; job=$(($(wc -l <submitted)))
            export SLURM_JOB_ID=$job SUBMITIT_EXECUTOR=slurm SLURM_JOB_NODELIST=localhost
            (until [ -e out/c/slurm/${{job}}_submitted.pkl ]; do sleep 0.05; done
             [ -e broken ] || {sys.executable} -m submitit.core._submit out/c/slurm; touch ended$job) >task.log 2>&1 &
            echo Submitted batch job $job""",
    }
    install(programs, monkeypatch)
    config = RODS + 'slurm.tasks = 1\nsweep."system.density" = [0.6, 0.7, 0.8]'
    Path("broken").touch()
    stopped = seek(config, FIVE, "--slurm", code=1)
    assert (stopped["pending"], stopped["target"]["reached"]) == (3, False)
    Path("broken").unlink()
    target = seek(config, FIVE, "--slurm")["target"]
    assert target == seek(config, FIVE, "-o", "here")["target"]
    submissions = Path("submitted").read_text()
    assert submissions.count("\n") > 2
    assert seek(config, FIVE, "--slurm")["target"] == target
    assert Path("submitted").read_text() == submissions


def size_on_a_ring(density, count=500):
    """S of so many hard rods with d = 1.5. The terms are the chances that k given gaps are all short."""
    short = 0.5 / (count / density - count)
    return 1 + 2 * sum(
        (-1) ** j * math.comb(k, j) * (1 - j * short) ** (count - 1)
        for k in range(1, 60)
        for j in range(k + 1)
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("system", "kind", "target", "density"),
    [
        ({"density": 0.5, "d": 1.5}, "hard-core", f"mean_cluster_size={size_on_a_ring(0.6872)}", 0.6872),
        (
            {"dimension": 2, "density": 1.0, "d": 1.0},
            "ideal",
            "links_per_particle=2",
            2 / math.pi,
        ),
    ],
    ids=["rods", "discs"],
)
def test_the_error_of_a_simulated_answer_is_its_scatter_about_the_closed_form(system, kind, target, density):
    misses = []
    for seed in range(60):
        simulation = {
            "particles": 500,
            "sweeps": 640 if kind == "hard-core" else 32,
            "seed": seed,
            "threads": 1,
        }
        config = {"system": system, "potential": {"kind": kind}, "simulation": simulation}
        config |= {"grid": {"r_max": 2.0, "dr": 0.5}, "sweep": {"command": "simulate"}}
        answer = cpct.sweep(config, "seeds", target=target).target
        assert answer["interpolation_err"] <= answer["sampling_err"] / 3
        misses.append((answer["value"] - density) / answer["err"])
    print(
        f"mean {np.mean(misses):.2f}, deviation {np.std(misses):.2f}, within 2: {np.sum(np.abs(misses) < 2)}"
    )
    # Of 60 normal numbers, the mean is 0 ± 0.13 and the deviation 1 ± 0.09.
    assert abs(np.mean(misses)) < 0.4
    assert 0.73 < np.std(misses) < 1.27
