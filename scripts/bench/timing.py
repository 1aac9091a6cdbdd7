"""What the benchmarks share."""

import functools
import io
import math
import multiprocessing
import os
import subprocess
import sys
import tarfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np

CPCT = str(Path(sys.executable).with_name("cpct"))
RELEASE = "84db0dd"  # the commit against which gains in speed are measured


@functools.cache
def release() -> Path:
    """A folder that holds the package `cpct` of the commit `RELEASE`, for the PYTHONPATH of a process."""
    folder = Path(RELEASE).resolve()
    archive = subprocess.check_output(["git", "archive", RELEASE, "cpct"], cwd=Path(__file__).parents[2])
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


def best_times(*actions: Callable[[], object], repeats: int = 7) -> list[float]:
    """The least wall time of each action. They take turns, so that a busy spell hits them all."""
    best = [float("inf")] * len(actions)
    for _ in range(repeats):
        for index, action in enumerate(actions):
            start = time.perf_counter()
            action()
            best[index] = min(best[index], time.perf_counter() - start)
    return best


def finishes(action: Callable[[], object], seconds: float) -> bool:
    """Whether an action finishes within so many seconds. It runs in a process of its own, which is then stopped."""
    process = multiprocessing.get_context("fork").Process(target=action)
    process.start()
    process.join(seconds)
    has_finished = not process.is_alive()
    process.kill()
    return has_finished


def random_spheres(count: int, eta: float) -> tuple[np.ndarray, float]:
    """Random centres of spheres of unit diameter at the reduced density eta, and the side of their cubic box."""
    side = (count * math.pi / 6 / eta) ** (1 / 3)
    return np.random.default_rng(1).random((count, 3)) * side, side


def peak_memory(action: Callable[[], object]) -> int:
    tracemalloc.start()
    action()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def megabytes(arguments: list[str]) -> float:
    """The most memory that the process held."""
    process = subprocess.Popen(arguments, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, arguments
    return usage.ru_maxrss / 1024


def command(*arguments: str) -> Callable[[], object]:
    return lambda: subprocess.run(arguments, check=True, capture_output=True)


def report(
    title: str, ratio: float, detail: str, most: float | None = None, least: float | None = None
) -> None:
    met = (most is None or ratio <= most) and (least is None or ratio >= least)
    target = f"at most {most:g}" if most else f"at least {least:g}" if least else ""
    verdict = f" ({target}: {'met' if met else 'MISSED'})" if target else ""
    print(f"{title}: {ratio:.2f}{verdict}\n    {detail}", flush=True)
