"""What a user says of how the claims were recorded, and of how next year differs."""

import dataclasses

import numpy as np

from solvjax.analyses.capital.extract.periods import ByYear, Periods
from solvjax.core.checks import choice, finite, positive
from solvjax.core.errors import InputError
from solvjax.core.text import figure, percent

LAYER_BASES = "claim", "event"
_MOST_HOURS = 24 * 30


@dataclasses.dataclass(frozen=True)
class Basis:
    """The arguments of ``analyse_capital`` that bear on the claims before anything is fitted."""

    deductible: float | None = None
    limit: float | None = None
    drop_zeros: bool = False
    exposure: ByYear | None = None
    next_exposure: float | None = None
    inflation: float | None = None
    index: ByYear | None = None
    drop_negative: bool = False
    above: float | None = None
    max_claim: float | None = None
    max_event: float | None = None
    event_hours: float | None = None
    layer_per: str = "event"

    def __post_init__(self) -> None:
        if self.inflation is not None and self.index is not None:
            raise InputError("Give the `inflation` rate or the `index`, not both.")
        if self.next_exposure is not None and self.exposure is None:
            raise InputError("`next_exposure` needs the `exposure` of the past years, to compare it with.")
        if self.inflation is not None:
            finite(self.inflation, "`inflation`")
            if not -0.5 < self.inflation < 1:
                raise InputError(f"`inflation` is {self.inflation:g}, but must be a yearly rate, such as 0.03 for 3%.")
        for name in "above", "max_claim", "max_event", "event_hours":
            if getattr(self, name) is not None:
                positive(getattr(self, name), f"`{name}`")
        if (self.event_hours or 0) > _MOST_HOURS:
            raise InputError(f"`event_hours` is {self.event_hours:g}, but must be at most {_MOST_HOURS}, such as 72.")
        choice(self.layer_per, "`layer_per`", LAYER_BASES)

    def price_factors(self, periods: Periods) -> np.ndarray:
        """What brings each period's amounts to the prices of the year of the capital."""
        if self.index is not None:
            return 1 / periods.relative(self.index, "index")
        if self.inflation is None:
            return np.ones(len(periods.years))
        years = range(periods.years[0], (periods.target or 0) + 1)
        return 1 / periods.relative({year: (1 + self.inflation) ** at for at, year in enumerate(years)}, "inflation")

    def exposures(self, periods: Periods) -> np.ndarray:
        """Each period's exposure, over that of the year of the capital."""
        if self.exposure is None:
            return np.ones(len(periods.years))
        return periods.relative(self.exposure, "exposure", self.next_exposure)

    def sentence(self, periods: Periods) -> str:
        """What is assumed of the year of the capital."""
        year = periods.target_name
        prices = f"The amounts are taken to be at the prices of {year} already; `inflation` or `index` changes that."
        if self.index is not None or self.inflation is not None:
            by = "the index" if self.inflation is None else f"{percent(self.inflation)} a year"
            prices = f"The amounts are brought to the prices of {year} by {by}."
        exposure = "follows the exposure" if self.exposure is not None else "is not related to any `exposure`"
        bound = "" if self.max_claim is None else f" No claim exceeds {figure(self.max_claim)}."
        return f"{prices} The number of claims {exposure}.{bound} Each amount is taken as final."
