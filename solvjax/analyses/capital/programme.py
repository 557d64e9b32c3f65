"""How a treaty's terms bear on the year: the retention, and the reinstatements."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from solvjax.analyses.capital.forecast import Forecast
from solvjax.capital.replicated_years import shared
from solvjax.core.result import Table
from solvjax.core.text import Approximate, percent
from solvjax.models.compound import total_of
from solvjax.models.compound.grid import Sources
from solvjax.models.treaties import Sharing, Tower
from solvjax.runtime.compiling import Kernel

_RETENTION_FACTORS = 2 ** np.linspace(-2, 2, 9)
_JUST_BELOW = 0.998
"""A layer's total often equals a whole number of limits, and that uses the cover up."""


class AtRetention(NamedTuple):
    """The net figures, and their derivatives, with the lowest retention here. The layers above move with it."""

    retention: float
    quantile: float
    scr: float | None
    quantile_slope: float
    scr_slope: float | None


def _with_slopes(
    sources: Sources, members: list[Array | None], kept: Sharing, chance: Array, shift: Array, cells: int
) -> tuple[Array, Array]:
    """``members`` has the claims of each source whose amounts are events that are ceded claim by claim."""

    def figures(shift: Array) -> Array:
        moved = kept.replace(edges=kept.edges + shift * (np.arange(kept.edges.size) > 0))
        net = total_of(
            shared(sources, tuple(moved if own is None else moved.on_average(own) for own in members)), cells
        )
        quantile = net.checked_inverse(chance)[0]
        return jnp.stack([quantile, quantile - net.mean()])

    return jax.jvp(figures, (shift,), (jnp.ones_like(shift),))


_slopes_kernel = Kernel(_with_slopes, "cells", light=True)


def by_retention(forecast: Forecast, tower: Tower) -> list[AtRetention]:
    """From a quarter of the lowest retention to four times it."""
    if not tower.layers:
        return []
    lowest = float(tower.layers[0].retention)
    retentions = lowest * _RETENTION_FACTORS if lowest else np.linspace(0, 4, 9) * forecast.listing.amounts.mean()
    rows = []
    cells = forecast.year().cell_count
    members = [own.listing.ceded_singly for own in forecast.each_source]
    for retention in retentions.tolist():
        found = _slopes_kernel(
            forecast.best.sources, members, tower.kept(), 1 - forecast.settings.level, retention - lowest, cells
        )
        (quantile, scr), (slope, scr_slope) = np.asarray(found).tolist()
        rows.append(
            AtRetention(retention, quantile, *((scr, slope, scr_slope) if np.isfinite(scr) else (None, slope, None)))
        )
    return rows


def retention_table(rows: list[AtRetention]) -> Table:
    """The rows for reading."""
    note = "slope: the derivative in the retention, with each limit fixed. The treaty's price is not included."
    return Table(
        "Net capital against the retention",
        ("retention", "quantile", "SCR", "quantile's slope", "SCR's slope"),
        [(row.retention, *map(Approximate.of, row[1:])) for row in rows],
        note,
    )


def exhaustion(forecast: Forecast, tower: Tower, reinstatements: list[int]) -> dict[str, dict[int, float]]:
    """For each layer with a limit, the chance that a year uses up its cover with so many reinstatements."""
    kept = tower.kept()
    chances = {}
    for place, layer in enumerate(tower.layers):
        if layer.limit is not None:
            year = forecast.year(kept.replace(shares=1.0 * (np.arange(kept.edges.size) == 2 * place + 1)))
            covers = {count: _JUST_BELOW * (count + 1) * layer.limit for count in reinstatements}
            chances[str(layer)] = {count: float(year.survival(cover)) for count, cover in covers.items()}
    return chances


def exhaustion_table(chances: dict[str, dict[int, float]]) -> Table:
    """The chances for reading."""
    counts = next(iter(chances.values()), {})
    rows = [(layer, *(percent(chance, 2) for chance in own.values())) for layer, own in chances.items()]
    note = "Under the best model, without parameter risk."
    return Table("The chance that so many reinstatements run out", ("layer", *map(str, counts)), rows, note)
