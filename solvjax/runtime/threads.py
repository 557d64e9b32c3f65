"""Threads that keep every core and every local device busy."""

import functools
import itertools
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from solvjax.runtime import devices

Item = TypeVar("Item")
Output = TypeVar("Output")


def default_count() -> int:
    """One XLA program keeps about one core busy. The spare threads fill the gaps while others read their results."""
    count = len(devices.active())
    return max(devices.cores() * 3 // 2, count) if devices.platform() == "cpu" else 2 * count


@functools.cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def one_blas_thread() -> Any:
    """A context in which NumPy's small matrix products leave the cores to our own threads."""
    return _thread_pools().limit(limits=1, user_api="blas")


class Pool(ThreadPoolExecutor):
    """Threads that work under the device and precision of the thread that gives them a task."""

    def submit(self, task: Callable[..., Output], /, *arguments: Any, **named: Any) -> Future[Output]:
        return super().submit(devices.carried(task), *arguments, **named)


def in_order(futures: Iterable[Any], ahead: Callable[[], int]) -> Iterator[Any]:
    """The results of futures, which are taken only ``ahead`` of the reader, so that results do not pile up."""
    waiting: deque[Any] = deque()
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

    def on_device(device: Any, item: Item) -> Output:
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
