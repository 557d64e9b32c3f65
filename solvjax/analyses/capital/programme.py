"""How a treaty's terms bear on the year: the retention, and the reinstatements."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from solvjax.analyses.capital.forecast import Forecast
from solvjax.analyses.capital.layers import best_costing
from solvjax.core.result import Table
from solvjax.core.text import Approximate, percent
from solvjax.core.types import PyTree
from solvjax.models.compound import total_of, total_under
from solvjax.models.compound.grid import Sources
from solvjax.models.treaties import Layer, Tower
from solvjax.models.treaties.parties import Members, Party, in_layer
from solvjax.runtime.compiling import Kernel

_RETENTION_FACTORS = 2 ** np.linspace(-2, 2, 9)


class AtRetention(NamedTuple):
    """The net figures, and their derivatives, with the lowest retention here. The layers above move with it."""

    retention: float
    quantile: float
    scr: float | None
    quantile_slope: float
    scr_slope: float | None


def _with_slopes(
    sources: Sources, members: Members, tower: Tower, probability: Array, shift: Array, cells: int
) -> PyTree:
    def figures(shift: Array) -> Array:
        net = total_under(Party.net(tower.raised_by(shift), members), sources, cells)
        quantile = net.checked_inverse(probability)[0]
        return jnp.stack([quantile, quantile - net.mean()])

    return jax.jvp(figures, (shift,), (jnp.ones_like(shift),))


_light_slopes, _tuned_slopes = Kernel(_with_slopes, "cells", light=True), Kernel(_with_slopes, "cells")


def retentions_around(forecast: Forecast, tower: Tower, factors: np.ndarray) -> list[float]:
    """The lowest retention times each factor. If it is zero, they are multiples of the mean claim."""
    lowest = float(tower.leading_layers[0].retention)
    return (lowest * factors if lowest else np.arange(len(factors)) / 2 * forecast.listing.amounts.mean()).tolist()


def by_retention(forecast: Forecast, tower: Tower) -> list[AtRetention]:
    """From a quarter of the lowest retention to four times it."""
    if not tower.every_layer:
        return []
    kernel = _tuned_slopes if tower.has_annual_terms else _light_slopes
    sources, probability, rows = forecast.best.sources, 1 - forecast.settings.level, []
    for retention in retentions_around(forecast, tower, _RETENTION_FACTORS):
        shift = retention - tower.leading_layers[0].retention
        found = kernel(sources, forecast.members, tower, probability, shift, total_of(sources).cell_count)
        (quantile, scr), (slope, scr_slope) = np.asarray(found).tolist()
        rows.append(
            AtRetention(retention, quantile, *((scr, slope, scr_slope) if np.isfinite(scr) else (None, slope, None)))
        )
    return rows


def retention_table(rows: list[AtRetention]) -> Table:
    """The rows for reading."""
    note = (
        "slope: the derivative in the retention, with each limit fixed. Premiums stay as they are, and only those for "
        "reinstatement are included."
    )
    return Table(
        "Net capital against the retention",
        ("retention", "quantile", "SCR", "quantile's slope", "SCR's slope"),
        [(row.retention, *map(Approximate.of, row[1:])) for row in rows],
        note,
    )


def exhaustion(forecast: Forecast, tower: Tower, reinstatements: list[int]) -> dict[str, dict[int, float]]:
    """For each layer with a limit, the probability that a year exhausts its cover with so many reinstatements."""

    def probability(place: int, layer: Layer, count: int) -> float:
        limited = Layer(layer.limit, layer.retention, layer.aggregate_deductible, count)
        return float(best_costing(forecast, in_layer(tower, forecast.members, place), limited).exhaustion)

    return {
        name: {count: probability(place, layer, count) for count in reinstatements}
        for place, (name, layer) in enumerate(zip(tower.names, tower.every_layer, strict=True))
        if layer.limit is not None
    }


def exhaustion_table(probabilities: dict[str, dict[int, float]]) -> Table:
    """The probabilities for reading."""
    counts = next(iter(probabilities.values()), {})
    rows = [(layer, *(percent(probability, 2) for probability in own.values())) for layer, own in probabilities.items()]
    note = "Under the best model, without parameter risk."
    return Table("The probability that so many reinstatements run out", ("layer", *map(str, counts)), rows, note)
