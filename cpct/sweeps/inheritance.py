"""Which environment variables Slurm's commands must not inherit from cpct's process.

sbatch hands its whole environment to the new job, where srun and submitit take it for that job's own.
"""

import contextlib
import os
from collections.abc import Collection, Iterator

from cpct.machine.cpus import THREAD_VARIABLES

# An enclosing job describes itself under these prefixes: its array index, tasks, memory and bindings to CPUs.
_OF_A_JOB = ("SLURM_", "SLURMD_", "SRUN_", "SUBMITIT_", "PMI_", "PMIX_", "SBATCH_MEM_BIND", "SBATCH_CPU_BIND")
# These are kept. They come from the site or the user, and say how to reach the cluster or how to behave there.
_SETTINGS = (
    "SLURM_CONF",
    "SLURM_CONF_SERVER",
    "SLURM_CLUSTERS",
    "SLURM_JWT",
    "SLURM_DEBUG_FLAGS",
    "SLURM_EXIT_ERROR",
    "SLURM_HINT",
    "SLURM_UMASK",
    "SUBMITIT_LOG_LEVEL",
    "SUBMITIT_PREEMPT_SIGNAL",
)
# sbatch prefers a variable to the header of the script. These would override an option of [slurm].
_OVERRIDES = {
    "partition": ("SBATCH_PARTITION",),
    "account": ("SBATCH_ACCOUNT",),
    "time": ("SBATCH_TIMELIMIT",),
    "mem": ("SBATCH_MEM_PER_NODE", "SBATCH_MEM_PER_CPU", "SBATCH_MEM_PER_GPU"),
}
# These would override what submitit relies on. It gives the tasks their work only when sbatch has returned.
_OF_SUBMITIT = ("SBATCH_ARRAY_INX", "SBATCH_OUTPUT", "SBATCH_ERROR", "SBATCH_SIGNAL", "SBATCH_WAIT")


def _misleading(options: Collection[str]) -> set[str]:
    """The names of the environment variables that would mislead sbatch or the job that it submits.

    They are those that override the script's `options` or what submitit relies on and, within a Slurm job, those that
    describe the enclosing job.
    """
    names = {*_OF_SUBMITIT, *(name for option in options for name in _OVERRIDES.get(option, ()))}
    if "SLURM_JOB_ID" in os.environ:
        names |= {name for name in os.environ if name.startswith(_OF_A_JOB) and name not in _SETTINGS}
        names |= set(THREAD_VARIABLES)  # they share out the enclosing job's CPUs, not those of slurm.cpus
    return names


@contextlib.contextmanager
def environment_for_sbatch(options: Collection[str]) -> Iterator[None]:
    """A context in which the variables that would mislead sbatch are removed from this process's environment.

    `options` are the names of the options in the job's script. The process's own environment has to change, since
    submitit runs sbatch in it.
    """
    hidden = {name: os.environ.pop(name) for name in _misleading(options) if name in os.environ}
    try:
        yield
    finally:
        os.environ.update(hidden)


def environment_for_squeue() -> dict[str, str]:
    """A copy of the environment without the user's SQUEUE_ variables, in which to run squeue.

    Their filters could make a running job array seem to have ended, or the reverse.
    """
    return {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
