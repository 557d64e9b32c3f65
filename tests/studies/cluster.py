"""A real Dask scheduler and two worker processes, all bound to loopback, with no dashboard."""

import contextlib
import json
import subprocess
import sys

import pytest

from tests.support import wait_until

LOOPBACK = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"


@contextlib.contextmanager
def loopback_cluster(place):
    """A client, and the processes with the scheduler first."""
    distributed, processes = pytest.importorskip("distributed"), []

    def start(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
        processes.append(subprocess.Popen(command, cwd=place, stderr=subprocess.DEVNULL))

    def address():
        with contextlib.suppress(OSError, ValueError):  # not written yet
            return json.loads((place / "scheduler.json").read_text())["address"]

    try:
        start("scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
        for _ in range(2):
            start("worker", wait_until(address), "--nthreads", "1", "--no-nanny")
        with distributed.Client(address()) as client:
            client.wait_for_workers(2, timeout=120)
            yield client, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()
