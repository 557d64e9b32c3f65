"""The result of fitting copulas to observed losses."""

from __future__ import annotations

import functools
from typing import cast

import numpy as np

from solvjax.analyses.dependence.candidates import MOST_AIC_GAP, SIGNIFICANCE, Candidate, contenders_among
from solvjax.analyses.dependence.joint_extremes import JointExtremes
from solvjax.capital.allocation.result import CapitalDerivatives, Figures, matrix_table
from solvjax.capital.allocation.smoothing import tail_share
from solvjax.core.checks import listing
from solvjax.core.record import static
from solvjax.core.result import Result, Summary, Table
from solvjax.core.text import about, decimals, figure, percent
from solvjax.core.types import Document
from solvjax.inference.resampling.intervals import order_statistics
from solvjax.models.copulas import Copula

_ENOUGH_BEYOND = 10
_MATERIAL = 0.05


def _ends(values: np.ndarray, confidence: float) -> list[float]:
    """The central interval. A value that is undefined counts against both its ends."""
    tail = np.array([(1 - confidence) / 2])
    from_below, from_above = (np.where(np.isnan(values), -np.inf, sign * values) for sign in (1, -1))
    return [order_statistics(from_below, tail)[0], -order_statistics(from_above, tail)[0]]


def _parameters(candidate: Candidate) -> str:
    parameters = candidate.copula.parameters
    correlations = sorted(value for name, value in parameters.items() if name.startswith("correlation"))
    spread = " to ".join(dict.fromkeys(decimals(value, ".2f") for value in correlations[:1] + correlations[-1:]))
    others = [f"{name} {figure(parameters[name], 3)}" for name in ("df", "theta") if name in parameters]
    return ", ".join([f"rho {spread}", *others] if spread else others)


def _verdict(candidate: Candidate) -> str:
    if not candidate.is_rejected:
        return "-"
    reasons = {"AIC": candidate.aic_gap > MOST_AIC_GAP, "tail": not candidate.passes_tail_test}
    return ", ".join(reason for reason, holds in reasons.items() if holds)


class DependenceAnalysis(Result):
    """Fitted copulas and the capital under them, as `analyse_dependence` returns them. See there for an example.

    Attributes:
        lines: The names of the lines.
        rows: The number of observations.
        candidates: The copulas from the least AIC up, each with its `name`, `copula`, `aic` and `tail_test`.
        extremes: How often pairs of lines are extreme together in the data.
        by_copula: Capital and its derivatives under each copula, by name. It is empty if a line has no capital, and the
            warnings then say why.
        replicates: The figures of each bootstrap resample; None without any.
        confidence: The level of the intervals.
        observed_capital: The capital of the table's own rows, with no model.
        notes: Those of the `warnings` that arose while fitting.
    """

    lines: tuple[str, ...] = static()
    rows: int = static()
    candidates: list[Candidate]
    extremes: JointExtremes
    by_copula: dict[str, CapitalDerivatives]
    replicates: Figures | None
    confidence: float
    observed_capital: float
    notes: tuple[str, ...] = static()

    @property
    def _contenders(self) -> list[Candidate]:
        return contenders_among(self.candidates)

    @property
    def copula(self) -> Copula:
        """The chosen copula: the one of least AIC among those that are not rejected."""
        return self._contenders[0].copula

    @property
    def derivatives(self) -> CapitalDerivatives | None:
        """Capital, its allocation and the tail correlations under the chosen copula."""
        return self.by_copula.get(self._contenders[0].name)

    @functools.cached_property
    def intervals(self) -> Figures | None:
        """Of ``capital``, ``gradient``, ``hessian``, ``standalone`` and ``tail_correlation``: lower, then upper."""
        if self.replicates is None:
            return None
        return Figures._make(np.apply_along_axis(_ends, 0, values, self.confidence) for values in self.replicates)

    @property
    def copula_range(self) -> Figures | None:
        """The least and the greatest of the same figures, over the copulas that are not rejected."""
        if not self.by_copula:
            return None
        kept = [self.by_copula[candidate.name] for candidate in self._contenders]
        figures = (np.array([getattr(each, name) for each in kept]) for name in Figures._fields)
        return Figures._make(np.array([values.min(axis=0), values.max(axis=0)]) for values in figures)

    def _choice_warnings(self) -> list[str]:
        chosen, *others = self._contenders
        if chosen.is_rejected:
            ratio = chosen.tail_test.ratio
            also = f" The range also covers those that pass that test: {listing([each.name for each in others])}."
            return [
                f"Every copula is rejected. The figures are those of the least AIC, {chosen.name}, but the data have "
                f"{figure(ratio, 3)} times as many joint extremes as it gives. So its capital is probably too "
                f"{'low' if ratio > 1 else 'high'}, and the intervals do not allow for that.{also if others else ''}"
            ]
        span = self.copula_range and np.asarray(self.copula_range.capital)
        if len(others) > 1 or (others and (span is None or np.ptp(span) > _MATERIAL * abs(span).max())):
            return [
                f"{self.rows:,} rows are too few to tell these copulas apart: "
                f"{listing([each.name for each in self._contenders])}. The choice among them is a judgement, which "
                "the data do not make."
            ]
        return []

    def _capital_warnings(self, derivatives: CapitalDerivatives) -> list[str]:
        warnings = derivatives.warnings
        beyond = self.rows * float(tail_share(derivatives.measure))
        lower, upper = np.asarray(self.intervals.capital) if self.intervals else (-np.inf, np.inf)
        if beyond < _ENOUGH_BEYOND:
            warnings.append(
                f"On average only {figure(beyond, 2)} of {self.rows:,} rows lie in the measure's tail, so the figures "
                "are extrapolated, by the copula and by each line's fitted tail."
            )
        elif not lower <= self.observed_capital <= upper:
            warnings.append(
                f"The table's own capital, {about(self.observed_capital)}, lies outside the interval. Look at its "
                "largest rows before relying on either."
            )
        if self.intervals and upper == np.inf:
            warnings.append(
                "The data allow a tail so heavy that capital is infinite, and tail correlations then have no bound. "
                "Cap each line if it has a limit, or take VaR as the `measure`, which stays finite."
            )
        return warnings

    @property
    def warnings(self) -> list[str]:
        """What a reader of the figures must know."""
        fit = self._contenders[0].fit
        of_capital = self._capital_warnings(self.derivatives) if self.derivatives else []
        return [*self._choice_warnings(), *self.notes, *(fit.warnings if fit else ()), *of_capital]

    def to_dict(self) -> Document:
        """The figures by name, as the command's JSON has them."""

        def with_allocation(figures: Figures | None) -> Document | None:
            if figures is None or self.derivatives is None:
                return None
            return figures._asdict() | {"allocation": self.derivatives.exposures * figures.gradient}

        def described(candidate: Candidate) -> Document:
            found = self.by_copula.get(candidate.name)
            return {
                **{name: getattr(candidate, name) for name in ("name", "aic", "log_likelihood")},
                "parameters": candidate.copula.parameters,
                "status": str(candidate.status),
                "upper_tail": {"ratio": candidate.tail_test.ratio, "p_value": candidate.tail_test.p_value},
                "rejected": candidate.is_rejected,
                **{name: found and getattr(found, name) for name in ("capital", "allocation", "tail_correlation")},
            }

        return {
            **(self.derivatives.to_dict() if self.derivatives else {"lines": self.lines, "capital": None}),
            "copula": self._contenders[0].name,
            "copulas": list(map(described, self.candidates)),
            "confidence": self.confidence,
            "intervals": with_allocation(self.intervals),
            "copula_range": with_allocation(self.copula_range),
            "observed_capital": self.observed_capital,
        }

    def _ranking(self) -> Table:
        rows = [
            (
                candidate.name,
                round(candidate.aic, 1),
                decimals(candidate.tail_test.ratio, ".2f"),
                candidate.tail_test.p_value,
                self.by_copula[candidate.name].capital if self.by_copula else None,
                _verdict(candidate),
            )
            for candidate in self.candidates
        ]
        note = (
            f"extremes: how often pairs of lines are both in their top {percent(1 - self.extremes.levels[0], 2)} or "
            "farther out, in the data over under the copula; p_value tests it. A copula is rejected if that is at "
            f"most {SIGNIFICANCE}, or if its AIC is more than {MOST_AIC_GAP:g} above the least."
        )
        return Table("Copulas", ("copula", "aic", "extremes", "p_value", "capital", "rejected by"), rows, note)

    def _capital_tables(self, derivatives: CapitalDerivatives) -> list[Table]:
        bounds, notes = {}, []
        if self.intervals:
            bounds["lower", "upper"] = self.intervals
            notes.append(f"lower, upper: the {percent(self.confidence)} interval.")
        if len(self._contenders) > 1 or not bounds:
            bounds["least", "greatest"] = cast(Figures, self.copula_range)
            among = "that the warning names" if self._contenders[0].is_rejected else "that are not rejected"
            notes.append(f"least, greatest: over the copulas {among}.")
        header = [name for names in bounds for name in names]
        exposures = derivatives.exposures
        ends = Figures._make(map(np.concatenate, zip(*bounds.values(), strict=True)))
        alone = exposures * derivatives.standalone
        shares = [
            *zip(self.lines, alone, derivatives.allocation, *(exposures * ends.gradient), strict=True),
            ("total", alone.sum(), derivatives.capital, *np.asarray(ends.capital)),
        ]
        correlations = [
            (
                f"{self.lines[row]}, {self.lines[other]}",
                *(
                    decimals(matrix[row, other], ".3f")
                    for matrix in (derivatives.tail_correlation, *ends.tail_correlation)
                ),
            )
            for row, other in zip(*np.triu_indices(len(self.lines)), strict=True)
        ]
        return [
            Table("Allocation", ("line", "standalone", "allocation", *header), shares, " ".join(notes)),
            Table(
                "Tail correlation",
                ("lines", "estimate", *header),
                correlations,
                "Unlike a linear correlation, that of a line with itself need not be 1.",
            ),
        ]

    def _capital_sentences(self, derivatives: CapitalDerivatives) -> str:
        capital = about(derivatives.capital)
        text = f"Under it, the capital of one row at {derivatives.measure}, net of the mean, is {capital}"
        if self.intervals:
            lower, upper = map(about, np.asarray(self.intervals.capital))
            text += (
                f", with a {percent(self.confidence)} interval from {lower} to {upper}. That allows for each line's "
                "own distribution, the copula's parameters and the choice among these families, but not for a "
                "dependence that is unlike them all"
            )
        if len(self._contenders) > 1:
            least, greatest = map(about, np.asarray(cast(Figures, self.copula_range).capital))
            text += f". The choice of the copula alone moves it from {least} to {greatest}"
        return f"{text}. The table's own rows, with no model, give {about(self.observed_capital)}."

    def summary(self) -> Summary:
        chosen = self._contenders[0]
        standing = (
            "has the least AIC, but is rejected"
            if chosen.is_rejected
            else "has the least AIC of those that are not rejected"
        )
        answer = [f"The {chosen.name} copula {standing}."]
        tables = [self._ranking()]
        if self.derivatives:
            answer[0] += f" {self._capital_sentences(self.derivatives)}"
            tables += self._capital_tables(self.derivatives)
        fitted = [(each.name, _parameters(each)) for each in self.candidates if each.fit]
        tables.append(Table("Parameters", ("copula", "parameters"), fitted))
        if np.ndim(correlation := getattr(chosen.copula, "correlation", 0)):
            tables.append(matrix_table("The copula's correlation", self.lines, np.asarray(correlation)))
        title = f"Dependence between {len(self.lines)} lines, from {self.rows:,} rows"
        return Summary(title, answer, tables, self.warnings)
