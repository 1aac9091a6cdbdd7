import contextlib
import csv
import json
import os
import random
import subprocess
import sys
import time
from pathlib import Path

import pytest

from cpct import InputError
from cpct.closed_forms import hard_rods_mean_cluster_size
from cpct.config.sections import Slurm
from cpct.sweeps.slurm import parameters
from tests.support import RODS_BINS, ROOT

RODS = """
potential.kind = "hard-core"
grid = { r_max = 5.0, dr = 0.1 }
[sweep]
"system.density" = { start = 0.2, stop = 1.2, num = 6 }
system.d = [1.2, 1.5, 2, 2.5]
"""
SAMPLED = """
system = { density = 0.5 }
potential.kind = "hard-core"
simulation = { particles = 200, sweeps = 64 }
[sweep]
command = "simulate"
"system.d" = [1.2, 1.5, 2]
"""


def rows(folder):
    with open(f"{folder}/sweep.csv", newline="") as stream:
        return list(csv.DictReader(stream))


def start(*arguments):
    return subprocess.Popen(
        [sys.executable, "-m", "cpct", "sweep", "c.toml", *arguments], stderr=subprocess.DEVNULL
    )


@pytest.fixture(scope="module")
def plain_rows(tmp_path_factory):
    with contextlib.chdir(tmp_path_factory.mktemp("plain")):
        Path("c.toml").write_text(RODS)
        assert start("-o", "plain").wait() == 1
        return rows("plain")


@pytest.fixture
def undisturbed(plain_rows):
    """The rows of a sweep that ran alone and to its end. Its config is in c.toml."""
    Path("c.toml").write_text(RODS)
    return plain_rows


def test_impossible_points_fail_alone(undisturbed):
    assert len(undisturbed) == 24
    for row in undisturbed:
        density, d = float(row["system.density"]), float(row["system.d"])
        assert row["status"] == ("ok" if density < 1 else "failed")
        if density < 1:
            assert float(row["mean_cluster_size"]) == pytest.approx(
                hard_rods_mean_cluster_size(density, d), rel=1e-9
            )
        else:
            assert "close packing" in row["message"]
    assert undisturbed[1]["folder"] == "density-0.2_d-1.5"


def test_killed_and_run_again(undisturbed):
    rng = random.Random(1)
    for jobs, seen in (("1", 2), ("2", 7)):
        process = start("--jobs", jobs)
        while len(list(Path("out/c").glob("*/summary.json"))) < seen and process.poll() is None:
            time.sleep(0.002)
        time.sleep(rng.uniform(0, 0.03))
        process.kill()
        process.wait()
    assert start("--jobs", "2").wait() == 1
    assert rows("out/c") == undisturbed


@pytest.mark.slow  # the manual has two shards at once
@pytest.mark.parametrize("first", [0, 1])
def test_four_shards_at_once(undisturbed, first):
    for process in [start("--shard", f"{first + index}/4") for index in range(4)]:
        assert process.wait() == 1
    assert rows("out/c") == undisturbed


def test_only_what_changed_runs_again(cli):
    def reused(*arguments):
        return json.loads(cli("sweep", "c.toml", "--json", *arguments).out)["reused"]

    Path("g.csv").write_text(RODS_BINS.read_text())
    Path("c.toml").write_text('input.g = "g.csv"\nsweep."system.d" = [1.2, 1.5]')
    assert (reused(), reused()) == (0, 2)
    assert reused("--set", "sweep.system.d=[1.1, 1.2, 1.5]") == 2
    Path("out/c/d-1.2/curves.csv").unlink()
    assert reused() == 1
    Path("g.csv").write_text(RODS_BINS.read_text() + "6.01,1\n")
    assert reused() == 0
    assert reused("--set", "grid.dr=0.5") == 0


def test_seeds_do_not_depend_on_the_order(cli):
    cli("sweep", "-", "-o", "a", stdin=SAMPLED)
    cli("sweep", "-", "-o", "b", stdin=SAMPLED.replace("[1.2, 1.5, 2]", "[2, 1.5, 1.2]"))
    assert rows("a") == rows("b")[::-1]
    assert len({path.read_text().split("seed")[1] for path in Path("a").glob("*/run.toml")}) == 3


def test_hostile_values_stay_text(cli):
    names = ["=1+1", "../../up", "a b/c", "a b-c", "@x"]
    Path("c").mkdir()
    Path("c/g.csv").write_text(
        ",".join(["r", *names]) + "\n" + "".join(f"{r / 10}{',1' * 5}\n" for r in range(30))
    )
    Path("c/c.toml").write_text(
        f"system = {{density = 1, d = 1}}\ninput.g = 'g.csv'\nsweep.input.column = {names}"
    )
    assert cli("sweep", "c/c.toml", "-o", "deep/er/out").code == 0
    assert [row["input.column"] for row in rows("deep/er/out")] == ["'=1+1", *names[1:4], "'@x"]
    results = list(Path().rglob("summary.json"))
    assert len(results) == 5
    assert {path.parents[1] for path in results} == {Path("deep/er/out")}


@pytest.mark.parametrize(
    ("arguments", "phrase"),
    [
        (["--set", "sweep.system.densty=[1]"], "'density'"),
        (["--set", "grid.dr=-1"], "grid.dr"),
        (["--set", "sweep.grid.dr={start=1,stop=2,num=100000000000}"], "limit"),
        (["--set", "sweep.grid.dr={start=1,stop=2}"], "num"),
        (["--shard", "5/4"], "I/N"),
    ],
)
def test_faults_of_the_whole_sweep(cli, arguments, phrase):
    run = cli("sweep", "-", *arguments, stdin=RODS)
    assert run.code == 2
    assert phrase in run.err
    assert not Path("out").exists()


def test_slurm_options():
    expected = {"partition": "short", "time": 120, "mem": "1536M", "cpus_per_task": 1}
    assert parameters(Slurm(partition="short", time="2:00:00", memory=1.5)) == expected
    with pytest.raises(InputError, match="partition"):
        parameters(Slurm(partition="short\necho"))


@pytest.mark.parametrize(
    ("limit", "minutes"),
    [
        (45, 45),
        ("45", 45),
        ("2:30", 3),
        ("1:02:00", 62),
        ("2-3", 3060),
        ("1-0:05", 1445),
        ("1-1:01:01", 1502),
    ],
)
def test_slurm_gets_its_time_as_a_number(limit, minutes):
    assert parameters(Slurm(time=limit))["time"] == minutes


def install(programs, monkeypatch):
    """Shell scripts that stand in for Slurm's commands."""
    if sys.platform == "win32":
        pytest.skip("needs a POSIX shell")
    Path("bin").mkdir()
    for name, text in ({"srun": "", "squeue": ""} | programs).items():
        Path("bin", name).write_text(f"#!/bin/sh\n{text}\n")
        Path("bin", name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{Path('bin').absolute()}:{os.environ['PATH']}")


ENCLOSING_JOB = {
    "SLURM_JOB_ID": "3",
    "SLURM_ARRAY_JOB_ID": "2",
    "SLURM_ARRAY_TASK_ID": "1",
    "SLURM_NTASKS": "8",
    "SLURM_CPU_BIND": "mask_cpu:0x4",
    "SLURM_TRES_PER_TASK": "cpu=1",
    "SLURM_MEM_PER_CPU": "500",
    "SLURMD_NODENAME": "node",
    "SRUN_CPUS_PER_TASK": "1",
    "SBATCH_MEM_BIND": "local",
    "SUBMITIT_FOLDER": "elsewhere",
    "NUMBA_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
}


def test_a_sweep_from_inside_a_job(cli, monkeypatch):
    """The stand-ins run submitit's own script. With the enclosing array's index, it would not find its work."""
    programs = {
        "sbatch": """
            env >inherited
            (until [ -e out/slurm/7_submitted.pkl ]; do sleep 0.05; done
             SLURM_JOB_ID=7 sh out/slurm/7_submission.sh; touch ended) >task.log 2>&1 &
            echo Submitted batch job 7""",
        "srun": f'echo "$@" >step; until [ "$1" = {sys.executable} ]; do shift; done; exec "$@"',
        "squeue": '[ -e ended ] || [ "$SQUEUE_STATES" ] || echo running',
    }
    install(programs, monkeypatch)
    meant = {"SLURM_CONF": "slurm.conf", "SBATCH_ACCOUNT": "physics", "SBATCH_QOS": "low"}
    overridden = {"SBATCH_PARTITION": "long", "SBATCH_TIMELIMIT": "1", "SBATCH_WAIT": "1"}
    for name, value in (ENCLOSING_JOB | meant | overridden | {"SQUEUE_STATES": "PD"}).items():
        monkeypatch.setenv(name, value)
    before = dict(os.environ)
    config = (
        RODS.replace("1.2, num = 6", "0.4, num = 2") + '[slurm]\ntasks = 1\ncpus = 3\npartition = "short"'
    )
    assert cli("sweep", "-", "--slurm", "-o", "out", stdin=config).code == 0
    assert [row["status"] for row in rows("out")] == ["ok"] * 8
    inherited = dict(line.partition("=")[::2] for line in Path("inherited").read_text().splitlines())
    assert not inherited.keys() & (ENCLOSING_JOB | overridden)
    assert meant.items() <= inherited.items()
    assert "--cpus-per-task=3" in Path("step").read_text().split()
    assert dict(os.environ) == before


def test_outside_a_job_the_users_variables_reach_slurm(cli, monkeypatch):
    install({"sbatch": 'echo "$NUMBA_NUM_THREADS $SLURM_CPU_BIND" >&2; exit 1'}, monkeypatch)
    monkeypatch.delenv("SLURM_JOB_ID", raising=False)
    monkeypatch.setenv("NUMBA_NUM_THREADS", "2")
    monkeypatch.setenv("SLURM_CPU_BIND", "cores")
    assert "2 cores" in " ".join(cli("sweep", "-", "--slurm", "-o", "out", stdin=RODS).err.split())


@pytest.mark.parametrize(
    ("sbatch", "phrase"),
    [
        ("echo invalid partition >&2; exit 1", "It said: invalid partition"),
        ("echo 77", '"77"'),
        (None, "written"),
    ],
)
def test_a_submission_that_fails(sbatch, phrase, cli, monkeypatch):
    install({"sbatch": sbatch or ""}, monkeypatch)
    if sbatch is None:
        Path("out").mkdir()
        Path("out/slurm").touch()
    monkeypatch.setenv("SLURM_JOB_ID", "3")
    run = cli("sweep", "-", "--slurm", "-o", "out", stdin=RODS)
    assert run.code == 2
    assert phrase in " ".join(run.err.split())
    assert os.environ["SLURM_JOB_ID"] == "3"


def test_a_task_that_reaches_its_limit_leaves_its_points_pending(cli, monkeypatch):
    """A stand-in for sbatch runs the task through submitit, and signals it as Slurm would."""
    programs = {
        "squeue": "[ -e ended ] || echo running",
        "sbatch": f"""
            export SLURM_JOB_ID=7 SUBMITIT_EXECUTOR=slurm SLURM_JOB_NODELIST=localhost
            (until [ -e out/slurm/7_submitted.pkl ]; do sleep 0.1; done
             {sys.executable} -m submitit.core._submit out/slurm & task=$!
             until ls out/*/summary.json || ! kill -0 $task; do sleep 0.1; done
             sleep 0.5; kill -USR2 $task; wait $task; touch ended) >task.log 2>&1 &
            echo Submitted batch job 7""",
    }
    install(programs, monkeypatch)
    points = SAMPLED.replace('"system.d" = [1.2, 1.5, 2]', '"simulation.sweeps" = [64, 900000000, 65]')
    settings = ["--set", "system.d=1.2", "--set", "slurm.tasks=1", "--set", "slurm.time='1:00'"]
    run = cli("sweep", "-", "--slurm", "-o", "out", *settings, stdin=points)
    assert run.code == 1
    assert [row["status"] for row in rows("out")] == ["ok", "pending", "pending"]
    assert "time limit" in rows("out")[1]["message"]
    assert "slurm.time" in run.err


def test_make_solves_each_config_once():
    Path("venv").mkdir()
    Path("venv/bin").symlink_to(Path(sys.executable).parent)
    Path("configs").mkdir()
    text = (ROOT / "configs/hard-rods.toml").read_text()
    Path("configs/good.toml").write_text(text)
    Path("configs/bad.toml").write_text(text.replace("0.5", "1.5"))
    make = ["make", "-f", ROOT / "Makefile", "-k", "-j2", "sweep", "VENV=venv", "-o", "venv/.ready"]
    first, second = (subprocess.run(make, capture_output=True, text=True) for _ in range(2))
    assert (first.returncode, second.returncode) == (2, 2)
    assert [path.parent.name for path in Path("out").glob("*/summary.json")] == ["good"]
    assert "bad.toml" in second.stdout
    assert "good.toml" not in second.stdout
    Path("configs/good.toml").write_text(text.replace("0.5", "0.6"))
    assert "good.toml" in subprocess.run(make, capture_output=True, text=True).stdout
