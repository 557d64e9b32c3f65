"""From a price history to whether jumps matter, and the capital that Black-Scholes would leave out."""

import jax
import jax.numpy as jnp
from jax import Array

from solvjax.analyses.history import Dates, read_history
from solvjax.capital.options import OptionValue, call_and_put, option_value
from solvjax.capital.ruin import CapitalCurve, capital_curve, target_capital
from solvjax.core.checks import Data, finite, positive, probability
from solvjax.core.errors import InputError
from solvjax.core.record import static
from solvjax.core.result import Result, Summary, Table
from solvjax.core.status import Status
from solvjax.core.text import figure, percent
from solvjax.core.types import Document, Progress, Real
from solvjax.fitting.fit import Fit
from solvjax.inference.jumps import JumpTest, jump_test, likelihood_ratio, normal_log_likelihood
from solvjax.inference.statistic import FixedStatistic
from solvjax.inference.uncertainty import Plan, Uncertainty, figures_table, parameter_table
from solvjax.models.merton import Merton
from solvjax.numerics.padding import Padded
from solvjax.runtime.threads import Pool

_TEST_REPLICATES = 499
_LABELS = {
    "capital": "capital, with jumps",
    "black_scholes_capital": "capital, Black-Scholes",
    "shortfall": "capital left out",
    "period_capital": "one period, with jumps",
    "period_black_scholes_capital": "one period, Black-Scholes",
    "call": "call price",
    "put": "put price",
    "annual_volatility": "volatility, annual",
    "jump_share": "jump share of variance",
}


class _CapitalFigures(FixedStatistic):
    """What the bootstrap follows: the figures of ``_LABELS``, and the parameters."""

    periods_per_year: float
    horizon: float
    ruin_probability: float
    liability: float
    liability_drift: float
    liability_sigma: float
    spot: float
    strike: float
    rate: float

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

    def __call__(self, model: Merton) -> dict[str, Real]:
        year = self.periods_per_year

        def capital_over(each: Merton, years: Array) -> Array:
            return target_capital(each.over(year * years), **self.terms(years))

        # One loop over the four cases compiles in a quarter of the time that four calls would.
        models = jax.tree.map(lambda *pair: jnp.array([*pair, *pair]), model, model.without_jumps())
        spans = jnp.array([self.horizon, self.horizon, 1 / year, 1 / year])
        capital, without, period, period_without = jax.lax.map(lambda case: capital_over(*case), (models, spans))
        call, put = call_and_put(model.over(year), self.spot, self.strike, self.horizon, self.rate)
        volatility = (year * model.variance()) ** 0.5
        values = capital, without, capital - without, period, period_without, call, put, volatility, model.jump_share()
        return dict(zip(_LABELS, values, strict=True)) | model.parameters


class ReturnAnalysis(Result):
    """The jump-diffusion of a price history. The fit is per period; ``figures`` are at the horizon."""

    fit: Fit[Merton]
    moment_estimate: Merton | None
    periods_per_year: float
    periods_source: str = static()
    horizon: float
    terms: dict[str, Real]
    figures: dict[str, float]
    call: OptionValue
    put: OptionValue
    curve: CapitalCurve | None
    test: JumpTest | None
    uncertainty: Uncertainty | None
    warnings: tuple[str, ...] = static()

    def to_dict(self) -> Document:
        """The figures by name, as the command's JSON has them."""
        test = self.test and {
            "statistic": self.test.statistic,
            "p_value": self.test.p_value,
            "replicates": len(self.test.null),
        }
        return {
            "fit": self.fit.to_dict(),
            "standard_errors": self.fit.standard_errors,
            "moment_estimate": self.moment_estimate and self.moment_estimate.parameters,
            "normal_log_likelihood": normal_log_likelihood(Padded.whole(self.fit.data)),
            "returns": len(self.fit.data),
            "periods_per_year": self.periods_per_year,
            "annual": self.fit.model.over(self.periods_per_year).parameters,
            "horizon_years": self.horizon,
            **self.terms,
            **self.figures,
            "options": {"call": self.call.to_dict(), "put": self.put.to_dict()},
            "capital_curve": self.curve and vars(self.curve),
            "jump_test": test,
            "bootstrap": self.uncertainty and self.uncertainty.to_dict(),
        }

    def _verdict(self) -> str:
        ratio = figure(likelihood_ratio(self.fit), 4)
        if self.test is None:
            verdict = f"The likelihood ratio for jumps is {ratio}; its test was skipped."
        else:
            finding = "The returns show jumps" if self.test.p_value <= 0.05 else "The test finds no clear jumps"
            verdict = f"{finding}: likelihood ratio {ratio}, bootstrap p-value {figure(self.test.p_value, 2)}."
        if self.fit.status != Status.CONVERGED:
            return f"{verdict} The fit's status is {self.fit.status}: sigma and the jump parameters are not estimates."
        return (
            f"{verdict} Jumps carry {percent(self.figures['jump_share'], 3)} of the variance, at "
            f"{figure(self.fit.model.intensity * self.periods_per_year, 3)} a year."
        )

    def _answer(self) -> list[str]:
        capital = self.figures["capital"]
        without = self.figures["black_scholes_capital"]
        period = self.figures["period_capital"]
        period_without = self.figures["period_black_scholes_capital"]
        return [
            self._verdict(),
            f"For a liability of {figure(self.terms['liability'])} and a ruin probability of "
            f"{percent(self.terms['ruin_probability'])} after {figure(self.horizon)} year(s), the target capital is "
            f"{figure(capital)}. Black-Scholes at the same variance gives {figure(without)}, which is "
            f"{figure(abs(capital - without), 3)} {'less' if without <= capital else 'more'}. Over a single period the "
            f"two are {figure(period, 4)} and {figure(period_without, 4)}.",
            f"A year has {figure(self.periods_per_year)} periods ({self.periods_source}; `periods_per_year` changes "
            "it). Periods are taken as independent, so jumps average out over long horizons.",
        ]

    def summary(self) -> Summary:
        title = f"Capital and prices at {figure(self.horizon)} year(s), unless marked"
        moments = self.moment_estimate.parameters if self.moment_estimate else {}
        annual = self.fit.model.over(self.periods_per_year).parameters
        scales = [(name, moments.get(name), value, annual[name]) for name, value in self.fit.model.parameters.items()]
        sides = [vars(greeks) for option in (self.call, self.put) for greeks in (option.merton, option.black_scholes)]
        option_terms = (
            f"Spot {figure(self.call.spot)}, strike {figure(self.call.strike)}, {figure(self.horizon)} year(s), annual "
            f"rate {percent(self.call.rate)}. BS: Black-Scholes at the same variance. Vega, theta and rho are annual."
        )
        tables = [
            figures_table(title, _LABELS, self.figures, self.uncertainty),
            parameter_table(self.fit, self.uncertainty, "Fit, per period"),
            Table(
                "The two steps, and the annual scale",
                ("parameter", "moments, per period", "likelihood, per period", "annual"),
                scales,
                "" if moments else "No jump-diffusion has these moments, so the search used its other starts.",
            ),
            Table(
                "European options",
                ("", "call", "call, BS", "put", "put, BS"),
                [(name.replace("_", " "), *(side[name] for side in sides)) for name in sides[0]],
                option_terms,
            ),
        ]
        return Summary(
            f"Jump-diffusion analysis of {len(self.fit.data):,} log returns", self._answer(), tables, self.warnings
        )


def analyse_returns(
    series: Data,
    *,
    dates: Dates = None,
    returns: bool = False,
    periods_per_year: float | None = None,
    fit_jump_mean: bool = False,
    horizon: float = 1.0,
    ruin_probability: float = 0.005,
    liability: float = 100.0,
    liability_drift: float = 0.0,
    liability_sigma: float = 0.0,
    spot: float = 100.0,
    strike: float | None = None,
    rate: float = 0.0,
    replicates: int = 2000,
    seed: int = 0,
    scheme: str = "resample",
    interval: str | None = None,
    confidence: float = 0.95,
    progress: Progress | None = None,
) -> ReturnAnalysis:
    """Everything that ``solvjax merton`` shows, from prices or, with ``returns=True``, log returns.

    ``horizon`` is in years, and the rate and the liability's drift and sigma are annual. The strike
    defaults to the spot. A pandas Series with a date index needs no ``dates``.
    """
    plan = Plan(replicates, seed, scheme, interval, confidence, progress)
    strike = spot if strike is None else strike
    probability(ruin_probability, "ruin_probability", 0.005)
    for name, value in {"horizon": horizon, "liability": liability, "spot": spot, "strike": strike}.items():
        positive(value, name)
    positive(liability_sigma, "liability_sigma", or_zero=True)
    finite([rate, liability_drift], "The rate or the liability's drift")
    history = read_history(series, dates, returns, periods_per_year)
    year = history.periods_per_year
    warnings = history.warnings
    fit = Merton.fit(history.returns, fit_jump_mean=fit_jump_mean)
    fit.require_usable()
    if (volatility := (year * fit.model.variance()) ** 0.5) > 5:
        raise InputError(
            f"These returns have an annual volatility of {percent(volatility)}. If they are in per cent, divide them "
            "by 100. Otherwise check `periods_per_year` and the largest moves."
        )

    statistic = _CapitalFigures(
        year, horizon, ruin_probability, liability, liability_drift, liability_sigma, spot, strike, rate
    )

    def curve_of_capital() -> CapitalCurve | None:
        at_horizon = fit.model.over(year * horizon)
        return capital_curve(at_horizon, **statistic.terms(horizon)) if fit.model.intensity else None

    # Compiling takes longer than the refits do, so the small jobs compile beside the large ones.
    with Pool(1) as pool:
        figures = pool.submit(statistic.of, fit.model)
        annual = fit.model.over(year)
        options = [pool.submit(option_value, annual, spot, strike, horizon, rate, kind) for kind in ("call", "put")]
        curve = pool.submit(curve_of_capital)
        pool.submit(lambda: fit.standard_errors)
        test = jump_test(fit, min(replicates, _TEST_REPLICATES), seed) if replicates else None
        uncertainty = plan.run(fit, statistic)
    call, put = (option.result() for option in options)
    try:
        moment_estimate = Merton.from_moments(fit.data)
    except InputError:  # infeasible, which the summary says
        moment_estimate = None
    warnings += [
        *fit.warnings,
        *(uncertainty.warnings if uncertainty else ()),
        *(test.warnings if test else ()),
    ]
    estimates = {name: value for name, value in figures.result().items() if name in _LABELS}
    return ReturnAnalysis(
        fit=fit,
        moment_estimate=moment_estimate,
        periods_per_year=year,
        periods_source=history.periods_source,
        horizon=horizon,
        terms=statistic.terms(1),
        figures=estimates,
        call=call,
        put=put,
        curve=curve.result(),
        test=test,
        uncertainty=uncertainty,
        warnings=tuple(warnings),
    )
