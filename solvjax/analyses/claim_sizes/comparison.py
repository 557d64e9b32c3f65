"""One quantile by several methods, each held against the observed tail."""

import math

import numpy as np
from jax import Array

from solvjax.core.errors import InputError
from solvjax.core.record import Record
from solvjax.core.remarks import other_than
from solvjax.core.result import Table
from solvjax.core.text import figure, percent
from solvjax.fitting.distributions.distribution import Distribution
from solvjax.fitting.distributions.tail import Tail
from solvjax.fitting.fit import Fit
from solvjax.inference.diagnostics.adequacy import binomial_p_values
from solvjax.inference.empirical import quantile_interval
from solvjax.inference.resampling.uncertainty import Uncertainty
from solvjax.models.spliced import whole_claims
from solvjax.models.tails import GeneralisedPareto, Hill
from solvjax.models.tails.diagnostics import tail_diagnostics
from solvjax.runtime.compiling import Kernel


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


def _quantile_and_mean(quantiles: Distribution, whole: Distribution, level: Array) -> tuple[Array, Array]:
    return quantiles.quantile(level), whole.limited_mean(math.inf)


_figures = Kernel(_quantile_and_mean, light=True)


def fitted_quantile(fit: Fit, level: float, uncertainty: Uncertainty | None = None) -> Quantile:
    """A model's quantile of the reported losses, with the bootstrap's figures for the entry ``quantile``.

    A tail's mean takes the data below its threshold.
    """
    whole = whole_claims(fit) if isinstance(fit.model, Tail) else fit.reported
    quantile, mean = map(float, _figures(fit.reported, whole, level))
    lower, upper, bias = map((uncertainty.figures["quantile"] if uncertainty else {}).get, ("lower", "upper", "bias"))
    figures = quantile, mean, quantile - mean if math.isfinite(mean) else None, lower, upper, bias
    expected = len(fit.data) * (1 - level)
    if quantile >= fit.estimator.seen_up_to():
        return Quantile(*figures, None, expected, None)
    count = int(np.sum(fit.data > quantile))
    return Quantile(*figures, count, expected, min(1.0, 2 * min(binomial_p_values(count, len(fit.data), level))))


def tail_quantiles(
    losses: np.ndarray, level: float, k: int | None, deductible: float | None, limit: float | None
) -> tuple[dict[str, Quantile], list[str]]:
    """Weissman's and the generalised Pareto's quantiles, and notes on them."""
    rows, notes = {}, []
    for name, fit_tail in ("weissman", Hill.fit), ("generalised_pareto", GeneralisedPareto.fit):
        try:
            # An automatic tail must reach down to the level.
            k = k or max(tail_diagnostics(losses, limit=limit).chosen_k, math.ceil(2 * len(losses) * (1 - level)))
            fit = fit_tail(losses, k=k, deductible=deductible, limit=limit)
            fit.require_usable()
            if fit.model.tail_mass < 1 - level:
                raise InputError("The level lies below the fitted tail: raise k.")
        except InputError as reason:
            notes.append(f"There is no {name} quantile. {reason}")
            continue
        rows[name] = fitted_quantile(fit, level).replace(k=k)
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
