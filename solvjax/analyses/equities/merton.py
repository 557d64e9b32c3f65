"""From a price history to whether jumps matter, and the capital that Black-Scholes would leave out."""

from __future__ import annotations

import math

from solvjax.analyses.equities.equity import (
    FEW_PERIODS,
    LABELS,
    EquityFigures,
    allowing_for_clusters,
    split_sentences,
    tail_warnings,
    turbulent_variance,
    with_mean,
)
from solvjax.analyses.equities.history import Dates, History, read_history
from solvjax.capital.options import OptionValue, option_value
from solvjax.capital.ruin import CapitalCurve, capital_curve
from solvjax.core.checks import Data, choice, finite, positive, probability
from solvjax.core.errors import InputError
from solvjax.core.record import static
from solvjax.core.result import Result, Summary, Table
from solvjax.core.status import Status
from solvjax.core.text import figure, percent
from solvjax.core.types import Document, Progress, Real
from solvjax.fitting.estimators.together import together
from solvjax.fitting.fit import Fit
from solvjax.inference.diagnostics.jumps import JumpTest, jump_test, likelihood_ratio
from solvjax.inference.diagnostics.return_tails import TailTest, tail_test
from solvjax.inference.resampling.bootstrap import SCHEMES
from solvjax.inference.resampling.dependence import ClusteringTest, clustering_test
from solvjax.inference.resampling.uncertainty import Plan, Uncertainty, figures_table, parameter_table
from solvjax.models.merton import Merton
from solvjax.models.merton.cumulants import matched_fit
from solvjax.runtime.threads import Pool

_TEST_REPLICATES = 499
_SIZE_OF_TEST = 0.05


class ReturnAnalysis(Result):
    """The jump-diffusion of a price history, as `analyse_returns` returns it. See there for an example.

    Attributes:
        fit: The maximum likelihood fit, per period.
        moment_estimate: The method-of-moments estimate; None if it is infeasible.
        periods_per_year: The number of returns in a year.
        periods_source: Where that number comes from, in words.
        horizon: In years.
        terms: The liability's terms and the probability of ruin, as `target_capital` takes them, for one year.
        figures: By name: the `capital` at the horizon, the `black_scholes_capital`, the `shortfall` between them, and
            more.
        call: The European call's value.
        put: The European put's value.
        curve: Capital against the jumps' share of the variance; None if the fit has no jumps.
        test: The likelihood-ratio test for jumps; None without replicates.
        uncertainty: The bootstrap of the figures; None without replicates.
        warnings: What a reader of the figures must know.
        drift_source: Where the capital's drift comes from, in words.
        clustering: The test for volatility clustering.
        tail: The check of the fit against the most extreme returns.
        history: The log returns, with their labels.
    """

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
    capital_model: Merton
    """Per period: the returns' first four cumulants, at the drift that the capital assumes."""
    drift_source: str = static()
    clustering: ClusteringTest
    tail: TailTest
    history: History

    def to_dict(self) -> Document:
        """The figures by name, as the command's JSON has them."""
        test = self.test and {
            "statistic": self.test.statistic,
            "p_value": self.test.p_value,
            "replicates": len(self.test.null),
        }
        outliers = [
            {
                "when": str(self.history.labels[place]),
                "log_return": self.fit.data[place],
                "chance": exceedance,
                "split": split,
            }
            for place, exceedance, split in self.tail.outliers
        ]
        return {
            "fit": self.fit.to_dict(),
            "standard_errors": self.fit.standard_errors,
            "moment_estimate": self.moment_estimate and self.moment_estimate.parameters,
            "normal_log_likelihood": self.fit.log_likelihood - likelihood_ratio(self.fit) / 2,
            "returns": len(self.fit.data),
            "periods_per_year": self.periods_per_year,
            "annual": self.fit.model.over(self.periods_per_year).parameters,
            "horizon_years": self.horizon,
            **self.terms,
            **self.figures,
            "options": {"call": self.call.to_dict(), "put": self.put.to_dict()},
            "capital_curve": self.curve and vars(self.curve),
            "jump_test": test,
            "capital_model": self.capital_model.parameters,
            "clustering_test": self.clustering._asdict(),
            "tail_test": self.tail._asdict() | {"outliers": outliers},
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

    def _capital_sentences(self) -> list[str]:
        figures = self.figures
        ends = self.uncertainty.figures["capital"] if self.uncertainty else {}
        interval = ""
        if self.uncertainty and ends["lower"] is not None:
            confidence = percent(self.uncertainty.confidence)
            interval = f", with a {confidence} interval from {figure(ends['lower'], 4)} to {figure(ends['upper'], 4)}"
        return [
            f"For a liability of {figure(self.terms['liability'])} and a ruin probability of "
            f"{percent(self.terms['ruin_probability'])} after {figure(self.horizon)} year(s), the target capital is "
            f"{figure(figures['capital'])}{interval}. It assumes a mean log return of "
            f"{percent(round(figures['annual_drift'], 4), 3)} a year ({self.drift_source}). At zero drift it is "
            f"{figure(figures['zero_drift_capital'])}.",
            "That rests on the returns' own variance, skewness and kurtosis. Black-Scholes with their variance and "
            f"that drift gives {figure(figures['black_scholes_capital'])}. Over a single period the two are "
            f"{figure(figures['period_capital'], 4)} and {figure(figures['period_black_scholes_capital'], 4)}.",
        ]

    def _clustering_sentence(self) -> str:
        p_value = f"p = {figure(self.clustering.p_value, 2)}" if self.clustering.p_value > 1e-6 else "p < 0.000001"
        if self.clustering.p_value >= _SIZE_OF_TEST:
            return f"Volatility shows no clusters ({p_value})."
        text = (
            f"Volatility clusters ({p_value}), so a bad year is likelier than the capital assumes. At the volatility "
            f"of the most turbulent year observed, it would be {figure(self.figures['turbulent_capital'])}."
        )
        if self.uncertainty is None or self.uncertainty.bootstrap.scheme != "block":
            return text
        return (
            f"{text} The intervals come from a block bootstrap, and the capital's reaches as far up as that figure's."
        )

    def _answer(self) -> list[str]:
        return [
            # A real price does lose a third in a day, so a 3-for-2 split is only a warning.
            *split_sentences(self.tail, self.history, 1.7),
            *self._capital_sentences(),
            self._verdict(),
            f"A year has {figure(self.periods_per_year)} periods ({self.periods_source}; `periods_per_year` changes "
            f"it). Periods are taken as independent, so jumps average out over long horizons.",
            self._clustering_sentence(),
        ]

    def summary(self) -> Summary:
        title = f"Capital and prices at {figure(self.horizon)} year(s), unless marked"
        moments = self.moment_estimate.parameters if self.moment_estimate else {}
        annual = self.fit.model.over(self.periods_per_year).parameters
        scales = [
            (name, moments.get(name), value, annual[name], self.capital_model.parameters[name])
            for name, value in self.fit.model.parameters.items()
        ]
        sides = [vars(greeks) for option in (self.call, self.put) for greeks in (option.merton, option.black_scholes)]
        option_terms = (
            f"Spot {figure(self.call.spot)}, strike {figure(self.call.strike)}, {figure(self.horizon)} year(s), annual "
            f"rate {percent(self.call.rate)}. By the likelihood's fit. BS: Black-Scholes at its variance. "
            "Vega, theta and rho are annual."
        )
        tables = [
            figures_table(title, LABELS, self.figures, self.uncertainty),
            parameter_table(self.fit, self.uncertainty, "Fit, per period"),
            Table(
                "The two steps of the fit, and the model behind the capital; per period unless annual",
                ("parameter", "moments", "likelihood", "annual", "for capital"),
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
    drift: float | None = None,
    ruin_probability: float = 0.005,
    liability: float = 100.0,
    liability_drift: float = 0.0,
    liability_sigma: float = 0.0,
    spot: float = 100.0,
    strike: float | None = None,
    rate: float = 0.0,
    replicates: int = 2000,
    seed: int = 0,
    scheme: str = "auto",
    interval: str | None = None,
    confidence: float = 0.95,
    progress: Progress | None = None,
) -> ReturnAnalysis:
    """Merton's jump-diffusion fitted to a price history, with the capital and option prices that it implies.

    The capital is what must be held beside a liability, all in this asset, to keep the probability of ruin at the
    horizon to `ruin_probability` (Planchet and Thérond, 2005). It comes from a model that matches the returns' first
    four cumulants, and is set beside that of Black-Scholes. Jumps and volatility clustering are tested, as in
    `solvjax merton`.

    Args:
        series: Prices, or log returns. Without dates, the oldest comes first.
        dates: The date of each. A pandas Series with a date index needs none.
        returns: Whether the series holds log returns.
        periods_per_year: The number of returns in a year. By default it is inferred from any dates.
        fit_jump_mean: Whether to estimate the mean of the jumps, which is otherwise zero.
        horizon: Of the capital and of the options, in years.
        drift: The mean log return a year that the capital assumes; by default the returns' own.
        ruin_probability: The probability that the assets fall short of the liability at the horizon.
        liability: Its value today.
        liability_drift: Its annual growth rate.
        liability_sigma: Its annual volatility.
        spot: The asset's price today, for the options.
        strike: Their strike; by default the spot.
        rate: The annual risk-free rate.
        replicates: The number of bootstrap refits; 0 skips the intervals and the test for jumps.
        seed: Of the random draws.
        scheme: One of those of `bootstrap`; or `"auto"`, which is `"block"` if volatility clusters and otherwise
            `"resample"`.
        interval: A method of `Bootstrap.interval`; by default the scheme's own.
        confidence: The level of the intervals.
        progress: Is called with the work done and the total, as a `ProgressBar` can be.

    Returns:
        The `fit`, the `figures` of capital, the `call` and the `put`, the `test` for jumps and the `uncertainty`.

    Raises:
        InputError: If a price is not positive, the dates repeat or have no regular period, or the annual volatility
            exceeds 500%, as that of returns in per cent does.

    Examples:
        >>> import numpy as np
        >>> import solvjax as sj
        >>> returns = 0.01 * np.random.default_rng(1).standard_t(3, size=300)
        >>> found = sj.analyse_returns(returns, returns=True, periods_per_year=252, drift=0.04, replicates=0)
        >>> [round(found.figures[name]) for name in ("capital", "black_scholes_capital")]
        [96, 96]

        Jumps average out over a year, but matter over one day.

        >>> [round(found.figures[name]) for name in ("period_capital", "period_black_scholes_capital")]
        [8, 5]
    """
    choice(scheme, "scheme", ("auto", *SCHEMES))
    if drift is not None:
        finite(drift, "`drift`")
        if abs(drift) >= 1:
            raise InputError(f"`drift` is {drift:g}, but must be a mean log return a year, such as 0.04 for 4%.")
    strike = spot if strike is None else strike
    probability(ruin_probability, "ruin_probability", 0.005)
    for name, value in {"horizon": horizon, "liability": liability, "spot": spot, "strike": strike}.items():
        positive(value, name)
    positive(liability_sigma, "liability_sigma", or_zero=True)
    finite([rate, liability_drift], "The rate or the liability's drift")
    history = read_history(series, dates, returns, periods_per_year)
    year = history.periods_per_year
    with Pool(1) as pool:  # a core would otherwise idle while the fit compiles
        pool.submit(option_value, Merton(0.0, 0.2, 1.0, 0.1), spot, strike, horizon, rate, "call")
        fit = Merton.fit(history.returns, fit_jump_mean=fit_jump_mean)
    fit.require_usable()
    if (volatility := (year * fit.model.variance()) ** 0.5) > 5:
        raise InputError(
            f"These returns have an annual volatility of {percent(volatility)}. If they are in per cent, divide them "
            "by 100. Otherwise check `periods_per_year` and the largest moves."
        )

    clustering = clustering_test(fit.data)
    if scheme == "auto":
        scheme = "block" if clustering.p_value < _SIZE_OF_TEST else "resample"
    plan = Plan(replicates, seed, scheme, interval, confidence, progress)
    matched = matched_fit(fit, scheme == "parametric")
    capital_model = matched.model if drift is None else with_mean(matched.model, drift / year)
    both = together([fit, matched])
    terms = ruin_probability, liability, liability_drift, liability_sigma, spot, strike, rate
    turbulent = turbulent_variance(fit.data, year * max(horizon, 1))
    statistic = EquityFigures(
        year, horizon, math.nan if drift is None else drift, turbulent, *terms, year * horizon < FEW_PERIODS
    )

    def curve_of_capital() -> CapitalCurve | None:
        at_horizon = capital_model.over(year * horizon)
        return capital_curve(at_horizon, **statistic.terms(horizon)) if fit.model.intensity else None

    # Compiling takes longer than the refits do, so the small jobs compile beside the large ones.
    with Pool(1) as pool:
        figures = pool.submit(statistic.of, both.model)
        annual = fit.model.over(year)
        options = [pool.submit(option_value, annual, spot, strike, horizon, rate, kind) for kind in ("call", "put")]
        curve = pool.submit(curve_of_capital)
        pool.submit(lambda: fit.standard_errors)
        test = jump_test(fit, min(replicates, _TEST_REPLICATES), seed) if replicates else None
        uncertainty = plan.run(both, statistic)
    if uncertainty and scheme == "block" and clustering.p_value < _SIZE_OF_TEST:
        uncertainty = allowing_for_clusters(uncertainty, liability, horizon)
    call, put = (option.result() for option in options)
    try:
        moment_estimate = Merton.from_moments(fit.data)
    except InputError:  # infeasible, which the summary says
        moment_estimate = None
    tail = tail_test(fit.model, fit.data)
    warnings = [
        *history.warnings,
        *split_sentences(tail, history),
        *tail_warnings(tail, history),
        *fit.warnings,
        *(uncertainty.warnings if uncertainty else ()),
        *(test.warnings if test else ()),
    ]
    estimates = {name: value for name, value in figures.result().items() if name in LABELS}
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
        capital_model=capital_model,
        drift_source="as earned in these returns; `drift` changes it" if drift is None else "as given",
        clustering=clustering,
        tail=tail,
        history=history,
    )
