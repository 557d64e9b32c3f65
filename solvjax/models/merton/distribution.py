"""The distribution of a log return with jumps."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Self

import jax
import jax.numpy as jnp
from jax import Array

from solvjax.core.checks import positive
from solvjax.core.types import Real
from solvjax.fitting.distributions.distribution import Distribution
from solvjax.fitting.distributions.methods import method
from solvjax.fitting.distributions.parameters import parameter
from solvjax.models.merton import series
from solvjax.numerics import poisson, streams
from solvjax.numerics.padding import Size
from solvjax.runtime.compiling import as_float


class JumpDiffusion(Distribution):
    """The functions of ``Merton``, which its estimator needs too."""

    describes = "returns"

    drift: Real
    sigma: Real = parameter(above=0)
    intensity: Real = parameter(minimum=0, maximum=poisson.MOST_TERMS / 2)
    jump_sigma: Real = parameter(minimum=0)
    jump_mean: Real = parameter(default=0.0)

    def _each(self, function: Callable[[Array], Array], x: Real, sign: Real = 1.0) -> Array:
        """A series at each ``x``, for the return times ``sign``."""
        fields = x, sign * self.drift, self.sigma, self.intensity, self.jump_sigma, sign * self.jump_mean
        points = jnp.stack(jnp.broadcast_arrays(*map(as_float, fields)), axis=-1)
        return jax.vmap(function)(points.reshape(-1, 6)).reshape(points.shape[:-1])

    @method
    def log_density(self, x: Array) -> Array:
        return self._each(series.log_density, x)

    @method
    def log_survival(self, x: Array) -> Array:
        value = jnp.minimum(self._each(series.log_survival, jnp.where(jnp.isinf(x), 0, x)), 0)
        return jnp.where(jnp.isinf(x), jnp.minimum(-x, 0), value)

    @method
    def inverse_survival(self, chance: Array) -> Array:
        return self._from_nearer_end(jnp.minimum(chance, 1 - chance), jnp.where(chance > 0.5, -1.0, 1.0))

    @method
    def limited_mean(self, x: Array) -> Array:
        excess = jnp.exp(self._each(series.log_excess, jnp.where(x == jnp.inf, 0, x)))
        return self.mean() - jnp.where(x == jnp.inf, 0, excess)

    @property
    def tail_index(self) -> Real:
        return math.inf

    lower_tail_index = tail_index

    @method
    def cdf(self, x: Array) -> Array:
        return self.negated().survival(-x)

    @method
    def inverse_cdf(self, level: Array) -> Array:
        return self._from_nearer_end(jnp.where(level < 0.5, level, 1 - level), jnp.where(level < 0.5, -1.0, 1.0))

    def _from_nearer_end(self, probability: Array, sign: Array) -> Array:
        """The return beyond which, in the direction of ``sign``, lies this probability of at most a half."""
        found = self._each(series.exceeded, jnp.where(probability == 0, 0.5, probability), sign)
        return sign * jnp.where(probability == 0, jnp.inf, found)

    def mean(self) -> Real:  # type: ignore[override]
        """Expected log return."""
        return self.drift + self.intensity * self.jump_mean

    def variance(self) -> Real:
        """Variance of the log return."""
        return self.sigma**2 + self.intensity * (self.jump_sigma**2 + self.jump_mean**2)

    def skewness(self) -> Real:
        """Skewness of the log return."""
        return self.intensity * self.jump_mean * (self.jump_mean**2 + 3 * self.jump_sigma**2) / self.variance() ** 1.5

    def excess_kurtosis(self) -> Real:
        """Excess kurtosis of the log return."""
        fourth = self.jump_mean**4 + 6 * (self.jump_mean * self.jump_sigma) ** 2 + 3 * self.jump_sigma**4
        return self.intensity * fourth / self.variance() ** 2

    def jump_share(self) -> Real:
        """The jumps' share of the variance."""
        return 1 - self.sigma**2 / self.variance()

    def over(self, periods: Real) -> Self:
        """The model over another horizon.

        Args:
            periods: The length of the horizon in periods, above 0. It need not be whole.

        Returns:
            The model of the log return over that horizon.

        Raises:
            InputError: If ``periods`` is not above 0.
        """
        positive(periods, "The number of periods")
        return self.replace(
            drift=self.drift * periods, sigma=self.sigma * periods**0.5, intensity=self.intensity * periods
        )

    def negated(self) -> Self:
        """The model of minus the return."""
        return self.replace(drift=-self.drift, jump_mean=-self.jump_mean)

    def without_jumps(self) -> Self:
        """The Black-Scholes model with the same mean and variance of the log return."""
        return type(self)(self.mean(), self.variance() ** 0.5, 0.0, 0.0)

    def padded_sample(self, key: Array, size: Size) -> Array:
        jumps = poisson.draw(key, size.capacity, as_float(self.intensity), skip=size.count)
        deviation = jnp.sqrt(self.sigma**2 + jumps * self.jump_sigma**2)
        return self.drift + jumps * self.jump_mean + deviation * streams.normal(key, size.capacity)
