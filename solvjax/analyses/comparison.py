"""One quantile by several methods, each held against the observed tail."""

import math

import numpy as np

from solvjax.inference.adequacy import exceedance_test
from solvjax.inference.empirical import quantile_interval
from solvjax.inference.uncertainty import Uncertainty
from solvjax.models.fit import Fit
from solvjax.numerics.record import Record
from solvjax.numerics.result import Table, figure, percent


class Quantile(Record):
    """One method's quantile. ``scr`` is that net of the mean, and None if the mean is infinite.

    ``p_value`` is the exact two-sided binomial one for the number of ``exceedances``.
    """

    quantile: float
    mean: float
    scr: float | None
    lower: float | None
    upper: float | None
    bias: float | None
    exceedances: int
    expected_exceedances: float
    p_value: float | None


def fitted_quantile(fit: Fit, level: float, uncertainty: Uncertainty | None) -> Quantile:
    """A model's quantile, with the bootstrap's figures for the entry ``quantile``."""
    test, mean = exceedance_test(fit, level, replicates=0), float(fit.model.mean())
    lower, upper, bias = map((uncertainty.figures["quantile"] if uncertainty else {}).get, ("lower", "upper", "bias"))
    scr = test.quantile - mean if math.isfinite(mean) else None
    p_value = min(1.0, 2 * test.p_value, 2 * test.too_few_p_value)
    return Quantile(test.quantile, mean, scr, lower, upper, bias, test.count, test.expected, p_value)


def empirical_quantile(losses: np.ndarray, level: float, confidence: float) -> Quantile:
    """The sample quantile, interpolated linearly, with its distribution-free interval."""
    quantile, mean = float(np.quantile(losses, level)), float(losses.mean())
    lower, upper = quantile_interval(losses, level, confidence)
    counts = int(np.sum(losses > quantile)), len(losses) * (1 - level)
    return Quantile(quantile, mean, quantile - mean, max(lower, 0.0), upper, None, *counts, None)


def verdicts(comparison: dict[str, Quantile], level: float) -> list[str]:
    """In plain words, each model that the observed tail contradicts at 5%."""
    sentences = []
    for name, row in comparison.items():
        if row.p_value is not None and row.p_value < 0.05:
            light = row.exceedances > row.expected_exceedances
            sentences.append(
                f"The {name} model disagrees with the observed tail: {row.exceedances:,} losses exceed its quantile "
                f"where it expects {figure(row.expected_exceedances, 3)} (p = {figure(row.p_value, 2)}). "
                "Its tail is too "
                + ("light, so it understates the quantile." if light else "heavy, so it overstates the quantile.")
            )
    return sentences or [
        f"No model is contradicted by the number of losses above its {percent(level)} quantile, "
        "though so few losses lie there that the test misses much."
    ]


def comparison_table(comparison: dict[str, Quantile], level: float, uncertainty: Uncertainty | None) -> Table:
    """The methods side by side."""
    rows = [(name, row.quantile, row.lower, row.upper, row.bias, row.scr) for name, row in comparison.items()]
    note = (
        f"lower, upper: {uncertainty.describe()} The empirical interval assumes no distribution."
        if uncertainty
        else "The bootstrap was skipped. The empirical interval assumes no distribution."
    )
    return Table(
        f"The {percent(level)} quantile", ("model", "quantile", "lower", "upper", "bias", "net of mean"), rows, note
    )
