"""The figures of an equity's capital, as a function of its two models, and the words on its largest moves."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri

from solvjax.analyses.equities.history import History
from solvjax.capital.options import call_and_put
from solvjax.capital.ruin import target_capital
from solvjax.core.checks import listing
from solvjax.core.record import static
from solvjax.core.text import figure
from solvjax.core.types import Real
from solvjax.fitting.estimators.together import Several
from solvjax.inference.diagnostics.return_tails import TailTest
from solvjax.inference.resampling.statistic import FixedStatistic
from solvjax.inference.resampling.uncertainty import Uncertainty
from solvjax.models.merton import Merton
from solvjax.runtime import batches

LABELS = {
    "capital": "capital, with jumps",
    "zero_drift_capital": "capital, at zero drift",
    "turbulent_capital": "capital, turbulent year",
    "black_scholes_capital": "capital, Black-Scholes",
    "shortfall": "capital left out",
    "period_capital": "one period, with jumps",
    "period_black_scholes_capital": "one period, Black-Scholes",
    "call": "call price",
    "put": "put price",
    "annual_drift": "drift, annual",
    "annual_volatility": "volatility, annual",
    "jump_share": "jump share of variance",
}
FEW_PERIODS = 20
"""Over fewer periods, four cumulants do not settle the tail, so the likelihood's fit is asked too."""


def with_mean(model: Merton, mean: Real) -> Merton:
    """The same model, moved to this mean."""
    return model.replace(drift=model.drift + mean - model.mean())


class EquityFigures(FixedStatistic):
    """What the bootstrap follows: the figures of ``LABELS``, and the fit's parameters.

    It takes the likelihood's fit, and the model that is matched to the returns' cumulants. ``drift`` is an annual mean
    log return, or NaN for the returns' own. ``turbulent_variance`` is that of one period in the most turbulent year.
    """

    periods_per_year: float
    horizon: float
    drift: float
    turbulent_variance: float
    ruin_probability: float
    liability: float
    liability_drift: float
    liability_sigma: float
    spot: float
    strike: float
    rate: float
    is_short: bool = static()

    def terms(self, years: Real) -> dict[str, Real]:
        """The arguments of ``target_capital`` over so many years."""
        return {
            "ruin_probability": self.ruin_probability,
            "liability": self.liability,
            "liability_drift": self.liability_drift * years,
            "liability_sigma": self.liability_sigma * years**0.5,
        }

    @property
    def is_heavy(self) -> bool:
        return True

    def _black_scholes(self, drift: Real, variance: Real, years: Real) -> Array:
        growth = (drift - self.liability_drift + self.liability_sigma**2 / 2) * years
        deviation = jnp.sqrt((variance + self.liability_sigma**2) * years)
        return self.liability * jnp.expm1(-growth - deviation * ndtri(self.ruin_probability))

    def capital_figures(self, matched: Merton, fitted: Merton) -> dict[str, Real]:
        """The figures of capital. At a horizon of many periods, ``fitted`` plays no part in that at the horizon."""
        year = self.periods_per_year
        drift = jnp.where(jnp.isnan(self.drift), year * matched.mean(), self.drift)
        variance = year * matched.variance()

        def capital_over(model: Merton, years: Array) -> Array:
            return target_capital(with_mean(model, drift / year).over(year * years), **self.terms(years))

        # One loop over the cases compiles in a fraction of the time that a call for each would.
        cases = [(matched, 1 / year), (fitted, 1 / year), (matched, self.horizon)]
        if self.is_short:
            cases.append((fitted, self.horizon))
        found = batches.over(lambda case: capital_over(*case), jax.tree.map(lambda *leaves: jnp.array(leaves), *cases))
        capital = found[2:].max()
        without = self._black_scholes(drift, variance, self.horizon)
        return {
            "capital": capital,
            "zero_drift_capital": (self.liability + capital) * jnp.exp(drift * self.horizon) - self.liability,
            "turbulent_capital": self._black_scholes(drift, year * self.turbulent_variance, self.horizon),
            "black_scholes_capital": without,
            "shortfall": capital - without,
            "period_capital": found[:2].max(),
            "period_black_scholes_capital": self._black_scholes(drift, variance, 1 / year),
            "annual_drift": drift,
            "annual_volatility": jnp.sqrt(variance),
        }

    def __call__(self, models: Several) -> dict[str, Real]:
        fitted, matched = models
        assert isinstance(fitted, Merton)
        assert isinstance(matched, Merton)
        call, put = call_and_put(fitted.over(self.periods_per_year), self.spot, self.strike, self.horizon, self.rate)
        own = {"call": call, "put": put, "jump_share": fitted.jump_share()}
        return self.capital_figures(matched, fitted) | own | fitted.parameters


def turbulent_variance(returns: np.ndarray, periods: float) -> float:
    """The greatest variance in any run of so many returns, or of half of them."""
    length = max(1, min(round(periods), len(returns) // 2))
    running = np.append(0, np.cumsum((returns - returns.mean()) ** 2))
    return float((running[length:] - running[:-length]).max() / length)


def allowing_for_clusters(uncertainty: Uncertainty, liability: float, horizon: float) -> Uncertainty:
    """The intervals, with those of capital reaching up to the most turbulent year's.

    Where volatility clusters, the bad years are the turbulent ones, and a history holds few of them. So blocks alone
    leave the upper end too low: it missed in a quarter of GARCH histories.
    """
    figures = {name: dict(own) for name, own in uncertainty.figures.items()}
    turbulent = figures["turbulent_capital"]
    if turbulent["upper"] is None or turbulent["estimate"] is None:
        return uncertainty
    growth = math.exp((figures["annual_drift"]["estimate"] or 0) * horizon)
    ends = {
        "capital": turbulent["upper"],
        "zero_drift_capital": (liability + turbulent["estimate"]) * growth - liability,
    }
    for name, end in ends.items():
        figures[name]["upper"] = max(figures[name]["upper"] or end, end)
    return uncertainty.replace(figures=figures)


def _move(history: History, place: int) -> str:
    return f"{math.expm1(history.returns[place]):+.1%} ({history.labels[place]})"


def split_sentences(test: TailTest, history: History, least_ratio: float = 1.0) -> list[str]:
    """A sentence for any likely splits that move the price by at least this ratio."""
    large = [each for each in test.outliers if abs(history.returns[each.place]) >= math.log(least_ratio)]
    splits = [f"{_move(history, each.place)} looks like a {each.split}" for each in large if each.split]
    if not splits:
        return []
    remedy = (
        "If these are shares and it was one, use prices that are adjusted for splits. A real move belongs in the data."
    )
    return [f"The move of {listing(splits, 5)}. {remedy}"]


def tail_warnings(test: TailTest, history: History) -> list[str]:
    """What the largest moves say against the fit."""
    warnings = []
    for side, count, p_value in ("falls", test.falls, test.falls_p_value), ("rises", test.rises, test.rises_p_value):
        if p_value < 0.05:
            warnings.append(
                f"The fit is wrong in the tail: {count:,} {side} lie beyond its 0.5% quantile, where it expects "
                f"{figure(test.expected, 3)} (p = {figure(p_value, 2)})."
            )
    ruled_out = []
    for place, probability, split in test.outliers:
        if split is None:
            years = 1 / max(probability * history.periods_per_year, 1e-300)
            ruled_out.append(f"{_move(history, place)}, once in {figure(float(f'{years:.2g}'), 2)} years")
    if ruled_out:
        warnings.append(
            f"The fit all but rules out these returns: {'; '.join(ruled_out[:5])}"
            + (f"; and {len(ruled_out) - 5} more" if len(ruled_out) > 5 else "")
            + ". Check that they are real. The capital allows for them, but the option prices do not."
        )
    return warnings
