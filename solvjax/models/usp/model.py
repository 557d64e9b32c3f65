"""The lognormal method's model, with its fit."""

from __future__ import annotations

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
    r"""The lognormal model for undertaking-specific parameters (USP) under Solvency II, method 1 of Annex XVII.

    The loss of a year with volume $x$ is lognormal, with mean $\beta x$ and variance
    $\sigma^2 ((1 - \delta) \bar{x} x + \delta x^2)$, where $\bar{x}$ is the mean volume. Years are independent, and
    every method has them along its last axis.

    Args:
        volumes: The volume of each year, such as its earned premium, above 0.
        beta: The expected loss ratio $\beta$, above 0.
        sigma: The standard deviation $\sigma$ of the loss ratio at the mean volume, above 0. It is before the
            small-sample factor and credibility.
        delta: The mixing parameter $\delta$, from 0 to 1.

    Examples:
        >>> import solvjax as sj
        >>> model = sj.USP(volumes=[100.0, 120.0, 140.0], beta=0.7, sigma=0.1, delta=1.0)
        >>> model.mean().round().tolist()
        [70.0, 84.0, 98.0]
    """

    @classmethod
    def build_estimator(cls, observation: Observation) -> Estimator:
        """The global minimum of the regulation's criterion."""
        return USPEstimator(cls)

    @classmethod
    def fit(cls, volumes: Data, losses: Data, *, weights: Data | None = None) -> Fit[Self]:  # type: ignore[override]
        """Maximum likelihood, which is the global minimum of the regulation's criterion.

        Args:
            volumes: The volumes of at least five consecutive years.
            losses: The loss of each year.
            weights: Whole numbers, which repeat their years.

        Returns:
            The fit. Its ``data`` has a column of volumes and one of losses.

        Raises:
            InputError: If there are too few years, an amount is not above zero, the lengths differ, the loss ratio
                never varies, or a weight is not a whole number.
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
        """The fit in pure JAX, with derivatives in the volumes and the losses.

        Args:
            volumes: Volumes, with the years along the last axis. They broadcast against the losses.
            losses: Losses, likewise. Any leading axes run over histories.

        Returns:
            The model, the log-likelihood and the ``status`` of each history.

        Raises:
            InputError: If the shapes do not match, or there are fewer than five years.
        """
        return _estimate(cls.estimator(), checked_samples(losses, {"volumes": as_float(volumes)}), as_float(volumes))


def _estimate_each(estimator: Estimator, losses: Array, volumes: Array) -> Estimate:
    def of_one(losses: Array, volumes: Array) -> Estimate:
        return estimate_sample(estimator, Padded.whole(jnp.stack(jnp.broadcast_arrays(volumes, losses), axis=1)))

    return over_leading_axes(of_one, losses, jnp.atleast_1d(volumes))


_estimate = Kernel(_estimate_each)
