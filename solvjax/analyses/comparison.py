"""One quantile by several methods, each held against the observed tail."""

import math
from typing import Any

import numpy as np

from solvjax.core.errors import InputError
from solvjax.core.record import Record
from solvjax.core.remarks import other_than
from solvjax.core.result import Table
from solvjax.core.text import figure, percent
from solvjax.fitting.fit import Fit
from solvjax.inference.adequacy import exceedance_test
from solvjax.inference.empirical import quantile_interval
from solvjax.inference.uncertainty import Uncertainty
from solvjax.models.tails import GeneralisedPareto, Hill
from solvjax.models.tails.diagnostics import tail_diagnostics


class Quantile(Record):
    """One method's quantile. ``scr`` is that net of the mean, and None if the mean is infinite.

    ``p_value`` is the exact two-sided binomial one for the number of ``exceedances``; a quantile beyond a
    limit has neither. ``k`` is the number of losses that a tail estimator used.
    """

    quantile: float
    mean: float
    scr: float | None
    lower: float | None
    upper: float | None
    bias: float | None
    exceedances: int | None
    expected_exceedances: float
    p_value: float | None
    k: int | None = None


def fitted_quantile(fit: Fit, level: float, uncertainty: Uncertainty | None, mean: float | None = None) -> Quantile:
    """A model's quantile of the reported losses, with the bootstrap's figures for the entry ``quantile``."""
    reported = fit.estimator.reported(fit.model)
    quantile = float(reported.quantile(level))
    mean = float(reported.mean()) if mean is None else mean
    lower, upper, bias = map((uncertainty.figures["quantile"] if uncertainty else {}).get, ("lower", "upper", "bias"))
    figures = quantile, mean, quantile - mean if math.isfinite(mean) else None, lower, upper, bias
    if quantile >= getattr(fit.estimator, "cap", math.inf):
        return Quantile(*figures, None, len(fit.data) * (1 - level), None)
    test = exceedance_test(fit, level, replicates=0)
    return Quantile(*figures, test.count, test.expected, min(1.0, 2 * test.p_value, 2 * test.too_few_p_value))


def tail_quantiles(
    losses: np.ndarray, level: float, k: int | None, **terms: Any
) -> tuple[dict[str, Quantile], list[str]]:
    """Weissman's and the generalised Pareto's quantiles, and notes. Their means use the data below the threshold."""
    rows = {}
    notes = []
    chosen = k
    for name, model in ("weissman", Hill), ("generalised_pareto", GeneralisedPareto):
        try:
            # An automatic tail must reach down to the level.
            chosen = chosen or max(
                tail_diagnostics(losses, limit=terms["limit"]).chosen_k, math.ceil(2 * len(losses) * (1 - level))
            )
            fit = model.fit(losses, k=chosen, **terms)
            fit.require_usable()
            if fit.model.tail_mass < 1 - level:
                raise InputError("The level lies below the fitted tail: raise k.")
        except InputError as reason:
            notes.append(f"There is no {name} quantile. {reason}")
            continue
        edge = fit.model.threshold
        mass = fit.model.tail_mass
        excess = edge * fit.model.gamma if model is Hill else fit.model.scale
        shape = fit.model.gamma if model is Hill else fit.model.shape
        mean = np.minimum(losses, edge).mean() + mass * excess / (1 - shape) if shape < 1 else math.inf
        rows[name] = fitted_quantile(fit, level, None, float(mean)).replace(k=chosen)
        notes += [f"{name}: {warning}" for warning in other_than(fit.warnings, "variance", "cap")]
    return rows, notes


def empirical_quantile(losses: np.ndarray, level: float, confidence: float, limit: float | None = None) -> Quantile:
    """The sample quantile, interpolated linearly, with its distribution-free interval. A limit caps all but that."""
    quantile = float(np.quantile(losses, level))
    mean = float(losses.mean())
    lower, upper = quantile_interval(losses, level, confidence)
    counts = int(np.sum(losses > quantile)), len(losses) * (1 - level)
    return Quantile(
        quantile, mean, quantile - mean, max(lower, 0.0), math.inf if upper == limit else upper, None, *counts, None
    )


def verdicts(comparison: dict[str, Quantile], level: float) -> list[str]:
    """In plain words, each model that the observed tail contradicts at 5%."""
    sentences = []
    for name, row in comparison.items():
        if row.exceedances is not None and row.p_value is not None and row.p_value < 0.05:
            light = row.exceedances > row.expected_exceedances
            sentences.append(
                f"The {name} model disagrees with the observed tail: {row.exceedances:,} losses exceed its quantile "
                f"where it expects {figure(row.expected_exceedances, 3)} (p = {figure(row.p_value, 2)}). "
                "Its tail is too "
                + ("light, so it understates the quantile." if light else "heavy, so it overstates the quantile.")
            )
    if all(row.p_value is None for row in comparison.values()):
        return ["The quantiles lie beyond the limit, so the data cannot test them."]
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
    if k := next((row.k for row in comparison.values() if row.k), None):
        note += f" The two tail estimators use the {k:,} largest losses; solvjax shock gives Weissman's interval."
    return Table(
        f"The {percent(level)} quantile", ("model", "quantile", "lower", "upper", "bias", "net of mean"), rows, note
    )
