"""The gamma distribution, and the exponential as its simplest case."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammainc, gammaincc, gammaln
from scipy import special

from solvjax.core.types import Real
from solvjax.fitting.distribution import Distribution, log_of_loss
from solvjax.fitting.parameters import parameter
from solvjax.runtime.compiling import method


def gamma_at_score(shape: Real, scores: np.ndarray) -> np.ndarray:
    """Quantiles of the gamma distribution of unit scale, accurate far into both tails."""
    low = scores < 0
    values = np.empty_like(scores)
    values[low] = special.gammaincinv(shape, special.ndtr(scores[low]))
    values[~low] = special.gammainccinv(shape, special.ndtr(-scores[~low]))
    return values


class Gamma(Distribution):
    """A gamma loss of mean ``shape * scale``."""

    is_positive = True

    shape: Real = parameter(above=0)
    scale: Real = parameter(above=0, default=1.0)

    @method
    def log_density(self, x: Array) -> Array:
        outside, log_x = log_of_loss(x)
        value = self.shape * (log_x - jnp.log(self.scale)) - log_x - x / self.scale - gammaln(self.shape)
        return jnp.where(outside, -jnp.inf, value)

    @method
    def log_survival(self, x: Array) -> Array:
        return jnp.log(gammaincc(self.shape, jnp.maximum(x, 0) / self.scale))

    @method
    def limited_mean(self, x: Array) -> Array:
        inside = (x > 0) & (x < jnp.inf)
        cap = jnp.where(inside, x, self.scale)
        mean = self.shape * self.scale
        limited = mean * gammainc(self.shape + 1, cap / self.scale) + cap * self.survival(cap)
        return jnp.where(inside, limited, jnp.minimum(x, mean))

    @property
    def tail_index(self) -> Real:
        return math.inf

    def at_score(self, scores: np.ndarray) -> np.ndarray:
        return np.asarray(self.scale * gamma_at_score(self.shape, scores))


class Exponential(Distribution):
    """An exponential loss of mean ``scale``."""

    is_positive = True

    scale: Real = parameter(above=0, default=1.0)

    @method
    def log_density(self, x: Array) -> Array:
        return jnp.where(x < 0, -jnp.inf, -x / self.scale - jnp.log(self.scale))

    @method
    def log_survival(self, x: Array) -> Array:
        return -jnp.maximum(x, 0) / self.scale

    @method
    def inverse_survival(self, chance: Array) -> Array:
        return -self.scale * jnp.log(chance)

    @method
    def limited_mean(self, x: Array) -> Array:
        share = jnp.where(x == jnp.inf, 1, self.cdf(jnp.where(x == jnp.inf, 0, x)))
        return jnp.minimum(x, 0) + self.scale * share

    @property
    def tail_index(self) -> Real:
        return math.inf

    def at_score(self, scores: np.ndarray) -> np.ndarray:
        return np.asarray(-self.scale * special.log_ndtr(-scores))
