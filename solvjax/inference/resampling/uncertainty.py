"""The bootstrap as the analyses use it: one plan, and the figures that it gave."""

import dataclasses
from collections.abc import Mapping

from solvjax.core.checks import choice, probability, whole
from solvjax.core.record import Record, static
from solvjax.core.result import Table
from solvjax.core.text import percent
from solvjax.core.types import Document, Progress
from solvjax.fitting.fit import Fit
from solvjax.inference.resampling.bootstrap import METHODS, SCHEMES, Bootstrap, bootstrap
from solvjax.inference.resampling.runner import MAX_REPLICATES
from solvjax.inference.resampling.statistic import Function


class Uncertainty(Record):
    """A bootstrap with its figures worked out, by entry of the statistic. None marks one that does not exist."""

    bootstrap: Bootstrap
    figures: dict[str, dict[str, float | None]]
    confidence: float = static()
    method: str = static()
    warnings: tuple[str, ...] = static()

    def describe(self) -> str:
        """The method in words."""
        length = self.bootstrap.block_length
        blocks = f", in blocks of {length:.0f} on average" if length else ""
        return (
            f"{percent(self.confidence)} {self.method} intervals from {self.bootstrap.status.size:,} replicates of "
            f"the {self.bootstrap.scheme} bootstrap ({self.bootstrap.describe_counts()}){blocks}."
        )

    def table(self, title: str, entries: Mapping[str, str]) -> Table:
        """The main figures of some entries, under the given labels."""
        columns = "estimate", "lower", "upper", "bias", "standard_error"
        rows = [(label, *(self.figures[name][column] for column in columns)) for name, label in entries.items()]
        return Table(title, ("", *columns[:-1], "std error"), rows, self.describe())

    def to_dict(self) -> Document:
        """The settings, the counts by status and the figures."""
        result = self.bootstrap
        settings: Document = {"scheme": result.scheme, "replicates": result.status.size, "counts": result.counts}
        settings["block_length"] = result.block_length
        return {**settings, "interval": self.method, "confidence": self.confidence, "statistics": self.figures}


@dataclasses.dataclass(frozen=True)
class Plan:
    """The bootstrap settings of an analysis, checked before any work starts."""

    replicates: int
    seed: int
    scheme: str
    interval: str | None
    confidence: float
    progress: Progress | None

    def __post_init__(self) -> None:
        whole(self.replicates, "replicates", 0, MAX_REPLICATES)
        whole(self.seed, "seed", 0, 2**32 - 1)
        choice(self.scheme, "scheme", SCHEMES)
        choice(self.interval or METHODS[0], "interval", METHODS)
        probability(self.confidence, "confidence", 0.95)

    def run(self, fit: Fit, statistic: Function) -> Uncertainty | None:
        """Bootstrap a statistic that returns a dict; None if the plan has no replicates."""
        if self.replicates == 0:
            return None
        result = bootstrap(fit, statistic, self.replicates, self.seed, self.scheme, progress=self.progress)
        if self.interval == "calibrated":
            result = result.calibrate(progress=self.progress)
        table, reasons = result.table(self.confidence, self.interval)
        figures: Document = {str(label): dict(zip(table.header[1:], row, strict=True)) for label, *row in table.rows}
        return Uncertainty(
            result, figures, self.confidence, self.interval or result.method, (*result.warnings, *reasons)
        )


def figures_table(
    title: str, labels: Mapping[str, str], estimates: Mapping[str, float], uncertainty: Uncertainty | None
) -> Table:
    """Some entries of a statistic, with their intervals if there was a bootstrap."""
    if uncertainty:
        return uncertainty.table(title, labels)
    return Table(title, ("", "estimate"), [(label, estimates[name]) for name, label in labels.items()])


def parameter_table(fit: Fit, uncertainty: Uncertainty | None, title: str) -> Table:
    """Estimates with standard errors from the Hessian where it gives them, and from the bootstrap."""
    rows = [
        (name, value, fit.standard_errors[name], uncertainty and uncertainty.figures[name]["standard_error"])
        for name, value in fit.model.parameters.items()
    ]
    note = f"Status: {fit.status}. Log-likelihood: {fit.log_likelihood:,.4f}."
    return Table(title, ("parameter", "estimate", "Hessian std error", "bootstrap std error"), rows, note)
