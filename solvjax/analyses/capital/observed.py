"""The model held against the years that were observed."""

import math
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from solvjax.analyses.capital.forecast import Forecast
from solvjax.core.result import Table
from solvjax.core.text import figure, percent
from solvjax.core.types import Document
from solvjax.models.treaties import Sharing

_SIZE_OF_TESTS = 0.01


class ObservedYears(NamedTuple):
    """Each period's total at next year's prices, and the model's chance of a larger one with that period's claim rate.

    Under a limit, both are of capped claims.
    """

    years: list[int] | None
    counts: np.ndarray
    expected_counts: np.ndarray
    totals: np.ndarray
    chances: np.ndarray
    scales: np.ndarray
    """Next year's number of claims over each period's expected one."""

    @classmethod
    def of(cls, forecast: Forecast, whole: Sharing | None) -> Self:
        """From the fitted line. ``whole`` is the gross part, in the form for which code has been compiled."""
        listing = forecast.listing
        if listing.observation.limit is not None:
            whole = Sharing(np.array([0, listing.observation.limit]), np.array([1.0, 0.0]))
        expected = forecast.counts.line.expected
        totals = listing.totals(listing.amounts)
        years = [forecast.year(whole, forecast.counts.model.replace(rate=rate)) for rate in expected]
        chances = np.array([float(year.survival(total)) for year, total in zip(years, totals, strict=True)])
        # A year without claims is as likely as all that it ties with, so it takes the middle of their ranks.
        chances = np.where(totals > 0, chances, (1 + chances) / 2)
        labels = listing.periods.years.tolist() if listing.periods.is_dated else None
        return cls(labels, listing.counts, expected, totals, chances, forecast.counts.rate / expected)

    @property
    def as_if(self) -> np.ndarray:
        """The totals, scaled to next year's number of claims."""
        return self.totals * self.scales

    def contradictions(self) -> list[str]:
        """The ways in which the years contradict the model, each at 1%: in their level, one year, or their spread."""
        chances = np.clip(self.chances, 1e-12, 1 - 1e-12)
        scores = -special.ndtri(chances)
        count = len(scores)
        found = []
        if 2 * special.ndtr(-abs(scores.mean()) * math.sqrt(count)) < _SIZE_OF_TESTS:
            found.append(f"they are {'worse' if scores.mean() > 0 else 'better'} on the whole than it expects")
        if self.years is None:
            return found
        farthest = int(np.abs(scores).argmax())
        if 2 * count * special.ndtr(-abs(scores[farthest])) < _SIZE_OF_TESTS:
            found.append(
                f"it all but rules out a year as {'bad' if scores[farthest] > 0 else 'good'} as {self.years[farthest]}"
            )
        wider = special.chdtrc(count - 1, count * scores.var())
        if 2 * min(wider, 1 - wider) < _SIZE_OF_TESTS:
            found.append(f"they vary {'more' if wider < 0.5 else 'less'} than it expects")
        return found

    def sentence(self, mean: float) -> str:
        """The comparison in words, with the model's gross mean."""
        verdict = "contradict the model" if self.contradictions() else "do not contradict the model"
        if self.years is None:
            return (
                f"The observed years average {figure(self.as_if[0])}, against the model's mean of {figure(mean)}, and "
                f"{verdict}. Without dates, they cannot be compared one by one."
            )
        worst = int(self.chances.argmin())
        average = figure(self.totals.mean())
        if not np.allclose(self.scales, 1, atol=0.005):
            average += f", or {figure(self.totals.sum() / (1 / self.scales).sum())} at next year's number of claims"
        return (
            f"The {len(self.years)} observed years {verdict}. They average {average}, against its mean of "
            f"{figure(mean)}. The least likely bad year is {self.years[worst]}, with {figure(self.totals[worst])}: "
            f"the model gives a worse one a chance of {percent(self.chances[worst], 2)}."
        )

    def warnings(self, mean: float) -> list[str]:
        """A warning if the years contradict the model."""
        found = self.contradictions()
        if self.years is not None and len(self.years) >= 5 and self.as_if.max() < mean < math.inf:
            found.append("its mean year is worse than the worst of them")
        return [f"The observed years speak against the model: {', and '.join(found)}. Review it before use."] * bool(
            found
        )

    def table(self) -> Table:
        """A row for each year."""
        columns = (
            self.counts.tolist(),
            self.expected_counts,
            self.totals,
            self.as_if,
            [percent(each, 2) for each in self.chances],
        )
        rows = list(zip(map(str, self.years) if self.years else ["all"], *columns, strict=True))
        note = "as if: the total at next year's number of claims. worse: the model's chance of a worse total."
        return Table("The observed years, gross", ("year", "claims", "expected", "total", "as if", "worse"), rows, note)

    def to_dict(self) -> Document:
        """The columns by name."""
        own = {
            name: getattr(self, name) for name in ("years", "counts", "expected_counts", "totals", "as_if", "chances")
        }
        return own | {"contradictions": self.contradictions()}
