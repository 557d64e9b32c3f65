"""A table of scenarios in NumPy, which on a CPU is faster than the devices' path. Only its tails are sorted."""

import functools
import math
from collections.abc import Callable, Iterable
from typing import TypeVar

import jax
import numpy as np

from solvjax.capital.allocation import smoothing as smooth
from solvjax.capital.allocation.hessian import Pass, Rows, Smoother
from solvjax.capital.allocation.scenarios import Scan
from solvjax.capital.measures import Measure, StandardDeviation
from solvjax.core.types import Floats, PyTree
from solvjax.runtime import threads
from solvjax.runtime.devices import cores

Item = TypeVar("Item")
Output = TypeVar("Output")

_BLOCK_NUMBERS = 160_000
"""So many stay in the cache."""
_GROUP_NUMBERS = 8_000_000
"""Values are picked out of so many at a time, since threads that make many short calls wait for each other."""
WORTH_THREADS = 1_000_000
_FOLD = 64
"""Rows compared as one, since NumPy is slow along a short axis."""
_SUBSAMPLE = 20_000
_ROWS_AT_ONCE = 4096


def _stride(size: int) -> int:
    return max(1, size // _SUBSAMPLE) | 1


def _with_margin(share: float, count: int) -> float:
    return float(share + 5 * np.sqrt(share / count) + 5 / count)


def _mapped(task: Callable[[Item], Output], items: Iterable[Item], scenarios: np.ndarray) -> list[Output]:
    """``map``, on every core if the table is large enough for that to pay."""
    return threads.on_cores(task, items) if scenarios.size > WORTH_THREADS else list(map(task, items))


def _rare_places(is_chosen: np.ndarray) -> np.ndarray:
    """``flatnonzero``, which for a few values in a hundred is quicker if it first skips empty groups of eight."""
    if is_chosen.size % 8:
        return np.flatnonzero(is_chosen)
    groups = is_chosen.ravel().view(np.uint64)
    occupied = (groups != 0).nonzero()[0]
    within = groups.take(occupied).view(bool).nonzero()[0]
    return 8 * occupied.take(within >> 3) + (within & 7)


def rank(totals: np.ndarray, weights: np.ndarray | None, share: float) -> tuple[smooth.Ranking, np.ndarray]:
    """The ranking of more than the top ``share`` of the probability, with whole ties, and its rows."""
    size = len(totals)
    rows = None
    whole = size if weights is None else weights.sum()
    if share < 0.5 and size > _SUBSAMPLE:
        some = slice(None, None, _stride(size))
        order = np.argsort(-totals[some])
        running = np.arange(1.0, len(order) + 1) if weights is None else np.cumsum(weights[some][order])
        place = np.searchsorted(running, running[-1] * _with_margin(share, len(order)))
        rows = _rare_places(totals >= totals[some][order[min(place, len(order) - 1)]])
        if (len(rows) - 2 if weights is None else weights[rows].sum() - 2 * weights[rows].max()) <= share * whole:
            rows = None  # an unlucky subsample
    chosen = totals if rows is None else totals[rows]
    order = np.argsort(-chosen)
    if (np.diff(chosen[order]) == 0).any():
        order = np.argsort(-chosen, kind="stable")
    rows = order if rows is None else rows[order]
    mass = np.ones(len(rows)) if weights is None else weights[rows]
    return smooth.Ranking(totals[rows], mass / whole, np.cumsum(mass) / whole), rows


def capital(totals: np.ndarray, weights: np.ndarray | None, measure: Measure) -> float:
    """The measure of one column, less its mean."""
    mean = np.average(totals, weights=weights)
    if isinstance(measure, StandardDeviation):
        return measure.multiple * float(np.sqrt(np.average((totals - mean) ** 2, weights=weights)))
    return float(smooth.value(rank(totals, weights, smooth.reach(measure))[0], measure) - mean)


def _limits(scenarios: np.ndarray, signs: np.ndarray, share: float) -> np.ndarray:
    """For each line, a value that almost surely more than ``share`` of it exceeds, from a subsample."""
    some = np.multiply(np.array(scenarios[:: 2 * _stride(len(scenarios)) + 1]).T, signs[:, None], order="C")
    place = int(some.shape[1] * (1 - _with_margin(share, some.shape[1])))
    some.partition(place, axis=1)
    return some[:, place]


def _by_line(scenarios: np.ndarray, is_chosen: np.ndarray) -> list[np.ndarray]:
    """Each line's chosen values."""
    count = scenarios.shape[1]
    places = _rare_places(is_chosen)
    rows = places // count
    lines = (places - rows * count).astype(np.min_scalar_type(count))
    values = scenarios.take(places) if scenarios.flags.c_contiguous else scenarios[rows, lines]
    return np.split(values.take(np.argsort(lines, kind="stable")), np.cumsum(np.bincount(lines, minlength=count))[:-1])


def _tail_capital(scenarios: np.ndarray, is_large: np.ndarray, signs: np.ndarray, measure: Measure) -> np.ndarray:
    """The measure of each line as it is held, from its values that ``is_large`` marks; NaN if they are too few."""
    size, count = scenarios.shape
    height = _FOLD * math.ceil(_GROUP_NUMBERS / (count * _FOLD))
    groups = [_by_line(scenarios[at : at + height], is_large[at : at + height]) for at in range(0, size, height)]
    enough = int(smooth.reach(measure) * size) + 2
    in_measure = np.diff(measure.distort(np.arange(1, enough + 1) / size), prepend=0.0)[::-1].copy()
    tops = (np.sort(sign * np.concatenate(parts)) for sign, *parts in zip(signs, *groups, strict=True))
    return np.array([in_measure @ top[-enough:] if len(top) >= enough else np.nan for top in tops])


def scan(scenarios: np.ndarray, exposures: np.ndarray, weights: np.ndarray | None, measure: Measure) -> Scan:
    """One pass over the table, in blocks that stay in the cache.

    For a tail measure it also marks each line's largest values, which spares reading the table for every line.
    """
    size, count = scenarios.shape
    signs = np.where(exposures < 0, -1.0, 1.0)
    has_short_lines = signs.min() < 0
    share = smooth.reach(measure)
    height = _FOLD * max(1, _BLOCK_NUMBERS // (count * _FOLD))
    ones = np.ones(height)
    totals = np.empty(size)
    is_marking = weights is None and share < 0.1 and size > _SUBSAMPLE
    limits = np.tile(_limits(scenarios, signs, share), _FOLD) if is_marking else np.empty(0)
    is_large = np.empty((size if is_marking else 0, count), bool)

    @np.errstate(invalid="ignore")
    def read(firsts: np.ndarray) -> np.ndarray:
        sums = np.zeros(_FOLD * count)
        for rows in (slice(first, first + height) for first in firsts.tolist()):
            block = np.ascontiguousarray(scenarios[rows])
            folded = block.reshape(-1, math.gcd(_FOLD, len(block)) * count)
            own = ones[: len(folded)] @ folded if weights is None else weights[rows] @ block
            sums[: own.size] += own
            np.dot(block, exposures, out=totals[rows])
            if is_marking:
                held = (block * signs).reshape(folded.shape) if has_short_lines else folded
                np.greater(held, limits[: folded.shape[1]], out=is_large[rows].reshape(folded.shape))
        return sums.reshape(_FOLD, count).sum(axis=0)

    sums = _mapped(read, np.array_split(np.arange(0, size, height), cores()), scenarios)
    means = np.sum(sums, axis=0) / (size if weights is None else weights.sum())

    def standalone() -> np.ndarray:
        found = np.full(count, np.nan)
        if is_marking:
            found = _tail_capital(scenarios, is_large, signs, measure) - signs * means
        # Ties at a line's limit may hide its quantile.
        if (left := np.flatnonzero(np.isnan(found))).size:
            found[left] = _mapped(
                lambda line: capital(scenarios[:, line] * signs[line], weights, measure), left, scenarios
            )
        return found

    return Scan(totals, means, standalone)


def covariance(scenarios: np.ndarray, weights: np.ndarray | None, means: np.ndarray | None = None) -> np.ndarray:
    """The lines' covariance matrix, without a second copy of the table."""
    chances = np.full(len(scenarios), 1 / len(scenarios)) if weights is None else weights / weights.sum()
    means = chances @ scenarios if means is None else means
    height = max(1, _BLOCK_NUMBERS // scenarios.shape[1])
    blocks = (
        (scenarios[at : at + height] - means, chances[at : at + height]) for at in range(0, len(scenarios), height)
    )
    return np.asarray(sum((block.T * chance) @ block for block, chance in blocks))


def derivatives(
    scenarios: np.ndarray, totals: np.ndarray, exposures: np.ndarray, weights: np.ndarray | None, smoother: Smoother
) -> tuple[np.ndarray, np.ndarray]:
    """The gradient of a distortion measure, before the means are taken off, and its Hessian."""
    ranking, rows = rank(totals, weights, smooth.reach(smoother.measure, smoother.smoothing))
    shares = smooth.allocation(ranking, smoother.measure, smoother.smoothing)
    terms = smoother.rows(ranking)

    @functools.lru_cache(32)  # a tail is gathered once, but a whole table is never held twice
    def lines(first: int) -> np.ndarray:
        chosen = rows[first : first + _ROWS_AT_ONCE]
        return scenarios.take(chosen, axis=0) if scenarios.flags.c_contiguous else scenarios[chosen]

    def sum_where(matters: Floats, of_piece: Callable[[slice], PyTree]) -> PyTree:
        pieces = [slice(first, first + _ROWS_AT_ONCE) for first in range(0, len(rows), _ROWS_AT_ONCE)]
        sums = map(of_piece, [piece for piece in pieces if matters[piece].any()] or pieces[:1])
        return functools.reduce(functools.partial(jax.tree.map, np.add), sums)

    def summed(each_pass: Pass, *more: PyTree) -> PyTree:
        def of_piece(piece: slice) -> PyTree:
            return each_pass(smoother, Rows(*(term[piece] for term in terms)), lines(piece.start), *more)

        return sum_where(terms.width, of_piece)

    hessian = smoother.hessian(summed, exposures)
    return sum_where(shares, lambda piece: shares[piece] @ lines(piece.start)), np.asarray(hessian)
