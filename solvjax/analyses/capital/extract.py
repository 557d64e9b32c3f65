"""The columns of a claims extract, checked against each other, and the period that they cover."""

from typing import NamedTuple, Self

import numpy as np
import numpy.typing as npt

from solvjax.analyses.capital.dates import DAY, Dates, Moment, are_blank, as_days, bound, refuse_strays
from solvjax.analyses.capital.periods import Periods, likely_bounds
from solvjax.core.checks import Column, Data, column
from solvjax.core.errors import InputError

_MOST_REPORTED_EARLY = 0.05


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


def _report_days(reported: Dates, days: np.ndarray, notes: list[str]) -> np.ndarray | None:
    """The days of the reports, which may be missing, or None if they show no delay."""
    given = as_days(reported, len(days), "report dates", allow_missing=True)
    is_known, is_early = ~np.isnat(given.values), given.values.astype("datetime64[Y]") < days.astype("datetime64[Y]")
    if (given.values[is_known] != given.values[is_known].astype("datetime64[Y]")).any():
        is_early = given.values.astype("datetime64[M]") < days.astype("datetime64[M]")
    if is_early.mean() > _MOST_REPORTED_EARLY:
        given.refuse(is_early, "days before the loss", "Check that `dates` and `reported` are not the other way round.")
    is_known &= ~is_early
    if is_known.mean() < 0.5 or not (given.values > days)[is_known].any():
        notes.append("The report dates are mostly missing, or show no delay, so they are not used.")
        return None
    if not is_known.all():
        notes.append(
            f"{np.sum(~is_known):,} report dates are missing or lie before the loss ({given.places(~is_known)}). Those "
            "claims count, but not for the delay."
        )
    return np.where(is_known, given.values, np.datetime64("NaT", "D"))


def _open_flags(is_open: npt.ArrayLike | None, count: int) -> np.ndarray | None:
    flags = None if is_open is None else np.ravel(is_open)
    if flags is not None and (len(flags) != count or not np.isin(flags, [0, 1]).all()):
        raise InputError(f"`is_open` must be True or False for each of the {count:,} claims.")
    return None if flags is None else flags.astype(bool)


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
    reports = None if reported is None else _report_days(reported, days, notes)
    extract = extract._replace(days=days, reported=reports)
    after = None if valuation is None else bound(valuation, "valuation", True)
    slowness = 0 * DAY
    if reports is not None:
        is_known = ~np.isnat(reports)
        slowness = np.quantile((reports - days)[is_known].astype(int), 0.9, method="lower") * DAY
        if after is None:
            known = losses._replace(name="report dates", values=reports).without(~is_known)
            _refuse_stray_reports(known, days.max() + slowness)
            after = max(likely_bounds(known.values)[1], days.max() + DAY)
            notes.append(f"The extract is taken to be of {after - DAY}, by its last reports. `valuation` changes that.")
    if after is not None and (is_later := (days >= after) | (False if reports is None else reports >= after)).any():
        if is_later.all():
            raise InputError(f"No claim was known by {after - DAY}. Give a later `valuation`.")
        notes.append(f"{is_later.sum():,} claims were not known by {after - DAY}, and are left out.")
        extract = extract.only(~is_later)
    assert extract.days is not None
    periods = Periods.dated(extract.days, start, end, year_start, after, slowness).for_year(for_year)
    return extract, Scope(periods, None if after is None else after - DAY, tuple(notes))


def _refuse_stray_reports(reports: Column, expected_by: np.datetime64) -> None:
    """Raise if the last reports lie years after the rest, which would make every year look complete."""
    ascending = np.sort(reports.values)
    few = max(2, len(ascending) // 100)
    gaps = np.flatnonzero((np.diff(ascending) > 2 * 366 * DAY) & (ascending[1:] > expected_by))
    if gaps.size and gaps[-1] >= len(ascending) - 1 - few:
        remedy = "Correct it, or give the day of the extract with `valuation`."
        reports.refuse(reports.values > ascending[gaps[-1]], f"{ascending[-1]}, long after all the others,", remedy)
