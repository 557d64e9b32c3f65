"""From a column of losses to a quantile with its bias, interval and model risk."""

from __future__ import annotations

from typing import Any

import numpy as np

from solvjax.analyses.claim_sizes import claims
from solvjax.analyses.claim_sizes.comparison import (
    Quantile,
    comparison_table,
    empirical_quantile,
    fitted_quantile,
    tail_quantiles,
    verdicts,
)
from solvjax.core.checks import Data, probability
from solvjax.core.errors import InputError
from solvjax.core.record import static
from solvjax.core.result import Result, Summary, Table
from solvjax.core.text import figure, percent
from solvjax.core.types import Document, Progress, Real
from solvjax.fitting.fit import Fit
from solvjax.fitting.observation import Observation
from solvjax.inference.diagnostics.adequacy import ChiSquareTest, ExceedanceTest, chi_square_test, exceedance_test
from solvjax.inference.empirical import size_for_upper_end
from solvjax.inference.resampling.statistic import FixedStatistic
from solvjax.inference.resampling.uncertainty import Plan, Uncertainty, figures_table, parameter_table
from solvjax.inference.tail.quantile import TailQuantile, tail_quantile
from solvjax.models.blended import Blended
from solvjax.models.lognormal import Lognormal
from solvjax.runtime.threads import Pool

_TEST_REPLICATES = 2000


class _BlendedFigures(FixedStatistic):
    """What the bootstrap follows: the quantile of the reported claims, the parameters and any annual figures."""

    observation: Observation
    level: float = static()
    claims_per_year: float | None = static()

    @property
    def is_heavy(self) -> bool:
        return self.claims_per_year is not None

    def __call__(self, model: Blended) -> dict[str, Real]:
        reported = self.observation.reported(model)
        annual = claims.annual_figures(reported, reported, self.claims_per_year, self.level)
        return {"quantile": reported.quantile(self.level), **model.parameters, **annual}


class LossAnalysis(Result):
    """The blended model beside other methods, as `analyse_losses` returns it. See there for an example.

    Attributes:
        level: The probability level of the quantiles.
        fit: The blended fit.
        lognormal_fit: The lognormal fit.
        comparison: By method, the `quantile`, `mean` and `scr`, with any interval and test.
        uncertainty: The bootstrap of the blended fit; None without replicates.
        exceedance: The binomial test of the lognormal's tail; None under a limit.
        chi_square: Pearson's test of the lognormal; None under a limit.
        annual: The figures of a year's total; empty without `claims_per_year`.
        zeros_dropped: The number of zeros left out.
        warnings: What a reader of the figures must know.
    """

    level: float
    fit: Fit[Blended]
    lognormal_fit: Fit[Lognormal]
    comparison: dict[str, Quantile]
    uncertainty: Uncertainty | None
    exceedance: ExceedanceTest | None
    chi_square: ChiSquareTest | None
    annual: dict[str, float]
    zeros_dropped: int
    warnings: tuple[str, ...] = static()
    tail: TailQuantile | None = None
    """The figure that rests on the largest losses alone; None if there are too few."""

    @property
    def is_contradicted(self) -> bool:
        """Whether the blended quantile fails its binomial test, or lies outside the interval that the tail gives."""
        p_value = self.comparison["blended"].p_value
        is_outside = self.tail is not None and not self.tail.lower <= self.quantile <= self.tail.upper
        return is_outside or (p_value is not None and p_value < 0.05)

    @property
    def quantile(self) -> float:
        """The blended model's quantile."""
        return self.comparison["blended"].quantile

    def to_dict(self) -> Document:
        """The figures by name, as the command's JSON has them."""
        return {
            "level": self.level,
            "quantile": self.quantile,
            "contradicted": self.is_contradicted,
            "tail_quantile": self.tail
            and {"quantile": self.tail.estimate, "lower": self.tail.lower, "upper": self.tail.upper},
            "scr": self.comparison["blended"].scr,
            "fit": self.fit.to_dict(),
            "standard_errors": self.fit.standard_errors,
            "lognormal_fit": self.lognormal_fit.to_dict(),
            "comparison": {name: vars(row) for name, row in self.comparison.items()},
            "bootstrap": self.uncertainty and self.uncertainty.to_dict(),
            "lognormal_tests": {
                name: vars(test) if (test := getattr(self, name)) else None for name in ("exceedance", "chi_square")
            },
            "annual": self.annual or None,
            "zeros_dropped": self.zeros_dropped,
        }

    def _verdict(self) -> str:
        """Whether the blended figure stands, and the figure from the tail."""
        sound = ""
        if self.tail:
            sound = f" {self.tail.sentence()} That rests on the tail alone, as solvjax severity shows."
        if self.is_contradicted:
            return f"The largest losses contradict the blended model, so do not use its figures.{sound}"
        return f"The largest losses do not contradict it.{sound}"

    def _answer(self) -> list[str]:
        answer = f"The {percent(self.level)} quantile of the blended model is {figure(self.quantile)}"
        figures = self.uncertainty.figures["quantile"] if self.uncertainty else {}
        if self.uncertainty and figures["lower"] is not None:
            answer += (
                f", with a {percent(self.uncertainty.confidence)} interval from {figure(figures['lower'])} to "
                f"{figure(figures['upper'])}. Its bias is about {figure(figures['bias'], 3)} (Monte Carlo error "
                f"{figure(figures['bias_error'], 2)}), and without that bias it is {figure(figures['corrected'])}"
            )
        ranked = sorted((row.quantile, name) for name, row in self.comparison.items())
        (least, lowest) = ranked[0]
        (most, highest) = ranked[-1]
        spread = (
            f"Model risk: the quantile runs from {figure(least)} ({lowest}) to {figure(most)} ({highest}), "
            f"a factor of {figure(most / least, 3)}."
        )
        year = claims.SINGLE_CLAIMS
        if self.annual:
            net = (
                "has no SCR, as the mean is infinite"
                if np.isnan(self.annual["scr"])
                else f"is {figure(self.annual['scr'])} net of the mean"
            )
            year = f"The quantile of a year's total is {figure(self.annual['annual_quantile'])}, and {net}."
        opening = [self._verdict(), f"{answer}."] if self.is_contradicted else [f"{answer}.", self._verdict()]
        return [*opening, year, spread, *verdicts(self.comparison, self.level)]

    def summary(self) -> Summary:
        tables = [comparison_table(self.comparison, self.level, self.uncertainty)]
        if self.annual:
            title = f"A year of {figure(self.annual['claims_per_year'])} claims, blended model"
            tables.append(figures_table(title, claims.annual_labels(self.annual), self.annual, self.uncertainty))
        tables.append(parameter_table(self.fit, self.uncertainty, "Blended fit"))
        if (exceedance := self.exceedance) and (chi_square := self.chi_square):
            above = f"losses above its {percent(exceedance.level)} quantile"
            tests = [
                (above, exceedance.count, exceedance.p_value, exceedance.bootstrap_p_value),
                (f"chi-square, {len(chi_square.counts)} classes", chi_square.statistic, chi_square.p_value, None),
            ]
            tables.append(
                Table("Is the lognormal enough?", ("test", "statistic", "p-value", "bootstrap p-value"), tests)
            )
        return Summary(
            f"Lognormal-Pareto analysis of {len(self.fit.data):,} losses", self._answer(), tables, self.warnings
        )


def analyse_losses(
    losses: Data,
    *,
    level: float = 0.995,
    drop_zeros: bool = False,
    deductible: float | None = None,
    limit: float | None = None,
    claims_per_year: float | None = None,
    k: int | None = None,
    replicates: int = 10_000,
    seed: int = 0,
    scheme: str = "resample",
    interval: str | None = None,
    confidence: float = 0.95,
    progress: Progress | None = None,
    **options: Any,
) -> LossAnalysis:
    """A quantile of one loss under the blended lognormal-Pareto model, with its bias, interval and model risk.

    The model is Planchet and Thérond's. Its quantile is bootstrapped, and compared with the lognormal's, those of
    extreme value estimators and the sample's own, as in `solvjax blended`.

    Args:
        losses: The amount of each loss.
        level: The probability level of the quantile.
        drop_zeros: Whether to leave out zeros, which are otherwise refused.
        deductible: The point of left truncation: smaller claims are not seen, and the amounts include it.
        limit: The point of right censoring: larger claims are recorded at this amount.
        claims_per_year: The Poisson rate. It adds the quantile of a year's total, its SCR and return levels.
        k: The number of losses for the extreme value estimators; by default chosen from the data.
        replicates: The number of bootstrap refits; 0 skips the bootstrap.
        seed: Of the random draws.
        scheme: `"resample"`, `"parametric"` or `"block"`, as for `bootstrap`.
        interval: A method of `Bootstrap.interval`; by default the scheme's own.
        confidence: The level of the intervals.
        progress: Is called with the work done and the total, as a `ProgressBar` can be.
        **options: Those of `Blended.fit`, such as `max_tail_share`.

    Returns:
        The `quantile`, the `fit`, its bootstrap `uncertainty` and the `comparison` with other methods.

    Raises:
        InputError: If the losses are too few, not positive or contradict the stated terms, or an option is out of
            range.

    Examples:
        >>> import numpy as np
        >>> import solvjax as sj
        >>> claims = np.random.default_rng(1).lognormal(size=300)
        >>> found = sj.analyse_losses(claims, replicates=0)
        >>> round(found.quantile), round(found.comparison["lognormal"].quantile)
        (26, 10)
    """
    probability(level, "level")
    plan = Plan(replicates, seed, scheme, interval, confidence, progress)
    positive, zeros, warnings = claims.without_zeros(losses, drop_zeros)
    observation = Observation.common(deductible, limit)
    fit = Blended.fit(positive, deductible=deductible, limit=limit, **options)
    lognormal = Lognormal.fit(positive, deductible=deductible, limit=limit)
    lognormal.require_usable()
    fit.require_usable()
    statistic = _BlendedFigures(observation, level, claims_per_year)

    def test_the_lognormal() -> tuple[ExceedanceTest | None, ChiSquareTest | None]:
        if limit is not None:
            return None, None
        exceedance = exceedance_test(lognormal, 0.998, min(replicates, _TEST_REPLICATES), seed)
        return exceedance, chi_square_test(lognormal, replicates=0)

    estimates = statistic.of(fit.model)
    annual = {name: estimates[name] for name in claims.annual_labels(estimates)}
    # Compiling takes longer than the refits do, so the small jobs compile beside the large one.
    with Pool(1) as pool:
        pool.submit(lambda: (fit.standard_errors, fitted_quantile(fit, level)))
        tests = pool.submit(test_the_lognormal)
        lognormal_row = pool.submit(fitted_quantile, lognormal, level)
        tails = pool.submit(tail_quantiles, fit.data, level, k, deductible, limit)
        uncertainty = plan.run(fit, statistic)
    exceedance, chi_square = tests.result()
    tail_rows, tail_notes = tails.result()

    comparison = {
        "lognormal": lognormal_row.result(),
        "blended": fitted_quantile(fit, level, uncertainty),
        **tail_rows,
        "empirical": empirical_quantile(fit.data, level, confidence, limit),
    }
    if claims_per_year is not None:
        mean = claims_per_year * comparison["blended"].mean
        annual |= {
            "claims_per_year": claims_per_year,
            "mean": mean,
            "scr": annual["annual_quantile"] - mean if mean < np.inf else np.nan,
        }
    warnings += [
        *fit.warnings,
        *claims.truncation_warnings(fit.data, deductible),
        *(uncertainty.warnings if uncertainty else ()),
    ]
    warnings += [
        *(f"lognormal: {warning}" for warning in lognormal.warnings if warning not in fit.warnings),
        *tail_notes,
    ]
    if deductible:
        warnings.append(
            f"The quantiles and means are those of the claims above the deductible of {figure(deductible)}."
        )
    if limit is not None:
        warnings.append(
            "The models' figures are for uncapped losses, the empirical ones for capped. The lognormal is not tested."
        )
    try:
        tail = tail_quantile(fit.data, level, confidence, seed, deductible=deductible, limit=limit)
    except InputError as reason:
        tail = None
        warnings.append(f"There is no figure from the tail alone. {reason}")
    if len(fit.data) < size_for_upper_end(level, confidence):
        warnings.append(
            f"{len(fit.data):,} losses cannot bound the {percent(level)} quantile from above without a model: "
            f"that takes {size_for_upper_end(level, confidence):,}."
        )
    return LossAnalysis(
        level, fit, lognormal, comparison, uncertainty, exceedance, chi_square, annual, zeros, tuple(warnings), tail
    )
