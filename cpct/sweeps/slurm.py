"""Run the points of a sweep as a Slurm job array, through submitit."""

import contextlib
import importlib.util
import math
import re
import shutil
import signal
import subprocess
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from cpct.config.sections import Slurm
from cpct.errors import InputError, Remark
from cpct.machine.monitor import Monitor
from cpct.sweeps.inheritance import environment_for_sbatch, environment_for_squeue
from cpct.sweeps.ledger import record_cause
from cpct.sweeps.local import missing, run_points
from cpct.sweeps.points import Sweep

LOGS = "slurm"
_NOTICE = 10  # seconds before its limit at which a task is told; the default of 90 is all of a short task
# These go into the header of a batch script, so they may hold nothing else.
_FORMS = {
    "partition": (r"[\w.,-]+", "a partition's name"),
    "account": (r"[\w.-]+", "an account's name"),
    "time": (r"(\d+-)?\d+(:\d+){0,2}", "minutes, or text such as '2:30:00'"),
    "memory": (r"\d+[KMGT]B?", "gigabytes, or text such as '500M'"),
}


def parameters(settings: Slurm) -> dict[str, Any]:
    """Turn [slurm] into the options of sbatch, under submitit's names. Raises `InputError` for a malformed value."""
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
            raise InputError(
                f"slurm.{key} = '{values[key]}' cannot be used: it must be {description}.", key=f"slurm.{key}"
            )
    values["mem"] = values.pop("memory")
    given = {key: value for key, value in values.items() if value}
    return given | {"time": _minutes(str(settings.time)), "cpus_per_task": settings.cpus}


def _minutes(limit: str) -> int:
    """A time limit in any of Slurm's notations as whole minutes, which submitit needs, rounded up as Slurm does."""
    days, _, rest = limit.rpartition("-")
    fields = [int(field) for field in rest.split(":")]
    units = (3600, 60, 1) if days or len(fields) == 3 else (60, 1)
    seconds = sum(field * unit for field, unit in zip(fields, units, strict=False))
    return 24 * 60 * int(days or 0) + math.ceil(seconds / 60)


class _OutOfTime(KeyboardInterrupt):
    """Raised in a Slurm task that has reached its time limit.

    As a `KeyboardInterrupt` it stops a simulation's threads, and does not count as a failure of the running point.
    """


@contextlib.contextmanager
def _interrupted_at_the_limit() -> Iterator[None]:
    """Turn Slurm's signal that the time is up into `_OutOfTime`, while the block runs.

    submitit's own handler still answers the signal first, and so requeues a task that was preempted.
    """
    import submitit

    number = getattr(signal, f"SIG{submitit.JobEnvironment.USR_SIG}")
    answer: Any = signal.getsignal(number)

    def handler(*arguments: Any) -> None:
        """Pass Slurm's signal on to submitit's handler, and raise `_OutOfTime` if that gives the task up."""
        try:
            answer(*arguments)
        except submitit.core.utils.UncompletedJobError as error:
            raise _OutOfTime from error

    signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, answer)


def _task(sweep: Sweep, indices: list[int]) -> None:
    """Carry out the given runs of a parameter sweep, as one task of a Slurm job array.

    If the task reaches its time limit, the unfinished runs are recorded as pending.
    """
    try:
        with _interrupted_at_the_limit():
            run_points(sweep, missing(sweep, indices), 1, Monitor())
    except _OutOfTime as stop:
        message = Remark(
            "slurm-time-limit",
            "The Slurm task reached its time limit before this point was done. Run the sweep again, "
            "with a larger slurm.time or slurm.tasks.",
        )
        for index in missing(sweep, indices):
            record_cause(sweep, sweep.point(index), "pending", message)
        raise stop.__cause__ or stop from None


def run_array(sweep: Sweep, indices: list[int], settings: Slurm, monitor: Monitor) -> None:
    """Submit runs of a parameter sweep as a Slurm job array of at most `settings.tasks` tasks, and wait for its end.

    Runs that then have neither a result nor a recorded failure are recorded as pending.
    """
    options = parameters(settings)
    if not importlib.util.find_spec("submitit"):
        raise InputError('--slurm needs submitit. In the clone of cpct, run: pip install ".[cluster]"')
    if absent := [name for name in ("sbatch", "srun", "squeue") if not shutil.which(name)]:
        raise InputError(
            f"--slurm needs Slurm's commands, but the PATH has no {', '.join(absent)}. Use --jobs or --shard."
        )
    sweep = replace(sweep, directory=sweep.directory.absolute())
    if re.search(r"[%\n\r]", str(sweep.directory)):
        raise InputError(
            f"Slurm cannot write its logs under {sweep.directory}. Choose a path without % or line breaks."
        )
    shares = [indices[task :: settings.tasks] for task in range(min(settings.tasks, len(indices)))]
    tasks = _submit(sweep, shares, options)
    array = tasks[0].job_id.partition("_")[0]
    pause = 0.5
    while (done := sum(task.paths.result_pickle.exists() for task in tasks)) < len(tasks) and _is_queued(
        array
    ):
        monitor.report(f"Slurm job {array}: {done} of {len(tasks)} tasks", done / len(tasks))
        time.sleep(pause)
        pause = min(1.2 * pause, 30.0)
    for task, share in zip(tasks, shares, strict=True):
        for index in missing(sweep, share):
            message = Remark(
                "slurm-task-ended",
                f"Slurm task {task.job_id} ended before this point; see {task.paths.stderr}.",
            )
            record_cause(sweep, sweep.point(index), "pending", message)


def _submit(sweep: Sweep, shares: list[list[int]], options: dict[str, Any]) -> list[Any]:
    """Submit a Slurm job array for a parameter sweep, and return submitit's handles of its tasks.

    Each of `shares` lists the indices of the runs of one task.
    """
    import submitit

    executor = submitit.SlurmExecutor(sweep.directory / LOGS)
    executor.update_parameters(
        job_name="cpct",
        wckey=None,
        array_parallelism=len(shares),
        signal_delay_s=_NOTICE,
        # srun does not inherit the CPUs in Slurm 22.05, nor submitit's variables under SBATCH_EXPORT=NONE.
        srun_args=[f"--cpus-per-task={options['cpus_per_task']}", "--export=ALL"],
        **options,
    )
    try:
        with environment_for_sbatch(options):
            return executor.map_array(_task, [sweep] * len(shares), shares)
    except submitit.core.utils.FailedJobError as error:
        raise InputError(f"Slurm refused the array. Check [slurm]. It said: {error}") from None
    except submitit.core.utils.FailedSubmissionError as error:
        answer = str(error).partition("\nJob instance")[0]  # the rest is advice for programmers
        raise InputError(
            f"sbatch did not answer 'Submitted batch job N'; it may be a wrapper. {answer}. If squeue shows a "
            "job named cpct, cancel it, since it has no work. Submit the sweep with --shard instead."
        ) from None
    except OSError as error:
        raise InputError(
            f"The array could not be submitted: {error}. Check that sbatch runs, and that "
            f"{sweep.directory / LOGS} can be written."
        ) from None


def _is_queued(array: str) -> bool:
    """Whether any task of the job array still waits or runs.

    It asks squeue, since submitit's own check needs Slurm's accounting, which not every cluster runs.
    """
    answer = subprocess.run(
        ["squeue", "--noheader", "--jobs", array],
        capture_output=True,
        text=True,
        check=False,
        env=environment_for_squeue(),
    )
    return bool(answer.stdout.strip()) or (answer.returncode != 0 and "Invalid job id" not in answer.stderr)
