"""The years of many plausible models at once: each one's quantile and mean, and their mixture's quantile."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from solvjax.core.types import Floats, PyTree
from solvjax.fitting.distribution import Distribution
from solvjax.fitting.estimator import in_batches
from solvjax.models.compound import Compound
from solvjax.models.compound.grid import Grid, Outline
from solvjax.models.counts import Frequency
from solvjax.models.treaties import Share, Sharing
from solvjax.runtime import devices, threads
from solvjax.runtime.batches import Batched
from solvjax.runtime.compiling import Kernel

POINTS = 24
"""The number of totals at which each model's probability is worked out, for the mixture."""
_CHUNK = 256
_TABLES_AT_ONCE = 8
_CELLS_IN_CACHE = 4096
_SLACKS = 1.0, 4.0, 32.0
_CAPPED_AT = 1e-6
"""For an SCR, each model's mean caps the claims at the size that has this yearly frequency. Then none is infinite."""


class Models(NamedTuple):
    """A batch of models of a year."""

    frequency: Frequency
    claim: Distribution

    @property
    def count_of_rows(self) -> int:
        """The size of the batch."""
        return np.size(self.frequency.rate)

    def rows(self, rows: np.ndarray | slice) -> "Models":
        """Some of the models."""
        return jax.tree.map(lambda leaf: leaf[rows], self)


class Years(NamedTuple):
    """For each model: the total's quantile, mean and capped mean, and its chance of exceeding each of some points."""

    quantile: Floats
    mean: Floats
    capped_mean: Floats
    beyond: Floats


def _means(frequency: Frequency, claim: Distribution) -> Array:
    cap = claim.inverse_survival(jnp.minimum(_CAPPED_AT / frequency.rate, 0.5))
    return frequency.rate * claim.limited_mean(jnp.stack([jnp.inf, cap]))


def _years(
    models: Models, sharing: Sharing | None, level: Array, points: Array, slack: Array, cells: int, lanes: int
) -> Years:
    def of_one(model: Models) -> Years:
        frequency = model.frequency
        claim = model.claim if sharing is None else Share(model.claim, sharing)
        outline = Outline.of(frequency, claim, 1 - level, slack)
        grid = Grid.up_to(outline.top, frequency, claim, outline, cells)
        # Beyond the grid, a large total is one large claim on top of the bulk.
        chances = claim.survival(jnp.append(0, jnp.maximum(points - outline.bulk_mean, 0)))
        on_grid = grid.survival(points)
        beyond = jnp.where(points > grid.end, jnp.minimum(on_grid, frequency.rate * chances[1:]), on_grid)
        is_zero = jnp.exp(frequency.log_generating(-chances[0], 0 * chances[0])[0]) >= level
        mean, capped_mean = _means(frequency, claim)
        return Years(jnp.where(is_zero, 0, grid.quantile(level)), mean, capped_mean, beyond)

    return in_batches(jax.vmap(of_one), models, lanes)


years_kernel = Kernel(_years, "cells", "lanes")


def _chunks(batches: Iterable[Models], on_cpu: int) -> Iterator[Models]:
    """Shares for the threads. A GPU takes a whole batch."""
    for batch in batches:
        chunk = on_cpu if devices.on_cpu() else batch.count_of_rows
        for first in range(0, batch.count_of_rows, chunk):
            yield batch.rows(slice(first, first + chunk))


def batched_years(
    like: Models, sharing: Sharing | None, level: float, points: np.ndarray, cells: int, slack: float = _SLACKS[0]
) -> Batched:
    """The kernel that takes models like these to their years."""

    def arguments(models: Models) -> tuple[PyTree, ...]:
        count = models.count_of_rows
        lanes = min(count, max(1, _CELLS_IN_CACHE // cells)) if devices.on_cpu() else count
        return models, sharing, level, points, slack, cells, lanes

    return Batched(years_kernel, arguments, like, on_cpu=_CHUNK, numbers=cells)


def replicated_years(
    batches: Iterable[Models], sharing: Sharing | None, level: float, points: np.ndarray, cells: int
) -> Years:
    """The years of every model in some batches. Each has a grid of its own, which is widened if it falls short."""

    def solve(models: Models) -> Years:
        found: Years = batched_years(models, sharing, level, points, cells)(models)
        for slack in _SLACKS[1:]:
            if (short := np.flatnonzero(np.isnan(found.quantile))).size:
                redone = batched_years(models, sharing, level, points, cells, slack)(models.rows(short))
                for table, better in zip(found, redone, strict=True):
                    table[short] = better
        return found

    return Years(*map(np.concatenate, zip(*threads.each(solve, _chunks(batches, _CHUNK), ahead=8), strict=True)))


def points_among(quantiles: np.ndarray) -> np.ndarray:
    """Totals between which the mixture's quantile will lie, from the quantiles of a few models."""
    found = quantiles[np.isfinite(quantiles)]
    inner = np.quantile(found, np.append([0, 0.15], np.linspace(0.3, 1, POINTS - 4)))
    return np.concatenate([[0.9 * inner[0]], inner, [10 * inner[-1]]])


def mixture_quantile(points: np.ndarray, beyond: np.ndarray, level: float) -> float:
    """The total whose chance of being exceeded, averaged over the models, is ``1 - level``."""
    chances = np.minimum.accumulate(np.maximum(beyond.mean(axis=0), 1e-300))
    return float(np.interp(-np.log(1 - level), -np.log(chances), points, right=np.inf))


def _quantile_tables(models: Models, sharing: Sharing, chances: Array, cells: int) -> tuple[Array, Array]:
    def of_one(model: Models) -> tuple[Array, Array]:
        claim = Share(model.claim, sharing)
        year = Compound.unchecked(frequency=model.frequency, claim=claim, cells=cells)
        return year.inverse_survival(chances), _means(model.frequency, claim)

    return jax.vmap(of_one)(models)


_tables_kernel = Kernel(_quantile_tables, "cells")


def quantile_tables(models: Models, sharing: Sharing, chances: np.ndarray, cells: int) -> list[np.ndarray]:
    """For each model, the totals that are exceeded with these chances; and its mean and capped mean."""
    tables = Batched(
        _tables_kernel, lambda rows: (rows, sharing, chances, cells), models, on_cpu=_TABLES_AT_ONCE, numbers=cells
    )
    return list(map(np.concatenate, zip(*threads.each(tables, _chunks([models], _TABLES_AT_ONCE)), strict=True)))
