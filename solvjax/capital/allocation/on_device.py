"""A table of scenarios on the devices, in pieces that fit their memory and are dealt to them in turn.

The totals and stand-alone capital take groups of whole columns, and the derivatives take groups of ranked rows. So a
device needs room for one column and its work arrays, however many lines there are.
"""

import functools
import math
from collections.abc import Callable, Iterable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from solvjax.capital.allocation import smoothing as smooth
from solvjax.capital.allocation import tail
from solvjax.capital.allocation.hessian import Pass, Rows, Smoother
from solvjax.capital.allocation.scenarios import Scan
from solvjax.capital.measures import Measure, StandardDeviation
from solvjax.core.types import PyTree
from solvjax.runtime import batches, devices, threads
from solvjax.runtime.compiling import Kernel, Program


def _scan_columns(columns: Array, exposures: Array, weights: Array, measure: Measure, needed: int) -> tuple[Array, ...]:
    chances = weights / weights.sum()
    means = chances @ columns
    if isinstance(measure, StandardDeviation):
        alone = measure.multiple * jnp.sqrt(chances @ (columns - means) ** 2)
    else:
        held = columns.T * jnp.where(exposures < 0, -1.0, 1.0)[:, None]
        alone = jax.vmap(lambda line: tail.capital(line, weights, measure, needed))(held)
    return columns @ exposures, means, alone


def _rank(totals: Array, weights: Array, smoother: Smoother, needed: int) -> tuple[Array, Array, Rows]:
    found = tail.tail_of(totals, weights, needed)
    return found.shares(weights, smoother.measure, smoother.smoothing), found.rows, smoother.rows(found.ranking)


def _weighted_sum(shares: Array, lines: Array) -> Array:
    return shares @ lines


def _products(chances: Array, lines: Array, means: Array) -> Array:
    return ((lines - means).T * chances) @ (lines - means)


_scan_kernel = Kernel(_scan_columns, "measure", "needed")
_rank_kernel = Kernel(_rank, "smoother", "needed")
_sum_kernel = Kernel(_weighted_sum)
_products_kernel = Kernel(_products)


@functools.cache
def _pass_kernel(each_pass: Pass) -> Kernel:
    return Kernel(each_pass, "smoother")


def _shared_out(task: Callable[[int], PyTree], firsts: Iterable[int]) -> Iterable[PyTree]:
    return threads.each(lambda first: jax.device_get(task(first)), firsts, ahead=1)


def scan_program(size: int, measure: Measure, needed: int, width: int) -> Program:
    """The program for a group of ``width`` columns."""
    shapes = (size, width), (width,), (size,)
    return _scan_kernel.planned(
        *(jax.ShapeDtypeStruct(shape, jnp.result_type(float)) for shape in shapes), measure, needed
    )


def scan(scenarios: np.ndarray, exposures: np.ndarray, weights: np.ndarray | None, measure: Measure) -> Scan:
    """Each scenario's total, and each line's mean and stand-alone capital."""
    size, count = scenarios.shape
    needed = tail.rows_needed(size, weights, smooth.reach(measure))
    chances = np.ones(size) if weights is None else weights

    def in_groups_of(width: int) -> Scan:
        def of_group(first: int) -> PyTree:
            group = scenarios[:, first : first + width]
            spare = width - group.shape[1]
            padded = np.pad(group, ((0, 0), (0, spare))) if spare else group
            return _scan_kernel(padded, np.pad(exposures[first : first + width], (0, spare)), chances, measure, needed)

        totals = np.zeros(size)
        by_line = []
        for own_totals, *figures in _shared_out(of_group, range(0, count, width)):
            totals += own_totals
            by_line.append(figures)
        means, standalone = np.concatenate(by_line, axis=1, dtype=float)[:, :count]
        return Scan(totals, means, lambda: standalone)

    program = functools.partial(scan_program, size, measure, needed)
    width = batches.fitted(program, math.ceil(count / len(devices.active())), size)
    return batches.Batch(width, f"column of {size:,} scenarios").attempt(in_groups_of)


def _summed(
    kernel: Kernel, arguments: Callable[..., tuple], terms: PyTree, scenarios: np.ndarray, rows: np.ndarray
) -> PyTree:
    """A kernel's sums over the scenarios ``rows``. ``arguments`` takes a piece of their ``terms`` and their lines."""

    def piece(first: int, height: int) -> tuple[PyTree, np.ndarray]:
        part = slice(first, first + height)
        spare = 0, height - len(rows[part])
        lines = scenarios.take(np.pad(rows[part], spare), axis=0, mode="clip")
        return jax.tree.map(lambda term: np.pad(term[part], spare), terms), lines

    def in_pieces_of(height: int) -> PyTree:
        sums = _shared_out(lambda first: kernel(*arguments(*piece(first, height))), range(0, len(rows), height))
        return functools.reduce(functools.partial(jax.tree.map, np.add), sums)

    def program(height: int) -> Program:
        return kernel.planned(*arguments(*batches.outline(piece(0, 1), height)))

    most = batches.enough_for(math.ceil(len(rows) / len(devices.active())))
    return batches.Batch(batches.fitted(program, most, scenarios.shape[1]), "scenario").attempt(in_pieces_of)


def covariance(scenarios: np.ndarray, weights: np.ndarray | None, means: np.ndarray) -> np.ndarray:
    """The lines' covariance matrix."""
    size = len(scenarios)
    chances = np.full(size, 1 / size) if weights is None else weights / weights.sum()
    return np.asarray(_summed(_products_kernel, lambda *piece: (*piece, means), chances, scenarios, np.arange(size)))


def derivatives(
    scenarios: np.ndarray, totals: np.ndarray, exposures: np.ndarray, weights: np.ndarray | None, smoother: Smoother
) -> tuple[np.ndarray, np.ndarray]:
    """The gradient of a distortion measure, before the means are taken off, and its Hessian."""
    size = len(scenarios)
    needed = tail.rows_needed(size, weights, smooth.reach(smoother.measure, smoother.smoothing))
    chances = np.ones(size) if weights is None else weights
    shares, rows, terms = batches.Batch(1, f"column of {size:,} scenarios").attempt(
        lambda _: jax.device_get(_rank_kernel(totals, chances, smoother, needed))
    )
    used = np.flatnonzero(shares)

    def summed(each_pass: Pass, *more: PyTree) -> PyTree:
        return _summed(_pass_kernel(each_pass), lambda *piece: (smoother, *piece, *more), terms, scenarios, rows)

    gradient = _summed(_sum_kernel, lambda *piece: piece, shares[used], scenarios, used)
    return gradient, np.asarray(smoother.hessian(summed, exposures))
