"""The lognormal method's model, with its fit."""

from typing import Self

import jax.numpy as jnp
import numpy.typing as npt
from jax import Array

from solvjax.core.checks import Data
from solvjax.core.errors import InputError
from solvjax.fitting.array_fit import checked_samples, estimate_sample, over_leading_axes
from solvjax.fitting.estimators.estimator import Estimate, Estimator
from solvjax.fitting.fit import Fit, fit_once
from solvjax.fitting.model import Model
from solvjax.fitting.observation import Observation
from solvjax.fitting.weights import rows_and_weights
from solvjax.models.usp.distribution import YearlyLosses
from solvjax.models.usp.estimators import USPEstimator
from solvjax.numerics.padding import Padded
from solvjax.runtime.compiling import Kernel, as_float


class USP(YearlyLosses, Model):
    """Losses ``y`` of mean ``beta x`` and variance ``sigma^2 ((1 - delta) mean(x) x + delta x^2)``.

    ``x`` holds the yearly ``volumes``. ``sigma`` is before the small-sample factor and credibility.
    """

    @classmethod
    def build_estimator(cls, observation: Observation) -> Estimator:
        """The global minimum of the regulation's criterion."""
        return USPEstimator(cls)

    @classmethod
    def fit(cls, volumes: Data, losses: Data, *, weights: Data | None = None) -> Fit[Self]:  # type: ignore[override]
        """The fit to at least five consecutive years. Its ``data`` has a column of volumes and one of losses.

        ``weights`` must be whole numbers, which repeat their years.
        """
        if weights is not None:
            history = cls.estimator().check((volumes, losses))  # type: ignore[arg-type]
            rows, fractions = rows_and_weights(weights, len(history))
            if fractions is not None:
                raise InputError("The USP method counts whole years, so its weights must be whole numbers.")
            volumes, losses = history[rows].T
        return fit_once(cls.estimator(), (volumes, losses))  # type: ignore[arg-type]

    @classmethod
    def estimate(cls, volumes: npt.ArrayLike, losses: npt.ArrayLike) -> Estimate[Self]:  # type: ignore[override]
        """The fit in pure JAX, with the years along the last axis. It has derivatives in the volumes and the losses."""
        return _estimate(cls.estimator(), checked_samples(losses, {"volumes": as_float(volumes)}), as_float(volumes))


def _estimate_each(estimator: Estimator, losses: Array, volumes: Array) -> Estimate:
    def of_one(losses: Array, volumes: Array) -> Estimate:
        return estimate_sample(estimator, Padded.whole(jnp.stack(jnp.broadcast_arrays(volumes, losses), axis=1)))

    return over_leading_axes(of_one, losses, jnp.atleast_1d(volumes))


_estimate = Kernel(_estimate_each)
