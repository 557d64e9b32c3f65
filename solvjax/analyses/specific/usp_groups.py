"""The lognormal method for many segments or companies at once."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from solvjax.analyses.specific.filing import Filing
from solvjax.analyses.specific.usp import in_order, sigma_uncertainty, small_sample_factor
from solvjax.core.checks import Data, listing
from solvjax.core.errors import InputError
from solvjax.core.record import Record, static
from solvjax.core.result import Result, Summary, Table
from solvjax.core.text import percent
from solvjax.core.types import Document, Progress
from solvjax.fitting.fit import Fit, as_fit
from solvjax.inference.diagnostics.residuals import residual_tests
from solvjax.inference.resampling.uncertainty import Plan
from solvjax.models.usp import USP
from solvjax.models.usp.estimators import USPEstimator
from solvjax.regulation.annexes import SEGMENTS
from solvjax.regulation.conditions import DATA, NOT_COVERED
from solvjax.regulation.regimes import Date
from solvjax.regulation.specific import Steps
from solvjax.regulation.standard_formula import StandardFormula, Undertaking

_TEST_REPLICATES = 2000


class Group(Record):
    """One group's fit, its steps, and the interval for its raw sigma."""

    fit: Fit
    steps: Steps
    interval: tuple[float, float] | None


class USPGroups(Result):
    """The USPs of several groups, as `analyse_usp_groups` returns them. See there for an example.

    Attributes:
        groups: By name, each group's `fit`, its `steps` to the USP, and the `interval` of its raw sigma.
        errors: By name, why a group could not be fitted.
        effect: The standard formula with these USPs; None unless the groups are segments.
        regime: The version of the regulation.
        confidence: The level of the intervals.
        warnings: What a reader of the figures must know.
    """

    groups: dict[str, Group]
    errors: dict[str, str]
    effect: StandardFormula | None
    regime: str = static()
    confidence: float = static()
    warnings: tuple[str, ...] = static()

    def to_dict(self) -> Document:
        """The figures by name, as the command's JSON has them."""
        groups = {
            name: {
                "fit": group.fit.to_dict(),
                "usp": group.steps.usp,
                "usp_interval": group.steps.interval,
                "steps": group.steps.to_dict(),
                "sigma_interval": group.interval,
            }
            for name, group in self.groups.items()
        }
        return {
            "regime": self.regime,
            "groups": groups,
            "errors": self.errors,
            "scr": self.effect and self.effect.to_dict(),
        }

    def summary(self) -> Summary:
        rows = [
            (
                name,
                group.steps.years,
                group.fit.model.delta,
                group.steps.raw,
                *(group.interval or (None, None)),
                group.steps.usp,
                str(group.fit.status),
            )
            for name, group in self.groups.items()
        ]
        note = f"lower, upper: a {percent(self.confidence)} interval. usp needs a segment. Regime {self.regime}."
        table = Table(
            "Raw sigma and the USP", ("group", "years", "delta", "sigma", "lower", "upper", "usp", "status"), rows, note
        )
        effect = self.effect.summary() if self.effect else Summary("")
        answer = [f"{len(self.groups):,} groups were fitted, and {len(self.errors):,} could not be.", *effect.answer]
        all_steps = {name: group.steps for name, group in self.groups.items()}
        if rejected := [f"{name} ({', '.join(own.rejected)})" for name, own in all_steps.items() if own.rejected]:
            answer.insert(0, f"The data reject a hypothesis of the method at 5% for {listing(rejected, 20)}.")
        answer += [f"{DATA[own.parameter]} {NOT_COVERED}" for own in list(all_steps.values())[:1]]
        ends = [(name, own.usp, *own.interval) for name, own in all_steps.items() if own.interval]
        intervals = [Table("The USP's interval", ("group", "usp", "lower", "upper"), ends)] if ends else []
        return Summary("Lognormal method by group", answer, [table, *intervals, *effect.tables], self.warnings)


def analyse_usp_groups(
    histories: Mapping[Any, Sequence[Data]],
    *,
    segment: str | int | None = None,
    risk: str = "premium",
    net: bool = False,
    covered: bool = False,
    regime: str | int | None = None,
    valuation_date: Date | None = None,
    undertaking: Undertaking | None = None,
    replicates: int = 10_000,
    seed: int = 0,
    confidence: float = 0.95,
    progress: Progress | None = None,
) -> USPGroups:
    """The USPs of many segments or companies by the lognormal method of `analyse_usp`, fitted in one batch.

    Args:
        histories: By the group's name, its `(volumes, losses)` or `(volumes, losses, years)`.
        segment: The segment of every group. Without it, groups that are all named like segments are taken as those, and
            their effect on the SCR is computed.
        risk: `"premium"` or `"reserve"`.
        net: Whether premium data are net of reinsurance.
        covered: Whether non-proportional reinsurance is in place, which can bear on the standard parameter.
        regime: The version of the regulation, `"2020"` or `"2027"`. By default it is that of the `valuation_date` or of
            the `undertaking`, and otherwise 2020.
        valuation_date: Chooses the regime in force on that day.
        undertaking: The one whose SCR is recomputed. By default it consists of the groups, at their latest volumes.
        replicates: The number of bootstrap refits for each group; 0 skips the intervals and the tests.
        seed: Of the random draws.
        confidence: The level of the intervals.
        progress: Is called with the work done and the total, as a `ProgressBar` can be.

    Returns:
        The fitted `groups`, and the `errors` of those with bad data.

    Raises:
        InputError: If no group can be fitted, or an option is out of range.

    Examples:
        >>> import solvjax as sj
        >>> volumes = [100, 104, 110, 115, 121, 128, 133, 140]
        >>> losses = [68, 80, 71, 92, 83, 85, 104, 96]
        >>> found = sj.analyse_usp_groups({"north": (volumes, losses), "south": (volumes, losses[::-1])}, replicates=0)
        >>> {name: round(float(group.steps.raw), 2) for name, group in found.groups.items()}
        {'north': 0.05, 'south': 0.18}
    """
    plan = Plan(replicates, seed, "parametric", "basic", confidence, None)
    filing = Filing.of(risk, net, covered, regime, undertaking, valuation_date)
    estimator = USPEstimator(USP)
    checked = {}
    errors = {}
    groups = {}
    warnings = []
    for name, history in histories.items():
        try:
            checked[str(name)] = estimator.check(in_order(*history)[:2])
        except InputError as error:
            errors[str(name)] = str(error)
    if not checked:
        raise InputError(
            " ".join(["No group can be fitted.", *(f"{name}: {errors[name]}" for name in list(errors)[:3])])
        )
    by_segment = segment is None and all(str(name).strip().upper() in SEGMENTS for name in histories)
    solved = estimator.solve_many(list(checked.values()))
    for done, ((name, data), (estimate, profile)) in enumerate(zip(checked.items(), solved, strict=True), 1):
        fit = as_fit(estimator, data, estimate).replace(warnings=tuple(profile.warnings))
        if fit.status.failed:
            errors[name] = "The fit did not converge. Check the amounts for errors."
        else:
            _, interval, problems = sigma_uncertainty(plan, fit)
            steps = filing.steps(
                fit.model.sigma, len(data), name if by_segment else segment, small_sample_factor(len(data))
            )
            rejected = residual_tests(fit, min(replicates, _TEST_REPLICATES), seed).rejected if replicates else ()
            steps = steps.replace(raw_interval=interval, confidence=confidence, rejected=rejected)
            groups[name] = Group(fit, steps, interval)
            warnings += [f"{name}: {warning}" for warning in (*fit.warnings, *problems)]
        if progress and replicates:
            progress(done * replicates, len(checked) * replicates)
    effect = filing.effect(
        [(group.steps, float(group.fit.data[-1, 0])) for group in groups.values()] if by_segment else []
    )
    if by_segment:
        warnings.append("The groups are named like segments, and are taken as those. For companies, give `segment`.")
    warnings = [
        *(f"{name} is left out. {error}" for name, error in errors.items()),
        *warnings,
        *filing.warnings(effect),
    ]
    return USPGroups(groups, errors, effect, filing.regime, confidence, tuple(warnings))
