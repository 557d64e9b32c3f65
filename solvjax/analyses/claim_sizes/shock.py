"""The quantile, the SCR and the solvency ratio on the day after a record loss."""

from __future__ import annotations

import math

import numpy as np

from solvjax.analyses.claim_sizes import claims
from solvjax.capital.balance_sheet import BalanceSheet, Shock
from solvjax.core.checks import Data, positive, probability
from solvjax.core.errors import InputError
from solvjax.core.record import Record, static
from solvjax.core.remarks import other_than
from solvjax.core.result import Result, Summary, Table
from solvjax.core.text import figure, percent
from solvjax.core.types import Document, Progress, Real
from solvjax.fitting.estimators.claims import checked_losses
from solvjax.fitting.fit import Fit
from solvjax.fitting.observation import Observation
from solvjax.inference import records
from solvjax.inference.resampling.statistic import FixedStatistic
from solvjax.inference.resampling.uncertainty import Plan, Uncertainty, figures_table
from solvjax.inference.tail.matching import matching_k
from solvjax.inference.tail.quantile import tail_quantile
from solvjax.models.empirical import Empirical
from solvjax.models.spliced import Spliced
from solvjax.models.tails import GeneralisedPareto, Hill
from solvjax.models.tails.diagnostics import LEAST_EXCESSES, TailDiagnostics, tail_diagnostics


class Side(Record):
    """The estimates before or after the record. ``gross_scr`` is None if the mean is infinite."""

    fit: Fit[Hill]
    pareto_fit: Fit[GeneralisedPareto] | None
    figures: dict[str, float]
    pareto_quantile: float | None
    mean: float
    gross_scr: float | None
    uncertainty: Uncertainty | None

    def to_dict(self) -> Document:
        """The figures, the two fits and the bootstrap."""
        return {
            **self.figures,
            **{name: getattr(self, name) for name in ("mean", "gross_scr", "pareto_quantile")},
            "fit": self.fit.to_dict(),
            "pareto_fit": self.pareto_fit and self.pareto_fit.to_dict(),
            "bootstrap": self.uncertainty and self.uncertainty.to_dict(),
        }


class ShockAnalysis(Result):
    """The estimates around a record loss, as `analyse_shock` returns them. See there for an example.

    Attributes:
        record: The record loss.
        level: The probability level of the quantile.
        claims_per_year: The Poisson rate, if one was given.
        before: Without the record: Hill's `fit`, its `figures` and their `uncertainty`, the `mean` and the `gross_scr`.
        after: The same with the record.
        shock: The effect on the balance sheet; None if a mean is infinite.
        diagnostics: The tail estimates against `k`, before the record.
        factors: `records.quantile_factor`, by each of its methods.
        scr: The SCR before and after; None where it does not exist.
        k_source: How `k` was chosen, in words.
        warnings: What a reader of the figures must know.
    """

    record: float
    level: float
    claims_per_year: float | None
    before: Side
    after: Side
    shock: Shock | None
    diagnostics: TailDiagnostics
    factors: dict[str, float]
    scr: tuple[float | None, float | None]
    k_source: str = static()
    warnings: tuple[str, ...] = static()

    def to_dict(self) -> Document:
        """The figures by name, as the command's JSON has them."""
        return {
            **{name: getattr(self, name) for name in ("record", "level", "claims_per_year")},
            "k": self.diagnostics.chosen_k,
            "before": {**self.before.to_dict(), "scr": self.scr[0]},
            "after": {**self.after.to_dict(), "scr": self.scr[1]},
            "balance_sheet": self.shock and self.shock.to_dict(),
            "pre_record_factors": self.factors,
        }

    def summary(self) -> Summary:
        sides = (self.before, self.after)
        unit = "years" if self.claims_per_year else "losses"
        old, new = (side.figures for side in sides)
        shock = (
            self.shock.summary() if self.shock else Summary("", ["There is no SCR where the fitted mean is infinite."])
        )
        answer = [
            f"A record of {figure(self.record)} moves the {percent(self.level)} quantile from "
            f"{figure(old['quantile'])} to {figure(new['quantile'])}, and its own return period from "
            f"{figure(old['return_period'], 4)} to {figure(new['return_period'], 4)} {unit}.",
            " ".join(shock.answer),
            f"The SCR is that of a year of {figure(self.claims_per_year)} claims."
            if self.claims_per_year
            else claims.SINGLE_CLAIMS,
        ]
        labels = {"quantile": "quantile, Weissman", "gamma": "gamma, Hill", "return_period": f"return period, {unit}"}
        labels |= claims.annual_labels(old)
        rows = [
            ("losses", *(len(side.fit.data) for side in sides)),
            ("threshold", *(side.fit.model.threshold for side in sides)),
            *((label, old[name], new[name]) for name, label in labels.items()),
            ("quantile, generalised Pareto", *(side.pareto_quantile for side in sides)),
            ("annual mean" if self.claims_per_year else "mean", *(side.mean for side in sides)),
            ("SCR", *self.scr),
        ]
        note = (
            f"k is {self.diagnostics.chosen_k:,} ({self.k_source}). On Pareto losses, an estimate made just before a "
            f"record is short by a typical factor of {figure(self.factors['exact'], 4)} (first-order formula: "
            f"{figure(self.factors['first-order'], 4)})."
        )
        tables = [Table("Before and after", ("", "before", "after"), rows, note), *shock.tables]
        tables += [
            figures_table(f"{name} the record", labels, side.figures, side.uncertainty)
            for name, side in zip(("Before", "After"), sides, strict=True)
            if side.uncertainty
        ]
        return Summary("After a record loss", answer, [*tables, *self.diagnostics.summary().tables], self.warnings)


class _TailFigures(FixedStatistic):
    """What the bootstrap of Hill's tail follows. For a year, the tail is spliced to the ``observed`` losses."""

    observed: Empirical | None
    record: float
    level: float = static()
    claims_per_year: float | None = static()

    @property
    def is_heavy(self) -> bool:
        return self.claims_per_year is not None

    def __call__(self, model: Hill) -> dict[str, Real]:
        own = {
            "quantile": model.quantile(self.level),
            "gamma": model.gamma,
            "return_period": model.return_period(self.record, self.claims_per_year or 1.0),
        }
        if self.observed is None:
            return own
        return own | claims.annual_figures(Spliced(self.observed, model), model, self.claims_per_year, self.level)


def _side(
    losses: np.ndarray, record: float, k: int, level: float, rate: float | None, plan: Plan, observation: Observation
) -> tuple[Side, list[str]]:
    """The estimates from one sample, and their warnings."""
    fit = Hill.fit(losses, k, **vars(observation))
    gamma = float(fit.model.gamma)
    warnings = list(fit.warnings)
    try:
        pareto = GeneralisedPareto.fit(losses, float(fit.model.threshold), **vars(observation))
        warnings += [f"Generalised Pareto: {warning}" for warning in other_than(pareto.warnings, "variance")]
    except InputError as reason:
        pareto = None
        warnings.append(f"There is no generalised Pareto fit. {reason}")
    statistic = _TailFigures(None if rate is None else Empirical.padded(losses), float(record), level, rate)
    estimates = statistic.of(fit.model)
    uncertainty = plan.run(fit, statistic)
    warnings += uncertainty.warnings if uncertainty else ()

    mean, gross = math.inf, None
    if gamma < 1:
        # Capped losses count at their expected size under the fitted tail.
        mean = (rate or 1) * float(np.where(losses >= observation.cap, losses / (1 - gamma), losses).mean())
        gross = estimates["annual_quantile" if rate else "quantile"] - mean
        if not math.isfinite(gross):
            raise InputError("The annual total could not be computed at this level. Try a lower one.")
    other = float(pareto.model.quantile(level)) if pareto and not pareto.status.failed else None
    return Side(fit, pareto, estimates, other, mean, gross, uncertainty), warnings


def _samples(losses: np.ndarray, record: float | None, cap: float) -> tuple[np.ndarray, np.ndarray, float]:
    """The losses without the record and with it, and the record."""
    largest = float(losses.max())
    if record is None:
        if np.sum(losses == largest) > 1:
            raise InputError(
                f"The largest loss, {figure(largest)}, occurs more than once, so it is no record. Give `record`."
            )
        return np.delete(losses, losses.argmax()), losses, largest
    positive(record, "record")
    if record <= largest:
        raise InputError(
            f"{figure(record)} is no record: the largest loss is {figure(largest)}. Give a larger amount, in the "
            "units of the losses, or leave `record` out to treat the largest as the record."
        )
    return losses, np.append(losses, min(record, cap)), record


def _fall_warnings(before: Side, after: Side) -> list[str]:
    """Why the record lowers the quantile or the SCR, if it does."""
    old, new = before.fit.model, after.fit.model
    warnings = []
    if after.figures["quantile"] < before.figures["quantile"]:
        warnings.append(
            "The quantile falls after the record, as the threshold moves up by one loss. Compare other values of k."
        )
    if before.gross_scr is None or after.gross_scr is None or after.gross_scr >= before.gross_scr:
        return warnings
    reasons = []
    if new.gamma < old.gamma:
        reasons.append(
            f"With k fixed, the record pushes the smallest loss out of the tail. The threshold rises from "
            f"{figure(old.threshold)} to {figure(new.threshold)}, which shortens every excess, so that gamma falls "
            f"from {figure(old.gamma, 4)} to {figure(new.gamma, 4)}."
        )
    if after.mean > before.mean:
        reasons.append(f"The record raises the mean, which is subtracted, by {figure(after.mean - before.mean, 3)}.")
    fall = figure(before.gross_scr - after.gross_scr, 3)
    opening = f"The record lowers the SCR, before exposure and absorption, by {fall}."
    return [*warnings, " ".join([opening, *reasons, "That comes from the estimator, and is no sign of less risk."])]


def analyse_shock(
    losses: Data,
    record: float | None = None,
    *,
    k: int | None = None,
    level: float = 0.995,
    claims_per_year: float | None = None,
    balance_sheet: BalanceSheet | None = None,
    deductible: float | None = None,
    limit: float | None = None,
    drop_zeros: bool = False,
    replicates: int = 10_000,
    seed: int = 0,
    scheme: str = "resample",
    interval: str | None = None,
    confidence: float = 0.95,
    progress: Progress | None = None,
) -> ShockAnalysis:
    r"""The effect of a record loss on the estimated quantile, the SCR and the solvency ratio.

    A Pareto tail is fitted by Hill's estimator without the record and with it, and each is extrapolated by Weissman's,
    $X_{(n-k)} \, (k / (n (1 - p)))^{\hat\gamma}$. This follows Borel-Mathurin, Loisel and Segers (2017), as
    `solvjax shock` does.

    Args:
        losses: The amount of each loss.
        record: A new loss above all of those. By default the largest of them is taken as the record.
        k: The number of losses in the tail, on both sides. By default it is the one whose tail, before the record, is
            closest to that of `tail_quantile`.
        level: The probability level $p$ of the quantile.
        claims_per_year: The Poisson rate. With it the SCR is that of a year's total, and without it of one loss.
        balance_sheet: The own funds, and what absorbs the loss.
        deductible: The point of left truncation: smaller claims are not seen, and the amounts include it.
        limit: The point of right censoring: larger claims are recorded at this amount.
        drop_zeros: Whether to leave out zeros, which are otherwise refused.
        replicates: The number of bootstrap refits; 0 skips the bootstrap.
        seed: Of the random draws.
        scheme: `"resample"`, `"parametric"` or `"block"`, as for `bootstrap`.
        interval: A method of `Bootstrap.interval`; by default the scheme's own.
        confidence: The level of the intervals.
        progress: Is called with the work done and the total, as a `ProgressBar` can be.

    Returns:
        The estimates `before` and `after` the record, the `scr` on both sides, and the `shock` to the balance sheet.

    Raises:
        InputError: If the record does not exceed every other loss, or the quantile lies below the fitted tail.

    Examples:
        >>> import numpy as np
        >>> import solvjax as sj
        >>> claims = np.random.default_rng(1).lognormal(size=300)
        >>> found = sj.analyse_shock(claims, record=100.0, k=30, replicates=0)
        >>> round(found.before.figures["quantile"]), round(found.after.figures["quantile"])
        (17, 25)
    """
    probability(level, "level")
    plan = Plan(replicates, seed, scheme, interval, confidence, progress)
    sheet = balance_sheet or BalanceSheet()
    given, _, warnings = claims.without_zeros(losses, drop_zeros)
    observation = Observation.common(deductible, limit)
    *samples, record = _samples(checked_losses(given, observation), record, float(observation.cap))
    curves = tail_diagnostics(samples[0], LEAST_EXCESSES if k is None else k, limit)
    if k is None:
        curves = curves.replace(chosen_k=matching_k(curves, tail_quantile(samples[0], level, limit=limit)))
    chosen = curves.chosen_k
    sides = []
    for name, sample in zip(("Before", "After"), samples, strict=True):
        side, notes = _side(sample, record, chosen, level, claims_per_year, plan, observation)
        sides.append(side)
        warnings += [f"{name}: {note}" for note in notes]
    (before, after) = sides
    size = len(samples[0])
    if chosen <= (size + 1) * (1 - level):
        raise InputError(
            f"With k = {chosen:,} of {size:,} losses, the {percent(level)} quantile lies below the tail that is "
            f"fitted. Give a `k` above {figure((size + 1) * (1 - level), 4)}, or a higher level."
        )
    if record > observation.cap:
        warnings.append(
            "The record is above the limit, so the fit sees it capped. All figures are for uncapped losses."
        )
    warnings += _fall_warnings(before, after)
    shock = None
    scr: tuple[float | None, float | None] = None, None
    if before.gross_scr is not None:
        whole = sheet.shocked(before.gross_scr, after.gross_scr or 0.0, record)
        shock = None if after.gross_scr is None else whole
        scr = whole.scr_before, shock.scr_after if shock else None
    if shock and shock.scr_after < shock.scr_before and (after.gross_scr or 0) >= (before.gross_scr or 0):
        warnings.append("The SCR falls only because the balance sheet has less exposure or more absorption afterwards.")
    warnings += shock.warnings if shock else []
    factors = {
        method: float(records.quantile_factor(size, chosen, after.fit.model.gamma, 1 - level, method))
        for method in ("exact", "first-order", "asymptotic")
    }
    source = "the closest to the tail of solvjax severity; `k` changes it" if k is None else "as given"
    return ShockAnalysis(
        record, level, claims_per_year, before, after, shock, curves, factors, scr, source, tuple(warnings)
    )
