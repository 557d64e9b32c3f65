"""The lognormal method's model, with its fit."""

from typing import Self

from solvjax.core.checks import Data
from solvjax.fitting.estimator import Estimator
from solvjax.fitting.fit import Fit, fit_once
from solvjax.fitting.model import Model
from solvjax.fitting.observation import Observation
from solvjax.models.usp.distribution import YearlyLosses
from solvjax.models.usp.estimators import USPEstimator


class USP(YearlyLosses, Model):
    """Losses ``y`` of mean ``beta x`` and variance ``sigma^2 ((1 - delta) mean(x) x + delta x^2)``.

    ``x`` holds the yearly ``volumes``. ``sigma`` is before the small-sample factor and credibility.
    """

    @classmethod
    def build_estimator(cls, observation: Observation) -> Estimator:
        """The global minimum of the regulation's criterion."""
        return USPEstimator(cls)

    @classmethod
    def fit(cls, volumes: Data, losses: Data) -> Fit[Self]:  # type: ignore[override]
        """The fit to at least five consecutive years. Its ``data`` has a column of volumes and one of losses."""
        return fit_once(cls.estimator(), (volumes, losses))  # type: ignore[arg-type]
