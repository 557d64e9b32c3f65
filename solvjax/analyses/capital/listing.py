"""A listing of claims, brought to next year's prices and counted by year."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
import numpy.typing as npt
from scipy import special

from solvjax.analyses.capital.periods import ByYear, Moment, Periods, as_days, year_of
from solvjax.analyses.claim_sizes.claims import truncation_warnings, without_zeros
from solvjax.core.checks import Column, Data, column, finite, listing
from solvjax.core.errors import InputError
from solvjax.core.text import figure, percent
from solvjax.fitting.estimators.claims import checked_losses
from solvjax.fitting.observation import Observation


class Listing(NamedTuple):
    """``amounts`` at next year's prices, each with its place among the periods.

    A period's volume is its length times its exposure, over next year's.
    """

    amounts: np.ndarray
    places: np.ndarray
    periods: Periods
    volumes: np.ndarray
    observation: Observation
    warnings: list[str]

    @property
    def counts(self) -> np.ndarray:
        """The number of claims in each period."""
        return np.bincount(self.places, minlength=len(self.volumes))

    def totals(self, amounts: np.ndarray) -> np.ndarray:
        """The sum in each period of an amount for each claim."""
        return np.bincount(self.places, amounts, len(self.volumes))


@dataclasses.dataclass(frozen=True)
class Basis:
    """What a user says of how the claims were recorded, and of how next year differs."""

    deductible: float | None = None
    limit: float | None = None
    drop_zeros: bool = False
    exposure: ByYear | None = None
    next_exposure: float | None = None
    inflation: float | None = None
    index: ByYear | None = None

    def __post_init__(self) -> None:
        if self.inflation is not None and self.index is not None:
            raise InputError("Give the `inflation` rate or the `index`, not both.")
        if self.next_exposure is not None and self.exposure is None:
            raise InputError("`next_exposure` needs the `exposure` of the past years, to compare it with.")
        if self.inflation is not None:
            finite(self.inflation, "`inflation`")
            if not -0.5 < self.inflation < 1:
                raise InputError(f"`inflation` is {self.inflation:g}, but must be a yearly rate, such as 0.03 for 3%.")

    def price_factors(self, periods: Periods) -> np.ndarray:
        """What brings each period's amounts to next year's prices."""
        if self.index is not None:
            return 1 / periods.relative(self.index, "index")
        if self.inflation is None:
            return np.ones(len(periods.years))
        years = range(periods.years[0], periods.years[-1] + 2)
        return 1 / periods.relative({year: (1 + self.inflation) ** at for at, year in enumerate(years)}, "inflation")

    def sentence(self) -> str:
        """What is assumed of next year."""
        prices = "The amounts are taken to be at next year's prices already; `inflation` or `index` changes that."
        if self.index is not None or self.inflation is not None:
            by = "the index" if self.inflation is None else f"{percent(self.inflation)} a year"
            prices = f"The amounts are brought to next year's prices by {by}."
        exposure = "follows the exposure" if self.exposure is not None else "is not related to any `exposure`"
        return f"{prices} The number of claims {exposure}. Claims are taken as independent, and as fully developed."


def periods_and_days(
    count: int,
    years: float | npt.ArrayLike | None,
    dates: Column | npt.ArrayLike | None,
    start: Moment | None,
    end: Moment | None,
) -> tuple[Periods, np.ndarray | None]:
    """The periods that so many claims cover, and each claim's day if that is known."""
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
        if start is not None or end is not None:
            raise InputError("`start` and `end` need each claim's date or year. Give those in place of `years`.")
        return Periods.undated(years), None  # type: ignore[arg-type]
    days = as_days(dates)
    if len(days) != count:
        raise InputError(f"There are {count:,} claims and {len(days):,} dates. Give one for each.")
    return Periods.dated(days, start, end), days


def _drift_warnings(amounts: np.ndarray, places: np.ndarray) -> list[str]:
    """A warning if the logs of the amounts rise or fall with the year, at 1%."""
    if np.ptp(places) < 2 or not np.ptp(amounts):
        return []
    logs = np.log(amounts)
    correlation = np.corrcoef(places, logs)[0, 1]
    if 2 * special.ndtr(-abs(correlation) * math.sqrt(len(logs))) > 0.01:
        return []
    change = math.expm1(correlation * logs.std() / places.std())
    return [
        f"The typical claim changes by {percent(change, 2)} a year, which the model ignores. If prices or the "
        "reporting threshold have moved, give `inflation` or `index`, and the `deductible`."
    ]


def _on_common_terms(
    amounts: np.ndarray, factors: np.ndarray, observation: Observation
) -> tuple[np.ndarray, Observation, list[str]]:
    """Which inflated amounts count, and their terms. Only above the highest deductible is every year seen in full."""
    if np.all(factors == 1) or observation.is_complete:
        return np.ones(len(amounts), bool), observation, []
    deductible = None if observation.deductible is None else float(observation.deductible * factors.max())
    limit = None if observation.limit is None else float(observation.limit * factors.min())
    if deductible and limit and limit <= deductible:
        raise InputError("At next year's prices, no amount lies within the terms of every year. Give a later `start`.")
    is_kept = amounts >= (deductible or 0)
    notes = []
    if deductible:
        notes.append(
            f"At next year's prices, every year shows only the claims above {figure(deductible)}. So "
            f"{np.sum(~is_kept):,} smaller ones are left out, and the figures do not cover such claims."
        )
    if limit:
        notes.append(f"At next year's prices the lowest limit is {figure(limit)}. Larger claims count as capped there.")
    return is_kept, Observation.common(deductible, limit), notes


def prepared(claims: Data, periods: Periods, days: np.ndarray | None, basis: Basis) -> Listing:
    """The checked listing."""
    given = column(claims, "claims")
    warnings = periods.notes()
    places = np.zeros(len(given.values), int)
    if days is not None:
        is_inside = periods.holds(days)
        if not is_inside.all():
            warnings.append(f"{np.sum(~is_inside):,} claims lie outside `start` and `end`, and are left out.")
        given = given.without(~is_inside)
        places = year_of(days[is_inside]) - periods.years[0]
    positive, _, notes = without_zeros(given, basis.drop_zeros)
    places = places[given.values != 0]
    observation = Observation.common(basis.deductible, basis.limit)
    factors = basis.price_factors(periods)
    amounts = checked_losses(positive, observation)
    if amounts.size and np.ptp(factors) and truncation_warnings(amounts, basis.deductible):
        notes.append(
            "The claims crowd against their minimum. If that is a reporting threshold, give it with `deductible`: "
            "otherwise inflation makes the early years look complete where they are not."
        )
    amounts = amounts * factors[places]
    is_kept, observation, more = _on_common_terms(amounts, factors, observation)
    amounts = np.minimum(amounts[is_kept], observation.cap)
    places = places[is_kept]
    if not amounts.size:
        raise InputError("No claims are left. Check `start`, `end` and the `deductible`.")

    exposures = 1.0 if basis.exposure is None else periods.relative(basis.exposure, "exposure", basis.next_exposure)
    found = Listing(amounts, places, periods, periods.lengths * exposures, observation, warnings + notes + more)
    if (found.counts == 0).any():
        found.warnings.append(
            f"No claim falls in {listing(periods.years[found.counts == 0])}. That counts as a true zero: if the data "
            "are missing, give a `start` or `end` that leaves it out."
        )
    found.warnings.extend(_drift_warnings(amounts, places))
    if observation.deductible is not None:
        found.warnings.append("The totals are of the claims that pass the deductible, each from the ground up.")
    if observation.limit is not None:
        found.warnings.append("The totals are of uncapped claims. An unlimited layer above the limit caps them.")
    return found
