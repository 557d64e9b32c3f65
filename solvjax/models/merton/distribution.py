"""The distribution of a log return with jumps."""

from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from solvjax.core.checks import positive
from solvjax.core.errors import InputError
from solvjax.fitting.estimator import Estimator
from solvjax.fitting.model import Model, parameter, with_options
from solvjax.models.merton import series
from solvjax.models.merton.estimators import MertonEstimator
from solvjax.models.merton.likelihood import moment_estimates
from solvjax.numerics import poisson, streams
from solvjax.runtime.compiling import as_float, at_level, method


class Merton(Model):
    """One period's log return: ``drift + sigma Z``, plus a Poisson number of normal jumps.

    The density, cdf and TVaR are Poisson mixtures of normals. For each argument, terms are added until
    a bound on the rest is below one rounding error of the sum, however far out the argument lies.
    """

    drift: Any
    sigma: Any = parameter(above=0)
    intensity: Any = parameter(minimum=0, maximum=poisson.MOST_TERMS / 2)
    jump_sigma: Any = parameter(minimum=0)
    jump_mean: Any = parameter(default=0.0)

    def _each(self, function: Callable[[Array], Array], x: Any, sign: Any = 1.0) -> Array:
        """A series at each ``x``, for the return times ``sign``."""
        fields = x, sign * self.drift, self.sigma, self.intensity, self.jump_sigma, sign * self.jump_mean
        points = jnp.stack(jnp.broadcast_arrays(*map(as_float, fields)), axis=-1)
        return jax.vmap(function)(points.reshape(-1, 6)).reshape(points.shape[:-1])

    @method
    def log_density(self, x: ArrayLike) -> Array:
        """Log of the density."""
        return self._each(series.log_density, x)

    @method
    def survival(self, x: Any) -> Array:
        """Probability of a return above ``x``."""
        value = jnp.exp(self._each(series.log_survival, jnp.where(jnp.isinf(x), 0, x)))
        return jnp.where(jnp.isinf(x), x < 0, jnp.minimum(value, 1))

    @method
    def cdf(self, x: Any) -> Array:
        """Probability of a return of at most ``x``."""
        return self.negated().survival(-x)

    @at_level
    def quantile(self, level: Array) -> Array:
        """Return exceeded with probability ``1 - level``; differentiable in the parameters and the level."""
        sign = jnp.where(level < 0.5, -1.0, 1.0)
        return sign * self._each(series.exceeded, jnp.where(level < 0.5, level, 1 - level), sign)

    @at_level
    def tvar(self, level: Array) -> Array:
        """Mean of the returns above the quantile at ``level``. For the falls, use ``negated().tvar``."""
        quantile = self.quantile(level)
        return quantile + jnp.exp(self._each(series.log_excess, quantile)) / (1 - level)

    def mean(self) -> Any:
        """Expected log return."""
        return self.drift + self.intensity * self.jump_mean

    def variance(self) -> Any:
        """Variance of the log return."""
        return self.sigma**2 + self.intensity * (self.jump_sigma**2 + self.jump_mean**2)

    def skewness(self) -> Any:
        """Third standardised moment."""
        return self.intensity * self.jump_mean * (self.jump_mean**2 + 3 * self.jump_sigma**2) / self.variance() ** 1.5

    def excess_kurtosis(self) -> Any:
        """Fourth standardised moment, less the normal's 3."""
        fourth = self.jump_mean**4 + 6 * (self.jump_mean * self.jump_sigma) ** 2 + 3 * self.jump_sigma**4
        return self.intensity * fourth / self.variance() ** 2

    def jump_share(self) -> Any:
        """The jumps' share of the variance."""
        return 1 - self.sigma**2 / self.variance()

    def over(self, periods: Any) -> Self:
        """The model of the return over this many periods.

        >>> Merton(0.01, 0.1, 0.5, 0.2).over(4)
        Merton(drift=0.04, sigma=0.2, intensity=2.0, jump_sigma=0.2, jump_mean=0.0)
        """
        positive(periods, "The number of periods")
        return self.replace(
            drift=self.drift * periods, sigma=self.sigma * periods**0.5, intensity=self.intensity * periods
        )

    def negated(self) -> Self:
        """The model of minus the return."""
        return self.replace(drift=-self.drift, jump_mean=-self.jump_mean)

    def without_jumps(self) -> Self:
        """Black and Scholes's model with the same mean and variance of the log return."""
        return type(self)(self.mean(), self.variance() ** 0.5, 0.0, 0.0)

    def sample(self, key: Array, size: int) -> Array:
        """``size`` independent log returns, from a key such as ``jax.random.key(0)``."""
        jumps = poisson.draw(key, size, as_float(self.intensity), skip=size)
        deviation = jnp.sqrt(self.sigma**2 + jumps * self.jump_sigma**2)
        return self.drift + jumps * self.jump_mean + deviation * streams.normal(key, size)

    @classmethod
    def from_moments(cls, log_returns: Any) -> Self:
        """The paper's first step: match the second, fourth and sixth cumulants. Often none does."""
        returns = cls.estimator().check(log_returns)
        mean = returns.mean()
        scale = returns.std()
        diffusion, intensity, jumps = moment_estimates((returns - mean) / scale)
        if not (diffusion > 0 and jumps > 0 and 0 < intensity <= poisson.MOST_TERMS / 2):
            raise InputError("No jump-diffusion has the cumulants of these returns. Use Merton.fit.")
        return cls(mean, scale * np.sqrt(diffusion), intensity, scale * np.sqrt(jumps / intensity))

    @classmethod
    def estimator(cls, **options: Any) -> Estimator:
        """Maximum likelihood. The jumps have mean zero unless ``fit_jump_mean`` is true."""
        return with_options(lambda fit_jump_mean=False: MertonEstimator(cls, bool(fit_jump_mean)), cls, options)
