"""The years that a listing covers, from its dates or from their stated number, and the year to forecast."""

import re
from collections.abc import Mapping
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from solvjax.analyses.capital.extract.dates import DAY, NEW_YEAR, Moment, bound, first_day, resolution, year_of
from solvjax.core.checks import listing, positive, whole
from solvjax.core.errors import InputError

ByYear: TypeAlias = Mapping[int, float]

_LEAST_GAP = 31
_MOST_MISSED = 7
"""A gap in which more claims than this are expected occurs once in a thousand times, so it was not observed."""
_LEAST_SPAN = 1.5
_MOST_YEARS = 200
_BARELY_BEGUN = 1 / 12


def likely_bounds(days: np.ndarray, anniversary: str = NEW_YEAR) -> tuple[np.datetime64, np.datetime64]:
    """Whole years, unless the claims begin or end far too late or early for that. The second is the day after."""
    first, last, unit = days.min(), days.max(), resolution(days)
    start, end = first_day([year_of(first, anniversary), year_of(last, anniversary) + 1], anniversary)
    if unit == "datetime64[Y]":
        return start, end
    are_quarters = unit == "datetime64[M]" and not (days.astype(unit).astype(int) % 3).any()
    length = DAY if unit == "datetime64[D]" else np.timedelta64(3 if are_quarters else 1, "M")
    after_last = (last.astype(unit) + length).astype("datetime64[D]")
    first = first.astype(unit).astype("datetime64[D]")

    def is_unobserved(gap_start: np.datetime64, gap_end: np.datetime64, near: np.ndarray) -> bool:
        gap = (gap_end - gap_start) / DAY
        # In a season that is quiet in the other years too, no claims are missed.
        seasonal = np.mean((days - gap_start) / DAY % 365.25 < gap) if last - first > 2 * 365 * DAY else 1
        return bool(gap >= _LEAST_GAP and min(gap / 365, 1.5 * seasonal) * near.sum() > _MOST_MISSED)

    begins_late = is_unobserved(start, first, days < first + 365 * DAY)
    ends_early = is_unobserved(after_last, end, days > last - 365 * DAY)
    return first if begins_late else start, after_last if ends_early else end


def _anniversary(year_start: str | None, start: Moment | None, end: Moment | None) -> str:
    """The stated one; or else that of a start and an end that are whole years apart; or else New Year."""
    if year_start is not None:
        if not re.fullmatch(r"(0[1-9]|1[0-2])-(0[1-9]|1\d|2[0-8])", str(year_start)):
            raise InputError(f"`year_start` is {year_start!r}, but must be a month and a day up to 28, such as 07-01.")
        return year_start
    if start is None or end is None:
        return NEW_YEAR
    first, after = str(bound(start, "start", False))[5:], str(bound(end, "end", True))[5:]
    return first if first == after else NEW_YEAR


class Periods(NamedTuple):
    """Consecutive ``years``, and how much of each was observed. Without dates there is one, as long as they all.

    Each year begins on the ``anniversary``, and has the number of the calendar year in which it does.
    """

    years: np.ndarray
    lengths: np.ndarray
    start: np.datetime64 | None = None
    end: np.datetime64 | None = None
    anniversary: str = NEW_YEAR
    chosen_year: int | None = None

    @classmethod
    def undated(cls, years: float) -> Self:
        """From the number of years."""
        positive(years, "`years`")
        if years > _MOST_YEARS * 5:
            raise InputError(f"`years` is {years:g}, but must be the number of years that the claims span, such as 10.")
        return cls(np.zeros(1, int), np.array([float(years)]))

    @classmethod
    def dated(
        cls,
        days: np.ndarray,
        start: Moment | None,
        end: Moment | None,
        year_start: str | None = None,
        after_valuation: np.datetime64 | None = None,
        slowness: np.timedelta64 = 0 * DAY,
    ) -> Self:
        """From the claims' days, and any stated first and last day or year.

        The period ends with the valuation at the latest. Up to ``slowness`` before that, claims may only be unreported.
        """
        anniversary = _anniversary(year_start, start, end)
        if resolution(days) == "datetime64[Y]":
            if year_start is not None:
                raise InputError("`year_start` needs each claim's day or month. Leave it out for a column of years.")
            anniversary = NEW_YEAR

        def stated(moment: Moment, name: str, is_end: bool) -> np.datetime64:
            day = bound(moment, name, is_end)
            is_treaty_year = year_start is not None and len(str(moment)) == len("2024")
            return np.datetime64(first_day([year_of(day)], anniversary)[0]) if is_treaty_year else day

        first, after = likely_bounds(days, anniversary)
        if after_valuation is not None and after_valuation - after <= slowness:
            after = first_day([year_of(days.max(), anniversary) + 1], anniversary)[0]
        first = first if start is None else stated(start, "start", False)
        after = after if end is None else stated(end, "end", True)
        after = after if after_valuation is None else min(after, after_valuation)
        if after <= first:
            raise InputError(f"The period would run from {first} to {after - DAY}. Correct `start` or `end`.")
        years = np.arange(int(year_of(first, anniversary)), int(year_of(after - DAY, anniversary)) + 1)
        if len(years) > _MOST_YEARS:
            raise InputError(f"The dates run from {years[0]} to {years[-1]}. Correct the stray ones, or give `start`.")
        edges = first_day(np.append(years, years[-1] + 1), anniversary)
        lengths = np.diff(np.clip(edges, first, after)) / np.diff(edges)
        if lengths.sum() < _LEAST_SPAN:
            raise InputError(
                f"The claims span only {lengths.sum():.2g} year, and a single year cannot show how the number of "
                f"claims varies. Add more years, or accept a Poisson number by giving `years` {lengths.sum():.2g}."
            )
        return cls(years, lengths, first, after, anniversary)

    def for_year(self, year: int | None) -> Self:
        """The same periods, as the basis of this year's capital."""
        if year is None:
            return self
        ends = (int(self.years[-1]), int(self.years[-1]) + 10) if self.is_dated else (1000, 2999)
        return self._replace(chosen_year=whole(year, "`for_year`", *ends))

    @property
    def is_dated(self) -> bool:
        """Whether each claim's year is known."""
        return self.start is not None

    @property
    def target(self) -> int | None:
        """The year of the capital: by default the one after the last, or the last if it has barely begun."""
        if self.chosen_year is not None or not self.is_dated:
            return self.chosen_year
        return int(self.years[-1]) + int(self.lengths[-1] > _BARELY_BEGUN)

    def label(self, year: int) -> str:
        """A year's name, such as 2024 or 2024/25."""
        return str(year) if self.anniversary == NEW_YEAR else f"{year}/{(year + 1) % 100:02}"

    @property
    def target_name(self) -> str:
        """The year of the capital in words."""
        if self.target is None:
            return "next year"
        if self.anniversary == NEW_YEAR:
            return str(self.target)
        return f"the year from {first_day(self.target, self.anniversary)}"

    def holds(self, days: np.ndarray) -> np.ndarray:
        """Which days lie in the period. Claims that are known by their year alone count if any of it does."""
        if resolution(days) == "datetime64[Y]":
            return np.isin(year_of(days), self.years)
        return (days >= self.start) & (days < self.end)

    def places(self, days: np.ndarray) -> np.ndarray:
        """The number of each day's period."""
        return np.asarray(year_of(days, self.anniversary) - self.years[0])

    def spread(self, count: int) -> np.ndarray:
        """For each period, so many days that are evenly spread over what was observed of it."""
        edges = np.clip(first_day(np.append(self.years, self.years[-1] + 1), self.anniversary), self.start, self.end)
        return np.asarray(edges[:-1, None] + np.diff(edges)[:, None] * ((np.arange(count) + 0.5) / count))

    def relative(self, by_year: ByYear, name: str, next_value: float | None = None) -> np.ndarray:
        """A figure for each year, over that of the year of the capital."""
        if not self.is_dated:
            raise InputError(f"`{name}` needs each claim's date or year. Give those in place of `years`.")
        if not hasattr(by_year, "items"):
            raise InputError(f"`{name}` must give a number for each year, as {{2023: 100, 2024: 104}} does.")
        known = {str(year).removesuffix(".0").split("/")[0]: value for year, value in by_year.items()}
        known = ({} if next_value is None else {str(self.target): next_value}) | known
        wanted = [str(year) for year in (*self.years, self.target)]
        if missing := [year for year in dict.fromkeys(wanted) if year not in known]:
            raise InputError(
                f"The {name} misses {listing(missing)}. Give it for every year from {wanted[0]} to {self.target}, "
                "which is the year of the capital."
            )
        values = [known[year] for year in wanted[:-1]] + [known[wanted[-1]] if next_value is None else next_value]
        for year, value in zip(wanted, values, strict=True):
            positive(value, f"The {name} of {year}")
        return np.array(values[:-1], float) / values[-1]

    def notes(self) -> list[str]:
        """A warning for any part year."""
        lengths = zip(self.years, self.lengths, strict=True)
        parts = [f"{self.label(year)} as {length:.2f}" for year, length in lengths if length < 1]
        if self.end is None or not parts:
            return []
        return [
            f"The claims are taken to cover {self.start} to {self.end - DAY}, which counts {' and '.join(parts)} of a "
            f"year. `start` and `end` change that. The capital is for {self.target_name}, which `for_year` changes."
        ]
