"""From premiums and losses by year to a specific sigma, its evidence, and its effect on the SCR."""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from solvjax.analyses.specific.filing import Filing, filing_answer
from solvjax.core.checks import Column, Data, column, listing
from solvjax.core.errors import InputError, UndefinedError
from solvjax.core.record import static
from solvjax.core.remarks import other_than
from solvjax.core.result import Result, Summary
from solvjax.core.text import percent
from solvjax.core.types import Document, Progress, Real
from solvjax.fitting.fit import Fit
from solvjax.inference.diagnostics.influence import Influence, usp_influence
from solvjax.inference.diagnostics.residuals import ResidualTests, residual_tests
from solvjax.inference.resampling.bootstrap import Bootstrap
from solvjax.inference.resampling.statistic import FixedStatistic
from solvjax.inference.resampling.uncertainty import Plan, Uncertainty, parameter_table
from solvjax.models.usp import USP
from solvjax.models.usp.estimators import delta_profile
from solvjax.models.usp.profile import DeltaProfile
from solvjax.regulation.regimes import Date
from solvjax.regulation.specific import Steps
from solvjax.regulation.standard_formula import StandardFormula, Undertaking

_TEST_REPLICATES = 2000


class Series(NamedTuple):
    """Volumes and losses, oldest first, labelled by their years if those are known."""

    volumes: Column
    losses: Column
    years: np.ndarray | None


def in_order(volumes: Data, losses: Data, years: Data | None = None) -> Series:
    """The checked history, sorted by its years, which must follow each other."""
    if years is None:
        return Series(column(volumes, "volumes"), column(losses, "losses"), None)
    given = column(years, "years")
    given.refuse(given.values % 1 != 0, "fractions", "Write each year as a whole number.")
    if not len(given.values) == np.asarray(volumes).size == np.asarray(losses).size:
        raise InputError("The years, volumes and losses differ in length. Give all three for each year.")
    order = np.argsort(given.values, kind="stable")
    ordered = given.values[order].astype(int)
    steps = np.diff(ordered)
    if (steps == 0).any():
        raise InputError(
            f"These years occur more than once: {listing(np.unique(ordered[1:][steps == 0]))}. Keep one row a year, "
            "or separate segments or companies with `analyse_usp_groups`."
        )
    if (steps > 1).any():
        spans = [
            f"{before + 1}" if after == before + 2 else f"{before + 1} to {after - 1}"
            for before, after in itertools.pairwise(ordered)
            if after > before + 1
        ]
        raise InputError(
            f"These years are missing: {listing(spans)}. The years must be consecutive: add them, or start after them."
        )

    def by_year(values: Data, name: str) -> Column:
        amounts = np.asarray(values).ravel()[order]
        rows = getattr(values, "index", None)
        if rows is not None and getattr(rows, "name", None) == "row":  # from a file, whose cells can be named
            places = np.array([f"{year} (row {row})" for year, row in zip(ordered, rows[order], strict=True)])
            column(amounts, f"{name} in column {getattr(values, 'name', '')!r}", places, "year")
        return column(amounts, name, ordered, "year")

    return Series(by_year(volumes, "volumes"), by_year(losses, "losses"), ordered)


def small_sample_factor(years: int) -> float:
    """The regulation's factor, which removes the bias only roughly."""
    return math.sqrt((years + 1) / (years - 1))


class _SigmaFigures(FixedStatistic):
    """What the bootstrap of a USP fit follows."""

    def __call__(self, model: USP) -> dict[str, Real]:
        return {**model.parameters, "log_sigma": jnp.log(model.sigma)}


sigma_statistic = _SigmaFigures()


def sigma_interval(result: Bootstrap, confidence: float) -> np.ndarray:
    """The basic interval on the log scale, where sigma's error hardly depends on sigma."""
    return np.exp(result["log_sigma"].interval(confidence, "basic"))


def sigma_uncertainty(plan: Plan, fit: Fit) -> tuple[Uncertainty | None, tuple[float, float] | None, list[str]]:
    """The bootstrap, the interval for raw sigma if it allows one, and the warnings."""
    uncertainty = plan.run(fit, sigma_statistic)
    if uncertainty is None:
        return None, None, []
    # That delta sits on a bound is the rule, and no cause for a warning.
    warnings = other_than(uncertainty.warnings, "boundary")
    try:
        lower, upper = sigma_interval(uncertainty.bootstrap, plan.confidence).tolist()
    except UndefinedError:  # too few replicates, which the warnings say
        return uncertainty, None, warnings
    return uncertainty, (lower, upper), warnings


class USPAnalysis(Result):
    """A USP by the lognormal method, as `analyse_usp` returns it. See there for an example.

    Attributes:
        fit: The maximum likelihood fit.
        steps: From the `raw` sigma, by the small-sample `factor` and the `credibility`, to the `usp`.
        profile: The profile of the criterion in the mixing parameter delta.
        tests: The result of `residual_tests`.
        influence: The result of `usp_influence`.
        uncertainty: The parametric bootstrap; None without replicates.
        interval: The confidence interval of the raw sigma, if the replicates allow one.
        effect: The standard formula with this USP; None without a segment.
        warnings: What a reader of the figures must know.
        scr_interval: The basic SCR at the ends of the USP's interval, if both exist.
        name: For the title.
    """

    fit: Fit[USP]
    steps: Steps
    profile: DeltaProfile
    tests: ResidualTests
    influence: Influence
    uncertainty: Uncertainty | None
    interval: tuple[float, float] | None
    effect: StandardFormula | None
    warnings: tuple[str, ...] = static()
    scr_interval: tuple[float, float] | None = None
    name: str | None = static(default=None)

    def to_dict(self) -> Document:
        """The figures by name, as the command's JSON has them."""
        influence = {name: getattr(self.influence, name) for name in ("years", "by_volume", "by_loss", "without")}
        return {
            "fit": {**self.fit.to_dict(), "gamma": self.fit.model.gamma, "criterion": self.profile.minima.criterion[0]},
            "regime": self.steps.regime,
            "usp": self.steps.usp,
            "usp_interval": self.steps.interval,
            "scr_interval": self.scr_interval,
            "group": self.name,
            "steps": self.steps.to_dict(),
            "sigma_interval": self.interval,
            "standard_errors": self.fit.standard_errors,
            "minima": self.profile.minima._asdict(),
            "profile": self.profile.curve._asdict(),
            "tests": vars(self.tests),
            "influence": influence,
            "bootstrap": self.uncertainty and self.uncertainty.to_dict(),
            "scr": self.effect and self.effect.to_dict(),
        }

    def summary(self) -> Summary:
        filing = self.steps.summary()
        effect = self.effect.summary() if self.effect else Summary("")
        answer = filing_answer(self.steps, self.effect, self.scr_interval)
        if self.uncertainty and self.interval:
            bias = 100 * self.uncertainty.bootstrap["sigma"].bias
            (lower, upper) = self.interval
            answer.insert(
                -1,
                f"The raw sigma, {percent(self.steps.raw)}, has a {percent(self.uncertainty.confidence)} interval from "
                f"{percent(lower, 3)} to {percent(upper, 3)}, and a bias of about {bias:.2g} percentage points "
                f"({self.uncertainty.bootstrap.status.size:,} replicates).",
            )
        tables = [
            *filing.tables,
            *effect.tables[:1],
            parameter_table(self.fit, self.uncertainty, "Lognormal fit"),
            self.profile.table(),
            *self.tests.summary().tables,
            *self.influence.summary().tables,
        ]
        title = f"Lognormal method on {self.steps.years} years" + (f": {self.name}" if self.name else "")
        return Summary(title, answer, tables, self.warnings)


def analyse_usp(
    volumes: Data,
    losses: Data,
    years: Data | None = None,
    *,
    segment: str | int | None = None,
    risk: str = "premium",
    net: bool = False,
    covered: bool = False,
    regime: str | int | None = None,
    valuation_date: Date | None = None,
    undertaking: Undertaking | None = None,
    name: str | None = None,
    replicates: int = 10_000,
    seed: int = 0,
    confidence: float = 0.95,
    progress: Progress | None = None,
) -> USPAnalysis:
    r"""An undertaking-specific parameter (USP) for premium or reserve risk, by Solvency II's lognormal method 1.

    With $T$ years, the credibility factor $c$ and the standard parameter $\sigma_0$, it is

    $$\sigma_{USP} = c \, \hat\sigma \sqrt{\frac{T + 1}{T - 1}} + (1 - c) \, \sigma_0.$$

    It comes with a parametric bootstrap interval, tests of the hypotheses and its effect on the SCR, as in
    `solvjax usp`.

    Args:
        volumes: Each year's earned premium; for reserve risk, its opening best estimate.
        losses: Each year's aggregate loss; for reserve risk, the payments plus the closing best estimate.
        years: The year of each, which must be consecutive. Without them, the oldest comes first.
        segment: The code of the standard formula's segment. Without it there is only the raw estimate, and no USP.
        risk: `"premium"` or `"reserve"`.
        net: Whether premium data are net of reinsurance.
        covered: Whether non-proportional reinsurance is in place, which can bear on the standard parameter.
        regime: The version of the regulation, `"2020"` or `"2027"`. By default it is that of the `valuation_date` or of
            the `undertaking`, and otherwise 2020.
        valuation_date: Chooses the regime in force on that day.
        undertaking: The one whose SCR is recomputed. By default the effect is that on this risk alone, at the latest
            volume.
        name: For the title.
        replicates: The number of bootstrap refits; 0 skips the interval and the p-values.
        seed: Of the random draws.
        confidence: The level of the interval.
        progress: Is called with the work done and the total, as a `ProgressBar` can be.

    Returns:
        The `fit`, the `steps` from its sigma to `steps.usp`, the `tests` and the `effect` on the SCR.

    Raises:
        InputError: If the years are too few, repeat or have gaps, an amount is not positive, or the segment is unknown.

    Examples:
        >>> import solvjax as sj
        >>> volumes = [100, 104, 110, 115, 121, 128, 133, 140]
        >>> losses = [68, 80, 71, 92, 83, 85, 104, 96]
        >>> steps = sj.analyse_usp(volumes, losses, segment=4, regime="2020", replicates=0).steps
        >>> round(steps.raw, 3), steps.credibility, round(steps.usp, 3)
        (0.055, 0.81, 0.066)
    """
    plan = Plan(replicates, seed, "parametric", "basic", confidence, progress)
    filing = Filing.of(risk, net, covered, regime, undertaking, valuation_date)
    series = in_order(volumes, losses, years)
    fit = USP.fit(series.volumes, series.losses)
    fit.require_usable()
    steps = filing.steps(float(fit.model.sigma), len(fit.data), segment, small_sample_factor(len(fit.data)))
    effect = filing.effect([(steps, float(fit.data[-1, 0]))])
    uncertainty, interval, warnings = sigma_uncertainty(plan, fit)
    influence = usp_influence(fit, series.years)
    tests = residual_tests(fit, min(replicates, _TEST_REPLICATES), seed)
    steps = steps.replace(raw_interval=interval, confidence=confidence, rejected=tests.rejected)
    warnings = [
        *fit.warnings,
        *warnings,
        *influence.warnings,
        *tests.warnings,
        *filing.warnings(effect),
    ]
    if series.years is None:
        warnings.append("No years were given, so the rows are taken as consecutive years, oldest first.")
    if risk == "reserve":
        warnings.append(
            "Where a triangle allows method 2 as well, Article 220 asks for a comparison: see solvjax reserve."
        )
    found = fit, steps, delta_profile(fit), tests, influence, uncertainty, interval, effect, tuple(warnings)
    return USPAnalysis(*found, filing.effect_interval(steps, float(fit.data[-1, 0])), name)
