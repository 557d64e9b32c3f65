"""The best model's return periods, and the largest claims beside them."""

import math
from typing import NamedTuple

import numpy as np

from solvjax.analyses.capital.extract.dates import resolution
from solvjax.analyses.capital.forecast import Forecast
from solvjax.core.result import Table
from solvjax.core.text import Approximate
from solvjax.models.compound import Year

RETURN_PERIODS = 10, 25, 50, 100, 200, 500, 1000
_LARGEST_SHOWN = 10


class AtReturnPeriod(NamedTuple):
    """The total that is exceeded once in so many ``years``, and the mean of those beyond it."""

    years: int
    quantile: float
    tvar: float


def by_return_period(year: Year) -> list[AtReturnPeriod]:
    """The quantile and the TVaR at each of the usual return periods."""
    mean, rows = float(year.mean()), []
    for years in RETURN_PERIODS:
        quantile = float(year.checked_inverse(1 / years)[0])
        excess = mean - float(year.limited_mean(quantile)) if math.isfinite(mean) else math.inf
        rows.append(AtReturnPeriod(years, quantile, quantile + years * max(excess, 0)))
    return rows


def return_period_table(by_party: dict[str, list[AtReturnPeriod]]) -> Table:
    """The figures of each party, side by side."""
    header = "years", *(f"{party} {name}" for party in by_party for name in ("quantile", "TVaR"))
    rows = [
        (f"{found[0].years:,}", *(Approximate.of(value) for own in found for value in own[1:]))
        for found in zip(*by_party.values(), strict=True)
    ]
    return Table("Return periods", header, rows, "Under the best model, without parameter risk.")


class Largest(NamedTuple):
    """A claim or an event at next year's prices, and the mean years between those of its source that are as large."""

    name: str
    date: str | None
    amount: float
    return_period: float


def largest_amounts(forecast: Forecast) -> list[Largest]:
    """The largest occurrences, in descending order."""
    found = []
    for own in forecast.each_source:
        listing = own.listing
        rows = np.resize(np.argsort(-listing.amounts, kind="stable"), _LARGEST_SHOWN)  # one length is compiled once
        amounts = listing.amounts[rows]
        periods = 1 / np.maximum(own.counts.rate * np.asarray(own.sizes.best.survival(amounts * (1 - 1e-6))), 1e-300)
        days = None if listing.days is None else listing.days.astype(resolution(listing.days))
        for row, amount, period in list(zip(rows, amounts.tolist(), periods.tolist(), strict=True))[
            : len(listing.amounts)
        ]:
            name = f"{listing.kind_of_name} {'' if listing.names is None else listing.names[row]}".strip()
            found.append(Largest(name, None if days is None else str(days[row]), amount, period))
    return sorted(found, key=lambda each: -each.amount)[:_LARGEST_SHOWN]


def largest_table(largest: list[Largest]) -> Table:
    """The same for reading."""
    rows = [(each.name, each.date, each.amount, Approximate.of(each.return_period, 2)) for each in largest]
    note = "At next year's prices. years: the best model's mean time between such claims, or such events."
    return Table("The largest claims", ("", "date", "amount", "years"), rows, note)
