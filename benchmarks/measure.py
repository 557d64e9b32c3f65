"""Timing and memory, with the baselines on every core."""

import multiprocessing
import os
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest import mock

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
# One process a core, in which malloc keeps the memory of NumPy's temporaries.
BASELINE_SETTINGS = {
    "OPENBLAS_NUM_THREADS": "1",
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
    "MALLOC_TRIM_THRESHOLD_": str(2**28),
}
READ_PEAK = "_peak = [int(line.split()[1]) for line in open('/proc/self/status') if 'VmHWM' in line][0] * 1024 / 1e9"
CHECK_IMPORTS = "import numpy as np\nfrom numpy.testing import assert_allclose\nfrom scipy import stats"


def seconds(job):
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def best_seconds(job, rounds=3):
    """The least time of a few rounds, after one to warm up."""
    job()
    return min(seconds(job) for _ in range(rounds))


def seconds_per_replicate(job, replicates):
    """The time of ``job(seed, replicates)`` spread over one process a core, not counting their start."""
    share = replicates // CORES
    with (
        mock.patch.dict(os.environ, BASELINE_SETTINGS),
        ProcessPoolExecutor(CORES, multiprocessing.get_context("spawn")) as pool,
    ):
        return best_seconds(lambda: list(pool.map(job, range(CORES), [share] * CORES))) / (share * CORES)


def peak_memory(program, check=""):
    """The peak in GB of a program in a new process (on Linux).

    ``check`` goes on from there with assertions on its answer. It runs after the peak is read, and so adds nothing.
    """
    source = "\n".join(
        ["import solvjax as sj", program, READ_PEAK, CHECK_IMPORTS if check else "", check, "print(_peak)"]
    )
    printed = subprocess.check_output([sys.executable, "-c", source], cwd=Path(__file__).parents[1])
    return float(printed.split()[-1])
