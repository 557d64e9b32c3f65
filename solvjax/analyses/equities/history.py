"""From prices or returns, with or without dates, to log returns in order."""

import re
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from solvjax.core.checks import Column, Data, column, listing, positive
from solvjax.core.errors import InputError
from solvjax.models.merton.estimators import LEAST_RETURNS, persistence

Dates = Column | npt.ArrayLike | None


class _Calendar(NamedTuple):
    """Steps are in days. One that is longer than ``longest_step`` is a gap."""

    usual_steps: range
    periods_per_year: int
    longest_step: int


_CALENDARS = [
    _Calendar(range(1, 5), 252, 7),
    _Calendar(range(5, 10), 52, 10),
    _Calendar(range(26, 36), 12, 45),
    _Calendar(range(85, 96), 4, 135),
    _Calendar(range(360, 371), 1, 500),
]


class History(NamedTuple):
    """Log returns, oldest first, and how many of their periods make a year."""

    returns: np.ndarray
    periods_per_year: float
    periods_source: str
    warnings: list[str]
    labels: np.ndarray
    """Each return's date, or else its row."""


def _pandas_days(times: object) -> np.ndarray | None:
    """The days of any kind of pandas index or Series of times, on their own calendar; None for anything else."""
    if not hasattr(times, "to_numpy"):
        return None
    import pandas as pd

    index = pd.Index(times.get_level_values(-1) if isinstance(times, pd.MultiIndex) else times)  # type: ignore[call-overload]
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp(how="end")
    texts = [str(each) for each in index.astype(object)]
    if not all(re.match(r"\d{4}-\d\d(-\d\d|$)|NaT", text) for text in texts):
        return None
    return np.array([text[:10] for text in texts])


def _days(dates: Dates, series: Column) -> Column | None:
    if (of_pandas := _pandas_days(series.labels if dates is None else dates)) is not None:
        dates = of_pandas
    if dates is None or isinstance(dates, Column):
        return dates
    try:
        days = series._replace(name="dates", values=np.asarray(dates, dtype="datetime64[D]"))
    except (TypeError, ValueError):
        raise InputError("The dates cannot be read. Pass date objects, or text such as 2024-12-31.") from None
    if days.values.shape != series.values.shape:
        raise InputError(f"There are {days.values.size:,} dates for {series.values.size:,} values. Give one date each.")
    days.refuse(np.isnat(days.values), "missing values", "Fill them in or remove those rows.")
    return days


def _calendar(days: np.ndarray) -> tuple[float | None, float]:
    """The periods in a year, if the dates show them, and the longest step that is no gap."""
    usual = float(np.median(np.diff(days).astype(float)))
    if usual == 1:
        # A market's week need not be Monday to Friday.
        on_weekday = np.bincount(days.astype(int) % 7, minlength=7)
        trading_days = int(np.sum(on_weekday > 0.4 * on_weekday.max()))
        if trading_days != 5 and (trading_days == 7 or len(days) > 20):
            return (365, 2) if trading_days == 7 else (round(252 * trading_days / 5), 7)
    for steps, periods_per_year, longest_step in _CALENDARS:
        if steps[0] <= usual <= steps[-1]:
            return periods_per_year, longest_step
    return None, 1.5 * usual


def _check_prices(prices: Column) -> None:
    values = prices.values
    if np.mean(values <= 0) > 0.1 and np.mean(values < 0) > 0.02:
        raise InputError(
            f"The {prices.name} look like returns: {np.sum(values <= 0):,} of {values.size:,} are zero or negative. "
            "For log returns, add `returns=True`."
        )
    prices.refuse(values <= 0, "zero or negative values", "A price must be above zero: correct or remove those rows.")
    if values.min() == values.max() and values.size > 1:
        raise InputError(f"The {prices.name} are constant, so there is no risk to fit. Check the column.")


def read_history(series: Data, dates: Dates, returns: bool, periods_per_year: float | None) -> History:
    """The checked log returns, in order. A return across a gap in the prices is left out, with a warning."""
    given = column(series, "log returns" if returns else "prices")
    if not returns:
        _check_prices(given)
    values = given.values
    days = _days(dates, given)
    rows = np.arange(values.size) if given.labels is None else given.labels
    labels = np.array([f"{given.unit} {row}" for row in rows])
    warnings = []
    inferred = None
    gaps = np.zeros(max(values.size - 1, 0), bool)
    if days is not None and values.size > 2:
        _, which, counts = np.unique(days.values, return_inverse=True, return_counts=True)
        days.refuse(counts[which] > 1, "duplicates", "Keep one row for each date, of one asset.")
        order = np.argsort(days.values)
        values = values[order]
        ordered = days.values[order]
        labels = ordered.astype(str)
        inferred, longest = _calendar(ordered)
        if inferred is None and periods_per_year is None:
            raise InputError(
                "The dates are not daily, weekly, monthly, quarterly or yearly. "
                "Give the periods in a year, with `periods_per_year`."
            )
        gaps = np.diff(ordered).astype(float) > longest
        if gaps.any():
            spans = listing([f"{ordered[at]} to {ordered[at + 1]}" for at in np.flatnonzero(gaps)], 4)
            effect = (
                "Check that each return covers one period."
                if returns
                else "A return across one would pass for a jump, so those are left out."
            )
            warnings.append(f"The dates have {gaps.sum():,} gap(s): {spans}. {effect}")
    if not returns:
        if values.size > LEAST_RETURNS and persistence(np.log(values)) < (0.5 if values.size > 100 else 0.2):
            raise InputError(
                f"The {given.name} do not follow on from each other as prices do. If they are returns or growth "
                "factors, give log returns with `returns=True`. Or else look for a mistyped price or mixed assets."
            )
        values = np.diff(np.log(values))[~gaps]
        labels = labels[1:][~gaps]
        if days is None:
            warnings.append("There are no dates, so the prices are taken to run from oldest to newest, without gaps.")
    if periods_per_year is not None:
        positive(periods_per_year, "periods_per_year")
        return History(values, periods_per_year, "as given", warnings, labels)
    return History(values, inferred or 252, "from the dates" if inferred else "assumed", warnings, labels)
