"""From rows that are events to whole years: by the year of each, or by its annual rate."""

import numpy as np

from solvjax.core.checks import Column, whole
from solvjax.core.errors import InputError
from solvjax.core.text import figure
from solvjax.tables.contents.simulations.layout import Layout, Scenarios
from solvjax.tables.formats import limits

_USUAL_YEARS, _LEAST_YEARS = 1_000_000, 1000
_MOST_OCCURRENCES, _MOST_CELLS = 200_000_000, 50_000_000
_AT_ONCE = 4_000_000


def _summed(cells: np.ndarray, places: np.ndarray, count: int) -> np.ndarray:
    return np.column_stack([np.bincount(places, line, count) for line in cells.T])


def by_year(
    table: Scenarios, years: np.ndarray, count: int, samples: np.ndarray | None = None, each: int = 1
) -> Scenarios:
    """The sums over each year's rows, with zeros for the years that have none.

    If each year is sampled ``each`` times, ``samples`` numbers those from 0, and every sample is a year of its own.
    """
    distinct, firsts, places = np.unique(years, return_index=True, return_inverse=True)
    whole(count, "--years", 2, limits.LIMITS["rows"] // each)
    if count <= np.ptp(distinct):
        raise InputError(
            f"The years run from {distinct[0]:.0f} to {distinct[-1]:.0f}, so --years must be more than {count:,}."
        )
    cells = _summed(table.cells, places * each + (0 if samples is None else samples), count * each)
    if table.weights is None:
        return table._replace(cells=cells)
    own, omitted = table.weights.values[firsts], count - len(distinct)
    table.weights.refuse(
        table.weights.values != own[places], "another value within a year", "Give each year one weight."
    )
    if omitted and own.sum() > 1 + 1e-6 + 5e-7 * len(own):
        raise InputError(
            "The omitted years get what the weights leave of 1, but they add up to more. Give probabilities."
        )
    weights = np.append(own, np.full(omitted, max(1 - own.sum(), 0) / max(omitted, 1)))
    return table._replace(cells=cells, weights=Column(table.weights.name, np.repeat(weights, each), None, "year"))


def poisson_years(table: Scenarios, rates: Column, events: np.ndarray, layout: Layout) -> tuple[Scenarios, str]:
    """Simulated years, in which each event occurs a Poisson number of times; and a sentence that says so.

    Rows of one event occur together. Each event's count over all the years is its expectation, rounded at random,
    which takes the noise out of the mean.
    """
    rates.refuse(rates.values < 0, "negative values", "Correct them.")
    _, firsts, places = np.unique(events, return_index=True, return_inverse=True)
    own = rates.values[firsts]
    rates.refuse(rates.values != own[places], "another value within an event", "Give each event one rate.")
    if not 0 < own.sum() <= _MOST_OCCURRENCES / _LEAST_YEARS:
        raise InputError(f"The rates add up to {figure(own.sum())} events a year. Choose the column of annual rates.")
    losses, generator = _summed(table.cells, places, len(own)), np.random.default_rng(whole(layout.seed, "--seed", 0))
    most = int(min(_MOST_OCCURRENCES / own.sum(), _MOST_CELLS / len(table.lines)))
    count = whole(layout.draws or min(_USUAL_YEARS, most), "--draws", _LEAST_YEARS, max(most, _LEAST_YEARS))
    ends = np.floor(np.cumsum(own * count) + generator.random())
    cells = np.zeros((count, len(table.lines)))
    for first in range(0, int(ends[-1]), _AT_ONCE):
        occurrences = np.searchsorted(ends, np.arange(first, min(first + _AT_ONCE, ends[-1])), side="right")
        years = generator.integers(count, size=occurrences.size)
        for line in range(len(table.lines)):
            cells[:, line] += np.bincount(years, losses[occurrences, line], count)
    sentence = (
        f"A row is an event with an annual rate (--rate). The {len(own):,} events are independent, and occur "
        f"{figure(own.sum(), 3)} times a year in all. They are simulated as {count:,} compound Poisson years (--draws)."
    )
    return table._replace(cells=cells), sentence
