"""The pull of each year on a USP fit's sigma."""

from __future__ import annotations

from collections.abc import Iterable

import jax
import numpy as np
from jax import Array

from solvjax.core.record import static
from solvjax.core.result import Result, Summary, Table
from solvjax.core.status import Status
from solvjax.fitting.estimators.estimator import Estimate, Estimator
from solvjax.fitting.fit import Fit
from solvjax.inference.diagnostics.residuals import require_usp
from solvjax.numerics.padding import Padded
from solvjax.runtime.compiling import Kernel


def _derivatives_of_sigma(estimator: Estimator, found: Estimate, history: Array) -> Array:
    return jax.grad(lambda data: estimator.differentiable(found, Padded.whole(data)).model.sigma)(history)


_slopes = Kernel(_derivatives_of_sigma, light=True)


class Influence(Result):
    """For each year: the derivatives of sigma in its volume and its loss, and sigma without the year.

    ``without`` is NaN where the other years admit no fit.
    """

    fit: Fit
    by_volume: np.ndarray
    by_loss: np.ndarray
    without: np.ndarray
    years: tuple[str, ...] = static()

    @property
    def warnings(self) -> list[str]:
        """The years that move sigma by more than a quarter, or without which there is no fit."""
        sigma = self.fit.model.sigma
        warnings = [
            f"Without year {year}, raw sigma is {other / sigma:.2g} times as large."
            for year, other in zip(self.years, self.without, strict=True)
            if abs(other / sigma - 1) > 0.25
        ]
        warnings += [
            f"Without year {self.years[place]} there is no fit." for place in np.flatnonzero(np.isnan(self.without))
        ]
        return warnings

    def summary(self) -> Summary:
        (volumes, losses) = self.fit.data.T
        sigma = self.fit.model.sigma
        columns = losses / volumes, self.without, self.by_volume * volumes / sigma, self.by_loss * losses / sigma
        header = "year", "loss_ratio", "sigma_without", "volume_elasticity", "loss_elasticity"
        note = "An elasticity is the change in raw sigma, in per cent of itself, for 1% more of that amount."
        table = Table("The pull of each year", header, list(zip(self.years, *columns, strict=True)), note)
        return Summary("Influence on sigma", tables=[table], warnings=self.warnings)


def usp_influence(fit: Fit, years: Iterable[object] | None = None) -> Influence:
    """The influence of each year on the sigma of a USP fit.

    The derivatives come from implicit differentiation of the optimum, and are set beside leave-one-out refits.

    Args:
        fit: The result of `USP.fit`.
        years: A label for each year; by default 1, 2 and so on.

    Returns:
        For each year, the derivatives of sigma `by_volume` and `by_loss`, and sigma `without` that year, which is NaN
        if the other years admit no fit.

    Raises:
        InputError: If `fit` is not a USP fit.

    Examples:
        >>> import solvjax as sj
        >>> volumes = [100, 104, 110, 115, 121, 128, 133, 140]
        >>> losses = [68, 80, 71, 92, 83, 85, 104, 96]
        >>> sj.usp_influence(sj.USP.fit(volumes, losses)).without.round(2).tolist()
        [0.06, 0.05, 0.05, 0.05, 0.06, 0.06, 0.05, 0.06]
    """
    estimator = require_usp(fit)
    found = Estimate(fit.model, fit.log_likelihood, np.array(fit.status))
    count = len(fit.data)
    by_volume, by_loss = np.asarray(_slopes(estimator, found, fit.data)).T
    refits = estimator.solve_many([np.delete(fit.data, year, axis=0) for year in range(count)])
    without = np.array([refit.model.sigma if refit.status < Status.NOT_CONVERGED else np.nan for refit, _ in refits])
    return Influence(fit, by_volume, by_loss, without, tuple(map(str, range(1, count + 1) if years is None else years)))
