"""How many cores this process may use."""

import os

ALLOTMENT = "NUMBA_NUM_THREADS"


def available_cores() -> int:
    """By the process's affinity, and by what a scheduler or the user allots."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for name in (ALLOTMENT, "SLURM_CPUS_PER_TASK"):
        allotted = os.environ.get(name, "")
        if allotted.isdecimal() and int(allotted) > 0:
            cores = min(cores, int(allotted))
    return cores
