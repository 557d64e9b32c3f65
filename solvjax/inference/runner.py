"""Runs replicates in chunks on every core."""

import dataclasses
import functools
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax import Array
from threadpoolctl import ThreadpoolController

from solvjax.inference.schemes import Scheme
from solvjax.inference.statistic import Statistic
from solvjax.models.estimator import Estimate
from solvjax.numerics.checks import whole
from solvjax.numerics.compiling import Kernel, platform
from solvjax.numerics.status import Status

Progress = Callable[[int, int], None]
Item = TypeVar("Item")
Output = TypeVar("Output")

MAX_REPLICATES = 1_000_000_000
_BATCH_NUMBERS = {"cpu": 40_000, "other": 20_000_000}
"""Numbers in a vmapped batch: on a CPU, few enough that its arrays stay in the cache."""
_BATCHES_IN_CHUNK = 16
_CHUNKS_IN_WAVE = 64


class Refits(NamedTuple):
    """The statistic and the status of each replicate; the statistic is NaN where the status is a failure."""

    values: np.ndarray
    status: np.ndarray


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def one_blas_thread() -> Any:
    """A context in which NumPy's small matrix products leave the cores to our own threads."""
    return _thread_pools().limit(limits=1, user_api="blas")


def _refit_many(scheme: Scheme, indices: Array, lanes: int) -> Estimate:
    return jax.lax.map(scheme.refit, indices, batch_size=lanes if lanes > 1 else None)


_refit_chunk = Kernel(_refit_many, "lanes")


def _padded(rows: np.ndarray, count: int) -> np.ndarray:
    """Repeat the last row up to ``count``, so that every call has one shape."""
    return rows if len(rows) == count else rows[np.minimum(np.arange(count), len(rows) - 1)]


def _ignore(done: int) -> None:
    pass


def _joined(parts: Iterable[Any], count: int) -> Any:
    return jax.tree.map(lambda *leaves: np.concatenate(leaves)[:count], *parts)


@dataclasses.dataclass(frozen=True)
class Runner:
    """How replicates are computed. No setting changes the draws.

    One XLA program keeps about one core busy, so ``workers`` threads each run their own chunks.
    ``progress`` is called with the number of replicates done and the total.
    """

    chunk_size: int | None = None
    workers: int | None = None
    progress: Progress | None = None

    def __post_init__(self) -> None:
        for name in ("chunk_size", "workers"):
            if getattr(self, name) is not None:
                whole(getattr(self, name), name, 1, 1_000_000)

    def shape(self, scheme: Scheme) -> tuple[int, int]:
        """Replicates in a chunk, and in each of its vmapped batches.

        Neither depends on the number of replicates, so a longer run reuses the compiled code.
        """
        room = _BATCH_NUMBERS.get(platform(), _BATCH_NUMBERS["other"]) // scheme.footprint()
        lanes = 1 << max(0, room.bit_length() - 1)
        chunk = self.chunk_size or lanes * (_BATCHES_IN_CHUNK if platform() == "cpu" and room else 1)
        return chunk, min(chunk, lanes)

    def each(self, task: Callable[[Item], Output], items: Iterable[Item]) -> Iterator[Output]:
        """``map`` on the worker threads."""
        workers, items = self.workers or cores(), list(items)
        if workers == 1 or len(items) == 1:
            yield from map(task, items)
            return
        pool = ThreadPoolExecutor(workers)
        try:
            # Only a few tasks run ahead, so that results do not pile up before a slow reader.
            waiting: deque[Future[Output]] = deque()
            for item in items:
                waiting.append(pool.submit(task, item))
                if len(waiting) > 32 * workers:
                    yield waiting.popleft().result()
            while waiting:
                yield waiting.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)

    def _pass(self, scheme: Scheme, indices: np.ndarray, report: Callable[[int], None]) -> Any:
        chunk, lanes = self.shape(scheme)
        # JAX compiles apart for Python's and NumPy's floats.
        scheme = jax.tree.map(lambda leaf: np.asarray(leaf) if isinstance(leaf, float) else leaf, scheme)

        def task(first: int) -> Any:
            fits = _refit_chunk(scheme, _padded(indices[first : first + chunk], chunk + -chunk % lanes), lanes)
            return jax.tree.map(lambda leaf: np.asarray(leaf)[:chunk], fits)

        parts = []
        for part in self.each(task, range(0, len(indices), chunk)):
            parts.append(part)
            report(min(len(parts) * chunk, len(indices)))
        return _joined(parts, len(indices))

    def estimates(self, scheme: Scheme, indices: np.ndarray, report: Callable[[int], None] = _ignore) -> Estimate:
        """The fits of the given replicates. Those that do not converge are redone by the thorough estimator."""
        indices = indices.astype(np.uint32)
        fits: Estimate = self._pass(scheme, indices, report)
        stragglers = np.flatnonzero(fits.status == Status.NOT_CONVERGED)
        thorough = scheme.estimator.thorough()
        if stragglers.size and thorough != scheme.estimator:
            one_by_one = dataclasses.replace(self, chunk_size=1)
            redone = one_by_one._pass(scheme.replace(estimator=thorough), indices[stragglers], _ignore)
            for leaf, better in zip(jax.tree.leaves(fits), jax.tree.leaves(redone), strict=True):
                leaf[stragglers] = better
        return fits

    def evaluate(self, statistic: Statistic, fits: Estimate, batch: int) -> Refits:
        """The statistic of each fit, ``batch`` at a time."""

        def task(first: int) -> np.ndarray:
            return statistic(jax.tree.map(lambda leaf: _padded(leaf[first : first + batch], batch), fits.model))

        status = fits.status.astype(np.int8)
        values = _joined(self.each(task, range(0, len(status), batch)), len(status))
        undefined = np.isnan(values).reshape(len(status), -1).all(axis=1)
        status[undefined & (status < Status.NOT_CONVERGED)] = Status.UNDEFINED
        values[status >= Status.NOT_CONVERGED] = np.nan
        return Refits(values, status)

    def run(self, scheme: Scheme, statistic: Statistic, replicates: int, first: int = 0) -> Refits:
        """Replicates ``first`` to ``first + replicates``, in waves, so that only their values pile up."""
        replicates, chunk = whole(replicates, "replicates", 1, MAX_REPLICATES), self.shape(scheme)[0]
        refits = Refits(np.empty((replicates, *statistic.reference.shape)), np.empty(replicates, np.int8))
        wave = chunk * _CHUNKS_IN_WAVE * max(1, (self.workers or cores()) // 4)
        for start in range(0, replicates, wave):
            stop = min(start + wave, replicates)

            def report(done: int, start: int = start) -> None:
                if self.progress:
                    self.progress(start + done, replicates)

            fits = self.estimates(scheme, np.arange(first + start, first + stop), report)
            part = self.evaluate(statistic, fits, max(chunk, min(2048, 16 * chunk)))
            refits.values[start:stop], refits.status[start:stop] = part
        return refits
