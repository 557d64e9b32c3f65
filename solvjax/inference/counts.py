"""From the numbers of claims in past years to next year's, with the error of that estimate."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from solvjax.core.checks import choice
from solvjax.core.errors import InputError
from solvjax.core.record import Record, static
from solvjax.core.text import figure, percent
from solvjax.core.types import Document
from solvjax.models.counts import Frequency, NegativeBinomial, Poisson

FAMILIES = "auto", "poisson", "negative_binomial"
TRENDS = "auto", "none", "continued"
_SIZE_OF_TESTS = 0.05
_LEAST_YEARS_FOR_TREND = 4
_LEAST_LEVEL_YEARS = 4


class _Line(NamedTuple):
    """A Poisson regression of the counts, with its error in the log of next year's ``rate`` if they are Poisson."""

    rate: float
    log_variance: float
    slope: float
    expected: np.ndarray
    deviance: float
    pearson: float
    freedom: int
    level_from: int | None = None

    @property
    def dispersion(self) -> float:
        """The variance over the mean, around the line."""
        return self.pearson / self.freedom if self.freedom else math.nan


def _regress(counts: np.ndarray, volumes: np.ndarray, times: np.ndarray | None) -> _Line:
    """The fit of ``volume exp(a + slope time)``, where next year has volume 1 and time 0."""
    design = np.column_stack([np.ones(len(counts))] + ([] if times is None else [times]))
    point = np.zeros(design.shape[1])
    point[0] = math.log(counts.sum() / volumes.sum())
    for _ in range(50):
        expected = volumes * np.exp(design @ point)
        covariance = np.linalg.pinv(design.T * expected @ design)
        step = covariance @ design.T @ (counts - expected)
        if (length := np.abs(design @ step).max()) < 1e-10:
            break
        point += step / max(1.0, length)
    deviance = 2 * special.kl_div(counts, expected).sum()
    pearson = ((counts - expected) ** 2 / expected).sum()
    slope = 0.0 if times is None else point[1]
    return _Line(math.exp(point[0]), covariance[0, 0], slope, expected, deviance, pearson, len(counts) - len(point))


def _levelled(years: np.ndarray, counts: np.ndarray, volumes: np.ndarray, continued: _Line) -> _Line:
    """A trend that has stopped in some year, if that fits better than one that goes on."""
    lines = [
        _regress(counts, volumes, np.minimum(years - stop, 0))._replace(level_from=int(stop), freedom=len(years) - 3)
        for stop in years[1 : len(years) + 1 - _LEAST_LEVEL_YEARS]
    ]
    best = min(lines, key=lambda line: line.deviance, default=None)
    return best if best and best.deviance < continued.deviance else continued


class CountFit(Record):
    """Next year's ``rate`` and ``dispersion``, and the tests behind them. A p-value is None without enough years."""

    rate: float
    dispersion: float
    average_rate: float
    observed_dispersion: float | None
    dispersion_p_value: float | None
    growth: float | None
    trend_p_value: float | None
    line: _Line
    family: str = static()

    @property
    def model(self) -> Frequency:
        """The distribution of next year's number of claims."""
        return Poisson(self.rate) if self.family == "poisson" else NegativeBinomial(self.rate, self.dispersion)

    @property
    def has_trend(self) -> bool:
        """Whether the rate rests on a trend."""
        return self.line.slope != 0

    def draw(self, count: int, generator: np.random.Generator) -> Frequency:
        """A batch of models that the counts leave plausible. Overdispersion widens the error of the rate too."""
        dispersions = np.ones(count)
        if self.family != "poisson":
            ratios = self.line.freedom / generator.chisquare(self.line.freedom, count)
            dispersions = np.maximum(1, self.line.dispersion * np.minimum(ratios, 50))
        variances = np.minimum(self.line.log_variance * dispersions, 2)
        rates = self.rate * np.maximum(generator.gamma(1 / variances, variances), 1e-6)
        if self.family == "poisson":
            return Poisson.unchecked(rate=rates)
        return NegativeBinomial.unchecked(rate=rates, dispersion=dispersions)

    def to_dict(self) -> Document:
        """The figures by name."""
        own = {name: value for name, value in vars(self).items() if name != "line"}
        return own | {"trend_used": self.has_trend, "level_from": self.line.level_from}

    def _trend_sentence(self) -> str:
        if self.growth is None or self.trend_p_value is None:
            return f"A trend cannot be tested without {_LEAST_YEARS_FOR_TREND} dated years, and none is assumed."
        change = f"The counts change by {percent(self.growth, 2)} a year (p = {figure(self.trend_p_value, 2)})"
        average = f"The average is {figure(self.average_rate, 4)}, which `trend` none would use."
        if not self.has_trend:
            return f"{change}. No trend is used."
        if self.line.level_from is None:
            return f"{change}, and that trend is continued. {average}"
        return f"{change}, but have been level since {self.line.level_from}, and that level is used. {average}"

    def sentence(self) -> str:
        """Which model is used, and why."""
        name = "Poisson" if self.family == "poisson" else "negative binomial"
        if self.observed_dispersion is None or self.dispersion_p_value is None:
            spread = "Without the counts of several years, overdispersion cannot be tested."
        else:
            around = " around the trend" if self.has_trend else ""
            spread = (
                f"Their variance{around} is {figure(self.observed_dispersion, 2)} times their mean "
                f"(p = {figure(self.dispersion_p_value, 2)} against the Poisson)."
            )
        opening = f"Next year has a {name} number of claims, {figure(self.rate, 4)} on average."
        return f"{opening} {self._trend_sentence()} {spread}"


def fit_counts(
    years: np.ndarray, counts: np.ndarray, volumes: np.ndarray, family: str = "auto", trend: str = "auto"
) -> CountFit:
    """The fit to the counts of consecutive years, whose ``volumes`` are exposure times length, over next year's.

    The trend's test is the quasi-Poisson F test, and that of dispersion is Pearson's, around any trend that is used.
    """
    choice(family, "`counts`", FAMILIES)
    choice(trend, "`trend`", TRENDS)
    flat = line = _regress(counts, volumes, None)
    growth = trend_p_value = None
    if len(years) >= _LEAST_YEARS_FOR_TREND and np.count_nonzero(counts) > 1:
        continued = _regress(counts, volumes, years - years[-1] - 1.0)
        statistic = max(flat.deviance - continued.deviance, 0) / max(1.0, continued.dispersion)
        growth = math.expm1(continued.slope)
        trend_p_value = float(special.fdtrc(1, continued.freedom, statistic))
        if trend == "continued":
            line = continued
        elif trend == "auto" and trend_p_value < _SIZE_OF_TESTS:
            line = _levelled(years, counts, volumes, continued)
    elif trend == "continued":
        raise InputError(f"A trend needs the dates of {_LEAST_YEARS_FOR_TREND} years or more. Leave `trend` out.")
    if family == "negative_binomial" and not line.freedom:
        raise InputError("A negative binomial needs the counts of several years. Give the claims' dates.")
    p_value = float(special.chdtrc(line.freedom, line.pearson)) if line.freedom else None
    if family == "auto":
        family = "negative_binomial" if p_value is not None and p_value < _SIZE_OF_TESTS else "poisson"
    dispersion = 1.0 if family == "poisson" else max(1.0, line.dispersion)
    observed = line.dispersion if line.freedom else None
    return CountFit(line.rate, dispersion, flat.rate, observed, p_value, growth, trend_p_value, line, family)
