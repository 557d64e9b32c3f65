"""The lognormal loss model."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr, ndtri
from jax.typing import ArrayLike

from solvjax.models.estimator import Estimate, Estimator
from solvjax.models.fit import Fit
from solvjax.models.losses import LossEstimator, LossModel, log_of_loss, tie_warnings
from solvjax.models.model import parameter, with_options
from solvjax.numerics import streams
from solvjax.numerics.compiling import as_float, at_level, method, namespace
from solvjax.numerics.special import HALF_LOG_2PI, upper_deviate
from solvjax.numerics.status import InputError, Status


class Lognormal(LossModel):
    """Losses whose logarithm is normal with mean ``mu`` and standard deviation ``sigma``."""

    mu: Any
    sigma: Any = parameter(above=0)

    @method
    def log_density(self, x: ArrayLike) -> Array:
        """Log of the density."""
        outside, log_x = log_of_loss(x)
        value = -(((log_x - self.mu) / self.sigma) ** 2) / 2 - jnp.log(self.sigma) - HALF_LOG_2PI - log_x
        return jnp.where(outside, -jnp.inf, value)

    @method
    def cdf(self, x: ArrayLike) -> Array:
        """Probability of a loss of at most ``x``."""
        outside, log_x = log_of_loss(x)
        return jnp.where(outside, 0, ndtr((log_x - self.mu) / self.sigma))

    @method
    def survival(self, x: ArrayLike) -> Array:
        """Probability of a loss above ``x``."""
        outside, log_x = log_of_loss(x)
        return jnp.where(outside, 1, ndtr((self.mu - log_x) / self.sigma))

    @at_level
    def quantile(self, level: Array) -> Array:
        """Loss exceeded with probability ``1 - level``.

        >>> round(float(Lognormal(5.0, 0.4).quantile(0.995)), 2)
        415.85
        """
        return jnp.exp(self.mu + self.sigma * ndtri(level))

    @method
    def mean(self) -> Array:
        """Expected loss, ``exp(mu + sigma^2 / 2)``."""
        return jnp.exp(self.mu + self.sigma**2 / 2)

    @at_level
    def tvar(self, level: Array) -> Array:
        """Mean of the losses above the quantile at ``level``."""
        return self.mean() * ndtr(self.sigma - ndtri(level)) / (1 - level)

    def log_draw(self, survival: Array) -> Array:
        return self.mu + self.sigma * upper_deviate(survival)

    @classmethod
    def estimator(cls, **options: Any) -> Estimator:
        """Maximum likelihood, in closed form. It has no options."""
        return with_options(LognormalLikelihood, cls, options)


@dataclasses.dataclass(frozen=True)
class LognormalLikelihood(LossEstimator):
    """The mean and deviation of the log-losses, which are its digest."""

    def check(self, data: Any) -> np.ndarray:
        losses = super().check(data)
        if losses.min() == losses.max():
            raise InputError("All the losses are equal, so sigma would be 0. Supply at least two distinct values.")
        return losses

    def digest(self, observations: Array) -> Array:
        return jnp.log(observations)

    def prepare(self, data: np.ndarray) -> Array:
        return as_float(np.log(np.sort(data)))

    def resample(self, prepared: Array, rows: Array) -> Array:
        return prepared[rows]

    def draw(self, truth: Any, key: Array, size: int) -> Array:
        if isinstance(truth, LossModel):
            return truth.log_draw(streams.uniform(key, size))
        return super().draw(truth, key, size)

    def solve(self, data: np.ndarray) -> Estimate:
        return self.estimate(np.log(data), None)

    def estimate(self, digest: Any, start: Any) -> Estimate:
        xp = namespace(digest)
        # Measured from one of its own values, a constant sample has a deviation of exactly zero.
        offsets = digest - digest[0]
        mu, sigma = digest[0] + offsets.mean(), offsets.std()
        value = -digest.size * (xp.log(sigma) + HALF_LOG_2PI + 0.5 + mu)
        status = xp.where(xp.isfinite(value), Status.CONVERGED, Status.DEGENERATE)
        return Estimate(Lognormal.unchecked(mu=mu, sigma=sigma), value, status)

    def review(self, fit: Fit) -> tuple[Status, list[str]]:
        warnings = tie_warnings(fit.data)
        return Status.TIED if warnings else fit.status, warnings
