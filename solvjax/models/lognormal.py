"""The lognormal loss model."""

import dataclasses
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import log_ndtr, ndtr, ndtri

from solvjax.core.checks import Data
from solvjax.core.errors import InputError
from solvjax.core.status import Status
from solvjax.core.types import Floats, Real
from solvjax.fitting import cautions
from solvjax.fitting.distribution import Distribution, log_of_loss
from solvjax.fitting.estimator import Estimate, Estimator
from solvjax.fitting.logs import LogClaimsEstimator
from solvjax.fitting.methods import method
from solvjax.fitting.model import Severity
from solvjax.fitting.observation import Observation
from solvjax.fitting.parameters import parameter
from solvjax.fitting.scale_family import log_moments
from solvjax.fitting.scrutiny import Fitted
from solvjax.fitting.space import AnchoredSpace, Space, space_of
from solvjax.models import truncation
from solvjax.numerics.arrays import namespace
from solvjax.numerics.padding import Padded
from solvjax.numerics.special import HALF_LOG_2PI, upper_deviate


class Lognormal(Severity):
    """Losses whose logarithm is normal with mean ``mu`` and standard deviation ``sigma``.

    >>> round(float(Lognormal(5.0, 0.4).quantile(0.995)), 2)
    415.85
    """

    mu: Real
    sigma: Real = parameter(above=0)

    def _deviate(self, x: Array) -> tuple[Array, Array]:
        """Where ``x`` is zero or less, and its normal score elsewhere."""
        outside, log_x = log_of_loss(x)
        return outside, (log_x - self.mu) / self.sigma

    @method
    def log_density(self, x: Array) -> Array:
        outside, z = self._deviate(x)
        return jnp.where(outside, -jnp.inf, -(z**2) / 2 - jnp.log(self.sigma) - HALF_LOG_2PI - log_of_loss(x)[1])

    @method
    def log_survival(self, x: Array) -> Array:
        outside, z = self._deviate(x)
        return jnp.where(outside, 0, log_ndtr(-z))

    @method
    def inverse_survival(self, chance: Array) -> Array:
        return jnp.exp(self.mu - self.sigma * ndtri(chance))

    @method
    def limited_mean(self, x: Array) -> Array:
        unlimited = x == jnp.inf
        cap = jnp.where(unlimited, 1, x)
        outside, z = self._deviate(cap)
        log_mean = self.mu + self.sigma**2 / 2
        limited = jnp.exp(log_mean + log_ndtr(z - self.sigma)) + cap * ndtr(-z)
        return jnp.where(unlimited, jnp.exp(log_mean), jnp.where(outside, x, limited))

    @property
    def tail_index(self) -> Real:
        return math.inf

    @method
    def cdf(self, x: Array) -> Array:
        outside, z = self._deviate(x)
        return jnp.where(outside, 0, ndtr(z))

    @method
    def inverse_cdf(self, level: Array) -> Array:
        return jnp.exp(self.mu + self.sigma * ndtri(level))

    def log_at_uniform(self, chance: Array) -> Array:
        return self.mu + self.sigma * upper_deviate(chance)

    def at_uniform(self, chance: Array) -> Array:
        return jnp.exp(self.log_at_uniform(chance))

    def at_score(self, scores: np.ndarray) -> np.ndarray:
        return np.asarray(np.exp(self.mu + self.sigma * scores))

    def score_sampler(self) -> Callable[[Array], Array]:
        return jax.tree_util.Partial(_exponentiated, self.mu, self.sigma)

    @classmethod
    def guess(cls, data: Array) -> "Lognormal":
        mu, sigma = log_moments(data)
        return cls.unchecked(mu=mu, sigma=sigma)

    @classmethod
    def build_estimator(cls, observation: Observation) -> Estimator:
        return super().build_estimator(observation) if observation.per_claim else LognormalLikelihood(cls, observation)


class _DepthSpace(AnchoredSpace):
    """The least claim's normal score, and the log of sigma. The way to the Pareto limit is then nearly straight."""

    origin: Lognormal

    def start(self) -> list[Real]:
        return [(self.anchor - self.origin.mu) / self.origin.sigma, super().start()[1]]

    def model_at(self, point: Array) -> Distribution:
        sigma = namespace(point).exp(point[1])
        return self.origin.replace_unchecked(mu=self.anchor - point[0] * sigma, sigma=sigma)

    def bounds(self) -> list[tuple[Real, Real]]:
        return [(-math.inf, truncation.DEEPEST + 0.01), (-math.inf, math.inf)]


@space_of.register
def _(model: Lognormal, log_least: Real) -> Space:
    return _DepthSpace(model, ("mu", "sigma"), log_least)


def _exponentiated(mu: Array, sigma: Array, scores: Array) -> Array:
    return jnp.exp(mu + sigma * scores)


@dataclasses.dataclass(frozen=True)
class LognormalLikelihood(LogClaimsEstimator):
    """Maximum likelihood from the mean and deviation of the log-losses, which are its digest."""

    def check(self, data: Data) -> np.ndarray:
        losses = super().check(data)
        if len(np.unique(losses[losses < self.observation.cap])) < 2:
            raise InputError(
                "All the losses short of any limit are equal, so sigma would be 0. Supply at least two distinct values."
            )
        return losses

    def solve(self, data: np.ndarray) -> Estimate:
        return self.estimate(Padded.whole(np.log(data)), None)

    def estimate(self, digest: Padded, start: Distribution | None) -> Estimate:
        xp = namespace(digest.values)
        mu = digest.mean(digest.values)
        sigma = digest.deviation()
        if not self.observation.is_complete:
            return self._with_terms(digest, mu, sigma)
        value = -digest.size.count * (xp.log(sigma) + HALF_LOG_2PI + 0.5 + mu)
        status = xp.where(xp.isfinite(value), Status.CONVERGED, Status.DEGENERATE)
        return Estimate(self.family.unchecked(mu=mu, sigma=sigma), value, status)

    def _with_terms(self, sample: Padded, mu: Floats, sigma: Floats) -> Estimate:
        """The fit under a deductible or a limit, from the one that ignores them."""
        logs = sample.values
        xp = namespace(logs)
        deductible, limit = self.observation.deductible, self.observation.limit
        rounding = max(1e-12, 4 * np.finfo(logs.dtype).eps) * (1 + xp.abs(logs))
        seen = logs + rounding < xp.log(self.observation.cap)
        count = sample.sum(seen)
        mean = sample.sum(seen * logs) / count
        variance = sample.sum(seen * (logs - mean) ** 2) / count
        cut = mean if limit is None else xp.log(limit)
        # Without a deductible, a floor that is far enough down hides nothing.
        floor = mean - 100 * sigma * sample.size.count / count if deductible is None else xp.log(deductible)
        moments = truncation.Sample(count, mean, variance, sample.size.count - count, cut, floor)
        mu, sigma, value = truncation.fit_normal(moments, mu, sigma)
        deepest = floor - mu > (truncation.DEEPEST - 1e-6) * sigma
        status = xp.where(deepest, Status.UNIDENTIFIED, Status.CONVERGED)
        status = xp.where(xp.isnan(value), Status.NOT_CONVERGED, status)
        status = xp.where(variance > 1e-24, status, Status.DEGENERATE)
        return Estimate(self.family.unchecked(mu=mu, sigma=sigma), value - count * mean, status)

    def review(self, fit: Fitted) -> tuple[Status, list[str]]:
        ties = cautions.tie_warnings(fit.data, self.observation)
        if hidden := cautions.hidden_body_warnings(fit.model, self.observation, "mu and sigma"):
            return Status.UNIDENTIFIED, ties + hidden
        return Status.TIED if ties else fit.status, ties
