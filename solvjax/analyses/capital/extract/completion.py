"""How complete each year's claims are at the valuation, from the delays of those that have been reported."""

from typing import NamedTuple, Self

import numpy as np
from scipy import special

from solvjax.analyses.capital.extract.dates import resolution, year_of
from solvjax.analyses.capital.extract.periods import Periods
from solvjax.core.text import percent
from solvjax.core.types import Document
from solvjax.inference.reporting import ReportingDelay, change_of_delay

_DAYS_IN_A_PERIOD = 24
_DRAWS = 2048
_LEAST_SHARE = 1e-3
MATURE = 0.9
_GREAT_CHANGE = 0.22
"""As when exponential delays change by a factor of 2.6."""
_LEAST_MATURE = 30
_UNITS = {"datetime64[Y]": "years", "datetime64[M]": "months", "datetime64[D]": "days"}


class Completion(NamedTuple):
    """The reporting ``delay``, in a ``unit`` of time; and for each period, the ``ages`` of days spread over it."""

    delay: ReportingDelay
    unit: str
    valuation: np.datetime64
    ages: np.ndarray
    occurred: np.ndarray
    """The share of each period that has passed, if a loss is dated only by its year, which then adds to its delay."""
    change: float
    """See ``change_of_delay``."""

    @classmethod
    def of(cls, days: np.ndarray, reported: np.ndarray, valuation: np.datetime64, periods: Periods) -> Self | None:
        """From the days of the losses and of their reports; None if no report's day is known."""
        is_known = ~np.isnat(reported)
        if not is_known.any():
            return None
        unit, coarseness = resolution(reported[is_known]), resolution(days)

        def since_the_loss(then: np.ndarray | np.datetime64, losses: np.ndarray) -> np.ndarray:
            return np.maximum((then.astype(unit) - losses.astype(coarseness).astype(unit)).astype(int), 0)

        delays, ages = (since_the_loss(then, days[is_known]) for then in (reported[is_known], valuation))
        occurred = np.ones(len(periods.years))
        if coarseness == "datetime64[Y]" and year_of(valuation) == periods.years[-1]:
            occurred[-1] = periods.lengths[-1]
        spread = since_the_loss(valuation, periods.spread(_DAYS_IN_A_PERIOD))
        return cls(ReportingDelay.of(delays, ages), unit, valuation, spread, occurred, change_of_delay(delays, ages))

    @property
    def is_usable(self) -> bool:
        """Whether the delay is steady enough for older years to tell that of the latest."""
        return abs(self.change) < _GREAT_CHANGE

    def shares(self, count: int = 1, generator: np.random.Generator | None = None) -> np.ndarray:
        """The share of each period's claims that is reported: one row, or with a generator so many draws."""
        shares = self.delay.reported_by(self.ages.ravel(), count, generator).reshape(-1, *self.ages.shape)
        return np.asarray(np.clip(shares.mean(axis=2) / self.occurred, _LEAST_SHARE, 1))

    def log_errors(self, seed: int) -> np.ndarray:
        """Posterior draws of the log of each period's share, less their median."""
        logs = np.log(self.shares(_DRAWS, np.random.default_rng([seed, 0, 0, 1])))
        return np.asarray(logs - np.median(logs, axis=0))

    def share_at(self, days: np.ndarray) -> np.ndarray:
        """The same for the claims of each of these days."""
        return np.asarray(
            self.delay.reported_by((self.valuation.astype(self.unit) - days.astype(self.unit)).astype(int))[0]
        )

    def unbiased_sample(
        self, amounts: np.ndarray, days: np.ndarray, reported: np.ndarray
    ) -> tuple[np.ndarray, list[str]]:
        """Which claims show the sizes: all, or the mature ones if the delay depends on the size, at 1%."""
        everything, is_mature = np.ones(len(amounts), bool), self.share_at(days) >= MATURE
        tested = ~np.isnat(reported) & (is_mature if is_mature.sum() >= _LEAST_MATURE else everything)
        logs, delays = np.log(amounts[tested]), np.sqrt(np.maximum((reported - days)[tested].astype(int), 0))
        if is_mature.mean() > 0.95 or len(logs) < 3 or not (np.ptp(logs) and np.ptp(delays)):
            return everything, []
        correlation = np.corrcoef(logs, delays)[0, 1]
        if 2 * special.ndtr(-abs(correlation) * np.sqrt(len(logs))) > 0.01:
            return everything, []
        finding = f"Larger claims are reported {'later' if correlation > 0 else 'sooner'}"
        if is_mature.sum() < max(_LEAST_MATURE, len(amounts) / 3):
            return everything, [f"{finding}, and too few years are mature to allow for that. The sizes are biased."]
        return is_mature, [f"{finding}, so the sizes rest on the {is_mature.sum():,} claims of the mature years alone."]

    def sentence(self, counts: np.ndarray, periods: Periods) -> str:
        """The completion in words."""
        shares = self.shares()[0]
        return (
            f"By {self.valuation}, {percent(shares[-1], 2)} of the claims of {periods.label(periods.years[-1])} had "
            f"been reported, and about {counts @ (1 / shares - 1):,.0f} in all are yet to come. The counts allow for "
            "that, and the interval for its error."
        )

    def warnings(self) -> list[str]:
        """Warnings if the delay has changed, or if even the oldest year is far from complete."""
        change = f"Recent claims are reported {'later' if self.change > 0 else 'sooner'} than older ones were"
        if not self.is_usable:
            return [f"{change}, by so much that the report dates cannot complete the latest years, and are not used."]
        warnings = []
        if self.change:
            warnings.append(
                f"{change}, so the latest years are completed too {'little' if self.change > 0 else 'much'}."
            )
        if (oldest := self.shares()[0, 0]) < 0.95:
            warnings.append(
                f"Claims are still being reported for the oldest year. It is taken as {percent(oldest, 2)} complete, "
                "which is an extrapolation."
            )
        return warnings

    def to_dict(self) -> Document:
        """The figures by name."""
        delay = {"median_delay": self.delay.median(), "unit": _UNITS[self.unit]}
        return {"valuation": str(self.valuation), **delay, "completeness": self.shares()[0]}
