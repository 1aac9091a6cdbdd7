"""Run the points of a sweep as a Slurm job array, through submitit."""

import re
import shutil
import subprocess
import time
from dataclasses import replace
from typing import Any

from cpct.config.sections import Slurm
from cpct.errors import InputError
from cpct.machine.monitor import Monitor
from cpct.sweep.ledger import record_failure
from cpct.sweep.local import missing, run_points
from cpct.sweep.points import Sweep

LOGS = "slurm"
# These go into the header of a batch script, so they may hold nothing else.
_FORMS = {
    "partition": (r"[\w.,-]+", "a partition's name"),
    "account": (r"[\w.-]+", "an account's name"),
    "time": (r"(\d+-)?\d+(:\d+){0,2}", "minutes, or text such as '2:30:00'"),
    "memory": (r"\d+[KMGT]B?", "gigabytes, or text such as '500M'"),
}


def parameters(settings: Slurm) -> dict[str, Any]:
    """The options of sbatch, by submitit's names."""
    memory = settings.memory
    values = {
        "partition": settings.partition,
        "account": settings.account,
        "time": str(settings.time),
        "memory": f"{max(round(memory * 1024), 1)}M"
        if isinstance(memory, float | int)
        else memory and memory.upper(),
    }
    for key, (form, description) in _FORMS.items():
        if values[key] is not None and not re.fullmatch(form, values[key] or "", re.ASCII):
            raise InputError(f"slurm.{key} = '{values[key]}' cannot be used: it must be {description}.")
    values["mem"] = values.pop("memory")
    return {key: value for key, value in values.items() if value} | {"cpus_per_task": settings.cpus}


def _task(sweep: Sweep, indices: list[int]) -> None:
    run_points(sweep, missing(sweep, indices), 1, Monitor())


def run_array(sweep: Sweep, indices: list[int], settings: Slurm, monitor: Monitor) -> None:
    """Submit the points in at most `settings.tasks` tasks, and wait for them."""
    options = parameters(settings)
    try:
        import submitit
    except ImportError:
        raise InputError(
            '--slurm needs submitit. In the clone of cpct, run: pip install ".[cluster]"'
        ) from None
    if not shutil.which("sbatch") or not shutil.which("srun"):
        raise InputError(
            "--slurm needs Slurm's sbatch and srun, which are not on the PATH. Use --jobs or --shard."
        )
    sweep = replace(sweep, directory=sweep.directory.absolute())
    if re.search(r"[%\n\r]", str(sweep.directory)):
        raise InputError(
            f"Slurm cannot write its logs under {sweep.directory}. Choose a path without % or line breaks."
        )
    shares = [indices[task :: settings.tasks] for task in range(min(settings.tasks, len(indices)))]
    executor = submitit.SlurmExecutor(sweep.directory / LOGS)
    executor.update_parameters(job_name="cpct", wckey=None, array_parallelism=len(shares), **options)
    try:
        tasks = executor.map_array(_task, [sweep] * len(shares), shares)
    except submitit.core.utils.FailedJobError as error:
        raise InputError(f"Slurm refused the array. Check [slurm]. It said: {error}") from None
    array, pause = tasks[0].job_id.partition("_")[0], 0.5
    while (done := sum(task.paths.result_pickle.exists() for task in tasks)) < len(tasks) and _is_queued(
        array
    ):
        monitor.report(f"Slurm job {array}: {done} of {len(tasks)} tasks", done / len(tasks))
        time.sleep(pause)
        pause = min(1.2 * pause, 30.0)
    for task, share in zip(tasks, shares, strict=True):
        for index in missing(sweep, share):
            message = f"Slurm task {task.job_id} ended before this point; see {task.paths.stderr}."
            record_failure(sweep, sweep.point(index), message)


def _is_queued(array: str) -> bool:
    """By squeue, since submitit's own check needs Slurm's accounting, which not every cluster runs."""
    answer = subprocess.run(
        ["squeue", "--noheader", "--jobs", array], capture_output=True, text=True, check=False
    )
    return bool(answer.stdout.strip()) or (answer.returncode != 0 and "Invalid job id" not in answer.stderr)
