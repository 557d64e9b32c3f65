"""Threads that keep every core and every local device busy."""

import contextlib
import functools
import itertools
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from solvjax.runtime import devices

Item = TypeVar("Item")
Output = TypeVar("Output")


def default_count() -> int:
    """One XLA program keeps about one core busy. The spare threads fill the gaps while others read their results."""
    count = len(devices.active())
    return max(devices.cores() * 3 // 2, count) if devices.on_cpu() else 2 * count


class _BlasLimit:
    """Holds BLAS to one thread while anyone is inside.

    The setting belongs to the process, so the first to enter changes it, and the last to leave restores it. Only
    the thread that changed it may restore it, so one thread is kept to do both.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._inside = 0
        self._limit = contextlib.ExitStack()

    @functools.cached_property
    def _pools(self) -> ThreadpoolController:
        return ThreadpoolController()

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                keeper = self._limit.enter_context(ThreadPoolExecutor(1))
                limit = keeper.submit(self._pools.limit, limits=1, user_api="blas").result()
                self._limit.callback(lambda: keeper.submit(limit.__exit__, None, None, None).result())
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._limit.close()


_BLAS_LIMIT = _BlasLimit()


def one_blas_thread() -> contextlib.AbstractContextManager[None]:
    """A context in which NumPy's small matrix products leave the cores to our own threads."""
    return _BLAS_LIMIT


class Pool(ThreadPoolExecutor):
    """Threads that work under the device and precision of the thread that gives them a task."""

    def submit(self, task: Callable[..., Output], /, *arguments: object, **named: object) -> Future[Output]:
        return super().submit(devices.carried(task), *arguments, **named)


def in_order(futures: Iterable[Future[Output]], ahead: Callable[[], int]) -> Iterator[Output]:
    """The results of futures, which are taken only ``ahead`` of the reader, so that results do not pile up."""
    waiting: deque[Future[Output]] = deque()
    try:
        for future in futures:
            waiting.append(future)
            while len(waiting) > ahead():
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        for future in waiting:
            future.cancel()


def each(
    task: Callable[[Item], Output], items: Iterable[Item], workers: int | None = None, ahead: int = 32
) -> Iterator[Output]:
    """``map`` on threads, with the items dealt to the devices in turn and at most ``ahead`` waiting for each thread."""
    count = workers or default_count()

    def on_device(device: devices.Device, item: Item) -> Output:
        with devices.on(device):
            return task(item)

    dealt = zip(itertools.cycle(devices.active()), items)
    if count == 1:
        yield from itertools.starmap(on_device, dealt)
        return
    with Pool(count) as pool:
        yield from in_order((pool.submit(on_device, *pair) for pair in dealt), lambda: ahead * count)


def on_cores(task: Callable[[Item], Output], items: Iterable[Item]) -> list[Output]:
    """``map`` on a thread for each core, for work in NumPy or Arrow."""
    with ThreadPoolExecutor(devices.cores()) as pool:
        return list(pool.map(task, items))
