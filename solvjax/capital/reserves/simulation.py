"""One replicate of a triangle's future: the next diagonal, the chain ladder run again, and all later payments.

Arrays run over the development steps. Entry ``j`` also stands for the accident year that takes step ``j`` next, so the
youngest year comes first. They are padded with steps that change nothing, so that triangles share compiled code.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from solvjax.core.types import Floats
from solvjax.numerics import streams
from solvjax.numerics.arrays import materialise
from solvjax.numerics.selection import products_after
from solvjax.regulation.chain_ladder import ChainLadder, linked
from solvjax.runtime import batches, threads
from solvjax.runtime.compiling import Kernel

_LEAST_WIDTH = 12
_ON_CPU, _NUMBERS_ON_CPU = 4096, 2**21


class Book(NamedTuple):
    """For each step: the ``latest`` payments that take it next, its factor, and the ``volumes`` that it rests on."""

    latest: Floats
    factors: Floats
    volumes: Floats

    @classmethod
    def of(cls, fit: ChainLadder) -> Self:
        """Padded to the width of a square that has room for all the triangle's cells."""
        paid, steps, width = fit.triangle, len(fit.factors), _LEAST_WIDTH
        while width <= steps or cells_in(width - 1) < np.sum(fit.is_past):
            width *= 2
        latest = paid[::-1].diagonal()[:steps]
        volumes = np.nansum(linked(paid)[0], axis=0)
        return cls(padded(latest, width - 1), padded(fit.factors, width - 1, 1), padded(volumes, width - 1, 1))

    @property
    def steps(self) -> int:
        """Their number, with the padding."""
        return len(self.latest)


def cells_in(steps: int) -> int:
    """The known cells of a square triangle with so many steps."""
    return (steps + 1) * (steps + 2) // 2


def padded(values: np.ndarray, length: int, filler: float = 0.0) -> np.ndarray:
    """The values, filled up to a length along the last axis."""
    spare = [(0, 0)] * (values.ndim - 1) + [(0, length - values.shape[-1])]
    return np.pad(values.astype(float), spare, constant_values=filler)


def sums_after(values: Array) -> Array:
    """The sum of the later entries."""
    return jnp.matmul(values, np.tri(values.size, k=-1), precision="highest")


def variances_to_ultimate(factors: Array, variances: Floats) -> tuple[Array, Array]:
    """In Mack's model, the mean and the variance of what a payment of 1 on the next diagonal grows to."""
    growth = products_after(factors)
    return growth, growth * sums_after(variances * growth / factors)


class Future(NamedTuple):
    """The cumulative payments in a year's time and in the end, and whether the replicate could be worked out."""

    following: Array
    ultimates: Array
    is_sound: Array


class Process(Protocol):
    """A model of future payments, as a pytree."""

    def draw(self, book: Book, key: Array) -> Future:
        """One replicate, with its own parameters."""
        ...


Method = Callable[[ChainLadder, Book], Process]


def _replicate(process: Process, book: Book, tail_factor: Array, key: Array) -> tuple[Array, Array]:
    """Next year's loss and all future payments, with the oldest year first; NaN if the replicate fails."""
    following, ultimates, is_sound = process.draw(book, key)
    closing_factors = (book.volumes * book.factors + following) / (book.volumes + book.latest)
    today = book.latest * book.factors * products_after(jnp.asarray(book.factors))
    losses = tail_factor * (following * products_after(closing_factors) - today)
    payments = tail_factor * ultimates - book.latest
    is_sound = materialise(is_sound & jnp.isfinite(losses + payments).all())
    return jnp.where(is_sound, losses, np.nan)[::-1], jnp.where(is_sound, payments, np.nan)[::-1]


def _replicates(process: Process, book: Book, tail_factor: Array, key: Array, numbers: Array) -> tuple[Array, Array]:
    def numbered(number: Array) -> tuple[Array, Array]:
        return _replicate(process, book, tail_factor, streams.fold_in(key, number))

    return batches.over(numbered, numbers, on_cpu=128)


_kernel = Kernel(_replicates)


def batched_futures(process: Process, book: Book, tail_factor: float, seed: int, expected: int) -> batches.Batched:
    """The kernel that takes replicates' numbers to their losses and payments."""
    key, cells = streams.seed_key(seed), cells_in(book.steps)
    return batches.Batched(
        _kernel,
        lambda numbers: (process, book, float(tail_factor), key, numbers),
        np.zeros(1, np.uint32),
        on_cpu=max(128, min(_ON_CPU, batches.power_of_two(_NUMBERS_ON_CPU / cells))),
        numbers=cells,
        expected=expected,
    )


def simulated(
    method: Method, fit: ChainLadder, tail_factor: float, replicates: int, seed: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By replicate and accident year, next year's loss and all future payments; and which replicates are usable."""
    book, years = Book.of(fit), len(fit.origins)
    run = batched_futures(method(fit, book), book, tail_factor, seed, replicates)
    closed, oldest_open = min(len(fit.triangle) - len(fit.factors), years), book.steps - len(fit.factors)
    open_years = slice(oldest_open, oldest_open + years - closed)
    losses, payments = np.empty((2, replicates, years))
    is_usable = np.empty(replicates, bool)
    chunk = run.batch.size  # which shrinks if memory runs out

    def fill(first: int) -> None:
        rows = slice(first, min(first + chunk, replicates))
        found = run(np.arange(rows.start, rows.stop, dtype=np.uint32))
        losses[rows, closed:], payments[rows, closed:] = (each[:, open_years] for each in found)
        losses[rows, :closed], payments[rows, :closed] = 0, (tail_factor - 1) * fit.latest[:closed]
        is_usable[rows] = ~np.isnan(found[0][:, 0])

    list(threads.each(fill, range(0, replicates, chunk)))
    return losses, payments, is_usable
