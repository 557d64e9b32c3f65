"""The years of many plausible models at once: each one's quantile and mean, and their mixture's quantile."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from solvjax.core.checks import is_traced
from solvjax.core.types import Floats, PyTree
from solvjax.fitting.distributions.distribution import Distribution
from solvjax.models.compound import total_under
from solvjax.models.compound.grid import Source, Sources
from solvjax.models.compound.year import ShareOfYear
from solvjax.models.counts import Frequency
from solvjax.models.treaties.parties import Party
from solvjax.numerics.arrays import library_of
from solvjax.numerics.selection import running_maximum
from solvjax.runtime import devices, threads
from solvjax.runtime.batches import Batched, in_batches
from solvjax.runtime.compiling import Kernel

POINTS = 24
"""The number of totals at which each model's probability is worked out, for the mixture."""
_WIDEST_GAP = 1.35
"""A ratio of neighbouring points across which interpolation errs by about 1%."""
_MOST_RUNGS = 8
_CHUNK = 256
_TABLES_AT_ONCE = 8
_CELLS_IN_CACHE = 4096
_SLACKS = 1.0, 4.0, 32.0


class Models(NamedTuple):
    """A batch of models of a year: of its single claims, and of any ``events``."""

    frequency: Frequency
    claim: Distribution
    events: Source | None = None

    @property
    def sources(self) -> Sources:
        """The single claims, and then any events."""
        return [Source(self.frequency, self.claim), *filter(None, [self.events])]

    @property
    def count_of_rows(self) -> int:
        """The size of the batch."""
        return np.size(self.frequency.rate)

    def rows(self, rows: Floats | slice) -> "Models":
        """Some of the models."""
        return jax.tree.map(lambda leaf: leaf[rows], self)


class Years(NamedTuple):
    """For each model: the total's quantile, mean and capped mean, and its survival probability at each of some points.

    The quantile and the probabilities are before a party's ``overall`` sharing, whose atoms would spoil their
    interpolation.
    """

    quantile: Floats
    mean: Floats
    capped_mean: Floats
    beyond: Floats


def _years(
    rows: tuple[Models, Array],
    party: Party,
    level: Array,
    points: Array,
    slack: Array,
    cells: int,
    batch_size: int,
) -> Years:
    """Each row is a model and the most that its grid may reach. A point that the grid is too coarse for gets NaN."""

    def of_one(row: tuple[Models, Array]) -> Years:
        model, reach = row
        year = total_under(party.before_overall, model.sources, cells)
        glance = year.glance(level, slack, reach)
        means = (
            year.means(level) if party.overall is None else ShareOfYear(year, party.overall).means_from(glance, level)
        )
        return Years(glance.quantile(level), means[0], means[1], glance.survival(points))

    return in_batches(jax.vmap(of_one), rows, batch_size)


years_kernel = Kernel(_years, "cells", "batch_size")


def _chunks(batches: Iterable[Models], on_cpu: int) -> Iterator[Models]:
    """Shares for the threads. A GPU takes a whole batch."""
    for batch in batches:
        chunk = on_cpu if devices.on_cpu() else batch.count_of_rows
        for first in range(0, batch.count_of_rows, chunk):
            yield batch.rows(slice(first, first + chunk))


def _unlimited(models: Models) -> tuple[Models, np.ndarray]:
    return models, np.full(models.count_of_rows, np.inf)


def batched_years(
    like: Models, party: Party, level: float, points: np.ndarray, cells: int, slack: float = _SLACKS[0]
) -> Batched:
    """The kernel that takes models like these, with the reach of their grids, to their years."""

    def arguments(rows: tuple[Models, Array]) -> tuple[PyTree, ...]:
        count = rows[0].count_of_rows
        batch_size = (
            min(count, max(1, _CELLS_IN_CACHE // cells // (4 if party.needs_simulation else 1)))
            if devices.on_cpu()
            else count
        )
        return rows, party, level, points, slack, cells, batch_size

    return Batched(
        years_kernel, arguments, _unlimited(like), on_cpu=_CHUNK, numbers=cells * (32 if party.annual else 1)
    )


def _completed(
    beyond: np.ndarray, models: Models, party: Party, level: float, points: np.ndarray, cells: int
) -> np.ndarray:
    """These models' survival probabilities at the points, with any missing ones filled in from ever shorter grids."""
    years_of = batched_years(models, party, level, points, cells)

    def redo(rows: np.ndarray) -> None:
        is_missing = np.isnan(beyond[rows])
        found = years_of((models.rows(rows), np.where(is_missing, points, 0).max(axis=1)))
        beyond[rows] = np.where(is_missing, found.beyond, beyond[rows])

    for _ in range(_MOST_RUNGS):
        rows = np.flatnonzero(np.isnan(beyond).any(axis=1))
        size = years_of.batch.size
        list(threads.each(redo, [rows[first : first + size] for first in range(0, rows.size, size)]))
    return beyond


def replicated_years(batches: Iterable[Models], party: Party, level: float, points: np.ndarray, cells: int) -> Years:
    """The years of every model in some batches. Each has a grid of its own, which is widened if it falls short.

    A few models have so heavy a tail that the points lie in their grid's first cells. They weigh much in the mixture,
    and get further grids for those points.
    """

    def solve(models: Models) -> tuple[Years, Models]:
        found: Years = batched_years(models, party, level, points, cells)(_unlimited(models))
        for slack in _SLACKS[1:]:
            if (short := np.flatnonzero(np.isnan(found.quantile))).size:
                redone = batched_years(models, party, level, points, cells, slack)(_unlimited(models.rows(short)))
                for table, better in zip(found, redone, strict=True):
                    table[short] = better
        return found, models.rows(np.flatnonzero(np.isnan(found.beyond).any(axis=1)))

    parts = threads.each(solve, _chunks(batches, _CHUNK), ahead=8)
    years, heavy = jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)
    if heavy.count_of_rows:
        rows = np.isnan(years.beyond).any(axis=1)
        years.beyond[rows] = _completed(years.beyond[rows], heavy, party, level, points, cells)
    return cast(Years, years)


def points_among(quantiles: np.ndarray) -> np.ndarray:
    """Totals between which the mixture's quantile will lie, from the quantiles of a few models."""
    found = quantiles[np.isfinite(quantiles)]
    inner = np.quantile(found, np.append([0, 0.15], np.linspace(0.3, 1, POINTS - 4)))
    return np.concatenate([[0.9 * inner[0]], inner, [10 * inner[-1]]])


def _cumulative_hazards(beyond: Floats) -> Floats:
    """At each point, the mixture's cumulative hazard: minus the log of the models' mean survival probability."""
    xp = library_of(beyond)
    return running_maximum(-xp.log(xp.maximum(xp.nanmean(beyond, axis=0), 1e-300)))


def _closer_points(points: np.ndarray, beyond: np.ndarray, level: float) -> np.ndarray | None:
    """New points around the mixture's quantile, if those beside it are too far apart, as very heavy tails make them."""
    above = int(np.searchsorted(_cumulative_hazards(beyond), -np.log(1 - level)))
    if above == 0 or points[above - 1] <= 0:
        return None
    low = points[above - 1]
    high = points[above] if above < len(points) else low * 1e6
    return np.geomspace(low, high, len(points)) if high > _WIDEST_GAP * low else None


def mixture_quantile(points: Floats, beyond: Floats, level: float) -> Any:
    """The predictive quantile: the total whose survival probability, averaged over the models, is ``1 - level``."""
    found = library_of(beyond).interp(-np.log(1 - level), _cumulative_hazards(beyond), points, right=np.inf)
    return found if is_traced(found) else float(found)


def _relative_error(low: float, high: float) -> float:
    """A relative standard error, from the figures that lie one of them to each side."""
    if high == np.inf:
        return np.inf
    return (high - low) / (high + low) if high > 0 else 0.0


def mixture_error(points: np.ndarray, beyond: np.ndarray, level: float) -> float:
    """The relative standard error of ``mixture_quantile``, from having only so many models."""
    mean = beyond.mean(axis=0, keepdims=True)
    error = beyond.std(axis=0, keepdims=True) / np.sqrt(len(beyond))
    return _relative_error(mixture_quantile(points, mean - error, level), mixture_quantile(points, mean + error, level))


def upper_end_error(quantiles: np.ndarray, confidence: float) -> float:
    """The relative standard error of the upper end of these quantiles' central interval."""
    level = (1 + confidence) / 2
    error = np.sqrt(level * (1 - level) / len(quantiles))
    ends = np.quantile(quantiles, np.clip([level - error, level + error], 0, 1), method="inverted_cdf")
    return _relative_error(*ends.tolist())


def with_close_points(run: Callable[[np.ndarray], Years], points: np.ndarray, level: float) -> tuple[Years, np.ndarray]:
    """The years that ``run`` gives at these points, or at closer ones if the mixture's quantile needs them."""
    years = run(points)
    for _ in range(2):
        if (closer := _closer_points(points, np.asarray(years.beyond), level)) is None:
            break
        points = closer
        years = run(points)
    return years, points


def traced_years(models: Models, party: Party, level: float, points: Array, cells: int) -> tuple[Array, Array]:
    """Each model's quantile and the mixture's, in one program of fixed shapes, before any ``overall`` sharing.

    It stands for ``replicated_years``. Every grid has room to spare, and a fixed few of the heaviest models get the
    further grids.
    """

    def run(rows: Models, reach: Array) -> Years:
        batch_size = min(reach.size, max(1, _CELLS_IN_CACHE // cells)) if devices.on_cpu() else reach.size
        return _years((rows, reach), party, jnp.asarray(level), points, jnp.asarray(_SLACKS[1]), cells, batch_size)

    years = run(models, jnp.full(models.count_of_rows, np.inf))
    quantiles = jnp.nan_to_num(years.quantile, nan=np.inf, posinf=np.inf)  # which lies beyond its grid
    heaviest = jnp.argsort(quantiles)[-max(1, quantiles.size // 16) :]

    def with_shorter_grids(beyond: Array, _: None) -> tuple[Array, None]:
        found = run(models.rows(heaviest), jnp.where(jnp.isnan(beyond), points, 0).max(axis=1)).beyond
        return jnp.where(jnp.isnan(beyond), found, beyond), None

    beyond = jnp.asarray(years.beyond)
    beyond = beyond.at[heaviest].set(
        jax.lax.scan(with_shorter_grids, beyond[heaviest], length=2)[0], unique_indices=True
    )
    at_least = jax.lax.cummax(jnp.nan_to_num(beyond), axis=1, reverse=True)  # a smaller total is exceeded no less often
    return quantiles, mixture_quantile(points, at_least, level)


def _quantile_tables(
    models: Models, party: Party, level: Array, probabilities: Array, cells: int
) -> tuple[Array, Array]:
    def of_one(model: Models) -> tuple[Array, Array]:
        year = total_under(party, model.sources, cells)
        return year.inverse_survival(probabilities), year.means(level)

    return jax.vmap(of_one)(models)


_tables_kernel = Kernel(_quantile_tables, "cells")


def quantile_tables(
    models: Models, party: Party, level: float, probabilities: np.ndarray, cells: int
) -> list[np.ndarray]:
    """For each model, the totals that are exceeded with these probabilities; and its mean and capped mean."""
    tables = Batched(
        _tables_kernel,
        lambda rows: (rows, party, level, probabilities, cells),
        models,
        on_cpu=_TABLES_AT_ONCE,
        numbers=cells,
    )
    return list(map(np.concatenate, zip(*threads.each(tables, _chunks([models], _TABLES_AT_ONCE)), strict=True)))
