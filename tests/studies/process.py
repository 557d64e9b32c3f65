"""The command in a process of its own, with short chunks so that a brief run has many."""

import os
import signal
import sys

import matplotlib.figure  # noqa: F401 (loaded once, by the server that forks the processes)
import pandas  # noqa: F401
import pyarrow.parquet  # noqa: F401

from solvjax.cli import main
from solvjax.studies import schedule


def run(arguments, log):
    schedule.CHUNK_SECONDS = 0.01
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell turns Ctrl-C off for its background jobs
    with open(log, "w", encoding="utf-8") as file:
        for stream in sys.stdout, sys.stderr:
            os.dup2(file.fileno(), stream.fileno())
    main([str(argument) for argument in arguments])
