"""The columns of a claims extract, checked against each other, and the period that they cover."""

from typing import Any, NamedTuple, Self

import numpy as np
import numpy.typing as npt

from solvjax.analyses.capital.extract.dates import (
    DAY,
    Dates,
    Moment,
    are_blank,
    as_days,
    bound,
    first_day,
    refuse_strays,
    resolution,
    year_of,
)
from solvjax.analyses.capital.extract.periods import Periods
from solvjax.analyses.capital.extract.reports import after_the_reports, report_days, without_strays
from solvjax.core.checks import Column, Data, column
from solvjax.core.errors import InputError


class Extract(NamedTuple):
    """For each claim: its amount, its day, its report's day, its event, whether it is open, and its line."""

    claims: Column
    days: np.ndarray | None = None
    reported: np.ndarray | None = None
    events: np.ndarray | None = None
    is_open: np.ndarray | None = None
    lines: np.ndarray | None = None

    def only(self, is_kept: np.ndarray) -> Self:
        """Some of the rows."""
        return type(self)(self.claims.without(~is_kept), *(None if own is None else own[is_kept] for own in self[1:]))


class Scope(NamedTuple):
    """The ``periods`` that an extract covers, the day of its ``valuation``, and what to tell of both."""

    periods: Periods
    valuation: np.datetime64 | None = None
    notes: tuple[str, ...] = ()


def names_of(given: Column | npt.ArrayLike, count: int, what: str) -> Column:
    """A name for each of so many claims, as text that is empty where it is missing."""
    if not isinstance(given, Column):
        labels = None if callable(labels := getattr(given, "index", None)) else labels
        given = Column(what, np.ravel(np.asarray(given, object)), labels, "position" if labels is None else "row")
    if len(given.values) != count:
        raise InputError(f"There are {count:,} claims and {len(given.values):,} {what}. Give one for each.")
    return given._replace(values=np.where(are_blank(given.values), "", given.values.astype(str)))


def _open_flags(is_open: npt.ArrayLike | None, count: int) -> np.ndarray | None:
    if is_open is None:
        return None
    flags = np.ravel(np.asarray(is_open, object))
    if len(flags) != count or are_blank(flags).any() or not set(flags) <= {False, True}:
        raise InputError(f"`is_open` must be True or False for each of the {count:,} claims.")
    return flags.astype(bool)


def require_same_order(claims: Data, **columns: object) -> None:
    """Raise if pandas Series have the claims' index in another order, since entries are matched by position."""
    own: Any = getattr(claims, "index", None)
    for name, values in columns.items():
        other: Any = getattr(values, "index", None)
        if hasattr(own, "equals") and hasattr(other, "equals") and not own.equals(other) and set(own) == set(other):
            raise InputError(f"The claims and `{name}` have the same index in different orders. Sort them alike.")


def read_extract(
    claims: Data,
    years: float | npt.ArrayLike | None = None,
    *,
    dates: Dates | None = None,
    start: Moment | None = None,
    end: Moment | None = None,
    year_start: str | None = None,
    for_year: int | None = None,
    reported: Dates | None = None,
    valuation: Moment | None = None,
    events: Column | npt.ArrayLike | None = None,
    is_open: npt.ArrayLike | None = None,
    lines: np.ndarray | None = None,
) -> tuple[Extract, Scope]:
    """The extract as it stood at the valuation, and its scope. The arguments are those of ``analyse_capital``."""
    amounts = column(claims, "claims")
    count = len(amounts.values)
    require_same_order(claims, years=years, dates=dates, reported=reported, events=events, is_open=is_open)
    names = None if events is None else names_of(events, count, "names of events").values
    extract = Extract(amounts, events=names, is_open=_open_flags(is_open, count), lines=lines)
    if dates is None and np.ndim(years):  # type: ignore[arg-type]
        years, dates = None, years
    if years is not None and dates is not None:
        raise InputError("Give the number of `years` or each claim's date, not both. `start` and `end` go with dates.")
    if dates is None:
        if years is None:
            raise InputError(
                "The claims have no dates, so their number in a year is unknown. Give `dates` with each claim's date "
                "or year, or `years` with the number of years that they span."
            )
        dated = {"start": start, "end": end, "year_start": year_start, "reported": reported, "valuation": valuation}
        if needy := [name for name, value in dated.items() if value is not None]:
            raise InputError(f"`{needy[0]}` needs each claim's date or year. Give those in place of `years`.")
        return extract, Scope(Periods.undated(years).for_year(for_year))  # type: ignore[arg-type]

    notes: list[str] = []
    losses = as_days(dates, count)
    refuse_strays(losses, start is not None, end is not None or valuation is not None)
    days = losses.values
    reports = None if reported is None else report_days(reported, days, notes)
    # A loss after the end, which may be a stray date, must not date the extract.
    dating = days if end is None else np.minimum(days, bound(end, "end", True) - DAY)
    if reports is not None and valuation is None:
        reports = without_strays(losses._replace(values=reports), days, notes)
    extract = extract._replace(days=days, reported=reports)
    after = None if valuation is None else bound(valuation, "valuation", True)
    slowness = 0 * DAY
    if reports is not None:
        is_known = ~np.isnat(reports)
        slowness = np.quantile((reports - days)[is_known].astype(int), 0.9, method="lower") * DAY
        after = after_the_reports(reports[is_known], dating, after, notes)
        year = int(year_of(after))
        if resolution(reports[is_known]) == "datetime64[Y]" and after != first_day(year):
            notes.append(f"Reports are known by their year alone, so those of {year}, which is not over, are not used.")
            after, for_year = first_day([year])[0], for_year or (None if end else year + 1)
    if after is not None and (is_later := (days >= after) | (False if reports is None else reports >= after)).any():
        if is_later.all():
            raise InputError(f"No claim was known by {after - DAY}. Give a later `valuation`.")
        notes.append(f"{is_later.sum():,} claims were not known by {after - DAY}, and are left out.")
        extract = extract.only(~is_later)
    assert extract.days is not None
    periods = Periods.dated(extract.days, start, end, year_start, after, slowness).for_year(for_year)
    return extract, Scope(periods, None if after is None else after - DAY, tuple(notes))
