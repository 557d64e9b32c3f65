"""A real Dask scheduler and two worker processes, started by the manual's commands, on loopback."""

import contextlib
import json
import re
import subprocess
import sys

import pytest

from tests.support import ROOT, wait_until

DOCUMENTED = re.findall(r"dask ((?:scheduler|worker) [^&'\n]*)", (ROOT / "docs" / "hardware.md").read_text("utf-8"))


def on_loopback(command, scheduler=""):
    """A documented command's words, for this machine alone, on any free port, and with one thread."""
    # Without either of these it would listen on every interface, and so is not started.
    assert "--host " in command
    assert "--dashboard-address 127.0.0.1:0" in command
    command = re.sub(r'tcp://10\.0\.0\.1:8786|"\$address"', scheduler, command)
    command = re.sub(r'10\.0\.0\.\d|"\$\(hostname\)"', "127.0.0.1", command)
    return re.sub(r"--nthreads \d+", "--nthreads 1", command).replace("--port 8786", "--port 0").split()


@contextlib.contextmanager
def loopback_cluster(place):
    """A client, and the processes with the scheduler first. The first worker, without a nanny, can be killed."""
    distributed, psutil, processes = pytest.importorskip("distributed"), pytest.importorskip("psutil"), []

    def start(*arguments):
        command = [sys.executable, "-m", "dask", *arguments]
        processes.append(psutil.Popen(command, cwd=place, stderr=subprocess.DEVNULL))

    def address():
        with contextlib.suppress(OSError, ValueError):  # not written yet
            return json.loads((place / "scheduler.json").read_text("utf-8"))["address"]

    try:
        start(*on_loopback(DOCUMENTED[0]), "--scheduler-file", "scheduler.json")
        start(*on_loopback(DOCUMENTED[1], wait_until(address)), "--no-nanny")
        start(*on_loopback(DOCUMENTED[-1], address()))
        with distributed.Client(address()) as client:
            client.wait_for_workers(2, timeout=120)
            yield client, processes
    finally:
        for process in processes:
            with contextlib.suppress(psutil.NoSuchProcess):
                for each in process, *process.children(recursive=True):
                    each.kill()
            process.wait()
