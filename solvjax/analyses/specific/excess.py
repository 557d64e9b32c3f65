"""From single claims to a specific adjustment factor for excess-of-loss reinsurance, with its interval."""

import numpy as np

from solvjax.analyses.specific.filing import Filing, check_replicates, filing_answer
from solvjax.core.checks import Data, column
from solvjax.core.record import static
from solvjax.core.result import Result, Summary
from solvjax.core.types import Document
from solvjax.inference.resampling.intervals import order_statistics
from solvjax.numerics import normality
from solvjax.regulation.regimes import Date
from solvjax.regulation.specific import Steps, excess_of_loss_factor, lognormal_factor
from solvjax.regulation.standard_formula import StandardFormula, Undertaking

_MOST_TESTED = 5000
"""The p-value of Shapiro and Wilk's test is known up to this size."""


def factor_interval(
    claims: np.ndarray, retention: float, limit: float | None, replicates: int, confidence: float, seed: int
) -> tuple[float, float]:
    """The raw factor's interval, which holds two others.

    One is all but exact for lognormal claims, from the mean and variance of their logarithms. The other resamples the
    regulation's own estimate, and so shows when the claims are not lognormal.
    """
    generator = np.random.default_rng(seed)
    size = len(claims)
    logs = np.log(claims)
    log_variances = np.minimum(size * logs.var() / generator.chisquare(size - 1, replicates), 100)
    log_means = generator.normal(logs.mean(), np.sqrt(log_variances / size))
    pivotal = lognormal_factor(np.exp(log_means + log_variances / 2), log_variances, retention, limit)
    scaled = claims / claims.mean()
    resamples = (scaled[generator.integers(size, size=size)] for _ in range(replicates))
    means, squares = np.transpose([(each.mean(), each @ each / size) for each in resamples])
    resampled = lognormal_factor(claims.mean() * means, np.maximum(np.log(squares / means**2), 1e-12), retention, limit)
    ends = [order_statistics(draws, np.array([1 - confidence, 1 + confidence]) / 2) for draws in (pivotal, resampled)]
    return float(np.min(ends)), float(np.max(ends))


def _lognormal_p_value(claims: np.ndarray) -> float | None:
    if len(claims) < 4:
        return None
    logs = np.log(np.random.default_rng(0).permutation(np.sort(claims))[:_MOST_TESTED])
    return normality.shapiro_wilk_p_value(float(normality.shapiro_wilk(logs)), len(logs)) if np.ptp(logs) else 0.0


class ExcessAnalysis(Result):
    """The ``steps`` to the adjustment factor, the test that the claims are lognormal, and any effect on the SCR."""

    steps: Steps
    lognormal_p_value: float | None
    effect: StandardFormula | None
    scr_interval: tuple[float, float] | None
    warnings: tuple[str, ...] = static()

    def to_dict(self) -> Document:
        """The figures by name, as the command's JSON has them."""
        return self.steps.to_dict() | {
            "usp_interval": self.steps.interval,
            "lognormal_p_value": self.lognormal_p_value,
            "scr": self.effect and self.effect.to_dict(),
            "scr_interval": self.scr_interval,
        }

    def summary(self) -> Summary:
        own = self.steps.summary()
        tables = [*own.tables, *(self.effect.summary().tables[:1] if self.effect else ())]
        return Summary(own.title, filing_answer(self.steps, self.effect, self.scr_interval), tables, self.warnings)


def analyse_excess(
    claims: Data,
    retention: float,
    limit: float | None = None,
    *,
    years: int,
    segment: str | int | None = None,
    regime: str | int | None = None,
    valuation_date: Date | None = None,
    undertaking: Undertaking | None = None,
    replicates: int = 2000,
    seed: int = 0,
    confidence: float = 0.95,
) -> ExcessAnalysis:
    """Everything that ``solvjax excess`` shows: ``excess_of_loss_factor``, and its effect on an ``undertaking``."""
    check_replicates(replicates, seed, confidence)
    filing = Filing.of("premium", False, True, regime, undertaking, valuation_date)._replace(
        parameter="adjustment_factor"
    )
    steps = excess_of_loss_factor(claims, retention, limit, years=years, segment=segment, regime=filing.regime)
    amounts = column(claims, "claims").values
    p_value = _lognormal_p_value(amounts)
    steps = steps.replace(
        confidence=confidence, rejected=("lognormal claims",) * (p_value is not None and p_value <= 0.05)
    )
    warnings = ["Article 218(1) allows this factor only in a segment that keeps the standard gross premium sigma."]
    if replicates >= 2 / (1 - confidence) - 1:
        steps = steps.replace(raw_interval=factor_interval(amounts, retention, limit, replicates, confidence, seed))
    elif replicates:
        warnings.append("There is no interval, as the replicates are too few.")
    if undertaking is None:
        return ExcessAnalysis(steps, p_value, None, None, tuple(warnings))
    effect = filing.effect([(steps, 0.0)])
    ends = filing.effect_interval(steps, 0.0)
    return ExcessAnalysis(steps, p_value, effect, ends, (*warnings, *filing.warnings(effect)))
