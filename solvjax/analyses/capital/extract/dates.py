"""A listing's dates: reading them, how fine they are, and those that stray from the rest."""

import datetime
import re
from typing import TypeAlias

import numpy as np
import numpy.typing as npt

from solvjax.core.checks import Column
from solvjax.core.errors import InputError

Moment: TypeAlias = int | str | datetime.date | np.datetime64
"""A year, or a day."""
Dates: TypeAlias = Column | npt.ArrayLike

DAY = np.timedelta64(1, "D")
NEW_YEAR = "01-01"
_LENGTH_OF_PERIOD: dict[int, np.timedelta64] = {4: np.timedelta64(1, "Y"), 7: np.timedelta64(1, "M"), 10: DAY}
"""By the number of characters in 2024, 2024-12 or 2024-12-31."""
_MOST_MISSED = 15
"""A gap in which more claims than this are expected is no part of the observed period."""
_MOST_STRAY_SHARE = 0.02


def first_day(years: npt.ArrayLike, anniversary: str = NEW_YEAR) -> np.ndarray:
    """The day on which each year begins. The ``anniversary`` is a month and a day, such as ``07-01``."""
    month, day = map(int, anniversary.split("-"))
    months = (12 * (np.asarray(years, int) - 1970) + month - 1).astype("datetime64[M]")
    return np.asarray(months.astype("datetime64[D]") + (day - 1) * DAY)


def year_of(days: np.ndarray | np.datetime64, anniversary: str = NEW_YEAR) -> np.ndarray:
    """The calendar year in which each day's year began."""
    years = np.asarray(days).astype("datetime64[Y]").astype(int) + 1970
    return np.asarray(years - (days < first_day(years, anniversary)))


def resolution(days: np.ndarray) -> str:
    """The NumPy type of the finest unit that the dates tell: years, months or days."""
    if (days == days.astype("datetime64[Y]")).all():
        return "datetime64[Y]"
    months = days.astype("datetime64[M]")
    is_one_day_a_month = not np.ptp(days - months) or ((days + DAY).astype("datetime64[M]") > months).all()
    return "datetime64[M]" if is_one_day_a_month else "datetime64[D]"


def _beginning(text: str) -> str:
    """The year in which a label such as 2015/16 begins, or the month for one such as 2015Q3; else the text."""
    if quarter := re.fullmatch(r"(\d{4})-?Q([1-4])", text):
        return f"{quarter[1]}-{3 * int(quarter[2]) - 2:02}"
    found = re.fullmatch(r"(\d{4})/(\d\d)?(\d\d)", text)
    return found[1] if found and (int(found[1]) + 1) % 100 == int(found[3]) else text


def as_days(dates: Dates, count: int, name: str = "dates", allow_missing: bool = False) -> Column:
    """The dates of so many claims, with a year as its first day."""
    labels = getattr(dates, "index", None)
    labels = None if callable(labels) else labels
    given = (
        dates
        if isinstance(dates, Column)
        else Column(name, np.ravel(dates), labels, "position" if labels is None else "row")
    )
    values = given.values
    if len(values) != count:
        raise InputError(f"There are {count:,} claims and {len(values):,} {name}. Give one for each.")
    if values.dtype.kind in "fiu":
        is_year = (values >= 1000) & (values < 3000) & (values == np.floor(values))
        given.refuse(
            ~is_year & ~(np.isnan(values) & allow_missing), "no year", "Write years in four digits, or give dates."
        )
        days = np.where(is_year, first_day(np.where(is_year, values, 1970)), np.datetime64("NaT", "D"))
        return given._replace(values=days)
    is_blank = np.isnat(values) if values.dtype.kind == "M" else are_blank(values)
    if values.dtype.kind != "M":
        import pandas as pd

        # The day is the one on the calendar where the claim occurred, whatever its time zone.
        texts = [_beginning(str(each)[:10]) for each in values]
        values = pd.to_datetime(texts, format="ISO8601", errors="coerce").to_numpy()
    given.refuse(np.isnat(values) & ~(is_blank & allow_missing), "no date", "Write dates as 2024-12-31.")
    return given._replace(values=values.astype("datetime64[D]"))


def are_blank(values: np.ndarray) -> np.ndarray:
    """Which entries are missing, as Python, NumPy or pandas marks that."""
    return np.array(
        [
            not each.strip() if isinstance(each, str) else each is None or str(each) in ("nan", "NaT", "<NA>")
            for each in values
        ],
        bool,
    )


def bound(moment: Moment, name: str, is_end: bool) -> np.datetime64:
    """The first day of the period, or the first after it."""
    text = str(moment)[:10]
    try:
        length = _LENGTH_OF_PERIOD[len(text)]
        first = np.datetime64(text)
        return (first + length if is_end else first).astype("datetime64[D]")
    except (KeyError, ValueError):
        raise InputError(f"`{name}` is {moment!r}, but must be a year, or a date such as 2024-12-31.") from None


def _strays_before(days: np.ndarray, is_daily: bool) -> np.ndarray:
    """Which of some days, as numbers, lie before a gap that the claims after it would all but surely have filled."""
    distinct, counts = np.unique(days, return_counts=True)
    passed = np.cumsum(counts)
    for place in np.flatnonzero(np.diff(distinct) > 366)[::-1]:
        following = slice(place + 1, np.searchsorted(distinct, distinct[place + 1] + 3 * 365))
        # Counting days, and not claims, keeps one storm from making a quiet year look missing.
        rate = (len(distinct[following]) if is_daily else counts[following].sum()) / (3 * 365)
        gap = distinct[place + 1] - distinct[place] - 366 * (not is_daily)
        is_placeholder = place == 0 and gap > 5 * 365 and passed[place] < len(days) / 2
        if rate * gap > _MOST_MISSED and (passed[place] <= max(2, _MOST_STRAY_SHARE * len(days)) or is_placeholder):
            return np.asarray(days <= distinct[place])
    return np.zeros(len(days), bool)


def refuse_strays(dates: Column, has_start: bool, has_end: bool) -> None:
    """Raise if a few dates lie years from the rest, as placeholders and slips of the pen do."""
    is_daily = resolution(dates.values) == "datetime64[D]"
    for option, is_stated, sign, side in ("start", has_start, 1, "before"), ("end", has_end, -1, "after"):
        if not is_stated and (strays := _strays_before(sign * dates.values.astype(int), is_daily)).any():
            nearest = sign * np.min(sign * year_of(dates.values[~strays]))
            dates.refuse(
                strays,
                f"{dates.values[strays][0]}, long {side} all the others,",
                f"That would add years without claims. Correct it, or leave it out with `{option}` {nearest}.",
            )
