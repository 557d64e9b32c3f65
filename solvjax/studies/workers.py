"""Where chunks are computed: on this machine's threads and devices, or by a Dask cluster."""

import contextlib
import functools
import itertools
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future
from typing import NamedTuple

import jax

from solvjax.core.errors import InputError
from solvjax.core.types import Document
from solvjax.core.version import __version__
from solvjax.inference.resampling.precision import Verdict
from solvjax.inference.resampling.runner import Refits
from solvjax.runtime import devices, threads
from solvjax.studies.cells import Cell, Part
from solvjax.studies.subjects import subject_of

_AHEAD = 3
"""Chunks under way for each thread. Results are stored in order, so a slow one must not idle the others."""
_CONNECT_SECONDS = 15
_RECOUNT_SECONDS = 2
"""Workers come and go."""
_TURNS = itertools.count()


class Task(NamedTuple):
    """A range of one cell's rows."""

    number: int
    cell: Cell
    part: Part
    rows: range


class Done(NamedTuple):
    """A task's rows, the time that they took, and a record of the hardware and the precision."""

    task: Task
    refits: Refits
    seconds: float
    run: Document


class Workers(NamedTuple):
    """A way to ``run`` tasks, which gives their results in order, and to count its ``threads``."""

    run: Callable[[Iterable[Task]], Iterator[Done]]
    threads: Callable[[], int]


def compute(task: Task) -> Done:
    """A task's rows, computed on this thread's device."""
    subject = subject_of(task.cell)
    start = time.perf_counter()
    if task.part is Part.TRIALS and task.cell.coverage:
        # A pilot for each trial would cost more than float32 saves.
        with devices.in_float64():
            refits = subject.trials(task.rows, task.cell.coverage)
            verdict = Verdict(not jax.enable_x64.value)
    else:
        refits, verdict = subject.replicates(task.rows)
    run = {"solvjax": __version__, "device": devices.active()[0].device_kind, "hardware": devices.describe()}
    return Done(task, refits, time.perf_counter() - start, run | {"narrow": verdict.float32, "error": verdict.error})


@contextlib.contextmanager
def local(count: int | None, precision: str | None) -> Iterator[Workers]:
    """Threads on every local device."""
    with devices.using(precision=precision), threads.one_blas_thread():
        count = count or threads.default_count()
        yield Workers(lambda tasks: threads.each(compute, tasks, count, _AHEAD), lambda: count)


def _on_a_worker(task: Task, device: str | None, precision: str | None, version: str) -> Done:
    if version != __version__:
        raise InputError(f"A worker has solvjax {__version__}, and this is {version}. Install the same on all.")
    with devices.using(device, precision), devices.on(devices.active()[next(_TURNS) % len(devices.active())]):
        return compute(task)


@contextlib.contextmanager
def cluster(client: object, device: str | None, precision: str | None) -> Iterator[Workers]:
    """The workers of a Dask client, or of the scheduler at an address. Dask redoes a lost worker's tasks."""
    try:
        import distributed
    except ImportError:
        raise InputError('A cluster needs Dask. In solvjax\'s folder, run pip install ".[cluster]".') from None
    with contextlib.ExitStack() as stack:
        if isinstance(client, str) and client:
            try:
                client = stack.enter_context(distributed.Client(client, timeout=_CONNECT_SECONDS, set_as_default=False))
            except (OSError, ValueError) as error:
                raise InputError(f"Cannot reach the scheduler {client!r} ({error}). Check its address.") from None
        elif not isinstance(client, distributed.Client):
            raise InputError("The client must be a distributed.Client, or an address such as tcp://127.0.0.1:8786.")
        connection: distributed.Client = client

        @functools.lru_cache(1)
        def threads_during(period: int) -> int:
            return max(1, sum(connection.nthreads().values()))

        def count() -> int:
            return threads_during(int(time.monotonic() / _RECOUNT_SECONDS))

        def submit(task: Task) -> Future[Done]:
            # Dask would take a tuple apart, in search of other tasks.
            work = functools.partial(_on_a_worker, task, device, precision, __version__)
            return connection.submit(work, key=f"solvjax-{uuid.uuid4().hex}")

        def run(tasks: Iterable[Task]) -> Iterator[Done]:
            try:
                yield from threads.in_order(map(submit, tasks), lambda: _AHEAD * count())
            except (OSError, CancelledError, distributed.KilledWorker, distributed.client.ClosedClientError) as error:
                raise InputError(
                    f"The cluster failed ({error}). The finished chunks are kept: restore it, and run the same again."
                ) from None

        yield Workers(run, count)
