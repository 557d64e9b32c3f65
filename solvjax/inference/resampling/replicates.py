"""What a bootstrap and a bias study share: replicated values of a statistic, and their moments."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Self

import numpy as np

from solvjax.core.checks import choice
from solvjax.core.errors import UndefinedError
from solvjax.core.record import static
from solvjax.core.remarks import Remark
from solvjax.core.result import Result, Table, frame
from solvjax.core.status import Status
from solvjax.core.text import figure, percent
from solvjax.inference.resampling.precision import Verdict

if TYPE_CHECKING:
    import pandas as pd


_ENOUGH_FOR_OUTLIERS, _MOST_OUTLIERS = 100, 10
_USABLE_NOTES = {
    Status.BOUNDARY: "ended on a bound, or on the edge of the range searched",
    Status.UNIDENTIFIED: "left some parameters unidentified",
}


class Replicates(Result):
    """Values of a statistic, one row a replicate, around the ``reference`` value that they estimate.

    Failed replicates hold NaN, are left out of every figure, and are counted in ``counts`` and
    ``warnings``. Where a value or the reference is infinite or undefined, the bias and the spread
    are infinite. A figure that cannot be formed at all raises ``UndefinedError``.
    """

    reference: np.ndarray
    values: np.ndarray
    status: np.ndarray
    names: tuple[str, ...] = static()
    arithmetic: Verdict = static(default=Verdict(), kw_only=True)

    @property
    def precision(self) -> str:
        """The precision that the refits ran in: ``float64`` or ``float32``."""
        return self.arithmetic.precision

    def __getitem__(self, name: str) -> Self:
        """The result for one entry of a statistic that returns a dict."""
        choice(name, "The statistic's entry", self.names)
        place = self.names.index(name)
        return self.replace(reference=self.reference[place], values=self.values[:, place], names=())

    @property
    def labels(self) -> list[str]:
        """A name for each number that the statistic returns."""
        shape = self.reference.shape
        return list(self.names) or [f"statistic{list(index) if index else ''}" for index in np.ndindex(shape)]

    @property
    def counts(self) -> dict[str, int]:
        """The number of replicates with each status."""
        return {str(Status(code)): int(count) for code, count in enumerate(np.bincount(self.status)) if count}

    def usable(self, least: int = 1) -> np.ndarray:
        """The values of the replicates that did not fail.

        Args:
            least: How many are needed.

        Returns:
            A row for each.

        Raises:
            UndefinedError: If there are fewer.
        """
        kept = self.status < Status.NOT_CONVERGED
        if kept.sum() < least:
            raise UndefinedError(
                f"{kept.sum():,} of {kept.size:,} replicates are usable ({self.describe_counts()}), but this figure "
                f"needs {least}. Use more replicates, or more data if they fail."
            )
        return self.values if kept.all() else self.values[kept]

    def describe_counts(self) -> str:
        """The counts by status in words."""
        return ", ".join(f"{count:,} {name}" for name, count in self.counts.items())

    def _moment(self, function: Callable[[np.ndarray], np.ndarray], least: int) -> np.ndarray:
        with np.errstate(invalid="ignore", over="ignore"):
            value = function(self.usable(least) - self.reference)
        return np.where(np.isnan(value), np.inf, value)[()]

    @functools.cached_property
    def _bias(self) -> np.ndarray:
        return self._moment(lambda errors: errors.mean(axis=0), 1)

    @functools.cached_property
    def _spread(self) -> np.ndarray:
        return self._moment(lambda errors: errors.std(axis=0, ddof=1), 2)

    @property
    def bias(self) -> np.ndarray:
        """Mean of the values less the reference."""
        return self._bias.copy()

    @property
    def median_bias(self) -> np.ndarray:
        """Median of the values less the reference. A few wild replicates do not move it."""
        return self._moment(lambda errors: np.median(errors, axis=0), 1)

    @property
    def bias_error(self) -> np.ndarray:
        """Monte Carlo standard error of ``bias``."""
        return self._spread / np.sqrt(len(self.usable()))

    @property
    def standard_error(self) -> np.ndarray:
        """Standard deviation of the values."""
        return self._spread.copy()

    @property
    def rmse(self) -> np.ndarray:
        """Root mean square distance of the values from the reference."""
        count = len(self.usable())
        return np.hypot(self._bias, self._spread * np.sqrt(1 - 1 / count) if count > 1 else 0)

    @property
    def warnings(self) -> list[str]:
        """What a reader of the figures must know."""
        total = self.status.size
        kept = self.status < Status.NOT_CONVERGED
        warnings = self.arithmetic.warnings
        if not kept.all():
            warnings.append(
                f"{total - kept.sum():,} of {total:,} replicates failed and are left out of the figures "
                f"({self.describe_counts()})."
            )
        for status, note in _USABLE_NOTES.items():
            if (share := np.mean(self.status == status)) >= 0.05:
                warnings.append(
                    Remark.of(str(status), f"{percent(share, 3)} of the replicates {note}. They are included.")
                )
        broken = (~np.isfinite(self.usable(0))).sum(axis=0).ravel()
        for label, count, finite in zip(self.labels, broken, np.isfinite(self.reference).ravel(), strict=True):
            if count or not finite:
                place = f"in {count:,} of {total:,} replicates" if finite else "for the model itself"
                warnings.append(
                    f"{label} is infinite or undefined {place}, as with an infinite mean, so its bias and spread "
                    "are reported as infinite."
                )
        return warnings + self._outlier_warnings()

    def _outlier_warnings(self) -> list[str]:
        """For each entry whose variance comes mostly from a few replicates."""
        values = self.usable(0).reshape(-1, self.reference.size)
        few = min(max(len(values) // 400, 1), _MOST_OUTLIERS)
        warnings: list[str] = []
        for label, column, reference in zip(self.labels, values.T, self.reference.ravel(), strict=True):
            if len(column) < _ENOUGH_FOR_OUTLIERS or not np.isfinite(column).all() or not np.ptp(column):
                continue
            median = np.median(column)
            squares = np.partition(((column - median) / np.ptp(column)) ** 2, -few)
            if (share := squares[-few:].sum() / squares.sum()) > 0.5:
                text = (
                    f"{few:,} of {len(column):,} replicates make {percent(share, 3)} of the variance of {label}, so "
                    f"its bias, spread and RMSE are unreliable. The median bias is {figure(median - reference, 3)}."
                )
                warnings.append(Remark.of("outliers", text))
        return warnings

    def figures(self) -> dict[str, Callable[[], np.ndarray]]:
        """How to get each figure of the table."""
        return {
            name: functools.partial(getattr, self, name) for name in ("bias", "bias_error", "standard_error", "rmse")
        }

    def table(self, *settings: float | str | None) -> tuple[Table, list[str]]:
        """The figures, one row an entry of the statistic, and the reasons for those that are absent."""
        columns = {}
        reasons = []
        for name, compute in self.figures(*settings).items():
            try:
                columns[name] = [None if np.isnan(value) else value for value in np.ravel(compute()).tolist()]
            except UndefinedError as reason:
                columns[name] = [None] * self.reference.size
                reasons.append(str(reason))
        rows = list(zip(self.labels, *columns.values(), strict=True))
        return Table("", ("", *columns), rows), list(dict.fromkeys(reasons))

    def replicates_frame(self) -> "pd.DataFrame":
        """Every replicate: its values and its status."""
        table = frame(self.values.reshape(self.status.size, -1), columns=self.labels)
        names = np.array([str(status) for status in Status])
        return table.assign(status=names[np.searchsorted(list(Status), self.status)])
