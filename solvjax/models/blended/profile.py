"""The blended likelihood as a function of the threshold."""

from __future__ import annotations

from typing import TYPE_CHECKING

import jax
import numpy as np

from solvjax.core.errors import InputError
from solvjax.core.result import Result, Summary, Table, frame
from solvjax.core.text import decimals
from solvjax.fitting.fit import Fit
from solvjax.models.blended.model import Blended
from solvjax.models.blended.rules import ThresholdSearch

if TYPE_CHECKING:
    import pandas as pd


class ThresholdProfile(Result):
    """The profile likelihood of a blended model's threshold. Each array runs over the thresholds, ascending.

    Attributes:
        models: The best fit at each threshold, with an array for each parameter.
        tail_count: The number of losses in the tail.
        log_likelihood: The log-likelihood of each fit.
    """

    models: Blended
    tail_count: np.ndarray
    log_likelihood: np.ndarray

    def to_frame(self) -> pd.DataFrame:
        """One row a threshold."""
        return frame({**self.models.parameters, "tail_count": self.tail_count, "log_likelihood": self.log_likelihood})

    def summary(self) -> Summary:
        best = np.argsort(-self.log_likelihood)[:5]
        thresholds, alphas = (np.asarray(part)[best] for part in (self.models.threshold, self.models.alpha))
        values = [decimals(value, ".3f") for value in self.log_likelihood[best]]
        rows = list(zip(thresholds, self.tail_count[best].tolist(), alphas, values, strict=True))
        table = Table("The best five", ("threshold", "tail_count", "alpha", "log_likelihood"), rows)
        return Summary(f"Likelihood profile over {len(self.tail_count):,} thresholds", tables=[table])


def threshold_profile(fit: Fit) -> ThresholdProfile:
    """The profile log-likelihood of a blended fit at every threshold that its search tried.

    A flat profile, or one with several peaks, shows that the data do not determine the threshold.

    Args:
        fit: The result of ``Blended.fit``.

    Returns:
        The best fit at each threshold, with its log-likelihood and its number of losses in the tail.

    Raises:
        InputError: If the fit is of another model, or has kept ``weights``.

    Examples:
        >>> import numpy as np, solvjax as sj
        >>> losses = sj.Blended(5.0, 0.4, 200.0, 1.5).quantile((np.arange(100) + 0.5) / 100)
        >>> profile = sj.threshold_profile(sj.Blended.fit(losses))
        >>> round(float(profile.models.threshold[profile.log_likelihood.argmax()]), -1)
        200.0
    """
    if not isinstance(fit.estimator, ThresholdSearch):
        raise InputError("Only a blended fit has a threshold profile. Pass the result of Blended.fit.")
    fit.require_unweighted("The threshold profile")
    models, values, tails = fit.estimator.every_threshold(fit.data)
    allowed = np.flatnonzero(np.isfinite(values))
    order = allowed[np.unique(models.threshold[allowed], return_index=True)[1]]
    return ThresholdProfile(
        jax.tree.map(lambda leaf: leaf[order], models), tails[order].round().astype(int), values[order]
    )
