"""Run the points of a sweep on this machine."""

import concurrent.futures
import contextlib
import itertools
import multiprocessing
import os
import signal
import threading
import traceback
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from cpct.errors import CpctError, Remark
from cpct.machine.cpus import THREAD_VARIABLES, available_cpus
from cpct.machine.deadline import if_cut_off
from cpct.machine.monitor import Monitor
from cpct.runs.api import run
from cpct.sweeps.ledger import collect, finished, record_cause
from cpct.sweeps.points import Sweep

_QUEUED_PER_JOB = 3  # enough that no worker waits, and few enough that a crash loses little
_KILLED = Remark("worker-killed", "A worker process was killed, perhaps for lack of memory.")
_assigned: list[Sweep] = []  # in a worker process, the sweep that it serves


def missing(sweep: Sweep, indices: Sequence[int]) -> list[int]:
    """Return those `indices` of a parameter sweep's runs that lack a complete, up-to-date result."""
    return [index for index in indices if not finished(sweep, sweep.point(index))]


def run_point(sweep: Sweep, index: int) -> None:
    """Carry out one run of a parameter sweep and save its result; if it fails, save the error's message instead."""
    point = sweep.point(index)
    try:
        document = point.document
        threads = document.value("simulation.threads")
        if isinstance(threads, int) and threads > available_cpus():
            document = document.with_values({"simulation.threads": available_cpus()})
        result = run(sweep.command, document)
        result = replace(result, summary={**result.summary, "fingerprint": point.fingerprint})
        result.save(sweep.directory / point.name)
    except Exception as error:  # whatever goes wrong with one point, the others go on
        record_cause(sweep, point, "failed", _cause_of(error))


def _cause_of(error: Exception) -> Remark:
    """Turn an exception into a `Remark`: its message, and a code by which like failures are grouped.

    The code consists of the file and line that raised it and, for cpct's own errors, the config key at fault.
    """
    place = traceback.extract_tb(error.__traceback__)[-1]
    code = f"{os.path.basename(place.filename)}:{place.lineno}"
    if isinstance(error, CpctError):
        return Remark(f"{code}:{error.key}", str(error))
    return Remark(code, f"{type(error).__name__}: {error}")


def run_points(sweep: Sweep, indices: list[int], jobs: int, monitor: Monitor) -> None:
    """Carry out the given runs of a parameter sweep, in this process or in up to `jobs` worker processes."""
    jobs = min(jobs, available_cpus(), len(indices))
    counter = itertools.count()

    def tick() -> None:
        """Report the progress of a parameter sweep: 0 runs done at the first call, and one more at each later one."""
        done = next(counter)
        monitor.report(f"{done:,} of {len(indices):,} points", done / max(len(indices), 1))

    tick()
    if jobs > 1:
        _in_processes(sweep, indices, jobs, tick)
    else:
        with if_cut_off(lambda: collect(sweep)):
            for index in indices:
                run_point(sweep, index)
                tick()


def _in_processes(sweep: Sweep, indices: list[int], jobs: int, tick: Callable[[], None]) -> None:
    """Carry out runs of a parameter sweep in `jobs` worker processes, and call `tick` as each finishes.

    If a worker is killed, the runs that were under way are recorded as failed, and a new pool does those not yet begun.
    """
    waiting = iter(indices)
    with _cpus_shared_among(jobs):
        while lost := _until_a_worker_dies(sweep, waiting, jobs, tick):
            for index in missing(sweep, lost):
                record_cause(sweep, sweep.point(index), "failed", _KILLED)


@contextlib.contextmanager
def _cpus_shared_among(jobs: int) -> Iterator[None]:
    """Limit the threads of the `jobs` worker processes that are started within the block to equal shares of the CPUs.

    It sets environment variables such as OMP_NUM_THREADS, and restores them afterwards.
    """
    saved = dict(os.environ)
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, str(available_cpus() // jobs)))
    try:
        yield
    finally:
        os.environ.clear()
        os.environ.update(saved)


def _until_a_worker_dies(
    sweep: Sweep, waiting: Iterator[int], jobs: int, tick: Callable[[], None]
) -> list[int]:
    """Carry out the `waiting` runs of a parameter sweep in one pool of processes, until all are done or a worker dies.

    Returns the indices of the runs that were under way when a worker died, or an empty list if none did.
    """
    running: dict[concurrent.futures.Future[None], int] = {}
    of_the_caller = set(multiprocessing.active_children())  # a script's own processes must outlive the sweep
    pool = _pool(sweep, jobs)
    try:
        while True:
            for index in itertools.islice(waiting, _QUEUED_PER_JOB * jobs - len(running)):
                running[pool.submit(_run_assigned, index)] = index
            if not running:
                return []
            done, _ = concurrent.futures.wait(running, return_when=concurrent.futures.FIRST_COMPLETED)
            if any(isinstance(future.exception(), concurrent.futures.BrokenExecutor) for future in done):
                return list(running.values())
            for future in done:
                del running[future]
                future.result()
                tick()
    finally:
        if running:
            for child in set(multiprocessing.active_children()) - of_the_caller:
                child.kill()
        pool.shutdown(cancel_futures=True)


def _pool(sweep: Sweep, jobs: int) -> concurrent.futures.ProcessPoolExecutor:
    """Create a pool of `jobs` freshly started worker processes, each set up to do runs of this parameter sweep."""
    return concurrent.futures.ProcessPoolExecutor(
        jobs, multiprocessing.get_context("spawn"), _serve, (sweep,)
    )


def _serve(sweep: Sweep) -> None:
    """Initialise a worker process: store its parameter sweep, and make it ignore Ctrl-C and end with its parent."""

    def follow_parent() -> None:
        """Wait until the parent process has ended, and then end this worker process at once."""
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow_parent, daemon=True).start()
    _assigned.append(sweep)


def _run_assigned(index: int) -> None:
    """In a worker process, carry out the run with this index of the parameter sweep that the worker was set up for."""
    run_point(_assigned[0], index)
