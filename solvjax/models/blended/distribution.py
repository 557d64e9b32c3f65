"""The blended distribution: a lognormal body with a Pareto tail."""

from typing import Any, Self

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import log_ndtr, ndtr, ndtri
from jax.typing import ArrayLike

from solvjax.core.checks import probability
from solvjax.fitting.estimator import Estimator
from solvjax.fitting.losses import LossModel, log_of_loss
from solvjax.fitting.model import parameter, with_options
from solvjax.models.blended.estimators import BlendedEstimator
from solvjax.models.lognormal import Lognormal
from solvjax.numerics import special
from solvjax.numerics.arrays import materialise
from solvjax.runtime.compiling import at_level, method


class Blended(LossModel):
    """Survival is the lognormal's, ``S0(x)``, below the threshold ``m``, then ``S0(m) (x/m)^-alpha``.

    The density jumps at the threshold, which itself belongs to the tail. Moments of order ``alpha``
    and above are infinite.
    """

    mu: Any
    sigma: Any = parameter(above=0)
    threshold: Any = parameter(above=0)
    alpha: Any = parameter(above=0)

    @classmethod
    def from_tail_mass(cls, mu: Any, sigma: Any, tail_mass: Any, alpha: Any) -> Self:
        """The model whose threshold is exceeded with probability ``tail_mass``."""
        probability(tail_mass, "tail_mass", 0.015)
        return cls(mu, sigma, jnp.exp(mu - sigma * ndtri(tail_mass)), alpha)

    @property
    def body(self) -> Lognormal:
        """The lognormal that holds below the threshold."""
        return Lognormal.unchecked(mu=self.mu, sigma=self.sigma)

    @property
    def tail_mass(self) -> Array:
        """Probability of a loss above the threshold."""
        return self.body.survival(self.threshold)

    @property
    def tail_index(self) -> Any:
        """The order from which moments are infinite."""
        return self.alpha

    def _deviate(self) -> Array:
        return (jnp.log(self.threshold) - self.mu) / self.sigma

    def _log_tail_survival(self, log_x: Array) -> Array:
        return log_ndtr(-self._deviate()) - self.alpha * (log_x - jnp.log(self.threshold))

    @method
    def log_density(self, x: ArrayLike) -> Array:
        """Log of the density."""
        _, log_x = log_of_loss(x)
        in_tail = self._log_tail_survival(log_x) + jnp.log(self.alpha) - log_x
        return jnp.where(x >= self.threshold, in_tail, self.body.log_density(x))

    @method
    def survival(self, x: ArrayLike) -> Array:
        """Probability of a loss above ``x``."""
        in_tail = jnp.exp(jnp.minimum(self._log_tail_survival(log_of_loss(x)[1]), 0))
        return jnp.where(x >= self.threshold, in_tail, self.body.survival(x))

    @method
    def cdf(self, x: ArrayLike) -> Array:
        """Probability of a loss of at most ``x``."""
        return jnp.where(x >= self.threshold, 1 - self.survival(x), self.body.cdf(x))

    @at_level
    def quantile(self, level: Array) -> Array:
        """Loss exceeded with probability ``1 - level``.

        >>> round(float(Blended(5.0, 0.4, 353.553971, 3.9).quantile(0.995)), 2)
        468.59
        """
        in_tail = self.threshold * (self.tail_mass / (1 - level)) ** (1 / self.alpha)
        return jnp.where(1 - level < self.tail_mass, in_tail, self.body.quantile(level))

    def quantile_ratio(self, level: ArrayLike) -> Array:
        """The paper's ``r(alpha)``: this quantile over that of the lognormal body alone.

        >>> round(float(Blended(5.0, 0.4, 353.553971, 3.9).quantile_ratio(0.995)), 4)
        1.1268
        """
        return self.quantile(level) / self.body.quantile(level)

    def _tail_mean_factor(self) -> Array:
        finite = self.alpha > 1
        return jnp.where(finite, self.alpha / jnp.where(finite, self.alpha - 1, 1), jnp.inf)

    def _body_mean_below(self, deviate: Array) -> Array:
        return jnp.exp(self.mu + self.sigma**2 / 2 + log_ndtr(deviate - self.sigma))

    def _tail_total(self) -> Array:
        return self.threshold * ndtr(-self._deviate()) * self._tail_mean_factor()

    @method
    def mean(self) -> Array:
        """Expected loss; infinite when ``alpha`` is 1 or less."""
        return self._body_mean_below(self._deviate()) + self._tail_total()

    @at_level
    def tvar(self, level: Array) -> Array:
        """Mean of the losses above the quantile at ``level``; infinite when ``alpha`` is 1 or less.

        >>> round(float(Blended(5.0, 0.4, 353.553971, 3.9).tvar(0.995)), 2)
        630.17
        """
        between = self._body_mean_below(self._deviate()) - self._body_mean_below(ndtri(level))
        from_body = (between + self._tail_total()) / (1 - level)
        return jnp.where(1 - level < self.tail_mass, self.quantile(level) * self._tail_mean_factor(), from_body)

    @method
    def limited_mean(self, x: ArrayLike) -> Array:
        """Mean of the losses, each capped at ``x``."""
        span = jnp.log(jnp.maximum(x, self.threshold) / self.threshold)
        beyond = self.threshold * self.tail_mass * span * special.expm1_ratio((1 - self.alpha) * span)
        return self.body.limited_mean(jnp.minimum(x, self.threshold)) + beyond

    def log_draw(self, survival: Array) -> Array:
        mass = self.tail_mass
        log_threshold = jnp.log(self.threshold)
        mass, intercept, slope = materialise((mass, log_threshold + jnp.log(mass) / self.alpha, 1 / self.alpha))
        in_tail = survival < mass
        # One logarithm serves the Pareto tail and both sides of the normal.
        log_tail = special.log(jnp.where(in_tail, survival, jnp.minimum(survival, 1 - survival)))
        deviate = special.deviate_from_log_tail(log_tail)
        in_body = self.mu + jnp.where(survival < 0.5, self.sigma, -self.sigma) * deviate
        return jnp.where(in_tail, intercept - slope * log_tail, in_body)

    @classmethod
    def estimator(cls, **options: Any) -> Estimator:
        """The estimator for the options of ``fit`` and ``bias_study``.

        ``max_tail_share`` (1) limits the share of losses in the tail, ``min_distinct`` (10) is the
        number of distinct values needed on each side of the threshold, and ``method`` is ``"exact"``
        maximum likelihood or the paper's biased ``"pseudo"`` likelihood. Losses may be truncated at a
        ``deductible`` and censored at a ``limit``.
        """

        def build(
            max_tail_share: float | None = 1.0,
            min_distinct: int = 10,
            method: str = "exact",
            deductible: float | None = None,
            limit: float | None = None,
        ) -> Estimator:
            share = 1.0 if max_tail_share is None else max_tail_share
            return BlendedEstimator(cls, share, min_distinct, method, deductible=deductible, limit=limit)

        return with_options(build, cls, options)
