"""The blended likelihood as a function of the threshold."""

from typing import TYPE_CHECKING

import jax
import numpy as np

from solvjax.core.errors import InputError
from solvjax.core.result import Result, Summary, Table, frame
from solvjax.core.text import decimals
from solvjax.fitting.fit import Fit
from solvjax.models.blended.distribution import Blended
from solvjax.models.blended.estimators import BlendedEstimator

if TYPE_CHECKING:
    import pandas as pd


class ThresholdProfile(Result):
    """The best fit at each allowed threshold, ascending. ``models`` holds an array for each parameter."""

    models: Blended
    tail_count: np.ndarray
    log_likelihood: np.ndarray

    def to_frame(self) -> "pd.DataFrame":
        """One row a threshold."""
        return frame({**self.models.parameters, "tail_count": self.tail_count, "log_likelihood": self.log_likelihood})

    def summary(self) -> Summary:
        rows = [
            (
                self.models.threshold[i],
                int(self.tail_count[i]),
                self.models.alpha[i],
                decimals(self.log_likelihood[i], ".3f"),
            )
            for i in np.argsort(-self.log_likelihood)[:5]
        ]
        table = Table("The best five", ("threshold", "tail_count", "alpha", "log_likelihood"), rows)
        return Summary(f"Likelihood profile over {len(self.tail_count):,} thresholds", tables=[table])


def threshold_profile(fit: Fit) -> ThresholdProfile:
    """The log-likelihood of a blended fit at every threshold that its search tried."""
    if not isinstance(fit.estimator, BlendedEstimator):
        raise InputError("Only a blended fit has a threshold profile. Pass the result of Blended.fit.")
    windows = [window[:3] for window in fit.estimator.candidates(fit.data, prune=False)]
    models, values, tails = jax.tree.map(lambda *parts: np.concatenate(parts), *windows)
    order = np.unique(models.threshold, return_index=True)[1]
    order = order[np.isfinite(values[order])]
    return ThresholdProfile(jax.tree.map(lambda leaf: leaf[order], models), tails[order].astype(int), values[order])
