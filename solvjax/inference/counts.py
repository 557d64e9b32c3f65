"""From the numbers of claims in past years to next year's, with the error of that estimate.

A year with the mean count ``m`` has the variance ``m + c m^2``. The contagion ``c`` is the variance of a yearly factor
that all the policies share, and so does not diversify away as the book grows.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpy.typing as npt
from jax import Array
from scipy import special

from solvjax.core.checks import choice
from solvjax.core.errors import InputError
from solvjax.core.record import Record, static
from solvjax.core.text import figure, percent
from solvjax.core.types import Document, Floats
from solvjax.inference.tail.draws import Generator
from solvjax.models.counts import Frequency, NegativeBinomial, Poisson
from solvjax.numerics.arrays import library_of, until_done

FAMILIES = "auto", "poisson", "negative_binomial"
TRENDS = "auto", "none", "continued"
_SIZE_OF_TESTS = 0.05
_LEAST_YEARS_FOR_TREND = 4
_LEAST_LEVEL_YEARS = 4
_LEAST_GROWTH = 1.5
"""From this factor on a typical past year's count, a contagion that those years cannot show may matter."""
_WIDEST_PIVOT = 50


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
    influence: np.ndarray | None = None
    """The derivative of the log of the rate in the log of each year's count."""
    falls_from: int | None = None
    slope_influence: np.ndarray | None = None
    """The same for the slope."""

    @property
    def dispersion(self) -> float:
        """The variance over the mean, around the line."""
        return self.pearson / self.freedom if self.freedom else math.nan


def _regress(counts: np.ndarray, volumes: np.ndarray, times: np.ndarray | None, weights: np.ndarray) -> _Line:
    """The weighted fit of ``volume exp(a + slope time)``, where next year has volume 1 and time 0."""
    design = np.column_stack([np.ones(len(counts))] + ([] if times is None else [times]))
    point = np.zeros(design.shape[1])
    point[0] = math.log(counts.sum() / volumes.sum())
    for _ in range(50):
        expected = volumes * np.exp(design @ point)
        covariance = np.linalg.pinv(design.T * (weights * expected) @ design)
        step = covariance @ design.T @ (weights * (counts - expected))
        if (length := np.abs(design @ step).max()) < 1e-10:
            break
        point += step / max(1.0, length)
    deviance = 2 * weights @ special.kl_div(counts, expected)
    pearson = weights @ ((counts - expected) ** 2 / expected)
    slope = 0.0 if times is None else point[1]
    influence, *of_slope = covariance @ design.T * weights * expected
    fit = expected, deviance, pearson, len(counts) - len(point)
    return _Line(math.exp(point[0]), influence**2 @ (1 / expected), slope, *fit, None, influence, None, *of_slope)


def _contagion(counts: Floats, expected: Floats, pearson: npt.ArrayLike) -> Any:
    """The contagion at which Pearson's statistic takes each of these values, or 0 if it is below them even then."""
    xp = library_of(counts)
    terms, target = (counts - expected) ** 2 / expected, np.asarray(pearson, float)

    def improved(
        contagion: Floats,
    ) -> tuple[Floats, Floats]:  # Newton's method on the reciprocal, which is nearly straight
        damping = 1 / (1 + contagion[..., None] * expected)
        value, slope = damping @ terms, damping**2 @ (terms * expected)
        better = xp.maximum(contagion + value * (value / target - 1) / xp.where(slope > 0, slope, np.inf), 0)
        return better, (abs(better - contagion) <= 1e-15 * better).all()

    return until_done(improved, xp.zeros(target.shape), 30, counts)


def _weights(counts: np.ndarray, around: _Line, expected: np.ndarray) -> np.ndarray:
    """The negative binomial's weights of years with these expected counts, by the contagion ``around`` a line."""
    weights = 1 / (1 + (_contagion(counts, around.expected, around.freedom) if around.freedom else 0) * expected)
    return np.asarray(weights / weights.mean())


class _History(NamedTuple):
    """Consecutive years, with their counts, volumes and weights."""

    years: np.ndarray
    counts: np.ndarray
    volumes: np.ndarray
    weights: np.ndarray

    def line(self, times: np.ndarray | None = None) -> _Line:
        return _regress(self.counts, self.volumes, times, self.weights)

    def _broken(self, times: np.ndarray) -> _Line:
        return self.line(times)._replace(freedom=len(self.years) - 3)

    def levelled(self) -> list[_Line]:
        """Trends that have stopped in some year."""
        stops = self.years[1 : len(self.years) + 1 - _LEAST_LEVEL_YEARS].tolist()
        return [self._broken(np.minimum(self.years - stop, 0))._replace(level_from=stop) for stop in stops]

    def falling_late(self) -> list[_Line]:
        """A level that holds next year too, and from which the latest years fall away, as late reports make them."""
        lasts = self.years[max(2, len(self.years) // 3) : -1].tolist()
        lines = [self._broken(np.maximum(self.years - last, 0))._replace(falls_from=last + 1) for last in lasts]
        return [line for line in lines if line.slope < 0]


def _p(value: float) -> str:
    return f"p = {figure(value, 2)}" if value >= 1e-6 else "p < 1e-06"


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
    counts: np.ndarray | None = None
    held_fall: bool = static(default=False)
    """Whether the counts fall, and that is not continued because missing claims could be its cause."""

    @property
    def model(self) -> Frequency:
        """The distribution of next year's number of claims."""
        return Poisson(self.rate) if self.family == "poisson" else NegativeBinomial(self.rate, self.dispersion)

    def model_of_period(self, place: int) -> Frequency:
        """The same for one of the observed periods."""
        rate = float(self.line.expected[place])
        return Poisson(rate) if self.family == "poisson" else NegativeBinomial(rate, 1 + self.contagion * rate)

    @property
    def has_trend(self) -> bool:
        """Whether the rate rests on a trend."""
        return self.line.slope != 0 and self.line.falls_from is None

    @property
    def contagion(self) -> float:
        """The variance of the yearly factor that all the policies share."""
        return (self.dispersion - 1) / self.rate

    @property
    def is_last_year_short(self) -> bool:
        """Whether the latest year has too few claims beside the others, at 1%."""
        if self.counts is None or len(self.counts) < _LEAST_YEARS_FOR_TREND or not self.counts[:-1].any():
            return False
        earlier = _regress(self.counts[:-1], self.line.expected[:-1], None, np.ones(len(self.counts) - 1))
        expected = earlier.rate * self.line.expected[-1]
        contagion = _contagion(self.counts[:-1], earlier.expected, earlier.freedom)
        variance = 1 + contagion * expected + expected * (earlier.log_variance + contagion / len(earlier.expected))
        score = 2 * (math.sqrt(self.counts[-1] + 3 / 8) - math.sqrt(expected + 1 / 8)) / math.sqrt(variance)
        return bool(special.stdtr(earlier.freedom, score) < 0.01)

    def draw(self, count: int, generator: Generator) -> Frequency:
        """A batch of models that the counts leave plausible. Contagion widens the error of the rate too."""
        line, contagions = self.line, np.zeros(count)
        assert self.counts is not None
        assert line.influence is not None
        if self.family != "poisson":
            pivots = np.maximum(generator.chisquare(line.freedom, count), line.freedom / _WIDEST_PIVOT)
            contagions = _contagion(self.counts, line.expected, pivots)
        dispersions = 1 + contagions * self.rate
        xp = library_of(self.rate)
        variances = xp.minimum(line.log_variance + contagions * (line.influence @ line.influence), 2)
        rates = self.rate * xp.maximum(generator.gamma(1 / variances, variances), 1e-6)
        if self.family == "poisson":
            return Poisson.unchecked(rate=rates)
        return NegativeBinomial.unchecked(rate=rates, dispersion=dispersions)

    def to_dict(self) -> Document:
        """The figures by name."""
        own = {name: value for name, value in vars(self).items() if name not in ("line", "counts", "held_fall")}
        return own | {
            "trend_used": self.has_trend,
            "level_from": self.line.level_from,
            "contagion": self.contagion,
            "falling_trend_held": self.held_fall,
        }

    def _trend_sentence(self) -> str:
        if self.growth is None or self.trend_p_value is None:
            return f"A trend cannot be tested without {_LEAST_YEARS_FOR_TREND} dated years, and none is assumed."
        change = f"The counts change by {percent(self.growth, 2)} a year ({_p(self.trend_p_value)})"
        average = f"The average is {figure(self.average_rate, 4)}, which `trend` none would use."
        if self.line.falls_from is not None:
            return f"{change}. The fall from {self.line.falls_from} on is not continued: the level before it is used."
        if self.held_fall:
            return f"{change}. That fall is not continued: the average is used."
        if not self.has_trend:
            return f"{change}. No trend is used."
        if self.line.level_from is None:
            return f"{change}, and that trend is continued. {average}"
        return f"{change}, but have been level since {self.line.level_from}, and that level is used. {average}"

    def sentence(self, noun: str = "claims") -> str:
        """Which model is used, and why."""
        name = "Poisson" if self.family == "poisson" else "negative binomial"
        if self.observed_dispersion is None or self.dispersion_p_value is None:
            spread = "Without the counts of several years, overdispersion cannot be tested."
        else:
            around = " around the trend" if self.line.slope else ""
            spread = (
                f"Their variance{around} is {figure(self.observed_dispersion, 2)} times their mean "
                f"({_p(self.dispersion_p_value)} against the Poisson)."
            )
        opening = f"Next year has a {name} number of {noun}, {figure(self.rate, 4)} on average."
        if self.contagion > 0:
            spread += f" A yearly factor common to all has a standard deviation of {percent(self.contagion**0.5, 2)}."
        return f"{opening} {self._trend_sentence()} {spread}"


def fit_counts(
    years: np.ndarray,
    counts: np.ndarray,
    volumes: np.ndarray,
    family: str = "auto",
    trend: str = "auto",
    *,
    target: int | None = None,
    volume_errors: np.ndarray | None = None,
) -> CountFit:
    """The fit to the counts of consecutive years, whose ``volumes`` are exposure times length, over next year's.

    The trend's test is the quasi-likelihood F test, and that of dispersion is Pearson's, around any trend that is used.
    The ``target`` is the year to forecast. ``volume_errors`` has draws of the error in the log of each volume, if
    those allow for late reports. A fall is continued only on request, since missing claims are its likeliest cause.
    """
    choice(family, "`counts`", FAMILIES)
    choice(trend, "`trend`", TRENDS)
    history = _History(years, counts, volumes, np.ones(len(years)))
    flat = line = average = history.line()
    times = growth = trend_p_value = None
    held_fall = False
    if len(years) >= _LEAST_YEARS_FOR_TREND and np.count_nonzero(counts) > 1:
        ahead = years - (years[-1] + 1.0 if target is None else target)
        history = history._replace(weights=_weights(counts, history.line(ahead), flat.expected))
        flat, continued = history.line(), history.line(ahead)
        statistic = max(flat.deviance - continued.deviance, 0) / max(1.0, continued.dispersion)
        if volume_errors is not None:
            assert continued.slope_influence is not None
            from_counts = max(1.0, continued.dispersion) * continued.slope_influence**2 @ (1 / continued.expected)
            statistic /= 1 + np.var(volume_errors @ continued.slope_influence) / from_counts
        growth = math.expm1(continued.slope)
        trend_p_value = float(special.fdtrc(1, continued.freedom, statistic))
        line = continued if trend == "continued" else flat
        if trend == "auto" and trend_p_value < _SIZE_OF_TESTS:
            falls = growth < 0
            rivals = history.levelled() + (history.falling_late() if falls else [])
            line = min([continued, *rivals], key=lambda each: each.deviance)
            held_fall = falls and line.level_from is None
            line = flat if held_fall and line is continued else line
        if line is continued:
            times = ahead
        elif line.level_from is not None:
            times = np.minimum(years - line.level_from, 0)
    elif trend == "continued":
        raise InputError(f"A trend needs the dates of {_LEAST_YEARS_FOR_TREND} years or more. Leave `trend` out.")
    if family == "negative_binomial" and not line.freedom:
        raise InputError("A negative binomial needs the counts of several years. Give the claims' dates.")

    pearson = float(((counts - line.expected) ** 2 / line.expected).sum())
    p_value = float(special.chdtrc(line.freedom, pearson)) if line.freedom else None
    if family == "auto":
        has_grown = line.rate > _LEAST_GROWTH * np.average(line.expected, weights=line.expected)
        family = "negative_binomial" if p_value is not None and (p_value < _SIZE_OF_TESTS or has_grown) else "poisson"
    contagion = 0.0
    if family != "poisson":
        if times is not None:  # the years of a trend differ in size, and so in weight
            refit = history._replace(weights=_weights(counts, line, line.expected)).line(times)
            line = refit._replace(freedom=line.freedom, level_from=line.level_from)
        contagion = float(_contagion(counts, line.expected, line.freedom))
    observed = pearson / line.freedom if line.freedom else None
    tests = observed, p_value, growth, trend_p_value
    return CountFit(line.rate, 1 + contagion * line.rate, average.rate, *tests, line, family, counts, held_fall)


def traced_counts(counts: Array, family: str, count: int, generator: Generator) -> tuple[Frequency, Frequency]:
    """``fit_counts`` in pure JAX for equal years without a trend: the best model, and so many plausible ones."""
    years, rate = len(counts), counts.mean()
    expected = jnp.full(years, rate)
    pearson = ((counts - rate) ** 2).sum() / rate
    traced: tuple[Any, ...] = rate, 1 / counts.sum(), 0.0, expected, math.nan, pearson
    line = _Line(*traced, years - 1, influence=np.full(years, 1 / years))  # type: ignore[misc,call-arg]
    fit = CountFit.unchecked(rate=rate, line=line, counts=counts, family="poisson")
    poisson = fit.draw(count, generator)
    if family == "poisson":
        return Poisson.unchecked(rate=rate), poisson
    is_overdispersed = (family != "auto") | (pearson > special.chdtri(years - 1, _SIZE_OF_TESTS))
    dispersion = 1 + is_overdispersed * rate * _contagion(counts, expected, years - 1)
    vars(fit)["family"] = "negative_binomial"
    wider = fit.draw(count, generator)
    rates, dispersions = (
        jnp.where(is_overdispersed, wider.rate, poisson.rate),
        jnp.where(is_overdispersed, wider.variance_ratio, 1),
    )
    return NegativeBinomial.unchecked(rate=rate, dispersion=dispersion), NegativeBinomial.unchecked(
        rate=rates, dispersion=dispersions
    )
