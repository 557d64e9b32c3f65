"""A table of scenarios in NumPy: its checks, and selection of its tails without sorting it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from solvjax.capital import smoothing as smooth
from solvjax.capital.measures import Measure, StandardDeviation
from solvjax.core.checks import Data, column, finite, listing, positive
from solvjax.core.errors import InputError
from solvjax.core.types import Floats
from solvjax.runtime import threads
from solvjax.runtime.devices import cores

_BLOCK_NUMBERS = 262_144
_WORTH_THREADS = 200_000
_FOLD = 64
"""Rows compared as one, since NumPy is slow along a short axis."""
_SUBSAMPLE = 20_000


def check_shapes(scenarios: Floats, exposures: Floats) -> None:
    """Raise unless there is one exposure for each column."""
    if scenarios.ndim != 2 or len(scenarios) < 2 or not scenarios.shape[1]:
        raise InputError(
            f"The scenarios have shape {scenarios.shape}. Give several rows, one a scenario, with a column a line."
        )
    if exposures.shape != scenarios.shape[1:]:
        raise InputError(
            f"There are {scenarios.shape[1]} lines, but the exposures have shape {exposures.shape}. Give one for each "
            "line."
        )
    finite(exposures, "An exposure")


def refuse_missing(scenarios: Floats, lines: Sequence[str] | None = None) -> None:
    """Raise on cells that are missing or infinite."""
    cells = np.asarray(scenarios)
    if not np.isfinite(cells).all():
        places = [
            f"(position {row}, line {lines[line] if lines else line})"
            for row, line in np.argwhere(~np.isfinite(cells))[:1000]
        ]
        raise InputError(
            f"The scenarios have missing or infinite values at {listing(places, 4)}. Correct them, or remove those "
            "rows."
        )


def checked_weights(weights: Data, size: int) -> np.ndarray:
    """Weights of zero or more, one for each scenario."""
    given = column(weights, "weights")
    given.refuse(given.values < 0, "negative values", "A weight is a probability, up to a common factor.")
    if given.values.size != size or np.count_nonzero(given.values) < 2:
        raise InputError(
            f"There are {size:,} scenarios and {given.values.size:,} weights. Give one each, two or more above zero."
        )
    return given.values


def checked_smoothing(smoothing: float | None, measure: Measure, size: float) -> float:
    """The user's half-width, or the automatic one."""
    if smoothing is None:
        return smooth.automatic_smoothing(measure, size)
    positive(smoothing, "smoothing")
    if not 0.05 <= smoothing <= 5:
        raise InputError(f"smoothing is {smoothing}, but must lie between 0.05 and 5: it is a half-width in log-odds.")
    return float(smoothing)


def _stride(size: int) -> int:
    return max(1, size // _SUBSAMPLE) | 1


def _with_margin(share: float, count: int) -> float:
    return float(share + 5 * np.sqrt(share / count) + 5 / count)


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
        rows = np.flatnonzero(totals >= totals[some][order[min(place, len(order) - 1)]])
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


class Scan(NamedTuple):
    """Each scenario's total, and each line's mean and stand-alone capital."""

    totals: np.ndarray
    means: np.ndarray
    standalone: np.ndarray


def scan(scenarios: np.ndarray, exposures: np.ndarray, weights: np.ndarray | None, measure: Measure) -> Scan:
    """One pass over the table, in blocks that stay in the cache.

    For a tail measure, the pass keeps each line's values above a limit set from a subsample, which
    spares reading the table once more for every line.
    """
    (size, count) = scenarios.shape
    signs = np.where(exposures < 0, -1.0, 1.0)
    share = smooth.reach(measure)
    height = _FOLD * max(1, _BLOCK_NUMBERS // (count * _FOLD))
    totals = np.empty(size)
    filtering = weights is None and share < 0.1 and size > _SUBSAMPLE
    if filtering:
        some = np.multiply(scenarios[:: 2 * _stride(size) + 1].T, signs[:, None], order="C")
        place = int(some.shape[1] * (1 - _with_margin(share, some.shape[1])))
        some.partition(place, axis=1)
        limits = np.tile(some[:, place], _FOLD)

    def read(firsts: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        sums = np.zeros(count)
        kept = [np.empty(0)]
        found = [np.empty(0, int)]
        ones = np.ones(height)
        for first in firsts.tolist():
            block = np.ascontiguousarray(scenarios[first : first + height])
            np.dot(block, exposures, out=totals[first : first + height])
            sums += (ones[: len(block)] if weights is None else weights[first : first + height]) @ block
            if filtering:
                fold = math.gcd(_FOLD, len(block)) * count
                cells = (block * signs if signs.min() < 0 else block).reshape(-1, fold)
                found.append((cells > limits[:fold]).ravel().nonzero()[0])
                kept.append(cells.take(found[-1]))
        line = (np.concatenate(found, dtype=np.uint32, casting="unsafe") % count).astype(np.min_scalar_type(count))
        by_line = np.concatenate(kept)[np.argsort(line, kind="stable")]
        return sums, np.split(by_line, np.cumsum(np.bincount(line, minlength=count))[:-1])

    shares = cores() if scenarios.size > _WORTH_THREADS else 1
    starts = np.array_split(np.arange(0, size, height), shares)
    quietly = np.errstate(invalid="ignore")(read)
    parts = threads.on_cores(quietly, starts) if shares > 1 else [quietly(starts[0])]
    means = sum(part[0] for part in parts) / (size if weights is None else weights.sum())

    def alone(line: int) -> float:
        top = np.concatenate([part[1][line] for part in parts])
        if len(top) <= share * size + 1:  # nothing was kept, or ties at the limit hide the quantile
            return capital(scenarios[:, line] * signs[line], weights, measure)
        ranking = smooth.Ranking(np.sort(top)[::-1], 1 / size, np.arange(1, len(top) + 1) / size)
        return float(smooth.value(ranking, measure) - signs[line] * means[line])

    if not np.isfinite(means).all():
        return Scan(totals, means, means)
    spread_out = map if filtering or shares == 1 else threads.on_cores
    return Scan(totals, means, np.array(list(spread_out(alone, range(count)))))


def covariance(scenarios: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    """The lines' covariance matrix, without a second copy of the table."""
    chances = np.full(len(scenarios), 1 / len(scenarios)) if weights is None else weights / weights.sum()
    means = chances @ scenarios
    height = max(1, _BLOCK_NUMBERS // scenarios.shape[1])
    blocks = (
        (scenarios[at : at + height] - means, chances[at : at + height]) for at in range(0, len(scenarios), height)
    )
    return np.asarray(sum((block.T * chance) @ block for block, chance in blocks))
