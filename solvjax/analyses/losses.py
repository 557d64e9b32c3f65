"""From a column of losses to a quantile with its bias, interval and model risk."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from solvjax.analyses.comparison import Quantile, comparison_table, empirical_quantile, fitted_quantile, verdicts
from solvjax.inference.adequacy import ChiSquareTest, ExceedanceTest, chi_square_test, exceedance_test
from solvjax.inference.empirical import size_for_upper_end
from solvjax.inference.runner import Progress
from solvjax.inference.uncertainty import Plan, Uncertainty, parameter_table
from solvjax.models.blended import Blended
from solvjax.models.fit import Fit
from solvjax.models.lognormal import Lognormal
from solvjax.numerics.checks import column, probability
from solvjax.numerics.record import static
from solvjax.numerics.result import Result, Summary, Table, figure, percent

_TEST_REPLICATES = 2000


class LossAnalysis(Result):
    """The blended fit of some losses, beside the lognormal's quantile and the data's own."""

    level: float
    fit: Fit
    lognormal_fit: Fit
    comparison: dict[str, Quantile]
    uncertainty: Uncertainty | None
    exceedance: ExceedanceTest
    chi_square: ChiSquareTest
    zeros_dropped: int
    warnings: tuple[str, ...] = static()

    @property
    def quantile(self) -> float:
        """The blended model's quantile."""
        return self.comparison["blended"].quantile

    def to_dict(self) -> dict[str, Any]:
        """The result as ``solvjax blended --json`` prints it."""
        return {
            "level": self.level,
            "quantile": self.quantile,
            "scr": self.comparison["blended"].scr,
            "fit": self.fit.to_dict(),
            "standard_errors": self.fit.standard_errors,
            "lognormal_fit": self.lognormal_fit.to_dict(),
            "comparison": {name: vars(row) for name, row in self.comparison.items()},
            "bootstrap": self.uncertainty and self.uncertainty.to_dict(),
            "lognormal_tests": {"exceedance": vars(self.exceedance), "chi_square": vars(self.chi_square)},
            "zeros_dropped": self.zeros_dropped,
        }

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
        (least, lowest), (most, highest) = ranked[0], ranked[-1]
        spread = (
            f"Model risk: the quantile runs from {figure(least)} ({lowest}) to {figure(most)} ({highest}), "
            f"a factor of {figure(most / least, 3)}."
        )
        return [f"{answer}.", spread, *verdicts(self.comparison, self.level)]

    def summary(self) -> Summary:
        exceedance, chi_square = self.exceedance, self.chi_square
        above = f"losses above its {percent(exceedance.level)} quantile"
        tests = [
            (above, exceedance.count, exceedance.p_value, exceedance.bootstrap_p_value),
            (f"chi-square, {len(chi_square.counts)} classes", chi_square.statistic, chi_square.p_value, None),
        ]
        tables = [
            comparison_table(self.comparison, self.level, self.uncertainty),
            parameter_table(self.fit, self.uncertainty, "Blended fit"),
            Table("Is the lognormal enough?", ("test", "statistic", "p-value", "bootstrap p-value"), tests),
        ]
        return Summary(
            f"Lognormal-Pareto analysis of {len(self.fit.data):,} losses", self._answer(), tables, self.warnings
        )


def analyse_losses(
    losses: Any,
    *,
    level: float = 0.995,
    drop_zeros: bool = False,
    replicates: int = 10_000,
    seed: int = 0,
    scheme: str = "resample",
    interval: str | None = None,
    confidence: float = 0.95,
    progress: Progress | None = None,
    **options: Any,
) -> LossAnalysis:
    """Everything that ``solvjax blended`` shows. ``options`` are those of ``Blended.fit``."""
    probability(level, "level")
    plan = Plan(replicates, seed, scheme, interval, confidence, progress)
    given = column(losses, "losses")
    zeros = (given.values == 0) & drop_zeros
    warnings = []
    if zeros.any():
        warnings.append(
            f"{zeros.sum():,} zeros of {zeros.size:,} values were left out ({given.places(zeros)}). "
            "The figures describe the positive losses only."
        )
    positive = given.without(zeros)
    fit, lognormal = Blended.fit(positive, **options), Lognormal.fit(positive)
    fit.require_usable()

    def quantile_of(model: Any) -> dict[str, Any]:
        return {"quantile": model.quantile(level)}

    def beside() -> tuple[Uncertainty | None, ExceedanceTest, ChiSquareTest]:
        _ = fit.standard_errors, fit.model.mean(), lognormal.model.mean()
        quiet = Plan(replicates, seed, scheme, interval, confidence, None)
        exceedance = exceedance_test(lognormal, 0.998, min(replicates, _TEST_REPLICATES), seed)
        return quiet.run(lognormal, quantile_of), exceedance, chi_square_test(lognormal, replicates=0)

    # Compiling takes longer than the refits do, so the small jobs compile beside the large one.
    with ThreadPoolExecutor(1) as pool:
        small_jobs = pool.submit(beside)
        uncertainty = plan.run(fit, lambda model: quantile_of(model) | model.parameters)
        lognormal_uncertainty, exceedance, chi_square = small_jobs.result()

    comparison = {
        "lognormal": fitted_quantile(lognormal, level, lognormal_uncertainty),
        "blended": fitted_quantile(fit, level, uncertainty),
        "empirical": empirical_quantile(fit.data, level, confidence),
    }
    warnings += [*fit.warnings, *(uncertainty.warnings if uncertainty else ())]
    warnings += [
        f"Lognormal: {warning}" for warning in (lognormal_uncertainty.warnings if lognormal_uncertainty else ())
    ]
    if np.isinf(comparison["empirical"].upper or 0):
        warnings.append(
            f"{len(fit.data):,} losses cannot bound the {percent(level)} quantile from above without a model: "
            f"that takes {size_for_upper_end(level, confidence):,}."
        )
    return LossAnalysis(
        level, fit, lognormal, comparison, uncertainty, exceedance, chi_square, int(zeros.sum()), tuple(warnings)
    )
