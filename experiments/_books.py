"""Simulated books of business that break one assumption each: their extracts, and the truth about next year."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from experiments._truths import Truth

FIRST_YEAR = 2001
Draws = Callable[[np.random.Generator, np.ndarray], np.ndarray]
"""From a generator and some values, to one draw for each."""


class Book(NamedTuple):
    """Single claims at a first year's ``rate`` that grows, with a yearly ``shock``; and any events and delays."""

    claim: Truth
    rate: float = 30
    years: int = 10
    growth: float = 0.0
    shock: float = 0.0
    largest: float | None = None
    delay: Draws | None = None
    """In years, from the claims' amounts."""
    event_rate: float = 0.0
    claims_of_event: Truth | None = None

    def _claims(self, generator: np.random.Generator, count: int) -> np.ndarray:
        log_odds = np.linspace(-18, 18, 20_001)
        table = np.minimum(self.claim(special.expit(log_odds)), self.largest or np.inf)
        return np.interp(generator.logistic(size=count), log_odds, table)

    def _simulated(self, generator: np.random.Generator, ages: np.ndarray) -> tuple[np.ndarray, ...]:
        """For years that are so long after the first: each claim's year, its amount, and its event or -1."""
        shocks = generator.gamma(self.shock**-2, self.shock**2, len(ages)) if self.shock else 1
        counts = generator.poisson(self.rate * (1 + self.growth) ** ages * shocks)
        years, events = np.repeat(np.arange(len(ages)), counts), np.full(counts.sum(), -1)
        if self.claims_of_event:
            event_years = np.repeat(np.arange(len(ages)), generator.poisson(self.event_rate, len(ages)))
            sizes = np.ceil(self.claims_of_event(generator.random(event_years.size))).astype(int)
            years = np.append(years, np.repeat(event_years, sizes))
            events = np.append(events, np.repeat(np.arange(sizes.size), sizes))
        return years, self._claims(generator, years.size), events

    def next_years(self, generator: np.random.Generator, count: int) -> np.ndarray:
        """So many totals of the year after the extract, ascending."""
        parts = (self._simulated(generator, np.full(10_000, self.years))[:2] for _ in range(max(1, count // 10_000)))
        return np.sort(np.concatenate([np.bincount(years, amounts, 10_000) for years, amounts in parts]))

    def extract(self, generator: np.random.Generator) -> dict[str, Any]:
        """The arguments of ``annual_capital`` that say all that is known of the book at the end of its last year."""
        years, amounts, events = self._simulated(generator, np.arange(self.years))
        event_days = generator.integers(0, 363, events.max(initial=0) + 1)[events] + generator.integers(
            0, 3, events.size
        )
        within = np.where(events < 0, generator.integers(0, 365, events.size), event_days)
        days = (years + FIRST_YEAR - 1970).astype("datetime64[Y]").astype("datetime64[D]") + within
        last = FIRST_YEAR + self.years - 1
        columns = {"claims": amounts, "dates": days}
        options: dict[str, Any] = {"start": FIRST_YEAR, "end": last, "max_claim": self.largest}
        if self.claims_of_event:
            columns["events"] = np.where(events < 0, "", np.char.add("E", events.astype(str)))
        if self.growth:
            options["exposure"] = {FIRST_YEAR + age: (1 + self.growth) ** age for age in range(self.years + 1)}
        if self.delay:
            columns["reported"] = days + (365.25 * np.minimum(self.delay(generator, amounts), 100)).astype(int)
            is_known = columns["reported"] < np.datetime64(f"{last + 1}-01-01")
            columns, options["valuation"] = {name: values[is_known] for name, values in columns.items()}, last
        return columns | options
