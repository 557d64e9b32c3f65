"""The years that a listing covers, from its dates or from their stated number."""

import datetime
from collections.abc import Mapping
from typing import NamedTuple, Self, TypeAlias

import numpy as np
import numpy.typing as npt

from solvjax.core.checks import Column, listing, positive
from solvjax.core.errors import InputError

Moment: TypeAlias = int | str | datetime.date | np.datetime64
"""A year, or a day."""
ByYear: TypeAlias = Mapping[int, float]

_DAY = np.timedelta64(1, "D")
_LENGTH_OF_PERIOD: dict[int, np.timedelta64] = {4: np.timedelta64(1, "Y"), 7: np.timedelta64(1, "M"), 10: _DAY}
"""By the number of characters in 2024, 2024-12 or 2024-12-31."""
_LEAST_GAP = 31 * _DAY
_MOST_MISSED = 7
"""A gap in which more claims than this are expected occurs once in a thousand times, so it was not observed."""
_LEAST_SPAN = 1.5
_MOST_YEARS = 200


def _first_day(years: npt.ArrayLike) -> np.ndarray:
    return (np.asarray(years, int) - 1970).astype("datetime64[Y]").astype("datetime64[D]")


def year_of(days: np.ndarray | np.datetime64) -> np.ndarray:
    """The calendar year of each day."""
    return np.asarray(days).astype("datetime64[Y]").astype(int) + 1970


def as_days(dates: Column | npt.ArrayLike) -> np.ndarray:
    """Dates, or years as their first days."""
    given = dates if isinstance(dates, Column) else Column("dates", np.ravel(dates), None, "position")
    values = given.values
    if values.dtype.kind in "fiu":
        is_year = (values >= 1000) & (values < 3000) & (values == np.floor(values))
        given.refuse(~is_year, "no year", "Write years in four digits, or give dates.")
        return _first_day(values)
    if values.dtype.kind != "M":
        import pandas as pd

        # The day is the one on the calendar where the claim occurred, whatever its time zone.
        values = pd.to_datetime([str(each)[:10] for each in values], format="ISO8601", errors="coerce").to_numpy()
    given.refuse(np.isnat(values), "no date", "Write dates as 2024-12-31.")
    return values.astype("datetime64[D]")


def _bound(moment: Moment, name: str, is_end: bool) -> np.datetime64:
    """The first day of the period, or the first after it."""
    text = str(moment)[:10]
    try:
        length = _LENGTH_OF_PERIOD[len(text)]
        first = np.datetime64(text)
        return (first + length if is_end else first).astype("datetime64[D]")
    except (KeyError, ValueError):
        raise InputError(f"`{name}` is {moment!r}, but must be a year, or a date such as 2024-12-31.") from None


def _likely_bounds(days: np.ndarray) -> tuple[np.datetime64, np.datetime64]:
    """Whole calendar years, unless the claims begin or end far too late or early for that."""
    first, last = days.min(), days.max()
    start, end = _first_day([year_of(first), year_of(last) + 1])
    if (days == days.astype("datetime64[Y]")).all():
        return start, end
    is_monthly = (days == days.astype("datetime64[M]")).all()
    after_last = (last.astype("datetime64[M]") + 1).astype("datetime64[D]") if is_monthly else last + _DAY

    def is_unobserved(gap: np.timedelta64, near: np.ndarray) -> bool:
        return bool(gap >= _LEAST_GAP and gap / (365 * _DAY) * near.sum() > _MOST_MISSED)

    begins_late = is_unobserved(first - start, days < first + 365 * _DAY)
    ends_early = is_unobserved(end - after_last, days > last - 365 * _DAY)
    return first if begins_late else start, after_last if ends_early else end


class Periods(NamedTuple):
    """Consecutive ``years``, and how much of each was observed. Without dates there is one, as long as they all."""

    years: np.ndarray
    lengths: np.ndarray
    start: np.datetime64 | None = None
    end: np.datetime64 | None = None

    @classmethod
    def undated(cls, years: float) -> Self:
        """From the number of years."""
        positive(years, "`years`")
        if years > _MOST_YEARS * 5:
            raise InputError(f"`years` is {years:g}, but must be the number of years that the claims span, such as 10.")
        return cls(np.zeros(1, int), np.array([float(years)]))

    @classmethod
    def dated(cls, days: np.ndarray, start: Moment | None, end: Moment | None) -> Self:
        """From the claims' days, and any stated first and last day or year."""
        first, after = _likely_bounds(days)
        first = first if start is None else _bound(start, "start", False)
        after = after if end is None else _bound(end, "end", True)
        if after <= first:
            raise InputError(f"The period would run from {first} to {after - _DAY}. Correct `start` or `end`.")
        years = np.arange(int(year_of(first)), int(year_of(after - _DAY)) + 1)
        if len(years) > _MOST_YEARS:
            raise InputError(f"The dates run from {years[0]} to {years[-1]}. Correct the stray ones, or give `start`.")
        edges = _first_day(np.append(years, years[-1] + 1))
        lengths = np.diff(np.clip(edges, first, after)) / np.diff(edges)
        if lengths.sum() < _LEAST_SPAN:
            raise InputError(
                f"The claims span only {lengths.sum():.2g} year, and a single year cannot show how the number of "
                f"claims varies. Add more years, or accept a Poisson number by giving `years` {lengths.sum():.2g}."
            )
        return cls(years, lengths, first, after)

    @property
    def is_dated(self) -> bool:
        """Whether each claim's year is known."""
        return self.start is not None

    def holds(self, days: np.ndarray) -> np.ndarray:
        """Which days lie in the period. Claims that are known by their year alone count if any of it does."""
        if (days == days.astype("datetime64[Y]")).all():
            return np.isin(year_of(days), self.years)
        return (days >= self.start) & (days < self.end)

    def relative(self, by_year: ByYear, name: str, next_value: float | None = None) -> np.ndarray:
        """A figure for each year, over next year's."""
        if not self.is_dated:
            raise InputError(f"`{name}` needs each claim's date or year. Give those in place of `years`.")
        if not hasattr(by_year, "items"):
            raise InputError(f"`{name}` must give a number for each year, as {{2023: 100, 2024: 104}} does.")
        following = int(self.years[-1]) + 1
        known = {str(year).removesuffix(".0"): value for year, value in by_year.items()}
        known |= {} if next_value is None else {str(following): next_value}
        wanted = [str(year) for year in (*self.years, following)]
        if missing := [year for year in wanted if year not in known]:
            raise InputError(
                f"The {name} misses {listing(missing)}. Give it for every year from {wanted[0]} to {following}, which "
                "is the year of the capital."
            )
        for year in wanted:
            positive(known[year], f"The {name} of {year}")
        values = np.array([known[year] for year in wanted], float)
        return values[:-1] / values[-1]

    def notes(self) -> list[str]:
        """A warning for any part year."""
        parts = [f"{year} as {length:.2f}" for year, length in zip(self.years, self.lengths, strict=True) if length < 1]
        if self.end is None or not parts:
            return []
        return [
            f"The claims are taken to cover {self.start} to {self.end - _DAY}, which counts {' and '.join(parts)} of a "
            "year. `start` and `end` change that."
        ]
