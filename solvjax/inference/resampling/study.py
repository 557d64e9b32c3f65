"""The result of a bias study."""

from __future__ import annotations

import functools
import pickle
from collections.abc import Callable
from typing import Self

import numpy as np

from solvjax.core.errors import UndefinedError
from solvjax.core.record import static
from solvjax.core.result import Summary
from solvjax.core.status import Status
from solvjax.fitting.distributions.distribution import Distribution
from solvjax.inference.resampling.replicates import Replicates

_AMOUNTS_AT_ONCE = 2048


def probability_above(model: Distribution, amounts: np.ndarray) -> np.ndarray:
    """The survival function at any number of amounts, in pieces of one length, which are compiled once."""
    flat = np.nan_to_num(amounts.ravel(), posinf=np.inf, neginf=-np.inf)
    pieces = np.pad(flat, (0, -flat.size % _AMOUNTS_AT_ONCE), "edge").reshape(-1, _AMOUNTS_AT_ONCE)
    found = np.concatenate([model.survival(piece) for piece in pieces])[: flat.size].reshape(amounts.shape)
    return np.where(np.isnan(amounts), np.nan, found)


class BiasStudy(Replicates):
    """An estimator's sampling distribution under a known model, as `bias_study` returns it. See there for an example.

    If the statistic returns a dict, `study[name]` is the study of one entry. Failed replicates hold NaN, are left out
    of every figure, and are counted in `counts` and `warnings`. A figure that cannot be formed, such as the `coverage`
    of an estimator without intervals, raises `UndefinedError`.

    Attributes:
        reference: The statistic's true value.
        values: The estimate from each sample, a row each.
        status: Each estimate's `Status`, as an integer.
        names: The keys of a statistic that returns a dict.
        size: The size of each sample.
        lower: The lower end of each sample's interval, if the estimator gives one.
        upper: The upper end.
        notes: Warnings about a truth that is a population of claims.
    """

    size: int = static()
    lower: np.ndarray | None = None
    upper: np.ndarray | None = None
    predictive: np.ndarray | None = None
    """The predictive quantiles of ``annual_capital``."""
    model: Distribution | None = None
    """The truth, as the estimator sees it."""
    notes: tuple[str, ...] = static(default=())

    def __getitem__(self, name: str) -> Self:
        entry, place = super().__getitem__(name), self.names.index(name)
        more = {field: getattr(self, field) for field in ("lower", "upper", "predictive")}
        return entry.replace(**{field: values[:, place] for field, values in more.items() if values is not None})

    def __getstate__(self) -> dict[str, object]:
        try:
            pickle.dumps(self.model)
        except (pickle.PicklingError, AttributeError, TypeError):  # a class that was defined in a function
            return vars(self) | {"model": None}
        return vars(self)

    @property
    def truth(self) -> np.ndarray:
        """The statistic of the true model; for a tail estimator, of its claims above any deductible."""
        return self.reference[()]

    @property
    def relative_bias(self) -> np.ndarray:
        """The bias as a share of the truth; infinite where the truth is zero."""
        with np.errstate(divide="ignore", invalid="ignore"):
            share = self.bias / self.reference
        if np.isnan(share).all():
            raise UndefinedError("The true value is zero or infinite, so it has no relative bias. Use bias.")
        return np.where(np.isnan(share), np.inf, share)[()]

    def _usable_rows(self, values: np.ndarray | None, lack: str) -> np.ndarray:
        if values is None:
            raise UndefinedError(lack)
        self.usable()
        return np.asarray(values[self.status < Status.NOT_CONVERGED])

    def _ends(self) -> tuple[np.ndarray, np.ndarray]:
        lack = "The estimator gives no interval. Return (estimate, lower, upper) from it."
        return self._usable_rows(self.lower, lack), self._usable_rows(self.upper, lack)

    @property
    def coverage(self) -> np.ndarray:
        """The share of the estimator's intervals that hold the truth. One with an undefined end does not."""
        lower, upper = self._ends()
        return np.asarray(np.mean((lower <= self.reference) & (self.reference <= upper), axis=0))[()]

    @property
    def coverage_error(self) -> np.ndarray:
        """Monte Carlo standard error of ``coverage``."""
        return np.asarray(np.sqrt(self.coverage * (1 - self.coverage) / len(self.usable())))[()]

    @property
    def width(self) -> np.ndarray:
        """The median width of the intervals."""
        lower, upper = self._ends()
        with np.errstate(invalid="ignore"):
            return np.asarray(np.median(np.nan_to_num(upper - lower, nan=np.inf, posinf=np.inf), axis=0))[()]

    def _exceeded(self, values: np.ndarray) -> np.ndarray:
        if not isinstance(self.model, Distribution):
            raise UndefinedError("This study does not hold a true distribution of losses. Run it again with one.")
        return probability_above(self.model, values)

    @functools.cached_property
    def _exceedances(self) -> np.ndarray:
        return self._exceeded(self.usable(2))

    @property
    def exceedance(self) -> np.ndarray:
        """The true probability that a new loss exceeds the estimate, averaged over the samples.

        For capital at a quantile, it should be one less the level.
        """
        return np.asarray(self._exceedances.mean(axis=0))[()]

    @property
    def exceedance_error(self) -> np.ndarray:
        """Monte Carlo standard error of ``exceedance``."""
        return np.asarray(self._exceedances.std(axis=0, ddof=1) / np.sqrt(len(self._exceedances)))[()]

    @property
    def predictive_exceedance(self) -> np.ndarray:
        """The same for the predictive quantile of ``annual_capital``."""
        values = self._usable_rows(self.predictive, "Only annual_capital has a predictive quantile.")
        return np.asarray(self._exceeded(values).mean(axis=0))[()]

    @property
    def warnings(self) -> list[str]:
        warnings = [*self.notes, *super().warnings]
        if self.lower is not None and self.upper is not None and self.usable(0).size:
            lower, upper = self._ends()
            if broken := int((~(lower <= upper)).reshape(len(lower), -1).any(axis=1).sum()):
                warnings.append(f"{broken:,} intervals are undefined or reversed, and count as not covering.")
        return warnings

    def figures(self) -> dict[str, Callable[[], np.ndarray]]:
        names = ("coverage", "coverage_error", "width") if self.lower is not None else ()
        of_interval = {name: functools.partial(getattr, self, name) for name in names}
        own = {"truth": lambda: self.truth, "relative_bias": lambda: self.relative_bias}
        return own | super().figures() | {"median_bias": lambda: self.median_bias} | of_interval

    def summary(self) -> Summary:
        table, reasons = self.table()
        title = f"Bias study: {self.status.size:,} samples of {self.size:,} ({self.describe_counts()})"
        return Summary(title, tables=[table], warnings=self.warnings + reasons)
