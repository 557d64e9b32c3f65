"""The dates of the reports, and the day of the extract that they imply."""

import numpy as np

from solvjax.analyses.capital.extract.dates import (
    DAY,
    Dates,
    as_days,
    resolution,
    year_of,
)
from solvjax.analyses.capital.extract.periods import likely_bounds
from solvjax.core.checks import Column

_MOST_REPORTED_EARLY = 0.05
_LEAST_GAP = 45 * DAY


def report_days(reported: Dates, days: np.ndarray, notes: list[str]) -> np.ndarray | None:
    """The days of the reports, which may be missing, or None if they show no delay."""
    given = as_days(reported, len(days), "report dates", allow_missing=True)
    is_known, is_early = ~np.isnat(given.values), given.values.astype("datetime64[Y]") < days.astype("datetime64[Y]")
    if (given.values[is_known] != given.values[is_known].astype("datetime64[Y]")).any():
        is_early = given.values.astype("datetime64[M]") < days.astype("datetime64[M]")
    if is_early.mean() > _MOST_REPORTED_EARLY:
        given.refuse(is_early, "days before the loss", "Check that `dates` and `reported` are not the other way round.")
    is_known &= ~is_early
    if is_known.mean() < 0.5 or not (given.values > days)[is_known].any() or not np.ptp(given.values[is_known]):
        notes.append("The report dates are mostly missing, all the same, or show no delay, so they are not used.")
        return None
    if not is_known.all():
        notes.append(
            f"{np.sum(~is_known):,} report dates are missing or lie before the loss ({given.places(~is_known)}). Those "
            "claims count, but not for the delay."
        )
    return np.where(is_known, given.values, np.datetime64("NaT", "D"))


def _is_unfilled(gap: np.timedelta64, earlier: np.ndarray) -> bool:
    """Whether reports that came at the pace of the latest ``earlier`` days would all but surely have filled a gap."""
    latest = np.unique(earlier)[-11:]
    return bool(len(latest) == 11 and gap > max(_LEAST_GAP, 3 * (latest[-1] - latest[0])))


def without_strays(reports: Column, days: np.ndarray, notes: list[str]) -> np.ndarray:
    """The report dates, less a few that lie so long after the rest that they would misdate the extract."""
    ascending = np.sort(reports.values[~np.isnat(reports.values)])
    after_gaps = 1 + np.flatnonzero(np.diff(ascending) > _LEAST_GAP)
    for place in after_gaps[after_gaps >= len(ascending) - max(2, len(ascending) // 100)]:
        earlier, first_late = ascending[:place], ascending[place]
        # Once no more losses come in, reports thin out by themselves.
        if earlier[-1] < days.max() + 92 * DAY and _is_unfilled(first_late - earlier[-1], earlier):
            is_stray = reports.values >= first_late
            notes.append(
                f"The reports from {first_late} on ({reports.places(is_stray)}) lie long after all the others. Those "
                "claims count, but their report dates are not used."
            )
            return np.where(is_stray, np.datetime64("NaT", "D"), reports.values)
    return reports.values


def after_the_reports(
    reports: np.ndarray, days: np.ndarray, stated: np.datetime64 | None, notes: list[str]
) -> np.datetime64:
    """The first day after the time for which the reports are complete, given any ``stated`` one."""
    unit, ascending = resolution(reports), np.sort(reports)
    after = stated
    if stated is None:
        after = max(likely_bounds(ascending)[1], days.max() + DAY)
        if unit == "datetime64[Y]" and year_of(days.max()) == year_of(ascending[-1]):
            after = likely_bounds(days)[1]
        notes.append(f"The extract is taken to be of {after - DAY}, by its last reports. `valuation` changes that.")
    elif (earlier := ascending[ascending < stated]).size and _is_unfilled(stated - earlier[-1], earlier):
        after = min(stated, max(likely_bounds(earlier)[1], days.max() + DAY))
        notes.append(f"No claim was reported after {earlier[-1]}, so the extract is taken to be of {after - DAY}.")
    assert after is not None
    return after
