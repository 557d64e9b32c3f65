"""Whether claims bunch in time more than independent ones do, and the windows in which they do.

A window is compared with the month on either side, so that seasons and trends do not count. Each day is weighted by how
often claims are dated on its weekday and its day of the month, so that working days and dates like "the 1st" do not.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import special

SIZE_OF_TEST = 0.005
USUAL_DAYS = 3
_AROUND = 30
_LEAST_EXCESS, _LEAST_PAIR_EXCESS = 3.0, 1.5
"""Factors on the expected number of claims in a window, and of pairs on a day. Less hardly moves a year's total."""
_FALSE_EVENTS = 0.5
"""About how many windows of a whole listing may pass for events by chance."""


def _mean_by(groups: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.asarray((np.bincount(groups, values) / np.maximum(np.bincount(groups, weights), 1e-12))[groups])


def _running_sum(values: np.ndarray, before: int, after: int) -> np.ndarray:
    """For each day, the sum from so many days before it to so many after."""
    return np.convolve(values, np.ones(before + after + 1))[after : after + len(values)]


class _Diary(NamedTuple):
    """For each day of whole months from ``first`` on: its claims, its month, and its weight."""

    first: np.datetime64
    counts: np.ndarray
    months: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, days: np.ndarray) -> Self:
        first, last = (day.astype("datetime64[M]") for day in (days.min(), days.max()))
        calendar = np.arange(first, last + np.timedelta64(1, "M"), dtype="datetime64[D]")
        counts = np.bincount((days - calendar[0]).astype(int), minlength=len(calendar)).astype(float)
        months = (calendar.astype("datetime64[M]") - first).astype(int)
        day_of_month = (calendar - calendar.astype("datetime64[M]")).astype(int)
        day_of_month[np.append(np.diff(months) > 0, True)] = 30

        is_working_day = np.is_busday(calendar)
        is_first, is_last = (
            is_working_day
            & (np.busday_offset(calendar, step, "forward").astype("datetime64[M]") != calendar.astype("datetime64[M]"))
            for step in (-1, 1)
        )
        working_ends = is_first + 2 * is_last

        # Unknown dates are put on a day that stands out in most years, as 1 January may, or in many months of a year.
        stands_out = (counts >= 2) & (counts > _LEAST_EXCESS * np.bincount(months, counts)[months] / 30)
        years = (first.astype(int) % 12 + months) // 12
        is_heap = np.zeros(len(counts), bool)
        for groups, share, least in (
            (31 * (months % 12) + day_of_month, 0.5, 2),
            (31 * years + day_of_month, 0.3, 4),
            (3 * years + working_ends, 0.3, 4),
        ):
            times = np.bincount(groups, stands_out)[groups]
            is_heap |= (times >= least) & (times >= share * np.bincount(groups)[groups])
        counts[is_heap] = 0

        # No month has more say in the weights than a typical one, or an event would explain itself.
        in_month = np.bincount(months, counts)
        say = counts / np.maximum(1, in_month / np.median(in_month[in_month > 0] if counts.any() else 1))[months]
        weights, prior = np.ones(len(counts)), 31 / len(counts)  # which adds one claim to each day of the month
        for groups in (calendar.astype(int) % 7, day_of_month, working_ends) * 2:
            weights *= _mean_by(groups, say + prior * weights / weights.mean(), weights)
        return cls(calendar[0], counts, months, np.where(is_heap, 0, weights))

    @property
    def days_with_claims(self) -> int:
        """The number of windows that are tested."""
        return max(int(np.count_nonzero(self.counts)), 1)

    def window_p_values(self, length: int) -> np.ndarray:
        """For the window that starts with each day's claims: the probability of so many, given those around it."""
        inside, around = (
            np.array([_running_sum(part, before, after) for part in (self.counts, self.weights)])
            for before, after in ((0, length - 1), (_AROUND, length - 1 + _AROUND))
        )
        share = np.minimum(inside[1] / np.maximum(around[1], 1e-12), 1)
        others, outside = inside[0] - 1, around[0] - inside[0]
        stands_out = (self.counts > 0) & (others > 0) & (inside[0] * (1 - share) >= _LEAST_EXCESS * share * outside)
        return np.where(stands_out, special.betainc(np.maximum(others, 1), outside + 1, share), 1.0)

    def pairs(self) -> tuple[float, float]:
        """The pairs of claims on one day over the number expected from each month's claims, and the p-value."""
        shares = self.weights / np.maximum(np.bincount(self.months, self.weights), 1e-12)[self.months]
        count, two, three = (np.bincount(self.months, part) for part in (self.counts, shares**2, shares**3))
        possible = count * (count - 1) / 2
        mean = possible @ two
        variance = possible @ (two - two**2 + 2 * (count - 2) * (three - two**2))
        observed = self.counts @ (self.counts - 1) / 2
        if observed < max(_LEAST_PAIR_EXCESS * mean, 1) or variance <= 0:
            return observed / max(mean, 1e-12), 1.0
        # A Poisson number of clumps has about the right skewness, once a triple's three pairs are allowed for.
        clump = max(variance / mean, 1) + 0.5
        return observed / mean, float(special.gammainc(observed / clump, mean / clump))


def event_windows(days: np.ndarray, length: int) -> np.ndarray:
    """For each claim, the number of its window of so many days, or -1 if its count is not significantly high.

    The fullest windows are taken first, as a cedant would choose them.
    """
    diary = _Diary.of(days)
    threshold = _FALSE_EVENTS / diary.days_with_claims
    windows = np.full(len(diary.counts), -1)
    while (starts := np.flatnonzero(diary.window_p_values(length) < threshold)).size:
        sizes = _running_sum(diary.counts, 0, length - 1)
        for start in starts[np.argsort(-sizes[starts], kind="stable")]:
            window = slice(start, start + length)
            if diary.counts[window].sum() == sizes[start] and diary.counts[start]:  # no fuller window overlaps it
                windows[window] = np.where(diary.counts[window] > 0, start, windows[window])
                diary.counts[window], diary.weights[window] = 0, 0
    return windows[(days - diary.first).astype(int)]


class Bunching(NamedTuple):
    """The ``p_value`` of independence; the most striking window of three days; and the excess of same-day pairs."""

    p_value: float
    first_day: str
    claims: int
    pair_ratio: float
    is_of_pairs: bool

    @classmethod
    def of(cls, days: np.ndarray) -> Self:
        """A scan for one large event, and a count of pairs for many small ones, joined by Bonferroni's rule."""
        diary = _Diary.of(days)
        each = diary.window_p_values(USUAL_DAYS)
        start = int(each.argmin())
        of_scan = each[start] * diary.days_with_claims
        ratio, of_pairs = diary.pairs()
        claims = int(diary.counts[start : start + USUAL_DAYS].sum())
        p_value = float(min(1, 2 * of_scan, 2 * of_pairs))
        return cls(
            p_value,
            str(diary.first + np.timedelta64(start, "D")),
            claims,
            float(ratio),
            bool(2 * of_scan >= SIZE_OF_TEST),
        )

    @property
    def is_found(self) -> bool:
        """Whether the claims bunch."""
        return self.p_value < SIZE_OF_TEST

    def evidence(self) -> str:
        """What was seen, in words."""
        if self.is_of_pairs:
            return f"pairs of them share a day {self.pair_ratio:.2g} times as often as expected under independence"
        return f"{self.claims:,} fall in the {USUAL_DAYS} days from {self.first_day}, far more than expected"
