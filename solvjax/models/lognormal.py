"""The lognormal loss model."""

import dataclasses
import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr, ndtri
from jax.typing import ArrayLike

from solvjax.core.errors import InputError
from solvjax.core.status import Status
from solvjax.fitting.estimator import Estimate, Estimator
from solvjax.fitting.fit import Fit
from solvjax.fitting.losses import LossModel, log_of_loss
from solvjax.fitting.model import parameter, with_options
from solvjax.fitting.reporting import LossEstimator
from solvjax.models import truncation
from solvjax.numerics import streams
from solvjax.numerics.arrays import namespace
from solvjax.numerics.special import HALF_LOG_2PI, normal_hazard, upper_deviate
from solvjax.runtime.compiling import as_float, at_level, method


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

    @method
    def limited_mean(self, x: ArrayLike) -> Array:
        """Mean of the losses, each capped at ``x``."""
        outside, log_x = log_of_loss(x)
        z = (log_x - self.mu) / self.sigma
        below = jnp.exp(self.mu + self.sigma**2 / 2 + normal_hazard(self.sigma - z)[1])
        return jnp.where(outside, x, below + x * ndtr(-z))

    def log_draw(self, survival: Array) -> Array:
        return self.mu + self.sigma * upper_deviate(survival)

    @classmethod
    def estimator(cls, **options: Any) -> Estimator:
        """Maximum likelihood. Losses may be truncated at a ``deductible`` and censored at a ``limit``."""
        return with_options(LognormalLikelihood, cls, options)


@dataclasses.dataclass(frozen=True)
class LognormalLikelihood(LossEstimator):
    """The mean and deviation of the log-losses, which are its digest."""

    def check(self, data: Any) -> np.ndarray:
        losses = super().check(data)
        if len(np.unique(losses[losses < self.cap])) < 2:
            raise InputError(
                "All the losses short of any limit are equal, so sigma would be 0. Supply at least two distinct values."
            )
        return losses

    def digest(self, observations: Array) -> Array:
        return jnp.log(observations)

    def prepare(self, data: np.ndarray) -> Array:
        return as_float(np.log(np.sort(data)))

    def resample(self, prepared: Array, rows: Array) -> Array:
        return prepared[rows]

    def draw(self, truth: Any, key: Array, size: int) -> Array:
        if isinstance(truth, LossModel):
            return jnp.minimum(self.reported(truth).log_draw(streams.uniform(key, size)), math.log(self.cap))
        return super().draw(truth, key, size)

    def solve(self, data: np.ndarray) -> Estimate:
        return self.estimate(np.log(data), None)

    def estimate(self, digest: Any, start: Any) -> Estimate:
        if self.deductible or self.limit:
            return self._with_terms(digest)
        xp = namespace(digest)
        # Measured from one of its own values, a constant sample has a deviation of exactly zero.
        offsets = digest - digest[0]
        mu = digest[0] + offsets.mean()
        sigma = offsets.std()
        value = -digest.size * (xp.log(sigma) + HALF_LOG_2PI + 0.5 + mu)
        status = xp.where(xp.isfinite(value), Status.CONVERGED, Status.DEGENERATE)
        return Estimate(Lognormal.unchecked(mu=mu, sigma=sigma), value, status)

    def _with_terms(self, logs: Any) -> Estimate:
        xp = namespace(logs)
        seen = logs < math.log(self.cap) - 1e-12
        count = seen.sum()
        mean = xp.where(seen, logs, 0).sum() / seen.sum()
        variance = xp.where(seen, (logs - mean) ** 2, 0).sum() / count
        sigma = logs.std()
        cut = mean if self.limit is None else math.log(self.limit)
        # Without a deductible, a floor that is far enough down hides nothing.
        floor = mean - 100 * sigma * logs.size / count if self.deductible is None else math.log(self.deductible)
        sample = truncation.Sample(count, mean, variance, logs.size - count, cut, floor)
        mu, sigma, value = truncation.fit_normal(sample, logs.mean(), sigma)
        deepest = floor - mu > (truncation.DEEPEST - 1e-6) * sigma
        status = xp.where(
            xp.isnan(value), Status.NOT_CONVERGED, xp.where(deepest, Status.UNIDENTIFIED, Status.CONVERGED)
        )
        status = xp.where(variance > 1e-24, status, Status.DEGENERATE)
        return Estimate(Lognormal.unchecked(mu=mu, sigma=sigma), value - count * mean, status)

    def review(self, fit: Fit) -> tuple[Status, list[str]]:
        ties = self.tie_warnings(fit.data)
        hidden = self.hidden_body(fit.model)
        return Status.UNIDENTIFIED if hidden else Status.TIED if ties else fit.status, ties + hidden
